/* Printing an audit log's records. */
#include "admin/shared/audit.h"

#include "admin/cli/output.h"
#include "admin/login/login.h"
#include "common/base/text.h"
#include "common/config/quantity.h"
#include "common/system/clock.h"
#include "libclient/control.h"

#include <inttypes.h>

/* Texts that a record lacks are empty. Only a disk server's report has a token and bytes. */
struct record {
    uint64_t number, bytes;
    int64_t time;
    bool permit;
    char principal[PRINCIPAL_SIZE], action[NAME_SIZE], object[OBJECT_NAME_SIZE];
    char detail[ERROR_TEXT_SIZE], disk[NAME_SIZE];
    struct grant_name grant;
    struct id token;
};

static status decode(const json_t *message, struct record *r)
{
    return MESSAGE_GET(
        message, {"number", INTO(r->number)}, {"time", INTO(r->time)},
        {"principal", INTO_TEXT(r->principal)}, {"action", INTO_TEXT(r->action)},
        {"object", INTO_PATH(r->object)}, {"permit", INTO(r->permit)},
        {"grant", INTO_TEXT(r->grant.text), OPTIONAL}, {"detail", INTO_PATH(r->detail), OPTIONAL},
        {"disk", INTO_TEXT(r->disk), OPTIONAL}, {"token", INTO_RAW(r->token), OPTIONAL},
        {"bytes", INTO(r->bytes), OPTIONAL});
}

static status print_as_json(const struct record *r)
{
    json_auto_t *row = json_object();

    TRY(MESSAGE_PUT(row, {"number", VAL(r->number)}, {"time", VAL(time_text(r->time).text)},
                    {"principal", VAL(r->principal)}, {"action", VAL(r->action)}));
    TRY(field_put_text(row, "object", span_of_text(r->object)));
    TRY(MESSAGE_PUT(row, {"decision", VAL(decision_word(r->permit))}));
    if (*r->grant.text)
        TRY(MESSAGE_PUT(row, {"grant", VAL(r->grant.text)}));
    if (*r->detail)
        TRY(field_put_text(row, "detail", span_of_text(r->detail)));
    if (*r->disk)
        TRY(MESSAGE_PUT(row, {"disk", VAL(r->disk)}, {"token", VAL(id_text(&r->token).text)},
                        {"bytes", VAL(r->bytes)}));
    return print_json(row);
}

static status print_as_line(const struct record *r)
{
    char report[2 * NAME_SIZE] = "";

    if (*r->disk)
        TRY(text_format(report, sizeof report, " (%s, by %s)", size_text(r->bytes).text, r->disk));
    print_line("%s %-6s %s%s%s %s %s%s%s%s", time_text(r->time - r->time % SECOND).text,
               decision_word(r->permit), r->principal, *r->grant.text ? " via grant " : "",
               r->grant.text, r->action, r->object, report, *r->detail ? ": " : "", r->detail);
    return output_status();
}

static status print_record(void *count, const json_t *message)
{
    struct record record = {0};

    if (decode(message, &record) != OK)
        return fail(DAMAGED, "the audit log has a malformed record: %s", error_text());
    ++*(uint64_t *)count;
    return output_style.json ? print_as_json(&record) : print_as_line(&record);
}

status audit_show(struct command *command, const char *set)
{
    uint64_t count = 0;
    struct audit_reader reader = {command_has(command, OPTION_VERIFY), print_record, &count};

    TRY(command_connect(command));
    TRY(control_audit(command->session, set, &reader));
    if (reader.verify)
        remark("the log is whole, with %" PRIu64 " record%s", count, plural(count));
    return OK;
}
