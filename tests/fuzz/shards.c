/* What a disk server finds in a data directory: shards, file names, its mark and key numbers. */
#include "common/format/erasure.h"
#include "common/system/file.h"
#include "daemons/disk/store/draft.h"
#include "daemons/disk/store/journal.h"
#include "daemons/disk/store/key_number.h"
#include "tests/fuzz/inputs.h"

#include <fcntl.h>
#include <unistd.h>

enum { SHARD, NAME, MARK, KEY_NUMBER };
enum { SERVER = 1, MANAGER, CRC_AT = SHARD_HEADER_SIZE - 4, FIELDS_SIZE = 192 };

static struct store store;
static struct shard_key key = {.tenant = "lab", .name = {{{7}}, 1}};
static char shard_file[PATH_MAX], key_number_file[PATH_MAX], journal_folder[PATH_MAX];

static void check_header(struct span bytes)
{
    AUTO(buffer_free) struct buffer again = {0};
    struct shard_header header;

    if (shard_header_decode(bytes, &header) != OK)
        return;
    shard_header_encode(&again, &header);
    size_t fields = again.length - 4;
    while (again.data[fields - 1] == 0)
        fields--;
    fuzz_require(again.length == SHARD_HEADER_SIZE && memcmp(again.data, bytes.data, fields) == 0);
}

/* The input is the start of a header, and what follows the header. The CRC is made right. */
static status try_shard(struct span input)
{
    AUTO(buffer_free) struct buffer file = {0};
    AUTO(shard_release) struct shard *shard = NULL;
    uint8_t header[CRC_AT] = {0};
    struct reader in = {input};
    atomic_bool stopping = false;

    reader_copy(&in, header, MIN(input.length, (size_t)FIELDS_SIZE));
    buffer_put(&file, SPAN_OF(header));
    buffer_put_u32(&file, crc32c(SPAN_OF(header)));
    check_header(buffer_span(&file));
    buffer_put(&file, in.rest);
    fuzz_write(shard_file, buffer_span(&file));

    TRY(shard_open(&store, &key, &shard));
    uint32_t length = shard->header.length;
    status fetched = shard_prefetch(&store, shard, 0, length);
    fuzz_require((fetched == OK) == (length <= in.rest.length));
    TRY(shard_verify(shard, &stopping));
    fuzz_require(shard_file_size(length, shard->header.index_length) <= file.length);
    return OK;
}

static void take_shard(struct span input)
{
    status result = try_shard(input);
    fuzz_require(result == OK || result == DAMAGED || result == FAILED);
}

/* A shard that is listed but cannot be found by its name could never be read or removed. */
static status visit(void *context, const struct shard_key *found, uint64_t size)
{
    (void)context;
    (void)size;
    fuzz_require(found->name.lane < LANES_MAX);
    fuzz_require(faccessat(store.disks->fd, shard_path(found).text, F_OK, 0) == 0);
    return OK;
}

static bool make_stray(char path[PATH_MAX], const char *folder, const char *name)
{
    AUTO(close_descriptor) int fd = -1;

    if (!strchr(name, '/') && text_format(path, PATH_MAX, "%s/%s", folder, name) == OK)
        fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    return fd >= 0;
}

/* The input is the name of a file among the shards, and then among the chapters. */
static void take_name(struct span input)
{
    AUTO(free_pointer) char *name = text_of(input);
    AUTO(buffer_free) struct buffer chapter = {0};
    json_auto_t *request = json_object();
    char folder[PATH_MAX];
    char path[PATH_MAX];
    struct journal journal;

    fuzz_ok(path_beside(folder, shard_file, "."));
    if (!make_stray(path, folder, name))
        return;
    fuzz_ok(shard_scan(&store, &key.manager, false, visit, NULL));
    unlink(path);

    fuzz_require(make_stray(path, journal_folder, name));
    journal_init(&journal, &store, &key.manager);
    fuzz_ok(journal_report(&journal, request));
    fuzz_ok(journal_fetch(&journal, INT64_MAX, &chapter));
    fuzz_require(journal.known && chapter.length >= 8);
    unlink(path);
}

static void take_mark(struct span input)
{
    AUTO(buffer_free) struct buffer right = {0};

    fuzz_ok(file_load("data/sheaf-disk", KIB, &right));
    fuzz_write("sheaf-disk", input);
    fuzz_require((disk_verify(".", key_of(SERVER)) == OK) == fuzz_same(input, buffer_span(&right)));
}

static void take_key_number(struct span input)
{
    fuzz_write(key_number_file, input);
    fuzz_require(store_load_key_number(&store, &key.manager) >= 1);
}

static void run(struct span input)
{
    static decoder *const decoders[] = {[SHARD] = take_shard,
                                        [NAME] = take_name,
                                        [MARK] = take_mark,
                                        [KEY_NUMBER] = take_key_number};
    run_one_of(decoders, COUNT_OF(decoders), input);
}

static void seed_shard(void)
{
    AUTO(draft_close) struct draft draft;
    AUTO(buffer_free) struct buffer file = {0};
    AUTO(buffer_free) struct buffer seed = {0};
    struct span cell = span_of_text("the bytes of a lane");
    struct span index = span_of_text("an index");
    struct shard_header header = {
        key, {{2, 1}, 1}, (uint32_t)cell.length, (uint32_t)index.length, index_digest(index)};

    draft_init(&draft, &store, &key);
    fuzz_ok(draft_write(&draft, 0, cell, crc32c(cell)));
    fuzz_ok(draft_finish(&draft, &header, index));
    fuzz_ok(draft_publish(&draft));
    fuzz_ok(file_load(shard_file, MIB, &file));
    buffer_put(&seed, (struct span){file.data, FIELDS_SIZE});
    buffer_put(&seed,
               (struct span){file.data + SHARD_HEADER_SIZE, file.length - SHARD_HEADER_SIZE});
    fuzz_ok(try_shard(buffer_span(&seed)));
    seed_for(SHARD, buffer_span(&seed));
}

static void prepare(void)
{
    static char data[][PATH_MAX] = {"data"};

    key.manager = key_of(MANAGER)->sign;
    struct id_text own = store_manager_directory(&key.manager);
    fuzz_ok(text_format(shard_file, PATH_MAX, "data/%s", shard_path(&key).text));
    fuzz_ok(text_format(key_number_file, PATH_MAX, "data/%s.key-number", own.text));
    fuzz_ok(text_format(journal_folder, PATH_MAX, "data/%s.journal", own.text));
    fuzz_ok(disk_initialise(data[0], key_of(SERVER)));
    fuzz_ok(directory_make(journal_folder, 0700));
    fuzz_ok(store_open(&store, data, 1, key_of(SERVER)));
    store_measure(&store);

    seed_shard();
    seed_for(NAME, span_of_text("0123456789abcdef0123456789abcdef.12"));
    seed_for(NAME, span_of_text("000000000000002a"));
    seed_from_file(MARK, "data/sheaf-disk");
    fuzz_ok(store_save_key_number(&store, &key.manager, 5));
    seed_from_file(KEY_NUMBER, key_number_file);
}

FUZZ_TARGET(shards, prepare, run)
