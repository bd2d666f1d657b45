/*
 * The keys of a data set that its owner holds. One statement, signed by the owner, names the set's
 * public keys, its members and its writers, and holds each member's envelope of the private keys.
 * Each object is attested by its writer. The manager only stores both.
 */
#pragma once

#include "common/format/entry.h"
#include "security/cipher/seal.h"

enum { CUSTODY_EPOCHS_MAX = 64, CUSTODY_PARTIES_MAX = 256 };

enum party_role { PARTY_MEMBER = 1, PARTY_WRITER, PARTY_FORMER };

struct party {
    struct public_key key;
    uint8_t role;
    uint32_t last_epoch; /* of a former one: what it wrote until then still counts */
};

/* In guarded memory. */
struct custody {
    struct id set;
    char tenant[NAME_SIZE], name[NAME_SIZE];
    struct public_key owner;
    uint64_t serial;
    uint32_t first_epoch, epoch; /* the oldest that is kept, and the one for new writes */
    struct public_key keys[CUSTODY_EPOCHS_MAX];
    struct party parties[CUSTODY_PARTIES_MAX];
    uint16_t party_count;

    bool fixed;
    struct digest content_commitment; /* to its content key, as to an object's key */

    struct content_key content_key; /* for a member or a writer */
    bool opened;                    /* by a member, so the seeds of the private keys are here */
    struct secret seeds[CUSTODY_EPOCHS_MAX];
};

/* With the owner as its only member. */
MUST_USE status custody_new(const struct id *set, const struct object_name *name,
                            const struct public_key *owner, struct custody **custody);
/* Makes it that of a fixed data set. */
void custody_fix(struct custody *custody);
void custody_free(struct custody **custody);

/* Raises the serial, seals the envelopes and signs. It must have been opened. */
MUST_USE status custody_sign(struct buffer *out, struct custody *custody,
                             const struct identity *owner);

/*
 * Checks the signature of the owner that it names; the caller checks that against its pin. Opens
 * the envelope of `member`, if that is not NULL and has one.
 */
MUST_USE status custody_decode(struct span bytes, const struct identity *member,
                               struct custody **custody);

/* NULL if the key was never named. */
const struct party *custody_party(const struct custody *custody, const struct sign_public *key);
bool custody_may_write(const struct custody *custody, const struct sign_public *key,
                       uint32_t epoch);

MUST_USE status custody_add(struct custody *custody, const struct public_key *key,
                            enum party_role role);
/* Also rotates, so that what is written from now on is closed to it. */
MUST_USE status custody_remove(struct custody *custody, const struct public_key *key);
MUST_USE status custody_rotate(struct custody *custody);
/* Keeps only the newest key, and forgets former parties. */
void custody_prune(struct custody *custody);

MUST_USE status custody_private_key(const struct custody *custody, uint32_t epoch,
                                    struct identity **key);

/* A writer's word on one object. Its blocks are bound to it through the commitment to their key. */
struct attestation {
    struct id write;
    uint32_t epoch;
    struct digest commitment;
    struct sign_public writer;
    bool sparse; /* it has had a hole, so a reader must take the manager's word for holes */
};

struct attestation_bytes {
    uint8_t bytes[150];
};

MUST_USE status attestation_sign(struct attestation_bytes *signed_bytes,
                                 const struct attestation *attestation, const struct id *set,
                                 const struct entry *entry, const struct identity *writer);

/* DENIED unless one of the set's writers signed exactly this entry. */
MUST_USE status attestation_verify(const struct attestation_bytes *signed_bytes,
                                   const struct custody *custody, const struct entry *entry,
                                   struct attestation *attestation);

/* A writer's word on one more key of an object: that of a change in place. */
struct voucher {
    uint8_t epoch[4];
    struct sign_public writer;
    struct signature signature;
};

struct vouched {
    struct id set, object;
    struct digest commitment;
};

struct voucher voucher_sign(const struct vouched *key, uint32_t epoch,
                            const struct identity *writer);
MUST_USE bool voucher_holds(const struct voucher *voucher, const struct vouched *key,
                            const struct custody *custody);
