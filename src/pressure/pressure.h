/* The pressure layer's state, which is made on first use. Its lock is held over a whole call, callbacks included. This
 * layer decides what moves and when, and submits the copies. It asks memory/move/ for all that needs a lane's lock. */
#ifndef BERTH_PRESSURE_PRESSURE_H
#define BERTH_PRESSURE_PRESSURE_H

#include "memory/move/move.h"
#include "transfer/move.h"

typedef struct pressure {
    module_base base;
    lock mutex;
    shared_u64 caller; /* the thread or fiber that holds it */
    move_planner planner;
    transfers *entered; /* while there are moves to finish */
    ARRAY_OF(resource_copy) copies;
    ARRAY_OF(berth_move_event) events;
    uint32_t short_heaps; /* that have been reported */
    uint64_t next_look;   /* for something to bring back */
} pressure;

/* On success both locks are held. Leaving tells the engine of the moves. */
berth_status berth_pressure_enter(berth_manager *gpu, const char *action, pressure **self);
berth_status berth_pressure_leave(berth_manager *gpu, pressure *self, berth_status status);

/* Reserves the new place, and for a resource makes the new one there. BERTH_ERROR_FULL if there is no room, and
 * BERTH_ERROR_UNSUPPORTED if it cannot move now; those two are not logged. */
berth_status berth_move_begin(berth_manager *gpu, pressure *self, uint64_t id, destination to, step *limits);
/* Copies and switches what was begun. Returns `status` if that is a failure already. */
berth_status berth_moves_finish(berth_manager *gpu, pressure *self, step *limits, berth_status status);

static inline bool step_has_room(const step *limits, uint64_t size) {
    return limits->done.moves < limits->max_moves &&
           (!limits->done.moves || limits->done.bytes + size <= limits->max_bytes);
}

berth_status berth_compact(berth_manager *gpu, pressure *self, step *limits);

typedef struct eviction {
    uint64_t bytes;
    uint64_t relief; /* what the heap gains: those bytes and their padding */
} eviction;

/* Evicts that much of a heap, if it has it idle for at least `least_age` epochs, and all that was wished away. */
berth_status berth_evict_from(berth_manager *gpu, pressure *self, uint32_t heap, uint64_t bytes, uint64_t least_age,
                              eviction *evicted);
/* `unmet` is what is in use, and has no room to come back. */
berth_status berth_restore_to(berth_manager *gpu, pressure *self, uint32_t heap, uint64_t *restored, uint64_t *unmet);

#endif
