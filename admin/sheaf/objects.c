/* The verbs that work on names alone: ls, find, stat, rm and mv. */
#include "admin/sheaf/verbs.h"

#include "admin/cli/output.h"
#include "common/base/text.h"
#include "common/config/quantity.h"
#include "common/system/clock.h"
#include "libclient/catalogue/card.h"
#include "libclient/sheaf.h"

#include <inttypes.h>
#include <sys/stat.h>
#include <time.h>

struct word {
    char text[48];
};

static const char *type_name(const struct sheaf_info *info)
{
    enum sheaf_type type = info->attributes.type;
    return type == SHEAF_DIRECTORY ? "dir" : type == SHEAF_LINK ? "link" : "file";
}

/* As ls(1) shows it. */
static struct word mode_word(const struct sheaf_info *info)
{
    struct word word = {"-rwxrwxrwx"};
    uint32_t mode = info->attributes.mode;

    if (info->attributes.type != SHEAF_FILE)
        word.text[0] = type_name(info)[0];
    for (unsigned bit = 0; bit < 9; bit++)
        if (!(mode & 1U << bit))
            word.text[9 - bit] = '-';
    if (mode & S_ISUID)
        word.text[3] = mode & S_IXUSR ? 's' : 'S';
    if (mode & S_ISGID)
        word.text[6] = mode & S_IXGRP ? 's' : 'S';
    if (mode & S_ISVTX)
        word.text[9] = mode & S_IXOTH ? 't' : 'T';
    return word;
}

/* RFC 3339, in UTC. */
static struct word time_word(const struct sheaf_info *info, bool exact)
{
    struct word word = {"?"};
    time_t seconds = info->attributes.modified_seconds;
    struct tm parts;

    if (!gmtime_r(&seconds, &parts))
        return word;
    size_t used = strftime(word.text, sizeof word.text, "%Y-%m-%dT%H:%M:%SZ", &parts);
    if (exact && used > 0)
        snprintf(word.text + used - 1, sizeof word.text - used + 1, ".%09" PRIu32 "Z",
                 info->attributes.modified_nanoseconds);
    return word;
}

static const char *tier_name(const struct sheaf_info *info)
{
    return info->tier == SHEAF_ARCHIVED ? "archived" : "online";
}

/* Bytes that are not UTF-8 are shown escaped. */
static status put_tags(json_t *object, const char *const *tags)
{
    json_auto_t *all = json_object();

    for (; *tags; tags++) {
        char text[4 * sizeof(struct tag)];
        json_auto_t *exact = json_string(*tags);
        if (exact)
            TEXT_COPY(text, *tags);
        else
            text_escape(text, sizeof text, *tags);
        char *value = strchr(text, '=');
        *value++ = '\0';
        TRY(MESSAGE_PUT(all, {text, VAL(value)}));
    }
    return MESSAGE_PUT(object, {"tags", VAL(all)});
}

static status put_words(json_t *object, const char *field, const char *const *words)
{
    json_t *list = message_array(object, field);

    for (; list && *words; words++)
        if (json_array_append_new(list, json_string(*words)) != 0)
            return fail_memory();
    return list ? OK : fail_memory();
}

static status put_entry(json_t *object, const struct sheaf_info *info)
{
    char mode[16];

    TRY(text_format(mode, sizeof mode, "%04" PRIo32, info->attributes.mode));
    TRY(field_put_text(object, "name", span_of_text(info->name)));
    TRY(MESSAGE_PUT(object, {"type", VAL(type_name(info))}, {"size", VAL(info->size)},
                    {"mode", VAL(mode)}, {"modified", VAL(time_word(info, true).text)}));
    return info->tags ? put_tags(object, info->tags) : OK;
}

static status put_descriptor(json_t *object, const struct sheaf_descriptor *descriptor)
{
    json_auto_t *shown = json_object();

    TRY(field_put_text(shown, "path", span_of_text(descriptor->path)));
    TRY(field_put_text(shown, "writer", span_of_text(descriptor->writer)));
    TRY(MESSAGE_PUT(shown, {"signer", VAL(descriptor->signer)},
                    {"time", VAL(time_text(descriptor->time_ms).text)}));
    TRY(put_tags(shown, descriptor->tags));
    return MESSAGE_PUT(object, {"descriptor", VAL(shown)});
}

