/* sheaf get: an object, a range of it, or a tree. */
#include "admin/sheaf/verbs.h"

#include "admin/cli/interrupt.h"
#include "admin/cli/progress.h"
#include "admin/tree/target.h"

#include <time.h>
#include <unistd.h>

struct get {
    struct operand object;
    const char *address; /* or NULL */
    bool ranged;
    uint64_t offset, length;
    uint64_t rate; /* to reserve, or 0 */

    struct sheaf_reservation *reservation;
    struct target target;
    struct progress progress;
    uint64_t files;
};

static void get_free(struct get *get)
{
    sheaf_unreserve(get->reservation);
    interrupt_cuts(-1);
    target_free(&get->target);
}

static int on_begin(void *context, const struct sheaf_info *info)
{
    struct get *get = context;
    struct sheaf_info sent = *info;

    if (get->address) /* any name will do, since the bytes are checked against that */
        sent.name = get->address;
    if (!get->target.tree && info->size > get->offset)
        get->progress.total = MIN(get->length, info->size - get->offset);
    if (get->ranged && info->attributes.type != SHEAF_DIRECTORY) {
        /* A part must not pass for the whole with tools that compare times. */
        sent.attributes.modified_seconds = time(NULL);
        if (info->attributes.type == SHEAF_LINK && get->target.stream < 0)
            return fail(INVALID, "%s is a symbolic link, and has no ranges", info->name);
    }
    get->files += info->attributes.type == SHEAF_FILE;
    return target_begin(&get->target, &sent);
}

static int on_bytes(void *context, const void *bytes, size_t length)
{
    struct get *get = context;
    TRY(target_bytes(&get->target, (struct span){bytes, length}));
    progress_update(&get->progress, get->progress.done + length);
    return OK;
}

static int on_end(void *context, const struct sheaf_info *info)
{
    struct get *get = context;
    (void)info;
    return target_end(&get->target);
}

static int add_size(void *total, const struct sheaf_info *info)
{
    if (info->attributes.type != SHEAF_DIRECTORY)
        *(uint64_t *)total += info->size;
    return OK;
}

static status download(struct get *get, struct sheaf *session)
{
    const struct sheaf_sink sink = {on_begin, on_bytes, on_end, get};
    const char *name = get->object.name;

    if (get->rate > 0)
        TRY(sheaf_reserve(session, name, SHEAF_READ, get->rate, &get->reservation));
    get->progress = progress_start(get->target.stream < 0 || !isatty(get->target.stream));
    if (get->address)
        return sheaf_download_address(session, name, get->address, get->offset, get->length, &sink);
    if (!get->target.tree)
        return sheaf_download(session, name, get->offset, get->length, &sink);
    /* Only the bar needs the total, and the download will meet any failure again. */
    if (get->progress.shown)
        ignore(sheaf_list(session, name, SHEAF_RECURSIVE, add_size, &get->progress.total));
    return sheaf_download_tree(session, name, &sink);
}

status verb_get(struct command *command)
{
    AUTO(get_free) struct get get = {.length = SHEAF_TO_END, .target.stream = -1};
    bool tree = command_has(command, OPTION_RECURSIVE);

    get.ranged = command_has(command, OPTION_OFFSET) || command_has(command, OPTION_LENGTH);
    if (tree && get.ranged)
        return fail(INVALID, "--offset and --length are for one file, and do not go with -r");
    get.address = command->options[OPTION_ADDRESS];
    if (tree && get.address)
        return fail(INVALID, "an address names one file, and does not go with -r");
    TRY(command_size(command, OPTION_OFFSET, &get.offset));
    TRY(command_size(command, OPTION_LENGTH, &get.length));
    TRY(command_rate(command, OPTION_RESERVE, &get.rate));
    TRY(operand_parse(command->operands[0], get.address ? OPERAND_SET : OPERAND_OBJECT,
                      &get.object));
    TRY(target_open(&get.target, get.address ? get.address : get.object.name, command->operands[1],
                    tree));
    interrupt_cuts(get.target.stream);

    TRY(command_connect(command));
    TRY(download(&get, command->session));
    TRY(target_finish(&get.target));
    progress_finish(&get.progress, "fetched", get.files);
    return OK;
}
