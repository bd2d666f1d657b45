/* Walking a local tree, and writing one whose sender may be hostile. */
#include "tests/unit/unit.h"

#include "admin/tree/target.h"
#include "admin/tree/walk.h"
#include "common/base/text.h"
#include "common/system/file.h"

#include <fcntl.h>
#include <ftw.h>
#include <grp.h>
#include <limits.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <unistd.h>

enum { NOBODY = 65534, SENT_SECONDS = 1000000000, SENT_NANOSECONDS = 123456789 };

static char scratch[] = "/tmp/sheaf-tree-XXXXXX";
static struct target target = {.stream = -1};

static int unlock(const char *path, const struct stat *facts, int type, struct FTW *place)
{
    (void)type, (void)place;
    return S_ISDIR(facts->st_mode) ? chmod(path, S_IRWXU) : 0;
}

static int erase(const char *path, const struct stat *facts, int type, struct FTW *place)
{
    (void)facts, (void)type, (void)place;
    return remove(path);
}

static void leave_scratch(void)
{
    target_free(&target);
    nftw(scratch, unlock, 16, FTW_PHYS);
    nftw(scratch, erase, 16, FTW_PHYS | FTW_DEPTH);
}

/* Root would pass every check of a mode, so it steps down where it can. */
static void enter_scratch(void)
{
    if (geteuid() == 0 && setgroups(0, NULL) == 0 && setgid(NOBODY) == 0 && setuid(NOBODY) == 0)
        prctl(PR_SET_DUMPABLE, 1); /* or /proc/self would stay root's */
    umask(022);
    ck_assert(mkdtemp(scratch) && chdir(scratch) == 0 && atexit(leave_scratch) == 0);
}

static void make_file(const char *path, const char *text)
{
    ck_ok(file_save(path, span_of_text(text), 0644, FILE_CREATE));
}

static const char *content(const char *path)
{
    static char text[64];
    AUTO(close_descriptor) int fd = open(path, O_RDONLY);
    size_t length;

    ck_ok(file_read_at(fd, text, sizeof text - 1, 0, &length));
    text[length] = '\0';
    return text;
}

static struct stat facts_of(const char *path)
{
    struct stat facts;
    ck_assert_msg(lstat(path, &facts) == 0, "%s is missing", path);
    return facts;
}

static void has_attributes(const char *path, mode_t mode)
{
    struct stat facts = facts_of(path);
    ck_assert_msg(facts.st_mode == mode, "%s has mode %o", path, facts.st_mode);
    ck_assert_msg(facts.st_mtim.tv_sec == SENT_SECONDS, "%s has another time", path);
    ck_assert_int_eq(facts.st_mtim.tv_nsec, SENT_NANOSECONDS);
}

/* Walking */

enum { LISTING_SIZE = 1024 };

static status list_entry(void *listing, const struct walk_entry *entry)
{
    size_t used = strlen(listing);
    return text_format((char *)listing + used, LISTING_SIZE - used, "%s ", entry->path);
}

static void list_miss(void *listing, const char *path, const char *reason)
{
    size_t used = strlen(listing);
    ck_assert(*reason);
    ck_ok(text_format((char *)listing + used, LISTING_SIZE - used, "(%s) ", path));
}

static const char *walked(const char *top, size_t longest)
{
    static char listing[LISTING_SIZE];
    AUTO(close_descriptor) int fd = open(top, O_RDONLY | O_DIRECTORY);

    listing[0] = '\0';
    ck_ok(tree_walk(fd, &(struct walker){list_entry, list_miss, listing, longest}));
    return listing;
}

static const char *listing_of(const char *top)
{
    return walked(top, 100);
}

START_TEST(a_walk_goes_in_the_byte_order_of_full_paths_and_follows_no_link)
{
    enter_scratch();
    ck_ok(directory_make("a/b", 0755));
    ck_ok(directory_make("a.c/d", 0755));
    make_file("a0", "");
    make_file("\xff", "");
    make_file("a-", "");
    ck_assert_int_eq(symlink("a", "link"), 0);
    ck_assert_str_eq(listing_of("."), "a a- a.c a.c/d a/b a0 link \xff ");
}

