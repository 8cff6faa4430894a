/* The pressure layer decides what moves and when, and submits the copies. It takes none of the allocator's locks
 * itself: memory/move/ does all that needs one. */
#ifndef BERTH_PRESSURE_PRESSURE_H
#define BERTH_PRESSURE_PRESSURE_H

#include "memory/move/move.h"
#include "transfer/resource_copy.h"

/* The layer's state, which is created on first use. Its lock is held for a whole public call, including the
 * callbacks. */
typedef struct pressure_module {
    module_base base;
    shared_u64 caller; /* the thread or fiber that holds the lock, or 0 */
    move_planner planner;
    transfer_module *entered;          /* not null while this layer holds the transfers' lock for its moves */
    ARRAY_OF(resource_copy) copies;    /* the moves that are begun but not finished */
    ARRAY_OF(berth_move_event) events; /* the finished moves that on_move has not yet been told of */
    uint32_t short_heaps;              /* a mask of the heaps whose shortage has been logged */
    uint64_t next_look;                /* the epoch of the next search for something to restore */
} pressure_module;

/* Takes the layer's lock, and calls begin_moving. Refuses if the device is lost, the caller has prepared a
 * submission, or the caller is in one of this layer's callbacks. `action` is for the message. */
berth_status berth__pressure_enter(berth_manager *gpu, const char *action, pressure_module **pressure);
/* Undoes berth__pressure_enter, calls on_move for each move, and returns `status`. */
berth_status berth__pressure_leave(berth_manager *gpu, pressure_module *pressure, berth_status status);

/* Reserves a move's destination, and adds the move to the step. Fails as berth__move_reserve does. */
berth_status berth__move_begin(berth_manager *gpu, pressure_module *pressure, uint64_t id, move_target to,
                               move_step *step);
/* Copies the moves that were begun, and switches their handles. If `status` is a failure, it cancels them and
 * returns that. */
berth_status berth__moves_finish(berth_manager *gpu, pressure_module *pressure, move_step *step, berth_status status);

/* Whether the step's limits allow another move of `size` bytes. The first move may exceed `max_bytes`. */
static inline bool step_has_room(const move_step *step, uint64_t size) {
    return step->done.moves < step->max_moves && (!step->done.moves || step->done.bytes + size <= step->max_bytes);
}

/* Runs one step of compaction over every shard. */
berth_status berth__compact(berth_manager *gpu, pressure_module *pressure, move_step *step);

#define UNLIMITED_STEP ((move_step){.max_bytes = UINT64_MAX, .max_size = UINT64_MAX, .max_moves = UINT32_MAX})

typedef struct eviction {
    uint64_t bytes;
    uint64_t relief; /* what the heap gains: `bytes` and their padding */
} eviction;

/* Evicts up to about `bytes` of a heap's allocations that have been idle for `min_age` epochs. It also evicts all
 * that the engine asked to evict. */
berth_status berth__evict_from(berth_manager *gpu, pressure_module *pressure, uint32_t heap, uint64_t bytes,
                               uint64_t min_age, eviction *evicted);
/* Restores evicted allocations to a heap, as far as its budget allows. Sets `unmet` to the bytes that are in use but
 * did not fit. */
berth_status berth__restore_to(berth_manager *gpu, pressure_module *pressure, uint32_t heap, uint64_t *restored,
                               uint64_t *unmet);

#endif
