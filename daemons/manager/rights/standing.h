/* Whether a session is still what it logged in as. That is asked anew for every request. */
#pragma once

#include "daemons/manager/core/manager.h"

/* At a login: from now on this is its holder's only session, at any manager. */
MUST_USE handler standing_begin;

/* Its roles now. DENIED if its login has run out, or its user, certificate or grant was revoked. */
MUST_USE status standing_check(struct call *call, unsigned *roles);

/* So that one principal cannot take every connection. */
enum { SESSIONS_OF_ONE_MAX = 1024 };

/* For a login. Grantees are counted apart, or they could keep their issuer from revoking them. */
MUST_USE status standing_check_room(const struct session *session);

/* Checks the session's certificate chain, or that of its grant's issuer, and takes its expiry. */
MUST_USE status standing_verify_chain(struct manager *manager, struct session *session);

/* After the authorities or CRLs have changed: voids the tokens of whoever no longer passes. */
MUST_USE handler standing_review;

/* NOT_FOUND unless that user exists now. `key` may be NULL. */
MUST_USE status user_find(struct db *db, const char *name, struct public_key *key, bool *admin);
/* The user that a principal names, or NULL if it is of another kind. */
const char *user_of(const char *principal);
