/* Help, made from the verb and option tables. */
#include "admin/cli/command.h"

enum { SUMMARY_COLUMN = 30 };

/* Ends a line that has `used` characters so far. */
static void finish_line(FILE *out, int used, const char *summary)
{
    if (used > SUMMARY_COLUMN - 2) {
        fputc('\n', out);
        used = 0;
    }
    fprintf(out, "%*s%s\n", SUMMARY_COLUMN - used, "", summary);
}

static void list_options(FILE *out, const char *heading, option_set options)
{
    if (options != 0)
        fprintf(out, "\n%s:\n", heading);
    for (size_t id = 0; id < OPTION_COUNT; id++) {
        const struct option_entry *option = &option_table[id];
        if (!(options & OPTION_BIT(id)))
            continue;
        int used = option->letter ? fprintf(out, "  -%c, %s", option->letter, option->name)
                                  : fprintf(out, "      %s", option->name);
        if (option->value)
            used += fprintf(out, " %s", option->value);
        finish_line(out, used, option->summary);
    }
}

/* Of the verb's options, only the letters and those that it needs. Returns the number of
 * characters. */
static int print_synopsis(FILE *out, const struct verb *verb)
{
    int used = fprintf(out, "%s", verb->name);
    for (size_t id = 0; id < OPTION_COUNT; id++)
        if ((verb->options & ~verb->required & OPTION_BIT(id)) && option_table[id].letter)
            used += fprintf(out, " [-%c]", option_table[id].letter);
    if (*verb->operands)
        used += fprintf(out, " %s", verb->operands);
    for (size_t id = 0; id < OPTION_COUNT; id++) {
        const struct option_entry *option = &option_table[id];
        if (verb->required & OPTION_BIT(id))
            used += option->letter ? fprintf(out, " -%c %s", option->letter, option->value)
                                   : fprintf(out, " %s %s", option->name, option->value);
    }
    return used;
}

static void help_with_verb(const struct tool *tool, const struct verb *verb, FILE *out)
{
    fprintf(out, "usage: %s ", tool->name);
    print_synopsis(out, verb);
    fprintf(out, " [OPTION]...\n\n%s %s: %s.\n", tool->name, verb->name, verb->summary);
    list_options(out, "Options", verb->options);
}

static void help_with_tool(const struct tool *tool, const char *group, FILE *out)
{
    fprintf(out, "usage: %s VERB [OPERAND]... [OPTION]...\n\n%s\n\nVerbs:\n", tool->name,
            tool->summary);
    for (size_t i = 0; i < tool->verb_count; i++) {
        const struct verb *verb = &tool->verbs[i];
        if (group && !verb_in_group(verb, group))
            continue;
        fputs("  ", out);
        finish_line(out, 2 + print_synopsis(out, verb), verb->summary);
    }
}

void command_help(const struct command *command, FILE *out)
{
    const struct tool *tool = command->tool;

    if (command->verb)
        help_with_verb(tool, command->verb, out);
    else
        help_with_tool(tool, command->group, out);
    list_options(out, "Options of every verb", COMMON_OPTIONS);
    fprintf(out, "\n%s\n", tool->legend);
    if (!command->verb)
        fprintf(out, "\"%s VERB --help\" shows a verb's options. ", tool->name);
    fprintf(out, "The manual is %s(1).\n", tool->name);
}
