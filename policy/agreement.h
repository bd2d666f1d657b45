/*
 * A disk owner's agreements: whose data, how much, how fast and until when. See
 * sheaf-agreement(5). Read-only once parsed, so threads may share them.
 */
#pragma once

#include "policy/labels.h"
#include "security/identity.h"

struct terms {
    uint64_t capacity; /* bytes, or NO_LIMIT */
    uint64_t rate;     /* bytes a second, or NO_LIMIT */
    int64_t until;     /* the first instant at which nothing new is taken, or NEVER */
};

struct allowance {
    char tenant[NAME_SIZE]; /* or "*" */
    struct terms terms;     /* as written: agreement_tenant() has those in force */
};

struct agreement_entry {
    struct public_key manager;
    struct terms terms; /* for all of that manager's tenants together */
    uint64_t journal;   /* bytes for its catalog's journal, beside those; or NO_LIMIT */
    bool lists_tenants; /* if not, every tenant is welcome */
    struct allowance *allowances;
    size_t allowance_count;
};

struct agreement {
    struct labels labels;
    struct agreement_entry *entries;
    size_t entry_count;
};

/* `origin` names the file in errors. */
MUST_USE status agreement_parse(const char *origin, struct span bytes,
                                struct agreement **agreement);
MUST_USE status agreement_load(const char *path, struct agreement **agreement);
/* For AUTO. */
void agreement_free(struct agreement **agreement);

/* Borrowed. NULL if the disk owner has no agreement with that manager. */
const struct agreement_entry *agreement_find(const struct agreement *agreement,
                                             const struct public_key *manager);

/* A tenant's own terms, which never exceed the manager's. OVER_LIMIT if it is not covered. */
MUST_USE status agreement_tenant(const struct agreement_entry *entry, const char *tenant,
                                 struct terms *terms);

/* The file as it was understood, which parses to the same again. The caller owns `*json`. */
MUST_USE status agreement_render(const struct agreement *agreement, json_t **json);

/* The same with the labels and one entry: all that its manager is shown. */
MUST_USE status agreement_render_entry(const struct agreement *agreement,
                                       const struct agreement_entry *entry, json_t **json);
