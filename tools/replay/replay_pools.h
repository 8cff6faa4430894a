/* The pools of a replay: those of a ready layout, or else only the names that the trace gives. */
#ifndef BERTH_TOOLS_REPLAY_REPLAY_POOLS_H
#define BERTH_TOOLS_REPLAY_REPLAY_POOLS_H

#include <berth/pool.h>

#include "formats/trace.h"

#define REPLAY_MAX_POOLS 256

typedef struct replay_pool {
    char *name;
    berth_pool handle; /* zero if it is only a name, whose rows go to the default pool */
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

/* `layout` is "sectioned", "gpu-driven" or null. Whatever the result, the set has to be freed. */
bool replay_pools_choose(replay_pools *set, const char *layout, problem *why);
void replay_pools_free(replay_pools *set);

berth_status replay_pools_create(replay_pools *set, berth_manager *gpu);
void replay_pools_read_high_water(replay_pools *set, berth_manager *gpu);

/* The pool that the row names, else the layout's best for it, else the default. Null, with `why` set, for a bad name.
 */
replay_pool *replay_pool_for(replay_pools *set, const table *rows, const trace_row *row, problem *why);

#endif
