/* Sizes, rates, durations and times as people write them. Pure, and blind to the locale. */
#pragma once

#include "common/base/error.h"

/*
 * Each parser returns INVALID, with the fix, for a text that is malformed, can be read in two ways
 * or stands for more than INT64_MAX.
 */

/* "64KiB", "10GB", "1.5 TiB", "4096". A lone K, M, G or T is binary, as it is for dd. */
MUST_USE status size_parse(const char *text, uint64_t *bytes);

/* "50MB/s", "400Mbit/s", "1 Gbps". */
MUST_USE status rate_parse(const char *text, uint64_t *bytes_per_second);

/* "90s", "1h30m", "7 days". */
MUST_USE status duration_parse(const char *text, int64_t *milliseconds);

/* RFC 3339, or a date, which stands for its first instant. UTC unless an offset is given. */
MUST_USE status time_parse(const char *text, int64_t *since_1970);

/* The same, for a caller that has a zone of its own for times that are `*local`: had no offset. */
MUST_USE status time_parse_local(const char *text, int64_t *since_1970, bool *local);

/* One word, which the parsers read. */
struct quantity_text {
    char text[40];
};

/* These two are exact where two decimals of some unit suffice, and rounded otherwise. */
struct quantity_text size_text(uint64_t bytes);
struct quantity_text rate_text(uint64_t bytes_per_second);

/* These are always exact. */
struct quantity_text size_text_exact(uint64_t bytes);
struct quantity_text rate_text_exact(uint64_t bytes_per_second);
struct quantity_text duration_text(int64_t milliseconds);
struct quantity_text time_text(int64_t since_1970); /* RFC 3339, in UTC */
