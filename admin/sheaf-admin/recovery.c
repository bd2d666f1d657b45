/* sheaf-admin backup and recover. */
#include "admin/sheaf-admin/verbs.h"

#include "admin/cli/interrupt.h"
#include "admin/cli/output.h"
#include "admin/local/daemon.h"
#include "admin/tree/draft.h"
#include "common/config/quantity.h"
#include "common/format/journal.h"
#include "common/system/file.h"
#include "libclient/session/session.h"

#include <fcntl.h>
#include <unistd.h>

static status append(const struct draft *draft, struct buffer *bytes, uint64_t *size)
{
    TRY(buffer_status(bytes));
    TRY(file_write_at(draft->fd, buffer_span(bytes), -1));
    *size += bytes->length;
    buffer_reset(bytes);
    return OK;
}

static status write_chapters(struct sheaf *session, const struct draft *draft, uint64_t *size)
{
    AUTO(buffer_free) struct buffer out = {0};
    AUTO(buffer_free) struct buffer chapter = {0};
    json_auto_t *range = NULL;
    uint64_t first, last;

    TRY(ask_plainly(session, "backup.begin", &range));
    TRY(MESSAGE_GET(range, {"first", INTO(first)}, {"last", INTO(last)}));
    buffer_put(&out, span_of_text(BACKUP_MAGIC));
    buffer_put_u32(&out, BACKUP_VERSION);
    buffer_put(&out, SPAN_OF(session->config.key.sign));
    buffer_put_u64(&out, first);
    buffer_put_u64(&out, last);
    for (uint64_t number = first; number <= last; number++) {
        json_auto_t *reply = NULL;
        TRY(SESSION_ASK(session, "backup.read", &reply, {"chapter", VAL(number)}));
        TRY(MESSAGE_GET(reply, {"bytes", INTO(chapter)}));
        buffer_put_sized(&out, buffer_span(&chapter));
        TRY(append(draft, &out, size));
    }
    return OK;
}

static status save_backup(struct sheaf *session, const char *path, uint64_t *size)
{
    AUTO(close_descriptor) int parent = -1;
    AUTO(draft_discard) struct draft draft = DRAFT_NONE;
    struct sheaf_attributes attributes = {SHEAF_FILE, 0600, clock_wall() / SECOND};
    const char *slash = strrchr(path, '/');
    char folder[PATH_MAX];

    TRY(path_beside(folder, path, "."));
    parent = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (parent < 0)
        return fail(FAILED, "%m");
    TRY(draft_begin(&draft, parent, slash ? slash + 1 : path));
    TRY(write_chapters(session, &draft, size));
    if (fsync(draft.fd) != 0)
        return fail(FAILED, "%m");
    TRY(draft_commit(&draft, &attributes));
    return fsync(parent) == 0 ? OK : fail(FAILED, "%m");
}

status verb_backup(struct command *command)
{
    const char *path = command->operands[0];
    uint64_t size = 0;

    TRY(command_connect(command));
    interrupt_defer(command->session);
    status result = save_backup(command->session, path, &size);
    if (result != OK)
        return fail(result, "cannot back up to %s: %s", path, error_text());
    remark("wrote %s to %s; only the recovery key opens it", size_text(size).text, path);
    return output_style.json ? PRINT_FIELDS({"size", VAL(size)}) : OK;
}

/* The manager's own program knows its catalog, so this only hands over to that. */
status verb_recover(struct command *command)
{
    const char *const *options = command->options;
    const char *arguments[12] = {"sheaf-managerd",
                                 "-f",
                                 options[OPTION_MANAGER_CONFIG],
                                 "--recover",
                                 "--recovery-key",
                                 options[OPTION_RECOVERY_KEY]};
    const char **next = arguments + 6;

    if (options[OPTION_BACKUP]) {
        *next++ = "--backup";
        *next++ = options[OPTION_BACKUP];
    }
    if (options[OPTION_FORCE])
        *next++ = "--force";
    if (output_style.json)
        *next = "--json";
    return daemon_become(arguments);
}
