/* The canonical form of an attribute. */
#include "security/statement/attribute.h"

#define LABEL "sheaf attribute"

enum { ATTRIBUTE_VERSION = 1 };

status attribute_sign(struct buffer *out, const struct attribute_statement *statement,
                      const struct identity *authority)
{
    buffer_reset(out);
    buffer_put_u8(out, ATTRIBUTE_VERSION);
    buffer_put(out, SPAN_OF(statement->manager));
    buffer_put(out, SPAN_OF(*identity_public(authority)));
    buffer_put_sized(out, span_of_text(statement->principal));
    buffer_put_sized(out, span_of_text(statement->name));
    buffer_put_sized(out, span_of_text(statement->value));
    buffer_put_u64(out, (uint64_t)statement->expires);
    return sign_in_place(out, authority, LABEL);
}

status attribute_decode(struct span bytes, struct attribute_statement *statement)
{
    struct reader in = {bytes};

    TRY(reader_version(&in, ATTRIBUTE_VERSION, INVALID, "the attribute"));
    reader_copy(&in, &statement->manager, sizeof statement->manager);
    reader_copy(&in, &statement->authority, sizeof statement->authority);
    reader_text(&in, statement->principal, sizeof statement->principal);
    reader_text(&in, statement->name, sizeof statement->name);
    reader_text(&in, statement->value, sizeof statement->value);
    statement->expires = (int64_t)reader_u64(&in);
    reader_require(&in, statement->expires >= 0 && principal_check(statement->principal) == OK);
    statement->id =
        digest_id("sheaf attribute id", (struct span){bytes.data, bytes.length - in.rest.length});
    reader_take(&in, sizeof(struct signature));
    TRY(reader_finish(&in, "attribute"));
    if (!signed_by(bytes, &statement->authority.sign, LABEL))
        return fail(DENIED, "the attribute is not signed by its authority");
    return OK;
}
