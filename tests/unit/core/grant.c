/* A chain of links holds only as it was signed, and never gains a right. */
#include "security/statement/grant.h"

#include "tests/unit/core/keys.h"

enum { ISSUER = 100, CHAINS = 300, LINKS = 6, RIGHTS = 4, TIMES = 4 };

static struct buffer begin(void)
{
    struct grant head = {.tenant = "demo", .set_name = "files", .issuer = "user:alice"};
    struct buffer chain = {0};

    head.signer = *key_of(ISSUER);
    grant_begin(&chain, &head);
    return chain;
}

static void extend(struct buffer *chain, uint8_t signer, uint8_t holder, const char *path)
{
    struct grant_link link = {*identity_public(person(holder)), "", GRANT_READ, 1000};

    TEXT_COPY(link.path, path);
    ck_ok(grant_extend(chain, &link, person(signer)));
}

static status decode(struct span chain)
{
    AUTO(free_pointer) struct grant *grant = NULL;
    return grant_decode(chain, &grant);
}

START_TEST(a_chain_with_any_byte_changed_is_refused)
{
    AUTO(buffer_free) struct buffer chain = begin();

    extend(&chain, ISSUER, 1, "a");
    extend(&chain, 1, 2, "a/b");
    for (size_t i = 0; i < chain.length; i++) {
        chain.data[i] ^= 1;
        ck_assert_msg(decode(buffer_span(&chain)) != OK, "byte %zu does not count", i);
        chain.data[i] ^= 1;
    }
    ck_ok(decode(buffer_span(&chain)));
}
END_TEST

START_TEST(a_chain_can_end_only_where_a_link_does)
{
    AUTO(buffer_free) struct buffer chain = begin();

    extend(&chain, ISSUER, 1, "a");
    size_t first = chain.length;
    extend(&chain, 1, 2, "a/b");
    for (size_t length = 0; length < chain.length; length++)
        ck_fails(length == first ? OK : INVALID, decode((struct span){chain.data, length}));
}
END_TEST

START_TEST(a_link_can_be_neither_skipped_nor_moved_to_another_chain)
{
    AUTO(buffer_free) struct buffer chain = begin();
    AUTO(buffer_free) struct buffer twin = begin();

    /* One holder throughout, so that it is not the keys which tell the places apart. */
    extend(&twin, ISSUER, 1, "a");
    extend(&chain, ISSUER, 1, "a");
    size_t second = chain.length;
    extend(&chain, 1, 1, "a");
    size_t third = chain.length;
    extend(&chain, 1, 1, "a");

    buffer_put(&twin, (struct span){chain.data + second, third - second});
    ck_fails(DENIED, decode(buffer_span(&twin)));
    memmove(chain.data + second, chain.data + third, chain.length - third);
    ck_fails(DENIED, decode((struct span){chain.data, third}));
}
END_TEST

START_TEST(a_path_cannot_climb_out)
{
    static const char *const ways[] = {"a/..", "a/../b", "a/./b", "a//b", "a/", "/a"};

    for (size_t i = 0; i < COUNT_OF(ways); i++) {
        AUTO(buffer_free) struct buffer chain = begin();
        extend(&chain, ISSUER, 1, "a");
        extend(&chain, 1, 2, ways[i]);
        ck_fails(INVALID, decode(buffer_span(&chain)));
    }
}
END_TEST

START_TEST(a_chain_has_a_greatest_length_and_each_link_a_name)
{
    AUTO(buffer_free) struct buffer chain = begin();
    AUTO(free_pointer) struct grant *grant = NULL;
    struct id first;
    struct id link;

    for (uint8_t i = 0; i < (uint8_t)GRANT_LINKS_MAX; i++)
        extend(&chain, i == 0 ? ISSUER : i, i + 1, "a");
    ck_ok(grant_decode(buffer_span(&chain), &grant));
    for (size_t i = 0; i < GRANT_LINKS_MAX; i++) {
        ck_ok(grant_name_parse(grant_name(grant, i).text, &first, &link));
        ck_assert(SAME(first, grant->links[0].id) && SAME(link, grant->links[i].id));
        ck_assert(SAME(first, link) == (i == 0));
    }
    struct grant_name name = grant_name(grant, 1);
    for (size_t length = strlen(name.text); length-- > 0;) {
        name.text[length] = '\0';
        ck_fails(length == 2 * sizeof first ? OK : INVALID,
                 grant_name_parse(name.text, &first, &link));
    }
    extend(&chain, GRANT_LINKS_MAX, 1, "a");
    ck_fails(INVALID, decode(buffer_span(&chain)));
}
END_TEST

