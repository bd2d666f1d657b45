/* Frames and bodies over TLS. OpenSSL writes into a queue of ours, and so never has to wait. */
#include "security/channel/channel.h"

#include "common/system/file.h"
#include "security/cipher/gcm.h"

#include <endian.h>
#include <errno.h>
#include <limits.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <pthread.h>
#include <sys/socket.h>

enum {
    LENGTH_SIZE = 4,
    RECORD_SIZE = 16 << 10,
    BUFFER_KEPT = 128 << 10, /* an idle channel gives back anything larger */
};

/* libssl does not count how much it has sealed under one key; TLS allows about 390 GB. */
#define REKEY_AFTER (64 * GIB)

struct channel {
    int fd;
    int socket_error;
    SSL *ssl;
    struct pin pin;
    struct peer_check check;
    struct binding binding;
    struct secret body_key;
    uint64_t bodies;

    struct buffer out;
    size_t out_sent;
    uint64_t since_rekey;

    struct buffer in; /* a length, then as much of its frame as has come */
    bool in_complete;
};

static BIO_METHOD *transport;

static int transport_write(BIO *bio, const char *bytes, size_t length, size_t *written)
{
    struct channel *channel = BIO_get_data(bio);
    buffer_put(&channel->out, (struct span){(const uint8_t *)bytes, length});
    *written = length;
    return !channel->out.failed;
}

/* Read-ahead is off, so OpenSSL asks for no byte beyond a record, and a body may follow one. */
static int transport_read(BIO *bio, char *out, size_t length, size_t *got)
{
    struct channel *channel = BIO_get_data(bio);
    ssize_t n = recv(channel->fd, out, length, 0);

    BIO_clear_retry_flags(bio);
    *got = n > 0 ? (size_t)n : 0;
    if (n < 0 && (errno == EAGAIN || errno == EINTR))
        BIO_set_retry_read(bio);
    else if (n < 0)
        channel->socket_error = errno;
    return n > 0;
}

static long transport_control(BIO *bio, int command, long number, void *pointer)
{
    (void)bio, (void)number, (void)pointer;
    return command == BIO_CTRL_FLUSH;
}

static void make_transport(void)
{
    transport = BIO_meth_new(BIO_TYPE_SOURCE_SINK, "sheaf");
    if (!transport)
        return;
    BIO_meth_set_write_ex(transport, transport_write);
    BIO_meth_set_read_ex(transport, transport_read);
    BIO_meth_set_ctrl(transport, transport_control);
}

status channel_new(struct endpoint *endpoint, int fd, const char *protocol, const struct pin *pin,
                   struct channel **channel)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, make_transport);

    AUTO(channel_free) struct channel *made = calloc(1, sizeof *made);
    if (!made) {
        close_descriptor(&fd);
        return fail_memory();
    }
    made->fd = fd;
    if (pin)
        made->pin = *pin;
    made->check = (struct peer_check){protocol, pin ? &made->pin : NULL};
    made->ssl = endpoint_start(endpoint, &made->check);

    BIO *bio = made->ssl && transport ? BIO_new(transport) : NULL;
    if (!bio)
        return fail_memory();
    BIO_set_data(bio, made);
    BIO_set_init(bio, 1);
    SSL_set_bio(made->ssl, bio, bio);
    *channel = TAKE(made);
    return OK;
}

void channel_free(struct channel **channel)
{
    struct channel *gone = TAKE(*channel);
    if (!gone)
        return;
    SSL_free(gone->ssl);
    close_descriptor(&gone->fd);
    buffer_free(&gone->out);
    buffer_free(&gone->in);
    WIPE(*gone);
    free(gone);
}

int channel_fd(const struct channel *channel)
{
    return channel->fd;
}

const struct sign_public *channel_peer(const struct channel *channel)
{
    return &channel->check.key;
}

uint32_t channel_peer_number(const struct channel *channel)
{
    return channel->check.number;
}

const struct binding *channel_binding(const struct channel *channel)
{
    return &channel->binding;
}

