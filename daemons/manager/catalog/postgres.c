/*
 * The catalog in PostgreSQL, for any number of managers. Every transaction takes one advisory lock,
 * so they run one after another, just as under one manager's own lock, and none is ever retried.
 */
#include "daemons/manager/catalog/driver.h"

#include "common/base/text.h"
#include "security/sandbox.h"

#include <endian.h>
#include <libpq-fe.h>
#include <limits.h>
#include <pwd.h>
#include <stdio.h>
#include <unistd.h>

enum { BOOL = 16, BYTEA = 17, INT8 = 20, INT2 = 21, INT4 = 23, TEXT = 25, NUMERIC = 1700 };

#define LOCK_KEY "495672254822" /* "sheaf" */
#define NOW "SELECT (extract(epoch FROM clock_timestamp()) * 1000)::bigint"

struct prepared {
    char name[24];
    PGresult *result;
    int row;
};

static void result_free(PGresult **result)
{
    PQclear(*result);
}

/* libpq's messages run over several lines. */
static status fail_with(status code, const char *what, const char *message)
{
    char line[ERROR_TEXT_SIZE / 2];

    text_copy(line, MIN(strcspn(message, "\n") + 1, sizeof line), message);
    return fail(code, "%s: %s", what, line);
}

static status judge(struct db *db, const PGresult *result)
{
    if (PQresultStatus(result) == PGRES_COMMAND_OK || PQresultStatus(result) == PGRES_TUPLES_OK)
        return OK;

    const char *state = PQresultErrorField(result, PG_DIAG_SQLSTATE);
    const char *message = PQresultErrorField(result, PG_DIAG_MESSAGE_PRIMARY);
    if (state && strcmp(state, "23505") == 0)
        return fail(CONFLICT, "that exists already");
    /* A server that is stopping, or has become read-only, is as good as gone. */
    db->lost = !state || PQstatus(db->link) != CONNECTION_OK || strncmp(state, "57P", 3) == 0 ||
               strcmp(state, "25006") == 0;
    return fail_with(db->lost ? UNAVAILABLE : FAILED,
                     db->lost ? "the manager has lost its database" : "the catalog failed",
                     message ? message : PQerrorMessage(db->link));
}

static status execute(struct db *db, const char *sql)
{
    AUTO(result_free) PGresult *result = PQexec(db->link, sql);
    return judge(db, result);
}

/* The dialect */

static const struct phrase {
    const char *sqlite, *postgres;
    bool takes_a_word;
} phrases[] = {
    {"?", "$"},
    {"x''", "''::bytea"},
    {" INDEXED BY ", "", true},
    {" CROSS JOIN ", " JOIN "},
    {" INTEGER PRIMARY KEY /* counted */", " BIGSERIAL PRIMARY KEY"},
    {" INTEGER", " BIGINT"},
    {" BLOB", " BYTEA"},
    {" TEXT", " TEXT COLLATE \"C\""},
    {" STRICT", ""},
    {", WITHOUT ROWID", ""},
};

static status translate(const char *sql, struct buffer *out)
{
    while (*sql) {
        const struct phrase *phrase = phrases;
        while (phrase < phrases + COUNT_OF(phrases) &&
               strncmp(sql, phrase->sqlite, strlen(phrase->sqlite)) != 0)
            phrase++;
        if (phrase == phrases + COUNT_OF(phrases)) {
            buffer_put_u8(out, (uint8_t)*sql++);
            continue;
        }
        buffer_put(out, span_of_text(phrase->postgres));
        sql += strlen(phrase->sqlite);
        sql += phrase->takes_a_word ? strcspn(sql, " ") : 0;
    }
    buffer_put_u8(out, '\0');
    return buffer_status(out);
}

static status script(struct db *db, const char *text)
{
    AUTO(buffer_free) struct buffer sql = {0};

    TRY(translate(text, &sql));
    return execute(db, (const char *)sql.data);
}

/* Statements */

struct arguments {
    Oid types[COLUMNS_MAX];
    const char *bytes[COLUMNS_MAX];
    int lengths[COLUMNS_MAX], formats[COLUMNS_MAX];
    uint64_t numbers[COLUMNS_MAX];
};

