/* Collects and frees retired entries and pools. */
#include "memory/manager/deferred.h"

#include "memory/alloc/place.h"
#include "memory/pool/partition.h"

bool berth__chain_has(const handle_table *handles, entry_chain chain, uint32_t index) {
    for (; chain.count && chain.first != index; chain.count--)
        chain.first = (uint32_t)(uintptr_t)entry_at(handles, chain.first).entry->user;
    return chain.count;
}

static void move_pools(memory_pool **from, retired_list *into) {
    while (*from) {
        memory_pool *pool = *from;
        *from = pool->next_retired;
        pool->next_retired = into->pools;
        into->pools = pool;
    }
}

void berth__retired_join(retired_list *into, retired_list *later) {
    move_pools(&later->pools, into);
    chain_append(&into->handles, later->handles);
    later->handles = (entry_chain){0};
}

static void gather_entries(berth_manager *gpu, retired_list *into) {
    for (pool_shard *shard = first_shard_of(gpu); shard; shard = next_shard(gpu, shard)) {
        lock_acquire(&shard->mutex);
        chain_append(&into->handles, shard->retired);
        shard->retired = (entry_chain){0};
        lock_release(&shard->mutex);
    }
}

void berth__retired_gather(berth_manager *gpu, retired_list *into) {
    /* Take the pools first, so that no pool is collected without the last of its entries. */
    lock_acquire(&gpu->pool_lock);
    move_pools(&gpu->retired_pools, into);
    lock_release(&gpu->pool_lock);
    gather_entries(gpu, into);
}

static void free_entries(berth_manager *gpu, retired_list *retired) {
    for (uint32_t index = retired->handles.first; retired->handles.count--;) {
        entry_ref ref = entry_at(&gpu->handles, index);
        index = (uint32_t)(uintptr_t)ref.entry->user;
        berth__free_retired_entry(gpu, ref);
    }
    retired->handles = (entry_chain){0};
}

static void free_pools(berth_manager *gpu, retired_list *retired) {
    assert(lock_is_held(&gpu->pool_lock));
    for (; retired->pools; retired->pools = retired->pools->next_retired) {
        berth__release_partition(gpu, retired->pools);
        retired->pools->is_retired = false;
    }
}

void berth__retired_free(berth_manager *gpu, retired_list *retired) {
    free_entries(gpu, retired);
    if (retired->pools) {
        lock_acquire(&gpu->pool_lock);
        free_pools(gpu, retired);
        lock_release(&gpu->pool_lock);
    }
}

/* It holds the pool lock throughout. Otherwise another thread could free a pool at once while its entries still wait
 * here. */
void berth__retired_stop_deferring(berth_manager *gpu, retired_list *retired) {
    lock_acquire(&gpu->pool_lock);
    add_u32(&gpu->defers, -DEFERS_FOR_TRANSFERS);
    move_pools(&gpu->retired_pools, retired);
    gather_entries(gpu, retired);
    free_entries(gpu, retired);
    free_pools(gpu, retired);
    lock_release(&gpu->pool_lock);
}
