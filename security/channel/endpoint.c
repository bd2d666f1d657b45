/* TLS contexts, and certificates as mere wrappers of Ed25519 keys. */
#include "security/channel/endpoint.h"

#include <openssl/ssl.h>
#include <openssl/x509.h>

struct endpoint {
    SSL_CTX *context;
};

enum { CERTIFICATE_CHAIN_MAX = 4096 };

static void free_key(EVP_PKEY **key)
{
    EVP_PKEY_free(*key);
}

static void free_certificate(X509 **certificate)
{
    X509_free(*certificate);
}

static EVP_PKEY *private_key_of(const struct identity *identity)
{
    const struct secret *seed = identity_sign_seed(identity);
    return EVP_PKEY_new_raw_private_key(EVP_PKEY_ED25519, NULL, seed->bytes, sizeof *seed);
}

static EVP_PKEY *public_key_of(const struct sign_public *key)
{
    return EVP_PKEY_new_raw_public_key(EVP_PKEY_ED25519, NULL, key->bytes, sizeof *key);
}

/* Names and dates are there because X.509 needs them. Only the key and the number are read. */
static X509 *certify(EVP_PKEY *issuer, EVP_PKEY *subject, uint32_t number)
{
    AUTO(free_certificate) X509 *made = X509_new();
    bool sound = made && issuer && subject &&
                 ASN1_INTEGER_set_uint64(X509_get_serialNumber(made), number) == 1 &&
                 X509_NAME_add_entry_by_txt(X509_get_subject_name(made), "CN", MBSTRING_ASC,
                                            (const uint8_t *)"sheaf", -1, -1, 0) == 1 &&
                 X509_set_issuer_name(made, X509_get_subject_name(made)) == 1 &&
                 ASN1_TIME_set_string(X509_getm_notBefore(made), "19700101000000Z") == 1 &&
                 ASN1_TIME_set_string(X509_getm_notAfter(made), "99991231235959Z") == 1 &&
                 X509_set_pubkey(made, subject) == 1 && X509_sign(made, issuer, NULL) > 0;
    return sound ? TAKE(made) : NULL;
}

status certificate_make(struct buffer *out, const struct identity *issuer,
                        const struct sign_public *subject, uint32_t number)
{
    AUTO(free_key) EVP_PKEY *issuer_key = private_key_of(issuer);
    AUTO(free_key) EVP_PKEY *subject_key = public_key_of(subject);
    AUTO(free_certificate) X509 *certificate = certify(issuer_key, subject_key, number);

    int length = certificate ? i2d_X509(certificate, NULL) : 0;
    uint8_t *room = length > 0 ? buffer_extend(out, (size_t)length) : NULL;
    if (!room || i2d_X509(certificate, &room) != length)
        return fail(FAILED, "cannot make a certificate");
    return OK;
}

static bool pin_holds(X509 *certificate, struct peer_check *check)
{
    if (!check->pin->certifies)
        return SAME(check->key, check->pin->key);

    AUTO(free_key) EVP_PKEY *root = public_key_of(&check->pin->key);
    uint64_t number;
    if (!root || X509_verify(certificate, root) != 1 ||
        ASN1_INTEGER_get_uint64(&number, X509_get0_serialNumber(certificate)) != 1)
        return false;
    check->number = (uint32_t)MIN(number, UINT32_MAX);
    return check->number >= check->pin->least_number;
}

bool certificate_holds(struct span certificate, const struct sign_public *issuer, uint32_t number)
{
    AUTO(free_certificate)
    X509 *decoded = d2i_X509(NULL, &certificate.data, (long)certificate.length);
    struct peer_check check = {.pin = &(struct pin){*issuer, true}};
    return decoded && pin_holds(decoded, &check) && check.number == number;
}

/* Takes the place of chain checking. TLS itself proves that the peer holds the leaf's key. */
static int check_peer(X509_STORE_CTX *store, void *unused)
{
    SSL *ssl = X509_STORE_CTX_get_ex_data(store, SSL_get_ex_data_X509_STORE_CTX_idx());
    struct peer_check *check = SSL_get_app_data(ssl);
    X509 *certificate = X509_STORE_CTX_get0_cert(store);
    EVP_PKEY *key = X509_get0_pubkey(certificate);
    size_t length = sizeof check->key;

    (void)unused;
    check->refused = !key || EVP_PKEY_get_base_id(key) != EVP_PKEY_ED25519 ||
                     EVP_PKEY_get_raw_public_key(key, check->key.bytes, &length) != 1 ||
                     (check->pin && !pin_holds(certificate, check));
    if (check->refused)
        X509_STORE_CTX_set_error(store, X509_V_ERR_CERT_REJECTED);
    return !check->refused;
}

