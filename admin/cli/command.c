/* Running a command, and what verbs ask of it. */
#include "admin/cli/command.h"

#include "admin/cli/interrupt.h"
#include "admin/cli/output.h"
#include "common/config/quantity.h"
#include "common/system/clock.h"
#include "libclient/control.h"
#include "libclient/sheaf.h"
#include "security/sandbox.h"

#include <sys/stat.h>

#define YEAR_10000 253402300800000

status command_size(const struct command *command, enum option_id id, uint64_t *bytes)
{
    if (command_has(command, id) && size_parse(command->options[id], bytes) != OK)
        return fail(INVALID, "%s: %s", option_table[id].name, error_text());
    return OK;
}

status command_rate(const struct command *command, enum option_id id, uint64_t *rate)
{
    if (!command_has(command, id))
        return OK;
    if (rate_parse(command->options[id], rate) != OK)
        return fail(INVALID, "%s: %s", option_table[id].name, error_text());
    return *rate > 0 ? OK : fail(INVALID, "%s cannot be 0", option_table[id].name);
}

status command_number(const struct command *command, enum option_id id, unsigned least,
                      unsigned most, unsigned *number)
{
    const char *text = command->options[id];
    if (!text)
        return OK;

    unsigned long value = strtoul(text, NULL, 10);
    if (!*text || text[strspn(text, "0123456789")] || value < least || value > most)
        return fail(INVALID, "%s takes a number from %u to %u, not \"%s\"", option_table[id].name,
                    least, most, text);
    *number = (unsigned)value;
    return OK;
}

status command_time(const struct command *command, enum option_id id, int64_t *time)
{
    if (command_has(command, id) && time_parse(command->options[id], time) != OK)
        return fail(INVALID, "%s: %s", option_table[id].name, error_text());
    return OK;
}

status command_deadline(const struct command *command, enum option_id id, int64_t *time)
{
    const char *text = command->options[id], *name = option_table[id].name;
    int64_t now = clock_wall(), duration;

    if (!text)
        return OK;
    /* The last parser to fail gives the message, so that must be the one that was meant. */
    if (strpbrk(text, "-/:") || time_parse(text, time) == OK)
        TRY(command_time(command, id, time));
    else if (duration_parse(text, &duration) != OK)
        return fail(INVALID, "%s: %s", name, error_text());
    else if (__builtin_add_overflow(now, duration, time) || *time >= YEAR_10000)
        return fail(INVALID, "%s: \"%s\" is too far off", name, text);
    return *time > now ? OK : fail(INVALID, "%s: \"%s\" is not in the future", name, text);
}

status command_implies(const struct command *command, enum option_id given, enum option_id needed)
{
    if (command_has(command, given) && !command_has(command, needed))
        return fail(INVALID, "%s needs %s %s", option_table[given].name, option_table[needed].name,
                    option_table[needed].value);
    return OK;
}

/* The file is renamed into place, which must not happen to a device or to /dev/stdout. */
status command_check_output(const struct command *command)
{
    const char *path = command->options[OPTION_OUTPUT];
    struct stat info;

    if (strcmp(path, "-") == 0 || (lstat(path, &info) == 0 && !S_ISREG(info.st_mode)))
        return fail(INVALID, "-o takes the name of a regular file, and \"%s\" is none", path);
    return OK;
}

static status run(struct command *command, const struct tool *tool, int argc, char **argv)
{
    TRY(interrupt_setup());
    TRY(sandbox_hide_memory());
    /* Not in the option table: it is for admin/completion, and the rest need not parse. */
    if (strcmp(argv[1], "--complete") == 0) {
        command_complete(tool, argv + 2, (size_t)argc - 2, stdout);
        return output_finish();
    }
    TRY(command_parse(tool, argc, argv, command));
    output_style.json = command_has(command, OPTION_JSON);
    output_style.quiet = command_has(command, OPTION_QUIET);

    if (command_has(command, OPTION_HELP))
        command_help(command, stdout);
    else if (command_has(command, OPTION_VERSION))
        print_line("%s %s", tool->name, sheaf_version());
    else
        TRY(command->verb->run(command));
    return output_finish();
}

int tool_main(const struct tool *tool, int argc, char **argv)
{
    struct command command = {.tool = tool};

    output_style.program = tool->name;
    if (argc < 2) {
        command_help(&command, stderr);
        return INVALID;
    }

    status result = run(&command, tool, argc, argv);
    /* A signal surfaces as any kind of failure. Work that was completed anyway still counts. */
    if (result != OK && interrupt_check() != OK)
        result = INTERRUPTED;
    status_line("");
    if (command.session && session_is_unjournalled(command.session))
        complain("warning: the change is in force, but is not yet in the journal on the disk "
                 "servers, so a recovery would lose it");
    if (result != OK && !(result == FAILED && output_is_unwanted()))
        complain("%s", error_text());

    interrupt_defer(NULL);
    sheaf_free(command.session);
    return result;
}
