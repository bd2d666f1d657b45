/* Derived keys, sealed blocks, boxes and addresses. The first ones are those of docs/formats.md. */
#include "common/format/layout.h"
#include "security/cipher/seal.h"
#include "security/statement/login.h"
#include "tests/compat/sample.h"

enum { PLAIN = 5 };

static status block(void)
{
    uint8_t bytes[PLAIN + BLOCK_OVERHEAD] = "Sheaf";
    struct write_secret secret;
    struct object_key key;
    struct id object, write;

    FILL(secret, 1);
    FILL(object, 2);
    FILL(write, 3);
    object_key_derive(&key, &secret, &object);
    struct digest commitment = object_key_commitment(&key);
    struct id chunk = chunk_key_id(&object, 8192);
    TRY(sample_same("key.object", SPAN_OF(key)));
    TRY(sample_same("key.commitment", SPAN_OF(commitment)));
    TRY(sample_same("key.chunk-id", SPAN_OF(chunk)));

    struct block_name name = {&key, &write, 7, 8192};
    TRY(block_seal(name, bytes, PLAIN));
    TRY(sample_same("block.sealed", SPAN_OF(bytes)));
    TRY(block_open(name, bytes, sizeof bytes));
    EXPECT(memcmp(bytes, "Sheaf", PLAIN) == 0);
    return OK;
}

static status check_tag(void)
{
    struct check_key key;
    struct check_tag tag;

    FILL(key, 4);
    TRY(cell_tag(&key, 5, 6, span_of_text("Sheaf"), &tag));
    return sample_same("block.check-tag", SPAN_OF(tag));
}

static status write_secret(void)
{
    AUTO(buffer_free) struct buffer sealed = {0};
    const struct write_origin origin = {{{1}}, {{2}}, 3};
    struct write_secret secret, opened;

    FILL(secret, 7);
    TRY(write_secret_seal(&sealed, &secret, &origin, &PUBLIC(OWNER).box));
    TRY(sample_swap("box.write-secret", &sealed));
    TRY(write_secret_open(&opened, buffer_span(&sealed), &origin, person(OWNER)));
    EXPECT(SAME(opened, secret));
    return OK;
}

static status box(const char *name, const char *label)
{
    AUTO(buffer_free) struct buffer sealed = {0};
    AUTO(buffer_free) struct buffer plain = {0};

    TRY(box_seal(&sealed, &PUBLIC(HOLDER).box, label, span_of_text("id"), span_of_text("key")));
    TRY(sample_swap(name, &sealed));
    TRY(box_open(&plain, person(HOLDER), label, span_of_text("id"), buffer_span(&sealed)));
    EXPECT(same_bytes(buffer_span(&plain), span_of_text("key")));
    return OK;
}

/* Of more chunks than one branch has. */
static status address(void)
{
    AUTO(outline_free) struct outline outline = {0};
    struct content_key key;
    struct digest leaf, whole;

    FILL(key, 8);
    TRY(leaf_of(&key, span_of_text("Sheaf"), &leaf));
    TRY(sample_same("content.leaf", SPAN_OF(leaf)));
    for (unsigned i = 0; i < 1025; i++)
        TRY(outline_add(&outline, PLAIN, &leaf));
    TRY(outline_finish(&outline, &(struct id){{9}}, &whole));
    return sample_same("content.address", SPAN_OF(whole));
}

status sample_keys(void)
{
    struct id set = set_id_of(&(struct id){{1}}, &PUBLIC(HOLDER).sign);

    TRY(block());
    TRY(check_tag());
    TRY(sample_same("key.public", SPAN_OF(PUBLIC(ROOT))));
    TRY(sample_same("id.set", SPAN_OF(set)));
    TRY(write_secret());
    TRY(box("box.plan-keys", PLAN_KEYS_LABEL));
    TRY(box("box.check-key", CHECK_KEY_LABEL));
    TRY(box("box.content-key", CONTENT_KEY_LABEL));
    return address();
}
