/* Calendar arithmetic, and reading and writing dates and times. */
#include "common/config/calendar.h"

#include "common/base/text.h"
#include "common/config/quantity.h"
#include "common/config/spelling.h"

#include <strings.h>

/* Years are reckoned from March, which puts the leap day last. The calendar repeats each era. */
enum { ERA_YEARS = 400, ERA_DAYS = 146097, DAYS_BEFORE_1970 = 719468 };

static int64_t divide_down(int64_t dividend, int64_t divisor)
{
    return dividend / divisor - (dividend % divisor < 0);
}

static int64_t days_before_year(int64_t year_of_era)
{
    return 365 * year_of_era + year_of_era / 4 - year_of_era / 100;
}

static int64_t days_before_month(int64_t months_since_march)
{
    return (153 * months_since_march + 2) / 5;
}

int64_t day_of_date(struct date date)
{
    int64_t year = date.year - (date.month <= 2);
    int64_t era = divide_down(year, ERA_YEARS);
    return era * ERA_DAYS + days_before_year(year - era * ERA_YEARS) +
           days_before_month((date.month + 9) % 12) + date.day - 1 - DAYS_BEFORE_1970;
}

struct date date_of_day(int64_t day)
{
    int64_t era = divide_down(day + DAYS_BEFORE_1970, ERA_DAYS);
    int64_t rest = day + DAYS_BEFORE_1970 - era * ERA_DAYS;
    int64_t year = (rest - rest / 1460 + rest / 36524 - rest / (ERA_DAYS - 1)) / 365;

    rest -= days_before_year(year);
    int64_t months = (5 * rest + 2) / 153;
    return (struct date){(int)(era * ERA_YEARS + year + (months >= 10)), (int)(months + 2) % 12 + 1,
                         (int)(rest - days_before_month(months)) + 1};
}

int days_in_month(int year, int month)
{
    struct date next = {year + (month == 12), month % 12 + 1, 1};
    return (int)(day_of_date(next) - day_of_date((struct date){year, month, 1}));
}

static int take_name(const char **at, const char *const *names, int count)
{
    size_t length = 0;
    while (is_letter((*at)[length]))
        length++;
    for (int i = 0; i < count && length >= 3; i++) {
        if (strncasecmp(*at, names[i], length) == 0) {
            *at += length;
            return i;
        }
    }
    return -1;
}

int take_month(const char **at)
{
    static const char *const names[] = {"january",   "february", "march",    "april",
                                        "may",       "june",     "july",     "august",
                                        "september", "october",  "november", "december"};
    int index = take_name(at, names, COUNT_OF(names));
    return index < 0 ? -1 : index + 1;
}

int take_weekday(const char **at)
{
    static const char *const names[] = {"sunday",   "monday", "tuesday", "wednesday",
                                        "thursday", "friday", "saturday"};
    return take_name(at, names, COUNT_OF(names));
}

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
    *since_1970 = day_of_date(date) * DAY + time - offset;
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
