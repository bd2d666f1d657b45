/* Describing a crate's runs: their keys' origins, and the objects that they belong to. */
#include "daemons/manager/archive/manifest.h"

enum { CRATE_VERSION = 1, USES_MAX = 16 };

void crate_header_encode(struct buffer *out, const struct sign_public *manager,
                         const struct id *crate, uint64_t manifest_at)
{
    buffer_put(out, span_of_text("SHEAFCRT"));
    buffer_put_u32(out, CRATE_VERSION);
    buffer_put(out, SPAN_OF(*manager));
    buffer_put(out, SPAN_OF(*crate));
    buffer_put_u64(out, manifest_at);
}

void manifest_free(struct manifest *manifest)
{
    json_decref(TAKE(manifest->runs));
}

static status put_uses(const struct manifest *manifest, uint64_t number, json_t *message)
{
    AUTO(rows_close)
    struct rows rows = db_rows(manifest->call->db,
                               SQL("SELECT path, size, start, length, origin FROM extent CROSS "
                                   "JOIN entry INDEXED BY entry_by_version"
                                   " ON dataset = ?2 AND entry.version = extent.version WHERE run "
                                   "= ?1 AND died = 0 LIMIT ?3",
                                   VAL(number), VAL_RAW(manifest->set->id), VAL((int)USES_MAX)));
    json_t *uses = message_array(message, "uses");
    char path[PATH_SIZE];
    uint64_t size;
    uint64_t start;
    uint64_t length;
    uint64_t origin;

    while (ROWS_NEXT(&rows, INTO_PATH(path), INTO(size), INTO(start), INTO(length), INTO(origin)))
        TRY(MESSAGE_APPEND(uses, {"path", VAL_PATH(path)}, {"size", VAL(size)},
                           {"start", VAL(start)}, {"length", VAL(length)},
                           {"origin", VAL(origin)}));
    return rows.result;
}

status manifest_add(struct manifest *manifest, uint64_t number, const struct run *run, uint32_t at)
{
    AUTO(buffer_free) struct buffer secret = {0};
    struct id object;
    uint64_t start;
    uint32_t epoch;

    if (!manifest->runs)
        manifest->runs = json_array();
    json_t *message = message_append(manifest->runs);
    TRY(DB_ROW(
        manifest->call->db,
        SQL("SELECT object, start, epoch, sealed FROM run JOIN secret USING (write) WHERE id = ?1",
            VAL(number)),
        INTO_RAW(object), INTO(start), INTO(epoch), INTO(secret)));
    TRY(MESSAGE_PUT(message, {"at", VAL(at)}, {"first", VAL(run->first)},
                    {"length", VAL(run->length)}, {"block_size", VAL(run->block_size)},
                    {"object", VAL_RAW(object)}, {"written_at", VAL(start)}));
    if (!SAME(manifest->write, run->write))
        TRY(MESSAGE_PUT(message, {"write", VAL_RAW(run->write)}, {"epoch", VAL(epoch)},
                        {"secret", VAL(buffer_span(&secret))}));
    manifest->write = run->write;
    return put_uses(manifest, number, message);
}

status manifest_seal(const struct manifest *manifest, const struct id *crate, struct buffer *out)
{
    const struct dataset *set = manifest->set;
    json_auto_t *all = json_object();

    TRY(MESSAGE_PUT(all, {"tenant", VAL(set->tenant)}, {"set", VAL(set->name)},
                    {"id", VAL_RAW(set->id)}, {"fixed", VAL(set->fixed)}));
    if (manifest->runs)
        TRY(MESSAGE_PUT(all, {"runs", VAL(manifest->runs)}));
    AUTO(free_pointer) char *text = json_dumps(all, JSON_COMPACT);
    if (!text)
        return fail_memory();
    return box_seal(out, &manifest->call->manager->keyring->root.box, "sheaf crate",
                    SPAN_OF(*crate), span_of_text(text));
}
