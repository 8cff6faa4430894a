/* The simulated driver. Its own objects come from the C library, as a real driver's would, so that the engine's host
 * callbacks see only Berth. One lock guards all of it. */
#ifndef BERTH_BACKEND_SIM_SIM_H
#define BERTH_BACKEND_SIM_SIM_H

#include <berth/sim.h>

#include "base/lock.h"
#include "device/backend.h"

#define REMEMBERED_SUBMISSIONS 256

/* A submission, and how far it is sure that each queue has come before it starts. */
typedef struct sim_moment {
    berth_ticket ticket;
    uint64_t after[BERTH_QUEUE_COUNT];
} sim_moment;

typedef struct sim_queue {
    struct sim_batch *first;
    struct sim_batch *last;
    uint64_t promised; /* values of its fence */
    uint64_t reached;
    uint64_t seen_by_the_host;
    uint64_t full_barriers;
    sim_moment recent[REMEMBERED_SUBMISSIONS];
} sim_queue;

typedef struct sim_backend {
    backend base;
    lock mutex;
    berth_sim_state state;
    sim_queue queues[BERTH_QUEUE_COUNT];
    uint64_t heap_usage[BERTH_MAX_HEAPS];
    driver_budget budgets[BERTH_MAX_HEAPS]; /* their usage is that of others */
    struct sim_slot *slots;
    size_t slot_count;
    uint32_t slots_in_copy;
    uint64_t blocks_made;
    uint64_t map_limit;
    berth_sim_driver driver;
    void (*adjust_needs)(void *user, const berth_texture_shape *texture, berth_needs *needs);
} sim_backend;

typedef struct sim_block {
    uint64_t size;
    uint64_t alignment;
    uint32_t type;
    uint64_t serial;
    const struct sim_resource *dedicated_to;
    uint64_t resources;
    bool mapped;
    bool evicted;
    bool released;        /* but tiles are still mapped to it */
    uint64_t holders;     /* its maker, and the tiles that are mapped to it or are about to be */
    uint32_t *tile_users; /* of each 64 KiB */
    uint8_t *bytes;       /* as the GPU sees them; null until they are touched */
    uint8_t *host_bytes;  /* as the CPU sees them, if that can differ */
    uint8_t *page_seen;   /* pages get their garbage when they are first touched */
    struct page_edges *edges;
} sim_block;

typedef struct sim_tile {
    sim_block *block;
    uint64_t offset;
} sim_tile;

typedef struct sim_resource {
    berth_needs needs;
    berth_texture_shape shape; /* of a texture */
    uint64_t size;             /* of a buffer */
    sim_block *block;
    uint64_t offset;
    bool aliases;
    bool destroyed;         /* but commands still name it */
    uint64_t commands;      /* that are recorded and have not run */
    struct sim_part *parts; /* what last happened to each subresource */
    berth_tiling tiling;    /* these three are of one that is reserved */
    uint64_t tile_count;
    sim_tile *tiles;
} sim_resource;

/* The offset and size are of a buffer's bytes, or stand for a texture's box. */
typedef struct sim_access {
    uint32_t use;
    berth_subresources range;
    uint64_t offset;
    uint64_t size;
} sim_access;

typedef struct sim_view {
    sim_resource *resource; /* null for a sampler or an acceleration structure */
    sim_access access;
    uint64_t holders; /* its maker and its slots */
    bool destroyed;
} sim_view;

typedef struct sim_slot {
    sim_view *view;
    uint64_t writes;
} sim_slot;

typedef struct sim_command {
    enum {
        SIM_COPY_BYTES,
        SIM_COPY_TEXELS,
        SIM_COPY_PART,
        SIM_CLEAR,
        SIM_BARRIER,
        SIM_ACCESS,
        SIM_MAP_TILE,
        SIM_READ_SLOT
    } kind;
    sim_resource *subject; /* what a copy writes */
    sim_resource *source;
    union {
        uint8_t fill;
        byte_copy bytes;
        texel_copy texels;
        part_copy part;
        sim_access access;
        struct {
            barrier item;
            split_half half;
        } barrier;
        struct {
            const sim_slot *slot;
            uint64_t writes; /* when it was recorded */
        } read;
        struct {
            uint64_t tile;
            sim_tile to;
        } mapping;
    };
} sim_command;

typedef struct sim_recording sim_recording;

extern const backend_ops berth__sim_ops;

/* Creates the back end, which is not yet under a manager. */
berth_status berth__sim_open(const berth_sim_desc *desc, backend **opened);

static inline sim_backend *sim_of(backend *self) {
    return (sim_backend *)self;
}

/* Counts and logs a broken rule, and yields the status to fail with. The lock is held. */
#define VIOLATION(sim, ...) \
    ((sim)->state.violations++, FAIL(&(sim)->base.callbacks, BERTH_ERROR_DRIVER, "simulated device: " __VA_ARGS__))

