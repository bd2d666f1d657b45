/* Dropping privilege, and confining files with Landlock and system calls with seccomp. */
#include "security/sandbox.h"

#include "common/log/log.h"
#include "common/system/file.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <limits.h>
#include <linux/capability.h>
#include <linux/landlock.h>
#include <openssl/crypto.h>
#include <pwd.h>
#include <sched.h>
#include <seccomp.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

/* LeakSanitizer stops the process by tracing it, and reads /proc. */
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define SANITIZED true
#else
#define SANITIZED false
#endif

#define ACCESS_TRUNCATE (1ULL << 14) /* newer than some headers */
#define ACCESS_READ (LANDLOCK_ACCESS_FS_READ_FILE | LANDLOCK_ACCESS_FS_READ_DIR)
#define ACCESS_TO_FILES \
    (LANDLOCK_ACCESS_FS_READ_FILE | LANDLOCK_ACCESS_FS_WRITE_FILE | ACCESS_TRUNCATE)
#define ACCESS_WRITE                                                                             \
    (ACCESS_READ | ACCESS_TO_FILES | LANDLOCK_ACCESS_FS_MAKE_REG | LANDLOCK_ACCESS_FS_MAKE_DIR | \
     LANDLOCK_ACCESS_FS_REMOVE_FILE | LANDLOCK_ACCESS_FS_REMOVE_DIR)

enum { CACHESTAT_AFTER_LANDLOCK = 7 }; /* its number, which libseccomp 2.5 does not know */

static const char *const system_files[] = {
    "/usr/lib",
    "/usr/lib64",
    "/lib",
    "/lib64",
    "/etc/ld.so.cache",
    "/etc/hosts",
    "/etc/host.conf",
    "/etc/resolv.conf",
    "/etc/nsswitch.conf",
    "/etc/gai.conf",
    "/etc/localtime",
    "/etc/krb5.conf",
    "/etc/krb5.conf.d",
    "/etc/gss",
    "/etc/ssl/openssl.cnf",
    "/run/systemd/resolve",
    "/dev/urandom",
};

static const char calls_by_path[] =
    "open openat mkdir mkdirat rename renameat renameat2 link linkat unlink unlinkat";

static const char allowed_calls[] =
    "read readv pread64 preadv preadv2 write writev pwrite64 pwritev lseek _llseek sendfile "
    "sendfile64 close dup fcntl fcntl64 flock getdents64 getcwd readlink readlinkat "
    "stat lstat fstat stat64 lstat64 fstat64 newfstatat fstatat64 statx statfs fstatfs fstatfs64 "
    "access faccessat faccessat2 "
    "fsync fdatasync sync_file_range sync_file_range2 ftruncate ftruncate64 fallocate fadvise64 "
    "fchmod fchown "
    "accept4 connect shutdown getsockopt setsockopt getsockname getpeername "
    "send sendto sendmsg sendmmsg recv recvfrom recvmsg "
    "poll ppoll epoll_create1 epoll_ctl epoll_wait epoll_pwait eventfd2 pipe2 "
    "mmap mmap2 munmap mremap mprotect madvise mlock mlock2 munlock brk "
    "futex futex_time64 set_robust_list rseq sched_yield sched_getaffinity "
    "clock_gettime clock_gettime64 clock_getres clock_nanosleep nanosleep gettimeofday time "
    "rt_sigaction rt_sigprocmask rt_sigreturn sigreturn sigaltstack restart_syscall "
    "getpid gettid getuid geteuid getgid getegid getrandom uname sysinfo exit exit_group";

status sandbox_hide_memory(void)
{
    if (setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0}) != 0 || prctl(PR_SET_DUMPABLE, 0) != 0)
        return fail(FAILED, "cannot turn core dumps off: %m");
    return OK;
}

void sandbox_guard_tls_keys(void)
{
    /* If this fails they are on the ordinary heap, which is still out of core dumps. */
    CRYPTO_secure_malloc_init(1 << 20, 32);
}

