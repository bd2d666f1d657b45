/* Cutting objects' bytes into parcels: large files where they lie, all else through a spool. */
#include "common/base/text.h"
#include "common/system/file.h"
#include "libclient/write/chunker.h"
#include "libclient/write/upload.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

enum { PIECES_MAX = PAGE_ENTRIES_MAX, PIPE_WAIT = 50 };

static void note_type(struct sheaf_upload *upload, struct span head)
{
    const char *type = upload->typed || *upload->card.type ? NULL : type_of(head);

    upload->typed = true;
    if (type && upload->current->entry.type == ENTRY_FILE)
        TEXT_COPY(upload->card.type, type);
}

void upload_look_at(struct sheaf_upload *upload, int fd, off_t offset)
{
    uint8_t head[TYPE_HEAD_SIZE];
    size_t length;

    if (file_read_at(fd, head, sizeof head, offset, &length) ==
        OK) /* else storing it will fail too */
        note_type(upload, (struct span){head, length});
}

static status parcel_new(struct sheaf_upload *upload, struct parcel **parcel)
{
    *parcel = calloc(1, sizeof **parcel);
    if (!*parcel)
        return fail_memory();
    (*parcel)->fd = -1;
    (*parcel)->number = ++upload->parcel_count;
    return OK;
}

/* The next `length` bytes of the parcel's source are the next of the current object. */
static status claim(struct sheaf_upload *upload, struct parcel *parcel, uint32_t length)
{
    struct pending *object = upload->current;

    if (!parcel->pieces || object->last_parcel != parcel->number || upload->cut) {
        TRY(ARRAY_GROW(parcel->pieces, parcel->piece_count));
        parcel->pieces[parcel->piece_count++] =
            (struct piece){object->entry.object, upload->key, object->entry.size,
                           .run = {.write = upload->lease->id, .block_size = upload->block_size},
                           .lane = upload->lane};
        upload->cut = false;
        object->last_parcel = parcel->number;
    }
    parcel->pieces[parcel->piece_count - 1].run.length += length;
    parcel->bytes += length;
    object->entry.size += length;
    return OK;
}

status upload_flush(struct sheaf_upload *upload)
{
    if (upload->filling && upload->filling->bytes > 0)
        return parcel_send(upload, TAKE(upload->filling));
    parcel_free(&upload->filling);
    return OK;
}

/* Sees to it that the spool has room, and gives its free part. */
static status spool_room(struct sheaf_upload *upload, uint8_t **room, size_t *length)
{
    struct parcel *parcel = upload->filling;

    if (parcel && (parcel->bytes == SPOOL_SIZE ||
                   (parcel->piece_count == PIECES_MAX &&
                    (upload->cut || upload->current->last_parcel != parcel->number))))
        TRY(upload_flush(upload));
    if (!upload->filling) {
        TRY(parcel_new(upload, &upload->filling));
        upload->filling->spool = upload->spare_count > 0
                                     ? upload->spare_spools[--upload->spare_count]
                                     : malloc(SPOOL_SIZE);
    }
    if (!upload->filling->spool)
        return fail_memory();
    *room = upload->filling->spool + upload->filling->bytes;
    *length = SPOOL_SIZE - upload->filling->bytes;
    return OK;
}

static status find_room(struct sheaf_upload *upload, uint8_t **room, size_t *length)
{
    return upload->chunker ? chunker_room(upload, room, length) : spool_room(upload, room, length);
}

static status take_in(struct sheaf_upload *upload, struct span filled)
{
    note_type(upload, filled);
    if (!upload->chunker)
        return claim(upload, upload->filling, (uint32_t)filled.length);
    chunker_fill(upload, filled.length);
    return OK;
}

status upload_append(struct sheaf_upload *upload, struct span bytes)
{
    while (bytes.length > 0) {
        uint8_t *room;
        size_t length;
        TRY(find_room(upload, &room, &length));
        length = MIN(length, bytes.length);
        memcpy(room, bytes.data, length);
        TRY(take_in(upload, (struct span){room, length}));
        bytes = (struct span){bytes.data + length, bytes.length - length};
    }
    return OK;
}

status upload_append_at(struct sheaf_upload *upload, uint64_t offset, struct span bytes)
{
    upload->cut |= upload->current->entry.size != offset;
    upload->current->entry.size = offset;
    return upload_append(upload, bytes);
}

void upload_append_hole(struct sheaf_upload *upload, uint64_t length)
{
    upload->cut = upload->current->sparse = true;
    upload->current->entry.size += length;
}

static status begin_run(struct sheaf_upload *upload, size_t length, uint8_t lane)
{
    const struct parcel *parcel = upload->filling;

    if (parcel && (parcel->piece_count == PIECES_MAX || length > SPOOL_SIZE - parcel->bytes))
        TRY(upload_flush(upload));
    upload->cut = true;
    upload->lane = lane;
    return OK;
}

