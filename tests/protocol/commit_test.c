/* The manager and the two phases of a write. */
#include "tests/protocol/probe.h"

static const struct sheaf_attributes plain = {SHEAF_FILE, 0644};

/* An upload whose one object is stored and not committed. */
static struct sheaf_upload *stored_upload(struct sheaf *session, const char *name)
{
    struct sheaf_upload *upload;

    ck_ok(sheaf_upload_begin(session, name, 0, &upload));
    ck_ok(sheaf_upload_bytes(upload, "", &plain, "content", 7));
    ck_ok(upload_flush(upload));
    while (!TAILQ_EMPTY(&upload->parcels)) {
        engine_wait(&session->engine, engine_mark(&session->engine), 10);
        ck_ok(parcels_collect(upload));
    }
    return upload;
}

/* Commits under one upload's lease and path, with the object and the secret of any. */
static status commit(struct sheaf_upload *as, struct sheaf_upload *blocks,
                     struct sheaf_upload *secret)
{
    json_auto_t *objects = json_array();
    json_t *object = message_append(objects);

    ck_ok(entry_put(object, as->name.path, &STAILQ_FIRST(&blocks->pending)->entry));
    /* libsheaf leaves these out, but another client need not. */
    ck_ok(MESSAGE_PUT(object, {"grows", VAL((bool)false)}, {"sparse", VAL((bool)false)},
                      {"exclusive", VAL((bool)false)}));
    return SESSION_ASK(as->session, "write.commit", NULL, {"lease", VAL_RAW(as->lease->id)},
                       {"number", VAL(1)}, {"secret", VAL(buffer_span(&secret->sealed_secret))},
                       {"objects", VAL(objects)});
}

START_TEST(a_commit_cannot_name_another_writes_blocks_or_secret)
{
    AUTO(session_end) struct sheaf *session = session_of(NULL);
    AUTO(upload_discard) struct sheaf_upload *mine = stored_upload(session, "demo/files/mine");
    AUTO(upload_discard) struct sheaf_upload *other = stored_upload(session, "demo/files/other");

    ck_fails(DENIED, commit(mine, other, mine));
    ck_said("no blocks");
    ck_fails(DENIED, commit(mine, mine, other));
    ck_said("secret");
    ck_fails(DENIED, commit(mine, other, other));
    ck_ok(commit(other, other, other));
    ck_fails(DENIED, commit(mine, other, mine));
    ck_assert_int_eq(shell("sheaf stat demo/files/mine 2>/dev/null"), NOT_FOUND);

    ck_ok(commit(mine, mine, mine));
    ck_shell("test $(sheaf get demo/files/mine -) = content");
}
END_TEST

START_TEST(a_commit_can_be_repeated)
{
    AUTO(session_end) struct sheaf *session = session_of(NULL);
    AUTO(upload_discard) struct sheaf_upload *upload = stored_upload(session, "demo/files/again");

    ck_ok(commit(upload, upload, upload));
    ck_shell("printf newer | sheaf put - demo/files/again");
    ck_ok(commit(upload, upload, upload));
    ck_shell("test $(sheaf get demo/files/again -) = newer");
}
END_TEST

START_TEST(a_commit_cannot_misstate_size_or_path)
{
    AUTO(session_end) struct sheaf *session = session_of(NULL);
    AUTO(upload_discard) struct sheaf_upload *upload = stored_upload(session, "demo/files/sized");
    struct entry *entry = &STAILQ_FIRST(&upload->pending)->entry;

    entry->size = 1;
    ck_fails(INVALID, commit(upload, upload, upload));
    entry->size = 8;
    ck_fails(DENIED, commit(upload, upload, upload));
    entry->size = 7;
    upload->name.path[0] = 'x';
    ck_fails(DENIED, commit(upload, upload, upload));
    ck_said("outside");
}
END_TEST

START_TEST(a_lease_serves_only_its_own_session)
{
    AUTO(session_end) struct sheaf *session = session_of(NULL);
    AUTO(session_end) struct sheaf *other = session_of(NULL);
    AUTO(upload_discard) struct sheaf_upload *upload = stored_upload(session, "demo/files/leased");

    upload->session = other;
    ck_fails(UNAVAILABLE, commit(upload, upload, upload));
    ck_said("does not know this transfer");
    upload->session = session;
    ck_ok(commit(upload, upload, upload));
}
END_TEST

/* A segment of one block of 16 bytes, written by hand. */
struct by_hand {
    struct sheaf *session;
    struct sheaf_upload *upload;
    struct plan *plan;
    struct digest index;
    struct signature receipts[2];
    struct run run;
};

static struct by_hand write_by_hand(const char *name)
{
    struct by_hand hand = {session_of(NULL)};
    json_auto_t *avoid = json_array();
    json_auto_t *reply = NULL;

    ck_ok(sheaf_upload_begin(hand.session, name, 0, &hand.upload));
    ck_ok(SESSION_ASK(hand.session, "segment.add", &reply,
                      {"lease", VAL_RAW(hand.upload->lease->id)}, {"bytes", VAL(16)},
                      {"runs", VAL(1)}, {"avoid", VAL(avoid)}));
    ck_ok(plan_decode(reply, &hand.session->keeper.renewer, &hand.plan));
    hand.run = (struct run){hand.upload->lease->id, 0, 16, BLOCK_SIZE_DEFAULT, 1};
    hand.index = index_digest(span_of_text("i"));

