/* A pool is its settings and its lanes. A named pool has one lane. In the default pool every thread starts in lane 0,
 * so that memory stays in one place while it is seldom contended; a thread that keeps colliding there claims a lane of
 * its own. Frees go to whichever lane has the record. */
#ifndef BERTH_MEMORY_POOL_H
#define BERTH_MEMORY_POOL_H

#include "memory/suballoc/shard.h"

#define MAX_LANES 8U
#define DEFAULT_POOL_NAME "default"

/* Waits for a lock within one tick, from which on speed is worth more memory. */
#define COLLISIONS_TO_SPLIT 32U

/* The one buffer that covers a pool's only span. */
typedef struct pool_buffer {
    uint32_t usage; /* 0 if there is none */
    uint32_t type;
    block_group group;
    uint64_t unit; /* what slices are padded to */
    uint64_t native;
    uint64_t address;
    uint16_t barred;
    bool mapped;
} pool_buffer;

/* A destroyed pool is kept for the next, so that stale handles still lead to a lane. The settings of a live one are
 * fixed. */
typedef struct pool {
    shared_u32 generation; /* odd while it is live */
    uint32_t number;       /* 0 is the default pool */
    berth_intent intent;
    berth_strategy strategy;
    uint32_t unit; /* the block size, else 1 */
    uint32_t holds;
    uint32_t flags;
    berth_priority priority;
    uint32_t type_mask;
    uint32_t fixed_types; /* those that its fixed spans are in */
    uint32_t wide_types;  /* those of them that are aligned for multisampled targets */
    bool is_own;          /* Berth made it for itself, so the engine may only look at it */
    bool grows;
    bool spills;
    berth_pool spill;
    uint64_t budget;
    uint64_t section_alignment; /* what the base of each span is a multiple of; 0 if they are all 0 */
    pool_buffer buffer;
    char *name;
    bool is_retired; /* destroyed, but with its memory still in use */
    struct pool *next_retired;

    shared_u32 lane_count; /* only grows */
    shared_u64 lane_threads[MAX_LANES];
    shared_pointer lanes[MAX_LANES];
    /* Held while a block is added, so that threads that run out together add one. Taken before any lane's lock. */
    _Alignas(CACHE_LINE) lock growth;
    uint32_t claims;
    lane first_lane;
} pool;

void berth_pool_init(pool *self, uint32_t number, uint32_t generation);
void berth_pool_finish(pool *self, const host *engine);

void berth_pool_claim_lane(pool *self, const host *engine);

/* Moves the calling thread out of the shared lane if threads keep colliding there. No lock may be held. */
static inline void pool_rebalance(lane *own, const host *engine) {
    if (own == &own->pool->first_lane && load_u32(&own->collisions) >= COLLISIONS_TO_SPLIT)
        berth_pool_claim_lane(own->pool, engine);
}

static inline bool pool_is_ordered(const pool *self) {
    return self->strategy == BERTH_STRATEGY_LINEAR || self->strategy == BERTH_STRATEGY_RING;
}

static inline berth_pool pool_handle(const pool *self) {
    return (berth_pool){self->number ? (uint64_t)load_u32(&self->generation) << 32 | self->number : 0};
}

static inline lane *pool_lane(const pool *self, uint32_t number) {
    return load_pointer(&self->lanes[number]);
}

FORCE_INLINE lane *pool_own_lane(pool *self) {
    uint32_t count = load_u32(&self->lane_count);
    if (count > 1) {
        uint64_t thread = berth_thread_id();
        for (uint32_t number = 1; number < count; number++)
            if (load_u64(&self->lane_threads[number]) == thread)
                return pool_lane(self, number);
    }
    return &self->first_lane;
}

#endif
