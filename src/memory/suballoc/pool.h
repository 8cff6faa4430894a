/* A pool is its settings and its shards. A named pool has one shard. In the default pool every thread starts in shard
 * 0, so that memory stays in one place while it is seldom contended; a thread that keeps colliding there claims a shard
 * of its own. Frees go to whichever shard has the record. */
#ifndef BERTH_MEMORY_SUBALLOC_POOL_H
#define BERTH_MEMORY_SUBALLOC_POOL_H

#include "memory/suballoc/shard.h"

#define MAX_SHARDS 8U
#define DEFAULT_POOL_NAME "default"

/* Waits for a lock within one tick, from which on speed is worth more memory. */
#define COLLISIONS_TO_SPLIT 32U

/* The one buffer that covers a pool's only block range. */
typedef struct pool_buffer {
    uint32_t usage; /* 0 if there is none */
    uint32_t type;
    block_group group;
    uint64_t unit; /* what slices are padded to */
    uint64_t native;
    uint64_t address;
    uint16_t restrictions;
    bool mapped;
} pool_buffer;

/* A destroyed pool is kept for the next, so that stale handles still lead to a shard. The settings of a live one are
 * fixed. */
typedef struct memory_pool {
    shared_u32 generation; /* odd while it is live */
    uint32_t number;       /* 0 is the default pool */
    berth_intent intent;
    berth_strategy strategy;
    uint32_t unit; /* the block size, else 1 */
    uint32_t holds;
    uint32_t flags;
    berth_priority priority;
    uint32_t type_mask;
    uint32_t fixed_types; /* those that its fixed block ranges are in */
    uint32_t wide_types;  /* those of them that are aligned for multisampled targets */
    bool is_own;          /* Berth made it for itself, so the engine may only look at it */
    bool grows;
    bool spills;
    berth_pool spill;
    uint64_t budget;
    uint64_t section_alignment; /* what the base of each block range is a multiple of; 0 if they are all 0 */
    pool_buffer buffer;
    char *name;
    bool is_retired; /* destroyed, but with its memory still in use */
    struct memory_pool *next_retired;

    shared_u32 shard_count; /* only grows */
    shared_u64 shard_threads[MAX_SHARDS];
    shared_pointer shards[MAX_SHARDS];
    /* Held while a block is added, so that threads that run out together add one. Taken before any shard's lock. */
    _Alignas(CACHE_LINE) lock growth;
    uint32_t claims;
    pool_shard first_shard;
} memory_pool;

void berth__pool_init(memory_pool *pool, uint32_t number, uint32_t generation);
void berth__pool_finish(memory_pool *pool, const host_callbacks *callbacks);

void berth__pool_claim_shard(memory_pool *pool, const host_callbacks *callbacks);

/* Moves the calling thread out of the shared shard if threads keep colliding there. No lock may be held. */
static inline void pool_rebalance(pool_shard *own, const host_callbacks *callbacks) {
    if (own == &own->pool->first_shard && load_u32(&own->collisions) >= COLLISIONS_TO_SPLIT)
        berth__pool_claim_shard(own->pool, callbacks);
}

static inline bool pool_is_ordered(const memory_pool *pool) {
    return pool->strategy == BERTH_STRATEGY_LINEAR || pool->strategy == BERTH_STRATEGY_RING;
}

static inline berth_pool pool_handle(const memory_pool *pool) {
    return (berth_pool){pool->number ? (uint64_t)load_u32(&pool->generation) << 32 | pool->number : 0};
}

static inline pool_shard *shard_at(const memory_pool *pool, uint32_t number) {
    return load_pointer(&pool->shards[number]);
}

FORCE_INLINE pool_shard *pool_own_shard(memory_pool *pool) {
    uint32_t count = load_u32(&pool->shard_count);
    if (count > 1) {
        uint64_t thread = berth__thread_id();
        for (uint32_t number = 1; number < count; number++)
            if (load_u64(&pool->shard_threads[number]) == thread)
                return shard_at(pool, number);
    }
    return &pool->first_shard;
}

#endif
