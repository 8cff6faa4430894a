#include "resource/resource.h"

#define ALL_BUFFER_USAGE (2U * BERTH_BUFFER_ADDRESS - 1)

FORCE_INLINE berth_status check_desc(const berth_manager *gpu, const berth_buffer_desc *desc) {
    const berth_device_info *info = info_of(gpu);
    if (UNLIKELY(!desc->size))
        return REFUSE(engine_of(gpu), "cannot create %s: its size is 0", LABEL(OBJECT_BUFFER, desc->name));
    if (UNLIKELY(desc->size > info->max_buffer_size))
        return FAIL(engine_of(gpu), BERTH_ERROR_LIMIT, "cannot create %s of %s: the largest buffer is %s; split it",
                    LABEL(OBJECT_BUFFER, desc->name), BYTES(desc->size), BYTES(info->max_buffer_size));
    if (UNLIKELY(desc->usage & ~ALL_BUFFER_USAGE))
        return REFUSE(engine_of(gpu), "cannot create %s: usage %#x has bits that are none of berth_buffer_usage",
                      LABEL(OBJECT_BUFFER, desc->name), desc->usage);
    if (UNLIKELY((desc->usage & BERTH_BUFFER_ADDRESS) && !info->device_address))
        return FAIL(engine_of(gpu), BERTH_ERROR_UNSUPPORTED,
                    "cannot create %s with an address: enable bufferDeviceAddress and BERTH_VULKAN_DEVICE_ADDRESS",
                    LABEL(OBJECT_BUFFER, desc->name));
    return check_memory_desc(gpu, &desc->memory, BERTH_KIND_BUFFER, OBJECT_BUFFER, desc->name);
}

FORCE_INLINE berth_buffer publish(const blueprint *plan, const placement *spot) {
    buffer_record *entry = (buffer_record *)spot->ref.entry;
    entry->size = plan->buffer->size;
    entry->address = plan->address;
    return (berth_buffer){record_publish(spot->ref)};
}

static COLD berth_status fill(berth_manager *gpu, const blueprint *plan, const request *ask, const placement *spot) {
    byte_range range = {.home = spot->home,
                        .block_offset = spot->offset,
                        .is_buffer = true,
                        .buffer = plan->barred & COPY_TO ? 0 : plan->native,
                        .size = plan->buffer->size};
    berth_status status = berth_fill_new(gpu, ask, &range);
    if (status != BERTH_OK)
        berth_resource_abandon(gpu, plan, spot);
    return status;
}

berth_status berth_buffer_create(berth_manager *gpu, const berth_buffer_desc *desc, berth_buffer *buffer) {
    if (LIKELY(buffer))
        buffer->id = 0;
    if (UNLIKELY(!gpu || !desc || !buffer))
        return BERTH_ERROR_INVALID_ARGUMENT;
    RETURN_IF_FAILED(check_desc(gpu, desc));
    blueprint plan = {.buffer = desc};
    request ask = {&plan.needs, &desc->memory, &plan, OBJECT_BUFFER, desc->name, desc->user};
    placement spot;
    RETURN_IF_FAILED(resource_build(gpu, &plan, &ask, &spot));
    if (UNLIKELY((desc->memory.flags & BERTH_MEMORY_ZEROED) || gpu->device.driver->config.fill_memory))
        RETURN_IF_FAILED(fill(gpu, &plan, &ask, &spot));
    *buffer = publish(&plan, &spot);
    return BERTH_OK;
}

berth_status berth_buffer_import(berth_manager *gpu, blueprint plan, berth_buffer *buffer) {
    const berth_buffer_desc *desc = plan.buffer;
    RETURN_IF_FAILED(check_desc(gpu, desc));
    request ask = {
        .needs = &plan.needs, .memory = &desc->memory, .type = OBJECT_BUFFER, .name = desc->name, .user = desc->user};
    placement spot;
    RETURN_IF_FAILED(berth_resource_adopt(gpu, &plan, &ask, &spot));
    *buffer = publish(&plan, &spot);
    return BERTH_OK;
}

berth_status berth_buffer_destroy(berth_manager *gpu, berth_buffer buffer) {
    return berth_release_handle(gpu, buffer.id, OBJECT_BUFFER);
}

berth_status berth_buffer_get(berth_manager *gpu, berth_buffer buffer, berth_buffer_info *info) {
    if (!info)
        return BERTH_ERROR_INVALID_ARGUMENT;
    *info = (berth_buffer_info){0};
    record_ref ref;
    RETURN_IF_FAILED(lock_handle(gpu, buffer.id, OBJECT_BUFFER, &ref));
    const buffer_record *entry = (const buffer_record *)ref.entry;
    info->size = entry->size;
    info->usage = entry->resource.usage;
    info->address = entry->address;
    info->mapped = record_pointer(ref);
    unlock_record(ref);
    return BERTH_OK;
}

berth_status berth_buffer_needs(berth_manager *gpu, const berth_buffer_desc *desc, berth_needs *needs) {
    if (needs)
        *needs = (berth_needs){0};
    if (!gpu || !desc || !needs)
        return BERTH_ERROR_INVALID_ARGUMENT;
    RETURN_IF_FAILED(check_desc(gpu, desc));
    return berth_resource_needs(gpu, (blueprint){.buffer = desc}, desc->name, needs);
}
