/* Choosing what comes back to video memory. Eviction stops at 15/16 of the budget, and what is idle comes back only
 * under 7/8 of it, so nothing goes to and fro. */
#include "memory/move/residency.h"
#include "pressure/pressure.h"

#define MOST_RESTORED BERTH_MIB(64)

berth_status berth_restore_to(berth_manager *gpu, pressure *self, uint32_t heap, uint64_t *restored, uint64_t *unmet) {
    *restored = *unmet = 0;
    RETURN_IF_FAILED(berth_list_for_residency(gpu, &self->planner, heap, false, 0));
    berth_budget budget = berth_ledger_budget(&gpu->books, heap);
    const uint64_t ceilings[] = {UINT64_MAX, budget.budget - budget.budget / 32, budget.budget - budget.budget / 8};
    const sort_key *order = berth_candidates_sort(&self->planner);
    step limits = {.max_bytes = UINT64_MAX, .max_size = UINT64_MAX, .max_moves = UINT32_MAX};
    berth_status status = BERTH_OK;
    uint64_t rest = 0;
    for (uint32_t index = 0; index < self->planner.candidates.count; index++)
        rest += self->planner.candidates.items[index].footprint;
    for (uint32_t index = 0; index < self->planner.candidates.count && (status == BERTH_OK || is_skipped(status));
         index++) {
        const candidate *subject = &self->planner.candidates.items[order[index].index];
        urgency need = (urgency)(order[index].key >> KEY_SHIFT);
        uint64_t footprint = subject->footprint;
        uint64_t usage = berth_ledger_budget(&gpu->books, heap).usage;
        uint64_t room = subtract_or_zero(ceilings[need], usage);
        /* What is idle must not take the room that is being made for what is in use. */
        if ((need != WISHED_BACK && *restored + limits.done.bytes >= MOST_RESTORED) || (need == IDLE && *unmet))
            break;
        bool is_by_heap;
        *restored += berth_restore_block(gpu, subject, room, &is_by_heap);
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
