/* What the allocator does for eviction and restoring. Each function takes the locks that it needs. */
#ifndef BERTH_MEMORY_MOVE_RESIDENCY_H
#define BERTH_MEMORY_MOVE_RESIDENCY_H

#include "memory/move/move.h"

/* How much an evicted allocation is needed back. It is the part of a candidate's key above KEY_SHIFT. */
typedef enum urgency {
    RESTORE_REQUESTED,
    IN_USE,
    IDLE,
} urgency;

static inline bool evicts_heaps(const berth_manager *gpu) {
    return info_of(gpu)->api == BERTH_API_D3D12;
}

/* The type that an evictable allocation goes to; BERTH_MAX_TYPES if there is none. The shard is locked. */
uint32_t berth__eviction_target_type(const berth_manager *gpu, entry_ref ref);

/* Whether anything evictable was used or asked for since the last call. */
bool berth__take_residency_changes(berth_manager *gpu);

/* Lists a heap's candidates. With `to_evict`, they are those that have been idle for `least_age` epochs or that the
 * engine asked to evict. Without, they are those that are evicted from it. */
berth_status berth__list_for_residency(berth_manager *gpu, move_planner *planner, uint32_t heap, bool to_evict,
                                       uint64_t least_age);

/* Evicts blocks that hold no eviction key above `cutoff`, until `*evicted` reaches `wanted` bytes. */
berth_status berth__evict_idle_blocks(berth_manager *gpu, move_planner *planner, uint32_t heap, uint64_t cutoff,
                                      uint64_t wanted, uint64_t *evicted);
/* Closes the block range of this allocation, so that its block is evicted once it is idle. Ignores a handle that is not
 * live.
 */
void berth__close_for_eviction(berth_manager *gpu, uint64_t id);
/* Null if the candidate has been destroyed, or its block is being evicted as it is. */
const tlsf_arena *berth__arena_to_gather_from(berth_manager *gpu, const move_candidate *candidate);
/* Makes the candidate's whole block resident, if `is_evicted` tells that it was evicted so. Returns the block's size,
 * or 0 if that is more than `room`. */
uint64_t berth__restore_block(berth_manager *gpu, const move_candidate *candidate, uint64_t room, bool *is_evicted);

#endif
