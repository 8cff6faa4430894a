/* Tries a block range's moves before any is made. Each allocation takes the TLSF node that its move would take, and
 * then all nodes are freed. They are freed in reverse order, which leaves each first in its bin, so the real moves
 * find the same nodes. */
#include "memory/alloc/sizing.h"
#include "memory/move/compaction.h"
#include "memory/move/history.h"

/* Smaller blocks would use up the device's count of blocks for little gain. */
#define MIN_COMPACTION_BLOCK_SIZE BERTH_MIB(1)

/* A block range that failed is left alone for this many epochs, so that others get their turn. */
#define SPARED_AFTER_FAILURE 16

void berth__compaction_give_up(const shard_compaction *compaction, block_range *range, bool counts) {
    assert(range->closed_for == CLOSED_TO_EMPTY);
    range_history *history = range_history_of(compaction->shard, range);
    berth__range_reopen(compaction->shard, range);
    if (counts && history->failures[is_urgent(compaction)] < MAX_FAILURES)
        history->failures[is_urgent(compaction)]++;
    history->spared_until = compaction->now + SPARED_AFTER_FAILURE;
    /* The next step scans at once, since other block ranges may do better. */
    schedule_scan(compaction->shard, 0);
}

/* Finds which candidates fit in the arena's holes, if they move in sorted order. Sets `left_over` to the size of a
 * block for the others. Needs the shard's lock, and leaves the arena as it was. */
static berth_status try_moves(berth_manager *gpu, move_planner *planner, tlsf_arena *arena, range_moves moves,
                              uint64_t *left_over) {
    berth_status status = BERTH_OK;
    uint32_t tried = moves.first;
    *left_over = 0;
    cache_drain(&arena->cache, &arena->space);
    for (; tried < moves.end && (status = tlsf_reserve(&arena->space, callbacks_of(gpu))) == BERTH_OK; tried++) {
        move_candidate *candidate = sorted_candidate(planner, tried);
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
    while (tried-- > moves.first)
        if (sorted_candidate(planner, tried)->trial_node)
            tlsf_release(&arena->space, sorted_candidate(planner, tried)->trial_node);
    return status;
}

/* Returns the size of a smaller block for the allocations that fit in no hole, or 0 if it is not worth allocating.
 * It must set no new peak, and keep the heap and the pool within their budgets. */
static uint64_t new_block_size_for(const shard_compaction *compaction, const block_range *range,
                                   padded_request remainder) {
    const pool_shard *shard = compaction->shard;
    block_manager *blocks = &compaction->gpu->blocks;
    berth_stats stats;
    berth__blocks_stats(blocks, &stats);
    remainder.size = round_up(max_u64(remainder.size, MIN_COMPACTION_BLOCK_SIZE), BLOCK_UNIT);
    uint64_t size = berth__size_shared(compaction->gpu, remainder, 0, 0).desc.size;
    bool is_affordable = is_urgent(compaction) ||
                         (stats.reserved_bytes + size <= stats.peak_reserved_bytes &&
                          size <= berth__blocks_budget(blocks, heap_of_range(compaction->gpu, range)).available);
    bool is_worth_it = size <= range->size - range->size / WORTH_EMPTYING_DIVISOR && is_affordable &&
                       (!is_named(shard->pool) || shard->reserved + size <= shard->pool->budget);
    return is_worth_it ? size : 0;
}

/* Whether frames in flight may still hold memory that was freed up to `epoch`. */
static bool awaits_frees(const shard_compaction *compaction, uint64_t epoch) {
    return compaction->has_pending_frees && open_frame_number(compaction->gpu) &&
           compaction->now <= epoch + frames_in_flight(compaction->gpu);
}

static berth_status plan_emptying(const shard_compaction *compaction, range_moves moves, uint64_t *new_block_size) {
    block_range *range = &compaction->shard->ranges[moves.range];
    if (range->closed_for != CLOSED_TO_EMPTY)
        return BERTH_ERROR_FULL;
    padded_request remainder = {.alignment = 1, .type = range->block->native.type, .group = range->block->group};
    RETURN_IF_FAILED(try_moves(compaction->gpu, compaction->planner, arena_of(range), moves, &remainder.size));
    if (!remainder.size)
        return BERTH_OK;
    /* The holes that it was chosen for may not be free yet. */
    if (awaits_frees(compaction, range_history_of(compaction->shard, range)->epoch_closed))
        return BERTH_ERROR_FULL;
    remainder.size += compaction->occupancy[moves.range].of_other_mode;
    *new_block_size = new_block_size_for(compaction, range, remainder);
    /* Do not give up while blocks that earlier moves emptied may soon be released: that could make a new block
     * affordable. */
    if (!*new_block_size && !compaction->step->done.moves &&
        !awaits_frees(compaction, history_of(compaction->shard)->last_progress))
        berth__compaction_give_up(compaction, range, true);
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
