/* Handing an open file, with a message of a fixed size, to another process of ours. */
#pragma once

#include "common/base/error.h"

/* The socket keeps messages apart. `fd` may be -1. */
MUST_USE status handover_send(int socket, struct span message, int fd);
/* NOT_FOUND once the other end is closed. `*fd` is -1 if none came. */
MUST_USE status handover_receive(int socket, void *message, size_t size, int *fd);
