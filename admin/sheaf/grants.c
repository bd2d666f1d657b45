/* The verbs on grants: issue, narrow, show, revoke and list. */
#include "admin/sheaf/verbs.h"

#include "admin/cli/output.h"
#include "admin/cli/reply.h"
#include "common/base/text.h"
#include "common/config/quantity.h"
#include "common/config/spelling.h"
#include "common/system/clock.h"
#include "policy/policy.h"

/* Making links */

static status read_rights(const char *text, uint8_t *rights)
{
    *rights = 0;
    for (;; text++) {
        char word[NAME_SIZE];
        enum right right;

        text = skip_blanks(text);
        size_t length = strcspn(text, ",");
        text_copy(word, MIN(length + 1, sizeof word), text);
        TRY(right_parse(word, &right));
        if (right & (RIGHT_AUDIT | RIGHT_ADMIN))
            return fail(INVALID, "a grant passes on list, read, write and delete, but not %s",
                        word);
        *rights |= (uint8_t)right;
        text += length;
        if (!*text)
            return OK;
    }
}

/* What the options leave out stays as it is. */
static status read_link(const struct command *command, struct grant_link *link)
{
    TRY(public_key_parse(command->options[OPTION_TO], &link->holder));
    if (command_has(command, OPTION_RIGHTS))
        TRY(read_rights(command->options[OPTION_RIGHTS], &link->rights));
    TRY(command_deadline(command, OPTION_EXPIRES, &link->expires));
    return command_check_output(command);
}

static status save_grant(const struct command *command, const struct grant_file *file)
{
    TRY(grant_file_save(file, command->options[OPTION_OUTPUT]));
    return print_word("id", grant_name(file->grant, file->grant->link_count - 1).text);
}

status verb_grant_issue(struct command *command)
{
    AUTO(grant_file_free) struct grant_file file = {0};
    struct grant_link link = {0};
    struct operand object;

    TRY(operand_parse(command->operands[0], OPERAND_OBJECT, &object));
    TRY(read_link(command, &link));
    TRY(command_connect(command));
    TRY(control_issue_grant(command->session, object.name, &link, &file));
    return save_grant(command, &file);
}

static status read_path(const char *text, const struct grant *grant, struct grant_link *link)
{
    struct operand object;

    TRY(operand_parse(text, OPERAND_OBJECT, &object));
    if (strcmp(object.parts.tenant, grant->tenant) != 0 ||
        strcmp(object.parts.set, grant->set_name) != 0)
        return fail(DENIED, "a link can only narrow, and %s is not within %s/%s", object.name,
                    grant->tenant, grant->set_name);
    TEXT_COPY(link->path, object.parts.path);
    return OK;
}

status verb_grant_narrow(struct command *command)
{
    AUTO(grant_file_free) struct grant_file file = {0};
    AUTO(identity_free) struct identity *holder = NULL;

    TRY(grant_file_load(command->operands[0], &file));
    struct grant_link link = *grant_last(file.grant);
    if (link.expires <= clock_wall())
        return fail(DENIED, "the grant expired at %s", time_text(link.expires).text);
    TRY(read_link(command, &link));
    if (command_has(command, OPTION_PATH))
        TRY(read_path(command->options[OPTION_PATH], file.grant, &link));
    TRY(grant_link_narrows(grant_last(file.grant), &link));

    TRY(command_identity(command, &holder));
    TRY(grant_file_narrow(&file, &link, holder));
    return save_grant(command, &file);
}

/* Showing them */

static status put_link(json_t *row, const char *id, const char *tenant, const char *set,
                       const struct grant_link *link)
{
    char object[OBJECT_NAME_SIZE];

    TRY(MESSAGE_PUT(row, {"id", VAL(id)}));
    TRY(field_put_text(row, "object",
                       span_of_text(object_name_format(object, tenant, set, link->path))));
    json_t *rights = message_array(row, "rights");
    for (unsigned right = 1; right <= link->rights; right <<= 1)
        if ((link->rights & right) &&
            json_array_append_new(rights, json_string(right_name((enum right)right))) != 0)
            return fail_memory();
    return MESSAGE_PUT(row, {"expires", VAL(time_text(link->expires).text)},
                       {"holder", VAL(public_key_word(&link->holder).text)});
}

