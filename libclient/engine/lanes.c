/* Choosing the lanes of a group from which to get its blocks. */
#include "libclient/engine/fetch.h"

/* Above the number of choices in layouts up to 16+2 and 10+4. Each try reads a band again. */
enum { SEARCH_MAX = 1024 };

struct survey {
    uint32_t usable; /* worth asking, or known without asking */
    uint32_t sound;  /* and under no doubt */
    uint32_t blank;  /* it ends before the reach, and so counts as zeros */
    int64_t latency[GROUP_LANES_MAX];
};

static unsigned count_of(uint32_t lanes)
{
    return (unsigned)__builtin_popcount(lanes);
}

static struct survey take_survey(const struct fetch *fetch)
{
    const struct plan_segment *segment = fetch->band->segment;
    uint32_t doubted = fetch->doubted | segment->doubtful >> fetch->first_lane;
    struct survey survey = {0};

    for (unsigned i = 0; i < layout_width(segment->shape.layout); i++) {
        const struct plan_server *server = segment->servers[fetch->first_lane + i];
        uint32_t bit = 1U << i;
        if (segment->lengths[fetch->first_lane + i] <= fetch->reach.from) {
            survey.blank |= bit;
        } else if (server && !((fetch->lost | fetch->unavailable) & bit)) {
            struct standing standing = link_standing(fetch->band->transfer.worker, server);
            survey.usable |= bit;
            survey.sound |= standing.poor || (doubted & bit) ? 0 : bit;
            survey.latency[i] = standing.latency;
        }
    }
    survey.usable |= survey.blank;
    survey.sound |= survey.blank;
    return survey;
}

/* Adds the lowest lanes of `offered` until there are `count`. */
static uint32_t top_up(uint32_t chosen, uint32_t offered, unsigned count)
{
    for (offered &= ~chosen; offered != 0 && count_of(chosen) < count; offered &= offered - 1)
        chosen |= offered & -offered;
    return chosen;
}

static uint64_t choices_of(unsigned from, unsigned count)
{
    uint64_t choices = from >= count;
    for (unsigned i = 0; choices > 0 && i < count; i++)
        choices = choices * (from - i) / (i + 1);
    return choices;
}

/* The next choice of `count` lanes, or 0. A prime stride meets each once, and unlike ones first. */
static uint32_t next_choice(struct fetch *fetch, uint32_t offered, unsigned count)
{
    uint64_t total = choices_of(count_of(offered), count);
    if (fetch->searched >= MIN(total, (uint64_t)SEARCH_MAX))
        return 0;

    uint64_t rank = (uint64_t)fetch->searched++ * 1000003 % total;
    uint32_t chosen = 0;
    for (; count > 0; offered &= offered - 1) {
        uint64_t with_lowest = choices_of(count_of(offered) - 1, count - 1);
        if (rank < with_lowest) {
            chosen |= offered & -offered;
            count--;
        } else {
            rank -= with_lowest;
        }
    }
    return chosen;
}

/* Staying with one copy keeps its read-ahead and its cache useful, so another must be far faster.
 */
static uint32_t fastest_copy(const struct survey *survey, unsigned width)
{
    unsigned best = 0;

    while (best < width && !(survey->sound >> best & 1))
        best++;
    for (unsigned i = best + 1; i < width; i++) {
        if ((survey->sound >> i & 1) && survey->latency[i] > 0 &&
            2 * survey->latency[i] + 5 < survey->latency[best])
            best = i;
    }
    return 1U << best;
}

static bool covers(uint32_t lanes, uint32_t needed)
{
    return (lanes & needed) == needed;
}

bool fetch_has_sound_choice(const struct fetch *fetch)
{
    return count_of(take_survey(fetch).sound) >= fetch->band->segment->shape.layout.data;
}

bool fetch_choose(struct fetch *fetch)
{
    struct layout layout = fetch->band->segment->shape.layout;
    struct survey survey = take_survey(fetch);
    unsigned k = layout.data;
    bool can_rebuild = count_of(survey.sound) >= k;

    /* With a false lane known and nothing sound to turn to, only the search is left. */
    fetch->searching |= fetch->false_lanes != 0 && !can_rebuild;
    fetch->rebuilding = true;
    if (fetch->searching) {
        fetch->chosen = next_choice(fetch, survey.usable, k);
    } else if (k == 1 && can_rebuild) {
        fetch->chosen = fastest_copy(&survey, layout_width(layout));
    } else if (covers(can_rebuild ? survey.sound : survey.usable, fetch->needed)) {
        fetch->rebuilding = false;
        fetch->chosen = fetch->needed;
        return true;
    } else {
        fetch->chosen = top_up(fetch->needed & survey.sound, survey.blank, k);
        fetch->chosen = top_up(top_up(fetch->chosen, survey.sound, k), survey.usable, k);
    }
    return count_of(fetch->chosen) == k;
}
