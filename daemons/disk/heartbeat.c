/*
 * Heartbeats. The server always has one request open at each manager, which answers when it has
 * news or after a second. So revocations and deletions arrive at once, and nobody connects to us
 * with authority.
 */
#include "daemons/disk/heartbeat.h"

#include "common/base/text.h"
#include "common/format/entry.h"
#include "common/log/log.h"
#include "common/system/clock.h"
#include "daemons/disk/serve/server.h"
#include "daemons/disk/store/key_number.h"
#include "daemons/disk/store/shard.h"
#include "daemons/disk/survey.h"
#include "security/channel/exchange.h"

enum {
    ANSWER_WITHIN = 20 * SECOND,
    RECOVERY_WITHIN = 120 * MINUTE,
    RETRY_FIRST = 50,
    RETRY_LONGEST = SECOND
};

/* One connection to a manager. */
struct contact {
    struct patron *patron;
    struct post *post;
    char address[ADDRESS_SIZE];
    struct channel *channel;
    uint64_t serial; /* of the latest revocation that is in force here */
    json_t *deleted; /* since the latest heartbeat */
    bool answered;
    struct digest terms; /* of those that the manager has been shown */
    struct survey *survey;
    uint64_t user_bytes; /* the patron's, at the latest heartbeat */
};

static struct patience patience_of(const struct patron *patron, int64_t wait)
{
    return (struct patience){clock_steady() + wait, patron->server->stop_fd};
}

static void current_address(const struct post *post, char address[ADDRESS_SIZE])
{
    LOCKED(&post->patron->lock);
    text_copy(address, ADDRESS_SIZE, post->address);
}

static status read_keys(struct patron *patron, const json_t *reply, struct news *news)
{
    json_t *list;

    TRY(message_list(reply, "token_keys", TOKEN_KEYS_MAX, &list));
    for (; news->key_count < json_array_size(list); news->key_count++) {
        struct token_key *key = &news->keys[news->key_count];
        TRY(MESSAGE_GET(json_array_get(list, news->key_count), {"number", INTO(key->number)},
                        {"key", INTO_RAW(key->key)}, {"certificate", INTO_RAW(key->certificate)}));
        if (!token_key_holds(key, &patron->key.sign))
            return fail(DENIED, "a token key is not certified by the manager's key");
        if (key->number < patron->key_number)
            return fail(DENIED, "its token key has been replaced");
        /* From then on a thief of the older keys can no longer pass for the manager here. */
        if (key->number > patron->key_number) {
            patron->key_number = key->number;
            if (store_save_key_number(&patron->server->store, &patron->key.sign, key->number) != OK)
                log_event("%s", error_text());
        }
    }
    return OK;
}

/* The manager read its clock after `asked`, so the offset errs towards early expiry. */
static status learn(struct contact *contact, const json_t *reply, int64_t asked)
{
    struct revocation revocations[PAGE_ENTRIES_MAX];
    struct news news = {.revocations = revocations};
    uint64_t now;
    uint64_t serial;
    json_t *list;

    TRY(MESSAGE_GET(reply, {"now", INTO(now)}, {"serial", INTO(serial)},
                    {"complete", INTO(news.complete)}));
    news.clock_offset = (int64_t)MIN(now, (uint64_t)INT64_MAX / 2) - asked;
    TRY(read_keys(contact->patron, reply, &news));
    TRY(message_list(reply, "revocations", COUNT_OF(revocations), &list));
    for (; news.revocation_count < json_array_size(list); news.revocation_count++) {
        struct revocation *one = &revocations[news.revocation_count];
        TRY(MESSAGE_GET(json_array_get(list, news.revocation_count),
                        {"scope", INTO_RAW(one->scope)}, {"serial", INTO(one->serial)},
                        {"until", INTO(one->until)}));
    }
    gate_learn(&contact->patron->gate, &news);
    contact->serial = serial;
    return OK;
}

static status remove_shard(struct patron *patron, const struct shard_key *key)
{
    uint64_t freed;
    LOCKED(&patron->naming);
    status result = shard_remove(&patron->server->store, key, NULL, &freed);
    ledger_refund(&patron->ledger, key->tenant, freed);
    return result;
}

/* Deletions that could not be synced are not reported, so they will be ordered again. */
static void sync_deletions(struct contact *contact, const struct shard_key *key, size_t first)
{
    if (shard_sync_removals(&contact->patron->server->store, key) == OK)
        return;
    log_limited("%s", error_text());
    for (size_t count = json_array_size(contact->deleted); count > first; count--)
        json_array_remove(contact->deleted, count - 1);
}

