/* Memory for ray tracing. The engine asks the driver for the sizes, and records the builds. */
#ifndef BERTH_ACCELERATION_H
#define BERTH_ACCELERATION_H

#include <berth/pool.h>

/* Zero is none. */
typedef struct berth_acceleration {
    uint64_t id;
} berth_acceleration;

static inline berth_allocation berth_acceleration_allocation(berth_acceleration structure) {
    berth_allocation allocation = {structure.id};
    return allocation;
}

typedef struct berth_acceleration_desc {
    berth_pool pool; /* whose buffer_usage is BERTH_BUFFER_ACCELERATION */
    uint64_t size;
    bool top_level;
    const char *name; /* copied, and given to the driver */
    void *user;
} berth_acceleration_desc;

/* Places an acceleration structure in the pool's buffer. Its scratch space is any buffer or slice with
 * BERTH_BUFFER_SCRATCH, and its geometry and instances are in ones with BERTH_BUFFER_BUILD_INPUT. */
BERTH_API berth_status berth_acceleration_create(berth_manager *gpu, const berth_acceleration_desc *desc,
                                                 berth_acceleration *structure);
/* Without frames it destroys at once, so the GPU must be done with it. */
BERTH_API berth_status berth_acceleration_destroy(berth_manager *gpu, berth_acceleration structure);

/* Its range of the pool's buffer. The address is the one that an instance or a view names it by. */
BERTH_API berth_status berth_acceleration_get(berth_manager *gpu, berth_acceleration structure,
                                              berth_buffer_info *info);

#endif
