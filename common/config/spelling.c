/* Scanning words, and the edit distance behind "did you mean". */
#include "common/config/spelling.h"

#include "common/base/text.h"

enum { LONGEST_WORD = 40 };

static int lower(char c)
{
    return c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c;
}

bool take_word(const char **at, const char *word)
{
    size_t length = 0;
    for (; word[length]; length++)
        if (lower((*at)[length]) != lower(word[length]))
            return false;
    *at += length;
    return true;
}

const char *skip_blanks(const char *text)
{
    do
        text += strspn(text, " \t");
    while (take_word(&text, "\u00a0") || take_word(&text, "\u202f"));
    return text;
}

bool take_number(const char **at, size_t least_digits, size_t most_digits, int *number)
{
    size_t length = MIN(strspn(*at, DIGITS), most_digits);
    if (length < least_digits)
        return false;
    for (*number = 0; length > 0; length--)
        *number = *number * 10 + *(*at)++ - '0';
    return true;
}

/* How many letters must be added, dropped, changed or swapped with a neighbour. Case is free. */
static size_t edit_distance(const char *a, size_t a_length, const char *b, size_t b_length)
{
    size_t cost[LONGEST_WORD + 1][LONGEST_WORD + 1];

    for (size_t i = 0; i <= a_length; i++) {
        for (size_t j = 0; j <= b_length; j++) {
            if (i == 0 || j == 0) {
                cost[i][j] = i + j;
                continue;
            }
            size_t least = cost[i - 1][j - 1] + (lower(a[i - 1]) != lower(b[j - 1]));
            least = MIN(least, MIN(cost[i - 1][j], cost[i][j - 1]) + 1);
            if (i > 1 && j > 1 && lower(a[i - 1]) == lower(b[j - 2]) &&
                lower(a[i - 2]) == lower(b[j - 1]))
                least = MIN(least, cost[i - 2][j - 2] + 1);
            cost[i][j] = least;
        }
    }
    return cost[a_length][b_length];
}

void guess_offer(struct guess *guess, const char *word)
{
    size_t typed_length = strlen(guess->typed);
    size_t length = strlen(word);
    if (typed_length > LONGEST_WORD || length > LONGEST_WORD)
        return;

    size_t distance = edit_distance(guess->typed, typed_length, word, length);
    bool abbreviates = typed_length >= 3 && strncmp(guess->typed, word, typed_length) == 0;
    bool close = abbreviates || distance <= MAX(1, MAX(typed_length, length) / 3);
    if (close && (!guess->best || distance < guess->distance)) {
        guess->best = word;
        guess->distance = distance;
    }
}

const char *did_you_mean(const char *typed, const char *const *words, size_t count)
{
    struct guess guess = {.typed = typed};
    for (size_t i = 0; i < count; i++)
        guess_offer(&guess, words[i]);
    return guess.best;
}

status word_choose(const char *kind, const char *typed, const char *const *words, size_t count,
                   size_t *index)
{
    for (*index = 0; *index < count; ++*index)
        if (strcmp(typed, words[*index]) == 0)
            return OK;

    const char *likely = did_you_mean(typed, words, count);
    if (likely)
        return fail(INVALID, "unknown %s \"%.60s\": did you mean \"%s\"?", kind, typed, likely);
    error_set("unknown %s \"%.60s\": expected", kind, typed);
    for (size_t i = 0; i < count; i++)
        error_set("%s%s \"%s\"", error_text(), i == 0 ? "" : i + 1 < count ? "," : " or", words[i]);
    return INVALID;
}
