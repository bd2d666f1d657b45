/* IPv4 and IPv6 networks, and whether a peer lies in one. */
#include "policy/condition.h"

#include "common/base/text.h"
#include "common/config/spelling.h"

#include <arpa/inet.h>

enum { ADDRESS_SIZE = 16, ADDRESS_BITS = 128, IPV4_START = 12, IPV4_PREFIX_BITS = 96 };

static const uint8_t ipv4_prefix[IPV4_START] = {[10] = 0xff, [11] = 0xff};

static bool is_ipv4(const uint8_t *address)
{
    return memcmp(address, ipv4_prefix, sizeof ipv4_prefix) == 0;
}

/* Which bits of an address's byte name the network. */
static uint8_t mask_of(const struct network *network, unsigned byte)
{
    unsigned bits = network->bits > 8 * byte ? MIN(network->bits - 8 * byte, 8) : 0;
    return (uint8_t)(0xff00 >> bits);
}

static bool parse_network(const char *text, struct network *network)
{
    char address[INET6_ADDRSTRLEN];
    size_t length = strcspn(text, "/");
    const char *at = text + length;
    bool ipv6 = memchr(text, ':', length);
    int most = ipv6 ? ADDRESS_BITS : ADDRESS_BITS - IPV4_PREFIX_BITS;
    int bits = most;

    if (length >= sizeof address || (take_word(&at, "/") && !take_number(&at, 1, 3, &bits)) ||
        *at || bits > most)
        return false;
    network->bits = (unsigned)(ADDRESS_BITS - most + bits);
    text_copy(address, length + 1, text);
    if (ipv6)
        return inet_pton(AF_INET6, address, network->address) == 1;
    memcpy(network->address, ipv4_prefix, sizeof ipv4_prefix);
    return inet_pton(AF_INET, address, network->address + IPV4_START) == 1;
}

status network_read(const struct config *value, void *out)
{
    struct network *network = out;
    struct network written = {0};
    const char *text;

    TRY(config_text(value, &text));
    if (!parse_network(text, &written))
        return config_fail(
            value, "\"%.60s\" is not a network: write it like 192.0.2.0/24 or 2001:db8::/32", text);
    *network = written;
    for (unsigned i = 0; i < ADDRESS_SIZE; i++) {
        network->mask[i] = mask_of(network, i);
        network->address[i] &= network->mask[i];
    }
    if (!SAME(network->address, written.address))
        return config_fail(value,
                           "\"%s\" is ambiguous: write %s for the network, or the address alone "
                           "for one host",
                           text, network_text(network).text);
    return OK;
}

struct network_text network_text(const struct network *network)
{
    bool ipv4 = is_ipv4(network->address);
    char address[INET6_ADDRSTRLEN];
    struct network_text result;

    inet_ntop(ipv4 ? AF_INET : AF_INET6, network->address + (ipv4 ? IPV4_START : 0), address,
              sizeof address);
    /* It always fits. */
    ignore(text_format(result.text, sizeof result.text, "%s/%u", address,
                       network->bits - (ipv4 ? IPV4_PREFIX_BITS : 0)));
    return result;
}

/* The families are kept apart, or ::/0 would take in all of IPv4. */
static bool network_holds(const struct network *network, const uint8_t *address)
{
    uint8_t masked[ADDRESS_SIZE];

    for (size_t i = 0; i < ADDRESS_SIZE; i++)
        masked[i] = address[i] & network->mask[i];
    return SAME(masked, network->address) && is_ipv4(masked) == is_ipv4(address);
}

enum truth networks_hold(const struct network *networks, size_t count, const struct sockaddr *peer)
{
    uint8_t address[ADDRESS_SIZE];

    if (peer && peer->sa_family == AF_INET6) {
        memcpy(address, &((const struct sockaddr_in6 *)peer)->sin6_addr, ADDRESS_SIZE);
    } else if (peer && peer->sa_family == AF_INET) {
        memcpy(address, ipv4_prefix, sizeof ipv4_prefix);
        memcpy(address + IPV4_START, &((const struct sockaddr_in *)peer)->sin_addr,
               ADDRESS_SIZE - IPV4_START);
    } else {
        return UNKNOWN;
    }
    for (size_t i = 0; i < count; i++)
        if (network_holds(&networks[i], address))
            return YES;
    return NO;
}
