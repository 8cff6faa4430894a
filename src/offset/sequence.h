/* The two allocators that hand out ranges in order, bare: for their public forms and for pools. */
#ifndef BERTH_OFFSET_SEQUENCE_H
#define BERTH_OFFSET_SEQUENCE_H

#include <berth/offset.h>

#include "base/host.h"
#include "base/number.h"

/* Moves `top` past an aligned range that ends by `limit`, if there is one. */
FORCE_INLINE bool bump(uint64_t *top, uint64_t limit, uint64_t size, uint64_t alignment, uint64_t *offset) {
    uint64_t padding = padding_for(*top, alignment);
    if (UNLIKELY(!range_within(padding, size, limit - *top)))
        return false;
    *offset = *top + padding;
    *top = *offset + size;
    return true;
}

/* The ring up to `end` is in use until the fence reaches `value`. */
typedef struct ring_fence {
    uint64_t end;
    uint64_t value;
} ring_fence;

/* The bytes in use run from `tail` to `head`. When they are `wrapped`, by way of the ring's end, head == tail means
 * full; otherwise it means empty, and both are 0. */
typedef struct ring {
    uint64_t head;
    uint64_t limit; /* where the head has to stop: `tail` if wrapped, else `size` */
    uint64_t tail;
    uint64_t size;
    uint64_t turn; /* where the head was when it wrapped */
    bool wrapped;
    bool has_unfenced;
    ring_fence *fences;
    uint32_t capacity; /* a power of two */
    uint32_t oldest;   /* these two only grow, and wrap with their type */
    uint32_t next;
} ring;

static inline ring ring_of_size(uint64_t size) {
    return (ring){.limit = size, .size = size};
}

void berth__ring_core_finish(ring *core, const host_callbacks *callbacks);
bool berth__ring_core_wrap(ring *core, uint64_t size, uint64_t *offset);
/* Makes sure that ring_add_fence has room. */
berth_status berth__ring_core_reserve(ring *core, const host_callbacks *callbacks);
void berth__ring_core_retire(ring *core, uint64_t reached);
/* Adds to the sizes and counts in `stats`. */
void berth__ring_core_stats(const ring *core, berth_space_stats *stats);

FORCE_INLINE bool ring_take(ring *core, uint64_t size, uint64_t alignment, uint64_t *offset) {
    if (UNLIKELY(!bump(&core->head, core->limit, size, alignment, offset)) &&
        !berth__ring_core_wrap(core, size, offset))
        return false;
    core->has_unfenced = true;
    return true;
}

static inline ring_fence *ring_fence_at(const ring *core, uint32_t number) {
    return &core->fences[number & (core->capacity - 1)];
}

/* Covers what is unfenced, of which there is some. Returns the fence's number. */
static inline uint32_t ring_add_fence(ring *core, uint64_t value) {
    *ring_fence_at(core, core->next) = (ring_fence){core->head, value};
    core->has_unfenced = false;
    return core->next++;
}

static inline uint64_t ring_used(const ring *core) {
    return core->wrapped ? core->size - (core->tail - core->head) : core->head - core->tail;
}

#endif
