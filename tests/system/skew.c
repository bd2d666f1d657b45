/* Preloaded, this sets a process's wall clock off by SKEW_SECONDS. The test that needs it builds
 * it. */
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#ifndef SKEW_SECONDS
#define SKEW_SECONDS 0
#endif

int clock_gettime(clockid_t clock, struct timespec *now)
{
    int result = (int)syscall(SYS_clock_gettime, clock, now);
    if (result == 0 && (clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE))
        now->tv_sec += SKEW_SECONDS;
    return result;
}

time_t time(time_t *out)
{
    struct timespec now = {0};

    clock_gettime(CLOCK_REALTIME, &now);
    if (out)
        *out = now.tv_sec;
    return now.tv_sec;
}
