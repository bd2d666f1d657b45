/* What the catalog knows of a principal: its groups in a tenant, and its attributes. */
#pragma once

#include "daemons/manager/core/manager.h"
#include "security/statement/attribute.h"

enum { GROUPS_MAX = 64, ATTRIBUTES_MAX = 32 }; /* of one principal */

/* Points into itself, so it must not be moved. */
struct known_facts {
    struct facts facts;
    const char *groups[GROUPS_MAX];
    char group_names[GROUPS_MAX][NAME_SIZE];
    struct attribute attributes[ATTRIBUTES_MAX];
    struct {
        char name[ATTRIBUTE_TEXT_SIZE], value[ATTRIBUTE_TEXT_SIZE];
    } attribute_texts[ATTRIBUTES_MAX];
};

/* Borrows `principal`. The peer is left unknown. */
MUST_USE status facts_load(struct call *call, const char *tenant, const char *principal,
                           struct known_facts *known);
