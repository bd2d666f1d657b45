/* A tool is a table of verbs; a command is one use of it, parsed. */
#pragma once

#include "admin/cli/option.h"
#include "common/base/error.h"
#include "common/format/tag.h"

#include <stdio.h>

struct command;
struct sheaf;

struct verb {
    const char *name;     /* one word, or a group's and its own: "policy check" */
    const char *operands; /* as help shows them; [X] may be left out, and X... repeated */
    option_set options;   /* beside COMMON_OPTIONS */
    status (*run)(struct command *command);
    const char *summary;
    option_set required; /* those of its options that must be given */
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
    const char *options[OPTION_COUNT]; /* NULL if not given; "true" for a flag */
    const char *tags[TAGS_MAX + 1];    /* every --tag, and a NULL */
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

/*
 * Prints what may stand for the last of `words`, which follow the tool's name. Each line is
 * "word<TAB>WORD<TAB>SUMMARY", "files" or "directories". After "--option=", a WORD is the value.
 */
void command_complete(const struct tool *tool, char *const *words, size_t count, FILE *out);

static inline bool command_has(const struct command *command, enum option_id id)
{
    return command->options[id] != NULL;
}

/* These read an option's value, and leave the result as it is if the option was not given. */
MUST_USE status command_size(const struct command *command, enum option_id id, uint64_t *bytes);
MUST_USE status command_rate(const struct command *command, enum option_id id, uint64_t *rate);
MUST_USE status command_number(const struct command *command, enum option_id id, unsigned least,
                               unsigned most, unsigned *number);
MUST_USE status command_time(const struct command *command, enum option_id id, int64_t *time);
/* A time to come, or how long it is until then. */
MUST_USE status command_deadline(const struct command *command, enum option_id id, int64_t *time);

/* INVALID if the first option is given without the second. */
MUST_USE status command_implies(const struct command *command, enum option_id given,
                                enum option_id needed);

/* INVALID unless --output names a place where a file can be put. */
MUST_USE status command_check_output(const struct command *command);
