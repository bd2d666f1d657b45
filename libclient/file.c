/* Files: a stream, an upload or an editor behind read, write and seek. */
#include "common/system/clock.h"
#include "libclient/edit/editor.h"
#include "libclient/read/stream.h"
#include "libclient/write/upload.h"

#include <errno.h>
#include <stdio.h>

struct sheaf_file {
    unsigned flags; /* as for sheaf_edit() */
    uint64_t position;

    /* One of these three. */
    struct editor *editor;
    struct sheaf_upload *upload;
    struct stream stream;
};

static void discard(struct sheaf_file **file)
{
    sheaf_discard(*file);
}

static status open_for_replacing(struct sheaf_file *file, struct sheaf *session, const char *name)
{
    int64_t now = clock_wall();
    struct sheaf_attributes attributes = {SHEAF_FILE, 0644, now / SECOND,
                                          (uint32_t)(now % SECOND) * 1000000};

    TRY(sheaf_upload_begin(session, name, 0, &file->upload));
    return upload_begin_object(file->upload, "", &attributes);
}

int sheaf_open(struct sheaf *session, const char *name, enum sheaf_open_mode mode,
               struct sheaf_file **file)
{
    *file = NULL;
    if (mode != SHEAF_READ && mode != SHEAF_REPLACE)
        return fail(INVALID, "sheaf_open() takes SHEAF_READ or SHEAF_REPLACE");
    AUTO(discard) struct sheaf_file *made = calloc(1, sizeof *made);
    if (!made)
        return fail_memory();
    made->flags = mode == SHEAF_READ ? SHEAF_READS : SHEAF_WRITES;
    TRY(mode == SHEAF_READ ? stream_open(&made->stream, session, name, 0, UINT64_MAX)
                           : open_for_replacing(made, session, name));
    *file = TAKE(made);
    return OK;
}

int sheaf_edit(struct sheaf *session, const char *name, unsigned flags, uint32_t mode,
               struct sheaf_file **file)
{
    enum { WRITERS_FLAGS = SHEAF_WRITES | SHEAF_APPENDS | SHEAF_CREATES | SHEAF_EXCLUSIVE };
    struct entry entry = {0};

    *file = NULL;
    if ((flags != SHEAF_READS && !(flags & SHEAF_WRITES)) ||
        (flags & ~(unsigned)(SHEAF_READS | WRITERS_FLAGS)) ||
        ((flags & SHEAF_EXCLUSIVE) && !(flags & SHEAF_CREATES)) || mode > 07777)
        return fail(INVALID, "sheaf_edit() does not take those flags, or that mode");
    AUTO(discard) struct sheaf_file *made = calloc(1, sizeof *made);
    if (!made)
        return fail_memory();
    made->flags = flags;
    TRY(editor_open(session, name, &(struct opening){flags, (uint16_t)mode}, &made->editor));
    editor_last_known(made->editor, &entry);
    if (entry.type != ENTRY_FILE)
        return fail_as(CONFLICT, entry.type == ENTRY_LINK ? ELOOP : EISDIR, "%s is not a file",
                       name);
    *file = TAKE(made);
    return OK;
}

static status check_open_for(const struct sheaf_file *file, unsigned flag)
{
    return file->flags & flag ? OK
                              : fail_as(INVALID, EBADF, "the file is open only for %s",
                                        flag == SHEAF_READS ? "writing" : "reading");
}

static status check_edited(const struct sheaf_file *file, unsigned flag)
{
    return file->editor ? check_open_for(file, flag)
                        : fail(INVALID, "that takes a file from sheaf_edit()");
}

int sheaf_pread(struct sheaf_file *file, void *buffer, size_t length, uint64_t offset, size_t *got)
{
    *got = 0;
    TRY(check_open_for(file, SHEAF_READS));
    return file->editor ? editor_read(file->editor, offset, buffer, length, got)
                        : stream_read(&file->stream, offset, 0, buffer, length, got);
}

