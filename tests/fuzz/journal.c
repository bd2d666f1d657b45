/* What a manager is brought back from: chapters, backups, records, runs and the keyring. */
#include "common/format/journal.h"
#include "common/format/layout.h"
#include "daemons/manager/catalog/schema.h"
#include "daemons/manager/journal/history.h"
#include "security/statement/checkpoint.h"
#include "tests/fuzz/inputs.h"

enum { CHAPTER, BACKUP, RECORDS, KEYRING, RUN };
enum { ROOT = 1, FIRST = 4, LAST = 5 };

static struct keyring *keyring;
static struct db *db;
static size_t backup_length[LAST + 1]; /* of the seed, up to the end of each chapter */

static void dump(struct buffer *records)
{
    const struct tables *tables;

    fuzz_ok(tables_of(db, &tables));
    for (size_t i = 0; i < tables->count; i++) {
        AUTO(buffer_free) struct buffer cursor = {0};
        do
            fuzz_ok(table_read(db, &tables->items[i], &cursor, 100, records));
        while (cursor.length > 0);
    }
}

/* Whatever the catalog takes, it gives back as records that change nothing. */
static status try_records(struct span input)
{
    AUTO(buffer_free) struct buffer first = {0};
    AUTO(buffer_free) struct buffer second = {0};

    fuzz_ok(db_begin(db, LAZY));
    fuzz_ok(records_begin(db));
    status result = records_apply(db, input);
    if (result == OK) {
        dump(&first);
        fuzz_ok(records_apply(db, buffer_span(&first)));
        dump(&second);
        fuzz_require(fuzz_same(buffer_span(&first), buffer_span(&second)));
    }
    fuzz_require(db_end(db, INTERRUPTED) == INTERRUPTED);
    return result;
}

static void take_records(struct span input)
{
    ignore(try_records(input)); /* most are refused */
}

/* The input is a chapter's body, for which the harness signs. */
static status try_chapter(struct span body)
{
    AUTO(buffer_free) struct buffer checkpoint = {0};
    AUTO(buffer_free) struct buffer bytes = {0};
    AUTO(buffer_free) struct buffer records = {0};
    struct chain_end end = {{"sheaf journal"}, LAST, digest_of("sheaf journal", body)};
    struct chapter chapter;
    struct chapter head;

    fuzz_ok(checkpoint_sign(&checkpoint, &end, &keyring->signer.certified, keyring->signer.token));
    buffer_put_u8(&bytes, 1);
    buffer_put_sized(&bytes, buffer_span(&checkpoint));
    buffer_put(&bytes, body);
    TRY(chapter_verify(buffer_span(&bytes), &key_of(ROOT)->sign, &chapter));
    fuzz_ok(chapter_verify_head((struct span){bytes.data, MIN(bytes.length, CHAPTER_HEAD_SIZE)},
                                &key_of(ROOT)->sign, &head));
    fuzz_require(head.number == LAST && SAME(head.digest, chapter.digest));
    return chapter_open(&chapter, fuzz_person(ROOT), &records);
}

static void take_chapter(struct span body)
{
    ignore(try_chapter(body)); /* most are refused */
}

/* Nothing is signed here, so only the seed may be taken, or what an earlier backup would be. */
static status try_backup(struct span input)
{
    AUTO(history_close) struct history *history = NULL;

    fuzz_write("backup", input);
    TRY(history_of_file("backup", fuzz_person(ROOT), &history));
    uint64_t last = history->last.number;
    fuzz_require(history->last.base == FIRST && last <= LAST);
    fuzz_require(input.length == backup_length[last]);
    for (uint64_t number = FIRST; number <= last; number++) {
        AUTO(buffer_free) struct buffer records = {0};
        struct chapter chapter;
        TRY(history->read(history, number, &chapter));
        fuzz_ok(chapter_open(&chapter, fuzz_person(ROOT), &records));
        fuzz_require(fuzz_same(buffer_span(&records), span_of_text("records")));
    }
    return OK;
}

static void take_backup(struct span input)
{
    ignore(try_backup(input)); /* most are refused */
}

static status try_keyring(struct span body)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    AUTO(buffer_free) struct buffer again = {0};
    AUTO(keyring_free) struct keyring *decoded = NULL;
    struct digest check = digest_of("sheaf keyring", body);

    buffer_put(&bytes, body);
    buffer_put(&bytes, SPAN_OF(check));
    TRY(keyring_decode(buffer_span(&bytes), &decoded));
    fuzz_ok(keyring_encode(decoded, &again));
    fuzz_require(fuzz_same(buffer_span(&bytes), buffer_span(&again)));
    return OK;
}

static void take_keyring(struct span body)
{
    ignore(try_keyring(body)); /* most are refused */
}