static status put_details(json_t *object, const struct sheaf_info *info, const struct card *card)
{
    TRY(MESSAGE_PUT(object, {"layout", VAL(info->layout)}, {"tier", VAL(tier_name(info))},
                    {"moving", VAL((bool)info->moving)}, {"health", VAL(info->health)},
                    {"stored_bytes", VAL(info->stored_bytes)},
                    {"fixed", VAL((bool)info->set_is_fixed)}));
    TRY(put_words(object, "disks", info->disks));
    TRY(put_words(object, "holds", info->holders));
    if (info->retained_until_ms > 0)
        TRY(MESSAGE_PUT(object, {"retained_until", VAL(time_text(info->retained_until_ms).text)}));
    if (info->set_retains_ms > 0)
        TRY(MESSAGE_PUT(object, {"retain_seconds", VAL(info->set_retains_ms / SECOND)}));
    if (info->set_cache_bytes > 0)
        TRY(MESSAGE_PUT(object, {"cache_bytes", VAL(info->set_cache_bytes)}));
    if (*card->type)
        TRY(MESSAGE_PUT(object, {"media_type", VAL(card->type)},
                        {"thumbnail", VAL((bool)(card->thumbnail.length > 0))}));
    if (card->width > 0)
        TRY(MESSAGE_PUT(object, {"width", VAL(card->width)}, {"height", VAL(card->height)}));
    if (!info->address)
        return OK;
    TRY(MESSAGE_PUT(object, {"address", VAL(info->address)}));
    return put_descriptor(object, info->descriptor);
}

static status print_as_json(const struct sheaf_info *info, const struct card *card)
{
    json_auto_t *object = json_object();

    TRY(put_entry(object, info));
    if (card && info->layout)
        TRY(put_details(object, info, card));
    return print_json(object);
}

/* Names are shown in full, so that any line can be given to another verb. */
static int print_entry(void *context, const struct sheaf_info *info)
{
    const struct command *command = context;
    const char *slash = info->attributes.type == SHEAF_DIRECTORY ? "/" : "";

    if (output_style.json)
        return print_as_json(info, NULL);
    if (command_has(command, OPTION_LONG))
        print_line("%s %14" PRIu64 " %s %s%s", mode_word(info).text, info->size,
                   time_word(info, false).text, info->name, slash);
    else
        print_line("%s%s", info->name, slash);
    return output_status();
}

static unsigned recursion(const struct command *command)
{
    return command_has(command, OPTION_RECURSIVE) ? SHEAF_RECURSIVE : 0;
}

status verb_ls(struct command *command)
{
    struct operand top;

    TRY(operand_parse(command->operand_count > 0 ? command->operands[0] : "", OPERAND_ANY, &top));
    TRY(command_connect(command));
    return sheaf_list(command->session, top.name, recursion(command), print_entry, command);
}

status verb_find(struct command *command)
{
    struct operand top;

    TRY(operand_parse(command->operands[0], OPERAND_OBJECT, &top));
    TRY(command_connect(command));
    return sheaf_find(command->session, top.name,
                      command->operand_count > 1 ? command->operands[1] : NULL, command->tags,
                      print_entry, command);
}

static void free_info(struct sheaf_info **info)
{
    if (*info)
        sheaf_info_free(*info);
}

