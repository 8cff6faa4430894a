/* Trying a block range's moves before any is made. Each allocation takes the range that its move would take, and then
 * all are given back. They go back in reverse order, which leaves each range first in its bin, so the moves find the
 * same. */
#include "memory/alloc/sizing.h"
#include "memory/move/compaction.h"
#include "memory/move/history.h"

#define MIN_COMPACTION_BLOCK_SIZE BERTH_MIB(1)

#define SPARED_AFTER_FAILURE 16 /* epochs */

/* The next step looks at once, since other block ranges may do better. */
void berth__compaction_give_up(const shard_compaction *compaction, block_range *victim, bool counts) {
    range_history *past = range_history_of(compaction->shard, victim);
    berth__range_reopen(compaction->shard, victim);
    if (counts && past->failures[is_urgent(compaction)] < MAX_FAILURES)
        past->failures[is_urgent(compaction)]++;
    past->spared_until = compaction->now + SPARED_AFTER_FAILURE;
    look_again_at(compaction->shard, 0);
}

/* Finds out which of these candidates fit in the holes of `block ranges`, if they move in this order. `left_over` is
 * the size of a block that holds the others. The shard is locked, and is left as it was. */
static berth_status try_moves(berth_manager *gpu, move_planner *planner, tlsf_arena *arena, const sort_key *order,
                              uint32_t count, uint64_t *left_over) {
    berth_status status = BERTH_OK;
    uint32_t tried = 0;
    *left_over = 0;
    cache_drain(&arena->cache, &arena->space);
    for (; tried < count && (status = tlsf_reserve(&arena->space, callbacks_of(gpu))) == BERTH_OK; tried++) {
        move_candidate *candidate = &planner->candidates.items[order[tried].index];
        entry_ref ref;
        candidate->trial_node = TLSF_NONE;
        if (!lookup_entry(&gpu->handles, candidate->id, &ref))
            continue;
        padded_request padded = berth__pad_for_move(gpu, ref, candidate->type);
        candidate->trial_node =
            berth__tlsf_core_find_within(&arena->space, padded.size, padded.alignment, 0, UINT64_MAX, false);
        if (candidate->trial_node)
            tlsf_take(&arena->space, candidate->trial_node, padded.size, padded.alignment, 0);
        else
            *left_over = round_up(*left_over, padded.alignment) + padded_footprint(padded);
    }
    while (tried--)
        if (planner->candidates.items[order[tried].index].trial_node)
            tlsf_give(&arena->space, planner->candidates.items[order[tried].index].trial_node);
    return status;
}

/* A smaller block for the rest is worth having if it sets no new peak, and leaves the heap and the pool within their
 * budgets. Returns its size, or 0. */
static uint64_t size_to_allocate(const shard_compaction *compaction, const block_range *victim, padded_request rest) {
    const pool_shard *shard = compaction->shard;
    block_manager *blocks = &compaction->gpu->blocks;
    berth_stats stats;
    berth__blocks_stats(blocks, &stats);
    rest.size = round_up(max_u64(rest.size, MIN_COMPACTION_BLOCK_SIZE), BLOCK_UNIT);
    uint64_t size = berth__shared_block_request(compaction->gpu, rest, 0, 0).order.size;
    bool is_affordable = is_urgent(compaction) ||
                         (stats.reserved_bytes + size <= stats.peak_reserved_bytes &&
                          size <= berth__blocks_budget(blocks, heap_of_range(compaction->gpu, victim)).available);
    bool is_worth_it = size <= victim->size - victim->size / WORTH_EMPTYING_DIVISOR && is_affordable &&
                       (!shard->pool->number || shard->reserved + size <= shard->pool->budget);
    return is_worth_it ? size : 0;
}

/* Whether frames in flight may still hold ranges that were freed by that epoch. */
static bool awaits_frees(const shard_compaction *compaction, uint64_t epoch) {
    return compaction->has_pending_frees && open_frame_number(compaction->gpu) &&
           compaction->now <= epoch + frames_in_flight(compaction->gpu);
}

static berth_status plan_emptying(const shard_compaction *compaction, range_moves moves, uint64_t *new_block_size) {
    block_range *victim = &compaction->shard->ranges[moves.range];
    if (victim->closed_for != CLOSED_TO_EMPTY)
        return BERTH_ERROR_FULL;
    padded_request rest = {.alignment = 1, .type = victim->block->native.type, .group = victim->block->group};
    RETURN_IF_FAILED(
        try_moves(compaction->gpu, compaction->planner, arena_of(victim), moves.order, moves.count, &rest.size));
    if (!rest.size)
        return BERTH_OK;
    /* The holes that it was chosen for may not be free yet. */
    if (awaits_frees(compaction, range_history_of(compaction->shard, victim)->since))
        return BERTH_ERROR_FULL;
    rest.size += compaction->occupancy[moves.range].of_other_form;
    *new_block_size = size_to_allocate(compaction, victim, rest);
    /* The blocks of earlier moves may be about to go, which would make one affordable. */
    if (!*new_block_size && !compaction->step->done.moves &&
        !awaits_frees(compaction, history_of(compaction->shard)->last_progress))
        berth__compaction_give_up(compaction, victim, true);
    return *new_block_size ? BERTH_OK : BERTH_ERROR_FULL;
}

berth_status berth__compaction_plan(const shard_compaction *compaction, range_moves moves, uint64_t *new_block_size) {
    lock_acquire(&compaction->shard->mutex);
    berth_status status = plan_emptying(compaction, moves, new_block_size);
    lock_release(&compaction->shard->mutex);
    return status;
}

void berth__compaction_fail(const shard_compaction *compaction, uint32_t number) {
    lock_acquire(&compaction->shard->mutex);
    if (compaction->shard->ranges[number].closed_for == CLOSED_TO_EMPTY)
        berth__compaction_give_up(compaction, &compaction->shard->ranges[number], true);
    lock_release(&compaction->shard->mutex);
}
