#include "targets.h"

#include "must.h"

void targets_create(berth_manager *gpu, VkExtent2D picture, target targets[TARGET_COUNT]) {
    for (int id = TARGET_NONE + 1; id < TARGET_COUNT; id++) {
        const target_desc *desc = &target_descs[id];
        target *made = &targets[id];
        made->size = desc->side ? (VkExtent2D){desc->side, desc->side}
                                : (VkExtent2D){picture.width / desc->divisor, picture.height / desc->divisor};
        bool depth = berth_format_get(desc->format)->has_depth;
        berth_texture_shape shape = {.format = desc->format,
                                     .width = made->size.width,
                                     .height = made->size.height,
                                     .usage = BERTH_TEXTURE_SAMPLED |
                                              (depth ? BERTH_TEXTURE_DEPTH_TARGET : BERTH_TEXTURE_COLOR_TARGET)};
        must(berth_texture_create(gpu, &(berth_texture_desc){.shape = shape, .name = desc->name}, &made->texture));
        uint32_t use = depth ? BERTH_USE_DEPTH_TARGET : BERTH_USE_COLOR_TARGET;
        must(berth_view_create(gpu, &(berth_view_desc){.texture = made->texture, .use = use}, &made->written));
        must(berth_view_create(gpu, &(berth_view_desc){.texture = made->texture}, &made->read));
    }
}

void targets_destroy(berth_manager *gpu, target targets[TARGET_COUNT]) {
    for (int id = TARGET_NONE + 1; id < TARGET_COUNT; id++)
        must(berth_texture_destroy(gpu, targets[id].texture));
}
