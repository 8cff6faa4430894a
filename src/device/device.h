/* The wrappers through which Berth calls a back end. device_NAME calls the operation NAME, which backend.h documents. A
 * wrapper that can fail, other than device_decode_feedback, first lets the engine inject a failure, and afterwards
 * remembers if the device was lost. */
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

static inline bool device_is_lost(const device *dev) {
    return load_u32(&dev->lost);
}

/* Returns `status`, and marks the device as lost if `status` says so. */
FORCE_INLINE berth_status device_track_loss(device *dev, berth_status status) {
    if (UNLIKELY(status == BERTH_ERROR_DEVICE_LOST))
        store_u32(&dev->lost, true);
    return status;
}

/* Calls an operation that returns a status. */
#define BACKEND_CALL(dev, operation, ...) \
    device_track_loss(dev, (dev)->driver->ops->operation((dev)->driver, __VA_ARGS__))

/* Returns BERTH_OK if a driver call may go ahead. It fails if the device is lost, or if the engine's on_driver_call
 * returns a failure. */
FORCE_INLINE berth_status device_before_call(device *dev, berth_driver_op op, uint32_t type, uint64_t offset,
                                             uint64_t size) {
    const berth_config *config = &dev->driver->config;
    if (UNLIKELY(device_is_lost(dev)))
        return BERTH_ERROR_DEVICE_LOST;
    if (LIKELY(!config->on_driver_call))
        return BERTH_OK;
    berth_status status;
    CALL_ENGINE(status = config->on_driver_call(config->user, &(berth_driver_call){op, type, offset, size}));
    return device_track_loss(dev, status);
}

static inline berth_status device_allocate(device *dev, const block_desc *desc, native_block *block) {
    RETURN_IF_FAILED(device_before_call(dev, BERTH_DRIVER_ALLOCATE, desc->type, 0, desc->size));
    bool chained = desc->extras && desc->extras->vulkan_next;
    *block = (native_block){.size = desc->size, .type = desc->type, .committed = desc->resource, .chained = chained};
    return BACKEND_CALL(dev, allocate, desc, block);
}

static inline berth_status device_map(device *dev, native_block *block, void **pointer) {
    RETURN_IF_FAILED(device_before_call(dev, BERTH_DRIVER_MAP, block->type, 0, block->size));
    return BACKEND_CALL(dev, map, block, pointer);
}

static inline berth_status device_map_buffer(device *dev, const native_block *block, uint64_t native, void **pointer) {
    RETURN_IF_FAILED(device_before_call(dev, BERTH_DRIVER_MAP, block->type, 0, block->size));
    return BACKEND_CALL(dev, map_buffer, block->type, native, pointer);
}

static inline void device_unmap_buffer(device *dev, const native_block *block, uint64_t native) {
    dev->driver->ops->unmap_buffer(dev->driver, block->type, native);
}

static inline berth_status device_sync(device *dev, const native_block *block, uint64_t offset, uint64_t size,
                                       bool flush) {
    RETURN_IF_FAILED(
        device_before_call(dev, flush ? BERTH_DRIVER_FLUSH : BERTH_DRIVER_INVALIDATE, block->type, offset, size));
    return BACKEND_CALL(dev, sync, block, offset, size, flush);
}

FORCE_INLINE berth_status device_describe(device *dev, resource_info *resource) {
    RETURN_IF_FAILED(device_before_call(dev, BERTH_DRIVER_DESCRIBE, 0, 0, 0));
    return BACKEND_CALL(dev, describe, resource);
}

FORCE_INLINE berth_status device_bind(device *dev, resource_info *resource, const native_block *block,
                                      uint64_t offset) {
    RETURN_IF_FAILED(device_before_call(dev, BERTH_DRIVER_BIND, block->type, offset, resource->needs.size));
    return BACKEND_CALL(dev, bind, resource, block, offset);
}

static inline berth_status device_reserve(device *dev, resource_info *resource) {
    RETURN_IF_FAILED(device_before_call(dev, BERTH_DRIVER_DESCRIBE, 0, 0, 0));
    return BACKEND_CALL(dev, reserve, resource);
}