static status become(const char *user, const char *directory)
{
    struct stat info = {0};

    if (*user) {
        const struct passwd *account = getpwnam(user);
        if (!account)
            return fail(INVALID, "this system has no user \"%s\" to run as", user);
        info.st_uid = account->pw_uid;
        info.st_gid = account->pw_gid;
    } else if (stat(directory, &info) != 0 || info.st_uid == 0) {
        return OK;
    }
    if (setgroups(0, NULL) != 0 || setresgid(info.st_gid, info.st_gid, info.st_gid) != 0 ||
        setresuid(info.st_uid, info.st_uid, info.st_uid) != 0)
        return fail(FAILED, "cannot change to user %u: %m", info.st_uid);
    return OK;
}

status sandbox_give_directory(const char *user, const char *directory)
{
    const struct passwd *account = *user && geteuid() == 0 ? getpwnam(user) : NULL;

    if (account && chown(directory, account->pw_uid, account->pw_gid) != 0)
        return fail(FAILED, "cannot give %s to %s: %m", directory, user);
    return OK;
}

status sandbox_drop_privilege(const char *user, const char *directory)
{
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
    struct __user_cap_data_struct none[_LINUX_CAPABILITY_U32S_3] = {0};

    if (geteuid() == 0)
        TRY(become(user, directory));
    if (syscall(SYS_capset, &header, none) != 0 || prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0)
        return fail(FAILED, "cannot drop privilege: %m");
    return sandbox_hide_memory(); /* a change of user can undo it */
}

static status allow(struct sandbox *sandbox, const char *path, uint64_t access)
{
    AUTO(close_descriptor) int fd = sandbox->rules < 0 ? -1 : open(path, O_PATH | O_CLOEXEC);
    struct stat info;

    if (fd < 0 || fstat(fd, &info) != 0)
        return OK;
    struct landlock_path_beneath_attr rule = {
        access & sandbox->handled & (S_ISDIR(info.st_mode) ? UINT64_MAX : ACCESS_TO_FILES), fd};
    if (syscall(SYS_landlock_add_rule, sandbox->rules, LANDLOCK_RULE_PATH_BENEATH, &rule, 0) != 0)
        return fail(FAILED, "cannot let the sandbox reach %s: %m", path);
    return OK;
}

status sandbox_allow_reading(struct sandbox *sandbox, const char *path)
{
    return allow(sandbox, path, ACCESS_READ);
}

static status allow_beside(struct sandbox *sandbox, const char *file)
{
    char beside[PATH_MAX];
    char directory[PATH_MAX];

    TRY(path_beside(beside, file, "."));
    /* These two hold too much else, so there a file that is replaced takes a restart. */
    bool wide = !realpath(beside, directory) || strcmp(directory, "/etc") == 0 ||
                strcmp(directory, "/") == 0;
    return allow(sandbox, wide ? file : directory, LANDLOCK_ACCESS_FS_READ_FILE);
}

status sandbox_allow_rereading(struct sandbox *sandbox, const char *file)
{
    char target[PATH_MAX];

    if (!realpath(file, target))
        return OK;
    /* If it is a link, either that or what it points to may be replaced. */
    TRY(allow_beside(sandbox, target));
    return allow_beside(sandbox, file);
}

status sandbox_allow_writing(struct sandbox *sandbox, const char *path)
{
    return allow(sandbox, path, ACCESS_WRITE);
}

