/* A lane's spans, and the offset allocators over them. */
#include <string.h>

#include "memory/suballoc/pool.h"

#define MAX_SPANS (1U << (64 - PLACE_OFFSET_BITS))

/* A ring gives each allocation a fence of its own, which destroying it lowers. */
#define IN_USE 1
#define DESTROYED 0

static berth_status grow_spans(lane *self, const host *engine) {
    uint32_t capacity = self->span_capacity ? self->span_capacity * 2 : 32;
    if (capacity > MAX_SPANS)
        return FAIL(engine, BERTH_ERROR_LIMIT, "a pool holds fewer than %u blocks", MAX_SPANS);
    span *spans = berth_host_allocate_zeroed(engine, (uint64_t)capacity * sizeof *spans, CACHE_LINE);
    if (!spans)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    if (self->spans)
        memcpy(spans, self->spans, self->span_capacity * sizeof *spans);
    for (uint32_t number = capacity - 1; number >= at_least_one(self->span_capacity); number--) {
        spans[number].live = self->free_span;
        self->free_span = number;
    }
    berth_host_free(engine, self->spans, self->span_capacity * sizeof *spans);
    self->spans = spans;
    self->span_capacity = capacity;
    return BERTH_OK;
}

static berth_status open_arena(const pool *owner, const host *engine, arena **slot) {
    if (!*slot) {
        arena *made = berth_host_allocate_zeroed(engine, sizeof *made, CACHE_LINE);
        if (!made)
            return BERTH_ERROR_OUT_OF_HOST_MEMORY;
        berth_status status = berth_tlsf_core_init(&made->space, engine, PLACE_OFFSET_MASK, 0);
        if (status != BERTH_OK) {
            HOST_DELETE(engine, made);
            return status;
        }
        if (owner->number) {
            made->kept.key_round = is_power_of_two(owner->unit) ? owner->unit - 1 : 0;
            made->kept.key_mask = ~made->kept.key_round;
        }
        *slot = made;
    }
    /* One for the span, and two for the allocation that it is added for. */
    return berth_tlsf_core_add_nodes(&(*slot)->space, engine, 3);
}

static void close_order(const host *engine, ring *order) {
    if (order)
        berth_ring_core_finish(order, engine);
    HOST_DELETE(engine, order);
}

static berth_status open_order(const host *engine, span *given) {
    given->order = HOST_NEW(engine, ring);
    if (!given->order)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    *given->order = ring_of_size(given->size);
    berth_status status = berth_ring_core_reserve(given->order, engine);
    if (status != BERTH_OK)
        close_order(engine, given->order);
    return status;
}

berth_status berth_lane_add_span(lane *self, const host *engine, span given, block_group group, uint64_t *place,
                                 tlsf_id *token) {
    if (!self->free_span)
        RETURN_IF_FAILED(grow_spans(self, engine));
    *place = span_start(self->free_span);
    *token = TLSF_NONE;
    if (!given.home->dedicated && pool_is_ordered(self->pool)) {
        RETURN_IF_FAILED(open_order(engine, &given));
    } else if (!given.home->dedicated) {
        arena **owner = &self->arenas[given.home->native.type][group];
        RETURN_IF_FAILED(open_arena(self->pool, engine, owner));
        given.owner = *owner;
        given.owner->size += given.size;
        *token = tlsf_add_span(&given.owner->space, *place, given.size);
    }
    given.live = given.fixed;
    given.serial = ++self->spans_added;
    self->free_span = span_at(self, *place)->live;
    self->reserved += given.size;
    *span_at(self, *place) = given;
    return BERTH_OK;
}

block *berth_lane_remove_span(lane *self, const host *engine, uint64_t place, tlsf_id token) {
    span *empty = span_at(self, place);
    block *home = empty->home;
    if (empty->owner && token) {
        empty->owner->size -= empty->size;
        tlsf_remove_span(&empty->owner->space, token);
    }
    close_order(engine, empty->order);
    self->reserved -= empty->size;
    *empty = (span){.live = self->free_span};
    self->free_span = (uint32_t)(place >> PLACE_OFFSET_BITS);
    return home;
}

berth_status berth_arena_take(arena *spans, const host *engine, uint64_t size, uint64_t alignment, bool thorough,
                              tlsf_id *token) {
    tlsf *space = &spans->space;
    tlsf_id id = tlsf_find(space, size, alignment);
    if (UNLIKELY(!id) && spans->kept.total) {
        recents_drain(&spans->kept, space);
        id = tlsf_find(space, size, alignment);
    }
    if (UNLIKELY(!id))
        id = berth_tlsf_core_find_near(space, size, alignment, thorough ? UINT32_MAX : TLSF_CAREFUL_PROBES);
    if (UNLIKELY(!id) && thorough && spans->kept.key_mask && space->slack_mask) {
        /* A named pool has nowhere else to go, so its last slivers count. */
        RETURN_IF_FAILED(berth_tlsf_core_end_slack(space, engine));
        id = berth_tlsf_core_find_any(space, size, alignment);
    }
    if (UNLIKELY(!id))
        return BERTH_ERROR_FULL;
    RETURN_IF_FAILED(tlsf_reserve(space, engine));
    tlsf_take(space, id, size, alignment, 0);
    *token = id;
    return BERTH_OK;
}

void berth_arena_give(arena *spans, tlsf_id token, bool empties_span) {
    if (UNLIKELY(empties_span))
        recents_drain(&spans->kept, &spans->space);
    tlsf_give(&spans->space, token);
}

berth_status berth_order_take(lane *self, const host *engine, span *where, fit shape, uint64_t *offset,
                              uint32_t *token) {
    RETURN_IF_FAILED(berth_ring_core_reserve(where->order, engine));
    uint64_t used = ring_used(where->order);
    if (!ring_take(where->order, shape.size, shape.alignment, offset))
        return BERTH_ERROR_FULL;
    *token = ring_add_fence(where->order, IN_USE);
    self->ordered_bytes += ring_used(where->order) - used;
    self->high_water = max_u64(self->high_water, self->ordered_bytes);
    return BERTH_OK;
}

void berth_order_give(lane *self, span *where, uint32_t token, bool has_frames) {
    uint64_t used = ring_used(where->order);
    ring_fence_at(where->order, token)->value = DESTROYED;
    /* With frames in flight, a linear pool that is reset each frame is never empty, so it has to work as a ring. */
    if (self->pool->strategy == BERTH_STRATEGY_RING || has_frames || where->live == 1U + where->fixed)
        berth_ring_core_retire(where->order, DESTROYED);
    self->ordered_bytes -= used - ring_used(where->order);
}

void berth_lane_room(lane *self, berth_space_stats *stats) {
    for (uint32_t number = 1; number < self->span_capacity; number++)
        if (self->spans[number].order)
            berth_ring_core_stats(self->spans[number].order, stats);
    for (int type = 0; type < BERTH_MAX_TYPES; type++) {
        for (int group = 0; group < GROUP_COUNT; group++) {
            arena *spans = self->arenas[type][group];
            if (!spans)
                continue;
            recents_drain(&spans->kept, &spans->space);
            berth_tlsf_core_stats(&spans->space, stats);
        }
    }
}
