/* Finding, reading and writing the client's config. */
#include "libclient/session/config.h"

#include "common/base/text.h"
#include "common/system/file.h"
#include "security/setting.h"

static const char *from_environment(const char *name)
{
    const char *value = secure_getenv(name);
    return value && *value ? value : NULL;
}

status client_config_path(const char *given, char *path, size_t size)
{
    const char *chosen = given ? given : from_environment("SHEAF_CONFIG");
    const char *xdg = from_environment("XDG_CONFIG_HOME");
    const char *home = from_environment("HOME");

    if (chosen)
        return text_format(path, size, "%s", chosen);
    if (xdg && xdg[0] == '/')
        return text_format(path, size, "%s/sheaf/client.json", xdg);
    if (home)
        return text_format(path, size, "%s/.config/sheaf/client.json", home);
    return fail(INVALID, "HOME is not set, so name the config with --config or SHEAF_CONFIG");
}

status client_config_load(const char *given, struct client_config *config)
{
    AUTO(config_free) struct config file = {0};
    char path[PATH_MAX];
    uint8_t version;

    TRY(client_config_path(given, path, sizeof path));
    status loaded = config_load(path, &file);
    if (loaded == NOT_FOUND)
        return fail(INVALID, "there is no config at %s: run \"sheaf connect\", or set SHEAF_CONFIG",
                    path);
    TRY(loaded);
    TRY(path_beside(config->identity, path, "identity"));
    return CONFIG_READ(
        &file, {"version", AS_NUMBER(version, 1, 1), REQUIRED},
        {"managers", AS_LIST(config_address, config->managers, config->manager_count), REQUIRED,
         NOT_EMPTY},
        {"key", AS_KEY(config->key), REQUIRED}, {"service", AS_TEXT(config->service)},
        {"identity", AS_PATH(config->identity)});
}

void client_config_free(struct client_config *config)
{
    free(TAKE(config->managers));
    config->manager_count = 0;
}

status client_identity_path(const char *config_path, const char *given, char *path, size_t size)
{
    AUTO(client_config_free) struct client_config config = {0};
    const char *chosen = given ? given : from_environment("SHEAF_IDENTITY");

    if (!chosen)
        TRY(client_config_load(config_path, &config));
    return text_format(path, size, "%s", chosen ? chosen : config.identity);
}

status client_config_save(const char *path, json_t *addresses, const struct public_key *key,
                          const char *service, const char *identity)
{
    AUTO(buffer_free) struct buffer text = {0};
    char folder[PATH_MAX];

    json_auto_t *json =
        json_pack("{s:i, s:O, s:s, s:s}", "version", 1, "managers", addresses, "key",
                  public_key_word(key).text, "identity", identity ? identity : "identity");
    if (*service)
        TRY(MESSAGE_PUT(json, {"service", VAL(service)}));
    AUTO(free_pointer) char *dumped = json ? json_dumps(json, JSON_INDENT(2)) : NULL;
    if (!dumped)
        return fail(INVALID, "the address and the identity's path must be valid UTF-8");
    buffer_put(&text, span_of_text(dumped));
    buffer_put_u8(&text, '\n');
    TRY(buffer_status(&text));
    TRY(path_beside(folder, path, "."));
    TRY(directory_make(folder, 0700));
    return file_save(path, buffer_span(&text), 0644, FILE_REPLACE);
}