static inline berth_status device_create_acceleration(device *dev, acceleration_range *structure) {
    RETURN_IF_FAILED(device_before_call(dev, BERTH_DRIVER_BIND, 0, structure->offset, structure->size));
    return dev->driver->ops->create_acceleration ? BACKEND_CALL(dev, create_acceleration, structure) : BERTH_OK;
}

/* Does nothing if `native` is 0. */
FORCE_INLINE void device_destroy(device *dev, object_type type, uint64_t native) {
    if (native)
        dev->driver->ops->destroy(dev->driver, type, native);
}

static inline void device_set_name(device *dev, object_type type, uint64_t native, const char *name) {
    if (dev->driver->ops->set_name && native)
        dev->driver->ops->set_name(dev->driver, type, native, name);
}

/* Destroys the list unless `status` is BERTH_OK, and returns `status`. */
static inline berth_status device_destroy_list_on_failure(device *dev, owned_list *list, berth_status status) {
    if (device_track_loss(dev, status) != BERTH_OK)
        dev->driver->ops->destroy_list(dev->driver, list);
    return status;
}

/* Destroys the list if it fails. */
static inline berth_status device_open_list(device *dev, berth_queue queue, owned_list *list) {
    berth_status status = device_before_call(dev, BERTH_DRIVER_RECORD, 0, 0, 0);
    return device_destroy_list_on_failure(dev, list,
                                          status == BERTH_OK ? BACKEND_CALL(dev, open_list, queue, list) : status);
}

/* Destroys the list if it fails. */
static inline berth_status device_close_list(device *dev, owned_list *list) {
    berth_status status = device_before_call(dev, BERTH_DRIVER_RECORD, 0, 0, 0);
    return device_destroy_list_on_failure(dev, list,
                                          status == BERTH_OK ? BACKEND_CALL(dev, close_list, list->native) : status);
}

static inline berth_status device_run_list(device *dev, void *list) {
    RETURN_IF_FAILED(device_before_call(dev, BERTH_DRIVER_SUBMIT, 0, 0, 0));
    return BACKEND_CALL(dev, run_list, list);
}

static inline berth_status device_ensure_event(device *dev, uint64_t *event) {
    RETURN_IF_FAILED(device_before_call(dev, BERTH_DRIVER_CREATE_FENCE, 0, 0, 0));
    return dev->driver->ops->ensure_event ? BACKEND_CALL(dev, ensure_event, event) : BERTH_OK;
}

static inline void device_copy_bytes(device *dev, void *list, uint64_t from, uint64_t to, const byte_copy *copies,
                                     uint32_t count) {
    dev->driver->ops->copy_bytes(dev->driver, list, from, to, copies, count);
}

static inline void device_copy_texels(device *dev, void *list, const texel_copy *copy) {
    dev->driver->ops->copy_texels(dev->driver, list, copy);
}

static inline void device_copy_subresource(device *dev, void *list, const subresource_copy *copy) {
    dev->driver->ops->copy_subresource(dev->driver, list, copy);
}

static inline berth_status device_decode_feedback(device *dev, void *list, uint64_t map, uint64_t decoded) {
    return BACKEND_CALL(dev, decode_feedback, list, map, decoded);
}

static inline void device_clear_feedback(device *dev, void *list, uint64_t map, const descriptor *view, bool is_first) {
    dev->driver->ops->clear_feedback(dev->driver, list, map, view, is_first);
}

static inline berth_status device_set_residency(device *dev, const native_block *const *blocks, uint32_t count,
                                                bool is_resident) {
    RETURN_IF_FAILED(device_before_call(dev, BERTH_DRIVER_RESIDENCY, blocks[0]->type, 0, blocks[0]->size));
    return BACKEND_CALL(dev, set_residency, blocks, count, is_resident);
}

static inline void device_barriers(device *dev, void *list, barrier_batch batch) {
    if (batch.count)
        dev->driver->ops->barriers(dev->driver, list, &batch);
}

