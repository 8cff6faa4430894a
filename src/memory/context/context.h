/* The manager, and how a handle that the engine passes becomes a record. */
#ifndef BERTH_MEMORY_CONTEXT_CONTEXT_H
#define BERTH_MEMORY_CONTEXT_CONTEXT_H

#include "device/label.h"
#include "memory/block/type_order.h"
#include "memory/context/copier.h"
#include "memory/context/module.h"
#include "memory/context/owned.h"
#include "memory/suballoc/pool.h"

/* Berth's own pools hold frame memory, and the old buffers of pools that have grown. They have numbers besides the
 * engine's BERTH_MAX_POOLS. */
#define MAX_OWN_POOLS 256
#define MAX_POOL_NUMBER (BERTH_MAX_POOLS + MAX_OWN_POOLS)

/* Where a small and ordinary request of one intent and kind goes, worked out ahead. */
typedef struct fast_path {
    uint32_t type_bit;     /* 0 if there is no shortcut */
    uint32_t types_so_far; /* with the better types, which the kind is not expected to have */
    uint32_t unit;         /* what the size and the alignment are padded to */
    uint8_t type;
    uint8_t group;
} fast_path;

/* The reasons for which destruction is deferred. */
enum {
    DEFERS_FOR_FRAMES = 0x1,
    DEFERS_FOR_TRANSFERS = 0x2,
};

/* What threads only read comes first, apart from what they write. */
struct berth_manager {
    device device;
    shared_u32 defers; /* destruction, for these reasons */
    shared_u64 frames_begun;
    shared_u64 open_frame; /* salted, so that no cursor of another frame or manager has it; 0 between frames */
    shared_u64 epoch;      /* counts from 1 the ends of frames and the idle waits between; without frames, the ticks */
    fast_path fast_paths[BERTH_INTENT_COUNT][BERTH_KIND_COUNT];
    bool reports_allocations; /* a layer has the `allocated` hook, so no allocation may skip it */
    type_orders type_orders;
    handle_table handles;
    shared_u32 pool_count; /* only grows */
    shared_pointer pools[MAX_POOL_NUMBER + 1];
    shared_pointer modules[MODULE_COUNT]; /* each null until it is first used */
    memory_pool default_pool;
    _Alignas(CACHE_LINE) lock pool_lock; /* this layer's outermost, for creating and destroying pools */
    memory_pool *retired_pools;
    block_manager blocks;
    copier copier;
    lock moving; /* keeps pools from being destroyed; taken after the frames' lock, and before any other */
    /* Held from finding that no descriptor is in use to the end of moving views. Taken before a shard's lock. */
    lock moving_views;
    lock owned_lock;
    owned_slot owned[MAX_OWNED];
};

FORCE_INLINE const host_callbacks *callbacks_of(const berth_manager *gpu) {
    return &gpu->device.driver->callbacks;
}

static inline const host_callbacks *callbacks_if_any(const berth_manager *gpu) {
    return gpu ? callbacks_of(gpu) : NULL;
}

/* Who is making this call; never zero. A fiber may go on in another thread after any callback, so this serves only to
 * refuse a call that would wait for its own caller. No result may depend on it. */
static inline uint64_t caller_id(const berth_manager *gpu) {
    const berth_config *config = &gpu->device.driver->config;
    return config->fiber_id ? config->fiber_id(config->user) : berth__thread_id();
}

FORCE_INLINE void *module_state(const berth_manager *gpu, module_id id) {
    return load_pointer(&gpu->modules[id]);
}

/* The hooks of the first layer in use from `id` upwards; null if there is none. */
static inline const module_hooks *hooks_from(const berth_manager *gpu, uint32_t id) {
    while (id < MODULE_COUNT && !module_state(gpu, (module_id)id))
        id++;
    return id < MODULE_COUNT ? ((const module_base *)module_state(gpu, (module_id)id))->hooks : NULL;
}

/* Runs the next statement for each layer that has this hook, lowest first, with `hooks` pointing at its table. */
#define FOR_EACH_HOOK(gpu, hook)                                                                         \
    for (const module_hooks *hooks = hooks_from(gpu, 0); hooks; hooks = hooks_from(gpu, hooks->id + 1U)) \
        if (hooks->hook)

/* For an engine without frames: frees what was destroyed while transfers were under way, if the GPU is done with it.
 * `destroyed` is the handle that the engine has just destroyed, or 0. No shard's lock and no pool lock may be held. */
static inline void free_finished(berth_manager *gpu, uint64_t destroyed) {
    if (load_u32(&gpu->defers) == DEFERS_FOR_TRANSFERS)
        FOR_EACH_HOOK(gpu, free_finished)
            hooks->free_finished(gpu, destroyed);
}

/* Waits until a transfer is complete, or only submitted. A zero ticket stands for all transfers. */
berth_status berth__wait_for_transfers(berth_manager *gpu, berth_ticket ticket, uint64_t deadline,
                                       bool only_until_submitted);
/* Submits the transfers that are queued, which later work has to follow. */
berth_status berth__flush_transfers(berth_manager *gpu, bool begins_frame);
/* Whether the open frame has descriptors that a move would not change. */
bool berth__views_are_in_use(const berth_manager *gpu);

static inline uint32_t frames_in_flight(const berth_manager *gpu) {
    uint32_t count = gpu->device.driver->config.frames_in_flight;
    return count ? count : DEFAULT_FRAMES_IN_FLIGHT;
}

