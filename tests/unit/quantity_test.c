/* Sizes, rates, durations and times are read as people mean them, or not at all. */
#include "common/config/quantity.h"

#include "common/config/calendar.h"
#include "tests/unit/policy_fixture.h"

#include <time.h>

struct spelling {
    const char *text;
    int64_t value;
};

START_TEST(sizes_are_read_in_their_usual_spellings)
{
    static const struct spelling sizes[] = {
        {"0", 0},
        {"4096", 4096},
        {"12 bytes", 12},
        {"64KiB", 65536},
        {"64k", 65536},
        {"64 kB", 64000},
        {"10gb", 10000000000},
        {" 1.5 TiB ", 3LL << 39},
        {"1,5 TiB", 3LL << 39},
        {"1.1GB", 1100000000},
        {".5Mi", 1 << 19},
        {"2 megabytes", 2000000},
        {"1\u00a0GiB", 1 << 30},
        {"1,000,000", 1000000},
        {"1 000 MB", 1000000000},
        {"0,125 KB", 125},
        {"9223372036854775807", INT64_MAX},
    };
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        uint64_t size;
        ck_ok(size_parse(sizes[i].text, &size));
        ck_assert_int_eq((int64_t)size, sizes[i].value);
    }
}
END_TEST

START_TEST(malformed_and_huge_sizes_are_refused)
{
    static const char *const texts[] = {
        "",
        "GB",
        "-1",
        "1.5",
        "10XB",
        "10 GB/s",
        "10Gbit",
        "1.2.3GB",
        "0x10",
        "1e3",
        "8EiB",
        "1 2GB",
        "9223372036854775808",
        "99999999999999999999999",
    };
    uint64_t size;

    for (size_t i = 0; i < COUNT_OF(texts); i++)
        ck_assert_msg(size_parse(texts[i], &size) == INVALID, "took \"%s\"", texts[i]);
}
END_TEST

START_TEST(rates_tell_bits_from_bytes)
{
    static const struct spelling rates[] = {
        {"50MB/s", 50000000},
        {"400Mbit/s", 50000000},
        {"400 Mbps", 50000000},
        {"50 MBps", 50000000},
        {"1 GiB / sec", 1 << 30},
        {"10mib/s", 10 << 20},
        {"10M", 10 << 20},
        {"1 gigabit per second", 125000000},
        {"100", 100},
    };
    uint64_t rate;

    for (size_t i = 0; i < COUNT_OF(rates); i++) {
        ck_ok(rate_parse(rates[i].text, &rate));
        ck_assert_int_eq((int64_t)rate, rates[i].value);
    }
    ck_fails(INVALID, rate_parse("50MB/h", &rate));
}
END_TEST

START_TEST(durations_add_up_their_parts)
{
    static const struct spelling durations[] = {
        {"0", 0},
        {"250ms", 250},
        {"90s", 90000},
        {"10m", 600000},
        {"10 Minutes", 600000},
        {"1.5h", 5400000},
        {"1h 30min", 5400000},
        {"7d", 7 * DAY},
        {"2 weeks", 14 * DAY},
    };
    static const char *const refused[] = {"",         "90",  "1M",   "1y",
                                          "2 months", "-1s", "1h30", "999999999999d"};
    int64_t duration;

    for (size_t i = 0; i < COUNT_OF(durations); i++) {
        ck_ok(duration_parse(durations[i].text, &duration));
        ck_assert_int_eq(duration, durations[i].value);
    }
    for (size_t i = 0; i < COUNT_OF(refused); i++)
        ck_assert_msg(duration_parse(refused[i], &duration) == INVALID, "took \"%s\"", refused[i]);
}
END_TEST

START_TEST(times_are_read_in_their_usual_spellings)
{
    static const char *const texts[] = {
        "2030-06-30",
        "2030/6/30",
        "20300630",
        "30.06.2030",
        "6/30/2030",
        "30 June 2030",
        "Jun 30th, 2030",
        "30-JUN-2030",
        "2030-06-30T00:00:00Z",
        "2030-06-30 00:00",
        "2030-06-30t02:00:00.000+02:00",
        "2030-06-29 7:00 PM -0500",
        "2030-06-29T24:00Z",
        "Sun, 30 Jun 2030 00:00:00 GMT",
    };
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        ck_assert_msg(at(texts[i]) == 1909008000000, "misread \"%s\"", texts[i]);
}
END_TEST

