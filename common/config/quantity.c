/* Numbers with units: sizes, rates and durations. */
#include "common/config/quantity.h"

#include "common/base/text.h"
#include "common/config/calendar.h"
#include "common/config/spelling.h"

#include <inttypes.h>

#define BILLION UINT64_C(1000000000)
#define PRINT(result, ...) ignore(text_format((result).text, sizeof(result).text, __VA_ARGS__))

/* Not a double, in which 1.1GB would be a byte off. */
struct decimal {
    uint64_t whole, billionths;
};

static status malformed(const char *text, const char *kind)
{
    return fail(INVALID, "\"%.60s\" is not a %s", text, kind);
}

static status too_large(const char *text)
{
    return fail(INVALID, "\"%.60s\" is too large", text);
}

/* Steps over `mark` if it sets off three digits, as in 1,000,000 or 1 000. */
static bool take_thousands(const char **at, const char *mark)
{
    size_t length = strlen(mark);
    if (strncmp(*at, mark, length) != 0 || strspn(*at + length, DIGITS) != 3)
        return false;
    *at += length;
    return true;
}

/* `*at` is at a digit or a point within `text`. */
static status take_decimal(const char *text, const char **at, struct decimal *number)
{
    bool zero_first = **at == '0';
    unsigned commas = 0;

    *number = (struct decimal){0};
    for (bool more = true; more;) {
        for (; is_digit(**at); ++*at) {
            if (number->whole > INT64_MAX / 10)
                return too_large(text);
            number->whole = number->whole * 10 + (uint64_t)(**at - '0');
        }
        bool comma = !zero_first && take_thousands(at, ",");
        commas += comma;
        more = comma || take_thousands(at, " ") || take_thousands(at, "_");
    }
    if (commas == 1 && **at != '.')
        return fail(INVALID,
                    "\"%.60s\" is ambiguous: leave the comma out if it sets off thousands, or "
                    "write a point if it starts a fraction",
                    text);
    if ((**at == '.' || (**at == ',' && commas == 0)) && is_digit((*at)[1])) {
        ++*at;
        for (uint64_t place = BILLION / 10; is_digit(**at); ++*at, place /= 10)
            number->billionths += place * (uint64_t)(**at - '0');
    }
    *at = skip_blanks(*at);
    return OK;
}

static bool starts_number(const char *at)
{
    return is_digit(at[0]) || (at[0] == '.' && is_digit(at[1]));
}

/* Adds `number` times `unit`, rounded down, to `*sum`. */
static status add_scaled(const char *text, struct decimal number, uint64_t unit, uint64_t *sum)
{
    uint64_t fraction =
        unit / BILLION * number.billionths + unit % BILLION * number.billionths / BILLION;
    uint64_t whole;

    if (__builtin_mul_overflow(number.whole, unit, &whole) || whole > INT64_MAX ||
        whole + fraction > INT64_MAX - *sum)
        return too_large(text);
    *sum += whole + fraction;
    return OK;
}

/* Sizes and rates */

static const char prefixes[] = "KMGTPE";

static uint64_t power(uint64_t base, size_t exponent)
{
    uint64_t result = 1;
    while (exponent-- > 0)
        result *= base;
    return result;
}

/* Steps over a prefix such as "M", "Mi" or "mega", and returns its factor. */
static uint64_t take_prefix(const char **at)
{
    static const char *const decimal[] = {"kilo", "mega", "giga", "tera", "peta", "exa"};
    static const char *const binary[] = {"kibi", "mebi", "gibi", "tebi", "pebi", "exbi"};

    for (size_t i = 0; i < COUNT_OF(decimal); i++) {
        const char letter[] = {prefixes[i], '\0'};
        if (take_word(at, binary[i]))
            return power(1024, i + 1);
        if (take_word(at, decimal[i]))
            return power(1000, i + 1);
        if (take_word(at, letter))
            return power(take_word(at, "i") || (**at != 'B' && **at != 'b') ? 1024 : 1000, i + 1);
    }
    return 1;
}

static bool take_bytes(const char **at)
{
    return take_word(at, "bytes") || take_word(at, "byte") || take_word(at, "b");
}

status size_parse(const char *text, uint64_t *bytes)
{
    static const char kind[] = "size: write it like 64KiB, 10GB or 1.5TiB";
    const char *at = skip_blanks(text);
    struct decimal number;
    uint64_t sum = 0;

    if (!starts_number(at))
        return malformed(text, kind);
    TRY(take_decimal(text, &at, &number));
    uint64_t unit = take_prefix(&at);
    take_bytes(&at);
    if (*skip_blanks(at) || (unit == 1 && number.billionths > 0))
        return malformed(text, kind);
    TRY(add_scaled(text, number, unit, &sum));
    *bytes = sum;
    return OK;
}

static void take_per_second(const char **at)
{
    *at = skip_blanks(*at);
    const char *rest = *at;
    if (!take_word(&rest, "/") && !take_word(&rest, "per") && !take_word(&rest, "p"))
        return;
    rest = skip_blanks(rest);
    if (take_word(&rest, "second") || take_word(&rest, "sec") || take_word(&rest, "s"))
        *at = rest;
}

