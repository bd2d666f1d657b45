/* Reading a plan from the manager's reply, and replacing its tokens. */
#include "libclient/engine/plan.h"

#include "common/system/clock.h"

static status take_token(struct plan_server *server, const json_t *message)
{
    struct token token;

    TRY(MESSAGE_GET(message, {"token", INTO(server->token)}));
    TRY(token_decode(buffer_span(&server->token), &token));
    server->token_id = token.id;
    server->inside_tls = token.inside_tls;
    server->reserved = token.reserved;
    return OK;
}

static status take_tokens(struct plan *plan, const json_t *reply)
{
    json_t *servers;
    uint32_t lifetime;
    uint64_t rate;
    uint64_t reserved = 0;

    TRY(message_list(reply, "servers", plan->server_count, &servers));
    TRY(MESSAGE_GET(reply, {"lifetime", INTO(lifetime)}, {"rate", INTO(rate)}));
    plan->rate = rate;
    for (size_t i = 0; i < plan->server_count; i++) {
        TRY(take_token(&plan->servers[i], json_array_get(servers, i)));
        reserved += plan->servers[i].reserved;
    }
    plan->reserved = reserved;
    plan->generation++;
    plan->renew_at = clock_steady() + MAX(lifetime / 2, 100U);
    return OK;
}

static status take_server(struct plan_server *server, const json_t *message)
{
    char address[ADDRESS_SIZE];

    TRY(MESSAGE_GET(message, {"name", INTO_TEXT(server->name)}, {"key", INTO_RAW(server->key)},
                    {"address", INTO_TEXT(address)}, {"up", INTO(server->up)}));
    if (net_resolve(address, &server->address) != OK)
        server->address.length = 0; /* it counts as down */
    return OK;
}

static status take_segment(struct plan *plan, struct plan_segment *segment, const json_t *message)
{
    struct shape *shape = &segment->shape;
    json_t *lanes;

    TRY(MESSAGE_GET(message, {"id", INTO_RAW(segment->id)}, {"data", INTO(shape->layout.data)},
                    {"parity", INTO(shape->layout.parity)}, {"groups", INTO(shape->groups)}));
    if (!shape_is_valid(*shape))
        return fail(INVALID, "a segment has an impossible shape");
    TRY(message_list(message, "lanes", shape_lanes(*shape), &lanes));
    for (unsigned lane = 0; lane < shape_lanes(*shape); lane++) {
        int64_t server;
        TRY(MESSAGE_GET(json_array_get(lanes, lane), {"server", INTO(server)},
                        {"length", INTO(segment->lengths[lane])}));
        if (server >= (int64_t)plan->server_count || segment->lengths[lane] > LANE_BYTES_MAX)
            return fail(INVALID, "a lane is out of range");
        segment->servers[lane] = server < 0 ? NULL : &plan->servers[server];
    }
    return OK;
}

status plan_decode(const json_t *reply, struct renewer *renewer, struct plan **plan)
{
    json_t *servers;
    json_t *segments;

    TRY(message_list(reply, "servers", PLAN_SERVERS_MAX, &servers));
    TRY(message_list(reply, "segments", PLAN_SEGMENTS_MAX, &segments));
    AUTO(plan_release) struct plan *made = malloc(sizeof *made);
    if (!made)
        return fail_memory();
    *made = (struct plan){.references = 1, .renewer = renewer, .lock = PTHREAD_MUTEX_INITIALIZER};
    made->servers = calloc(json_array_size(servers) + 1, sizeof *made->servers);
    made->segments = calloc(json_array_size(segments) + 1, sizeof *made->segments);
    if (!made->servers || !made->segments)
        return fail_memory();
    made->server_count = json_array_size(servers);
    made->segment_count = json_array_size(segments);

    TRY(MESSAGE_GET(reply, {"lease", INTO_RAW(made->lease)}));
    for (size_t i = 0; i < made->server_count; i++)
        TRY(take_server(&made->servers[i], json_array_get(servers, i)));
    for (size_t i = 0; i < made->segment_count; i++)
        TRY(take_segment(made, &made->segments[i], json_array_get(segments, i)));
    TRY(take_tokens(made, reply));
    *plan = TAKE(made);
    return OK;
}

struct plan *plan_hold(struct plan *plan)
{
    plan->references++;
    return plan;
}

void plan_release(struct plan **plan)
{
    struct plan *held = TAKE(*plan);
    if (!held || --held->references > 0)
        return;
    for (size_t i = 0; i < held->server_count; i++)
        buffer_free(&held->servers[i].token);
    free(held->servers);
    free(held->segments);
    free(held);
}

void plan_renew(struct plan *plan, uint64_t generation)
{
    {
        LOCKED(&plan->lock);
        if (plan->renewing || plan->generation != generation || plan->failure.code != OK)
            return;
        plan->renewing = true;
    }
    plan->renewer->ask(plan->renewer, plan);
}

status plan_put_tokens(struct plan *plan, json_t *request)
{
    TRY(MESSAGE_PUT(request, {"lease", VAL_RAW(plan->lease)}));
    json_t *servers = message_array(request, "servers");

    LOCKED(&plan->lock);
    for (size_t i = 0; i < plan->server_count; i++)
        TRY(MESSAGE_APPEND(servers, {"token", VAL(buffer_span(&plan->servers[i].token))}));
    return OK;
}

void plan_renewed(struct plan *plan, status result, const json_t *reply)
{
    LOCKED(&plan->lock);
    plan->renewing = false;
    error_keep(&plan->failure, result == OK ? take_tokens(plan, reply) : result);
}
