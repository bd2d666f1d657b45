/* Changes in place through libsheaf: what readers see, leases on ranges, and whose word counts. */
#include "libclient/edit/private.h"
#include "tests/protocol/fixture.h"

#include <errno.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    READ_WRITE = SHEAF_READS | SHEAF_WRITES,
    ANEW = READ_WRITE | SHEAF_CREATES,
    RANKS = 3,
    PART = 200000
};

static struct sheaf_file *edit(struct sheaf *session, const char *name, unsigned flags)
{
    struct sheaf_file *file;
    ck_ok(sheaf_edit(session, name, flags, 0644, &file));
    return file;
}

static void ck_holds(struct sheaf_file *file, uint64_t offset, const char *expected)
{
    char text[64] = "";
    size_t got;

    ck_ok(sheaf_pread(file, text, strlen(expected), offset, &got));
    ck_assert_str_eq(text, expected);
}

static void change(struct sheaf *session, const char *name, uint64_t offset, const char *text)
{
    struct sheaf_file *file = edit(session, name, ANEW);
    ck_ok(sheaf_pwrite(file, text, strlen(text), offset));
    ck_ok(sheaf_close(file));
}

START_TEST(pending_changes_are_what_a_plain_array_would_hold)
{
    AUTO(changes_clear) struct changes changes = {0};
    uint8_t model[600] = {0};
    uint8_t bytes[sizeof model];

    for (unsigned step = 0; step < 5000; step++) {
        uint32_t from = random_below(sizeof model - 40);
        uint32_t length = 1 + random_below(40);
        bool hole = random_below(4) == 0;
        memset(model + from, hole ? 0 : (int)(step % 255 + 1), length);
        ck_ok(hole ? changes_note(&changes, from, from + length, true)
                   : changes_write(&changes, from, (struct span){model + from, length}));
        memset(bytes, 0, sizeof bytes);
        changes_apply(&changes, 0, bytes, sizeof bytes);
        ck_assert_mem_eq(bytes, model, sizeof model);
        ck_assert(changes_fill(&changes, from, from + length) == !hole);
    }
    changes_clear(&changes);
}
END_TEST

START_TEST(a_reader_keeps_the_revision_that_it_opened)
{
    AUTO(session_end) struct sheaf *owner = session_of(NULL);
    struct sheaf_file *readers[2];
    struct page *page = NULL;

    change(owner, "demo/files/kept", 0, "0123456789");
    ck_ok(sheaf_open(owner, "demo/files/kept", SHEAF_READ, &readers[0]));
    change(owner, "demo/files/kept", 2, "abcdef");
    ck_ok(sheaf_open(owner, "demo/files/kept", SHEAF_READ, &readers[1]));
    struct object_name name = {"demo", "files", "kept"};
    ck_ok(page_of_object(owner, &name, 0, 0, &page));
    struct sheaf_file *file = edit(owner, "demo/files/kept", READ_WRITE);
    ck_ok(sheaf_pwrite(file, "XY", 2, 1));
    ck_ok(sheaf_truncate(file, 4));
    ck_ok(sheaf_close(file));
    ck_shell("sheaf-admin -q gc --wait");

    ck_holds(readers[0], 0, "0123456789");
    ck_holds(readers[1], 0, "01abcdef89");
    ck_ok(get_text(owner, "demo/files/kept", "0XYb"));

    /* This one is planned only now. */
    AUTO(stream_close) struct stream late;
    char text[11] = "";
    size_t got;
    stream_adopt(&late, &name, page);
    ck_ok(stream_read(&late, 0, 0, text, 10, &got));
    ck_assert_str_eq(text, "01abcdef89");
    sheaf_discard(readers[0]);
    sheaf_discard(readers[1]);
}
END_TEST

