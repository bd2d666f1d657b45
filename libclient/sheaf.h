/*
 * libsheaf: encrypted, striped storage on other people's disks. See sheaf(3).
 *
 * A function that can fail returns SHEAF_OK or another sheaf_status, and leaves a sentence in
 * sheaf_error(). Threads may share a session; an upload belongs to one thread at a time, and so
 * does a file, except where sheaf_edit() says otherwise.
 * Callbacks run on the caller's thread, under no lock, except for sheaf_notice. The library never
 * prints, exits or touches signal handlers. A session does not survive fork().
 *
 * Structs that the caller makes are final. In later versions, those that only the library makes
 * can gain members at the end, and enums can gain values.
 */
#ifndef SHEAF_H
#define SHEAF_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#ifdef __GNUC__
#define SHEAF_CHECKED __attribute__((warn_unused_result))
#else
#define SHEAF_CHECKED
#endif

/* The same numbers as the exit codes of sheaf(1). */
enum sheaf_status {
    SHEAF_OK = 0,
    SHEAF_FAILED = 1,
    SHEAF_INVALID = 2,
    SHEAF_NOT_FOUND = 3,
    SHEAF_DENIED = 4,
    SHEAF_OVER_LIMIT = 5,
    SHEAF_UNAVAILABLE = 6, /* worth trying again */
    SHEAF_DAMAGED = 7,
    SHEAF_CONFLICT = 8,
    SHEAF_INTERRUPTED = 130
};

/* Why this thread's latest call failed. It can quote any bytes: escape it for a terminal. */
const char *sheaf_error(void);
/* The errno that fits the status of this thread's latest call, such as EDQUOT; if none does, EIO.
 */
int sheaf_errno(int status);
const char *sheaf_version(void);

/* Sessions */

struct sheaf;

SHEAF_CHECKED int sheaf_new(struct sheaf **session);

/*
 * Before sheaf_connect(). "config", "identity", "grant", "cert", "key" and "recovery-key" name
 * files; "passphrase" opens a locked key; "kerberos", set to "true", logs in with the default
 * tickets. The value is copied, and NULL unsets the option.
 */
SHEAF_CHECKED int sheaf_set_option(struct sheaf *session, const char *name, const char *value);

/* Reads the config, reaches the manager and logs in. */
SHEAF_CHECKED int sheaf_connect(struct sheaf *session);

/* Who the manager takes the caller for, such as "user:alice". It lives as long as the session. */
const char *sheaf_principal(const struct sheaf *session);

/* Makes running and later calls fail with SHEAF_INTERRUPTED. Safe in a signal handler. */
void sheaf_interrupt(struct sheaf *session);

/* Close the session's files and uploads first. NULL is allowed. */
void sheaf_free(struct sheaf *session);

/* Names: TENANT/SET/PATH */

enum sheaf_type { SHEAF_FILE, SHEAF_DIRECTORY, SHEAF_LINK };

struct sheaf_attributes {
    enum sheaf_type type;
    uint32_t mode; /* the low twelve bits of st_mode */
    int64_t modified_seconds;
    uint32_t modified_nanoseconds;
};

enum sheaf_tier { SHEAF_ONLINE, SHEAF_ARCHIVED };

/* What the first writer of fixed content has signed. Only the library makes these. */
struct sheaf_descriptor {
    const char *path;        /* within its data set */
    const char *const *tags; /* ending in NULL */
    const char *writer;
    const char *signer; /* the key that signed it, in hexadecimal */
    int64_t time_ms;    /* since 1970 */
};

/* Only the library makes these. */
struct sheaf_info {
    const char *name; /* in full */
    uint64_t size;    /* a link's content is its target */
    struct sheaf_attributes attributes;
    const char *layout;       /* from sheaf_stat() within a data set, else NULL */
    const char *const *disks; /* the same: the disk servers that hold it, ending in NULL */
    uint64_t stored_bytes;    /* its size less its holes */
    const char *const *tags;  /* KEY=VALUE; from sheaf_stat() and sheaf_find(), else NULL */