START_TEST(a_walk_reports_what_it_leaves_out_and_goes_on)
{
    enter_scratch();
    ck_ok(directory_make("a/long/below", 0755));
    ck_ok(directory_make("a/fit", 0755));
    make_file("z", "");
    ck_assert_str_eq(walked(".", 5), "a a/fit (a/long) z ");
    ck_assert_int_eq(chmod("a", 0), 0);
    if (geteuid() != 0)
        ck_assert_str_eq(listing_of("."), "a (a/) z ");
}

/* Receiving */

static void aim_at(const char *path)
{
    target_free(&target);
    ck_ok(target_open(&target, "t/s/top", path, true));
}

static status begin(const char *name, enum sheaf_type type, uint32_t mode)
{
    struct sheaf_info info = {name, .attributes = {type, mode, SENT_SECONDS, SENT_NANOSECONDS}};
    return target_begin(&target, &info);
}

static status send_object(const char *name, enum sheaf_type type, uint32_t mode, const char *bytes)
{
    TRY(begin(name, type, mode));
    TRY(target_bytes(&target, span_of_text(bytes)));
    return target_end(&target);
}

static status send_file(const char *name)
{
    return send_object(name, SHEAF_FILE, 0644, "sent");
}

static void send_sealed_tree(void)
{
    aim_at("out");
    ck_ok(send_object("t/s/top", SHEAF_DIRECTORY, 0555, ""));
    ck_ok(send_object("t/s/top/a", SHEAF_DIRECTORY, 0500, ""));
    ck_ok(send_object("t/s/top/a.c", SHEAF_DIRECTORY, 0, ""));
    ck_ok(send_file("t/s/top/a.c/file"));
    ck_ok(send_object("t/s/top/a/program", SHEAF_FILE, 06755, "sent"));
    ck_ok(send_object("t/s/top/link", SHEAF_LINK, 0777, "a"));
    ck_ok(send_object("t/s/top/shared", SHEAF_DIRECTORY, 03777, ""));
    ck_ok(target_finish(&target));
}

START_TEST(modes_and_times_come_last_and_grant_no_privilege)
{
    enter_scratch();
    for (int round = 0; round < 2; round++) {
        send_sealed_tree();
        has_attributes("out", S_IFDIR | 0555);
        has_attributes("out/a", S_IFDIR | 0500);
        has_attributes("out/a.c", S_IFDIR);
        has_attributes("out/a/program", S_IFREG | 0755);
        has_attributes("out/link", S_IFLNK | 0777);
        has_attributes("out/shared", S_IFDIR | 01777);
    }
}

START_TEST(an_existing_target_keeps_its_mode)
{
    enter_scratch();
    ck_ok(directory_make("home", 0700));
    aim_at("home");
    ck_ok(send_object("t/s/top", SHEAF_DIRECTORY, 0777, ""));
    ck_ok(send_file("t/s/top/hidden/parent/file"));
    ck_ok(target_finish(&target));
    ck_assert_uint_eq(facts_of("home").st_mode, S_IFDIR | 0700);
    ck_assert_str_eq(content("home/hidden/parent/file"), "sent");
}

START_TEST(no_name_leads_out_of_the_target)
{
    static const char *const names[] = {
        "t/s/top/../escaped", "t/s/top/a/../../escaped",
        "t/s/top//escaped",   "t/s/top/..",
        "t/s/top/.",          "t/s/topping",
        "t/s/other",          "",
    };

    enter_scratch();
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        aim_at("out");
        ck_fails(FAILED, send_file(names[i]));
    }
    ck_assert_str_eq(listing_of("."), "out ");
}

