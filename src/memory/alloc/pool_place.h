/* Places a request in a named pool. */
#ifndef BERTH_MEMORY_ALLOC_POOL_PLACE_H
#define BERTH_MEMORY_ALLOC_POOL_PLACE_H

#include "memory/alloc/place.h"

/* Does what find_memory does, for a request that names a pool. A full pool grows or spills if it may. */
berth_status berth__find_memory_in_pool(berth_manager *gpu, const alloc_request *original, alloc_placement *placement);

/* Allocates from the memory that the pool already has in one type. Takes the shard's lock. Returns BERTH_ERROR_FULL,
 * with no message, if nothing fits. */
berth_status berth__pool_take(berth_manager *gpu, memory_pool *pool, const alloc_request *request,
                              padded_request padded, alloc_placement *placement);

/* Whether the pool has a pool to spill into, and that pool has not been destroyed. */
static inline bool pool_can_spill(const berth_manager *gpu, const memory_pool *pool) {
    uint64_t id = pool->spill.id;
    return pool->spills && (!id || load_u32(&pool_at(gpu, (uint32_t)id)->generation) == handle_generation(id));
}

/* Logs that the pool is full, and returns BERTH_ERROR_FULL. */
COLD berth_status berth__pool_refuse_full(berth_manager *gpu, memory_pool *pool, const alloc_request *request);

#endif
