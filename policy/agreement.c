/* Reading, consulting and rendering a disk owner's agreements. */
#include "policy/agreement.h"

#include "common/base/text.h"
#include "common/config/quantity.h"
#include "policy/render.h"

enum { AGREEMENT_VERSION = 1 };

#define OPEN_TERMS ((struct terms){NO_LIMIT, NO_LIMIT, NEVER})
#define OTHER_TENANTS "*"

/* Reading */

static status read_allowance(const char *tenant, const struct config *value, void *out)
{
    struct agreement_entry *entry = out;
    struct terms terms = OPEN_TERMS;

    if (strcmp(tenant, OTHER_TENANTS) != 0)
        TRY(config_check(value, name_check("tenant", tenant)));
    TRY(CONFIG_READ(value, {"capacity", AS_SIZE(terms.capacity)}, {"rate", AS_RATE(terms.rate)},
                    {"until", AS_TIME(terms.until)}));
    TRY(ARRAY_GROW(entry->allowances, entry->allowance_count));
    struct allowance *allowance = &entry->allowances[entry->allowance_count++];
    TEXT_COPY(allowance->tenant, tenant);
    allowance->terms = terms;
    return OK;
}

static status read_tenants(const struct config *value, void *out)
{
    struct agreement_entry *entry = out;
    entry->lists_tenants = true;
    return config_each_member(value, read_allowance, entry);
}

static status read_manager(const struct config *value, void *out)
{
    const char *word;
    TRY(config_text(value, &word));
    return config_check(value, public_key_parse(word, out));
}

static uint64_t usual_journal(uint64_t capacity)
{
    return capacity == NO_LIMIT ? NO_LIMIT : MAX(capacity / 100, 64 * MIB);
}

static status read_entry(const struct config *value, void *out)
{
    struct agreement *agreement = out;

    TRY(ARRAY_GROW(agreement->entries, agreement->entry_count));
    struct agreement_entry *entry = &agreement->entries[agreement->entry_count++];
    entry->terms = OPEN_TERMS;
    TRY(CONFIG_READ(value, {"manager", AS(read_manager, entry->manager), REQUIRED},
                    {"capacity", AS_SIZE(entry->terms.capacity)},
                    {"rate", AS_RATE(entry->terms.rate)}, {"until", AS_TIME(entry->terms.until)},
                    {"catalog", AS_SIZE(entry->journal)}, {"tenants", AS(read_tenants, *entry)}));
    if (!json_object_get(value->json, "catalog"))
        entry->journal = usual_journal(entry->terms.capacity);

    for (size_t i = 0; i + 1 < agreement->entry_count; i++)
        if (SAME(agreement->entries[i].manager.sign, entry->manager.sign))
            return config_fail(value, "agreements[%zu] is with the same manager: merge the two", i);
    return OK;
}

static status read_entries(const struct config *value, void *out)
{
    return config_each(value, read_entry, out);
}

static status read_agreement(const struct config *file, struct agreement **out)
{
    AUTO(agreement_free) struct agreement *agreement = calloc(1, sizeof *agreement);
    uint32_t version;

    if (!agreement)
        return fail_memory();
    TRY(CONFIG_READ(file,
                    {"version", AS_NUMBER(version, AGREEMENT_VERSION, AGREEMENT_VERSION), REQUIRED},
                    {"labels", AS(labels_read, agreement->labels)},
                    {"agreements", AS(read_entries, *agreement), REQUIRED}));
    *out = TAKE(agreement);
    return OK;
}

status agreement_parse(const char *origin, struct span bytes, struct agreement **agreement)
{
    AUTO(config_free) struct config file = {0};
    TRY(config_parse(origin, bytes, &file));
    return read_agreement(&file, agreement);
}

status agreement_load(const char *path, struct agreement **agreement)
{
    AUTO(config_free) struct config file = {0};
    TRY(config_load(path, &file));
    return read_agreement(&file, agreement);
}

