/* Creating and destroying the named pools that Berth makes for itself. */
#ifndef BERTH_MEMORY_POOL_NAMED_POOL_H
#define BERTH_MEMORY_POOL_NAMED_POOL_H

#include "memory/context/context.h"

/* Its name may be the same as another's. */
berth_status berth__own_pool_create(berth_manager *gpu, const berth_pool_desc *desc, memory_pool **made);
void berth__own_pool_destroy(berth_manager *gpu, memory_pool *pool);

/* Destroys what is in a named pool, and then its buffer and its memory. Needs the pool lock. */
void berth__pool_tear_down(berth_manager *gpu, memory_pool *pool, bool later);

#endif
