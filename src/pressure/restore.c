/* Choosing what comes back to video memory. Eviction stops at 15/16 of the budget, and what is idle comes back only
 * under 7/8 of it, so nothing goes to and fro. */
#include "memory/move/residency.h"
#include "pressure/pressure.h"

#define MAX_RESTORED BERTH_MIB(64)

berth_status berth__restore_to(berth_manager *gpu, pressure_module *pressure, uint32_t heap, uint64_t *restored,
                               uint64_t *unmet) {
    *restored = *unmet = 0;
    RETURN_IF_FAILED(berth__list_for_residency(gpu, &pressure->planner, heap, false, 0));
    berth_budget budget = berth__blocks_budget(&gpu->blocks, heap);
    const uint64_t ceilings[] = {UINT64_MAX, budget.budget - budget.budget / 32, budget.budget - budget.budget / 8};
    const sort_key *order = berth__candidates_sort(&pressure->planner);
    move_step step = {.max_bytes = UINT64_MAX, .max_size = UINT64_MAX, .max_moves = UINT32_MAX};
    berth_status status = BERTH_OK;
    uint64_t rest = 0;
    for (uint32_t index = 0; index < pressure->planner.candidates.count; index++)
        rest += pressure->planner.candidates.items[index].footprint;
    for (uint32_t index = 0; index < pressure->planner.candidates.count && (status == BERTH_OK || is_skipped(status));
         index++) {
        const move_candidate *candidate = &pressure->planner.candidates.items[order[index].index];
        urgency need = (urgency)(order[index].key >> KEY_SHIFT);
        uint64_t footprint = candidate->footprint;
        uint64_t usage = berth__blocks_budget(&gpu->blocks, heap).usage;
        uint64_t room = subtract_or_zero(ceilings[need], usage);
        /* What is idle must not take the room that is being made for what is in use. */
        if ((need != RESTORE_REQUESTED && *restored + step.done.bytes >= MAX_RESTORED) || (need == IDLE && *unmet))
            break;
        bool is_by_heap;
        *restored += berth__restore_block(gpu, candidate, room, &is_by_heap);
        /* A hole in a block adds nothing to the usage, so only a new block needs room. */
        move_target to = {candidate->type,
                          .new_block_size = footprint <= room ? min_u64(min_u64(rest, room), MAX_RESTORED) : 0};
        rest -= footprint;
        if (is_by_heap)
            continue;
        status =
            usage <= ceilings[need] ? berth__move_begin(gpu, pressure, candidate->id, to, &step) : BERTH_ERROR_FULL;
        *unmet += status == BERTH_ERROR_FULL && !to.new_block_size && need == IN_USE ? footprint : 0;
    }
    status = berth__moves_finish(gpu, pressure, &step, is_skipped(status) ? BERTH_OK : status);
    *restored += step.done.bytes;
    return status;
}
