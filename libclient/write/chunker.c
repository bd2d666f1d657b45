/* A gear hash for the cuts, and asking the manager where a chunk is stored already. */
#include "libclient/write/chunker.h"

#include "libclient/read/stream.h"

#include <endian.h>

enum {
    CHUNK_SIZE_MIN = 128 << 10,
    CUT_BITS = 18,    /* a cut comes 256 KiB after the least size, on average */
    GEAR_WINDOW = 64, /* the bytes that a value of the hash depends on */
    BUFFER_SIZE = 4 << 20,
    BATCH_MAX = 256,
    LETDOWNS_MAX = 8, /* each may have cost a wait for the archive */
};

struct cut_chunk {
    uint32_t at, length; /* in the buffer */
    uint8_t lane;
    struct digest leaf;
};

struct chunker {
    struct content_key key;
    uint64_t gears[256]; /* keyed, so that sizes do not give away known content */
    struct outline outline;
    bool blind;        /* the caller may read nothing, so it need not ask */
    unsigned letdowns; /* chunks of this object that were offered, and could not be borrowed */

    uint8_t *buffer;
    size_t filled, cut; /* the chunks end there */
    uint8_t lane;
    struct cut_chunk chunks[BATCH_MAX];
    size_t count;
};

status chunker_new(const struct content_key *key, struct chunker **chunker)
{
    struct chunker *made = *chunker = calloc(1, sizeof *made);
    if (!made || !(made->buffer = malloc(BUFFER_SIZE)))
        return fail_memory();

    made->key = *key;
    for (size_t i = 0; i < COUNT_OF(made->gears); i++) {
        uint8_t byte = (uint8_t)i;
        struct secret drawn;
        secret_derive(&drawn, &key->secret, "sheaf gear", SPAN_OF(byte));
        memcpy(&made->gears[i], &drawn, sizeof *made->gears);
        made->gears[i] = be64toh(made->gears[i]);
    }
    return OK;
}

void chunker_free(struct chunker **chunker)
{
    if (!*chunker)
        return;
    outline_free(&(*chunker)->outline);
    free((*chunker)->buffer);
    WIPE(**chunker);
    free(TAKE(*chunker));
}

static size_t first_cut(const uint64_t *gears, struct span bytes)
{
    size_t end = MIN(bytes.length, (size_t)CHUNK_SIZE_MAX);
    size_t i = CHUNK_SIZE_MIN - GEAR_WINDOW;
    uint64_t hash = 0;

    if (end <= CHUNK_SIZE_MIN)
        return end;
    for (; i < CHUNK_SIZE_MIN; i++)
        hash = 2 * hash + gears[bytes.data[i]];
    for (; i < end && hash >> (64 - CUT_BITS) != 0; i++)
        hash = 2 * hash + gears[bytes.data[i]];
    return i;
}

static status ask_for_places(struct sheaf_upload *upload, json_t **reply)
{
    struct chunker *chunker = upload->chunker;
    json_auto_t *request = json_object();
    json_t *chunks = message_array(request, "chunks");

    /* A copy under a new key must share no chunk with what it replaces. */
    if (chunker->blind || upload->current->conditional || chunker->count == 0)
        return OK;
    TRY(MESSAGE_PUT(request, {"lease", VAL_RAW(upload->lease->id)},
                    {"path", VAL_PATH(upload->current->path)},
                    {"start", VAL(upload->current->entry.size)}));
    for (const struct cut_chunk *chunk = chunker->chunks; chunk < chunker->chunks + chunker->count;
         chunk++)
        TRY(MESSAGE_APPEND(chunks, {"leaf", VAL_RAW(chunk->leaf)}, {"length", VAL(chunk->length)}));
    TRY(session_call(upload->session, "chunk.find", request, reply));
    chunker->blind = !json_object_get(*reply, "places");
    return OK;
}

struct stretch {
    char path[PATH_SIZE];
    uint64_t from, to;
    size_t count;
};

/* The chunks from `first` on that lie one after the other in one object. */
static status find_stretch(const struct chunker *chunker, const json_t *places, size_t first,
                           struct stretch *stretch)
{
    for (stretch->count = 0; first + stretch->count < chunker->count; stretch->count++) {
        const json_t *place = json_array_get(places, first + stretch->count);
        char path[PATH_SIZE];
        uint64_t start;
        if (!json_object_get(place, "path"))
            break;
        TRY(MESSAGE_GET(place, {"path", INTO_PATH(path)}, {"start", INTO(start)}));
        if (stretch->count == 0) {
            memcpy(stretch->path, path, sizeof path);
            stretch->from = start;
        } else if (start != stretch->to || strcmp(path, stretch->path) != 0) {
            break;
        }
        stretch->to = start + chunker->chunks[first + stretch->count].length;
    }
    return OK;
}

