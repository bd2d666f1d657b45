/* Admitting reservations against the disk owners' agreed rates. */
#include "daemons/manager/plan/reservation.h"

#include "common/config/quantity.h"
#include "daemons/manager/plan/placement.h"

/* For an even flow, a row of blocks across the stripe should pass in a tenth of a second. */
enum { ROWS_A_SECOND = 10, BLOCK_SIZE_LEAST = 16 << 10 };

status reservation_find(struct call *call, const struct lease *transfer,
                        struct reservation *reservation)
{
    AUTO(rows_close)
    struct rows rows =
        db_rows(call->db, SQL("SELECT id, path, group_count, reservation.block_size"
                              " FROM lease JOIN reservation ON lease = id"
                              " WHERE holder = ?1 AND dataset = ?2 AND for_writing = ?3",
                              VAL_RAW(call->session->holder), VAL_RAW(transfer->set.id),
                              VAL(transfer->writes)));
    char path[PATH_SIZE];
    struct reservation found;

    while (ROWS_NEXT(&rows, INTO_RAW(found.id), INTO_PATH(path), INTO(found.groups),
                     INTO(found.block_size))) {
        if (path_covers(path, transfer->path)) {
            *reservation = found;
            return OK;
        }
    }
    return rows.result == OK ? NOT_FOUND : rows.result;
}

status reservation_rate(struct call *call, const struct id *reservation, const char *disk,
                        uint64_t *rate)
{
    *rate = 0;
    return if_any(DB_ROW(call->db,
                         SQL("SELECT rate FROM booking WHERE lease = ?1 AND disk = ?2",
                             VAL_RAW(*reservation), VAL(disk)),
                         INTO(*rate)));
}

static status book(struct call *call, const struct lease *lease, const char *disk, uint64_t rate)
{
    return db_run(call->db, SQL("INSERT INTO booking VALUES (?1, ?2, ?3, ?4)", VAL_RAW(lease->id),
                                VAL(disk), VAL(lease->set.tenant), VAL(rate)));
}

static status refuse(uint64_t asked, uint64_t spare)
{
    return fail(OVER_LIMIT,
                "%s cannot be reserved: the disk servers' agreed rates have %s free for this now%s",
                rate_text(asked).text, rate_text(spare).text,
                spare == 0 ? " (a server with no agreed rate carries no reservation)" : "");
}

static bool can_carry(const struct site *site, uint64_t rate)
{
    return site->up && !site->draining && site->room > 0 && site->spare_rate >= rate;
}

/* The most that any stripe could carry: for each width, the best of the servers' spare rates. */
static uint64_t most_for_writing(struct sites *sites, struct layout layout)
{
    struct site *lanes[LANES_MAX];
    uint64_t most = 0;

    for (struct shape shape = {layout, 1}; shape.groups <= placement_most_groups(layout);
         shape.groups++) {
        for (size_t i = 0; i < sites->count; i++) {
            uint64_t each = MIN(sites->items[i].spare_rate, (uint64_t)INT64_MAX / DATA_LANES_MAX);
            if (each * shape_data_lanes(shape) > most &&
                placement_fill(sites, shape, can_carry, each, lanes) == layout_width(layout))
                most = each * shape_data_lanes(shape);
        }
    }
    return most;
}

/* The narrowest stripe that carries the rate. */
static status book_write(struct call *call, const struct lease *lease, struct sites *sites,
                         uint64_t rate, struct reservation *chosen)
{
    struct layout layout = lease->set.layout;
    struct site *lanes[LANES_MAX];

    TRY(placement_check(sites, layout, 1));
    for (struct shape shape = {layout, 1}; shape.groups <= placement_most_groups(layout);
         shape.groups++) {
        uint64_t each = divide_up(rate, shape_data_lanes(shape));
        if (placement_fill(sites, shape, can_carry, each, lanes) < layout_width(layout))
            continue;
        for (unsigned lane = 0; lane < shape_lanes(shape); lane++)
            TRY(book(call, lease, lanes[lane]->name, each));
        chosen->groups = shape.groups;
        while (chosen->block_size / 2 >= BLOCK_SIZE_LEAST &&
               chosen->block_size > each / ROWS_A_SECOND)
            chosen->block_size /= 2;
        return OK;
    }
    if (placement_fill(sites, (struct shape){layout, 1}, can_carry, 0, lanes) <
        layout_width(layout))
        return fail(UNAVAILABLE, "no rate can be promised while too few disk servers are up for %s",
                    layout_text(layout).text);
    return refuse(rate, most_for_writing(sites, layout));
}

