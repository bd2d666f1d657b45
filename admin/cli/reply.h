/* Parts of the manager's replies that both tools read. */
#pragma once

#include "libclient/control.h"

/* Sets "used_bytes" and "quota_bytes" in `row`; the quota is null if there is none. */
MUST_USE status reply_usage(const json_t *reply, json_t *row);

typedef status row_maker(const json_t *entry, json_t *row);

/* Appends to `rows` what is to be shown of each entry of the list `field`. */
MUST_USE status reply_rows(const json_t *reply, const char *field, row_maker *make_row,
                           json_t *rows);

/* Warns if the cluster cannot place data as the policies now ask. */
MUST_USE status reply_warn_unmet(const json_t *reply);

/*
 * Ends a command that may have taken rights away: warns of each disk server that was not reached,
 * and with --json prints `result` with their names as "unreached".
 */
MUST_USE status reply_confirm(const json_t *reply, json_t *result);

/* Sends a request that may take rights away, and confirms it with no other result. */
#define ASK_TO_REVOKE(session, op, ...) \
    ask_to_revoke(session, op, LIST_OF(struct field_out, __VA_ARGS__))
MUST_USE status ask_to_revoke(struct sheaf *session, const char *op, const struct field_out *fields,
                              size_t count);