/* Judges a call to OpenSSL that did not succeed: OK if it only waits for input. */
static status judge(struct channel *channel, int result)
{
    int kind = SSL_get_error(channel->ssl, result);
    if (kind == SSL_ERROR_WANT_READ)
        return OK;

    const char *reason = ERR_reason_error_string(ERR_peek_last_error());
    int cause = ERR_GET_REASON(ERR_peek_last_error());
    ERR_clear_error();
    if (channel->check.refused)
        return fail(DENIED, "it does not hold the expected key");
    if (cause == SSL_R_NO_APPLICATION_PROTOCOL)
        ignore(channel_flush(channel, false)); /* the alert, by which the client learns why */
    if (cause == SSL_R_NO_APPLICATION_PROTOCOL ||
        cause == SSL_R_TLSV1_ALERT_NO_APPLICATION_PROTOCOL)
        return fail(UNAVAILABLE,
                    "it does not speak %s: it is another service, or another version of Sheaf",
                    channel->check.protocol);
    if (channel->socket_error != 0) {
        errno = channel->socket_error;
        return fail(UNAVAILABLE, "%m");
    }
    if (kind == SSL_ERROR_SSL && reason)
        return fail(UNAVAILABLE, "TLS failed: %s", reason);
    return fail(UNAVAILABLE, "the connection was closed");
}

static bool export_key(struct channel *channel, const char *label, uint8_t out[32])
{
    return SSL_export_keying_material(channel->ssl, out, 32, label, strlen(label), NULL, 0, 0) == 1;
}

status channel_export(struct channel *channel, const char *label, struct secret *key)
{
    return export_key(channel, label, key->bytes)
               ? OK
               : fail(FAILED, "cannot derive the channel's keys");
}

status channel_handshake(struct channel *channel, bool *done)
{
    ERR_clear_error();
    int result = SSL_do_handshake(channel->ssl);
    *done = false;
    if (result != 1) {
        TRY(judge(channel, result));
        return channel_flush(channel, false);
    }

    const uint8_t *protocol;
    unsigned length;
    SSL_get0_alpn_selected(channel->ssl, &protocol, &length);
    if (length != strlen(channel->check.protocol) ||
        memcmp(protocol, channel->check.protocol, length) != 0)
        return fail(UNAVAILABLE, "it does not speak %s", channel->check.protocol);
    if (!SSL_get0_peer_certificate(channel->ssl))
        return fail(DENIED, "it showed no key");
    if (!export_key(channel, "EXPORTER-Channel-Binding", channel->binding.bytes) ||
        !export_key(channel, "EXPORTER-sheaf-body-tag", channel->body_key.bytes))
        return fail(FAILED, "cannot derive the channel's keys");
    *done = true;
    return OK;
}

status channel_queue_body(struct channel *channel, struct span bytes)
{
    size_t written;

    ERR_clear_error();
    channel->since_rekey += MAX(bytes.length, (size_t)RECORD_SIZE);
    if (channel->since_rekey > REKEY_AFTER &&
        SSL_key_update(channel->ssl, SSL_KEY_UPDATE_NOT_REQUESTED) == 1)
        channel->since_rekey = 0;
    if (bytes.length > 0 && SSL_write_ex(channel->ssl, bytes.data, bytes.length, &written) != 1) {
        TRY(judge(channel, 0));
        return fail(UNAVAILABLE, "TLS refused to write");
    }
    return OK;
}

status channel_queue_frame(struct channel *channel, struct span frame)
{
    /* The length shares a record with the start of the frame, which is all of a short one. */
    uint8_t record[RECORD_SIZE];
    uint32_t length = htobe32((uint32_t)frame.length);
    size_t head = MIN(frame.length, sizeof record - LENGTH_SIZE);

    memcpy(record, &length, LENGTH_SIZE);
    memcpy(record + LENGTH_SIZE, frame.data, head);
    TRY(channel_queue_body(channel, (struct span){record, LENGTH_SIZE + head}));
    if (head == frame.length)
        return OK;
    return channel_queue_body(channel, (struct span){frame.data + head, frame.length - head});
}