/* The bytes of a range, for the GPU; null if the host has no memory for them. The lock is held. */
uint8_t *berth__sim_touch(sim_block *target, uint64_t offset, uint64_t size);

berth_status berth__sim_allocate(backend *self, const block_desc *order, native_block *block);
void berth__sim_release(backend *self, native_block *block);
berth_status berth__sim_map(backend *self, native_block *block, void **pointer);
void berth__sim_unmap(backend *self, native_block *block);
berth_status berth__sim_sync(backend *self, const native_block *block, uint64_t offset, uint64_t size, bool flush);
berth_status berth__sim_set_residency(backend *self, const native_block *const *blocks, uint32_t count,
                                      bool is_resident);

berth_status berth__sim_describe(backend *self, resource_info *resource);
berth_status berth__sim_bind(backend *self, resource_info *resource, const native_block *block, uint64_t offset);
void berth__sim_destroy(backend *self, object_type type, uint64_t native);
/* Where a subresource starts among a texture's bytes; one past the last layer gives their count. */
uint64_t berth__sim_texel_offset(const berth_texture_shape *shape, uint32_t mip, uint32_t layer);

/* The size, the alignment and `prefers_dedicated` that a Vulkan driver gives a texture. */
berth_needs berth__sim_texture_needs(berth_sim_driver driver, const berth_texture_shape *shape);

berth_status berth__sim_reserve(backend *self, resource_info *resource);
berth_status berth__sim_map_tiles(backend *self, const berth_submission *submission, tile_batch tiles);

berth_status berth__sim_open_list(backend *self, berth_queue queue, own_list *list);
berth_status berth__sim_close_list(backend *self, void *list);
void berth__sim_destroy_list(backend *self, own_list *list);
berth_status berth__sim_run_list(backend *self, void *list);
berth_status berth__sim_clear_target(backend *self, void *list, uint64_t native, const berth_texture_shape *shape,
                                     bool poisons);
void berth__sim_copy_bytes(backend *self, void *list, uint64_t from, uint64_t to, const byte_copy *copies,
                           uint32_t count);
void berth__sim_copy_texels(backend *self, void *list, const texel_copy *copy);
void berth__sim_copy_part(backend *self, void *list, const part_copy *copy);
void berth__sim_barriers(backend *self, void *list, const barrier_batch *batch);
void berth__sim_append(sim_backend *sim, berth_sim_work *work, sim_command command);
void berth__sim_clear_list(sim_backend *sim, berth_sim_work *work);

berth_status berth__sim_open_descriptors(backend *self, descriptor_sizes sizes);
void berth__sim_close_descriptors(backend *self);
berth_status berth__sim_create_view(backend *self, const view_plan *plan, descriptor *made);
berth_status berth__sim_create_sampler(backend *self, const berth_sampler_desc *desc, descriptor *made);
void berth__sim_write_slots(backend *self, uint32_t copy, const descriptor *all, uint32_t count);
berth_status berth__sim_write_table(backend *self, uint32_t copy, const descriptor *all, uint32_t count,
                                    berth_table *table);
void berth__sim_destroy_view(backend *self, const descriptor *made);

/* For these the lock is held. The first is false if the recording ran out of host memory. */
bool berth__sim_take_recording(berth_sim_work *work, sim_recording **recording);
void berth__sim_drop_recording(sim_recording *recording);
void berth__sim_let_go(sim_resource *resource);
void berth__sim_let_block_go(sim_block *held);
void berth__sim_unmap_all(sim_resource *resource);
/* Where a resource's byte lies. Lowers `size` to as many as follow it there. */
berth_status berth__sim_locate(sim_backend *sim, const sim_resource *resource, uint64_t position, uint64_t *size,
                               sim_tile *place);
berth_status berth__sim_run_mapping(sim_backend *sim, const sim_command *command);
berth_status berth__sim_run_recording(sim_backend *sim, const sim_moment *now, const sim_recording *recording);
berth_status berth__sim_run_copy(sim_backend *sim, const sim_moment *now, const sim_command *command);
berth_status berth__sim_read_slot(sim_backend *sim, const sim_moment *now, const sim_slot *slot, uint64_t writes);
berth_status berth__sim_check_barrier(sim_backend *sim, const sim_moment *now, const barrier *item, split_half half);
berth_status berth__sim_check_access(sim_backend *sim, const sim_moment *now, sim_resource *resource,
                                     const sim_access *access);

berth_status berth__sim_enqueue(backend *self, const berth_submission *submission, const void *extras);
berth_status berth__sim_await(backend *self, berth_queue queue, uint64_t value, uint64_t timeout_ns, uint64_t *reached);
/* Or until the queue is empty. The lock is held. */
void berth__sim_run_until(sim_backend *sim, berth_queue queue, uint64_t value);
void berth__sim_drop_pending(sim_queue *queue);

#endif
