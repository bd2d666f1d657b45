/* Fetching, checking and rebuilding cells, a batch ahead. */
#include "daemons/manager/mend/group.h"

#include "common/base/text.h"
#include "common/format/erasure.h"

static struct layout layout_of(const struct group_reader *reader)
{
    return reader->work->segment.shape.layout;
}

static uint32_t all_lanes(const struct group_reader *reader)
{
    return (1U << layout_width(layout_of(reader))) - 1;
}

static uint32_t length_at(const struct group_reader *reader, unsigned lane, uint32_t offset,
                          uint32_t most)
{
    uint32_t length = reader->work->segment.lengths[reader->first + lane];
    return MIN(length - MIN(offset, length), most);
}

uint32_t group_length(const struct group_reader *reader, unsigned lane)
{
    return length_at(reader, lane, reader->offset, BATCH_SIZE);
}

static status add_read(struct group_reader *reader, unsigned lane, uint32_t offset, uint32_t length)
{
    struct plan *plan = reader->work->sources;
    uint8_t number = (uint8_t)(reader->first + lane);
    struct request request = {
        {DISK_READ, .shard = {plan->segments->id, number}, .offset = offset, .length = length},
        plan,
        plan->segments->servers[number],
        .room = BATCH_SIZE};

    return length == 0 || (reader->given_up >> lane & 1) ? OK
                                                         : errand_add(&reader->ahead, &request);
}

/* Returns the step's lane. A shard that is cut short may still have later or earlier cells. */
static unsigned take_step(struct group_reader *reader, const struct errand_step *step)
{
    unsigned number = step->request.message.shard.lane;
    unsigned lane = number - reader->first;

    if (step->result == OK)
        return lane;
    TEXT_COPY(reader->cause, reader->ahead.first_failure.text);
    reader->work->missing |= step->result == NOT_FOUND ? 1U << number : 0;
    reader->work->damaged |= step->result == DAMAGED ? 1U << number : 0;
    reader->unreachable |= step->result != NOT_FOUND && step->result != DAMAGED;
    reader->given_up |= step->result == DAMAGED ? 0 : 1U << lane;
    return lane;
}

static status start_reads(struct group_reader *reader, uint32_t lanes, uint32_t offset)
{
    errand_reset(&reader->ahead);
    reader->ahead_asked = lanes;
    for (unsigned lane = 0; lane < GROUP_LANES_MAX; lane++) {
        if (lanes >> lane & 1)
            TRY(add_read(reader, lane, offset, length_at(reader, lane, offset, BATCH_SIZE)));
    }
    return errand_start(&reader->work->mender->engine, 0, &reader->ahead);
}

static status finish_reads(struct group_reader *reader)
{
    TRY(errand_wait(&reader->ahead, &reader->work->mender->stopping));
    for (struct errand_step *step = reader->ahead.steps;
         step < reader->ahead.steps + reader->ahead.count; step++) {
        unsigned lane = take_step(reader, step);
        if (step->result != OK)
            continue;
        reader->chunks[lane] = TAKE(step->request.chunk);
        reader->present |= 1U << lane;
    }
    return OK;
}

static status too_little(const struct group_reader *reader)
{
    if (reader->unreachable)
        return fail(UNAVAILABLE, "too few of its disk servers can be reached (%s)", reader->cause);
    return fail(DAMAGED, "it is damaged beyond what %s can mend",
                layout_text(layout_of(reader)).text);
}

/* Every shard of the group has the index, and the catalog has its digest. */
static status fetch_index(struct group_reader *reader, uint32_t lanes)
{
    const struct segment *segment = &reader->work->segment;

    errand_reset(&reader->ahead);
    for (unsigned lane = 0; lane < GROUP_LANES_MAX; lane++) {
        if (lanes >> lane & 1)
            TRY(add_read(reader, lane, segment->lengths[reader->first + lane],
                         reader->index_length));
    }
    TRY(errand_start(&reader->work->mender->engine, 0, &reader->ahead));
    TRY(errand_wait(&reader->ahead, &reader->work->mender->stopping));
    for (struct errand_step *step = reader->ahead.steps;
         step < reader->ahead.steps + reader->ahead.count; step++) {
        unsigned number = reader->first + take_step(reader, step);
        if (step->result != OK)
            continue;
        struct digest found = index_digest((struct span){step->request.body, reader->index_length});
        if (!SAME(found, segment->indexes[reader->first]))
            reader->work->damaged |= 1U << number;
        else if (!reader->index)
            reader->index = TAKE(step->request.chunk);
    }
    return OK;
}