size_t channel_queued(const struct channel *channel)
{
    return channel->out.length - channel->out_sent;
}

static status send_some(int fd, struct span bytes, size_t *sent, int flags)
{
    ssize_t n = send(fd, bytes.data + *sent, bytes.length - *sent, flags | MSG_NOSIGNAL);
    if (n > 0)
        *sent += (size_t)n;
    else if (errno != EAGAIN && errno != EINTR)
        return fail(UNAVAILABLE, "%m");
    return OK;
}

static void recycle(struct buffer *buffer)
{
    if (buffer->capacity > BUFFER_KEPT)
        buffer_free(buffer);
    buffer_reset(buffer);
}

status channel_flush(struct channel *channel, bool more)
{
    if (channel_queued(channel) == 0)
        return OK;
    TRY(send_some(channel->fd, buffer_span(&channel->out), &channel->out_sent,
                  more ? MSG_MORE : 0));
    if (channel_queued(channel) == 0) {
        recycle(&channel->out);
        channel->out_sent = 0;
    }
    return OK;
}

status channel_send_body(struct channel *channel, struct span body, size_t *sent)
{
    return send_some(channel->fd, body, sent, 0);
}

static status read_plain(struct channel *channel, uint8_t *out, size_t length, size_t *got)
{
    while (*got < length) {
        size_t n;
        ERR_clear_error();
        if (SSL_read_ex(channel->ssl, out + *got, length - *got, &n) != 1)
            return judge(channel, 0);
        *got += n;
    }
    return OK;
}

/* Fills the input towards `length`, growing it only as fast as bytes really arrive. */
static status fill_input(struct channel *channel, size_t length)
{
    struct buffer *in = &channel->in;
    while (in->length < length) {
        size_t got = in->length;
        if (!buffer_extend(in, MIN(length - got, (size_t)RECORD_SIZE)))
            return fail_memory();
        status result = read_plain(channel, in->data, in->length, &got);
        bool dry = got < in->length;
        in->length = got;
        if (result != OK || dry)
            return result;
    }
    return OK;
}

status channel_receive_frame(struct channel *channel, size_t most, struct span *frame, bool *done)
{
    *done = false;
    if (channel->in_complete)
        recycle(&channel->in);
    channel->in_complete = false;
    TRY(fill_input(channel, LENGTH_SIZE));
    if (channel->in.length < LENGTH_SIZE)
        return OK;

    size_t length = reader_u32(&(struct reader){buffer_span(&channel->in)});
    if (length > most)
        return fail(INVALID, "a message of %zu bytes is over the limit of %zu", length, most);
    TRY(fill_input(channel, LENGTH_SIZE + length));
    *frame = (struct span){channel->in.data + LENGTH_SIZE, length};
    *done = channel->in_complete = channel->in.length == LENGTH_SIZE + length;
    return OK;
}

status channel_receive_body(struct channel *channel, bool inside_tls, uint8_t *body, size_t length,
                            size_t *got)
{
    if (inside_tls)
        return read_plain(channel, body, length, got);
    if (SSL_pending(channel->ssl) > 0)
        return fail(INVALID, "a body does not start where its header's record ends");

    ssize_t n = recv(channel->fd, body + *got, length - *got, 0);
    if (n > 0)
        *got += (size_t)n;
    else if (n == 0)
        return fail(UNAVAILABLE, "the connection was closed");
    else if (errno != EAGAIN && errno != EINTR)
        return fail(UNAVAILABLE, "%m");
    return OK;
}

bool channel_has_input(const struct channel *channel)
{
    return SSL_pending(channel->ssl) > 0;
}

status channel_tag_body(struct channel *channel, struct span body, uint8_t tag[16])
{
    return gcm_seal(&(struct gcm_job){&channel->body_key, 0, channel->bodies++, body}, tag);
}

status channel_check_body(struct channel *channel, struct span body, const uint8_t tag[16])
{
    if (gcm_open(&(struct gcm_job){&channel->body_key, 0, channel->bodies++, body}, tag) != OK)
        return fail(DAMAGED, "a body was altered on its way");
    return OK;
}
