/* Sealing and opening datagrams. See docs/protocol.md. */
#include "security/channel/datagram.h"

#include "common/system/clock.h"
#include "security/cipher/gcm.h"

enum {
    RTP_VERSION_2 = 0x80,
    MARKER = 0x80,
    TYPE_PIECE = 96,
    TYPE_GREETING = 97,
    TICKS_A_MILLISECOND = 90
};
enum { CLEAR_SIZE = 12 + 8 };

status datagram_keys_derive(struct channel *channel, bool at_server, struct datagram_keys *keys)
{
    *keys = (struct datagram_keys){.at_server = at_server};
    TRY(channel_export(channel, "EXPORTER-sheaf-datagram", &keys->key));

    struct id name = digest_id("sheaf datagram source", SPAN_OF(keys->key));
    keys->source = reader_u32(&(struct reader){SPAN_OF(name)});
    return OK;
}

static uint8_t *put(uint8_t *at, uint64_t value, unsigned size)
{
    for (unsigned i = 0; i < size; i++)
        at[i] = (uint8_t)(value >> 8 * (size - 1 - i));
    return at + size;
}

status datagram_seal(struct datagram_keys *keys, const struct datagram *datagram,
                     uint8_t packet[DATAGRAM_MAX], size_t *length)
{
    struct span rest = datagram->is_greeting ? SPAN_OF(datagram->challenge) : datagram->bytes;
    uint64_t number = keys->sent++;
    uint8_t *at = put(packet, RTP_VERSION_2, 1);

    at = put(at, datagram->is_greeting ? TYPE_GREETING : TYPE_PIECE | datagram->last * MARKER, 1);
    at = put(at, number, 2);
    at = put(at, (uint64_t)clock_steady() * TICKS_A_MILLISECOND, 4);
    at = put(at, keys->source, 4);
    at = put(at, number, 8);
    at = put(at,
             datagram->is_greeting ? datagram->rate
                                   : (uint64_t)datagram->request << 32 | datagram->offset,
             8);
    memcpy(at, rest.data, rest.length);
    at += rest.length;
    *length = (size_t)(at - packet) + GCM_TAG_SIZE;
    return gcm_seal(&(struct gcm_job){&keys->key,
                                      keys->at_server,
                                      number,
                                      {packet, CLEAR_SIZE},
                                      packet + CLEAR_SIZE,
                                      (size_t)(at - packet) - CLEAR_SIZE},
                    at);
}

uint32_t datagram_source(struct span packet)
{
    struct reader in = {packet};

    reader_take(&in, 8);
    return reader_u32(&in);
}

status datagram_open(const struct datagram_keys *keys, uint8_t *packet, size_t length,
                     struct datagram *datagram)
{
    if (length <= CLEAR_SIZE + 8 + GCM_TAG_SIZE)
        return fail(DAMAGED, "a datagram is cut short");

    struct reader in = {{packet, length - GCM_TAG_SIZE}};
    uint8_t type = (uint8_t)reader_u16(&in);
    reader_take(&in, 10);
    uint64_t number = reader_u64(&in);
    TRY(gcm_open(&(struct gcm_job){&keys->key,
                                   !keys->at_server,
                                   number,
                                   {packet, CLEAR_SIZE},
                                   packet + CLEAR_SIZE,
                                   in.rest.length},
                 packet + length - GCM_TAG_SIZE));

    uint64_t word = reader_u64(&in);
    *datagram = (struct datagram){
        type == TYPE_GREETING, (uint32_t)(word >> 32), (uint32_t)word, type & MARKER, in.rest, word,
        .number = number};
    if (datagram->is_greeting)
        reader_copy(&in, &datagram->challenge, sizeof datagram->challenge);
    return in.failed ? fail(DAMAGED, "a datagram is cut short") : OK;
}
