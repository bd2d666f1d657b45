/* Connections that have yet to make a request. evhttp 2.1 would take any number of them. */
#pragma once

#include "common/system/loop.h"

enum { LOBBY_SEATS = 128, HEADERS_MAX = 32 << 10 };

struct evhttp;

/* Starts as {0}, and belongs to the loop's thread. */
struct lobby {
    struct evconnlistener *listener; /* belongs to the evhttp */
    struct event resume;
    struct bufferevent *seats[LOBBY_SEATS]; /* references of our own */
    size_t arrivals;
};

/* Has `http` accept connections on `*fd`, which it takes over. */
MUST_USE status lobby_open(struct lobby *lobby, struct loop *loop, struct evhttp *http, int *fd);
/* That connection can no longer be turned out. */
void lobby_leave(struct lobby *lobby, struct bufferevent *stream);
/* Before evhttp_free(). */
void lobby_close(struct lobby *lobby);
