/* Putting a plan's segments, disk servers and tokens into a reply. */
#pragma once

#include "daemons/manager/catalog/segment.h"
#include "daemons/manager/transfer/lease.h"

struct planned_segment {
    struct segment segment;
    /* What the tokens cover of each group's lanes. Nothing while `to` is 0. */
    uint32_t from[LANES_MAX], to[LANES_MAX];
};

/* Sets "segments", "servers" and "lifetime". Every right that the tokens carry has been checked. */
MUST_USE status plan_put(struct call *call, const struct lease *lease,
                         const struct planned_segment *segments, size_t count);

struct token_place {
    const char *disk;
    uint32_t
        lanes; /* a policy's rate is for the whole stripe, so each server gets this part of it */
};

/* Signs a token whose server and ranges are set, within the limits of the call's decisions. Without
 * a session it is the manager's own. */
MUST_USE status plan_sign_token(struct call *call, const struct lease *lease,
                                struct token_place place, struct token *token, json_t *server);

/* Names a token's server and ranges, so that a renewal can be held to what was issued. */
struct id token_scope(const struct token *token);

/* Sets "lifetime" and "rate". */
MUST_USE status plan_put_limits(struct call *call);
