/* The geometry of a texture. Every shape here has its defaults filled in. A block is a compressed block, or one
 * texel. */
#ifndef BERTH_DEVICE_SHAPE_H
#define BERTH_DEVICE_SHAPE_H

#include <berth/resource.h>

#include "base/number.h"
#include "device/commands.h"

#define TARGET_USAGE (BERTH_TEXTURE_COLOR_TARGET | BERTH_TEXTURE_DEPTH_TARGET)

/* The size of one plane (colour, depth or stencil) of a box, tightly packed. */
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

/* Returns 2 for a format with both depth and stencil, and otherwise 1. */
static inline uint32_t shape_planes(const berth_texture_shape *shape) {
    const berth_format_info *format = berth_format_get(shape->format);
    return format && format->has_depth && format->has_stencil ? 2 : 1;
}

/* Returns the box that covers one subresource. */
static inline texel_box whole_box(const berth_texture_shape *shape, uint32_t mip, uint32_t layer, uint32_t plane) {
    return (texel_box){.mip = mip,
                       .layer = layer,
                       .plane = plane,
                       .width = at_least_one(shape->width >> mip),
                       .height = at_least_one(shape->height >> mip),
                       .depth = at_least_one(shape->depth >> mip)};
}

static inline bool box_is_whole(const berth_texture_shape *shape, const texel_box *box) {
    texel_box whole = whole_box(shape, box->mip, 0, 0);
    return box->width == whole.width && box->height == whole.height && box->depth == whole.depth;
}

/* Returns the texture's type, with a cube counted as 2D. */
static inline berth_texture_type type_without_cube(const berth_texture_shape *shape) {
    return shape->type == BERTH_TEXTURE_CUBE ? BERTH_TEXTURE_2D : shape->type;
}

static inline uint32_t full_mip_count(const berth_texture_shape *shape) {
    return highest_bit(shape->width | shape->height | shape->depth) + 1;
}

/* Returns whether two shapes have the same type and sizes. Only `native` may have BERTH_ALL_MIPS. */
static inline bool has_extents_of(const berth_texture_shape *shape, const berth_texture_shape *native) {
    uint32_t mips = native->mips == BERTH_ALL_MIPS ? full_mip_count(shape) : native->mips;
    return type_without_cube(shape) == type_without_cube(native) && shape->width == native->width &&
           shape->height == native->height && shape->depth == native->depth && shape->layers == native->layers &&
           shape->mips == mips && shape->samples == native->samples;
}

static inline bool covers_texture(const berth_texture_shape *shape, berth_subresources range) {
    return range.mips == shape->mips && range.layers == shape->layers;
}

static inline plane_layout box_layout(const berth_texture_shape *shape, const texel_box *box) {
    const berth_format_info *format = berth_format_get(shape->format);
    plane_layout layout = {.width = box->width,
                           .height = box->height,
                           .slices = box->depth,
                           .block_bytes = box->plane ? 1U : format->block_bytes};
    layout.row_bytes = (uint32_t)divide_up(layout.width, format->block_width) * layout.block_bytes;
    layout.rows = (uint32_t)divide_up(layout.height, format->block_height);
    return layout;
}

static inline plane_layout shape_plane(const berth_texture_shape *shape, uint32_t mip, uint32_t plane) {
    texel_box whole = whole_box(shape, mip, 0, plane);
    return box_layout(shape, &whole);
}

/* Returns the number of rows of blocks in all the slices of a box. */
static inline uint64_t box_rows(const berth_texture_shape *shape, const texel_box *box) {
    return (uint64_t)box_layout(shape, box).rows * box->depth;
}

/* Returns a plane's row pitch in a staging buffer. */
static inline uint32_t staged_pitch(plane_layout layout) {
    return (uint32_t)round_up(layout.row_bytes, common_alignment(ROW_PITCH_ALIGNMENT, layout.block_bytes));
}

/* Returns the alignment of a plane's offset in a staging buffer. */
static inline uint64_t staged_alignment(plane_layout layout) {
    return common_alignment(FOOTPRINT_ALIGNMENT, layout.block_bytes);
}

/* Returns the bytes that a plane takes in a staging buffer. */
static inline uint64_t staged_size(plane_layout layout) {
    return (uint64_t)staged_pitch(layout) * layout.rows * layout.slices;
}

/* Direct3D 12 copies a depth or stencil texture only by whole subresources. */
static inline bool has_depth_or_stencil(const berth_texture_shape *shape) {
    const berth_format_info *format = berth_format_get(shape->format);
    return format->has_depth || format->has_stencil;
}

/* Splits a large copy. Returns the piece of `whole` that follows its first `rows_done` rows and takes at most
 * `max_bytes` of staging memory, but at least one row. A piece is whole slices, or rows of one slice. */
static inline texel_box next_piece(const berth_texture_shape *shape, const texel_box *whole, uint64_t rows_done,
                                   uint64_t max_bytes) {
    plane_layout layout = box_layout(shape, whole);
    uint32_t block_height = berth_format_get(shape->format)->block_height;
    uint64_t rows = max_u64(max_bytes / staged_pitch(layout), 1);
    uint32_t top = (uint32_t)(rows_done % layout.rows) * block_height;
    uint32_t slice = (uint32_t)(rows_done / layout.rows);
    texel_box piece = *whole;
    piece.y += top;
    piece.z += slice;
    piece.height = (uint32_t)min_u64(whole->height - top, min_u64(rows, layout.rows) * block_height);
    piece.depth = top || rows < layout.rows ? 1 : (uint32_t)min_u64(whole->depth - slice, rows / layout.rows);
    return piece;
}

static inline uint64_t plane_size(plane_layout layout) {
    return (uint64_t)layout.row_bytes * layout.rows * layout.slices;
}

/* Returns the tightly packed bytes of one layer of a mip, with all planes and one sample. */
static inline uint64_t shape_mip_size(const berth_texture_shape *shape, uint32_t mip) {
    uint64_t size = 0;
    for (uint32_t plane = 0; plane < shape_planes(shape); plane++)
        size += plane_size(shape_plane(shape, mip, plane));
    return size;
}

#endif