/* Counts from 1; 0 between frames. */
static inline uint64_t open_frame_number(const berth_manager *gpu) {
    uint64_t salted = load_u64(&gpu->open_frame);
    return salted ? salted - ((uint64_t)gpu->handles.first_generation << 31) : 0;
}

#define REFUSE_NULL(gpu, names) REFUSE_NULL_IN(callbacks_if_any(gpu), __func__, names)

static inline berth_status check_queue(const berth_manager *gpu, berth_queue queue) {
    return (uint32_t)queue < BERTH_QUEUE_COUNT
               ? BERTH_OK
               : REFUSE(callbacks_of(gpu), "queue %d is none of berth_queue", (int)queue);
}

FORCE_INLINE const berth_device_info *info_of(const berth_manager *gpu) {
    return &gpu->device.driver->info;
}

/* For the handle functions: a record of any type will do. */
#define ANY_OBJECT OBJECT_TYPE_COUNT

/* Logs why the handle is no good. */
COLD void berth__explain_handle(const berth_manager *gpu, uint64_t id, object_type type);

FORCE_INLINE berth_status refuse_handle(const berth_manager *gpu, uint64_t id, object_type type) {
    berth__explain_handle(gpu, id, type);
    return BERTH_ERROR_INVALID_HANDLE;
}

FORCE_INLINE berth_status find_handle(const berth_manager *gpu, uint64_t id, object_type type, entry_ref *ref) {
    if (UNLIKELY(!gpu))
        return BERTH_ERROR_INVALID_ARGUMENT;
    if (LIKELY(lookup_entry(&gpu->handles, id, ref) && (type == ANY_OBJECT || ref->page->type == type)))
        return BERTH_OK;
    return refuse_handle(gpu, id, type);
}

FORCE_INLINE void unlock_entry(entry_ref ref) {
    lock_release(&ref.page->shard->mutex);
}

/* On success the record's shard is locked, so that the record cannot be freed. The first logs nothing. */
static inline bool try_lock_handle(const berth_manager *gpu, uint64_t id, entry_ref *ref) {
    if (!lookup_entry(&gpu->handles, id, ref))
        return false;
    lock_acquire(&ref->page->shard->mutex);
    bool is_live = entry_matches_handle(ref->entry, id);
    if (!is_live)
        unlock_entry(*ref);
    return is_live;
}

static inline berth_status lock_handle(const berth_manager *gpu, uint64_t id, object_type type, entry_ref *ref) {
    RETURN_IF_FAILED(find_handle(gpu, id, type, ref));
    return try_lock_handle(gpu, id, ref) ? BERTH_OK : refuse_handle(gpu, id, type);
}

static inline memory_pool *pool_at(const berth_manager *gpu, uint32_t number) {
    return load_pointer(&gpu->pools[number]);
}

COLD void berth__explain_pool(const berth_manager *gpu, berth_pool handle);

/* Only a named pool. The second refuses Berth's own. */
FORCE_INLINE berth_status find_any_pool(const berth_manager *gpu, berth_pool handle, memory_pool **found) {
    if (UNLIKELY(!gpu))
        return BERTH_ERROR_INVALID_ARGUMENT;
    uint32_t number = (uint32_t)handle.id;
    *found = number - 1 < MAX_POOL_NUMBER ? pool_at(gpu, number) : NULL;
    if (LIKELY(*found && (handle_generation(handle.id) & 1) &&
               load_u32(&(*found)->generation) == handle_generation(handle.id)))
        return BERTH_OK;
    berth__explain_pool(gpu, handle);
    return BERTH_ERROR_INVALID_HANDLE;
}

FORCE_INLINE berth_status find_pool(const berth_manager *gpu, berth_pool handle, memory_pool **found) {
    RETURN_IF_FAILED(find_any_pool(gpu, handle, found));
    return UNLIKELY((*found)->is_own) ? REFUSE(callbacks_of(gpu), "pool \"%s\" is Berth's own", (*found)->name)
                                      : BERTH_OK;
}

/* With next_shard, visits the default pool's shards and then each named pool's one. */
static inline pool_shard *first_shard_of(const berth_manager *gpu) {
    return shard_at(&gpu->default_pool, 0);
}

static inline pool_shard *next_shard(const berth_manager *gpu, const pool_shard *previous) {
    const memory_pool *pool = previous->pool;
    if (previous->number + 1 < load_u32(&pool->shard_count))
        return shard_at(pool, previous->number + 1);
    return pool->number + 1 < load_u32(&gpu->pool_count) ? &pool_at(gpu, pool->number + 1)->first_shard : NULL;
}

/* While one of `types` is elsewhere, the small BAR heap is kept to its budget. */
static inline bool is_spared_bar(const berth_manager *gpu, uint32_t type, uint32_t types) {
    return (gpu->type_orders.small_bar_types >> type & 1) && (types & ~gpu->type_orders.small_bar_types);
}

/* Needs the record's shard locked. */
#define LABEL_OF(ref) LABEL((ref).page->type, entry_name(ref))

/* Takes that lock itself. */
COLD label berth__label_of_handle(const berth_manager *gpu, uint64_t id);
#define LABEL_OF_HANDLE(gpu, id) (berth__label_of_handle(gpu, id).text)

/* Logs that a step failed for a reason that lies with the driver or the host, and returns the status. */
#define FAIL_STEP(gpu, status, step, subject) \
    FAIL(callbacks_of(gpu), status, "cannot %s %s: %s", step, subject, berth_status_text(status))

#endif
