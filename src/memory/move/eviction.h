/* What the allocator does to evict and restore allocations. Each function takes the locks that it needs, unless its
 * comment says otherwise. */
#ifndef BERTH_MEMORY_MOVE_EVICTION_H
#define BERTH_MEMORY_MOVE_EVICTION_H

#include "memory/move/move.h"

/* How much an evicted allocation is needed back. It is the part of a candidate's key above KEY_SHIFT. */
typedef enum urgency {
    RESTORE_REQUESTED,
    IN_USE,
    IDLE,
} urgency;

/* Whether eviction works on whole blocks, as in Direct3D 12. Otherwise each resource moves to host memory. */
static inline bool evicts_heaps(const berth_manager *gpu) {
    return info_of(gpu)->api == BERTH_API_D3D12;
}

/* Returns the memory type that an allocation is evicted to, or BERTH_MAX_TYPES if there is none. Needs the shard's
 * lock. */
uint32_t berth__eviction_target_type(const berth_manager *gpu, entry_ref ref);

/* Returns whether an evictable allocation was used, or had a request, since the last call. */
bool berth__take_residency_changes(berth_manager *gpu);

/* Lists and sorts a heap's candidates. With `to_evict`, they are the allocations that have been idle for `min_age`
 * epochs, or that the engine asked to evict. Otherwise they are the allocations that were evicted from the heap. */
berth_status berth__list_evictables(berth_manager *gpu, move_planner *planner, uint32_t heap, bool to_evict,
                                    uint64_t min_age);

/* Evicts blocks that hold no eviction key above `cutoff`, until `*evicted` reaches `wanted` bytes. */
berth_status berth__evict_idle_blocks(berth_manager *gpu, move_planner *planner, uint32_t heap, uint64_t cutoff,
                                      uint64_t wanted, uint64_t *evicted);
/* Closes an allocation's block range, so that its block is evicted once it is idle. Ignores a stale handle. */
void berth__close_for_eviction(berth_manager *gpu, uint64_t id);
/* Returns the candidate's arena. Returns null if the candidate is destroyed or raw, or its block is already being
 * evicted. */
const tlsf_arena *berth__arena_to_gather_from(berth_manager *gpu, const move_candidate *candidate);
/* Makes the candidate's whole block resident if it fits in `limit`, and returns the bytes restored. Sets
 * `is_by_block` to whether the candidate was evicted with its block, instead of by a move. */
uint64_t berth__restore_block(berth_manager *gpu, const move_candidate *candidate, uint64_t limit, bool *is_by_block);

#endif
