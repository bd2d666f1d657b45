/* Changing, signing and verifying a data set's owner-held keys, and attesting objects. */
#include "security/statement/custody.h"

#include "common/base/text.h"

#include <endian.h>

#define CUSTODY_LABEL "sheaf custody"
#define ENVELOPE_LABEL "sheaf envelope"
#define ATTESTATION_LABEL "sheaf attestation"
#define VOUCHER_LABEL "sheaf voucher"

enum { CUSTODY_VERSION = 1, ATTESTATION_VERSION = 1 };

static size_t epoch_count(const struct custody *custody)
{
    return custody->epoch + 1 - custody->first_epoch;
}

void custody_free(struct custody **custody)
{
    guarded_free(TAKE(*custody));
}

status custody_new(const struct id *set, const struct object_name *name,
                   const struct public_key *owner, struct custody **custody)
{
    AUTO(custody_free) struct custody *made = guarded_new(sizeof *made);
    if (!made)
        return fail_memory();
    made->set = *set;
    TEXT_COPY(made->tenant, name->tenant);
    TEXT_COPY(made->name, name->set);
    made->owner = *owner;
    made->first_epoch = 1;
    made->opened = true;
    TRY(custody_rotate(made));
    TRY(custody_add(made, owner, PARTY_MEMBER));
    *custody = TAKE(made);
    return OK;
}

void custody_fix(struct custody *custody)
{
    custody->fixed = true;
    random_fill(&custody->content_key, sizeof custody->content_key);
    custody->content_commitment =
        object_key_commitment(&(struct object_key){custody->content_key.secret});
}

/* A writer needs the content key too, and nothing else. */
static status seal_envelope(struct buffer *out, const struct custody *custody,
                            const struct party *party)
{
    AUTO(buffer_free) struct buffer keys = {0};

    if (custody->fixed && party->role != PARTY_FORMER)
        buffer_put(&keys, SPAN_OF(custody->content_key));
    if (party->role == PARTY_MEMBER)
        buffer_put(&keys, (struct span){custody->seeds[0].bytes,
                                        epoch_count(custody) * sizeof custody->seeds[0]});
    TRY(buffer_status(&keys));
    return keys.length == 0 ? OK
                            : box_seal(out, &party->key.box, ENVELOPE_LABEL, SPAN_OF(custody->set),
                                       buffer_span(&keys));
}

status custody_sign(struct buffer *out, struct custody *custody, const struct identity *owner)
{
    if (!custody->opened || !SAME(custody->owner, *identity_public(owner)))
        return fail(DENIED, "only the key that created the data set can change who holds its keys");
    buffer_reset(out);
    buffer_put_u8(out, CUSTODY_VERSION);
    buffer_put(out, SPAN_OF(custody->set));
    buffer_put_sized(out, span_of_text(custody->tenant));
    buffer_put_sized(out, span_of_text(custody->name));
    buffer_put(out, SPAN_OF(custody->owner));
    buffer_put_u64(out, ++custody->serial);
    buffer_put_u8(out, custody->fixed);
    buffer_put(out, SPAN_OF(custody->content_commitment));
    buffer_put_u32(out, custody->first_epoch);
    buffer_put_u32(out, custody->epoch);
    for (size_t i = 0; i < epoch_count(custody); i++)
        buffer_put(out, SPAN_OF(custody->keys[i]));
    buffer_put_u16(out, custody->party_count);
    for (const struct party *party = custody->parties;
         party < custody->parties + custody->party_count; party++) {
        AUTO(buffer_free) struct buffer envelope = {0};
        TRY(seal_envelope(&envelope, custody, party));
        buffer_put(out, SPAN_OF(party->key));
        buffer_put_u8(out, party->role);
        buffer_put_u32(out, party->last_epoch);
        buffer_put_sized(out, buffer_span(&envelope));
    }
    return sign_in_place(out, owner, CUSTODY_LABEL);
}

/* Gives the envelope of `member`, or an empty one. */
static struct span take_parties(struct reader *in, struct custody *custody,
                                const struct identity *member)
{
    struct span own = {0};

    custody->party_count = reader_u16(in);
    reader_require(in, custody->party_count <= CUSTODY_PARTIES_MAX);
    for (size_t i = 0; !in->failed && i < custody->party_count; i++) {
        struct party *party = &custody->parties[i];
        reader_copy(in, &party->key, sizeof party->key);
        party->role = reader_u8(in);
        party->last_epoch = reader_u32(in);
        struct span envelope = reader_sized(in);
        reader_require(in, party->role >= PARTY_MEMBER && party->role <= PARTY_FORMER);
        if (member && SAME(party->key, *identity_public(member)))
            own = envelope;
    }
    return own;
}