status upload_append_block(struct sheaf_upload *upload, struct span bytes, uint8_t lane)
{
    TRY(upload->chunker ? chunker_cut(upload, lane) : begin_run(upload, bytes.length, lane));
    return upload_append(upload, bytes);
}

status upload_append_chunk(struct sheaf_upload *upload, struct span bytes, uint8_t lane,
                           const struct digest *leaf)
{
    uint8_t *room;
    size_t length;

    TRY(begin_run(upload, bytes.length, lane));
    TRY(spool_room(upload, &room, &length));
    memcpy(room, bytes.data, bytes.length);
    TRY(claim(upload, upload->filling, (uint32_t)bytes.length));

    struct piece *piece = &upload->filling->pieces[upload->filling->piece_count - 1];
    struct id key_id = chunk_key_id(&piece->object, piece->start);
    object_key_derive(&piece->key, &upload->secret, &key_id);
    piece->leaf = *leaf;
    return OK;
}

uint64_t upload_position(const struct sheaf_upload *upload)
{
    return upload->current->entry.size + (upload->chunker ? chunker_held(upload->chunker) : 0);
}

static status spool_to_end(struct sheaf_upload *upload, int fd, bool may_block)
{
    for (;;) {
        uint8_t *room;
        size_t length;
        TRY(find_room(upload, &room, &length));
        if (may_block) {
            TRY(upload_tend(upload, 0));
            if (poll(&(struct pollfd){fd, POLLIN, 0}, 1, PIPE_WAIT) <= 0)
                continue;
        }
        ssize_t n = read(fd, room, length);
        if (n == 0)
            return OK;
        if (n > 0)
            TRY(take_in(upload, (struct span){room, (size_t)n}));
        else if (errno != EINTR && !(errno == EAGAIN && may_block))
            return fail(FAILED, "cannot read the source of %s: %m", upload->current->path);
    }
}

static bool same_time(struct timespec a, struct timespec b)
{
    return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

status source_check_unchanged(int fd, const struct stat *as_found, const char *path)
{
    struct stat now;

    if (fstat(fd, &now) != 0)
        return fail(FAILED, "cannot read the source of %s: %m", path);
    /* The change time catches a writer that puts the other back, but linking moves it too. */
    if (now.st_size != as_found->st_size || !same_time(now.st_mtim, as_found->st_mtim) ||
        (now.st_nlink == as_found->st_nlink && !same_time(now.st_ctim, as_found->st_ctim)))
        return fail(FAILED, "the source of %s changed while it was read", path);
    return OK;
}

static status send_part(struct sheaf_upload *upload, int fd, const struct stat *info,
                        uint64_t offset, uint32_t length)
{
    AUTO(parcel_free) struct parcel *parcel = NULL;

    TRY(parcel_new(upload, &parcel));
    parcel->offset = offset;
    parcel->as_found = *info;
    parcel->path = strdup(upload->current->path);
    parcel->fd = fcntl(fd, F_DUPFD_CLOEXEC, 0);
    if (!parcel->path || parcel->fd < 0)
        return fail(FAILED, "cannot keep the source open: %m");
    TRY(claim(upload, parcel, length));
    return parcel_send(upload, TAKE(parcel));
}

/* In equal parts: two rounds for every worker, so that half way there is something to resume. */
status upload_append_range(struct sheaf_upload *upload, int fd, const struct stat *info,
                           uint64_t offset, uint64_t left)
{
    if (left == 0)
        return OK;
    uint64_t most_blocks = SEGMENT_BYTES_MAX / upload->block_size;
    uint64_t blocks = divide_up(left, upload->block_size);
    uint64_t parts = MAX(divide_up(blocks, most_blocks),
                         MIN(left / SPOOL_SIZE, 2 * MAX(upload->session->engine.worker_count, 2U)));
    uint64_t part = divide_up(blocks, parts) * upload->block_size;

    TRY(upload_flush(upload));
    for (; left > 0; offset += part, left -= MIN(left, part))
        TRY(send_part(upload, fd, info, offset, (uint32_t)MIN(left, part)));
    return lseek(fd, 0, SEEK_END) >= 0 ? OK : fail(FAILED, "cannot seek in the source: %m");
}

status upload_append_fd(struct sheaf_upload *upload, int fd)
{
    struct stat info;

    if (fstat(fd, &info) != 0)
        return fail(FAILED, "cannot read the source of %s: %m", upload->current->path);
    if (!S_ISREG(info.st_mode))
        return spool_to_end(upload, fd, true);

    off_t offset = info.st_size >= SPOOL_SIZE && !upload->chunker ? lseek(fd, 0, SEEK_CUR) : -1;
    if (offset >= 0 && info.st_size - offset >= SPOOL_SIZE) {
        upload_look_at(upload, fd, offset);
        return upload_append_range(upload, fd, &info, (uint64_t)offset,
                                   (uint64_t)(info.st_size - offset));
    }
    TRY(spool_to_end(upload, fd, false));
    return source_check_unchanged(fd, &info, upload->current->path);
}