static int choose_protocol(SSL *ssl, const uint8_t **chosen, uint8_t *chosen_length,
                           const uint8_t *offered, unsigned offered_length, void *unused)
{
    const struct peer_check *check = SSL_get_app_data(ssl);
    struct reader in = {{offered, offered_length}};

    (void)unused;
    while (!in.failed && in.rest.length > 0) {
        struct span name = reader_take(&in, reader_u8(&in));
        if (name.length == strlen(check->protocol) &&
            memcmp(name.data, check->protocol, name.length) == 0) {
            *chosen = name.data;
            *chosen_length = (uint8_t)name.length;
            return SSL_TLSEXT_ERR_OK;
        }
    }
    return SSL_TLSEXT_ERR_ALERT_FATAL;
}

static bool configure(SSL_CTX *context)
{
    /* A resumed session would skip check_peer(). Every message is framed, so a cut is noticed. */
    SSL_CTX_set_options(context, SSL_OP_NO_TICKET | SSL_OP_IGNORE_UNEXPECTED_EOF);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_mode(context, SSL_MODE_NO_AUTO_CHAIN);
    SSL_CTX_clear_mode(context, SSL_MODE_AUTO_RETRY); /* lest endless key updates hold a thread */
    SSL_CTX_set_max_cert_list(context, CERTIFICATE_CHAIN_MAX);
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
    SSL_CTX_set_cert_verify_callback(context, check_peer, NULL);
    SSL_CTX_set_alpn_select_cb(context, choose_protocol, NULL);
    return SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION) == 1 &&
           SSL_CTX_set_num_tickets(context, 0) == 1 &&
           SSL_CTX_set_ciphersuites(context, "TLS_AES_256_GCM_SHA384") == 1 &&
           SSL_CTX_set1_groups_list(context, "X25519") == 1 &&
           SSL_CTX_set1_sigalgs_list(context, "ed25519") == 1;
}

status endpoint_new(const struct identity *identity, struct span certificate,
                    struct endpoint **endpoint)
{
    AUTO(free_key) EVP_PKEY *key = private_key_of(identity);
    AUTO(free_certificate)
    X509 *leaf = certificate.length > 0
                     ? d2i_X509(NULL, &certificate.data, (long)certificate.length)
                     : certify(key, key, 0);
    AUTO(endpoint_free) struct endpoint *made = calloc(1, sizeof *made);
    if (!made)
        return fail_memory();
    if (key && leaf && X509_check_private_key(leaf, key) != 1)
        return fail(INVALID, "the certificate is for another key");

    made->context = SSL_CTX_new(TLS_method());
    if (!key || !leaf || !made->context || !configure(made->context) ||
        SSL_CTX_use_certificate(made->context, leaf) != 1 ||
        SSL_CTX_use_PrivateKey(made->context, key) != 1)
        return fail(FAILED, "cannot set up TLS with this key");
    *endpoint = TAKE(made);
    return OK;
}

void endpoint_free(struct endpoint **endpoint)
{
    if (*endpoint)
        SSL_CTX_free((*endpoint)->context);
    free(TAKE(*endpoint));
}

void *endpoint_start(struct endpoint *endpoint, struct peer_check *check)
{
    uint8_t offer[64] = {(uint8_t)strnlen(check->protocol, sizeof offer - 1)};
    memcpy(offer + 1, check->protocol, offer[0]);

    SSL *ssl = SSL_new(endpoint->context);
    if (!ssl || SSL_set_app_data(ssl, check) != 1 ||
        (check->pin && SSL_set_alpn_protos(ssl, offer, offer[0] + 1U) != 0)) {
        SSL_free(ssl);
        return NULL;
    }
    if (check->pin)
        SSL_set_connect_state(ssl);
    else
        SSL_set_accept_state(ssl);
    return ssl;
}
