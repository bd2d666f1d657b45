/*
 * usage: shuffle SEED STEPS LOCAL MOUNT [MOUNT]
 * Does the same random things in a local directory and on a mount, and fails where the bytes or the
 * errors differ. With two mounts, they take turns.
 */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

enum { SLOTS = 4, LENGTH_MAX = 600000, OFFSET_MAX = 1500000, PLACES_MAX = 3 };

enum deed {
    OPEN,
    CLOSE,
    WRITE,
    WRITE_MORE,
    READ,
    READ_MORE,
    APPEND,
    TRUNCATE,
    PUNCH,
    SYNC,
    MAP_AND_WRITE,
    FSTAT,
    SLURP,
    STAT,
    UNLINK,
    RENAME,
    MKDIR,
    RMDIR,
    SYMLINK,
    READLINK,
    CHMOD,
    SET_TIME,
    LIST,
    DEEDS
};

struct step {
    enum deed deed;
    const char *name, *other;
    unsigned slot, choice;
    off_t offset;
    size_t length;
};

struct place {
    int directory;
    int files[SLOTS];
};

/* All that a step lets a program see. */
struct sight {
    long result;
    int error;
    size_t length;
    uint8_t bytes[LENGTH_MAX + OFFSET_MAX];
};

static uint64_t state;
static uint8_t noise[2 * LENGTH_MAX];

static unsigned draw(unsigned bound)
{
    state = state * 6364136223846793005U + 1442695040888963407U;
    return (unsigned)(state >> 33) % bound;
}

static struct step draw_step(bool by_turns)
{
    static const char *const names[] = {"a", "b", "c", "d/a", "d/b",   "a",
                                        "b", "d", "e", "d/e", "d/e/a", "e/a"};
    static const unsigned lengths[] = {10, 5000, 70000, LENGTH_MAX};
    struct step step;

    /* A mount trusts a directory for a second, so two that take turns leave those alone. */
    unsigned choices = by_turns ? 7 : sizeof names / sizeof names[0];
    step.deed = draw(DEEDS);
    step.deed = by_turns && (step.deed == MKDIR || step.deed == RMDIR) ? WRITE : step.deed;
    step.name = names[draw(choices)];
    step.other = names[draw(choices)];
    step.slot = draw(SLOTS);
    step.choice = draw(LENGTH_MAX);
    step.offset = draw(draw(2) ? OFFSET_MAX : 20000);
    step.length = 1 + draw(lengths[draw(4)]);
    return step;
}

static long show_facts(int result, const struct stat *facts, struct sight *sight)
{
    if (result == 0)
        sight->length = (size_t)sprintf(
            (char *)sight->bytes, "%o %ld %ld", facts->st_mode,
            S_ISDIR(facts->st_mode) ? 0 : facts->st_size,
            S_ISREG(facts->st_mode) && facts->st_mtime < LENGTH_MAX ? facts->st_mtime : -1);
    return result;
}

static long show_read(long got, struct sight *sight)
{
    sight->length = got > 0 ? (size_t)got : 0;
    return got;
}

static long close_after(int fd, long result)
{
    int error = errno;

    if (fd < 0 || close(fd) != 0)
        return -1;
    errno = error;
    return result;
}

static long list(const struct place *place, const char *name, struct sight *sight)
{
    struct dirent **entries;
    int count = scandirat(place->directory, name, &entries, NULL, alphasort);

    for (int i = 0; i < count; i++) {
        sight->length += (size_t)sprintf((char *)sight->bytes + sight->length, "%s %d/",
                                         entries[i]->d_name, entries[i]->d_type);
        free(entries[i]);
    }
    if (count >= 0)
        free(entries);
    return count;
}

