/* Finding a place in a named pool. */
#ifndef BERTH_MEMORY_ALLOC_POOL_PLACE_H
#define BERTH_MEMORY_ALLOC_POOL_PLACE_H

#include "memory/alloc/place.h"

/* As find_place, for a request that names a pool. */
berth_status berth__place_in_pool(berth_manager *gpu, const alloc_request *given, alloc_placement *placement);

/* From the memory that the pool has, in one type. BERTH_ERROR_FULL, with no message, if there is no room. */
berth_status berth__pool_take(berth_manager *gpu, memory_pool *pool, const alloc_request *request,
                              padded_request padded, alloc_placement *placement);

/* The pool to spill into may have been destroyed since. */
static inline bool pool_can_spill(const berth_manager *gpu, const memory_pool *pool) {
    uint64_t id = pool->spill.id;
    return pool->spills && (!id || load_u32(&pool_at(gpu, (uint32_t)id)->generation) == handle_generation(id));
}

COLD berth_status berth__pool_refuse_full(berth_manager *gpu, memory_pool *pool, const alloc_request *request);

#endif
