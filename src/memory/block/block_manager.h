/* The block manager owns every block: it decides what the heaps can afford, talks to the driver, and keeps empty blocks
 * for reuse. Its lock is the innermost, and is not held while the driver allocates or on_pressure runs.
 *
 * Invariants: a heap's `reserved` is the size of its blocks, those being allocated included, and less what is evicted
 * never above the heap's size when one is added; `block_count` likewise is never above the device's limit. */
#ifndef BERTH_MEMORY_BLOCK_BLOCK_MANAGER_H
#define BERTH_MEMORY_BLOCK_BLOCK_MANAGER_H

#include "base/lock.h"
#include "device/device.h"

/* Within a memory type, these do not share a block. */
typedef enum block_group {
    GROUP_LARGE,
    GROUP_SMALL,        /* there are many, and one that outlives its neighbours would split a large hole */
    GROUP_HOST,         /* for the CPU to touch, so it stays mapped; apart, so that GPU-only bytes are not mapped */
    GROUP_SMALL_IMAGES, /* too small to pad to the granularity, so kept away from buffers instead */
    GROUP_WIDE,         /* a Direct3D 12 heap aligned for multisampled targets */
    GROUP_RANKED,       /* and four more: each mix of a priority and being evictable, but the usual one */
    GROUP_COUNT = GROUP_RANKED + 2 * BERTH_PRIORITY_COUNT - 1,
} block_group;

typedef struct memory_block {
    native_block native;
    uint64_t number;
    block_group group;
    bool dedicated;
    shared_pointer mapped;
    uint32_t map_count; /* of mapped allocations; GROUP_HOST keeps none */
    uint32_t sections;  /* that pools hold of it, under the pool lock */
    uint64_t idle_since;
    struct memory_block *next_idle; /* or the next that is wanted */
    struct memory_block *older;     /* these two chain all blocks */
    struct memory_block *newer;
    berth_priority priority;
    bool is_condemned; /* it was emptied on purpose, so it is not kept */
    bool is_wanted;    /* evicted, and to be resident by the next submission */
    shared_u32 is_evicted;
} memory_block;

typedef struct heap_account {
    uint64_t reserved;
    uint64_t evicted; /* of that */
    uint64_t budget;
    uint64_t most;           /* the engine's own budget, or 0 */
    berth_pressure pressure; /* as last reported */
    uint64_t other_usage;    /* by the rest of the process, as of the last refresh */
} heap_account;

/* The bytes of the blocks that exist. */
typedef struct block_level {
    uint64_t now;
    uint64_t peak;
} block_level;

typedef struct block_manager {
    _Alignas(CACHE_LINE) lock mutex;
    device *gpu;
    heap_account heaps[BERTH_MAX_HEAPS];
    uint32_t block_count;
    uint64_t reserved; /* of the blocks that exist */
    uint64_t peak_reserved;
    uint64_t idle_allowance; /* how far idle blocks may take `reserved` past its peak */
    uint64_t blocks_made;
    uint64_t tick;
    memory_block *idle; /* newest first */
    uint64_t idle_bytes;
    shared_pointer wanted;
    uint64_t moved_bytes;
    uint64_t evicted_bytes;
    bool is_reporting; /* a thread is calling on_pressure */
    bool needs_report; /* budgets were reviewed since that thread began its round of the heaps */
    memory_block *newest;
    block_level heap_levels[BERTH_MAX_HEAPS];
    block_level type_levels[BERTH_MAX_TYPES];
} block_manager;

typedef struct block_request {
    block_desc order; /* its size is the least that will do */
    uint64_t wanted;  /* the size to take if it can be afforded */
    uint64_t most;    /* if it is not 0 */
    block_group group;
    bool dedicated;
    bool exact;    /* of just that size, to be cut into sections */
    bool optional; /* dedicated only by preference, so not worth one of the last block slots */
    bool within_budget;
} block_request;

void berth__blocks_init(block_manager *blocks, device *gpu);
void berth__blocks_finish(block_manager *blocks);

/* Reuses an idle block or allocates one. Logs nothing, since the caller may have somewhere else to go. */
berth_status berth__blocks_acquire(block_manager *blocks, const block_request *wanted, memory_block **taken);
/* Keeps a shared block for reuse, unless `discard` is set. */
void berth__blocks_return(block_manager *blocks, memory_block *empty, bool discard);

berth_status berth__blocks_map(block_manager *blocks, memory_block *target);
void berth__blocks_unmap(block_manager *blocks, memory_block *target);
/* Flushes or invalidates the atoms that a mapped range touches, if its type needs that. */
berth_status berth__blocks_sync(block_manager *blocks, const memory_block *target, uint64_t offset, uint64_t size,
                                bool flush);

void berth__blocks_tick(block_manager *blocks);
void berth__blocks_trim(block_manager *blocks);
/* Returns whether the heap had an empty block to release. */
bool berth__blocks_trim_heap(block_manager *blocks, uint32_t heap);
berth_budget berth__blocks_budget(block_manager *blocks, uint32_t heap);
void berth__blocks_refresh(block_manager *blocks);
void berth__blocks_set_budget(block_manager *blocks, uint32_t heap, uint64_t most);
/* Refreshes the budgets and reports the pressure, if the driver has said that they changed. */
void berth__blocks_poll_budget(block_manager *blocks);
/* Release empty blocks: of video memory that is all but a little, and all those of heaps that are over budget. */
void berth__blocks_release_spare(block_manager *blocks);
void berth__blocks_release_over_budget(block_manager *blocks);
void berth__blocks_count(block_manager *blocks, uint64_t moved_bytes, uint64_t evicted_bytes);

/* The first logs nothing. The second only notes a block, and the third makes those resident. */
berth_status berth__blocks_evict(block_manager *blocks, memory_block *victim);
void berth__blocks_request_residency(block_manager *blocks, memory_block *block);
berth_status berth__blocks_restore_requested(block_manager *blocks);
/* Needs the lock. */
void berth__blocks_forget_eviction(block_manager *blocks, memory_block *block);

static inline berth_status blocks_make_resident(block_manager *blocks) {
    return load_pointer(&blocks->wanted) ? berth__blocks_restore_requested(blocks) : BERTH_OK;
}

/* Sets the fields that tell of blocks. */
void berth__blocks_stats(block_manager *blocks, berth_stats *stats);

#endif
