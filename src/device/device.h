/* The wrappers through which Berth calls a back end. device_NAME calls the operation NAME, which backend.h documents. A
 * wrapper that can fail first lets the engine inject a failure, and afterwards remembers if the device was lost. */
#ifndef BERTH_DEVICE_DEVICE_H
#define BERTH_DEVICE_DEVICE_H

#include "device/backend.h"

/* A back end, and whether its device is lost. `lost` never goes back to false. */
typedef struct device {
    backend *driver;
    shared_u32 lost;
} device;

/* Starts the creation of any back end: checks `config`, and allocates `size` zeroed bytes that begin with a
 * `backend`. */
berth_status berth__backend_allocate(const berth_config *config, const backend_ops *ops, size_t size,
                                     backend **created);
/* Frees what berth__backend_allocate allocated. */
void berth__backend_free(backend *self, size_t size);

/* Checks a device's description, and replaces each 0 that means "no limit" or "default" by a real value. */
berth_status berth__device_info_normalize(const host_callbacks *callbacks, berth_device_info *info);

static inline bool device_is_lost(const device *gpu) {
    return load_u32(&gpu->lost);
}

/* Returns `status`, and marks the device as lost if `status` says so. */
FORCE_INLINE berth_status device_track_loss(device *gpu, berth_status status) {
    if (UNLIKELY(status == BERTH_ERROR_DEVICE_LOST))
        store_u32(&gpu->lost, true);
    return status;
}

/* Calls an operation that returns a status. */
#define BACKEND_CALL(gpu, operation, ...) \
    device_track_loss(gpu, (gpu)->driver->ops->operation((gpu)->driver, __VA_ARGS__))

/* Returns BERTH_OK if a driver call may go ahead. It fails if the device is lost, or if the engine's on_driver_call
 * returns a failure. */
FORCE_INLINE berth_status device_before_call(device *gpu, berth_driver_op op, uint32_t type, uint64_t offset,
                                             uint64_t size) {
    const berth_config *config = &gpu->driver->config;
    if (UNLIKELY(device_is_lost(gpu)))
        return BERTH_ERROR_DEVICE_LOST;
    if (LIKELY(!config->on_driver_call))
        return BERTH_OK;
    berth_status status;
    CALL_ENGINE(status = config->on_driver_call(config->user, &(berth_driver_call){op, type, offset, size}));
    return device_track_loss(gpu, status);
}

static inline berth_status device_allocate(device *gpu, const block_desc *desc, native_block *block) {
    RETURN_IF_FAILED(device_before_call(gpu, BERTH_DRIVER_ALLOCATE, desc->type, 0, desc->size));
    bool chained = desc->extras && desc->extras->vulkan_next;
    *block = (native_block){.size = desc->size, .type = desc->type, .committed = desc->resource, .chained = chained};
    return BACKEND_CALL(gpu, allocate, desc, block);
}

static inline berth_status device_map(device *gpu, native_block *block, void **pointer) {
    RETURN_IF_FAILED(device_before_call(gpu, BERTH_DRIVER_MAP, block->type, 0, block->size));
    return BACKEND_CALL(gpu, map, block, pointer);
}

static inline berth_status device_map_buffer(device *gpu, const native_block *block, uint64_t native, void **pointer) {
    RETURN_IF_FAILED(device_before_call(gpu, BERTH_DRIVER_MAP, block->type, 0, block->size));
    return BACKEND_CALL(gpu, map_buffer, block->type, native, pointer);
}

static inline void device_unmap_buffer(device *gpu, const native_block *block, uint64_t native) {
    gpu->driver->ops->unmap_buffer(gpu->driver, block->type, native);
}

static inline berth_status device_sync(device *gpu, const native_block *block, uint64_t offset, uint64_t size,
                                       bool flush) {
    RETURN_IF_FAILED(
        device_before_call(gpu, flush ? BERTH_DRIVER_FLUSH : BERTH_DRIVER_INVALIDATE, block->type, offset, size));
    return BACKEND_CALL(gpu, sync, block, offset, size, flush);
}

FORCE_INLINE berth_status device_describe(device *gpu, resource_info *resource) {
    RETURN_IF_FAILED(device_before_call(gpu, BERTH_DRIVER_DESCRIBE, 0, 0, 0));
    return BACKEND_CALL(gpu, describe, resource);
}

