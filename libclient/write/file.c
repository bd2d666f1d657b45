/*
 * Storing one file so that an attempt that breaks off can be taken up. The manager keeps the stored
 * segments for a while, under a fingerprint of the source, with a keepsake of the write's secret.
 */
#include "libclient/write/upload.h"

#include <unistd.h>

struct keepsake {
    struct write_secret secret;
    struct id object;
};

static struct id fingerprint_of(const struct stat *info)
{
    char host[256] = "";
    const int64_t numbers[] = {(int64_t)info->st_dev, (int64_t)info->st_ino, info->st_size,
                               info->st_mtim.tv_sec,  info->st_mtim.tv_nsec, info->st_ctim.tv_sec,
                               info->st_ctim.tv_nsec};

    ignore(gethostname(host, sizeof host - 1));
    return digest_id(host, SPAN_OF(numbers));
}

/*
 * Under the user's own key, so that the manager can neither read it nor plant one. A login without
 * such a key can only write where the manager holds the keys anyway, and there zeros will do.
 */
static void keepsake_key(const struct sheaf_upload *upload, struct secret *key)
{
    *key = (struct secret){0};
    if (upload->session->user)
        secret_derive(key, identity_seed(upload->session->user), "sheaf keepsake",
                      SPAN_OF(upload->origin.set));
}

static status leave_keepsake(struct sheaf_upload *upload, const struct id *source)
{
    AUTO(buffer_free) struct buffer wrapped = {0};
    struct keepsake keepsake = {upload->secret, upload->current->entry.object};
    struct id context[] = {upload->lease->id, *source};
    struct secret key;

    keepsake_key(upload, &key);
    secret_wrap(&wrapped, &key, SPAN_OF(context), SPAN_OF(keepsake));
    WIPE(key);
    WIPE(keepsake);
    TRY(buffer_status(&wrapped));
    return SESSION_ASK(upload->session, "write.keep", NULL, {"lease", VAL_RAW(upload->lease->id)},
                       {"source", VAL_RAW(*source)}, {"keepsake", VAL(buffer_span(&wrapped))});
}

static status take_keepsake(struct sheaf_upload *upload, const struct id *source,
                            const json_t *reply)
{
    AUTO(buffer_free) struct buffer wrapped = {0};
    AUTO(buffer_free) struct buffer plain = {0};
    struct id context[] = {upload->lease->id, *source};
    struct secret key;

    TRY(MESSAGE_GET(reply, {"keepsake", INTO(wrapped)}));
    keepsake_key(upload, &key);
    status opened = secret_unwrap(&plain, &key, SPAN_OF(context), buffer_span(&wrapped));
    WIPE(key);
    if (opened != OK || plain.length != sizeof(struct keepsake))
        return fail(FAILED, "the earlier attempt was made with another key: store the file anew");

    const struct keepsake *keepsake = (const struct keepsake *)plain.data;
    upload->secret = keepsake->secret;
    upload->current->entry.object = keepsake->object;
    object_key_derive(&upload->key, &upload->secret, &keepsake->object);
    /* Nobody knows for sure which block numbers were used before, so these start far from any. */
    random_fill(&upload->next_block, sizeof upload->next_block);
    upload->next_block = (upload->next_block >> 4) + ((uint64_t)1 << 48);
    return upload_seal_secret(upload);
}

/* Sends what lies between the ranges that are stored already. */
static status send_gaps(struct sheaf_upload *upload, int fd, const struct stat *info,
                        const json_t *stored)
{
    uint64_t *size = &upload->current->entry.size;

    for (size_t i = 0; i < json_array_size(stored); i++) {
        uint64_t start;
        uint32_t length;
        TRY(MESSAGE_GET(json_array_get(stored, i), {"start", INTO(start)},
                        {"length", INTO(length)}));
        if (start < *size || start + length > (uint64_t)info->st_size)
            return fail(FAILED, "the manager's list of what is stored is malformed");
        TRY(upload_append_range(upload, fd, info, *size, start - *size));
        *size += length;
        upload->bytes_stored += length;
    }
    return upload_append_range(upload, fd, info, *size, (uint64_t)info->st_size - *size);
}

static status send_resumably(struct sheaf_upload *upload, int fd, const struct stat *info,
                             const struct id *source, const json_t *reply)
{
    const json_t *stored = json_object_get(reply, "stored");

    TRY(stored ? take_keepsake(upload, source, reply) : leave_keepsake(upload, source));
    TRY(send_gaps(upload, fd, info, stored));
    TRY(upload_end_object(upload));
    TRY(upload_settle(upload));
    TRY(source_check_unchanged(fd, info, upload->name.path));
    return upload_commit_rest(upload);
}

int sheaf_upload_file(struct sheaf *session, const char *name,
                      const struct sheaf_attributes *attributes, int fd, const char *const *tags,
                      unsigned flags, sheaf_progress *report, void *context)
{
    return upload_file(session, name, attributes, fd, flags, report, context,
                       (struct file_notes){tags});
}

status upload_file(struct sheaf *session, const char *name,
                   const struct sheaf_attributes *attributes, int fd, unsigned flags,
                   sheaf_progress *report, void *context, struct file_notes notes)
{
    AUTO(upload_discard) struct sheaf_upload *upload = NULL;
    json_auto_t *request = json_object();
    json_auto_t *reply = NULL;
    struct stat info;

    if (flags & ~(unsigned)SHEAF_RESUME)
        return fail(INVALID, "sheaf_upload_file() does not take those flags");
    if (fstat(fd, &info) != 0)
        return fail(FAILED, "cannot read the source of %s: %m", name);
    off_t position = S_ISREG(info.st_mode) ? lseek(fd, 0, SEEK_CUR) : -1;
    uint64_t size = position >= 0 ? (uint64_t)(info.st_size - MIN(position, info.st_size)) : 0;
    bool resumable =
        position == 0 && size >= (uint64_t)2 * SPOOL_SIZE && attributes->type == SHEAF_FILE;
    struct id source = fingerprint_of(&info);

    TRY(MESSAGE_PUT(request, {"bytes", VAL(size)}));
    if (resumable && (flags & SHEAF_RESUME))
        TRY(MESSAGE_PUT(request, {"source", VAL_RAW(source)}));
    TRY(upload_open(session, name, request, &reply, &upload));
    sheaf_upload_watch(upload, report, context);
    TRY(sheaf_upload_tag(upload, notes.tags));
    if (notes.card) {
        upload->card = *notes.card;
        *notes.card = (struct card){0};
    }
    if (!resumable || upload->chunker) {
        TRY(sheaf_upload_fd(upload, "", attributes, fd));
        return sheaf_upload_finish(TAKE(upload));
    }
    TRY(upload_begin_object(upload, "", attributes));
    upload_look_at(upload, fd, 0);
    status result = send_resumably(upload, fd, &info, &source, reply);
    upload->lease->keep = result == INTERRUPTED || result == UNAVAILABLE;
    return result;
}
