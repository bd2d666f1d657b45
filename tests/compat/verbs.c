/*
 * Linked into a tool in place of tool_main(), this prints all that its verbs accept, a fact a line.
 * Asking for each verb's help would start a hundred sanitized processes.
 */
#include "admin/cli/command.h"

/* NOLINTNEXTLINE(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's name */
int __wrap_tool_main(const struct tool *tool, int argc, char **argv);

static void print_options(const char *tool, const char *verb, option_set options)
{
    for (size_t id = 0; id < OPTION_COUNT; id++) {
        const struct option_entry *option = &option_table[id];
        if (!(options & OPTION_BIT(id)))
            continue;
        printf("%s %s %s%s\n", tool, verb, option->name, option->value ? " VALUE" : "");
        if (option->letter)
            printf("%s %s -%c is %s\n", tool, verb, option->letter, option->name);
    }
}

/* Each number of operands that it takes, and with it the options that it cannot do without. */
static void print_form(const char *tool, const struct verb *verb, unsigned count, const char *more)
{
    printf("%s %s takes %u%s", tool, verb->name, count, more);
    for (size_t id = 0; id < OPTION_COUNT; id++) {
        if (verb->required & OPTION_BIT(id))
            printf(" with %s", option_table[id].name);
    }
    putchar('\n');
}

static void print_forms(const char *tool, const struct verb *verb)
{
    unsigned least = 0;
    unsigned most = 0;

    for (const char *at = verb->operands; *at; at += strspn(at, " ")) {
        least += *at != '[';
        most++;
        at += strcspn(at, " ");
    }
    for (unsigned count = least; count <= most; count++)
        print_form(tool, verb, count, "");
    if (strstr(verb->operands, "..."))
        print_form(tool, verb, most, " or more");
}

/* NOLINTNEXTLINE(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
int __wrap_tool_main(const struct tool *tool, int argc, char **argv)
{
    (void)argc;
    (void)argv;
    print_options(tool->name, "VERB", COMMON_OPTIONS);
    for (const struct verb *verb = tool->verbs; verb < tool->verbs + tool->verb_count; verb++) {
        print_forms(tool->name, verb);
        print_options(tool->name, verb->name, verb->options);
    }
    return fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
