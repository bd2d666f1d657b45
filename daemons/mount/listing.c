/* Reading directories, a page of the manager's at a time. */
#include "common/base/text.h"
#include "daemons/mount/mount.h"
#include "libclient/session/session.h"

#include <limits.h>

enum { DOTS = 2 };

/* The kernel makes one call at a time on it. An offset counts the entries before it. */
struct listing {
    json_t *page; /* the latest reply, or NULL */
    uint64_t first;
    LIST_ENTRY(listing) next;
};

static struct listing *listing_open(struct mount *mount)
{
    struct listing *listing = calloc(1, sizeof *listing);

    LOCKED(&mount->lock);
    if (listing)
        LIST_INSERT_HEAD(&mount->listings, listing, next);
    return listing;
}

static void listing_close(struct mount *mount, struct listing *listing)
{
    json_decref(listing->page);
    LOCKED(&mount->lock);
    LIST_REMOVE(listing, next);
    free(listing);
}

void listing_close_all(struct mount *mount)
{
    for (struct listing *next, *listing = LIST_FIRST(&mount->listings); listing; listing = next) {
        next = LIST_NEXT(listing, next);
        listing_close(mount, listing);
    }
}

static const json_t *entries_of(const struct listing *listing)
{
    const json_t *entries = json_object_get(listing->page, "entries");
    return entries ? entries : json_object_get(listing->page, "names");
}

static status turn_page(struct mount *mount, const struct inode *inode, struct listing *listing)
{
    json_t *cursor = json_object_get(listing->page, "cursor");
    json_auto_t *question = NULL;
    json_t *page = NULL;
    struct object_name name;

    NAMES_HELD(mount);
    TRY(inode_name(&mount->inodes, inode, NULL, &name));
    TRY(request_about(&name, &question));
    TRY(MESSAGE_PUT(question, {"recursive", VAL((bool)false)}));
    if (cursor)
        TRY(MESSAGE_PUT(question, {"cursor", VAL(cursor)}));
    TRY(session_call(mount->session, *name.set ? "name.list" : "set.list", question, &page));
    listing->first = listing->page ? listing->first + json_array_size(entries_of(listing)) : DOTS;
    json_decref(listing->page);
    listing->page = page;
    return OK;
}

/* The name is "" past the last. */
static status entry_at(struct mount *mount, const struct inode *inode, struct listing *listing,
                       uint64_t offset, char name[PATH_SIZE], struct entry *entry)
{
    char path[PATH_SIZE];

    *entry = (struct entry){.type = ENTRY_DIRECTORY, .version = inode->version};
    text_copy(name, PATH_SIZE, offset == 0 ? "." : offset == 1 ? ".." : "");
    if (offset < listing->first)
        json_decref(TAKE(listing->page));
    if (offset < DOTS)
        return OK;
    while (!listing->page || (offset >= listing->first + json_array_size(entries_of(listing)) &&
                              json_object_get(listing->page, "cursor")))
        TRY(turn_page(mount, inode, listing));

    const json_t *message = json_array_get(entries_of(listing), (size_t)(offset - listing->first));
    if (!message)
        return OK;
    TRY(json_object_get(message, "name") ? MESSAGE_GET(message, {"name", INTO_TEXT(path)})
                                         : entry_get(message, path, entry));
    text_copy(name, PATH_SIZE, basename(path));
    return *name ? OK : fail(FAILED, "the manager listed an empty name");
}

static status list(fuse_req_t request, const struct inode *inode, struct listing *listing,
                   size_t size, uint64_t offset)
{
    AUTO(free_pointer) char *out = malloc(size);
    size_t used = 0;

    if (!out)
        return fail_memory();
    for (;; offset++) {
        char name[PATH_SIZE];
        struct entry entry;
        TRY(entry_at(mount_of(request), inode, listing, offset, name, &entry));
        if (strlen(name) > NAME_MAX) /* no system call could name it */
            continue;
        struct stat facts = stat_of(&entry);
        size_t length = *name ? fuse_add_direntry(request, out + used, size - used, name, &facts,
                                                  (off_t)offset + 1)
                              : 0;
        if (length == 0 || length > size - used)
            break;
        used += length;
    }
    fuse_reply_buf(request, out, used);
    return OK;
}

void on_opendir(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file)
{
    struct mount *mount = mount_of(request); /* a reply frees the request, even if it fails */
    struct listing *listing = listing_open(mount);

    (void)number;
    file->fh = (uintptr_t)listing;
    if (!listing)
        reply_status_of(request, fail_memory());
    else if (fuse_reply_open(request, file) != 0)
        listing_close(mount, listing);
}

void on_readdir(fuse_req_t request, fuse_ino_t number, size_t size, off_t offset,
                struct fuse_file_info *file)
{
    reply_if_failed(request, list(request, inode_of(request, number), pointer_of(file->fh), size,
                                  (uint64_t)offset));
}

void on_releasedir(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file)
{
    (void)number;
    listing_close(mount_of(request), pointer_of(file->fh));
    fuse_reply_err(request, 0);
}
