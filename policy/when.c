/* A condition's "when": dates, days and hours, and where and how the caller logged in. */
#include "policy/condition.h"

#include "common/base/text.h"
#include "common/config/calendar.h"
#include "common/config/quantity.h"
#include "common/config/spelling.h"
#include "policy/render.h"

static const char *const day_names[] = {"mon", "tue", "wed", "thu", "fri", "sat", "sun"};
static const char *const auth_names[] = {"key", "krb5", "x509"};

static unsigned day_bit(int weekday)
{
    return 1U << (weekday + 6) % 7;
}

static bool has_schedule(const struct when *when)
{
    return when->days || when->hour_count > 0;
}

static bool depends_on_time(const struct when *when)
{
    return has_schedule(when) || when->after != EVER_SINCE || when->before != NEVER;
}

bool when_is_open(const struct when *when)
{
    return !depends_on_time(when) && when->network_count == 0 && !when->auth;
}

/* Reading */

static bool take_dash(const char **at)
{
    *at = skip_blanks(*at);
    bool found = take_word(at, "-") || take_word(at, "\u2013");
    *at = skip_blanks(*at);
    return found;
}

/* "mon", "Monday" or "mon-fri". */
static status read_days(const struct config *value, void *out)
{
    unsigned *days = out;
    const char *text;

    TRY(config_text(value, &text));
    const char *at = skip_blanks(text);
    int first = take_weekday(&at);
    int last = take_dash(&at) ? take_weekday(&at) : first;
    if (first < 0 || last < 0 || *skip_blanks(at))
        return config_fail(value, "\"%.60s\" is not a day: write it like mon, Monday or mon-fri",
                           text);
    for (int day = first; day != last; day = (day + 1) % 7)
        *days |= day_bit(day);
    *days |= day_bit(last);
    return OK;
}

static bool take_clock(const char **at, int64_t *time)
{
    int hour;
    int minute = 0;

    if (!take_number(at, 1, 2, &hour) || (take_word(at, ":") && !take_number(at, 2, 2, &minute)))
        return false;
    *time = hour * HOUR + minute * MINUTE;
    return minute < 60 && *time <= DAY;
}

static status read_hours(const struct config *value, void *out)
{
    struct when *when = out;
    struct hours hours;
    const char *text;

    TRY(config_text(value, &text));
    const char *at = skip_blanks(text);
    if (!take_clock(&at, &hours.from) || !take_dash(&at) || !take_clock(&at, &hours.to) ||
        *skip_blanks(at) || hours.from == DAY)
        return config_fail(value, "\"%.60s\" is not a span of hours: write it like 08:00-18:00",
                           text);
    if (hours.from == hours.to)
        return config_fail(value, "\"%.60s\" is ambiguous: write 00:00-24:00 for the whole day",
                           text);
    /* "9-5" would be read as twenty hours. */
    if (hours.to < hours.from && hours.from <= 12 * HOUR && !strchr(text, ':'))
        return config_fail(value, "\"%.60s\" is ambiguous: use the 24-hour clock, like 09:00-17:00",
                           text);
    TRY(ARRAY_GROW(when->hours, when->hour_count));
    when->hours[when->hour_count++] = hours;
    return OK;
}

static status read_auth(const struct config *value, void *out)
{
    size_t index;
    TRY(config_choice(value, "login method", auth_names, COUNT_OF(auth_names), &index));
    *(unsigned *)out |= 1U << index;
    return OK;
}

static status read_all_days(const struct config *value, void *out)
{
    return config_each(value, read_days, out);
}

static status read_all_hours(const struct config *value, void *out)
{
    return json_is_string(value->json) ? read_hours(value, out)
                                       : config_each(value, read_hours, out);
}

static status read_all_auth(const struct config *value, void *out)
{
    return config_each(value, read_auth, out);
}

static status read_zone(const struct config *value, struct zone **zones, struct when *when)
{
    const char *name;

    if (!value->json)
        return OK;
    TRY(config_text(value, &name));
    return config_check(value, zone_get(zones, name, &when->zone));
}

static status read_instant(const struct config *value, const struct zone *zone, int64_t *time)
{
    const char *text;
    bool local;

    if (!value->json)
        return OK;
    TRY(config_text(value, &text));
    TRY(config_check(value, time_parse_local(text, time, &local)));
    if (local)
        *time = time_clamp(zone_instant(zone, *time));
    return OK;
}

status when_read(const struct config *value, struct zone **zones, struct when *when)
{
    struct config zone = {0};
    struct config after = {0};
    struct config before = {0};

    *when = (struct when){.after = EVER_SINCE, .before = NEVER};
    if (!value->json)
        return OK;
    TRY(CONFIG_READ(
        value, {"after", AS_VALUE(after)}, {"before", AS_VALUE(before)}, {"zone", AS_VALUE(zone)},
        {"days", AS(read_all_days, when->days), NOT_EMPTY},
        {"hours", AS(read_all_hours, *when), NOT_EMPTY},
        {"networks", AS_LIST(network_read, when->networks, when->network_count), NOT_EMPTY},
        {"auth", AS(read_all_auth, when->auth), NOT_EMPTY}));
    TRY(read_zone(&zone, zones, when));
    TRY(read_instant(&after, when->zone, &when->after));
    return read_instant(&before, when->zone, &when->before);
}

