/* sheaf frames: a recording as one block for each frame. */
#include "admin/sheaf/verbs.h"

#include "admin/cli/interrupt.h"
#include "admin/cli/output.h"
#include "admin/media/mjpeg.h"
#include "admin/tree/target.h"
#include "common/config/quantity.h"
#include "common/system/file.h"
#include "libclient/blocks/blocks.h"
#include "libclient/blocks/writer.h"

#include <errno.h>
#include <poll.h>
#include <unistd.h>

enum {
    MILLION = 1000000,
    FPS_DEFAULT = 25,
    READ_SIZE = 1 << 20,
    PUBLISH_EVERY = 500,
    LOOK_EVERY = 200
};

struct recording {
    struct sheaf_writer *writer;
    unsigned fps; /* 0 if frames from a pipe are timed by their arrival */
    uint64_t count, published;
    int64_t time;  /* of the latest, in microseconds from the first */
    int64_t began; /* when time 0 was, on the steady clock */
    int64_t publish_at;
};

static void recording_free(struct recording *recording)
{
    writer_discard(&recording->writer);
}

static status add_frame(struct recording *recording, struct span frame, bool live)
{
    int64_t by_rate =
        (int64_t)recording->count * MILLION / (recording->fps ? recording->fps : FPS_DEFAULT);

    if (live && recording->began == 0)
        recording->began = clock_steady() - recording->time / 1000;
    recording->time =
        MAX(recording->time,
            live && !recording->fps ? (clock_steady() - recording->began) * 1000 : by_rate);
    recording->count++;
    return sheaf_writer_add(recording->writer, frame.data, frame.length, recording->time);
}

/* Returns once there is input, or a signal. Until then, readers get what has been recorded. */
static status await_input(struct recording *recording, int fd)
{
    interrupt_defer(NULL); /* so that a signal leaves the session able to finish the recording */
    do {
        TRY(interrupt_check());
        if (recording->published < recording->count && clock_steady() >= recording->publish_at) {
            status result = sheaf_writer_publish(recording->writer);
            if (result == CONFLICT &&
                error_cause() == EPERM) { /* if it is held, finishing will fail */
                remark("%s", error_text());
                recording->publish_at = INT64_MAX;
                continue;
            }
            TRY(result);
            recording->published = recording->count;
            recording->publish_at = clock_steady() + PUBLISH_EVERY;
        }
    } while (poll(&(struct pollfd){fd, POLLIN, 0}, 1, LOOK_EVERY / 2) <= 0);
    return OK;
}

static status read_more(int fd, const char *path, struct buffer *bytes, bool *ended)
{
    uint8_t *room = buffer_extend(bytes, READ_SIZE);
    if (!room)
        return fail_memory();

    ssize_t got = read(fd, room, READ_SIZE);
    bytes->length -= READ_SIZE - (size_t)MAX(got, (ssize_t)0);
    *ended = got == 0;
    return got >= 0 || errno == EINTR || errno == EAGAIN ? OK
                                                         : fail(FAILED, "cannot read %s: %m", path);
}

static status add_stream(struct recording *recording, int fd, const char *path, bool live)
{
    AUTO(mjpeg_free) struct mjpeg stream = {0};
    uint64_t before = recording->count;

    for (bool ended = false; !ended;) {
        struct span frame;
        status found;
        if (live)
            TRY(await_input(recording, fd));
        TRY(read_more(fd, path, &stream.bytes, &ended));
        while ((found = mjpeg_next(&stream, &frame)) == OK)
            TRY(add_frame(recording, frame, live));
        if (found != NOT_FOUND)
            return found;
    }
    if (recording->count == before)
        return fail(INVALID, "%s holds no whole JPEG image", path);
    if (stream.in_frame)
        complain("warning: the last frame of %s is cut short, and is left out", path);
    return OK;
}

static status add_source(struct recording *recording, const char *path)
{
    AUTO(buffer_free) struct buffer frame = {0};
    AUTO(close_descriptor) int fd = -1;
    const char *suffix = strrchr(path, '.') ? strrchr(path, '.') : "";

    TRY(source_open(path, &fd));
    bool live = lseek(fd, 0, SEEK_CUR) < 0;
    if (live || strcmp(path, "-") == 0 || strcasecmp(suffix, ".mjpg") == 0 ||
        strcasecmp(suffix, ".mjpeg") == 0)
        return add_stream(recording, fd, path, live);
    TRY(file_load(path, SHEAF_BLOCK_SIZE_MAX, &frame));
    return add_frame(recording, buffer_span(&frame), false);
}

