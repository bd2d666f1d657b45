/* Each example in policy/examples decides as the table beside it says. */
#include "policy/policy.h"

#include "common/system/file.h"
#include "tests/unit/policy_fixture.h"

enum column { CALLER, RIGHT, PATH, TIME, FACTS, DECISION, STAKEHOLDER, CONDITION, TERMS, COLUMNS };

struct example {
    struct stake stakes[2];
    struct policy *policies[2];
    size_t count;
    struct public_key authority; /* of every attribute in the table */
};

/* The facts of a row, and what they point to. */
struct caller {
    struct facts facts;
    const char *group;
    struct attribute attribute;
    union peer peer;
};

static const char *example_path(char path[PATH_MAX], const char *name)
{
    const char *source = getenv("srcdir");
    ck_ok(text_format(path, PATH_MAX, "%s/policy/examples/%s", source ? source : ".", name));
    return path;
}

static size_t split_cells(char *line, char *cells[COLUMNS])
{
    size_t count = 0;

    for (char *cell; count < COLUMNS && (cell = strsep(&line, "|"));) {
        cell += strspn(cell, " ");
        for (size_t length = strlen(cell); length > 0 && cell[length - 1] == ' ';)
            cell[--length] = '\0';
        cells[count++] = cell;
    }
    return count;
}

static void add_stake(struct example *example, char *const *cells)
{
    char path[PATH_MAX];
    json_auto_t *warnings = NULL;

    ck_assert_uint_lt(example->count, COUNT_OF(example->stakes));
    struct policy **policy = &example->policies[example->count];
    ck_ok(policy_load(example_path(path, cells[2]), policy));
    ck_ok(policy_warnings(*policy, at("2030-01-01"), &warnings));
    ck_assert_uint_eq(json_array_size(warnings), 0);
    example->stakes[example->count++] =
        (struct stake){cells[1], *policy, strcmp(cells[0], "owner") == 0};
}

static void add_fact(const struct example *example, struct caller *caller, char *value)
{
    const char *name = strsep(&value, "=");

    if (!value) {
        ck_assert_str_eq(name, "-");
    } else if (strcmp(name, "from") == 0) {
        caller->facts.peer = peer_at(&caller->peer, value);
    } else if (strcmp(name, "links") == 0) {
        caller->facts.links = (uint32_t)strtoul(value, NULL, 10);
    } else if (strcmp(name, "group") == 0) {
        caller->group = value;
        caller->facts.groups = &caller->group;
        caller->facts.group_count = 1;
    } else {
        caller->attribute = (struct attribute){name, value, example->authority, NEVER};
        caller->facts.attributes = &caller->attribute;
        caller->facts.attribute_count = 1;
    }
}

static void add_term(char *terms, size_t size, const char *name, const char *value)
{
    size_t used = strlen(terms);
    ck_ok(text_format(terms + used, size - used, "%s%s=%s", used ? " " : "", name, value));
}

/* The limits of a permit, or the key that stood in the way. */
static void check_terms(const struct decision *decision, const char *expected)
{
    const struct limits *limits = &decision->limits;
    char terms[256] = "";
    char links[16];

    if (!decision->permit) {
        ck_assert_str_eq(decision->key ? decision->key : "-", expected);
        return;
    }
    ck_ok(text_format(links, sizeof links, "%u", limits->delegate));
    if (limits->rate != NO_LIMIT)
        add_term(terms, sizeof terms, "rate", rate_text(limits->rate).text);
    if (limits->lifetime != NO_LIMIT)
        add_term(terms, sizeof terms, "lifetime", duration_text(limits->lifetime).text);
    if (limits->delegate > 0)
        add_term(terms, sizeof terms, "delegate", links);
    if (limits->wire_tls)
        add_term(terms, sizeof terms, "wire", "tls");
    if (decision->until != NEVER)
        add_term(terms, sizeof terms, "until", time_text(decision->until).text);
    ck_assert_str_eq(*terms ? terms : "-", expected);
}

static void check_row(const struct example *example, char **cells)
{
    struct caller caller = {
        {cells[CALLER], auth_of_principal(cells[CALLER]), at(cells[TIME]), .groups_known = true}};
    const char *path = strcmp(cells[PATH], "/") == 0 ? "" : cells[PATH];
    struct decision decision;
    enum right right;

    for (char *fact; (fact = strsep(&cells[FACTS], " "));)
        add_fact(example, &caller, fact);
    ck_ok(right_parse(cells[RIGHT], &right));
    policy_decide(example->stakes, example->count, &caller.facts, right, path, &decision);

    struct decision_text sentence = decision_text(&decision);
    ck_assert_msg(strcmp(decision.permit ? "permit" : "deny", cells[DECISION]) == 0 &&
                      strcmp(decision.stakeholder, cells[STAKEHOLDER]) == 0 &&
                      strcmp(decision.condition ? decision.condition : "-", cells[CONDITION]) == 0,
                  "at %s, %s", cells[TIME], sentence.text);
    ck_assert(strstr(sentence.text, cells[STAKEHOLDER]));
    ck_assert(!decision.condition || strstr(sentence.text, cells[CONDITION]));
    check_terms(&decision, cells[TERMS]);
}

static void check_table(const char *name)
{
    AUTO(buffer_free) struct buffer table = {0};
    struct example example = {0};
    char path[PATH_MAX];
    size_t rows = 0;

    ck_ok(file_load(example_path(path, name), MIB, &table));
    buffer_put_u8(&table, 0);
    for (char *rest = (char *)table.data, *line; (line = strsep(&rest, "\n"));) {
        char *cells[COLUMNS];
        size_t count = *line && *line != '#' ? split_cells(line, cells) : 0;
        if (count == COLUMNS) {
            check_row(&example, cells);
            rows++;
        } else if (count == 3) {
            add_stake(&example, cells);
        } else if (count == 2) {
            ck_ok(public_key_parse(cells[1], &example.authority));
        } else {
            ck_assert_uint_eq(count, 0);
        }
    }
    ck_assert_uint_gt(rows, 0);
    for (size_t i = 0; i < example.count; i++)
        policy_free(&example.policies[i]);
}

START_TEST(the_lab_decides_as_its_table_says)
{
    check_table("lab.decisions");
}
END_TEST

START_TEST(the_clinic_and_its_board_decide_as_their_table_says)
{
    check_table("clinic.decisions");
}
END_TEST

START_TEST(the_instrument_decides_as_its_table_says)
{
    check_table("instrument.decisions");
}
END_TEST

START_TEST(the_embargo_decides_as_its_table_says)
{
    check_table("embargo.decisions");
}
END_TEST

UNIT_MAIN(the_lab_decides_as_its_table_says, the_clinic_and_its_board_decide_as_their_table_says,
          the_instrument_decides_as_its_table_says, the_embargo_decides_as_its_table_says)
