/* Reserving the fixed memory of new pools, as sections of as few blocks as will do. */
#ifndef BERTH_MEMORY_CARVE_H
#define BERTH_MEMORY_CARVE_H

#include "memory/context/context.h"

/* A pool that is set up but not yet live. */
typedef struct pool_plan {
    pool *subject;
    uint64_t size;
    berth_buffer_desc buffer_desc;
    blueprint buffer; /* described, if the pool has one */
    uint64_t place;   /* of its last span, which for a pool with a buffer is the only one */
} pool_plan;

/* Adds the spans to the pools. Logs its failure, after which the pools may have some spans. The pool lock is held. */
berth_status berth_carve(berth_manager *gpu, pool_plan *plans, uint32_t count);

/* Gives up a pool's fixed spans, which are empty. The pool lock is held. */
void berth_uncarve(berth_manager *gpu, pool *subject);

#endif
