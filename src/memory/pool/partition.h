/* Reserving the fixed memory of new pools, as sections of as few blocks as will do. */
#ifndef BERTH_MEMORY_POOL_PARTITION_H
#define BERTH_MEMORY_POOL_PARTITION_H

#include "memory/context/context.h"

/* A pool that is set up but not yet live. */
typedef struct pool_plan {
    memory_pool *subject;
    uint64_t size;
    berth_buffer_desc buffer_desc;
    resource_info buffer; /* described, if the pool has one */
    uint64_t place;       /* of its last block range, which for a pool with a buffer is the only one */
} pool_plan;

/* Adds the block ranges to the pools. Logs its failure, after which the pools may have some block ranges. The pool lock
 * is held. */
berth_status berth__partition(berth_manager *gpu, pool_plan *plans, uint32_t count);

/* Gives up a pool's fixed block ranges, which are empty. The pool lock is held. */
void berth__release_partition(berth_manager *gpu, memory_pool *pool);

#endif
