/* What a shell may offer for the word being typed, by the verb and option tables. */
#include "admin/cli/command.h"

#include "common/base/text.h"

enum { WORD_SIZE = 64 };

/* The values that are one of a few words, by what help calls them. */
static const struct {
    const char *name, *words[7];
} choices[] = {
    {"CUSTODY", {"managed", "owner"}},
    {"LAYOUT", {"stripe", "copies:2", "copies:3", "parity:4+2"}},
    {"RIGHT", {"list", "read", "write", "delete", "audit", "admin"}},
};

/* What the words before the cursor have settled. */
struct line {
    const struct tool *tool;
    const struct verb *verb;
    const char *group;
    size_t operand_count;
    bool options_ended;
    const struct option_entry *hungry; /* the next word is its value */
};

static bool starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

static const struct option_entry *find_long(const char *name, size_t length)
{
    for (size_t id = 0; id < OPTION_COUNT; id++) {
        if (strlen(option_table[id].name) == length &&
            strncmp(option_table[id].name, name, length) == 0)
            return &option_table[id];
    }
    return NULL;
}

static const struct option_entry *awaits_value(const char *word)
{
    if (word[1] == '-') {
        const struct option_entry *option = find_long(word, strlen(word));
        return option && option->value ? option : NULL;
    }
    for (const char *letter = word + 1; *letter; letter++) {
        for (size_t id = 0; id < OPTION_COUNT; id++) {
            if (option_table[id].letter == *letter && option_table[id].value)
                return letter[1] ? NULL : &option_table[id];
        }
    }
    return NULL;
}

/* False if it is no verb, and so nothing can follow. */
static bool take_verb_word(struct line *line, const char *word)
{
    for (size_t i = 0; i < line->tool->verb_count; i++) {
        const struct verb *verb = &line->tool->verbs[i];
        const char *own = line->group ? verb_in_group(verb, line->group) : verb->name;
        if (own && strcmp(own, word) == 0) {
            line->verb = verb;
            return true;
        }
        if (!line->group && verb_in_group(verb, word)) {
            line->group = word;
            return true;
        }
    }
    return !line->group && strcmp(word, "help") == 0;
}

static bool take_word(struct line *line, const char *word)
{
    if (line->hungry)
        line->hungry = NULL;
    else if (!line->options_ended && strcmp(word, "--") == 0)
        line->options_ended = true;
    else if (!line->options_ended && word[0] == '-' && word[1])
        line->hungry = awaits_value(word);
    else if (line->verb)
        line->operand_count++;
    else
        return take_verb_word(line, word);
    return true;
}

static void offer(FILE *out, const char *typed, const char *word, const char *summary)
{
    if (starts_with(word, typed))
        fprintf(out, "word\t%s\t%s\n", word, summary);
}

static void offer_value(FILE *out, const char *typed, const char *name)
{
    if (strstr(name, "FILE") || strstr(name, "CONFIG"))
        fputs("files\n", out);
    else if (strstr(name, "DIR"))
        fputs("directories\n", out);
    for (size_t i = 0; i < COUNT_OF(choices); i++) {
        if (strcmp(choices[i].name, name) != 0)
            continue;
        for (const char *const *word = choices[i].words; *word; word++)
            offer(out, typed, *word, "");
    }
}

static void offer_operand(FILE *out, const char *typed, const struct line *line)
{
    const char *at = line->verb->operands;
    char name[WORD_SIZE] = "";

    for (size_t i = 0; i <= line->operand_count && !strstr(name, "..."); i++) {
        size_t length = strcspn(at, " ");
        text_copy(name, MIN(sizeof name, length + 1), at);
        at += length + strspn(at + length, " ");
    }
    offer_value(out, typed, name);
}

static void offer_options(FILE *out, const char *typed, const struct line *line)
{
    option_set options = COMMON_OPTIONS | (line->verb ? line->verb->options : 0);
    const char *equals = strchr(typed, '=');
    const struct option_entry *named = equals ? find_long(typed, (size_t)(equals - typed)) : NULL;

    if (named && named->value)
        offer_value(out, equals + 1, named->value);
    for (size_t id = 0; id < OPTION_COUNT; id++) {
        if (options & OPTION_BIT(id))
            offer(out, typed, option_table[id].name, option_table[id].summary);
    }
}

static bool opens_group(const struct tool *tool, size_t index, const char *group)
{
    for (size_t i = 0; i < index; i++) {
        if (verb_in_group(&tool->verbs[i], group))
            return false;
    }
    return true;
}

static void offer_verbs(FILE *out, const char *typed, const struct line *line)
{
    for (size_t i = 0; i < line->tool->verb_count; i++) {
        const struct verb *verb = &line->tool->verbs[i];
        const char *own = line->group ? verb_in_group(verb, line->group) : verb->name;
        char group[WORD_SIZE];
        if (!own)
            continue;
        text_copy(group, MIN(sizeof group, strcspn(own, " ") + 1), own);
        if (!strchr(own, ' '))
            offer(out, typed, own, verb->summary);
        else if (opens_group(line->tool, i, group))
            offer(out, typed, group, "");
    }
}

void command_complete(const struct tool *tool, char *const *words, size_t count, FILE *out)
{
    struct line line = {tool};
    const char *typed = count > 0 ? words[count - 1] : "";

    for (size_t i = 0; i + 1 < count; i++) {
        if (!take_word(&line, words[i]))
            return;
    }
    if (line.hungry)
        offer_value(out, typed, line.hungry->value);
    else if (typed[0] == '-' && !line.options_ended)
        offer_options(out, typed, &line);
    else if (line.verb)
        offer_operand(out, typed, &line);
    else
        offer_verbs(out, typed, &line);
}
