/* Keys as text: the word for a public key, and the one-line file for a private one. */
#include "security/keys/key_file.h"

#include "common/base/text.h"
#include "common/system/file.h"
#include "security/keys/signing.h"

#include <sodium.h>
#include <sys/stat.h>

#define PUBLIC_PREFIX "sheaf1"
#define PLAIN_STEM "sheaf-private-key-"
#define LOCKED_STEM "sheaf-locked-key-"
#define PLAIN_PREFIX PLAIN_STEM "1 "
#define LOCKED_PREFIX LOCKED_STEM "1 "

enum {
    KEY_FILE_MAX = 4096,
    WORD_CHECK_BYTES = 2,
    /* Argon2id. Both are part of version 1 of the locked file. */
    PASSPHRASE_PASSES = 3,
    PASSPHRASE_MEMORY = 64 << 20,
};

struct key_word public_key_word(const struct public_key *key)
{
    struct digest check = digest_of("sheaf key word", SPAN_OF(*key));
    uint8_t bytes[sizeof *key + WORD_CHECK_BYTES];
    struct key_word word = {PUBLIC_PREFIX};
    size_t prefix = strlen(PUBLIC_PREFIX);

    memcpy(bytes, key, sizeof *key);
    memcpy(bytes + sizeof *key, &check, WORD_CHECK_BYTES);
    sodium_bin2base64(word.text + prefix, sizeof word.text - prefix, bytes, sizeof bytes,
                      sodium_base64_VARIANT_URLSAFE_NO_PADDING);
    return word;
}

/* Steps `text` past `prefix`, if that is how it starts. */
static bool skip(struct span *text, const char *prefix)
{
    size_t length = strlen(prefix);
    if (text->length < length || memcmp(text->data, prefix, length) != 0)
        return false;
    *text = (struct span){text->data + length, text->length - length};
    return true;
}

/* In constant time. Line ends and blanks, which editors and mail add, are passed over. */
static bool decode(struct span text, uint8_t *out, size_t size, size_t *length)
{
    return sodium_base642bin(out, size, (const char *)text.data, text.length, " \t\r\n", length,
                             NULL, sodium_base64_VARIANT_URLSAFE_NO_PADDING) == 0;
}

status public_key_parse(const char *word, struct public_key *key)
{
    struct span text = span_of_text(word);
    uint8_t bytes[sizeof *key + WORD_CHECK_BYTES];
    size_t length;

    /* The word is not repeated: it might be a private key, pasted by mistake. */
    if (!skip(&text, PUBLIC_PREFIX))
        return fail(INVALID, "that is not a public key: give the word that starts with "
                             "\"" PUBLIC_PREFIX "\", as \"sheaf keygen\" prints it");
    if (decode(text, bytes, sizeof bytes, &length) && length == sizeof bytes) {
        memcpy(key, bytes, sizeof *key);
        struct digest check = digest_of("sheaf key word", SPAN_OF(*key));
        if (memcmp(&check, bytes + sizeof *key, WORD_CHECK_BYTES) == 0)
            return OK;
    }
    return fail(INVALID, "the public key \"%.16s...\" is mistyped or cut short", word);
}

status private_file_load(const char *path, size_t most, struct buffer *out)
{
    struct stat info;
    if (stat(path, &info) == 0 && S_ISREG(info.st_mode) && (info.st_mode & 077) != 0)
        return fail(DENIED, "others have access to the key file %s: run \"chmod 600\" on it", path);
    return file_load(path, most, out);
}

static status stretch(struct secret *key, const char *passphrase, const uint8_t *salt)
{
    if (crypto_pwhash(key->bytes, sizeof *key, passphrase, strlen(passphrase), salt,
                      PASSPHRASE_PASSES, PASSPHRASE_MEMORY, crypto_pwhash_ALG_ARGON2ID13) != 0)
        return fail_memory();
    return OK;
}

static status lock_seed(struct buffer *out, const struct secret *seed, const char *passphrase)
{
    uint8_t salt[crypto_pwhash_SALTBYTES];
    struct secret key;

    random_fill(salt, sizeof salt);
    TRY(stretch(&key, passphrase, salt));
    buffer_put(out, SPAN_OF(salt));
    secret_wrap(out, &key, span_of_text(LOCKED_PREFIX), SPAN_OF(*seed));
    WIPE(key);
    return OK;
}