/* Only the manager's own directory is ever named, so it cannot touch another's shards. */
static status obey_deletions(struct contact *contact, const json_t *reply)
{
    struct patron *patron = contact->patron;
    struct shard_key key = {.manager = patron->key.sign};
    size_t synced = 0;
    json_t *list;

    TRY(message_list(reply, "delete", PAGE_ENTRIES_MAX, &list));
    for (size_t i = 0; i < json_array_size(list); i++) {
        json_t *order = json_array_get(list, i);
        TRY(MESSAGE_GET(order, {"tenant", INTO_TEXT(key.tenant)},
                        {"segment", INTO_RAW(key.name.segment)}, {"lane", INTO(key.name.lane)}));
        TRY(name_check("tenant", key.tenant));
        status removed = remove_shard(patron, &key);
        if (removed == FAILED)
            log_limited("%s", error_text());
        if (removed == OK && json_array_append(contact->deleted, order) != 0)
            return fail_memory();

        json_t *next_tenant = json_object_get(json_array_get(list, i + 1), "tenant");
        if (json_equal(next_tenant, json_object_get(order, "tenant")))
            continue;
        sync_deletions(contact, &key, synced);
        synced = json_array_size(contact->deleted);
    }
    return OK;
}

/* Each manager sees the labels and its own entry, and nothing of the others. */
static status put_terms(struct contact *contact, json_t *request)
{
    struct patron *patron = contact->patron;

    LOCKED(&patron->lock);
    struct span terms = buffer_span(&patron->terms);
    struct digest digest = digest_of("sheaf terms", terms);
    if (SAME(digest, contact->terms))
        return OK;
    contact->terms = digest;
    struct signature signature = agreement_sign(terms, patron->server->identity);
    return MESSAGE_PUT(request, {"agreement", VAL(terms)}, {"signature", VAL_RAW(signature)});
}

static status put_state(struct contact *contact, json_t *request)
{
    struct patron *patron = contact->patron;
    struct server *server = patron->server;
    struct store_state state = store_measure(&server->store);
    struct id run = server->run;
    uint64_t user_bytes = patron->user_bytes - contact->user_bytes;
    bool writable = state.failed < server->store.wanted;

    run.bytes[0] ^= (uint8_t)server->store.faults;
    contact->user_bytes += user_bytes;
    TRY(journal_report(&patron->journal, request));
    TRY(ledger_report(&patron->ledger, request));
    return MESSAGE_PUT(request, {"address", VAL(server->settings.advertise)},
                       {"free_bytes", VAL(state.free_bytes)}, {"failed_disks", VAL(state.failed)},
                       {"writable", VAL(writable)}, {"disks", VAL(server->store.wanted)},
                       {"disk_rate", VAL(store_rate(&server->store))}, {"run", VAL_RAW(run)},
                       {"user_bytes", VAL(user_bytes)});
}

/* Files may have gone behind our back, so the accounts are counted again with each survey. */
static status put_survey(struct contact *contact, json_t *request)
{
    struct patron *patron = contact->patron;
    bool done = false;

    if (contact->survey)
        TRY(survey_report(contact->survey, request, &done));
    if (!done)
        return OK;
    survey_stop(&contact->survey);
    LOCKED(&patron->naming);
    return ledger_count(&patron->ledger, &patron->server->store, &patron->key.sign, false);
}

static status obey_survey(struct contact *contact, const json_t *reply)
{
    uint64_t number = 0;
    bool deep = false;

    TRY(MESSAGE_GET(reply, {"survey", INTO(number), OPTIONAL}, {"deep", INTO(deep), OPTIONAL}));
    if (contact->survey && survey_number(contact->survey) != number)
        survey_stop(&contact->survey);
    if (contact->survey || number == 0)
        return OK;
    contact->patron->server->replacements++; /* a scrub must read the files that are there now */
    return survey_start(&contact->patron->server->store, &contact->patron->key.sign, number, deep,
                        &contact->survey);
}

/* The chapters follow the reply, a frame each. */
static status take_chapters(struct contact *contact, const json_t *reply)
{
    struct patron *patron = contact->patron;
    uint64_t after;
    uint64_t base;
    json_t *chapters;

    TRY(MESSAGE_GET(reply, {"journal_after", INTO(after)}, {"journal_base", INTO(base)}));
    TRY(message_list(reply, "chapters", CHAPTERS_AT_ONCE, &chapters));
    journal_prune(&patron->journal, base);
    for (size_t i = 0; i < json_array_size(chapters); i++) {
        struct span bytes;
        uint64_t number;
        TRY(MESSAGE_GET(json_array_get(chapters, i), {"number", INTO(number)}));
        TRY(exchange_receive_frame(contact->channel, CHAPTER_SIZE_MAX,
                                   patience_of(patron, ANSWER_WITHIN), &bytes));
        journal_add(&patron->journal, after, number, bytes);
        after = number;
    }
    return OK;
}

