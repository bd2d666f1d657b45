/* Encoding, extending and verifying chains of links. */
#include "security/statement/grant.h"

#include "common/base/text.h"

#define LINK_LABEL "sheaf grant link"

enum { GRANT_VERSION = 1 };

void grant_begin(struct buffer *chain, const struct grant *grant)
{
    struct id nonce = random_id();

    buffer_put_u8(chain, GRANT_VERSION);
    buffer_put(chain, SPAN_OF(grant->manager));
    buffer_put(chain, SPAN_OF(grant->set));
    buffer_put(chain, SPAN_OF(nonce));
    buffer_put_sized(chain, span_of_text(grant->tenant));
    buffer_put_sized(chain, span_of_text(grant->set_name));
    buffer_put_sized(chain, span_of_text(grant->issuer));
    buffer_put(chain, SPAN_OF(grant->signer));
    buffer_put_u8(chain, grant->owner_keyed);
    buffer_put(chain, SPAN_OF(grant->owner));
}

static void take_head(struct reader *in, struct grant *grant)
{
    reader_copy(in, &grant->manager, sizeof grant->manager);
    reader_copy(in, &grant->set, sizeof grant->set);
    reader_copy(in, &grant->nonce, sizeof grant->nonce);
    reader_text(in, grant->tenant, sizeof grant->tenant);
    reader_text(in, grant->set_name, sizeof grant->set_name);
    reader_text(in, grant->issuer, sizeof grant->issuer);
    reader_copy(in, &grant->signer, sizeof grant->signer);
    grant->owner_keyed = reader_flag(in);
    reader_copy(in, &grant->owner, sizeof grant->owner);
}

status grant_extend(struct buffer *chain, const struct grant_link *link,
                    const struct identity *signer)
{
    buffer_put(chain, SPAN_OF(link->holder));
    buffer_put_sized(chain, span_of_text(link->path));
    buffer_put_u8(chain, link->rights);
    buffer_put_u64(chain, (uint64_t)link->expires);
    return sign_in_place(chain, signer, LINK_LABEL);
}

status grant_link_narrows(const struct grant_link *before, const struct grant_link *next)
{
    if (!path_covers(before->path, next->path))
        return fail(DENIED, "a link can only narrow, and \"%s\" is not within \"%s\"", next->path,
                    before->path);
    if (next->rights & ~before->rights)
        return fail(DENIED, "a link can only narrow, and this one adds a right");
    if (next->expires > before->expires)
        return fail(DENIED, "a link can only narrow, and this one expires later");
    return OK;
}

static status take_link(struct span chain, struct reader *in, struct grant *grant)
{
    const struct grant_link *before = grant->link_count > 0 ? grant_last(grant) : NULL;
    struct grant_link *link = &grant->links[grant->link_count++];
    struct signature signature;

    reader_copy(in, &link->holder, sizeof link->holder);
    reader_text(in, link->path, sizeof link->path);
    link->rights = reader_u8(in);
    link->expires = (int64_t)reader_u64(in);
    struct span so_far = {chain.data, chain.length - in->rest.length};
    reader_copy(in, &signature, sizeof signature);
    if (!reader_require(in, link->expires >= 0 && path_check(link->path) == OK))
        return fail(INVALID, "malformed grant");

    link->id = digest_id("sheaf grant id", so_far);
    if (!signature_holds(&signature, before ? &before->holder.sign : &grant->signer, LINK_LABEL,
                         so_far))
        return fail(DENIED, "link %zu of the grant is not signed by the holder before it",
                    grant->link_count);
    return before ? grant_link_narrows(before, link) : OK;
}

status grant_decode(struct span chain, struct grant **grant)
{
    struct reader in = {chain};
    AUTO(free_pointer) struct grant *made = calloc(1, sizeof *made);
    if (!made)
        return fail_memory();

    TRY(reader_version(&in, GRANT_VERSION, INVALID, "the grant"));
    take_head(&in, made);
    do {
        if (made->link_count == GRANT_LINKS_MAX)
            return fail(INVALID, "a grant has at most %d links", GRANT_LINKS_MAX);
        TRY(take_link(chain, &in, made));
    } while (in.rest.length > 0);
    *grant = TAKE(made);
    return OK;
}

struct grant_name grant_name(const struct grant *grant, size_t link)
{
    struct grant_name name;

    hex_encode(name.text, SPAN_OF(grant->links[0].id));
    if (link > 0) {
        char *dot = name.text + strlen(name.text);
        *dot = '.';
        hex_encode(dot + 1, SPAN_OF(grant->links[link].id));
    }
    return name;
}

status grant_name_parse(const char *text, struct id *grant, struct id *link)
{
    struct id_text first;

    TEXT_COPY(first.text, text);
    const char *rest = text + strlen(first.text);
    if (hex_decode(first.text, grant, sizeof *grant) != OK || (*rest && *rest != '.') ||
        hex_decode(*rest ? rest + 1 : first.text, link, sizeof *link) != OK)
        return fail(INVALID, "\"%.80s\" is not the id of a grant", text);
    return OK;
}
