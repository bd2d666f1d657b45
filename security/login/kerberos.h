/*
 * Kerberos logins through GSSAPI. Each side proves, by a MIC, that it sees the same TLS channel, so
 * a login cannot be relayed. GSSAPI's own channel bindings do not fail closed.
 */
#pragma once

#include "common/format/name.h"
#include "security/statement/login.h"

/* A manager's service key. */
struct kerberos_service;
/* One login under way, on either side. */
struct kerberos_login;

/* `principal` is in full, with its realm. */
MUST_USE status kerberos_service_load(const char *keytab, const char *principal,
                                      struct kerberos_service **service);
void kerberos_service_free(struct kerberos_service **service);
void kerberos_login_free(struct kerberos_login **login);

struct kerberos_answer {
    struct buffer token, proof;
};
void kerberos_answer_free(struct kerberos_answer *answer);

/* 1. The client, with its default tickets. May wait for the KDC. */
MUST_USE status kerberos_initiate(const char *service, struct kerberos_login **login,
                                  struct buffer *token);

/* 2. The manager. */
MUST_USE status kerberos_accept(const struct kerberos_service *service, struct span token,
                                const struct login_statement *statement,
                                struct kerberos_login **login, struct kerberos_answer *answer);

/* 3. The client gives its proof only to a manager that has given its own. */
MUST_USE status kerberos_prove(struct kerberos_login *login, const struct kerberos_answer *answer,
                               const struct login_statement *statement, struct buffer *proof);

/* 4. The manager learns "krb5:NAME@REALM", and for how many milliseconds the ticket lasts. */
MUST_USE status kerberos_conclude(struct kerberos_login *login, struct span proof,
                                  const struct login_statement *statement,
                                  char principal[PRINCIPAL_SIZE], int64_t *lasts);
