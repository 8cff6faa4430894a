/* Device memory: allocations, mapping and budgets. Every buffer and texture is an allocation too. */
#ifndef BERTH_MEMORY_H
#define BERTH_MEMORY_H

#include <berth/device.h>

/* From <berth/pool.h>. Zero is the default pool. */
typedef struct berth_pool {
    uint64_t id;
} berth_pool;

/* The largest allocation, and the largest alignment. */
#define BERTH_MAX_SIZE (BERTH_GIB(1024) - BERTH_GIB(1))
#define BERTH_MAX_ALIGNMENT BERTH_MIB(256)

/* Each intent has its own order of memory types, and takes the first that has room. */
typedef enum berth_intent {
    BERTH_INTENT_DEVICE,        /* only the GPU touches it: video memory, else host memory */
    BERTH_INTENT_UPLOAD,        /* the CPU writes it, in order, and never reads it: host memory */
    BERTH_INTENT_READBACK,      /* the GPU writes it and the CPU reads it: cached host memory */
    BERTH_INTENT_DEVICE_UPLOAD, /* as upload, but the GPU reads it often: mappable video memory, else as upload */
    BERTH_INTENT_COUNT,
} berth_intent;

enum berth_memory_flags {
    /* Mapped for its whole life. Not for device memory. */
    BERTH_MEMORY_MAPPED = 0x1,
    /* A block of its own, of exactly its size; on Direct3D 12, a committed resource. */
    BERTH_MEMORY_DEDICATED = 0x2,
    /* Fails sooner than take a heap over its budget. */
    BERTH_MEMORY_WITHIN_BUDGET = 0x4,
    /* Device and device-upload memory fails sooner than fall back to host memory. */
    BERTH_MEMORY_NO_FALLBACK = 0x8,
    /* For a target that never leaves a render pass: lazily allocated memory where there is any. */
    BERTH_MEMORY_LAZY = 0x10,
    /* New memory otherwise holds garbage. Unless it is mappable, zeroing submits to the graphics queue and blocks. */
    BERTH_MEMORY_ZEROED = 0x20,
    /* Device memory that <berth/pressure.h> may move. */
    BERTH_MEMORY_MOVABLE = 0x40,
    /* And may evict. The engine promises that a recorder, a transfer or berth_mark_used tells of every use. */
    BERTH_MEMORY_EVICTABLE = 0x80,
    /* A lack of room is not logged, for an engine that has somewhere else to go. */
    BERTH_MEMORY_QUIET = 0x100,
};

/* Of device memory: Berth evicts the lowest first, and so does a driver that takes priorities. */
typedef enum berth_priority {
    BERTH_PRIORITY_NORMAL,
    BERTH_PRIORITY_LOW,
    BERTH_PRIORITY_HIGH,
    BERTH_PRIORITY_COUNT,
} berth_priority;

/* Where an allocation goes. All zeros is video memory, in a block shared with others. */
typedef struct berth_memory_desc {
    berth_intent intent;
    uint32_t flags;
    uint32_t type_mask; /* only these types; for a raw allocation on Vulkan, pass memoryTypeBits */

    /* For shared, exported and imported memory. Either makes the allocation dedicated, but a resource stays in a shared
     * heap if its flags are only CREATE_NOT_ZEROED and those that say what a heap holds. Each API ignores the other's.
     */
    uint32_t d3d12_heap_flags; /* D3D12_HEAP_FLAGS to add */
    const void *vulkan_next;   /* a chain for VkMemoryAllocateInfo::pNext */

    berth_pool pool;         /* which has its own intent, so leave that at zero */
    berth_priority priority; /* in a pool, the driver hears only the pool's */
} berth_memory_desc;

/* Raw memory, for a resource that the engine creates and binds itself. */
typedef struct berth_allocation_desc {
    uint64_t size;
    uint64_t alignment; /* of the offset in its block; any number, and 0 means 1 */
    berth_kind kind;
    berth_memory_desc memory;
    const char *name; /* copied */
    void *user;
} berth_allocation_desc;

#define BERTH_NO_BLOCK UINT64_MAX

