/* Reading words that people typed, and guessing what a mistyped one was meant to be. */
#pragma once

#include "common/base/error.h"

#define DIGITS "0123456789"

/* Unlike those of ctype.h, these do not follow the locale of a program that links libsheaf. */
static inline bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

static inline bool is_letter(char c)
{
    return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z');
}

/* Past spaces and tabs, and the no-break spaces that come with text pasted from a document. */
const char *skip_blanks(const char *text);

/* Each steps `*at` over what it names, if that comes next, and returns whether it did. */
bool take_word(const char **at, const char *word); /* in any case */
bool take_number(const char **at, size_t least_digits, size_t most_digits, int *number);

/* Starts as {.typed = word}, and is then offered each word that would have been right. */
struct guess {
    const char *typed;
    const char *best; /* borrowed; NULL while none is close */
    size_t distance;
};

void guess_offer(struct guess *guess, const char *word);

/* The one of `words` that `typed` was likely meant to be, or NULL. */
const char *did_you_mean(const char *typed, const char *const *words, size_t count);

/* Finds `typed`. Otherwise INVALID, naming the `kind` of word and the likely one, or all. */
MUST_USE status word_choose(const char *kind, const char *typed, const char *const *words,
                            size_t count, size_t *index);
