/* AES-256-GCM: the choice of implementation, and the one on OpenSSL. */
#include "security/cipher/gcm.h"

#include <endian.h>
#include <limits.h>
#include <openssl/evp.h>
#include <pthread.h>

static EVP_CIPHER *cipher;

/* Fetched once, since each look-up takes a lock. */
static void fetch_cipher(void)
{
    cipher = EVP_CIPHER_fetch(NULL, "AES-256-GCM", NULL);
}

static void free_context(EVP_CIPHER_CTX **context)
{
    EVP_CIPHER_CTX_free(*context);
}

static bool transform(EVP_CIPHER_CTX *context, const struct gcm_job *job, const uint8_t *nonce,
                      int encrypt)
{
    int length;
    return context && cipher && job->length <= INT_MAX && job->associated.length <= INT_MAX &&
           EVP_CipherInit_ex2(context, cipher, job->key->bytes, nonce, encrypt, NULL) == 1 &&
           (job->associated.length == 0 ||
            EVP_CipherUpdate(context, NULL, &length, job->associated.data,
                             (int)job->associated.length) == 1) &&
           (job->length == 0 ||
            EVP_CipherUpdate(context, job->data, &length, job->data, (int)job->length) == 1);
}

static bool openssl_seal(const struct gcm_job *job, const uint8_t *nonce, uint8_t *tag)
{
    AUTO(free_context) EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
    int length;
    return transform(context, job, nonce, 1) && EVP_CipherFinal_ex(context, tag, &length) == 1 &&
           EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_GET_TAG, GCM_TAG_SIZE, tag) == 1;
}

static status openssl_open(const struct gcm_job *job, const uint8_t *nonce, const uint8_t *tag)
{
    AUTO(free_context) EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
    uint8_t none[GCM_TAG_SIZE];
    int length;

    if (!transform(context, job, nonce, 0) ||
        EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_SET_TAG, GCM_TAG_SIZE, (void *)tag) != 1)
        return FAILED;
    return EVP_CipherFinal_ex(context, none, &length) == 1 ? OK : DAMAGED;
}

const struct gcm_backend *gcm_openssl(void)
{
    static const struct gcm_backend backend = {openssl_seal, openssl_open};
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, fetch_cipher);
    return &backend;
}

static const struct gcm_backend *prepare(const struct gcm_job *job, uint8_t nonce[12])
{
    uint32_t high = htobe32(job->nonce_high);
    uint64_t low = htobe64(job->nonce_low);
    memcpy(nonce, &high, sizeof high);
    memcpy(nonce + sizeof high, &low, sizeof low);

    const struct gcm_backend *vaes = gcm_vaes();
    return vaes ? vaes : gcm_openssl();
}

status gcm_seal(const struct gcm_job *job, uint8_t tag[GCM_TAG_SIZE])
{
    uint8_t nonce[12];
    return prepare(job, nonce)->seal(job, nonce, tag) ? OK : fail(FAILED, "AES-GCM failed");
}

status gcm_open(const struct gcm_job *job, const uint8_t tag[GCM_TAG_SIZE])
{
    uint8_t nonce[12];
    status result = prepare(job, nonce)->open(job, nonce, tag);
    if (result == OK)
        return OK;
    if (job->length > 0)
        secret_wipe(job->data, job->length);
    return fail(result, result == DAMAGED ? "the bytes fail authentication" : "AES-GCM failed");
}
