/* Reading addresses and public keys from config files. */
#include "security/setting.h"

#include "common/base/text.h"

status config_address(const struct config *value, void *out)
{
    const char *text;
    TRY(config_text(value, &text));
    TRY(config_check(value, net_check(text)));
    text_copy(out, ADDRESS_SIZE, text);
    return OK;
}

status config_key(const struct config *value, void *out)
{
    const char *word;
    TRY(config_text(value, &word));
    return config_check(value, public_key_parse(word, out));
}
