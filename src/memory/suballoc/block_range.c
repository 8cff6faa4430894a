/* A shard's block ranges, and the offset allocators over them. */
#include <string.h>

#include "memory/suballoc/pool.h"

#define MAX_RANGES (1U << (64 - PLACE_OFFSET_BITS))

/* A ring gives each allocation a fence of its own, which destroying it lowers. */
#define IN_USE 1
#define DESTROYED 0

static berth_status grow_ranges(pool_shard *shard, const host_callbacks *callbacks) {
    uint32_t capacity = shard->range_capacity ? shard->range_capacity * 2 : 32;
    if (capacity > MAX_RANGES)
        return FAIL(callbacks, BERTH_ERROR_LIMIT, "a pool holds fewer than %u blocks", MAX_RANGES);
    block_range *range = berth__host_allocate_zeroed(callbacks, (uint64_t)capacity * sizeof *range, CACHE_LINE);
    if (!range)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    if (shard->ranges)
        memcpy(range, shard->ranges, shard->range_capacity * sizeof *range);
    for (uint32_t number = capacity - 1; number >= at_least_one(shard->range_capacity); number--) {
        range[number].live = shard->free_range;
        shard->free_range = number;
    }
    berth__host_free(callbacks, shard->ranges, shard->range_capacity * sizeof *range);
    shard->ranges = range;
    shard->range_capacity = capacity;
    return BERTH_OK;
}

static berth_status open_arena(const memory_pool *pool, const host_callbacks *callbacks, tlsf_arena **slot) {
    if (!*slot) {
        tlsf_arena *made = berth__host_allocate_zeroed(callbacks, sizeof *made, CACHE_LINE);
        if (!made)
            return BERTH_ERROR_OUT_OF_HOST_MEMORY;
        berth_status status = berth__tlsf_core_init(&made->space, callbacks, PLACE_OFFSET_MASK, 0);
        if (status != BERTH_OK) {
            HOST_DELETE(callbacks, made);
            return status;
        }
        if (pool->number) {
            made->cache.key_round = is_power_of_two(pool->unit) ? pool->unit - 1 : 0;
            made->cache.key_mask = ~made->cache.key_round;
        }
        *slot = made;
    }
    /* One for the block range, and two for the allocation that it is added for. */
    return berth__tlsf_core_add_nodes(&(*slot)->space, callbacks, 3);
}

static void close_order(const host_callbacks *callbacks, ring *order) {
    if (order)
        berth__ring_core_finish(order, callbacks);
    HOST_DELETE(callbacks, order);
}

static berth_status open_order(const host_callbacks *callbacks, block_range *given) {
    given->order = HOST_NEW(callbacks, ring);
    if (!given->order)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    *given->order = ring_of_size(given->size);
    berth_status status = berth__ring_core_reserve(given->order, callbacks);
    if (status != BERTH_OK)
        close_order(callbacks, given->order);
    return status;
}

berth_status berth__shard_add_range(pool_shard *shard, const host_callbacks *callbacks, block_range given,
                                    block_group group, uint64_t *place, tlsf_id *token) {
    if (!shard->free_range)
        RETURN_IF_FAILED(grow_ranges(shard, callbacks));
    *place = range_start(shard->free_range);
    *token = TLSF_NONE;
    if (!given.block->dedicated && pool_is_ordered(shard->pool)) {
        RETURN_IF_FAILED(open_order(callbacks, &given));
    } else if (!given.block->dedicated) {
        tlsf_arena **arena = &shard->arenas[given.block->native.type][group];
        RETURN_IF_FAILED(open_arena(shard->pool, callbacks, arena));
        given.arena = *arena;
        given.arena->size += given.size;
        *token = tlsf_add_span(&given.arena->space, *place, given.size);
    }
    given.live = given.fixed;
    given.serial = ++shard->ranges_added;
    shard->free_range = range_at(shard, *place)->live;
    shard->reserved += given.size;
    *range_at(shard, *place) = given;
    return BERTH_OK;
}

