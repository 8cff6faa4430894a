/* Declares the render targets' lifetimes to the transient heap, and gets their textures. */
#include "targets.h"

#include "errors.h"

static berth_transient_desc describe(target_id id, VkExtent2D picture) {
    const target_desc *desc = &target_descs[id];
    bool depth = berth_format_get(desc->format)->has_depth;
    berth_texture_shape shape = {.format = desc->format,
                                 .width = desc->side ? desc->side : picture.width / desc->divisor,
                                 .height = desc->side ? desc->side : picture.height / desc->divisor,
                                 .usage = depth ? BERTH_TEXTURE_DEPTH_TARGET : BERTH_TEXTURE_COLOR_TARGET};
    berth_transient_desc made = {.texture = {.shape = shape, .name = desc->name}};
    for (uint32_t number = 0; number < PASS_COUNT; number++) {
        if (passes[number].color == id || passes[number].depth == id)
            made.first_pass = made.last_pass = number;
        if (passes[number].reads[0] == id || passes[number].reads[1] == id) {
            made.last_pass = number;
            made.texture.shape.usage |= BERTH_TEXTURE_SAMPLED;
        }
    }
    made.last_pass = id == TARGET_PICTURE ? PASS_OF_READBACK : made.last_pass;
    return made;
}

void targets_declare(berth_manager *gpu, berth_transient_heap heap, VkExtent2D picture, target targets[TARGET_COUNT]) {
    berth_transient_desc descs[TARGET_COUNT];
    berth_transient made[TARGET_COUNT];
    for (target_id id = 1; id < TARGET_COUNT; id++)
        descs[id] = describe(id, picture);
    must(berth_transient_declare(gpu, heap, descs + 1, TARGET_COUNT - 1, made + 1));
    for (target_id id = 1; id < TARGET_COUNT; id++) {
        const berth_texture_shape *shape = &descs[id].texture.shape;
        targets[id] = (target){.texture = made[id].texture, .size = {shape->width, shape->height}};
        berth_view_desc view = {.texture = made[id].texture, .flags = BERTH_VIEW_TABLES_ONLY};
        if (shape->usage & BERTH_TEXTURE_SAMPLED)
            must(berth_transient_view(gpu, heap, &view, &targets[id].read));
        view.use = shape->usage & BERTH_TEXTURE_DEPTH_TARGET ? BERTH_USE_DEPTH_TARGET : BERTH_USE_COLOR_TARGET;
        must(berth_transient_view(gpu, heap, &view, &targets[id].written));
    }
}