START_TEST(a_group_is_leased_whole_or_not_at_all)
{
    AUTO(session_end) struct sheaf *one = session_of(NULL);
    AUTO(session_end) struct sheaf *other = session_of(NULL);
    struct sheaf_file *first = edit(one, "demo/files/group", ANEW);
    struct sheaf_file *second = edit(other, "demo/files/group", ANEW);
    const struct sheaf_range low = {0, 10, 1};
    const struct sheaf_range both[] = {low, {100, 10, 1}};
    const struct sheaf_range shared = {200, 10, 0};

    ck_ok(sheaf_lease(first, &both[1], 1, 0));
    ck_fails(CONFLICT, sheaf_lease(second, both, 2, 300));
    ck_assert_int_eq(sheaf_errno(CONFLICT), EBUSY);
    ck_ok(sheaf_lease(first, &low, 1, 0));
    ck_ok(sheaf_lease(first, &shared, 1, 5000));
    ck_ok(sheaf_lease(second, &shared, 1, 5000));
    ck_ok(sheaf_pwrite(first, "one", 3, 100));
    ck_ok(sheaf_unlease(first));

    ck_ok(sheaf_lease(second, both, 2, 5000));
    ck_holds(second, 100, "one");
    ck_ok(sheaf_close(first));
    ck_ok(sheaf_close(second));
}
END_TEST

struct rank {
    const char *name;
    pthread_barrier_t *all;
    unsigned number;
};

/* All hold their leases at the barrier, so none has waited for another to finish. */
static void *write_part(void *argument)
{
    const struct rank *rank = argument;
    AUTO(session_end) struct sheaf *session = session_of(NULL);
    struct sheaf_file *file = edit(session, rank->name, ANEW);
    uint64_t offset = (uint64_t)rank->number * PART;
    char piece[PART / 4];

    memset(piece, 'a' + (int)rank->number, sizeof piece);
    ck_ok(sheaf_lease(file, &(struct sheaf_range){offset, PART, 1}, 1, 20000));
    pthread_barrier_wait(rank->all);
    for (size_t done = 0; done < PART; done += sizeof piece) {
        ck_ok(sheaf_pwrite(file, piece, sizeof piece, offset + done));
        ck_ok(sheaf_sync(file));
    }
    ck_ok(sheaf_close(file));
    return NULL;
}

START_TEST(ranks_write_their_parts_of_one_object_at_once)
{
    static const char *const names[] = {"demo/files/checkpoint", "demo/ranks/checkpoint"};
    AUTO(session_end) struct sheaf *owner = session_of(NULL);
    pthread_t threads[RANKS];
    struct rank ranks[RANKS];
    pthread_barrier_t all;

    set_create(owner, "demo/ranks", (struct set_options){.owner_keys = true});
    pthread_barrier_init(&all, NULL, RANKS);
    for (size_t n = 0; n < COUNT_OF(names); n++) {
        for (unsigned i = 0; i < RANKS; i++) {
            ranks[i] = (struct rank){names[n], &all, i};
            ck_ok(thread_start(&threads[i], write_part, &ranks[i]));
        }
        for (unsigned i = 0; i < RANKS; i++)
            pthread_join(threads[i], NULL);
        ck_shell("test \"$(sheaf get %s - | fold -w 1 | uniq -c | xargs)\" = '%d a %d b %d c'",
                 names[n], PART, PART, PART);
    }
}
END_TEST

START_TEST(a_frozen_holder_loses_its_lease_and_cannot_commit)
{
    int how;
    pid_t child = fork();

    if (child == 0) {
        struct sheaf_file *file = edit(session_of(NULL), "demo/files/fenced", ANEW);
        ck_ok(sheaf_pwrite(file, "stale", 5, 0));
        ignore(raise(SIGSTOP));
        _exit(sheaf_sync(file));
    }
    ck_assert_int_eq(waitpid(child, &how, WUNTRACED), child);
    AUTO(session_end) struct sheaf *owner = session_of(NULL);
    int64_t began = clock_steady();
    change(owner, "demo/files/fenced", 0, "fresh");
    ck_assert_int_ge(clock_steady() - began, CALL_BACK_WITHIN - 100);

    kill(child, SIGCONT);
    ck_assert_int_eq(waitpid(child, &how, 0), child);
    ck_assert_int_eq(WEXITSTATUS(how), CONFLICT);
    ck_ok(get_text(owner, "demo/files/fenced", "fresh"));
}
END_TEST

