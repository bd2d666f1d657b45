/* Calendar arithmetic, and the names of months and days. */
#include "common/config/calendar.h"

#include "common/base/text.h"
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

int64_t time_clamp(int64_t time)
{
    int64_t first = day_of_date((struct date){0, 1, 1}) * DAY;
    int64_t last = day_of_date((struct date){10000, 1, 1}) * DAY - 1;

    return MAX(first, MIN(time, last));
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
