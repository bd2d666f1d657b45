/* Checking, splitting and joining names. */
#include "common/format/name.h"

#include "common/base/text.h"

#define ALPHANUMERIC "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"

status name_check(const char *kind, const char *name)
{
    size_t length = strspn(name, ALPHANUMERIC "._-");
    if (length == 0 || length >= NAME_SIZE || name[length] || !strchr(ALPHANUMERIC, name[0]))
        return fail(INVALID,
                    "\"%.80s\" is not a valid %s name: use up to %d letters, digits, '.', '_' and "
                    "'-', starting with a letter or digit",
                    name, kind, NAME_SIZE - 1);
    return OK;
}

status path_check(const char *path)
{
    if (strlen(path) >= PATH_SIZE)
        return fail(INVALID, "the path \"%.60s...\" is longer than %d bytes", path, PATH_SIZE - 1);
    if (!*path)
        return OK;
    for (const char *part = path;; part++) {
        size_t length = strcspn(part, "/");
        if (length <= 2 && strspn(part, ".") == length)
            return fail(INVALID, "the path \"%s\" has an empty, \".\" or \"..\" part", path);
        part += length;
        if (!*part)
            return OK;
    }
}

bool path_covers(const char *prefix, const char *path)
{
    size_t length = strlen(prefix);
    return length == 0 ||
           (strncmp(prefix, path, length) == 0 && (path[length] == '\0' || path[length] == '/'));
}

const char *path_below(const char *prefix, const char *path)
{
    const char *rest = path + strlen(prefix);
    return *rest == '/' ? rest + 1 : rest;
}

status path_join(char out[PATH_SIZE], const char *head, const char *tail)
{
    return text_format(out, PATH_SIZE, "%s%s%s", head, *head && *tail ? "/" : "", tail);
}

/* Copies the next part of `*text` and steps past its slash. */
static status take_name(const char **text, const char *kind, char out[NAME_SIZE])
{
    char part[NAME_SIZE + 1];
    size_t length = strcspn(*text, "/");

    text_copy(part, MIN(sizeof part, length + 1), *text);
    TRY(name_check(kind, part));
    text_copy(out, NAME_SIZE, part);
    *text += length + ((*text)[length] == '/');
    return OK;
}

status object_name_parse(const char *text, struct object_name *name)
{
    name->tenant[0] = name->set[0] = name->path[0] = '\0';
    if (*text == '/')
        return fail(INVALID, "\"%.80s\" starts with a slash: write TENANT/SET/PATH", text);
    if (*text)
        TRY(take_name(&text, "tenant", name->tenant));
    if (*text)
        TRY(take_name(&text, "data set", name->set));
    TRY(path_check(text));
    TEXT_COPY(name->path, text);
    return OK;
}

status object_name_parse_in_set(const char *text, struct object_name *name)
{
    TRY(object_name_parse(text, name));
    if (!*name->set)
        return fail(INVALID, "\"%s\" names no data set: write TENANT/SET or TENANT/SET/PATH", text);
    return OK;
}

status set_name_parse(const char *text, struct object_name *name)
{
    TRY(object_name_parse_in_set(text, name));
    return *name->path ? fail(INVALID, "\"%s\" is not a data set: write TENANT/SET", text) : OK;
}

const char *object_name_format(char out[OBJECT_NAME_SIZE], const char *tenant, const char *set,
                               const char *path)
{
    /* Valid parts always fit. */
    ignore(text_format(out, OBJECT_NAME_SIZE, "%s%s%s%s%s", tenant, *set ? "/" : "", set,
                       *path ? "/" : "", path));
    return out;
}

static bool is_printable(const char *text)
{
    while (*text) {
        uint32_t c;
        size_t length = text_character(text, &c);
        if (length == 0 || c < 0x20 || (c >= 0x7f && c < 0xa0))
            return false;
        text += length;
    }
    return true;
}

status principal_check(const char *principal)
{
    if (strncmp(principal, "user:", 5) == 0)
        return name_check("user", principal + 5);
    bool kerberos = strncmp(principal, "krb5:", 5) == 0 && strchr(principal, '@');
    bool x509 = strncmp(principal, "x509:", 5) == 0 && strchr(principal, '=');
    if (!(kerberos || x509) || strlen(principal) >= PRINCIPAL_SIZE || !is_printable(principal))
        return fail(
            INVALID,
            "\"%.80s\" is not a principal: write user:NAME, krb5:NAME@REALM or x509:SUBJECT",
            principal);
    return OK;
}