START_TEST(a_commit_needs_its_lease_and_its_rights)
{
    AUTO(session_end) struct sheaf *owner = session_of(NULL);
    AUTO(session_end) struct sheaf *bob = session_of("bob");
    AUTO(editor_discard) struct editor *own = NULL;
    AUTO(editor_discard) struct editor *bobs = NULL;
    json_auto_t *none = json_array();
    struct sheaf_file *file;

    set_create(owner, "demo/guarded",
               (struct set_options){.policy = PERMIT_ALL("rights": ["read", "write"])});
    ck_fails(DENIED, sheaf_edit(bob, "demo/guarded/a", SHEAF_WRITES | SHEAF_CREATES, 0, &file));
    ck_ok(editor_open(owner, "demo/guarded/a", &(struct opening){READ_WRITE}, &own));
    ck_ok(editor_open(bob, "demo/guarded/a", &(struct opening){SHEAF_READS}, &bobs));
#define EMPTY_WITH(session, editor)                                                     \
    SESSION_ASK(session, "edit.commit", NULL, {"lease", VAL_RAW((editor)->handle->id)}, \
                {"number", VAL(1)}, {"ranges", VAL(none)}, {"size", VAL(0)})
    ck_fails_as(CONFLICT, "lost its lease", EMPTY_WITH(owner, own));
    ck_fails(DENIED, EMPTY_WITH(bob, bobs));
    ck_fails(UNAVAILABLE, EMPTY_WITH(bob, own));
    ck_fails(DENIED, editor_lease(bobs, &(struct sheaf_range){0, 1, 1}, 1, 0));
    ck_ok(get_text(owner, "demo/guarded/a", "secret"));

    /* A handle answers to the name that its object has now. */
    ck_ok(control_set_policy(owner, "demo/guarded",
                             PERMIT_ALL("rights": ["read"], "paths": ["a"]), NULL));
    ck_ok(sheaf_rename(owner, "demo/guarded/a", "demo/guarded/private", 0));
    for (int removed = 0; removed <= 1; removed++) {
        if (removed)
            ck_shell("sheaf rm demo/guarded/private");
        ck_fails(DENIED, SESSION_ASK(bob, "read.more", NULL, {"lease", VAL_RAW(bobs->handle->id)},
                                     {"path", VAL_PATH("a")}, {"from", VAL(0)}, {"to", VAL(6)}));
        ck_fails(DENIED, editor_reopen(bobs, SHEAF_READS));
    }
}
END_TEST

START_TEST(only_a_commit_that_is_merging_keeps_the_card)
{
    AUTO(session_end) struct sheaf *owner = session_of(NULL);
    AUTO(editor_discard) struct editor *own = NULL;
    json_auto_t *none = json_array();

    change(owner, "demo/files/carded", 0, "text");
    ck_ok(editor_open(owner, "demo/files/carded", &(struct opening){READ_WRITE}, &own));
    ck_ok(editor_lease(own, &(struct sheaf_range){0, OFFSET_END, 1}, 1, 0));
    catalog_edit("INSERT INTO card SELECT version, object, x'', x'', x'' FROM entry"
                 " WHERE path = CAST('carded' AS BLOB)");
    for (int number = 1; number <= 2; number++) {
        json_auto_t *reply = NULL;
        bool merging = number == 1;

        ck_ok(SESSION_ASK(owner, "edit.commit", NULL, {"lease", VAL_RAW(own->handle->id)},
                          {"number", VAL(number)}, {"ranges", VAL(none)}, {"size", VAL(number)},
                          {"merging", VAL(merging)}));
        ck_ok(SESSION_ASK(owner, "name.stat", &reply, {"tenant", VAL("demo")},
                          {"set", VAL("files")}, {"path", VAL_PATH("carded")}));
        ck_assert_int_eq(json_is_true(json_object_get(reply, "has_card")), merging);
    }
}
END_TEST

