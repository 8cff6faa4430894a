/* Keeps a host copy of a texture's expected texels, and compares the texture with it. */
#include "support/contents/texel_model.h"

uint8_t *random_bytes(uint64_t *seed, uint64_t size) {
    uint8_t *bytes = allocate_or_exit(1, size + 8);
    for (uint64_t at = 0; at < size; at += 8)
        memcpy(bytes + at, &(uint64_t){(scramble(++*seed) & 0x1F1F1F1F1F1F1F1F) | 0x2020202020202020}, 8);
    return bytes;
}

static uint64_t start_of(const texel_model *model, uint32_t mip, uint32_t layer) {
    uint64_t start = 0;
    for (uint32_t part = 0; part < layer * model->shape.mips + mip; part++)
        start += berth_texture_mip_size(&model->shape, part % model->shape.mips);
    return start;
}

bool texel_model_create_in(berth_manager *gpu, berth_texture_shape shape, berth_memory_desc memory, uint64_t *seed,
                           texel_model *model) {
    berth_texture_desc desc = {shape, .memory = memory, .name = "model"};
    if (berth_texture_needs(gpu, &desc, &(berth_needs){0}) == BERTH_ERROR_UNSUPPORTED)
        return false;
    model->shape = shape;
    model->shape.mips = at_least_one(shape.mips);
    desc.data_size = model->size = start_of(model, 0, at_least_one(shape.layers));
    desc.data = model->bytes = random_bytes(seed, model->size);
    OK(berth_texture_create(gpu, &desc, &model->texture));
    OK(berth_texture_get(gpu, model->texture, &model->shape));
    return true;
}

void texel_model_destroy(berth_manager *gpu, texel_model *model) {
    OK(berth_texture_destroy(gpu, model->texture));
    free(model->bytes);
}

static void random_range(uint64_t *seed, uint32_t edge, uint32_t unit, uint32_t *start, uint32_t *extent) {
    uint32_t units = (uint32_t)divide_up(edge, unit);
    *start = (uint32_t)random_below(seed, units);
    *extent = (uint32_t)min_u64((1 + random_below(seed, units - *start)) * unit, edge - *start * unit);
    *start *= unit;
}

static berth_region whole_region(const texel_model *model, uint32_t mip, uint32_t layer) {
    return (berth_region){mip, layer, .width = at_least_one(model->shape.width >> mip),
                          at_least_one(model->shape.height >> mip), at_least_one(model->shape.depth >> mip)};
}

berth_region texel_model_region(const texel_model *model, uint64_t *seed) {
    const berth_format_info *format = berth_format_get(model->shape.format);
    uint32_t mip = (uint32_t)random_below(seed, model->shape.mips);
    berth_region region = whole_region(model, mip, (uint32_t)random_below(seed, model->shape.layers));
    if (format->has_depth && format->has_stencil)
        region.planes = (berth_planes)random_below(seed, 3);
    if (random_below(seed, 4)) {
        random_range(seed, region.width, format->block_width, &region.x, &region.width);
        random_range(seed, region.height, format->block_height, &region.y, &region.height);
        random_range(seed, region.depth, 1, &region.z, &region.depth);
    }
    return region;
}

uint64_t texel_model_move(texel_model *model, berth_region region, uint8_t *packed, bool into_model) {
    const berth_format_info *format = berth_format_get(model->shape.format);
    berth_region all = whole_region(model, region.mip, 0);
    uint64_t across = divide_up(all.width, format->block_width);
    uint64_t down = divide_up(all.height, format->block_height);
    uint64_t rows = divide_up(region.height, format->block_height);
    uint8_t *plane = model->bytes + start_of(model, region.mip, region.layer);
    uint64_t moved = 0;
    for (int stencil = 0; stencil <= (format->has_depth && format->has_stencil); stencil++) {
        uint64_t unit = stencil ? 1 : format->block_bytes;
        uint64_t length = divide_up(region.width, format->block_width) * unit;
        bool is_left_out = region.planes == (stencil ? BERTH_PLANES_DEPTH : BERTH_PLANES_STENCIL);
        for (uint64_t row = 0; row < rows * region.depth && !is_left_out; row++, moved += length) {
            uint64_t y = (region.z + row / rows) * down + region.y / format->block_height + row % rows;
            uint8_t *kept = plane + (y * across + region.x / format->block_width) * unit;
            if (packed)
                memcpy(into_model ? kept : packed + moved, into_model ? packed + moved : kept, length);
        }
        plane += across * down * unit;
    }
    return moved;
}

void texel_model_expect_all(berth_manager *gpu, texel_model *model) {
    uint8_t *seen = allocate_or_exit(1, model->size);
    berth_ticket ticket = {0};
    for (uint32_t layer = 0; layer < model->shape.layers; layer++)
        for (uint32_t mip = 0; mip < model->shape.mips; mip++)
            OK(berth_readback(gpu,
                              &(berth_transfer_desc){.size = berth_texture_mip_size(&model->shape, mip),
                                                     .texture = model->texture,
                                                     .region = {mip, layer}},
                              seen + start_of(model, mip, layer), &ticket));
    OK(berth_ticket_wait(gpu, ticket, BERTH_FOREVER));
    expect_same_bytes(seen, model->bytes, model->size);
    free(seen);
}
