/* The geometry of a texture. Shapes here have their defaults filled in, and a format that the table lists. */
#ifndef BERTH_DEVICE_SHAPE_H
#define BERTH_DEVICE_SHAPE_H

#include <berth/resource.h>

#include "base/number.h"

#define TARGET_USAGE (BERTH_TEXTURE_COLOR_TARGET | BERTH_TEXTURE_DEPTH_TARGET)

typedef struct plane_layout {
    uint32_t width; /* in texels */
    uint32_t height;
    uint32_t slices;
    uint32_t block_bytes;
    uint32_t row_bytes;
    uint32_t rows; /* of blocks, in a slice */
} plane_layout;

static inline berth_kind shape_kind(const berth_texture_shape *shape) {
    return shape->usage & TARGET_USAGE ? BERTH_KIND_TARGET : BERTH_KIND_TEXTURE;
}

static inline uint32_t shape_planes(const berth_texture_shape *shape) {
    const berth_format_info *format = berth_format_get(shape->format);
    return format->has_depth && format->has_stencil ? 2 : 1;
}

static inline plane_layout shape_plane(const berth_texture_shape *shape, uint32_t mip, uint32_t plane) {
    const berth_format_info *format = berth_format_get(shape->format);
    plane_layout layout = {
        .width = at_least_one(shape->width >> mip),
        .height = at_least_one(shape->height >> mip),
        .slices = at_least_one(shape->depth >> mip),
        .block_bytes = plane ? 1U : format->block_bytes,
    };
    layout.row_bytes = (uint32_t)divide_up(layout.width, format->block_width) * layout.block_bytes;
    layout.rows = (uint32_t)divide_up(layout.height, format->block_height);
    return layout;
}

static inline uint64_t plane_size(plane_layout layout) {
    return (uint64_t)layout.row_bytes * layout.rows * layout.slices;
}

static inline uint64_t shape_mip_size(const berth_texture_shape *shape, uint32_t mip) {
    uint64_t size = 0;
    for (uint32_t plane = 0; plane < shape_planes(shape); plane++)
        size += plane_size(shape_plane(shape, mip, plane));
    return size;
}

#endif
