/* What the public forms of the offset allocators share. */
#ifndef BERTH_OFFSET_SPACE_H
#define BERTH_OFFSET_SPACE_H

#include "offset/tlsf_core.h"

/* Zeroed host memory for an allocator of `size`, which starts with its `host`. Null, with `status` set, on failure. */
void *berth__space_allocate(berth_host_memory memory, berth_log log, uint64_t size, size_t bytes, berth_status *status);
void berth__space_free(void *space, size_t bytes);

/* Explains a size of 0, or else that there was no room. */
COLD berth_status berth__space_refuse(const host_callbacks *callbacks, const char *noun, uint64_t size,
                                      berth_space_stats stats);

struct berth_tlsf {
    host_callbacks callbacks;
    uint32_t serial;     /* tags each range, so that a node's earlier ranges are stale */
    uint64_t alignments; /* all that were asked for, or-ed */
    uint64_t size;
    tlsf core;
};

/* `space` is zeroed but for its host. */
berth_status berth__tlsf_init(struct berth_tlsf *space, uint64_t size, uint32_t expected_ranges);
COLD berth_status berth__tlsf_refuse_range(const struct berth_tlsf *space, berth_range range);

FORCE_INLINE uint64_t tlsf_new_id(struct berth_tlsf *space, tlsf_id node) {
    return (uint64_t)++space->serial << 32 | node;
}

/* `unit` is the bytes that each of the space's offsets stands for. */
FORCE_INLINE bool tlsf_is_live(const struct berth_tlsf *space, berth_range range, uint64_t unit) {
    tlsf_id id = (tlsf_id)range.id;
    if (UNLIKELY(id < TLSF_FIRST || id >= space->core.word_count || id % TLSF_NODE_WORDS))
        return false;
    const tlsf_node *node = tlsf_at(space->core.words, id);
    return !tlsf_is_free(node) && node->tag == range.id >> 32 && node->offset * unit == range.offset;
}

#endif