static status read_index(struct group_reader *reader)
{
    unsigned width = layout_width(layout_of(reader));

    reader->index_length = reader->work->segment.index_lengths[reader->first];
    TRY(fetch_index(reader, reader->asked));
    if (!reader->index)
        TRY(fetch_index(reader, all_lanes(reader) & ~reader->asked));
    if (!reader->index)
        return too_little(reader);

    struct reader in = {{reader->index->data, reader->index_length}};
    TRY(reader_version(&in, 1, FAILED, "its index"));
    reader_take(&in, 4 * (size_t)width);
    reader->tags = reader_sized(&in);
    if (!reader_require(&in, reader->tags.length == divide_up(reader->longest, CELL_SIZE) * width *
                                                        sizeof(struct check_tag)))
        return fail(DAMAGED, "its writer left a malformed index");
    return OK;
}

/* A move reads only the lanes that it copies, and a repair only as many as it must. */
static void choose_lanes(struct group_reader *reader)
{
    const struct work *work = reader->work;
    uint32_t sound = 0;

    for (unsigned lane = 0; lane < layout_width(layout_of(reader)); lane++) {
        const struct plan_server *server = work->sources->segments->servers[reader->first + lane];
        reader->longest = MAX(reader->longest, work->segment.lengths[reader->first + lane]);
        if (server && server->up && work->segment.states[reader->first + lane] == SHARD_SOUND)
            sound |= 1U << lane;
        if (!server || !server->up)
            reader->given_up |= 1U << lane;
        if (server && !server->up) {
            reader->unreachable = true;
            ignore(text_format(reader->cause, sizeof reader->cause, "%s is down", server->name));
        }
    }
    reader->asked = reader->thorough ? all_lanes(reader) : reader->wanted & sound;
    for (uint32_t rest = (reader->wanted & ~sound) != 0 ? sound : 0;
         rest != 0 && __builtin_popcount(reader->asked) < layout_of(reader).data; rest &= rest - 1)
        reader->asked |= rest & -rest;
}

status group_open(struct work *work, unsigned first, uint32_t wanted, bool thorough,
                  struct group_reader **reader)
{
    struct group_reader *made = *reader = calloc(1, sizeof *made);
    if (!made)
        return fail_memory();

    made->work = work;
    made->first = first;
    made->wanted = wanted;
    made->thorough = thorough;
    choose_lanes(made);
    TRY(read_index(made));
    return start_reads(made, made->asked, 0);
}

static void drop_batch(struct group_reader *reader)
{
    for (unsigned lane = 0; lane < GROUP_LANES_MAX; lane++)
        chunk_release(&reader->chunks[lane]);
    reader->present = 0;
}

void group_close(struct group_reader **reader)
{
    if (!*reader)
        return;
    errand_reset(&(*reader)->ahead);
    drop_batch(*reader);
    chunk_release(&(*reader)->index);
    free(TAKE(*reader));
}

/* Of `lanes`, those whose cell at `within` of the batch matches its tag. An empty cell is known. */
static status find_true(const struct group_reader *reader, uint32_t lanes, uint32_t within,
                        uint32_t *true_lanes)
{
    unsigned width = layout_width(layout_of(reader));
    uint32_t row = (reader->offset + within) / CELL_SIZE;

    *true_lanes = 0;
    for (unsigned lane = 0; lane < width; lane++) {
        uint32_t length = length_at(reader, lane, reader->offset + within, CELL_SIZE);
        struct check_tag tag;
        if (length > 0 && !(lanes >> lane & 1))
            continue;
        if (length > 0)
            TRY(cell_tag(&reader->work->check_key, reader->first + lane, row,
                         (struct span){reader->chunks[lane]->data + within, length}, &tag));
        if (length == 0 ||
            secret_equal(&tag, reader->tags.data + ((size_t)row * width + lane) * sizeof tag,
                         sizeof tag))
            *true_lanes |= 1U << lane;
    }
    return OK;
}