static void print_notes(const struct sheaf_info *info, const struct card *card)
{
    print_line("health:    %s", info->health);
    print_line("tier:      %s%s", tier_name(info),
               !info->moving                  ? ""
               : info->tier == SHEAF_ARCHIVED ? ", being staged"
                                              : ", being archived");
    if (*card->type)
        print_line("content:   %s", card->type);
    if (card->width > 0)
        print_line("pixels:    %" PRIu32 " x %" PRIu32, card->width, card->height);
    for (const char *const *tag = info->tags; *tag; tag++)
        print_line("tag:       %s", *tag);
    if (info->address) {
        print_line("address:   %s", info->address);
        print_line("signed:    by %s at %s, as %s", info->descriptor->writer,
                   time_text(info->descriptor->time_ms).text, info->descriptor->path);
    }
    if (info->retained_until_ms > 0)
        print_line("retained:  until %s", time_text(info->retained_until_ms).text);
    for (const char *const *holder = info->holders; *holder; holder++)
        print_line("held:      by %s", *holder);
    if (info->attributes.type != SHEAF_DIRECTORY)
        return;
    if (info->set_is_fixed)
        print_line("arrivals:  are fixed content");
    if (info->set_retains_ms > 0)
        print_line("arrivals:  are retained for %s", duration_text(info->set_retains_ms).text);
    if (info->set_cache_bytes > 0)
        print_line("arrivals:  are archived, and %s stay online",
                   size_text(info->set_cache_bytes).text);
}

static status print_details(const struct sheaf_info *info, const struct card *card)
{
    AUTO(buffer_free) struct buffer disks = {0};

    print_line("name:      %s", info->name);
    print_line("type:      %s", type_name(info));
    print_line("size:      %" PRIu64 " (%s)", info->size, size_text(info->size).text);
    if (info->stored_bytes < info->size)
        print_line("stored:    %" PRIu64 " (%s)", info->stored_bytes,
                   size_text(info->stored_bytes).text);
    print_line("mode:      %04" PRIo32 " (%s)", info->attributes.mode, mode_word(info).text);
    print_line("modified:  %s", time_word(info, true).text);
    if (info->layout)
        print_line("layout:    %s", info->layout);
    for (const char *const *disk = info->disks; disk && *disk; disk++) {
        buffer_put_u8(&disks, ' ');
        buffer_put(&disks, span_of_text(*disk));
    }
    if (disks.length > 0)
        print_line("disks:    %.*s", (int)disks.length, (const char *)disks.data);
    if (info->layout)
        print_notes(info, card);
    return buffer_status(&disks);
}

status verb_stat(struct command *command)
{
    AUTO(free_info) struct sheaf_info *info = NULL;
    AUTO(card_free) struct card card = {0};
    struct operand object;

    TRY(operand_parse(command->operands[0], OPERAND_ANY, &object));
    TRY(command_connect(command));
    TRY(sheaf_stat(command->session, object.name, &info));
    /* Its card is shown only to those who may read it. */
    if (info_has_card(info) && card_fetch(command->session, object.name, &card) != OK)
        card_free(&card);
    return output_style.json ? print_as_json(info, &card) : print_details(info, &card);
}

static status print_doomed(struct command *command, const char *name)
{
    AUTO(free_info) struct sheaf_info *info = NULL;

    status result = sheaf_stat(command->session, name, &info);
    if (result == DENIED) {
        remark("%s would be removed; you may not list it", name);
        return OK;
    }
    TRY(result);
    TRY(print_entry(command, info));
    if (info->attributes.type != SHEAF_DIRECTORY)
        return OK;
    return sheaf_list(command->session, name, SHEAF_RECURSIVE, print_entry, command);
}

status verb_rm(struct command *command)
{
    struct operand object;

    TRY(operand_parse(command->operands[0], OPERAND_OBJECT, &object));
    TRY(command_connect(command));
    if (!command_has(command, OPTION_DRY_RUN))
        return sheaf_remove(command->session, object.name, recursion(command));
    TRY(sheaf_remove(command->session, object.name, recursion(command) | SHEAF_DRY_RUN));
    return print_doomed(command, object.name);
}

status verb_mv(struct command *command)
{
    struct operand from, to;

    TRY(operand_parse(command->operands[0], OPERAND_OBJECT, &from));
    TRY(operand_parse(command->operands[1], OPERAND_OBJECT, &to));
    if (!*from.parts.path)
        return fail(INVALID, "%s is a data set, and only what is in one can be moved", from.name);
    TRY(operand_place(&to, from.name));
    TRY(command_connect(command));
    return sheaf_rename(command->session, from.name, to.name, 0);
}
