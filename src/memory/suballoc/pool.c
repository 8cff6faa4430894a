#include "memory/suballoc/pool.h"

void berth__pool_init(memory_pool *pool, uint32_t number, uint32_t generation) {
    pool->number = number;
    store_u32(&pool->generation, generation);
    berth__lock_init(&pool->growth, RANK_POOL_GROWTH);
    berth__shard_init(&pool->first_shard, pool);
    store_pointer(&pool->shards[0], &pool->first_shard);
    store_u32(&pool->shard_count, 1);
}

void berth__pool_finish(memory_pool *pool, const host_callbacks *callbacks) {
    for (uint32_t number = 1; number < load_u32(&pool->shard_count); number++) {
        pool_shard *claimed = shard_at(pool, number);
        berth__shard_finish(claimed, callbacks);
        HOST_DELETE(callbacks, claimed);
    }
    berth__shard_finish(&pool->first_shard, callbacks);
    berth__lock_finish(&pool->growth);
}

/* Shards are claimed in turn, so that of a thread that has ended is taken over in time. */
static void claim_shard(memory_pool *pool, const host_callbacks *callbacks) {
    uint32_t number = 1 + pool->claims % (MAX_SHARDS - 1);
    if (number == load_u32(&pool->shard_count)) {
        /* Without host memory the thread just stays where it is, so there is no error to log. */
        pool_shard *made = HOST_NEW(&(host_callbacks){.memory = callbacks->memory}, pool_shard);
        if (!made)
            return;
        berth__shard_init(made, pool);
        made->number = number;
        store_pointer(&pool->shards[number], made);
        store_u32(&pool->shard_count, number + 1);
    }
    store_u64(&pool->shard_threads[number], berth__thread_id());
    pool->claims++;
}

void berth__pool_claim_shard(memory_pool *pool, const host_callbacks *callbacks) {
    pool_shard *crowded = &pool->first_shard;
    lock_acquire(&pool->growth);
    if (load_u32(&crowded->collisions) >= COLLISIONS_TO_SPLIT) {
        store_u32(&crowded->collisions, 0);
        claim_shard(pool, callbacks);
    }
    lock_release(&pool->growth);
}
