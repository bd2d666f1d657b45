/* A client's trust in who holds a data set's keys. The manager's word on that is never enough. */
#pragma once

#include "libclient/session/session.h"
#include "security/statement/custody.h"

/*
 * `claimed` is the serial that the manager gave, or 0 if it says that it holds the keys itself;
 * `*custody` then stays NULL. Either is checked against the grant in use, or else against the
 * owner that was pinned at the first contact.
 */
MUST_USE status custody_fetch(struct sheaf *session, const struct object_name *set,
                              uint64_t claimed, struct custody **custody);

/* Pins the statement's owner, set and serial. */
MUST_USE status custody_remember(struct sheaf *session, const struct object_name *set,
                                 const struct custody *custody);

/* The session's identity, which owner-held keys need whatever the login. */
MUST_USE status custody_identity(const struct sheaf *session, const struct identity **identity);

/* The same, if the statement lets it write. */
MUST_USE status custody_writer(const struct sheaf *session, const struct custody *custody,
                               const struct identity **identity);

/* From the statement, the grant or, without `custody`, a reply. `*fixed` is whether the set has
 * one. */
MUST_USE status content_key_find(const struct sheaf *session, const struct custody *custody,
                                 const json_t *reply, struct content_key *key, bool *fixed);

/* Asks the manager who holds the keys, and goes on as custody_fetch(). `id` may be NULL. */
MUST_USE status custody_of(struct sheaf *session, const struct object_name *set, struct id *id,
                           struct custody **custody);

/* Pins the owner before a first contact. With NULL, forgets the set's pin and its verified log. */
MUST_USE status custody_pin_owner(struct sheaf *session, const char *set,
                                  const struct public_key *owner);
