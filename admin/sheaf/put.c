/* sheaf put: a file, a pipe or a tree. */
#include "admin/sheaf/verbs.h"

#include "admin/cli/interrupt.h"
#include "admin/cli/output.h"
#include "admin/cli/progress.h"
#include "admin/media/preview.h"
#include "admin/sheaf/stock.h"
#include "admin/tree/draft.h"
#include "admin/tree/walk.h"
#include "common/system/file.h"
#include "libclient/write/upload.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <unistd.h>

struct put {
    const char *source;
    int fd;
    struct stat facts;
    struct operand object;
    uint64_t offset;
    uint64_t rate; /* to reserve, or 0 */

    struct sheaf_reservation *reservation;
    struct sheaf_upload *upload;
    struct previewer previewer;
    struct stock stock;
    struct progress progress;
    uint64_t expected_bytes, files, missed;
};

static void put_free(struct put *put)
{
    if (put->upload)
        sheaf_upload_discard(put->upload);
    sheaf_unreserve(put->reservation);
    previewer_stop(&put->previewer);
    stock_free(&put->stock);
    interrupt_cuts(-1);
    close_descriptor(&put->fd);
}

static void on_progress(void *progress, uint64_t bytes)
{
    progress_update(progress, bytes);
}

static status connect_and_reserve(struct put *put, struct command *command)
{
    TRY(command_connect(command));
    if (put->rate == 0)
        return OK;
    return sheaf_reserve(command->session, put->object.name, SHEAF_REPLACE, put->rate,
                         &put->reservation);
}

static void start_progress(struct put *put)
{
    put->progress = progress_start(!isatty(put->fd));
    put->progress.total = put->expected_bytes;
}

static status conclude(struct put *put)
{
    put->progress.done = MAX(put->progress.done, put->expected_bytes);
    progress_finish(&put->progress, "stored", put->files);
    if (put->missed > 0)
        return fail(FAILED, "left out %" PRIu64 " name%s, as reported above; the rest is stored",
                    put->missed, plural(put->missed));
    return OK;
}

/* One file or pipe */

static status put_file(struct put *put, struct command *command)
{
    bool regular = S_ISREG(put->facts.st_mode);
    struct sheaf_attributes attributes =
        regular ? attributes_of(&put->facts) : attributes_of_pipe();

    if (put->object.means_directory && strcmp(put->source, "-") == 0)
        return fail(INVALID, "standard input has no name: give it one, as in %s/NAME",
                    put->object.name);
    TRY(operand_place(&put->object, put->source));
    if (regular) {
        off_t position = lseek(put->fd, 0, SEEK_CUR);
        if (position >= 0 && position < put->facts.st_size)
            put->expected_bytes = (uint64_t)(put->facts.st_size - position);
    } else {
        interrupt_cuts(put->fd);
    }

    TRY(connect_and_reserve(put, command));
    if (command_has(command, OPTION_OFFSET)) {
        TRY(put_at(command, put->fd, put->object.name, put->offset));
        return command->tags[0] ? sheaf_tag(command->session, put->object.name, command->tags, NULL)
                                : OK;
    }
    start_progress(put);
    AUTO(card_free) struct card card = {0};
    if (regular)
        previewer_look(&put->previewer, put->fd, "", &card);
    TRY(upload_file(command->session, put->object.name, &attributes, put->fd,
                    command_has(command, OPTION_RESUME) ? SHEAF_RESUME : 0, on_progress,
                    &put->progress, (struct file_notes){command->tags, &card}));
    put->files++;
    return conclude(put);
}

/* A tree */

static void on_miss(void *context, const char *path, const char *reason)
{
    struct put *put = context;
    bool slash = put->source[strlen(put->source) - 1] != '/';

    complain("cannot store %s%s%s: %s", put->source, slash ? "/" : "", path, reason);
    put->missed++;
}

static status leave_out(struct put *put, const struct walk_entry *entry, const char *reason)
{
    on_miss(put, entry->path, reason);
    return OK;
}

static bool is_stored(const struct put *put, const struct walk_entry *entry)
{
    struct sheaf_attributes attributes = attributes_of(&entry->facts);
    return (S_ISREG(entry->facts.st_mode) || S_ISLNK(entry->facts.st_mode)) &&
           stock_has(&put->stock, entry->path, (uint64_t)entry->facts.st_size, &attributes);
}

static status measure(void *context, const struct walk_entry *entry)
{
    struct put *put = context;
    if ((S_ISREG(entry->facts.st_mode) || S_ISLNK(entry->facts.st_mode)) && !is_stored(put, entry))
        put->expected_bytes += (uint64_t)entry->facts.st_size;
    return interrupt_check();
}