status sandbox_begin(struct sandbox *sandbox)
{
    long abi = syscall(SYS_landlock_create_ruleset, NULL, 0, LANDLOCK_CREATE_RULESET_VERSION);

    sandbox->rules = -1;
    if (abi < 1)
        return OK;
    /* Each of the first three versions added the next bit. */
    sandbox->handled = (1ULL << (12 + MIN(abi, 3L))) - 1;
    struct landlock_ruleset_attr ruleset = {.handled_access_fs = sandbox->handled};
    sandbox->rules = (int)syscall(SYS_landlock_create_ruleset, &ruleset, sizeof ruleset, 0);
    if (sandbox->rules < 0)
        return fail(FAILED, "cannot make Landlock's rules: %m");

    for (size_t i = 0; i < COUNT_OF(system_files); i++)
        TRY(sandbox_allow_reading(sandbox, system_files[i]));
    return SANITIZED ? sandbox_allow_reading(sandbox, "/proc") : OK;
}

void sandbox_end(struct sandbox *sandbox)
{
    close_descriptor(&sandbox->rules);
}

static void release_filter(scmp_filter_ctx *filter)
{
    if (*filter)
        seccomp_release(*filter);
}

/* A name that this architecture lacks is passed over. */
static bool allow_calls(scmp_filter_ctx filter, const char *names)
{
    for (const char *name = names; *name; name += strspn(name, " ")) {
        char word[32] = "";
        size_t length = strcspn(name, " ");
        memcpy(word, name, MIN(length, sizeof word - 1));
        name += length;
        int number = seccomp_syscall_resolve_name(word);
        if (number != __NR_SCMP_ERROR && seccomp_rule_add(filter, SCMP_ACT_ALLOW, number, 0) != 0)
            return false;
    }
    return true;
}

static bool allow_if(scmp_filter_ctx filter, int call, uint64_t mask, uint64_t first_argument)
{
    return seccomp_rule_add(filter, SCMP_ACT_ALLOW, call, 1,
                            SCMP_A0(SCMP_CMP_MASKED_EQ, mask, first_argument)) == 0;
}

static status filter_calls(const struct sandbox *sandbox)
{
    /* ENOSYS rather than death: libraries probe for newer calls, and then fall back. */
    AUTO(release_filter) scmp_filter_ctx filter = seccomp_init(SCMP_ACT_ERRNO(ENOSYS));

    if (!filter || !allow_calls(filter, allowed_calls) ||
        seccomp_rule_add(filter, SCMP_ACT_ALLOW,
                         SYS_landlock_create_ruleset + CACHESTAT_AFTER_LANDLOCK, 0) != 0 ||
        (!sandbox->offline && (!allow_calls(filter, calls_by_path) ||
                               !allow_if(filter, SCMP_SYS(socket), UINT32_MAX, AF_INET) ||
                               !allow_if(filter, SCMP_SYS(socket), UINT32_MAX, AF_INET6))) ||
        (sandbox->local_sockets && !allow_if(filter, SCMP_SYS(socket), UINT32_MAX, AF_UNIX)) ||
        !allow_if(filter, SCMP_SYS(tgkill), UINT32_MAX, (uint64_t)getpid()) ||
        !(SANITIZED
              ? allow_calls(filter, "clone ptrace prctl wait4 getppid getrlimit prlimit64 getdents")
              : allow_if(filter, SCMP_SYS(clone), CLONE_THREAD, CLONE_THREAD)) ||
        seccomp_attr_set(filter, SCMP_FLTATR_ACT_BADARCH, SCMP_ACT_KILL_PROCESS) != 0 ||
        seccomp_attr_set(filter, SCMP_FLTATR_CTL_TSYNC, 1) != 0 || seccomp_load(filter) != 0)
        return fail(FAILED, "cannot install the seccomp filter");
    return OK;
}

status sandbox_enter(struct sandbox *sandbox)
{
    if (sandbox->rules < 0 && !sandbox->offline)
        log_event("this kernel has no Landlock, so files are guarded by their permissions alone");
    if (sandbox->rules >= 0 && syscall(SYS_landlock_restrict_self, sandbox->rules, 0) != 0)
        return fail(FAILED, "cannot enter Landlock: %m");
    return filter_calls(sandbox);
}