static status put_link_of(json_t *row, const struct grant *grant, size_t i)
{
    return put_link(row, grant_name(grant, i).text, grant->tenant, grant->set_name,
                    &grant->links[i]);
}

static status print_chain(const struct grant_file *file, const json_t *links)
{
    const struct grant *grant = file->grant;

    print_line("issuer:   %s", grant->issuer);
    print_line("manager:  %s", public_key_word(&grant->manager).text);
    for (size_t i = 0; i < file->address_count; i++)
        print_line("address:  %s", file->addresses[i]);
    for (size_t i = 0; i < json_array_size(links); i++) {
        print_line("%s", "");
        PRINT_DETAILS(json_array_get(links, i), {"link:", "id"}, {"object:", "object"},
                      {"rights:", "rights"}, {"expires:", "expires"}, {"holder:", "holder"});
    }
    return output_status();
}

status verb_grant_show(struct command *command)
{
    AUTO(grant_file_free) struct grant_file file = {0};
    json_auto_t *result = json_object(), *links = json_array();

    TRY(grant_file_load(command->operands[0], &file));
    const struct grant *grant = file.grant;
    for (size_t i = 0; i < grant->link_count; i++)
        TRY(put_link_of(message_append(links), grant, i));
    if (grant_last(grant)->expires <= clock_wall())
        complain("warning: the grant has expired");
    if (!output_style.json)
        return print_chain(&file, links);

    TRY(put_link_of(result, grant, grant->link_count - 1));
    TRY(MESSAGE_PUT(result, {"issuer", VAL(grant->issuer)},
                    {"manager", VAL(public_key_word(&grant->manager).text)},
                    {"links", VAL(links)}));
    return print_json(result);
}

static status put_issued(json_t *row, const struct object_name *set, const json_t *entry)
{
    struct grant_link link;
    char issuer[PRINCIPAL_SIZE];

    TRY(MESSAGE_GET(entry, {"id", INTO_RAW(link.id)}, {"issuer", INTO_TEXT(issuer)},
                    {"holder", INTO_RAW(link.holder)}, {"path", INTO_PATH(link.path)},
                    {"rights", INTO(link.rights)}, {"expires", INTO(link.expires)}));
    TRY(put_link(row, id_text(&link.id).text, set->tenant, set->set, &link));
    return MESSAGE_PUT(row, {"issuer", VAL(issuer)});
}

status verb_grant_list(struct command *command)
{
    json_auto_t *reply = NULL, *rows = json_array();
    json_t *grants;
    struct operand set;

    TRY(operand_parse(command->operands[0], OPERAND_SET, &set));
    TRY(command_connect(command));
    TRY(SESSION_ASK(command->session, "grant.list", &reply, {"tenant", VAL(set.parts.tenant)},
                    {"set", VAL(set.parts.set)}));
    TRY(message_list(reply, "grants", SIZE_MAX, &grants));
    for (size_t i = 0; i < json_array_size(grants); i++)
        TRY(put_issued(message_append(rows), &set.parts, json_array_get(grants, i)));
    return PRINT_TABLE(rows, {"ID", "id"}, {"ISSUER", "issuer"}, {"RIGHTS", "rights"},
                       {"EXPIRES", "expires"}, {"OBJECT", "object"});
}

/* Ending them */

status verb_grant_revoke(struct command *command)
{
    AUTO(grant_file_free) struct grant_file file = {0};
    const char *operand = command->operands[0];
    struct id first, link;

    if (grant_name_parse(operand, &first, &link) == OK) {
        TRY(command_connect(command));
        return ASK_TO_REVOKE(command->session, "grant.revoke", {"id", VAL(operand)});
    }
    status loaded = grant_file_load(operand, &file);
    if (loaded == NOT_FOUND)
        return fail(NOT_FOUND, "\"%s\" is neither a file nor the id of a grant", operand);
    TRY(loaded);
    TRY(command_connect(command));
    return ASK_TO_REVOKE(command->session, "grant.revoke",
                         {"grant", VAL(buffer_span(&file.chain))});
}
