/* What the allocator does for the pressure layer: it lists candidates, reserves destinations and switches handles.
 * Each function takes the locks that it needs, unless it says that the shard is locked. */
#ifndef BERTH_MEMORY_MOVE_MOVE_H
#define BERTH_MEMORY_MOVE_MOVE_H

#include <berth/pressure.h>

#include "base/array.h"
#include "base/sort.h"
#include "memory/alloc/mobility.h"

/* Where a move may go. */
typedef struct move_target {
    uint32_t type;
    uint64_t low; /* places that its range has to lie between, unless `high` is 0 */
    uint64_t high;
    bool lowest;             /* else the closest fit */
    uint64_t new_block_size; /* the size of a block to buy if there is no room; 0 buys none */
    bool only_new;
    bool within_budget;
    bool needs_whole_block; /* a smaller block than `buy` will not do */
} move_target;

/* The live handles of one block range. */
typedef struct range_occupancy {
    uint64_t bytes;         /* of their ranges, with the padding */
    uint64_t padding;       /* of those, what is not in the allocations' own sizes */
    uint64_t of_other_form; /* of those, what this call's form cannot move */
    uint32_t handles;
    uint32_t movable;
    uint32_t of_this_form; /* raw allocations in a plan, and resources otherwise */
    uint32_t evictable;    /* and idle */
    uint64_t warmest;      /* the highest eviction key */
    tlsf_id node;          /* of any one */
} range_occupancy;

typedef struct move_candidate {
    uint64_t id;
    uint64_t size;
    uint64_t place;
    bool is_fixed; /* its block range */
    uint32_t type; /* to go to */
    pool_shard *shard;
    uint64_t footprint; /* in that type; compaction leaves it 0 */
    tlsf_id trial_node; /* that berth_moves_try found for it, or none */
} move_candidate;

/* One call's limits, and what it has done. */
typedef struct move_step {
    uint64_t max_bytes;
    uint64_t max_size; /* of one allocation */
    uint32_t max_moves;
    berth_move *planned;   /* null unless it is the form for raw allocations */
    uint32_t urgent_heaps; /* if any, only these are compacted, and with no regard for the cost */
    berth_defragment_result done;
    uint64_t coming[BERTH_MAX_HEAPS]; /* that will be given back with no more decided */
} move_step;

/* Working memory that is kept from call to call. One thread uses it at a time. */
typedef struct move_planner {
    uint64_t listing;      /* what a list has named from this epoch on stays put */
    bool may_have_evicted; /* something may be evicted, so it is worth looking for room to bring it back */
    ARRAY_OF(range_occupancy) occupancy;
    ARRAY_OF(move_candidate) candidates;
    ARRAY_OF(sort_key) keys; /* with room for as many again */
} move_planner;

/* The rest is called between these two, which keep pools from being destroyed. */
static inline void begin_moving(berth_manager *gpu) {
    lock_acquire(&gpu->moving);
}

static inline void end_moving(berth_manager *gpu) {
    lock_release(&gpu->moving);
}

/* These three are for a locked shard. The census is by the numbers of the block ranges that it has now. */
berth_status berth__measure_occupancy(berth_manager *gpu, move_planner *planner, pool_shard *shard,
                                      const move_step *step);
berth_status berth__candidate_add(berth_manager *gpu, move_planner *planner, entry_ref ref, uint32_t type,
                                  uint64_t key);
/* The same for a move to another heap, which also needs the footprint. */
berth_status berth__candidate_add_sized(berth_manager *gpu, move_planner *planner, entry_ref ref, uint32_t type,
                                        uint64_t key);
/* By their keys. */
const sort_key *berth__candidates_sort(move_planner *planner);

/* Only the frames in flight may not be complete; but another thread's work can come just after a frame's signals, and
 * is then the next one's. */
static inline bool is_epoch_complete(const berth_manager *gpu, uint64_t epoch) {
    return load_u64(&gpu->epoch) > epoch + frames_in_flight(gpu);
}

/* Lower is evicted sooner: by priority, and then by the power of two of its age. */
#define NOT_EVICTABLE UINT64_MAX
#define KEY_SHIFT 48 /* of such a key within a candidate's */
uint64_t berth__eviction_key(const berth_manager *gpu, entry_ref ref);

static inline uint32_t heap_of_range(const berth_manager *gpu, const block_range *range) {
    return info_of(gpu)->types[range->block->native.type].heap;
}

/* The size and the alignment that a move to that type reserves. The shard is locked. */
padded_request berth__pad_for_move(const berth_manager *gpu, entry_ref ref, uint32_t type);

/* Reserves the new place, and for a resource makes the new one there. BERTH_ERROR_FULL if there is no room, and
 * BERTH_ERROR_UNSUPPORTED if it cannot move now; those two are not logged. `cpu_is_writing` keeps buffers in mappable
 * memory where they are. */
berth_status berth__move_reserve(berth_manager *gpu, const move_planner *planner, uint64_t id, move_target to,
                                 bool cpu_is_writing, berth_move *move);

static inline bool is_skipped(berth_status status) {
    return status == BERTH_ERROR_FULL || status == BERTH_ERROR_UNSUPPORTED;
}

/* berth__move_switch is called between these two, which keep a frame from taking descriptors that are half moved. */
static inline void begin_switching(berth_manager *gpu) {
    lock_acquire(&gpu->moving_views);
}

static inline void end_switching(berth_manager *gpu) {
    lock_release(&gpu->moving_views);
}

/* Gives the handle its destination's memory, whose contents arrive with `copy`, and sets the move's `user`. False if
 * the engine has used, mapped or destroyed it since the move was reserved. */
bool berth__move_switch(berth_manager *gpu, const move_planner *planner, berth_move *move, berth_ticket copy);

#endif
