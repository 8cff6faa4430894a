/* Taking a range of a pool's buffer, for slices and acceleration structures. */
#ifndef BERTH_RESOURCE_SLICE_H
#define BERTH_RESOURCE_SLICE_H

#include "resource/resource.h"

/* Reserves a record, and logs its failure. If the pool spills, `source` becomes the one that took
 * it. */
berth_status berth__slice_take(berth_manager *gpu, memory_pool **pool, const alloc_request *request, uint32_t usage,
                               alloc_placement *placement);

#endif
