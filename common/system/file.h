/* Whole reads and writes, and files that appear complete and durable or not at all. */
#pragma once

#include "common/base/buffer.h"

#include <sys/types.h>

/* For AUTO on a descriptor; -1 is none. Leaves -1. */
void close_descriptor(int *fd);

/* Offset -1 is the descriptor's own position. `*got` is short only at the end of the file. */
MUST_USE status file_read_at(int fd, void *out, size_t length, off_t offset, size_t *got);
/* On failure errno tells why. */
MUST_USE status file_write_at(int fd, struct span bytes, off_t offset);

/* Appends a file or pipe to `out`. NOT_FOUND if it is missing, INVALID past `most` bytes. */
MUST_USE status file_load(const char *path, size_t most, struct buffer *out);

enum file_mode { FILE_CREATE, FILE_REPLACE };

/* Atomic and durable. With FILE_CREATE an existing file is a CONFLICT. */
MUST_USE status file_save(const char *path, struct span bytes, mode_t mode, enum file_mode how);

/*
 * Makes durable what reading the file gives. After a failed sync the kernel may take pages for
 * written that are not, so all are written again. NOT_FOUND if it is missing.
 */
MUST_USE status file_rewrite(const char *path);

/* Makes a directory and its missing parents, durably. */
MUST_USE status directory_make(const char *path, mode_t mode);

/* Opens a directory and locks it for as long as `*fd` is open. CONFLICT if another holds it. */
MUST_USE status directory_lock(const char *path, int *fd);

/* `path` as seen from the directory that holds `file`. `out` takes PATH_MAX bytes. */
MUST_USE status path_beside(char *out, const char *file, const char *path);

/* The program beside this one, which matches it in version; failing that its name, for PATH. */
const char *program_locate(const char *program, char *out);
