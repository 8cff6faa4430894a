/* One step of compaction in one shard. compaction.c chooses the block ranges to empty, and trial.c checks that their
 * allocations fit elsewhere. Each function takes the shard's lock, unless it says that it needs it. */
#ifndef BERTH_MEMORY_MOVE_COMPACTION_H
#define BERTH_MEMORY_MOVE_COMPACTION_H

#include "memory/move/move.h"

/* A block range is worth emptying only if at least this fraction of it is free. */
#define WORTH_EMPTYING_DIVISOR 16

/* A failure may be temporary, as when the driver is short of memory. After this many, a block range is not tried
 * again until its shard changes. */
#define MAX_FAILURES 4

/* The state of one step in one shard. */
typedef struct shard_compaction {
    berth_manager *gpu;
    move_planner *planner;
    pool_shard *shard;
    const range_occupancy *occupancy;
    uint32_t range_count; /* the length of `occupancy` */
    move_step *step;
    uint64_t now;           /* the current epoch */
    uint64_t last_scan;     /* the epoch of the previous scan */
    uint32_t earlier_moves; /* the moves that the step made in other shards */
    bool has_pending_frees; /* a destroyed or moved allocation still holds its memory */
    bool is_unfinished;     /* a later step has more to do here */
    bool is_step_full;      /* the step has reached its limit of moves or bytes */
} shard_compaction;

static inline bool is_urgent(const shard_compaction *compaction) {
    return compaction->step->urgent_heaps;
}

/* Where a fixed block range's allocations would end if they had no holes between them. */
static inline uint64_t packed_end(const range_occupancy *occupancy, uint32_t number) {
    return range_start(number) + occupancy[number].bytes;
}

/* The candidates of one block range: the positions from `first` up to `end` in the sorted order. */
typedef struct range_moves {
    uint32_t range;
    uint32_t first;
    uint32_t end;
} range_moves;

/* Whether a step would scan the shard. `of_raw` selects the mode for raw allocations. */
bool berth__shard_needs_compacting(const berth_manager *gpu, pool_shard *shard, bool of_raw);

/* Closes the block ranges that are worth emptying, and lists the allocations to move as the planner's candidates. Call
 * berth__compaction_end afterwards, even if this fails. */
berth_status berth__compaction_begin(shard_compaction *compaction);
/* Adds the shard's outcome to the step, and schedules the next scan. */
void berth__compaction_end(const shard_compaction *compaction, berth_status status);

/* Tries the moves out of a block range, and sets the size of the new block that they need, if any. Returns
 * BERTH_ERROR_FULL if the block range cannot be emptied now. */
berth_status berth__compaction_plan(const shard_compaction *compaction, range_moves moves, uint64_t *new_block_size);
/* Gives up emptying a block range, because one of its moves did not fit after all. */
void berth__compaction_fail(const shard_compaction *compaction, uint32_t number);
/* Reopens a block range that was being emptied, and leaves it alone for a while. With `counts`, this is one of its
 * MAX_FAILURES. Needs the shard's lock. */
void berth__compaction_give_up(const shard_compaction *compaction, block_range *range, bool counts);

#endif