    /* The rest is set only where `layout` is. */
    const char *health; /* "ok", "degraded" or "damaged" */
    enum sheaf_tier tier;
    int moving;                 /* to the other tier */
    int64_t retained_until_ms;  /* since 1970, or 0 */
    const char *const *holders; /* of legal holds on it, or on a directory above it */
    const char *address;        /* NULL unless it is fixed content */
    const struct sheaf_descriptor *descriptor;
    int set_is_fixed;
    int64_t set_retains_ms;   /* each arrival for this long */
    uint64_t set_cache_bytes; /* 0 unless its data set is a cache */
};

/* No two flags or modes share a value, so a function can refuse those that are meant for another.
 */
enum {
    SHEAF_RECURSIVE = 1 << 0,
    SHEAF_DRY_RUN = 1 << 1,  /* sheaf_remove(): check everything and remove nothing */
    SHEAF_RESUME = 1 << 2,   /* sheaf_upload_file() */
    SHEAF_NO_WAIT = 1 << 3,  /* sheaf_set_tier() */
    SHEAF_EXCLUSIVE = 1 << 4 /* sheaf_rename(), sheaf_edit(): SHEAF_CONFLICT if the name is taken */
};

/* A callback returns 0 to go on. Anything else ends the call, and becomes its result. */
typedef int sheaf_visit(void *context, const struct sheaf_info *info);

SHEAF_CHECKED int sheaf_stat(struct sheaf *session, const char *name, struct sheaf_info **info);
void sheaf_info_free(struct sheaf_info *info);

/*
 * Visits, in byte order, what the caller may list in a directory, data set or tenant, or the
 * tenants if `name` is "". A file or link is visited itself.
 */
SHEAF_CHECKED int sheaf_list(struct sheaf *session, const char *name, unsigned flags,
                             sheaf_visit *visit, void *context);

/*
 * Atomic, within one data set. Missing parents are made. A file may replace a file, and a directory
 * an empty one.
 */
SHEAF_CHECKED int sheaf_rename(struct sheaf *session, const char *from, const char *to,
                               unsigned flags);

/* All or nothing. A directory that is not empty, or a data set, needs SHEAF_RECURSIVE. */
SHEAF_CHECKED int sheaf_remove(struct sheaf *session, const char *name, unsigned flags);

/* Tags and tiers. A list of tags, each KEY=VALUE, or of keys ends with NULL, and may be NULL. */

SHEAF_CHECKED int sheaf_tag(struct sheaf *session, const char *name, const char *const *tags,
                            const char *const *unwanted_keys);

/*
 * Visits, in the order of their arrival, the objects at or below `name` that have all those tags,
 * and the text in their path or in a tag. `text` may be NULL.
 */
SHEAF_CHECKED int sheaf_find(struct sheaf *session, const char *name, const char *text,
                             const char *const *tags, sheaf_visit *visit, void *context);

/* Archives or stages all at or below `name`, and waits for that. */
SHEAF_CHECKED int sheaf_set_tier(struct sheaf *session, const char *name, enum sheaf_tier tier,
                                 unsigned flags);

typedef void sheaf_notice(void *context, const char *name);

/*
 * `notice` is told when a read begins to wait for an archived object. It may run on any thread, and
 * must not call the library. Set it before any read.
 */
void sheaf_watch_staging(struct sheaf *session, sheaf_notice *notice, void *context);

/* Files */

struct sheaf_file;

enum sheaf_open_mode {
    SHEAF_READ = 1 << 5,   /* the version that exists now, whatever happens to the name later */
    SHEAF_REPLACE = 1 << 6 /* a new version, from start to end; sheaf_close() puts it in place */
};

SHEAF_CHECKED int sheaf_open(struct sheaf *session, const char *name, enum sheaf_open_mode mode,
                             struct sheaf_file **file);