FORCE_INLINE berth_status device_bind(device *gpu, resource_info *resource, const native_block *block,
                                      uint64_t offset) {
    RETURN_IF_FAILED(device_before_call(gpu, BERTH_DRIVER_BIND, block->type, offset, resource->needs.size));
    return BACKEND_CALL(gpu, bind, resource, block, offset);
}

static inline berth_status device_reserve(device *gpu, resource_info *resource) {
    RETURN_IF_FAILED(device_before_call(gpu, BERTH_DRIVER_DESCRIBE, 0, 0, 0));
    return BACKEND_CALL(gpu, reserve, resource);
}

static inline berth_status device_create_acceleration(device *gpu, acceleration_range *structure) {
    RETURN_IF_FAILED(device_before_call(gpu, BERTH_DRIVER_BIND, 0, structure->offset, structure->size));
    return gpu->driver->ops->create_acceleration ? BACKEND_CALL(gpu, create_acceleration, structure) : BERTH_OK;
}

/* Does nothing if `native` is 0. */
FORCE_INLINE void device_destroy(device *gpu, object_type type, uint64_t native) {
    if (native)
        gpu->driver->ops->destroy(gpu->driver, type, native);
}

static inline void device_set_name(device *gpu, object_type type, uint64_t native, const char *name) {
    if (gpu->driver->ops->set_name && native)
        gpu->driver->ops->set_name(gpu->driver, type, native, name);
}

/* Destroys the list unless `status` is BERTH_OK, and returns `status`. */
static inline berth_status device_destroy_list_on_failure(device *gpu, owned_list *list, berth_status status) {
    if (device_track_loss(gpu, status) != BERTH_OK)
        gpu->driver->ops->destroy_list(gpu->driver, list);
    return status;
}

/* Destroys the list if it fails. */
static inline berth_status device_open_list(device *gpu, berth_queue queue, owned_list *list) {
    berth_status status = device_before_call(gpu, BERTH_DRIVER_RECORD, 0, 0, 0);
    return device_destroy_list_on_failure(gpu, list,
                                          status == BERTH_OK ? BACKEND_CALL(gpu, open_list, queue, list) : status);
}

/* Destroys the list if it fails. */
static inline berth_status device_close_list(device *gpu, owned_list *list) {
    berth_status status = device_before_call(gpu, BERTH_DRIVER_RECORD, 0, 0, 0);
    return device_destroy_list_on_failure(gpu, list,
                                          status == BERTH_OK ? BACKEND_CALL(gpu, close_list, list->native) : status);
}

static inline berth_status device_run_list(device *gpu, void *list) {
    RETURN_IF_FAILED(device_before_call(gpu, BERTH_DRIVER_SUBMIT, 0, 0, 0));
    return BACKEND_CALL(gpu, run_list, list);
}

static inline berth_status device_ensure_event(device *gpu, uint64_t *event) {
    RETURN_IF_FAILED(device_before_call(gpu, BERTH_DRIVER_CREATE_FENCE, 0, 0, 0));
    return gpu->driver->ops->ensure_event ? BACKEND_CALL(gpu, ensure_event, event) : BERTH_OK;
}

static inline void device_copy_bytes(device *gpu, void *list, uint64_t from, uint64_t to, const byte_copy *copies,
                                     uint32_t count) {
    gpu->driver->ops->copy_bytes(gpu->driver, list, from, to, copies, count);
}

static inline void device_copy_texels(device *gpu, void *list, const texel_copy *copy) {
    gpu->driver->ops->copy_texels(gpu->driver, list, copy);
}

static inline void device_copy_subresource(device *gpu, void *list, const subresource_copy *copy) {
    gpu->driver->ops->copy_subresource(gpu->driver, list, copy);
}

static inline berth_status device_decode_feedback(device *gpu, void *list, uint64_t map, uint64_t decoded) {
    return BACKEND_CALL(gpu, decode_feedback, list, map, decoded);
}

static inline void device_clear_feedback(device *gpu, void *list, uint64_t map, const descriptor *view, bool is_first) {
    gpu->driver->ops->clear_feedback(gpu->driver, list, map, view, is_first);
}

static inline berth_status device_set_residency(device *gpu, const native_block *const *blocks, uint32_t count,
                                                bool is_resident) {
    RETURN_IF_FAILED(device_before_call(gpu, BERTH_DRIVER_RESIDENCY, blocks[0]->type, 0, blocks[0]->size));
    return BACKEND_CALL(gpu, set_residency, blocks, count, is_resident);
}

