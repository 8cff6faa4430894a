/* The pressure layer's state, which is made on first use. Its lock is held over a whole call, callbacks included. The
 * manager's `moving` lock is held only while records are worked on, and keeps pools from being destroyed meanwhile. */
#ifndef BERTH_PRESSURE_PRESSURE_H
#define BERTH_PRESSURE_PRESSURE_H

#include <berth/pressure.h>

#include "memory/alloc/mobility.h"
#include "transfer/move.h"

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
    uint32_t span;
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

typedef struct pressure {
    owned base;
    lock mutex;
    shared_u64 caller;  /* the thread or fiber that holds it */
    uint64_t listing;   /* what a list has named from this epoch on stays put */
    transfers *entered; /* while there are moves to finish */
    ARRAY_OF(resource_copy) copies;
    ARRAY_OF(berth_move_event) events;
    ARRAY_OF(span_census) census;
    ARRAY_OF(candidate) candidates;
    ARRAY_OF(sort_key) keys; /* with room for as many again */
    uint32_t short_heaps;    /* that have been reported */
    bool has_any_away;
    uint64_t next_look; /* for something to bring back */
} pressure;

/* On success both locks are held. Leaving tells the engine of the moves. */
berth_status berth_pressure_enter(berth_manager *gpu, const char *action, pressure **self);
berth_status berth_pressure_leave(berth_manager *gpu, pressure *self, berth_status status);

/* These three are for a locked lane. The census is by the numbers of the spans that it has now. */
berth_status berth_census_take(berth_manager *gpu, pressure *self, lane *holder, const step *limits);
berth_status berth_candidate_add(berth_manager *gpu, pressure *self, record_ref ref, uint32_t type, uint64_t key);
/* The same for a move to another heap, which also needs the footprint. */
berth_status berth_candidate_add_sized(berth_manager *gpu, pressure *self, record_ref ref, uint32_t type, uint64_t key);
/* By their keys. */
const sort_key *berth_candidates_sort(pressure *self);

/* Only the frames in flight may not be complete; but another thread's work can come just after a frame's signals, and
 * is then the next one's. */
static inline bool is_epoch_complete(const berth_manager *gpu, uint64_t epoch) {
    return load_u64(&gpu->epoch) > epoch + frames_in_flight(gpu);
}

/* Lower is evicted sooner: by priority, and then by the power of two of its age. */
#define NOT_EVICTABLE UINT64_MAX
#define KEY_SHIFT 48 /* of such a key within a candidate's */
uint64_t berth_eviction_key(const berth_manager *gpu, record_ref ref);

/* The size and the alignment that a move to that type reserves. The lane is locked. */
fit berth_move_fit(const berth_manager *gpu, record_ref ref, uint32_t type);

/* Finds out which of these candidates fit in the holes of `spans`, if they move in this order. `left_over` is the size
 * of a block that holds the others. The lane is locked, and is left as it was. */
berth_status berth_moves_try(berth_manager *gpu, pressure *self, arena *spans, const sort_key *order, uint32_t count,
                             uint64_t *left_over);

/* Reserves the new place, and for a resource makes the new one there. BERTH_ERROR_FULL if there is no room, and
 * BERTH_ERROR_UNSUPPORTED if it cannot move now; those two are not logged. */
berth_status berth_move_begin(berth_manager *gpu, pressure *self, uint64_t id, destination to, step *limits);
/* Copies and switches what was begun. Returns `status` if that is a failure already. */
berth_status berth_moves_finish(berth_manager *gpu, pressure *self, step *limits, berth_status status);

static inline bool step_has_room(const step *limits, uint64_t size) {
    return limits->done.moves < limits->max_moves &&
           (!limits->done.moves || limits->done.bytes + size <= limits->max_bytes);
}

static inline bool is_skipped(berth_status status) {
    return status == BERTH_ERROR_FULL || status == BERTH_ERROR_UNSUPPORTED;
}

static inline uint32_t heap_of_span(const berth_manager *gpu, const span *where) {
    return info_of(gpu)->types[where->home->native.type].heap;
}

/* Whether a step would look into it. Takes the lane's lock. */
bool berth_lane_needs_compacting(const berth_manager *gpu, lane *holder, bool of_raw);
berth_status berth_compact(berth_manager *gpu, pressure *self, step *limits);

/* The type that an evictable allocation goes to, or comes back to; BERTH_MAX_TYPES if there is none. */
uint32_t berth_refuge_type(const berth_manager *gpu, record_ref ref);
uint32_t berth_home_type(const berth_manager *gpu, record_ref ref);

typedef struct eviction {
    uint64_t bytes;
    uint64_t relief; /* what the heap gains: those bytes and their padding */
} eviction;

/* Evicts that much of a heap, if it has it idle for at least `least_age` epochs, and all that was wished away. */
berth_status berth_evict_from(berth_manager *gpu, pressure *self, uint32_t heap, uint64_t bytes, uint64_t least_age,
                              eviction *evicted);
/* `unmet` is what is in use, and has no room to come back. */
berth_status berth_restore_to(berth_manager *gpu, pressure *self, uint32_t heap, uint64_t *restored, uint64_t *unmet);

/* The next of a lane's live records, from a cursor that starts as zero. The lane is locked. */
typedef struct record_cursor {
    record_page *page;
    uint32_t slot;
    record_ref ref;
} record_cursor;

static inline bool next_live_record(const lane *holder, record_cursor *at) {
    if (!at->page && !at->slot)
        at->page = holder->pages;
    for (; at->page; at->page = at->page->next_in_lane, at->slot = !at->page) {
        while (at->slot < PAGE_RECORDS) {
            at->ref = page_record(at->page, at->page->first_index + at->slot++);
            if (record_handle(at->ref) && record_has_memory(at->ref))
                return true;
        }
    }
    return false;
}

#endif