/* `*got` is less than `length` only at the end. Every byte has been authenticated. */
SHEAF_CHECKED int sheaf_read(struct sheaf_file *file, void *buffer, size_t length, size_t *got);
SHEAF_CHECKED int sheaf_pread(struct sheaf_file *file, void *buffer, size_t length, uint64_t offset,
                              size_t *got);
SHEAF_CHECKED int sheaf_write(struct sheaf_file *file, const void *buffer, size_t length);

SHEAF_CHECKED int sheaf_size(struct sheaf_file *file, uint64_t *size);

/* `whence` is SEEK_SET, SEEK_CUR or SEEK_END. `position` may be NULL. */
SHEAF_CHECKED int sheaf_seek(struct sheaf_file *file, int64_t offset, int whence,
                             uint64_t *position);

/* Frees the file, whatever the result. After writing, success means durable. */
SHEAF_CHECKED int sheaf_close(struct sheaf_file *file);

/* Frees the file and drops what is not yet stored. NULL is allowed. */
void sheaf_discard(struct sheaf_file *file);

/* Files that are changed in place */

enum {
    SHEAF_READS = 1 << 7,
    SHEAF_WRITES = 1 << 8,
    SHEAF_APPENDS = 1 << 9, /* sheaf_write() adds to the end, whoever else does */
    SHEAF_CREATES = 1 << 10 /* a missing file, with `mode`; SHEAF_EXCLUSIVE may go with it */
};

/*
 * Opens a file that sees every client's changes. Threads may share it, in the calls that do not use
 * its position. Changes are kept in memory for a while; once one is lost, all calls fail.
 */
SHEAF_CHECKED int sheaf_edit(struct sheaf *session, const char *name, unsigned flags, uint32_t mode,
                             struct sheaf_file **file);

/* A gap before `offset` becomes a hole: it reads as zeros, and takes no space. */
SHEAF_CHECKED int sheaf_pwrite(struct sheaf_file *file, const void *buffer, size_t length,
                               uint64_t offset);
SHEAF_CHECKED int sheaf_truncate(struct sheaf_file *file, uint64_t size);
/* Makes a hole, and leaves the size as it is. */
SHEAF_CHECKED int sheaf_punch(struct sheaf_file *file, uint64_t offset, uint64_t length);
/* Success means that all changes so far are durable. */
SHEAF_CHECKED int sheaf_sync(struct sheaf_file *file);

typedef int sheaf_stretch(void *context, uint64_t offset, uint64_t length);

/* Visits, in order, the parts of the range that are not holes. */
SHEAF_CHECKED int sheaf_map(struct sheaf_file *file, uint64_t offset, uint64_t length,
                            sheaf_stretch *visit, void *context);
/* Writes anew the parts that small changes have fragmented. Its bytes and time stay as they are. */
SHEAF_CHECKED int sheaf_compact(struct sheaf_file *file);

struct sheaf_range {
    uint64_t offset, length;
    int writes; /* keeps out readers too */
};

/*
 * Leases up to 64 ranges, all or none, until sheaf_unlease(). It waits up to that many
 * milliseconds, or without end if negative, and then fails with SHEAF_CONFLICT.
 */
SHEAF_CHECKED int sheaf_lease(struct sheaf_file *file, const struct sheaf_range *ranges,
                              size_t count, int milliseconds);
/* Syncs, and ends all those leases. SHEAF_CONFLICT if one was broken meanwhile. */
SHEAF_CHECKED int sheaf_unlease(struct sheaf_file *file);

/* Bulk transfers: many objects at a time, with no copy through the caller's buffers */

struct sheaf_upload;

/*
 * Starts storing objects at or below `name`. `expected_bytes`, if not 0, is reserved from the
 * tenant's quota at once.
 */
SHEAF_CHECKED int sheaf_upload_begin(struct sheaf *session, const char *name,
                                     uint64_t expected_bytes, struct sheaf_upload **upload);