/* The claims are aged in the catalog, to save the wait. */
START_TEST(a_revoked_holder_loses_its_lease_though_it_polls)
{
    AUTO(session_end) struct sheaf *owner = session_of(NULL);
    AUTO(session_end) struct sheaf *bob = session_of("bob");
    const struct sheaf_range all = {0, 100, 1};

    set_create(owner, "demo/pinned",
               (struct set_options){.policy = PERMIT_ALL("rights": ["read", "write", "delete"])});
    struct sheaf_file *bobs = edit(bob, "demo/pinned/a", READ_WRITE);
    ck_ok(sheaf_lease(bobs, &all, 1, 0));
    struct sheaf_file *own = edit(owner, "demo/pinned/a", READ_WRITE);
    ck_fails(CONFLICT, sheaf_lease(own, &all, 1, 0));
    for (int revoked = 0; revoked <= 1; revoked++) {
        if (revoked)
            ck_ok(control_set_policy(owner, "demo/pinned", PERMIT_ALL("rights": ["read"]), NULL));
        catalog_edit("UPDATE claim SET heard = 1 WHERE owner = 1");
        ck_ok(SESSION_ASK(bob, "range.poll", NULL));
        ck_assert_int_eq(sheaf_lease(own, &all, 1, revoked ? 5000 : 0), revoked ? OK : CONFLICT);
    }
    sheaf_discard(bobs);
    sheaf_discard(own);
}
END_TEST

START_TEST(a_pin_elsewhere_is_no_way_past_the_queue)
{
    AUTO(session_end) struct sheaf *owner = session_of(NULL);
    const struct sheaf_range to_read = {0, 10, 0};

    change(owner, "demo/files/queue", 0, "text");
    struct sheaf_file *holder = edit(owner, "demo/files/queue", READ_WRITE);
    ck_ok(sheaf_lease(holder, &to_read, 1, 0));
    struct sheaf_file *writer = edit(owner, "demo/files/queue", READ_WRITE);
    struct sheaf_file *late = edit(owner, "demo/files/queue", READ_WRITE);
    ck_ok(sheaf_lease(late, &(struct sheaf_range){500, 10, 0}, 1, 0));
    ck_fails(CONFLICT, sheaf_lease(writer, &(struct sheaf_range){0, 20, 1}, 1, 0));
    catalog_edit("UPDATE claim SET heard = heard + 60000 WHERE owner = 2");

    ck_fails(CONFLICT, sheaf_lease(late, &to_read, 1, 0));
    ck_ok(sheaf_lease(holder, &(struct sheaf_range){10, 10, 0}, 1, 0));
    sheaf_discard(holder);
    sheaf_discard(writer);
    sheaf_discard(late);
}
END_TEST

START_TEST(a_broken_lock_does_not_come_back_with_its_neighbour)
{
    AUTO(session_end) struct sheaf *owner = session_of(NULL);
    AUTO(editor_discard) struct editor *editor = NULL;
    struct advisory_lock obstacle;

    ck_ok(editor_open(owner, "demo/files/locked", &(struct opening){ANEW, 0644}, &editor));
    ck_ok(editor_lock(editor, (struct advisory_lock){LOCK_OF_RANGES, LOCK_EXCLUSIVE, 77, 0, 10},
                      false, &obstacle));
    catalog_edit("UPDATE claim SET broken = 1 WHERE owner = 77");
    ck_ok(editor_lock(editor, (struct advisory_lock){LOCK_OF_RANGES, LOCK_EXCLUSIVE, 77, 10, 20},
                      false, &obstacle));
    ck_ok(editor_lock(editor, (struct advisory_lock){LOCK_OF_RANGES, LOCK_EXCLUSIVE, 78, 0, 10},
                      true, &obstacle));
    ck_assert_int_eq(obstacle.mode, LOCK_NONE);
}
END_TEST