/* Records a barrier between all earlier and all later work on the queue. `for_the_host` also makes writes visible to
 * the CPU, which a fence alone does not. */
static inline void device_full_barrier(device *dev, void *list, berth_queue queue, bool for_the_host) {
    barrier global = {.before = BERTH_USE_GENERAL,
                      .after = BERTH_USE_GENERAL | (for_the_host ? BERTH_USE_HOST_READ : 0U)};
    device_barriers(dev, list, (barrier_batch){.queue = queue, .count = 1, .items = &global});
}

static inline berth_status device_open_descriptors(device *dev, descriptor_sizes sizes) {
    RETURN_IF_FAILED(device_before_call(dev, BERTH_DRIVER_CREATE_VIEW, 0, 0, 0));
    return BACKEND_CALL(dev, open_descriptors, sizes);
}

static inline berth_status device_create_view(device *dev, const view_info *plan, descriptor *view) {
    RETURN_IF_FAILED(device_before_call(dev, BERTH_DRIVER_CREATE_VIEW, 0, 0, 0));
    return BACKEND_CALL(dev, create_view, plan, view);
}

static inline berth_status device_create_sampler(device *dev, const berth_sampler_desc *desc, descriptor *sampler) {
    RETURN_IF_FAILED(device_before_call(dev, BERTH_DRIVER_CREATE_VIEW, 0, 0, 0));
    return BACKEND_CALL(dev, create_sampler, desc, sampler);
}

static inline void device_destroy_view(device *dev, const descriptor *view) {
    if (dev->driver->ops->destroy_view)
        dev->driver->ops->destroy_view(dev->driver, view);
}

static inline void device_write_slots(device *dev, uint32_t copy, const descriptor *items, uint32_t count) {
    dev->driver->ops->write_slots(dev->driver, copy, items, count);
}

static inline berth_status device_write_table(device *dev, uint32_t copy, const descriptor *items, uint32_t count,
                                              berth_table *table) {
    RETURN_IF_FAILED(device_before_call(dev, BERTH_DRIVER_CREATE_VIEW, 0, 0, 0));
    return BACKEND_CALL(dev, write_table, copy, items, count, table);
}

static inline void device_empty_tables(device *dev, uint32_t copy) {
    if (dev->driver->ops->empty_tables)
        dev->driver->ops->empty_tables(dev->driver, copy);
}

static inline berth_status device_open_timeline(device *dev, berth_queue queue) {
    RETURN_IF_FAILED(device_before_call(dev, BERTH_DRIVER_CREATE_FENCE, 0, 0, 0));
    return dev->driver->ops->open_timeline ? BACKEND_CALL(dev, open_timeline, queue) : BERTH_OK;
}

static inline berth_status device_submit(device *dev, const berth_submission *submission, const void *extras) {
    RETURN_IF_FAILED(device_before_call(dev, BERTH_DRIVER_SUBMIT, 0, 0, 0));
    return BACKEND_CALL(dev, submit, submission, extras);
}

static inline berth_status device_map_tiles(device *dev, const berth_submission *submission, tile_batch tiles) {
    RETURN_IF_FAILED(device_before_call(dev, BERTH_DRIVER_MAP_TILES, 0, 0, tiles.count * BERTH_TILE_SIZE));
    return BACKEND_CALL(dev, map_tiles, submission, tiles);
}

static inline berth_status device_await(device *dev, berth_queue queue, uint64_t value, uint64_t timeout_ns,
                                        uint64_t *reached) {
    RETURN_IF_FAILED(device_before_call(dev, BERTH_DRIVER_WAIT, 0, 0, 0));
    return BACKEND_CALL(dev, await, queue, value, timeout_ns, reached);
}

/* Returns whether memory with these berth_type_flags needs no flush or invalidate. */
static inline bool type_is_coherent(uint32_t flags) {
    return (flags & (BERTH_TYPE_HOST_VISIBLE | BERTH_TYPE_HOST_COHERENT)) != BERTH_TYPE_HOST_VISIBLE;
}

#endif
