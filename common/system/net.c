/* Resolving, listening, connecting and waiting. */
#include "common/system/net.h"

#include "common/base/text.h"
#include "common/system/clock.h"
#include "common/system/file.h"

#include <errno.h>
#include <linux/tcp.h> /* glibc's tcp_info is the old, short one */
#include <netdb.h>
#include <netinet/in.h>
#include <poll.h>

enum { SOCKET_FLAGS = SOCK_NONBLOCK | SOCK_CLOEXEC };

static status split(const char *text, char host[ADDRESS_SIZE], const char **port)
{
    const char *colon = strrchr(text, ':');
    size_t length = colon ? (size_t)(colon - text) : 0;
    size_t bracket = length > 2 && text[0] == '[' && colon[-1] == ']';

    *port = colon ? colon + 1 : "";
    text_copy(host, MIN((size_t)ADDRESS_SIZE, length - 2 * bracket + 1), text + bracket);
    size_t digits = strspn(*port, "0123456789");
    unsigned long number = strtoul(*port, NULL, 10);
    if (length == 0 || strlen(text) >= ADDRESS_SIZE || (!bracket && strchr(host, ':')) ||
        (*port)[digits] || number == 0 || number > UINT16_MAX)
        return fail(INVALID, "\"%.80s\" is not an address: write HOST:PORT or [IPV6]:PORT", text);
    return OK;
}

status net_check(const char *text)
{
    char host[ADDRESS_SIZE];
    const char *port;
    return split(text, host, &port);
}

static int look_up(const char *host, const char *port, int flags, struct net_address *address)
{
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV | flags};
    struct addrinfo *found;

    int code = getaddrinfo(host, port, &hints, &found);
    if (code != 0)
        return code;
    *address = (struct net_address){.length = found->ai_addrlen};
    memcpy(&address->storage, found->ai_addr, found->ai_addrlen);
    freeaddrinfo(found);
    return 0;
}

status net_resolve(const char *text, struct net_address *address)
{
    char host[ADDRESS_SIZE];
    const char *port;

    TRY(split(text, host, &port));
    int code = look_up(host, port, 0, address);
    return code == 0 ? OK
                     : fail(UNAVAILABLE, "cannot find the host %s: %s", host, gai_strerror(code));
}

status net_parse_host(const char *text, struct net_address *address)
{
    if (look_up(text, NULL, AI_NUMERICHOST, address) != 0)
        return fail(INVALID, "\"%.80s\" is not an IPv4 or IPv6 address", text);
    return OK;
}

struct address_text net_host_text(const struct net_address *address)
{
    struct address_text out;
    if (getnameinfo((const struct sockaddr *)&address->storage, address->length, out.text,
                    sizeof out.text, NULL, 0, NI_NUMERICHOST) != 0)
        TEXT_COPY(out.text, "unknown");
    return out;
}

static bool set_option(int fd, int level, int name, int value)
{
    return setsockopt(fd, level, name, &value, sizeof value) == 0;
}

/* Only loopback has larger ones, and there a window smaller than one stalls its sender for 200 ms.
 */
enum { SEGMENT_MAX = 16000 };

/* Keep-alives notice a vanished host within about a minute. Accepted sockets inherit all this. */
static status open_socket(const struct net_address *address, int *fd)
{
    *fd = socket(address->storage.ss_family, SOCK_STREAM | SOCKET_FLAGS, 0);
    if (*fd >= 0 && set_option(*fd, IPPROTO_TCP, TCP_NODELAY, 1) &&
        set_option(*fd, IPPROTO_TCP, TCP_MAXSEG, SEGMENT_MAX) &&
        set_option(*fd, SOL_SOCKET, SO_KEEPALIVE, 1) &&
        set_option(*fd, IPPROTO_TCP, TCP_KEEPIDLE, 30) &&
        set_option(*fd, IPPROTO_TCP, TCP_KEEPINTVL, 10) &&
        set_option(*fd, IPPROTO_TCP, TCP_KEEPCNT, 3))
        return OK;
    close_descriptor(fd);
    return fail(UNAVAILABLE, "cannot open a socket: %m");
}

static status listen_at(const struct net_address *address, const char *text, int *fd)
{
    TRY(open_socket(address, fd));
    if (set_option(*fd, SOL_SOCKET, SO_REUSEADDR, 1) &&
        bind(*fd, (const struct sockaddr *)&address->storage, address->length) == 0 &&
        listen(*fd, SOMAXCONN) == 0)
        return OK;
    close_descriptor(fd);
    return fail(errno == EADDRINUSE ? CONFLICT : FAILED, "cannot listen on %s: %m", text);
}

