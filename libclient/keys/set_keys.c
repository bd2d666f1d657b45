/* Fetching a data set's statement of keys, and holding it to the pinned owner. */
#include "libclient/keys/set_keys.h"

#include "libclient/session/memory.h"

struct pinned {
    bool known;
    struct public_key owner;
    struct id set;
    uint64_t serial; /* 0 if only the owner is known */
};

static status load_pin(struct sheaf *session, const struct object_name *set, struct pinned *pin)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    const struct grant *grant = session->grant.grant;

    if (grant) {
        *pin = (struct pinned){grant->owner_keyed, grant->owner, grant->set, 1};
        return OK;
    }
    TRY(memory_load((struct memory_key){&session->config.key, MEMORY_OWNER, set}, &bytes));
    struct reader in = {buffer_span(&bytes)};
    pin->known = bytes.length > 0;
    reader_copy(&in, &pin->owner, sizeof pin->owner);
    reader_copy(&in, &pin->set, sizeof pin->set);
    pin->serial = reader_u64(&in);
    return pin->known ? reader_finish(&in, "pin of a data set's owner") : OK;
}

static status save_pin(struct sheaf *session, const struct object_name *set,
                       const struct pinned *pin)
{
    AUTO(buffer_free) struct buffer bytes = {0};

    buffer_put(&bytes, SPAN_OF(pin->owner));
    buffer_put(&bytes, SPAN_OF(pin->set));
    buffer_put_u64(&bytes, pin->serial);
    return memory_save((struct memory_key){&session->config.key, MEMORY_OWNER, set}, &bytes);
}

status custody_remember(struct sheaf *session, const struct object_name *set,
                        const struct custody *custody)
{
    return save_pin(session, set,
                    &(struct pinned){true, custody->owner, custody->set, custody->serial});
}

status custody_pin_owner(struct sheaf *session, const char *set, const struct public_key *owner)
{
    struct object_name name;

    TRY(set_name_parse(set, &name));
    if (!owner)
        return memory_forget(&session->config.key, &name);
    return save_pin(session, &name, &(struct pinned){true, *owner});
}

static status distrust(const struct object_name *set, const char *why)
{
    return fail(DENIED, "the manager %s. If %s/%s was really made anew, run \"sheaf forget\" on it",
                why, set->tenant, set->set);
}

static status accept_statement(struct sheaf *session, const struct object_name *set,
                               const json_t *reply, struct custody **custody)
{
    AUTO(buffer_free) struct buffer statement = {0};
    AUTO(custody_free) struct custody *found = NULL;
    struct pinned pin;

    TRY(load_pin(session, set, &pin));
    if (reply)
        TRY(MESSAGE_GET(reply, {"statement", INTO(statement)}));
    if (statement.length == 0)
        return pin.known ? distrust(set, "claims to hold keys that the data set's owner holds")
                         : OK;

    TRY(custody_decode(buffer_span(&statement), session->grant.grant ? NULL : session->user,
                       &found));
    if (strcmp(found->tenant, set->tenant) != 0 || strcmp(found->name, set->set) != 0 ||
        (pin.serial > 0 && !SAME(found->set, pin.set)))
        return distrust(set, "shows the keys of another data set");
    if (pin.known && !SAME(found->owner, pin.owner))
        return distrust(set, "shows keys that are not signed by the pinned owner");
    if (found->serial < pin.serial)
        return distrust(set, "shows older keys than it has shown before");
    if (found->serial > pin.serial && !session->grant.grant)
        TRY(custody_remember(session, set, found));
    *custody = TAKE(found);
    return OK;
}

status custody_of(struct sheaf *session, const struct object_name *set, struct id *id,
                  struct custody **custody)
{
    json_auto_t *reply = NULL;

    TRY(SESSION_ASK(session, "keys.get", &reply, {"tenant", VAL(set->tenant)},
                    {"set", VAL(set->set)}));
    if (id)
        TRY(MESSAGE_GET(reply, {"id", INTO_RAW(*id)}));
    return accept_statement(session, set, reply, custody);
}

status custody_fetch(struct sheaf *session, const struct object_name *set, uint64_t claimed,
                     struct custody **custody)
{
    return claimed > 0 ? custody_of(session, set, NULL, custody)
                       : accept_statement(session, set, NULL, custody);
}

status custody_identity(const struct sheaf *session, const struct identity **identity)
{
    *identity = session->user;
    return *identity
               ? OK
               : fail(DENIED, "owner-held keys need a key of your own: name it with --identity");
}

status custody_writer(const struct sheaf *session, const struct custody *custody,
                      const struct identity **identity)
{
    TRY(custody_identity(session, identity));
    if (custody_may_write(custody, &identity_public(*identity)->sign, custody->epoch))
        return OK;
    return fail(
        DENIED,
        "the owner of %s/%s holds its keys, and has not named your key with \"sheaf keys add\"",
        custody->tenant, custody->name);
}

static status open_content_key(const struct sheaf *session, const json_t *reply,
                               struct content_key *key)
{
    AUTO(buffer_free) struct buffer sealed = {0};
    AUTO(buffer_free) struct buffer plain = {0};
    struct id set;

    TRY(MESSAGE_GET(reply, {"content_key", INTO(sealed)}, {"id", INTO_RAW(set)}));
    TRY(box_open(&plain, session->holder, CONTENT_KEY_LABEL, SPAN_OF(set), buffer_span(&sealed)));
    struct reader in = {buffer_span(&plain)};
    reader_copy(&in, key, sizeof *key);
    return reader_finish(&in, "content key");
}

status content_key_find(const struct sheaf *session, const struct custody *custody,
                        const json_t *reply, struct content_key *key, bool *fixed)
{
    *fixed = custody ? custody->fixed : json_object_get(reply, "content_key") != NULL;
    if (!*fixed || !custody)
        return *fixed ? open_content_key(session, reply, key) : OK;

    const struct object_key *granted =
        session->grant.grant ? key_table_find(&session->granted_keys, &custody->content_commitment)
                             : NULL;
    key->secret = granted ? granted->secret : custody->content_key.secret;
    return OK; /* one who has none has no key to any chunk either */
}