/* Until the other side hangs up. Only the recovery key can open what it gets. */
static status serve_recovery(struct contact *contact)
{
    struct patron *patron = contact->patron;

    log_event("handing the journal to a recovery at %s", contact->address);
    for (;;) {
        AUTO(buffer_free) struct buffer found = {0};
        json_auto_t *request = NULL;
        uint64_t number;
        TRY(exchange_receive(contact->channel, KIB, patience_of(patron, RECOVERY_WITHIN),
                             &request));
        TRY(MESSAGE_GET(request, {"chapter", INTO(number)}));
        TRY(journal_fetch(&patron->journal, number, &found));
        TRY(channel_queue_frame(contact->channel, buffer_span(&found)));
        TRY(exchange_flush(contact->channel, patience_of(patron, ANSWER_WITHIN)));
    }
}

/* An order that was held up on its way may be for a shard that a later leader has written anew. */
static status obey(struct contact *contact, const json_t *reply, int64_t asked)
{
    struct patron *patron = contact->patron;
    uint64_t term;

    TRY(MESSAGE_GET(reply, {"term", INTO(term)}));
    LOCKED(&patron->orders);
    /* Revocations first: they are what keeps a deleted shard from being written again. */
    TRY(learn(contact, reply, asked));
    if (term < patron->term) {
        if (term > 0)
            log_limited("ignoring the orders of %s, which no longer leads", contact->address);
        return OK;
    }
    patron->term = term;
    return obey_deletions(contact, reply);
}

static status beat(struct contact *contact)
{
    struct patron *patron = contact->patron;
    json_auto_t *request = json_object();
    json_auto_t *reply = NULL;
    struct token_use uses[PAGE_ENTRIES_MAX];
    size_t use_count = gate_list_uses(&patron->gate, uses, COUNT_OF(uses));
    json_t *tokens = message_array(request, "tokens");

    for (size_t i = 0; i < use_count; i++)
        TRY(MESSAGE_APPEND(tokens, {"token", VAL_RAW(uses[i].token)},
                           {"bytes", VAL(uses[i].bytes)}));
    TRY(put_terms(contact, request));
    TRY(put_survey(contact, request));
    TRY(put_state(contact, request));
    TRY(MESSAGE_PUT(request, {"serial", VAL(contact->serial)}, {"deleted", VAL(contact->deleted)}));
    int64_t asked = clock_steady();
    TRY(exchange_call(contact->channel, "heartbeat", request, patience_of(patron, ANSWER_WITHIN),
                      &reply));
    TRY(reply_status(reply));
    if (json_object_get(reply, "recovering"))
        return serve_recovery(contact);
    json_array_clear(contact->deleted);
    gate_confirm_uses(&patron->gate, uses, use_count);
    TRY(obey(contact, reply, asked));
    TRY(take_chapters(contact, reply));
    return obey_survey(contact, reply);
}

/* Whichever post comes first does this, before any token is honoured. Gives the key number. */
static uint32_t prepare(struct patron *patron)
{
    struct store *store = &patron->server->store;

    LOCKED(&patron->orders);
    if (!patron->prepared) {
        patron->key_number = store_load_key_number(store, &patron->key.sign);
        if (ledger_count(&patron->ledger, store, &patron->key.sign, true) != OK)
            log_event("the accounts are incomplete: %s", error_text());
    }
    patron->prepared = true;
    return patron->key_number;
}

static status stay_in_contact(struct contact *contact)
{
    struct patron *patron = contact->patron;
    struct pin pin = {patron->key.sign, true, prepare(patron)};
    char address[ADDRESS_SIZE];

    current_address(contact->post, contact->address);
    if (!*contact->address)
        return OK;
    TRY(exchange_dial(patron->server->endpoint, contact->address, MANAGER_PROTOCOL, &pin,
                      patience_of(patron, ANSWER_WITHIN), &contact->channel));
    do {
        TRY(beat(contact));
        if (!contact->answered)
            log_event("in contact with the manager at %s", contact->address);
        contact->answered = true;
        current_address(contact->post, address);
    } while (strcmp(address, contact->address) == 0);
    return OK;
}

void *heartbeat_main(void *argument)
{
    struct post *post = argument;
    struct patron *patron = post->patron;
    char complaint[ERROR_TEXT_SIZE] = "";
    int64_t pause = RETRY_FIRST;

    do {
        struct contact contact = {patron, post, .deleted = json_array(),
                                  .user_bytes = patron->user_bytes};
        status result = stay_in_contact(&contact);
        channel_free(&contact.channel);
        survey_stop(&contact.survey);
        json_decref(contact.deleted);

        if (result != OK && result != INTERRUPTED &&
            (contact.answered || strcmp(complaint, error_text()) != 0))
            log_event("no contact with the manager at %s: %s", contact.address, error_text());
        TEXT_COPY(complaint, error_text());
        pause = contact.answered || result == OK ? RETRY_FIRST : MIN(2 * pause, RETRY_LONGEST);
    } while (net_wait(-1, 0, patience_of(patron, pause)) != INTERRUPTED);
    return NULL;
}
