/*
 * The disk servers as a history. Nothing is left that says where they are, so we answer at the
 * manager's address, with a key that the recovery key certifies, and they come to us. Anyone may
 * call, so a chapter counts only for its signature.
 */
#include "daemons/manager/journal/history.h"

#include "common/format/entry.h"
#include "common/format/journal.h"
#include "common/system/clock.h"
#include "security/channel/exchange.h"

#include <poll.h>

enum {
    CALLERS_MAX = 1024,
    FIRST_WITHIN = 15 * SECOND,
    NEXT_WITHIN = 2500, /* a disk server calls at least once a second */
    ALL_WITHIN = MINUTE,
    GREETING_WITHIN = 2 * SECOND,
    ANSWER_WITHIN = 30 * SECOND,
    STEPS_BACK_MAX = 1 << 14,
};

struct callers {
    struct history history;
    const struct sign_public *root;
    struct endpoint *endpoint;
    bool refused;          /* somebody would not take our key */
    struct buffer digests; /* of the history's chapters, from the last one back */
    size_t count;
    struct caller {
        struct sign_public key;
        struct channel *channel; /* NULL once it has failed */
        int64_t wasted;          /* on answers that were of no use */
    } items[CALLERS_MAX];
};

static struct patience within(int64_t milliseconds)
{
    return (struct patience){clock_steady() + milliseconds, -1};
}

static bool has_asked(const struct history *history, const struct sign_public *server)
{
    const struct callers *callers = CONTAINER_OF(history, struct callers, history);

    for (size_t i = 0; i < callers->count; i++) {
        if (SAME(callers->items[i].key, *server))
            return true;
    }
    return false;
}

static status greet(struct callers *callers, int fd)
{
    AUTO(channel_free) struct channel *channel = NULL;
    struct patience patience = within(GREETING_WITHIN);
    json_auto_t *request = NULL;
    json_auto_t *reply = json_object();

    TRY(channel_new(callers->endpoint, fd, MANAGER_PROTOCOL, NULL, &channel));
    status shaken = exchange_handshake(channel, patience);
    callers->refused |= shaken != OK && clock_steady() < patience.deadline;
    TRY(shaken);
    TRY(exchange_receive(channel, MESSAGE_MAX, patience, &request));
    if (!json_object_get(request, "journal") || callers->count == CALLERS_MAX ||
        has_asked(&callers->history, channel_peer(channel)))
        return UNAVAILABLE;
    TRY(MESSAGE_PUT(reply, {"recovering", VAL((bool)true)}));
    TRY(exchange_send(channel, reply, patience));
    callers->items[callers->count++] = (struct caller){*channel_peer(channel), channel};
    channel = NULL;
    return OK;
}

static status gather(struct callers *callers, int listener)
{
    int64_t end = clock_steady() + ALL_WITHIN;
    struct patience patience = within(FIRST_WITHIN);

    while (clock_steady() < MIN(patience.deadline, end) &&
           net_wait(listener, POLLIN, patience) == OK) {
        bool first_refusal = !callers->refused;
        struct net_address peer;
        int fd;
        TRY(net_accept(listener, &fd, &peer));
        if (fd >= 0 && (greet(callers, fd) == OK || (first_refusal && callers->refused)))
            patience = within(NEXT_WITHIN);
    }
    if (callers->count > 0)
        return OK;
    if (callers->refused)
        return fail(DENIED, "those who call here do not take that key: it is not this cluster's "
                            "recovery key");
    return fail(UNAVAILABLE, "no disk server has called: start them, and see that their configs "
                             "name this manager's address");
}

/* Its last chapter up to `*number`, which is set to what it says it found, or to 0 for none. */
static status ask(struct callers *callers, struct caller *caller, uint64_t *number,
                  struct chapter *chapter)
{
    json_auto_t *request = json_object();
    struct reader in = {0};
    int64_t began = clock_steady();

