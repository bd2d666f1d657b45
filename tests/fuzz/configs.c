/* What people write: agreements, the three configs, and quantities, times and names. */
#include "common/base/text.h"
#include "common/config/quantity.h"
#include "common/format/layout.h"
#include "daemons/disk/core/settings.h"
#include "libclient/session/config.h"
#include "tests/fuzz/inputs.h"
#include "tests/fuzz/manager_config.h"

enum { AGREEMENT, CLIENT, DISK, MANAGER, QUANTITY, NAME };

static void check_tenant(const struct agreement_entry *entry, const char *tenant)
{
    struct terms terms;

    if (agreement_tenant(entry, tenant, &terms) == OK)
        fuzz_require(terms.capacity <= entry->terms.capacity && terms.rate <= entry->terms.rate &&
                     terms.until <= entry->terms.until);
}

static void take_agreement(struct span input)
{
    AUTO(agreement_free) struct agreement *agreement = NULL;
    AUTO(agreement_free) struct agreement *again = NULL;
    json_auto_t *json = NULL;

    if (agreement_parse("input", input, &agreement) != OK)
        return;
    fuzz_ok(agreement_render(agreement, &json));
    AUTO(free_pointer) char *text = json_dumps(json, JSON_COMPACT);
    fuzz_require(text);
    fuzz_ok(agreement_parse("rendered", span_of_text(text), &again));
    fuzz_require(SAME(agreement->labels, again->labels));
    fuzz_require(agreement->entry_count == again->entry_count);
    for (size_t i = 0; i < agreement->entry_count; i++) {
        const struct agreement_entry *entry = &agreement->entries[i];
        const struct agreement_entry *twin = agreement_find(again, &entry->manager);
        fuzz_require(twin && SAME(entry->terms, twin->terms) && entry->journal == twin->journal &&
                     entry->lists_tenants == twin->lists_tenants &&
                     entry->allowance_count == twin->allowance_count);
        check_tenant(entry, "stranger");
        for (size_t j = 0; j < entry->allowance_count; j++)
            check_tenant(entry, entry->allowances[j].tenant);
    }
}

static void take_client_config(struct span input)
{
    AUTO(client_config_free) struct client_config config = {0};

    fuzz_write("config", input);
    if (client_config_load("config", &config) != OK)
        return;
    fuzz_require(config.manager_count > 0 && *config.identity);
    for (size_t i = 0; i < config.manager_count; i++)
        fuzz_ok(net_check(config.managers[i]));
}

static void take_disk_config(struct span input)
{
    AUTO(disk_settings_free) struct settings settings = {0};

    fuzz_write("config", input);
    if (disk_settings_load("config", &settings) != OK)
        return;
    fuzz_require(settings.data_count > 0 && settings.data_count <= DISKS_MAX &&
                 settings.manager_count <= (size_t)PATRONS_MAX * ADDRESSES_MAX);
    fuzz_ok(net_check(settings.advertise));
}

/* What is printed reads back: exactly, or at all if it is rounded, and not up past the limit. */
static void take_quantity(struct span input)
{
    AUTO(free_pointer) char *text = text_of(input);
    uint64_t amount;
    uint64_t amount_again;
    int64_t time;
    int64_t time_again;

    if (size_parse(text, &amount) == OK) {
        fuzz_ok(size_parse(size_text_exact(amount).text, &amount_again));
        fuzz_require(amount == amount_again && amount <= INT64_MAX);
        fuzz_ok(size_parse(size_text(amount / 2).text, &amount_again));
    }
    if (rate_parse(text, &amount) == OK) {
        fuzz_ok(rate_parse(rate_text_exact(amount).text, &amount_again));
        fuzz_require(amount == amount_again && amount <= INT64_MAX);
        fuzz_ok(rate_parse(rate_text(amount / 2).text, &amount_again));
    }
    if (duration_parse(text, &time) == OK) {
        fuzz_ok(duration_parse(duration_text(time).text, &time_again));
        fuzz_require(time == time_again && time >= 0);
    }
    if (time_parse(text, &time) == OK) {
        fuzz_ok(time_parse(time_text(time).text, &time_again));
        fuzz_require(time == time_again);
    }
}

