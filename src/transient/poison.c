/* Spoiling a resource at the end of its life. */
#include "device/shape.h"
#include "resource/resource.h"
#include "transient/heap.h"

/* The longest row of any texture. */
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

static bool can_poison(const recorder *list, const member *subject, const tracked *what) {
    if (subject->what.queues != 1U << list->queue || !(what->uses & BERTH_USE_COPY_TO))
        return false;
    if (subject->needs.kind == BERTH_KIND_TARGET)
        return list->queue == BERTH_QUEUE_GRAPHICS;
    return !what->shape || (list->queue != BERTH_QUEUE_COPY && !has_depth_or_stencil(what->shape));
}

static berth_status record_poison(berth_manager *gpu, const transient_heap *self, void *list, const tracked *what) {
    berth_buffer_info info;
    if (what->shape && shape_kind(what->shape) == BERTH_KIND_TARGET)
        return berth__copier_poison_target(gpu, list, what->native, what->shape);
    staging_buffer source = {.native = berth__resource_native(gpu, self->poison.id, OBJECT_BUFFER),
                             .size = POISON_SIZE};
    if (what->shape) {
        berth__copy_over_texture(gpu, list, &source, what->native, what->shape);
        return BERTH_OK;
    }
    RETURN_IF_FAILED(berth_buffer_get(gpu, (berth_buffer){what->id}, &info));
    for (uint64_t done = 0; done < info.size; done += POISON_SIZE)
        device_copy_bytes(&gpu->device, list, source.native, what->native,
                          &(byte_copy){0, info.offset + done, min_u64(info.size - done, POISON_SIZE)}, 1);
    return BERTH_OK;
}

berth_status berth__member_poison(berth_manager *gpu, const transient_heap *self, recorder *list,
                                  const member *subject) {
    tracked what;
    if (!self->poison.id)
        return BERTH_OK;
    RETURN_IF_FAILED(
        berth__tracked_find(gpu, subject->id, is_texture_wish(&subject->what) ? OBJECT_TEXTURE : OBJECT_BUFFER, &what));
    if (!can_poison(list, subject, &what))
        return BERTH_OK;
    /* Its passes may all have been left out. */
    declaration said = {.use = subject->needs.kind == BERTH_KIND_TARGET ? clearing_use(gpu->device.driver, what.shape)
                                                                        : BERTH_USE_COPY_TO,
                        .flags = subject->region == NO_REGION ? BERTH_USE_DISCARD : BERTH_USE_ALIASED,
                        .range = all_parts(&what)};
    berth_status status = berth__recorder_declare(gpu, list, what.id, &what, &said);
    if (status != BERTH_OK) {
        berth__recorder_undo_pass(list);
        return status;
    }
    RETURN_IF_FAILED(berth__recorder_end_pass(gpu, list, DECLARE_USE));
    return record_poison(gpu, self, list->list, &what);
}
