/* nbdkit-sheaf-plugin(1): one object as a block device. It uses nothing but sheaf.h. */
#define NBDKIT_API_VERSION 2
#define THREAD_MODEL NBDKIT_THREAD_MODEL_PARALLEL

#include "libclient/sheaf.h"

#include <nbdkit-plugin.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

enum { LEASE_PATIENCE = 15000 }; /* milliseconds: long enough for a dead holder's to end */

static struct option {
    const char *name;
    bool is_file;
    char *value;
} options[] = {{"config", true}, {"identity", true}, {"grant", true}, {"cert", true},
               {"key", true},    {"passphrase"},     {"kerberos"}};
#define OPTIONS_END (options + sizeof options / sizeof options[0])

static const char *object;
static bool exclusive;
static struct sheaf *session;

/* All connections share one open file, so a flush on one covers the others. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct sheaf_file *volume;
static bool writable;
static unsigned connections;

static int report(int status)
{
    if (status == SHEAF_OK)
        return 0;
    nbdkit_set_error(sheaf_errno(status));
    nbdkit_error("%s", sheaf_error());
    return -1;
}

static void forget(struct option *option)
{
    if (option->value)
        explicit_bzero(option->value, strlen(option->value));
    free(option->value);
    option->value = NULL;
}

static int set_option(struct option *option, const char *value)
{
    forget(option);
    if (strcmp(option->name, "passphrase") == 0) {
        if (value[0] == '-' || value[0] == '+')
            return nbdkit_read_password(value, &option->value);
        nbdkit_error("a passphrase is not given on the command line: use +FILE, -FD or -");
        return -1;
    }
    int wanted = option->is_file ? 1 : nbdkit_parse_bool(value);
    if (wanted <= 0)
        return wanted;
    option->value = option->is_file ? nbdkit_absolute_path(value) : strdup("true");
    return option->value ? 0 : -1;
}

static int on_config(const char *key, const char *value)
{
    if (strcmp(key, "object") == 0) {
        object = value;
        return 0;
    }
    if (strcmp(key, "exclusive") == 0) {
        int wanted = nbdkit_parse_bool(value);
        exclusive = wanted > 0;
        return wanted < 0 ? -1 : 0;
    }
    for (struct option *option = options; option < OPTIONS_END; option++) {
        if (strcmp(key, option->name) == 0)
            return set_option(option, value);
    }
    nbdkit_error("there is no parameter \"%s\"; see nbdkit-sheaf-plugin(1)", key);
    return -1;
}

/* nbdkit leaves its directory before it serves, so paths from the environment are settled now. */
static int on_config_complete(void)
{
    static const char *const variables[] = {"SHEAF_CONFIG", "SHEAF_IDENTITY"};

    for (size_t i = 0; i < 2; i++) {
        const char *path = getenv(variables[i]);
        if (!options[i].value && path && *path && set_option(&options[i], path) != 0)
            return -1;
    }
    if (!object)
        nbdkit_error("name the volume with object=TENANT/SET/PATH");
    return object ? 0 : -1;
}

static int log_in(void)
{
    int status = sheaf_new(&session);

    for (const struct option *option = options; status == SHEAF_OK && option < OPTIONS_END;
         option++)
        status = sheaf_set_option(session, option->name, option->value);
    return status == SHEAF_OK ? sheaf_connect(session) : status;
}

static void log_out(void)
{
    sheaf_free(session);
    session = NULL;
}

/* A session does not survive the fork, so this one is only for failures that the user should see.
 */
static int on_get_ready(void)
{
    struct sheaf_file *trial = NULL;

    int status = log_in();
    if (status == SHEAF_OK)
        status = sheaf_edit(session, object, SHEAF_READS, 0, &trial);
    int result = report(status);
    sheaf_discard(trial);
    log_out();
    return result;
}

static int on_after_fork(void)
{
    int status = log_in();

    for (struct option *option = options; option < OPTIONS_END; option++)
        forget(option);
    return report(status);
}

static int open_volume(bool read_only)
{
    int status = read_only ? SHEAF_DENIED
                           : sheaf_edit(session, object, SHEAF_READS | SHEAF_WRITES, 0, &volume);

    writable = status == SHEAF_OK;
    if (status == SHEAF_DENIED || status == SHEAF_CONFLICT)
        status = sheaf_edit(session, object, SHEAF_READS, 0, &volume);
    if (status == SHEAF_OK && exclusive)
        status = sheaf_lease(volume, &(struct sheaf_range){0, SHEAF_TO_END, writable}, 1,
                             LEASE_PATIENCE);
    int result = report(status);
    if (result != 0)
        sheaf_discard(volume);
    return result;
}