static status open_envelope(struct custody *custody, struct span envelope,
                            const struct identity *member)
{
    AUTO(buffer_free) struct buffer seeds = {0};

    TRY(box_open(&seeds, member, ENVELOPE_LABEL, SPAN_OF(custody->set), envelope));
    struct reader in = {buffer_span(&seeds)};
    if (custody->fixed)
        reader_copy(&in, &custody->content_key, sizeof custody->content_key);
    custody->opened = in.rest.length > 0;
    if (custody->opened)
        reader_copy(&in, custody->seeds, epoch_count(custody) * sizeof custody->seeds[0]);
    return reader_finish(&in, "envelope");
}

status custody_decode(struct span bytes, const struct identity *member, struct custody **custody)
{
    struct reader in = {bytes};
    AUTO(custody_free) struct custody *made = guarded_new(sizeof *made);
    if (!made)
        return fail_memory();

    TRY(reader_version(&in, CUSTODY_VERSION, INVALID, "the list of keys"));
    reader_copy(&in, &made->set, sizeof made->set);
    reader_text(&in, made->tenant, sizeof made->tenant);
    reader_text(&in, made->name, sizeof made->name);
    reader_copy(&in, &made->owner, sizeof made->owner);
    made->serial = reader_u64(&in);
    made->fixed = reader_flag(&in);
    reader_copy(&in, &made->content_commitment, sizeof made->content_commitment);
    made->first_epoch = reader_u32(&in);
    made->epoch = reader_u32(&in);
    reader_require(&in, made->serial > 0 && made->serial < INT64_MAX && made->first_epoch > 0 &&
                            made->first_epoch <= made->epoch && made->epoch < INT32_MAX &&
                            epoch_count(made) <= CUSTODY_EPOCHS_MAX);
    for (size_t i = 0; !in.failed && i < epoch_count(made); i++)
        reader_copy(&in, &made->keys[i], sizeof made->keys[i]);
    struct span envelope = take_parties(&in, made, member);
    reader_take(&in, sizeof(struct signature));
    TRY(reader_finish(&in, "list of keys"));

    if (!signed_by(bytes, &made->owner.sign, CUSTODY_LABEL))
        return fail(DENIED, "the data set's keys are not signed by its owner");
    if (envelope.length > 0)
        TRY(open_envelope(made, envelope, member));
    *custody = TAKE(made);
    return OK;
}

const struct party *custody_party(const struct custody *custody, const struct sign_public *key)
{
    for (size_t i = 0; i < custody->party_count; i++) {
        if (SAME(custody->parties[i].key.sign, *key))
            return &custody->parties[i];
    }
    return NULL;
}

bool custody_may_write(const struct custody *custody, const struct sign_public *key, uint32_t epoch)
{
    const struct party *party = custody_party(custody, key);
    return party && epoch >= custody->first_epoch &&
           epoch <= (party->role == PARTY_FORMER ? MIN(party->last_epoch, custody->epoch)
                                                 : custody->epoch);
}

status custody_add(struct custody *custody, const struct public_key *key, enum party_role role)
{
    struct party *party = (struct party *)custody_party(custody, &key->sign);

    if (party && party->role == PARTY_MEMBER && role != PARTY_MEMBER)
        return fail(CONFLICT,
                    "that key is a member's, and knows the data set's key: remove it first");
    if (!party && custody->party_count == CUSTODY_PARTIES_MAX)
        return fail(OVER_LIMIT, "a data set names at most %d keys; re-encrypting drops former ones",
                    CUSTODY_PARTIES_MAX);
    *(party ? party : &custody->parties[custody->party_count++]) =
        (struct party){*key, (uint8_t)role};
    return OK;
}

status custody_remove(struct custody *custody, const struct public_key *key)
{
    struct party *party = (struct party *)custody_party(custody, &key->sign);

    if (!party || party->role == PARTY_FORMER)
        return fail(NOT_FOUND, "that key is neither a member's nor a writer's");
    if (SAME(key->sign, custody->owner.sign))
        return fail(CONFLICT, "the owner's key cannot be removed");
    party->role = PARTY_FORMER;
    party->last_epoch = custody->epoch;
    return custody_rotate(custody);
}

status custody_rotate(struct custody *custody)
{
    AUTO(identity_free) struct identity *key = NULL;
    size_t next = epoch_count(custody);

    if (next == CUSTODY_EPOCHS_MAX)
        return fail(OVER_LIMIT,
                    "a data set keeps at most %d keys: re-encrypt it to drop the old ones",
                    CUSTODY_EPOCHS_MAX);
    TRY(identity_generate(&key));
    custody->seeds[next] = *identity_seed(key);
    custody->keys[next] = *identity_public(key);
    custody->epoch++;
    return OK;
}

