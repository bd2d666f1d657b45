/* A login holds on the connection that it was made for, and on no other. */
#include "security/login/kerberos.h"
#include "tests/protocol/probe.h"

#include <gssapi/gssapi_krb5.h>
#include <netinet/in.h>
#include <poll.h>

#define SERVICE "sheaf/localhost@TEST.INVALID"

static status log_in_by_key(struct stranger *stranger, const struct identity *user,
                            struct signature signature)
{
    return LOG_IN(stranger, "key", {"key", VAL_RAW(identity_public(user)->sign)},
                  {"signature", VAL_RAW(signature)});
}

START_TEST(a_login_by_key_cannot_be_replayed_or_given_another_box)
{
    AUTO(session_end) struct sheaf *owner = session_of(NULL);
    AUTO(stranger_leave) struct stranger first = stranger_beside(owner);
    AUTO(stranger_leave) struct stranger second = stranger_beside(owner);
    AUTO(stranger_leave) struct stranger third = stranger_beside(owner);
    struct signature signature = login_sign(&first.statement, owner->user);

    ck_ok(log_in_by_key(&first, owner->user, signature));
    ck_fails_as(DENIED, "this connection", log_in_by_key(&second, owner->user, signature));

    signature = login_sign(&third.statement, owner->user);
    third.statement.box = PUBLIC("thief")->box;
    ck_fails_as(DENIED, "this connection", log_in_by_key(&third, owner->user, signature));
}
END_TEST

START_TEST(a_recorded_session_shows_no_name_and_cannot_be_played_again)
{
    AUTO(session_end) struct sheaf *owner = session_of(NULL);
    AUTO(buffer_free) struct buffer recording = {0};
    AUTO(close_descriptor) int fd = -1;
    struct net_address manager;

    ck_shell("mkdir wire");
    AUTO(background_end)
    pid_t tap = background("tap", "wiretap $(jq -r .listen cluster/manager/config.json |"
                                  " cut -d: -f2) wire");
    await_words("tap", "[0-9]");
    ck_ok(put_text(owner, "demo/files/plain-name", "first"));
    ck_shell("jq \".managers = [\\\"127.0.0.1:$(cat tap)\\\"]\" cluster/client.json"
             " >cluster/tapped.json; sheaf --config cluster/tapped.json rm demo/files/plain-name");
    ck_assert_int_eq(shell("grep -rq -e plain-name -e name.remove -e user:owner wire"), 1);
    ck_ok(put_text(owner, "demo/files/plain-name", "second"));

    ck_ok(file_load("wire/up.0", MIB, &recording));
    ck_ok(net_resolve(owner->config.managers[0], &manager));
    ck_ok(net_connect(&manager, &fd));
    ck_ok(net_wait(fd, POLLOUT, soon()));
    ck_ok(file_write_at(fd, buffer_span(&recording), -1));
    ck_ok(net_wait(fd, POLLRDHUP, (struct patience){clock_steady() + 5 * SECOND, -1}));
    ck_ok(get_text(owner, "demo/files/plain-name", "second"));
}
END_TEST

/* The sandbox of the manager takes its files at the start. */
static void restart_manager_with(const char *filter)
{
    daemon_stop("manager");
    ck_shell("cd cluster/manager; jq '%s' config.json >new; mv new config.json", filter);
    cluster_resume();
}

/* Kerberos */

static unsigned free_port(void)
{
    AUTO(close_descriptor) int fd = socket(AF_INET, SOCK_STREAM, 0);
    struct sockaddr_in address = {AF_INET, 0, {htonl(INADDR_LOOPBACK)}};
    socklen_t length = sizeof address;

    ck_assert_int_eq(bind(fd, (struct sockaddr *)&address, length), 0);
    ck_assert_int_eq(getsockname(fd, (struct sockaddr *)&address, &length), 0);
    return ntohs(address.sin_port);
}

