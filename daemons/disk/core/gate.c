/* Checking tokens against what their manager has said. */
#include "daemons/disk/core/gate.h"

#include "common/system/clock.h"

#include <search.h>

/* Past this the oldest is forgotten, which gives its holder no more than a renewal would. */
enum { IDLE_METERS_MAX = 1 << 16 };

struct meter {
    struct id token; /* first, as the key of the tree */
    int64_t expires;
    uint64_t spent, reported;
    unsigned passes;
    TAILQ_ENTRY(meter) idle, unreported;
};

static const struct verdict passed = {OK, false, ""};

static struct verdict refuse(const char *why)
{
    return (struct verdict){DENIED, false, why};
}

static struct verdict stale(const char *why)
{
    return (struct verdict){DENIED, true, why};
}

static int compare_ids(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct id));
}

void gate_init(struct gate *gate, const struct sign_public *server)
{
    *gate = (struct gate){.lock = PTHREAD_MUTEX_INITIALIZER, .server = *server, .generation = 1};
    TAILQ_INIT(&gate->idle_meters);
    TAILQ_INIT(&gate->unreported);
}

void gate_free(struct gate *gate)
{
    tdestroy(TAKE(gate->meter_tree), free);
    free(TAKE(gate->revocations));
}

void gate_set_agreed(struct gate *gate, bool agreed)
{
    LOCKED(&gate->lock);
    gate->agreed = agreed;
}

static int64_t manager_time(const struct gate *gate)
{
    return clock_steady() + gate->clock_offset;
}

static void forget_meters(struct gate *gate)
{
    int64_t now = manager_time(gate);
    for (struct meter *meter = TAILQ_FIRST(&gate->idle_meters), *next; meter; meter = next) {
        bool owed = meter->spent > meter->reported;
        if ((owed || meter->expires > now) && gate->idle_meter_count <= IDLE_METERS_MAX)
            break;
        if (owed)
            TAILQ_REMOVE(&gate->unreported, meter, unreported);
        next = TAILQ_NEXT(meter, idle);
        TAILQ_REMOVE(&gate->idle_meters, meter, idle);
        gate->idle_meter_count--;
        tdelete(meter, &gate->meter_tree, compare_ids);
        free(meter);
    }
}

/* Keeps one entry for each scope. What is dropped raises the floor, in case a clock steps back. */
static size_t condense(struct gate *gate, struct revocation *list, size_t count)
{
    int64_t now = manager_time(gate);
    size_t kept = 0;

    qsort(list, count, sizeof *list, compare_ids);
    for (size_t i = 0; i < count; i++) {
        struct revocation *last = kept > 0 ? &list[kept - 1] : NULL;
        if (last && SAME(last->scope, list[i].scope)) {
            last->serial = MAX(last->serial, list[i].serial);
            last->until = MAX(last->until, list[i].until);
        } else if (list[i].until <= now || kept == REVOCATIONS_MAX) {
            gate->floor = MAX(gate->floor, list[i].serial);
        } else {
            list[kept++] = list[i];
        }
    }
    return kept;
}

static void add_revocations(struct gate *gate, const struct revocation *added, size_t count)
{
    size_t total = gate->revocation_count + count;
    struct revocation *list = reallocarray(gate->revocations, total, sizeof *list);

    gate->generation++;
    if (!list) { /* void more, never less */
        for (size_t i = 0; i < count; i++)
            gate->floor = MAX(gate->floor, added[i].serial);
        return;
    }
    memcpy(list + gate->revocation_count, added, count * sizeof *list);
    gate->revocations = list;
    gate->revocation_count = condense(gate, list, total);
}

void gate_learn(struct gate *gate, const struct news *news)
{
    LOCKED(&gate->lock);
    gate->clock_offset = news->clock_offset;
    if (news->key_count != gate->key_count || !SAME(news->keys[0], gate->keys[0]))
        gate->generation++;
    memcpy(gate->keys, news->keys, sizeof gate->keys);
    gate->key_count = news->key_count;
    if (news->revocation_count > 0)
        add_revocations(gate, news->revocations, news->revocation_count);
    gate->informed |= news->complete;
    forget_meters(gate);
}

static const struct token_key *find_key(const struct gate *gate, uint32_t number)
{
    for (size_t i = 0; i < gate->key_count; i++) {
        if (gate->keys[i].number == number)
            return &gate->keys[i];
    }
    return NULL;
}

static struct meter *take_meter(struct gate *gate, const struct token *token)
{
    struct meter **found = tfind(&token->id, &gate->meter_tree, compare_ids);
    if (found) {
        if ((*found)->passes++ == 0) {
            TAILQ_REMOVE(&gate->idle_meters, *found, idle);
            gate->idle_meter_count--;
        }
        return *found;
    }

    AUTO(free_pointer) struct meter *meter = malloc(sizeof *meter);
    if (!meter)
        return NULL;
    *meter = (struct meter){.token = token->id, .expires = token->expires, .passes = 1};
    return tsearch(meter, &gate->meter_tree, compare_ids) ? TAKE(meter) : NULL;
}

