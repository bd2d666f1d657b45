/* Which names, paths and principals are valid, and how they split and join. */
#include "common/format/name.h"

#include "tests/unit/core/bytes.h"

/* Lasts until the next call. */
static const char *letters(size_t count)
{
    static char text[2 * PATH_SIZE];
    memset(text, 'a', count);
    text[count] = '\0';
    return text;
}

START_TEST(a_name_is_safe_as_a_file_name_and_as_an_argument)
{
    static const char *const bad[] = {"", ".", "..", ".a", "-a", "_a", "a/b", "a b", "a:b", "é"};

    ck_ok(name_check("tenant", "0Lab.x_y-z"));
    ck_ok(name_check("tenant", letters(63)));
    ck_fails(INVALID, name_check("tenant", letters(64)));
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        ck_assert_msg(name_check("tenant", bad[i]) == INVALID, "%s", bad[i]);
}
END_TEST

START_TEST(a_path_is_any_bytes_without_an_empty_or_dotted_part)
{
    static const char *const good[] = {"", "a", "a/b", "...", ".a/..b/c.", "\xff\n\\ /-"};
    static const char *const bad[] = {"/", "/a", "a/", "a//b", ".", "..", "a/./b", "a/..", "../a"};

    for (size_t i = 0; i < COUNT_OF(good); i++)
        ck_ok(path_check(good[i]));
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        ck_assert_msg(path_check(bad[i]) == INVALID, "%s", bad[i]);
    ck_ok(path_check(letters(1024)));
    ck_fails(INVALID, path_check(letters(1025)));
}
END_TEST

START_TEST(a_prefix_covers_by_whole_parts)
{
    ck_assert(path_covers("a/b", "a/b"));
    ck_assert(path_covers("a/b", "a/b/c"));
    ck_assert(path_covers("", "a"));
    ck_assert(!path_covers("a/b", "a/bc"));
    ck_assert(!path_covers("a/b", "a"));
    ck_assert_str_eq(path_below("a/b", "a/b/c/d"), "c/d");
    ck_assert_str_eq(path_below("a/b", "a/b"), "");
    ck_assert_str_eq(path_below("", "a"), "a");
}
END_TEST

START_TEST(joining_adds_a_slash_only_between_two_parts)
{
    char path[PATH_SIZE];

    ck_ok(path_join(path, "a", "b"));
    ck_assert_str_eq(path, "a/b");
    ck_ok(path_join(path, "", "b"));
    ck_assert_str_eq(path, "b");
    ck_ok(path_join(path, "a", ""));
    ck_assert_str_eq(path, "a");
    ck_ok(path_join(path, letters(1022), "b"));
    ck_fails(INVALID, path_join(path, letters(1023), "b"));
}
END_TEST

START_TEST(an_object_name_splits_into_its_parts_and_joins_again)
{
    static const char *const cases[][5] = {
        {"", "", "", "", ""},
        {"t/", "t", "", "", "t"},
        {"t/s/", "t", "s", "", "t/s"},
        {"t/s/a/\xff", "t", "s", "a/\xff", "t/s/a/\xff"},
    };
    struct object_name name;
    char text[OBJECT_NAME_SIZE];

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        ck_ok(object_name_parse(cases[i][0], &name));
        ck_assert_str_eq(name.tenant, cases[i][1]);
        ck_assert_str_eq(name.set, cases[i][2]);
        ck_assert_str_eq(name.path, cases[i][3]);
        ck_assert_str_eq(object_name_format(text, name.tenant, name.set, name.path), cases[i][4]);
    }
}
END_TEST

START_TEST(an_object_name_with_a_bad_part_is_refused_and_never_cut)
{
    static const char *const bad[] = {"/t", "t//a", "t/../a", "t/s//a", "t/s/a/", "t/s/../a"};
    struct object_name name;

    for (size_t i = 0; i < COUNT_OF(bad); i++)
        ck_assert_msg(object_name_parse(bad[i], &name) == INVALID, "%s", bad[i]);
    ck_fails(INVALID, object_name_parse(letters(64), &name));
    ck_fails(INVALID, object_name_parse(letters(200), &name));
    ck_fails(INVALID, object_name_parse_in_set("t", &name));
    ck_fails(INVALID, object_name_parse("/t/s/a", &name));
    ck_assert_ptr_nonnull(strstr(error_text(), "\"/t/s/a\" starts with a slash"));
}
END_TEST

START_TEST(a_principal_has_a_known_kind_and_is_printable)
{
    static const char *const bad[] = {"alice",      "user:",      "user:a b",    "krb5:alice",
                                      "x509:alice", "krb5:a@B\n", "x509:CN=\xff"};

    ck_ok(principal_check("user:alice"));
    ck_ok(principal_check("krb5:alice@CLINIC.EXAMPLE"));
    ck_ok(principal_check("x509:CN=Zoë, O=Lab"));
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        ck_assert_msg(principal_check(bad[i]) == INVALID, "%s", bad[i]);
}
END_TEST

UNIT_MAIN(a_name_is_safe_as_a_file_name_and_as_an_argument,
          a_path_is_any_bytes_without_an_empty_or_dotted_part, a_prefix_covers_by_whole_parts,
          joining_adds_a_slash_only_between_two_parts,
          an_object_name_splits_into_its_parts_and_joins_again,
          an_object_name_with_a_bad_part_is_refused_and_never_cut,
          a_principal_has_a_known_kind_and_is_printable)
