/* Handing image files to the helper. */
#include "admin/media/preview.h"

#include "common/base/text.h"
#include "common/system/file.h"
#include "common/system/handover.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

enum { ANSWER_WITHIN = 20000 };

void previewer_stop(struct previewer *previewer)
{
    close_descriptor(&previewer->socket);
    helper_stop(&previewer->helper);
}

static bool is_image(int fd)
{
    static const char *const decoded[] = {"image/jpeg", "image/png", "image/tiff", "image/webp"};
    uint8_t head[TYPE_HEAD_SIZE];
    size_t length;

    const char *type = file_read_at(fd, head, sizeof head, 0, &length) == OK
                           ? type_of((struct span){head, length})
                           : NULL;
    for (size_t i = 0; type && i < COUNT_OF(decoded); i++) {
        if (strcmp(type, decoded[i]) == 0)
            return lseek(fd, 0, SEEK_CUR) == 0;
    }
    return false;
}

/* An image that took the helper over could put others into its thumbnail, so each directory has its
 * own. */
static status have_helper(struct previewer *previewer, const char *path)
{
    size_t length = (size_t)(basename(path) - path);
    int ends[2];

    if (previewer->socket >= 0 && strlen(previewer->directory) == length &&
        strncmp(previewer->directory, path, length) == 0)
        return OK;
    previewer_stop(previewer);
    TRY(text_format(previewer->directory, sizeof previewer->directory, "%.*s", (int)length, path));
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) != 0)
        return fail(FAILED, "cannot make a socket: %m");
    AUTO(close_descriptor) int other = ends[1];
    previewer->socket = ends[0];
    status started = helper_start(&previewer->helper, "preview", NULL, other, other);
    previewer->wanted = started == OK;
    return started;
}

static status ask(struct previewer *previewer, int fd, const char *path, struct preview *preview)
{
    AUTO(close_descriptor) int none = -1;
    char own[32];

    /* Opened anew, so that the helper cannot move the position from which the file is stored. */
    TRY(text_format(own, sizeof own, "/proc/self/fd/%d", fd));
    AUTO(close_descriptor) int copy = open(own, O_RDONLY | O_CLOEXEC);
    if (copy < 0)
        return fail(FAILED, "cannot open it again: %m");
    TRY(have_helper(previewer, path));
    TRY(handover_send(previewer->socket, span_of_text("?"), copy));
    if (poll(&(struct pollfd){previewer->socket, POLLIN, 0}, 1, ANSWER_WITHIN) <= 0)
        return fail(FAILED, "the helper does not answer");
    return handover_receive(previewer->socket, preview, sizeof *preview, &none);
}

void previewer_look(struct previewer *previewer, int fd, const char *path, struct card *card)
{
    struct preview preview;

    if (!previewer->wanted || !is_image(fd))
        return;
    if (ask(previewer, fd, path, &preview) != OK || preview.version != PICTURE_VERSION ||
        preview.length > sizeof preview.jpeg) {
        previewer_stop(previewer);
        return;
    }
    card->width = preview.width;
    card->height = preview.height;
    buffer_put(&card->thumbnail, (struct span){preview.jpeg, preview.length});
}
