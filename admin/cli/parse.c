/* From argv to a command, by the verb and option tables. */
#include "admin/cli/command.h"

#include "common/base/text.h"
#include "common/config/spelling.h"

enum { WORD_SIZE = 64 };

/* What is left of argv. */
struct arguments {
    char **next, **end;
};

static status unknown_option(const char *name)
{
    struct guess likely = {.typed = name};
    for (size_t id = 0; id < OPTION_COUNT; id++)
        guess_offer(&likely, option_table[id].name);
    if (likely.best)
        return fail(INVALID, "there is no option %s: did you mean %s?", name, likely.best);
    return fail(INVALID, "there is no option %s: see --help, or put -- before such a name", name);
}

static status take_tag(struct command *command, const char *text)
{
    struct tags tags = {0};

    TRY(tags_add_all(&tags, command->tags));
    TRY(tags_add(&tags, text));
    command->tags[tags.count - 1] = text;
    return OK;
}

/* `attached` is a value in the same argument, or NULL. */
static status take_option(struct command *command, size_t id, const char *attached,
                          struct arguments *rest)
{
    const struct option_entry *option = &option_table[id];

    if (!option->value) {
        command->options[id] = "true";
        return attached ? fail(INVALID, "%s takes no value", option->name) : OK;
    }
    const char *value = attached ? attached : rest->next < rest->end ? *rest->next++ : "";
    if (!*value)
        return fail(INVALID, "%s needs a value: %s %s", option->name, option->name, option->value);
    command->options[id] = value;
    return id == OPTION_TAG ? take_tag(command, value) : OK;
}

/* No abbreviations: one that works today would break a script when an option is added. */
static status take_long(struct command *command, const char *argument, struct arguments *rest)
{
    char name[WORD_SIZE];
    size_t length = strcspn(argument, "=");

    text_copy(name, MIN(sizeof name, length + 1), argument);
    for (size_t id = 0; id < OPTION_COUNT; id++)
        if (strcmp(name, option_table[id].name) == 0)
            return take_option(command, id, argument[length] ? argument + length + 1 : NULL, rest);
    return unknown_option(name);
}

static status take_letters(struct command *command, const char *argument, struct arguments *rest)
{
    /* "-offset" is a slip for "--offset", not "-o ffset". */
    for (size_t id = 0; id < OPTION_COUNT; id++) {
        if (strcmp(option_table[id].name + 1, argument) == 0)
            return unknown_option(argument);
    }
    for (const char *letter = argument + 1; *letter; letter++) {
        size_t id = 0;
        while (id < OPTION_COUNT && option_table[id].letter != *letter)
            id++;
        if (id == OPTION_COUNT)
            return unknown_option(argument);
        if (option_table[id].value && letter[1])
            return take_option(command, id, letter + 1, rest);
        TRY(take_option(command, id, NULL, rest));
    }
    return OK;
}

/* Gathers the other words at the front of argv, as operands. */
static status take_options(struct command *command, struct arguments rest)
{
    bool options_ended = false;

    command->operands = rest.next;
    while (rest.next < rest.end) {
        char *argument = *rest.next++;
        if (options_ended || argument[0] != '-' || argument[1] == '\0')
            command->operands[command->operand_count++] = argument;
        else if (strcmp(argument, "--") == 0)
            options_ended = true;
        else if (argument[1] == '-')
            TRY(take_long(command, argument, &rest));
        else
            TRY(take_letters(command, argument, &rest));
    }
    return OK;
}

/* The next operand, or NULL. */
static const char *shift(struct command *command)
{
    if (command->operand_count == 0)
        return NULL;
    command->operand_count--;
    return *command->operands++;
}

const char *verb_in_group(const struct verb *verb, const char *group)
{
    size_t length = strlen(group);
    bool member = strncmp(verb->name, group, length) == 0 && verb->name[length] == ' ';
    return member ? verb->name + length + 1 : NULL;
}