static void *on_open(int read_only)
{
    pthread_mutex_lock(&lock);
    bool open = connections > 0 || open_volume(read_only != 0) == 0;
    connections += open;
    pthread_mutex_unlock(&lock);
    return open ? volume : NULL;
}

static void on_close(void *file)
{
    pthread_mutex_lock(&lock);
    if (--connections == 0)
        report(sheaf_close(file));
    pthread_mutex_unlock(&lock);
}

/* Despite its manual, nbdkit closes no connection that ends after it has been told to stop. */
static void on_cleanup(void)
{
    if (connections > 0)
        report(sheaf_close(volume));
    log_out();
}

static int64_t on_get_size(void *file)
{
    uint64_t size;
    return report(sheaf_size(file, &size)) == 0 ? (int64_t)size : -1;
}

static int can_write(void *file)
{
    (void)file;
    return writable;
}

static int can(void *file)
{
    (void)file;
    return 1;
}

static int can_fua(void *file)
{
    (void)file;
    return NBDKIT_FUA_NATIVE;
}

static int on_pread(void *file, void *buffer, uint32_t count, uint64_t offset, uint32_t flags)
{
    size_t got;

    (void)flags;
    if (report(sheaf_pread(file, buffer, count, offset, &got)) != 0)
        return -1;
    if (got < count)
        nbdkit_error("%s has become shorter", object);
    return got < count ? -1 : 0;
}

static int conclude(void *file, int status, uint32_t flags)
{
    return report(status == SHEAF_OK && (flags & NBDKIT_FLAG_FUA) ? sheaf_sync(file) : status);
}

static int on_pwrite(void *file, const void *buffer, uint32_t count, uint64_t offset,
                     uint32_t flags)
{
    return conclude(file, sheaf_pwrite(file, buffer, count, offset), flags);
}

/* Every write takes new space, so zeros that were stored would reserve nothing. */
static int on_zero(void *file, uint32_t count, uint64_t offset, uint32_t flags)
{
    return conclude(file, sheaf_punch(file, offset, count), flags);
}

static int on_flush(void *file, uint32_t flags)
{
    (void)flags;
    return report(sheaf_sync(file));
}

struct mapping {
    struct nbdkit_extents *extents;
    uint64_t end; /* of what has been added */
    bool failed;
};

static int add_hole(struct mapping *mapping, uint64_t end)
{
    mapping->failed =
        end > mapping->end && nbdkit_add_extent(mapping->extents, mapping->end, end - mapping->end,
                                                NBDKIT_EXTENT_HOLE | NBDKIT_EXTENT_ZERO) != 0;
    return mapping->failed;
}

static int add_data(void *context, uint64_t offset, uint64_t length)
{
    struct mapping *mapping = context;

    mapping->failed =
        add_hole(mapping, offset) || nbdkit_add_extent(mapping->extents, offset, length, 0) != 0;
    mapping->end = offset + length;
    return mapping->failed;
}

static int on_extents(void *file, uint32_t count, uint64_t offset, uint32_t flags,
                      struct nbdkit_extents *extents)
{
    struct mapping mapping = {extents, offset};

    (void)flags;
    int status = sheaf_map(file, offset, count, add_data, &mapping);
    return mapping.failed || report(status) != 0 || add_hole(&mapping, offset + count) ? -1 : 0;
}

static struct nbdkit_plugin plugin = {
    .name = "sheaf",
    .longname = "nbdkit Sheaf plugin",
    .version = PACKAGE_VERSION,
    .config = on_config,
    .config_complete = on_config_complete,
    .config_help =
        "object=TENANT/SET/PATH   (required) The volume.\n"
        "exclusive=true           Refuse other users of it while a client is connected.\n"
        "config=FILE identity=FILE grant=FILE cert=FILE key=FILE kerberos=true\n"
        "passphrase=+FILE         How to log in, as for sheaf(1).",
    .magic_config_key = "object",
    .get_ready = on_get_ready,
    .after_fork = on_after_fork,
    .cleanup = on_cleanup,
    .open = on_open,
    .close = on_close,
    .get_size = on_get_size,
    .can_write = can_write,
    .can_multi_conn = can,
    .can_fast_zero = can,
    .can_fua = can_fua,
    .pread = on_pread,
    .pwrite = on_pwrite,
    .zero = on_zero,
    .trim = on_zero,
    .flush = on_flush,
    .extents = on_extents,
};

struct nbdkit_plugin *plugin_init(void);
NBDKIT_REGISTER_PLUGIN(plugin)
