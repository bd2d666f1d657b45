/*
 * Flies from corner to corner of a stored image, and writes what it saw as PPM or PGM pictures,
 * five a second. It never waits for a tile: one that has not come in time stays grey.
 *
 *     cc flyover.c $(pkg-config --cflags --libs sheaf) -o flyover
 *     sheaf tiles put earth.jpg demo/files/earth
 *     ./flyover demo/files/earth 20 >flight.ppm
 */
#define _POSIX_C_SOURCE 200809L /* NOLINT: the name is the standard's */
#include <sheaf.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { WIDTH = 640, HEIGHT = 480, BANDS_MAX = 3, INTERVAL_MS = 200, KEPT = 128, GREY = 128 };

static struct kept {
    struct sheaf_region tile; /* of width 0 while the place is empty */
    uint64_t number;
    unsigned char pixels[SHEAF_TILE_SIDE * SHEAF_TILE_SIDE * BANDS_MAX];
} kept[KEPT];
static size_t kept_count;

static int holds(void *unused, uint64_t number)
{
    (void)unused;
    for (size_t i = 0; i < KEPT; i++) {
        if (kept[i].tile.width > 0 && kept[i].number == number)
            return 1;
    }
    return 0;
}

static long long milliseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000LL + now.tv_nsec / 1000000;
}

static int receive_until(long long deadline, struct sheaf_receiver *receiver,
                         struct sheaf_tiles *tiles)
{
    for (long long left; (left = deadline - milliseconds()) > 0;) {
        const struct sheaf_arrival *arrival;
        int result = sheaf_receive(receiver, (int)left, &arrival);
        if (result != SHEAF_OK)
            return result;
        if (!arrival) {
            nanosleep(&(struct timespec){0, 1000000}, NULL);
        } else if (arrival->outcome == SHEAF_UNREADABLE) {
            (void)fprintf(stderr, "flyover: %s\n", arrival->why);
        } else if (arrival->bytes) {
            struct kept *oldest = &kept[kept_count++ % KEPT];
            oldest->number = arrival->request.number;
            memcpy(oldest->pixels, arrival->bytes, arrival->length);
            if ((result = sheaf_tiles_locate(tiles, oldest->number, &oldest->tile)) != SHEAF_OK)
                return result;
        }
    }
    return SHEAF_OK;
}

static void show(const struct sheaf_region *view, size_t bands)
{
    printf("P%d\n%u %u\n255\n", bands == 1 ? 5 : 6, view->width, view->height);
    for (uint32_t y = view->y; y < view->y + view->height; y++) {
        unsigned char row[WIDTH * BANDS_MAX];
        memset(row, GREY, sizeof row);
        for (const struct kept *one = kept; one < kept + KEPT; one++) {
            const struct sheaf_region *tile = &one->tile;
            size_t from = tile->x > view->x ? tile->x : view->x;
            size_t to = tile->x + tile->width < view->x + view->width ? tile->x + tile->width
                                                                      : view->x + view->width;
            if (from < to && y >= tile->y && y < tile->y + tile->height)
                memcpy(row + (from - view->x) * bands,
                       one->pixels + ((size_t)(y - tile->y) * tile->width + from - tile->x) * bands,
                       (to - from) * bands);
        }
        (void)fwrite(row, bands, view->width, stdout); /* main() checks the stream */
    }
}

static int fly(struct sheaf_receiver *receiver, struct sheaf_tiles *tiles, unsigned steps)
{
    const struct sheaf_image *image = sheaf_tiles_image(tiles);
    struct sheaf_view view = {{0, 0, 0, image->width < WIDTH ? image->width : WIDTH,
                               image->height < HEIGHT ? image->height : HEIGHT},
                              .interval = INTERVAL_MS / 1000.0};
    uint64_t across = image->width - view.region.width;
    uint64_t down = image->height - view.region.height;
    int result = SHEAF_OK;

    view.speed_x = (double)across / steps / view.interval;
    view.speed_y = (double)down / steps / view.interval;
    for (unsigned step = 0; step <= steps && result == SHEAF_OK; step++) {
        struct sheaf_request list[KEPT / 2];
        size_t count;
        view.region.x = (uint32_t)(across * step / steps);
        view.region.y = (uint32_t)(down * step / steps);
        result = sheaf_tiles_predict(tiles, &view, holds, NULL, list, KEPT / 2, &count);
        if (result == SHEAF_OK)
            result = sheaf_request_list(receiver, list, count);
        if (result == SHEAF_OK)
            result = receive_until(milliseconds() + INTERVAL_MS, receiver, tiles);
        show(&view.region, image->bands);
    }
    return result;
}

int main(int argc, char **argv)
{
    struct sheaf *session;
    struct sheaf_tiles *tiles = NULL;
    struct sheaf_receiver *receiver = NULL;
    unsigned steps = argc == 3 ? (unsigned)strtoul(argv[2], NULL, 10) : 0;
    const char *trouble = NULL;

    if (steps == 0) {
        (void)fputs("usage: flyover TENANT/SET/PATH STEPS >FILE\n", stderr);
        return SHEAF_INVALID;
    }
    int result = sheaf_new(&session);
    if (result == SHEAF_OK)
        result = sheaf_connect(session);
    if (result == SHEAF_OK)
        result = sheaf_tiles_open(session, argv[1], &tiles);
    if (result == SHEAF_OK)
        result = sheaf_receiver_new(session, 0, &receiver);

    const struct sheaf_image *image = tiles ? sheaf_tiles_image(tiles) : NULL;
    if (image && (image->sample != SHEAF_U8 || (image->bands != 1 && image->bands != BANDS_MAX)))
        trouble = "this example shows only grey or RGB images of 8 bits";
    else if (result != SHEAF_OK || (result = fly(receiver, tiles, steps)) != SHEAF_OK)
        trouble = sheaf_error();
    else if (fflush(stdout) != 0 || ferror(stdout))
        trouble = "cannot write the pictures";
    if (trouble)
        (void)fprintf(stderr, "flyover: %s\n", trouble);
    sheaf_receiver_free(receiver);
    sheaf_tiles_close(tiles);
    sheaf_free(session);
    return trouble && result == SHEAF_OK ? SHEAF_FAILED : result;
}