    const struct plan_segment *segment = hand.plan->segments;
    for (uint8_t lane = 0; lane < 2; lane++) {
        AUTO(probe_close) struct probe probe;
        struct disk_request write = {DISK_WRITE, .shard = {segment->id, lane}, .length = 32};
        struct disk_request seal = {DISK_SEAL, .shard = write.shard, .offset = 32, .length = 1,
                                    .shape = segment->shape};
        probe_open(&probe, hand.session->endpoint, segment->servers[lane]);
        probe_show(&probe, buffer_span(&segment->servers[lane]->token));
        ck_ok(probe_ask(&probe, write, 'd'));
        ck_ok(probe_ask(&probe, seal, 'i'));
        memcpy(&hand.receipts[lane], probe.body.data, sizeof hand.receipts[lane]);
    }
    return hand;
}

static void by_hand_end(struct by_hand *hand)
{
    plan_release(&hand->plan);
    upload_discard(&hand->upload);
    session_end(&hand->session);
}

static status store(const struct by_hand *hand, const struct id *segment, size_t receipt_count)
{
    AUTO(buffer_free) struct buffer run = {0};
    json_auto_t *request = json_object();
    json_t *group = message_append(message_array(request, "groups"));
    json_t *lanes = message_array(group, "lanes");

    ck_ok(MESSAGE_PUT(group, {"index", VAL_RAW(hand->index)}, {"index_length", VAL(1)}));
    for (size_t i = 0; i < COUNT_OF(hand->receipts); i++) {
        ck_ok(MESSAGE_APPEND(lanes, {"length", VAL(32)}));
        if (i < receipt_count)
            ck_ok(MESSAGE_PUT(json_array_get(lanes, i), {"receipt", VAL_RAW(hand->receipts[i])}));
    }
    run_encode(&run, &hand->run);
    ck_ok(MESSAGE_APPEND(message_array(request, "runs"), {"run", VAL(buffer_span(&run))},
                         {"start", VAL(0)}, {"object", VAL_RAW(*segment)},
                         {"commitment", VAL_RAW(hand->index)}));
    ck_ok(MESSAGE_PUT(request, {"lease", VAL_RAW(hand->upload->lease->id)},
                      {"segment", VAL_RAW(*segment)}));
    return session_call(hand->session, "segment.store", request, NULL);
}

START_TEST(a_segment_needs_a_quorum_of_true_receipts)
{
    ck_shell("sheaf -q create demo/receipts --layout copies:2");
    AUTO(by_hand_end) struct by_hand hand = write_by_hand("demo/receipts/a");
    const struct id *segment = &hand.plan->segments->id;
    struct by_hand altered = hand;

    ck_fails(UNAVAILABLE, store(&hand, segment, 1));
    altered.receipts[1] = hand.receipts[0];
    ck_fails(DENIED, store(&altered, segment, 2));
    altered = hand;
    altered.index.bytes[0] ^= 1;
    ck_fails(DENIED, store(&altered, segment, 2));
    ck_ok(store(&hand, segment, 2));
}
END_TEST

START_TEST(one_tenant_cannot_name_anothers_segment_or_blocks)
{
    ck_shell("sheaf-admin -q tenant add second; sheaf -q create second/set --layout copies:2;"
             "sheaf -q create demo/first --layout copies:2");
    AUTO(by_hand_end) struct by_hand victim = write_by_hand("demo/first/a");
    AUTO(by_hand_end) struct by_hand hand = write_by_hand("second/set/a");
    struct by_hand thief = victim;

    thief.session = hand.session;
    thief.upload = hand.upload;
    ck_fails(DENIED, store(&thief, &victim.plan->segments->id, 2));
    ck_said("not part of this write");
    ck_fails(DENIED, SESSION_ASK(hand.session, "segment.drop", NULL,
                                 {"lease", VAL_RAW(hand.upload->lease->id)},
                                 {"segment", VAL_RAW(victim.plan->segments->id)}));

    thief = hand;
    thief.run.write = victim.run.write;
    ck_fails(DENIED, store(&thief, &hand.plan->segments->id, 2));
    ck_said("another write");
    thief.run = hand.run;
    thief.run.strands[0].offset = 1;
    ck_fails(INVALID, store(&thief, &hand.plan->segments->id, 2));

    /* Nor can it have the other's token renewed as its own. */
    json_auto_t *request = json_object();
    ck_ok(plan_put_tokens(victim.plan, request));
    ck_ok(MESSAGE_PUT(request, {"lease", VAL_RAW(hand.upload->lease->id)}));
    ck_fails(DENIED, session_call(hand.session, "lease.renew", request, NULL));
}
END_TEST

CLUSTER_MAIN("", a_commit_cannot_name_another_writes_blocks_or_secret, a_commit_can_be_repeated,
             a_commit_cannot_misstate_size_or_path, a_lease_serves_only_its_own_session,
             a_segment_needs_a_quorum_of_true_receipts,
             one_tenant_cannot_name_anothers_segment_or_blocks)