memory_block *berth__shard_remove_range(pool_shard *shard, const host_callbacks *callbacks, uint64_t place,
                                        tlsf_id token) {
    block_range *empty = range_at(shard, place);
    memory_block *block = empty->block;
    if (empty->arena && token) {
        empty->arena->size -= empty->size;
        tlsf_remove_span(&empty->arena->space, token);
    }
    close_order(callbacks, empty->order);
    shard->reserved -= empty->size;
    *empty = (block_range){.live = shard->free_range};
    shard->free_range = (uint32_t)(place >> PLACE_OFFSET_BITS);
    return block;
}

berth_status berth__arena_take(tlsf_arena *arena, const host_callbacks *callbacks, uint64_t size, uint64_t alignment,
                               bool thorough, tlsf_id *token) {
    tlsf *space = &arena->space;
    tlsf_id id = tlsf_find(space, size, alignment);
    if (UNLIKELY(!id) && arena->cache.total) {
        cache_drain(&arena->cache, space);
        id = tlsf_find(space, size, alignment);
    }
    if (UNLIKELY(!id))
        id = berth__tlsf_core_find_near(space, size, alignment, thorough ? UINT32_MAX : TLSF_CAREFUL_PROBES);
    if (UNLIKELY(!id) && thorough && arena->cache.key_mask && space->slack_mask) {
        /* A named pool has nowhere else to go, so its last slivers count. */
        RETURN_IF_FAILED(berth__tlsf_core_end_slack(space, callbacks));
        id = berth__tlsf_core_find_any(space, size, alignment);
    }
    if (UNLIKELY(!id))
        return BERTH_ERROR_FULL;
    RETURN_IF_FAILED(tlsf_reserve(space, callbacks));
    tlsf_take(space, id, size, alignment, 0);
    *token = id;
    return BERTH_OK;
}

void berth__arena_give(tlsf_arena *arena, tlsf_id token, bool empties_range) {
    if (UNLIKELY(empties_range))
        cache_drain(&arena->cache, &arena->space);
    tlsf_give(&arena->space, token);
}

berth_status berth__order_take(pool_shard *shard, const host_callbacks *callbacks, block_range *range,
                               padded_request padded, uint64_t *offset, uint32_t *token) {
    RETURN_IF_FAILED(berth__ring_core_reserve(range->order, callbacks));
    uint64_t used = ring_used(range->order);
    if (!ring_take(range->order, padded.size, padded.alignment, offset))
        return BERTH_ERROR_FULL;
    *token = ring_add_fence(range->order, IN_USE);
    shard->ordered_bytes += ring_used(range->order) - used;
    shard->high_water = max_u64(shard->high_water, shard->ordered_bytes);
    return BERTH_OK;
}

void berth__order_give(pool_shard *shard, block_range *range, uint32_t token, bool has_frames) {
    uint64_t used = ring_used(range->order);
    ring_fence_at(range->order, token)->value = DESTROYED;
    /* With frames in flight, a linear pool that is reset each frame is never empty, so it has to work as a ring. */
    if (shard->pool->strategy == BERTH_STRATEGY_RING || has_frames || range->live == 1U + range->fixed)
        berth__ring_core_retire(range->order, DESTROYED);
    shard->ordered_bytes -= used - ring_used(range->order);
}

void berth__shard_room(pool_shard *shard, berth_space_stats *stats) {
    for (uint32_t number = 1; number < shard->range_capacity; number++)
        if (shard->ranges[number].order)
            berth__ring_core_stats(shard->ranges[number].order, stats);
    for (int type = 0; type < BERTH_MAX_TYPES; type++) {
        for (int group = 0; group < GROUP_COUNT; group++) {
            tlsf_arena *arena = shard->arenas[type][group];
            if (!arena)
                continue;
            cache_drain(&arena->cache, &arena->space);
            berth__tlsf_core_stats(&arena->space, stats);
        }
    }
}
