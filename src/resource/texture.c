#include <string.h>

#include "device/shape.h"
#include "resource/resource.h"
#include "resource/texture_rules.h"

static berth_texture publish(const berth_manager *gpu, const resource_info *resource,
                             const alloc_placement *placement) {
    texture_entry *entry = (texture_entry *)placement->ref.entry;
    store_u64(&entry->resource.native, resource->native);
    entry->resource.traits =
        (resource_traits){.restrictions = resource->restrictions, .borrowed = is_borrowed(gpu, resource, placement)};
    entry->shape = resource->texture->shape;
    memcpy(entry->view_formats, resource->listed_formats, sizeof entry->view_formats);
    for (int index = 0; index < BERTH_MAX_VIEW_FORMATS && !has_native_desc(gpu, resource->texture); index++)
        entry->view_formats[index] = (uint8_t)resource->texture->view_formats[index];
    entry->flags = resource->texture_flags;
    /* The simulated device cannot read a native description, so it allows what one might. */
    if (!gpu->device.driver->ops->adopt_native_shape &&
        (resource->texture->native.vulkan || resource->texture->native.d3d12))
        entry->flags |= TEXTURE_ANY_VIEW_FORMAT | TEXTURE_BLOCK_VIEWS;
    entry->starts_general =
        placement->block ? resource->texture->memory.flags & BERTH_MEMORY_ZEROED : info_of(gpu)->api == BERTH_API_D3D12;
    return (berth_texture){entry_publish(placement->ref)};
}

/* Zero bytes in its memory would not do: a texture's layout is the driver's secret. */
static berth_status zero_texels(berth_manager *gpu, const resource_info *resource) {
    const berth_texture_shape *shape = &resource->texture->shape;
    if (!berth_format_get(shape->format) || forbids_transfers(resource->restrictions, NO_COPY_TO))
        return BERTH_ERROR_UNSUPPORTED;
    return berth__copier_zero_texture(gpu, resource);
}

static berth_status fill(berth_manager *gpu, const resource_info *resource, const alloc_request *request,
                         const alloc_placement *placement) {
    if (!(request->memory->flags & BERTH_MEMORY_ZEROED))
        return berth__fill_new(
            gpu, request,
            &(byte_range){.block = placement->block, .block_offset = placement->offset, .size = request->needs->size});
    berth_status status = zero_texels(gpu, resource);
    if (status == BERTH_ERROR_UNSUPPORTED)
        return FAIL(callbacks_of(gpu), status,
                    "cannot zero %s: that needs a graphics queue, a format that Berth lists, and leave to copy to it",
                    LABEL(OBJECT_TEXTURE, request->name));
    return status == BERTH_OK ? status : FAIL_STEP(gpu, status, "zero", LABEL(OBJECT_TEXTURE, request->name));
}

berth_status berth__empty_texture_create(berth_manager *gpu, const berth_texture_desc *desc, const placed_site *over,
                                         berth_texture *texture) {
    if (texture)
        texture->id = 0;
    if (!gpu || !desc || !texture)
        return REFUSE_NULL_IN(callbacks_if_any(gpu), "creating a texture", "desc or texture");
    berth_texture_desc settled;
    RETURN_IF_FAILED(berth__texture_settle(gpu, desc, &settled));
    resource_info resource = {.texture = &settled, .aliases = over};
    alloc_request request = {&resource.needs, &desc->memory, &resource, OBJECT_TEXTURE, desc->name, desc->user, over};
    alloc_placement placement;
    RETURN_IF_FAILED(resource_build(gpu, &resource, &request, &placement));
    if ((desc->memory.flags & BERTH_MEMORY_ZEROED) || gpu->device.driver->config.fill_memory) {
        berth_status status = fill(gpu, &resource, &request, &placement);
        if (status != BERTH_OK) {
            berth__resource_abandon(gpu, &resource, &placement);
            return status;
        }
    }
    *texture = publish(gpu, &resource, &placement);
    return BERTH_OK;
}

berth_status berth__texture_import(berth_manager *gpu, resource_info resource, berth_texture *texture) {
    alloc_request request = {.needs = &resource.needs,
                             .memory = &resource.texture->memory,
                             .type = OBJECT_TEXTURE,
                             .name = resource.texture->name,
                             .user = resource.texture->user};
    alloc_placement placement;
    RETURN_IF_FAILED(berth__resource_adopt(gpu, &resource, &request, &placement));
    *texture = publish(gpu, &resource, &placement);
    return BERTH_OK;
}

berth_status berth__feedback_map_create(berth_manager *gpu, const berth_texture_shape *paired, const uint32_t region[2],
                                        const char *name, berth_texture *map) {
    berth_texture_desc desc = {.shape = *paired, .name = name};
    desc.shape.format = BERTH_FORMAT_R8_UINT;
    desc.shape.usage = BERTH_TEXTURE_STORAGE;
    resource_info resource = {.texture = &desc, .feedback_region = {region[0], region[1]}};
    alloc_request request = {&resource.needs, &desc.memory, &resource, OBJECT_TEXTURE, name, NULL, NULL};
    alloc_placement placement;
    RETURN_IF_FAILED(resource_build(gpu, &resource, &request, &placement));
    *map = publish(gpu, &resource, &placement);
    return BERTH_OK;
}

berth_status berth_texture_destroy(berth_manager *gpu, berth_texture texture) {
    return berth__release_handle(gpu, texture.id, OBJECT_TEXTURE);
}

berth_status berth_texture_get(berth_manager *gpu, berth_texture texture, berth_texture_shape *shape) {
    if (!shape)
        return REFUSE_NULL(gpu, "shape");
    *shape = (berth_texture_shape){0};
    entry_ref ref;
    RETURN_IF_FAILED(lock_handle(gpu, texture.id, OBJECT_TEXTURE, &ref));
    *shape = ((const texture_entry *)ref.entry)->shape;
    unlock_entry(ref);
    return BERTH_OK;
}

berth_status berth_texture_needs(berth_manager *gpu, const berth_texture_desc *desc, berth_needs *needs) {
    if (needs)
        *needs = (berth_needs){0};
    if (!gpu || !desc || !needs)
        return REFUSE_NULL(gpu, "desc or needs");
    berth_texture_desc settled;
    RETURN_IF_FAILED(berth__texture_settle(gpu, desc, &settled));
    return berth__resource_needs(gpu, (resource_info){.texture = &settled}, desc->name, needs);
}