typedef void sheaf_progress(void *context, uint64_t bytes);

/* `report` is told the bytes sent so far, several times a second, during the upload's calls. */
void sheaf_upload_watch(struct sheaf_upload *upload, sheaf_progress *report, void *context);

/* Before its first object: each of its files and links gets these tags. */
SHEAF_CHECKED int sheaf_upload_tag(struct sheaf_upload *upload, const char *const *tags);

/*
 * Both add an object at `path` below the upload's name; "" is that name itself. The first reads
 * `fd` from its position to its end, and fails if a regular file changes meanwhile; the caller may
 * close `fd` on return. A directory has no bytes. After a failure the upload can only be discarded.
 */
SHEAF_CHECKED int sheaf_upload_fd(struct sheaf_upload *upload, const char *path,
                                  const struct sheaf_attributes *attributes, int fd);
SHEAF_CHECKED int sheaf_upload_bytes(struct sheaf_upload *upload, const char *path,
                                     const struct sheaf_attributes *attributes, const void *bytes,
                                     size_t length);

/*
 * Both free the upload. Objects appear whole, in order and in batches, so a discarded upload may
 * have stored some. When sheaf_upload_finish() succeeds all are durable.
 */
SHEAF_CHECKED int sheaf_upload_finish(struct sheaf_upload *upload);
void sheaf_upload_discard(struct sheaf_upload *upload);

/*
 * A whole upload of one file or pipe. If a large regular file breaks off, its durable segments are
 * kept for an hour, and with SHEAF_RESUME a later call goes on from them if it has not changed.
 */
SHEAF_CHECKED int sheaf_upload_file(struct sheaf *session, const char *name,
                                    const struct sheaf_attributes *attributes, int fd,
                                    const char *const *tags, unsigned flags, sheaf_progress *report,
                                    void *context);

/* For each object: begin, its authenticated bytes in order, end. Arguments last for the call. */
struct sheaf_sink {
    sheaf_visit *begin;
    int (*bytes)(void *context, const void *bytes, size_t length);
    sheaf_visit *end;
    void *context;
};

#define SHEAF_TO_END UINT64_MAX

/* One file or link, or as much of the range as it has. */
SHEAF_CHECKED int sheaf_download(struct sheaf *session, const char *name, uint64_t offset,
                                 uint64_t length, const struct sheaf_sink *sink);

/* The same for fixed content, by its address in the data set `set`. */
SHEAF_CHECKED int sheaf_download_address(struct sheaf *session, const char *set,
                                         const char *address, uint64_t offset, uint64_t length,
                                         const struct sheaf_sink *sink);

/* `name` itself and then all that the caller may list below it, in byte order. */
SHEAF_CHECKED int sheaf_download_tree(struct sheaf *session, const char *name,
                                      const struct sheaf_sink *sink);

/* Objects as numbered blocks */

#define SHEAF_BLOCK_SIZE_MAX (64U << 20) /* bytes of one */
#define SHEAF_BLOCK_COUNT_MAX (4U << 20) /* in one object */

struct sheaf_writer;

/* Only the library makes these. */
struct sheaf_server {
    const char *name;
    uint32_t disks;
    uint64_t rate; /* bytes a second, as measured on one disk; 0 if it has had no work */
};

/* Says on which of the writer's servers a block is to lie. */
typedef size_t sheaf_placer(void *context, uint64_t number, size_t server_count);

/* Starts a new version of `name`. Without a placer, a block goes to the emptiest server. */
SHEAF_CHECKED int sheaf_writer_new(struct sheaf *session, const char *name, sheaf_placer *place,
                                   void *context, struct sheaf_writer **writer);

/* Those that get blocks, and not only parity or copies; NULL past the last. */
const struct sheaf_server *sheaf_writer_server(const struct sheaf_writer *writer, size_t index);

