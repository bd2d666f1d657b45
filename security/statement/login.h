/* Statements that a user signs for a manager: a login, and a policy. */
#pragma once

#include "security/channel/channel.h"

/*
 * A login signs its channel's binding, so it can be neither replayed nor relayed. The binding
 * covers both ends' TLS keys, and the session's box key is added here.
 */
struct login_statement {
    struct binding binding;
    struct box_public box;
};

struct signature login_sign(const struct login_statement *statement, const struct identity *user);
MUST_USE bool login_holds(const struct login_statement *statement, const struct sign_public *user,
                          const struct signature *signature);

/* With the data set and a rising serial in it, a policy cannot be moved or brought back. */
struct policy_statement {
    struct id set;
    const char *stakeholder;
    uint64_t serial;
    struct span text;
};

MUST_USE status policy_sign(const struct policy_statement *statement, const struct identity *signer,
                            struct signature *signature);
MUST_USE status policy_verify(const struct policy_statement *statement,
                              const struct sign_public *signer, const struct signature *signature);

/*
 * A creator must know its data set's id in order to sign for it, but must not be able to choose
 * one that has been another's. So the id comes from its random seed and its session's key.
 */
struct id set_id_of(const struct id *seed, const struct sign_public *holder);

/* Shows that the sender of a login also holds the recovery key. */
struct signature recovery_sign(const struct login_statement *statement,
                               const struct identity *root);
MUST_USE bool recovery_holds(const struct login_statement *statement,
                             const struct sign_public *root, const struct signature *signature);
