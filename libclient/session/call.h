/* Asking the manager. */
#pragma once

#include "common/format/message.h"
#include "libclient/sheaf.h"

/*
 * Sends one request of docs/protocol.md and waits for its answer. `request` is borrowed and gains
 * the field "op". `reply` may be NULL; otherwise the caller owns it.
 */
MUST_USE status session_call(struct sheaf *session, const char *op, json_t *request,
                             json_t **reply);

/* The same, from fields: SESSION_ASK(session, "user.remove", NULL, {"name", VAL(name)}). */
#define SESSION_ASK(session, op, reply, ...) \
    session_ask(session, op, reply, LIST_OF(struct field_out, __VA_ARGS__))
MUST_USE status session_ask(struct sheaf *session, const char *op, json_t **reply,
                            const struct field_out *fields, size_t count);

/* Whether the latest change of rights or keys has yet to reach the journal on the disk servers. */
bool session_is_unjournalled(const struct sheaf *session);
