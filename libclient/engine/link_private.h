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
    int64_t poor_until;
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
    } wire;
};

/* Does all that can be done without waiting. A failure ends the connection. */
MUST_USE status wire_serve(struct link *link);

void request_move(struct request *request, int state);
/* Takes the reply's verdict: ends the request, or parks it until its token is renewed. */
void request_answer(struct request *request, const struct disk_reply *reply);
