/* What a back end implements. It only translates: policy and argument checks stand above it, and have been applied.
 * Any function may run on several threads at once, unless it says otherwise. A back end logs only what it alone knows,
 * such as a native error code; its caller names the resource. */
#ifndef BERTH_DEVICE_BACKEND_H
#define BERTH_DEVICE_BACKEND_H

#include <berth/frame.h>
#include <berth/resource.h>

#include "base/host.h"
#include "base/lock.h"
#include "device/commands.h"
#include "device/descriptors.h"
#include "device/tiles.h"

/* Native objects travel as integers, since Vulkan's handles are wider than a 32-bit pointer. */
static inline uint64_t native_of(const void *pointer) {
    return (uintptr_t)pointer;
}

static inline void *pointer_of(uint64_t native) {
    return (void *)(uintptr_t)native;
}

typedef enum object_type {
    OBJECT_MEMORY,
    OBJECT_BUFFER,
    OBJECT_TEXTURE,
    OBJECT_ACCELERATION,
    OBJECT_TYPE_COUNT,
} object_type;

typedef struct native_block {
    uint64_t memory;
    uint64_t size;
    uint32_t type;
    bool committed;        /* made for one resource, and can take no other */
    bool chained;          /* made with the engine's own chain, which may tie it to a resource or import its contents */
    uint32_t handle_types; /* Vulkan: those that it is exported or imported as */
    uint64_t mapper;       /* the back end's own */
} native_block;

static inline bool block_takes_others(const native_block *block) {
    return !block->committed && !block->chained;
}

/* What cannot be done with a resource, mostly because of its native description. */
enum restrictions {
    NO_COPY_FROM = 0x1,
    NO_COPY_TO = 0x2,
    NEEDS_OWNERSHIP_TRANSFER = 0x4, /* between queue families, with no transfer of ownership */
    READ_USES_UNKNOWN = 0x8,        /* which of them the buffer is for */
    IS_TRANSIENT = 0x10,            /* it is transient; no description says this */
    NO_DESTROY = 0x20,              /* it is only lent to the engine; nor this */
    ENGINE_TRACKS_STATE = 0x40,     /* it starts in a native state, so its barriers are the engine's */
    HAS_NATIVE_USAGE = 0x80, /* the buffer is native or imported, so rules that only keep it portable do not apply */
    NOT_ON_GRAPHICS = 0x100, /* and the next two bits, for each berth_queue: it is not shared with that family */
    NO_TYPED_READS = 0x800,  /* these three are views of a buffer; this one is sampled views of a texture too */
    NO_TYPED_WRITES = 0x1000,
    NO_UNTYPED_VIEWS = 0x2000,
};

#define EXCLUDED_QUEUES(restrictions) ((restrictions) / NOT_ON_GRAPHICS % (1U << BERTH_QUEUE_COUNT))

/* `direction` is NO_COPY_FROM or NO_COPY_TO. Berth's own copies need the graphics queue. */
static inline bool forbids_transfers(uint32_t restrictions, uint32_t direction) {
    return restrictions & (direction | NOT_ON_GRAPHICS);
}

/* What a texture's native description says that its shape cannot. */
enum texture_flags {
    TEXTURE_ANY_VIEW_FORMAT = 0x1, /* that is compatible with its own */
    TEXTURE_BLOCK_VIEWS = 0x2,     /* an uncompressed view may take each compressed block for one texel */
    TEXTURE_LINEAR = 0x4,
    TEXTURE_PREINITIALIZED = 0x8,    /* the CPU writes its texels before its first barrier */
    TEXTURE_SIMULTANEOUS = 0x10,     /* Direct3D 12: it has one layout, and decays as a buffer does */
    TEXTURE_NO_SLICE_VIEWS = 0x20,   /* it is a volume whose slices cannot be targets */
    TEXTURE_NO_STENCIL_VIEWS = 0x40, /* its stencil cannot be sampled */
    TEXTURE_NO_DEPTH_LAYOUTS = 0x80, /* Vulkan: it cannot be an attachment, so it is sampled as colour is */
};

/* Of the view formats that a native description lists, Berth's views can have this many besides its own. */
#define MAX_LISTED_VIEW_FORMATS 8

/* A resource on its way from a description to memory. Exactly one description is set, with its defaults filled in. */
typedef struct resource_info {
    const berth_buffer_desc *buffer;
    const berth_texture_desc *texture;
    bool only_query;             /* it will never be bound */
    bool aliases;                /* it lies over other resources on purpose */
    bool holds_slices;           /* of any format */
    tile_layout *tiles;          /* it is reserved, and the back end fills in the rest of this */
    uint32_t feedback_region[2]; /* in texels; with one, the texture is the MinMip map of another of its shape */

    /* The back end sets these. */
    berth_needs needs;
    uint64_t native; /* once it is not 0, the caller has to destroy it */
    uint64_t address;
    uint16_t restrictions;
    uint16_t native_usage; /* of a buffer with a native description: the berth_buffer_usage that it really has */
    uint8_t texture_flags;
    uint8_t listed_formats[MAX_LISTED_VIEW_FORMATS]; /* for views, by a native description */
    uint32_t handle_types;                           /* Vulkan: those of external memory that it was created for */
    uint64_t placement;                              /* the back end's own */
} resource_info;