static long map_and_write(int fd, const struct step *step, struct sight *sight)
{
    off_t size = lseek(fd, 0, SEEK_END);
    if (size <= 0)
        return size;
    uint8_t *pages = mmap(NULL, (size_t)size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (pages == MAP_FAILED)
        return -1;
    off_t at = step->offset % size;
    sight->length = step->length < (size_t)(size - at) ? step->length : (size_t)(size - at);
    memcpy(sight->bytes, pages + at, sight->length);
    memcpy(pages + at, noise + step->choice, sight->length / 2);
    return msync(pages, (size_t)size, MS_SYNC) | munmap(pages, (size_t)size);
}

static long reopen(struct place *place, const struct step *step)
{
    static const int flags[] = {
        O_RDWR | O_CREAT, O_RDWR | O_CREAT,          O_RDWR | O_CREAT,          O_RDWR,
        O_RDONLY,         O_RDWR | O_CREAT | O_EXCL, O_RDWR | O_CREAT | O_TRUNC};
    int *fd = &place->files[step->slot];
    struct stat facts;

    if (*fd >= 0 && close(*fd) != 0)
        return -2;
    *fd = step->deed == CLOSE ? -1
                              : openat(place->directory, step->name, flags[step->choice % 7], 0644);
    if (*fd >= 0 && fstat(*fd, &facts) == 0 && S_ISDIR(facts.st_mode)) {
        close(*fd);
        *fd = -1;
        return 1;
    }
    return step->deed == OPEN && *fd < 0 ? -1 : 0;
}

static long act(struct place *place, const struct step *step, struct sight *sight)
{
    int at = place->directory;
    int fd = place->files[step->slot];
    const uint8_t *bytes = noise + step->choice;
    struct stat facts;

    switch (step->deed) {
    case OPEN:
    case CLOSE:
        return reopen(place, step);
    case WRITE:
    case WRITE_MORE:
        return pwrite(fd, bytes, step->length, step->offset);
    case READ:
    case READ_MORE:
        return show_read(pread(fd, sight->bytes, step->length, step->offset), sight);
    case APPEND:
        fd = openat(at, step->name, O_WRONLY | O_APPEND | O_CREAT, 0600);
        return close_after(fd, fd < 0 ? -1 : write(fd, bytes, step->length % 9000));
    case TRUNCATE:
        return ftruncate(fd, step->offset);
    case PUNCH:
        return fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, step->offset,
                         (off_t)step->length) |
               (fd < 0 ? 0 : futimens(fd, NULL));
    case SYNC:
        return fsync(fd);
    case MAP_AND_WRITE:
        return map_and_write(fd, step, sight) | (fd < 0 ? 0 : futimens(fd, NULL));
    case FSTAT:
        return show_facts(fstat(fd, &facts), &facts, sight);
    case SLURP:
        fd = openat(at, step->name, O_RDONLY);
        return close_after(
            fd, fd < 0 ? -1 : show_read(read(fd, sight->bytes, sizeof sight->bytes), sight));
    case STAT:
        return show_facts(fstatat(at, step->name, &facts, AT_SYMLINK_NOFOLLOW), &facts, sight);
    case UNLINK:
    case RMDIR:
        return unlinkat(at, step->name, step->deed == RMDIR ? AT_REMOVEDIR : 0);
    case RENAME:
        return renameat2(at, step->name, at, step->other,
                         step->choice % 4 == 0 ? RENAME_NOREPLACE : 0);
    case MKDIR:
        return mkdirat(at, step->name, 0750);
    case SYMLINK:
        return step->choice % 3 ? 0 : symlinkat(step->other, at, step->name);
    case READLINK:
        return show_read(readlinkat(at, step->name, (char *)sight->bytes, 100), sight);
    case CHMOD:
        return fchmodat(at, step->name, 0700 | (step->choice & 077), 0);
    case SET_TIME:
        return utimensat(at, step->name, (struct timespec[]){{0, UTIME_OMIT}, {step->choice, 5}},
                         0);
    default:
        return list(place, step->choice % 2 ? "." : step->name, sight);
    }
}

static bool agree(struct place *local, struct place *mount, const struct step *step)
{
    static struct sight sights[2];
    struct place *places[] = {local, mount};

    for (int i = 0; i < 2; i++) {
        sights[i].length = 0;
        sights[i].result = act(places[i], step, &sights[i]);
        sights[i].error = sights[i].result < 0 ? errno : 0;
    }
    if (sights[0].result == sights[1].result && sights[0].error == sights[1].error &&
        sights[0].length == sights[1].length &&
        memcmp(sights[0].bytes, sights[1].bytes, sights[0].length) == 0)
        return true;
    printf("deed %d on %s (%s), slot %u, %zu bytes at %ld:\n", step->deed, step->name, step->other,
           step->slot, step->length, step->offset);
    for (int i = 0; i < 2; i++)
        printf("  %s: %ld, %s, %zu bytes \"%.*s\"\n", i ? "mount" : "local", sights[i].result,
               strerror(sights[i].error), sights[i].length,
               sights[i].length < 60 ? (int)sights[i].length : 0, sights[i].bytes);
    return false;
}

/* A turn ends with a close of each file, and the next begins with an open. */
static bool change_turns(struct place *local, struct place *from, struct place *to, bool by_turns)
{
    for (unsigned slot = 0; slot < SLOTS; slot++) {
        if (!agree(local, from, &(struct step){CLOSE, "", "", slot}))
            return false;
    }
    for (unsigned slot = 0; slot < SLOTS; slot++) {
        if (!agree(local, to, &(struct step){OPEN, draw_step(by_turns).name, "", slot}))
            return false;
    }
    return true;
}

int main(int argc, char **argv)
{
    struct place places[PLACES_MAX];
    bool by_turns = argc == 6;

    if (argc != 5 && !by_turns)
        return 2;
    state = strtoull(argv[1], NULL, 10);
    for (size_t i = 0; i < sizeof noise; i++)
        noise[i] = (uint8_t)draw(256);
    for (int i = 3; i < argc; i++)
        places[i - 3] = (struct place){open(argv[i], O_RDONLY | O_DIRECTORY), {-1, -1, -1, -1}};

    int turn = 1;
    for (long i = 0, steps = strtol(argv[2], NULL, 10); i < steps; i++) {
        struct step step = draw_step(by_turns);
        int next = draw(by_turns ? 8 : 100) > 0 ? 0 : by_turns ? 3 - turn : turn;
        if (!agree(places, &places[turn], &step) ||
            (next > 0 && !change_turns(places, &places[turn], &places[next], by_turns))) {
            printf("they differ at step %ld of seed %s\n", i, argv[1]);
            return 1;
        }
        turn = next > 0 ? next : turn;
    }
    return 0;
}
