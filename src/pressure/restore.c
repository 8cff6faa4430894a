/* Chooses what returns to video memory. */
#include "memory/move/eviction.h"
#include "pressure/pressure.h"

/* One update restores about this much of a heap, besides what the engine asked for. It bounds a frame's copying. */
#define MAX_RESTORED BERTH_MIB(64)

berth_status berth__restore_to(berth_manager *gpu, pressure_module *pressure, uint32_t heap, uint64_t *restored,
                               uint64_t *unmet) {
    *restored = *unmet = 0;
    RETURN_IF_FAILED(berth__list_evictables(gpu, &pressure->planner, heap, false, 0));
    berth_budget budget = berth__blocks_budget(&gpu->blocks, heap);
    /* The usage up to which each urgency may be restored. */
    const uint64_t ceilings[] = {UINT64_MAX, RESTORE_LIMIT(budget.budget), NEAR_BUDGET(budget.budget)};
    const move_planner *planner = &pressure->planner;
    move_step step = UNLIMITED_STEP;
    berth_status status = BERTH_OK;
    uint64_t remaining = 0;
    for (uint32_t index = 0; index < planner->candidates.count; index++)
        remaining += planner->candidates.items[index].footprint;
    for (uint32_t index = 0; index < planner->candidates.count && (status == BERTH_OK || is_skipped(status)); index++) {
        const move_candidate *candidate = sorted_candidate(planner, index);
        urgency need = (urgency)(planner->sorted[index].key >> KEY_SHIFT);
        uint64_t footprint = candidate->footprint;
        uint64_t usage = berth__blocks_budget(&gpu->blocks, heap).usage;
        uint64_t available = subtract_or_zero(ceilings[need], usage);
        /* An idle allocation must not take the space that is being freed for allocations in use. */
        if ((need != RESTORE_REQUESTED && *restored + step.done.bytes >= MAX_RESTORED) || (need == IDLE && *unmet))
            break;
        bool is_by_block;
        *restored += berth__restore_block(gpu, candidate, available, &is_by_block);
        /* A hole in a block adds nothing to the usage, so only a new block needs room. */
        move_target to = {candidate->type, .new_block_size = footprint <= available
                                                                 ? min_u64(min_u64(remaining, available), MAX_RESTORED)
                                                                 : 0};
        remaining -= footprint;
        if (is_by_block)
            continue;
        bool may_move = usage <= ceilings[need];
        status = may_move ? berth__move_begin(gpu, pressure, candidate->id, to, &step) : BERTH_ERROR_FULL;
        *unmet += status == BERTH_ERROR_FULL && !to.new_block_size && need == IN_USE ? footprint : 0;
    }
    status = berth__moves_finish(gpu, pressure, &step, is_skipped(status) ? BERTH_OK : status);
    *restored += step.done.bytes;
    return status;
}