int sheaf_read(struct sheaf_file *file, void *buffer, size_t length, size_t *got)
{
    status result = sheaf_pread(file, buffer, length, file->position, got);
    file->position += *got;
    return result;
}

int sheaf_pwrite(struct sheaf_file *file, const void *buffer, size_t length, uint64_t offset)
{
    TRY(check_edited(file, SHEAF_WRITES));
    return editor_write(file->editor, offset, (struct span){buffer, length});
}

int sheaf_write(struct sheaf_file *file, const void *buffer, size_t length)
{
    struct span bytes = {buffer, length};

    TRY(check_open_for(file, SHEAF_WRITES));
    if (file->upload) {
        TRY(error_raise(&file->upload->failure));
        TRY(upload_outcome(file->upload, upload_append(file->upload, bytes)));
    } else {
        TRY(file->flags & SHEAF_APPENDS ? editor_append(file->editor, bytes, &file->position)
                                        : editor_write(file->editor, file->position, bytes));
    }
    file->position += length;
    return OK;
}

int sheaf_size(struct sheaf_file *file, uint64_t *size)
{
    if (file->editor)
        return editor_size(file->editor, size);
    *size = file->upload ? file->position : file->stream.page->objects->entry.size;
    return OK;
}

int sheaf_seek(struct sheaf_file *file, int64_t offset, int whence, uint64_t *position)
{
    uint64_t base = whence == SEEK_CUR ? file->position : 0;
    int64_t target;

    if (whence != SEEK_SET && whence != SEEK_CUR && whence != SEEK_END)
        return fail(INVALID, "sheaf_seek() takes SEEK_SET, SEEK_CUR or SEEK_END");
    if (whence == SEEK_END)
        TRY(sheaf_size(file, &base));
    if (__builtin_add_overflow(base, offset, &target) || target < 0)
        return fail(INVALID, "that position is out of range");
    if (file->upload && (uint64_t)target != file->position)
        return fail(INVALID, "a file that is being replaced is written from start to end");
    file->position = (uint64_t)target;
    if (position)
        *position = file->position;
    return OK;
}

int sheaf_truncate(struct sheaf_file *file, uint64_t size)
{
    TRY(check_edited(file, SHEAF_WRITES));
    return editor_resize(file->editor, size, false);
}

int sheaf_punch(struct sheaf_file *file, uint64_t offset, uint64_t length)
{
    TRY(check_edited(file, SHEAF_WRITES));
    return editor_punch(file->editor, offset, length);
}

int sheaf_sync(struct sheaf_file *file)
{
    TRY(check_edited(file, SHEAF_READS | SHEAF_WRITES));
    return editor_sync(file->editor);
}

int sheaf_map(struct sheaf_file *file, uint64_t offset, uint64_t length, sheaf_stretch *visit,
              void *context)
{
    TRY(check_edited(file, SHEAF_READS));
    return editor_map(file->editor, offset, length, visit, context);
}

int sheaf_compact(struct sheaf_file *file)
{
    TRY(check_edited(file, SHEAF_READS));
    TRY(check_open_for(file, SHEAF_WRITES));
    return editor_compact(file->editor);
}

int sheaf_lease(struct sheaf_file *file, const struct sheaf_range *ranges, size_t count,
                int milliseconds)
{
    TRY(check_edited(file, SHEAF_READS | SHEAF_WRITES));
    return editor_lease(file->editor, ranges, count, milliseconds < 0 ? INT64_MAX : milliseconds);
}

int sheaf_unlease(struct sheaf_file *file)
{
    TRY(check_edited(file, SHEAF_READS | SHEAF_WRITES));
    return editor_unlease(file->editor);
}

int sheaf_close(struct sheaf_file *closed)
{
    AUTO(discard) struct sheaf_file *file = closed;

    if (file && file->editor)
        return editor_close(TAKE(file->editor));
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
    editor_discard(&file->editor);
    sheaf_upload_discard(file->upload);
    stream_close(&file->stream);
    free(file);
}