static status rebuild(struct group_reader *reader, uint32_t within, uint32_t from, uint32_t lanes)
{
    uint32_t length = MIN(reader->longest - reader->offset - within, (uint32_t)CELL_SIZE);
    uint8_t *inputs[GROUP_LANES_MAX];
    uint8_t *outputs[GROUP_LANES_MAX];
    unsigned input_count = 0;
    unsigned output_count = 0;
    struct coder coder;

    TRY(coder_for_rebuild(&coder, layout_of(reader), from, lanes));
    for (unsigned lane = 0; lane < GROUP_LANES_MAX; lane++) {
        if (!((from | lanes) >> lane & 1))
            continue;
        if (!reader->chunks[lane])
            TRY(chunk_new(&reader->work->mender->engine.pool, BATCH_SIZE, &reader->chunks[lane]));
        uint8_t *cell = reader->chunks[lane]->data + within;
        uint32_t stored = length_at(reader, lane, reader->offset + within, CELL_SIZE);
        if (lanes >> lane & 1) {
            outputs[output_count++] = cell;
        } else {
            memset(cell + stored, 0, length - stored);
            inputs[input_count++] = cell;
        }
    }
    coder_run(&coder, length, inputs, outputs);
    return OK;
}

/* `*enough` is false, and nothing changed, if the row takes more lanes than have been read. */
static status mend_row(struct group_reader *reader, uint32_t within, bool *enough)
{
    unsigned k = layout_of(reader).data;
    uint32_t true_lanes;
    uint32_t from = 0;

    TRY(find_true(reader, reader->present, within, &true_lanes));
    uint32_t false_lanes = reader->present & ~true_lanes;
    reader->work->damaged |= false_lanes << reader->first;
    *enough = !reader->thorough && (reader->wanted & ~true_lanes) == 0;
    if (*enough || (unsigned)__builtin_popcount(true_lanes) < k)
        return OK;

    for (uint32_t rest = true_lanes; (unsigned)__builtin_popcount(from) < k; rest &= rest - 1)
        from |= rest & -rest;
    uint32_t lanes =
        reader->thorough ? all_lanes(reader) & ~from : (reader->wanted & ~true_lanes) | false_lanes;
    TRY(rebuild(reader, within, from, lanes));
    TRY(find_true(reader, lanes, within, &true_lanes));
    if ((true_lanes & lanes) != lanes) {
        reader->work->damaged &= ~(false_lanes << reader->first);
        return fail(DAMAGED,
                    "its writer's parity or check tags are false, so no server can be blamed");
    }
    /* The others reproduce the tag, so it is the server that has not given back what it got. */
    reader->work->altered |= false_lanes << reader->first;
    *enough = true;
    return OK;
}

/* From here on every lane is read, since one bad cell is rarely the only one. */
static status widen(struct group_reader *reader)
{
    uint32_t rest = all_lanes(reader) & ~reader->ahead_asked;

    if (rest == 0)
        return too_little(reader);
    for (unsigned lane = 0; lane < GROUP_LANES_MAX; lane++) {
        if (rest >> lane & 1)
            chunk_release(&reader->chunks[lane]);
    }
    reader->asked = all_lanes(reader);
    TRY(start_reads(reader, rest, reader->offset));
    reader->ahead_asked = reader->asked;
    return finish_reads(reader);
}

static status mend_batch(struct group_reader *reader)
{
    for (uint32_t within = 0;
         within < MIN(reader->longest - reader->offset, (uint32_t)BATCH_SIZE);) {
        bool enough;
        TRY(mend_row(reader, within, &enough));
        if (!enough)
            TRY(widen(reader));
        within = enough ? within + CELL_SIZE : 0;
    }
    return OK;
}

status group_next(struct group_reader *reader, bool *more)
{
    drop_batch(reader);
    reader->offset = reader->next_offset;
    *more = reader->offset < reader->longest;
    if (!*more)
        return OK;
    TRY(finish_reads(reader));
    TRY(mend_batch(reader));
    TRY(mender_yield(reader->work));
    reader->next_offset += BATCH_SIZE;
    return start_reads(reader, reader->asked, reader->next_offset);
}
