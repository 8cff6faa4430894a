/* The manager of one GPU, its settings, and the neutral description of that GPU.
 * <berth/vulkan.h>, <berth/d3d12.h> and <berth/sim.h> each create one. Every call on it is thread-safe. */
#ifndef BERTH_DEVICE_H
#define BERTH_DEVICE_H

#include <berth/base.h>

typedef struct berth_manager berth_manager;

/* Any raw allocation, buffer, texture or acceleration structure. Zero is none. */
typedef struct berth_allocation {
    uint64_t id;
} berth_allocation;

#define BERTH_MAX_HEAPS 16
#define BERTH_MAX_TYPES 32
#define BERTH_MAX_FRAMES_IN_FLIGHT 8

typedef enum berth_api {
    BERTH_API_VULKAN,
    BERTH_API_D3D12,
} berth_api;

typedef enum berth_queue {
    BERTH_QUEUE_GRAPHICS,
    BERTH_QUEUE_COMPUTE,
    BERTH_QUEUE_COPY,
    BERTH_QUEUE_COUNT,
} berth_queue;

/* What memory will hold. Devices keep these apart. */
typedef enum berth_kind {
    BERTH_KIND_ANY,     /* not known: placed so that any of the others is safe, which tier 1 heaps cannot do */
    BERTH_KIND_BUFFER,  /* or a Vulkan image with linear tiling */
    BERTH_KIND_TEXTURE, /* that is neither of the next */
    BERTH_KIND_TARGET,  /* a colour or depth target */
    BERTH_KIND_COUNT,
} berth_kind;

/* The values are VkMemoryPropertyFlags'. */
enum berth_type_flags {
    BERTH_TYPE_DEVICE_LOCAL = 0x1,
    BERTH_TYPE_HOST_VISIBLE = 0x2,
    BERTH_TYPE_HOST_COHERENT = 0x4,
    BERTH_TYPE_HOST_CACHED = 0x8,
    BERTH_TYPE_LAZY = 0x10,
    BERTH_TYPE_PROTECTED = 0x20,       /* never used */
    BERTH_TYPE_DEVICE_COHERENT = 0x40, /* never used */
};

typedef struct berth_heap_info {
    uint64_t size;
    bool device_local;
} berth_heap_info;

typedef struct berth_type_info {
    uint32_t heap;
    uint32_t flags;
} berth_type_info;

/* On Vulkan, heaps and types are the driver's, in its order. On Direct3D 12 the heaps are the local and non-local
 * segments, and a type is a heap type together with the heap flags that the tier demands.
 * As input to the simulated device, a zero limit or mask means that there is none. */
typedef struct berth_device_info {
    char name[256];
    berth_api api;
    uint32_t heap_count;
    uint32_t type_count;
    berth_heap_info heaps[BERTH_MAX_HEAPS];
    berth_type_info types[BERTH_MAX_TYPES];
    uint32_t kind_types[BERTH_KIND_COUNT];     /* masks of the types that accept each kind */
    uint64_t kind_alignment[BERTH_KIND_COUNT]; /* the least that a resource of each kind is aligned and sized to */
    uint32_t gpu_read_only_types;              /* Direct3D 12's UPLOAD heap */
    uint32_t gpu_write_only_types;             /* and its READBACK heap */
    uint64_t granularity;                      /* buffers and textures may not share a page of this size */
    uint64_t atom_size;                        /* what non-coherent memory is flushed in */
    uint64_t max_block_size;
    uint64_t max_buffer_size;
    uint32_t max_block_count;    /* zero is taken as 4,096, the least that Vulkan allows */
    uint32_t constant_alignment; /* of an offset in a buffer, for a constant buffer; zero is taken as 256 */
    uint32_t storage_alignment;  /* the same for a shader's other reads and writes */
    uint32_t scratch_alignment;  /* the same for the address of an acceleration structure's scratch space */
    bool device_address;
    bool acceleration_structures;
    bool tiles;    /* reserved buffers and textures */
    bool bindless; /* shaders can reach views by their index; else only through tables */
} berth_device_info;

/* A block is one allocation of the driver: a VkDeviceMemory, an ID3D12Heap, or a committed resource. */
typedef struct berth_block_event {
    bool released;  /* else it was just allocated */
    bool dedicated; /* to one allocation */
    uint32_t type;
    uint64_t block; /* counts from 0, and is never reused */
    uint64_t size;
    uint64_t native; /* the handle or pointer, as an integer */
} berth_block_event;

typedef enum berth_pressure {
    BERTH_PRESSURE_NONE,
    BERTH_PRESSURE_NEAR, /* above 7/8 of the budget */
    BERTH_PRESSURE_OVER,
} berth_pressure;

typedef struct berth_pressure_event {
    uint32_t heap;
    berth_pressure pressure;
    uint64_t budget;
    uint64_t usage;
} berth_pressure_event;