static inline object_type resource_object_type(const resource_info *resource) {
    return resource->buffer ? OBJECT_BUFFER : OBJECT_TEXTURE;
}

/* Of a buffer that is described. */
FORCE_INLINE uint32_t resource_buffer_usage(const resource_info *resource) {
    return resource->restrictions & HAS_NATIVE_USAGE ? resource->native_usage : resource->buffer->usage;
}

typedef struct block_desc {
    uint32_t type;
    uint64_t size;
    uint64_t alignment;              /* of a Direct3D 12 heap, and of its size; else 1 */
    const resource_info *resource;   /* set for a committed block */
    const berth_memory_desc *extras; /* set for a dedicated block */
    berth_priority priority;
} block_desc;

typedef struct driver_budget {
    bool known;
    uint64_t budget;
    uint64_t usage;
} driver_budget;

typedef struct acceleration_site {
    uint64_t buffer;
    uint64_t offset;
    uint64_t size;
    bool top_level;
    uint64_t native;  /* the back end sets this, */
    uint64_t address; /* and replaces this, which is of the range */
} acceleration_site;

/* The most blocks in one call of set_residency. */
#define RESIDENT_AT_ONCE 64

typedef struct backend backend;

typedef struct backend_ops {
    void (*finish)(backend *self);

    berth_status (*allocate)(backend *self, const block_desc *order, native_block *block);
    void (*release)(backend *self, native_block *block);
    /* These two and `release` never run at once on one block. */
    berth_status (*map)(backend *self, native_block *block, void **pointer);
    void (*unmap)(backend *self, native_block *block);
    /* Maps a buffer that is placed in a block of that type, without mapping the block. These calls nest. Null in a back
     * end that maps only blocks. */
    berth_status (*map_buffer)(backend *self, uint32_t type, uint64_t native, void **pointer);
    void (*unmap_buffer)(backend *self, uint32_t type, uint64_t native);
    /* Only for non-coherent types; null in a back end that has none. */
    berth_status (*sync)(backend *self, const native_block *block, uint64_t offset, uint64_t size, bool flush);
    /* Fills in the heaps that it knows of. */
    void (*read_budgets)(backend *self, driver_budget budgets[BERTH_MAX_HEAPS]);
    /* These three are null in a back end that has no such call. The second is false if the driver takes no priority
     * now. */
    bool (*has_new_budgets)(backend *self);
    bool (*set_priority)(backend *self, const native_block *block, berth_priority priority);
    berth_status (*set_residency)(backend *self, const native_block *const *blocks, uint32_t count, bool is_resident);

    /* Takes a texture's usage from its native description. False if the rest of its shape differs from that. Null in a
     * back end that has no native descriptions. */
    bool (*adopt_native_shape)(const berth_texture_desc *desc, berth_texture_shape *shape);
    berth_status (*describe)(backend *self, resource_info *plan);
    berth_status (*bind)(backend *self, resource_info *plan, const native_block *block, uint64_t offset);
    void (*destroy)(backend *self, object_type type, uint64_t native);
    /* Creates a resource with no memory. It logs nothing of a format that has no tiles. */
    berth_status (*reserve)(backend *self, resource_info *plan);
    /* The most elements that a typed buffer of this format and usage can have; 0 if there can be none. */
    uint64_t (*typed_limit)(backend *self, berth_format format, uint32_t usage);
    /* Null in a back end where a structure is only an address. */
    berth_status (*create_acceleration)(backend *self, acceleration_site *site);
    /* Null in a back end that keeps no names. */
    void (*set_name)(backend *self, object_type type, uint64_t native, const char *name);

    /* The first makes the list or resets it, and begins it. After a failure a list is fit only to be destroyed. */
    berth_status (*open_list)(backend *self, berth_queue queue, own_list *list);
    berth_status (*close_list)(backend *self, void *list);
    void (*destroy_list)(backend *self, own_list *list);
    /* Submits to the graphics queue and waits, with no timeline. Only one of this and the next runs at a time. */
    berth_status (*run_list)(backend *self, void *list);
    /* Zeroes or poisons all of a texture that is in the state that clearing_use gives. Only one runs at a time. */
    berth_status (*clear_target)(backend *self, void *list, uint64_t native, const berth_texture_shape *shape,
                                 bool poisons);
    void (*copy_bytes)(backend *self, void *list, uint64_t from, uint64_t to, const byte_copy *copies, uint32_t count);
    void (*copy_texels)(backend *self, void *list, const texel_copy *copy);
    void (*copy_part)(backend *self, void *list, const part_copy *copy);
    void (*barriers)(backend *self, void *list, const barrier_batch *batch);
    /* Only with sampler feedback. The second is for a map that shaders can write, and ends a list with its like. */
    berth_status (*decode_feedback)(backend *self, void *list, uint64_t map, uint64_t decoded);
    void (*clear_feedback)(backend *self, void *list, uint64_t map, const descriptor *view, bool is_first);
    /* Null in a back end whose split barriers need no event. The first makes one if there is none, or leaves it 0. */
    berth_status (*ready_event)(backend *self, uint64_t *event);
    void (*destroy_event)(backend *self, uint64_t event);

    /* Only one of this group runs at a time. The second follows the first even if that fails. `made` comes with all but
     * its `native`. At most BERTH_MAX_TABLE_ENTRIES are written at once. */
    berth_status (*open_descriptors)(backend *self, descriptor_sizes sizes);
    void (*close_descriptors)(backend *self);
    berth_status (*create_view)(backend *self, const view_plan *plan, descriptor *made);
    berth_status (*create_sampler)(backend *self, const berth_sampler_desc *desc, descriptor *made);
    void (*write_slots)(backend *self, uint32_t copy, const descriptor *all, uint32_t count);
    /* `table` comes with its first index. */
    berth_status (*write_table)(backend *self, uint32_t copy, const descriptor *all, uint32_t count,
                                berth_table *table);
    /* Either is null in a back end that has nothing to do for it. */
    void (*destroy_view)(backend *self, const descriptor *made);
    void (*empty_tables)(backend *self, uint32_t copy);

    /* These take only queues that serve themselves. The first does nothing if the fence is there, and is null in a back
     * end that needs none made. The last succeeds after a time-out too, with a lower value. */
    berth_status (*open_timeline)(backend *self, berth_queue queue);
    berth_status (*submit)(backend *self, const berth_submission *submission,
                           const void *extras /* its own, or null */);
    berth_status (*await)(backend *self, berth_queue queue, uint64_t value, uint64_t timeout_ns, uint64_t *reached);
    /* A submission with these for its lists. */
    berth_status (*map_tiles)(backend *self, const berth_submission *submission, tile_batch tiles);
} backend_ops;

