/* Where a page's keys come from: the manager's box, or an owner-keyed set's envelope or grant. */
#pragma once

#include "libclient/keys/set_keys.h"
#include "libclient/read/page.h"

/* Starts as {0}, and is closed after a failure too. */
struct unlocker {
    struct sheaf *session;
    struct buffer released; /* by the manager: one key for each extent */
    struct reader next_released;

    struct custody *custody; /* or else, with the secret of the latest write: */
    struct buffer sealed;
    uint32_t epoch;
    struct id write;
    struct write_secret secret;
    struct vouched vouched; /* the latest key whose voucher has held */
};

MUST_USE status unlocker_open(struct unlocker *unlocker, struct sheaf *session,
                              const struct object_name *set, const struct id *lease,
                              const json_t *reply);
void unlocker_close(struct unlocker *unlocker);

/* Takes its address, if any. In an owner-keyed set, checks that a writer has signed the object. */
MUST_USE status unlock_object(const struct custody *custody, const json_t *message,
                              struct page_object *object);

/* Finds the extent's key, and checks it against what the writer committed to. */
MUST_USE status unlock_extent(struct unlocker *unlocker, const json_t *message,
                              const struct page_object *object, struct extent *extent);
/* The same for the key of an object's card. */
MUST_USE status unlock_card(struct unlocker *unlocker, const json_t *message,
                            const struct page_object *object, const struct id *write,
                            struct object_key *key);