/* Any trouble with what is stored only means that this write brings its own bytes. */
static size_t count_sound(struct sheaf_upload *upload, struct stream *stream,
                          const struct cut_chunk *chunks, const struct stretch *stretch)
{
    char name[OBJECT_NAME_SIZE];
    struct slice slice;
    size_t count = 0;

    stream->keeps_to_its_copy = true;
    if (stream_open(stream, upload->session,
                    object_name_format(name, upload->name.tenant, upload->name.set, stretch->path),
                    stretch->from, stretch->to) != OK)
        return 0;
    while (count < stretch->count && stream_next(stream, &slice) == OK && slice.object &&
           slice.bytes.length == chunks[count].length &&
           memcmp(slice.bytes.data, upload->chunker->buffer + chunks[count].at,
                  slice.bytes.length) == 0)
        count++;
    return count;
}

/* It reads what it borrows, so a false claim or a damaged chunk cannot spoil this write. */
static status borrow(struct sheaf_upload *upload, const struct cut_chunk *chunks,
                     const struct stretch *stretch, size_t *count)
{
    AUTO(stream_close) struct stream stream = {0};
    struct entry *entry = &upload->current->entry;

    *count = count_sound(upload, &stream, chunks, stretch);
    if (*count == 0)
        return session_check(upload->session);
    TRY(SESSION_ASK(upload->session, "chunk.borrow", NULL, {"lease", VAL_RAW(upload->lease->id)},
                    {"reader", VAL_RAW(stream.page->lease->id)}, {"object", VAL_RAW(entry->object)},
                    {"start", VAL(entry->size)}, {"from", VAL(stretch->from)},
                    {"count", VAL(*count)}));
    for (size_t i = 0; i < *count; i++) {
        entry->size += chunks[i].length;
        upload->bytes_stored += chunks[i].length;
    }
    return OK;
}

static status send_chunks(struct sheaf_upload *upload)
{
    struct chunker *chunker = upload->chunker;
    json_auto_t *reply = NULL;

    TRY(ask_for_places(upload, &reply));
    for (size_t i = 0, done; i < chunker->count; i += done) {
        const struct cut_chunk *chunk = &chunker->chunks[i];
        struct stretch stretch;
        done = 0;
        TRY(find_stretch(chunker, json_object_get(reply, "places"), i, &stretch));
        if (stretch.count > 0 && chunker->letdowns < LETDOWNS_MAX) {
            TRY(borrow(upload, chunk, &stretch, &done));
            chunker->letdowns += done == 0;
        }
        if (done > 0)
            continue;
        TRY(upload_append_chunk(upload, (struct span){chunker->buffer + chunk->at, chunk->length},
                                chunk->lane, &chunk->leaf));
        done = 1;
    }
    memmove(chunker->buffer, chunker->buffer + chunker->cut, chunker->filled - chunker->cut);
    chunker->filled -= chunker->cut;
    chunker->cut = chunker->count = 0;
    return upload_tend(upload, 0);
}

/* Unless it is to go to the end, it leaves what more bytes could still make longer. */
static status cut_chunks(struct sheaf_upload *upload, bool to_end)
{
    struct chunker *chunker = upload->chunker;

    while (chunker->filled - chunker->cut >= (to_end ? 1 : CHUNK_SIZE_MAX)) {
        if (chunker->count == BATCH_MAX)
            TRY(send_chunks(upload));
        struct span bytes = {chunker->buffer + chunker->cut, chunker->filled - chunker->cut};
        struct cut_chunk *chunk = &chunker->chunks[chunker->count++];
        bytes.length = first_cut(chunker->gears, bytes);
        *chunk = (struct cut_chunk){(uint32_t)chunker->cut, (uint32_t)bytes.length, chunker->lane};
        chunker->cut += bytes.length;
        TRY(leaf_of(&chunker->key, bytes, &chunk->leaf));
        TRY(outline_add(&chunker->outline, chunk->length, &chunk->leaf));
    }
    return OK;
}

status chunker_room(struct sheaf_upload *upload, uint8_t **room, size_t *length)
{
    struct chunker *chunker = upload->chunker;

    TRY(cut_chunks(upload, false));
    if (chunker->filled == BUFFER_SIZE)
        TRY(send_chunks(upload));
    *room = chunker->buffer + chunker->filled;
    *length = MIN(BUFFER_SIZE - chunker->filled,
                  (size_t)CHUNK_SIZE_MAX); /* which is hashed while it is in the cache */
    return OK;
}

void chunker_fill(struct sheaf_upload *upload, size_t length)
{
    upload->chunker->filled += length;
}

size_t chunker_held(const struct chunker *chunker)
{
    return chunker->filled;
}

status chunker_cut(struct sheaf_upload *upload, uint8_t lane)
{
    TRY(cut_chunks(upload, true));
    upload->chunker->lane = lane;
    return OK;
}

status chunker_finish(struct sheaf_upload *upload, struct digest *address)
{
    TRY(chunker_cut(upload, 0));
    TRY(send_chunks(upload));
    TRY(outline_finish(&upload->chunker->outline, &upload->origin.set, address));
    outline_free(&upload->chunker->outline);
    upload->chunker->letdowns = 0;
    return OK;
}
