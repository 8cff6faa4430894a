/* Counting what a lane's spans hold, and listing allocations to move. */
#include <string.h>

#include "memory/alloc/sizing.h"
#include "memory/move/history.h"
#include "memory/move/move.h"

#define AGE_BITS 7

berth_status berth_history_reserve(const berth_manager *gpu, lane *holder) {
    uint64_t size = sizeof(lane_history) + holder->span_capacity * sizeof(span_history);
    if (size <= holder->side_size)
        return BERTH_OK;
    void *larger = berth_host_allocate_zeroed(engine_of(gpu), size, _Alignof(lane_history));
    if (!larger)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    if (holder->side)
        memcpy(larger, holder->side, (size_t)holder->side_size);
    berth_host_free(engine_of(gpu), holder->side, holder->side_size);
    holder->side = larger;
    holder->side_size = size;
    return BERTH_OK;
}

uint64_t berth_eviction_key(const berth_manager *gpu, record_ref ref) {
    const mobility *entry = mobility_of(ref);
    if (!entry || !entry->is_evictable)
        return NOT_EVICTABLE;
    uint64_t age = load_u64(&gpu->epoch) - entry->last_use;
    /* Ticks before the first frame add to an age, but only that frame's fences cover the work of their time. */
    if (load_u64(&gpu->frames_begun) <= frames_in_flight(gpu))
        return NOT_EVICTABLE;
    if (!is_epoch_complete(gpu, entry->last_use) || entry->pins || entry->wish == WISH_BACK ||
        record_is_mapped(ref.entry) || (extras_of(ref) && extras_of(ref)->tenants))
        return NOT_EVICTABLE;
    return entry->wish == WISH_AWAY ? 0 : rank_of_priority(entry->priority) << AGE_BITS | (64 - highest_bit(age));
}

/* The free bytes beside a used range that are there only because of its alignment. */
static uint64_t padding_of(const span *where, tlsf_id token, uint64_t alignment) {
    const uint32_t *words = arena_of(where)->space.words;
    const tlsf_node *node = tlsf_at(words, token);
    /* A fixed span is compacted downwards, and a range can go down only by multiples of its alignment. */
    if (where->fixed)
        return node->before_is_free ? tlsf_at(words, node->before)->size % alignment : 0;
    /* Any other span is emptied, and the range needs as much padding behind it in its new place. */
    uint64_t padding = padding_for(node->size, alignment);
    const tlsf_node *next = tlsf_at(words, node->after);
    return padding && node->after != TLSF_EDGE && (node->after_is_free || next->tag == PLUG)
               ? min_u64(padding, next->size)
               : 0;
}

/* The alignment is known only of an allocation that may move. */
static uint64_t bytes_with_padding(record_ref ref) {
    const span *where = span_at(ref.page->owner, ref.entry->place);
    if (!arena_of(where))
        return record_size(ref.entry);
    return tlsf_at(arena_of(where)->space.words, ref.entry->token)->size +
           (mobility_of(ref) ? padding_of(where, ref.entry->token, mobility_of(ref)->alignment) : 0);
}

berth_status berth_census_take(berth_manager *gpu, move_planner *self, lane *holder, const step *limits) {
    self->census.count = 0;
    RETURN_IF_FAILED(berth_history_reserve(gpu, holder));
    RETURN_IF_FAILED(ARRAY_RESERVE(engine_of(gpu), &self->census, holder->span_capacity + 1ULL));
    memset(self->census.items, 0, holder->span_capacity * sizeof *self->census.items);
    self->census.count = holder->span_capacity;
    for (record_cursor at = {0}; next_live_record(holder, &at);) {
        const record *entry = at.ref.entry;
        span_census *count = &self->census.items[entry->place >> PLACE_OFFSET_BITS];
        bool is_tenant = entry->flags & RECORD_TENANT;
        if (is_tenant && entry->token == NO_RECORD)
            continue;
        count->handles++;
        if (is_tenant)
            continue;
        uint64_t bytes = bytes_with_padding(at.ref);
        count->bytes += bytes;
        count->padding += bytes - record_size(entry);
        count->node = entry->token;
        if (!mobility_of(at.ref))
            continue;
        bool is_of_this_form = (at.ref.page->type == OBJECT_MEMORY) == (limits->planned != NULL);
        bool is_movable = berth_is_movable(at.ref) && record_size(entry) <= limits->max_size &&
                          (is_of_this_form || !limits->urgent_heaps);
        count->movable += is_movable;
        count->of_this_form += is_movable && is_of_this_form;
        count->of_other_form += is_of_this_form ? 0 : bytes;
        uint64_t key = mobility_of(at.ref)->is_evictable ? berth_eviction_key(gpu, at.ref) : NOT_EVICTABLE;
        count->evictable += key != NOT_EVICTABLE;
        count->warmest = max_u64(count->warmest, key);
    }
    return BERTH_OK;
}

berth_status berth_candidate_add(berth_manager *gpu, move_planner *self, record_ref ref, uint32_t type, uint64_t key) {
    if (2ULL * self->candidates.count + 2 > self->keys.capacity)
        RETURN_IF_FAILED(berth_array_grow(engine_of(gpu), &self->keys.items, &self->keys.capacity,
                                          2ULL * self->candidates.count + 2, sizeof *self->keys.items));
    RETURN_IF_FAILED(ARRAY_RESERVE(engine_of(gpu), &self->candidates, 1));
    self->keys.items[self->candidates.count] = (sort_key){key, self->candidates.count};
    ARRAY_PUSH(&self->candidates) = (candidate){record_handle(ref),
                                                record_size(ref.entry),
                                                ref.entry->place,
                                                span_at(ref.page->owner, ref.entry->place)->fixed,
                                                type,
                                                ref.page->owner,
                                                0,
                                                TLSF_NONE};
    return BERTH_OK;
}

berth_status berth_candidate_add_sized(berth_manager *gpu, move_planner *self, record_ref ref, uint32_t type,
                                       uint64_t key) {
    RETURN_IF_FAILED(berth_candidate_add(gpu, self, ref, type, key));
    self->candidates.items[self->candidates.count - 1].footprint = fit_footprint(berth_move_fit(gpu, ref, type));
    return BERTH_OK;
}

const sort_key *berth_candidates_sort(move_planner *self) {
    uint32_t count = self->candidates.count;
    return count ? berth_sort_keys(self->keys.items, self->keys.items + count, count) : NULL;
}
