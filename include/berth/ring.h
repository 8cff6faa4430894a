/* The ring offset allocator: ranges follow one another round the space, and are freed in order as a fence passes
 * them. */
#ifndef BERTH_RING_H
#define BERTH_RING_H

#include <berth/offset.h>

/* A ring allocator. One thread at a time may use it. */
typedef struct berth_ring berth_ring;

/* Describes a ring allocator to create. */
typedef struct berth_ring_desc {
    uint64_t size;                 /* The bytes to manage. Must not be 0. */
    berth_host_memory host_memory; /* For the allocator's bookkeeping. All zeros is the C library. */
    berth_log log;                 /* Receives errors. All zeros drops them. */
} berth_ring_desc;

/* Creates an empty ring. Destroy it with berth_ring_destroy. */
BERTH_API berth_status berth_ring_create(const berth_ring_desc *desc, berth_ring **space);

/* Destroys the ring, even if ranges are live. Null is ignored. */
BERTH_API void berth_ring_destroy(berth_ring *space);

/* Allocates the next `size` bytes, in constant time. The offset is a multiple of `alignment`, which may be any number;
 * 0 means 1. A range never wraps round the end. Returns BERTH_ERROR_FULL if it would cover bytes that are not yet
 * retired. */
BERTH_API berth_status berth_ring_alloc(berth_ring *space, uint64_t size, uint64_t alignment, uint64_t *offset);

/* Marks everything that was allocated since the last call as in use until the fence reaches `value`. A value below the
 * last one is refused. The call may allocate host memory. */
BERTH_API berth_status berth_ring_fence(berth_ring *space, uint64_t value);

/* Frees the ranges that were fenced with a value up to `reached`. Beware that a Direct3D 12 fence reads UINT64_MAX once
 * its device is removed, which frees them all. */
BERTH_API void berth_ring_retire(berth_ring *space, uint64_t reached);

/* Returns the ring's statistics, or zeros for null. The bytes between two fences count as one range, padding
 * included. */
BERTH_API berth_space_stats berth_ring_stats(const berth_ring *space);

#endif
