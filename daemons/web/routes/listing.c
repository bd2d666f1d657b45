/* Directories and the results of a search, a batch at a time. */
#include "common/format/tag.h"
#include "daemons/web/routes/describe.h"
#include "daemons/web/routes/routes.h"

#include <sys/queue.h>

enum {
    BATCH_ENTRIES = 120,
    BATCH_BYTES = 256 << 10, /* of names and tags */
    BATCH_IS_FULL = -1       /* ends a walk, and is no status */
};

struct batch {
    struct exchange *exchange;
    const char *text, *tags[TAGS_MAX + 1]; /* to find */
    uint64_t skip;                         /* entries that the page has already */
    json_t *entries;
    size_t bytes;
};

typedef status walker(struct batch *batch, const char *name);

static int add_entry(void *context, const struct sheaf_info *info)
{
    struct batch *batch = context;

    if (batch->skip > 0)
        return --batch->skip % BATCH_ENTRIES == 0 ? exchange_linger(batch->exchange, 0) : OK;
    if (json_array_size(batch->entries) == BATCH_ENTRIES || batch->bytes > BATCH_BYTES)
        return BATCH_IS_FULL;
    batch->bytes += strlen(info->name);
    for (const char *const *tag = info->tags; tag && *tag; tag++)
        batch->bytes += strlen(*tag);
    return describe_entry(message_append(batch->entries), info);
}

static status answer_batch(struct batch *batch, walker *walk)
{
    struct exchange *exchange = batch->exchange;
    json_auto_t *reply = json_object();

    TRY(exchange_number(exchange, "skip", INT64_MAX, &batch->skip));
    TRY(describe_word(reply, exchange->name));
    batch->entries = message_array(reply, "entries");
    status result = batch->entries ? walk(batch, exchange->name) : fail_memory();
    if (result != BATCH_IS_FULL)
        TRY(result);
    TRY(MESSAGE_PUT(reply, {"more", VAL((bool)(result == BATCH_IS_FULL))}));
    return answer_json(exchange, reply);
}

static status list(struct batch *batch, const char *name)
{
    return sheaf_list(batch->exchange->session, name, 0, add_entry, batch);
}

status serve_list(struct exchange *exchange)
{
    return answer_batch(&(struct batch){exchange}, list);
}

static walker find;

static int find_in_child(void *context, const struct sheaf_info *child)
{
    struct batch *batch = context;

    TRY(exchange_linger(batch->exchange, 0));
    status result = find(batch, child->name);
    return result == DENIED || result == NOT_FOUND ? OK : result;
}

/* Each data set has an index of its own, so a search above them asks one after the other. */
static status find(struct batch *batch, const char *name)
{
    struct sheaf *session = batch->exchange->session;

    return strchr(name, '/') ? sheaf_find(session, name, batch->text, batch->tags, add_entry, batch)
                             : sheaf_list(session, name, 0, find_in_child, batch);
}

status serve_find(struct exchange *exchange)
{
    struct batch batch = {exchange, exchange_text(exchange, "text")};
    const struct evkeyval *parameter;
    size_t count = 0;

    TAILQ_FOREACH (parameter, &exchange->query, next) {
        if (strcmp(parameter->key, "tag") != 0)
            continue;
        if (count == TAGS_MAX)
            return fail(INVALID, "an object has at most %d tags", TAGS_MAX);
        batch.tags[count++] = parameter->value;
    }
    return answer_batch(&batch, find);
}
