/* Files: a stream or an upload behind read, write and seek. */
#include "common/system/clock.h"
#include "libclient/read/stream.h"
#include "libclient/write/upload.h"

#include <stdio.h>

struct sheaf_file {
    uint64_t position, size;
    struct sheaf_upload *upload; /* or else: */
    struct stream stream;
    bool in_step;     /* the stream goes on at `position`, */
    struct span left; /* after these bytes */
};

static status open_for_reading(struct sheaf_file *file, struct sheaf *session, const char *name)
{
    TRY(stream_open(&file->stream, session, name, 0, UINT64_MAX));
    file->size = file->stream.page->objects->entry.size;
    return OK;
}

static status open_for_writing(struct sheaf_file *file, struct sheaf *session, const char *name)
{
    int64_t now = clock_wall();
    struct sheaf_attributes attributes = {SHEAF_FILE, 0644, now / SECOND,
                                          (uint32_t)(now % SECOND) * 1000000};

    TRY(sheaf_upload_begin(session, name, 0, &file->upload));
    return upload_begin_object(file->upload, "", &attributes);
}

static void discard(struct sheaf_file **file)
{
    sheaf_discard(*file);
}

int sheaf_open(struct sheaf *session, const char *name, enum sheaf_open_mode mode,
               struct sheaf_file **file)
{
    *file = NULL;
    if (mode != SHEAF_READ && mode != SHEAF_REPLACE)
        return fail(INVALID, "sheaf_open() does not take that mode");
    AUTO(discard) struct sheaf_file *made = calloc(1, sizeof *made);
    if (!made)
        return fail_memory();
    TRY(mode == SHEAF_READ ? open_for_reading(made, session, name)
                           : open_for_writing(made, session, name));
    *file = TAKE(made);
    return OK;
}

int sheaf_read(struct sheaf_file *file, void *buffer, size_t length, size_t *got)
{
    *got = 0;
    if (file->upload)
        return fail(INVALID, "the file is open for writing");
    while (*got < length && file->position < file->size) {
        if (!file->in_step) {
            stream_seek(&file->stream, file->position, length - *got);
            file->left.length = 0;
        }
        if (file->left.length == 0) {
            struct slice slice;
            file->in_step = false; /* after a failure, the next read starts afresh */
            TRY(stream_next(&file->stream, &slice));
            file->left = slice.bytes;
            file->in_step = true;
        }
        size_t taken = MIN(length - *got, file->left.length);
        memcpy((uint8_t *)buffer + *got, file->left.data, taken);
        file->left = (struct span){file->left.data + taken, file->left.length - taken};
        file->position += taken;
        *got += taken;
    }
    return OK;
}

int sheaf_write(struct sheaf_file *file, const void *buffer, size_t length)
{
    if (!file->upload)
        return fail(INVALID, "the file is open for reading");
    TRY(error_raise(&file->upload->failure));
    TRY(upload_outcome(file->upload, upload_append(file->upload, (struct span){buffer, length})));
    file->size = file->position += length;
    return OK;
}

int sheaf_seek(struct sheaf_file *file, int64_t offset, int whence, uint64_t *position)
{
    uint64_t base = whence == SEEK_CUR ? file->position : whence == SEEK_END ? file->size : 0;
    int64_t target;

    if (whence != SEEK_SET && whence != SEEK_CUR && whence != SEEK_END)
        return fail(INVALID, "sheaf_seek() takes SEEK_SET, SEEK_CUR or SEEK_END");
    if (__builtin_add_overflow(base, offset, &target) || target < 0)
        return fail(INVALID, "that position is out of range");
    if (file->upload && (uint64_t)target != file->position)
        return fail(INVALID, "a file that is being replaced is written from start to end");
    file->in_step &= (uint64_t)target == file->position;
    file->position = (uint64_t)target;
    if (position)
        *position = file->position;
    return OK;
}

int sheaf_close(struct sheaf_file *closed)
{
    AUTO(discard) struct sheaf_file *file = closed;

    if (!file || !file->upload)
        return OK;
    TRY(error_raise(&file->upload->failure));
    TRY(upload_end_object(file->upload));
    return sheaf_upload_finish(TAKE(file->upload));
}

void sheaf_discard(struct sheaf_file *file)
{
    if (!file)
        return;
    sheaf_upload_discard(file->upload);
    stream_close(&file->stream);
    free(file);
}
