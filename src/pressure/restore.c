/* Choosing what comes back to video memory. Eviction stops at 15/16 of the budget, and what is idle comes back only
 * under 7/8 of it, so nothing goes to and fro. */
#include "pressure/pressure.h"

#define MOST_RESTORED BERTH_MIB(64)

typedef enum urgency {
    WISHED_BACK,
    IN_USE,
    IDLE,
} urgency;

static urgency urgency_of(const berth_manager *gpu, const mobility *entry) {
    return entry->wish == WISH_BACK                                           ? WISHED_BACK
           : load_u64(&gpu->epoch) - entry->last_use <= frames_in_flight(gpu) ? IN_USE
                                                                              : IDLE;
}

static berth_status gather_away(berth_manager *gpu, pressure *self, lane *holder, uint32_t heap) {
    for (record_cursor at = {0}; holder->has_evictables && next_live_record(holder, &at);) {
        mobility *entry = mobility_of(at.ref);
        if (!entry)
            continue;
        if (!berth_is_away(gpu, at.ref)) {
            entry->wish = entry->wish == WISH_BACK ? WISH_NONE : entry->wish;
            continue;
        }
        uint32_t type = berth_home_type(gpu, at.ref);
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

/* Its whole heap comes with it. Returns the bytes of that, or 0 if they are more than `room`. */
static uint64_t want_heap(berth_manager *gpu, const candidate *subject, uint64_t room, bool *is_evicted) {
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

static berth_status bring_back(berth_manager *gpu, pressure *self, uint32_t heap, uint64_t *restored, uint64_t *unmet) {
    berth_budget budget = berth_ledger_budget(&gpu->books, heap);
    const uint64_t ceilings[] = {UINT64_MAX, budget.budget - budget.budget / 32, budget.budget - budget.budget / 8};
    const sort_key *order = berth_candidates_sort(self);
    step limits = {.max_bytes = UINT64_MAX, .max_size = UINT64_MAX, .max_moves = UINT32_MAX};
    berth_status status = BERTH_OK;
    uint64_t rest = 0;
    for (uint32_t index = 0; index < self->candidates.count; index++)
        rest += self->candidates.items[index].footprint;
    for (uint32_t index = 0; index < self->candidates.count && (status == BERTH_OK || is_skipped(status)); index++) {
        const candidate *subject = &self->candidates.items[order[index].index];
        urgency need = (urgency)(order[index].key >> KEY_SHIFT);
        uint64_t footprint = subject->footprint;
        uint64_t usage = berth_ledger_budget(&gpu->books, heap).usage;
        uint64_t room = subtract_or_zero(ceilings[need], usage);
        /* What is idle must not take the room that is being made for what is in use. */
        if ((need != WISHED_BACK && *restored + limits.done.bytes >= MOST_RESTORED) || (need == IDLE && *unmet))
            break;
        bool is_by_heap;
        *restored += want_heap(gpu, subject, room, &is_by_heap);
        /* A hole in a block adds nothing to the usage, so only a new block needs room. */
        destination to = {subject->type, .buy = footprint <= room ? min_u64(min_u64(rest, room), MOST_RESTORED) : 0};
        rest -= footprint;
        if (is_by_heap)
            continue;
        status = usage <= ceilings[need] ? berth_move_begin(gpu, self, subject->id, to, &limits) : BERTH_ERROR_FULL;
        *unmet += status == BERTH_ERROR_FULL && !to.buy && need == IN_USE ? footprint : 0;
    }
    status = berth_moves_finish(gpu, self, &limits, is_skipped(status) ? BERTH_OK : status);
    *restored += limits.done.bytes;
    return status;
}

berth_status berth_restore_to(berth_manager *gpu, pressure *self, uint32_t heap, uint64_t *restored, uint64_t *unmet) {
    berth_status status = BERTH_OK;
    *restored = *unmet = self->candidates.count = 0;
    lane *holder = berth_lane_at(gpu, 0);
    for (uint32_t index = 1; holder && status == BERTH_OK; holder = berth_lane_at(gpu, index++)) {
        lock_acquire(&holder->mutex);
        status = gather_away(gpu, self, holder, heap);
        lock_release(&holder->mutex);
    }
    return status == BERTH_OK ? bring_back(gpu, self, heap, restored, unmet) : status;
}