void agreement_free(struct agreement **agreement)
{
    if (!*agreement)
        return;
    for (size_t i = 0; i < (*agreement)->entry_count; i++)
        free((*agreement)->entries[i].allowances);
    free((*agreement)->entries);
    free(TAKE(*agreement));
}

/* Consulting */

const struct agreement_entry *agreement_find(const struct agreement *agreement,
                                             const struct public_key *manager)
{
    for (size_t i = 0; i < agreement->entry_count; i++)
        if (SAME(agreement->entries[i].manager, *manager))
            return &agreement->entries[i];
    return NULL;
}

static const struct terms *allowance_of(const struct agreement_entry *entry, const char *tenant)
{
    for (size_t i = 0; i < entry->allowance_count; i++)
        if (strcmp(entry->allowances[i].tenant, tenant) == 0)
            return &entry->allowances[i].terms;
    return NULL;
}

status agreement_tenant(const struct agreement_entry *entry, const char *tenant,
                        struct terms *terms)
{
    const struct terms *own = entry->lists_tenants ? allowance_of(entry, tenant) : &entry->terms;

    if (!own)
        own = allowance_of(entry, OTHER_TENANTS);
    if (!own)
        return fail(OVER_LIMIT, "the disk owner's agreement does not cover the tenant %s", tenant);
    *terms = (struct terms){MIN(own->capacity, entry->terms.capacity),
                            MIN(own->rate, entry->terms.rate), MIN(own->until, entry->terms.until)};
    return OK;
}

/* Rendering */

static status render_terms(const struct terms *terms, json_t *json)
{
    struct quantity_text capacity = size_text_exact(terms->capacity);
    struct quantity_text rate = rate_text_exact(terms->rate);
    struct quantity_text until = time_text(terms->until);

    if (!json)
        return fail_memory();
    if (terms->capacity != NO_LIMIT)
        TRY(MESSAGE_PUT(json, {"capacity", VAL(capacity.text)}));
    if (terms->rate != NO_LIMIT)
        TRY(MESSAGE_PUT(json, {"rate", VAL(rate.text)}));
    if (terms->until != NEVER)
        TRY(MESSAGE_PUT(json, {"until", VAL(until.text)}));
    return OK;
}

static status render_entry(const struct agreement_entry *entry, json_t *json)
{
    struct key_word manager = public_key_word(&entry->manager);
    struct quantity_text journal = size_text_exact(entry->journal);

    TRY(MESSAGE_PUT(json, {"manager", VAL(manager.text)}));
    TRY(render_terms(&entry->terms, json));
    if (entry->journal != usual_journal(entry->terms.capacity))
        TRY(MESSAGE_PUT(json, {"catalog", VAL(journal.text)}));
    if (!entry->lists_tenants)
        return OK;

    json_t *tenants = render_object(json, "tenants");
    for (size_t i = 0; i < entry->allowance_count; i++) {
        const struct allowance *allowance = &entry->allowances[i];
        TRY(render_terms(&allowance->terms, render_object(tenants, allowance->tenant)));
    }
    return tenants ? OK : fail_memory();
}

static status render_file(const struct labels *labels, const struct agreement_entry *entries,
                          size_t count, json_t **json)
{
    json_auto_t *file = json_pack("{s:i, s:o, s:[]}", "version", AGREEMENT_VERSION, "labels",
                                  labels_render(labels), "agreements");
    if (!file)
        return fail_memory();
    for (size_t i = 0; i < count; i++)
        TRY(render_entry(&entries[i], message_append(json_object_get(file, "agreements"))));
    *json = TAKE(file);
    return OK;
}

status agreement_render(const struct agreement *agreement, json_t **json)
{
    return render_file(&agreement->labels, agreement->entries, agreement->entry_count, json);
}

status agreement_render_entry(const struct agreement *agreement,
                              const struct agreement_entry *entry, json_t **json)
{
    return render_file(&agreement->labels, entry, 1, json);
}
