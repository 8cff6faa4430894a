/* Records copies between a buffer and a texture, with the barriers that they need. */
#include "support/engine/engine_texels.h"

#include "device/shape.h"
#include "resource/resource.h"

/* This uses the back ends' own translation of a copy, which the transfer tests check. */
void engine_list_copy_texels(engine_list *list, berth_recorder recorder, berth_texture texture, buffer_place place,
                             bool to_texture) {
    berth_manager *gpu = target_fixture()->gpu;
    static berth_texture_shape shape;
    OK(berth_texture_get(gpu, texture, &shape));
    OK(berth_pass(gpu, recorder,
                  &(berth_use_desc){.texture = texture, .use = to_texture ? BERTH_USE_COPY_TO : BERTH_USE_COPY_FROM},
                  1));
    texel_copy copy = {berth__resource_native(gpu, texture.id, OBJECT_TEXTURE),
                       &shape,
                       whole_box(&shape, 0, 0, 0),
                       shape_plane(&shape, 0, 0).row_bytes,
                       berth__resource_native(gpu, place.buffer.id, OBJECT_BUFFER),
                       place.offset,
                       to_texture};
    device_copy_texels(&gpu->device, list->native, &copy);
}
