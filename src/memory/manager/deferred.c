/* Collects and frees retired entries and pools. */
#include "memory/manager/deferred.h"

#include "memory/alloc/place.h"
#include "memory/pool/partition.h"

bool berth__chain_has(const handle_table *handles, entry_chain chain, uint32_t index) {
    for (; chain.count && chain.first != index; chain.count--)
        chain.first = (uint32_t)(uintptr_t)entry_at(handles, chain.first).entry->user;
    return chain.count;
}

static void move_pools(memory_pool **from, retired *into) {
    while (*from) {
        memory_pool *pool = *from;
        *from = pool->next_retired;
        pool->next_retired = into->pools;
        into->pools = pool;
    }
}

void berth__retired_join(retired *into, retired *later) {
    move_pools(&later->pools, into);
    chain_append(&into->handles, later->handles);
    later->handles = (entry_chain){0};
}

static void gather_entries(berth_manager *gpu, retired *into) {
    for (pool_shard *shard = first_shard_of(gpu); shard; shard = next_shard(gpu, shard)) {
        lock_acquire(&shard->mutex);
        chain_append(&into->handles, shard->retired);
        shard->retired = (entry_chain){0};
        lock_release(&shard->mutex);
    }
}

void berth__retired_gather(berth_manager *gpu, retired *into) {
    /* Take the pools first, so that no pool is collected without the last of its entries. */
    lock_acquire(&gpu->pool_lock);
    move_pools(&gpu->retired_pools, into);
    lock_release(&gpu->pool_lock);
    gather_entries(gpu, into);
}

static void free_entries(berth_manager *gpu, retired *garbage) {
    for (uint32_t index = garbage->handles.first; garbage->handles.count--;) {
        entry_ref ref = entry_at(&gpu->handles, index);
        index = (uint32_t)(uintptr_t)ref.entry->user;
        berth__free_retired_entry(gpu, ref);
    }
    garbage->handles = (entry_chain){0};
}

static void free_pools(berth_manager *gpu, retired *garbage) {
    assert(lock_is_held(&gpu->pool_lock));
    for (; garbage->pools; garbage->pools = garbage->pools->next_retired) {
        berth__release_partition(gpu, garbage->pools);
        garbage->pools->is_retired = false;
    }
}

void berth__retired_free(berth_manager *gpu, retired *garbage) {
    free_entries(gpu, garbage);
    if (garbage->pools) {
        lock_acquire(&gpu->pool_lock);
        free_pools(gpu, garbage);
        lock_release(&gpu->pool_lock);
    }
}

/* It holds the pool lock throughout. Otherwise another thread could free a pool at once while its entries still wait
 * here. */
void berth__retired_stop_deferring(berth_manager *gpu, retired *garbage) {
    lock_acquire(&gpu->pool_lock);
    add_u32(&gpu->defers, -DEFERS_FOR_TRANSFERS);
    move_pools(&gpu->retired_pools, garbage);
    gather_entries(gpu, garbage);
    free_entries(gpu, garbage);
    free_pools(gpu, garbage);
    lock_release(&gpu->pool_lock);
}