START_TEST(no_link_leads_out_of_the_target)
{
    enter_scratch();
    ck_ok(directory_make("outside", 0755));
    make_file("outside/file", "kept");
    aim_at("out");
    ck_ok(send_object("t/s/top/a", SHEAF_LINK, 0777, "../outside"));
    ck_ok(send_object("t/s/top/b", SHEAF_LINK, 0777, "../outside/file"));
    ck_ok(send_object("t/s/top/c", SHEAF_LINK, 0777, "../outside"));
    ck_fails(CONFLICT, send_file("t/s/top/a/file"));

    aim_at("out");
    ck_ok(send_file("t/s/top/b"));
    ck_ok(send_object("t/s/top/c", SHEAF_DIRECTORY, 0700, ""));
    ck_ok(send_file("t/s/top/c/file"));
    ck_fails(CONFLICT, send_object("t/s/top/c", SHEAF_LINK, 0777, "../outside"));

    aim_at("planted");
    ck_fails(INVALID, send_object("t/s/top", SHEAF_LINK, 0777, "outside"));

    ck_assert_str_eq(listing_of("."), "out out/a out/b out/c out/c/file outside outside/file ");
    ck_assert_str_eq(content("outside/file"), "kept");
    ck_assert_uint_eq(facts_of("outside").st_mode, S_IFDIR | 0755);
}

START_TEST(a_link_must_hold_a_path)
{
    static uint8_t bytes[PATH_MAX];

    enter_scratch();
    for (int filler = 0; filler <= 'x'; filler += 'x') {
        memset(bytes, filler, sizeof bytes);
        aim_at(".");
        ck_ok(begin("t/s/top", SHEAF_LINK, 0777));
        ck_fails(FAILED, target_bytes(&target, (struct span){bytes, filler ? sizeof bytes : 1}));
    }
}

START_TEST(an_unfinished_file_leaves_the_old_one_and_nothing_else)
{
    enter_scratch();
    make_file("file", "old");
    aim_at("file");
    ck_ok(begin("t/s/top", SHEAF_FILE, 0644));
    ck_ok(target_bytes(&target, span_of_text("half")));
    ck_fails(FAILED, target_finish(&target));
    target_free(&target);
    ck_assert_str_eq(listing_of("."), "file ");
    ck_assert_str_eq(content("file"), "old");
}

START_TEST(one_file_goes_to_its_name_or_into_a_directory_and_comes_alone)
{
    enter_scratch();
    ck_ok(directory_make("dir", 0755));
    aim_at("dir");
    ck_ok(send_file("t/s/top"));
    ck_fails(FAILED, send_file("t/s/top/more"));
    aim_at("dir/named");
    ck_ok(send_file("t/s/top"));
    aim_at("missing/");
    ck_fails(FAILED, send_file("t/s/top"));
    ck_assert_str_eq(listing_of("."), "dir dir/named dir/top ");
}

START_TEST(a_descriptor_or_a_fifo_is_written_into_not_replaced)
{
    char path[32], got[8] = "";

    enter_scratch();
    make_file("log", "before ");
    AUTO(close_descriptor) int log = open("log", O_WRONLY | O_APPEND);
    ck_ok(text_format(path, sizeof path, "/dev/fd/%d", log));
    aim_at(path);
    ck_ok(send_file("t/s/top"));
    ck_assert_str_eq(content("log"), "before sent");

    ck_assert_int_eq(mkfifo("fifo", 0600), 0);
    AUTO(close_descriptor) int reader = open("fifo", O_RDONLY | O_NONBLOCK);
    aim_at("fifo");
    ck_ok(send_file("t/s/top"));
    ck_assert_int_eq(read(reader, got, sizeof got), 4);
    aim_at(".");
    ck_fails(CONFLICT, send_file("t/s/top/fifo"));
}

UNIT_MAIN(a_walk_goes_in_the_byte_order_of_full_paths_and_follows_no_link,
          a_walk_reports_what_it_leaves_out_and_goes_on,
          modes_and_times_come_last_and_grant_no_privilege, an_existing_target_keeps_its_mode,
          no_name_leads_out_of_the_target, no_link_leads_out_of_the_target, a_link_must_hold_a_path,
          an_unfinished_file_leaves_the_old_one_and_nothing_else,
          one_file_goes_to_its_name_or_into_a_directory_and_comes_alone,
          a_descriptor_or_a_fifo_is_written_into_not_replaced)
