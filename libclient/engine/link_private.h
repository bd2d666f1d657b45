/* What link.c, which keeps the requests, shares with link_wire.c, which moves their bytes. */
#pragma once

#include "libclient/engine/link.h"
#include "security/channel/channel.h"

TAILQ_HEAD(request_list, request);

struct link {
    struct worker *worker;
    LIST_ENTRY(link) next;
    char name[NAME_SIZE];
    struct sign_public key;
    struct net_address address;

    struct request_list lists[3]; /* by the requests' state */
    struct event ticker;
    int64_t waiting_since; /* the latest sign of life while an answer is owed, else 0 */
    int64_t poor_until, answered_at;
    int64_t latency;
    bool has_served;

    /* The connection; all of this starts anew with each. */
    struct wire {
        struct channel *channel;
        struct watch watch;
        bool shaken;
        uint64_t acknowledged; /* bytes, by the peer's TCP, when we last looked */
        uint32_t next_id;
        struct id slots[DISK_TOKEN_SLOTS];
        unsigned next_slot;
        struct chunk *sending; /* holds `body`, which follows what the channel has queued */
        struct span body;
        size_t sent;
        struct request *receiving;
        size_t received;

        bool trailer_owed;  /* after that body */
        uint64_t long_body; /* the latest one's lifeline */
        int64_t sample_at;
        uint32_t their_retransmissions, theirs_logged, ours_logged;

        bool flush_wanted;
        struct antenna *antenna; /* once a read has asked for datagrams */
    } wire;
};

/* Does all that can be done without waiting. A failure ends the connection. */
MUST_USE status wire_serve(struct link *link);

/* Only the sending half of that. */
MUST_USE status wire_send(struct link *link);

/* link_datagram.c */
MUST_USE status antenna_open(struct link *link);
void antenna_close(struct link *link);
/* Takes in the datagrams that have come. */
void antenna_receive(struct link *link);
/* At each tick: proves our address, and ends the reads that have lost a piece. */
MUST_USE status antenna_tend(struct link *link, int64_t now);

/* link_trace.c */
uint64_t request_trace_begin(const struct request *request);
void request_trace_reply(const struct request *request, const struct disk_reply *reply);
void link_trace(struct link *link, int64_t now);

void request_end(struct request *request, status result);
void request_move(struct request *request, enum request_state state);
/* Takes the reply's verdict: ends the request, or parks it until its token is renewed. */
void request_answer(struct request *request, const struct disk_reply *reply);
