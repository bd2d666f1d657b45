/* An object's bytes, or one range of them (RFC 9110, section 14). */
#include "common/base/text.h"
#include "daemons/web/routes/describe.h"
#include "daemons/web/routes/routes.h"
#include "libclient/read/stream.h"

#include <event2/http.h>

enum { WHOLE = 200, PARTIAL = 206, UNSATISFIABLE = 416, ETAG_SIZE = 128 };

struct range {
    int code;
    uint64_t from, to;
};

/* A header that is malformed, or asks for several ranges, is passed over, as the RFC allows. */
static struct range range_parse(const char *header, uint64_t size)
{
    static const char unit[] = "bytes=";
    struct range whole = {WHOLE, 0, size};
    uint64_t first = 0;
    uint64_t last = UINT64_MAX;

    if (!header || strncasecmp(header, unit, strlen(unit)) != 0)
        return whole;
    const char *start = header + strlen(unit);
    bool is_suffix = *start == '-';
    const char *dash = is_suffix ? start : digits_read(start, &first);
    if (!dash || *dash != '-')
        return whole;
    const char *rest = dash[1] || is_suffix ? digits_read(dash + 1, &last) : "";
    if (!rest || *rest || last < first)
        return whole;

    struct range range = {PARTIAL, is_suffix ? size - MIN(last, size) : first,
                          is_suffix || last >= size ? size : last + 1};
    if (range.from >= size)
        range.code = UNSATISFIABLE;
    return range;
}

/* A download that is resumed must not join the halves of two versions. */
static struct range range_wanted(const struct exchange *exchange, const char *etag, uint64_t size)
{
    const char *expected = evhttp_find_header(exchange->headers, "If-Range");
    bool same = !expected || strcmp(expected, etag) == 0;

    return range_parse(same ? evhttp_find_header(exchange->headers, "Range") : NULL, size);
}

/* The header waits for the first bytes, so that what cannot be read at all is plainly refused. */
static status send_range(struct exchange *exchange, struct stream *stream, struct range range)
{
    struct answer answer = {range.code, FROM_STORAGE, "application/octet-stream",
                            range.to - range.from};

    if (exchange->head_only || answer.length == 0)
        return answer_begin(exchange, answer);
    stream->end = range.to;
    stream_seek(stream, range.from, (size_t)MIN(answer.length, GIB));
    for (uint64_t sent = 0; sent < answer.length;) {
        struct slice slice;
        TRY(stream_next(stream, &slice));
        if (!slice.object)
            return fail(FAILED, "%s ends early", exchange->name);
        if (!exchange->begun)
            TRY(answer_begin(exchange, answer));
        TRY(answer_more(exchange, slice.bytes));
        sent += slice.bytes.length;
    }
    return OK;
}

status serve_download(struct exchange *exchange)
{
    AUTO(info_free) struct sheaf_info *info = NULL;
    AUTO(stream_close) struct stream stream = {0};
    char etag[ETAG_SIZE];

    TRY(sheaf_stat(exchange->session, exchange->name, &info));
    if (info->attributes.type == SHEAF_DIRECTORY)
        return fail(INVALID, "that is a directory: fetch it with \"sheaf get -r\"");
    if (info->tier == SHEAF_ARCHIVED && !exchange->head_only)
        TRY(await_staging(exchange));
    TRY(stream_open(&stream, exchange->session, exchange->name, 0, 0));

    struct entry entry = stream.page->objects->entry;
    TRY(text_format(etag, sizeof etag, "\"%s-%ju-%ju-%ju\"", id_text(&entry.object).text,
                    (uintmax_t)entry.version, (uintmax_t)entry.revision, (uintmax_t)entry.size));
    struct range range = range_wanted(exchange, etag, entry.size);
    buffer_print(&exchange->fields, "Accept-Ranges: bytes\r\nETag: %s\r\n", etag);
    if (range.code == UNSATISFIABLE) {
        buffer_print(&exchange->fields, "Content-Range: bytes */%ju\r\n", (uintmax_t)entry.size);
        error_set("that range is not within its %ju bytes", (uintmax_t)entry.size);
        answer_refusal(exchange, range.code);
        return OK;
    }
    if (range.code == PARTIAL)
        buffer_print(&exchange->fields, "Content-Range: bytes %ju-%ju/%ju\r\n",
                     (uintmax_t)range.from, (uintmax_t)range.to - 1, (uintmax_t)entry.size);
    return send_range(exchange, &stream, range);
}