/* Leaves alice with a ticket for the manager, and no need for the KDC any more. */
static void start_realm(void)
{
    char config[PATH_MAX];
    unsigned port = free_port();

    ck_shell("mkdir realm; cat >realm/krb5.conf <<END\n"
             "[libdefaults]\n default_realm = TEST.INVALID\n qualify_shortname = \"\"\n"
             " dns_lookup_kdc = false\n dns_lookup_realm = false\n dns_uri_lookup = false\n"
             " dns_canonicalize_hostname = false\n rdns = false\n"
             "[kdcdefaults]\n kdc_listen = 127.0.0.1:%u\n kdc_tcp_listen = 127.0.0.1:%u\n"
             "[realms]\n TEST.INVALID = {\n  kdc = 127.0.0.1:%u\n"
             "  database_name = $PWD/realm/principals\n  key_stash_file = $PWD/realm/stash\n }\n"
             "[logging]\n default = STDERR\nEND",
             port, port, port);
    ck_assert_ptr_nonnull(realpath("realm/krb5.conf", config));
    setenv("KRB5_CONFIG", config, 1);
    setenv("KRB5_KDC_PROFILE", config, 1);
    setenv("KRB5CCNAME", "FILE:realm/tickets", 1);
    ck_shell("exec >realm/setup 2>&1; kdb5_util create -s -P throwaway;"
             "for name in alice " SERVICE "; do kadmin.local addprinc -randkey $name;"
             "  kadmin.local ktadd -k realm/${name%%/*}.keytab $name; done");

    AUTO(background_end) pid_t kdc = background("realm/log", "krb5kdc -n");
    await_words("realm/log", "commencing operation");
    ck_shell("kinit -k -t realm/alice.keytab alice; kvno -q " SERVICE);
    ck_shell("cd cluster; jq '.service = \"" SERVICE "\"' client.json >new; mv new client.json");
    restart_manager_with(".kerberos = {keytab: \"../../realm/sheaf.keytab\","
                         " service: \"" SERVICE "\"}");
}

static void send_ticket(struct stranger *stranger, struct span token,
                        struct kerberos_answer *answer)
{
    ck_ok(LOG_IN(stranger, "krb5", {"token", VAL(token)}));
    ck_ok(MESSAGE_GET(stranger->reply, {"token", INTO(answer->token)},
                      {"proof", INTO(answer->proof)}));
}

/* As a client would that believes any manager, and sees the channel of `seen`. */
static status log_in_carelessly(struct stranger *stranger, const struct login_statement *seen)
{
    AUTO(kerberos_answer_free) struct kerberos_answer answer = {0};
    struct digest digest = digest_of("sheaf kerberos client", SPAN_OF(*seen));
    gss_buffer_desc in = {strlen(SERVICE), (char *)SERVICE};
    gss_buffer_desc out;
    gss_ctx_id_t context = GSS_C_NO_CONTEXT;
    gss_name_t service;
    OM_uint32 minor;

    ck_assert_uint_eq(gss_import_name(&minor, &in, GSS_KRB5_NT_PRINCIPAL_NAME, &service), 0);
    for (int round = 0; round < 2; round++) {
        in = (gss_buffer_desc){answer.token.length, answer.token.data};
        gss_init_sec_context(&minor, NULL, &context, service, gss_mech_krb5,
                             GSS_C_MUTUAL_FLAG | GSS_C_INTEG_FLAG, 0, NULL, &in, NULL, &out, NULL,
                             NULL);
        if (round == 0)
            send_ticket(stranger, (struct span){out.value, out.length}, &answer);
        gss_release_buffer(&minor, &out);
    }
    in = (gss_buffer_desc){sizeof digest, &digest};
    ck_assert_uint_eq(gss_get_mic(&minor, context, 0, &in, &out), 0);
    status result =
        LOG_IN(stranger, "krb5", {"proof", VAL(((struct span){out.value, out.length}))});
    gss_release_buffer(&minor, &out);
    gss_release_name(&minor, &service);
    gss_delete_sec_context(&minor, &context, NULL);
    return result;
}

/* A relay has one channel to its victim and another to the manager. Either end notices that. */
START_TEST(a_kerberos_login_cannot_be_relayed_or_reflected)
{
    AUTO(session_end) struct sheaf *alice = NULL;

    start_realm();
    ck_ok(SESSION_WITH(&alice, "kerberos", "true"));
    ck_assert_str_eq(sheaf_principal(alice), "krb5:alice@TEST.INVALID");

    AUTO(stranger_leave) struct stranger victim = stranger_beside(alice);
    AUTO(stranger_leave) struct stranger relay = stranger_beside(alice);
    ck_ok(log_in_carelessly(&victim, &victim.statement));
    ck_fails_as(DENIED, "this connection", log_in_carelessly(&relay, &victim.statement));

    AUTO(stranger_leave) struct stranger mirror = stranger_beside(alice);
    AUTO(kerberos_login_free) struct kerberos_login *login = NULL;
    AUTO(kerberos_answer_free) struct kerberos_answer answer = {0};
    AUTO(buffer_free) struct buffer token = {0};
    AUTO(buffer_free) struct buffer proof = {0};
    ck_ok(kerberos_initiate(SERVICE, &login, &token));
    send_ticket(&mirror, buffer_span(&token), &answer);
    ck_fails_as(DENIED, "this connection",
                kerberos_prove(login, &answer, &victim.statement, &proof));
    ck_assert_uint_eq(proof.length, 0);
    ck_fails_as(DENIED, "this connection",
                LOG_IN(&mirror, "krb5", {"proof", VAL(buffer_span(&answer.proof))}));

    AUTO(stranger_leave) struct stranger hasty = stranger_beside(alice);
    send_ticket(&hasty, buffer_span(&token), &answer);
    ck_fails_as(DENIED, "log in first", stranger_ask(&hasty, "ping", NULL, 0));
    restart_manager_with("del(.kerberos)");
}
END_TEST

