/*
 * Use-conditions: who may do what in a data set. See sheaf-policy(5). A policy never changes once
 * it is parsed, so threads may share it, and a decision rests on nothing but its arguments.
 */
#pragma once

#include "policy/labels.h"
#include "security/identity.h"

#include <sys/socket.h>

enum right {
    RIGHT_LIST = 1 << 0,
    RIGHT_READ = 1 << 1,
    RIGHT_WRITE = 1 << 2,
    RIGHT_DELETE = 1 << 3,
    RIGHT_AUDIT = 1 << 4,
    RIGHT_ADMIN = 1 << 5,
};

MUST_USE status right_parse(const char *name, enum right *right);
const char *right_name(enum right right);

/* How a caller logged in. */
enum auth { AUTH_UNKNOWN = 0, AUTH_KEY = 1 << 0, AUTH_KRB5 = 1 << 1, AUTH_X509 = 1 << 2 };

/* The login that a principal's name belongs to. */
enum auth auth_of_principal(const char *principal);

/* Files */

struct policy;

/* `origin` names the file in errors. The rules of any time zone are read from the system here. */
MUST_USE status policy_parse(const char *origin, struct span bytes, struct policy **policy);
MUST_USE status policy_load(const char *path, struct policy **policy);
/* For AUTO. */
void policy_free(struct policy **policy);

/* The policy as it was understood, which parses to the same again. The caller owns `*json`. */
MUST_USE status policy_render(const struct policy *policy, json_t **json);

/* A new array with a sentence for each condition that cannot apply at `now` or later. */
MUST_USE status policy_warnings(const struct policy *policy, int64_t now, json_t **sentences);

/* Decisions */

/* An authority's word on the caller, whose signature has been verified. */
struct attribute {
    const char *name, *value;
    struct public_key authority;
    int64_t expiry;
};

/* What is known of a request. A fact that is left zero is not established, and never helps. */
struct facts {
    const char *principal; /* under a grant, its first holder */
    enum auth auth;
    int64_t now;
    const struct sockaddr *peer;
    const char *const *groups;
    size_t group_count;
    bool groups_known; /* the caller is in no group but these */
    const struct attribute *attributes;
    size_t attribute_count;
    uint32_t links; /* of the grant in use: 1 as it was issued, 0 without one */
};

/* One party whose consent is needed. */
struct stake {
    const char *stakeholder;
    const struct policy *policy; /* NULL if it has set none */
    bool owner;
};

struct limits {
    uint64_t rate;     /* bytes a second, or NO_LIMIT */
    int64_t lifetime;  /* of a token in milliseconds, or NO_LIMIT */
    uint32_t delegate; /* the most links that a grant may have */
    bool wire_tls;     /* block bodies must travel inside TLS */
};

enum { DELEGATE_MAX = 255 };

enum ground {
    GROUND_NO_POLICY, /* the stakeholder has set no file */
    GROUND_NO_PERMIT, /* a condition, if one is named, is the permit that came closest */
    GROUND_FORBIDDEN,
    GROUND_UNMET, /* a require */
    GROUND_PERMITTED,
    GROUND_OWNER,
};

/* Borrows its texts from the arguments of policy_decide(). */
struct decision {
    bool permit;
    enum ground ground;
    const char *principal, *path;
    enum right right;
    const char *stakeholder;
    const char *condition; /* its name, or NULL */
    const char *key;       /* the key of that condition that stood in the way, or NULL */
    bool unknown;          /* the fact that this key asks for was not established */

    /* Of a permit only. */
    struct limits limits; /* the strictest of all that bind the caller */
    int64_t until;        /* after `now`; time alone ends the permit no sooner. May be NEVER. */
};

/*
 * Decides whether the caller has all of `rights` (bits of enum right) on `path`, which has passed
 * path_check(). That says nothing of what lies below the path. Allocates nothing.
 */
void policy_decide(const struct stake *stakes, size_t count, const struct facts *facts,
                   unsigned rights, const char *path, struct decision *decision);

/* A sentence that names the stakeholder and the condition. Escape it for a terminal. */
struct decision_text {
    char text[ERROR_TEXT_SIZE];
};
struct decision_text decision_text(const struct decision *decision);

/* Whether the caller has `right` on `path` or anywhere below: whether to show the way there. */
bool policy_may_reach_below(const struct stake *stakes, size_t count, const struct facts *facts,
                            enum right right, const char *path);

/* Placement. A NULL policy asks for nothing. */

/* OK if a disk server with these labels may hold the data, else OVER_LIMIT and the reason. */
MUST_USE status policy_admits(const struct policy *policy, const struct labels *labels);

/* Whether any of its conditions has "wire": "tls", which then holds for repairs too. */
bool policy_asks_for_tls(const struct policy *policy);

/* The label in which the lanes of a group must all differ, or NULL. Borrowed. */
const char *policy_spread(const struct policy *policy);