static void take_argument(struct arguments *arguments, size_t i, struct value value)
{
    Oid type = value.kind == VALUE_TEXT ? TEXT : value.kind == VALUE_BYTES ? BYTEA : INT8;
    struct span bytes = type == INT8 ? SPAN_OF(arguments->numbers[i]) : value.bytes;

    arguments->numbers[i] = htobe64((uint64_t)value.number);
    arguments->types[i] = type;
    arguments->bytes[i] = (const char *)bytes.data;
    arguments->lengths[i] = (int)bytes.length;
    arguments->formats[i] = 1;
}

static status prepare(struct db *db, const char *name, struct query query, const Oid *types)
{
    AUTO(buffer_free) struct buffer sql = {0};

    TRY(translate(query.sql, &sql));
    AUTO(result_free)
    PGresult *result = PQprepare(db->link, name, (const char *)sql.data, (int)query.count, types);
    return judge(db, result);
}

static status start(struct db *db, struct statement *statement, struct query query)
{
    static _Atomic uint64_t last_number;
    struct prepared *prepared = statement->prepared;
    struct arguments arguments;

    if (query.count > COLUMNS_MAX)
        return fail(FAILED, "too many values for \"%s\"", query.sql);
    for (size_t i = 0; i < query.count; i++)
        take_argument(&arguments, i, query.values[i]);
    if (!prepared) {
        AUTO(free_pointer) struct prepared *made = calloc(1, sizeof *made);
        if (!made)
            return fail_memory();
        TRY(text_format(made->name, sizeof made->name, "s%ju", (uintmax_t)++last_number));
        TRY(prepare(db, made->name, query, arguments.types));
        statement->prepared = prepared = TAKE(made);
    }
    prepared->row = -1;
    prepared->result = PQexecPrepared(db->link, prepared->name, (int)query.count, arguments.bytes,
                                      arguments.lengths, arguments.formats, 1);
    TRY(judge(db, prepared->result));
    /* This is how COMMIT reports that an earlier statement had failed. */
    if (strcmp(PQcmdStatus(prepared->result), "ROLLBACK") == 0)
        return fail(FAILED, "the catalog failed: the transaction was undone");
    return OK;
}

static status step(struct db *db, struct statement *statement, bool *row)
{
    struct prepared *prepared = statement->prepared;

    (void)db;
    *row = ++prepared->row < PQntuples(prepared->result);
    return OK;
}

/* What sum() gives: digits to the base 10,000, of which the zeros at the end are left out. */
static int64_t read_numeric(struct reader *in)
{
    unsigned digits = reader_u16(in);
    int weight = (int16_t)reader_u16(in);
    bool negative = reader_u16(in) != 0;
    int64_t number = 0;

    reader_u16(in); /* the places to show */
    for (int i = 0; i <= weight && !in->failed; i++) {
        int64_t digit = (unsigned)i < digits ? reader_u16(in) : 0;
        reader_require(in, !__builtin_mul_overflow(number, 10000, &number) &&
                               !__builtin_add_overflow(number, digit, &number));
    }
    return negative && !in->failed ? -number : number;
}

static status column(struct statement *statement, int number, struct value *value)
{
    const struct prepared *prepared = statement->prepared;
    Oid type = PQftype(prepared->result, number);
    struct reader in = {{(const uint8_t *)PQgetvalue(prepared->result, prepared->row, number),
                         (size_t)PQgetlength(prepared->result, prepared->row, number)}};

    if (type == BYTEA || type == TEXT) {
        *value = value_of_bytes(in.rest);
        value->kind = type == TEXT ? VALUE_TEXT : VALUE_BYTES;
        return OK;
    }
    *value = value_of_signed(type == BOOL      ? reader_u8(&in)
                             : type == INT2    ? (int16_t)reader_u16(&in)
                             : type == INT4    ? (int32_t)reader_u32(&in)
                             : type == NUMERIC ? read_numeric(&in)
                                               : (int64_t)reader_u64(&in));
    return reader_finish(&in, "number") == OK
               ? OK
               : fail(FAILED, "the catalog is damaged: \"%.60s\" gives no number", statement->sql);
}

static void finish(struct statement *statement)
{
    PQclear(TAKE(((struct prepared *)statement->prepared)->result));
}

static void forget(struct statement *statement)
{
    free(statement->prepared);
}

/* Transactions */

/* The time is the server's, so that all managers agree on it. No commit is LAZY: a restart of the
 * server alone must not take back what a client was told. */