typedef struct berth_move_event {
    berth_allocation allocation; /* a berth_buffer or a berth_texture has the same id */
    void *user;                  /* its own */
} berth_move_event;

typedef enum berth_driver_op {
    BERTH_DRIVER_ALLOCATE,
    BERTH_DRIVER_MAP,
    BERTH_DRIVER_FLUSH,
    BERTH_DRIVER_INVALIDATE,
    BERTH_DRIVER_DESCRIBE, /* a resource: on Vulkan this creates it */
    BERTH_DRIVER_BIND,     /* a resource to memory: on Direct3D 12 this creates it */
    BERTH_DRIVER_SUBMIT,
    BERTH_DRIVER_CREATE_FENCE,
    BERTH_DRIVER_WAIT,
    BERTH_DRIVER_RECORD,      /* begin or end a command list of Berth's */
    BERTH_DRIVER_CREATE_VIEW, /* or a sampler, a table, or the heaps of them */
    BERTH_DRIVER_RESIDENCY,   /* evict blocks, or make them resident */
    BERTH_DRIVER_MAP_TILES,
    BERTH_DRIVER_OP_COUNT,
} berth_driver_op;

/* Fields that do not apply to the operation are zero. */
typedef struct berth_driver_call {
    berth_driver_op op;
    uint32_t type;
    uint64_t offset; /* within the block */
    uint64_t size;
} berth_driver_call;

typedef enum berth_when_full {
    BERTH_WHEN_FULL_GROW,
    BERTH_WHEN_FULL_WAIT, /* for an earlier frame; an error if the open frame alone fills it */
    BERTH_WHEN_FULL_FAIL,
} berth_when_full;

/* The settings that all back ends share. */
typedef struct berth_config {
    berth_host_memory host_memory;
    berth_log log;

    /* Shared blocks are sized by use, which needs no tuning. A size here replaces that. */
    uint64_t block_size;

    /* The most frames that are begun and not complete; zero means 2. */
    uint32_t frames_in_flight;
    /* What berth_frame_alloc starts with, for those frames together; zero means 4 MiB. */
    uint64_t frame_memory_size;
    berth_when_full when_frame_memory_is_full;

    /* The most staging memory that uploads hold; zero means 64 MiB. It is bought as it is needed. */
    uint64_t staging_size;
    /* Holds borrowed uploads back to a later frame once a frame has staged this much; zero is no limit. */
    uint64_t upload_bytes_per_frame;

    /* The most views that shaders can index, and the most entries in one frame's tables; zero means 16,384 of each. */
    uint32_t view_capacity;
    uint32_t table_capacity;

    /* For debugging: fills memory with 0xCD when it is allocated and 0xDD when it is freed, so that reading either
     * shows. Creating and freeing may then submit to the graphics queue and block. */
    bool fill_memory;

    /* For a profiler. Called after a block is allocated and before it is released, one call at a time. */
    void (*on_block)(void *user, const berth_block_event *event);
    /* Called when a heap's pressure has changed, as of a frame's beginning or of Direct3D 12's word of a new budget.
     * Events come one at a time and in order. The callback may call berth_stats_get, berth_budget_get,
     * berth_budget_set, berth_pool_get, berth_allocation_get and berth_device_get, and no other function of Berth. */
    void (*on_pressure)(void *user, const berth_pressure_event *event);
    /* Called for each resource that <berth/pressure.h> has moved, before that call returns. It may call Berth, as for
     * the new address, but for the functions that move. */
    void (*on_move)(void *user, const berth_move_event *event);
    /* For testing the engine's error paths. Called before each driver call that can fail; a status other than
     * BERTH_OK is taken as the driver's answer, and the call is not made. */
    berth_status (*on_driver_call)(void *user, const berth_driver_call *call);
    /* Called around each use of a queue, for an engine that uses the queue from other threads too. Do not hold that
     * lock over a call that may submit. */
    void (*lock_queue)(void *user, berth_queue queue);
    void (*unlock_queue)(void *user, berth_queue queue);
    void *user;

    /* For an engine whose fibers change threads: returns a number other than zero that is unique among the running
     * fibers and threads. Berth uses it, in place of the thread, to refuse a call that would wait for its own caller.
     * It must not yield. */
    uint64_t (*fiber_id)(void *user);
} berth_config;

/* Valid and unchanging for the manager's life. */
BERTH_API const berth_device_info *berth_device_get(const berth_manager *gpu);

/* Logs each allocation that is still live as a leak, and releases everything. It drops the transfers that are not yet
 * submitted and waits for every other ticket, and the GPU must be done with any later work. No other thread may be in a
 * call on this manager. Null is ignored. */
BERTH_API void berth_destroy(berth_manager *gpu);

#endif
