/* From where a viewer is, and how it moves, to the tiles that it will need and how soon. */
#include "libclient/blocks/tiles.h"

/* In intervals: until when each priority reaches. */
enum { HIGH_UNTIL = 1, MEDIUM_UNTIL = 2, LOW_UNTIL = 5 };

/* A view on one axis, in pixels. */
struct axis {
    double from, to, speed; /* the last for each interval */
};

struct need {
    double when, distance;
    uint32_t number;
};

/* Narrows [*enters, *leaves] to the intervals in which the view overlaps that tile on this axis. */
static void narrow(struct axis axis, uint32_t tile, double *enters, double *leaves)
{
    double near = (double)tile * SHEAF_TILE_SIDE - axis.to;
    double far = ((double)tile + 1) * SHEAF_TILE_SIDE - axis.from;

    if (axis.speed == 0) {
        *leaves = near < 0 && far > 0 ? *leaves : -1;
        return;
    }
    *enters = MAX(*enters, (axis.speed > 0 ? near : far) / axis.speed);
    *leaves = MIN(*leaves, (axis.speed > 0 ? far : near) / axis.speed);
}

static uint32_t clamp(double pixel, uint32_t tiles)
{
    double tile = pixel / SHEAF_TILE_SIDE;
    return tile >= tiles ? tiles - 1 : tile > 0 ? (uint32_t)tile : 0; /* a NaN gives 0 too */
}

static void sweep(struct axis axis, uint32_t tiles, uint32_t *first, uint32_t *last)
{
    *first = clamp(axis.from + MIN(axis.speed * LOW_UNTIL, 0), tiles);
    *last = clamp(axis.to + MAX(axis.speed * LOW_UNTIL, 0), tiles);
}

static double off_centre(struct axis axis, uint32_t tile)
{
    double distance = (tile + 0.5) * SHEAF_TILE_SIDE - (axis.from + axis.to) / 2;
    return distance * distance;
}

/* What is in view already goes from the middle outwards. */
static int by_urgency(const void *first, const void *second)
{
    const struct need *a = first;
    const struct need *b = second;

    if (a->when != b->when)
        return a->when < b->when ? -1 : 1;
    return (a->distance > b->distance) - (a->distance < b->distance);
}

int sheaf_tiles_predict(struct sheaf_tiles *tiles, const struct sheaf_view *view,
                        sheaf_holds *holds, void *context, struct sheaf_request *list, size_t most,
                        size_t *count)
{
    const struct sheaf_region *region = &view->region;
    struct axis x = {region->x, (double)region->x + region->width, view->speed_x * view->interval};
    struct axis y = {region->y, (double)region->y + region->height, view->speed_y * view->interval};
    AUTO(free_pointer) struct need *needs = NULL;
    size_t found = 0;
    uint32_t left, right, top, bottom;

    *count = 0;
    if (region->level >= tiles->level_count || !__builtin_isfinite(x.speed) ||
        !__builtin_isfinite(y.speed))
        return fail(INVALID, "a view needs one of the levels 0 to %u, and a finite speed",
                    tiles->level_count - 1);
    const struct level *level = &tiles->levels[region->level];
    sweep(x, level->columns, &left, &right);
    sweep(y, level->rows, &top, &bottom);
    for (uint32_t row = top; row <= bottom; row++) {
        for (uint32_t column = left; column <= right; column++) {
            uint32_t number = level->numbers[(size_t)row * level->columns + column];
            double enters = 0;
            double leaves = LOW_UNTIL;
            narrow(x, column, &enters, &leaves);
            narrow(y, row, &enters, &leaves);
            if (enters >= leaves || (holds && holds(context, number)))
                continue;
            TRY(ARRAY_GROW(needs, found));
            needs[found++] =
                (struct need){enters, off_centre(x, column) + off_centre(y, row), number};
        }
    }
    if (found > 0)
        qsort(needs, found, sizeof *needs, by_urgency);
    for (; *count < MIN(found, most); ++*count) {
        double when = needs[*count].when;
        list[*count] = (struct sheaf_request){tiles->blocks, needs[*count].number,
                                              when < HIGH_UNTIL     ? SHEAF_HIGH
                                              : when < MEDIUM_UNTIL ? SHEAF_MEDIUM
                                                                    : SHEAF_LOW};
    }
    return OK;
}
