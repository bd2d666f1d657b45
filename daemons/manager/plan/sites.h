/* The disk servers as one data set sees them: which may hold its data, and how much. */
#pragma once

#include "daemons/manager/core/dataset.h"
#include "daemons/manager/rights/access.h"

struct site {
    char name[NAME_SIZE], domain[NAME_SIZE];
    struct labels *labels; /* the confirmed ones; NULL if no policy asks */
    struct presence *up;   /* NULL while it is down, or cannot write */
    bool draining, absent;
    bool permitted;      /* by every stakeholder's placement */
    uint64_t room;       /* by its free space and its agreement, beside what is on its way there */
    uint64_t spare_rate; /* agreed, and not reserved */
    char limit[256];     /* why it is not permitted, or what bounds its room */

    double rank; /* the higher, the sooner it is chosen */
    bool avoided, taken;
};

/* Starts as {0}. It lasts only while the lock is held, and until another set's access is opened. */
struct sites {
    struct site *items;
    size_t count;
    const char *spreads[STAKEHOLDERS_MAX]; /* the labels in which a group's lanes must differ */
    size_t spread_count;
};

MUST_USE status sites_load(struct call *call, const struct dataset *set, struct sites *sites);
void sites_free(struct sites *sites);

/* Best first. Pointers into the list do not survive it. */
void sites_sort(struct sites *sites);
/* NULL if there is none of that name. */
struct site *sites_find(const struct sites *sites, const char *name);

/* A label that a policy spreads by and in which the two agree, or NULL. */
const char *sites_shared_label(const struct sites *sites, const struct site *a,
                               const struct site *b);

/* Whether `site` can lie in one group with these. NULLs among them are passed over. */
bool site_fits_beside(const struct sites *sites, const struct site *site, struct site *const *group,
                      unsigned count);

/* What a lane of this length takes on a server, with its header, index and CRCs. */
uint64_t lane_footprint(uint32_t length);
