/* sheaf-mount: logs in, mounts, leaves its caller, and serves the kernel until it is unmounted. */
#include "common/base/text.h"
#include "common/system/file.h"
#include "daemons/gateway.h"
#include "daemons/mount/mount.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sys/wait.h>
#include <unistd.h>

struct orders {
    json_t *all;
    char name[OBJECT_NAME_SIZE], directory[PATH_MAX];
    bool foreground;
    int ready_fd; /* to the process that waits for the mount, or -1 */
};

static void on_init(void *context, struct fuse_conn_info *connection)
{
    (void)context;
    /* Reads in order are what libsheaf reads ahead of, and leases say when pages are stale. */
    connection->want &=
        ~(unsigned)(FUSE_CAP_ASYNC_READ | FUSE_CAP_AUTO_INVAL_DATA | FUSE_CAP_HANDLE_KILLPRIV);
    connection->time_gran = 1;
}

static const struct fuse_lowlevel_ops handlers = {
    .init = on_init,
    .lookup = on_lookup,
    .forget = on_forget,
    .getattr = on_getattr,
    .setattr = on_setattr,
    .statfs = on_statfs,
    .mknod = on_mknod,
    .mkdir = on_mkdir,
    .symlink = on_symlink,
    .readlink = on_readlink,
    .link = on_link,
    .unlink = on_unlink,
    .rmdir = on_rmdir,
    .rename = on_rename,
    .opendir = on_opendir,
    .readdir = on_readdir,
    .releasedir = on_releasedir,
    .open = on_open,
    .create = on_create,
    .read = on_read,
    .write = on_write,
    .flush = on_flush,
    .fsync = on_fsync,
    .release = on_release,
    .fallocate = on_fallocate,
    .lseek = on_lseek,
    .getlk = on_getlk,
    .setlk = on_setlk,
    .flock = on_flock,
};

/* A thread of its own, since the kernel may first wait for requests that wait for an editor. */
static void *drop_stale_pages(void *argument)
{
    struct mount *mount = argument;

    for (struct inode *inode; (inode = inodes_await_stale(&mount->inodes));) {
        fuse_lowlevel_notify_inval_inode(mount->fuse, (uintptr_t)inode, 0, 0);
        inode_forget(&mount->inodes, inode, 1);
    }
    return NULL;
}

static status check_top(struct mount *mount, const char *text)
{
    struct sheaf_info *info;

    TRY(sheaf_stat(mount->session, text, &info));
    bool directory = info->attributes.type == SHEAF_DIRECTORY;
    sheaf_info_free(info);
    mount->of_tenant = !strchr(text, '/');
    return directory ? OK : fail(INVALID, "%s is not a directory", text);
}

static status attach(struct mount *mount, const struct orders *orders)
{
    char options[2 * NAME_SIZE + 64];
    struct object_name name;

    TRY(object_name_parse(orders->name, &name));
    TRY(text_format(options, sizeof options, "default_permissions,subtype=sheaf,fsname=%s%s%s",
                    name.tenant, *name.set ? "/" : "", name.set));
    char *words[] = {(char *)"sheaf-mount", (char *)"-o", options};
    struct fuse_args arguments = FUSE_ARGS_INIT(COUNT_OF(words), words);
    mount->fuse = fuse_session_new(&arguments, &handlers, sizeof handlers, mount);
    fuse_opt_free_args(&arguments);
    if (!mount->fuse || fuse_set_signal_handlers(mount->fuse) != 0 ||
        fuse_session_mount(mount->fuse, orders->directory) != 0)
        return fail(FAILED,
                    "cannot mount on %s: that takes /dev/fuse, and fusermount3 unless you are root",
                    orders->directory);
    return OK;
}

/* A log in a file goes on. A terminal or a pipe would be kept open, and its reader waiting. */
static status leave_caller(struct orders *orders)
{
    AUTO(close_descriptor) int nothing = open("/dev/null", O_RDWR | O_CLOEXEC);
    struct stat log;

    if (nothing < 0 || chdir("/") != 0 || dup2(nothing, STDIN_FILENO) < 0)
        return fail(FAILED, "cannot detach: %m");
    if (orders->foreground)
        return OK;
    bool logs = fstat(STDERR_FILENO, &log) == 0 && S_ISREG(log.st_mode);
    if (setsid() < 0 || dup2(nothing, STDOUT_FILENO) < 0 ||
        (!logs && dup2(nothing, STDERR_FILENO) < 0) || write(orders->ready_fd, "", 1) != 1)
        return fail(FAILED, "cannot detach: %m");
    close_descriptor(&orders->ready_fd);
    return OK;
}

static status serve(struct mount *mount)
{
    struct fuse_loop_config *config = fuse_loop_cfg_create();
    pthread_t dropper;

    status started = config ? thread_start(&dropper, drop_stale_pages, mount) : fail_memory();
    int outcome = 0;
    if (started == OK) {
        fuse_loop_cfg_set_max_threads(config, THREADS_MAX);
        outcome = fuse_session_loop_mt(mount->fuse, config);
        inodes_stop_waiting(&mount->inodes);
        fuse_session_unmount(mount->fuse); /* which frees the dropper, if it waits for the kernel */
        pthread_join(dropper, NULL);
    }
    fuse_loop_cfg_destroy(config);
    errno = -outcome;
    return outcome < 0 ? fail(FAILED, "lost the kernel: %m") : started;
}

static void mount_close(struct mount *mount)
{
    shared_close_all(mount);
    listing_close_all(mount);
    if (mount->fuse) {
        fuse_session_unmount(mount->fuse);
        fuse_remove_signal_handlers(mount->fuse);
        fuse_session_destroy(mount->fuse);
    }
    sheaf_free(mount->session);
    inodes_free(&mount->inodes);
}

static status run_mount(struct orders *orders)
{
    AUTO(mount_close)
    struct mount mount = {.moving = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP,
                          .lock = PTHREAD_MUTEX_INITIALIZER};

    inodes_init(&mount.inodes, orders->name);
    TRY(gateway_connect(orders->all, &mount.session));
    TRY(check_top(&mount, orders->name));
    TRY(attach(&mount, orders));
    TRY(leave_caller(orders));
    return serve(&mount);
}

/* A session does not survive a fork, so this comes first, and the child reports its own failure. */
static status fork_and_wait(struct orders *orders)
{
    int ends[2];
    char ready;
    int how;

    closefrom(STDERR_FILENO + 1);
    pid_t child = pipe2(ends, O_CLOEXEC) == 0 ? fork() : -1;
    if (child < 0)
        return fail(FAILED, "cannot start: %m");
    close(ends[child == 0 ? 0 : 1]);
    if (child == 0) {
        orders->ready_fd = ends[1];
        return OK;
    }
    if (read(ends[0], &ready, 1) == 1)
        _exit(OK);
    _exit(waitpid(child, &how, 0) == child && WIFEXITED(how) && WEXITSTATUS(how) != OK
              ? WEXITSTATUS(how)
              : FAILED);
}

static status run(int argc, char **argv)
{
    json_auto_t *all = NULL;
    struct orders orders = {.ready_fd = -1};

    TRY(gateway_read_orders("mount", argc, argv, &all));
    if (!all)
        return OK;
    orders.all = all;
    TRY(MESSAGE_GET(all, {"name", INTO_PATH(orders.name)},
                    {"directory", INTO_PATH(orders.directory)},
                    {"foreground", INTO(orders.foreground)}));
    if (!orders.foreground)
        TRY(fork_and_wait(&orders));
    return run_mount(&orders);
}

int main(int argc, char **argv)
{
    return gateway_exit(run(argc, argv));
}