/* Blocks are numbered from 0 as they come. Their times, in microseconds, must not go back. */
SHEAF_CHECKED int sheaf_writer_add(struct sheaf_writer *writer, const void *bytes, size_t length,
                                   int64_t time);

/* Makes the blocks so far durable and readable, and leaves the object open for more. */
SHEAF_CHECKED int sheaf_writer_publish(struct sheaf_writer *writer);

/* Both free the writer. What was published stays. NULL may be discarded. */
SHEAF_CHECKED int sheaf_writer_finish(struct sheaf_writer *writer);
void sheaf_writer_discard(struct sheaf_writer *writer);

struct sheaf_blocks;

/* An object that was not written as blocks has those in which it is stored. */
SHEAF_CHECKED int sheaf_blocks_open(struct sheaf *session, const char *name,
                                    struct sheaf_blocks **blocks);
/* Every request for its blocks must have ended. NULL is allowed. */
void sheaf_blocks_close(struct sheaf_blocks *blocks);

uint64_t sheaf_blocks_count(const struct sheaf_blocks *blocks);
/* SHEAF_NOT_FOUND past the last. `length` and `time` may be NULL. */
SHEAF_CHECKED int sheaf_blocks_describe(const struct sheaf_blocks *blocks, uint64_t number,
                                        size_t *length, int64_t *time);
/* The last block that is not later than `time`. SHEAF_NOT_FOUND if there is none. */
SHEAF_CHECKED int sheaf_blocks_find(const struct sheaf_blocks *blocks, int64_t time,
                                    uint64_t *number);

/* Whether its writer had finished, as of its opening or latest refresh. */
int sheaf_blocks_finished(const struct sheaf_blocks *blocks);
/* Takes in what has been published since. SHEAF_CONFLICT if the object has been replaced. */
SHEAF_CHECKED int sheaf_blocks_refresh(struct sheaf_blocks *blocks);

/* Request lists */

#define SHEAF_LIST_MAX 16384U

enum sheaf_priority {
    SHEAF_HIGH = 1, /* sent first, in the order of the list */
    SHEAF_MEDIUM,   /* sent if there is time */
    SHEAF_LOW       /* only brought into its server's cache */
};

struct sheaf_request {
    struct sheaf_blocks *blocks;
    uint64_t number;
    enum sheaf_priority priority;
    void *context; /* the caller's own */
};

enum sheaf_outcome {
    SHEAF_DELIVERED,
    SHEAF_FLUSHED,
    SHEAF_MISSING,   /* one of its datagrams was lost */
    SHEAF_UNREADABLE /* it failed: see `status` */
};

/* Only the library makes these. */
struct sheaf_arrival {
    struct sheaf_request request;
    uint64_t list; /* counts the receiver's lists from 1 */
    enum sheaf_outcome outcome;
    int status;
    const char *why;
    const void *bytes; /* authenticated; NULL unless delivered, and for SHEAF_LOW */
    size_t length;
    const char *server; /* that sent it, or "" */
    int cached;         /* that server needed no disk */
    int64_t time_ns;    /* of its end, since 1970 */
};

/* It and the objects in its lists belong to one thread at a time. */
struct sheaf_receiver;

/* With a rate, blocks come as datagrams, at that many bytes a second from each server. */
SHEAF_CHECKED int sheaf_receiver_new(struct sheaf *session, uint64_t datagram_rate,
                                     struct sheaf_receiver **receiver);
/* Drops all requests unreported. NULL is allowed. */
void sheaf_receiver_free(struct sheaf_receiver *receiver);

/* Flushes what is still queued of the last list, and asks for these. Each will arrive once. */
SHEAF_CHECKED int sheaf_request_list(struct sheaf_receiver *receiver,
                                     const struct sheaf_request *list, size_t count);

/*
 * Waits up to that many milliseconds, or without end if negative, for a request to end. `*arrival`
 * lasts until the next call, and is NULL if the time is up or no request is left.
 */
SHEAF_CHECKED int sheaf_receive(struct sheaf_receiver *receiver, int milliseconds,
                                const struct sheaf_arrival **arrival);