status rate_parse(const char *text, uint64_t *bytes_per_second)
{
    static const char kind[] = "rate: write it like 50MB/s or 400Mbit/s";
    const char *at = skip_blanks(text);
    struct decimal number;
    uint64_t sum = 0;

    if (!starts_number(at))
        return malformed(text, kind);
    TRY(take_decimal(text, &at, &number));
    uint64_t unit = take_prefix(&at);
    bool bits = take_word(&at, "bits") || take_word(&at, "bit") || strncmp(at, "bps", 3) == 0;
    /* "Mb/s" is bits by the book, but as often bytes by habit; nobody counts bits by 1024. */
    bool doubtful = !bits && at[0] == 'b' && at[1] != 'y' && (unit & (unit - 1)) != 0;
    take_bytes(&at);
    take_per_second(&at);
    if (*skip_blanks(at))
        return malformed(text, kind);
    if (doubtful)
        return fail(INVALID, "\"%.60s\" is ambiguous: write B/s for bytes or bit/s for bits", text);
    TRY(add_scaled(text, number, unit, &sum));
    *bytes_per_second = bits ? sum / 8 : sum;
    return OK;
}

/* An amount in the largest unit of one family that it fills. */
struct scaled {
    uint64_t hundredths;
    char prefix[3];
    bool exact;
};

static struct scaled scale(uint64_t amount, uint64_t base)
{
    struct scaled result = {0};
    uint64_t unit = 1;

    for (size_t i = 0; amount / unit >= base; i++) {
        unit *= base;
        result.prefix[0] = prefixes[i];
        result.prefix[1] = base == 1024 ? 'i' : '\0';
    }
    /* Long division, since a hundred times the remainder could overflow. */
    uint64_t rest = amount % unit;
    result.hundredths = amount / unit;
    for (int place = 0; place < 2; place++) {
        result.hundredths = result.hundredths * 10 + rest * 10 / unit;
        rest = rest * 10 % unit;
    }
    result.exact = rest == 0;
    result.hundredths += 2 * rest >= unit;
    return result;
}

static struct quantity_text amount_text(uint64_t amount, uint64_t usual_base, bool exactly,
                                        const char *suffix)
{
    struct scaled best = scale(amount, usual_base);
    struct scaled other = scale(amount, usual_base == 1024 ? 1000 : 1024);
    struct quantity_text result;

    if (other.exact && *other.prefix && !best.exact)
        best = other;
    uint64_t whole = best.hundredths / 100;
    unsigned fraction = (unsigned)(best.hundredths % 100);
    if (exactly && !best.exact)
        PRINT(result, "%" PRIu64 "%s", amount, suffix);
    else if (fraction == 0)
        PRINT(result, "%" PRIu64 "%s%s", whole, best.prefix, suffix);
    else if (fraction % 10 == 0)
        PRINT(result, "%" PRIu64 ".%u%s%s", whole, fraction / 10, best.prefix, suffix);
    else
        PRINT(result, "%" PRIu64 ".%02u%s%s", whole, fraction, best.prefix, suffix);
    return result;
}

struct quantity_text size_text(uint64_t bytes)
{
    return amount_text(bytes, 1024, false, "B");
}

struct quantity_text size_text_exact(uint64_t bytes)
{
    return amount_text(bytes, 1024, true, "B");
}

struct quantity_text rate_text(uint64_t bytes_per_second)
{
    return amount_text(bytes_per_second, 1000, false, "B/s");
}

struct quantity_text rate_text_exact(uint64_t bytes_per_second)
{
    return amount_text(bytes_per_second, 1000, true, "B/s");
}

/* Durations */

/* Months and years are left out: they have no one length. */
static const struct period {
    const char *symbol, *short_name, *name;
    uint64_t length;
} periods[] = {
    {"w", "wk", "week", 7 * DAY},   {"d", "day", "day", DAY},
    {"h", "hr", "hour", HOUR},      {"m", "min", "minute", MINUTE},
    {"s", "sec", "second", SECOND}, {"ms", "msec", "millisecond", 1},
};

static bool take_period_name(const char **at, const char *name, bool plural)
{
    const char *rest = *at;
    if (!take_word(&rest, name))
        return false;
    if (plural)
        take_word(&rest, "s");
    if (is_letter(*rest))
        return false;
    *at = skip_blanks(rest);
    return true;
}

static const struct period *take_period(const char **at)
{
    /* A lone capital M is a month as often as a minute. */
    if ((*at)[0] == 'M' && !is_letter((*at)[1]))
        return NULL;
    for (const struct period *period = periods; period < periods + COUNT_OF(periods); period++)
        if (take_period_name(at, period->symbol, false) ||
            take_period_name(at, period->short_name, true) ||
            take_period_name(at, period->name, true))
            return period;
    return NULL;
}

status duration_parse(const char *text, int64_t *milliseconds)
{
    static const char kind[] = "duration: write it like 90s, 10m, 12h or 7d, and years in days";
    const char *at = skip_blanks(text);
    uint64_t sum = 0;

    if (strcmp(at, "0") == 0) {
        *milliseconds = 0;
        return OK;
    }
    do {
        struct decimal number;
        if (!starts_number(at))
            return malformed(text, kind);
        TRY(take_decimal(text, &at, &number));
        const struct period *period = take_period(&at);
        if (!period)
            return malformed(text, kind);
        TRY(add_scaled(text, number, period->length, &sum));
    } while (*at);
    *milliseconds = (int64_t)sum;
    return OK;
}

struct quantity_text duration_text(int64_t milliseconds)
{
    struct quantity_text result = {"0s"};
    uint64_t rest = milliseconds < 0 ? -(uint64_t)milliseconds : (uint64_t)milliseconds;
    struct quantity_text head = {{milliseconds < 0 ? '-' : '\0'}};

    /* From days down: "30d" reads better than "4w2d". */
    for (const struct period *period = periods + 1; rest > 0; period++) {
        if (rest < period->length)
            continue;
        PRINT(result, "%s%" PRIu64 "%s", head.text, rest / period->length, period->symbol);
        head = result;
        rest %= period->length;
    }
    return result;
}
