/* Downloads: a stream poured into the caller's sink. */
#include "common/base/text.h"
#include "libclient/read/info.h"
#include "libclient/read/stream.h"

static status pour(struct stream *stream, const struct sheaf_sink *sink)
{
    char name[OBJECT_NAME_SIZE];
    struct sheaf_info info = {0};

    for (;;) {
        struct slice slice;
        TRY(stream_next(stream, &slice));
        if (!slice.object)
            return OK;
        if (slice.first)
            info = info_of(
                object_name_format(name, stream->name.tenant, stream->name.set, slice.object->path),
                &slice.object->entry);
        if (slice.first && sink->begin)
            TRY(sink->begin(sink->context, &info));
        if (slice.bytes.length > 0 && sink->bytes)
            TRY(sink->bytes(sink->context, slice.bytes.data, slice.bytes.length));
        if (slice.last && sink->end)
            TRY(sink->end(sink->context, &info));
    }
}

int sheaf_download(struct sheaf *session, const char *name, uint64_t offset, uint64_t length,
                   const struct sheaf_sink *sink)
{
    AUTO(stream_close) struct stream stream = {0};
    TRY(stream_open(&stream, session, name, offset, offset + MIN(length, UINT64_MAX - offset)));
    return pour(&stream, sink);
}

int sheaf_download_address(struct sheaf *session, const char *set, const char *text,
                           uint64_t offset, uint64_t length, const struct sheaf_sink *sink)
{
    AUTO(stream_close) struct stream stream = {0};
    struct digest address;

    if (hex_decode(text, &address, sizeof address) != OK)
        return fail(
            INVALID,
            "an address is %zu hexadecimal digits in lower case, as \"sheaf stat\" shows it",
            2 * sizeof address);
    TRY(stream_open_address(&stream, session, set, &address, offset,
                            offset + MIN(length, UINT64_MAX - offset)));
    return pour(&stream, sink);
}

int sheaf_download_tree(struct sheaf *session, const char *name, const struct sheaf_sink *sink)
{
    AUTO(stream_close) struct stream stream = {0};
    TRY(stream_open_tree(&stream, session, name));
    return pour(&stream, sink);
}
