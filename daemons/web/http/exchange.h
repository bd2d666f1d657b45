/* One request and its answer, which is written straight to the socket and ends the connection. */
#pragma once

#include "common/format/message.h"
#include "common/format/name.h"
#include "libclient/sheaf.h"

#include <event2/keyvalq_struct.h>

struct viewers;

/* It belongs to one thread at a time. */
struct exchange {
    struct sheaf *session;
    struct viewers *viewers;

    int fd;
    bool head_only;
    const char *route; /* what follows the secret in its path */
    const struct evkeyvalq *headers;
    struct evkeyvalq query;
    char name[OBJECT_NAME_SIZE]; /* the parameter "name", which may be empty */
    struct object_name parts;

    int64_t patience;     /* with a caller who takes no more of the answer */
    struct buffer fields; /* of the answer's header, so far */
    bool begun;
};

void exchange_free(struct exchange *exchange);

/* Fills in the query and the name. `query` may be NULL. */
MUST_USE status exchange_parse(struct exchange *exchange, const char *query);
/* "" if it is missing. */
const char *exchange_text(const struct exchange *exchange, const char *parameter);
/* `*number` keeps what it holds if the parameter is missing. */
MUST_USE status exchange_number(const struct exchange *exchange, const char *parameter,
                                uint64_t most, uint64_t *number);
/* Reads decimal digits, and returns what follows them; NULL if there are none. Saturates. */
const char *digits_read(const char *text, uint64_t *number);

/* INTERRUPTED if the caller hangs up within that many milliseconds, or has already. */
MUST_USE status exchange_linger(const struct exchange *exchange, int milliseconds);

/* What an answer is decides what a browser may do with it. */
enum origin {
    FROM_PAGE,   /* Sheaf's own files: the only ones that may run */
    FROM_AGENT,  /* descriptions and messages */
    FROM_STORAGE /* what somebody has stored: an attachment */
};

struct answer {
    int code;
    enum origin origin;
    const char *type;
    uint64_t length;
};

/* Sends the header, with `fields`. Exactly `length` bytes must follow. */
MUST_USE status answer_begin(struct exchange *exchange, struct answer answer);
/* Returns when the socket has taken them all. */
MUST_USE status answer_more(struct exchange *exchange, struct span bytes);

/* Whole answers. */
MUST_USE status answer_bytes(struct exchange *exchange, enum origin origin, const char *type,
                             struct span bytes);
MUST_USE status answer_json(struct exchange *exchange, const json_t *reply);
/* The latest error's sentence. If an answer has begun, its missing end must speak instead. */
void answer_refusal(struct exchange *exchange, int code);
/* The same, with the code that fits the status. */
void answer_failure(struct exchange *exchange, status failure);