/* Readable whenever sheaf_receive() should be called. */
int sheaf_receiver_fd(const struct sheaf_receiver *receiver);

/* Images as pyramids of tiles */

#define SHEAF_TILE_SIDE 256U
#define SHEAF_PIXELS_MAX 100000000000U
#define SHEAF_SIDE_MAX 10000000U
#define SHEAF_BANDS_MAX 16U

enum sheaf_sample {
    SHEAF_U8,
    SHEAF_I8,
    SHEAF_U16,
    SHEAF_I16,
    SHEAF_U32,
    SHEAF_I32,
    SHEAF_F32,
    SHEAF_F64
};
enum sheaf_colour {
    SHEAF_MULTIBAND,
    SHEAF_GREY,
    SHEAF_RGB,
    SHEAF_CMYK
}; /* a further band is alpha */

struct sheaf_image {
    uint32_t width, height, bands;
    enum sheaf_sample sample;
    enum sheaf_colour colour;
};

/* In the pixels of its level. Each level has half the sides of the one before, rounded up. */
struct sheaf_region {
    uint32_t level, x, y, width, height;
};

/* Pixels lie row by row without gaps, each with its bands side by side. */
size_t sheaf_pixel_size(const struct sheaf_image *image);
/* Down to the first that is a single tile. */
uint32_t sheaf_image_levels(const struct sheaf_image *image);
struct sheaf_region sheaf_image_level(const struct sheaf_image *image, uint32_t level);

/* Asked for each tile once: level by level from 0, and within a level along a Hilbert curve. */
typedef int sheaf_painter(void *context, const struct sheaf_region *tile, void *pixels);

SHEAF_CHECKED int sheaf_tiles_store(struct sheaf *session, const char *name,
                                    const struct sheaf_image *image, sheaf_painter *paint,
                                    void *context);

struct sheaf_tiles;

SHEAF_CHECKED int sheaf_tiles_open(struct sheaf *session, const char *name,
                                   struct sheaf_tiles **tiles);
void sheaf_tiles_close(struct sheaf_tiles *tiles);
const struct sheaf_image *sheaf_tiles_image(const struct sheaf_tiles *tiles);

/* The region must lie within its level. */
SHEAF_CHECKED int sheaf_tiles_read(struct sheaf_tiles *tiles, const struct sheaf_region *region,
                                   void *pixels);

/* What a block of one of its lists shows. */
SHEAF_CHECKED int sheaf_tiles_locate(const struct sheaf_tiles *tiles, uint64_t number,
                                     struct sheaf_region *tile);

struct sheaf_view {
    struct sheaf_region region;
    double speed_x, speed_y; /* in its pixels a second */
    double interval;         /* the seconds until the next list */
};

/* Whether the caller has that block already. */
typedef int sheaf_holds(void *context, uint64_t number);

/*
 * Makes the next list: the `*count` most urgent requests, up to `most`. High is what will be in
 * view until the next list, medium until the one after, and low for three more. `holds` may be
 * NULL.
 */
SHEAF_CHECKED int sheaf_tiles_predict(struct sheaf_tiles *tiles, const struct sheaf_view *view,
                                      sheaf_holds *holds, void *context, struct sheaf_request *list,
                                      size_t most, size_t *count);

/* Guaranteed rates */

struct sheaf_reservation;

/*
 * Books a rate for this session's later reads, or writes, at or below `name`. SHEAF_OVER_LIMIT,
 * saying what is free, if the disk servers' agreed rates cannot carry it.
 */
SHEAF_CHECKED int sheaf_reserve(struct sheaf *session, const char *name, enum sheaf_open_mode mode,
                                uint64_t bytes_per_second, struct sheaf_reservation **reservation);
/* NULL is allowed. */
void sheaf_unreserve(struct sheaf_reservation *reservation);

#ifdef __cplusplus
}
#endif

#endif
