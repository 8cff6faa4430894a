/* The public ring allocator: checks its arguments, and calls the ring of sequence.h. */
#include <berth/ring.h>

#include "offset/sequence.h"
#include "offset/space.h"

/* `last_value` is the highest value that berth_ring_fence was given. */
struct berth_ring {
    host_callbacks callbacks;
    ring core;
    uint64_t last_value;
};

berth_status berth_ring_create(const berth_ring_desc *desc, berth_ring **space) {
    if (space)
        *space = NULL;
    if (!desc || !space)
        return BERTH_ERROR_INVALID_ARGUMENT;
    berth_status status;
    *space = berth__space_allocate(desc->host_memory, desc->log, desc->size, sizeof **space, &status);
    if (*space)
        (*space)->core = ring_of_size(desc->size);
    return status;
}

void berth_ring_destroy(berth_ring *space) {
    if (!space)
        return;
    berth__ring_core_finish(&space->core, &space->callbacks);
    berth__space_free(space, sizeof *space);
}

/* Handles bad arguments, wrapping, and a full ring. */
static NO_INLINE berth_status alloc_slow_path(berth_ring *space, uint64_t size, uint64_t alignment, uint64_t *offset) {
    if (offset)
        *offset = 0;
    if (!space || !offset)
        return REFUSE_NULL_IN(space ? &space->callbacks : NULL, "berth_ring_alloc", "offset");
    if (size && ring_take(&space->core, size, max_u64(alignment, 1), offset))
        return BERTH_OK;
    return berth__space_refuse(&space->callbacks, "ring", size, berth_ring_stats(space));
}

berth_status berth_ring_alloc(berth_ring *space, uint64_t size, uint64_t alignment, uint64_t *offset) {
    if (UNLIKELY(!space || !offset || !size ||
                 !bump(&space->core.head, space->core.limit, size, alignment + !alignment, offset)))
        return alloc_slow_path(space, size, alignment, offset);
    space->core.has_unfenced = true;
    return BERTH_OK;
}

berth_status berth_ring_fence(berth_ring *space, uint64_t value) {
    if (!space)
        return BERTH_ERROR_INVALID_ARGUMENT;
    if (value < space->last_value)
        return REFUSE(&space->callbacks, "a ring's fence cannot go down from %" PRIu64 " to %" PRIu64,
                      space->last_value, value);
    if (space->core.has_unfenced) {
        RETURN_IF_FAILED(berth__ring_core_reserve(&space->core, &space->callbacks));
        ring_add_fence(&space->core, value);
    }
    space->last_value = value;
    return BERTH_OK;
}

void berth_ring_retire(berth_ring *space, uint64_t reached) {
    if (space)
        berth__ring_core_retire(&space->core, reached);
}

berth_space_stats berth_ring_stats(const berth_ring *space) {
    berth_space_stats stats = {0};
    if (space)
        berth__ring_core_stats(&space->core, &stats);
    return stats;
}
