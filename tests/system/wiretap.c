/*
 * usage: wiretap PORT DIRECTORY [BYTES-A-SECOND]
 *
 * A proxy on loopback that records what passes to and from the local PORT: one file in DIRECTORY
 * for each direction of each connection. It prints the port that it listens on.
 */
#include <arpa/inet.h>
#include <err.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static unsigned long rate; /* or 0 for no limit */

static struct sockaddr_in loopback(uint16_t port)
{
    return (struct sockaddr_in){
        .sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
}

static int listen_and_announce(void)
{
    struct sockaddr_in address = loopback(0);
    socklen_t size = sizeof address;
    int fd = socket(AF_INET, SOCK_STREAM, 0);

    if (fd < 0 || bind(fd, (struct sockaddr *)&address, size) < 0 || listen(fd, SOMAXCONN) < 0 ||
        getsockname(fd, (struct sockaddr *)&address, &size) < 0)
        err(EXIT_FAILURE, "cannot listen");
    printf("%u\n", ntohs(address.sin_port));
    fflush(stdout);
    return fd;
}

static bool write_all(int fd, const char *bytes, size_t length)
{
    while (length > 0) {
        ssize_t written = write(fd, bytes, length);
        if (written < 0)
            return false;
        bytes += written;
        length -= (size_t)written;
    }
    return true;
}

/* Starts a process that copies one direction. Bytes are on record before the peer has them. */
static void relay(int from, int to, const char *direction, unsigned connection)
{
    static char bytes[1 << 16];
    char name[32];
    ssize_t got;

    pid_t child = fork();
    if (child < 0)
        err(EXIT_FAILURE, "cannot fork");
    if (child > 0)
        return;

    snprintf(name, sizeof name, "%s.%u", direction, connection);
    int record = open(name, O_WRONLY | O_CREAT | O_EXCL, 0600);
    setsockopt(to, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    while ((got = read(from, bytes, sizeof bytes)) > 0) {
        if (!write_all(record, bytes, (size_t)got))
            err(EXIT_FAILURE, "cannot record %s", name);
        if (rate > 0)
            usleep((useconds_t)((unsigned long)got * 1000000 / rate));
        if (!write_all(to, bytes, (size_t)got))
            break;
    }
    shutdown(to, SHUT_WR);
    _exit(EXIT_SUCCESS);
}

int main(int argc, char **argv)
{
    if (argc != 3 && argc != 4)
        errx(2, "usage: wiretap PORT DIRECTORY [BYTES-A-SECOND]");
    rate = argc == 4 ? strtoul(argv[3], NULL, 10) : 0;
    if (chdir(argv[2]) < 0)
        err(EXIT_FAILURE, "%s", argv[2]);
    signal(SIGCHLD, SIG_IGN);
    signal(SIGPIPE, SIG_IGN);

    struct sockaddr_in target = loopback((uint16_t)strtoul(argv[1], NULL, 10));
    int listener = listen_and_announce();

    for (unsigned connection = 0;; connection++) {
        int client = accept(listener, NULL, NULL);
        int server = socket(AF_INET, SOCK_STREAM, 0);

        if (client < 0 || server < 0)
            err(EXIT_FAILURE, "cannot take a connection");
        if (connect(server, (struct sockaddr *)&target, sizeof target) == 0) {
            relay(client, server, "up", connection);
            relay(server, client, "down", connection);
        }
        close(client);
        close(server);
    }
}
