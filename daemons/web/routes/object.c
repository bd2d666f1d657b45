/* One object's description and thumbnail, and the user's own name. */
#include "daemons/web/routes/describe.h"
#include "daemons/web/routes/picture.h"
#include "daemons/web/routes/routes.h"
#include "libclient/catalogue/card.h"

status serve_whoami(struct exchange *exchange)
{
    json_auto_t *reply = json_object();

    TRY(describe_text(reply, "principal", sheaf_principal(exchange->session)));
    return answer_json(exchange, reply);
}

static status put_keeping(json_t *reply, const struct sheaf_info *info)
{
    TRY(MESSAGE_PUT(reply, {"layout", VAL(info->layout)}, {"health", VAL(info->health)},
                    {"tier", VAL(info->tier == SHEAF_ARCHIVED ? "archived" : "online")},
                    {"moving", VAL((bool)info->moving)}, {"stored_bytes", VAL(info->stored_bytes)},
                    {"retained_until", VAL(info->retained_until_ms)},
                    {"fixed", VAL((bool)info->set_is_fixed)}, {"retain", VAL(info->set_retains_ms)},
                    {"cache_bytes", VAL(info->set_cache_bytes)}));
    TRY(describe_words(reply, "disks", info->disks));
    TRY(describe_words(reply, "holds", info->holders));
    if (!info->address)
        return OK;
    TRY(describe_text(reply, "writer", info->descriptor->writer));
    return MESSAGE_PUT(reply, {"address", VAL(info->address)},
                       {"signed", VAL(info->descriptor->time_ms)});
}

static bool has_thumbnail(const struct card *card)
{
    const char *type = picture_type(buffer_span(&card->thumbnail), THUMBNAIL_PIXELS_MAX);

    return type && strcmp(type, "image/jpeg") == 0;
}

/* The rest of the description is of use without it. */
static status put_card(json_t *reply, const struct exchange *exchange)
{
    AUTO(card_free) struct card card = {0};

    if (card_fetch(exchange->session, exchange->name, &card) != OK)
        return describe_text(reply, "card_failure", error_text());
    const char *viewer = strcmp(card.type, TYPE_OF_TILES) == 0    ? "tiles"
                         : strcmp(card.type, TYPE_OF_BLOCKS) == 0 ? "frames"
                         : has_thumbnail(&card)                   ? "thumbnail"
                                                                  : "";
    return MESSAGE_PUT(reply, {"media_type", VAL(card.type)}, {"viewer", VAL(viewer)},
                       {"width", VAL(card.width)}, {"height", VAL(card.height)});
}

status serve_object(struct exchange *exchange)
{
    AUTO(info_free) struct sheaf_info *info = NULL;
    json_auto_t *reply = json_object();

    if (!*exchange->parts.set)
        return fail(INVALID, "name a data set, or something in one");
    TRY(sheaf_stat(exchange->session, exchange->name, &info));
    TRY(describe_entry(reply, info));
    TRY(put_keeping(reply, info));
    if (info_has_card(info))
        TRY(put_card(reply, exchange));
    return answer_json(exchange, reply);
}

/* Without one, the page can still show what kind of object it is. */
status serve_thumbnail(struct exchange *exchange)
{
    AUTO(card_free) struct card card = {0};
    json_auto_t *reply = json_object();

    TRY(card_fetch(exchange->session, exchange->name, &card));
    if (has_thumbnail(&card))
        return answer_bytes(exchange, FROM_STORAGE, "image/jpeg", buffer_span(&card.thumbnail));
    TRY(MESSAGE_PUT(reply, {"media_type", VAL(card.type)}));
    return answer_json(exchange, reply);
}
