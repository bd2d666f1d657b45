/* The Gregorian calendar, without the C library's process-wide time zone and its lock. */
#pragma once

#include "common/system/clock.h"

#define HOUR ((int64_t)60 * MINUTE)
#define DAY (24 * HOUR)

struct date {
    int year, month, day; /* January is 1 */
};

/* Days are counted from 1970-01-01. */
int64_t day_of_date(struct date date);
struct date date_of_day(int64_t day);
int days_in_month(int year, int month);

/* The day in which a time in milliseconds lies, also before 1970. */
static inline int64_t day_of_time(int64_t time)
{
    return time / DAY - (time % DAY < 0);
}

/* The nearest time whose year in UTC has four digits, and which can thus be written and read. */
int64_t time_clamp(int64_t time);

/* Sunday is 0. */
static inline int weekday_of_day(int64_t day)
{
    return (int)((day % 7 + 11) % 7);
}

/* Step over an English name, whole or cut to three letters or more. They return -1 for none. */
int take_month(const char **at);
int take_weekday(const char **at);
