/* What a daemon gives up before it reads the network. */
#pragma once

#include "common/base/error.h"

/* Keeps this process's memory out of core dumps, and from debuggers of the same user. */
MUST_USE status sandbox_hide_memory(void);

/* For a daemon, before its first key: has OpenSSL keep private keys in guarded memory too. */
void sandbox_guard_tls_keys(void);

/*
 * If this process is root's: becomes `user` or, if that is "", the owner of `directory`. In any
 * case it drops every capability, also where that owner is root.
 */
MUST_USE status sandbox_drop_privilege(const char *user, const char *directory);

/* If this process is root's and `user` is not "": makes the directory that user's. */
MUST_USE status sandbox_give_directory(const char *user, const char *directory);

/* The files that stay within reach, beside those that the resolver and Kerberos need. */
struct sandbox {
    int rules; /* -1 on a kernel without Landlock */
    uint64_t handled;
    bool local_sockets; /* it may connect to Unix sockets too */
    bool offline;       /* it may open no socket and no file at all */
};

MUST_USE status sandbox_begin(struct sandbox *sandbox);
void sandbox_end(struct sandbox *sandbox);

/* A missing path is passed over. */
MUST_USE status sandbox_allow_reading(struct sandbox *sandbox, const char *path);
/* The directory that holds the file, since editors replace a file rather than rewrite it. */
MUST_USE status sandbox_allow_rereading(struct sandbox *sandbox, const char *file);
MUST_USE status sandbox_allow_writing(struct sandbox *sandbox, const char *path);

/*
 * Landlock and seccomp, for good. Call before any thread starts. From here on the process cannot
 * run a program, fork, trace, mount, or listen on another port.
 */
MUST_USE status sandbox_enter(struct sandbox *sandbox);
