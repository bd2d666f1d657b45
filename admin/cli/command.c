/* Running a command, and what verbs ask of it. */
#include "admin/cli/command.h"

#include "admin/cli/interrupt.h"
#include "admin/cli/output.h"
#include "common/config/quantity.h"
#include "libclient/sheaf.h"

status command_size(const struct command *command, enum option_id id, uint64_t *bytes)
{
    if (command_has(command, id) && size_parse(command->options[id], bytes) != OK)
        return fail(INVALID, "%s: %s", option_table[id].name, error_text());
    return OK;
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

status command_connect_as(struct command *command, const char *config, const char *identity)
{
    TRY(sheaf_new(&command->session));
    if (config)
        TRY(sheaf_set_option(command->session, "config", config));
    if (identity)
        TRY(sheaf_set_option(command->session, "identity", identity));
    interrupt_defer(command->session);
    return sheaf_connect(command->session);
}

status command_connect(struct command *command)
{
    return command_connect_as(command, command->options[OPTION_CONFIG],
                              command->options[OPTION_IDENTITY]);
}

static status run(struct command *command, const struct tool *tool, int argc, char **argv)
{
    TRY(interrupt_setup());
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
    if (result != OK && !(result == FAILED && output_is_unwanted()))
        complain("%s", error_text());

    interrupt_defer(NULL);
    sheaf_free(command.session);
    return result;
}
