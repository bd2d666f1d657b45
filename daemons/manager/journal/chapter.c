/* Sealing and verifying chapters. */
#include "daemons/manager/journal/chapter.h"

#include "security/statement/checkpoint.h"

#define LABEL "sheaf journal"

enum { CHAPTER_VERSION = 1 };

/* No audit log has this id, so a checkpoint of one cannot pass for a chapter's. */
static const struct id journal_log = {LABEL};

status chapter_seal(struct buffer *out, struct chapter *chapter, struct span records,
                    const struct keyring *keyring)
{
    AUTO(buffer_free) struct buffer body = {0};
    AUTO(buffer_free) struct buffer checkpoint = {0};
    const struct signer *signer = &keyring->signer;

    buffer_put(&body, SPAN_OF(chapter->previous));
    buffer_put_u64(&body, chapter->base);
    buffer_put_u32(&body, chapter->version);
    buffer_put_u64(&body, (uint64_t)chapter->time);
    buffer_put_u8(&body, chapter->whole);
    TRY(box_seal(&body, &keyring->root.box, LABEL, SPAN_OF(chapter->previous), records));
    TRY(buffer_status(&body));
    chapter->digest = digest_of(LABEL, buffer_span(&body));
    chapter->key_number = signer->certified.number;
    TRY(checkpoint_sign(&checkpoint,
                        &(struct chain_end){journal_log, chapter->number, chapter->digest},
                        &signer->certified, signer->token));

    buffer_put_u8(out, CHAPTER_VERSION);
    buffer_put_sized(out, buffer_span(&checkpoint));
    buffer_put(out, buffer_span(&body));
    return buffer_status(out);
}

static status take_head(struct reader *in, const struct sign_public *root, struct chapter *chapter)
{
    struct chain_end end;

    if (reader_u8(in) != CHAPTER_VERSION)
        return fail(DAMAGED, "a chapter of the journal is damaged, or from a newer version");
    struct span checkpoint = reader_sized(in);
    if (checkpoint_verify(checkpoint, root, &end) != OK || !SAME(end.log, journal_log))
        return fail(DAMAGED, "a chapter of the journal is damaged, or another cluster's");
    *chapter = (struct chapter){
        .number = end.count, .digest = end.digest, .key_number = checkpoint_key_number(checkpoint)};
    return OK;
}

status chapter_verify_head(struct span head, const struct sign_public *root,
                           struct chapter *chapter)
{
    return take_head(&(struct reader){head}, root, chapter);
}

status chapter_verify(struct span bytes, const struct sign_public *root, struct chapter *chapter)
{
    struct reader in = {bytes};

    TRY(take_head(&in, root, chapter));
    struct digest found = digest_of(LABEL, in.rest);
    reader_copy(&in, &chapter->previous, sizeof chapter->previous);
    chapter->base = reader_u64(&in);
    chapter->version = reader_u32(&in);
    chapter->time = (int64_t)reader_u64(&in);
    chapter->whole = reader_flag(&in);
    chapter->sealed = in.rest;
    if (in.failed || !SAME(found, chapter->digest))
        return fail(DAMAGED, "chapter %ju of the journal is damaged", (uintmax_t)chapter->number);
    return OK;
}

status chapter_open(const struct chapter *chapter, const struct identity *root,
                    struct buffer *records)
{
    return box_open(records, root, LABEL, SPAN_OF(chapter->previous), chapter->sealed);
}
