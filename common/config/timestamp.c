/* Reading and writing dates and times. */
#include "common/base/text.h"
#include "common/config/calendar.h"
#include "common/config/quantity.h"
#include "common/config/spelling.h"

#include <strings.h>

/* Reading */

static status malformed(const char *text)
{
    return fail(INVALID,
                "\"%.60s\" is not a time: write it like 2030-06-30 or 2030-06-30T18:00:00Z", text);
}

/* One of a date's three parts, before it is known which. */
struct part {
    int value;
    enum { NOTHING, SMALL, MONTH, YEAR } kind;
};

static struct part take_part(const char **at)
{
    struct part part = {take_month(at), MONTH};
    if (part.value > 0)
        return part;
    if (take_number(at, 4, 4, &part.value))
        return (struct part){part.value, YEAR};
    if (!take_number(at, 1, 2, &part.value) || is_digit(**at))
        return (struct part){0, NOTHING};
    ignore(take_word(at, "st") || take_word(at, "nd") || take_word(at, "rd") ||
           take_word(at, "th"));
    return (struct part){part.value, SMALL};
}

static status take_date(const char *text, const char **at, struct date *date)
{
    struct part parts[3];

    if (strspn(*at, DIGITS) == 8 && take_number(at, 4, 4, &date->year) &&
        take_number(at, 2, 2, &date->month) && take_number(at, 2, 2, &date->day))
        return OK;
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        if (i > 0)
            *at = skip_blanks(*at + (**at && strchr("-/.,", **at)));
        parts[i] = take_part(at);
        if (parts[i].kind == NOTHING || is_digit(**at))
            return malformed(text);
    }
    struct part a = parts[0];
    struct part b = parts[1];
    struct part c = parts[2];
    if (a.kind == YEAR && b.kind != YEAR && c.kind == SMALL) {
        *date = (struct date){a.value, b.value, c.value};
        return OK;
    }
    if (c.kind != YEAR || a.kind == YEAR || b.kind == YEAR || (a.kind == MONTH && b.kind == MONTH))
        return malformed(text);
    if (a.kind == b.kind && a.value != b.value && a.value <= 12 && b.value <= 12)
        return fail(INVALID, "\"%.60s\" is ambiguous: write %04d-%02d-%02d or %04d-%02d-%02d", text,
                    c.value, b.value, a.value, c.value, a.value, b.value);
    bool month_first = a.kind == MONTH || b.value > 12;
    *date = month_first ? (struct date){c.value, a.value, b.value}
                        : (struct date){c.value, b.value, a.value};
    return OK;
}

/* H:MM[:SS[.fraction]] [am|pm], as the time since midnight. */
static bool take_time_of_day(const char **at, int64_t *time)
{
    int hour;
    int minute;
    int second = 0;
    int fraction = 0;

    if (!take_number(at, 1, 2, &hour) || !take_word(at, ":") || !take_number(at, 2, 2, &minute))
        return false;
    if (take_word(at, ":")) {
        if (!take_number(at, 2, 2, &second))
            return false;
        if (take_word(at, "."))
            for (int place = SECOND / 10; is_digit(**at); ++*at, place /= 10)
                fraction += place * (**at - '0');
    }
    *at = skip_blanks(*at);
    bool afternoon = take_word(at, "pm");
    if (afternoon || take_word(at, "am")) {
        if (hour < 1 || hour > 12)
            return false;
        hour = hour % 12 + (afternoon ? 12 : 0);
    }
    *time = hour * HOUR + (int64_t)minute * MINUTE + (int64_t)second * SECOND + fraction;
    return minute < 60 && second <= 60 && *time <= DAY; /* RFC 3339 has leap seconds */
}

/* Z, UTC, GMT, or a sign and HH[[:]MM]. */
static bool take_offset(const char **at, int64_t *offset)
{
    int hours;
    int minutes = 0;

    if (take_word(at, "Z") || take_word(at, "UTC") || take_word(at, "GMT"))
        return true;
    bool west = take_word(at, "-");
    if (!(west || take_word(at, "+")) || !take_number(at, 2, 2, &hours))
        return false;
    if ((take_word(at, ":") || is_digit(**at)) && !take_number(at, 2, 2, &minutes))
        return false;
    *offset = (west ? -1 : 1) * (hours * HOUR + (int64_t)minutes * MINUTE);
    return hours < 24 && minutes < 60;
}

status time_parse_local(const char *text, int64_t *since_1970, bool *local)
{
    const char *at = skip_blanks(text);
    struct date date;
    int64_t time = 0;
    int64_t offset = 0;

    int weekday = take_weekday(&at);
    if (weekday >= 0)
        at = skip_blanks(at + (*at == ','));
    TRY(take_date(text, &at, &date));
    at = skip_blanks(at + (*at == ','));
    if ((take_word(&at, "T") || is_digit(*at)) && !take_time_of_day(&at, &time))
        return malformed(text);
    at = skip_blanks(at);
    *local = !*at;
    if (!*local && (!take_offset(&at, &offset) || *skip_blanks(at)))
        return malformed(text);

    if (date.month < 1 || date.month > 12 || date.day < 1 ||
        date.day > days_in_month(date.year, date.month) ||
        (weekday >= 0 && weekday != weekday_of_day(day_of_date(date))))
        return fail(INVALID, "\"%.60s\" is not a day of the calendar", text);
    *since_1970 = time_clamp(day_of_date(date) * DAY + time - offset);
    return OK;
}

status time_parse(const char *text, int64_t *since_1970)
{
    bool local;
    return time_parse_local(text, since_1970, &local);
}

struct quantity_text time_text(int64_t since_1970)
{
    struct date date = date_of_day(day_of_time(since_1970));
    int time = (int)((since_1970 % DAY + DAY) % DAY);
    struct quantity_text result;
    char fraction[8] = "";

    /* Both always fit. */
    if (time % SECOND != 0)
        ignore(text_format(fraction, sizeof fraction, ".%03d", time % SECOND));
    ignore(text_format(result.text, sizeof result.text, "%04d-%02d-%02dT%02d:%02d:%02d%sZ",
                       date.year, date.month, date.day, time / MINUTE / 60, time / MINUTE % 60,
                       time / SECOND % 60, fraction));
    return result;
}
