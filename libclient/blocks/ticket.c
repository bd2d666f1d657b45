/* From a block's number to bands, and from those to its bytes. */
#include "libclient/blocks/ticket.h"

#include "common/base/text.h"

_Static_assert((int)SHEAF_HIGH == PRIORITY_HIGH && (int)SHEAF_LOW == PRIORITY_LOW,
               "they are the wire's");

/* As `scrap`, the one that owns it. */
#define EACH_BAND(ticket)                                                                          \
    for (struct scrap *scrap = (ticket)->scraps; scrap < (ticket)->scraps + (ticket)->scrap_count; \
         scrap++)                                                                                  \
        if (scrap->page)

static void drop_bands(struct ticket *ticket)
{
    EACH_BAND (ticket) {
        band_free(&scrap->band);
        page_release(&scrap->page);
    }
    free(TAKE(ticket->scraps));
    ticket->scrap_count = 0;
}

void ticket_free(struct ticket *ticket)
{
    if (!ticket)
        return;
    drop_bands(ticket);
    free(ticket->joined);
    free(ticket->why);
    free(ticket);
}

/* Adds the scrap that begins at `*position`, and moves that on. */
static status add_scrap(struct ticket *ticket, struct page *page, const struct extent *extent,
                        uint64_t *position)
{
    struct block_part part = extent_block(extent, *position);
    uint32_t at = (uint32_t)(*position - ticket->entry.offset);
    struct band *band =
        ticket->scrap_count > 0 ? ticket->scraps[ticket->scrap_count - 1].band : NULL;

    TRY(ARRAY_GROW(ticket->scraps, ticket->scrap_count));
    struct scrap *scrap = &ticket->scraps[ticket->scrap_count];
    if (!band || !band_fits(band, extent->segment, part.place)) {
        band = NULL;
        TRY(band_new(page->plan, extent->segment, &band));
        scrap->page = page_hold(page);
    }
    ticket->scrap_count++;
    scrap->band = band;
    scrap->block = band->block_count;
    scrap->skip = part.skip;
    scrap->length = MIN(part.length, ticket->entry.length - at);
    scrap->at = at;
    *position += scrap->length;
    return band_add(band, part.name, part.place);
}

status ticket_start(struct ticket *ticket, struct engine *engine)
{
    const struct sheaf_request *request = &ticket->arrival.request;
    uint64_t end = ticket->entry.offset + ticket->entry.length;

    TRY(lease_check(request->blocks->stream.page->lease));
    for (uint64_t position = ticket->entry.offset; position < end;) {
        struct page *page;
        TRY(blocks_page(request->blocks, position, &page));
        const struct extent *extent = extent_at(page->objects, position);
        if (extent && extent->start <= position) {
            TRY(add_scrap(ticket, page, extent, &position));
            continue;
        }
        TRY(hole_check(page->objects));
        position = extent ? extent->start : page->objects->planned;
    }
    EACH_BAND (ticket) {
        ticket->cost += ticket->replanned ? 0 : band_cost(scrap->band);
        scrap->band->priority = (uint8_t)request->priority;
        scrap->band->by_datagram = engine->datagram_rate > 0 && request->priority != SHEAF_LOW;
        TRY(transfer_start_on(engine, 0, &scrap->band->transfer));
    }
    return OK;
}

void ticket_flush(struct ticket *ticket)
{
    ticket->flushed = true;
    EACH_BAND (ticket)
        band_flush(scrap->band);
}

void ticket_end(struct ticket *ticket, enum sheaf_outcome outcome, status result)
{
    struct sheaf_arrival *arrival = &ticket->arrival;

    if (result != OK)
        ticket->why = strdup(error_text());
    drop_bands(ticket);
    arrival->outcome = outcome;
    arrival->status = result;
    arrival->why = ticket->why ? ticket->why : result == OK ? "" : "out of memory";
    arrival->server = ticket->server;
    arrival->time_ns = arrival->time_ns ? arrival->time_ns : clock_nanoseconds();
}

static const uint8_t *bytes_of(const struct scrap *scrap)
{
    return scrap->band->blocks[scrap->block].plain + scrap->skip;
}

static void deliver(struct ticket *ticket)
{
    struct sheaf_arrival *arrival = &ticket->arrival;
    bool in_one_piece = ticket->scrap_count == 1 && ticket->scraps->length == ticket->entry.length;

    if (arrival->request.priority == SHEAF_LOW) {
        ticket_end(ticket, SHEAF_DELIVERED, OK);
        return;
    }
    if (!in_one_piece && !(ticket->joined = calloc(ticket->entry.length + 1, 1))) {
        ticket_end(ticket, SHEAF_UNREADABLE, fail_memory());
        return;
    }
    for (size_t i = 0; !in_one_piece && i < ticket->scrap_count; i++)
        memcpy(ticket->joined + ticket->scraps[i].at, bytes_of(&ticket->scraps[i]),
               ticket->scraps[i].length);
    arrival->bytes = in_one_piece ? bytes_of(ticket->scraps) : ticket->joined;
    arrival->length = ticket->entry.length;
    arrival->why = "";
    arrival->server = ticket->server;
    if (!in_one_piece)
        ticket_end(ticket, SHEAF_DELIVERED, OK);
}

/* Returns whether that ends the ticket. Its shards may only have moved, so it is planned anew once.
 */
static bool take_failure(struct ticket *ticket, const struct scrap *failed, struct engine *engine)
{
    const struct band *band = failed->band;
    status result = error_raise(&band->transfer.error);

    if (band->dropped) {
        ticket_end(ticket, result == NOT_FOUND ? SHEAF_MISSING : SHEAF_FLUSHED, OK);
        return true;
    }
    blocks_forget_page(ticket->arrival.request.blocks, failed->page);
    if (!ticket->replanned && !ticket->flushed && (result == DAMAGED || result == UNAVAILABLE)) {
        ticket->replanned = true;
        drop_bands(ticket);
        result = ticket_start(ticket, engine);
        if (result == OK)
            return false;
    }
    ticket_end(ticket, SHEAF_UNREADABLE, result);
    return true;
}

bool ticket_settle(struct ticket *ticket, struct engine *engine)
{
    struct sheaf_arrival *arrival = &ticket->arrival;

    EACH_BAND (ticket) {
        if (scrap->band->transfer.phase != PHASE_DONE)
            return false;
    }
    arrival->cached = true;
    EACH_BAND (ticket) {
        const struct band *band = scrap->band;
        arrival->time_ns = MAX(arrival->time_ns, band->ended_at);
        arrival->cached &= band->server && !band->from_disk;
        if (band->transfer.error.code != OK)
            return take_failure(ticket, scrap, engine);
        band_trace(band, STAGE_HANDED, band->ended_at);
        band_trace(band, STAGE_TAKEN, 0);
        TEXT_COPY(ticket->server, band->server ? band->server->name : "");
    }
    deliver(ticket);
    return true;
}
