/* Reading the names of tenants, data sets and objects from the command line. */
#include "admin/sheaf/verbs.h"

#include "common/base/text.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

static void update_name(struct operand *operand)
{
    const struct object_name *parts = &operand->parts;
    object_name_format(operand->name, parts->tenant, parts->set, parts->path);
}

status operand_parse(const char *text, enum operand_kind kind, struct operand *operand)
{
    struct object_name *parts = &operand->parts;
    size_t length = strlen(text);
    bool slash = length > 1 && text[length - 1] == '/' && text[length - 2] != '/';
    AUTO(free_pointer) char *name = strndup(text, length - slash);

    if (!name)
        return fail_memory();
    TRY(kind == OPERAND_OBJECT ? object_name_parse_in_set(name, parts)
                               : object_name_parse(name, parts));
    if (kind == OPERAND_TENANT && (!*parts->tenant || *parts->set))
        return fail(INVALID, "\"%s\" is not the name of a tenant alone", text);
    if (kind == OPERAND_SET && (!*parts->set || *parts->path))
        return fail(INVALID, "\"%s\" is not a data set: write TENANT/SET", text);
    operand->means_directory = slash || !*parts->path;
    update_name(operand);
    return OK;
}

status operand_place(struct operand *operand, const char *source)
{
    char path[PATH_SIZE];

    if (!operand->means_directory)
        return OK;
    TRY(path_join(path, operand->parts.path, basename(source)));
    TRY(path_check(path));
    TEXT_COPY(operand->parts.path, path);
    operand->means_directory = false;
    update_name(operand);
    return OK;
}

status source_open(const char *path, int *fd)
{
    struct stat facts;

    *fd = strcmp(path, "-") == 0 ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
                                 : open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
    if (*fd < 0 || fstat(*fd, &facts) != 0)
        return fail(errno == ENOENT ? NOT_FOUND : FAILED, "cannot read %s: %m", path);
    return S_ISDIR(facts.st_mode) ? fail(INVALID, "%s is a directory", path) : OK;
}