/* A run's geometry is all that says where its blocks lie, in a segment or in a crate. */
static void take_run(struct span input)
{
    static const uint32_t lengths[] = {1 << 20, 1 << 19, 1 << 20};
    AUTO(buffer_free) struct buffer again = {0};
    struct run run;

    if (run_decode(input, &run) != OK)
        return;
    run_encode(&again, &run);
    fuzz_require(fuzz_same(input, buffer_span(&again)));
    if (run_check(&run, (struct shape){{2, 1}, 1}, lengths) != OK)
        return;
    for (uint32_t i = 0; i < run_blocks(&run); i++) {
        struct place place = run_place(&run, i);
        struct run rest = run_part(&run, i, run_blocks(&run));
        fuzz_require(place.lane < 2 &&
                     (uint64_t)place.offset + place.length <= lengths[place.lane]);
        fuzz_require(run_place(&rest, 0).offset == place.offset);
    }
}

static void run(struct span input)
{
    static decoder *const decoders[] = {[CHAPTER] = take_chapter,
                                        [BACKUP] = take_backup,
                                        [RECORDS] = take_records,
                                        [KEYRING] = take_keyring,
                                        [RUN] = take_run};
    run_one_of(decoders, COUNT_OF(decoders), input);
}

static void seed_backup(void)
{
    AUTO(buffer_free) struct buffer backup = {0};
    struct chapter chapter = {.base = FIRST, .version = current_schema.version, .whole = true};

    buffer_put(&backup, span_of_text(BACKUP_MAGIC));
    buffer_put_u32(&backup, BACKUP_VERSION);
    buffer_put(&backup, SPAN_OF(key_of(ROOT)->sign));
    buffer_put_u64(&backup, FIRST);
    buffer_put_u64(&backup, LAST);
    for (chapter.number = FIRST; chapter.number <= LAST; chapter.number++) {
        AUTO(buffer_free) struct buffer bytes = {0};
        chapter.previous = chapter.digest;
        fuzz_ok(chapter_seal(&bytes, &chapter, span_of_text("records"), keyring));
        buffer_put_sized(&backup, buffer_span(&bytes));
        backup_length[chapter.number] = backup.length;

        struct reader in = {buffer_span(&bytes)};
        reader_u8(&in);
        reader_sized(&in);
        fuzz_ok(try_chapter(in.rest));
        seed_for(CHAPTER, in.rest);
    }
    fuzz_ok(try_backup(buffer_span(&backup)));
    seed_for(BACKUP, buffer_span(&backup));
}

static void put_record(struct buffer *out, const struct table *table, enum record_kind kind)
{
    buffer_put_u8(out, (uint8_t)kind);
    buffer_put_sized(out, span_of_text(table->name));
    for (size_t i = 0; i < (kind == RECORD_PUT ? table->column_count : table->key_count); i++) {
        const struct column *column = &table->columns[kind == RECORD_PUT ? i : table->key[i]];
        record_put_value(out, column->kind == VALUE_NUMBER ? VAL(1) : VAL("x"));
    }
}

/* One seed has a row for every table, and one drops a row from each. */
static void seed_records(void)
{
    const struct tables *tables;

    fuzz_ok(db_open(":memory:", true, &db));
    fuzz_ok(db_begin(db, DURABLE));
    fuzz_ok(db_end(db, schema_upgrade(db, current_schema)));
    fuzz_ok(tables_of(db, &tables));
    for (enum record_kind kind = RECORD_PUT; kind <= RECORD_DROP; kind++) {
        AUTO(buffer_free) struct buffer records = {0};
        for (size_t i = 0; i < tables->count; i++)
            put_record(&records, &tables->items[i], kind);
        fuzz_ok(try_records(buffer_span(&records)));
        seed_for(RECORDS, buffer_span(&records));
    }
}

/* The leak check does not look into guarded memory. */
static void free_keyring(void)
{
    keyring_free(&keyring);
}

static void prepare(void)
{
    AUTO(buffer_free) struct buffer out = {0};

    fuzz_ok(keyring_create(fuzz_person(ROOT), &keyring));
    fuzz_require(atexit(free_keyring) == 0);
    fuzz_ok(keyring_encode(keyring, &out));
    struct span body = without_last(buffer_span(&out), sizeof(struct digest));
    fuzz_ok(try_keyring(body));
    seed_for(KEYRING, body);

    buffer_reset(&out);
    run_encode(&out, &(struct run){{{1}}, 3, 20000, BLOCK_SIZE_MIN, 2, {{0, 16}, {1, 0}}});
    seed_for(RUN, buffer_span(&out));
    seed_backup();
    seed_records();
    fuzz_mutations = 1000;
}

FUZZ_TARGET(journal, prepare, run)
