/* The verbs that change objects in place: put --offset, truncate, compact, and making volumes. */
#include "admin/sheaf/verbs.h"

#include "admin/cli/interrupt.h"
#include "admin/cli/output.h"
#include "admin/cli/progress.h"
#include "common/config/quantity.h"
#include "common/system/file.h"
#include "libclient/edit/editor.h"

#include <unistd.h>

enum { PIECE_SIZE = 1 << 20, SECTOR_SIZE = 512, VOLUME_MODE = 0600, NEW_FILE_MODE = 0644 };

static void discard(struct sheaf_file **file)
{
    sheaf_discard(*file);
}

status put_at(struct command *command, int fd, const char *name, uint64_t offset)
{
    AUTO(free_pointer) uint8_t *piece = malloc(PIECE_SIZE);
    AUTO(discard) struct sheaf_file *file = NULL;
    struct progress progress = progress_start(!isatty(fd));

    if (!piece)
        return fail_memory();
    TRY(sheaf_edit(command->session, name, SHEAF_WRITES | SHEAF_CREATES, NEW_FILE_MODE, &file));
    for (size_t got = PIECE_SIZE; got == PIECE_SIZE; offset += got) {
        status result = file_read_at(fd, piece, PIECE_SIZE, -1, &got);
        TRY(interrupt_check());
        if (result != OK)
            return fail(FAILED, "cannot read the source of %s: %m", name);
        TRY(sheaf_pwrite(file, piece, got, offset));
        progress_update(&progress, progress.done + got);
    }
    TRY(sheaf_close(TAKE(file)));
    progress_finish(&progress, "stored", 1);
    return OK;
}

static status open_operand(struct command *command, unsigned flags, struct sheaf_file **file)
{
    struct operand object;

    TRY(operand_parse(command->operands[0], OPERAND_OBJECT, &object));
    TRY(command_connect(command));
    return sheaf_edit(command->session, object.name, flags, 0, file);
}

status verb_truncate(struct command *command)
{
    AUTO(discard) struct sheaf_file *file = NULL;
    uint64_t size;

    TRY(size_parse(command->operands[1], &size));
    TRY(open_operand(command, SHEAF_WRITES, &file));
    TRY(sheaf_truncate(file, size));
    return sheaf_close(TAKE(file));
}

status verb_compact(struct command *command)
{
    AUTO(discard) struct sheaf_file *file = NULL;

    TRY(open_operand(command, SHEAF_READS | SHEAF_WRITES, &file));
    TRY(sheaf_compact(file));
    return sheaf_close(TAKE(file));
}

status verb_volume_create(struct command *command)
{
    struct entry entry = {.mode = VOLUME_MODE};
    struct operand object;

    TRY(operand_parse(command->operands[0], OPERAND_OBJECT, &object));
    TRY(size_parse(command->operands[1], &entry.size));
    if (object.means_directory)
        return fail(INVALID, "give the volume a name, as in %s/NAME", object.name);
    if (entry.size == 0 || entry.size % SECTOR_SIZE != 0)
        return fail(INVALID, "a volume's size is a multiple of %d bytes, such as 10GiB",
                    SECTOR_SIZE);
    TRY(command_connect(command));
    TRY(name_make(command->session, object.name, &entry));
    if (output_style.json)
        return PRINT_FIELDS({"name", VAL(object.name)}, {"size", VAL(entry.size)});
    remark("made %s, of %s; serve it with: nbdkit -U SOCKET sheaf object=%s", object.name,
           size_text(entry.size).text, object.name);
    return OK;
}
