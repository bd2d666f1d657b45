/* Writing an object as blocks, each a run of its own on the server that its writer chooses. */
#include "libclient/blocks/writer.h"

#include "common/base/text.h"
#include "libclient/write/upload.h"

#include <errno.h>

struct sheaf_writer {
    struct sheaf_upload *upload;
    sheaf_placer *place;
    void *context;
    struct sheaf_server servers[DATA_LANES_MAX];
    char names[DATA_LANES_MAX][NAME_SIZE];
    size_t server_count;

    struct index_entry *entries;
    uint64_t count;
    struct description description;
    /* The records that a reader would follow. Each has more than twice the entries of the next. */
    struct {
        uint64_t first, count, end;
    } records[RECORDS_MAX];
    size_t record_count;
};

void writer_discard(struct sheaf_writer **writer)
{
    sheaf_writer_discard(*writer);
}

void sheaf_writer_discard(struct sheaf_writer *writer)
{
    if (!writer)
        return;
    sheaf_upload_discard(writer->upload);
    free(writer->entries);
    free(writer);
}

static status take_stripe(struct sheaf_writer *writer, const json_t *reply)
{
    json_t *lanes;

    TRY(message_list(reply, "stripe", LANES_MAX, &lanes));
    writer->upload->stripe = json_incref(lanes);
    for (size_t i = 0; i < json_array_size(lanes) && writer->server_count < DATA_LANES_MAX; i++) {
        struct sheaf_server *server = &writer->servers[writer->server_count];
        bool data;
        server->name = writer->names[writer->server_count];
        TRY(MESSAGE_GET(
            json_array_get(lanes, i), {"name", INTO_TEXT(writer->names[writer->server_count])},
            {"disks", INTO(server->disks)}, {"rate", INTO(server->rate)}, {"data", INTO(data)}));
        writer->server_count += data;
    }
    return writer->server_count > 0 ? OK : fail(FAILED, "the manager's stripe has no server");
}

int sheaf_writer_new(struct sheaf *session, const char *name, sheaf_placer *place, void *context,
                     struct sheaf_writer **writer)
{
    AUTO(writer_discard) struct sheaf_writer *made = calloc(1, sizeof *made);
    struct sheaf_attributes attributes = {SHEAF_FILE, 0644, clock_wall() / SECOND};
    json_auto_t *request = json_object();
    json_auto_t *reply = NULL;

    *writer = NULL;
    if (!made)
        return fail_memory();
    made->place = place;
    made->context = context;
    TRY(MESSAGE_PUT(request, {"bytes", VAL(0)}, {"blocks", VAL((bool)true)}));
    TRY(upload_open(session, name, request, &reply, &made->upload));
    TRY(take_stripe(made, reply));
    TEXT_COPY(made->upload->card.type, TYPE_OF_BLOCKS);
    TRY(upload_begin_object(made->upload, "", &attributes));
    *writer = TAKE(made);
    return OK;
}

const struct sheaf_server *sheaf_writer_server(const struct sheaf_writer *writer, size_t index)
{
    return index < writer->server_count ? &writer->servers[index] : NULL;
}

void writer_describe(struct sheaf_writer *writer, const struct description *description,
                     const struct sheaf_image *image)
{
    struct card *card = &writer->upload->card;

    TEXT_COPY(card->type, TYPE_OF_TILES);
    card->width = image->width;
    card->height = image->height;
    writer->description = *description;
}

int sheaf_writer_add(struct sheaf_writer *writer, const void *bytes, size_t length, int64_t time)
{
    struct sheaf_upload *upload = writer->upload;
    size_t server = 0;

    TRY(error_raise(&upload->failure));
    if (length > SHEAF_BLOCK_SIZE_MAX || writer->count == SHEAF_BLOCK_COUNT_MAX)
        return fail(OVER_LIMIT, "an object has at most %u blocks, of at most %u bytes",
                    SHEAF_BLOCK_COUNT_MAX, SHEAF_BLOCK_SIZE_MAX);
    if (writer->count > 0 && time < writer->entries[writer->count - 1].time)
        return fail(INVALID, "a block's time is before that of the block before it");
    if (writer->place && (server = writer->place(writer->context, writer->count,
                                                 writer->server_count)) >= writer->server_count)
        return fail(INVALID, "a block was placed on server %zu of %zu", server,
                    writer->server_count);

    TRY(ARRAY_GROW(writer->entries, writer->count));
    writer->entries[writer->count++] =
        (struct index_entry){upload_position(upload), (uint32_t)length, time};
    TRY(upload_outcome(upload, upload_tend(upload, 0)));
    return upload_outcome(upload, upload_append_block(upload, (struct span){bytes, length},
                                                      writer->place ? (uint8_t)(server + 1) : 0));
}

/* It repeats the latest records where those are not much larger, so a reader follows only a few. */
static status add_record(struct sheaf_writer *writer, bool finished)
{
    AUTO(buffer_free) struct buffer record = {0};
    struct index_footer footer = {finished, .count = writer->count,
                                  .description = writer->description,
                                  .start = upload_position(writer->upload)};
    size_t kept = finished ? 0 : writer->record_count;

    while (kept > 0 && writer->records[kept - 1].count - writer->records[kept - 1].first <=
                           2 * (writer->count - writer->records[kept - 1].count))
        kept--;
    if (kept > 0) {
        footer.first = writer->records[kept - 1].count;
        footer.previous = writer->records[kept - 1].end;
    }
    index_encode(&record, writer->entries, &footer);
    TRY(buffer_status(&record));
    TRY(upload_append_block(writer->upload, buffer_span(&record), 0));
    writer->records[kept].first = footer.first;
    writer->records[kept].count = footer.count;
    writer->records[kept].end = upload_position(writer->upload);
    writer->record_count = kept + 1;
    writer->upload->current->entry.seconds = clock_wall() / SECOND;
    return OK;
}

int sheaf_writer_publish(struct sheaf_writer *writer)
{
    struct sheaf_upload *upload = writer->upload;

    TRY(error_raise(&upload->failure));
    if (upload->chunker)
        return fail_as(CONFLICT, EPERM, "fixed content can be read only once it is finished");
    if (writer->record_count > 0 &&
        writer->records[writer->record_count - 1].count == writer->count)
        return OK;
    TRY(upload_outcome(upload, add_record(writer, false)));
    return upload_outcome(upload, upload_publish(upload));
}

int sheaf_writer_finish(struct sheaf_writer *finished)
{
    AUTO(writer_discard) struct sheaf_writer *writer = finished;

    if (!writer)
        return fail(INVALID, "there is no writer to finish");
    TRY(error_raise(&writer->upload->failure));
    TRY(add_record(writer, true));
    TRY(upload_end_object(writer->upload));
    return sheaf_upload_finish(TAKE(writer->upload));
}
