/* Finds what can be evicted or restored, and evicts and restores whole blocks. */
#include "memory/move/eviction.h"

#include "memory/move/history.h"

uint32_t berth__eviction_target_type(const berth_manager *gpu, entry_ref ref) {

    const block_range *range = entry_range(ref);
    if (range->fixed || range->ring)
        return BERTH_MAX_TYPES;
    if (evicts_heaps(gpu))
        return info_of(gpu)->heap_count > 1 ? range->block->native.type : BERTH_MAX_TYPES;
    if (ref.page->type == OBJECT_MEMORY || !mobility_of(ref)->can_be_copied)
        return BERTH_MAX_TYPES;
    const type_order *order = intent_types(gpu, BERTH_INTENT_DEVICE);
    return first_type_in(order, mobility_of(ref)->type_mask & ~order->proper_types);
}

static berth_status list_idle(berth_manager *gpu, move_planner *planner, pool_shard *shard, uint32_t heap,
                              uint64_t min_age) {
    for (entry_cursor at = {0}; shard->has_evictables && next_live_entry(shard, &at);) {
        const block_range *range = entry_range(at.ref);
        const mobility *entry = mobility_of(at.ref);
        if (!entry || heap_of_range(gpu, range) != heap || range->closed_for == CLOSED_TO_EVICT ||
            berth__is_evicted(gpu, at.ref))
            continue;
        uint64_t key = berth__eviction_key(gpu, at.ref);
        uint32_t type = berth__eviction_target_type(gpu, at.ref);
        /* A request to evict stays until it can be met, so look again at the next update. */
        shard->residency_changed |= entry->residency == REQUEST_EVICT && key == NOT_EVICTABLE;
        if (key == NOT_EVICTABLE || type == BERTH_MAX_TYPES ||
            (key && load_u64(&gpu->epoch) - entry->last_use < min_age))
            continue;
        key = key << KEY_SHIFT | (entry->last_use & ((1ULL << KEY_SHIFT) - 1));
        RETURN_IF_FAILED(berth__candidate_add(gpu, planner, at.ref, type, key));
    }
    return BERTH_OK;
}

/* Whether every allocation in a block range can be evicted now, and none that was destroyed still waits for the GPU. */
static bool is_wholly_idle(const block_range *range, const range_occupancy *occupancy) {
    return occupancy->handles && occupancy->evictable == occupancy->handles && range->live == occupancy->handles;
}

/* Closes the shard's blocks that hold no eviction key above `cutoff`, until `*evicted` reaches `wanted`. Evicts the
 * closed blocks that no copy is using. */
static berth_status evict_whole_heaps(berth_manager *gpu, move_planner *planner, pool_shard *shard, uint32_t heap,
                                      uint64_t cutoff, uint64_t wanted, uint64_t *evicted) {
    RETURN_IF_FAILED(berth__shard_occupancy(gpu, planner, shard, &(move_step){0}));
    for (uint32_t number = 1; number < shard->range_capacity; number++) {
        block_range *range = &shard->ranges[number];
        const range_occupancy *occupancy = &planner->occupancy.items[number];
        if (!range->block || range->fixed || range->ring || heap_of_range(gpu, range) != heap ||
            load_u32(&range->block->is_evicted))
            continue;
        bool is_chosen = is_wholly_idle(range, occupancy) && occupancy->max_eviction_key <= cutoff &&
                         (*evicted < wanted || !occupancy->max_eviction_key);
        if (range->closed_for == CLOSED_TO_EVICT && occupancy->evictable != occupancy->handles)
            berth__range_reopen(shard, range);
        if (is_chosen && range->closed_for != CLOSED_TO_EVICT) {
            berth__range_close(shard, range, occupancy->node, CLOSED_TO_EVICT);
            *evicted += range->size;
        }
        if (range->closed_for != CLOSED_TO_EVICT)
            continue;
        if (!is_wholly_idle(range, occupancy) || !is_epoch_complete(gpu, range_history_of(shard, range)->last_copied)) {
            shard->residency_changed = true;
            continue;
        }
        berth_status status = berth__blocks_evict(&gpu->blocks, range->block);
        shard->residency_changed |= status != BERTH_OK;
        if (status != BERTH_OK)
            return FAIL_STEP(gpu, status, "evict", "a heap");
        planner->may_have_evicted = true;
    }
    return BERTH_OK;
}

berth_status berth__evict_idle_blocks(berth_manager *gpu, move_planner *planner, uint32_t heap, uint64_t cutoff,
                                      uint64_t wanted, uint64_t *evicted) {
    berth_status status = BERTH_OK;
    for (pool_shard *shard = first_shard_of(gpu); shard && status == BERTH_OK; shard = next_shard(gpu, shard)) {
        lock_acquire(&shard->mutex);
        if (shard->has_evictables)
            status = evict_whole_heaps(gpu, planner, shard, heap, cutoff, wanted, evicted);
        lock_release(&shard->mutex);
    }
    return status;
}

