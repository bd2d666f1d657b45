/* What people pass on or keep: grants and their files, key files, public keys and armour. */
#include "common/base/text.h"
#include "common/format/armor.h"
#include "libclient/session/grant_file.h"
#include "tests/fuzz/inputs.h"

enum { CHAIN, GRANT_FILE, GRANT_KEYS, KEY_FILE, WORD, ARMOR };
enum { HOLDER = 1 };

#define GRANT_LABEL "sheaf-grant-1"

static struct buffer first_chain;

static struct grant_link link_to(const char *path, int64_t expires)
{
    struct grant_link link = {*key_of(HOLDER), .rights = GRANT_READ, .expires = expires};

    TEXT_COPY(link.path, path);
    return link;
}

static void check_grant(const struct grant *grant)
{
    const struct grant_link *last = grant_last(grant);
    struct id first;
    struct id link;

    fuzz_require(grant->link_count >= 1 && grant->link_count <= GRANT_LINKS_MAX);
    for (const struct grant_link *one = grant->links; one < last; one++)
        fuzz_require(strncmp(one->path, last->path, strlen(one->path)) == 0 &&
                     !(last->rights & ~one->rights) && last->expires <= one->expires);
    fuzz_ok(grant_name_parse(grant_name(grant, grant->link_count - 1).text, &first, &link));
    fuzz_require(SAME(first, grant->links[0].id) && SAME(link, last->id));
}

/* The input is pieces, each after a 16-bit length. A signature is put after every piece. */
static void take_chain(struct span input)
{
    AUTO(buffer_free) struct buffer chain = {0};
    AUTO(free_pointer) struct grant *grant = NULL;
    struct reader in = {input};

    for (size_t i = 0; i <= GRANT_LINKS_MAX && !in.failed && in.rest.length > 0; i++) {
        size_t length = reader_u16(&in);
        buffer_put(&chain, reader_take(&in, MIN(length, in.rest.length)));
        fuzz_ok(sign_in_place(&chain, fuzz_person(HOLDER), "sheaf grant link"));
    }
    if (grant_decode(buffer_span(&chain), &grant) == OK)
        check_grant(grant);
}

static void use_keys(struct grant_file *file)
{
    AUTO(key_table_free) struct key_table table = {0};
    AUTO(key_table_free) struct key_table narrowed = {0};
    struct grant_link link = link_to("a/b", 1);
    status opened = key_table_open(&table, file, fuzz_person(HOLDER));

    for (size_t i = 0; opened == OK && i < table.count; i++)
        fuzz_require(key_table_find(&table, &table.rows[i].commitment));
    if (grant_file_narrow(file, &link, fuzz_person(HOLDER)) != OK)
        return;
    fuzz_ok(opened);
    fuzz_ok(key_table_open(&narrowed, file, fuzz_person(HOLDER)));
    for (size_t i = 0; i < narrowed.count; i++)
        fuzz_require(key_table_find(&table, &narrowed.rows[i].commitment));
}

static void take_grant_file(struct span input)
{
    AUTO(buffer_free) struct buffer text = {0};
    AUTO(grant_file_free) struct grant_file file = {0};

    buffer_put(&text, span_of_text(GRANT_LABEL "\n"));
    base64_encode(&text, input);
    fuzz_write("grant", buffer_span(&text));
    if (grant_file_load("grant", &file) != OK)
        return;
    check_grant(file.grant);
    use_keys(&file);
}

static void make_grant_file(struct grant_file *file, struct span keys)
{
    struct grant_link link = link_to("a", 1000);

    *file = (struct grant_file){.addresses = {"host:1", "[::1]:2"}, .address_count = 2};
    buffer_put(&file->chain, buffer_span(&first_chain));
    fuzz_ok(grant_file_extend(file, &link, fuzz_person(HOLDER), keys));
}

/* The input is what a grant's sealed keys open to. */
static void take_grant_keys(struct span input)
{
    AUTO(grant_file_free) struct grant_file file = {0};

    make_grant_file(&file, input);
    use_keys(&file);
}

