/* Calls on names alone: list, rename and remove. */
#include "common/base/text.h"
#include "libclient/read/info.h"
#include "libclient/session/memory.h"
#include "libclient/session/session.h"

struct listing {
    struct sheaf *session;
    bool recursive;
    sheaf_visit *visit;
    void *context;
};

static status show(const struct listing *listing, const struct object_name *name, const char *path,
                   const struct entry *entry)
{
    char full[OBJECT_NAME_SIZE];
    struct sheaf_info info =
        info_of(object_name_format(full, name->tenant, name->set, path), entry);
    return listing->visit(listing->context, &info);
}

static status list_page(const struct listing *listing, const struct object_name *name,
                        json_t *request, bool *more)
{
    json_auto_t *reply = NULL;
    json_t *entries;

    TRY(session_call(listing->session, "name.list", request, &reply));
    TRY(message_list(reply, "entries", PAGE_ENTRIES_MAX, &entries));
    for (size_t i = 0; i < json_array_size(entries); i++) {
        char path[PATH_SIZE];
        struct entry entry;
        TRY(entry_get(json_array_get(entries, i), path, &entry));
        if (!path_covers(name->path, path))
            return fail(FAILED, "the manager listed a name outside the directory");
        TRY(show(listing, name, path, &entry));
    }
    json_t *cursor = json_object_get(reply, "cursor");
    *more = cursor != NULL;
    return cursor ? MESSAGE_PUT(request, {"cursor", VAL(cursor)}) : OK;
}

static status list_in_set(const struct listing *listing, const struct object_name *name)
{
    json_auto_t *request = NULL;

    TRY(request_about(name, &request));
    TRY(MESSAGE_PUT(request, {"recursive", VAL(listing->recursive)}));
    for (bool more = true; more;)
        TRY(list_page(listing, name, request, &more));
    return OK;
}

typedef status lister(const struct listing *listing, const struct object_name *name);

/* Lists the tenants, or a tenant's data sets. `part` is the field of `name` that they fill. */
static status list_above_sets(const struct listing *listing, struct object_name *name, char *part,
                              lister *descend)
{
    json_auto_t *reply = NULL;
    json_t *names;

    TRY(SESSION_ASK(listing->session, "set.list", &reply, {"tenant", VAL(name->tenant)}));
    TRY(message_list(reply, "names", SIZE_MAX, &names));
    for (size_t i = 0; i < json_array_size(names); i++) {
        TRY(MESSAGE_GET(json_array_get(names, i), {"name", {SLOT_TEXT, part, NAME_SIZE}}));
        TRY(name_check("tenant or data set", part));
        struct entry directory = entry_above_sets();
        TRY(show(listing, name, "", &directory));
        if (listing->recursive)
            TRY(descend(listing, name));
    }
    return OK;
}

static status list_tenant(const struct listing *listing, const struct object_name *name)
{
    struct object_name child = *name;
    return list_above_sets(listing, &child, child.set, list_in_set);
}

int sheaf_list(struct sheaf *session, const char *text, unsigned flags, sheaf_visit *visit,
               void *context)
{
    struct listing listing = {session, (flags & SHEAF_RECURSIVE) != 0, visit, context};
    struct object_name name;

    if (flags & ~(unsigned)SHEAF_RECURSIVE)
        return fail(INVALID, "sheaf_list() does not take those flags");
    TRY(object_name_parse(text, &name));
    if (*name.set)
        return list_in_set(&listing, &name);
    return *name.tenant ? list_tenant(&listing, &name)
                        : list_above_sets(&listing, &name, name.tenant, list_tenant);
}

int sheaf_rename(struct sheaf *session, const char *from_text, const char *to_text, unsigned flags)
{
    json_auto_t *request = NULL;
    struct object_name from;
    struct object_name to;

    if (flags & ~(unsigned)SHEAF_EXCLUSIVE)
        return fail(INVALID, "sheaf_rename() does not take those flags");
    TRY(object_name_parse_in_set(from_text, &from));
    TRY(object_name_parse_in_set(to_text, &to));
    if (strcmp(from.tenant, to.tenant) != 0 || strcmp(from.set, to.set) != 0)
        return fail(INVALID,
                    "each data set has keys of its own, so nothing moves between two: get it, "
                    "put it, and remove it");
    if (!*from.path || !*to.path)
        return fail(INVALID, "both names must have a path within the data set");
    TRY(request_about(&from, &request));
    TRY(MESSAGE_PUT(request, {"to", VAL_PATH(to.path)}, {"exclusive", VAL((bool)flags)}));
    return session_call(session, "name.move", request, NULL);
}

int sheaf_remove(struct sheaf *session, const char *text, unsigned flags)
{
    json_auto_t *request = NULL;
    struct object_name name;
    bool recursive = (flags & SHEAF_RECURSIVE) != 0;
    bool dry_run = (flags & SHEAF_DRY_RUN) != 0;

    if (flags & ~(unsigned)(SHEAF_RECURSIVE | SHEAF_DRY_RUN))
        return fail(INVALID, "sheaf_remove() does not take those flags");
    TRY(object_name_parse_in_set(text, &name));
    TRY(request_about(&name, &request));
    TRY(MESSAGE_PUT(request, {"recursive", VAL(recursive)}, {"dry_run", VAL(dry_run)}));
    TRY(session_call(session, "name.remove", request, NULL));
    return *name.path || dry_run ? OK : memory_forget(&session->config.key, &name);
}