static status begin(struct db *db, enum durability durability)
{
    AUTO(result_free)
    PGresult *result =
        PQexec(db->link, durability == READS_ONLY
                             ? "BEGIN; SELECT pg_advisory_xact_lock_shared(" LOCK_KEY ");" NOW
                             : "BEGIN; SELECT pg_advisory_xact_lock(" LOCK_KEY ");" NOW);
    TRY(judge(db, result));
    if (PQntuples(result) != 1)
        return fail(FAILED, "the catalog does not tell the time");
    db->now = strtoll(PQgetvalue(result, 0, 0), NULL, 10);
    return OK;
}

static void roll_back(struct db *db)
{
    AUTO(result_free) PGresult *result = PQexec(db->link, "ROLLBACK");
    db->lost = PQresultStatus(result) != PGRES_COMMAND_OK;
}

/* Watching for changes */

/* The same bytes as record_put_value() gives. */
static void put_insertion(struct buffer *sql, const struct table *table, enum record_kind kind)
{
    const char *row = kind == RECORD_PUT ? "new" : "old";

    buffer_print(sql, " INSERT INTO change (record) VALUES ('\\x%02x%08zx'::bytea || '%s'::bytea",
                 kind, strlen(table->name), table->name);
    for (size_t i = 0; i < (kind == RECORD_PUT ? table->column_count : table->key_count); i++) {
        const struct column *column = &table->columns[kind == RECORD_PUT ? i : table->key[i]];
        if (column->kind == VALUE_NUMBER) {
            buffer_print(sql, " || int8send(%s.%s)", row, column->name);
            continue;
        }
        const char *send = column->kind == VALUE_TEXT ? "textsend" : "";
        buffer_print(sql, " || int4send(length(%s(%s.%s))) || %s(%s.%s)", send, row, column->name,
                     send, row, column->name);
    }
    buffer_print(sql, ");");
}

static status watch(struct db *db, const struct table *table)
{
    AUTO(buffer_free) struct buffer sql = {0};

    buffer_print(
        &sql,
        "CREATE OR REPLACE FUNCTION record_%s() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN"
        " IF TG_OP = 'DELETE' OR (TG_OP = 'UPDATE' AND ",
        table->name);
    sql_add_key_change(&sql, table);
    buffer_print(&sql, ") THEN");
    put_insertion(&sql, table, RECORD_DROP);
    buffer_print(&sql, " END IF; IF TG_OP <> 'DELETE' THEN");
    put_insertion(&sql, table, RECORD_PUT);
    buffer_print(
        &sql,
        " END IF; RETURN NULL; END $$; CREATE OR REPLACE TRIGGER record"
        " AFTER INSERT OR UPDATE OR DELETE ON %s FOR EACH ROW EXECUTE FUNCTION record_%s()",
        table->name, table->name);
    TRY(buffer_status(&sql));
    return execute(db, (const char *)sql.data);
}

static status unwatch(struct db *db, const struct table *table)
{
    char sql[2 * NAME_SIZE];

    TRY(text_format(sql, sizeof sql, "DROP FUNCTION IF EXISTS record_%s CASCADE", table->name));
    return execute(db, sql);
}

/* The connection */

static void options_free(PQconninfoOption **options)
{
    PQconninfoFree(*options);
}

static const char *option_of(const PQconninfoOption *options, const char *keyword)
{
    while (options->keyword && strcmp(options->keyword, keyword) != 0)
        options++;
    return options->keyword && options->val ? options->val : "";
}

static bool is_on_this_host(const PQconninfoOption *options)
{
    const char *host = option_of(options, "host");

    if (*option_of(options, "hostaddr") || *option_of(options, "service") || strchr(host, ',') ||
        (!*host && secure_getenv("PGHOST")) || secure_getenv("PGHOSTADDR") ||
        secure_getenv("PGSERVICE"))
        return false;
    return !*host || *host == '/' || strcmp(host, "localhost") == 0 ||
           strcmp(host, "127.0.0.1") == 0 || strcmp(host, "::1") == 0;
}

/*
 * A manager that is frozen gives up the lock after ten seconds. Plans are made while tables are
 * still small, so scans are ruled out; that inflates costs, which must not start the compiler.
 */
