/* A client's connection and the requests on it. All of this belongs to the event loop's thread. */
#pragma once

#include "daemons/disk/serve/server.h"
#include "daemons/disk/store/draft.h"
#include "security/channel/channel.h"

enum { OPEN_SHARDS = 4, UPLOADS_MAX = 16 };

struct upload;
struct beam;

/* One request, from its arrival to the last byte of its reply. */
struct job {
    struct connection *connection;
    struct disk_request request;
    struct pass *pass;
    struct shard *shard;   /* to read from */
    struct upload *upload; /* to write to */
    uint8_t *body;
    uint32_t crc;

    status code;
    bool stale, flushed, cached;
    uint8_t detail[200];
    size_t detail_length;
    int64_t moments[MOMENT_COUNT];

    /* While a disk's worker has it. */
    struct task task;
    status (*work)(struct job *job);
    void (*then)(struct job *job);

    /* The scheduler's. */
    struct share *share; /* while it waits there */
    TAILQ_ENTRY(job) queued;
    LIST_ENTRY(job) waiting;
    bool in_service;

    /* While it is part of a request list, and could still be flushed. */
    TAILQ_ENTRY(job) listed;
    bool is_listed, ready;

    STAILQ_ENTRY(job) next;
};

struct token_slot {
    struct pass *pass;
    struct verdict refusal; /* why there is no pass */
};

struct connection {
    struct server *server;
    struct address_text peer;
    struct channel *channel;
    struct watch watch;
    TAILQ_ENTRY(connection) next;
    bool shaken, known, closed;
    int64_t allowed, active; /* when a request last passed the gate, and bytes last moved */
    unsigned job_count;      /* a closed connection is freed with its last job */

    struct token_slot slots[DISK_TOKEN_SLOTS];
    struct shard *shards[OPEN_SHARDS]; /* the latest first */
    uint64_t replacements;             /* the server's count when they were opened */
    struct upload *uploads[UPLOADS_MAX];

    struct job *receiving; /* whose body is arriving */
    size_t received;
    uint8_t *cell;       /* the one buffer for bodies */
    struct job *writing; /* has that buffer, until it is written */

    LIST_HEAD(, job) waiting; /* for their turn */
    TAILQ_HEAD(job_list, job) lists[PRIORITY_LOW + 1];
    bool has_lists, has_bulk;
    struct beam *beam; /* once a read has asked for datagrams */
    STAILQ_HEAD(, job) replies;
    struct job *sending;
    bool header_sent;
    size_t sent;

    /* For traces. */
    int64_t long_body_ended, counted_at;
    uint32_t retransmissions;
};

/* connection.c moves the bytes */

/* Takes over `fd`. */
MUST_USE status connection_open(struct server *server, int fd, const struct net_address *peer);
/* Ends what has stalled, and takes files and memory from what is idle. */
void connections_sweep(struct server *server);
void connections_close(struct server *server);
/* A request has passed the gate. */
void connection_recognise(struct connection *connection);
/* Queues the reply, and so ends the job. */
void job_reply(struct job *job);

void job_free(struct job *job);
/* If it is traced, notes that moment, unless it has been noted. */
void job_note(struct job *job, enum moment moment);

/* lists.c orders the reads of request lists */

MUST_USE status list_add(struct job *job);
void list_remove(struct job *job);
/* The read whose body is to go next, if it is ready. */
struct job *list_next(const struct connection *connection);
void lists_flush(struct connection *connection);

/* beam.c sends bodies as datagrams */

MUST_USE status beam_open(struct connection *connection);
void beam_close(struct connection *connection);
/* Sends what is due of the next bodies, and queues each one's reply after its last piece. */
void beam_serve(struct connection *connection);
/* Answers what has come to the server's UDP socket. */
void beams_greet(struct server *server);

/* request.c decides */

void request_take_token(struct connection *connection, const struct disk_request *request);
/* Passes the gate, then starts the work. The body has arrived and is authentic. */
void request_start(struct job *job);
/* Its turn has come. */
void job_proceed(struct job *job);
struct patron *job_patron(const struct job *job);
/* Sets the job's result from a verdict, and returns whether it may go on. */
bool job_judge(struct job *job, struct verdict verdict);
/* Sets the job's result from a status and this thread's latest sentence. */
void job_conclude(struct job *job, status result);
/* Runs `work` on one of the disk's workers, concludes, and calls `then` back on the loop. */
void job_defer(struct job *job, struct disk *disk, status (*work)(struct job *job),
               void (*then)(struct job *job));
struct shard_key job_shard_key(const struct job *job);

/* read.c and upload.c act. Each ends in job_reply(). */

void read_start(struct job *job);
void reads_forget(struct connection *connection);
void upload_start(struct job *job);
/* Drops the connection's own drafts of that shard, or of all if NULL. That needs no token. */
void uploads_abandon(struct connection *connection, const struct shard_name *shard);
/* Drops the drafts that no token stands behind any more. */
void uploads_sweep(struct connection *connection, int64_t now);
