/* Reading, writing and narrowing grant files, and the object keys that they carry. */
#include "libclient/session/grant_file.h"

#include "common/format/armor.h"

#define FILE_LABEL "sheaf-grant-1"
#define KEYS_LABEL "sheaf grant keys"

enum { GRANT_FILE_MAX = 64 << 20, SEALED_KEYS_MAX = 16 << 20 };

void grant_file_free(struct grant_file *file)
{
    buffer_free(&file->chain);
    buffer_free(&file->sealed_keys);
    free(TAKE(file->grant));
}

status grant_file_load(const char *path, struct grant_file *file)
{
    AUTO(buffer_free) struct buffer bytes = {0};

    TRY(security_start());
    TRY(armor_load(path, FILE_LABEL, GRANT_FILE_MAX, &bytes));
    struct reader in = {buffer_span(&bytes)};
    buffer_put(&file->chain, reader_sized(&in));
    file->address_count = reader_u8(&in);
    reader_require(&in, file->address_count > 0 && file->address_count <= GRANT_ADDRESSES_MAX);
    for (size_t i = 0; !in.failed && i < file->address_count; i++)
        reader_text(&in, file->addresses[i], ADDRESS_SIZE);
    buffer_put(&file->sealed_keys, reader_sized(&in));
    TRY(buffer_status(&file->chain));
    TRY(buffer_status(&file->sealed_keys));
    if (reader_finish(&in, "grant") != OK)
        return fail(INVALID, "%s is damaged or cut short", path);

    status decoded = grant_decode(buffer_span(&file->chain), &file->grant);
    return decoded == OK ? OK : fail(decoded, "%s: %s", path, error_text());
}

status grant_file_save(const struct grant_file *file, const char *path)
{
    AUTO(buffer_free) struct buffer bytes = {0};

    buffer_put_sized(&bytes, buffer_span(&file->chain));
    buffer_put_u8(&bytes, file->address_count);
    for (size_t i = 0; i < file->address_count; i++)
        buffer_put_sized(&bytes, span_of_text(file->addresses[i]));
    buffer_put_sized(&bytes, buffer_span(&file->sealed_keys));
    TRY(buffer_status(&bytes));
    return armor_save(path, FILE_LABEL, buffer_span(&bytes), FILE_REPLACE);
}

status grant_file_extend(struct grant_file *file, const struct grant_link *link,
                         const struct identity *signer, struct span keys)
{
    if (keys.length > SEALED_KEYS_MAX)
        return fail(OVER_LIMIT,
                    "a grant carries at most %d bytes of names and keys: grant a smaller folder",
                    SEALED_KEYS_MAX);
    TRY(grant_extend(&file->chain, link, signer));
    free(TAKE(file->grant));
    TRY(grant_decode(buffer_span(&file->chain), &file->grant));
    buffer_reset(&file->sealed_keys);
    if (keys.length == 0)
        return OK;
    return box_seal(&file->sealed_keys, &link->holder.box, KEYS_LABEL,
                    SPAN_OF(grant_last(file->grant)->id), keys);
}

void grant_keys_add(struct buffer *keys, const char *path, const struct object_key *key)
{
    buffer_put_sized(keys, span_of_text(path));
    buffer_put(keys, SPAN_OF(*key));
}

static status open_keys(const struct grant_file *file, const struct identity *holder,
                        struct buffer *keys)
{
    const struct grant_link *last = grant_last(file->grant);

    if (!SAME(last->holder, *identity_public(holder)))
        return fail(DENIED, "the grant is for another key than this identity's");
    if (file->sealed_keys.length == 0)
        return OK;
    return box_open(keys, holder, KEYS_LABEL, SPAN_OF(last->id), buffer_span(&file->sealed_keys));
}

/* Borrowed from the reader. NULL at its end. */
static const struct object_key *next_key(struct reader *in, char path[PATH_SIZE])
{
    if (in->rest.length == 0)
        return NULL;
    reader_text(in, path, PATH_SIZE);
    struct span key = reader_take(in, sizeof(struct object_key));
    return in->failed ? NULL : (const struct object_key *)key.data;
}

status grant_file_narrow(struct grant_file *file, const struct grant_link *link,
                         const struct identity *holder)
{
    AUTO(buffer_free) struct buffer all = {0};
    AUTO(buffer_free) struct buffer passed_on = {0};
    char path[PATH_SIZE];

    TRY(open_keys(file, holder, &all));
    struct reader in = {buffer_span(&all)};
    for (const struct object_key *key; (key = next_key(&in, path));) {
        if ((link->rights & GRANT_READ) && path_covers(link->path, path))
            grant_keys_add(&passed_on, path, key);
    }
    TRY(reader_finish(&in, "list of keys"));
    TRY(buffer_status(&passed_on));
    return grant_file_extend(file, link, holder, buffer_span(&passed_on));
}

static int by_commitment(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct digest));
}

status key_table_open(struct key_table *table, const struct grant_file *file,
                      const struct identity *holder)
{
    AUTO(buffer_free) struct buffer keys = {0};
    char path[PATH_SIZE];

    TRY(open_keys(file, holder, &keys));
    table->rows = calloc(keys.length / sizeof(struct object_key) + 1, sizeof *table->rows);
    if (!table->rows)
        return fail_memory();
    struct reader in = {buffer_span(&keys)};
    for (const struct object_key *key; (key = next_key(&in, path));)
        table->rows[table->count++] = (struct key_row){object_key_commitment(key), *key};
    qsort(table->rows, table->count, sizeof *table->rows, by_commitment);
    return reader_finish(&in, "list of keys");
}

const struct object_key *key_table_find(const struct key_table *table,
                                        const struct digest *commitment)
{
    const struct key_row *row =
        bsearch(commitment, table->rows, table->count, sizeof *row, by_commitment);
    return row ? &row->key : NULL;
}

void key_table_free(struct key_table *table)
{
    if (table->rows)
        secret_wipe(table->rows, table->count * sizeof *table->rows);
    free(TAKE(table->rows));
    table->count = 0;
}
