/* The one door to a back end. It lets the engine inject failures, and remembers that the device was lost. */
#ifndef BERTH_DEVICE_DEVICE_H
#define BERTH_DEVICE_DEVICE_H

#include "base/atomic.h"
#include "device/backend.h"

typedef struct device {
    backend *driver;
    shared_u32 lost;
} device;

/* The first step of creating any back end: `size` zeroed bytes that start with a `backend`. */
berth_status berth__backend_allocate(const berth_config *config, const backend_ops *ops, size_t size, backend **made);
void berth__backend_free(backend *self, size_t size);

/* Refuses a description that makes no sense, and replaces each zero that means "none" by a real value. */
berth_status berth__device_info_settle(const host_callbacks *callbacks, berth_device_info *info);

static inline bool device_is_lost(const device *gpu) {
    return load_u32(&gpu->lost);
}

FORCE_INLINE berth_status device_note(device *gpu, berth_status status) {
    if (UNLIKELY(status == BERTH_ERROR_DEVICE_LOST))
        store_u32(&gpu->lost, true);
    return status;
}

FORCE_INLINE berth_status device_admit(device *gpu, berth_driver_op op, uint32_t type, uint64_t offset, uint64_t size) {
    const berth_config *config = &gpu->driver->config;
    if (UNLIKELY(device_is_lost(gpu)))
        return BERTH_ERROR_DEVICE_LOST;
    if (LIKELY(!config->on_driver_call))
        return BERTH_OK;
    berth_status status;
    CALL_ENGINE(status = config->on_driver_call(config->user, &(berth_driver_call){op, type, offset, size}));
    return device_note(gpu, status);
}

static inline berth_status device_allocate(device *gpu, const block_desc *order, native_block *block) {
    RETURN_IF_FAILED(device_admit(gpu, BERTH_DRIVER_ALLOCATE, order->type, 0, order->size));
    *block = (native_block){.size = order->size,
                            .type = order->type,
                            .committed = order->resource != NULL,
                            .chained = order->extras && order->extras->vulkan_next};
    return device_note(gpu, gpu->driver->ops->allocate(gpu->driver, order, block));
}

static inline berth_status device_map(device *gpu, native_block *block, void **pointer) {
    RETURN_IF_FAILED(device_admit(gpu, BERTH_DRIVER_MAP, block->type, 0, block->size));
    return device_note(gpu, gpu->driver->ops->map(gpu->driver, block, pointer));
}

static inline berth_status device_map_buffer(device *gpu, const native_block *block, uint64_t native, void **pointer) {
    RETURN_IF_FAILED(device_admit(gpu, BERTH_DRIVER_MAP, block->type, 0, block->size));
    return device_note(gpu, gpu->driver->ops->map_buffer(gpu->driver, block->type, native, pointer));
}

static inline void device_unmap_buffer(device *gpu, const native_block *block, uint64_t native) {
    gpu->driver->ops->unmap_buffer(gpu->driver, block->type, native);
}

static inline berth_status device_sync(device *gpu, const native_block *block, uint64_t offset, uint64_t size,
                                       bool flush) {
    RETURN_IF_FAILED(
        device_admit(gpu, flush ? BERTH_DRIVER_FLUSH : BERTH_DRIVER_INVALIDATE, block->type, offset, size));
    return device_note(gpu, gpu->driver->ops->sync(gpu->driver, block, offset, size, flush));
}

FORCE_INLINE berth_status device_describe(device *gpu, resource_info *resource) {
    RETURN_IF_FAILED(device_admit(gpu, BERTH_DRIVER_DESCRIBE, 0, 0, 0));
    return device_note(gpu, gpu->driver->ops->describe(gpu->driver, resource));
}

FORCE_INLINE berth_status device_bind(device *gpu, resource_info *resource, const native_block *block,
                                      uint64_t offset) {
    RETURN_IF_FAILED(device_admit(gpu, BERTH_DRIVER_BIND, block->type, offset, resource->needs.size));
    return device_note(gpu, gpu->driver->ops->bind(gpu->driver, resource, block, offset));
}

