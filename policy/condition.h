/* A parsed policy, as only this folder sees it. One file reads, renders and tests each part. */
#pragma once

#include "policy/policy.h"
#include "policy/zone.h"

/* Throughout, an empty list is a key that was left out. The reader refuses one written empty. */
struct texts {
    char **items;
    size_t count;
};
#define AS_TEXTS(reader, texts) AS_LIST(reader, (texts).items, (texts).count)

static inline void texts_free(struct texts *texts)
{
    for (size_t i = 0; i < texts->count; i++)
        free(texts->items[i]);
    free(texts->items);
}

static inline bool texts_contain(const struct texts *texts, const char *text)
{
    for (size_t i = 0; i < texts->count; i++)
        if (strcmp(texts->items[i], text) == 0)
            return true;
    return false;
}

/* Ordered, so that "and" is the minimum. */
enum truth { NO, UNKNOWN, YES };

/* What a condition's keys make of the facts. Starts as HOLDS. */
struct finding {
    enum truth truth;
    const char *key; /* the one that was not YES */
    int64_t until;   /* time alone changes the truth no sooner */
};
#define HOLDS ((struct finding){YES, NULL, NEVER})

/* Adds one key's answer, which lasts `until`. Returns false once there is no need to go on. */
static inline bool finding_add(struct finding *finding, const char *key, enum truth truth,
                               int64_t until)
{
    if (truth < finding->truth) {
        finding->truth = truth;
        finding->key = key;
    }
    /* A NO stands for as long as it lasts, whatever becomes of the other keys. */
    finding->until = truth == NO ? until : MIN(finding->until, until);
    return truth != NO;
}

/* who.c */

struct pattern {
    char *text;
    size_t length;
    size_t star; /* where the wildcard stands; `length` if there is none */
};

struct wanted_attribute {
    char *name, *value;
    struct public_key authority;
};

struct who {
    struct pattern *principals;
    size_t principal_count;
    struct texts groups;
    struct wanted_attribute *attributes;
    size_t attribute_count;
};

MUST_USE config_reader who_read;
MUST_USE status who_render(const struct who *who, json_t *condition);
bool who_test(const struct who *who, const struct facts *facts, struct finding *finding);
void who_free(struct who *who);

/* network.c */

/* IPv4 is held as IPv4-mapped IPv6, which is how a socket for both reports it. */
struct network {
    uint8_t address[16], mask[16];
    unsigned bits;
};

struct network_text {
    char text[52];
};

MUST_USE config_reader network_read;
struct network_text network_text(const struct network *network);
enum truth networks_hold(const struct network *networks, size_t count, const struct sockaddr *peer);

/* when.c */

/* Milliseconds since midnight. The span passes midnight if it ends before it starts. */
struct hours {
    int64_t from, to;
};

#define EVER_SINCE INT64_MIN

struct when {
    int64_t after, before; /* EVER_SINCE and NEVER if left out */
    unsigned days;         /* a bit for each, from Monday up */
    unsigned auth;         /* bits of enum auth */
    struct hours *hours;
    size_t hour_count;
    const struct zone *zone;
    struct network *networks;
    size_t network_count;
};

/* An instant, and how it looks in the zone last asked about. Starts as {.now = now}. */
struct moment {
    int64_t now;
    const struct zone *zone;
    unsigned day; /* as in struct when; 0 until a zone is asked about */
    int64_t since_midnight, clocks_change;
};

/* `value` may be absent. */
MUST_USE status when_read(const struct config *value, struct zone **zones, struct when *when);
MUST_USE status when_render(const struct when *when, json_t *condition);
/* Whether it asks for nothing. */
bool when_is_open(const struct when *when);
bool when_test(const struct when *when, const struct facts *facts, struct moment *moment,
               struct finding *finding);
/* Only the keys that time decides. */
bool when_test_time(const struct when *when, struct moment *moment, struct finding *finding);
void when_free(struct when *when);

/* labels.c */

struct wanted_label {
    char name[NAME_SIZE];
    struct texts values;
};

struct placement {
    struct wanted_label labels[LABELS_MAX];
    size_t label_count;
    char spread[NAME_SIZE];
};

MUST_USE config_reader placement_read;
MUST_USE status placement_render(const struct placement *placement, json_t *policy);
void placement_free(struct placement *placement);

/* policy.c */

enum effect { PERMIT, FORBID, REQUIRE };

#define UNLIMITED ((struct limits){NO_LIMIT, NO_LIMIT, DELEGATE_MAX, false})

struct condition {
    enum effect effect;
    unsigned rights;
    struct texts paths; /* never empty; the whole data set is "" */
    struct who who;
    struct when when;
    struct limits limits;
    char *name;
};

struct policy {
    struct condition *conditions;
    size_t count;
    struct placement placement;
    struct zone *zones;
};

static inline bool condition_covers(const struct condition *condition, const char *path)
{
    for (size_t i = 0; i < condition->paths.count; i++)
        if (path_covers(condition->paths.items[i], path))
            return true;
    return false;
}

/* A char * to be freed, for a text that is compared exactly: nothing unseen hides in it. */
MUST_USE config_reader exact_text_read;
