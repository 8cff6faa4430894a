/* Finding a place in a named pool. */
#ifndef BERTH_MEMORY_POOL_PLACE_H
#define BERTH_MEMORY_POOL_PLACE_H

#include "memory/alloc/place.h"

/* As find_place, for a request that names a pool. */
berth_status berth_place_in_pool(berth_manager *gpu, const request *given, placement *spot);

/* From the memory that the pool has, in one type. BERTH_ERROR_FULL, with no message, if there is no room. */
berth_status berth_pool_take(berth_manager *gpu, pool *source, const request *ask, fit shape, placement *spot);

/* The pool to spill into may have been destroyed since. */
static inline bool pool_can_spill(const berth_manager *gpu, const pool *source) {
    uint64_t id = source->spill.id;
    return source->spills && (!id || load_u32(&pool_at(gpu, (uint32_t)id)->generation) == handle_generation(id));
}

COLD berth_status berth_pool_refuse_full(berth_manager *gpu, pool *source, const request *ask);

#endif
