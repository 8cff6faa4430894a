/* Creates and destroys internal pools: the named pools that Berth uses for itself. */
#ifndef BERTH_MEMORY_POOL_NAMED_POOL_H
#define BERTH_MEMORY_POOL_NAMED_POOL_H

#include "memory/context/context.h"

/* Creates an internal pool, whose name need not be unique. Logs its failure. */
berth_status berth__internal_pool_create(berth_manager *gpu, const berth_pool_desc *desc, memory_pool **pool);
void berth__internal_pool_destroy(berth_manager *gpu, memory_pool *pool);

/* Destroys a named pool's allocations, buffer and memory. With `later`, they are freed when the GPU is done with
 * them. Needs the pool lock. */
void berth__pool_tear_down(berth_manager *gpu, memory_pool *pool, bool later);

#endif