/* Without a passphrase: stretching one takes 64 MiB and far too long. */
static void take_key_file(struct span input)
{
    AUTO(identity_free) struct identity *identity = NULL;

    fuzz_write("key", input);
    bool locked = identity_is_locked("key");
    fuzz_require(identity_load("key", NULL, &identity) != OK || !locked);
}

static void take_word(struct span input)
{
    AUTO(free_pointer) char *text = text_of(input);
    struct public_key key;
    struct public_key again;
    struct id grant;
    struct id link;

    if (grant_name_parse(text, &grant, &link) == OK)
        fuzz_require(strncmp(text, id_text(&grant).text, 2 * sizeof grant) == 0);
    if (public_key_parse(text, &key) != OK)
        return;
    fuzz_ok(public_key_parse(public_key_word(&key).text, &again));
    fuzz_require(SAME(key, again));
}

static void take_armor(struct span input)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    AUTO(buffer_free) struct buffer text = {0};

    if (base64_decode(&bytes, input) == OK) {
        base64_encode(&text, buffer_span(&bytes));
        fuzz_require(fuzz_same(input, buffer_span(&text)));
    }
    buffer_reset(&bytes);
    fuzz_write("armor", input);
    if (armor_load("armor", GRANT_LABEL, 4 * KIB, &bytes) == OK)
        fuzz_require(bytes.length < input.length && input.length <= 4 * KIB);
}

static void run(struct span input)
{
    static decoder *const decoders[] = {[CHAIN] = take_chain,
                                        [GRANT_FILE] = take_grant_file,
                                        [GRANT_KEYS] = take_grant_keys,
                                        [KEY_FILE] = take_key_file,
                                        [WORD] = take_word,
                                        [ARMOR] = take_armor};
    run_one_of(decoders, COUNT_OF(decoders), input);
}

static void seed_chains(void)
{
    static const char *const paths[] = {"", "a", "a/b c"};
    AUTO(buffer_free) struct buffer chain = {0};
    AUTO(buffer_free) struct buffer seed = {0};

    buffer_put(&chain, buffer_span(&first_chain));
    for (size_t i = 0, from = 0; i < COUNT_OF(paths); i++, from = chain.length) {
        struct grant_link link = link_to(paths[i], 1000);
        fuzz_ok(grant_extend(&chain, &link, fuzz_person(HOLDER)));
        size_t length = chain.length - from - sizeof(struct signature);
        buffer_put_u16(&seed, (uint16_t)length);
        buffer_put(&seed, (struct span){chain.data + from, length});
        seed_for(CHAIN, buffer_span(&seed));
    }
}

static void prepare(void)
{
    AUTO(grant_file_free) struct grant_file file = {0};
    AUTO(buffer_free) struct buffer keys = {0};
    AUTO(buffer_free) struct buffer bytes = {0};
    AUTO(free_pointer) struct grant *grant = calloc(1, sizeof *grant);

    fuzz_require(grant);
    *grant = (struct grant){
        .tenant = "lab", .set_name = "scans", .issuer = "user:a", .signer = key_of(HOLDER)->sign};
    grant_begin(&first_chain, grant);
    seed_chains();

    grant_keys_add(&keys, "a/b/c", &(struct object_key){{{1}}});
    grant_keys_add(&keys, "a/d", &(struct object_key){{{2}}});
    seed_for(GRANT_KEYS, buffer_span(&keys));
    make_grant_file(&file, buffer_span(&keys));
    fuzz_ok(grant_file_save(&file, "grant"));
    seed_from_file(ARMOR, "grant");
    fuzz_ok(armor_load("grant", GRANT_LABEL, MIB, &bytes));
    seed_for(GRANT_FILE, buffer_span(&bytes));

    fuzz_ok(identity_save(fuzz_person(HOLDER), "key", NULL));
    seed_from_file(KEY_FILE, "key");
    seed_for(KEY_FILE, span_of_text("sheaf-locked-key-1 AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA\n"));
    seed_for(WORD, span_of_text(public_key_word(key_of(HOLDER)).text));
    seed_for(WORD, span_of_text(grant_name(file.grant, 0).text));
    fuzz_mutations = 1200;
}

FUZZ_TARGET(credentials, prepare, run)