void custody_prune(struct custody *custody)
{
    uint16_t kept = 0;

    custody->seeds[0] = custody->seeds[epoch_count(custody) - 1];
    custody->keys[0] = custody->keys[epoch_count(custody) - 1];
    custody->first_epoch = custody->epoch;
    for (size_t i = 0; i < custody->party_count; i++) {
        if (custody->parties[i].role != PARTY_FORMER)
            custody->parties[kept++] = custody->parties[i];
    }
    custody->party_count = kept;
}

status custody_private_key(const struct custody *custody, uint32_t epoch, struct identity **key)
{
    if (!custody->opened)
        return fail(DENIED,
                    "the owner of %s/%s holds its keys, and has not made your key a member "
                    "with \"sheaf keys add\"",
                    custody->tenant, custody->name);
    if (epoch < custody->first_epoch || epoch > custody->epoch)
        return fail(DENIED, "the data set no longer has key %u", epoch);
    return identity_from_seed(&custody->seeds[epoch - custody->first_epoch], key);
}

/* Set and entry are signed and not stored, since a reader has them from elsewhere. */
static status attested(struct buffer *out, struct span stored, const struct id *set,
                       const struct entry *entry)
{
    buffer_put(out, stored);
    buffer_put(out, SPAN_OF(*set));
    buffer_put(out, SPAN_OF(entry->object));
    buffer_put_u64(out, entry->size);
    buffer_put_u8(out, entry->type);
    buffer_put_u16(out, entry->mode);
    buffer_put_u64(out, (uint64_t)entry->seconds);
    buffer_put_u32(out, entry->nanoseconds);
    return buffer_status(out);
}

status attestation_sign(struct attestation_bytes *signed_bytes,
                        const struct attestation *attestation, const struct id *set,
                        const struct entry *entry, const struct identity *writer)
{
    AUTO(buffer_free) struct buffer statement = {0};
    AUTO(buffer_free) struct buffer stored = {0};
    struct buffer *out = &stored;

    buffer_put_u8(out, ATTESTATION_VERSION);
    buffer_put(out, SPAN_OF(attestation->write));
    buffer_put_u32(out, attestation->epoch);
    buffer_put(out, SPAN_OF(attestation->commitment));
    buffer_put(out, SPAN_OF(identity_public(writer)->sign));
    buffer_put_u8(out, attestation->sparse);
    TRY(attested(&statement, buffer_span(out), set, entry));
    struct signature signature = sign(writer, ATTESTATION_LABEL, buffer_span(&statement));
    buffer_put(out, SPAN_OF(signature));
    TRY(buffer_status(out));
    struct reader in = {buffer_span(out)};
    reader_copy(&in, signed_bytes, sizeof *signed_bytes);
    return reader_finish(&in, "attestation");
}

status attestation_verify(const struct attestation_bytes *signed_bytes,
                          const struct custody *custody, const struct entry *entry,
                          struct attestation *attestation)
{
    AUTO(buffer_free) struct buffer statement = {0};
    struct span bytes = SPAN_OF(*signed_bytes);
    struct reader in = {bytes};
    struct signature signature;

    TRY(reader_version(&in, ATTESTATION_VERSION, DENIED, "its attestation"));
    reader_copy(&in, &attestation->write, sizeof attestation->write);
    attestation->epoch = reader_u32(&in);
    reader_copy(&in, &attestation->commitment, sizeof attestation->commitment);
    reader_copy(&in, &attestation->writer, sizeof attestation->writer);
    attestation->sparse = reader_flag(&in);
    TRY(attested(&statement, (struct span){bytes.data, bytes.length - in.rest.length},
                 &custody->set, entry));
    reader_copy(&in, &signature, sizeof signature);
    if (reader_finish(&in, "attestation") != OK ||
        !custody_may_write(custody, &attestation->writer, attestation->epoch) ||
        !signature_holds(&signature, &attestation->writer, ATTESTATION_LABEL,
                         buffer_span(&statement)))
        return fail(DENIED, "it is not signed by one of the data set's writers");
    return OK;
}

struct voucher_statement {
    struct vouched key;
    uint32_t epoch; /* big-endian */
};

struct voucher voucher_sign(const struct vouched *key, uint32_t epoch,
                            const struct identity *writer)
{
    struct voucher_statement statement = {*key, htobe32(epoch)};
    struct voucher voucher = {.writer = identity_public(writer)->sign,
                              .signature = sign(writer, VOUCHER_LABEL, SPAN_OF(statement))};

    memcpy(voucher.epoch, &statement.epoch, sizeof voucher.epoch);
    return voucher;
}

bool voucher_holds(const struct voucher *voucher, const struct vouched *key,
                   const struct custody *custody)
{
    struct voucher_statement statement = {*key};

    memcpy(&statement.epoch, voucher->epoch, sizeof voucher->epoch);
    return custody_may_write(custody, &voucher->writer, be32toh(statement.epoch)) &&
           signature_holds(&voucher->signature, &voucher->writer, VOUCHER_LABEL,
                           SPAN_OF(statement));
}
