/* The public calls that create a buffer, a slice or a texture. resource/ makes the resource, and transfer/ uploads the
 * description's `data`. If the upload fails, the resource is destroyed and its handle cleared. */
#include <berth/transfer.h>

#include "resource/resource.h"

/* Gives a new buffer its contents, or destroys it. Nothing can be using a new buffer's bytes, unless it `is_placed`
 * over an existing allocation. Without a queue and timeline fences, only the blocking write is available. */
static NO_INLINE berth_status upload_bytes(berth_manager *gpu, berth_buffer *buffer, const void *data, bool is_placed) {
    berth_buffer_info info;
    berth_status status = berth_buffer_get(gpu, *buffer, &info);
    berth_transfer_desc desc = {.buffer = *buffer, .size = info.size, .flags = is_placed ? 0 : BERTH_UPLOAD_IDLE};
    if (status == BERTH_OK)
        status = gpu->device.driver->has_queue && gpu->device.driver->has_timelines
                     ? berth_upload(gpu, &desc, data, NULL)
                     : berth_buffer_write(gpu, *buffer, 0, data, info.size);
    if (status != BERTH_OK) {
        berth_buffer_destroy(gpu, *buffer);
        buffer->id = 0;
    }
    return status;
}

berth_status berth_buffer_create(berth_manager *gpu, const berth_buffer_desc *desc, berth_buffer *buffer) {
    /* Creating is so fast that a tail call makes a measurable difference. */
    if (LIKELY(!desc || !desc->data))
        return berth__empty_buffer_create(gpu, desc, buffer);
    RETURN_IF_FAILED(berth__empty_buffer_create(gpu, desc, buffer));
    return upload_bytes(gpu, buffer, desc->data, false);
}

berth_status berth_buffer_place(berth_manager *gpu, const berth_buffer_desc *desc, berth_allocation allocation,
                                uint64_t offset, berth_buffer *buffer) {
    RETURN_IF_FAILED(berth__empty_buffer_place(gpu, desc, (parent_allocation){allocation, offset}, buffer));
    return desc->data ? upload_bytes(gpu, buffer, desc->data, true) : BERTH_OK;
}

berth_status berth_slice_create(berth_manager *gpu, const berth_slice_desc *desc, berth_buffer *slice) {
    if (LIKELY(!desc || !desc->data))
        return berth__empty_slice_create(gpu, desc, slice);
    RETURN_IF_FAILED(berth__empty_slice_create(gpu, desc, slice));
    return upload_bytes(gpu, slice, desc->data, false);
}

/* `data` is tightly packed: all mips of layer 0, then all mips of layer 1, and so on. */
static berth_status upload_all_texels(berth_manager *gpu, berth_texture texture, const uint8_t *data, uint64_t size) {
    berth_texture_shape shape;
    uint64_t needed = 0;
    RETURN_IF_FAILED(berth_texture_get(gpu, texture, &shape));
    for (uint32_t mip = 0; mip < shape.mips; mip++)
        needed += berth_texture_mip_size(&shape, mip) * shape.layers;
    if (size < needed)
        return REFUSE(callbacks_of(gpu),
                      "cannot create %s: its mips and layers are %" PRIu64 " bytes, but data_size is %" PRIu64,
                      LABEL_OF_HANDLE(gpu, texture.id), needed, size);
    for (uint32_t index = 0; index < shape.layers * shape.mips; index++) {
        berth_transfer_desc desc = {.texture = texture,
                                    .region = {.mip = index % shape.mips, .layer = index / shape.mips}};
        desc.size = berth_texture_mip_size(&shape, desc.region.mip);
        RETURN_IF_FAILED(berth_upload(gpu, &desc, data, NULL));
        data += desc.size;
    }
    return BERTH_OK;
}

/* `parent` is where to place the texture in an existing allocation, or null to allocate memory for it. */
static berth_status create_texture(berth_manager *gpu, const berth_texture_desc *desc, const parent_allocation *parent,
                                   berth_texture *texture) {
    RETURN_IF_FAILED(berth__empty_texture_create(gpu, desc, parent, texture));
    assert(desc);
    berth_status status = desc->data ? upload_all_texels(gpu, *texture, desc->data, desc->data_size) : BERTH_OK;
    if (status != BERTH_OK) {
        berth_texture_destroy(gpu, *texture);
        texture->id = 0;
    }
    return status;
}

berth_status berth_texture_create(berth_manager *gpu, const berth_texture_desc *desc, berth_texture *texture) {
    return create_texture(gpu, desc, NULL, texture);
}

berth_status berth_texture_place(berth_manager *gpu, const berth_texture_desc *desc, berth_allocation allocation,
                                 uint64_t offset, berth_texture *texture) {
    berth_texture_desc placed;
    if (desc) {
        /* The allocation decides the memory, so only the flags for mapping and zeroing still apply. */
        placed = *desc;
        placed.memory = (berth_memory_desc){.flags = desc->memory.flags & (BERTH_MEMORY_MAPPED | BERTH_MEMORY_ZEROED)};
        placed.memory.intent = desc->memory.flags & BERTH_MEMORY_MAPPED ? BERTH_INTENT_UPLOAD : BERTH_INTENT_DEVICE;
    }
    return create_texture(gpu, desc ? &placed : NULL, &(parent_allocation){allocation, offset}, texture);
}
