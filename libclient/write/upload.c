/* Beginning a write, taking its objects, and committing them in batches. */
#include "libclient/write/upload.h"

#include "common/base/text.h"
#include "common/system/clock.h"
#include "libclient/write/chunker.h"
#include "security/statement/descriptor.h"

#include <errno.h>

enum {
    COMMIT_PERIOD = SECOND,
    COMMIT_WEIGHT_MAX = MESSAGE_MAX / 2,
    ENTRY_WEIGHT = 600,
    REPORT_PERIOD = 100,
    PENDING_MAX = 4 * PAGE_ENTRIES_MAX,
    WAIT_STEP = 50
};

/* Where the owner holds the keys, what to seal to is taken from its signed statement alone. */
static status choose_key(struct sheaf_upload *upload, const struct custody *custody,
                         struct public_key *set_key)
{
    struct write_origin *origin = &upload->origin;

    TRY(custody_writer(upload->session, custody, &upload->attester));
    if (origin->epoch != custody->epoch)
        return fail(UNAVAILABLE, "the data set's key has just changed: try again");
    origin->set = custody->set;
    *set_key = custody->keys[custody->epoch - custody->first_epoch];
    return OK;
}

static status take_keys(struct sheaf_upload *upload, uint64_t claimed, const json_t *reply,
                        struct public_key *set_key)
{
    AUTO(custody_free) struct custody *custody = NULL;
    struct content_key key;
    bool fixed;

    TRY(custody_fetch(upload->session, &upload->name, claimed, &custody));
    if (custody)
        TRY(choose_key(upload, custody, set_key));
    TRY(content_key_find(upload->session, custody, reply, &key, &fixed));
    status result = fixed ? chunker_new(&key, &upload->chunker) : OK;
    WIPE(key);
    upload->session->engine.pool.spoolers += upload->chunker != NULL;
    return result;
}

static status begin_write(struct sheaf_upload *upload, json_t *request, json_t **answer)
{
    const struct object_name *name = &upload->name;
    struct write_origin *origin = &upload->origin;
    struct public_key set_key;
    uint64_t custody;

    TRY(MESSAGE_PUT(request, {"tenant", VAL(name->tenant)}, {"set", VAL(name->set)},
                    {"path", VAL_PATH(name->path)}));
    TRY(session_call(upload->session, "write.begin", request, answer));
    const json_t *reply = *answer;
    TRY(lease_adopt(upload->session, reply, &upload->lease));
    TRY(MESSAGE_GET(reply, {"id", INTO_RAW(origin->set)}, {"epoch", INTO(origin->epoch)},
                    {"key", INTO_RAW(set_key)}, {"custody", INTO(custody)},
                    {"block_size", INTO(upload->block_size)},
                    {"directory", INTO(upload->onto_directory)},
                    {"now", INTO(upload->clock_offset)}));
    if (upload->block_size < BLOCK_SIZE_MIN || upload->block_size > BLOCK_SIZE_MAX)
        return fail(FAILED, "the manager names an impossible block size");
    TRY(take_keys(upload, custody, reply, &set_key));
    upload->clock_offset =
        MIN(MAX(upload->clock_offset, (int64_t)0), INT64_MAX / 2) - clock_steady();

    origin->write = upload->lease->id;
    random_fill(&upload->secret, sizeof upload->secret);
    upload->set_key = set_key.box;
    return upload_seal_secret(upload);
}

status upload_seal_secret(struct sheaf_upload *upload)
{
    buffer_reset(&upload->sealed_secret);
    return write_secret_seal(&upload->sealed_secret, &upload->secret, &upload->origin,
                             &upload->set_key);
}

void upload_discard(struct sheaf_upload **upload)
{
    sheaf_upload_discard(*upload);
}

status upload_open(struct sheaf *session, const char *name, json_t *request, json_t **reply,
                   struct sheaf_upload **upload)
{
    AUTO(upload_discard) struct sheaf_upload *made = calloc(1, sizeof *made);
    if (!made)
        return fail_memory();
    made->session = session;
    made->pace.lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    made->committed_at = clock_steady();
    TAILQ_INIT(&made->parcels);
    STAILQ_INIT(&made->pending);
    TRY(object_name_parse_in_set(name, &made->name));
    TRY(begin_write(made, request, reply));
    *upload = TAKE(made);
    return OK;
}