static inline berth_status device_reserve(device *gpu, resource_info *resource) {
    RETURN_IF_FAILED(device_admit(gpu, BERTH_DRIVER_DESCRIBE, 0, 0, 0));
    return device_note(gpu, gpu->driver->ops->reserve(gpu->driver, resource));
}

static inline berth_status device_create_acceleration(device *gpu, acceleration_site *site) {
    RETURN_IF_FAILED(device_admit(gpu, BERTH_DRIVER_BIND, 0, site->offset, site->size));
    backend *driver = gpu->driver;
    return driver->ops->create_acceleration ? device_note(gpu, driver->ops->create_acceleration(driver, site))
                                            : BERTH_OK;
}

/* Zero is ignored. */
FORCE_INLINE void device_destroy(device *gpu, object_type type, uint64_t native) {
    if (native)
        gpu->driver->ops->destroy(gpu->driver, type, native);
}

static inline void device_set_name(device *gpu, object_type type, uint64_t native, const char *name) {
    if (gpu->driver->ops->set_name && native)
        gpu->driver->ops->set_name(gpu->driver, type, native, name);
}

static inline berth_status device_keep_list_if_sound(device *gpu, own_list *list, berth_status status) {
    if (device_note(gpu, status) != BERTH_OK)
        gpu->driver->ops->destroy_list(gpu->driver, list);
    return status;
}

/* After either has failed, the list is gone. */
static inline berth_status device_open_list(device *gpu, berth_queue queue, own_list *list) {
    berth_status status = device_admit(gpu, BERTH_DRIVER_RECORD, 0, 0, 0);
    return device_keep_list_if_sound(
        gpu, list, status == BERTH_OK ? gpu->driver->ops->open_list(gpu->driver, queue, list) : status);
}

static inline berth_status device_close_list(device *gpu, own_list *list) {
    berth_status status = device_admit(gpu, BERTH_DRIVER_RECORD, 0, 0, 0);
    return device_keep_list_if_sound(
        gpu, list, status == BERTH_OK ? gpu->driver->ops->close_list(gpu->driver, list->native) : status);
}

static inline berth_status device_run_list(device *gpu, void *list) {
    RETURN_IF_FAILED(device_admit(gpu, BERTH_DRIVER_SUBMIT, 0, 0, 0));
    return device_note(gpu, gpu->driver->ops->run_list(gpu->driver, list));
}

static inline berth_status device_ready_event(device *gpu, uint64_t *event) {
    RETURN_IF_FAILED(device_admit(gpu, BERTH_DRIVER_CREATE_FENCE, 0, 0, 0));
    backend *driver = gpu->driver;
    return driver->ops->ready_event ? device_note(gpu, driver->ops->ready_event(driver, event)) : BERTH_OK;
}

static inline void device_copy_bytes(device *gpu, void *list, uint64_t from, uint64_t to, const byte_copy *copies,
                                     uint32_t count) {
    gpu->driver->ops->copy_bytes(gpu->driver, list, from, to, copies, count);
}

static inline void device_copy_texels(device *gpu, void *list, const texel_copy *copy) {
    gpu->driver->ops->copy_texels(gpu->driver, list, copy);
}

static inline void device_copy_part(device *gpu, void *list, const part_copy *copy) {
    gpu->driver->ops->copy_part(gpu->driver, list, copy);
}

static inline berth_status device_decode_feedback(device *gpu, void *list, uint64_t map, uint64_t decoded) {
    return device_note(gpu, gpu->driver->ops->decode_feedback(gpu->driver, list, map, decoded));
}

static inline void device_clear_feedback(device *gpu, void *list, uint64_t map, const descriptor *view, bool is_first) {
    gpu->driver->ops->clear_feedback(gpu->driver, list, map, view, is_first);
}

static inline berth_status device_set_residency(device *gpu, const native_block *const *blocks, uint32_t count,
                                                bool is_resident) {
    RETURN_IF_FAILED(device_admit(gpu, BERTH_DRIVER_RESIDENCY, blocks[0]->type, 0, blocks[0]->size));
    return device_note(gpu, gpu->driver->ops->set_residency(gpu->driver, blocks, count, is_resident));
}

static inline void device_barriers(device *gpu, void *list, barrier_batch batch) {
    if (batch.count)
        gpu->driver->ops->barriers(gpu->driver, list, &batch);
}

