/* A reservation is a lease with bookings: so many bytes a second on each of some disk servers. */
#pragma once

#include "daemons/manager/plan/sites.h"
#include "daemons/manager/transfer/lease.h"

struct reservation {
    struct id id;
    uint8_t groups; /* of a write, with: */
    uint32_t block_size;
};

/* The caller's that covers this transfer. NOT_FOUND if it has none. */
MUST_USE status reservation_find(struct call *call, const struct lease *transfer,
                                 struct reservation *reservation);

/* Its rate on one server, which may be 0. */
MUST_USE status reservation_rate(struct call *call, const struct id *reservation, const char *disk,
                                 uint64_t *rate);

/* Books `rate` for `lease`, or refuses with OVER_LIMIT and what is free. */
MUST_USE status reservation_book(struct call *call, const struct lease *lease, uint64_t rate);