int sheaf_upload_begin(struct sheaf *session, const char *name, uint64_t expected_bytes,
                       struct sheaf_upload **upload)
{
    json_auto_t *request = json_object();
    json_auto_t *reply = NULL;

    *upload = NULL;
    TRY(MESSAGE_PUT(request, {"bytes", VAL(expected_bytes)}));
    return upload_open(session, name, request, &reply, upload);
}

void sheaf_upload_watch(struct sheaf_upload *upload, sheaf_progress *report, void *context)
{
    upload->report = report;
    upload->report_context = context;
}

int sheaf_upload_tag(struct sheaf_upload *upload, const char *const *tags)
{
    if (upload->current || upload->pending_count > 0 || upload->commits > 0)
        return fail(INVALID, "an upload is given its tags before its first object");
    return upload_outcome(upload, tags_add_all(&upload->tags, tags));
}

static void pending_free(struct pending *object)
{
    if (object)
        json_decref(object->notes);
    free(object);
}

static void drop_pending(struct sheaf_upload *upload, size_t count)
{
    for (; count > 0; count--, upload->pending_count--) {
        struct pending *first = STAILQ_FIRST(&upload->pending);
        STAILQ_REMOVE_HEAD(&upload->pending, next);
        pending_free(first);
    }
}

/* How many objects at the head of the queue have all their parcels stored, up to a batch. */
static size_t count_ready(const struct sheaf_upload *upload)
{
    const struct parcel *oldest = TAILQ_FIRST(&upload->parcels);
    uint64_t stored = oldest ? oldest->number - 1 : upload->sent_count;
    size_t count = 0;

    for (const struct pending *object = STAILQ_FIRST(&upload->pending);
         object && count < PAGE_ENTRIES_MAX && object->last_parcel <= stored;
         object = STAILQ_NEXT(object, next))
        count++;
    return count;
}

static status put_object(const struct sheaf_upload *upload, json_t *message,
                         const struct pending *object)
{
    struct attestation_bytes signed_bytes;
    struct object_key key;

    TRY(entry_put(message, object->path, &object->entry));
    if (object->notes && json_object_update(message, object->notes) != 0)
        return fail_memory();
    if (object->grows)
        TRY(MESSAGE_PUT(message, {"grows", VAL(object->grows)}));
    if (object->sparse || object->exclusive)
        TRY(MESSAGE_PUT(message, {"sparse", VAL(object->sparse)},
                        {"exclusive", VAL(object->exclusive)}));
    if (object->conditional)
        TRY(MESSAGE_PUT(message, {"replaces", VAL_RAW(object->replaces)}));
    if (!upload->attester || object->entry.type == ENTRY_DIRECTORY)
        return OK;

    object_key_derive(&key, &upload->secret, &object->entry.object);
    struct attestation attestation = {
        upload->origin.write, upload->origin.epoch,
        upload->chunker ? object->address : object_key_commitment(&key), .sparse = object->sparse};
    WIPE(key);
    TRY(attestation_sign(&signed_bytes, &attestation, &upload->origin.set, &object->entry,
                         upload->attester));
    return MESSAGE_PUT(message, {"attestation", VAL_RAW(signed_bytes)});
}

/* Of those that are ready, as many as a message holds. */
static status commit(struct sheaf_upload *upload, size_t count)
{
    json_auto_t *request = json_object();
    json_t *objects = message_array(request, "objects");
    const struct pending *object = STAILQ_FIRST(&upload->pending);

    TRY(MESSAGE_PUT(request, {"lease", VAL_RAW(upload->lease->id)},
                    {"number", VAL(++upload->commits)},
                    {"secret", VAL(buffer_span(&upload->sealed_secret))}));
    TRY(tags_put(request, &upload->tags));
    for (size_t weight = 0; json_array_size(objects) < count && weight < COMMIT_WEIGHT_MAX;
         object = STAILQ_NEXT(object, next)) {
        TRY(put_object(upload, message_append(objects), object));
        weight += object->weight;
    }
    TRY(session_call(upload->session, "write.commit", request, NULL));
    drop_pending(upload, json_array_size(objects));
    upload->committed_at = clock_steady();
    return OK;
}

