/*
 * Searching names and tags. A tag is looked up in its index. For a text, each bucket of versions
 * has a signature: a bit for each three letters that occur in it. Only buckets that have all the
 * bits of the text are read. A signature is made when a search first needs it, so storing pays
 * nothing.
 */
#include "common/base/text.h"
#include "daemons/manager/catalog/notes.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/rights/cursor.h"

#include <ctype.h>

enum {
    SIGNATURE_BITS = 16384,
    /* What one request may do, so that others get their turn. */
    STEPS_MAX = 8192,
    REPLY_BYTES_MAX = 1 << 20,
};

struct bits {
    uint8_t bytes[SIGNATURE_BITS / 8];
};

struct search {
    struct call *call;
    struct dataset set;
    struct access access;
    char path[PATH_SIZE], text[PATH_SIZE];
    struct tags wanted;
    struct bits bits; /* of the text */

    json_t *found;
    uint64_t after; /* the latest version that was looked at */
    size_t steps, bytes;
};

static void add_bits(struct bits *bits, const char *text)
{
    uint32_t window = 0;

    for (size_t i = 0; text[i]; i++) {
        window = (window << 8 | (uint32_t)tolower((unsigned char)text[i])) & 0xffffff;
        uint32_t bit = (window * 2654435761U >> 16) % SIGNATURE_BITS;
        if (i >= 2)
            bits->bytes[bit / 8] |= (uint8_t)(1U << bit % 8);
    }
}

static bool matches(const struct search *search, const struct node *node, const struct tags *tags)
{
    bool has_text = strcasestr(node->path, search->text) != NULL;
    size_t has_tags = 0;

    for (const struct tag *tag = tags->items; tag < tags->items + tags->count; tag++) {
        has_text |= strcasestr(tag_text(tag).text, search->text) != NULL;
        for (size_t i = 0; i < search->wanted.count; i++)
            has_tags += strcmp(tag->key, search->wanted.items[i].key) == 0 &&
                        strcmp(tag->value, search->wanted.items[i].value) == 0;
    }
    return has_text && has_tags == search->wanted.count;
}

static status consider(struct search *search, uint64_t version)
{
    struct tree tree = dataset_tree(search->call, &search->set);
    struct node node;
    struct tags tags;

    search->after = version;
    search->steps++;
    status found = tree_find_version(&tree, version, &node);
    if (found != OK || !*node.path || !path_covers(search->path, node.path))
        return if_any(found);
    TRY(tags_load(tree.db, version, &tags));
    if (!matches(search, &node, &tags) || !access_allows(&search->access, RIGHT_LIST, node.path))
        return OK;

    json_t *message = message_append(search->found);
    search->bytes += sizeof node.entry * 4 + strlen(node.path) + tags.count * sizeof *tags.items;
    TRY(entry_put(message, node.path, &node.entry));
    return tags_put(message, &tags);
}

static status make_signature(struct search *search, uint64_t bucket, struct bits *bits)
{
    struct db *db = search->call->db;
    char path[PATH_SIZE];
    struct tag tag;

    *bits = (struct bits){0};
    AUTO(rows_close)
    struct rows rows = db_rows(db, SQL("SELECT path, coalesce(key, x''), coalesce(value, x'') FROM "
                                       "entry INDEXED BY entry_by_version"
                                       " LEFT JOIN tag USING (version) WHERE entry.dataset = ?1 "
                                       "AND version >= ?2 AND version < ?3",
                                       VAL_RAW(search->set.id), VAL(bucket * BUCKET_VERSIONS),
                                       VAL((bucket + 1) * BUCKET_VERSIONS)));
    for (; ROWS_NEXT(&rows, INTO_PATH(path), INTO_PATH(tag.key), INTO_PATH(tag.value));
         search->steps++) {
        add_bits(bits, path);
        add_bits(bits, tag_text(&tag).text);
    }
    TRY(rows.result);
    return db_run(db, SQL("INSERT INTO signature VALUES (?1, ?2, ?3)", VAL(bucket),
                          VAL_RAW(search->set.id), VAL_RAW(*bits)));
}

static status may_have_text(struct search *search, uint64_t bucket, bool *may)
{
    struct bits bits;

    status found = DB_ROW(search->call->db,
                          SQL("SELECT bits FROM signature WHERE bucket = ?1 AND dataset = ?2",
                              VAL(bucket), VAL_RAW(search->set.id)),
                          INTO_RAW(bits));
    TRY(found == NOT_FOUND ? make_signature(search, bucket, &bits) : found);
    *may = true;
    for (size_t i = 0; i < sizeof bits.bytes; i++)
        *may &= (search->bits.bytes[i] & ~bits.bytes[i]) == 0;
    return OK;
}

/* NOT_FOUND past the last. `*bucket` is the latest whose signature has passed. */
static status step(struct search *search, uint64_t *bucket)
{
    const struct tag *tag = search->wanted.items;
    struct value set = VAL_RAW(search->set.id);
    uint64_t version;
    bool may = true;

    TRY(DB_ROW(search->call->db,
               search->wanted.count > 0
                   ? SQL("SELECT version FROM tag INDEXED BY tag_by_value WHERE dataset = ?1 AND "
                         "key = ?3 AND value = ?4"
                         " AND version > ?2 ORDER BY version LIMIT 1",
                         set, VAL(search->after), VAL_PATH(tag->key), VAL_PATH(tag->value))
                   : SQL("SELECT version FROM entry INDEXED BY entry_by_version WHERE dataset = ?1"
                         " AND version > ?2 ORDER BY version LIMIT 1",
                         set, VAL(search->after)),
               INTO(version)));
    if (search->wanted.count == 0 && strlen(search->text) >= 3 &&
        version / BUCKET_VERSIONS != *bucket)
        TRY(may_have_text(search, *bucket = version / BUCKET_VERSIONS, &may));
    if (may)
        return consider(search, version);
    search->after = (*bucket + 1) * BUCKET_VERSIONS - 1;
    search->steps++;
    return OK;
}

status op_name_find(struct call *call)
{
    struct search search = {call, .found = message_array(call->reply, "entries")};
    uint64_t bucket = UINT64_MAX;
    char cursor[PATH_SIZE];
    struct node top;
    bool first;

    TRY(dataset_requested_path(call, &search.set, search.path));
    TRY(MESSAGE_GET(call->request, {"text", INTO_PATH(search.text)}));
    TRY(tags_get(call->request, &search.wanted));
    TRY(cursor_get(call, &search.set, cursor, &first));
    TRY(access_open(&search.access, call, &search.set));
    TRY(access_find_listed(&search.access, search.path, &top));
    search.after = strtoull(cursor, NULL, 10);
    add_bits(&search.bits, search.text);

    while (search.steps < STEPS_MAX && search.bytes < REPLY_BYTES_MAX &&
           json_array_size(search.found) < PAGE_ENTRIES_MAX) {
        status result = step(&search, &bucket);
        if (result != OK)
            return if_any(result);
    }
    TRY(text_format(cursor, sizeof cursor, "%ju", (uintmax_t)search.after));
    return cursor_put(call, &search.set, cursor);
}
