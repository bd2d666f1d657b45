/* One side's TLS 1.3 settings and key, and the pins by which it knows the other side. */
#pragma once

#include "security/keys/signing.h"

/* Read-only once made, so threads may share it. Its channels may outlive it. */
struct endpoint;

/* The number of the key that a recovery shows. It says nothing of the manager's own keys. */
#define PASSING_KEY_NUMBER UINT32_MAX

struct pin {
    struct sign_public key;
    bool certifies;        /* the peer holds a key that this one certified, as a manager does */
    uint32_t least_number; /* of such a key: lower ones are known to have been replaced */
};

/* Appends to `out` the certificate by which `issuer` vouches for a numbered TLS key. */
MUST_USE status certificate_make(struct buffer *out, const struct identity *issuer,
                                 const struct sign_public *subject, uint32_t number);

MUST_USE bool certificate_holds(struct span certificate, const struct sign_public *issuer,
                                uint32_t number);

/* With an empty `certificate`, the key vouches for itself. */
MUST_USE status endpoint_new(const struct identity *identity, struct span certificate,
                             struct endpoint **endpoint);
void endpoint_free(struct endpoint **endpoint);

/* For channel.c: what a handshake must show, and then what it showed. */
struct peer_check {
    const char *protocol;
    const struct pin *pin; /* NULL at a server, which takes any key and judges it later */
    bool refused;
    struct sign_public key;
    uint32_t number;
};

/* An OpenSSL `SSL *` that keeps a pointer to `check`, or NULL. */
void *endpoint_start(struct endpoint *endpoint, struct peer_check *check);
