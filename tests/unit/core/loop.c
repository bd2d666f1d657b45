/* Watching sockets on the event loop. */
#include "common/system/loop.h"

#include "tests/unit/unit.h"

#include <sys/socket.h>
#include <unistd.h>

static void count_call(evutil_socket_t fd, short what, void *calls)
{
    (void)fd, (void)what;
    ++*(unsigned *)calls;
}

START_TEST(a_watch_that_is_set_while_poked_still_sees_input)
{
    struct loop loop;
    struct watch watch;
    unsigned calls = 0;
    int ends[2];

    ck_assert_int_eq(socketpair(AF_UNIX, SOCK_STREAM, 0, ends), 0);
    ck_ok(loop_open(&loop));
    watch_init(&watch, &loop, ends[0], count_call, &calls);
    watch_poke(&watch);
    ck_ok(watch_set(&watch, true, false));
    event_base_loop(loop.base, EVLOOP_NONBLOCK | EVLOOP_ONCE);
    ck_assert_uint_eq(calls, 1);

    ck_assert_int_eq(write(ends[1], "x", 1), 1);
    event_base_loop(loop.base, EVLOOP_NONBLOCK | EVLOOP_ONCE);
    ck_assert_uint_eq(calls, 2);
    watch_stop(&watch);
    loop_close(&loop);
}
END_TEST

UNIT_MAIN(a_watch_that_is_set_while_poked_still_sees_input)