START_TEST(impossible_times_are_refused)
{
    static const char *const texts[] = {
        "",
        "2030",
        "2030-06",
        "2030-02-29",
        "2030-13-01",
        "30-06-30",
        "2030-06-301",
        "tomorrow",
        "2030-06-30T25:00",
        "2030-06-30 12:00 CEST",
        "Mon, 30 Jun 2030",
        "1909008000",
    };
    int64_t time;

    for (size_t i = 0; i < COUNT_OF(texts); i++)
        ck_assert_msg(time_parse(texts[i], &time) == INVALID, "took \"%s\"", texts[i]);
}
END_TEST

START_TEST(what_reads_two_ways_is_refused_with_the_fix)
{
    uint64_t amount;
    int64_t time;

    ck_fails(INVALID, size_parse("1,000 MB", &amount));
    ck_said("leave the comma out");
    ck_fails(INVALID, rate_parse("50mb/s", &amount));
    ck_said("B/s for bytes or bit/s for bits");
    ck_fails(INVALID, time_parse("01/02/2024", &time));
    ck_said("2024-02-01 or 2024-01-02");
}
END_TEST

START_TEST(texts_are_short)
{
    ck_assert_str_eq(size_text(0).text, "0B");
    ck_assert_str_eq(size_text(3ULL << 39).text, "1.5TiB");
    ck_assert_str_eq(size_text(10000000000).text, "10GB");
    ck_assert_str_eq(size_text(1234567).text, "1.18MiB");
    ck_assert_str_eq(size_text(UINT64_MAX).text, "16EiB");
    ck_assert_str_eq(rate_text(1234567).text, "1.23MB/s");
    ck_assert_str_eq(duration_text(0).text, "0s");
    ck_assert_str_eq(duration_text(-30 * DAY - 90000).text, "-30d1m30s");
    ck_assert_str_eq(time_text(-1).text, "1969-12-31T23:59:59.999Z");
}
END_TEST

START_TEST(exact_texts_read_back)
{
    for (uint64_t base = 1; base < INT64_MAX / 8; base += base / 7 + 1) {
        /* Round numbers of both families, and their neighbours. */
        const uint64_t values[] = {base, base / 10000 * 10000, base >> 18 << 18};
        for (size_t i = 0; i < COUNT_OF(values); i++) {
            uint64_t amount;
            int64_t duration;
            ck_ok(size_parse(size_text_exact(values[i]).text, &amount));
            ck_assert_uint_eq(amount, values[i]);
            ck_ok(rate_parse(rate_text_exact(values[i]).text, &amount));
            ck_assert_uint_eq(amount, values[i]);
            ck_ok(duration_parse(duration_text((int64_t)values[i]).text, &duration));
            ck_assert_int_eq(duration, (int64_t)values[i]);
        }
    }
}
END_TEST

START_TEST(the_calendar_agrees_with_the_c_library)
{
    for (int64_t day = -150000; day < 150000; day += 11) {
        time_t seconds = day * 86400;
        struct date date = date_of_day(day);
        struct tm tm;

        gmtime_r(&seconds, &tm);
        ck_assert(date.year == tm.tm_year + 1900 && date.month == tm.tm_mon + 1 &&
                  date.day == tm.tm_mday && weekday_of_day(day) == tm.tm_wday &&
                  day_of_date(date) == day);
    }
}
END_TEST

UNIT_MAIN(sizes_are_read_in_their_usual_spellings, malformed_and_huge_sizes_are_refused,
          rates_tell_bits_from_bytes, durations_add_up_their_parts,
          times_are_read_in_their_usual_spellings, impossible_times_are_refused,
          what_reads_two_ways_is_refused_with_the_fix, texts_are_short, exact_texts_read_back,
          the_calendar_agrees_with_the_c_library)
