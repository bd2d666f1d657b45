/* AES-256-GCM in place, by the fastest implementation at hand. Private to security/. */
#pragma once

#include "security/keys/secret.h"

enum { GCM_TAG_SIZE = 16 };

struct gcm_job {
    const struct secret *key;
    uint32_t nonce_high; /* the 96-bit nonce, big-endian */
    uint64_t nonce_low;
    struct span associated;
    uint8_t *data; /* with no data, GCM is GMAC */
    size_t length;
};

MUST_USE status gcm_seal(const struct gcm_job *job, uint8_t tag[GCM_TAG_SIZE]);
/* DAMAGED, with the data wiped, unless the tag holds. */
MUST_USE status gcm_open(const struct gcm_job *job, const uint8_t tag[GCM_TAG_SIZE]);

/* The implementations, apart so that each can be tested against the other. */
struct gcm_backend {
    bool (*seal)(const struct gcm_job *job, const uint8_t *nonce, uint8_t *tag);
    status (*open)(const struct gcm_job *job, const uint8_t *nonce, const uint8_t *tag);
};
const struct gcm_backend *gcm_openssl(void);
/* NULL if it was not built in, or the processor lacks VAES. */
const struct gcm_backend *gcm_vaes(void);
