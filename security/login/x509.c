/* Loading certificates, keys and CRLs, and judging chains, on OpenSSL. */
#include "security/login/x509.h"

#include "common/base/text.h"
#include "common/system/file.h"
#include "security/keys/key_file.h"

#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>
#include <sys/stat.h>

#define LABEL "sheaf x509 login"

enum { CHAIN_MAX = 8, PEM_FILE_MAX = 64 << 20, KEY_FILE_MAX = 64 << 10, LEVEL_112_BITS = 2 };

struct x509_credential {
    struct buffer chain;
    EVP_PKEY *key;
};

struct x509_trust {
    X509_STORE *store;
};

typedef STACK_OF(X509) certificate_list;
typedef STACK_OF(X509_INFO) pem_list;

static void free_bio(BIO **bio)
{
    BIO_free(*bio);
}

static void free_certificates(certificate_list **list)
{
    sk_X509_pop_free(*list, X509_free);
}

static void free_pem(pem_list **list)
{
    sk_X509_INFO_pop_free(*list, X509_INFO_free);
}

static void free_signing(EVP_MD_CTX **context)
{
    EVP_MD_CTX_free(*context);
}

static void free_checking(X509_STORE_CTX **context)
{
    X509_STORE_CTX_free(*context);
}

/* Keeps OpenSSL from asking at the terminal. */
static int give_passphrase(char *out, int size, int writing, void *passphrase)
{
    (void)writing;
    if (!passphrase || strlen(passphrase) >= (size_t)size)
        return -1;
    text_copy(out, (size_t)size, passphrase);
    return (int)strlen(out);
}

static status read_pem(const char *path, pem_list **items)
{
    AUTO(buffer_free) struct buffer text = {0};

    status loaded = file_load(path, PEM_FILE_MAX, &text);
    TRY(loaded == NOT_FOUND ? INVALID : loaded);
    AUTO(free_bio) BIO *bio = BIO_new_mem_buf(text.data, (int)text.length);
    *items = bio ? PEM_X509_INFO_read_bio(bio, NULL, give_passphrase, NULL) : NULL;
    ERR_clear_error();
    if (sk_X509_INFO_num(*items) <= 0)
        return fail(INVALID,
                    "%s is not in PEM form; \"openssl x509 -inform DER\" converts a certificate",
                    path);
    return OK;
}

static status decode_chain(struct span chain, certificate_list **list)
{
    const uint8_t *at = chain.data;
    const uint8_t *end = chain.length > 0 ? at + chain.length : at;

    *list = sk_X509_new_null();
    do {
        X509 *next =
            at < end && sk_X509_num(*list) < CHAIN_MAX ? d2i_X509(NULL, &at, end - at) : NULL;
        if (!next || sk_X509_push(*list, next) <= 0) {
            X509_free(next);
            return fail(DENIED, "a chain must be 1 to %d sound certificates", CHAIN_MAX);
        }
    } while (at < end);
    return OK;
}

bool x509_key_is_locked(const char *key)
{
    AUTO(buffer_free) struct buffer text = {0};
    struct stat info;

    /* A pipe can be read only once. */
    return stat(key, &info) == 0 && S_ISREG(info.st_mode) &&
           private_file_load(key, KEY_FILE_MAX, &text) == OK &&
           memmem(text.data, text.length, "ENCRYPTED", strlen("ENCRYPTED"));
}

static status load_key(const char *path, const char *passphrase, EVP_PKEY **key)
{
    AUTO(buffer_free) struct buffer text = {0};

    status loaded = private_file_load(path, KEY_FILE_MAX, &text);
    TRY(loaded == NOT_FOUND ? INVALID : loaded);
    AUTO(free_bio) BIO *bio = BIO_new_mem_buf(text.data, (int)text.length);
    *key = bio ? PEM_read_bio_PrivateKey(bio, NULL, give_passphrase, (void *)passphrase) : NULL;
    ERR_clear_error();
    if (!*key && x509_key_is_locked(path))
        return fail(DENIED, "the passphrase of %s is missing or wrong", path);
    return *key ? OK : fail(INVALID, "%s holds no private key in PEM form", path);
}

status x509_credential_load(const char *certificates, const char *key, const char *passphrase,
                            struct x509_credential **credential)
{
    AUTO(free_pem) pem_list *items = NULL;
    AUTO(x509_credential_free) struct x509_credential *made = calloc(1, sizeof *made);
    if (!made)
        return fail_memory();

    TRY(read_pem(certificates, &items));
    TRY(load_key(key, passphrase, &made->key));
    for (int i = 0; i < sk_X509_INFO_num(items); i++) {
        X509 *certificate = sk_X509_INFO_value(items, i)->x509;
        int length = certificate ? i2d_X509(certificate, NULL) : 0;
        if (length <= 0)
            continue;
        if (made->chain.length == 0 && X509_check_private_key(certificate, made->key) != 1)
            return fail(DENIED, "%s is not the key of the first certificate in %s", key,
                        certificates);
        uint8_t *room = buffer_extend(&made->chain, (size_t)length);
        if (!room || i2d_X509(certificate, &room) != length)
            return fail_memory();
    }
    if (made->chain.length == 0)
        return fail(INVALID, "%s holds no certificate", certificates);
    *credential = TAKE(made);
    return OK;
}

void x509_credential_free(struct x509_credential **credential)
{
    if (!*credential)
        return;
    buffer_free(&(*credential)->chain);
    EVP_PKEY_free((*credential)->key);
    free(TAKE(*credential));
}

/* The key may sign for other protocols too, so the label stands in the clear. */
struct proven {
    char label[sizeof LABEL];
    struct login_statement statement;
};

