/* The names of users, tenants, data sets, disk servers and objects, and what makes them valid. */
#pragma once

#include "common/base/error.h"

/* Sizes of arrays, the NUL included. */
enum {
    NAME_SIZE = 64,
    PATH_SIZE = 1025,
    PRINCIPAL_SIZE = 512,
    OBJECT_NAME_SIZE = 2 * NAME_SIZE + PATH_SIZE,
};

/* TENANT/SET/PATH. Parts that were not given are empty; the empty path is a data set's top. */
struct object_name {
    char tenant[NAME_SIZE];
    char set[NAME_SIZE];
    char path[PATH_SIZE];
};

/* Letters, digits, '.', '_' and '-', starting with a letter or digit. `kind` is for the error. */
MUST_USE status name_check(const char *kind, const char *name);

/* Any bytes, with no empty, "." or ".." part. The empty path is valid. */
MUST_USE status path_check(const char *path);

/* Whether `path` is `prefix` or lies below it, by whole parts. The empty prefix covers all. */
bool path_covers(const char *prefix, const char *path);

/* What follows `prefix` and its slash in a path that it covers. */
const char *path_below(const char *prefix, const char *path);

/* Either part may be empty. */
MUST_USE status path_join(char out[PATH_SIZE], const char *head, const char *tail);

/* Takes "", TENANT, TENANT/SET or TENANT/SET/PATH; a slash may end the middle two. */
MUST_USE status object_name_parse(const char *text, struct object_name *name);

/* The same, where a data set must be named. */
MUST_USE status object_name_parse_in_set(const char *text, struct object_name *name);

/* The same, where nothing but a data set must be. */
MUST_USE status set_name_parse(const char *text, struct object_name *name);

/* Returns `out`. */
const char *object_name_format(char out[OBJECT_NAME_SIZE], const char *tenant, const char *set,
                               const char *path);

/* "user:NAME", "krb5:NAME@REALM" or "x509:SUBJECT", in printable UTF-8. */
MUST_USE status principal_check(const char *principal);
