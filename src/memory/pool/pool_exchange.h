/* Grows a pool's buffer. The pool takes the memory and the buffer of a new, larger internal pool. That pool gets the
 * old memory and buffer in exchange, and is then destroyed like any other. */
#ifndef BERTH_MEMORY_POOL_POOL_EXCHANGE_H
#define BERTH_MEMORY_POOL_POOL_EXCHANGE_H

#include "memory/context/context.h"

/* Checks that the pool can grow to `size`, and creates the larger pool. On failure it logs, and the pool is
 * unchanged. */
berth_status berth__pool_make_larger(berth_manager *gpu, memory_pool *pool, uint64_t size, memory_pool **larger);
/* Swaps the two pools' memory and buffers, once the caller has copied the bytes. On failure it logs, and nothing
 * changes. */
berth_status berth__pool_exchange(berth_manager *gpu, memory_pool *pool, memory_pool *larger);

/* Returns where the pool's buffer is. Takes the shard's lock. */
byte_range berth__pool_bytes(berth_manager *gpu, memory_pool *pool);

/* Returns the first byte of a mapped pool's buffer. Takes the shard's lock. */
uint8_t *berth__pool_mapping(berth_manager *gpu, memory_pool *pool);

#endif
