/* The command line's conventions: parsing, help, escaped output, progress and signals. */
#include "tests/unit/unit.h"

#include "admin/cli/command.h"
#include "admin/cli/interrupt.h"
#include "admin/cli/output.h"
#include "admin/cli/progress.h"
#include "common/system/file.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>
#include <unistd.h>

static const struct verb verbs[] = {
    {"get", "OBJ FILE", WITH(RECURSIVE) | WITH(OFFSET), NULL, "fetch"},
    {"ls", "[OBJ]", WITH(RECURSIVE) | WITH(LONG), NULL, "list"},
    {"frames put", "FILE... OBJ", WITH(DISKS), NULL, "store frames"},
    {"frames get", "OBJ", 0, NULL, "fetch a frame"},
};
static const struct tool tool = {"tool", "A tool.", "A legend.", verbs, COUNT_OF(verbs)};
static struct command command;

static status parse(const char *line)
{
    static char words[256], *argv[32];
    char *rest = NULL;
    int argc = 0;

    snprintf(words, sizeof words, "tool %s", line);
    for (char *word = strtok_r(words, " ", &rest); word; word = strtok_r(NULL, " ", &rest))
        argv[argc++] = word;
    return command_parse(&tool, argc, argv, &command);
}

static void refused(const char *line, const char *hint)
{
    ck_fails(INVALID, parse(line));
    ck_assert_msg(strstr(error_text(), hint), "\"%s\" lacks \"%s\"", error_text(), hint);
}

START_TEST(options_stand_anywhere_until_two_dashes)
{
    ck_ok(parse("--offset 5 get - -qr --config=a=b -- --json"));
    ck_assert_str_eq(command.verb->name, "get");
    ck_assert_uint_eq(command.operand_count, 2);
    ck_assert_str_eq(command.operands[0], "-");
    ck_assert_str_eq(command.operands[1], "--json");
    ck_assert_str_eq(command.options[OPTION_OFFSET], "5");
    ck_assert_str_eq(command.options[OPTION_CONFIG], "a=b");
    ck_assert(command_has(&command, OPTION_QUIET) && command_has(&command, OPTION_RECURSIVE));
    ck_assert(!command_has(&command, OPTION_JSON));
}

START_TEST(the_synopsis_decides_how_many_operands_fit)
{
    ck_ok(parse("ls"));
    ck_ok(parse("ls a"));
    ck_ok(parse("frames -q put a b c d"));
    refused("ls a b", "[OBJ]");
    refused("get a", "OBJ FILE");
    refused("frames put a", "FILE... OBJ");
}

START_TEST(a_mistake_names_the_likely_word)
{
    refused("gte a b", "\"get\"");
    refused("frame get a", "\"frames get\"");
    refused("frames pot a b", "\"frames put\"");
    refused("frames", "put, get");
    refused("get --ofset 1 a b", "--offset");
    refused("get -offset 1 a b", "--offset");
    refused("ls --rec", "--recursive");
    refused("ls --offset 1", "does not take --offset");
    refused("ls --json=yes", "takes no value");
    refused("get a b --offset", "needs a value");
    refused("--json", "a verb is needed");
}

START_TEST(a_number_is_digits_within_its_range)
{
    static const char *const wrong[] = {
        "0", "100", "+5", "-1", "5x", "0x5", "18446744073709551621"};
    unsigned disks = 6;

    ck_ok(command_number(&command, OPTION_DISKS, 1, 99, &disks));
    for (size_t i = 0; i < COUNT_OF(wrong); i++) {
        command.options[OPTION_DISKS] = wrong[i];
        ck_fails(INVALID, command_number(&command, OPTION_DISKS, 1, 99, &disks));
    }
    ck_assert_uint_eq(disks, 6);
    command.options[OPTION_DISKS] = "099";
    ck_ok(command_number(&command, OPTION_DISKS, 1, 99, &disks));
    ck_assert_uint_eq(disks, 99);
}

