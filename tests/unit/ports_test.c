/* Local clusters keep out of each other's ports, also while they are down. */
#include "admin/local/ports.h"

#include "tests/unit/unit.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

enum { WIDTH = 10, CLUSTERS = 90 };

static char scratch[] = "/tmp/sheaf-ports-XXXXXX";

static void leave_scratch(void)
{
    ck_assert(unlink("turns") == 0 && rmdir(scratch) == 0);
}

START_TEST(the_ranges_of_one_user_do_not_overlap)
{
    unsigned firsts[CLUSTERS];

    ck_assert(mkdtemp(scratch) && chdir(scratch) == 0);
    for (size_t i = 0; i < CLUSTERS; i++) {
        ck_ok(ports_next("turns", WIDTH, &firsts[i]));
        for (size_t j = 0; j < i; j++)
            ck_assert_int_ge(abs((int)firsts[i] - (int)firsts[j]), WIDTH);
    }
    leave_scratch();
}
END_TEST

START_TEST(a_file_that_a_link_leads_to_is_left_alone)
{
    struct stat facts;
    unsigned first;

    ck_assert(mkdtemp(scratch) && chdir(scratch) == 0 && close(creat("other", 0600)) == 0);
    ck_assert(symlink("other", "turns") == 0);
    ck_ok(ports_next("turns", WIDTH, &first));
    ck_assert(unlink("turns") == 0 && link("other", "turns") == 0);
    ck_ok(ports_next("turns", WIDTH, &first));
    ck_assert(stat("other", &facts) == 0 && facts.st_size == 0 && unlink("other") == 0);
    leave_scratch();
}
END_TEST

UNIT_MAIN(the_ranges_of_one_user_do_not_overlap, a_file_that_a_link_leads_to_is_left_alone)
