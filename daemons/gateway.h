/*
 * A gateway is a program that sheaf(1) turns into, so that its libraries stay out of sheaf. It
 * reads its orders from standard input: one JSON object, with the options of its session in
 * "session".
 */
#pragma once

#include "common/format/message.h"
#include "libclient/sheaf.h"

/* `*orders` stays NULL if the command line only asked for the help or the version. */
MUST_USE status gateway_read_orders(const char *verb, int argc, char **argv, json_t **orders);

/* The caller frees the session, after a failure too. */
MUST_USE status gateway_connect(json_t *orders, struct sheaf **session);

/* Reports a failure as sheaf(1) would, and returns the exit code. */
int gateway_exit(status result);
