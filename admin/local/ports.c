/* Taking turns in the range of ports that local clusters use. */
#include "admin/local/ports.h"

#include "common/system/file.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

enum { PORT_LEAST = 10000, EPHEMERAL_USUALLY = 32768 };

/* From here up, any outgoing connection may take a port while its daemon is down. */
static unsigned first_ephemeral_port(void)
{
    AUTO(buffer_free) struct buffer range = {0};

    if (file_load("/proc/sys/net/ipv4/ip_local_port_range", 64, &range) != OK)
        return EPHEMERAL_USUALLY;
    buffer_put_u8(&range, 0);
    unsigned long first = range.failed ? 0 : strtoul((const char *)range.data, NULL, 10);
    return first > PORT_LEAST + 1000 && first <= UINT16_MAX ? (unsigned)first : EPHEMERAL_USUALLY;
}

/* Others may have put anything at that path. */
static bool lock_own_file(int fd)
{
    struct stat facts;

    return fd >= 0 && fstat(fd, &facts) == 0 && S_ISREG(facts.st_mode) && facts.st_nlink == 1 &&
           facts.st_uid == geteuid() && (facts.st_mode & 077) == 0 && flock(fd, LOCK_EX) == 0;
}

/* Leaves `*turn` alone if the file has none, or cannot be advanced. */
static void take_turn(const char *turns, uint32_t *turn)
{
    AUTO(close_descriptor)
    int fd = open(turns, O_RDWR | O_CREAT | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC, 0600);
    uint32_t next;

    if (!lock_own_file(fd))
        return;
    next = pread(fd, &next, sizeof next, 0) == sizeof next ? next + 1 : *turn;
    if (pwrite(fd, &next, sizeof next, 0) == sizeof next)
        *turn = next;
}

status ports_next(const char *turns, unsigned width, unsigned *first)
{
    unsigned choices = first_ephemeral_port() - PORT_LEAST - width;
    uint32_t turn;

    if (getentropy(&turn, sizeof turn) != 0)
        return fail(FAILED, "cannot choose a port: %m");
    take_turn(turns, &turn);
    *first = PORT_LEAST + (unsigned)((uint64_t)turn * width % choices);
    return OK;
}
