#include "transfer/first_contents.h"

#include <berth/transfer.h>

#include "memory/context/context.h"

berth_status berth_upload_first_bytes(berth_manager *gpu, berth_buffer *buffer, const void *data, bool is_placed) {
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

static berth_status upload_all_texels(berth_manager *gpu, berth_texture texture, const uint8_t *data, uint64_t size) {
    berth_texture_shape shape;
    uint64_t needed = 0;
    RETURN_IF_FAILED(berth_texture_get(gpu, texture, &shape));
    for (uint32_t mip = 0; mip < shape.mips; mip++)
        needed += berth_texture_mip_size(&shape, mip) * shape.layers;
    if (size < needed)
        return REFUSE(engine_of(gpu),
                      "cannot create %s: its mips and layers are %" PRIu64 " bytes, but data_size is %" PRIu64,
                      LABEL_OF_HANDLE(gpu, texture.id), needed, size);
    for (uint32_t part = 0; part < shape.layers * shape.mips; part++) {
        berth_transfer_desc desc = {.texture = texture,
                                    .region = {.mip = part % shape.mips, .layer = part / shape.mips}};
        desc.size = berth_texture_mip_size(&shape, desc.region.mip);
        RETURN_IF_FAILED(berth_upload(gpu, &desc, data, NULL));
        data += desc.size;
    }
    return BERTH_OK;
}

berth_status berth_upload_first_texels(berth_manager *gpu, berth_texture *texture, const void *data, uint64_t size) {
    berth_status status = upload_all_texels(gpu, *texture, data, size);
    if (status != BERTH_OK) {
        berth_texture_destroy(gpu, *texture);
        texture->id = 0;
    }
    return status;
}
