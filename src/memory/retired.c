#include "memory/retired.h"

#include "memory/carve.h"
#include "memory/place.h"

bool berth_chain_has(const record_table *records, record_chain chain, uint32_t index) {
    for (; chain.count && chain.first != index; chain.count--)
        chain.first = (uint32_t)(uintptr_t)records_at(records, chain.first).entry->user;
    return chain.count;
}

void berth_retired_gather(berth_manager *gpu, retired *into) {
    /* Pools come first, so that none is gathered without the last of its records. */
    lock_acquire(&gpu->pool_lock);
    while (gpu->retired_pools) {
        pool *subject = gpu->retired_pools;
        gpu->retired_pools = subject->next_retired;
        subject->next_retired = into->pools;
        into->pools = subject;
    }
    lock_release(&gpu->pool_lock);
    lane *holder = berth_lane_at(gpu, 0);
    for (uint32_t index = 1; holder; holder = berth_lane_at(gpu, index++)) {
        lock_acquire(&holder->mutex);
        chain_append(&into->records, holder->retired);
        holder->retired = (record_chain){0};
        lock_release(&holder->mutex);
    }
}

void berth_retired_free(berth_manager *gpu, retired *garbage) {
    for (uint32_t index = garbage->records.first; garbage->records.count--;) {
        record_ref ref = records_at(&gpu->records, index);
        index = (uint32_t)(uintptr_t)ref.entry->user;
        berth_free_retired_record(gpu, ref);
    }
    if (garbage->pools) {
        lock_acquire(&gpu->pool_lock);
        for (pool *subject = garbage->pools; subject; subject = subject->next_retired) {
            berth_uncarve(gpu, subject);
            subject->is_retired = false;
        }
        lock_release(&gpu->pool_lock);
    }
    *garbage = (retired){0};
}