static status unlock_seed(struct buffer *out, struct span locked, const char *passphrase)
{
    struct reader in = {locked};
    struct span salt = reader_take(&in, crypto_pwhash_SALTBYTES);
    struct secret key;

    if (in.failed)
        return fail(INVALID, "it is cut short");
    if (!passphrase)
        return fail(DENIED, "it needs its passphrase");
    TRY(stretch(&key, passphrase, salt.data));
    status result = secret_unwrap(out, &key, span_of_text(LOCKED_PREFIX), in.rest);
    WIPE(key);
    return result == DENIED ? fail(DENIED, "the passphrase is wrong") : result;
}

status identity_save(const struct identity *identity, const char *path, const char *passphrase)
{
    AUTO(buffer_free) struct buffer body = {0};
    AUTO(buffer_free) struct buffer line = {0};
    char text[256];

    if (passphrase)
        TRY(lock_seed(&body, identity_seed(identity), passphrase));
    else
        buffer_put(&body, SPAN_OF(*identity_seed(identity)));
    TRY(buffer_status(&body));
    sodium_bin2base64(text, sizeof text, body.data, body.length,
                      sodium_base64_VARIANT_URLSAFE_NO_PADDING);
    buffer_put(&line, span_of_text(passphrase ? LOCKED_PREFIX : PLAIN_PREFIX));
    buffer_put(&line, span_of_text(text));
    buffer_put_u8(&line, '\n');
    WIPE(text);
    TRY(buffer_status(&line));
    return file_save(path, buffer_span(&line), 0600, FILE_CREATE);
}

/* All that matters is ASCII, so this undoes a byte-order mark and UTF-16 of either order. */
static struct span as_ascii(struct buffer *file)
{
    size_t kept = 0;

    for (size_t i = 0; i < file->length; i++) {
        if (file->data[i] != 0 && (kept > 0 || file->data[i] < 0x80))
            file->data[kept++] = file->data[i];
    }
    return (struct span){file->data, kept};
}

bool identity_is_locked(const char *path)
{
    AUTO(buffer_free) struct buffer file = {0};
    struct stat info;

    /* A pipe can be read only once. */
    if (stat(path, &info) != 0 || !S_ISREG(info.st_mode) ||
        private_file_load(path, KEY_FILE_MAX, &file) != OK)
        return false;
    struct span text = as_ascii(&file);
    return skip(&text, LOCKED_PREFIX);
}

static status refuse_other_file(struct span text)
{
    if (skip(&text, PUBLIC_PREFIX))
        return fail(INVALID, "it holds a public key, not a private one");
    if (skip(&text, PLAIN_STEM) || skip(&text, LOCKED_STEM))
        return fail(INVALID, "it is damaged, or needs a newer Sheaf");
    return fail(INVALID, "it is not from \"sheaf keygen\"");
}

static status parse_key_file(struct span text, const char *passphrase, struct identity **identity)
{
    AUTO(buffer_free) struct buffer body = {0};
    AUTO(buffer_free) struct buffer unlocked = {0};
    bool locked = skip(&text, LOCKED_PREFIX);

    if (!locked && !skip(&text, PLAIN_PREFIX))
        return refuse_other_file(text);
    if (!buffer_extend(&body, text.length))
        return fail_memory();
    if (!decode(text, body.data, text.length, &body.length))
        return fail(INVALID, "it is damaged");
    if (locked)
        TRY(unlock_seed(&unlocked, buffer_span(&body), passphrase));

    const struct buffer *seed = locked ? &unlocked : &body;
    if (seed->length != sizeof(struct secret))
        return fail(INVALID, "it is damaged");
    return identity_from_seed((const struct secret *)seed->data, identity);
}

status identity_load(const char *path, const char *passphrase, struct identity **identity)
{
    AUTO(buffer_free) struct buffer file = {0};

    TRY(security_start());
    TRY(private_file_load(path, KEY_FILE_MAX, &file));
    status result = parse_key_file(as_ascii(&file), passphrase, identity);
    return result == OK ? OK : fail(result, "cannot use the key file %s: %s", path, error_text());
}
