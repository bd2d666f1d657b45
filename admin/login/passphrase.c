/* Reading a passphrase from a file, or from the terminal with its echo off. */
#include "admin/login/passphrase.h"

#include "admin/cli/interrupt.h"
#include "common/base/text.h"
#include "common/system/file.h"
#include "security/keys/key_file.h"
#include "security/keys/secret.h"

#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <termios.h>
#include <unistd.h>

#define BYTE_ORDER_MARK "\xef\xbb\xbf"

enum { HEED_SIGNALS_EVERY = 100, PASSPHRASE_FILE_MAX = 64 << 10, TYPED_LINE_MAX = 4096 };

void passphrase_wipe(struct passphrase *passphrase)
{
    WIPE(*passphrase);
}

/* What an editor adds is no part of it, so that a file and the keyboard give the same. */
static status take_line(struct span text, struct passphrase *passphrase)
{
    size_t start = 0, end = 0;

    if (text.length >= strlen(BYTE_ORDER_MARK) &&
        memcmp(text.data, BYTE_ORDER_MARK, strlen(BYTE_ORDER_MARK)) == 0)
        start = end = strlen(BYTE_ORDER_MARK);
    while (end < text.length && text.data[end] != '\r' && text.data[end] != '\n')
        end++;
    if (end == start || end - start >= PASSPHRASE_SIZE)
        return fail(INVALID, "a passphrase has 1 to %d bytes", PASSPHRASE_SIZE - 1);
    if (memchr(text.data, '\0', end))
        return fail(INVALID, "a passphrase is text in UTF-8, with no NUL");
    memcpy(passphrase->text, text.data + start, end - start);
    passphrase->text[end - start] = '\0';
    return OK;
}

static const char *named_file(const struct command *command)
{
    const char *path = command->options[OPTION_PASSPHRASE_FILE];
    if (!path)
        path = getenv("SHEAF_PASSPHRASE_FILE");
    return path && *path ? path : NULL;
}

static status read_file(const char *path, struct passphrase *passphrase)
{
    AUTO(buffer_free) struct buffer text = {0};

    TRY(private_file_load(path, PASSPHRASE_FILE_MAX, &text));
    if (take_line(buffer_span(&text), passphrase) != OK)
        return fail(INVALID, "%s: %s", path, error_text());
    return OK;
}

static status converse(int terminal, const char *prompt, struct passphrase *passphrase)
{
    AUTO(buffer_free) struct buffer typed = {0};
    char escaped[PATH_MAX];

    if (!buffer_extend(&typed, TYPED_LINE_MAX))
        return fail_memory();
    TRY(file_write_at(terminal, span_of_text(text_escape(escaped, sizeof escaped, prompt)), -1));
    while (poll(&(struct pollfd){terminal, POLLIN, 0}, 1, HEED_SIGNALS_EVERY) <= 0)
        TRY(interrupt_check());

    ssize_t length = read(terminal, typed.data, typed.length); /* one whole line */
    if (length < 0)
        return fail(FAILED, "cannot read the terminal: %m");
    return take_line((struct span){typed.data, (size_t)length}, passphrase);
}

static status ask(const char *question, const char *path, struct passphrase *passphrase)
{
    AUTO(close_descriptor) int terminal = open("/dev/tty", O_RDWR | O_CLOEXEC);
    struct termios before;
    char prompt[PATH_MAX];

    if (terminal < 0 || tcgetattr(terminal, &before) != 0)
        return fail(
            DENIED,
            "%s needs a passphrase, and there is no terminal to ask on: use --passphrase-file",
            path);
    TRY(text_format(prompt, sizeof prompt, "%s for %s: ", question, path));

    struct termios silent = before;
    silent.c_iflag |= ICRNL;
    silent.c_lflag = (silent.c_lflag & ~(tcflag_t)ECHO) | ECHONL | ICANON;
    interrupt_defer(NULL); /* a signal must not leave the echo off */
    if (tcsetattr(terminal, TCSAFLUSH, &silent) != 0)
        return fail(FAILED, "cannot turn the terminal's echo off: %m");
    status result = converse(terminal, prompt, passphrase);
    tcsetattr(terminal, TCSAFLUSH, &before);
    return result;
}

status passphrase_obtain(const struct command *command, const char *locked,
                         struct passphrase *passphrase)
{
    const char *file = named_file(command);

    if (file)
        return read_file(file, passphrase);
    return locked ? ask("Passphrase", locked, passphrase) : OK;
}

status passphrase_choose(const struct command *command, const char *path,
                         struct passphrase *passphrase)
{
    AUTO(passphrase_wipe) struct passphrase again = {0};
    const char *file = named_file(command);

    if (file)
        return read_file(file, passphrase);
    TRY(ask("New passphrase", path, passphrase));
    TRY(ask("The same again", path, &again));
    return strcmp(passphrase->text, again.text) == 0 ? OK
                                                     : fail(INVALID, "the two passphrases differ");
}
