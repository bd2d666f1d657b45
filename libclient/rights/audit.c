/* Reading an audit log, and verifying it against its checkpoint and against what was seen before.
 */
#include "libclient/control.h"
#include "libclient/session/memory.h"
#include "libclient/session/session.h"
#include "security/statement/checkpoint.h"

struct reading {
    struct sheaf *session;
    const struct object_name *set; /* NULL for the cluster's log */
    const struct audit_reader *reader;
    uint64_t last;          /* the number of the latest record */
    struct chain_end chain; /* of the records so far */
    struct chain_end signed_end, remembered;
};

static status tampered(const char *how)
{
    return fail(DAMAGED, "the audit log has been tampered with: %s", how);
}

static struct memory_key memory_of(const struct reading *reading)
{
    return (struct memory_key){&reading->session->config.key, MEMORY_AUDIT, reading->set};
}

static status take_ends(struct reading *reading, const json_t *reply)
{
    AUTO(buffer_free) struct buffer checkpoint = {0};
    AUTO(buffer_free) struct buffer memory = {0};
    struct chain_end *before = &reading->remembered;

    TRY(MESSAGE_GET(reply, {"checkpoint", INTO(checkpoint)},
                    {"log", INTO_RAW(reading->chain.log)}));
    status verified = checkpoint_verify(buffer_span(&checkpoint),
                                        &reading->session->config.key.sign, &reading->signed_end);
    if (!reading->reader->verify) {
        if (verified != OK) /* then to the end of this page */
            reading->signed_end.count = 0;
        return OK;
    }
    TRY(verified);
    TRY(memory_load(memory_of(reading), &memory));
    struct reader in = {buffer_span(&memory)};
    reader_copy(&in, &before->log, sizeof before->log);
    before->count = reader_u64(&in);
    reader_copy(&in, &before->digest, sizeof before->digest);
    if (before->count > 0 && !SAME(before->log, reading->chain.log))
        return tampered(
            "it is not the log that was verified before; if the data set was really made anew, "
            "run \"sheaf forget\" on it");
    if (before->count > reading->signed_end.count)
        return tampered("it has been cut off since it was last verified");
    return OK;
}

/* A set's log starts with its creation, so another set's log cannot stand in for it. */
static status check_first(const struct reading *reading, const json_t *record)
{
    char expected[OBJECT_NAME_SIZE];
    char object[OBJECT_NAME_SIZE];

    if (!reading->set)
        return SAME(reading->chain.log, (struct id){0}) ? OK : tampered("it is a data set's");
    object_name_format(expected, reading->set->tenant, reading->set->set, "");
    TRY(MESSAGE_GET(record, {"object", INTO_PATH(object)}));
    return strcmp(object, expected) == 0 ? OK : tampered("it is another data set's");
}

static status take_record(struct reading *reading, const json_t *message)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    json_auto_t *record = NULL;
    uint64_t number;

    TRY(MESSAGE_GET(message, {"number", INTO(number)}, {"record", INTO(bytes)}));
    if (number <= reading->last || (reading->reader->verify && number != reading->last + 1))
        return tampered("a record is missing");
    reading->last = number;
    if (message_decode(buffer_span(&bytes), &record) != OK)
        return tampered("a record is malformed");

    if (reading->reader->verify) {
        TRY(chain_append(&reading->chain, buffer_span(&bytes)));
        if (number == 1)
            TRY(check_first(reading, record));
        if (number == reading->remembered.count && !SAME(reading->chain, reading->remembered))
            return tampered("records have changed since it was last verified");
    }
    TRY(MESSAGE_PUT(record, {"number", VAL(number)}));
    return reading->reader->visit(reading->reader->context, record);
}

/* Reading adds records too, so it stops at the checkpoint that it first saw. */
static status read_page(struct reading *reading, bool *more)
{
    json_auto_t *reply = NULL;
    const struct object_name *set = reading->set;
    json_t *records;

    TRY(SESSION_ASK(reading->session, set ? "audit.read" : "audit.cluster", &reply,
                    {"after", VAL(reading->last)}, {"tenant", VAL(set ? set->tenant : "")},
                    {"set", VAL(set ? set->set : "")}));
    bool first = reading->last == 0;
    if (first)
        TRY(take_ends(reading, reply));
    TRY(message_list(reply, "records", SIZE_MAX, &records));
    for (size_t i = 0;
         i < json_array_size(records) && (first || reading->last < reading->signed_end.count); i++)
        TRY(take_record(reading, json_array_get(records, i)));
    *more = json_array_size(records) > 0 && reading->last < reading->signed_end.count;
    return OK;
}

status control_audit(struct sheaf *session, const char *set, const struct audit_reader *reader)
{
    AUTO(buffer_free) struct buffer memory = {0};
    struct object_name name;
    struct reading reading = {session, set ? &name : NULL, reader};

    if (set)
        TRY(set_name_parse(set, &name));
    for (bool more = true; more;)
        TRY(read_page(&reading, &more));
    if (!reader->verify)
        return OK;

    if (reading.chain.count < reading.signed_end.count)
        return tampered("it has been cut off");
    if (!SAME(reading.chain, reading.signed_end))
        return tampered("its records do not match its signed checkpoint");
    buffer_put(&memory, SPAN_OF(reading.chain.log));
    buffer_put_u64(&memory, reading.chain.count);
    buffer_put(&memory, SPAN_OF(reading.chain.digest));
    return memory_save(memory_of(&reading), &memory);
}
