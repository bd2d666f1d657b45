/* Reading TZif files (RFC 8536) into a table of the instants at which clocks change. */
#include "policy/zone.h"

#include "common/base/text.h"
#include "common/config/calendar.h"
#include "common/config/spelling.h"
#include "common/system/file.h"

enum {
    ZONE_NAME_SIZE = 64,
    ZONE_FILE_MAX = 64 << 10,
    /* A file's closing rule is unrolled this far, so that every look-up is one search. */
    LAST_YEAR = 2200,
};

struct change {
    int64_t at, offset;
};

struct zone {
    struct zone *next;
    char name[ZONE_NAME_SIZE];
    struct change *changes; /* in order, the first at the beginning of time */
    size_t count;
};

/* Passes over a change that is older than the latest: the table goes before the rule. */
static status add_change(struct zone *zone, int64_t at, int64_t offset)
{
    if (zone->count > 0 && at < zone->changes[zone->count - 1].at)
        return OK;
    TRY(ARRAY_GROW(zone->changes, zone->count));
    zone->changes[zone->count++] = (struct change){at, offset};
    return OK;
}

/* The closing rule, as in POSIX's TZ: "CET-1CEST,M3.5.0,M10.5.0/3". */

struct yearly_change {
    int month, week, weekday; /* week 5 is the last */
    int64_t time;
    int64_t offset_before, offset_after;
};

static bool take_abbreviation(const char **at)
{
    const char *start = *at;
    if (take_word(at, "<")) {
        *at += strcspn(*at, ">");
        return take_word(at, ">");
    }
    while (is_letter(**at))
        ++*at;
    return *at > start;
}

static bool take_hours(const char **at, int64_t *time)
{
    bool negative = take_word(at, "-");
    int hours;
    int minutes = 0;
    int seconds = 0;

    take_word(at, "+");
    if (!take_number(at, 1, 3, &hours) ||
        (take_word(at, ":") && !take_number(at, 2, 2, &minutes)) ||
        (take_word(at, ":") && !take_number(at, 2, 2, &seconds)))
        return false;
    *time = (negative ? -1 : 1) * (hours * HOUR + minutes * MINUTE + seconds * SECOND);
    return true;
}

static bool take_yearly_change(const char **at, struct yearly_change *change)
{
    change->time = 2 * HOUR;
    return take_word(at, ",M") && take_number(at, 1, 2, &change->month) && take_word(at, ".") &&
           take_number(at, 1, 1, &change->week) && take_word(at, ".") &&
           take_number(at, 1, 1, &change->weekday) &&
           (!take_word(at, "/") || take_hours(at, &change->time));
}

static status add_yearly_change(struct zone *zone, const struct yearly_change *change, int year)
{
    int64_t first = day_of_date((struct date){year, change->month, 1});
    int days = (change->weekday - weekday_of_day(first) + 7) % 7 + 7 * (change->week - 1);

    if (days >= days_in_month(year, change->month))
        days -= 7;
    return add_change(zone, (first + days) * DAY + change->time - change->offset_before,
                      change->offset_after);
}

static status unroll_rule(struct zone *zone, const char *at)
{
    struct yearly_change start;
    struct yearly_change end;
    int64_t standard; /* POSIX counts westwards */

    if (!*at)
        return OK;
    if (!take_abbreviation(&at) || !take_hours(&at, &standard))
        return fail(INVALID, "malformed closing rule");
    if (!*at)
        return OK;
    int64_t summer = standard - HOUR;
    if (!take_abbreviation(&at) || (*at != ',' && !take_hours(&at, &summer)) ||
        !take_yearly_change(&at, &start) || !take_yearly_change(&at, &end) || *at)
        return fail(INVALID, "its rule for summer time is of an unknown kind");
    start.offset_before = end.offset_after = -standard;
    start.offset_after = end.offset_before = -summer;

    bool southern = end.month < start.month;
    for (int year = 1970; year <= LAST_YEAR; year++) {
        TRY(add_yearly_change(zone, southern ? &end : &start, year));
        TRY(add_yearly_change(zone, southern ? &start : &end, year));
    }
    return OK;
}

/* The file */

enum { TYPE_SIZE = 6 };

struct table {
    struct span times, type_indices, types;
};

static struct table take_table(struct reader *reader, size_t time_size)
{
    struct table table;

    reader_require(reader, reader_u32(reader) == 0x545a6966); /* "TZif" */
    reader_require(reader, reader_u8(reader) >= '2');
    reader_take(reader, 15);
    size_t indicators = reader_u32(reader);
    indicators += reader_u32(reader);
    reader_require(reader, reader_u32(reader) == 0); /* leap seconds, which our clock omits */
    size_t times = reader_u32(reader);
    size_t types = reader_u32(reader);
    size_t letters = reader_u32(reader);