static void report(struct sheaf_upload *upload)
{
    const struct parcel *parcel;
    uint64_t bytes = upload->bytes_stored;

    TAILQ_FOREACH (parcel, &upload->parcels, next)
        bytes += parcel->store ? parcel->store->bytes_done : 0;
    upload->reported_at = clock_steady();
    if (upload->report)
        upload->report(upload->report_context, bytes);
}

status upload_tend(struct sheaf_upload *upload, int64_t wait)
{
    struct engine *engine = &upload->session->engine;

    if (wait > 0)
        engine_wait(engine, upload->mark, wait);
    upload->mark = engine_mark(engine);
    TRY(session_check(upload->session));
    TRY(parcels_collect(upload));

    int64_t now = clock_steady();
    if (now - upload->reported_at >= REPORT_PERIOD)
        report(upload);
    /* A commit is a sync at the manager, so it waits for a full batch or for a while. */
    bool due = !upload->settling && now - upload->committed_at >= COMMIT_PERIOD;
    if (!due && upload->pending_count < PAGE_ENTRIES_MAX)
        return OK;
    size_t ready = count_ready(upload);
    return ready == PAGE_ENTRIES_MAX || (due && ready > 0) ? commit(upload, ready) : OK;
}

status upload_outcome(struct sheaf_upload *upload, status result)
{
    error_keep(&upload->failure, result);
    return result;
}

status upload_begin_object(struct sheaf_upload *upload, const char *path,
                           const struct sheaf_attributes *attributes)
{
    char full[PATH_SIZE];
    char name[OBJECT_NAME_SIZE];

    TRY(error_raise(&upload->failure));
    TRY(path_check(path));
    TRY(path_join(full, upload->name.path, path));
    if (attributes->type > SHEAF_LINK || attributes->mode > 07777)
        return fail(INVALID, "an object's type or mode is out of range");
    if (!*path && upload->onto_directory && attributes->type != SHEAF_DIRECTORY)
        return fail(CONFLICT, "%s is a directory",
                    object_name_format(name, upload->name.tenant, upload->name.set, full));

    /* Before the object, not after it: a caller's last one is then committed only by finishing. */
    TRY(upload_tend(upload, 0));
    while (upload->pending_count >= PENDING_MAX) {
        TRY(upload_flush(upload));
        TRY(upload_tend(upload, WAIT_STEP));
    }

    struct pending *object = malloc(sizeof *object + strlen(full) + 1);
    if (!object)
        return fail_memory();
    *object =
        (struct pending){{random_id(), 0, (uint8_t)attributes->type, (uint16_t)attributes->mode,
                          attributes->modified_seconds, attributes->modified_nanoseconds}};
    memcpy(object->path, full, strlen(full) + 1);
    upload->current = object;
    object_key_derive(&upload->key, &upload->secret, &object->entry.object);
    return OK;
}

status upload_begin_change(struct sheaf_upload *upload, const struct id *object)
{
    TRY(upload_begin_object(upload, "", &(struct sheaf_attributes){SHEAF_FILE}));
    upload->current->entry.object = *object;
    object_key_derive(&upload->key, &upload->secret, object);
    upload->vouches = upload->attester != NULL;
    if (upload->vouches)
        upload->voucher = voucher_sign(
            &(struct vouched){upload->origin.set, *object, object_key_commitment(&upload->key)},
            upload->origin.epoch, upload->attester);
    return OK;
}

static status note_card(struct sheaf_upload *upload, struct pending *object)
{
    AUTO(buffer_free) struct buffer sealed = {0};
    json_auto_t *card = json_object();
    struct vouched key = {upload->origin.set, object->entry.object,
                          object_key_commitment(&upload->key)};

    TRY(card_seal(&sealed, &upload->card, &upload->key));
    TRY(MESSAGE_PUT(card, {"sealed", VAL(buffer_span(&sealed))},
                    {"commitment", VAL_RAW(key.commitment)}));
    if (upload->attester && upload->chunker) { /* else the attestation names this key */
        struct voucher voucher = voucher_sign(&key, upload->origin.epoch, upload->attester);
        TRY(MESSAGE_PUT(card, {"voucher", VAL_RAW(voucher)}));
    }
    object->weight += sealed.length;
    return MESSAGE_PUT(object->notes, {"card", VAL(card)});
}

