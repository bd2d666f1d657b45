/* Our reading of the tz database agrees with the C library's. */
#include "policy/zone.h"

#include "common/config/calendar.h"
#include "tests/unit/policy_fixture.h"

#include <time.h>

static int64_t library_offset(int64_t time)
{
    time_t seconds = time / SECOND;
    struct tm tm;
    return localtime_r(&seconds, &tm)->tm_gmtoff * SECOND;
}

START_TEST(offsets_agree_with_the_c_library_on_both_sides_of_every_change)
{
    /* Southern, half-hour, negative and abolished summer times, and changes at odd hours. */
    static const char *const names[] = {
        "Europe/Berlin",  "America/New_York", "Australia/Lord_Howe", "Europe/Dublin",
        "Asia/Kolkata",   "America/Nuuk",     "America/Santiago",    "America/Sao_Paulo",
        "Asia/Jerusalem", "Etc/GMT+5",        "Africa/Casablanca",   "Pacific/Apia",
    };
    AUTO(zones_free) struct zone *loaded = NULL;

    for (size_t i = 0; i < COUNT_OF(names); i++) {
        const struct zone *zone;
        ck_ok(zone_get(&loaded, names[i], &zone));
        setenv("TZ", names[i], 1);
        tzset();
        for (int64_t time = at("1990-01-01"), end = at("2150-01-01"); time < end;) {
            int64_t change;
            int64_t offset = zone_offset(zone, time, &change);
            int64_t next = MIN(change, time + 90 * DAY);
            ck_assert_msg(offset == library_offset(time) && offset == library_offset(next - 1),
                          "%s at %s", names[i], time_text(time).text);
            time = next;
        }
    }
}
END_TEST

START_TEST(a_local_time_that_is_skipped_or_repeated_has_one_instant)
{
    AUTO(zones_free) struct zone *loaded = NULL;
    const struct zone *zone;

    ck_ok(zone_get(&loaded, "Europe/Berlin", &zone));
    ck_assert_int_eq(zone_instant(zone, at("2030-03-31 01:59")), at("2030-03-31 00:59Z"));
    ck_assert_int_eq(zone_instant(zone, at("2030-03-31 02:30")), at("2030-03-31 01:30Z"));
    ck_assert_int_eq(zone_instant(zone, at("2030-03-31 03:00")), at("2030-03-31 01:00Z"));
    ck_assert_int_eq(zone_instant(zone, at("2030-10-27 02:30")), at("2030-10-27 00:30Z"));
    ck_assert_int_eq(zone_instant(zone, at("2030-10-27 03:00")), at("2030-10-27 02:00Z"));
}
END_TEST

UNIT_MAIN(offsets_agree_with_the_c_library_on_both_sides_of_every_change,
          a_local_time_that_is_skipped_or_repeated_has_one_instant)
