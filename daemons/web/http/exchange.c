/* Reading a request's parameters. */
#include "daemons/web/http/exchange.h"

#include "common/base/text.h"

#include <event2/http.h>
#include <poll.h>

void exchange_free(struct exchange *exchange)
{
    evhttp_clear_headers(&exchange->query);
    buffer_free(&exchange->fields);
}

status exchange_parse(struct exchange *exchange, const char *query)
{
    const struct object_name *parts = &exchange->parts;

    /* A NUL would cut a name short, and so name another object. */
    if (query && (strstr(query, "%00") || evhttp_parse_query_str(query, &exchange->query) != 0))
        return fail(INVALID, "the query is malformed");
    TRY(object_name_parse(exchange_text(exchange, "name"), &exchange->parts));
    if (*parts->set)
        object_name_format(exchange->name, parts->tenant, parts->set, parts->path);
    else
        TEXT_COPY(exchange->name, parts->tenant);
    return OK;
}

const char *exchange_text(const struct exchange *exchange, const char *parameter)
{
    const char *text = evhttp_find_header(&exchange->query, parameter);

    return text ? text : "";
}

const char *digits_read(const char *text, uint64_t *number)
{
    size_t count = strspn(text, "0123456789");

    if (count == 0)
        return NULL;
    *number = strtoull(text, NULL, 10);
    return text + count;
}

status exchange_number(const struct exchange *exchange, const char *parameter, uint64_t most,
                       uint64_t *number)
{
    const char *text = exchange_text(exchange, parameter);

    if (!*text)
        return OK;
    const char *rest = digits_read(text, number);
    if (!rest || *rest || *number > most)
        return fail(INVALID, "\"%s\" takes a number up to %ju", parameter, (uintmax_t)most);
    return OK;
}

status exchange_linger(const struct exchange *exchange, int milliseconds)
{
    return poll(&(struct pollfd){exchange->fd, POLLRDHUP, 0}, 1, milliseconds) > 0
               ? fail(INTERRUPTED, "the caller has hung up")
               : OK;
}
