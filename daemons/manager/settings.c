/* Reading the manager's config file. */
#include "daemons/manager/settings.h"

#include "common/base/text.h"
#include "common/system/clock.h"
#include "security/setting.h"

static status read_lifetime(const struct config *value, void *out)
{
    int64_t *lifetime = out;
    TRY(config_duration(value, lifetime));
    if (*lifetime < SECOND || *lifetime > (int64_t)24 * 60 * MINUTE)
        return config_fail(value, "a token lives for at least 1s and at most 24h");
    return OK;
}

status settings_load(const char *path, struct settings *settings)
{
    AUTO(config_free) struct config file = {0};
    uint8_t version;

    *settings = (struct settings){.token_lifetime = (int64_t)5 * MINUTE};
    TRY(config_load(path, &file));
    TRY(CONFIG_READ(&file, {"version", AS_NUMBER(version, 1, 1), REQUIRED},
                    {"listen", AS_ADDRESS(settings->listen), REQUIRED},
                    {"state", AS_PATH(settings->state), REQUIRED},
                    {"token_lifetime", AS(read_lifetime, settings->token_lifetime)}));
    TRY(text_format(settings->catalog, PATH_MAX, "%s/catalog.sqlite", settings->state));
    return text_format(settings->keyring, PATH_MAX, "%s/keyring", settings->state);
}