status x509_prove(const struct x509_credential *credential, const struct login_statement *statement,
                  struct buffer *chain, struct buffer *proof)
{
    AUTO(free_signing) EVP_MD_CTX *context = EVP_MD_CTX_new();
    struct proven proven = {LABEL, *statement};
    size_t length = (size_t)MAX(EVP_PKEY_get_size(credential->key), 1);

    buffer_put(chain, buffer_span(&credential->chain));
    TRY(buffer_status(chain));
    if (!context || !buffer_extend(proof, length) ||
        EVP_DigestSignInit(context, NULL, NULL, NULL, credential->key) != 1 ||
        EVP_DigestSign(context, proof->data, &length, (const uint8_t *)&proven, sizeof proven) != 1)
        return fail(FAILED, "cannot sign with the certificate's key");
    proof->length = length;
    return OK;
}

status x509_verify_proof(struct span chain, const struct login_statement *statement,
                         struct span proof)
{
    AUTO(free_certificates) certificate_list *list = NULL;
    AUTO(free_signing) EVP_MD_CTX *context = EVP_MD_CTX_new();
    struct proven proven = {LABEL, *statement};

    TRY(decode_chain(chain, &list));
    EVP_PKEY *key = X509_get0_pubkey(sk_X509_value(list, 0));
    if (!context || !key || proof.length == 0 ||
        EVP_DigestVerifyInit(context, NULL, NULL, NULL, key) != 1 ||
        EVP_DigestVerify(context, proof.data, proof.length, (const uint8_t *)&proven,
                         sizeof proven) != 1)
        return fail(DENIED, "the login is not signed for this connection");
    return OK;
}

struct counts {
    unsigned authorities, crls;
};

static status add_file(X509_STORE *store, const char *path, bool authorities_too,
                       struct counts *counts)
{
    AUTO(free_pem) pem_list *items = NULL;

    TRY(read_pem(path, &items));
    for (int i = 0; i < sk_X509_INFO_num(items); i++) {
        X509_INFO *item = sk_X509_INFO_value(items, i);
        bool authority = authorities_too && item->x509;
        if ((authority && X509_STORE_add_cert(store, item->x509) != 1) ||
            (item->crl && X509_STORE_add_crl(store, item->crl) != 1))
            return fail_memory();
        counts->authorities += authority;
        counts->crls += item->crl != NULL;
    }
    return OK;
}

status x509_trust_load(const char *authorities, const char *crls, struct x509_trust **trust)
{
    struct counts counts = {0};
    AUTO(x509_trust_free) struct x509_trust *made = calloc(1, sizeof *made);
    if (!made || !(made->store = X509_STORE_new()))
        return fail_memory();

    TRY(add_file(made->store, authorities, true, &counts));
    if (*crls)
        TRY(add_file(made->store, crls, false, &counts));
    if (counts.authorities == 0)
        return fail(INVALID, "%s holds no certificate", authorities);
    if (*crls && counts.crls == 0)
        return fail(INVALID, "%s holds no CRL", crls);

    X509_VERIFY_PARAM *rules = X509_STORE_get0_param(made->store);
    X509_VERIFY_PARAM_set_auth_level(rules, LEVEL_112_BITS);
    if (X509_VERIFY_PARAM_set_purpose(rules, X509_PURPOSE_SSL_CLIENT) != 1 ||
        (counts.crls > 0 && X509_VERIFY_PARAM_set_flags(rules, X509_V_FLAG_CRL_CHECK |
                                                                   X509_V_FLAG_CRL_CHECK_ALL) != 1))
        return fail(FAILED, "cannot set the rules for certificates");
    *trust = TAKE(made);
    return OK;
}

void x509_trust_free(struct x509_trust **trust)
{
    if (*trust)
        X509_STORE_free((*trust)->store);
    free(TAKE(*trust));
}

static status name_of(const X509 *leaf, char principal[PRINCIPAL_SIZE])
{
    AUTO(free_bio) BIO *bio = BIO_new(BIO_s_mem());
    char *text = NULL;

    /* One spelling only: control characters are escaped, and all else is UTF-8. */
    int length = bio ? X509_NAME_print_ex(bio, X509_get_subject_name(leaf), 0,
                                          XN_FLAG_RFC2253 & ~(unsigned long)ASN1_STRFLGS_ESC_MSB)
                     : -1;
    if (length <= 0 || BIO_get_mem_data(bio, &text) != length ||
        text_format(principal, PRINCIPAL_SIZE, "x509:%.*s", length, text) != OK ||
        principal_check(principal) != OK)
        return fail(DENIED, "the certificate's subject is empty, too long or not printable");
    return OK;
}

status x509_verify_chain(const struct x509_trust *trust, struct span chain,
                         char principal[PRINCIPAL_SIZE], int64_t *expires)
{
    AUTO(free_certificates) certificate_list *list = NULL;
    AUTO(free_checking) X509_STORE_CTX *context = X509_STORE_CTX_new();

    TRY(decode_chain(chain, &list));
    if (!context || X509_STORE_CTX_init(context, trust->store, sk_X509_value(list, 0), list) != 1)
        return fail_memory();
    if (X509_verify_cert(context) != 1)
        return fail(DENIED, "the certificate was refused: %s",
                    X509_verify_cert_error_string(X509_STORE_CTX_get_error(context)));

    const certificate_list *verified = X509_STORE_CTX_get0_chain(context);
    *expires = INT64_MAX;
    for (int i = 0; i < sk_X509_num(verified); i++) {
        struct tm end;
        if (ASN1_TIME_to_tm(X509_get0_notAfter(sk_X509_value(verified, i)), &end) != 1)
            return fail(DENIED, "a certificate's date is malformed");
        int64_t at = (int64_t)timegm(&end) * 1000;
        *expires = MIN(*expires, at);
    }
    return name_of(sk_X509_value(list, 0), principal);
}