void when_free(struct when *when)
{
    free(when->hours);
    free(when->networks);
}

/* Rendering */

static status render_instant(json_t *json, const char *key, int64_t time)
{
    struct quantity_text text = time_text(time);
    return MESSAGE_PUT(json, {key, VAL(text.text)});
}

static status render_hours(json_t *json, struct hours hours)
{
    int from = (int)(hours.from / MINUTE);
    int to = (int)(hours.to / MINUTE);
    char text[sizeof "00:00-00:00"];

    TRY(text_format(text, sizeof text, "%02d:%02d-%02d:%02d", from / 60, from % 60, to / 60,
                    to % 60));
    return render_text(json, "hours", text);
}

status when_render(const struct when *when, json_t *condition)
{
    if (when_is_open(when))
        return OK;

    json_t *json = render_object(condition, "when");
    if (when->after != EVER_SINCE)
        TRY(render_instant(json, "after", when->after));
    if (when->before != NEVER)
        TRY(render_instant(json, "before", when->before));
    TRY(render_bits(json, "days", when->days, day_names));
    for (size_t i = 0; i < when->hour_count; i++)
        TRY(render_hours(json, when->hours[i]));
    if (has_schedule(when))
        TRY(MESSAGE_PUT(json, {"zone", VAL(zone_name(when->zone))}));
    for (size_t i = 0; i < when->network_count; i++)
        TRY(render_text(json, "networks", network_text(&when->networks[i]).text));
    return render_bits(json, "auth", when->auth, auth_names);
}

/* Testing */

/* Whether the clock is within some span, and in `*wait` how long until it meets the edge of one. */
static bool within_hours(const struct when *when, int64_t clock, int64_t *wait)
{
    bool within = false;

    *wait = DAY;
    for (size_t i = 0; i < when->hour_count; i++) {
        struct hours hours = when->hours[i];
        int64_t to_start = hours.from - clock + (hours.from > clock ? 0 : DAY);
        int64_t to_end = hours.to - clock + (hours.to > clock ? 0 : DAY);
        within |= to_end <= to_start;
        *wait = MIN(*wait, MIN(to_start, to_end));
    }
    return within;
}

/* A policy's conditions mostly share a zone, and this is the dearest part of testing one. */
static void view_from(struct moment *moment, const struct zone *zone)
{
    if (moment->day && moment->zone == zone)
        return;
    int64_t local = moment->now + zone_offset(zone, moment->now, &moment->clocks_change);
    int64_t day = day_of_time(local);
    moment->zone = zone;
    moment->day = day_bit(weekday_of_day(day));
    moment->since_midnight = local - day * DAY;
}

static bool test_schedule(const struct when *when, struct moment *moment, struct finding *finding)
{
    view_from(moment, when->zone);
    int64_t midnight = moment->now + DAY - moment->since_midnight;
    if (when->days && !finding_add(finding, "days", when->days & moment->day ? YES : NO,
                                   MIN(midnight, moment->clocks_change)))
        return false;
    if (when->hour_count == 0)
        return true;

    int64_t wait;
    bool within = within_hours(when, moment->since_midnight, &wait);
    return finding_add(finding, "hours", within ? YES : NO,
                       MIN(moment->now + wait, moment->clocks_change));
}

bool when_test_time(const struct when *when, struct moment *moment, struct finding *finding)
{
    int64_t now = moment->now;

    if (!depends_on_time(when))
        return true;
    if (now <= 0)
        return finding_add(finding, "when", UNKNOWN, NEVER);
    if (now >= when->before)
        return finding_add(finding, "before", NO, NEVER);
    if (now < when->after)
        return finding_add(finding, "after", NO, when->after);
    return finding_add(finding, "before", YES, when->before) &&
           (!has_schedule(when) || test_schedule(when, moment, finding));
}

static enum truth logged_in_by(const struct when *when, enum auth auth)
{
    return auth == AUTH_UNKNOWN ? UNKNOWN : when->auth & auth ? YES : NO;
}

bool when_test(const struct when *when, const struct facts *facts, struct moment *moment,
               struct finding *finding)
{
    if (when->auth && !finding_add(finding, "auth", logged_in_by(when, facts->auth), NEVER))
        return false;
    if (when->network_count > 0 &&
        !finding_add(finding, "networks",
                     networks_hold(when->networks, when->network_count, facts->peer), NEVER))
        return false;
    return when_test_time(when, moment, finding);
}