static void take_name(struct span input)
{
    AUTO(free_pointer) char *text = text_of(input);
    char shown[OBJECT_NAME_SIZE];
    struct object_name name;
    struct object_name again;
    struct layout layout;
    struct layout layout_again;

    for (const char *c = text_escape(shown, 64, text); *c; c++)
        fuzz_require((uint8_t)*c >= ' ' && *c != 0x7f);
    if (principal_check(text) == OK)
        fuzz_require(strlen(text) < PRINCIPAL_SIZE);
    if (net_check(text) == OK)
        fuzz_require(strlen(text) < ADDRESS_SIZE);
    if (layout_parse(text, &layout) == OK) {
        fuzz_ok(layout_parse(layout_text(layout).text, &layout_again));
        fuzz_require(SAME(layout, layout_again) && shape_is_valid((struct shape){layout, 1}));
    }
    if (object_name_parse_in_set(text, &name) != OK)
        return;
    fuzz_require(!strstr(text, "/../") && !strstr(text, "//"));
    fuzz_ok(object_name_parse(object_name_format(shown, name.tenant, name.set, name.path), &again));
    fuzz_require(strcmp(name.set, again.set) == 0 && strcmp(name.path, again.path) == 0);
}

static void run(struct span input)
{
    static decoder *const decoders[] = {
        [AGREEMENT] = take_agreement,    [CLIENT] = take_client_config, [DISK] = take_disk_config,
        [MANAGER] = take_manager_config, [QUANTITY] = take_quantity,    [NAME] = take_name};
    run_one_of(decoders, COUNT_OF(decoders), input);
}

static void prepare(void)
{
    static const char *const quantities[] = {
        "1.5 TiB",      "400Mbit/s",          "1h30m", "7 days", "2030-06-30T12:00:00.250+02:00",
        "30 June 2030", "9223372036854775807"};
    static const char *const names[] = {"lab/scans/a/b", "parity:4+2", "copies:3", "[::1]:7400",
                                        "krb5:\u00e9@EXAMPLE.ORG"};

    seed_from_json(AGREEMENT,
                   "{'version': 1, 'labels': {'site': 'berlin', 'country': 'DE'}, // a comment\n"
                   "'agreements': [{'manager': 'KEY', 'capacity': '10TiB', 'rate': '400MB/s',"
                   "'until': '2030-06-30', 'catalog': '1G', 'tenants': {'*': {'capacity': 123},"
                   "'demo': {'rate': '100MB/s'}}}, /* another */ {'manager': 'KEY'},]}");
    seed_for(AGREEMENT, SPAN_OF(u"\ufeff{\"version\": 1, \"agreements\": []} // \U0001f33e"));
    seed_from_json(CLIENT, "{'version': 1, 'managers': ['a.example:7400', '[::1]:7400'],"
                           "'key': 'KEY', 'service': 'sheaf/a@EXAMPLE', 'identity': '~/key'}");
    seed_from_json(DISK, "{'version': 1, 'listen': '[::]:7401', 'advertise': 'a.example:7401',"
                         "'metrics': '127.0.0.1:9401', 'user': 'sheaf', 'key': 'key',"
                         "'agreement': '/a.json', 'data': ['a', '../b'], 'managers': ["
                         "{'address': 'a:1', 'key': 'KEY'}, {'address': 'b:1', 'key': 'KEY'}]}");
    seed_from_json(MANAGER,
                   "{'version': 1, 'listen': 'a:1', 'state': 's', 'catalog': 'postgresql://a/b',"
                   "'kerberos': {'keytab': 'k', 'service': 's'}, 'x509': {'ca': 'c', 'crl': 'r'},"
                   "'archive': {'put': ['cp', '{}'], 'get': ['cat', '{}'], 'remove': ['rm', '{}'],"
                   "'timeout': '1h', 'labels': {'site': 'x'}}, 'repair_after': '10m',"
                   "'scrub_every': '30d', 'token_lifetime': '5m'}");
    for (size_t i = 0; i < COUNT_OF(quantities); i++)
        seed_for(QUANTITY, span_of_text(quantities[i]));
    for (size_t i = 0; i < COUNT_OF(names); i++)
        seed_for(NAME, span_of_text(names[i]));
    fuzz_mutations = 10000;
}

FUZZ_TARGET(configs, prepare, run)
