/* The agent's HTTP server: one loop reads requests, and each is answered on a thread of its own. */
#pragma once

#include "common/base/error.h"
#include "libclient/sheaf.h"

struct server;

/* Listens on 127.0.0.1; port 0 is a free one. Close the server after a failure too. */
MUST_USE status server_open(struct sheaf *session, uint16_t port, struct server **server);
/* With its secret. */
const char *server_address(const struct server *server);
/* Until SIGINT or SIGTERM. */
MUST_USE status server_run(struct server *server);
/* For AUTO. It interrupts the session, to end the answers that are under way. */
void server_close(struct server **server);