    if (caller->wasted > ANSWER_WITHIN)
        channel_free(&caller->channel);
    TRY(MESSAGE_PUT(request, {"chapter", VAL(*number)}));
    if (caller->channel && (exchange_send(caller->channel, request, within(ANSWER_WITHIN)) != OK ||
                            exchange_receive_frame(caller->channel, 8 + CHAPTER_SIZE_MAX,
                                                   within(ANSWER_WITHIN), &in.rest) != OK)) {
        channel_free(&caller->channel);
        in.rest = (struct span){0};
    }
    uint64_t found = reader_u64(&in);
    *number = MIN(*number, found);
    if (chapter_verify(in.rest, callers->root, chapter) == OK && chapter->number == *number)
        return OK;
    caller->wasted += clock_steady() - began;
    return DAMAGED;
}

/* A thief of a key that has been replaced can sign any number, so the newer key wins. */
static bool is_later(const struct chapter *a, const struct chapter *b)
{
    return a->key_number != b->key_number ? a->key_number > b->key_number : a->number > b->number;
}

static status find_last(struct callers *callers)
{
    struct chapter *last = &callers->history.last;

    for (struct caller *caller = callers->items; caller < callers->items + callers->count;
         caller++) {
        uint64_t number = INT64_MAX;
        for (unsigned step = 0; step < STEPS_BACK_MAX && number > 0; step++) {
            struct chapter chapter;
            bool whole = ask(callers, caller, &number, &chapter) == OK && chapter.whole;
            if (whole && is_later(&chapter, last))
                *last = chapter;
            number = whole || number == 0 ? 0 : number - 1;
        }
    }
    if (last->number == 0)
        return fail(NOT_FOUND, "none of the %zu disk servers that called has a journal",
                    callers->count);
    return OK;
}

static status fetch(struct callers *callers, uint64_t number, const struct digest *digest,
                    struct chapter *chapter)
{
    for (size_t i = 0; i < callers->count; i++) {
        uint64_t found = number;
        if (ask(callers, &callers->items[i], &found, chapter) == OK && found == number &&
            SAME(chapter->digest, *digest))
            return OK;
    }
    return fail(DAMAGED,
                "none of the %zu disk servers that called has a sound chapter %ju of the journal: "
                "start more of them, or use a backup",
                callers->count, (uintmax_t)number);
}

/* Only backwards is there one way through a journal that has forked. */
static status trace_back(struct callers *callers)
{
    const struct chapter *last = &callers->history.last;
    struct chapter chapter = {.previous = last->digest};

    for (uint64_t number = last->number; number >= last->base && number > 0; number--) {
        struct digest wanted = chapter.previous;
        TRY(fetch(callers, number, &wanted, &chapter));
        buffer_put(&callers->digests, SPAN_OF(wanted));
    }
    return buffer_status(&callers->digests);
}

static status read_chapter(struct history *history, uint64_t number, struct chapter *chapter)
{
    struct callers *callers = CONTAINER_OF(history, struct callers, history);
    const struct digest *digests = (const void *)callers->digests.data;

    if (history->last.number - number >= callers->digests.length / sizeof *digests)
        return fail(DAMAGED, "the journal has no chapter %ju", (uintmax_t)number);
    return fetch(callers, number, &digests[history->last.number - number], chapter);
}

static void close_callers(struct history *history)
{
    struct callers *callers = CONTAINER_OF(history, struct callers, history);

    for (size_t i = 0; i < callers->count; i++)
        channel_free(&callers->items[i].channel);
    endpoint_free(&callers->endpoint);
    buffer_free(&callers->digests);
    free(callers);
}

status history_of_callers(int listener, const struct identity *root, struct history **history)
{
    AUTO(identity_free) struct identity *key = NULL;
    AUTO(buffer_free) struct buffer certificate = {0};
    struct callers *callers = calloc(1, sizeof *callers);

    if (!callers)
        return fail_memory();
    callers->history =
        (struct history){.read = read_chapter, .has_asked = has_asked, .close = close_callers};
    callers->root = &identity_public(root)->sign;
    *history = &callers->history;

    /* We cannot know how often the keys were rotated. This one never leaves our memory. */
    TRY(identity_generate(&key));
    TRY(certificate_make(&certificate, root, &identity_public(key)->sign, PASSING_KEY_NUMBER));
    TRY(endpoint_new(key, buffer_span(&certificate), &callers->endpoint));
    TRY(gather(callers, listener));
    TRY(find_last(callers));
    return trace_back(callers);
}
