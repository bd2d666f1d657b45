/* Preloaded, this fails or holds a process's calls to the C library, as its board says. */
#include "tests/faults/board.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <link.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

static struct board *board;

/* The allocations of these libraries are never failed: docs/testing.md says why. */
static struct library {
    const char *name;
    uintptr_t start, end;
} spared[] = {{"/libcrypto.so"}, {"/libssl.so"}, {NULL}};

static int locate_spared(struct dl_phdr_info *object, size_t size, void *unused)
{
    (void)size, (void)unused;
    for (struct library *library = spared; library->name; library++) {
        for (int i = 0; i < object->dlpi_phnum && strstr(object->dlpi_name, library->name); i++) {
            const ElfW(Phdr) *part = &object->dlpi_phdr[i];
            if (part->p_type == PT_LOAD && (part->p_flags & PF_X)) {
                library->start = object->dlpi_addr + part->p_vaddr;
                library->end = library->start + part->p_memsz;
            }
        }
    }
    return 0;
}

__attribute__((constructor)) static void map_board(void)
{
    const char *path = getenv(BOARD_VARIABLE);
    int fd = path ? open(path, O_RDWR | O_CLOEXEC) : -1;
    void *page = mmap(NULL, sizeof *board, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

    if (page == MAP_FAILED)
        abort();
    close(fd);
    dl_iterate_phdr(locate_spared, NULL);
    board = page;
}

/* ASan calls this as a thread starts, and aborts if the allocations inside it fail. */
static __thread bool starting_thread __attribute__((tls_model("initial-exec")));

int wrap_getattr(pthread_t thread, pthread_attr_t *out) __asm__("pthread_getattr_np");
int wrap_getattr(pthread_t thread, pthread_attr_t *out)
{
    starting_thread = true;
    int result = ((__typeof__(wrap_getattr) *)dlsym(RTLD_NEXT, "pthread_getattr_np"))(thread, out);
    starting_thread = false;
    return result;
}

static bool is_spared(uintptr_t caller)
{
    for (const struct library *library = spared; library->name; library++) {
        if (caller >= library->start && caller < library->end)
            return true;
    }
    return starting_thread;
}

/* Sets errno if the call is to fail. */
static bool fails(const char *name, unsigned kind, int error, const void *caller)
{
    if (!board)
        return false;
    if (!board->started && strcmp(name, "recv") == 0)
        board->started = true;
    if (board->failing & kind) {
        errno = board->error;
        return true;
    }
    if (!(board->counted & kind) || (kind == CALL_MEMORY && is_spared((uintptr_t)caller)) ||
        --board->countdown != 0)
        return false;
    strncpy(board->struck, name, sizeof board->struck - 1);
    errno = error;
    return true;
}

/* Returns `fd`. */
static int hold_sync(int fd)
{
    static pthread_mutex_t one_at_a_time = PTHREAD_MUTEX_INITIALIZER;
    struct stat info;

    if (!board || !board->holding_syncs || fstat(fd, &info) != 0)
        return fd;
    pthread_mutex_lock(&one_at_a_time);
    board->syncing = info.st_ino;
    while (board->syncing != 0 && board->holding_syncs)
        usleep(500);
    pthread_mutex_unlock(&one_at_a_time);
    return fd;
}

/* The symbol is named by a label, since the headers declare some of these as macros or inline. */
#define WRAP(type, name, failure, kind, error, parameters, arguments)   \
    type wrap_##name parameters __asm__(#name);                         \
    type wrap_##name parameters                                         \
    {                                                                   \
        static __typeof__(wrap_##name) *_Atomic real;                   \
        if (!real)                                                      \
            real = (__typeof__(wrap_##name) *)dlsym(RTLD_NEXT, #name);  \
        if (fails(#name, kind, error, __builtin_return_address(0)))     \
            return failure;                                             \
        return real arguments; /* NOLINT(bugprone-macro-parentheses) */ \
    }
#define MEMORY(name, ...) WRAP(void *, name, NULL, CALL_MEMORY, ENOMEM, __VA_ARGS__)
#define CALL(name, ...) WRAP(int, name, -1, __VA_ARGS__)
#define TRANSFER(name, ...) WRAP(ssize_t, name, -1, __VA_ARGS__)
#define AND_64(wrap, name, ...) wrap(name, __VA_ARGS__) wrap(name##64, __VA_ARGS__)
#define OPENING(flags) ((flags)&O_CREAT ? CALL_DISK_GROWS : CALL_DISK_OTHER)

/* clang-format off */
MEMORY(malloc, (size_t size), (size))
MEMORY(calloc, (size_t count, size_t size), (count, size))
MEMORY(realloc, (void *old, size_t size), (old, size))
MEMORY(reallocarray, (void *old, size_t count, size_t size), (old, count, size))
MEMORY(aligned_alloc, (size_t alignment, size_t size), (alignment, size))
MEMORY(strdup, (const char *text), (text))
MEMORY(strndup, (const char *text, size_t most), (text, most))
WRAP(void *, mmap, MAP_FAILED, CALL_MEMORY, ENOMEM,
     (void *at, size_t size, int access, int flags, int fd, off_t offset),
     (at, size, access, flags, fd, offset))
WRAP(int, pthread_create, EAGAIN, CALL_MEMORY, EAGAIN,
     (pthread_t *thread, const pthread_attr_t *how, void *(*run)(void *), void *argument),
     (thread, how, run, argument))

CALL(socket, CALL_NETWORK, EMFILE, (int family, int type, int protocol), (family, type, protocol))
CALL(connect, CALL_NETWORK, ENETUNREACH, (int fd, const void *to, socklen_t size), (fd, to, size))
TRANSFER(send, CALL_NETWORK, ECONNRESET, (int fd, const void *bytes, size_t size, int flags),
         (fd, bytes, size, flags))
TRANSFER(recv, CALL_NETWORK, ECONNRESET, (int fd, void *bytes, size_t size, int flags),
         (fd, bytes, size, flags))

CALL(accept4, CALL_STREAM, EMFILE, (int fd, void *from, socklen_t *size, int flags),
     (fd, from, size, flags))
CALL(eventfd, CALL_STREAM, EMFILE, (unsigned count, int flags), (count, flags))
CALL(epoll_create1, CALL_STREAM, EMFILE, (int flags), (flags))
TRANSFER(read, CALL_STREAM, EIO, (int fd, void *bytes, size_t size), (fd, bytes, size))
TRANSFER(write, CALL_STREAM, ENOSPC, (int fd, const void *bytes, size_t size), (fd, bytes, size))

AND_64(CALL, open, OPENING(flags), EMFILE, (const char *path, int flags, mode_t mode),
       (path, flags, mode))
AND_64(CALL, openat, OPENING(flags), EMFILE, (int at, const char *path, int flags, mode_t mode),
       (at, path, flags, mode))
AND_64(TRANSFER, pwrite, CALL_DISK_GROWS, ENOSPC,
       (int fd, const void *bytes, size_t size, off_t offset), (fd, bytes, size, offset))
AND_64(TRANSFER, pread, CALL_DISK_OTHER, EIO, (int fd, void *bytes, size_t size, off_t offset),
       (fd, bytes, size, offset))
AND_64(TRANSFER, sendfile, CALL_DISK_OTHER, EIO, (int to, int from, off_t *offset, size_t size),
       (to, from, offset, size))
AND_64(CALL, fstat, CALL_DISK_OTHER, EIO, (int fd, void *info), (fd, info))
AND_64(CALL, fstatat, CALL_DISK_OTHER, EIO, (int at, const char *path, void *info, int flags),
       (at, path, info, flags))
TRANSFER(preadv2, CALL_DISK_OTHER, EIO,
         (int fd, const struct iovec *parts, int count, off_t offset, int flags),
         (fd, parts, count, offset, flags))
CALL(mkdirat, CALL_DISK_GROWS, ENOSPC, (int at, const char *path, mode_t mode), (at, path, mode))
CALL(linkat, CALL_DISK_GROWS, ENOSPC,
     (int at, const char *path, int new_at, const char *new_path, int flags),
     (at, path, new_at, new_path, flags))
CALL(renameat, CALL_DISK_GROWS, ENOSPC, (int at, const char *path, int new_at, const char *new_path),
     (at, path, new_at, new_path))
CALL(unlinkat, CALL_DISK_OTHER, EIO, (int at, const char *path, int flags), (at, path, flags))
CALL(fchmod, CALL_DISK_OTHER, EIO, (int fd, mode_t mode), (fd, mode))
CALL(futimens, CALL_DISK_OTHER, EIO, (int fd, const struct timespec *times), (fd, times))
CALL(fsync, CALL_DISK_GROWS, EIO, (int fd), (hold_sync(fd)))
CALL(fdatasync, CALL_DISK_GROWS, EIO, (int fd), (hold_sync(fd)))
/* clang-format on */
