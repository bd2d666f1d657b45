/* Parts of the manager's replies that both tools read. */
#pragma once

#include "common/format/message.h"

/* Sets "used_bytes" and "quota_bytes" in `row`; the quota is null if there is none. */
MUST_USE status reply_usage(const json_t *reply, json_t *row);

/* Warns of each disk server that a revocation did not reach. */
MUST_USE status reply_warn_unreached(const json_t *reply);
