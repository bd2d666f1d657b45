/* The manager's config. */
#include "tests/fuzz/manager_config.h"

#include "common/system/clock.h"
#include "daemons/manager/core/settings.h"

void take_manager_config(struct span input)
{
    static struct settings settings;

    fuzz_write("config", input);
    if (settings_load("config", &settings) != OK)
        return;
    fuzz_ok(net_check(settings.listen));
    fuzz_require(settings.token_lifetime >= SECOND && *settings.catalog);
    for (size_t i = 0; i < COUNT_OF(settings.archive.commands); i++)
        fuzz_require(settings.archive.commands[i].count <= COMMAND_WORDS_MAX);
}