static status set_up(struct db *db)
{
    if (PQstatus(db->link) != CONNECTION_OK)
        return fail_with(UNAVAILABLE, "cannot use the catalog's database",
                         PQerrorMessage(db->link));
    db->lost = false;
    status result =
        execute(db, "SET client_min_messages = error; SET statement_timeout = 0;"
                    "SET lock_timeout = 0; SET idle_in_transaction_session_timeout = '10s';"
                    "SET default_transaction_isolation = 'read committed';"
                    "SET enable_seqscan = off; SET jit = off;"
                    "SELECT set_config('synchronous_commit', 'on', false)"
                    " WHERE current_setting('synchronous_commit') = 'off'");
    db->lost = result != OK;
    return result;
}

static void drop_notice(void *unused, const char *message)
{
    (void)unused, (void)message;
}

/* The URL may hold a password, so no message repeats it. What it says overrides these defaults. */
static status connect_to(struct db *db, const char *url, bool create)
{
    AUTO(options_free) PQconninfoOption *options = PQconninfoParse(url, NULL);

    (void)create;
    if (!options)
        return fail(INVALID,
                    "the catalog's URL is malformed: write postgresql://USER@HOST/DATABASE");

    const char *const keywords[] = {"sslmode",
                                    "gssencmode",
                                    "connect_timeout",
                                    "tcp_user_timeout",
                                    "keepalives_idle",
                                    "application_name",
                                    "dbname",
                                    "client_encoding",
                                    "target_session_attrs",
                                    NULL};
    const char *const values[] = {is_on_this_host(options) ? "disable" : "verify-full",
                                  "disable",
                                  "5",
                                  "15000",
                                  "5",
                                  "sheaf-managerd",
                                  url,
                                  "UTF8",
                                  "read-write",
                                  NULL};
    db->link = PQconnectdbParams(keywords, values, 1);
    if (!db->link)
        return fail_memory();
    PQsetNoticeProcessor(db->link, drop_notice, NULL);
    return set_up(db);
}

static status reconnect(struct db *db)
{
    PQreset(db->link);
    return set_up(db);
}

static void disconnect(struct db *db)
{
    PQfinish(db->link);
}

/* What libpq reads again for each new connection. */
static status confine(struct db *db, struct sandbox *sandbox)
{
    static const char *const files[] = {"sslcert", "sslkey", "sslrootcert", "sslcrl", "sslcrldir"};
    AUTO(options_free) PQconninfoOption *options = PQconninfo(db->link);
    const struct passwd *account = getpwuid(geteuid());
    const char *home = secure_getenv("HOME");
    char defaults[PATH_MAX];

    if (!options)
        return fail_memory();
    sandbox->local_sockets = true;
    for (size_t i = 0; i < COUNT_OF(files); i++)
        TRY(sandbox_allow_reading(sandbox, option_of(options, files[i])));
    TRY(text_format(defaults, sizeof defaults, "%s/.postgresql",
                    home      ? home
                    : account ? account->pw_dir
                              : ""));
    TRY(sandbox_allow_reading(sandbox, defaults));
    return sandbox_allow_reading(sandbox, "/etc/passwd");
}

const struct driver postgres_driver = {
    .shared = true,
    .open = connect_to,
    .close = disconnect,
    .reconnect = reconnect,
    .confine = confine,
    .script = script,
    .begin = begin,
    .roll_back = roll_back,
    .start = start,
    .step = step,
    .column = column,
    .finish = finish,
    .forget = forget,
    .list_columns =
        "SELECT relname::text, attname::text, CASE atttypid WHEN 17 THEN 'BLOB' WHEN 25 THEN 'TEXT'"
        " ELSE 'INTEGER' END, coalesce(array_position(conkey, attnum), 0) FROM pg_class t"
        " JOIN pg_attribute ON attrelid = t.oid AND attnum > 0 AND NOT attisdropped"
        " LEFT JOIN pg_constraint ON conrelid = t.oid AND contype = 'p'"
        " WHERE relkind = 'r' AND relnamespace = current_schema()::regnamespace"
        " ORDER BY t.oid, attnum",
    .defer_references = "SET CONSTRAINTS ALL DEFERRED",
    .check_references = "SET CONSTRAINTS ALL IMMEDIATE",
    .unwatch = unwatch,
    .watch = watch,
};
