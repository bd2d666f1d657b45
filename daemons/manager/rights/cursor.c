/* Wrapping and unwrapping cursors. */
#include "daemons/manager/rights/cursor.h"

#include "common/base/text.h"

/* Not the set's own id, under which its private key is wrapped. */
static struct id owner_of(const struct dataset *set)
{
    return digest_id("sheaf cursor", SPAN_OF(set->id));
}

status cursor_get(struct call *call, const struct dataset *set, char after[PATH_SIZE], bool *first)
{
    AUTO(buffer_free) struct buffer wrapped = {0};
    AUTO(buffer_free) struct buffer path = {0};
    struct id owner = owner_of(set);

    TRY(MESSAGE_GET(call->request, {"cursor", INTO(wrapped), OPTIONAL}));
    *first = wrapped.length == 0;
    *after = '\0';
    if (*first)
        return OK;
    if (keyring_unwrap(call->manager->keyring, &owner, buffer_span(&wrapped), &path) != OK ||
        path.length != PATH_SIZE)
        return fail(UNAVAILABLE, "the listing cannot go on from there: start it again");
    text_copy(after, PATH_SIZE, (const char *)path.data);
    return OK;
}

status cursor_put(struct call *call, const struct dataset *set, const char *after)
{
    AUTO(buffer_free) struct buffer wrapped = {0};
    char padded[PATH_SIZE] = "";
    struct id owner = owner_of(set);

    TEXT_COPY(padded, after);
    TRY(keyring_wrap(call->manager->keyring, &owner, SPAN_OF(padded), &wrapped));
    return MESSAGE_PUT(call->reply, {"cursor", VAL(buffer_span(&wrapped))});
}
