/* Choosing what leaves video memory. On Vulkan each resource moves to host memory, and compaction then releases blocks.
 * Direct3D 12 evicts only whole heaps, so what is cold in a heap that is not is first gathered into a new one. */
#include "pressure/pressure.h"

/* So that one use does not bring back much. */
#define MOST_GATHERED BERTH_MIB(32)
#define MOST_BOUGHT_AS_REFUGE BERTH_MIB(256)

static bool evicts_heaps(const berth_manager *gpu) {
    return info_of(gpu)->api == BERTH_API_D3D12;
}

uint32_t berth_home_type(const berth_manager *gpu, record_ref ref) {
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

static berth_status gather_idle(berth_manager *gpu, pressure *self, lane *holder, uint32_t heap, uint64_t least_age) {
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

/* How many of the sorted candidates it takes. */
static uint32_t count_needed(const pressure *self, const sort_key *order, uint64_t bytes, uint64_t *total) {
    uint32_t count = 0;
    for (*total = 0; count < self->candidates.count && (*total < bytes || !(order[count].key >> KEY_SHIFT)); count++)
        *total += self->candidates.items[order[count].index].footprint;
    return count;
}

/* Nothing that was destroyed in it may be in use either. */
static bool is_wholly_idle(const span *where, const span_census *count) {
    return count->handles && count->evictable == count->handles && where->live == count->handles;
}

/* Closes the lane's heaps that hold nothing warmer than `cutoff`, up to `*wanted` bytes, and evicts the closed ones
 * that no copy is using. */
static berth_status evict_whole_heaps(berth_manager *gpu, pressure *self, lane *holder, uint32_t heap, uint64_t cutoff,
                                      uint64_t wanted, uint64_t *evicted) {
    uint64_t now = load_u64(&gpu->epoch);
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
            berth_span_close(holder, each, count->node, CLOSED_TO_EVICT, now);
            *evicted += each->size;
        }
        if (each->closed_for != CLOSED_TO_EVICT)
            continue;
        if (!is_wholly_idle(each, count) || !is_epoch_complete(gpu, each->last_copied)) {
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

static berth_status evict_heaps_up_to(berth_manager *gpu, pressure *self, uint32_t heap, uint64_t cutoff,
                                      uint64_t wanted, uint64_t *evicted) {
    berth_status status = BERTH_OK;
    lane *holder = berth_lane_at(gpu, 0);
    for (uint32_t index = 1; holder && status == BERTH_OK; holder = berth_lane_at(gpu, index++)) {
        lock_acquire(&holder->mutex);
        if (holder->has_evictables)
            status = evict_whole_heaps(gpu, self, holder, heap, cutoff, wanted, evicted);
        lock_release(&holder->mutex);
    }
    return status;
}

/* The block that a run of moves is gathered into. */
typedef struct gathering {
    lane *holder;
    uint32_t span;
    const arena *spans;
    uint64_t heir;
} gathering;

static void close_gathering(berth_manager *gpu, gathering *into) {
    record_ref ref;
    if (into->holder && try_lock_handle(gpu, into->heir, &ref)) {
        span *where = span_at(into->holder, ref.entry->place);
        berth_span_close(into->holder, where, ref.entry->token, CLOSED_TO_EVICT, load_u64(&gpu->epoch));
        into->holder->has_news = true;
        unlock_record(ref);
    }
    *into = (gathering){0};
}

/* Null if it has been destroyed, or its heap is going as it is. */
static const arena *arena_to_gather_from(berth_manager *gpu, const candidate *subject) {
    record_ref ref;
    if (!try_lock_handle(gpu, subject->id, &ref))
        return NULL;
    const span *where = span_at(subject->holder, ref.entry->place);
    const arena *spans =
        where->closed_for == CLOSED_TO_EVICT || ref.page->type == OBJECT_MEMORY ? NULL : arena_of(where);
    unlock_record(ref);
    return spans;
}

static berth_status gather_one(berth_manager *gpu, pressure *self, const candidate *subject, uint64_t rest,
                               gathering *into, step *limits) {
    const arena *spans = arena_to_gather_from(gpu, subject);
    destination to = {subject->type, span_start(into->span), span_start(into->span + 1), .lowest = true};
    if (!spans)
        return BERTH_ERROR_UNSUPPORTED;
    berth_status status =
        spans == into->spans ? berth_move_begin(gpu, self, subject->id, to, limits) : BERTH_ERROR_FULL;
    if (status != BERTH_ERROR_FULL)
        return status;
    close_gathering(gpu, into);
    to = (destination){subject->type, .buy = min_u64(rest, MOST_GATHERED), .only_new = true};
    RETURN_IF_FAILED(berth_move_begin(gpu, self, subject->id, to, limits));
    uint64_t heir = self->copies.items[self->copies.count - 1].to;
    uint64_t place = records_at(&gpu->records, (uint32_t)heir).entry->place;
    *into = (gathering){subject->holder, (uint32_t)(place >> PLACE_OFFSET_BITS), spans, heir};
    return BERTH_OK;
}

static berth_status move_away(berth_manager *gpu, pressure *self, const sort_key *order, uint32_t count, uint64_t total,
                              uint64_t wanted, eviction *evicted) {
    step limits = {.max_bytes = UINT64_MAX, .max_size = UINT64_MAX, .max_moves = UINT32_MAX};
    gathering into = {0};
    berth_status status = BERTH_OK;
    for (uint32_t index = 0; index < count && (status == BERTH_OK || is_skipped(status)); index++) {
        const candidate *subject = &self->candidates.items[order[index].index];
        bool is_wished = !(order[index].key >> KEY_SHIFT);
        uint64_t footprint = subject->footprint;
        uint64_t rest = is_wished ? total : min_u64(total, subtract_or_zero(wanted, evicted->relief));
        destination to = {subject->type, .buy = min_u64(rest, MOST_BOUGHT_AS_REFUGE), .within_budget = true};
        if (rest)
            status = evicts_heaps(gpu) ? gather_one(gpu, self, subject, rest, &into, &limits)
                                       : berth_move_begin(gpu, self, subject->id, to, &limits);
        evicted->relief += rest && status == BERTH_OK ? footprint : 0;
        total -= footprint;
    }
    close_gathering(gpu, &into);
    status = berth_moves_finish(gpu, self, &limits, is_skipped(status) ? BERTH_OK : status);
    evicted->bytes += limits.done.bytes;
    self->has_any_away |= limits.done.bytes != 0;
    if (!evicts_heaps(gpu))
        berth_ledger_count(&gpu->books, 0, limits.done.bytes);
    return status;
}

berth_status berth_evict_from(berth_manager *gpu, pressure *self, uint32_t heap, uint64_t bytes, uint64_t least_age,
                              eviction *evicted) {
    berth_status status = BERTH_OK;
    uint64_t total;
    *evicted = (eviction){0};
    self->candidates.count = 0;
    lane *holder = berth_lane_at(gpu, 0);
    for (uint32_t index = 1; holder && status == BERTH_OK; holder = berth_lane_at(gpu, index++)) {
        lock_acquire(&holder->mutex);
        status = gather_idle(gpu, self, holder, heap, least_age);
        lock_release(&holder->mutex);
    }
    RETURN_IF_FAILED(status);
    const sort_key *order = berth_candidates_sort(self);
    uint32_t count = count_needed(self, order, bytes, &total);
    /* The coldest heaps go first. */
    for (uint32_t index = 0; evicts_heaps(gpu) && index <= count && status == BERTH_OK; index++) {
        uint64_t cutoff = index ? order[index - 1].key >> KEY_SHIFT : 0;
        if (index == count || (index && cutoff != order[index].key >> KEY_SHIFT))
            status = evict_heaps_up_to(gpu, self, heap, cutoff, bytes, &evicted->bytes);
    }
    evicted->relief = evicted->bytes;
    return status == BERTH_OK ? move_away(gpu, self, order, count, total, bytes, evicted) : status;
}
