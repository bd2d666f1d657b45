/* SCM_RIGHTS, for one descriptor. */
#include "common/system/handover.h"

#include <errno.h>
#include <sys/socket.h>

union control {
    struct cmsghdr header;
    char room[CMSG_SPACE(sizeof(int))];
};

status handover_send(int socket, struct span message, int fd)
{
    union control control = {.room = {0}};
    struct iovec part = {(void *)message.data, message.length};
    struct msghdr all = {.msg_iov = &part, .msg_iovlen = 1};

    if (fd >= 0) {
        control.header = (struct cmsghdr){
            .cmsg_len = CMSG_LEN(sizeof fd), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS};
        memcpy(CMSG_DATA(&control.header), &fd, sizeof fd);
        all.msg_control = &control;
        all.msg_controllen = sizeof control;
    }
    return sendmsg(socket, &all, MSG_NOSIGNAL) == (ssize_t)message.length
               ? OK
               : fail(FAILED, "cannot reach a helper: %m");
}

status handover_receive(int socket, void *message, size_t size, int *fd)
{
    union control control;
    struct iovec part = {message, size};
    struct msghdr all = {.msg_iov = &part,
                         .msg_iovlen = 1,
                         .msg_control = &control,
                         .msg_controllen = sizeof control};
    ssize_t got;

    *fd = -1;
    while ((got = recvmsg(socket, &all, MSG_CMSG_CLOEXEC)) < 0 && errno == EINTR) {
    }
    if (got > 0 && all.msg_controllen >= CMSG_LEN(sizeof *fd) &&
        control.header.cmsg_type == SCM_RIGHTS)
        memcpy(fd, CMSG_DATA(&control.header), sizeof *fd);
    return got == (ssize_t)size ? OK
                                : fail(got == 0 ? NOT_FOUND : FAILED, "the other process has gone");
}