static status note_descriptor(struct sheaf_upload *upload, struct pending *object)
{
    AUTO(buffer_free) struct buffer bytes = {0};

    TRY(chunker_finish(upload, &object->address));
    struct descriptor descriptor = {upload->origin.set, object->address, object->entry.size,
                                    .time = clock_steady() + upload->clock_offset,
                                    .tags = upload->tags};
    TEXT_COPY(descriptor.path, object->path);
    TEXT_COPY(descriptor.writer, upload->session->principal);
    TRY(descriptor_sign(&bytes, &descriptor, session_signer(upload->session)));
    object->weight += bytes.length;
    return MESSAGE_PUT(object->notes, {"descriptor", VAL(buffer_span(&bytes))});
}

status upload_end_object(struct sheaf_upload *upload)
{
    struct pending *object = upload->current;
    bool has_card = *upload->card.type && !object->grows;
    bool fixed = upload->chunker && object->entry.type != ENTRY_DIRECTORY;

    if (upload->chunker && !fixed && chunker_held(upload->chunker) > 0)
        return fail(INVALID, "a directory has no content");
    object->weight = ENTRY_WEIGHT + strlen(object->path);
    object->notes = has_card || fixed ? json_object() : NULL;
    if (fixed)
        TRY(note_descriptor(upload, object));
    if (has_card)
        TRY(note_card(upload, object));
    TRY(entry_check(&object->entry));
    card_free(&upload->card);
    upload->typed = false;
    STAILQ_INSERT_TAIL(&upload->pending, object, next);
    upload->pending_count++;
    upload->current = NULL;
    return OK;
}

int sheaf_upload_fd(struct sheaf_upload *upload, const char *path,
                    const struct sheaf_attributes *attributes, int fd)
{
    TRY(upload_outcome(upload, upload_begin_object(upload, path, attributes)));
    if (attributes->type != SHEAF_DIRECTORY)
        TRY(upload_outcome(upload, upload_append_fd(upload, fd)));
    return upload_outcome(upload, upload_end_object(upload));
}

int sheaf_upload_bytes(struct sheaf_upload *upload, const char *path,
                       const struct sheaf_attributes *attributes, const void *bytes, size_t length)
{
    TRY(upload_outcome(upload, upload_begin_object(upload, path, attributes)));
    TRY(upload_outcome(upload, upload_append(upload, (struct span){bytes, length})));
    return upload_outcome(upload, upload_end_object(upload));
}

status upload_settle(struct sheaf_upload *upload)
{
    TRY(error_raise(&upload->failure));
    upload->settling = true;
    TRY(upload_flush(upload));
    while (!TAILQ_EMPTY(&upload->parcels))
        TRY(upload_tend(upload, WAIT_STEP));
    return OK;
}

status upload_commit_rest(struct sheaf_upload *upload)
{
    while (upload->pending_count > 0)
        TRY(commit(upload, count_ready(upload)));
    report(upload);
    return OK;
}

status upload_publish(struct sheaf_upload *upload)
{
    size_t size = sizeof *upload->current + strlen(upload->current->path) + 1;
    struct pending *rest = malloc(size);

    if (!rest)
        return fail_memory();
    memcpy(rest, upload->current, size);
    rest->grows = true;
    status result = upload_end_object(upload);
    pending_free(upload->current);
    upload->current = rest;
    TRY(result);
    TRY(upload_settle(upload));
    return upload_commit_rest(upload);
}

int sheaf_upload_finish(struct sheaf_upload *finished)
{
    AUTO(upload_discard) struct sheaf_upload *upload = finished;

    if (!upload)
        return fail(INVALID, "there is no upload to finish");
    TRY(upload_settle(upload));
    return upload_commit_rest(upload);
}

void sheaf_upload_discard(struct sheaf_upload *upload)
{
    if (!upload)
        return;
    for (struct parcel *parcel = TAILQ_FIRST(&upload->parcels), *next; parcel; parcel = next) {
        next = TAILQ_NEXT(parcel, next);
        parcel_free(&parcel);
    }
    parcel_free(&upload->filling);
    while (upload->spare_count > 0)
        free(upload->spare_spools[--upload->spare_count]);
    json_decref(upload->stripe);
    pending_free(upload->current);
    upload->session->engine.pool.spoolers -= upload->chunker != NULL;
    chunker_free(&upload->chunker);
    card_free(&upload->card);
    drop_pending(upload, upload->pending_count);
    lease_release(&upload->lease);
    buffer_free(&upload->sealed_secret);
    WIPE(*upload);
    free(upload);
}