/*
 * A reader draws on one segment at a time, evenly over its data lanes. So each server is booked for
 * the largest part that it has of any segment. Scraps beside much larger segments pass too quickly
 * to count.
 */
static status book_read(struct call *call, const struct lease *lease, const struct sites *sites,
                        uint64_t rate)
{
    struct walk range;
    walk_bound(&range, lease->path);

    AUTO(rows_close)
    struct rows rows = db_rows(
        call->db, SQL("WITH wanted AS (SELECT * FROM segment WHERE id IN"
                      " (SELECT segment FROM entry JOIN extent USING (version)"
                      "  JOIN run ON run.id = extent.run"
                      "  WHERE entry.dataset = ?1 AND (path = ?2 OR (path > ?3 AND path < ?4))))"
                      " SELECT disk, max(part) FROM"
                      " (SELECT disk, (count(*) * ?5 - 1) / (data_lanes * group_count) + 1 AS part"
                      "  FROM wanted JOIN shard ON shard.segment = wanted.id"
                      "  WHERE lane % (data_lanes + parity_lanes) < data_lanes"
                      "  AND 4 * bytes >= (SELECT max(bytes) FROM wanted) "
                      "  GROUP BY wanted.id, data_lanes, group_count, disk) AS parts"
                      " GROUP BY disk",
                      VAL_RAW(lease->set.id), VAL_PATH(lease->path), VAL_PATH(range.from),
                      VAL_PATH(range.to), VAL(rate)));
    double most = (double)rate;
    bool fits = true;
    char disk[NAME_SIZE];
    uint64_t part;

    while (ROWS_NEXT(&rows, INTO_TEXT(disk), INTO(part))) {
        const struct site *site = sites_find(sites, disk);
        if (!site || !site->up)
            return fail(UNAVAILABLE,
                        "no rate can be promised while %s, which holds part of the data, is down",
                        *disk ? disk : "a server");
        fits &= site->spare_rate >= part;
        most = MIN(most, (double)rate * (double)site->spare_rate / (double)part);
        TRY(book(call, lease, disk, part));
    }
    TRY(rows.result);
    return fits ? OK : refuse(rate, (uint64_t)most);
}

/* A policy's ceiling is on all of a user's transfers in the data set, and so on their sum. */
static status check_ceiling(struct call *call, const struct lease *lease, uint64_t rate)
{
    uint64_t ceiling = call->limits.rate;
    uint64_t held;

    TRY(DB_ROW(call->db,
               SQL("SELECT coalesce(sum(rate), 0) FROM reservation JOIN lease ON lease = id"
                   " WHERE principal = ?1 AND dataset = ?2",
                   VAL(call->session->principal), VAL_RAW(lease->set.id)),
               INTO(held)));
    uint64_t spare = ceiling - MIN(held, ceiling);
    if (rate <= spare)
        return OK;
    return fail(OVER_LIMIT, "%s cannot be reserved: the policy allows you %s, with %s free now",
                rate_text(rate).text, rate_text(ceiling).text, rate_text(spare).text);
}

status reservation_book(struct call *call, const struct lease *lease, uint64_t rate)
{
    AUTO(sites_free) struct sites sites = {0};
    struct reservation chosen = {lease->id, 0, lease->set.block_size};

    TRY(check_ceiling(call, lease, rate));
    TRY(sites_load(call, &lease->set, &sites));
    TRY(lease->writes ? book_write(call, lease, &sites, rate, &chosen)
                      : book_read(call, lease, &sites, rate));
    return db_run(call->db,
                  SQL("INSERT INTO reservation VALUES (?1, ?2, ?3, ?4, ?5)", VAL_RAW(lease->id),
                      VAL(lease->writes), VAL(chosen.groups), VAL(chosen.block_size), VAL(rate)));
}
