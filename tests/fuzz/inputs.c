/* Fixed identities, and seeds that start with the number of their decoder. */
#include "tests/fuzz/inputs.h"

#include "common/system/file.h"

const struct identity *fuzz_person(uint8_t number)
{
    static struct identity *known[UINT8_MAX + 1];

    if (!known[number])
        fuzz_ok(identity_from_seed(&(struct secret){{number}}, &known[number]));
    return known[number];
}

void run_one_of(decoder *const *decoders, size_t count, struct span input)
{
    if (input.length > 0)
        decoders[input.data[0] % count]((struct span){input.data + 1, input.length - 1});
}

void seed_for(uint8_t choice, struct span input)
{
    AUTO(buffer_free) struct buffer seed = {0};

    buffer_put_u8(&seed, choice);
    buffer_put(&seed, input);
    fuzz_ok(buffer_status(&seed));
    fuzz_seed(buffer_span(&seed));
}

void seed_from_file(uint8_t choice, const char *path)
{
    AUTO(buffer_free) struct buffer bytes = {0};

    fuzz_ok(file_load(path, MIB, &bytes));
    seed_for(choice, buffer_span(&bytes));
}

void seed_from_source(uint8_t choice, const char *path)
{
    AUTO(buffer_free) struct buffer bytes = {0};

    fuzz_source(path, &bytes);
    seed_for(choice, buffer_span(&bytes));
}

void seed_from_json(uint8_t choice, const char *text)
{
    AUTO(buffer_free) struct buffer json = {0};

    for (uint8_t keys = 0; *text; text++) {
        if (strncmp(text, "KEY", 3) == 0) {
            buffer_put(&json, span_of_text(public_key_word(key_of(++keys)).text));
            text += 2;
        } else {
            buffer_put_u8(&json, *text == '\'' ? '"' : (uint8_t)*text);
        }
    }
    seed_for(choice, buffer_span(&json));
}

char *text_of(struct span input)
{
    char *text = strndup((const char *)input.data, input.length);

    fuzz_require(text);
    return text;
}
