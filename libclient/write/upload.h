/* An upload is one write: objects are cut into parcels, and committed once those are stored. */
#pragma once

#include "common/format/tag.h"
#include "libclient/catalogue/card.h"
#include "libclient/engine/store.h"
#include "libclient/keys/set_keys.h"
#include "libclient/session/session.h"

#include <sys/stat.h>

enum {
    SPOOL_SIZE = 16 << 20, /* bytes that cannot be read twice are held until they are durable */
    SPOOLS_MAX = 2,        /* under way, beside the one that is filling */
    AVOIDED_MAX = 32,
};

/* The content of one segment, kept in a form from which it can be written again. */
struct parcel {
    uint64_t number;
    uint32_t bytes;
    struct piece *pieces;
    size_t piece_count;

    uint8_t *spool; /* or else a part of a regular file: */
    int fd;
    uint64_t offset;
    struct stat as_found;
    char *path;

    struct store *store; /* the current attempt */
    unsigned attempts;
    TAILQ_ENTRY(parcel) next;
};

/* An object that waits for its parcels. */
struct pending {
    struct entry entry;
    uint64_t last_parcel;
    bool conditional; /* it is wanted only in place of this object: */
    struct id replaces;
    bool exclusive; /* it is wanted only if its name is free */
    bool sparse;
    bool grows;            /* a shorter form of it has been committed */
    struct digest address; /* of fixed content */
    json_t *notes;         /* its card and descriptor, as a commit has them */
    size_t weight;         /* about the bytes that it adds to a commit */
    STAILQ_ENTRY(pending) next;
    char path[];
};

struct sheaf_upload {
    struct sheaf *session;
    struct object_name name;
    struct lease *lease;
    bool onto_directory;
    uint32_t block_size;
    struct write_origin origin;
    const struct identity *attester; /* in an owner-keyed set */
    struct write_secret secret;
    struct box_public set_key;
    struct buffer sealed_secret;
    struct shared_pace pace;
    uint64_t next_block;
    struct error failure;

    struct parcel *filling;
    TAILQ_HEAD(, parcel) parcels;          /* under way, in order */
    uint64_t parcel_count, sent_count;     /* numbered, and of those put under way */
    uint8_t *spare_spools[SPOOLS_MAX + 1]; /* freed and made anew, they would fragment the heap */
    size_t spare_count;
    uint64_t mark; /* of the engine, when the parcels were last looked at */
    struct avoided {
        char name[NAME_SIZE];
        int64_t until;
    } avoided[AVOIDED_MAX];
    size_t avoided_count;
    struct error refusal; /* of the latest server to fail */
    bool under_way;       /* a segment has been placed */
    bool settling;        /* only full batches are committed now; the rest is the caller's word */
    bool typed; /* the first bytes of the current object have been looked at, for its card */

    bool cut;       /* the next byte begins a run, */
    uint8_t lane;   /* in this lane: see struct piece */
    json_t *stripe; /* the servers that every segment is to lie on, or NULL */

    struct chunker *chunker; /* in a fixed set */
    int64_t clock_offset;    /* from clock_steady() to the manager's time */
    struct tags tags;
    struct card card; /* of the object that is being added, or the next */

    struct pending *current; /* being added */
    struct object_key key;
    bool vouches; /* for a change in place, in an owner-keyed set: */
    struct voucher voucher;
    STAILQ_HEAD(, pending) pending;
    size_t pending_count;
    uint64_t commits;
    int64_t committed_at;

    uint64_t bytes_stored;
    sheaf_progress *report;
    void *report_context;
    int64_t reported_at;
};

/* sheaf_upload_file() with a card, which is taken over. */
struct file_notes {
    const char *const *tags;
    struct card *card;
};
MUST_USE status upload_file(struct sheaf *session, const char *name,
                            const struct sheaf_attributes *attributes, int fd, unsigned flags,
                            sheaf_progress *report, void *context, struct file_notes notes);

/* For AUTO. */
void upload_discard(struct sheaf_upload **upload);

/* upload.c: sends `request`, which has its "bytes", as "write.begin". */
MUST_USE status upload_open(struct sheaf *session, const char *name, json_t *request,
                            json_t **reply, struct sheaf_upload **upload);
MUST_USE status upload_seal_secret(struct sheaf_upload *upload);
/* The two halves of sheaf_upload_finish(): have all stored, then commit what is left. */
MUST_USE status upload_settle(struct sheaf_upload *upload);
MUST_USE status upload_commit_rest(struct sheaf_upload *upload);

/* An object is begun, given its bytes, and ended. */
MUST_USE status upload_begin_object(struct sheaf_upload *upload, const char *path,
                                    const struct sheaf_attributes *attributes);
MUST_USE status upload_end_object(struct sheaf_upload *upload);
/* Or the write is for changing one in place, and its editor does the commits. */
MUST_USE status upload_begin_change(struct sheaf_upload *upload, const struct id *object);
/* Commits the object as far as it has come, and leaves it open. */
MUST_USE status upload_publish(struct sheaf_upload *upload);
/* Takes in finished parcels and commits what is ready. Waits up to `wait` ms for something to do.
 */
MUST_USE status upload_tend(struct sheaf_upload *upload, int64_t wait);
/* Keeps a failure, so that nothing can be committed after it. */
MUST_USE status upload_outcome(struct sheaf_upload *upload, status result);

/* source.c: bytes into parcels */
MUST_USE status upload_append(struct sheaf_upload *upload, struct span bytes);
MUST_USE status upload_append_at(struct sheaf_upload *upload, uint64_t offset, struct span bytes);
/* How many bytes the object has been given. */
uint64_t upload_position(const struct sheaf_upload *upload);
void upload_append_hole(struct sheaf_upload *upload, uint64_t length);
/* As a run of its own, and within one segment if it can be. */
MUST_USE status upload_append_block(struct sheaf_upload *upload, struct span bytes, uint8_t lane);
/* For the chunker, which all bytes pass through in a fixed set. */
MUST_USE status upload_append_chunk(struct sheaf_upload *upload, struct span bytes, uint8_t lane,
                                    const struct digest *leaf);
/* Notes the type of a regular file that will not pass through memory. */
void upload_look_at(struct sheaf_upload *upload, int fd, off_t offset);
MUST_USE status upload_append_fd(struct sheaf_upload *upload, int fd);
/* Part of a regular file, read where it lies. */
MUST_USE status upload_append_range(struct sheaf_upload *upload, int fd, const struct stat *info,
                                    uint64_t offset, uint64_t length);
MUST_USE status upload_flush(struct sheaf_upload *upload);
MUST_USE status source_check_unchanged(int fd, const struct stat *as_found, const char *path);

/* parcel.c: parcels into segments */
void parcel_free(struct parcel **parcel);
/* Takes over the parcel, and starts it as soon as there is room. */
MUST_USE status parcel_send(struct sheaf_upload *upload, struct parcel *parcel);
/* Records those that are stored, and starts anew those that failed. */
MUST_USE status parcels_collect(struct sheaf_upload *upload);
