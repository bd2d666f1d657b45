/* Passphrases, which come from a file or the terminal and never from an argument. */
#pragma once

#include "admin/cli/command.h"

enum { PASSPHRASE_SIZE = 1024 };

/* Starts as {0}, which is none. */
struct passphrase {
    char text[PASSPHRASE_SIZE];
};

/* For AUTO. */
void passphrase_wipe(struct passphrase *passphrase);

static inline const char *passphrase_text(const struct passphrase *passphrase)
{
    return *passphrase->text ? passphrase->text : NULL;
}

/*
 * Takes the first line of the file that --passphrase-file or SHEAF_PASSPHRASE_FILE names. Without
 * one it asks on the terminal, unless `locked`, the key file that needs it, is NULL.
 */
MUST_USE status passphrase_obtain(const struct command *command, const char *locked,
                                  struct passphrase *passphrase);

/* The same for a key file that is yet to be made: the terminal is asked twice. */
MUST_USE status passphrase_choose(const struct command *command, const char *path,
                                  struct passphrase *passphrase);