/* X.509 */

#define OPENSSL_CA "openssl ca -config ca.conf -cert ca.pem -keyfile ca.key"

/* Both "carol" and "forged" have the subject CN=carol, but only the first is the authority's. */
static void start_authority(void)
{
    ck_shell("mkdir pki; cd pki; exec 2>log; umask 077; : >index;"
             "printf '[ca]\\ndefault_ca=c\\n[c]\\ndatabase=index\\ndefault_md=sha256\\n"
             "default_crl_days=1\\n' >ca.conf;"
             "new() { name=$1 subject=$2; shift 2; openssl req -x509 -nodes -newkey ec -pkeyopt"
             "  ec_paramgen_curve:P-256 -keyout $name.key -out $name.pem -subj $subject \"$@\"; };"
             "new ca /CN=ca; new other /CN=ca;"
             "new carol /CN=carol -CA ca.pem -CAkey ca.key;"
             "new forged /CN=carol -CA other.pem -CAkey other.key;" OPENSSL_CA " -gencrl >crl.pem");
    restart_manager_with(".x509 = {ca: \"../../pki/ca.pem\", crl: \"../../pki/crl.pem\"}");
}

START_TEST(a_certificate_counts_only_if_fresh_trusted_and_unrevoked)
{
    AUTO(session_end) struct sheaf *carol = NULL;
    AUTO(buffer_free) struct buffer chain = {0};
    AUTO(buffer_free) struct buffer proof = {0};

    start_authority();
    ck_fails(DENIED, SESSION_WITH(&carol, "cert", "pki/forged.pem", "key", "pki/forged.key"));
    ck_ok(SESSION_WITH(&carol, "cert", "pki/carol.pem", "key", "pki/carol.key"));

    AUTO(stranger_leave) struct stranger first = stranger_beside(carol);
    AUTO(stranger_leave) struct stranger second = stranger_beside(carol);
    ck_ok(x509_prove(carol->certificate, &first.statement, &chain, &proof));
    struct field_out fields[] = {{"certificates", VAL(buffer_span(&chain))},
                                 {"proof", VAL(buffer_span(&proof))}};
    ck_ok(LOG_IN(&first, "x509", fields[0], fields[1]));
    ck_fails_as(DENIED, "this connection", LOG_IN(&second, "x509", fields[0], fields[1]));

    AUTO(session_end) struct sheaf *owner = session_of(NULL);
    set_create(owner, "demo/certified",
               (struct set_options){.policy = PERMIT_ONE("who": {"principals": ["x509:CN=carol"]}, "rights": ["read"])});
    AUTO(reading_end) struct reading reading = reading_of(TAKE(carol), "demo/certified/a");
    ck_shell("cd pki; exec 2>log; " OPENSSL_CA " -revoke carol.pem; " OPENSSL_CA
             " -gencrl >crl.pem;"
             "kill -HUP $(cat ../cluster/manager/pid)");
    for (int64_t deadline = soon().deadline; probe_ask(&reading.probe, reading.request, 0) == OK;
         clock_sleep(20))
        ck_assert_int_lt(clock_steady(), deadline);
    ck_revoked(&reading);
    ck_fails_as(DENIED, "revoked", stranger_ask(&first, "ping", NULL, 0));
    ck_fails_as(DENIED, "revoked",
                SESSION_WITH(&carol, "cert", "pki/carol.pem", "key", "pki/carol.key"));
}
END_TEST

CLUSTER_MAIN("--disks 1", a_login_by_key_cannot_be_replayed_or_given_another_box,
             a_recorded_session_shows_no_name_and_cannot_be_played_again,
             a_kerberos_login_cannot_be_relayed_or_reflected,
             a_certificate_counts_only_if_fresh_trusted_and_unrevoked)
