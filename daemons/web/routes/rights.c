/* Who may use an object and why, and who has. */
#include "daemons/web/routes/describe.h"
#include "daemons/web/routes/routes.h"

#include "common/base/text.h"
#include "libclient/control.h"
#include "policy/policy.h"

enum { RECORDS_SHOWN = 100, RECORDS_BETWEEN_LOOKS = 1024 };

static status put_decision(json_t *row, const struct exchange *exchange, const char *principal,
                           enum right right)
{
    const struct object_name *name = &exchange->parts;
    json_auto_t *decision = NULL;
    char sentence[ERROR_TEXT_SIZE];
    bool permit;

    TRY(SESSION_ASK(exchange->session, "policy.explain", &decision, {"tenant", VAL(name->tenant)},
                    {"set", VAL(name->set)}, {"path", VAL_PATH(name->path)},
                    {"principal", VAL(principal)}, {"right", VAL(right_name(right))}));
    TRY(MESSAGE_GET(decision, {"permit", INTO(permit)}, {"sentence", INTO_PATH(sentence)}));
    TRY(MESSAGE_PUT(row, {"right", VAL(right_name(right))}, {"permit", VAL(permit)}));
    return describe_text(row, "reason", sentence);
}

status serve_rights(struct exchange *exchange)
{
    static const enum right asked[] = {RIGHT_LIST, RIGHT_READ, RIGHT_WRITE, RIGHT_DELETE};
    const char *principal = exchange_text(exchange, "as");
    json_auto_t *reply = json_object();
    json_t *rights = message_array(reply, "rights");

    if (*principal)
        TRY(principal_check(principal));
    else
        principal = sheaf_principal(exchange->session);
    for (size_t i = 0; i < COUNT_OF(asked); i++)
        TRY(put_decision(message_append(rights), exchange, principal, asked[i]));
    return answer_json(exchange, reply);
}

/* On that path, or on something below it. */
static bool bears_on(const json_t *condition, const char *path)
{
    const json_t *paths = json_object_get(condition, "paths");

    for (size_t i = 0; i < json_array_size(paths); i++) {
        const char *own = json_string_value(json_array_get(paths, i));
        if (own && (strcmp(own, "/") == 0 || path_covers(own, path) || path_covers(path, own)))
            return true;
    }
    return json_array_size(paths) == 0;
}

static status put_stake(json_t *row, const json_t *stake, const char *path)
{
    AUTO(buffer_free) struct buffer text = {0};
    AUTO(policy_free) struct policy *policy = NULL;
    json_auto_t *understood = NULL;
    char stakeholder[PRINCIPAL_SIZE];
    bool owner;

    TRY(MESSAGE_GET(stake, {"stakeholder", INTO_TEXT(stakeholder)}, {"owner", INTO(owner)},
                    {"text", INTO(text)}));
    TRY(describe_text(row, "stakeholder", stakeholder));
    TRY(MESSAGE_PUT(row, {"owner", VAL(owner)}));
    if (text.length > 0) {
        TRY(policy_parse(stakeholder, buffer_span(&text), &policy));
        TRY(policy_render(policy, &understood));
    }
    json_t *all = json_object_get(understood, "conditions");
    json_t *kept = message_array(row, "conditions");
    for (size_t i = 0; kept && i < json_array_size(all); i++) {
        json_t *condition = json_array_get(all, i);
        if (bears_on(condition, path) && json_array_append(kept, condition) != 0)
            return fail_memory();
    }
    return kept ? OK : fail_memory();
}

status serve_conditions(struct exchange *exchange)
{
    const struct object_name *name = &exchange->parts;
    json_auto_t *policies = NULL;
    json_auto_t *reply = json_object();
    json_t *rows = message_array(reply, "stakes");
    json_t *stakes;

    TRY(SESSION_ASK(exchange->session, "policy.get", &policies, {"tenant", VAL(name->tenant)},
                    {"set", VAL(name->set)}));
    TRY(message_list(policies, "policies", SIZE_MAX, &stakes));
    for (size_t i = 0; i < json_array_size(stakes); i++)
        TRY(put_stake(message_append(rows), json_array_get(stakes, i), name->path));
    return answer_json(exchange, reply);
}

struct trail {
    struct exchange *exchange;
    bool with_lookups;
    json_t *latest;
    uint64_t seen, count;
};

/* Browsing makes many of these, and they would push all else out of view. */
static bool is_lookup(const char *action)
{
    static const char *const lookups[] = {"stat",  "list",       "find",          "preview",
                                          "audit", "policy.get", "policy.explain"};

    for (size_t i = 0; i < COUNT_OF(lookups); i++) {
        if (strcmp(action, lookups[i]) == 0)
            return true;
    }
    return false;
}

static status take_record(void *context, const json_t *record)
{
    struct trail *trail = context;
    char principal[PRINCIPAL_SIZE], action[NAME_SIZE], object[OBJECT_NAME_SIZE];
    char detail[ERROR_TEXT_SIZE] = "", grant[ERROR_TEXT_SIZE] = "", disk[NAME_SIZE] = "";
    uint64_t bytes = 0;
    int64_t time;
    bool permit;

    if (++trail->seen % RECORDS_BETWEEN_LOOKS == 0)
        TRY(exchange_linger(trail->exchange, 0));
    if (MESSAGE_GET(record, {"time", INTO(time)}, {"principal", INTO_TEXT(principal)},
                    {"action", INTO_TEXT(action)}, {"object", INTO_PATH(object)},
                    {"permit", INTO(permit)}, {"grant", INTO_TEXT(grant), OPTIONAL},
                    {"detail", INTO_PATH(detail), OPTIONAL}, {"disk", INTO_TEXT(disk), OPTIONAL},
                    {"bytes", INTO(bytes), OPTIONAL}) != OK)
        return fail(DAMAGED, "the audit log has a malformed record: %s", error_text());
    if (!path_covers(trail->exchange->name, object) ||
        (permit && !trail->with_lookups && is_lookup(action)))
        return OK;

    if (++trail->count > RECORDS_SHOWN)
        json_array_remove(trail->latest, 0);
    json_t *row = message_append(trail->latest);
    TRY(MESSAGE_PUT(row, {"time", VAL(time)}, {"action", VAL(action)}, {"permit", VAL(permit)},
                    {"grant", VAL(grant)}, {"disk", VAL(disk)}, {"bytes", VAL(bytes)}));
    TRY(describe_text(row, "principal", principal));
    TRY(describe_text(row, "below", path_below(trail->exchange->name, object)));
    return describe_text(row, "detail", detail);
}

status serve_audit(struct exchange *exchange)
{
    json_auto_t *reply = json_object();
    struct trail trail = {exchange, *exchange_text(exchange, "lookups") != '\0',
                          message_array(reply, "records")};
    char set[OBJECT_NAME_SIZE];

    object_name_format(set, exchange->parts.tenant, exchange->parts.set, "");
    TRY(control_audit(exchange->session, set, &(struct audit_reader){false, take_record, &trail}));
    TRY(MESSAGE_PUT(reply, {"count", VAL(trail.count)}));
    return answer_json(exchange, reply);
}
