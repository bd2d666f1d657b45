/* Signing and reading descriptors. */
#include "security/statement/descriptor.h"

#define LABEL "sheaf descriptor"

enum { DESCRIPTOR_VERSION = 1 };

status descriptor_sign(struct buffer *out, struct descriptor *descriptor,
                       const struct identity *signer)
{
    descriptor->signer = identity_public(signer)->sign;
    buffer_put_u8(out, DESCRIPTOR_VERSION);
    buffer_put(out, SPAN_OF(descriptor->set));
    buffer_put(out, SPAN_OF(descriptor->address));
    buffer_put_u64(out, descriptor->size);
    buffer_put_sized(out, span_of_text(descriptor->path));
    buffer_put_sized(out, span_of_text(descriptor->writer));
    buffer_put_u64(out, (uint64_t)descriptor->time);
    tags_encode(out, &descriptor->tags);
    buffer_put(out, SPAN_OF(descriptor->signer));
    return sign_in_place(out, signer, LABEL);
}

status descriptor_decode(struct span bytes, struct descriptor *descriptor)
{
    struct reader in = {bytes};

    TRY(reader_version(&in, DESCRIPTOR_VERSION, INVALID, "the descriptor"));
    reader_copy(&in, &descriptor->set, sizeof descriptor->set);
    reader_copy(&in, &descriptor->address, sizeof descriptor->address);
    descriptor->size = reader_u64(&in);
    reader_text(&in, descriptor->path, sizeof descriptor->path);
    reader_text(&in, descriptor->writer, sizeof descriptor->writer);
    descriptor->time = (int64_t)reader_u64(&in);
    reader_require(&in, descriptor->time >= 0);
    tags_decode(&in, &descriptor->tags);
    reader_copy(&in, &descriptor->signer, sizeof descriptor->signer);
    reader_take(&in, sizeof(struct signature));
    TRY(reader_finish(&in, "descriptor"));
    return signed_by(bytes, &descriptor->signer, LABEL)
               ? OK
               : fail(DENIED, "a descriptor's signature is false");
}
