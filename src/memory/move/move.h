/* What the allocator does for the pressure layer: it lists candidates, reserves destinations and switches handles.
 * Each function takes the locks that it needs, unless it says that the lane is locked. */
#ifndef BERTH_MEMORY_MOVE_MOVE_H
#define BERTH_MEMORY_MOVE_MOVE_H

#include <berth/pressure.h>

#include "base/array.h"
#include "base/sort.h"
#include "memory/alloc/mobility.h"

/* Where a move may go. */
typedef struct destination {
    uint32_t type;
    uint64_t low; /* places that its range has to lie between, unless `high` is 0 */
    uint64_t high;
    bool lowest;  /* else the closest fit */
    uint64_t buy; /* the size of a block to buy if there is no room; 0 buys none */
    bool only_new;
    bool within_budget;
    bool buys_whole; /* a smaller block than `buy` will not do */
} destination;

/* The live handles of one span. */
typedef struct span_census {
    uint64_t bytes;         /* of their ranges, with the padding */
    uint64_t padding;       /* of those, what is not in the allocations' own sizes */
    uint64_t of_other_form; /* of those, what this call's form cannot move */
    uint32_t handles;
    uint32_t movable;
    uint32_t of_this_form; /* raw allocations in a plan, and resources otherwise */
    uint32_t evictable;    /* and idle */
    uint64_t warmest;      /* the highest eviction key */
    tlsf_id node;          /* of any one */
} span_census;

typedef struct candidate {
    uint64_t id;
    uint64_t size;
    uint64_t place;
    bool is_fixed; /* its span */
    uint32_t type; /* to go to */
    lane *holder;
    uint64_t footprint; /* in that type; compaction leaves it 0 */
    tlsf_id trial_node; /* that berth_moves_try found for it, or none */
} candidate;

/* One call's limits, and what it has done. */
typedef struct step {
    uint64_t max_bytes;
    uint64_t max_size; /* of one allocation */
    uint32_t max_moves;
    berth_move *planned;   /* null unless it is the form for raw allocations */
    uint32_t urgent_heaps; /* if any, only these are compacted, and with no regard for the cost */
    berth_defragment_result done;
    uint64_t coming[BERTH_MAX_HEAPS]; /* that will be given back with no more decided */
} step;

/* Working memory that is kept from call to call. One thread uses it at a time. */
typedef struct move_planner {
    uint64_t listing;  /* what a list has named from this epoch on stays put */
    bool has_any_away; /* something may be evicted, so it is worth looking for room to bring it back */
    ARRAY_OF(span_census) census;
    ARRAY_OF(candidate) candidates;
    ARRAY_OF(sort_key) keys; /* with room for as many again */
} move_planner;

/* The rest is called between these two, which keep pools from being destroyed. */
static inline void begin_moving(berth_manager *gpu) {
    lock_acquire(&gpu->moving);
}

static inline void end_moving(berth_manager *gpu) {
    lock_release(&gpu->moving);
}

/* These three are for a locked lane. The census is by the numbers of the spans that it has now. */
berth_status berth_census_take(berth_manager *gpu, move_planner *self, lane *holder, const step *limits);
berth_status berth_candidate_add(berth_manager *gpu, move_planner *self, record_ref ref, uint32_t type, uint64_t key);
/* The same for a move to another heap, which also needs the footprint. */
berth_status berth_candidate_add_sized(berth_manager *gpu, move_planner *self, record_ref ref, uint32_t type,
                                       uint64_t key);
/* By their keys. */
const sort_key *berth_candidates_sort(move_planner *self);

/* Only the frames in flight may not be complete; but another thread's work can come just after a frame's signals, and
 * is then the next one's. */
static inline bool is_epoch_complete(const berth_manager *gpu, uint64_t epoch) {
    return load_u64(&gpu->epoch) > epoch + frames_in_flight(gpu);
}

/* Lower is evicted sooner: by priority, and then by the power of two of its age. */
#define NOT_EVICTABLE UINT64_MAX
#define KEY_SHIFT 48 /* of such a key within a candidate's */
uint64_t berth_eviction_key(const berth_manager *gpu, record_ref ref);

static inline uint32_t heap_of_span(const berth_manager *gpu, const span *where) {
    return info_of(gpu)->types[where->home->native.type].heap;
}

/* The size and the alignment that a move to that type reserves. The lane is locked. */
fit berth_move_fit(const berth_manager *gpu, record_ref ref, uint32_t type);

/* Reserves the new place, and for a resource makes the new one there. BERTH_ERROR_FULL if there is no room, and
 * BERTH_ERROR_UNSUPPORTED if it cannot move now; those two are not logged. `cpu_is_writing` keeps buffers in mappable
 * memory where they are. */
berth_status berth_move_reserve(berth_manager *gpu, const move_planner *self, uint64_t id, destination to,
                                bool cpu_is_writing, berth_move *move);

static inline bool is_skipped(berth_status status) {
    return status == BERTH_ERROR_FULL || status == BERTH_ERROR_UNSUPPORTED;
}

/* berth_move_switch is called between these two, which keep a frame from taking descriptors that are half moved. */
static inline void begin_switching(berth_manager *gpu) {
    lock_acquire(&gpu->moving_views);
}

static inline void end_switching(berth_manager *gpu) {
    lock_release(&gpu->moving_views);
}

/* Gives the handle its destination's memory, whose contents arrive with `copy`, and sets the move's `user`. False if
 * the engine has used, mapped or destroyed it since the move was reserved. */
bool berth_move_switch(berth_manager *gpu, const move_planner *self, berth_move *move, berth_ticket copy);

#endif
