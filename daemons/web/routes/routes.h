/* What the agent answers. sheaf-web(8) has the parameters of each request. */
#pragma once

#include "daemons/web/http/exchange.h"

struct route {
    const char *path;
    /* It answers, or fails and leaves that to its caller. It may wait. */
    status (*serve)(struct exchange *exchange);
    bool changes; /* it takes POST, and nothing else does */
    bool downloads;
};

/* Never NULL: what is nothing else may be one of the page's files. */
const struct route *route_find(const char *path);

/* assets.c */
MUST_USE status serve_asset(struct exchange *exchange);

/* listing.c */
MUST_USE status serve_list(struct exchange *exchange);
MUST_USE status serve_find(struct exchange *exchange);

/* object.c */
MUST_USE status serve_whoami(struct exchange *exchange);
MUST_USE status serve_object(struct exchange *exchange);
MUST_USE status serve_thumbnail(struct exchange *exchange);

/* rights.c */
MUST_USE status serve_rights(struct exchange *exchange);
MUST_USE status serve_conditions(struct exchange *exchange);
MUST_USE status serve_audit(struct exchange *exchange);

/* tiers.c */
MUST_USE status serve_archive(struct exchange *exchange);
MUST_USE status serve_stage(struct exchange *exchange);
MUST_USE status serve_moves(struct exchange *exchange);
/* Stages the object and waits for that, but only as long as the caller does. */
MUST_USE status await_staging(struct exchange *exchange);

/* download.c */
MUST_USE status serve_download(struct exchange *exchange);

/* media.c */
MUST_USE status serve_image(struct exchange *exchange);
MUST_USE status serve_tile(struct exchange *exchange);
MUST_USE status serve_recording(struct exchange *exchange);
MUST_USE status serve_frame(struct exchange *exchange);
