/* Finding what can be evicted or restored, and evicting and restoring whole blocks. */
#include "memory/move/residency.h"

#include "memory/move/history.h"

static uint32_t home_type(const berth_manager *gpu, record_ref ref) {
    const route *way = &gpu->routes.routes[BERTH_INTENT_DEVICE];
    return first_type_in(way, mobility_of(ref)->type_mask & way->proper_types);
}

uint32_t berth_refuge_type(const berth_manager *gpu, record_ref ref) {
    const berth_device_info *info = info_of(gpu);
    const span *where = span_at(ref.page->owner, ref.entry->place);
    if (where->fixed || where->order)
        return BERTH_MAX_TYPES;
    if (evicts_heaps(gpu))
        return info->heap_count > 1 ? where->home->native.type : BERTH_MAX_TYPES;
    if (ref.page->type == OBJECT_MEMORY || !mobility_of(ref)->can_be_copied)
        return BERTH_MAX_TYPES;
    const route *way = &gpu->routes.routes[BERTH_INTENT_DEVICE];
    return first_type_in(way, mobility_of(ref)->type_mask & ~way->proper_types);
}

static berth_status gather_idle(berth_manager *gpu, move_planner *self, lane *holder, uint32_t heap,
                                uint64_t least_age) {
    for (record_cursor at = {0}; holder->has_evictables && next_live_record(holder, &at);) {
        const span *where = span_at(holder, at.ref.entry->place);
        const mobility *entry = mobility_of(at.ref);
        if (!entry || heap_of_span(gpu, where) != heap || where->closed_for == CLOSED_TO_EVICT ||
            berth_is_away(gpu, at.ref))
            continue;
        uint64_t key = berth_eviction_key(gpu, at.ref);
        uint32_t type = berth_refuge_type(gpu, at.ref);
        /* A wish stands until it is met. */
        holder->has_news |= entry->wish == WISH_AWAY && key == NOT_EVICTABLE;
        if (key != NOT_EVICTABLE && type < BERTH_MAX_TYPES &&
            (!key || load_u64(&gpu->epoch) - entry->last_use >= least_age))
            RETURN_IF_FAILED(berth_candidate_add_sized(
                gpu, self, at.ref, type, key << KEY_SHIFT | (entry->last_use & ((1ULL << KEY_SHIFT) - 1))));
    }
    return BERTH_OK;
}

/* Nothing that was destroyed in it may be in use either. */
static bool is_wholly_idle(const span *where, const span_census *count) {
    return count->handles && count->evictable == count->handles && where->live == count->handles;
}

/* Closes the lane's heaps that hold nothing warmer than `cutoff`, up to `*wanted` bytes, and evicts the closed ones
 * that no copy is using. */
static berth_status evict_whole_heaps(berth_manager *gpu, move_planner *self, lane *holder, uint32_t heap,
                                      uint64_t cutoff, uint64_t wanted, uint64_t *evicted) {
    RETURN_IF_FAILED(berth_census_take(gpu, self, holder, &(step){0}));
    for (uint32_t number = 1; number < holder->span_capacity; number++) {
        span *each = &holder->spans[number];
        const span_census *count = &self->census.items[number];
        if (!each->home || each->fixed || each->order || heap_of_span(gpu, each) != heap ||
            load_u32(&each->home->is_evicted))
            continue;
        bool is_chosen =
            is_wholly_idle(each, count) && count->warmest <= cutoff && (*evicted < wanted || !count->warmest);
        if (each->closed_for == CLOSED_TO_EVICT && count->evictable != count->handles)
            berth_span_reopen(holder, each);
        if (is_chosen && each->closed_for != CLOSED_TO_EVICT) {
            berth_span_close(holder, each, count->node, CLOSED_TO_EVICT);
            *evicted += each->size;
        }
        if (each->closed_for != CLOSED_TO_EVICT)
            continue;
        if (!is_wholly_idle(each, count) || !is_epoch_complete(gpu, span_history_of(holder, each)->last_copied)) {
            holder->has_news = true;
            continue;
        }
        berth_status status = berth_ledger_evict(&gpu->books, each->home);
        holder->has_news |= status != BERTH_OK;
        if (status != BERTH_OK)
            return FAIL_STEP(gpu, status, "evict", "a heap");
        self->has_any_away = true;
    }
    return BERTH_OK;
}

