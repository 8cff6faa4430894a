/* Pools: a budget and an allocator for each kind of data, and slices of a pool's one big buffer.
 * Name a pool in berth_memory_desc to allocate from it. Each has its own lock. */
#ifndef BERTH_POOL_H
#define BERTH_POOL_H

#include <berth/resource.h>

#define BERTH_MAX_POOLS 255

typedef enum berth_strategy {
    BERTH_STRATEGY_TLSF,   /* any size, freed in any order */
    BERTH_STRATEGY_LINEAR, /* room comes back only when all is destroyed, as by a reset; with frames, as the next */
    BERTH_STRATEGY_RING,   /* room comes back in order: once an allocation and all older ones are destroyed */
    BERTH_STRATEGY_BLOCK,  /* as TLSF, in runs of fixed-size blocks */
} berth_strategy;

enum berth_pool_holds {
    BERTH_HOLDS_BUFFERS = 0x1,
    BERTH_HOLDS_TEXTURES = 0x2,
    BERTH_HOLDS_TARGETS = 0x4,
};

typedef struct berth_pool_desc {
    const char *name; /* copied; required, and unlike any other pool's */
    berth_intent intent;
    berth_strategy strategy;

    /* `size` is reserved at creation. With no more than that the pool is fixed, and never calls the driver again; a
     * larger `budget` lets it grow that far. With neither, it grows without limit. */
    uint64_t size;
    uint64_t budget;

    uint32_t block_size; /* for BERTH_STRATEGY_BLOCK */

    /* Zero is everything for device memory, and buffers otherwise. Where no memory type takes all of them, as on heap
     * tier 1, `size` is shared evenly among the types that it takes; a pool with a buffer then holds only buffers. */
    uint32_t holds;

    /* Gives the pool one buffer of this berth_buffer_usage over all its memory, to take slices of. It has to be fixed,
     * and takes no other resource but by berth_buffer_place and berth_texture_place. */
    uint32_t buffer_usage;

    uint32_t type_mask; /* only these memory types */

    /* The name of an older pool, or "default", that takes what this one has no room for. Else that is an error. */
    const char *spill_into;

    uint32_t flags; /* BERTH_MEMORY_MOVABLE or _EVICTABLE, for all that it holds; a fixed pool is never evicted */
    berth_priority priority;
} berth_pool_desc;

BERTH_API berth_status berth_pool_create(berth_manager *gpu, const berth_pool_desc *desc, berth_pool *handle);

/* Creates all or none. Their sizes are sections of one block for each memory type, or of as few as the device's size
 * limit allows. Such a block is released when the last of its pools is destroyed. */
BERTH_API berth_status berth_pools_create(berth_manager *gpu, const berth_pool_desc *descs, uint32_t count,
                                          berth_pool *pools);

/* Destroys everything in the pool, so without frames the GPU must be done with it all. Its handles are then stale. What
 * spilled into another pool stays there. */
BERTH_API berth_status berth_pool_reset(berth_manager *gpu, berth_pool handle);

/* Resets it, and gives back its memory. No other thread may be using the pool. berth_destroy does this for the rest. */
BERTH_API berth_status berth_pool_destroy(berth_manager *gpu, berth_pool handle);

typedef struct berth_pool_info {
    const char *name; /* valid until the pool is destroyed */
    uint64_t budget;  /* UINT64_MAX if it has none */
    uint64_t reserved_bytes;
    uint64_t allocations;
    uint64_t live_bytes;
    uint64_t high_water_bytes; /* the most that was live, or in a linear pool or a ring not yet given back */
    uint64_t free_bytes;       /* of those reserved */
    uint64_t free_ranges;
    uint64_t largest_free_range;
} berth_pool_info;

/* Zero is the default pool, whose high-water mark is an upper bound once threads have collided in it. Linear time. */
BERTH_API berth_status berth_pool_get(berth_manager *gpu, berth_pool handle, berth_pool_info *info);

/* The whole of it, for binding, and for placing resources over. Zero if it has none. Takes no lock. */
BERTH_API berth_buffer berth_pool_buffer(berth_manager *gpu, berth_pool handle);

/* Size, stride, count and format are as in berth_buffer_desc. */
typedef struct berth_slice_desc {
    berth_pool pool;
    uint64_t size;
    uint32_t usage; /* some of the pool's; the offset is aligned as those uses need */
    uint32_t stride;
    uint32_t count;
    berth_format format;
    uint64_t alignment; /* any further one, and any number */
    const char *name;   /* copied */
    void *user;
    const void *data; /* all of its first contents, if it is not null: see berth_upload */
    uint32_t flags;   /* BERTH_MEMORY_MOVABLE and _QUIET */
} berth_slice_desc;

/* A range of the pool's buffer, with no driver object of its own. It is a berth_buffer in every other way: its native
 * buffer is the pool's, and berth_buffer_get tells its offset there, which is a multiple of the stride. Slices of
 * mappable pools are always mapped. */
BERTH_API berth_status berth_slice_create(berth_manager *gpu, const berth_slice_desc *desc, berth_buffer *slice);

/* Two ready sets of pools. Copy one, adjust it, and pass it to berth_pools_create. */

/* Memory in fixed sections, each with the simplest allocator that suits its data: 1,536 MiB in all. */
enum berth_sectioned_pool {
    BERTH_SECTIONED_UPLOAD,
    BERTH_SECTIONED_PERSISTENT_UPLOAD,
    BERTH_SECTIONED_CONSTANTS,
    BERTH_SECTIONED_TRANSIENT,
    BERTH_SECTIONED_MESH,
    BERTH_SECTIONED_RENDER_TARGETS,
    BERTH_SECTIONED_TEXTURES,
    BERTH_SECTIONED_PERSISTENT,
    BERTH_SECTIONED_COUNT,
};

/* All geometry in one buffer, and textures in one pool: 1,360 MiB in all. */
enum berth_gpu_driven_pool {
    BERTH_GPU_DRIVEN_GEOMETRY,
    BERTH_GPU_DRIVEN_TEXTURES,
    BERTH_GPU_DRIVEN_SCENE,
    BERTH_GPU_DRIVEN_RENDER_GRAPH,
    BERTH_GPU_DRIVEN_PERSISTENT,
    BERTH_GPU_DRIVEN_UNIFORMS,
    BERTH_GPU_DRIVEN_COUNT,
};

BERTH_API void berth_pools_sectioned(berth_pool_desc descs[BERTH_SECTIONED_COUNT]);
BERTH_API void berth_pools_gpu_driven(berth_pool_desc descs[BERTH_GPU_DRIVEN_COUNT]);

#endif