static status unknown_verb(const struct tool *tool, const char *word, const char *next)
{
    char both[2 * WORD_SIZE];
    snprintf(both, sizeof both, "%s %s", word, next ? next : "");

    struct guess one = {.typed = word}, two = {.typed = both};
    for (size_t i = 0; i < tool->verb_count; i++)
        guess_offer(strchr(tool->verbs[i].name, ' ') ? &two : &one, tool->verbs[i].name);
    if (one.best || two.best)
        return fail(INVALID, "there is no verb \"%s\": did you mean \"%s\"?", word,
                    one.best ? one.best : two.best);
    return fail(INVALID, "there is no verb \"%s\": see \"%s --help\"", word, tool->name);
}

static status take_group_verb(struct command *command)
{
    const struct tool *tool = command->tool;
    const char *group = command->group, *word = shift(command);
    struct guess likely = {.typed = word ? word : ""};
    char choices[256] = "";

    for (size_t i = 0; i < tool->verb_count; i++) {
        const char *own = verb_in_group(&tool->verbs[i], group);
        if (!own)
            continue;
        if (word && strcmp(word, own) == 0) {
            command->verb = &tool->verbs[i];
            return OK;
        }
        size_t used = strlen(choices);
        snprintf(choices + used, sizeof choices - used, "%s%s", used > 0 ? ", " : "", own);
        guess_offer(&likely, own);
    }
    if (!word && command_has(command, OPTION_HELP))
        return OK;
    if (word && likely.best)
        return fail(INVALID, "there is no verb \"%s %s\": did you mean \"%s %s\"?", group, word,
                    group, likely.best);
    return fail(INVALID, "\"%s\" must be followed by one of: %s", group, choices);
}

static status take_verb(struct command *command, const char *word)
{
    const struct tool *tool = command->tool;

    for (size_t i = 0; i < tool->verb_count; i++) {
        if (strcmp(word, tool->verbs[i].name) == 0) {
            command->verb = &tool->verbs[i];
            return OK;
        }
        if (verb_in_group(&tool->verbs[i], word)) {
            command->group = word;
            return take_group_verb(command);
        }
    }
    return unknown_verb(tool, word, shift(command));
}

/* The synopsis that help shows is also the rule, so the two cannot disagree. */
static bool fits_synopsis(const char *synopsis, size_t count)
{
    size_t least = 0, most = 0;
    for (const char *word = synopsis; *word; word += strspn(word, " ")) {
        least += *word != '[';
        most++;
        word += strcspn(word, " ");
    }
    return count >= least && (count <= most || strstr(synopsis, "..."));
}

static status check_use(const struct command *command)
{
    const struct verb *verb = command->verb;
    const char *tool = command->tool->name;

    for (size_t id = 0; id < OPTION_COUNT; id++)
        if (command->options[id] && !((verb->options | COMMON_OPTIONS) & OPTION_BIT(id)))
            return fail(INVALID, "\"%s\" does not take %s: see \"%s %s --help\"", verb->name,
                        option_table[id].name, tool, verb->name);
    if (!fits_synopsis(verb->operands, command->operand_count))
        return fail(INVALID, "\"%s\" takes %s: see \"%s %s --help\"", verb->name,
                    *verb->operands ? verb->operands : "no operands", tool, verb->name);
    for (size_t id = 0; id < OPTION_COUNT; id++)
        if (!command->options[id] && (verb->required & OPTION_BIT(id)))
            return fail(INVALID, "\"%s\" needs %s %s: %s", verb->name, option_table[id].name,
                        option_table[id].value, option_table[id].summary);
    return OK;
}

status command_parse(const struct tool *tool, int argc, char **argv, struct command *command)
{
    *command = (struct command){.tool = tool};
    TRY(take_options(command, (struct arguments){argv + 1, argv + argc}));

    const char *word = shift(command);
    if (word && strcmp(word, "help") == 0) {
        command->options[OPTION_HELP] = "true";
        word = shift(command);
    }
    if (word)
        TRY(take_verb(command, word));
    if (command_has(command, OPTION_HELP) || command_has(command, OPTION_VERSION))
        return OK;
    if (!command->verb)
        return fail(INVALID, "a verb is needed: see \"%s --help\"", tool->name);
    return check_use(command);
}
