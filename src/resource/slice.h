/* Taking a range of a pool's buffer, for slices and acceleration structures. */
#ifndef BERTH_RESOURCE_SLICE_H
#define BERTH_RESOURCE_SLICE_H

#include "resource/resource.h"

COLD berth_status berth_slice_refuse_pool(const berth_manager *gpu, const pool *source, const request *ask,
                                          uint32_t usage);

/* Only acceleration structures go in their pool, and only there. */
FORCE_INLINE berth_status check_slice_pool(const berth_manager *gpu, const pool *source, const request *ask,
                                           uint32_t usage) {
    uint32_t offered = source->buffer.usage;
    if (LIKELY(offered && !(usage & ~offered) && !((usage ^ offered) & BERTH_BUFFER_ACCELERATION) &&
               !device_is_lost(&gpu->device)))
        return BERTH_OK;
    berth_status status = berth_slice_refuse_pool(gpu, source, ask, usage);
    return status == BERTH_OK ? BERTH_ERROR_INVALID_ARGUMENT : status;
}

FORCE_INLINE fit slice_fit(const pool *source, const berth_needs *needs) {
    uint64_t unit = source->buffer.unit;
    return (fit){round_up(needs->size, unit), common_alignment(needs->alignment, unit), source->buffer.type,
                 source->buffer.group, 0};
}

berth_status berth_slice_take_anyhow(berth_manager *gpu, pool **source, const request *ask, uint32_t usage,
                                     placement *spot);

/* Reserves a record, and logs its failure. If the pool spills, `source` becomes the one that took it. */
FORCE_INLINE berth_status slice_take(berth_manager *gpu, pool **source, const request *ask, uint32_t usage,
                                     placement *spot) {
    RETURN_IF_FAILED(check_slice_pool(gpu, *source, ask, usage));
    lane *holder = &(*source)->first_lane;
    fit shape = slice_fit(*source, ask->needs);
    const arena *spans = holder->arenas[shape.type][shape.group]; /* a pool with a buffer never gets another */
    berth_status status = BERTH_ERROR_FULL;
    if (LIKELY(spans)) {
        shape.recent_list = exact_list_of(&spans->kept, ask->needs->size, shape.size);
        lock_acquire(&holder->mutex);
        status = take_from_lane(gpu, holder, ask, shape, false, spot);
        lock_release(&holder->mutex);
    }
    if (UNLIKELY(status == BERTH_ERROR_FULL))
        status = berth_slice_take_anyhow(gpu, source, ask, usage, spot);
    if (LIKELY(status == BERTH_OK))
        spot->ref.entry->flags = (uint8_t)(RECORD_SLICE | ((*source)->buffer.mapped ? RECORD_POOL_MAPPED : 0));
    return status;
}

#endif
