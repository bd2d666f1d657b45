/* Taking a gateway's orders from sheaf(1), and logging in with them. */
#include "daemons/gateway.h"

#include "common/base/text.h"
#include "common/system/file.h"
#include "security/keys/secret.h"
#include "security/sandbox.h"

#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

enum { ORDERS_MAX = 64 << 10 };

static status print(int written)
{
    return written >= 0 && fflush(stdout) == 0 ? OK : fail(FAILED, "cannot print: %m");
}

status gateway_read_orders(const char *verb, int argc, char **argv, json_t **orders)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    size_t length;

    if (argc == 2 && strcmp(argv[1], "--version") == 0)
        return print(printf("sheaf-%s %s\n", verb, PACKAGE_VERSION));
    if (argc == 2 && strcmp(argv[1], "--help") == 0)
        return print(
            printf("sheaf-%s is started by \"sheaf %s\". See sheaf-%s(8).\n", verb, verb, verb));
    if (argc != 2 || strcmp(argv[1], "-") != 0)
        return fail(INVALID, "sheaf-%s is started by \"sheaf %s\"", verb, verb);

    TRY(sandbox_hide_memory());
    if (signal(SIGPIPE, SIG_IGN) == SIG_ERR || !buffer_extend(&bytes, ORDERS_MAX))
        return fail(FAILED, "cannot start: %m");
    if (file_read_at(STDIN_FILENO, bytes.data, ORDERS_MAX, -1, &length) != OK)
        return fail(FAILED, "cannot read the orders of sheaf-%s: %m", verb);
    return message_decode((struct span){bytes.data, length}, orders);
}

status gateway_connect(json_t *orders, struct sheaf **session)
{
    json_t *options = json_object_get(orders, "session");
    const char *name;
    json_t *encoded;

    TRY(sheaf_new(session));
    json_object_foreach (options, name, encoded) {
        char value[PATH_MAX];
        status result = MESSAGE_GET(options, {name, INTO_PATH(value)});
        if (result == OK)
            result = sheaf_set_option(*session, name, value);
        WIPE(value);
        if (json_is_string(encoded)) /* it may be a passphrase */
            secret_wipe((char *)json_string_value(encoded), json_string_length(encoded));
        TRY(result);
    }
    return sheaf_connect(*session);
}

int gateway_exit(status result)
{
    char text[4 * ERROR_TEXT_SIZE];

    if (result != OK)
        ignore(fprintf(stderr, "sheaf: %s\n", text_escape(text, sizeof text, error_text())));
    return result;
}
