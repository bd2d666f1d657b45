/* From an address down to the leaves of one branch. */
#include "libclient/read/proof.h"

/* Finds the branch that has the object's first planned byte. False if the sizes do not add up. */
static bool find_branch(struct span branches, const struct page_object *object, uint64_t *start,
                        struct digest *branch)
{
    struct reader in = {branches};
    uint64_t end = 0;

    while (in.rest.length > 0 && !in.failed) {
        uint64_t length = reader_u64(&in);
        struct span digest = reader_take(&in, sizeof *branch);
        if (reader_require(&in, length <= OFFSET_END - end) && object->extent_count > 0 &&
            end <= object->extents->start) {
            *start = end;
            memcpy(branch, digest.data, sizeof *branch);
        }
        end += length;
    }
    return !in.failed && end == object->entry.size;
}

static bool match_leaves(struct span leaves, uint64_t start, struct page_object *object)
{
    struct extent *extent = object->extents;
    struct reader in = {leaves};

    while (extent < object->extents + object->extent_count) {
        uint32_t length = reader_u32(&in);
        reader_copy(&in, &extent->leaf, sizeof extent->leaf);
        if (in.failed || start > extent->start)
            return false;
        if (start == extent->start) {
            if (extent->length != length || extent->run.length != length ||
                run_blocks(&extent->run) != 1)
                return false;
            extent++;
        }
        start += length;
    }
    return true;
}

status proof_check(const struct id *set, const json_t *message, struct page_object *object)
{
    AUTO(buffer_free) struct buffer branches = {0};
    AUTO(buffer_free) struct buffer leaves = {0};
    struct digest address;
    struct digest branch;
    struct digest expected = {0};
    uint64_t start = 0;

    if (object->extent_count == 0 && object->from < object->entry.size)
        return OK; /* this plan gives neither a byte nor the end */
    TRY(MESSAGE_GET(message, {"branches", INTO(branches), OPTIONAL},
                    {"leaves", INTO(leaves), OPTIONAL}));
    TRY(address_of(set, buffer_span(&branches), &address));
    TRY(branch_of(buffer_span(&leaves), &branch));
    bool sound = find_branch(buffer_span(&branches), object, &start, &expected) &&
                 (object->extent_count == 0 ||
                  (SAME(branch, expected) && match_leaves(buffer_span(&leaves), start, object)));
    return sound && SAME(address, object->address)
               ? OK
               : fail(DAMAGED, "the manager's map of %s is not that of its address", object->path);
}
