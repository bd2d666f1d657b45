/*
 * usage: long_haul DEVICE MILLISECONDS
 * Stands in for a distant host where the kernel has no netem. Each IPv4 packet that is routed into
 * the TUN device comes back that much later with its addresses swapped, which leaves its checksums
 * true. So a connection to the device's peer reaches this host, over a real round trip.
 */
#include <fcntl.h>
#include <linux/if.h>
#include <linux/if_tun.h>
#include <poll.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

enum { PACKETS = 16384, PACKET_SIZE = 16384, SOURCE = 12, DESTINATION = 16, HEADER = 20 };

static struct packet {
    int64_t due;
    size_t length;
    uint8_t bytes[PACKET_SIZE];
} ring[PACKETS];
static size_t first, count;

static int64_t microseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

static void take_packets(int device, int64_t due)
{
    while (count < PACKETS) {
        struct packet *packet = &ring[(first + count) % PACKETS];
        ssize_t length = read(device, packet->bytes, sizeof packet->bytes);
        uint8_t source[4];
        if (length < 0)
            return;
        if (length < HEADER || packet->bytes[0] >> 4 != 4)
            continue;
        memcpy(source, packet->bytes + SOURCE, sizeof source);
        memcpy(packet->bytes + SOURCE, packet->bytes + DESTINATION, sizeof source);
        memcpy(packet->bytes + DESTINATION, source, sizeof source);
        packet->due = due;
        packet->length = (size_t)length;
        count++;
    }
}

int main(int argc, char **argv)
{
    struct ifreq request = {.ifr_flags = IFF_TUN | IFF_NO_PI};
    int device = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC);

    if (argc != 3 || snprintf(request.ifr_name, IFNAMSIZ, "%s", argv[1]) >= IFNAMSIZ ||
        device < 0 || ioctl(device, TUNSETIFF, &request) != 0) {
        perror("long_haul DEVICE MILLISECONDS");
        return EXIT_FAILURE;
    }
    int64_t delay = strtol(argv[2], NULL, 10) * 1000;
    for (;;) {
        poll(&(struct pollfd){device, POLLIN, 0}, 1, count > 0 ? 1 : -1);
        int64_t now = microseconds();
        take_packets(device, now + delay);
        for (; count > 0 && ring[first].due <= now; first = (first + 1) % PACKETS, count--) {
            if (write(device, ring[first].bytes, ring[first].length) < 0)
                perror("long_haul: a packet was lost");
        }
    }
}