/*
 * The property. In a world this small, what a link allows can be listed in full, with no help from
 * the code under test: each path has a bit for itself and for each path below it.
 */
static const struct {
    const char *text;
    unsigned reach;
} paths[] = {{"", 0x7f},     {"a", 0x1e},  {"a/b", 0x0c}, {"a/b/c", 0x08},
             {"a/bc", 0x10}, {"ab", 0x20}, {"b", 0x40}};

struct power {
    unsigned path, rights, times;
};

static bool gains(struct power before, struct power next)
{
    return (paths[next.path].reach & ~paths[before.path].reach) || (next.rights & ~before.rights) ||
           next.times > before.times;
}

/* Mostly like the one before, or hardly any chain would get far. */
static struct power draw_power(unsigned *state, struct power before)
{
    struct power next = before;

    if (rand_r(state) % 3 == 0)
        next.path = (unsigned)rand_r(state) % COUNT_OF(paths);
    if (rand_r(state) % 4 == 0)
        next.rights ^= 1U << rand_r(state) % RIGHTS;
    if (rand_r(state) % 4 == 0)
        next.times = (unsigned)rand_r(state) % TIMES;
    return next;
}

/* Returns how many links were accepted. One bad link must spoil the chain for good. */
static unsigned try_chain(unsigned seed)
{
    AUTO(buffer_free) struct buffer chain = begin();
    struct power power = {0, (1U << RIGHTS) - 1, TIMES - 1};
    unsigned state = seed;
    unsigned accepted = 0;
    bool sound = true;

    for (uint8_t i = 0; i < (uint8_t)LINKS; i++) {
        AUTO(free_pointer) struct grant *grant = NULL;
        struct power next = draw_power(&state, power);
        uint8_t due = i == 0 ? ISSUER : i;
        uint8_t signer = (uint8_t)(rand_r(&state) % 16 == 0 ? rand_r(&state) % LINKS : due);
        struct grant_link link = {*identity_public(person(i + 1)), "", (uint8_t)next.rights,
                                  next.times};

        TEXT_COPY(link.path, paths[next.path].text);
        ck_ok(grant_extend(&chain, &link, person(signer)));
        sound &= signer == due && !gains(power, next);
        ck_assert_msg((grant_decode(buffer_span(&chain), &grant) == OK) == sound,
                      "SHEAF_SEED=%u: link %u is wrongly %s", seed, i + 1,
                      sound ? "refused" : "accepted");
        const struct grant_link *last = grant ? grant_last(grant) : &link;
        ck_assert_msg(strcmp(last->path, link.path) == 0 && last->rights == link.rights &&
                          last->expires == link.expires && SAME(last->holder, link.holder),
                      "SHEAF_SEED=%u: link %u decodes as another", seed, i + 1);
        accepted += sound;
        power = next;
    }
    return accepted;
}

START_TEST(no_chain_of_links_gains_a_right)
{
    const char *given = getenv("SHEAF_SEED");
    unsigned first = given ? (unsigned)strtoul(given, NULL, 10) : 1;
    unsigned whole = 0;

    for (unsigned i = 0; i < CHAINS; i++)
        whole += try_chain(first + i) == LINKS;
    ck_assert_msg(whole > 0 && whole < CHAINS, "the chains are all alike, and so show nothing");
}
END_TEST

UNIT_MAIN(a_chain_with_any_byte_changed_is_refused, a_chain_can_end_only_where_a_link_does,
          a_link_can_be_neither_skipped_nor_moved_to_another_chain, a_path_cannot_climb_out,
          a_chain_has_a_greatest_length_and_each_link_a_name, no_chain_of_links_gains_a_right)