static status store_file(struct put *put, const struct walk_entry *entry)
{
    /* The name may have become a link or a FIFO since the walk saw it. */
    enum { FLAGS = O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC };
    AUTO(close_descriptor) int fd = openat(entry->parent, entry->name, FLAGS);
    struct stat facts;

    if (fd < 0 || fstat(fd, &facts) != 0)
        return leave_out(put, entry, strerror(errno));
    if (!S_ISREG(facts.st_mode))
        return leave_out(put, entry, "it was replaced while the tree was being read");
    struct sheaf_attributes attributes = attributes_of(&facts);
    put->files++;
    previewer_look(&put->previewer, fd, entry->path, &put->upload->card);
    return sheaf_upload_fd(put->upload, entry->path, &attributes, fd);
}

static status store_link(struct put *put, const struct walk_entry *entry)
{
    char target[PATH_MAX];
    struct sheaf_attributes attributes = attributes_of(&entry->facts);
    ssize_t length = readlinkat(entry->parent, entry->name, target, sizeof target);

    if (length < 0 || (size_t)length == sizeof target)
        return leave_out(put, entry, strerror(length < 0 ? errno : ENAMETOOLONG));
    return sheaf_upload_bytes(put->upload, entry->path, &attributes, target, (size_t)length);
}

static status store_directory(struct put *put, const char *path, const struct stat *facts)
{
    struct sheaf_attributes attributes = attributes_of(facts);
    return sheaf_upload_bytes(put->upload, path, &attributes, "", 0);
}

static status store(void *context, const struct walk_entry *entry)
{
    struct put *put = context;

    if (is_stored(put, entry))
        return interrupt_check();
    switch (entry->facts.st_mode & S_IFMT) {
    case S_IFREG:
        return store_file(put, entry);
    case S_IFLNK:
        return store_link(put, entry);
    case S_IFDIR:
        return store_directory(put, entry->path, &entry->facts);
    case S_IFIFO:
        return leave_out(put, entry, "it is a FIFO");
    case S_IFSOCK:
        return leave_out(put, entry, "it is a socket");
    default:
        return leave_out(put, entry, "it is a device");
    }
}

/* Two walks and no list, so that the quota is reserved first and memory stays small. */
static status put_tree(struct put *put, struct command *command)
{
    size_t prefix = strlen(put->object.parts.path);
    size_t taken = prefix > 0 ? MIN(prefix + 1, PATH_SIZE - 1) : 0, longest = PATH_SIZE - 1 - taken;

    if (!command_has(command, OPTION_RECURSIVE))
        return fail(INVALID, "%s is a directory: add -r to store the tree", put->source);
    TRY(connect_and_reserve(put, command));
    if (command_has(command, OPTION_RESUME))
        TRY(stock_take(&put->stock, command->session, put->object.name));
    TRY(tree_walk(put->fd, &(struct walker){measure, NULL, put, longest}));
    start_progress(put);
    TRY(sheaf_upload_begin(command->session, put->object.name, put->expected_bytes, &put->upload));
    TRY(sheaf_upload_tag(put->upload, command->tags));
    sheaf_upload_watch(put->upload, on_progress, &put->progress);
    TRY(store_directory(put, "", &put->facts));
    TRY(tree_walk(put->fd, &(struct walker){store, on_miss, put, longest}));
    TRY(sheaf_upload_finish(TAKE(put->upload)));
    return conclude(put);
}

status verb_put(struct command *command)
{
    AUTO(put_free)
    struct put put = {.source = command->operands[0], .fd = -1, .previewer = PREVIEWER_NONE};
    bool piped = strcmp(put.source, "-") == 0;

    put.previewer.wanted = !command_has(command, OPTION_NO_PREVIEW);
    TRY(command_rate(command, OPTION_RESERVE, &put.rate));
    TRY(command_size(command, OPTION_OFFSET, &put.offset));
    if (command_has(command, OPTION_OFFSET) &&
        (command_has(command, OPTION_RECURSIVE) || command_has(command, OPTION_RESUME)))
        return fail(INVALID,
                    "--offset changes one file in place, and goes with neither -r nor --resume");
    TRY(operand_parse(command->operands[1], OPERAND_OBJECT, &put.object));
    if (piped && (fcntl(STDIN_FILENO, F_GETFL) & O_PATH))
        return fail(INVALID, "standard input is closed");
    put.fd = piped ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
                   : open(put.source, O_RDONLY | O_NOCTTY | O_CLOEXEC);
    if (put.fd < 0 || fstat(put.fd, &put.facts) != 0)
        return fail(errno == ENOENT ? NOT_FOUND : FAILED, "cannot read %s: %m", put.source);
    return S_ISDIR(put.facts.st_mode) ? put_tree(&put, command) : put_file(&put, command);
}