typedef struct berth_allocation_info {
    berth_pool pool;
    uint64_t block; /* as in berth_block_event; BERTH_NO_BLOCK for an imported or reserved resource */
    uint64_t offset;
    uint64_t size; /* as asked; for a resource, what the driver needs */
    uint32_t type;
    uint32_t type_flags;
    bool dedicated;
    bool evicted;
    uint32_t map_count; /* of berth_allocation_map calls not yet undone */
    void *mapped;       /* the first byte, while it is mapped either way; else null */
    const char *name;   /* never null; valid until it is renamed or freed */
    void *user;
} berth_allocation_info;

BERTH_API berth_status berth_allocation_create(berth_manager *gpu, const berth_allocation_desc *desc,
                                               berth_allocation *allocation);

/* Of a raw allocation, mapped or not. Without frames it frees at once, so the GPU must be done with it. */
BERTH_API berth_status berth_allocation_destroy(berth_manager *gpu, berth_allocation allocation);

BERTH_API berth_status berth_allocation_get(berth_manager *gpu, berth_allocation allocation,
                                            berth_allocation_info *info);
BERTH_API berth_status berth_allocation_set_user(berth_manager *gpu, berth_allocation allocation, void *user);
/* A resource's name reaches the driver too, so no other thread may be using that resource. */
BERTH_API berth_status berth_allocation_set_name(berth_manager *gpu, berth_allocation allocation, const char *name);

/* Maps nest, up to 255 deep, and all allocations in a block share the driver's one mapping. Neither call flushes.
 * Mapping what has just been moved blocks until its copy is done. */
BERTH_API berth_status berth_allocation_map(berth_manager *gpu, berth_allocation allocation, void **pointer);
BERTH_API berth_status berth_allocation_unmap(berth_manager *gpu, berth_allocation allocation);

/* From the offset to the end. */
#define BERTH_WHOLE_SIZE UINT64_MAX

/* Flush after the CPU writes, and invalidate before it reads what the GPU wrote. The allocation must be mapped. On
 * coherent memory both only check their arguments. */
BERTH_API berth_status berth_allocation_flush(berth_manager *gpu, berth_allocation allocation, uint64_t offset,
                                              uint64_t size);
BERTH_API berth_status berth_allocation_invalidate(berth_manager *gpu, berth_allocation allocation, uint64_t offset,
                                                   uint64_t size);

typedef struct berth_budget {
    uint64_t budget;    /* the driver's figure, else 80% of the heap; never above the heap's size */
    uint64_t usage;     /* by the whole process if the driver tells, else `reserved` */
    uint64_t available; /* budget less usage, or 0 */
    uint64_t reserved;  /* by this manager's blocks */
    uint64_t evicted;   /* of those, which `usage` leaves out */
} berth_budget;

/* Asks the driver anew. */
BERTH_API berth_status berth_budget_get(berth_manager *gpu, uint32_t heap, berth_budget *budget);

/* Lowers the heap's budget to that, for this manager alone; 0 leaves it to the driver again. */
BERTH_API berth_status berth_budget_set(berth_manager *gpu, uint32_t heap, uint64_t most);

typedef struct berth_stats {
    uint64_t allocations;
    uint64_t live_bytes;
    uint64_t blocks;
    uint64_t reserved_bytes; /* in all blocks */
    uint64_t idle_bytes;     /* in empty blocks that are kept for reuse */
    uint64_t peak_reserved_bytes;
    uint64_t driver_allocations; /* this and the rest count from the start */
    uint64_t uploaded_bytes;
    uint64_t moved_bytes;
    uint64_t evicted_bytes;
} berth_stats;

/* Cheap enough for every frame. */
BERTH_API berth_stats berth_stats_get(berth_manager *gpu);

/* Call once a frame, unless berth_frame_begin does: refreshes the budgets, and releases empty blocks that have long
 * been idle or are over budget. Until the first call, empty blocks are limited by their size instead of their age. */
BERTH_API void berth_tick(berth_manager *gpu);

/* Releases every empty block now, as after unloading a level. */
BERTH_API void berth_trim(berth_manager *gpu);

/* Checks the manager's invariants in linear time, and logs the first that is broken. */
BERTH_API bool berth_validate(berth_manager *gpu);

#endif
