/* The pressure layer's state, which is made on first use. Its lock is held over a whole call, callbacks included. This
 * layer decides what moves and when, and submits the copies. It asks memory/move/ for all that needs a shard's lock. */
#ifndef BERTH_PRESSURE_PRESSURE_H
#define BERTH_PRESSURE_PRESSURE_H

#include "memory/move/move.h"
#include "transfer/move.h"

typedef struct pressure_module {
    module_base base;
    lock mutex;
    shared_u64 caller; /* the thread or fiber that holds it */
    move_planner planner;
    transfer_module *entered; /* while there are moves to finish */
    ARRAY_OF(resource_copy) copies;
    ARRAY_OF(berth_move_event) events;
    uint32_t short_heaps; /* that have been reported */
    uint64_t next_look;   /* for something to bring back */
} pressure_module;

/* On success both locks are held. Leaving tells the engine of the moves. */
berth_status berth__pressure_enter(berth_manager *gpu, const char *action, pressure_module **pressure);
berth_status berth__pressure_leave(berth_manager *gpu, pressure_module *pressure, berth_status status);

/* Reserves the new place, and for a resource makes the new one there. BERTH_ERROR_FULL if there is no room, and
 * BERTH_ERROR_UNSUPPORTED if it cannot move now; those two are not logged. */
berth_status berth__move_begin(berth_manager *gpu, pressure_module *pressure, uint64_t id, move_target to,
                               move_step *step);
/* Copies and switches what was begun. Returns `status` if that is a failure already. */
berth_status berth__moves_finish(berth_manager *gpu, pressure_module *pressure, move_step *step, berth_status status);

static inline bool step_has_room(const move_step *step, uint64_t size) {
    return step->done.moves < step->max_moves && (!step->done.moves || step->done.bytes + size <= step->max_bytes);
}

berth_status berth__compact(berth_manager *gpu, pressure_module *pressure, move_step *step);

typedef struct eviction {
    uint64_t bytes;
    uint64_t relief; /* what the heap gains: those bytes and their padding */
} eviction;

/* Evicts that much of a heap, if it has it idle for at least `least_age` epochs, and all that was wished away. */
berth_status berth__evict_from(berth_manager *gpu, pressure_module *pressure, uint32_t heap, uint64_t bytes,
                               uint64_t least_age, eviction *evicted);
/* `unmet` is what is in use, and has no room to come back. */
berth_status berth__restore_to(berth_manager *gpu, pressure_module *pressure, uint32_t heap, uint64_t *restored,
                               uint64_t *unmet);

#endif
