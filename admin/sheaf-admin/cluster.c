/* The verbs on the cluster as a whole: its disk servers, their space, its log and its keys. */
#include "admin/sheaf-admin/verbs.h"

#include "admin/cli/interrupt.h"
#include "admin/cli/output.h"
#include "admin/cli/reply.h"
#include "admin/shared/audit.h"
#include "common/system/clock.h"
#include "libclient/control.h"
#include "policy/agreement.h"

#include <inttypes.h>

enum { GC_REPEAT_AFTER = 100, GC_REMARK_AFTER = 3 * SECOND };

status ask_plainly(struct sheaf *session, const char *op, json_t **reply)
{
    return session_ask(session, op, reply, NULL, 0);
}

status verb_disk_add(struct command *command)
{
    const char *name = command->operands[0];
    const char *domain =
        command_has(command, OPTION_DOMAIN) ? command->options[OPTION_DOMAIN] : name;
    struct public_key key;

    TRY(name_check("disk server", name));
    TRY(name_check("failure domain", domain));
    TRY(public_key_parse(command->operands[1], &key));
    TRY(command_connect(command));
    return SESSION_ASK(command->session, "disk.add", NULL, {"name", VAL(name)},
                       {"key", VAL_RAW(key)}, {"domain", VAL(domain)});
}

static status collect_once(struct sheaf *session, uint64_t *pending)
{
    json_auto_t *reply = NULL;
    TRY(ask_plainly(session, "cluster.gc", &reply));
    return MESSAGE_GET(reply, {"pending", INTO(*pending)});
}

status verb_gc(struct command *command)
{
    int64_t remark_at = clock_steady() + GC_REMARK_AFTER;
    uint64_t pending;

    TRY(command_connect(command));
    TRY(collect_once(command->session, &pending));
    while (pending > 0 && command_has(command, OPTION_WAIT)) {
        if (clock_steady() > remark_at) {
            remark("still waiting, with %" PRIu64 " to go", pending);
            remark_at = clock_steady() + MINUTE;
        }
        TRY(interrupt_sleep(GC_REPEAT_AFTER));
        TRY(collect_once(command->session, &pending));
    }
    if (output_style.json)
        return PRINT_FIELDS({"pending", VAL(pending)});
    if (pending > 0)
        remark("more space is still to return; --wait waits for all of it");
    return OK;
}

status verb_audit(struct command *command)
{
    return audit_show(command, NULL);
}

status verb_keys_rotate(struct command *command)
{
    json_auto_t *reply = NULL, *result = json_object();
    bool signing = command_has(command, OPTION_RECOVERY_KEY);

    TRY(command_connect(command));
    TRY(control_rotate_master(command->session));
    remark("the manager has a new master key");
    if (signing)
        TRY(control_rotate_signer(command->session, &reply));
    remark("%s", signing ? "it has new signing keys too"
                         : "its signing keys stay: to replace them too, add --recovery-key");
    TRY(MESSAGE_PUT(result, {"master", VAL((bool)true)}, {"signing", VAL(signing)}));
    return reply_confirm(reply, result);
}

status verb_agreement_check(struct command *command)
{
    AUTO(agreement_free) struct agreement *agreement = NULL;
    json_auto_t *understood = NULL;

    TRY(agreement_load(command->operands[0], &agreement));
    TRY(agreement_render(agreement, &understood));
    return print_rendering(understood);
}
