/* Gathering labels, agreements, free space and reserved rates. */
#include "daemons/manager/plan/sites.h"

#include "common/base/text.h"
#include "common/config/quantity.h"
#include "daemons/manager/core/presence.h"

uint64_t lane_footprint(uint32_t length)
{
    return length + length / 512 + 8 * KIB;
}

void sites_free(struct sites *sites)
{
    for (size_t i = 0; i < sites->count; i++)
        free(sites->items[i].labels);
    free(TAKE(sites->items));
    sites->count = 0;
}

static status load_labels(struct call *call, struct site *site)
{
    struct labels *labels = site->labels = calloc(1, sizeof *labels);
    if (!labels)
        return fail_memory();

    AUTO(rows_close)
    struct rows rows =
        db_rows(call->db,
                SQL("SELECT name, value FROM label WHERE disk = ?1 AND confirmed = 1 ORDER BY name",
                    VAL(site->name)));
    while (labels->count < LABELS_MAX &&
           ROWS_NEXT(&rows, INTO_TEXT(labels->items[labels->count].name),
                     INTO_TEXT(labels->items[labels->count].value)))
        labels->count++;
    return rows.result;
}

static void judge_labels(const struct access *access, struct site *site)
{
    for (size_t i = 0; i < access->stake_count && site->permitted; i++) {
        site->permitted = policy_admits(access->stakes[i].policy, site->labels) == OK;
        if (!site->permitted) /* it may be cut */
            ignore(text_format(site->limit, sizeof site->limit, "%.150s, as %.80s asks",
                               error_text(), access->stakes[i].stakeholder));
    }
}

static void bound_room(struct site *site, uint64_t capacity, uint64_t taken, const char *what)
{
    uint64_t room = capacity - MIN(taken, capacity);
    if (room >= site->room)
        return;
    site->room = room;
    if (site->permitted)
        ignore(text_format(site->limit, sizeof site->limit, "%s has %s left", what,
                           size_text(room).text));
}

static void close_room(struct site *site, int64_t ended)
{
    site->room = 0;
    if (site->permitted)
        ignore(text_format(site->limit, sizeof site->limit, "its owner's agreement ended at %s",
                           time_text(ended).text));
}

/* Sums of what is promised on a server: to everyone, and to one tenant. */
struct promised {
    uint64_t all, own;
};

static status measure(struct call *call, const char *tenant, struct site *site)
{
    const struct agreement_entry *entry = site->up->agreement->entries;
    struct promised bytes;
    struct promised rates;
    struct terms terms;

    if (agreement_tenant(entry, tenant, &terms) != OK) {
        if (site->permitted)
            TEXT_COPY(site->limit, error_text());
        return OK;
    }
    TRY(DB_ROW(
        call->db,
        SQL("SELECT coalesce(sum(length), 0), coalesce(sum(length) FILTER (WHERE tenant = ?2), 0)"
            " FROM segment INDEXED BY open_segments CROSS JOIN shard ON shard.segment = segment.id"
            " WHERE stored = 0 AND disk = ?1",
            VAL(site->name), VAL(tenant)),
        INTO(bytes.all), INTO(bytes.own)));
    TRY(DB_ROW(
        call->db,
        SQL("SELECT coalesce(sum(rate), 0), coalesce(sum(rate) FILTER (WHERE tenant = ?2), 0)"
            " FROM booking WHERE disk = ?1",
            VAL(site->name), VAL(tenant)),
        INTO(rates.all), INTO(rates.own)));

    site->room = UINT64_MAX;
    if (call->now >= terms.until)
        close_room(site, terms.until);
    bound_room(site, site->up->free_bytes, bytes.all, "its disk");
    bound_room(site, entry->terms.capacity, site->up->used_bytes + bytes.all,
               "its owner's agreement");
    bound_room(site, terms.capacity, presence_tenant_use(site->up, tenant) + bytes.own,
               "its owner's allowance for the tenant");

    /* A tenant's own rate is only a ceiling. Without a total, nothing can be promised out of it. */
    if (entry->terms.rate != NO_LIMIT)
        site->spare_rate = MIN(entry->terms.rate - MIN(rates.all, entry->terms.rate),
                               terms.rate - MIN(rates.own, terms.rate));
    return OK;
}

/* Chance spreads the load; the weight lets emptier servers catch up, and no claim buys more. */
static double rank_of(const struct site *site)
{
    if (!site->up || site->draining)
        return site->up ? -1 : -2;
    return (double)site->room / ((double)site->room + (double)site->up->used_bytes + 1) *
           random_below(UINT32_MAX);
}

static bool take_spreads(const struct access *access, struct sites *sites)
{
    static const struct labels none;
    bool asks = false;

    for (size_t i = 0; i < access->stake_count; i++) {
        const char *spread = policy_spread(access->stakes[i].policy);
        if (spread)
            sites->spreads[sites->spread_count++] = spread;
        asks |= spread || policy_admits(access->stakes[i].policy, &none) != OK;
    }
    return asks;
}

status sites_load(struct call *call, const struct dataset *set, struct sites *sites)
{
    struct access access;
    struct site site = {.permitted = true};

    TRY(access_open_as(&access, call, set, set->owner));
    bool by_labels = take_spreads(&access, sites);

    AUTO(rows_close)
    struct rows rows = db_rows(call->db, SQL("SELECT name, domain, leaving, absent FROM disk"));
    while (ROWS_NEXT(&rows, INTO_TEXT(site.name), INTO_TEXT(site.domain), INTO(site.draining),
                     INTO(site.absent))) {
        TRY(ARRAY_GROW(sites->items, sites->count));
        struct site *added = &sites->items[sites->count++];
        *added = site;
        if (by_labels) {
            TRY(load_labels(call, added));
            judge_labels(&access, added);
        }
        struct presence *presence = presence_find(call->manager, site.name);
        added->up = presence && presence->writable && presence->agreement ? presence : NULL;
        if (added->up)
            TRY(measure(call, set->tenant, added));
        added->rank = rank_of(added);
    }
    sites_sort(sites);
    return rows.result;
}

static int by_rank(const void *a, const void *b)
{
    double x = ((const struct site *)a)->rank;
    double y = ((const struct site *)b)->rank;
    return (x < y) - (x > y);
}

void sites_sort(struct sites *sites)
{
    if (sites->count > 0)
        qsort(sites->items, sites->count, sizeof *sites->items, by_rank);
}

struct site *sites_find(const struct sites *sites, const char *name)
{
    for (size_t i = 0; i < sites->count; i++) {
        if (strcmp(sites->items[i].name, name) == 0)
            return &sites->items[i];
    }
    return NULL;
}

const char *sites_shared_label(const struct sites *sites, const struct site *a,
                               const struct site *b)
{
    for (size_t i = 0; i < sites->spread_count; i++) {
        const char *x = labels_get(a->labels, sites->spreads[i]);
        const char *y = labels_get(b->labels, sites->spreads[i]);
        if (x && y && strcmp(x, y) == 0)
            return sites->spreads[i];
    }
    return NULL;
}

static bool clash(const struct sites *sites, const struct site *a, const struct site *b)
{
    return strcmp(a->domain, b->domain) == 0 || sites_shared_label(sites, a, b);
}

bool site_fits_beside(const struct sites *sites, const struct site *site, struct site *const *group,
                      unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        if (group[i] && clash(sites, site, group[i]))
            return false;
    }
    return site->permitted;
}
