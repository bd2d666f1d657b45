/* Sealing cards, and fetching and opening them. */
#include "libclient/catalogue/card.h"

#include "libclient/read/unlock.h"

enum { CARD_VERSION = 1 };

void card_free(struct card *card)
{
    buffer_free(&card->thumbnail);
    *card = (struct card){0};
}

static void derive_key(struct secret *key, const struct object_key *object_key)
{
    secret_derive(key, &object_key->secret, "sheaf card key", (struct span){0});
}

status card_seal(struct buffer *out, const struct card *card, const struct object_key *key)
{
    AUTO(buffer_free) struct buffer plain = {0};
    struct secret own;

    buffer_put_u8(&plain, CARD_VERSION);
    buffer_put_sized(&plain, span_of_text(card->type));
    buffer_put_u32(&plain, card->width);
    buffer_put_u32(&plain, card->height);
    buffer_put_sized(&plain, buffer_span(&card->thumbnail));
    TRY(buffer_status(&plain));
    derive_key(&own, key);
    secret_wrap(out, &own, (struct span){0}, buffer_span(&plain));
    WIPE(own);
    return buffer_status(out);
}

status card_open(struct span sealed, const struct object_key *key, struct card *card)
{
    AUTO(buffer_free) struct buffer plain = {0};
    struct secret own;

    derive_key(&own, key);
    status opened = secret_unwrap(&plain, &own, (struct span){0}, sealed);
    WIPE(own);
    if (opened != OK)
        return fail(DAMAGED, "its card does not open");
    struct reader in = {buffer_span(&plain)};
    TRY(reader_version(&in, CARD_VERSION, FAILED, "its card"));
    reader_text(&in, card->type, sizeof card->type);
    reader_require(&in, strspn(card->type, "abcdefghijklmnopqrstuvwxyz0123456789/.+-") ==
                            strlen(card->type));
    card->width = reader_u32(&in);
    card->height = reader_u32(&in);
    buffer_put(&card->thumbnail, reader_sized(&in));
    TRY(buffer_status(&card->thumbnail));
    return reader_finish(&in, "card") == OK ? OK : fail(DAMAGED, "its card is malformed");
}

status card_fetch(struct sheaf *session, const char *text, struct card *card)
{
    AUTO(unlocker_close) struct unlocker unlocker = {0};
    AUTO(buffer_free) struct buffer sealed = {0};
    json_auto_t *request = NULL;
    json_auto_t *reply = NULL;
    struct object_name name;
    char path[PATH_SIZE];
    struct page_object object = {path};
    struct object_key key;
    struct id write;

    TRY(object_name_parse_in_set(text, &name));
    TRY(request_about(&name, &request));
    TRY(session_call(session, "card.get", request, &reply));
    if (!json_object_get(reply, "card"))
        return OK;
    TRY(MESSAGE_GET(reply, {"card", INTO(sealed)}, {"write", INTO_RAW(write)}));
    TRY(entry_get(reply, path, &object.entry));
    if (strcmp(path, name.path) != 0)
        return fail(FAILED, "the manager names an object that was not asked for");
    TRY(unlocker_open(&unlocker, session, &name, &(struct id){0}, reply));
    TRY(unlock_object(unlocker.custody, reply, &object));
    TRY(unlock_card(&unlocker, reply, &object, &write, &key));
    status result = card_open(buffer_span(&sealed), &key, card);
    WIPE(key);
    if (result != OK)
        card_free(card);
    return result;
}