const tlsf_arena *berth__arena_to_gather_from(berth_manager *gpu, const move_candidate *candidate) {
    entry_ref ref;
    if (!try_lock_handle(gpu, candidate->id, &ref))
        return NULL;
    const block_range *range = entry_range(ref);
    bool stays = range->closed_for == CLOSED_TO_EVICT || ref.page->type == OBJECT_MEMORY;
    const tlsf_arena *arena = stays ? NULL : arena_of(range);
    unlock_entry(ref);
    return arena;
}

static berth_status list_evicted(berth_manager *gpu, move_planner *planner, pool_shard *shard, uint32_t heap) {
    for (entry_cursor at = {0}; shard->has_evictables && next_live_entry(shard, &at);) {
        mobility *entry = mobility_of(at.ref);
        if (!entry)
            continue;
        if (!berth__is_evicted(gpu, at.ref)) {
            entry->residency = entry->residency == REQUEST_RESTORE ? REQUEST_NONE : entry->residency;
            continue;
        }
        const type_order *order = intent_types(gpu, BERTH_INTENT_DEVICE);
        uint32_t type = first_type_in(order, entry->type_mask & order->proper_types);
        if (entry->residency == REQUEST_EVICT || type == BERTH_MAX_TYPES || info_of(gpu)->types[type].heap != heap)
            continue;
        /* Restore the most urgent first, then the highest priority, then the most recently used. */
        uint64_t age = min_u64(load_u64(&gpu->epoch) - entry->last_use, UINT32_MAX);
        urgency need = age <= frames_in_flight(gpu) ? IN_USE : IDLE;
        need = entry->residency == REQUEST_RESTORE ? RESTORE_REQUESTED : need;
        uint64_t key = (uint64_t)need << KEY_SHIFT | (3ULL - priority_level(entry->priority)) << 32 | age;
        planner->may_have_evicted = true;
        RETURN_IF_FAILED(berth__candidate_add(gpu, planner, at.ref, type, key));
    }
    return BERTH_OK;
}

uint64_t berth__restore_block(berth_manager *gpu, const move_candidate *candidate, uint64_t limit, bool *is_by_block) {
    entry_ref ref;
    *is_by_block = false;
    if (!try_lock_handle(gpu, candidate->id, &ref))
        return 0;
    block_range *range = entry_range(ref);
    /* Restoring reopens the block range, so its other candidates do not restore it again. */
    *is_by_block = info_of(gpu)->types[range->block->native.type].flags & BERTH_TYPE_DEVICE_LOCAL;
    uint64_t size = *is_by_block && range->closed_for == CLOSED_TO_EVICT && range->size <= limit ? range->size : 0;
    if (size) {
        berth__blocks_request_residency(&gpu->blocks, range->block);
        size = blocks_make_resident(&gpu->blocks) == BERTH_OK ? size : 0;
    }
    if (size)
        berth__range_reopen(candidate->shard, range);
    unlock_entry(ref);
    return size;
}

bool berth__take_residency_changes(berth_manager *gpu) {
    bool residency_changed = false;
    for (pool_shard *shard = first_shard_of(gpu); shard; shard = next_shard(gpu, shard)) {
        lock_acquire(&shard->mutex);
        residency_changed |= shard->residency_changed;
        shard->residency_changed = false;
        lock_release(&shard->mutex);
    }
    return residency_changed;
}

berth_status berth__list_evictables(berth_manager *gpu, move_planner *planner, uint32_t heap, bool to_evict,
                                    uint64_t min_age) {
    berth_status status = BERTH_OK;
    planner->candidates.count = 0;
    for (pool_shard *shard = first_shard_of(gpu); shard && status == BERTH_OK; shard = next_shard(gpu, shard)) {
        lock_acquire(&shard->mutex);
        status = to_evict ? list_idle(gpu, planner, shard, heap, min_age) : list_evicted(gpu, planner, shard, heap);
        lock_release(&shard->mutex);
    }
    berth__candidates_sort(planner);
    return status;
}

void berth__close_for_eviction(berth_manager *gpu, uint64_t id) {
    entry_ref ref;
    if (!try_lock_handle(gpu, id, &ref))
        return;
    berth__range_close(ref.page->shard, entry_range(ref), ref.entry->token, CLOSED_TO_EVICT);
    ref.page->shard->residency_changed = true;
    unlock_entry(ref);
}