static inline void device_barriers(device *gpu, void *list, barrier_batch batch) {
    if (batch.count)
        gpu->driver->ops->barriers(gpu->driver, list, &batch);
}

/* Records a barrier between all earlier and all later work on the queue. `for_the_host` also makes writes visible to
 * the CPU, which a fence alone does not. */
static inline void device_full_barrier(device *gpu, void *list, berth_queue queue, bool for_the_host) {
    barrier global = {.before = BERTH_USE_GENERAL,
                      .after = BERTH_USE_GENERAL | (for_the_host ? BERTH_USE_HOST_READ : 0U)};
    device_barriers(gpu, list, (barrier_batch){.queue = queue, .count = 1, .items = &global});
}

static inline berth_status device_open_descriptors(device *gpu, descriptor_sizes sizes) {
    RETURN_IF_FAILED(device_before_call(gpu, BERTH_DRIVER_CREATE_VIEW, 0, 0, 0));
    return BACKEND_CALL(gpu, open_descriptors, sizes);
}

static inline berth_status device_create_view(device *gpu, const view_info *plan, descriptor *view) {
    RETURN_IF_FAILED(device_before_call(gpu, BERTH_DRIVER_CREATE_VIEW, 0, 0, 0));
    return BACKEND_CALL(gpu, create_view, plan, view);
}

static inline berth_status device_create_sampler(device *gpu, const berth_sampler_desc *desc, descriptor *sampler) {
    RETURN_IF_FAILED(device_before_call(gpu, BERTH_DRIVER_CREATE_VIEW, 0, 0, 0));
    return BACKEND_CALL(gpu, create_sampler, desc, sampler);
}

static inline void device_destroy_view(device *gpu, const descriptor *view) {
    if (gpu->driver->ops->destroy_view)
        gpu->driver->ops->destroy_view(gpu->driver, view);
}

static inline void device_write_slots(device *gpu, uint32_t copy, const descriptor *items, uint32_t count) {
    gpu->driver->ops->write_slots(gpu->driver, copy, items, count);
}

static inline berth_status device_write_table(device *gpu, uint32_t copy, const descriptor *items, uint32_t count,
                                              berth_table *table) {
    RETURN_IF_FAILED(device_before_call(gpu, BERTH_DRIVER_CREATE_VIEW, 0, 0, 0));
    return BACKEND_CALL(gpu, write_table, copy, items, count, table);
}

static inline void device_empty_tables(device *gpu, uint32_t copy) {
    if (gpu->driver->ops->empty_tables)
        gpu->driver->ops->empty_tables(gpu->driver, copy);
}

static inline berth_status device_open_timeline(device *gpu, berth_queue queue) {
    RETURN_IF_FAILED(device_before_call(gpu, BERTH_DRIVER_CREATE_FENCE, 0, 0, 0));
    return gpu->driver->ops->open_timeline ? BACKEND_CALL(gpu, open_timeline, queue) : BERTH_OK;
}

static inline berth_status device_submit(device *gpu, const berth_submission *submission, const void *extras) {
    RETURN_IF_FAILED(device_before_call(gpu, BERTH_DRIVER_SUBMIT, 0, 0, 0));
    return BACKEND_CALL(gpu, submit, submission, extras);
}

static inline berth_status device_map_tiles(device *gpu, const berth_submission *submission, tile_batch tiles) {
    RETURN_IF_FAILED(device_before_call(gpu, BERTH_DRIVER_MAP_TILES, 0, 0, tiles.count * BERTH_TILE_SIZE));
    return BACKEND_CALL(gpu, map_tiles, submission, tiles);
}

static inline berth_status device_await(device *gpu, berth_queue queue, uint64_t value, uint64_t timeout_ns,
                                        uint64_t *reached) {
    RETURN_IF_FAILED(device_before_call(gpu, BERTH_DRIVER_WAIT, 0, 0, 0));
    return BACKEND_CALL(gpu, await, queue, value, timeout_ns, reached);
}

/* Returns whether memory with these berth_type_flags needs no flush or invalidate. */
static inline bool type_is_coherent(uint32_t flags) {
    return (flags & (BERTH_TYPE_HOST_VISIBLE | BERTH_TYPE_HOST_COHERENT)) != BERTH_TYPE_HOST_VISIBLE;
}

#endif
