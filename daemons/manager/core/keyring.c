/* Making, saving and using the manager's keys. */
#include "daemons/manager/core/keyring.h"

#include "common/system/file.h"
#include "security/keys/key_file.h"

#define MAGIC "SHEAFKEY"

enum { KEYRING_VERSION = 1, KEYRING_FILE_MAX = 16 << 10 };

status signer_generate(struct signer *signer, uint32_t number)
{
    TRY(identity_generate(&signer->token));
    signer->certified = (struct token_key){number, identity_public(signer->token)->sign};
    return identity_generate(&signer->tls);
}

status signer_certify_new(struct signer *signer, const struct identity *root, uint32_t number)
{
    TRY(signer_generate(signer, number));
    token_key_certify(&signer->certified, root);
    return certificate_make(&signer->tls_certificate, root, &identity_public(signer->tls)->sign,
                            number);
}

void signer_free(struct signer *signer)
{
    identity_free(&signer->token);
    identity_free(&signer->tls);
    buffer_free(&signer->tls_certificate);
}

void keyring_free(struct keyring **keyring)
{
    if (*keyring)
        signer_free(&(*keyring)->signer);
    guarded_free(TAKE(*keyring));
}

status keyring_create(const struct identity *root, struct keyring **keyring)
{
    AUTO(keyring_free) struct keyring *made = guarded_new(sizeof *made);
    if (!made)
        return fail_memory();

    made->root = *identity_public(root);
    made->master_count = 1;
    made->masters[0].number = 1;
    random_fill(&made->masters[0].secret, sizeof made->masters[0].secret);

    TRY(signer_certify_new(&made->signer, root, 1));
    *keyring = TAKE(made);
    return OK;
}

status keyring_encode(const struct keyring *keyring, struct buffer *out)
{
    const struct signer *signer = &keyring->signer;

    buffer_put(out, span_of_text(MAGIC));
    buffer_put_u32(out, KEYRING_VERSION);
    buffer_put(out, SPAN_OF(keyring->root));
    buffer_put_u64(out, keyring->generation);
    buffer_put_u32(out, signer->certified.number);
    buffer_put(out, SPAN_OF(*identity_seed(signer->token)));
    buffer_put(out, SPAN_OF(signer->certified.certificate));
    buffer_put(out, SPAN_OF(*identity_seed(signer->tls)));
    buffer_put_sized(out, buffer_span(&signer->tls_certificate));
    buffer_put_u8(out, keyring->master_count);
    for (size_t i = 0; i < keyring->master_count; i++) {
        buffer_put_u32(out, keyring->masters[i].number);
        buffer_put(out, SPAN_OF(keyring->masters[i].secret));
    }
    struct digest check = digest_of("sheaf keyring", buffer_span(out));
    buffer_put(out, SPAN_OF(check));
    return buffer_status(out);
}

static status write_to(const struct keyring *keyring, const char *path, struct digest *digest)
{
    AUTO(buffer_free) struct buffer out = {0};

    TRY(keyring_encode(keyring, &out));
    TRY(file_save(path, buffer_span(&out), 0600, FILE_REPLACE));
    memcpy(digest, out.data + out.length - sizeof *digest, sizeof *digest);
    return OK;
}

status keyring_copy_to(const struct keyring *keyring, const char *path)
{
    return write_to(keyring, path, &(struct digest){0});
}

status keyring_save(struct keyring *keyring, const char *path)
{
    keyring->generation++;
    status result = write_to(keyring, path, &keyring->digest);
    keyring->generation -= result != OK;
    return result;
}

static status take_identity(struct reader *in, struct identity **identity)
{
    struct secret seed;
    reader_copy(in, &seed, sizeof seed);
    status result = identity_from_seed(&seed, identity);
    WIPE(seed);
    return result;
}

static status take_signer(struct reader *in, struct signer *signer)
{
    signer->certified.number = reader_u32(in);
    TRY(take_identity(in, &signer->token));
    signer->certified.key = identity_public(signer->token)->sign;
    reader_copy(in, &signer->certified.certificate, sizeof signer->certified.certificate);
    TRY(take_identity(in, &signer->tls));
    buffer_put(&signer->tls_certificate, reader_sized(in));
    return buffer_status(&signer->tls_certificate);
}

static status decode(struct span bytes, struct keyring *keyring)
{
    struct reader in = {bytes};
    char magic[sizeof MAGIC] = "";

    reader_copy(&in, magic, strlen(MAGIC));
    reader_require(&in, strcmp(magic, MAGIC) == 0 && reader_u32(&in) == KEYRING_VERSION);
    reader_copy(&in, &keyring->root, sizeof keyring->root);
    keyring->generation = reader_u64(&in);
    TRY(take_signer(&in, &keyring->signer));
    keyring->master_count = reader_u8(&in);
    reader_require(&in, keyring->master_count > 0 && keyring->master_count <= KEYRING_MASTERS_MAX);
    for (size_t i = 0; !in.failed && i < keyring->master_count; i++) {
        keyring->masters[i].number = reader_u32(&in);
        reader_copy(&in, &keyring->masters[i].secret, sizeof keyring->masters[i].secret);
    }

    /* A flipped bit in the master key would otherwise go on to wrap new keys. */
    bytes.length -= in.rest.length;
    struct digest expected = digest_of("sheaf keyring", bytes);
    reader_copy(&in, &keyring->digest, sizeof keyring->digest);
    reader_require(&in, SAME(keyring->digest, expected));
    return reader_finish(&in, "keyring");
}

status keyring_decode(struct span bytes, struct keyring **keyring)
{
    AUTO(keyring_free) struct keyring *made = guarded_new(sizeof *made);

    if (!made)
        return fail_memory();
    TRY(decode(bytes, made));
    *keyring = TAKE(made);
    return OK;
}

status keyring_load(const char *path, struct keyring **keyring)
{
    AUTO(buffer_free) struct buffer file = {0};

    TRY(security_start());
    TRY(private_file_load(path, KEYRING_FILE_MAX, &file));
    status result = keyring_decode(buffer_span(&file), keyring);
    return result == INVALID ? fail(INVALID, "%s is damaged, or from a newer version", path)
                             : result;
}

status keyring_wrap(const struct keyring *keyring, const struct id *owner, struct span secret,
                    struct buffer *out)
{
    buffer_put_u32(out, keyring->masters[0].number);
    secret_wrap(out, &keyring->masters[0].secret, SPAN_OF(*owner), secret);
    return buffer_status(out);
}

status keyring_unwrap(const struct keyring *keyring, const struct id *owner, struct span wrapped,
                      struct buffer *out)
{
    struct reader in = {wrapped};
    uint32_t number = reader_u32(&in);

    for (size_t i = 0; i < keyring->master_count; i++) {
        if (keyring->masters[i].number == number)
            return secret_unwrap(out, &keyring->masters[i].secret, SPAN_OF(*owner), in.rest);
    }
    return fail(FAILED, "the keyring lacks master key %u", number);
}
