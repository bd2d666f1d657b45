/* A tenant with something of every kind that a request can name, and those who might name it. */
#pragma once

#include "tests/protocol/probe.h"

enum caller {
    STRANGER,      /* has not logged in */
    COLLEAGUE,     /* has every right to another data set of the victim's tenant */
    RIVAL,         /* owns another tenant */
    GRANTEE,       /* holds the victim's grant for another path of the same data set */
    ADMINISTRATOR, /* has no right to data */
    OUTSIDERS,

    VICTIM = OUTSIDERS, /* owns the tenant "lab" */
    FORMER,             /* has transfers open there, and has since lost all rights */
    PARTNER,
    LACKING, /* and those after it: each has all rights but one, in the order of their bits */
    PARTIES = LACKING + 6,
};

struct cast {
    struct sheaf *sessions[PARTIES]; /* a stranger's only lends its key */
    /* What "$NAME" stands for in a request. Only the victim, the rival and the former have any. */
    json_t *things[PARTIES];
    struct writing writes[PARTIES];
    struct stranger door; /* the connection that the victim's "$login" is signed for */
};

void cast_gather(struct cast *cast);
void cast_dismiss(struct cast *cast);

/*
 * From JSON in which "$NAME" is one of `things` and "@TEXT" is that text as bytes. The tenant is
 * that of `things`, and the data set "trials", unless it says otherwise. The caller owns it.
 */
json_t *request_from(const char *text, const json_t *things);

/* All that the catalog holds of the victim's and that no daemon changes by itself. */
struct id victims_state(void);
