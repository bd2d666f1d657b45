/* From segments to one token for each disk server. */
#include "daemons/manager/plan/plan.h"

#include "common/base/text.h"
#include "daemons/manager/core/presence.h"
#include "daemons/manager/plan/reservation.h"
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
    uint32_t lanes; /* the data lanes of the widest segment */
};

static void servers_free(struct planned_servers *servers)
{
    free(servers->items);
}

static int64_t plan_lifetime(const struct call *call)
{
    int64_t lifetime = MIN(call->manager->settings.token_lifetime, call->limits.lifetime);
    return MIN(lifetime, call->until - call->now);
}

status plan_put_limits(struct call *call)
{
    uint64_t rate = call->limits.rate == NO_LIMIT ? 0 : call->limits.rate;
    return MESSAGE_PUT(call->reply, {"lifetime", VAL(plan_lifetime(call))}, {"rate", VAL(rate)});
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

static status record_token(struct call *call, struct token_place place, const struct token *token)
{
    const struct session *session = call->session;
    struct id scope = token_scope(token);
    bool writes = token->rights == TOKEN_WRITE;

    return db_run(call->db,
                  SQL("INSERT INTO token VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, 0, ?11)",
                      VAL_RAW(token->id), VAL_RAW(token->lease), VAL_RAW(scope), VAL(place.disk),
                      VAL_RAW(token->set), VAL(session->principal), VAL(session->grant_name.text),
                      VAL_PATH(call->object), VAL(writes), VAL(token->expires), VAL(place.lanes)));
}

static status address_to_user(struct call *call, const struct lease *lease,
                              struct token_place place, struct token *token)
{
    struct reservation reservation = {0};

    token->holder = call->session->holder;
    token->subject = subject_of(call->session->principal);
    token->set = lease->set.id;
    token->lease = lease->id;
    token->rate =
        call->limits.rate == NO_LIMIT ? 0 : divide_up(call->limits.rate, MAX(place.lanes, 1U));
    TRY(if_any(reservation_find(call, lease, &reservation)));
    TRY(reservation_rate(call, &reservation.id, place.disk, &token->reserved));
    token->reservation = token->reserved > 0 ? reservation.id : (struct id){0};
    return record_token(call, place, token);
}

status plan_sign_token(struct call *call, const struct lease *lease, struct token_place place,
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
    TEXT_COPY(token->tenant, lease->set.tenant);
    token->rights = lease->writes ? TOKEN_WRITE : TOKEN_READ;
    token->inside_tls = call->limits.wire_tls;
    token->budget = lease->writes ? covered + DISK_BODY_MAX : 2 * covered + READ_SLACK;
    token->expires = call->now + plan_lifetime(call);
    TRY(revocation_latest(call->db, &token->serial));
    if (call->session) {
        TRY(address_to_user(call, lease, place, token));
    } else {
        token->holder = call->manager->own_holder;
        token->rights |= lease->writes ? TOKEN_REPLACE : 0;
    }
    TRY(token_sign(&bytes, token, keyring->signer.token));
    return MESSAGE_PUT(server, {"token", VAL(buffer_span(&bytes))});
}

static status add_range(struct planned_servers *servers, const char *name, struct token_range range,
                        int64_t *index)
{
    size_t i = 0;
    /* A server with more shards than a token holds is listed twice. */
    while (i < servers->count && (strcmp(servers->items[i].name, name) != 0 ||
                                  servers->items[i].token.range_count == TOKEN_RANGES_MAX))
        i++;
    if (i == servers->count) {
        TRY(ARRAY_GROW(servers->items, servers->count));
        text_copy(servers->items[servers->count++].name, NAME_SIZE, name);
    }

    struct token *token = &servers->items[i].token;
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
    servers->lanes = MAX(servers->lanes, shape_data_lanes(shape));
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
                         struct planned_server *server, uint32_t lanes)
{
    char address[ADDRESS_SIZE];
    bool up = presence_find(call->manager, server->name) != NULL;

    TRY(DB_ROW(call->db, SQL("SELECT key, address FROM disk WHERE name = ?1", VAL(server->name)),
               INTO_RAW(server->token.server), INTO_TEXT(address)));
    TRY(MESSAGE_PUT(message, {"name", VAL(server->name)}, {"address", VAL(address)},
                    {"key", VAL_RAW(server->token.server)}, {"up", VAL(up)}));
    return plan_sign_token(call, lease, (struct token_place){server->name, lanes}, &server->token,
                           message);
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
        TRY(put_server(call, lease, message_append(server_list), &servers.items[i], servers.lanes));
    TRY(plan_put_limits(call));
    return MESSAGE_PUT(call->reply, {"lease", VAL_RAW(lease->id)});
}
