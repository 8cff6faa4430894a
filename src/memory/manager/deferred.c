#include "memory/manager/deferred.h"

#include "memory/alloc/place.h"
#include "memory/pool/partition.h"

bool berth_chain_has(const record_table *records, record_chain chain, uint32_t index) {
    for (; chain.count && chain.first != index; chain.count--)
        chain.first = (uint32_t)(uintptr_t)records_at(records, chain.first).entry->user;
    return chain.count;
}

static void move_pools(pool **from, retired *into) {
    while (*from) {
        pool *subject = *from;
        *from = subject->next_retired;
        subject->next_retired = into->pools;
        into->pools = subject;
    }
}

void berth_retired_join(retired *into, retired *later) {
    move_pools(&later->pools, into);
    chain_append(&into->records, later->records);
    later->records = (record_chain){0};
}

static void gather_records(berth_manager *gpu, retired *into) {
    for (lane *holder = first_lane_of(gpu); holder; holder = next_lane(gpu, holder)) {
        lock_acquire(&holder->mutex);
        chain_append(&into->records, holder->retired);
        holder->retired = (record_chain){0};
        lock_release(&holder->mutex);
    }
}

void berth_retired_gather(berth_manager *gpu, retired *into) {
    /* Pools come first, so that none is gathered without the last of its records. */
    lock_acquire(&gpu->pool_lock);
    move_pools(&gpu->retired_pools, into);
    lock_release(&gpu->pool_lock);
    gather_records(gpu, into);
}

static void free_records(berth_manager *gpu, retired *garbage) {
    for (uint32_t index = garbage->records.first; garbage->records.count--;) {
        record_ref ref = records_at(&gpu->records, index);
        index = (uint32_t)(uintptr_t)ref.entry->user;
        berth_free_retired_record(gpu, ref);
    }
    garbage->records = (record_chain){0};
}

/* Needs the pool lock. */
static void free_pools(berth_manager *gpu, retired *garbage) {
    for (; garbage->pools; garbage->pools = garbage->pools->next_retired) {
        berth_uncarve(gpu, garbage->pools);
        garbage->pools->is_retired = false;
    }
}

void berth_retired_free(berth_manager *gpu, retired *garbage) {
    free_records(gpu, garbage);
    if (garbage->pools) {
        lock_acquire(&gpu->pool_lock);
        free_pools(gpu, garbage);
        lock_release(&gpu->pool_lock);
    }
}

/* All under the pool lock, or another thread could free a pool at once while some of its records still wait here. */
void berth_retired_stop_deferring(berth_manager *gpu, retired *garbage) {
    lock_acquire(&gpu->pool_lock);
    add_u32(&gpu->defers, -DEFERS_FOR_TRANSFERS);
    move_pools(&gpu->retired_pools, garbage);
    gather_records(gpu, garbage);
    free_records(gpu, garbage);
    free_pools(gpu, garbage);
    lock_release(&gpu->pool_lock);
}
