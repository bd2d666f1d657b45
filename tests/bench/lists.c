/*
 * usage: lists store OBJ | race OBJ LINK-BYTES | warm OBJ | read OBJ | beam OBJ
 * A viewer that asks, five times a second, for twice what its links can carry.
 */
#include "common/system/clock.h"
#include "libclient/blocks/writer.h"

#include <stdio.h>

enum { TILE = 256 * 256 * 3, TILES = 4096, SERVERS = 4, LISTS = 50, INTERVAL = 200, FEW = 64 };

static struct sheaf *session;
static struct sheaf_blocks *blocks;
static struct sheaf_receiver *receiver;

static size_t in_turn(void *unused, uint64_t number, size_t server_count)
{
    (void)unused;
    return number % server_count;
}

static status store(const char *name)
{
    AUTO(writer_discard) struct sheaf_writer *writer = NULL;
    static uint8_t tile[TILE];

    TRY(sheaf_writer_new(session, name, in_turn, NULL, &writer));
    for (uint64_t number = 0; number < TILES; number++) {
        memcpy(tile, &number, sizeof number);
        TRY(sheaf_writer_add(writer, tile, sizeof tile, 0));
    }
    return sheaf_writer_finish(TAKE(writer));
}

/* The first quarter is high, and the rest has the given priority. */
static status ask(uint64_t first, size_t count, enum sheaf_priority rest)
{
    static struct sheaf_request list[TILES];

    for (size_t i = 0; i < count; i++)
        list[i] = (struct sheaf_request){blocks, (first + i) % TILES,
                                         rest == SHEAF_MEDIUM && i < count / 4 ? SHEAF_HIGH : rest};
    return sheaf_request_list(receiver, list, count);
}

static struct {
    int64_t flushed_at[LISTS + 1];
    unsigned late[LISTS + 1][SERVERS];
    uint64_t delivered, high_in_time, cached;
    unsigned most_late;
} tally;

static status take(const struct sheaf_arrival *arrival)
{
    int64_t flushed_at = tally.flushed_at[MIN(arrival->list, (uint64_t)LISTS)];
    bool late = flushed_at > 0 && arrival->time_ns > flushed_at;

    if (arrival->outcome != SHEAF_DELIVERED)
        return arrival->status == OK ? OK : fail(arrival->status, "%s", arrival->why);
    if (arrival->bytes && memcmp(arrival->bytes, &arrival->request.number, sizeof(uint64_t)) != 0)
        return fail(DAMAGED, "a block is not the one asked for");
    tally.delivered++;
    tally.cached += arrival->cached != 0;
    tally.high_in_time += !late && arrival->request.priority == SHEAF_HIGH;
    if (late) {
        unsigned count = ++tally.late[arrival->list][arrival->request.number % SERVERS];
        tally.most_late = MAX(tally.most_late, count);
    }
    return OK;
}

static status receive_until(int64_t deadline)
{
    for (int64_t left; (left = deadline - clock_steady()) > 0;) {
        const struct sheaf_arrival *arrival;
        TRY(sheaf_receive(receiver, (int)left, &arrival));
        if (!arrival)
            break;
        TRY(take(arrival));
    }
    return OK;
}

/* Prints how full the links were, the high blocks in time, and the most late ones of a server. */
static status race(uint64_t link_bytes)
{
    size_t count = 2 * link_bytes * INTERVAL / SECOND / TILE * SERVERS;
    int64_t began = clock_steady();

    for (uint64_t list = 0; list < LISTS; list++) {
        tally.flushed_at[list] = clock_nanoseconds();
        TRY(ask(list * count, count, SHEAF_MEDIUM));
        TRY(receive_until(began + (int64_t)(list + 1) * INTERVAL));
    }
    double seconds = (double)(clock_steady() - began) / SECOND;
    size_t high = count / 4 * LISTS;
    printf("%.1f %.2f %u\n",
           100.0 * (double)tally.delivered * TILE / seconds / SERVERS / (double)link_bytes,
           100.0 * (double)tally.high_in_time / (double)high, tally.most_late);
    return OK;
}

/* Prints how many of a few blocks came, and how many of those from a cache. */
static status sample(enum sheaf_priority priority)
{
    TRY(ask(TILES / 2, FEW, priority));
    TRY(receive_until(clock_steady() + MINUTE));
    printf("%ju %ju\n", (uintmax_t)tally.delivered, (uintmax_t)tally.cached);
    return OK;
}

static status run(const char *verb, const char *name, const char *number)
{
    TRY(sheaf_new(&session));
    TRY(sheaf_connect(session));
    if (strcmp(verb, "store") == 0)
        return store(name);
    TRY(sheaf_blocks_open(session, name, &blocks));
    TRY(sheaf_receiver_new(session, strcmp(verb, "beam") == 0 ? 5000000 : 0, &receiver));
    if (number)
        return race(strtoull(number, NULL, 10));
    return sample(strcmp(verb, "warm") == 0 ? SHEAF_LOW : SHEAF_HIGH);
}

int main(int argc, char **argv)
{
    status result = argc < 3 ? fail(INVALID, "see the usage") : run(argv[1], argv[2], argv[3]);

    if (result != OK)
        ignore(fprintf(stderr, "lists: %s\n", error_text()));
    sheaf_receiver_free(receiver);
    sheaf_blocks_close(blocks);
    sheaf_free(session);
    return (int)result;
}
