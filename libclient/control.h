/* What the tools need of a session beyond sheaf.h: requests to the manager that move no data. */
#pragma once

#include "common/format/message.h"
#include "libclient/sheaf.h"
#include "security/identity.h"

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

struct set_options {
    const char *layout;  /* NULL: the sturdiest that the cluster can hold */
    uint64_t block_size; /* 0: the default */
    struct span policy;  /* the owner's policy, already checked; may be empty */
};

/* The reply has "layout" and "block_size". */
MUST_USE status control_create_set(struct sheaf *session, const char *set,
                                   const struct set_options *options, json_t **reply);

/* Signs and installs the caller's policy. The reply has "serial" and "unreached" [{"name"}]. */
MUST_USE status control_set_policy(struct sheaf *session, const char *set, struct span policy,
                                   json_t **reply);

/* The config file in force: `given` if not NULL, else SHEAF_CONFIG, else the XDG folder's. */
MUST_USE status client_config_path(const char *given, char *path, size_t size);

/* The identity file in force: `given` if not NULL, else SHEAF_IDENTITY, else the config's. */
MUST_USE status client_identity_path(const char *config, const char *given, char *path,
                                     size_t size);

/* Checks, without logging in, that the manager at `address` holds `key`. */
MUST_USE status client_probe(const char *address, const struct public_key *key);

/* Writes a config file, and its folder. `identity` may be NULL, or relative to that folder. */
MUST_USE status client_config_save(const char *path, const char *address,
                                   const struct public_key *key, const char *identity);