START_TEST(many_extents_are_cut_at_once)
{
    AUTO(session_end) struct sheaf *owner = session_of(NULL);
    struct sheaf_file *file = edit(owner, "demo/files/pieces", ANEW);

    for (uint64_t i = 0; i < 200; i++)
        ck_ok(sheaf_pwrite(file, "abc", 3, 10 * i));
    ck_ok(sheaf_sync(file));
    ck_ok(sheaf_truncate(file, 2));
    ck_ok(sheaf_truncate(file, 2000));
    ck_ok(sheaf_close(file));
    ck_shell(
        "sheaf-admin -q gc --wait && test \"$(sheaf get demo/files/pieces - | tr -d '\\0')\" = ab"
        " && sheaf --json stat demo/files/pieces | jq -e '.stored_bytes == 2' >/dev/null");
}
END_TEST

START_TEST(retention_reaches_the_handle_that_made_the_file)
{
    AUTO(session_end) struct sheaf *owner = session_of(NULL);
    struct sheaf_file *file = edit(owner, "demo/files/retained", ANEW);

    ck_ok(sheaf_pwrite(file, "kept", 4, 0));
    ck_ok(sheaf_sync(file));
    ck_shell("sheaf -q retain demo/files/retained 1h");
    ck_fails_as(CONFLICT, "retained until", sheaf_truncate(file, 0));
    sheaf_discard(file);
    ck_ok(get_text(owner, "demo/files/retained", "kept"));
}
END_TEST

START_TEST(changes_to_a_replaced_object_fail)
{
    AUTO(session_end) struct sheaf *owner = session_of(NULL);
    struct sheaf_file *file = edit(owner, "demo/files/replaced", ANEW);

    ck_ok(sheaf_pwrite(file, "lost", 4, 0));
    ck_ok(put_text(owner, "demo/files/replaced", "new"));
    ck_fails_as(CONFLICT, "removed or replaced", sheaf_sync(file));
    ck_fails(CONFLICT, sheaf_pwrite(file, "more", 4, 0));
    ck_fails(CONFLICT, sheaf_close(file));
    ck_ok(get_text(owner, "demo/files/replaced", "new"));
}
END_TEST

START_TEST(a_manager_cannot_invent_changes_under_owner_held_keys)
{
    AUTO(session_end) struct sheaf *owner = session_of(NULL);

    set_create(owner, "demo/signed", (struct set_options){.owner_keys = true});
    change(owner, "demo/signed/a", 1, "EC");
    ck_ok(get_text(owner, "demo/signed/a", "sECret"));
    ck_shell("sheaf -q grant issue demo/signed/a --to $(sheaf -q keygen heir.key) --rights read "
             "--expires 1h -o g &&"
             " test $(sheaf --identity heir.key --grant g get demo/signed/a -) = sECret");

    catalog_edit("UPDATE run SET voucher = randomblob(100) WHERE start = 1 AND length = 2 AND "
                 "length(voucher) > 0");
    ck_fails_as(DAMAGED, "not the one that was written", get_text(owner, "demo/signed/a", ""));
    catalog_edit("DELETE FROM extent WHERE run IN (SELECT id FROM run WHERE start = 1 AND "
                 "length(voucher) > 0)");
    ck_fails_as(DAMAGED, "leaves out", get_text(owner, "demo/signed/a", ""));
}
END_TEST

CLUSTER_MAIN("--disks 2", pending_changes_are_what_a_plain_array_would_hold,
             a_reader_keeps_the_revision_that_it_opened, a_group_is_leased_whole_or_not_at_all,
             ranks_write_their_parts_of_one_object_at_once,
             a_frozen_holder_loses_its_lease_and_cannot_commit,
             a_commit_needs_its_lease_and_its_rights, only_a_commit_that_is_merging_keeps_the_card,
             a_revoked_holder_loses_its_lease_though_it_polls,
             a_pin_elsewhere_is_no_way_past_the_queue,
             a_broken_lock_does_not_come_back_with_its_neighbour, many_extents_are_cut_at_once,
             retention_reaches_the_handle_that_made_the_file, changes_to_a_replaced_object_fail,
             a_manager_cannot_invent_changes_under_owner_held_keys)