status verb_frames_put(struct command *command)
{
    AUTO(recording_free) struct recording recording = {0};
    size_t sources = command->operand_count - 1;
    struct operand object;

    TRY(command_number(command, OPTION_FPS, 1, MILLION, &recording.fps));
    TRY(operand_parse(command->operands[sources], OPERAND_OBJECT, &object));
    if (object.means_directory)
        return fail(INVALID, "a recording needs a name, as in %s/NAME", object.name);
    TRY(command_connect(command));
    TRY(sheaf_writer_new(command->session, object.name, NULL, NULL, &recording.writer));
    status result = OK;
    for (size_t i = 0; result == OK && i < sources; i++)
        result = add_source(&recording, command->operands[i]);
    if (result != OK && (result != INTERRUPTED || recording.began == 0))
        return result;
    TRY(sheaf_writer_finish(TAKE(recording.writer)));
    return interrupt_check();
}

/* Reading */

static status open_frames(struct command *command, struct operand *object,
                          struct sheaf_blocks **blocks)
{
    TRY(operand_parse(command->operands[0], OPERAND_OBJECT, object));
    TRY(command_connect(command));
    TRY(sheaf_blocks_open(command->session, object->name, blocks));
    if ((*blocks)->block_size > 0 || (*blocks)->description.bytes[0] != DESCRIBES_NOTHING)
        return fail(INVALID, "%s is not a recording of frames", object->name);
    return OK;
}

/* Of the last frame, in microseconds; -1 if there is none. */
static int64_t last_time(const struct sheaf_blocks *blocks)
{
    return blocks->count > 0 ? blocks->entries[blocks->count - 1].time : -1;
}

status verb_frames_info(struct command *command)
{
    AUTO(blocks_close) struct sheaf_blocks *blocks = NULL;
    struct operand object;

    TRY(open_frames(command, &object, &blocks));
    int64_t milliseconds = MAX(last_time(blocks), (int64_t)0) / 1000;
    if (output_style.json)
        return PRINT_FIELDS({"frames", VAL(blocks->count)},
                            {"last_milliseconds", VAL(milliseconds)},
                            {"finished", VAL(blocks->finished)});
    print_line("%ju frame%s, the last at %s%s", (uintmax_t)blocks->count, plural(blocks->count),
               duration_text(milliseconds).text, blocks->finished ? "" : "; not finished");
    return OK;
}

struct choice {
    bool by_time;
    uint64_t number;
    int64_t time;
};

static status parse_choice(const char *text, struct choice *choice)
{
    size_t digits = strspn(text, "0123456789");

    choice->by_time = digits == 0 || text[digits] != '\0';
    choice->number = strtoull(text, NULL, 10);
    if (choice->by_time && duration_parse(text, &choice->time) != OK)
        return fail(INVALID, "\"%s\" is neither a frame's number, from 0, nor a time such as 1m30s",
                    text);
    choice->time = MIN(choice->time, INT64_MAX / 1000) * 1000;
    return OK;
}

static status find_frame(struct sheaf_blocks *blocks, struct choice *choice, bool wait)
{
    /* Each look is a read in the audit log, so a long wait takes few. */
    int64_t began = clock_steady();
    while (wait && !blocks->finished &&
           (choice->by_time ? last_time(blocks) < choice->time : blocks->count <= choice->number)) {
        TRY(interrupt_sleep(MIN(LOOK_EVERY + (clock_steady() - began) / 8, (int64_t)10 * SECOND)));
        TRY(sheaf_blocks_refresh(blocks));
    }
    if (choice->by_time ? last_time(blocks) < choice->time : blocks->count <= choice->number)
        return fail(NOT_FOUND,
                    "there is no such frame%s: it has %ju, numbered from 0, and the last is at %s",
                    blocks->finished ? "" : " yet", (uintmax_t)blocks->count,
                    duration_text(MAX(last_time(blocks), (int64_t)0) / 1000).text);
    return choice->by_time ? sheaf_blocks_find(blocks, choice->time, &choice->number) : OK;
}

status verb_frames_get(struct command *command)
{
    AUTO(target_free) struct target target = {.stream = -1};
    AUTO(blocks_close) struct sheaf_blocks *blocks = NULL;
    AUTO(buffer_free) struct buffer frame = {0};
    struct choice choice = {0};
    struct operand object;

    TRY(parse_choice(command->operands[1], &choice));
    TRY(open_frames(command, &object, &blocks));
    TRY(find_frame(blocks, &choice, command_has(command, OPTION_WAIT)));
    TRY(blocks_read(blocks, choice.number, &frame));
    TRY(target_open(&target, object.name, command->operands[2], false));
    TRY(target_begin_new(&target));
    TRY(target_bytes(&target, buffer_span(&frame)));
    TRY(target_end(&target));
    return target_finish(&target);
}
