/*
 * Writing answers. A thread that waits for the socket is all the back-pressure that a download
 * needs; through evhttp, each piece would have to cross to the loop's thread and be copied.
 */
#include "daemons/web/http/exchange.h"

#include "common/base/text.h"
#include "common/system/clock.h"
#include "common/system/net.h"

#include <errno.h>
#include <event2/http.h>
#include <poll.h>

static const char common_fields[] = "Connection: close\r\n"
                                    "Cache-Control: no-store\r\n"
                                    "X-Content-Type-Options: nosniff\r\n"
                                    "Referrer-Policy: same-origin\r\n"
                                    "Cross-Origin-Opener-Policy: same-origin\r\n"
                                    "Cross-Origin-Resource-Policy: same-origin\r\n";

static const char page_policy[] =
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'; trusted-types 'none'";
static const char inert_policy[] = "default-src 'none'; frame-ancestors 'none'; sandbox";

static status send_all(const struct exchange *exchange, struct span bytes)
{
    while (bytes.length > 0) {
        ssize_t sent = send(exchange->fd, bytes.data, bytes.length, MSG_NOSIGNAL);
        if (sent >= 0)
            bytes = (struct span){bytes.data + sent, bytes.length - (size_t)sent};
        else if ((errno != EAGAIN && errno != EINTR) ||
                 net_wait(exchange->fd, POLLOUT,
                          (struct patience){clock_steady() + exchange->patience, -1}) != OK)
            return fail(INTERRUPTED, "the caller takes no more");
    }
    return OK;
}

static status put_disposition(struct buffer *head, const char *name)
{
    char shown[4 * OBJECT_NAME_SIZE];
    AUTO(free_pointer)
    char *encoded = evhttp_uriencode(text_escape(shown, sizeof shown, basename(name)), -1, false);

    if (!encoded)
        return fail_memory();
    buffer_print(head, "Content-Disposition: attachment; filename=\"");
    buffer_put(head, span_of_text(encoded));
    buffer_print(head, "\"; filename*=UTF-8''");
    buffer_put(head, span_of_text(encoded));
    buffer_print(head, "\r\n");
    return OK;
}

status answer_begin(struct exchange *exchange, struct answer answer)
{
    AUTO(buffer_free) struct buffer head = {0};

    TRY(buffer_status(&exchange->fields));
    buffer_print(&head, "HTTP/1.1 %d %s\r\n%s", answer.code, answer.code < 400 ? "OK" : "Refused",
                 common_fields);
    buffer_print(&head, "Content-Security-Policy: %s\r\n",
                 answer.origin == FROM_PAGE ? page_policy : inert_policy);
    buffer_print(&head, "Content-Type: %s\r\nContent-Length: %ju\r\n", answer.type,
                 (uintmax_t)answer.length);
    if (answer.origin == FROM_STORAGE)
        TRY(put_disposition(&head, exchange->name));
    buffer_put(&head, buffer_span(&exchange->fields));
    buffer_print(&head, "\r\n");
    TRY(buffer_status(&head));
    exchange->begun = true;
    return send_all(exchange, buffer_span(&head));
}

status answer_more(struct exchange *exchange, struct span bytes)
{
    return exchange->head_only ? OK : send_all(exchange, bytes);
}

status answer_bytes(struct exchange *exchange, enum origin origin, const char *type,
                    struct span bytes)
{
    TRY(answer_begin(exchange, (struct answer){HTTP_OK, origin, type, bytes.length}));
    return answer_more(exchange, bytes);
}

status answer_json(struct exchange *exchange, const json_t *reply)
{
    AUTO(buffer_free) struct buffer bytes = {0};

    TRY(message_encode(reply, &bytes));
    return answer_bytes(exchange, FROM_AGENT, "application/json", buffer_span(&bytes));
}

void answer_refusal(struct exchange *exchange, int code)
{
    char line[4 * ERROR_TEXT_SIZE];
    size_t length = strlen(text_escape(line, sizeof line, error_text()));

    line[length++] = '\n';
    struct answer answer = {code, FROM_AGENT, "text/plain; charset=utf-8", length};
    if (!exchange->begun && answer_begin(exchange, answer) == OK) /* else there is nobody to tell */
        ignore(answer_more(exchange, (struct span){(const uint8_t *)line, length}));
}

void answer_failure(struct exchange *exchange, status failure)
{
    static const int codes[] = {
        [FAILED] = 500,     [INVALID] = 400,     [NOT_FOUND] = 404, [DENIED] = 403,
        [OVER_LIMIT] = 507, [UNAVAILABLE] = 503, [DAMAGED] = 502,   [CONFLICT] = 409,
    };

    buffer_reset(&exchange->fields);
    answer_refusal(exchange,
                   codes[failure > OK && failure <= CONFLICT ? failure : (status)UNAVAILABLE]);
}
