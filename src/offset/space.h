/* What the public forms of the offset allocators share. */
#ifndef BERTH_OFFSET_SPACE_H
#define BERTH_OFFSET_SPACE_H

#include "offset/tlsf_core.h"

/* Allocates the zeroed object, of `bytes` bytes, for an allocator that manages `size` bytes. The object's first field
 * must be its host_callbacks, which this fills. Sets `status`, and returns null on failure. */
void *berth__space_allocate(berth_host_memory memory, berth_log log, uint64_t size, size_t bytes, berth_status *status);

/* Frees an object from berth__space_allocate. */
void berth__space_free(void *space, size_t bytes);

/* Logs why an allocation failed, and returns its status: the size was 0, or else the allocator is full. */
COLD berth_status berth__space_refuse(const host_callbacks *callbacks, const char *noun, uint64_t size,
                                      berth_space_stats stats);

/* A TLSF with one block range, from 0 to `size`. A range's id has its tag in the high half and its node in the low. */
struct berth_tlsf {
    host_callbacks callbacks;
    uint32_t serial; /* The last tag given out. Each range gets a new one, so a node's earlier ranges are invalid. */
    uint64_t alignments; /* The bitwise or of every alignment that was requested. */
    uint64_t size;
    tlsf core;
};

/* Makes all `size` units free. `space` must be zeroed except for its callbacks. Fails if host memory runs out. */
berth_status berth__tlsf_init(struct berth_tlsf *space, uint64_t size, uint32_t expected_ranges);

/* Logs that a range is not live, and returns the status for that. `space` may be null. */
COLD berth_status berth__tlsf_refuse_range(const struct berth_tlsf *space, berth_range range);

/* Takes a new tag, and returns the id of a range in that node. */
FORCE_INLINE uint64_t tlsf_new_id(struct berth_tlsf *space, tlsf_id node) {
    return (uint64_t)++space->serial << 32 | node;
}

/* Whether a user's range is live in this allocator. `unit` is the bytes that each of its offsets stands for. */
FORCE_INLINE bool tlsf_is_live(const struct berth_tlsf *space, berth_range range, uint64_t unit) {
    tlsf_id id = (tlsf_id)range.id;
    if (UNLIKELY(!tlsf_is_node(&space->core, id)))
        return false;
    const tlsf_node *node = tlsf_at(space->core.words, id);
    return !tlsf_is_free(node) && node->tag == range.id >> 32 && node->offset * unit == range.offset;
}

#endif
