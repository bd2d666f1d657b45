/* Who may speak to the agent: other users of this machine, and other sites' pages, may not. */
#pragma once

#include "common/base/error.h"

enum { SECRET_BYTES = 16 };

struct guard {
    uint16_t port;
    /* "/SECRET/". Not a cookie, which a browser would send to every other port of the host too. */
    char prefix[2 * SECRET_BYTES + 3];
};

struct evhttp_request;

/* Draws a new secret. */
MUST_USE status guard_init(struct guard *guard, uint16_t port);

/* DENIED, or the rest of the path in `*route`, which lasts as long as the request. */
MUST_USE status guard_check(const struct guard *guard, struct evhttp_request *request,
                            const char **route);
