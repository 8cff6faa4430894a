/* Defragmentation, and staying inside a budget that shrinks. Each is one call a frame, after berth_frame_begin and
 * before anything is recorded. Neither blocks, and both submit.
 *
 * Only what has BERTH_MEMORY_MOVABLE or BERTH_MEMORY_EVICTABLE takes part. A move keeps the handle, the contents, the
 * views and their indices, but the native object, the offset and the address change at once: berth_config.on_move
 * tells. The state of such a texture has to be known to <berth/barrier.h>. These stay put: what is mapped or pinned, is
 * in upload or readback memory, has a native description, has something placed over it, or has been used in the open
 * frame or since the oldest recorder that is still open was begun. */
#ifndef BERTH_PRESSURE_H
#define BERTH_PRESSURE_H

#include <berth/frame.h>

typedef struct berth_defragment_desc {
    /* The most that one step moves; what is larger never moves. Zero is 32 MiB, or one larger allocation. */
    uint64_t max_bytes;
    uint32_t max_moves; /* zero is 512 */
} berth_defragment_desc;

typedef struct berth_defragment_result {
    uint64_t bytes;
    uint32_t moves;
    bool has_more; /* a later step has work that is known already */
} berth_defragment_result;

/* Empties the blocks that are cheapest to empty, and compacts the slices and resources of fixed pools. The old memory
 * is freed as anything else is. If it fails, each resource is whole, in its old place or its new one. Without frames,
 * call berth_tick before each step. `desc` and `result` may be null. */
BERTH_API berth_status berth_defragment(berth_manager *gpu, const berth_defragment_desc *desc,
                                        berth_defragment_result *result);

/* The same for raw allocations, which the engine has to copy itself. */
typedef struct berth_move {
    berth_allocation allocation;
    berth_allocation destination; /* lasts until the commit; destroy it instead to leave the allocation where it is */
    void *user;                   /* the allocation's */
} berth_move;

/* `moves` has room for desc->max_moves, which has to be given; result->moves of them are filled. Submits nothing. */
BERTH_API berth_status berth_defragment_plan(berth_manager *gpu, const berth_defragment_desc *desc, berth_move *moves,
                                             berth_defragment_result *result);
/* Gives the allocation the destination's memory and attached resource, and destroys the old ones. That is no error if
 * the allocation has been destroyed, but it is if it has been mapped, written or pinned since the plan. */
BERTH_API berth_status berth_move_commit(berth_manager *gpu, berth_move move);

/* A pinned allocation is neither moved nor evicted. Pins nest. */
BERTH_API berth_status berth_allocation_pin(berth_manager *gpu, berth_allocation allocation);
BERTH_API berth_status berth_allocation_unpin(berth_manager *gpu, berth_allocation allocation);

/* Tells of uses in the open frame that no recorder or transfer knows of, such as reads by a bindless index. On Direct3D
 * 12 it blocks until those that were evicted are resident. */
BERTH_API berth_status berth_mark_used(berth_manager *gpu, const berth_allocation *allocations, uint32_t count);

typedef struct berth_residency_desc {
    /* Asks the engine to destroy about that much of a heap, before anything is evicted. It may call Berth, but for the
     * functions of this header that move. */
    void (*drop)(void *user, uint32_t heap, uint64_t bytes);
    void *user;
} berth_residency_desc;

typedef struct berth_residency_result {
    uint64_t moved_bytes; /* in compacting */
    uint64_t evicted_bytes;
    uint64_t restored_bytes;
    uint64_t short_bytes; /* over the budget, with nothing left to give */
} berth_residency_result;

/* For video memory that is over its budget, in turn: releases empty blocks, compacts, has the streamers and the engine
 * drop what they can, and evicts what no frame in flight uses, by priority and then age. What was evicted comes back
 * when there is room. Direct3D 12 evicts heaps, and a use makes them resident before its submission. Vulkan moves
 * resources to host memory, where they go on working, and so cannot evict a raw allocation. Needs an open frame. `desc`
 * and `result` may be null. */
BERTH_API berth_status berth_residency_update(berth_manager *gpu, const berth_residency_desc *desc,
                                              berth_residency_result *result);

/* By hand, whatever the budget. Each takes effect in a berth_residency_update: the first once the allocation is idle,
 * and until it is used or restored. BERTH_ERROR_UNSUPPORTED if the device has nowhere to evict it to. */
BERTH_API berth_status berth_allocation_evict(berth_manager *gpu, berth_allocation allocation);
BERTH_API berth_status berth_allocation_restore(berth_manager *gpu, berth_allocation allocation);

#endif
