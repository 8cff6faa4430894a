/* Reserved resources, in neutral terms. */
#ifndef BERTH_DEVICE_TILES_H
#define BERTH_DEVICE_TILES_H

#include <berth/tile.h>

#include "device/shape.h"

typedef struct tile_layout {
    berth_tiling told;
    uint64_t tail_offset; /* these two are the back end's own */
    uint64_t tail_stride;
} tile_layout;

/* One tile, or one whole tail. */
typedef struct tile_change {
    uint64_t resource;
    uint64_t memory; /* a native block's; 0 unmaps */
    uint64_t offset;
    tile_layout layout;
    berth_texture_shape shape; /* all zero for a buffer */
    uint32_t mip;              /* of a tail, its first */
    uint32_t layer;
    uint32_t x, y;
} tile_change;

#define ROOM_FOR_CHANGE 192

/* Changes of distinct tiles, in order of resource and then of memory. */
typedef struct tile_batch {
    const tile_change *changes;
    uint32_t count;
    void *room; /* ROOM_FOR_CHANGE bytes for each, for the back end to translate them in */
} tile_batch;

static inline bool is_of_tail(const tile_change *change) {
    return change->mip >= change->layout.told.tiled_mips;
}

/* The shape that both APIs call standard. A block whose bytes are no power of two counts as the next. */
static inline berth_tiling standard_tiling(berth_format of) {
    const berth_format_info *format = berth_format_get(of);
    uint32_t blocks_log = 16 - highest_bit(2U * format->block_bytes - 1);
    return (berth_tiling){.tile_width = (uint32_t)format->block_width << (blocks_log + 1) / 2,
                          .tile_height = (uint32_t)format->block_height << blocks_log / 2};
}

static inline uint32_t tiles_across(const berth_texture_shape *shape, const berth_tiling *tiling, uint32_t mip) {
    return (uint32_t)divide_up(at_least_one(shape->width >> mip), tiling->tile_width);
}

static inline uint32_t tiles_down(const berth_texture_shape *shape, const berth_tiling *tiling, uint32_t mip) {
    return (uint32_t)divide_up(at_least_one(shape->height >> mip), tiling->tile_height);
}

/* Cut off at the mip's edge. */
static inline texel_box tile_box(const berth_texture_shape *shape, const berth_tiling *tiling, uint32_t mip, uint32_t x,
                                 uint32_t y) {
    texel_box box = whole_box(shape, mip, 0, 0);
    box.x = x * tiling->tile_width;
    box.y = y * tiling->tile_height;
    box.width = (uint32_t)min_u64(box.width - box.x, tiling->tile_width);
    box.height = (uint32_t)min_u64(box.height - box.y, tiling->tile_height);
    return box;
}

#endif