struct verdict gate_admit(struct gate *gate, struct span bytes, const struct token *decoded,
                          const struct sign_public *holder, struct pass **pass)
{
    LOCKED(&gate->lock);
    if (!gate->informed)
        return (struct verdict){UNAVAILABLE, true, "the server has not heard from its manager yet"};
    const struct token_key *key = find_key(gate, decoded->key_number);
    if (!key)
        return stale("the token was signed with a key that is not in use");
    if (!token_signed_by(bytes, &key->key))
        return refuse("the token's signature is false");
    if (!SAME(decoded->server, gate->server))
        return refuse("the token is for another disk server");
    if (!SAME(decoded->holder, *holder))
        return refuse("the token is another holder's");

    AUTO(free_pointer) struct pass *made = malloc(sizeof *made);
    struct meter *meter = made ? take_meter(gate, decoded) : NULL;
    if (!meter)
        return (struct verdict){UNAVAILABLE, false, "out of memory"};
    *made = (struct pass){.token = *decoded, .gate = gate, .meter = meter, .references = 1};
    *pass = TAKE(made);
    return passed;
}

void pass_release(struct pass **pass)
{
    struct pass *held = TAKE(*pass);
    if (!held || --held->references > 0)
        return;

    struct gate *gate = held->gate;
    LOCKED(&gate->lock);
    if (--held->meter->passes == 0) {
        TAILQ_INSERT_TAIL(&gate->idle_meters, held->meter, idle);
        gate->idle_meter_count++;
        forget_meters(gate);
    }
    free(held);
}

static bool is_revoked(const struct gate *gate, const struct token *token, const struct id *scope)
{
    if (gate->revocation_count == 0)
        return false;
    const struct revocation *found =
        bsearch(scope, gate->revocations, gate->revocation_count, sizeof *found, compare_ids);
    return found && token->serial < found->serial;
}

static struct verdict check_alive(struct pass *pass, const struct disk_request *request)
{
    const struct gate *gate = pass->gate;
    const struct token *token = &pass->token;

    if (!gate->agreed)
        return refuse("the disk owner has no agreement with the token's manager");
    if (manager_time(gate) >= token->expires)
        return stale("the token has expired");
    if (pass->generation != gate->generation) {
        if (token->serial < gate->floor || !find_key(gate, token->key_number) ||
            is_revoked(gate, token, &token->subject) || is_revoked(gate, token, &token->set) ||
            is_revoked(gate, token, &token->lease) ||
            (token->reserved > 0 && is_revoked(gate, token, &token->reservation)))
            return stale("the token was revoked");
        pass->generation = gate->generation;
    }
    /* So a live token cannot bring back a shard that was deleted. */
    if (request->op != DISK_READ && is_revoked(gate, token, &request->shard.segment))
        return refuse("the segment takes no more shards");
    return passed;
}

static bool in_scope(const struct token *token, const struct disk_request *request)
{
    /* A seal vouches for the whole lane. */
    uint32_t from = request->op == DISK_SEAL ? 0 : request->offset;
    uint32_t to = request->offset + (request->op == DISK_SEAL ? 0 : request->length);

    for (unsigned i = 0; i < token->range_count; i++) {
        const struct token_range *range = &token->ranges[i];
        if (SAME(range->shard, request->shard) && range->from <= from && to <= range->to)
            return true;
    }
    return false;
}

struct verdict gate_check(struct pass *pass, const struct disk_request *request)
{
    const struct token *token = &pass->token;

    if (!(token->rights & (request->op == DISK_READ ? TOKEN_READ : TOKEN_WRITE)))
        return refuse("the token does not give that right");
    if (!in_scope(token, request))
        return refuse("the token does not cover those blocks");
    if (token->inside_tls && !request->inside_tls)
        return stale("the token asks for bodies inside TLS");

    LOCKED(&pass->gate->lock);
    struct verdict verdict = check_alive(pass, request);
    if (verdict.code != OK)
        return verdict;
    if (pass->meter->spent + request->length > token->budget)
        return stale("the token's budget is spent");
    if (pass->meter->spent == pass->meter->reported && request->length > 0)
        TAILQ_INSERT_TAIL(&pass->gate->unreported, pass->meter, unreported);
    pass->meter->spent += request->length;
    return passed;
}

void gate_refund(struct pass *pass, uint32_t bytes)
{
    struct meter *meter = pass->meter;

    LOCKED(&pass->gate->lock);
    if (meter->spent == meter->reported)
        return;
    meter->spent -= MIN(meter->spent - meter->reported, (uint64_t)bytes);
    if (meter->spent == meter->reported)
        TAILQ_REMOVE(&pass->gate->unreported, meter, unreported);
}

struct verdict gate_recheck(struct pass *pass, const struct disk_request *request)
{
    LOCKED(&pass->gate->lock);
    return check_alive(pass, request);
}

size_t gate_list_uses(struct gate *gate, struct token_use *uses, size_t most)
{
    const struct meter *meter;
    size_t count = 0;

    LOCKED(&gate->lock);
    int64_t now = manager_time(gate);
    TAILQ_FOREACH (meter, &gate->unreported, unreported) {
        if (count == most)
            break;
        if (meter->passes == 0 || meter->expires <= now)
            uses[count++] = (struct token_use){meter->token, meter->spent};
    }
    return count;
}

void gate_confirm_uses(struct gate *gate, const struct token_use *uses, size_t count)
{
    LOCKED(&gate->lock);
    for (size_t i = 0; i < count; i++) {
        struct meter **found = tfind(&uses[i].token, &gate->meter_tree, compare_ids);
        if (!found || (*found)->reported >= uses[i].bytes || (*found)->spent < uses[i].bytes)
            continue;
        (*found)->reported = uses[i].bytes;
        if ((*found)->reported == (*found)->spent)
            TAILQ_REMOVE(&gate->unreported, *found, unreported);
    }
}
