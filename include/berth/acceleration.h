/* Memory for ray tracing's acceleration structures. The engine gets the sizes from the driver, and records the
 * builds. */
#ifndef BERTH_ACCELERATION_H
#define BERTH_ACCELERATION_H

#include <berth/pool.h>

/* A handle of an acceleration structure. */
typedef struct berth_acceleration {
    uint64_t id; /* Opaque. 0 is no structure. */
} berth_acceleration;

/* Returns the structure's handle as an allocation, for the berth_allocation_ functions. Checks nothing. */
static inline berth_allocation berth_acceleration_allocation(berth_acceleration structure) {
    berth_allocation allocation = {structure.id};
    return allocation;
}

/* Describes an acceleration structure to create. */
typedef struct berth_acceleration_desc {
    berth_pool pool;  /* The pool to place it in, whose buffer_usage must be BERTH_BUFFER_ACCELERATION. Required. */
    uint64_t size;    /* In bytes, as the driver reports it for the build. Must not be 0. */
    bool top_level;   /* True for a top-level structure, false for a bottom-level one. */
    const char *name; /* A debug name, or null. It is copied, and given to the driver. */
    void *user;       /* The engine's own pointer. Berth only stores it. */
} berth_acceleration_desc;

/* Creates an acceleration structure in its pool's buffer. For the build, use any buffer or slice with
 * BERTH_BUFFER_SCRATCH as scratch space, and ones with BERTH_BUFFER_BUILD_INPUT for geometry and instances. Returns
 * BERTH_ERROR_FULL if the pool has no room. */
BERTH_API berth_status berth_acceleration_create(berth_manager *gpu, const berth_acceleration_desc *desc,
                                                 berth_acceleration *structure);

/* Destroys an acceleration structure. The handle is invalid at once. With frames, its memory is released when the GPU
 * has finished the frame. Without frames it is released at once, so the GPU must be done with it. */
BERTH_API berth_status berth_acceleration_destroy(berth_manager *gpu, berth_acceleration structure);

/* Gets the structure's range of the pool's buffer. info->address is the address by which an instance or a view refers
 * to the structure. */
BERTH_API berth_status berth_acceleration_get(berth_manager *gpu, berth_acceleration structure,
                                              berth_buffer_info *info);

#endif
