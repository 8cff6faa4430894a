/* A pool is one or more lanes. Every thread starts in lane 0, so a pool that is seldom contended keeps its memory in
 * one place; a thread that keeps colliding there claims a lane of its own. Frees go to whichever lane has the record.
 */
#ifndef BERTH_MEMORY_POOL_H
#define BERTH_MEMORY_POOL_H

#include "memory/lane.h"

#define MAX_LANES 8U

/* Waits for a lock within one tick, from which on speed is worth more memory. */
#define COLLISIONS_TO_SPLIT 32U

typedef struct pool {
    shared_u32 lane_count; /* only grows */
    shared_u64 lane_threads[MAX_LANES];
    shared_pointer lanes[MAX_LANES];
    /* Held while a block is added, so that threads that run out together add one. Taken before any lane's lock. */
    _Alignas(CACHE_LINE) lock growth;
    uint32_t claims;
    lane first_lane;
} pool;

void berth_pool_init(pool *self);
void berth_pool_finish(pool *self, const host *engine);

void berth_pool_claim_lane(pool *self, const host *engine);

/* Moves the calling thread out of the shared lane if threads keep colliding there. No lock may be held. */
static inline void pool_rebalance(lane *own, const host *engine) {
    if (own == &own->pool->first_lane && load_u32(&own->collisions) >= COLLISIONS_TO_SPLIT)
        berth_pool_claim_lane(own->pool, engine);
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
