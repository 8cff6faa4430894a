/* What the allocator does for the pressure layer: it lists candidates, reserves destinations, and switches handles
 * to them. Each function takes the locks that it needs, unless its comment says otherwise.
 *
 * Defragmentation has two modes. berth_defragment moves resources itself. berth_defragment_plan only plans the moves
 * of raw allocations, which the engine carries out. */
#ifndef BERTH_MEMORY_MOVE_MOVE_H
#define BERTH_MEMORY_MOVE_MOVE_H

#include <berth/pressure.h>

#include "base/array.h"
#include "base/sort.h"
#include "memory/alloc/mobility.h"

/* Where a move may go. */
typedef struct move_target {
    uint32_t type;
    uint64_t low; /* the new memory lies between the locations `low` and `high`, unless `high` is 0 */
    uint64_t high;
    bool lowest;             /* take the lowest fit instead of the closest */
    uint64_t new_block_size; /* the size of a block to add if nothing fits; 0 adds none */
    bool only_new;           /* use no existing block */
    bool within_budget;
    bool needs_whole_block; /* a block smaller than `new_block_size` is of no use */
} move_target;

/* What the live handles of one block range add up to. */
typedef struct range_occupancy {
    uint64_t bytes;         /* their size, with padding */
    uint64_t padding;       /* the padding in `bytes` */
    uint64_t of_other_mode; /* the part of `bytes` that only the other mode can move */
    uint32_t handles;
    uint32_t movable;          /* handles that can move */
    uint32_t of_this_mode;     /* movable handles that this mode moves */
    uint32_t evictable;        /* handles that can be evicted now */
    uint64_t max_eviction_key; /* the highest eviction key */
    tlsf_id node;              /* the TLSF node of any one handle */
} range_occupancy;

/* An allocation that may be moved, as it was while its shard was locked. */
typedef struct move_candidate {
    uint64_t id;
    uint64_t size;
    uint64_t location;
    bool is_fixed; /* its block range is fixed */
    uint32_t type; /* the memory type to move to */
    pool_shard *shard;
    uint64_t footprint; /* its padded size in that type; compaction does not use it */
    tlsf_id trial_node; /* the node that the trial found for it, or TLSF_NONE */
} move_candidate;

/* One call's limits, and what it has done. */
typedef struct move_step {
    uint64_t max_bytes;
    uint64_t max_size; /* of one allocation */
    uint32_t max_moves;
    berth_move *planned;   /* where to write a plan's moves; null in the mode for resources */
    uint32_t urgent_heaps; /* a mask; if it is not 0, only these heaps are compacted, at any cost */
    berth_defragment_result done;
    uint64_t releasing[BERTH_MAX_HEAPS]; /* bytes that earlier decisions will release */
} move_step;

/* Working memory that is kept from call to call. One thread uses it at a time. */
typedef struct move_planner {
    uint64_t listing;      /* an allocation that a command list used in this epoch or later must not move */
    bool may_have_evicted; /* something may be evicted, so it is worth looking for room to bring it back */
    ARRAY_OF(range_occupancy) occupancy;
    ARRAY_OF(move_candidate) candidates;
    ARRAY_OF(sort_key) keys; /* one for each candidate, and as many again for the sort */
    const sort_key *sorted;  /* the result of berth__candidates_sort, within `keys` */
} move_planner;

/* Keeps pools from being destroyed until end_moving. Call the functions below only in between. */
static inline void begin_moving(berth_manager *gpu) {
    lock_acquire(&gpu->moving);
}

static inline void end_moving(berth_manager *gpu) {
    lock_release(&gpu->moving);
}

/* Fills `planner->occupancy`, which is indexed by the number of a block range. Needs the shard's lock. */
berth_status berth__shard_occupancy(berth_manager *gpu, move_planner *planner, pool_shard *shard,
                                    const move_step *step);
/* Adds a candidate to move to `type`. A lower key sorts earlier. Needs the shard's lock. */
berth_status berth__candidate_add(berth_manager *gpu, move_planner *planner, entry_ref ref, uint32_t type,
                                  uint64_t key);

/* Sorts `planner->keys`, and so the candidates. */
void berth__candidates_sort(move_planner *planner);

/* Returns a candidate by its position in the sorted order. */
static inline move_candidate *sorted_candidate(const move_planner *planner, uint32_t position) {
    return &planner->candidates.items[planner->sorted[position].index];
}

/* Whether the GPU has finished an epoch's work. Only the frames in flight can be unfinished. One more epoch is
 * allowed, because another thread's work can come just after a frame's signals, and then belongs to the next frame. */
static inline bool is_epoch_complete(const berth_manager *gpu, uint64_t epoch) {
    return load_u64(&gpu->epoch) > epoch + frames_in_flight(gpu);
}

#define NOT_EVICTABLE UINT64_MAX
#define KEY_SHIFT 48 /* a candidate's key has its eviction key, or its urgency, above this bit */
/* Returns an allocation's rank for eviction, or NOT_EVICTABLE. A lower key is evicted sooner. It is 0 if the engine
 * asked for eviction; otherwise it orders by priority, and then by the logarithm of the age. Needs the shard's lock. */
uint64_t berth__eviction_key(const berth_manager *gpu, entry_ref ref);

static inline uint32_t heap_of_range(const berth_manager *gpu, const block_range *range) {
    return info_of(gpu)->types[range->block->native.type].heap;
}

/* Returns the size and alignment that a move to `type` reserves. Needs the shard's lock. */
padded_request berth__pad_for_move(const berth_manager *gpu, entry_ref ref, uint32_t type);

/* Reserves a move's destination, and for a resource creates the new native resource there. Returns BERTH_ERROR_FULL
 * if nothing fits, or BERTH_ERROR_UNSUPPORTED if the allocation cannot move now. Logs any other failure. With
 * `cpu_is_writing`, buffers in mappable memory do not move. */
berth_status berth__move_reserve(berth_manager *gpu, const move_planner *planner, uint64_t id, move_target to,
                                 bool cpu_is_writing, berth_move *move);

/* Whether a status only means that this one move is skipped. */
static inline bool is_skipped(berth_status status) {
    return status == BERTH_ERROR_FULL || status == BERTH_ERROR_UNSUPPORTED;
}

/* Keeps a frame from taking half-moved descriptors until end_switching. Call berth__move_switch only in between. */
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
