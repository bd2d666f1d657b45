/* The labels that disk servers claim, and the administrator's word that they are true. */
#include "admin/sheaf-admin/verbs.h"

#include "admin/cli/output.h"
#include "libclient/control.h"

static status read_claim(const json_t *disk, struct claim *claim)
{
    json_t *list;

    *claim = (struct claim){.confirmed = true};
    TRY(message_list(disk, "labels", LABELS_MAX, &list));
    for (size_t i = 0; i < json_array_size(list); i++) {
        struct label *label = &claim->labels.items[claim->labels.count++];
        bool confirmed;
        TRY(MESSAGE_GET(json_array_get(list, i), {"name", INTO_TEXT(label->name)},
                        {"value", INTO_TEXT(label->value)}, {"confirmed", INTO(confirmed)}));
        claim->confirmed &= confirmed;
    }
    return OK;
}

status claim_find(const json_t *report, const char *disk, struct claim *claim)
{
    json_t *disks;

    TRY(message_list(report, "disks", SIZE_MAX, &disks));
    for (size_t i = 0; i < json_array_size(disks); i++) {
        char name[NAME_SIZE];
        TRY(MESSAGE_GET(json_array_get(disks, i), {"name", INTO_TEXT(name)}));
        if (strcmp(name, disk) == 0)
            return read_claim(json_array_get(disks, i), claim);
    }
    return fail(NOT_FOUND, "there is no disk server called %s", disk);
}

/* The values go back with the request, so that the server cannot swap them meanwhile. */
status claim_confirm(struct sheaf *session, const char *disk, const struct labels *labels)
{
    json_auto_t *list = json_array();

    for (const struct label *label = labels->items; label < labels->items + labels->count; label++)
        TRY(MESSAGE_APPEND(list, {"name", VAL(label->name)}, {"value", VAL(label->value)}));
    return SESSION_ASK(session, "disk.confirm", NULL, {"name", VAL(disk)}, {"labels", VAL(list)});
}

status verb_disk_confirm(struct command *command)
{
    const char *name = command->operands[0];
    json_auto_t *report = NULL, *rows = json_array();
    struct claim claim;

    TRY(name_check("disk server", name));
    TRY(command_connect(command));
    TRY(ask_plainly(command->session, "cluster.status", &report));
    TRY(claim_find(report, name, &claim));
    if (claim.labels.count == 0) {
        remark("%s claims no labels: they come from its owner's agreement", name);
        return OK;
    }
    TRY(claim_confirm(command->session, name, &claim.labels));
    for (size_t i = 0; i < claim.labels.count; i++)
        TRY(MESSAGE_APPEND(rows, {"name", VAL(claim.labels.items[i].name)},
                           {"value", VAL(claim.labels.items[i].value)}));
    return PRINT_TABLE(rows, {"LABEL", "name"}, {"VALUE", "value"});
}
