/* The checks that every request passes first: its secret, its Host and its Origin. */
#include "daemons/web/http/guard.h"

#include "common/base/text.h"
#include "security/keys/secret.h"

#include <event2/http.h>

enum { DEFAULT_PORT = 80 };

status guard_init(struct guard *guard, uint16_t port)
{
    uint8_t secret[SECRET_BYTES];
    char text[2 * sizeof secret + 1];

    TRY(security_start());
    random_fill(secret, sizeof secret);
    guard->port = port;
    return text_format(guard->prefix, sizeof guard->prefix, "/%s/",
                       hex_encode(text, SPAN_OF(secret)));
}

/* Any other name is a site that has pointed its own name at this machine. */
static bool is_own_host(const struct guard *guard, const char *host)
{
    static const char *const names[] = {"127.0.0.1", "localhost"};

    for (size_t i = 0; host && i < COUNT_OF(names); i++) {
        char own[32];
        if (text_format(own, sizeof own, "%s:%u", names[i], guard->port) == OK &&
            strcasecmp(host, own) == 0)
            return true;
        if (guard->port == DEFAULT_PORT && strcasecmp(host, names[i]) == 0)
            return true;
    }
    return false;
}

static bool is_origin_of(const char *host, const char *origin)
{
    static const char scheme[] = "http://";

    return strncmp(origin, scheme, strlen(scheme)) == 0 &&
           strcasecmp(origin + strlen(scheme), host) == 0;
}

status guard_check(const struct guard *guard, struct evhttp_request *request, const char **route)
{
    const struct evkeyvalq *headers = evhttp_request_get_input_headers(request);
    const struct evhttp_uri *uri = evhttp_request_get_evhttp_uri(request);
    const char *path = uri ? evhttp_uri_get_path(uri) : NULL;
    const char *host = evhttp_find_header(headers, "Host");
    const char *origin = evhttp_find_header(headers, "Origin");
    size_t length = strlen(guard->prefix);

    if (!path || evhttp_uri_get_host(uri) || !is_own_host(guard, host))
        return fail(DENIED, "this agent does not answer to that Host");
    /* A browser names the origin of every POST. */
    if (origin ? !is_origin_of(host, origin)
               : evhttp_request_get_command(request) == EVHTTP_REQ_POST)
        return fail(DENIED, "this agent takes that request only from its own Origin");
    if (strlen(path) < length || !secret_equal(path, guard->prefix, length))
        return fail(DENIED, "open the whole address that \"sheaf web\" has printed, with its "
                            "secret; each run has a new one");
    *route = path + length;
    return OK;
}
