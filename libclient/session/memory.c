/* One small file for each thing that is remembered. */
#include "libclient/session/memory.h"

#include "common/base/text.h"
#include "common/format/armor.h"
#include "security/keys/secret.h"

#include <limits.h>
#include <unistd.h>

#define LABEL "sheaf-memory-1"

enum { MEMORY_FILE_MAX = 4096 };

static const char *const kinds[] = {
    [MEMORY_MANAGER] = "manager", [MEMORY_OWNER] = "owner", [MEMORY_AUDIT] = "audit"};

/* NOT_FOUND for a user without a home. */
static status locate(struct memory_key key, char path[PATH_MAX])
{
    const char *xdg = secure_getenv("XDG_STATE_HOME");
    const char *home = secure_getenv("HOME");
    struct id cluster = digest_id("sheaf memory", SPAN_OF(*key.manager));
    bool by_xdg = xdg && xdg[0] == '/';

    if (!by_xdg && (!home || !*home))
        return fail(NOT_FOUND, "neither HOME nor XDG_STATE_HOME is set");
    /* No name has a plus sign in it. */
    return text_format(path, PATH_MAX, "%s%s/sheaf/%s/%s+%s+%s", by_xdg ? xdg : home,
                       by_xdg ? "" : "/.local/state", id_text(&cluster).text, kinds[key.kind],
                       key.set ? key.set->tenant : "", key.set ? key.set->set : "");
}

status memory_load(struct memory_key key, struct buffer *out)
{
    char path[PATH_MAX];

    status result = locate(key, path);
    if (result == OK)
        result = armor_load(path, LABEL, MEMORY_FILE_MAX, out);
    /* A service often inherits a HOME that is not its own, and can have saved nothing there. */
    return result == NOT_FOUND || (result == FAILED && access(path, F_OK) != 0) ? OK : result;
}

status memory_save(struct memory_key key, const struct buffer *bytes)
{
    char path[PATH_MAX];
    char folder[PATH_MAX];

    TRY(buffer_status(bytes));
    if (locate(key, path) != OK || path_beside(folder, path, ".") != OK ||
        directory_make(folder, 0700) != OK ||
        armor_save(path, LABEL, buffer_span(bytes), FILE_REPLACE) != OK)
        return fail(FAILED, "cannot remember what was verified: %s", error_text());
    return OK;
}

status memory_forget(const struct public_key *manager, const struct object_name *set)
{
    static const enum memory_kind of_a_set[] = {MEMORY_OWNER, MEMORY_AUDIT};
    char path[PATH_MAX];

    for (size_t i = 0; i < COUNT_OF(of_a_set); i++) {
        if (locate((struct memory_key){manager, of_a_set[i], set}, path) == OK &&
            access(path, F_OK) == 0 && unlink(path) != 0)
            return fail(FAILED, "cannot remove %s: %m", path);
    }
    return OK;
}
