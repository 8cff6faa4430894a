/* Creating and destroying the named pools that Berth makes for itself. */
#ifndef BERTH_MEMORY_POOL_NAMED_POOL_H
#define BERTH_MEMORY_POOL_NAMED_POOL_H

#include "memory/context/context.h"

/* Its name may be the same as another's. */
berth_status berth_own_pool_create(berth_manager *gpu, const berth_pool_desc *desc, pool **made);
void berth_own_pool_destroy(berth_manager *gpu, pool *subject);

/* Destroys what is in a named pool, and then its buffer and its memory. Needs the pool lock. */
void berth_pool_tear_down(berth_manager *gpu, pool *subject, bool later);

#endif
