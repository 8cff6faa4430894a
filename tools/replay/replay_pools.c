/* Creates the pools of a replay, and chooses the pool for each row. */
#include "replay/replay_pools.h"

#include <stdlib.h>

#include "base/number.h"
#include "cli/keyword.h"

static replay_pool *add_pool(replay_pools *set, const char *name) {
    set->pools[set->count].name = text_as_utf8(name);
    return &set->pools[set->count++];
}

bool replay_pools_choose(replay_pools *set, const char *layout, problem *why) {
    berth_pool_desc descs[BERTH_SECTIONED_COUNT + BERTH_GPU_DRIVEN_COUNT];
    uint32_t count = 0;
    add_pool(set, "default");
    if (layout && keyword_matches(layout, "sectioned")) {
        berth_pools_sectioned(descs);
        count = BERTH_SECTIONED_COUNT;
    } else if (layout && keyword_matches(layout, "gpu-driven")) {
        berth_pools_gpu_driven(descs);
        count = BERTH_GPU_DRIVEN_COUNT;
    } else if (layout) {
        return PROBLEM(why, "the pools are \"%s\", but must be sectioned or gpu-driven", layout);
    }
    set->from_layout = layout;
    for (uint32_t index = 0; index < count; index++)
        add_pool(set, descs[index].name)->desc = descs[index];
    return true;
}

void replay_pools_free(replay_pools *set) {
    while (set->count)
        free(set->pools[--set->count].name);
}

berth_status replay_pools_create(replay_pools *set, berth_manager *gpu) {
    if (!set->from_layout)
        return BERTH_OK;
    berth_pool_desc descs[BERTH_SECTIONED_COUNT + BERTH_GPU_DRIVEN_COUNT];
    berth_pool handles[COUNT_OF(descs)];
    for (uint32_t index = 1; index < set->count; index++)
        descs[index - 1] = set->pools[index].desc;
    berth_status status = berth_pools_create(gpu, descs, set->count - 1, handles);
    for (uint32_t index = 1; index < set->count; index++)
        set->pools[index].handle = handles[index - 1];
    return status;
}

void replay_pools_read_high_water(replay_pools *set, berth_manager *gpu) {
    for (replay_pool *pool = set->pools; pool < set->pools + set->count; pool++) {
        berth_pool_info info = {0};
        if (pool->handle.id)
            berth_pool_get(gpu, pool->handle, &info);
        pool->high_water_bytes = max_u64(info.high_water_bytes, pool->peak_live_bytes);
    }
}

/* A trace frees in any order, so prefer a pool that allows that. Among equal pools, the earliest wins. */
static replay_pool *best_for(replay_pools *set, const trace_row *row) {
    replay_pool *best = &set->pools[0];
    for (replay_pool *pool = set->pools + set->count - 1; set->from_layout && pool > set->pools; pool--) {
        const berth_pool_desc *desc = &pool->desc;
        uint32_t holds = desc->holds ? desc->holds : desc->intent ? BERTH_HOLDS_BUFFERS : UINT32_MAX;
        bool frees_freely = desc->strategy == BERTH_STRATEGY_TLSF || desc->strategy == BERTH_STRATEGY_BLOCK;
        bool is_made_for_it = holds == 1U << (row->kind - BERTH_KIND_BUFFER) && desc->intent == BERTH_INTENT_DEVICE;
        if (desc->intent == row->intent && (holds >> (row->kind - BERTH_KIND_BUFFER) & 1) &&
            (frees_freely || is_made_for_it))
            best = pool;
    }
    return best;
}

replay_pool *replay_pool_for(replay_pools *set, const table *rows, const trace_row *row, problem *why) {
    if (!*row->pool)
        return best_for(set, row);
    char *name = text_as_utf8(row->pool);
    replay_pool *found = set->pools;
    while (found < set->pools + set->count && !keyword_matches(name, found->name))
        found++;
    free(name);
    if (found < set->pools + set->count)
        return found;
    if (!set->from_layout && set->count < REPLAY_MAX_POOLS)
        return add_pool(set, row->pool);
    if (set->from_layout)
        (void)ROW_PROBLEM(why, rows, "the layout has no pool \"%.60s\"; `berth replay --help` lists its pools",
                          row->pool);
    else
        (void)ROW_PROBLEM(why, rows, "the trace names more than the limit of %d pools", REPLAY_MAX_POOLS - 1);
    return NULL;
}
