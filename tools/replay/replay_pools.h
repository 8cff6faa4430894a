/* Keeps the pools of a replay. With a ready layout they are real pools; without one they are only the names in the
 * trace. */
#ifndef BERTH_TOOLS_REPLAY_REPLAY_POOLS_H
#define BERTH_TOOLS_REPLAY_REPLAY_POOLS_H

#include <berth/pool.h>

#include "formats/trace.h"

/* The limit sizes the arrays of per-pool figures, and bounds the linear search by name. */
#define REPLAY_MAX_POOLS 256

typedef struct replay_pool {
    char *name;
    berth_pool handle; /* zero for a pool that is only a name; its rows go to the default pool */
    berth_pool_desc desc;
    uint64_t allocations;
    uint64_t failed;
    uint64_t live_bytes;
    uint64_t peak_live_bytes;
    uint64_t high_water_bytes;
} replay_pool;

/* The pool at index 0 is the default pool. */
typedef struct replay_pools {
    bool from_layout;
    uint32_t count;
    replay_pool pools[REPLAY_MAX_POOLS];
} replay_pools;

/* Chooses the pools. `layout` is "sectioned", "gpu-driven" or null. Free the set even after a failure. */
bool replay_pools_choose(replay_pools *set, const char *layout, problem *why);
void replay_pools_free(replay_pools *set);

berth_status replay_pools_create(replay_pools *set, berth_manager *gpu);
void replay_pools_read_high_water(replay_pools *set, berth_manager *gpu);

/* Returns the pool that the row names. For a row that names none, returns the layout's best pool, or else the default
 * pool. Returns null and sets `why` for a bad name. */
replay_pool *replay_pool_for(replay_pools *set, const table *rows, const trace_row *row, problem *why);

#endif
