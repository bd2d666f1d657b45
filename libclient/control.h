/* What the tools need of a session beyond sheaf.h: requests to the manager that move no data. */
#pragma once

#include "libclient/session/call.h"
#include "libclient/session/config.h"
#include "libclient/session/grant_file.h"
#include "libclient/sheaf.h"
#include "security/identity.h"
#include "security/statement/custody.h"

struct set_options {
    const char *layout;  /* NULL: the sturdiest that the cluster can hold */
    uint64_t block_size; /* 0: the default */
    bool owner_keys;     /* the session's identity holds the keys, not the manager */
    struct span policy;  /* the owner's policy, already checked; may be empty */
    bool fixed;
    int64_t retain;
    uint64_t cache;
};

/* The reply has "layout" and "block_size". */
MUST_USE status control_create_set(struct sheaf *session, const char *set,
                                   const struct set_options *options, json_t **reply);

/* Signs and installs the caller's policy. The reply has "serial" and "unreached" [{"name"}]. */
MUST_USE status control_set_policy(struct sheaf *session, const char *set, struct span policy,
                                   json_t **reply);

/* For a data set whose owner holds its keys. Only that owner's identity can change them. */
MUST_USE status control_keys_add(struct sheaf *session, const char *set,
                                 const struct public_key *key, enum party_role role);
MUST_USE status control_keys_remove(struct sheaf *session, const char *set,
                                    const struct public_key *key);

/* For either custody. The list is NULL where the manager holds the keys. */
MUST_USE status control_keys_list(struct sheaf *session, const char *set, struct custody **custody);
MUST_USE status control_keys_rotate(struct sheaf *session, const char *set);
/* Writes every object anew under the newest key, and then drops the older keys. */
MUST_USE status control_reencrypt(struct sheaf *session, const char *set, sheaf_progress *report,
                                  void *context);

/* `link` has its holder, rights and expiry. The caller saves and frees the file. */
MUST_USE status control_issue_grant(struct sheaf *session, const char *object,
                                    struct grant_link *link, struct grant_file *file);

struct audit_reader {
    bool verify; /* DAMAGED if the log is not whole. Records are visited before that is known. */
    status (*visit)(void *context, const json_t *record);
    void *context;
};
/* With a NULL `set`, the cluster's own log. */
MUST_USE status control_audit(struct sheaf *session, const char *set,
                              const struct audit_reader *reader);

/* The manager's token and TLS keys; the session has the recovery key. The reply has "unreached". */
MUST_USE status control_rotate_signer(struct sheaf *session, json_t **reply);
MUST_USE status control_rotate_master(struct sheaf *session);
