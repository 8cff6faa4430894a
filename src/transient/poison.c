/* Overwrites a transient resource after its last pass, so that a later use of it gives a visibly wrong result. */
#include "resource/resource.h"
#include "transient/heap.h"

/* The size of the source buffer. It must hold the longest row of any texture. */
#define POISON_SIZE BERTH_MIB(1)

berth_status berth__poison_create(berth_manager *gpu, berth_buffer *poison) {
    berth_buffer_desc desc = {
        .size = POISON_SIZE, .memory = {.intent = BERTH_INTENT_UPLOAD, .flags = BERTH_MEMORY_MAPPED}, .name = "poison"};
    berth_buffer_info info;
    RETURN_IF_FAILED(berth_buffer_create(gpu, &desc, poison));
    RETURN_IF_FAILED(berth_buffer_get(gpu, *poison, &info));
    memset(info.mapped, FILL_FREED, POISON_SIZE);
    return berth_allocation_flush(gpu, berth_buffer_allocation(*poison), 0, BERTH_WHOLE_SIZE);
}

static bool can_poison(const recorder *list, const heap_member *member, const tracked_resource *resource) {
    if (member->key.queues != 1U << list->queue || !(resource->allowed_uses & BERTH_USE_COPY_TO))
        return false;
    if (member->needs.kind == BERTH_KIND_TARGET)
        return list->queue == BERTH_QUEUE_GRAPHICS;
    return !resource->shape || (list->queue != BERTH_QUEUE_COPY && !has_depth_or_stencil(resource->shape));
}

static berth_status record_poison(berth_manager *gpu, const transient_heap *self, void *list,
                                  const tracked_resource *resource) {
    berth_buffer_info info;
    if (resource->shape && shape_kind(resource->shape) == BERTH_KIND_TARGET)
        return berth__copier_poison_target(gpu, list, resource->native, resource->shape);
    staging_buffer source = {.native = berth__resource_native(gpu, self->poison.id, OBJECT_BUFFER),
                             .size = POISON_SIZE};
    if (resource->shape) {
        berth__copy_over_texture(gpu, list, &source, resource->native, resource->shape);
        return BERTH_OK;
    }
    RETURN_IF_FAILED(berth_buffer_get(gpu, (berth_buffer){resource->id}, &info));
    for (uint64_t done = 0; done < info.size; done += POISON_SIZE)
        device_copy_bytes(&gpu->device, list, source.native, resource->native,
                          &(byte_copy){0, info.offset + done, min_u64(info.size - done, POISON_SIZE)}, 1);
    return BERTH_OK;
}

berth_status berth__poison(berth_manager *gpu, const transient_heap *self, recorder *list, const heap_member *member) {
    tracked_resource resource;
    object_type type = is_texture_key(&member->key) ? OBJECT_TEXTURE : OBJECT_BUFFER;
    if (!self->poison.id)
        return BERTH_OK;
    RETURN_IF_FAILED(berth__tracked_find(gpu, member->id, type, &resource));
    if (!can_poison(list, member, &resource))
        return BERTH_OK;
    /* The engine may have skipped all of the member's passes, so this use must be valid as its first. */
    declaration use = {.use = BERTH_USE_COPY_TO, .range = all_subresources(&resource)};
    use.flags = member->region == NO_REGION ? BERTH_USE_DISCARD : BERTH_USE_ALIASED;
    if (member->needs.kind == BERTH_KIND_TARGET)
        use.use = clearing_use(gpu->device.driver, resource.shape);
    berth_status status = berth__recorder_declare(gpu, list, resource.id, &resource, &use);
    if (status != BERTH_OK) {
        berth__recorder_undo_pass(list);
        return status;
    }
    RETURN_IF_FAILED(berth__recorder_end_pass(gpu, list, DECLARE_USE));
    return record_poison(gpu, self, list->list, &resource);
}
