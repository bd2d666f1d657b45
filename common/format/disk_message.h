/* The messages between a client and a disk server. docs/protocol.md specifies them. */
#pragma once

#include "common/format/layout.h"

#define DISK_PROTOCOL "sheaf-disk/1"

enum {
    DISK_MESSAGE_MAX = 4096,
    DISK_READ_MAX = 2 * BLOCK_SIZE_MAX,
    DISK_BODY_MAX = CELL_SIZE, /* towards the server: a cell, or a shard's index */
    DISK_TOKEN_SLOTS = 16,
    DISK_LISTED_MAX = 256, /* more reads than this wait in the socket, where no flush reaches */
};

enum disk_op {
    DISK_TOKEN = 1, /* puts a token in a slot; has no reply */
    DISK_READ,
    DISK_WRITE,   /* one cell of a new shard */
    DISK_SEAL,    /* the index; makes the shard durable, and is answered by a receipt */
    DISK_ABANDON, /* drops an unsealed shard of this connection; has no reply */
    DISK_FLUSH,   /* ends the listed reads that are still queued; has no reply of its own */
    DISK_OP_END,
};

/* A read that belongs to a request list has one of the last three. */
enum priority { PRIORITY_NONE, PRIORITY_HIGH, PRIORITY_MEDIUM, PRIORITY_LOW };

struct shard_name {
    struct id segment;
    uint8_t lane;
};

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): in the order of the wire */
struct disk_request {
    enum disk_op op;
    uint8_t slot;
    struct span token; /* DISK_TOKEN, which has none of the rest */

    uint32_t id;
    bool inside_tls; /* where the body of this request, or of its reply, travels */
    bool by_datagram;
    uint8_t priority;
    bool traced;
    struct shard_name shard;
    uint32_t offset; /* DISK_SEAL: the length of the lane */
    uint32_t length; /* of the body, in whichever direction it goes */
    uint8_t body_tag[16];
    struct shape shape; /* DISK_SEAL */
};

/* A reply with this id answers nothing. It says that requests are waiting for their turn. */
#define DISK_STILL_WAITING UINT32_MAX

/* Of a traced request, at its server. */
enum moment { ARRIVED, ADMITTED, WORK_BEGAN, WORK_ENDED, SEND_BEGAN, SEND_ENDED, MOMENT_COUNT };

struct disk_reply {
    uint32_t id;
    status code;
    bool stale;         /* a renewed token may succeed */
    struct span detail; /* a receipt, or why the request failed */
    bool flushed;       /* with UNAVAILABLE */
    bool cached;        /* the read needed no disk */

    /* If it has a body, the last moment is not known yet: see disk_reply_has_trailer(). */
    bool traced;
    int64_t moments[MOMENT_COUNT]; /* nanoseconds since 1970, or 0 */
    uint32_t retransmissions;      /* on this connection so far */
};

static inline bool disk_op_has_body(enum disk_op op)
{
    return op == DISK_WRITE || op == DISK_SEAL;
}

/* Whether a body follows the reply, if that is a success. */
static inline bool disk_reply_has_body(const struct disk_request *request)
{
    return request->op == DISK_READ && request->priority != PRIORITY_LOW && !request->by_datagram;
}

/*
 * Whether the end of sending follows a traced body, in a frame of its own. That would slow a bulk
 * read, so there each reply has the moment of the long body before.
 */
static inline bool disk_reply_has_trailer(const struct disk_request *request)
{
    return request->length < MIB;
}

/* A decoded message borrows from `bytes`. */
void disk_request_encode(struct buffer *out, const struct disk_request *request);
MUST_USE status disk_request_decode(struct span bytes, struct disk_request *request);
void disk_reply_encode(struct buffer *out, const struct disk_reply *reply);
MUST_USE status disk_reply_decode(struct span bytes, struct disk_reply *reply);
