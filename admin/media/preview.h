/* Dimensions and thumbnails of image files, which sheaf-tiler(1) finds for "sheaf put". */
#pragma once

#include "admin/media/helper.h"
#include "libclient/catalogue/card.h"

/* What the helper says of each file that it is handed. */
struct preview {
    uint32_t version, width, height;
    uint32_t length;
    uint8_t jpeg[THUMBNAIL_SIZE_MAX];
};

/* Beyond these an image gets only its dimensions, so that storing it takes no longer. */
enum { PREVIEW_BYTES_MAX = 64 << 20, PREVIEW_PIXELS_MAX = 100000000 };

struct previewer {
    bool wanted;
    struct helper helper;
    int socket;
    char directory[PATH_SIZE]; /* of the files that this helper has seen */
};
#define PREVIEWER_NONE ((struct previewer){false, HELPER_NONE, -1})

void previewer_stop(struct previewer *previewer);

/* For a regular file that is to be stored at `path`. Any trouble only leaves the card as it is. */
void previewer_look(struct previewer *previewer, int fd, const char *path, struct card *card);
