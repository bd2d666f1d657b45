/* A tool is a table of verbs; a command is one use of it, parsed. */
#pragma once

#include "admin/cli/option.h"
#include "common/base/error.h"

#include <stdio.h>

struct command;
struct sheaf;

struct verb {
    const char *name;     /* one word, or a group's and its own: "policy check" */
    const char *operands; /* as help shows them; [X] may be left out, and X... repeated */
    option_set options;   /* beside COMMON_OPTIONS */
    status (*run)(struct command *command);
    const char *summary;
};

struct tool {
    const char *name;
    const char *summary;
    const char *legend; /* explains the operands' names */
    const struct verb *verbs;
    size_t verb_count;
};

/* Its strings point into argv. */
struct command {
    const struct tool *tool;
    const struct verb *verb; /* NULL only with --help or --version */
    const char *group;       /* with --help and no verb: the group asked about, or NULL */
    char **operands;
    size_t operand_count;
    const char *options[OPTION_COUNT]; /* NULL if not given; "" for a flag */
    struct sheaf *session;             /* after command_connect() */
};

/* All of main(): parses, runs the verb, reports its failure and returns the exit code. */
MUST_USE int tool_main(const struct tool *tool, int argc, char **argv);

/* Reorders `argv`. On success the verb takes these options and this many operands. */
MUST_USE status command_parse(const struct tool *tool, int argc, char **argv,
                              struct command *command);

/* The verb's own word if it belongs to `group`, else NULL. */
const char *verb_in_group(const struct verb *verb, const char *group);

void command_help(const struct command *command, FILE *out);

static inline bool command_has(const struct command *command, enum option_id id)
{
    return command->options[id] != NULL;
}

/* These read an option's value, and leave the result as it is if the option was not given. */
MUST_USE status command_size(const struct command *command, enum option_id id, uint64_t *bytes);
MUST_USE status command_number(const struct command *command, enum option_id id, unsigned least,
                               unsigned most, unsigned *number);

/* Logs in as --config and --identity say. The session lasts until the verb has returned. */
MUST_USE status command_connect(struct command *command);
MUST_USE status command_connect_as(struct command *command, const char *config,
                                   const char *identity);
