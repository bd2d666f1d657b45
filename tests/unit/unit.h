/* What every unit test includes: Check, assertions on a status, and main(). */
#pragma once

#include "common/base/error.h"

/* Check has a deprecated fail() of its own. */
#pragma push_macro("fail")
#undef fail
#include <check.h>
#pragma pop_macro("fail")

/* Asserts that `call` returns the status `code`, and shows its sentence if not. */
#define ck_fails(code, call)                                                                      \
    do {                                                                                          \
        status returned_ = (call);                                                                \
        ck_assert_msg(returned_ == (code), "%s returned %d, not %s: %s", #call, returned_, #code, \
                      returned_ == OK ? "no error" : error_text());                               \
    } while (0)

#define ck_ok(call) ck_fails(OK, call)

/* Makes main() from a list of START_TEST names. Each test runs in a process of its own. */
#define UNIT_MAIN(...)                                     \
    int main(void)                                         \
    {                                                      \
        const TTest *tests[] = {__VA_ARGS__};              \
        return unit_run(__FILE__, tests, COUNT_OF(tests)); \
    }

/* Only there to end a hang: sanitizers on a busy machine are slow. */
enum { UNIT_TIMEOUT_SECONDS = 120 };

static inline int unit_run(const char *name, const TTest *const *tests, size_t count)
{
    Suite *suite = suite_create(name);
    TCase *all = tcase_create("all");

    tcase_set_timeout(all, UNIT_TIMEOUT_SECONDS);
    for (size_t i = 0; i < count; i++)
        tcase_add_test(all, tests[i]);
    suite_add_tcase(suite, all);

    SRunner *runner = srunner_create(suite);
    srunner_set_tap(runner, "-");
    srunner_run_all(runner, CK_SILENT);
    int failed = srunner_ntests_failed(runner);
    srunner_free(runner);
    return failed == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