    table.times = reader_take(reader, times * time_size);
    table.type_indices = reader_take(reader, times);
    table.types = reader_take(reader, types * TYPE_SIZE);
    reader_take(reader, letters + indicators);
    return table;
}

static status add_listed_change(struct zone *zone, const struct table *table, int64_t at,
                                size_t type)
{
    struct reader types = {table->types};

    reader_take(&types, type * TYPE_SIZE);
    int64_t offset = (int32_t)reader_u32(&types);
    return types.failed ? fail(INVALID, "malformed table") : add_change(zone, at, offset * SECOND);
}

static status read_zone(struct zone *zone, struct span bytes)
{
    struct reader reader = {bytes};
    char rule[128] = "";

    take_table(&reader, sizeof(int32_t)); /* for readers of the first version */
    struct table table = take_table(&reader, sizeof(int64_t));
    reader_require(&reader, reader_u8(&reader) == '\n');
    reader_copy(&reader, rule, MIN(reader.rest.length - 1, sizeof rule - 1));
    reader_require(&reader, reader_u8(&reader) == '\n');
    TRY(reader_finish(&reader, "zone file"));

    struct reader times = {table.times};
    TRY(add_listed_change(zone, &table, INT64_MIN, 0));
    for (size_t i = 0; i < table.type_indices.length; i++) {
        int64_t seconds = (int64_t)reader_u64(&times);
        seconds = MAX(INT64_MIN / SECOND, MIN(seconds, INT64_MAX / SECOND));
        TRY(add_listed_change(zone, &table, seconds * SECOND, table.type_indices.data[i]));
    }
    return unroll_rule(zone, rule);
}

/* The capital keeps out "localtime", which would mean something else on each machine. */
static bool is_zone_name(const char *name)
{
    for (const char *c = name; *c; c++)
        if (!is_letter(*c) && !is_digit(*c) && !strchr("/_+-", *c))
            return false;
    return *name >= 'A' && *name <= 'Z' && strlen(name) < ZONE_NAME_SIZE;
}

status zone_parse(struct span bytes, struct zone **zone)
{
    AUTO(zones_free) struct zone *made = calloc(1, sizeof *made);

    if (!made)
        return fail_memory();
    TRY(read_zone(made, bytes));
    *zone = TAKE(made);
    return OK;
}

static status load_zone(struct zone **zone, const char *name)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    char path[sizeof ZONE_DIRECTORY + ZONE_NAME_SIZE];

    status result =
        is_zone_name(name) ? text_format(path, sizeof path, ZONE_DIRECTORY "/%s", name) : NOT_FOUND;
    if (result == OK)
        result = file_load(path, ZONE_FILE_MAX, &bytes);
    if (result == NOT_FOUND)
        return fail(INVALID,
                    "unknown time zone \"%.60s\": write UTC, or a name from " ZONE_DIRECTORY
                    " such as Europe/Berlin",
                    name);
    if (result == OK)
        result = zone_parse(buffer_span(&bytes), zone);
    if (result != OK)
        return fail(result, "cannot use the time zone \"%s\": %s", name, error_text());
    TEXT_COPY((*zone)->name, name);
    return OK;
}

status zone_get(struct zone **loaded, const char *name, const struct zone **zone)
{
    *zone = NULL;
    if (strcmp(name, "UTC") == 0)
        return OK;
    for (*zone = *loaded; *zone; *zone = (*zone)->next)
        if (strcmp((*zone)->name, name) == 0)
            return OK;

    struct zone *fresh = NULL;
    TRY(load_zone(&fresh, name));
    fresh->next = *loaded;
    *zone = *loaded = fresh;
    return OK;
}

void zones_free(struct zone **loaded)
{
    while (*loaded) {
        struct zone *zone = *loaded;
        *loaded = zone->next;
        free(zone->changes);
        free(zone);
    }
}

const char *zone_name(const struct zone *zone)
{
    return zone ? zone->name : "UTC";
}

int64_t zone_offset(const struct zone *zone, int64_t time, int64_t *until)
{
    *until = INT64_MAX;
    if (!zone)
        return 0;

    size_t past = 0;
    size_t future = zone->count;
    while (future - past > 1) {
        size_t middle = past + (future - past) / 2;
        if (zone->changes[middle].at <= time)
            past = middle;
        else
            future = middle;
    }
    if (future < zone->count)
        *until = zone->changes[future].at;
    return zone->changes[past].offset;
}

int64_t zone_instant(const struct zone *zone, int64_t local)
{
    int64_t change;
    int64_t next_change;
    int64_t by_old_offset = local - zone_offset(zone, local - DAY, &change);

    if (by_old_offset < change)
        return by_old_offset;
    int64_t by_new_offset = local - zone_offset(zone, change, &next_change);
    return by_new_offset >= change ? by_new_offset : by_old_offset;
}
