/* X.509 logins. The certificate's key signs the login statement, as a user's own key would. */
#pragma once

#include "common/format/name.h"
#include "security/statement/login.h"

/* A client's certificates and key. */
struct x509_credential;

/* Both files are PEM. The first may hold intermediates after the leaf. `passphrase` may be NULL. */
MUST_USE status x509_credential_load(const char *certificates, const char *key,
                                     const char *passphrase, struct x509_credential **credential);
void x509_credential_free(struct x509_credential **credential);
bool x509_key_is_locked(const char *key);

/* `chain` gets the certificates in DER, end to end. */
MUST_USE status x509_prove(const struct x509_credential *credential,
                           const struct login_statement *statement, struct buffer *chain,
                           struct buffer *proof);

/* The authorities that a manager trusts. */
struct x509_trust;

/* Either PEM file may hold CRLs, and `crls` may be "". With any CRL, every issuer needs one. */
MUST_USE status x509_trust_load(const char *authorities, const char *crls,
                                struct x509_trust **trust);
void x509_trust_free(struct x509_trust **trust);

/* Gives "x509:SUBJECT" in the form of RFC 2253, and when the first of the chain's dates runs out.
 */
MUST_USE status x509_verify_chain(const struct x509_trust *trust, struct span chain,
                                  char principal[PRINCIPAL_SIZE], int64_t *expires);
MUST_USE status x509_verify_proof(struct span chain, const struct login_statement *statement,
                                  struct span proof);