berth_status berth_evict_idle_blocks(berth_manager *gpu, move_planner *self, uint32_t heap, uint64_t cutoff,
                                     uint64_t wanted, uint64_t *evicted) {
    berth_status status = BERTH_OK;
    for (lane *holder = first_lane_of(gpu); holder && status == BERTH_OK; holder = next_lane(gpu, holder)) {
        lock_acquire(&holder->mutex);
        if (holder->has_evictables)
            status = evict_whole_heaps(gpu, self, holder, heap, cutoff, wanted, evicted);
        lock_release(&holder->mutex);
    }
    return status;
}

const arena *berth_arena_to_gather_from(berth_manager *gpu, const candidate *subject) {
    record_ref ref;
    if (!try_lock_handle(gpu, subject->id, &ref))
        return NULL;
    const span *where = span_at(subject->holder, ref.entry->place);
    const arena *spans =
        where->closed_for == CLOSED_TO_EVICT || ref.page->type == OBJECT_MEMORY ? NULL : arena_of(where);
    unlock_record(ref);
    return spans;
}

static urgency urgency_of(const berth_manager *gpu, const mobility *entry) {
    return entry->wish == WISH_BACK                                           ? WISHED_BACK
           : load_u64(&gpu->epoch) - entry->last_use <= frames_in_flight(gpu) ? IN_USE
                                                                              : IDLE;
}

static berth_status gather_away(berth_manager *gpu, move_planner *self, lane *holder, uint32_t heap) {
    for (record_cursor at = {0}; holder->has_evictables && next_live_record(holder, &at);) {
        mobility *entry = mobility_of(at.ref);
        if (!entry)
            continue;
        if (!berth_is_away(gpu, at.ref)) {
            entry->wish = entry->wish == WISH_BACK ? WISH_NONE : entry->wish;
            continue;
        }
        uint32_t type = home_type(gpu, at.ref);
        if (entry->wish == WISH_AWAY || type == BERTH_MAX_TYPES || info_of(gpu)->types[type].heap != heap)
            continue;
        /* The opposite of the order of eviction. */
        uint64_t age = min_u64(load_u64(&gpu->epoch) - entry->last_use, UINT32_MAX);
        uint64_t key =
            (uint64_t)urgency_of(gpu, entry) << KEY_SHIFT | (3ULL - rank_of_priority(entry->priority)) << 32 | age;
        self->has_any_away = true;
        RETURN_IF_FAILED(berth_candidate_add_sized(gpu, self, at.ref, type, key));
    }
    return BERTH_OK;
}

uint64_t berth_restore_block(berth_manager *gpu, const candidate *subject, uint64_t room, bool *is_evicted) {
    record_ref ref;
    *is_evicted = false;
    if (!try_lock_handle(gpu, subject->id, &ref))
        return 0;
    span *where = span_at(subject->holder, ref.entry->place);
    /* Its span is reopened first, which marks it as done. */
    *is_evicted = info_of(gpu)->types[where->home->native.type].flags & BERTH_TYPE_DEVICE_LOCAL;
    uint64_t size = *is_evicted && where->closed_for == CLOSED_TO_EVICT && where->size <= room ? where->size : 0;
    if (size) {
        berth_ledger_want(&gpu->books, where->home);
        size = ledger_make_resident(&gpu->books) == BERTH_OK ? size : 0;
    }
    if (size)
        berth_span_reopen(subject->holder, where);
    unlock_record(ref);
    return size;
}

bool berth_take_news(berth_manager *gpu) {
    bool has_news = false;
    for (lane *holder = first_lane_of(gpu); holder; holder = next_lane(gpu, holder)) {
        lock_acquire(&holder->mutex);
        has_news |= holder->has_news;
        holder->has_news = false;
        lock_release(&holder->mutex);
    }
    return has_news;
}

berth_status berth_list_for_residency(berth_manager *gpu, move_planner *self, uint32_t heap, bool to_evict,
                                      uint64_t least_age) {
    berth_status status = BERTH_OK;
    self->candidates.count = 0;
    for (lane *holder = first_lane_of(gpu); holder && status == BERTH_OK; holder = next_lane(gpu, holder)) {
        lock_acquire(&holder->mutex);
        status = to_evict ? gather_idle(gpu, self, holder, heap, least_age) : gather_away(gpu, self, holder, heap);
        lock_release(&holder->mutex);
    }
    return status;
}

void berth_close_for_eviction(berth_manager *gpu, uint64_t id) {
    record_ref ref;
    if (!try_lock_handle(gpu, id, &ref))
        return;
    lane *holder = ref.page->owner;
    berth_span_close(holder, span_at(holder, ref.entry->place), ref.entry->token, CLOSED_TO_EVICT);
    holder->has_news = true;
    unlock_record(ref);
}