START_TEST(every_option_is_described_and_spelled_uniquely)
{
    for (size_t i = 0; i < OPTION_COUNT; i++) {
        ck_assert(option_table[i].name && option_table[i].summary);
        for (size_t k = 0; k < i; k++) {
            ck_assert_str_ne(option_table[i].name, option_table[k].name);
            ck_assert(!option_table[i].letter || option_table[i].letter != option_table[k].letter);
        }
    }
}

static void capture(void)
{
    ck_assert_int_ge(dup2(memfd_create("output", 0), STDOUT_FILENO), 0);
}

static const char *captured(void)
{
    static char text[4096];
    size_t length;

    ck_ok(output_finish());
    ck_ok(file_read_at(STDOUT_FILENO, text, sizeof text - 1, 0, &length));
    text[length] = '\0';
    return text;
}

START_TEST(help_shows_only_what_a_verb_takes)
{
    capture();
    ck_ok(parse("help get"));
    command_help(&command, stdout);
    const char *help = captured();
    ck_assert(strstr(help, "get [-r] OBJ FILE") && strstr(help, "--offset SIZE"));
    ck_assert(strstr(help, "--json") && !strstr(help, "--long"));
}

START_TEST(no_name_reaches_a_terminal_unescaped)
{
    json_auto_t *object = json_object();

    capture();
    print_line("%s", "\033[2J\n\xff");
    ck_ok(field_put_text(object, "good", span_of_text("\xc2\x9b")));
    ck_ok(field_put_text(object, "bad", span_of_text("a\xff")));
    ck_ok(print_json(object));
    ck_assert_str_eq(captured(),
                     "\\x1b[2J\\x0a\\xff\n"
                     "{\"good\":\"\\u009B\",\"bad\":\"a\\\\xff\",\"bad_hex\":\"61ff\"}\n");
}

START_TEST(a_failed_write_is_reported)
{
    ck_assert_int_ge(dup2(open("/dev/full", O_WRONLY), STDOUT_FILENO), 0);
    print_line("a result");
    ck_fails(FAILED, output_finish());
    ck_assert(!output_is_unwanted());
}

START_TEST(the_bar_tells_the_time_left_and_fits_its_line)
{
    struct progress progress = {.total = 4 * GIB, .done = GIB, .rate = 32.0 * MIB};
    char line[200];

    for (size_t width = 1; width < sizeof line; width++) {
        progress_format(&progress, line, width);
        ck_assert_uint_lt(strlen(line), width);
    }
    progress_format(&progress, line, 80);
    ck_assert_str_eq(line, "#####---------------  25%  1GiB of 4GiB  32MiB/s  1:36 left");
    progress.total = 0;
    progress_format(&progress, line, 80);
    ck_assert_str_eq(line, "1GiB  32MiB/s");
}

START_TEST(a_signal_turns_a_silent_pipe_into_an_error_not_an_end)
{
    int ends[2];
    char byte;
    size_t got;

    ck_assert_int_eq(pipe(ends), 0);
    ck_ok(interrupt_setup());
    interrupt_defer(NULL);
    interrupt_cuts(ends[0]);
    ck_ok(interrupt_check());
    ck_assert_int_eq(raise(SIGTERM), 0);
    ck_fails(FAILED, file_read_at(ends[0], &byte, 1, -1, &got));
    ck_fails(INTERRUPTED, interrupt_check());
}

UNIT_MAIN(options_stand_anywhere_until_two_dashes, the_synopsis_decides_how_many_operands_fit,
          a_mistake_names_the_likely_word, a_number_is_digits_within_its_range,
          every_option_is_described_and_spelled_uniquely, help_shows_only_what_a_verb_takes,
          no_name_reaches_a_terminal_unescaped, a_failed_write_is_reported,
          the_bar_tells_the_time_left_and_fits_its_line,
          a_signal_turns_a_silent_pipe_into_an_error_not_an_end)