/* Orders all that comes before on the queue with all that comes after. A fence alone would not show writes to the host.
 */
static inline void device_full_barrier(device *gpu, void *list, berth_queue queue, bool for_the_host) {
    barrier all = {.before = BERTH_USE_GENERAL, .after = BERTH_USE_GENERAL | (for_the_host ? BERTH_USE_HOST_READ : 0U)};
    device_barriers(gpu, list, (barrier_batch){.queue = queue, .count = 1, .items = &all});
}

static inline berth_status device_open_descriptors(device *gpu, descriptor_sizes sizes) {
    RETURN_IF_FAILED(device_admit(gpu, BERTH_DRIVER_CREATE_VIEW, 0, 0, 0));
    return device_note(gpu, gpu->driver->ops->open_descriptors(gpu->driver, sizes));
}

static inline berth_status device_create_view(device *gpu, const view_plan *plan, descriptor *made) {
    RETURN_IF_FAILED(device_admit(gpu, BERTH_DRIVER_CREATE_VIEW, 0, 0, 0));
    return device_note(gpu, gpu->driver->ops->create_view(gpu->driver, plan, made));
}

static inline berth_status device_create_sampler(device *gpu, const berth_sampler_desc *desc, descriptor *made) {
    RETURN_IF_FAILED(device_admit(gpu, BERTH_DRIVER_CREATE_VIEW, 0, 0, 0));
    return device_note(gpu, gpu->driver->ops->create_sampler(gpu->driver, desc, made));
}

static inline void device_destroy_view(device *gpu, const descriptor *made) {
    if (gpu->driver->ops->destroy_view)
        gpu->driver->ops->destroy_view(gpu->driver, made);
}

static inline void device_write_slots(device *gpu, uint32_t copy, const descriptor *all, uint32_t count) {
    gpu->driver->ops->write_slots(gpu->driver, copy, all, count);
}

static inline berth_status device_write_table(device *gpu, uint32_t copy, const descriptor *all, uint32_t count,
                                              berth_table *table) {
    RETURN_IF_FAILED(device_admit(gpu, BERTH_DRIVER_CREATE_VIEW, 0, 0, 0));
    return device_note(gpu, gpu->driver->ops->write_table(gpu->driver, copy, all, count, table));
}

static inline void device_empty_tables(device *gpu, uint32_t copy) {
    if (gpu->driver->ops->empty_tables)
        gpu->driver->ops->empty_tables(gpu->driver, copy);
}

static inline berth_status device_open_timeline(device *gpu, berth_queue queue) {
    RETURN_IF_FAILED(device_admit(gpu, BERTH_DRIVER_CREATE_FENCE, 0, 0, 0));
    backend *driver = gpu->driver;
    return driver->ops->open_timeline ? device_note(gpu, driver->ops->open_timeline(driver, queue)) : BERTH_OK;
}

static inline berth_status device_submit(device *gpu, const berth_submission *submission, const void *extras) {
    RETURN_IF_FAILED(device_admit(gpu, BERTH_DRIVER_SUBMIT, 0, 0, 0));
    return device_note(gpu, gpu->driver->ops->submit(gpu->driver, submission, extras));
}

static inline berth_status device_map_tiles(device *gpu, const berth_submission *submission, tile_batch tiles) {
    RETURN_IF_FAILED(device_admit(gpu, BERTH_DRIVER_MAP_TILES, 0, 0, tiles.count * BERTH_TILE_SIZE));
    return device_note(gpu, gpu->driver->ops->map_tiles(gpu->driver, submission, tiles));
}

static inline berth_status device_await(device *gpu, berth_queue queue, uint64_t value, uint64_t timeout_ns,
                                        uint64_t *reached) {
    RETURN_IF_FAILED(device_admit(gpu, BERTH_DRIVER_WAIT, 0, 0, 0));
    return device_note(gpu, gpu->driver->ops->await(gpu->driver, queue, value, timeout_ns, reached));
}

static inline bool type_is_coherent(uint32_t flags) {
    return (flags & (BERTH_TYPE_HOST_VISIBLE | BERTH_TYPE_HOST_COHERENT)) != BERTH_TYPE_HOST_VISIBLE;
}

#endif