status net_listen(const char *text, int *fd)
{
    struct net_address address;

    TRY(net_resolve(text, &address));
    return listen_at(&address, text, fd);
}

status net_listen_locally(uint16_t *port, int *fd)
{
    struct sockaddr_in local = {AF_INET, htons(*port), {htonl(INADDR_LOOPBACK)}};
    struct net_address address = {.length = sizeof local};

    memcpy(&address.storage, &local, sizeof local);
    TRY(listen_at(&address, "that port of 127.0.0.1", fd));
    if (getsockname(*fd, (struct sockaddr *)&local, &address.length) != 0)
        return fail(FAILED, "cannot tell the port: %m");
    *port = ntohs(local.sin_port);
    return OK;
}

status net_accept(int listener, int *fd, struct net_address *peer)
{
    peer->length = sizeof peer->storage;
    *fd = accept4(listener, (struct sockaddr *)&peer->storage, &peer->length, SOCKET_FLAGS);
    if (*fd < 0 && errno != EAGAIN && errno != EINTR && errno != ECONNABORTED)
        return fail(UNAVAILABLE, "cannot accept a connection: %m");
    return OK;
}

status net_connect(const struct net_address *address, int *fd)
{
    TRY(open_socket(address, fd));
    if (connect(*fd, (const struct sockaddr *)&address->storage, address->length) == 0 ||
        errno == EINPROGRESS)
        return OK;
    close_descriptor(fd);
    return fail(UNAVAILABLE, "%m");
}

status net_datagrams(const struct net_address *address, bool serve, int *fd)
{
    *fd = socket(address->storage.ss_family, SOCK_DGRAM | SOCKET_FLAGS, 0);
    if (*fd >= 0 &&
        (serve ? bind(*fd, (const struct sockaddr *)&address->storage, address->length) == 0
               : set_option(*fd, SOL_SOCKET, SO_RCVBUF, 4 << 20)))
        return OK;
    close_descriptor(fd);
    return fail(UNAVAILABLE, "cannot open a socket for datagrams: %m");
}

void net_keep_queue_short(int fd)
{
    ignore(set_option(fd, IPPROTO_TCP, TCP_NOTSENT_LOWAT, 32 << 10)); /* it is only less prompt */
    /* Nearby, more than this can only be queued in the network, where nothing recalls it. */
    if (net_round_trip(fd) == 0)
        ignore(set_option(fd, SOL_SOCKET, SO_SNDBUF, 64 << 10));
}

/* Zeros if it cannot be had. */
static struct tcp_info info_of(int fd)
{
    struct tcp_info info = {0};

    ignore(getsockopt(fd, IPPROTO_TCP, TCP_INFO, &info, &(socklen_t){sizeof info}));
    return info;
}

uint64_t net_bytes_acknowledged(int fd)
{
    return info_of(fd).tcpi_bytes_acked;
}

struct net_state net_state(int fd)
{
    struct tcp_info info = info_of(fd);
    return (struct net_state){info.tcpi_rtt, info.tcpi_total_retrans};
}

int64_t net_round_trip(int fd)
{
    uint32_t least = info_of(fd).tcpi_min_rtt;
    return least < UINT32_MAX ? least / 1000 : 0;
}

void net_expect_bulk(int fd)
{
    char name[16] = "";

    if (getsockopt(fd, IPPROTO_TCP, TCP_CONGESTION, name, &(socklen_t){sizeof name - 1}) == 0 &&
        strcmp(name, "bbr") == 0 && net_round_trip(fd) == 0)
        ignore(
            setsockopt(fd, IPPROTO_TCP, TCP_CONGESTION, "reno", 4)); /* which is always allowed */
}

status net_wait(int fd, short events, struct patience patience)
{
    struct pollfd watched[] = {{fd, events, 0}, {patience.interrupt_fd, POLLIN, 0}};

    for (;;) {
        int64_t left = patience.deadline - clock_steady();
        int ready = poll(watched, COUNT_OF(watched), (int)MAX(0, MIN(left, MINUTE)));
        if (ready < 0 && errno != EINTR)
            return fail(FAILED, "cannot wait: %m");
        if (ready > 0 && watched[1].revents)
            return fail(INTERRUPTED, "interrupted");
        if (ready > 0)
            return OK;
        if (left <= 0)
            return fail(UNAVAILABLE, "timed out");
    }
}
