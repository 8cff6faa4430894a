/* What buffers and textures share, and what the back ends' own functions need of them. */
#ifndef BERTH_RESOURCE_RESOURCE_H
#define BERTH_RESOURCE_RESOURCE_H

#include "memory/alloc/place.h"

/* Undoes and explains a description that failed, or that needs more than Berth can give. */
COLD berth_status berth__resource_reject(berth_manager *gpu, const resource_info *resource, const char *name,
                                         berth_status status);

/* Asks the driver about a checked description. Logs its failure. */
FORCE_INLINE berth_status resource_describe(berth_manager *gpu, resource_info *resource, const char *name) {
    berth_status status = device_describe(&gpu->device, resource);
    resource->needs.multisampled = resource->texture && resource->texture->shape.samples > 1;
    if (LIKELY(status == BERTH_OK && resource->needs.size - 1 < BERTH_MAX_SIZE &&
               resource->needs.alignment - 1 < BERTH_MAX_ALIGNMENT))
        return BERTH_OK;
    status = berth__resource_reject(gpu, resource, name, status);
    return status == BERTH_OK ? BERTH_ERROR_DRIVER : status;
}

berth_status berth__resource_needs(berth_manager *gpu, resource_info resource, const char *name, berth_needs *needs);
void berth__resource_abandon(berth_manager *gpu, const resource_info *resource, const alloc_placement *placement);

FORCE_INLINE void name_resource(berth_manager *gpu, const resource_info *resource, const alloc_request *request) {
    if (request->name && *request->name)
        device_set_name(&gpu->device, request->type, resource->native, request->name);
}

FORCE_INLINE bool is_borrowed(const berth_manager *gpu, const resource_info *resource,
                              const alloc_placement *placement) {
    return !placement->block && !resource->tiles && !gpu->device.driver->counts_references;
}

/* A buffer's address need not be aligned as a build's scratch space must be, so it gets room to start further in. */
FORCE_INLINE uint64_t scratch_allowance(const berth_device_info *info, uint32_t usage) {
    return usage & BERTH_BUFFER_SCRATCH && info->api == BERTH_API_VULKAN ? info->scratch_alignment : 0;
}

FORCE_INLINE void align_scratch(const berth_device_info *info, buffer_entry *entry) {
    if (UNLIKELY(entry->resource.traits.usage & BERTH_BUFFER_SCRATCH)) {
        entry->resource.traits.skew = (uint8_t)padding_for(entry->address, info->scratch_alignment);
        entry->address += entry->resource.traits.skew;
    }
}

/* Describes, places, binds and names a resource. What is left is to fill in its record and publish it, or to abandon
 * it. */
FORCE_INLINE berth_status resource_build(berth_manager *gpu, resource_info *resource, const alloc_request *request,
                                         alloc_placement *placement) {
    RETURN_IF_FAILED(resource_describe(gpu, resource, request->name));
    berth_status status = find_place(gpu, request, placement);
    if (UNLIKELY(status != BERTH_OK)) {
        device_destroy(&gpu->device, request->type, resource->native);
        return status;
    }
    status = device_bind(&gpu->device, resource, &placement->block->native, placement->offset);
    if (UNLIKELY(status != BERTH_OK)) {
        berth__resource_abandon(gpu, resource, placement);
        return FAIL_STEP(gpu, status, "create", LABEL(request->type, request->name));
    }
    name_resource(gpu, resource, request);
    return BERTH_OK;
}

/* The public calls that create a resource, less the upload of the description's `data`, which create/ adds. */
berth_status berth__empty_buffer_create(berth_manager *gpu, const berth_buffer_desc *desc, berth_buffer *buffer);
berth_status berth__empty_buffer_place(berth_manager *gpu, const berth_buffer_desc *desc, placed_site over,
                                       berth_buffer *buffer);
berth_status berth__empty_slice_create(berth_manager *gpu, const berth_slice_desc *desc, berth_buffer *slice);
berth_status berth__empty_texture_create(berth_manager *gpu, const berth_texture_desc *desc, const placed_site *over,
                                         berth_texture *texture);

/* The same for a resource of the engine's, which `plan` tells of: a reference to it passes to Berth on success. Or
 * for one that is to be reserved, which has no memory either. */
berth_status berth__resource_adopt(berth_manager *gpu, resource_info *resource, const alloc_request *request,
                                   alloc_placement *placement);
berth_status berth__buffer_import(berth_manager *gpu, resource_info resource, berth_buffer *buffer);
/* Its description is settled. */
berth_status berth__texture_import(berth_manager *gpu, resource_info resource, berth_texture *texture);

/* A MinMip map for a texture of that shape. It holds garbage, and can be neither copied nor moved. */
berth_status berth__feedback_map_create(berth_manager *gpu, const berth_texture_shape *paired, const uint32_t region[2],
                                        const char *name, berth_texture *map);

/* Of a buffer or an acceleration structure. */
berth_status berth__range_get(berth_manager *gpu, uint64_t id, object_type type, berth_buffer_info *info);

/* 0, and a message, for a bad handle. Takes no lock. */
uint64_t berth__resource_native(berth_manager *gpu, uint64_t id, object_type type);

#endif
