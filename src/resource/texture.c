#include <string.h>

#include "device/shape.h"
#include "resource/resource.h"
#include "resource/texture_rules.h"

static berth_texture publish(const berth_manager *gpu, const blueprint *plan, const placement *spot) {
    texture_record *entry = (texture_record *)spot->ref.entry;
    store_u64(&entry->resource.native, plan->native);
    entry->resource.traits = (resource_traits){.barred = plan->barred, .borrowed = is_borrowed(gpu, plan, spot)};
    entry->shape = plan->texture->shape;
    memcpy(entry->view_formats, plan->listed_formats, sizeof entry->view_formats);
    for (int index = 0; index < BERTH_MAX_VIEW_FORMATS && !has_native_desc(gpu, plan->texture); index++)
        entry->view_formats[index] = (uint8_t)plan->texture->view_formats[index];
    entry->flags = plan->texture_flags;
    /* The simulated device cannot read a native description, so it allows what one might. */
    if (!gpu->device.driver->ops->adopt_native_shape && (plan->texture->native.vulkan || plan->texture->native.d3d12))
        entry->flags |= TEXTURE_ANY_VIEW_FORMAT | TEXTURE_BLOCK_VIEWS;
    entry->starts_general =
        spot->home ? plan->texture->memory.flags & BERTH_MEMORY_ZEROED : info_of(gpu)->api == BERTH_API_D3D12;
    return (berth_texture){record_publish(spot->ref)};
}

/* Zero bytes in its memory would not do: a texture's layout is the driver's secret. */
static berth_status zero_texels(berth_manager *gpu, const blueprint *plan) {
    const berth_texture_shape *shape = &plan->texture->shape;
    if (!berth_format_get(shape->format) || bars_transfers(plan->barred, COPY_TO))
        return BERTH_ERROR_UNSUPPORTED;
    return berth_copier_zero_texture(gpu, plan);
}

static berth_status fill(berth_manager *gpu, const blueprint *plan, const request *ask, const placement *spot) {
    if (!(ask->memory->flags & BERTH_MEMORY_ZEROED))
        return berth_fill_new(
            gpu, ask, &(byte_range){.home = spot->home, .block_offset = spot->offset, .size = ask->needs->size});
    berth_status status = zero_texels(gpu, plan);
    if (status == BERTH_ERROR_UNSUPPORTED)
        return FAIL(engine_of(gpu), status,
                    "cannot zero %s: that needs a graphics queue, a format that Berth lists, and leave to copy to it",
                    LABEL(OBJECT_TEXTURE, ask->name));
    return status == BERTH_OK ? status : FAIL_STEP(gpu, status, "zero", LABEL(OBJECT_TEXTURE, ask->name));
}

berth_status berth_empty_texture_create(berth_manager *gpu, const berth_texture_desc *desc, const site *over,
                                        berth_texture *texture) {
    if (texture)
        texture->id = 0;
    if (!gpu || !desc || !texture)
        return REFUSE_NULL_IN(engine_if_any(gpu), "creating a texture", "desc or texture");
    berth_texture_desc settled;
    RETURN_IF_FAILED(berth_texture_settle(gpu, desc, &settled));
    blueprint plan = {.texture = &settled, .aliases = over};
    request ask = {&plan.needs, &desc->memory, &plan, OBJECT_TEXTURE, desc->name, desc->user, over};
    placement spot;
    RETURN_IF_FAILED(resource_build(gpu, &plan, &ask, &spot));
    if ((desc->memory.flags & BERTH_MEMORY_ZEROED) || gpu->device.driver->config.fill_memory) {
        berth_status status = fill(gpu, &plan, &ask, &spot);
        if (status != BERTH_OK) {
            berth_resource_abandon(gpu, &plan, &spot);
            return status;
        }
    }
    *texture = publish(gpu, &plan, &spot);
    return BERTH_OK;
}

berth_status berth_texture_import(berth_manager *gpu, blueprint plan, berth_texture *texture) {
    request ask = {.needs = &plan.needs,
                   .memory = &plan.texture->memory,
                   .type = OBJECT_TEXTURE,
                   .name = plan.texture->name,
                   .user = plan.texture->user};
    placement spot;
    RETURN_IF_FAILED(berth_resource_adopt(gpu, &plan, &ask, &spot));
    *texture = publish(gpu, &plan, &spot);
    return BERTH_OK;
}

berth_status berth_feedback_map_create(berth_manager *gpu, const berth_texture_shape *paired, const uint32_t region[2],
                                       const char *name, berth_texture *map) {
    berth_texture_desc desc = {.shape = *paired, .name = name};
    desc.shape.format = BERTH_FORMAT_R8_UINT;
    desc.shape.usage = BERTH_TEXTURE_STORAGE;
    blueprint plan = {.texture = &desc, .feedback_region = {region[0], region[1]}};
    request ask = {&plan.needs, &desc.memory, &plan, OBJECT_TEXTURE, name, NULL, NULL};
    placement spot;
    RETURN_IF_FAILED(resource_build(gpu, &plan, &ask, &spot));
    *map = publish(gpu, &plan, &spot);
    return BERTH_OK;
}

berth_status berth_texture_destroy(berth_manager *gpu, berth_texture texture) {
    return berth_release_handle(gpu, texture.id, OBJECT_TEXTURE);
}

berth_status berth_texture_get(berth_manager *gpu, berth_texture texture, berth_texture_shape *shape) {
    if (!shape)
        return REFUSE_NULL(gpu, "shape");
    *shape = (berth_texture_shape){0};
    record_ref ref;
    RETURN_IF_FAILED(lock_handle(gpu, texture.id, OBJECT_TEXTURE, &ref));
    *shape = ((const texture_record *)ref.entry)->shape;
    unlock_record(ref);
    return BERTH_OK;
}

berth_status berth_texture_needs(berth_manager *gpu, const berth_texture_desc *desc, berth_needs *needs) {
    if (needs)
        *needs = (berth_needs){0};
    if (!gpu || !desc || !needs)
        return REFUSE_NULL(gpu, "desc or needs");
    berth_texture_desc settled;
    RETURN_IF_FAILED(berth_texture_settle(gpu, desc, &settled));
    return berth_resource_needs(gpu, (blueprint){.texture = &settled}, desc->name, needs);
}
