/*
 * Writes an object, reads part of it back and removes it.
 *
 *     cc roundtrip.c $(pkg-config --cflags --libs sheaf) -o roundtrip
 *     ./roundtrip demo/files/greeting
 */
#include <sheaf.h>

#include <stdio.h>
#include <string.h>

static const char greeting[] = "Hello from other people's disks.";

static int store(struct sheaf *session, const char *name)
{
    struct sheaf_file *file;
    int result = sheaf_open(session, name, SHEAF_REPLACE, &file);

    if (result == SHEAF_OK)
        result = sheaf_write(file, greeting, strlen(greeting));
    if (result == SHEAF_OK)
        return sheaf_close(file); /* from here on it is durable */
    sheaf_discard(file);
    return result;
}

static int show_from(struct sheaf *session, const char *name, int64_t offset)
{
    struct sheaf_file *file;
    char text[64];
    size_t length = 0;
    int result = sheaf_open(session, name, SHEAF_READ, &file);

    if (result == SHEAF_OK)
        result = sheaf_seek(file, offset, SEEK_SET, NULL);
    if (result == SHEAF_OK)
        result = sheaf_read(file, text, sizeof text, &length);
    if (result == SHEAF_OK)
        printf("%s read back: %.*s\n", sheaf_principal(session), (int)length, text);
    sheaf_discard(file);
    return result;
}

int main(int argc, char **argv)
{
    struct sheaf *session;

    if (argc != 2) {
        (void)fputs("usage: roundtrip TENANT/SET/PATH\n", stderr);
        return SHEAF_INVALID;
    }
    int result = sheaf_new(&session);
    if (result == SHEAF_OK)
        result = sheaf_connect(session);
    if (result == SHEAF_OK)
        result = store(session, argv[1]);
    if (result == SHEAF_OK)
        result = show_from(session, argv[1], strlen("Hello from "));
    if (result == SHEAF_OK)
        result = sheaf_remove(session, argv[1], 0);
    if (result != SHEAF_OK)
        (void)fprintf(stderr, "roundtrip: %s\n", sheaf_error());
    sheaf_free(session);
    return result;
}
