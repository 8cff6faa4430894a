/* One step of compaction in one shard. compaction.c chooses the block ranges to empty, and trial.c checks that their
 * allocations fit elsewhere. Each function takes the shard's lock, unless it says that it needs it. */
#ifndef BERTH_MEMORY_MOVE_COMPACTION_H
#define BERTH_MEMORY_MOVE_COMPACTION_H

#include "memory/move/move.h"

/* A block range has to have this share of itself free to be worth emptying. */
#define WORTH_EMPTYING_DIVISOR 16

/* A failure may pass, as when the driver was short of memory. After so many the block range waits for its shard to
 * change. */
#define MAX_FAILURES 4

typedef struct shard_compaction {
    berth_manager *gpu;
    move_planner *planner;
    pool_shard *shard;
    const range_occupancy *occupancy;
    uint32_t range_count; /* that the census has */
    move_step *step;
    uint64_t now; /* these two are epochs */
    uint64_t last_survey;
    uint32_t earlier_moves; /* that the step made in other shards */
    bool has_pending_frees; /* something that was destroyed or moved still holds its range */
    bool is_unfinished;
    bool is_step_full;
} shard_compaction;

static inline bool is_urgent(const shard_compaction *compaction) {
    return compaction->step->urgent_heaps;
}

/* Where a fixed block range's allocations would end if they had no holes between them. */
static inline uint64_t packed_end(const range_occupancy *occupancy, uint32_t number) {
    return range_start(number) + occupancy[number].bytes;
}

/* The candidates of one block range, in the order of their moves. */
typedef struct range_moves {
    uint32_t range;
    const sort_key *order;
    uint32_t count;
} range_moves;

/* Whether a step would look into the shard. */
bool berth__shard_needs_compacting(const berth_manager *gpu, pool_shard *shard, bool of_raw);

/* Closes the block ranges that are worth emptying, and lists the allocations to move as the planner's candidates. Call
 * berth__compaction_end afterwards, even if this fails. */
berth_status berth__compaction_begin(shard_compaction *compaction);
void berth__compaction_end(const shard_compaction *compaction, berth_status status);

/* Sets the size of the block that emptying the block range needs, if any. BERTH_ERROR_FULL if the block range has to
 * wait, or stay.
 */
berth_status berth__compaction_plan(const shard_compaction *compaction, range_moves moves, uint64_t *new_block_size);
/* Tells that a move out of the block range found no room after all. */
void berth__compaction_fail(const shard_compaction *compaction, uint32_t number);
/* Reopens a block range that was being emptied, and spares it for a while. `counts` makes it one of the block range's
 * failures. Needs the lock. */
void berth__compaction_give_up(const shard_compaction *compaction, block_range *victim, bool counts);

#endif
