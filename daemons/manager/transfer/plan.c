/* From segments to one token for each disk server. */
#include "daemons/manager/transfer/plan.h"

#include "common/base/text.h"
#include "daemons/manager/presence.h"
#include "daemons/manager/rights/revocation.h"

#include <endian.h>

/* A reader may need bytes twice, to rebuild around a bad lane. Past that it renews. */
#define READ_SLACK (16 * MIB)

struct planned_server {
    char name[NAME_SIZE];
    struct token token;
};

struct planned_servers {
    struct planned_server *items;
    size_t count;
};

static void servers_free(struct planned_servers *servers)
{
    free(servers->items);
}

int64_t plan_lifetime(const struct call *call)
{
    int64_t lifetime = MIN(call->manager->settings.token_lifetime, call->limits.lifetime);
    return MIN(lifetime, call->until - call->now);
}

struct id token_scope(const struct token *token)
{
    struct __attribute__((packed)) {
        struct sign_public server;
        struct __attribute__((packed)) {
            struct shard_name shard;
            uint32_t from, to;
        } ranges[TOKEN_RANGES_MAX];
    } scope = {token->server};

    for (unsigned i = 0; i < token->range_count; i++) {
        scope.ranges[i].shard = token->ranges[i].shard;
        scope.ranges[i].from = htobe32(token->ranges[i].from);
        scope.ranges[i].to = htobe32(token->ranges[i].to);
    }
    return digest_id("sheaf token scope", SPAN_OF(scope));
}

static status record_token(struct call *call, const char *disk, const struct token *token)
{
    const struct session *session = call->session;
    struct id scope = token_scope(token);
    bool writes = token->rights == TOKEN_WRITE;

    return db_run(call->db,
                  SQL("INSERT INTO token VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, 0)",
                      VAL_RAW(token->id), VAL_RAW(token->lease), VAL_RAW(scope), VAL(disk),
                      VAL_RAW(token->set), VAL(session->principal), VAL(session->grant_name.text),
                      VAL_PATH(call->object), VAL(writes), VAL(token->expires)));
}

status plan_sign_token(struct call *call, const struct lease *lease, const char *disk,
                       struct token *token, json_t *server)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    const struct keyring *keyring = call->manager->keyring;
    uint64_t covered = 0;

    for (unsigned i = 0; i < token->range_count; i++)
        covered += token->ranges[i].to - token->ranges[i].from;
    token->id = random_id();
    token->manager = keyring->root.sign;
    token->key_number = keyring->signer.certified.number;
    token->holder = call->session->holder;
    TEXT_COPY(token->tenant, lease->set.tenant);
    token->subject = subject_of(call->session->principal);
    token->set = lease->set.id;
    token->lease = lease->id;
    token->rights = lease->writes ? TOKEN_WRITE : TOKEN_READ;
    token->inside_tls = call->limits.wire_tls;
    token->budget = lease->writes ? covered + DISK_BODY_MAX : 2 * covered + READ_SLACK;
    token->rate = call->limits.rate == NO_LIMIT ? 0 : call->limits.rate;
    token->expires = call->now + plan_lifetime(call);
    TRY(revocation_latest(call->db, &token->serial));
    TRY(record_token(call, disk, token));
    TRY(token_sign(&bytes, token, keyring->signer.token));
    return MESSAGE_PUT(server, {"token", VAL(buffer_span(&bytes))});
}

static status add_range(struct planned_servers *servers, const char *name, struct token_range range,
                        int64_t *index)
{
    size_t i = 0;
    while (i < servers->count && strcmp(servers->items[i].name, name) != 0)
        i++;
    if (i == servers->count) {
        TRY(ARRAY_GROW(servers->items, servers->count));
        text_copy(servers->items[servers->count++].name, NAME_SIZE, name);
    }

    struct token *token = &servers->items[i].token;
    if (token->range_count == TOKEN_RANGES_MAX)
        return fail(FAILED, "too many of a plan's shards lie on %s", name);
    token->ranges[token->range_count++] = range;
    *index = (int64_t)i;
    return OK;
}

static status put_segment(json_t *message, const struct planned_segment *planned,
                          struct planned_servers *servers)
{
    const struct segment *segment = &planned->segment;
    struct shape shape = segment->shape;

    TRY(MESSAGE_PUT(message, {"id", VAL_RAW(segment->id)}, {"data", VAL(shape.layout.data)},
                    {"parity", VAL(shape.layout.parity)}, {"groups", VAL(shape.groups)}));
    json_t *lanes = message_array(message, "lanes");
    for (unsigned lane = 0; lane < shape_lanes(shape); lane++) {
        unsigned group = lane / layout_width(shape.layout);
        struct token_range range = {
            {segment->id, (uint8_t)lane}, planned->from[group], planned->to[group]};
        int64_t server = -1;
        if (*segment->disks[lane] && range.to > 0)
            TRY(add_range(servers, segment->disks[lane], range, &server));
        TRY(MESSAGE_APPEND(lanes, {"server", VAL(server)},
                           {"length", VAL(segment->lengths[lane])}));
    }
    return OK;
}

static status put_server(struct call *call, const struct lease *lease, json_t *message,
                         struct planned_server *server)
{
    char address[ADDRESS_SIZE];
    bool up = presence_find(call->manager, server->name) != NULL;

    TRY(DB_ROW(call->db, SQL("SELECT key, address FROM disk WHERE name = ?1", VAL(server->name)),
               INTO_RAW(server->token.server), INTO_TEXT(address)));
    TRY(MESSAGE_PUT(message, {"name", VAL(server->name)}, {"address", VAL(address)},
                    {"key", VAL_RAW(server->token.server)}, {"up", VAL(up)}));
    return plan_sign_token(call, lease, server->name, &server->token, message);
}

status plan_put(struct call *call, const struct lease *lease,
                const struct planned_segment *segments, size_t count)
{
    AUTO(servers_free) struct planned_servers servers = {0};
    json_t *segment_list = message_array(call->reply, "segments");
    json_t *server_list = message_array(call->reply, "servers");

    if (!segment_list || !server_list)
        return fail_memory();
    for (size_t i = 0; i < count; i++)
        TRY(put_segment(message_append(segment_list), &segments[i], &servers));
    for (size_t i = 0; i < servers.count; i++)
        TRY(put_server(call, lease, message_append(server_list), &servers.items[i]));
    return MESSAGE_PUT(call->reply, {"lease", VAL_RAW(lease->id)},
                       {"lifetime", VAL(plan_lifetime(call))});
}
