/* The fenced ring: ranges follow one another round the space, and come back in order as a fence passes them. */
#ifndef BERTH_RING_H
#define BERTH_RING_H

#include <berth/offset.h>

typedef struct berth_ring berth_ring;

typedef struct berth_ring_desc {
    uint64_t size;
    berth_host_memory host_memory;
    berth_log log;
} berth_ring_desc;

BERTH_API berth_status berth_ring_create(const berth_ring_desc *desc, berth_ring **space);
BERTH_API void berth_ring_destroy(berth_ring *space);

/* The offset is a multiple of `alignment`, which may be any number; 0 means 1. A range never wraps, and never covers
 * bytes that have not been retired: that is BERTH_ERROR_FULL. */
BERTH_API berth_status berth_ring_alloc(berth_ring *space, uint64_t size, uint64_t alignment, uint64_t *offset);

/* All that was allocated since the last call is in use until the fence reaches `value`, which may not go down. */
BERTH_API berth_status berth_ring_fence(berth_ring *space, uint64_t value);
/* Frees what was fenced with a value up to `reached`. Direct3D 12's fences read UINT64_MAX once the device is gone. */
BERTH_API void berth_ring_retire(berth_ring *space, uint64_t reached);

/* What lies between two fences counts as one range, padding included. */
BERTH_API berth_space_stats berth_ring_stats(const berth_ring *space);

#endif
