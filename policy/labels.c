/* A disk server's labels, and the placement that a policy asks of them. */
#include "policy/condition.h"

#include "common/base/text.h"
#include "policy/render.h"

const char *labels_get(const struct labels *labels, const char *name)
{
    for (size_t i = 0; i < labels->count; i++)
        if (strcmp(labels->items[i].name, name) == 0)
            return labels->items[i].value;
    return NULL;
}

static status check_label(const struct config *value, const char *name, size_t others)
{
    if (others == LABELS_MAX)
        return config_fail(value, "there can be at most %d labels", LABELS_MAX);
    return config_check(value, name_check("label", name));
}

static status read_label(const char *name, const struct config *value, void *out)
{
    struct labels *labels = out;
    AUTO(free_pointer) char *text = NULL;

    TRY(check_label(value, name, labels->count));
    TRY(exact_text_read(value, &text));
    struct label *label = &labels->items[labels->count++];
    TEXT_COPY(label->name, name);
    return config_get(value, AS_TEXT(label->value));
}

static int compare_labels(const void *a, const void *b)
{
    return strcmp(((const struct label *)a)->name, ((const struct label *)b)->name);
}

status labels_read(const struct config *value, void *out)
{
    struct labels *labels = out;

    memset(labels, 0, sizeof *labels);
    TRY(config_each_member(value, read_label, labels));
    qsort(labels->items, labels->count, sizeof labels->items[0], compare_labels);
    return OK;
}

json_t *labels_render(const struct labels *labels)
{
    json_auto_t *json = json_object();

    for (size_t i = 0; i < labels->count; i++)
        if (MESSAGE_PUT(json, {labels->items[i].name, VAL(labels->items[i].value)}) != OK)
            return NULL;
    return TAKE(json);
}

/* Placement */

static status read_wanted_label(const char *name, const struct config *value, void *out)
{
    struct placement *placement = out;

    TRY(check_label(value, name, placement->label_count));
    struct wanted_label *label = &placement->labels[placement->label_count++];
    TEXT_COPY(label->name, name);
    TRY(config_get(value, AS_TEXTS(exact_text_read, label->values)));
    return label->values.count > 0 ? OK : config_fail(value, "this cannot be empty");
}

static status read_wanted_labels(const struct config *value, void *out)
{
    return config_each_member(value, read_wanted_label, out);
}

static status read_spread(const struct config *value, void *out)
{
    const char *name;

    TRY(config_text(value, &name));
    text_copy(out, NAME_SIZE, name);
    return config_check(value, name_check("label", name));
}

status placement_read(const struct config *value, void *out)
{
    struct placement *placement = out;
    return CONFIG_READ(value, {"require", AS(read_wanted_labels, *placement), NOT_EMPTY},
                       {"spread", AS(read_spread, placement->spread)});
}

void placement_free(struct placement *placement)
{
    for (size_t i = 0; i < placement->label_count; i++)
        texts_free(&placement->labels[i].values);
}

status placement_render(const struct placement *placement, json_t *policy)
{
    if (placement->label_count == 0 && !*placement->spread)
        return OK;

    json_t *json = render_object(policy, "placement");
    json_t *require = placement->label_count > 0 ? render_object(json, "require") : NULL;
    for (size_t i = 0; i < placement->label_count; i++) {
        const struct wanted_label *label = &placement->labels[i];
        for (size_t j = 0; j < label->values.count; j++)
            TRY(render_text(require, label->name, label->values.items[j]));
    }
    return *placement->spread ? MESSAGE_PUT(json, {"spread", VAL(placement->spread)}) : OK;
}

static status refuse_label(const struct wanted_label *wanted, const char *value)
{
    enum { SHOWN = 8 };

    error_set("placement requires the label %s to be", wanted->name);
    for (size_t i = 0; i < MIN(wanted->values.count, SHOWN); i++)
        error_set("%s%s \"%.60s\"", error_text(), i > 0 ? " or" : "", wanted->values.items[i]);
    if (wanted->values.count > SHOWN)
        error_set("%s or one of %zu more", error_text(), wanted->values.count - SHOWN);
    if (!value)
        return fail(OVER_LIMIT, "%s, and the disk server has no such label", error_text());
    return fail(OVER_LIMIT, "%s, not \"%s\"", error_text(), value);
}

status policy_admits(const struct policy *policy, const struct labels *labels)
{
    for (size_t i = 0; policy && i < policy->placement.label_count; i++) {
        const struct wanted_label *wanted = &policy->placement.labels[i];
        const char *value = labels_get(labels, wanted->name);
        if (!value || !texts_contain(&wanted->values, value))
            return refuse_label(wanted, value);
    }
    /* A server that does not say where it stands could stand beside any other. */
    const char *spread = policy_spread(policy);
    if (spread && !labels_get(labels, spread))
        return fail(OVER_LIMIT,
                    "placement spreads by the label %s, and the disk server has no such label",
                    spread);
    return OK;
}

const char *policy_spread(const struct policy *policy)
{
    return policy && *policy->placement.spread ? policy->placement.spread : NULL;
}

bool policy_asks_for_tls(const struct policy *policy)
{
    for (size_t i = 0; policy && i < policy->count; i++) {
        if (policy->conditions[i].limits.wire_tls)
            return true;
    }
    return false;
}
