/*
 * A manager, three disk servers and their clients on one thread, with a clock of their own. The
 * linker puts stand-ins in the place of all that would wait or reach the network: see protocols.mk.
 */
#pragma once

#include "common/system/clock.h"
#include "security/channel/datagram.h"
#include "security/channel/exchange.h"
#include "security/statement/token.h"
#include "tests/fuzz/fuzz.h"

/* Declares real_NAME and stand_in_NAME for a function that the linker wraps. */
#define WRAPPED(name)                                             \
    extern __typeof__(name) real_##name __asm__("__real_" #name), \
        stand_in_##name __asm__("__wrap_" #name)

/* world.c */

/* Until this is set, each stand-in only calls the real function. */
extern _Thread_local bool simulating;

void world_start(void);
/* Sets the clock and the random numbers back. */
void world_rewind(void);
int64_t world_age(void);
/* Runs all that can go on without time passing. Returns whether there was any. */
bool world_settle(void);
void world_pass(int64_t milliseconds);
/* No thread runs before it is joined, unless it is started while this is set. */
extern bool threads_run_at_once;
void thread_run(pthread_t thread);
void remove_tree(const char *path);

/* manager.c */

extern bool manager_is_busy;

void manager_start(const struct identity *root, const struct public_key *admin);
/* What manager_rewind() goes back to. The disk servers that have called stay present. */
void manager_mark(void);
void manager_rewind(void);
void manager_hear_disks(void);
/* The janitor's round, which must succeed whatever was asked before. */
void manager_tidy(void);
const struct token_key *manager_token_key(void);
const struct identity *manager_token_signer(void);
/* The name of one of its operations, counted round. */
const char *manager_operation(size_t number);
/* A new connection, on which nobody has logged in. */
struct channel *manager_connect(struct endpoint *client);
/* NULL if it has hung up on that client. */
json_t *manager_answer(struct channel *client, const json_t *request);
/* Sends a frame out of turn, as a recovery does. */
void manager_say(struct channel *client, const json_t *message);

/* disks.c */

enum { DISK_COUNT = 3 };

extern bool disks_are_busy;

void disks_start(const struct public_key *manager);
/* Ends all connections, checks the accounts, and empties the disks. */
void disks_rewind(void);
const struct public_key *disk_key(size_t disk);
void disk_address(size_t disk, struct net_address *address);
/* Returns whether any had work. */
bool disks_work(void);
void disks_tick(void);
/* One connection to the manager, for that many heartbeats. */
void disk_beat(size_t disk, unsigned count);
extern unsigned beats_left;
void disk_revoke(size_t disk, const struct id *scope);
uint64_t disk_bytes_read(size_t disk);

/* cluster.c */

enum resident { ALICE, BOB, GRANTEE, RESIDENT_COUNT }; /* the first is an administrator */

extern struct sheaf *residents[RESIDENT_COUNT];

void cluster_start(void);
void cluster_rewind(void);
/* What the sessions' own threads would do. Returns whether there was any. */
bool clients_work(void);
void clients_hear_manager(void);

/* scenes.c */

void scenes_set_stage(void);
extern const size_t scene_count, data_scene_count; /* those that move data come first */
/* Returns the first failure. It goes on after one. */
status scene_play(size_t number);
/* Whether what is read without a failure must be what was written. */
extern bool manager_is_honest;

/* edits.c */

enum { EDITS_MAX = 16 };

struct edit {
    uint8_t message; /* its number in the scene, counted round */
    uint8_t kind;
    bool everywhere, instead, joined;
    uint16_t place;
    uint64_t value;
};

struct edit edit_read(struct reader *in);
/* `sources` is an array of messages, from which values are borrowed. */
void edit_message(json_t *message, const struct edit *edit, const json_t *sources);
void edit_bytes(struct buffer *bytes, const struct edit *edit);
/* Seals any bytes as a datagram: 20 of head, and then the content. */
void datagram_forge(const struct datagram_keys *keys, struct buffer *packet);
