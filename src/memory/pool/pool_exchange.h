/* A pool's buffer grows by taking the memory and the buffer of a new, larger pool, which gets the old ones in exchange
 * and is then destroyed as any other is. */
#ifndef BERTH_MEMORY_POOL_POOL_EXCHANGE_H
#define BERTH_MEMORY_POOL_POOL_EXCHANGE_H

#include "memory/context/context.h"

/* Both log their failure, and then leave the pool as it was. */
berth_status berth__pool_make_larger(berth_manager *gpu, memory_pool *pool, uint64_t size, memory_pool **larger);
berth_status berth__pool_exchange(berth_manager *gpu, memory_pool *pool, memory_pool *larger);

/* Where the bytes of its buffer lie. */
byte_range berth__pool_bytes(berth_manager *gpu, memory_pool *pool);

/* The first byte of the buffer of a pool that is mapped. */
uint8_t *berth__pool_mapping(berth_manager *gpu, memory_pool *pool);

#endif
