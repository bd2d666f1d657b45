/* Servers that are not who they claim to be, or do not send what was stored. */
#include "tests/protocol/probe.h"

enum { SEALED = BLOCK_SIZE_MIN + BLOCK_OVERHEAD };

/* Stores the file "stored", and links its one shard into the working directory under that name. */
static void store_and_link(const char *name)
{
    ck_shell("shards() { find cluster/disk1/data -name '*.0'; }; shards >before;"
             "sheaf -q put stored demo/swapped/%s; ln $(shards | grep -vxFf before) %s;"
             "sheaf get demo/swapped/%s - | cmp - stored",
             name, name, name);
}

static void expect_damage(const char *name)
{
    ck_assert_int_eq(shell("sheaf get demo/swapped/%s - >got 2>/dev/null", name), DAMAGED);
    ck_shell("test ! -s got");
}

START_TEST(a_disk_server_cannot_swap_blocks_or_shards)
{
    ck_shell("sheaf -q create demo/swapped --block-size %d; head -c %d /dev/urandom >stored",
             BLOCK_SIZE_MIN, 2 * BLOCK_SIZE_MIN);
    store_and_link("one");
    store_and_link("two");

    /* Another object with the very same content, under this shard's own header. */
    ck_shell("dd if=one of=two bs=4096 skip=1 seek=1 conv=notrunc status=none");
    expect_damage("two");

    ck_shell("block() { tail -c +$((4097 + $1 * %d)) one | head -c %d; };"
             "{ block 1; block 0; } >swapped;"
             "dd if=swapped of=one bs=4096 seek=1 conv=notrunc status=none",
             SEALED, SEALED);
    expect_damage("one");
}
END_TEST

START_TEST(an_impostor_at_a_disk_servers_address_is_trusted_by_nobody)
{
    store_random("demo/files/data", 1);
    AUTO(reading_end) struct reading r = reading_of(session_of(NULL), "demo/files/data");

    daemon_stop("disk1");
    ck_shell("cp -r cluster/disk1 disk; rm disk/disk.key disk/data/sheaf-disk;"
             "sheaf-diskd --init -f disk/config.json >/dev/null");
    {
        AUTO(background_end) pid_t impostor = background("log", "sheaf-diskd -f disk/config.json");
        await_words("log", "not enrolled");

        /* The manager cannot tell the client, which has the address in a plan already. */
        AUTO(channel_free) struct channel *channel = NULL;
        int fd;
        ck_ok(net_connect(&r.server->address, &fd));
        ck_ok(channel_new(r.session->endpoint, fd, DISK_PROTOCOL, &(struct pin){r.server->key},
                          &channel));
        ck_fails(DENIED, exchange_handshake(channel, soon()));
        ck_assert_int_ne(shell("sheaf get demo/files/data - >got 2>/dev/null"), 0);
        ck_shell("test ! -s got; ! grep refused log");
    }
    cluster_resume();
}
END_TEST

/* Runs the manager in "manager/" at the real one's address. The disk server has just started. */
static void expect_distrust(void)
{
    AUTO(session_end) struct sheaf *session = NULL;

    daemon_stop("manager");
    daemon_stop("disk1");
    {
        AUTO(background_end)
        pid_t impostor = background("log", "sheaf-managerd -f manager/config.json");
        await_words("log", "serving on");
        AUTO(background_end)
        pid_t disk = background("disk.log", "sheaf-diskd -f cluster/disk1/config.json");
        await_words("disk.log", "no contact with the manager");
        ck_shell("grep -q 'no contact.*key' disk.log; ! grep 'is up' log");
        ck_fails_as(DENIED, "cannot trust the manager", SESSION_WITH(&session, NULL));
    }
    ck_shell("rm -r manager");
    cluster_resume();
}

START_TEST(an_impostor_at_the_managers_address_is_trusted_by_nobody)
{
    ck_shell("mkdir manager; cp cluster/manager/config.json manager;"
             "sheaf-managerd -f manager/config.json --init --recovery-key manager/recovery.key"
             " --admin owner --admin-key %s >/dev/null",
             public_key_word(PUBLIC("impostor")).text);
    expect_distrust();
}
END_TEST

START_TEST(a_stolen_keyring_is_worthless_after_a_rotation)
{
    store_random("demo/files/data", 1);
    AUTO(reading_end) struct reading r = reading_of(session_of_recovery(), "demo/files/data");

    ck_shell("cp -r cluster/manager manager");
    ck_ok(control_rotate_signer(r.session, NULL));
    ck_revoked(&r);
    probe_show(&r.probe, buffer_span(&r.server->token));
    ck_refused(&r.probe, r.request, "not in use");
    page_release(&r.page);
    expect_distrust();
    ck_shell("sheaf get demo/files/data - | cmp - stored");
}
END_TEST

START_TEST(rotations_interrupt_no_transfer)
{
    AUTO(session_end) struct sheaf *administrator = session_of_recovery();
    AUTO(upload_discard) struct sheaf_upload *upload = NULL;
    struct sheaf_file *file;
    char text[8] = "";
    size_t got;

    ck_ok(put_text(administrator, "demo/files/old", "before"));
    ck_ok(sheaf_open(administrator, "demo/files/old", SHEAF_READ, &file));
    ck_ok(sheaf_upload_begin(administrator, "demo/files/new", 0, &upload));
    for (int i = 0; i < 2; i++) {
        ck_ok(control_rotate_signer(administrator, NULL));
        ck_ok(control_rotate_master(administrator));
    }
    ck_ok(sheaf_read(file, text, sizeof text, &got));
    ck_ok(sheaf_close(file));
    ck_assert_str_eq(text, "before");
    ck_ok(sheaf_upload_bytes(upload, "", &(struct sheaf_attributes){SHEAF_FILE}, "after", 5));
    ck_ok(sheaf_upload_finish(TAKE(upload)));

    daemon_stop("manager");
    cluster_resume();
    ck_ok(get_text(administrator, "demo/files/old", "before"));
    ck_ok(get_text(administrator, "demo/files/new", "after"));
}
END_TEST

START_TEST(only_the_recovery_key_certifies_a_managers_keys)
{
    AUTO(session_end) struct sheaf *administrator = session_of(NULL);

    ck_ok(identity_from_seed(identity_seed(key_named("impostor")), &administrator->recovery));
    ck_fails_as(DENIED, "not certified", control_rotate_signer(administrator, NULL));
    ck_fails_as(DENIED, "not this cluster's recovery key",
                SESSION_WITH(&administrator, "recovery-key", "impostor.key"));
}
END_TEST

CLUSTER_MAIN("--disks 1", a_disk_server_cannot_swap_blocks_or_shards,
             an_impostor_at_a_disk_servers_address_is_trusted_by_nobody,
             an_impostor_at_the_managers_address_is_trusted_by_nobody,
             a_stolen_keyring_is_worthless_after_a_rotation, rotations_interrupt_no_transfer,
             only_the_recovery_key_certifies_a_managers_keys)
