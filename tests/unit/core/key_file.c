/* Public keys as words, and private keys as files. */
#include "common/system/file.h"
#include "tests/unit/core/keys.h"

#include <sys/stat.h>
#include <unistd.h>

/* Both of person(1). */
#define WORD                                                                                       \
    "sheaf1AFB5XqhsXk03dEOrV4HqExcwBBiEmOcwm8M0ptKKbluOuWERbv0iHQ911NYx9eBQQCrcJSoXZb6hfQLfYEl7Qj" \
    "no"
#define LINE "sheaf-private-key-1 AQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQE"

static char folder[] = "/tmp/sheaf-key-XXXXXX";
static char path[sizeof folder + 4];

static void remove_folder(void)
{
    unlink(path);
    rmdir(folder);
}

static void make_folder(void)
{
    ck_assert_ptr_nonnull(mkdtemp(folder));
    ck_ok(text_format(path, sizeof path, "%s/key", folder));
    ck_assert_int_eq(atexit(remove_folder), 0);
}

/* What loads must be person(1). */
static status load(const char *passphrase)
{
    AUTO(identity_free) struct identity *identity = NULL;

    TRY(identity_load(path, passphrase, &identity));
    ck_assert(SAME(*identity_public(identity), *identity_public(person(1))));
    return OK;
}

static status load_text(const char *text)
{
    ck_ok(file_save(path, span_of_text(text), 0600, FILE_REPLACE));
    return load("a passphrase");
}

START_TEST(a_seed_gives_the_key_word_of_the_stored_format)
{
    struct key_word word = public_key_word(identity_public(person(1)));
    struct public_key key;

    ck_assert_str_eq(word.text, WORD);
    ck_ok(public_key_parse(WORD, &key));
    ck_assert(SAME(key, *identity_public(person(1))));
}
END_TEST

START_TEST(a_typo_or_a_cut_anywhere_in_a_key_word_is_noticed)
{
    struct public_key key;

    ck_ok(security_start());
    for (size_t i = 0; i < strlen(WORD); i++) {
        char word[] = WORD;
        word[i] = word[i] == 'x' ? 'y' : 'x';
        ck_fails(INVALID, public_key_parse(word, &key));
        word[i] = '\0';
        ck_fails(INVALID, public_key_parse(word, &key));
    }
    ck_fails(INVALID, public_key_parse(WORD "AAAA", &key));
}
END_TEST

START_TEST(a_private_key_given_as_a_word_is_not_repeated)
{
    struct public_key key;

    ck_fails(INVALID, public_key_parse(LINE, &key));
    ck_assert_ptr_null(strstr(error_text(), "AQEB"));
}
END_TEST

START_TEST(a_key_file_is_one_private_line_and_is_never_replaced)
{
    AUTO(buffer_free) struct buffer text = {0};
    struct stat info;

    make_folder();
    ck_fails(NOT_FOUND, load(NULL));
    ck_ok(identity_save(person(1), path, NULL));
    ck_fails(CONFLICT, identity_save(person(2), path, NULL));
    ck_ok(file_load(path, KIB, &text));
    ck_assert(same_bytes(buffer_span(&text), BYTES(LINE "\n")));
    ck_assert(stat(path, &info) == 0 && (info.st_mode & 0777) == 0600);
    ck_assert(!identity_is_locked(path));
    ck_ok(load(NULL));
}
END_TEST

START_TEST(a_key_file_that_others_can_use_is_refused)
{
    make_folder();
    ck_ok(identity_save(person(1), path, NULL));
    for (mode_t bit = 040; bit > 0; bit >>= 1) {
        ck_assert_int_eq(chmod(path, 0600 | bit), 0);
        ck_fails(DENIED, load(NULL));
    }
    ck_assert_int_eq(chmod(path, 0400), 0);
    ck_ok(load(NULL));
}
END_TEST

START_TEST(a_locked_key_file_opens_only_with_its_passphrase)
{
    make_folder();
    ck_ok(identity_save(person(1), path, "right"));
    ck_assert(identity_is_locked(path));
    ck_fails(DENIED, load(NULL));
    ck_fails(DENIED, load("wrong"));
    ck_ok(load("right"));
}
END_TEST

START_TEST(a_key_file_survives_an_editor)
{
    make_folder();
    ck_ok(load_text(LINE));
    ck_ok(load_text("\xef\xbb\xbf" LINE " \r\n\r\n"));
}
END_TEST

START_TEST(other_files_are_not_taken_for_keys)
{
    make_folder();
    ck_fails(INVALID, load_text(""));
    ck_fails(INVALID, load_text("sheaf-private-key-1 AQEB\n"));
    ck_fails(INVALID, load_text("sheaf-locked-key-1 AQEB\n"));
    ck_fails(INVALID, load_text(LINE "!\n"));
    ck_fails(INVALID, load_text(WORD "\n"));
    ck_assert_ptr_nonnull(strstr(error_text(), "it holds a public key"));
}
END_TEST

UNIT_MAIN(a_seed_gives_the_key_word_of_the_stored_format,
          a_typo_or_a_cut_anywhere_in_a_key_word_is_noticed,
          a_private_key_given_as_a_word_is_not_repeated,
          a_key_file_is_one_private_line_and_is_never_replaced,
          a_key_file_that_others_can_use_is_refused,
          a_locked_key_file_opens_only_with_its_passphrase, a_key_file_survives_an_editor,
          other_files_are_not_taken_for_keys)
