/* A pool's buffer grows by taking the memory and the buffer of a new, larger pool, which gets the old ones in exchange
 * and is then destroyed as any other is. */
#ifndef BERTH_MEMORY_POOL_EXCHANGE_H
#define BERTH_MEMORY_POOL_EXCHANGE_H

#include "memory/context/context.h"

/* Both log their failure, and then leave the pool as it was. */
berth_status berth_pool_make_larger(berth_manager *gpu, pool *subject, uint64_t size, pool **larger);
berth_status berth_pool_exchange(berth_manager *gpu, pool *subject, pool *larger);

/* Where the bytes of its buffer lie. */
byte_range berth_pool_bytes(berth_manager *gpu, pool *subject);

/* The first byte of the buffer of a pool that is mapped. */
uint8_t *berth_pool_mapping(berth_manager *gpu, pool *subject);

#endif
