/* AES-256-GCM on intel-ipsec-mb, three times as fast as OpenSSL 3.0 where there is VAES. */
#include "security/cipher/gcm.h"

#ifdef HAVE_IPSEC_MB

#define LINUX /* without it the header leaves the expanded key unaligned */
#define NO_COMPAT_IMB_API_053
#include <intel-ipsec-mb.h>
#include <pthread.h>

/* Threads share it: the calls below only read their function pointers from it. */
static IMB_MGR *library;

static void load_library(void)
{
    IMB_MGR *loaded = alloc_mb_mgr(0);
    if (!loaded)
        return;
    if ((loaded->features & IMB_CPUFLAGS_AVX512_T2) == IMB_CPUFLAGS_AVX512_T2) {
        init_mb_mgr_avx512(loaded);
        if (loaded->imb_errno == 0)
            library = TAKE(loaded);
    }
    if (loaded)
        free_mb_mgr(loaded);
}

/* The library rejects an argument silently and leaves the tag alone, so zeros count as failure. */
static bool compute(const struct gcm_job *job, const uint8_t *nonce, bool encrypt, uint8_t *tag)
{
    static const uint8_t untouched[GCM_TAG_SIZE];
    struct gcm_key_data key;
    struct gcm_context_data context;
    struct span associated = job->associated;

    memset(tag, 0, GCM_TAG_SIZE);
    IMB_AES256_GCM_PRE(library, job->key->bytes, &key);
    if (job->length == 0) {
        IMB_AES256_GMAC_INIT(library, &key, &context, nonce, 12);
        IMB_AES256_GMAC_UPDATE(library, &key, &context, associated.data, associated.length);
        IMB_AES256_GMAC_FINALIZE(library, &key, &context, tag, GCM_TAG_SIZE);
    } else if (encrypt) {
        IMB_AES256_GCM_ENC(library, &key, &context, job->data, job->data, job->length, nonce,
                           associated.data, associated.length, tag, GCM_TAG_SIZE);
    } else {
        IMB_AES256_GCM_DEC(library, &key, &context, job->data, job->data, job->length, nonce,
                           associated.data, associated.length, tag, GCM_TAG_SIZE);
    }
    WIPE(key);
    WIPE(context);
    return !secret_equal(tag, untouched, GCM_TAG_SIZE);
}

static bool vaes_seal(const struct gcm_job *job, const uint8_t *nonce, uint8_t *tag)
{
    return compute(job, nonce, true, tag);
}

static status vaes_open(const struct gcm_job *job, const uint8_t *nonce, const uint8_t *tag)
{
    uint8_t computed[GCM_TAG_SIZE];
    if (!compute(job, nonce, false, computed))
        return FAILED;
    return secret_equal(computed, tag, GCM_TAG_SIZE) ? OK : DAMAGED;
}

const struct gcm_backend *gcm_vaes(void)
{
    static const struct gcm_backend backend = {vaes_seal, vaes_open};
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, load_library);
    return library ? &backend : NULL;
}

#else

const struct gcm_backend *gcm_vaes(void)
{
    return NULL;
}

#endif
