/* Makes the moves that compaction has chosen: out of a closed block range, or down within a fixed one. */
#include "memory/move/compaction.h"
#include "pressure/pressure.h"

/* Moves an allocation into a hole below where the packed block range would end, or else as low as it can go. */
static berth_status move_down(berth_manager *gpu, pressure_module *pressure, const move_candidate *candidate,
                              move_step *step) {
    uint32_t number = location_range(candidate->location);
    uint64_t end = packed_end(pressure->planner.occupancy.items, number);
    move_target to = {.type = candidate->type, range_start(number), end};
    berth_status status = berth__move_begin(gpu, pressure, candidate->id, to, step);
    to.high = candidate->location;
    to.lowest = true;
    return status == BERTH_ERROR_FULL ? berth__move_begin(gpu, pressure, candidate->id, to, step) : status;
}

/* Whether the step can take this move. The step ends at the first move that it cannot take, which keeps the moves in
 * order. */
static bool has_room_for(shard_compaction *compaction, const move_candidate *candidate) {
    compaction->is_step_full |= !step_has_room(compaction->step, candidate->size);
    compaction->is_unfinished |= compaction->is_step_full;
    return !compaction->is_step_full;
}

/* With `into_holes`, moves the candidates for which the trial found a hole. Otherwise moves the others, and the
 * first of them allocates the new block. */
static berth_status move_out(shard_compaction *compaction, pressure_module *pressure, range_moves moves,
                             bool into_holes, uint64_t new_block_size) {
    for (uint32_t index = moves.first; index < moves.end; index++) {
        const move_candidate *candidate = sorted_candidate(&pressure->planner, index);
        if ((candidate->trial_node != TLSF_NONE) != into_holes)
            continue;
        if (!has_room_for(compaction, candidate))
            break;
        move_target to = {candidate->type, .new_block_size = new_block_size, .needs_whole_block = true};
        to.within_budget = !is_urgent(compaction);
        berth_status status = berth__move_begin(compaction->gpu, pressure, candidate->id, to, compaction->step);
        if (status != BERTH_OK && status != BERTH_ERROR_UNSUPPORTED)
            return status;
        new_block_size = status == BERTH_OK ? 0 : new_block_size;
        compaction->is_unfinished = true;
    }
    return BERTH_OK;
}

static berth_status empty_range(shard_compaction *compaction, pressure_module *pressure, range_moves moves) {
    uint64_t new_block_size = 0;
    berth_status status = berth__compaction_plan(compaction, moves, &new_block_size);
    if (status != BERTH_OK)
        return status == BERTH_ERROR_FULL ? BERTH_OK : status;
    /* Fill the holes first, as the trial did. Otherwise the new block would attract allocations that were meant for
     * holes. */
    status = move_out(compaction, pressure, moves, true, 0);
    if (status == BERTH_OK)
        status = move_out(compaction, pressure, moves, false, new_block_size);
    if (status != BERTH_ERROR_FULL)
        return status;
    berth__compaction_fail(compaction, moves.range);
    return BERTH_OK;
}

static berth_status pack_range(shard_compaction *compaction, pressure_module *pressure, range_moves moves) {
    for (uint32_t index = moves.first; index < moves.end; index++) {
        const move_candidate *candidate = sorted_candidate(&pressure->planner, index);
        if (!has_room_for(compaction, candidate))
            break;
        berth_status status = move_down(compaction->gpu, pressure, candidate, compaction->step);
        if (status != BERTH_OK && !is_skipped(status))
            return status;
        compaction->is_unfinished |= status != BERTH_ERROR_FULL;
    }
    return BERTH_OK;
}

static berth_status move_candidates(shard_compaction *compaction, pressure_module *pressure) {
    const move_planner *planner = &pressure->planner;
    uint32_t count = planner->candidates.count;
    for (uint32_t next = 0; next < count && !compaction->is_step_full;) {
        const move_candidate *first = sorted_candidate(planner, next);
        range_moves moves = {location_range(first->location), next, next};
        while (moves.end < count && location_range(sorted_candidate(planner, moves.end)->location) == moves.range)
            moves.end++;
        RETURN_IF_FAILED((first->is_fixed ? pack_range : empty_range)(compaction, pressure, moves));
        next = moves.end;
    }
    return BERTH_OK;
}

berth_status berth__compact(berth_manager *gpu, pressure_module *pressure, move_step *step) {
    berth_status status = BERTH_OK;
    for (pool_shard *shard = first_shard_of(gpu); shard && status == BERTH_OK; shard = next_shard(gpu, shard)) {
        if (!step->urgent_heaps && !berth__shard_needs_compacting(gpu, shard, step->planned))
            continue;
        shard_compaction compaction = {gpu, &pressure->planner, shard, .step = step};
        status = berth__compaction_begin(&compaction);
        if (status == BERTH_OK)
            status = move_candidates(&compaction, pressure);
        berth__compaction_end(&compaction, status);
    }
    return berth__moves_finish(gpu, pressure, step, status);
}