/* The first member of each back end's own state. */
struct backend {
    const backend_ops *ops;
    host_callbacks callbacks;
    berth_config config;
    berth_device_info info;
    berth_queue serving[BERTH_QUEUE_COUNT]; /* the queue that does each one's work: itself, or an earlier one */
    uint32_t families[BERTH_QUEUE_COUNT];   /* queues of one family need no transfer of ownership */
    bool textures_decay[BERTH_QUEUE_COUNT]; /* to COMMON at the end of a submission, as all Direct3D 12 buffers do */
    uint32_t max_views;                     /* that shaders can index; in each of these four limits, 0 is none */
    uint32_t max_samplers;
    uint32_t max_constant_range;
    uint32_t max_storage_range;
    bool depth_reads_store; /* a render pass may store a read-only depth target, which counts as a write */
    bool has_enhanced_barriers;
    bool has_sampler_feedback;
    bool has_queue;
    bool has_timelines;
    bool counts_references; /* so an imported resource is held, and has to be let go */
};

/* `natives` tells the queues apart, and is 0 for one that is missing. */
static inline void assign_queues(backend *self, const uint64_t natives[BERTH_QUEUE_COUNT]) {
    self->has_queue = natives[BERTH_QUEUE_GRAPHICS];
    for (int queue = 0; queue < BERTH_QUEUE_COUNT; queue++) {
        int serving = BERTH_QUEUE_GRAPHICS;
        while (natives[queue] && natives[serving] != natives[queue])
            serving++;
        self->serving[queue] = (berth_queue)serving;
        self->families[queue] = (uint32_t)serving;
    }
}

static inline uint32_t clearing_use(const backend *self, const berth_texture_shape *shape) {
    return self->info.api == BERTH_API_VULKAN          ? BERTH_USE_COPY_TO
           : shape->usage & BERTH_TEXTURE_DEPTH_TARGET ? BERTH_USE_DEPTH_TARGET
                                                       : BERTH_USE_COLOR_TARGET;
}

static inline void lock_queue(const backend *self, berth_queue queue) {
    if (self->config.lock_queue)
        CALL_ENGINE(self->config.lock_queue(self->config.user, queue));
}

static inline void unlock_queue(const backend *self, berth_queue queue) {
    if (self->config.unlock_queue)
        CALL_ENGINE(self->config.unlock_queue(self->config.user, queue));
}

static inline berth_status refuse_view_format(const backend *self, const view_plan *plan) {
    return FAIL(&self->callbacks, BERTH_ERROR_UNSUPPORTED,
                "the device has no views of %s for that use: take another of the texture's view_formats",
                berth_format_get(plan->format)->name);
}

/* Berth checks every copy and view by the neutral fields, so they have to tell the truth. */
#define UNLIKE_NATIVE "the size, shape or format is not that of the native description: change that, and wrap it again"

static inline berth_status refuse_unlike_native(const backend *self) {
    return REFUSE(&self->callbacks, UNLIKE_NATIVE);
}

#endif
