/* The verbs that turn sheaf into another program, which has the libraries for the job. */
#include "admin/sheaf/verbs.h"

#include "admin/cli/output.h"
#include "common/base/text.h"
#include "common/system/file.h"

#include <errno.h>
#include <limits.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

/* The orders may hold a passphrase, so they go through memory and not the command line. */
static status become(struct command *command, const char *program, const char *needs,
                     json_t *orders)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    AUTO(close_descriptor) int fd = memfd_create("orders", MFD_CLOEXEC);
    json_auto_t *session = json_object();
    char path[PATH_MAX];

    TRY(command_describe_login(command, session));
    TRY(MESSAGE_PUT(orders, {"session", VAL(session)}));
    TRY(message_encode(orders, &bytes));
    if (fd < 0 || file_write_at(fd, buffer_span(&bytes), 0) != OK || dup2(fd, STDIN_FILENO) < 0)
        return fail(FAILED, "cannot start %s: %m", program);
    execlp(program_locate(program, path), program, "-", NULL);
    return errno == ENOENT ? fail(FAILED, "that needs %s, which is %s", program, needs)
                           : fail(FAILED, "cannot start %s: %m", program);
}

status verb_mount(struct command *command)
{
    json_auto_t *orders = json_object();
    const char *given = command->operands[1];
    char directory[PATH_MAX];
    struct operand top;
    struct stat facts;

    TRY(operand_parse(command->operands[0], OPERAND_ANY, &top));
    if (!*top.parts.tenant)
        return fail(INVALID, "name the tenant or data set to mount");
    if (!realpath(given, directory) || stat(directory, &facts) != 0)
        return fail(errno == ENOENT ? NOT_FOUND : FAILED, "cannot mount on %s: %m%s", given,
                    errno == ENOTCONN ? "; end the dead mount there with \"fusermount3 -u\"" : "");
    if (!S_ISDIR(facts.st_mode))
        return fail(INVALID, "%s is not a directory", given);
    TRY(MESSAGE_PUT(orders, {"name", VAL_PATH(top.name)}, {"directory", VAL_PATH(directory)},
                    {"foreground", VAL(command_has(command, OPTION_FOREGROUND))}));
    return become(command, "sheaf-mount", "built where libfuse3 is found", orders);
}

status verb_web(struct command *command)
{
    json_auto_t *orders = json_object();
    unsigned port = 0;

    TRY(command_number(command, OPTION_PORT, 0, UINT16_MAX, &port));
    TRY(MESSAGE_PUT(orders, {"port", VAL(port)}, {"json", VAL(output_style.json)}));
    return become(command, "sheaf-web", "installed with sheaf", orders);
}
