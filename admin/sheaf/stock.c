/* One listing, kept as a sorted array of digests. */
#include "admin/sheaf/stock.h"

#include "security/keys/secret.h"

static struct id digest_object(const char *path, uint64_t size,
                               const struct sheaf_attributes *attributes)
{
    const int64_t facts[] = {attributes->type, (int64_t)size, attributes->modified_seconds,
                             attributes->modified_nanoseconds};
    const struct id parts[] = {digest_id("path", span_of_text(path)),
                               digest_id("facts", SPAN_OF(facts))};
    return digest_id("stock", SPAN_OF(parts));
}

static int compare(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct id));
}

static int note(void *context, const struct sheaf_info *info)
{
    struct stock *stock = context;

    if (info->attributes.type == SHEAF_DIRECTORY || strlen(info->name) <= stock->prefix)
        return OK;
    struct id digest = digest_object(info->name + stock->prefix + 1, info->size, &info->attributes);
    buffer_put(&stock->digests, SPAN_OF(digest));
    return buffer_status(&stock->digests);
}

status stock_take(struct stock *stock, struct sheaf *session, const char *name)
{
    stock->prefix = strlen(name);
    status listed = sheaf_list(session, name, SHEAF_RECURSIVE, note, stock);
    if (stock->digests.length > 0)
        qsort(stock->digests.data, stock->digests.length / sizeof(struct id), sizeof(struct id),
              compare);
    return listed == NOT_FOUND ? OK : listed;
}

bool stock_has(const struct stock *stock, const char *path, uint64_t size,
               const struct sheaf_attributes *attributes)
{
    if (stock->digests.length == 0)
        return false;
    struct id digest = digest_object(path, size, attributes);
    return bsearch(&digest, stock->digests.data, stock->digests.length / sizeof digest,
                   sizeof digest, compare) != NULL;
}

void stock_free(struct stock *stock)
{
    buffer_free(&stock->digests);
}
