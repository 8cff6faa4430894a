/* Moving what compaction has chosen: out of a closed block range if that gains memory, or down within a fixed one. */
#include "memory/move/compaction.h"
#include "pressure/pressure.h"

static uint32_t range_of_candidate(const move_candidate *candidate) {
    return (uint32_t)(candidate->place >> PLACE_OFFSET_BITS);
}

/* Into the holes under where the block range would end, or else as low as it can go. */
static berth_status move_down(berth_manager *gpu, pressure_module *pressure, const move_candidate *candidate,
                              move_step *step) {
    uint32_t number = range_of_candidate(candidate);
    move_target to = {
        .type = candidate->type, range_start(number), packed_end(pressure->planner.occupancy.items, number)};
    berth_status status = berth__move_begin(gpu, pressure, candidate->id, to, step);
    to.high = candidate->place;
    to.lowest = true;
    return status == BERTH_ERROR_FULL ? berth__move_begin(gpu, pressure, candidate->id, to, step) : status;
}

/* The step ends at the first that does not fit, which keeps the order of the moves. */
static bool has_room_for(shard_compaction *compaction, const move_candidate *candidate) {
    compaction->is_step_full |= !step_has_room(compaction->step, candidate->size);
    compaction->is_unfinished |= compaction->is_step_full;
    return !compaction->is_step_full;
}

/* Moves those that the trial found a hole for, or else the others. The first of those buys the block. */
static berth_status move_out(shard_compaction *compaction, pressure_module *pressure, range_moves moves,
                             bool into_holes, uint64_t new_block_size) {
    for (uint32_t index = 0; index < moves.count; index++) {
        const move_candidate *candidate = &pressure->planner.candidates.items[moves.order[index].index];
        if ((candidate->trial_node != TLSF_NONE) != into_holes)
            continue;
        if (!has_room_for(compaction, candidate))
            break;
        move_target to = {.type = candidate->type,
                          .new_block_size = new_block_size,
                          .within_budget = !is_urgent(compaction),
                          .needs_whole_block = true};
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
    /* The holes are filled first, as in the trial: the new block would draw some of their allocations. */
    status = move_out(compaction, pressure, moves, true, 0);
    if (status == BERTH_OK)
        status = move_out(compaction, pressure, moves, false, new_block_size);
    if (status != BERTH_ERROR_FULL)
        return status;
    berth__compaction_fail(compaction, moves.range);
    return BERTH_OK;
}

static berth_status gather_range(shard_compaction *compaction, pressure_module *pressure, range_moves moves) {
    for (uint32_t index = 0; index < moves.count; index++) {
        const move_candidate *candidate = &pressure->planner.candidates.items[moves.order[index].index];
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
    const move_candidate *all = pressure->planner.candidates.items;
    const sort_key *order = berth__candidates_sort(&pressure->planner);
    berth_status status = BERTH_OK;
    for (uint32_t next = 0;
         next < pressure->planner.candidates.count && status == BERTH_OK && !compaction->is_step_full;) {
        const move_candidate *first = &all[order[next].index];
        range_moves moves = {range_of_candidate(first), order + next, 0};
        for (; next < pressure->planner.candidates.count && range_of_candidate(&all[order[next].index]) == moves.range;
             next++)
            moves.count++;
        status = (first->is_fixed ? gather_range : empty_range)(compaction, pressure, moves);
    }
    return status;
}

berth_status berth__compact(berth_manager *gpu, pressure_module *pressure, move_step *step) {
    berth_status status = BERTH_OK;
    for (pool_shard *shard = first_shard_of(gpu); shard && status == BERTH_OK; shard = next_shard(gpu, shard)) {
        if (!step->urgent_heaps && !berth__shard_needs_compacting(gpu, shard, step->planned))
            continue;
        shard_compaction work = {gpu, &pressure->planner, shard, .step = step};
        status = berth__compaction_begin(&work);
        if (status == BERTH_OK)
            status = move_candidates(&work, pressure);
        berth__compaction_end(&work, status);
    }
    return berth__moves_finish(gpu, pressure, step, status);
}
