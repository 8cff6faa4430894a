/* The sizes and alignments that drivers give textures. The rules are fitted to measurements of Mesa's drivers. They
 * imitate each family's padding, and are not its real layout. */
#include "backend/sim/sim.h"

#define SMALL_TILE BERTH_KIB(4)
#define LARGE_TILE BERTH_KIB(64)
#define GCN_LARGE_MIP BERTH_KIB(256)

/* Some drivers compress and swizzle large targets best in memory of their own. */
#define PREFERS_DEDICATED_FROM BERTH_MIB(16)

/* What one slice of a mip is padded to. */
typedef struct tile_extent {
    uint64_t row_bytes;
    uint64_t rows;
} tile_extent;

/* Returns a tile that is square in blocks, or else twice as wide as high. */
static tile_extent square_tile(const berth_texture_shape *shape, uint64_t tile_bytes) {
    uint64_t blocks = tile_bytes >> highest_bit(berth_format_get(shape->format)->block_bytes);
    uint64_t rows = 1ULL << highest_bit(blocks) / 2;
    return (tile_extent){tile_bytes / rows, rows};
}

/* Returns the padded bytes of one layer of a mip. Samples lie side by side. */
static uint64_t padded_mip_size(const berth_texture_shape *shape, uint32_t mip, tile_extent tile) {
    uint64_t size = 0;
    for (uint32_t plane = 0; plane < shape_planes(shape); plane++) {
        plane_layout layout = shape_plane(shape, mip, plane);
        size += round_up((uint64_t)layout.row_bytes * shape->samples, tile.row_bytes) *
                round_up(layout.rows, tile.rows) * layout.slices;
    }
    return size;
}

/* Returns the bytes of all layers. Each mip is whole tiles, but mips of half a tile or less share a tail. */
static uint64_t tiled_size(const berth_texture_shape *shape, tile_extent tile) {
    uint64_t tile_bytes = tile.row_bytes * tile.rows;
    uint64_t size = 0;
    uint64_t tail = 0;
    for (uint32_t mip = 0; mip < shape->mips; mip++) {
        uint64_t bytes = shape_mip_size(shape, mip) * shape->samples;
        if (bytes > tile_bytes / 2)
            size += padded_mip_size(shape, mip, tile);
        else
            tail += bytes;
    }
    return (size + round_up(tail, tile_bytes)) * shape->layers;
}

static uint64_t top_mip_size(const berth_texture_shape *shape) {
    return shape_mip_size(shape, 0) * shape->samples;
}

static bool is_block_compressed(const berth_texture_shape *shape) {
    return berth_format_get(shape->format)->block_width > 1;
}

/* A large target has compression metadata after its texels, and then a clear value of a few bytes. */
static uint64_t amd_metadata_size(const berth_texture_shape *shape, uint64_t size) {
    if (shape_kind(shape) != BERTH_KIND_TARGET || size < LARGE_TILE)
        return 0;
    uint64_t divisor = has_depth_or_stencil(shape) ? 32 * shape->samples : shape->samples > 1 ? 16 : 256;
    return round_up(size / divisor, SMALL_TILE) + 8;
}

static berth_needs typical_needs(const berth_texture_shape *shape) {
    uint64_t size = berth__sim_texel_offset(shape, 0, shape->layers);
    return (berth_needs){.size = size,
                         .alignment = size > LARGE_TILE   ? LARGE_TILE
                                      : size > SMALL_TILE ? SMALL_TILE
                                                          : 256,
                         .prefers_dedicated = shape_kind(shape) == BERTH_KIND_TARGET && size >= PREFERS_DEDICATED_FROM};
}

static uint32_t next_power_of_two(uint32_t value) {
    return 1U << highest_bit(2ULL * value - 1);
}

/* A large mip is padded to macro tiles of 256x128 blocks, and a small one to micro tiles of 8x8. With mips, the width,
 * the height and the count of layers are padded to powers of two. */
static berth_needs amd_gcn_needs(const berth_texture_shape *shape) {
    berth_texture_shape padded = *shape;
    if (shape->mips > 1) {
        padded.width = next_power_of_two(shape->width);
        padded.height = next_power_of_two(shape->height);
        padded.layers = next_power_of_two(shape->layers);
    }
    uint64_t block_bytes = berth_format_get(shape->format)->block_bytes;
    bool is_volume = shape->depth > 1;
    tile_extent macro = {256 * block_bytes, is_volume ? 32 : 128};
    uint64_t size = 0;
    for (uint32_t mip = 0; mip < shape->mips; mip++) {
        bool is_large = shape_mip_size(&padded, mip) > GCN_LARGE_MIP;
        size += padded_mip_size(&padded, mip, is_large ? macro : (tile_extent){8 * block_bytes, 8}) * padded.layers;
    }
    uint64_t texel_bytes = min_u64(next_power_of_two((uint32_t)block_bytes * shape->samples), 8);
    uint64_t alignment = is_volume ? BERTH_KIB(512) : BERTH_KIB(32) * texel_bytes;
    return (berth_needs){.size = size + amd_metadata_size(shape, size),
                         .alignment = top_mip_size(&padded) >= GCN_LARGE_MIP ? alignment : 256};
}

/* Large tiles are used unless they add more than half to the size. A volume's large tile covers 16 slices. */
static berth_needs amd_rdna_needs(const berth_texture_shape *shape) {
    uint64_t small = tiled_size(shape, square_tile(shape, SMALL_TILE));
    uint64_t large = shape->depth > 1 ? round_up(small, LARGE_TILE) : tiled_size(shape, square_tile(shape, LARGE_TILE));
    bool has_large_tiles = large <= small + small / 2;
    uint64_t size = has_large_tiles ? large : small;
    return (berth_needs){.size = size + amd_metadata_size(shape, size),
                         .alignment = has_large_tiles ? LARGE_TILE : SMALL_TILE};
}

/* The smaller mips lie in a strip under the top mip, of the same width and half the height. */
static uint64_t intel_size(const berth_texture_shape *shape, tile_extent tile) {
    uint64_t size = padded_mip_size(shape, 0, (tile_extent){tile.row_bytes, shape->mips > 1 ? 4 : tile.rows});
    size = max_u64(size + (shape->mips > 1 ? size / 2 : 0), berth__sim_texel_offset(shape, 0, 1));
    /* A depth target has a hierarchical depth buffer too. */
    size += has_depth_or_stencil(shape) ? size / 16 / shape->samples : 0;
    return round_up(size * shape->layers, SMALL_TILE);
}

/* Formats that the GPU can compress have a byte of metadata to each 256, which is mapped in units of 64 KiB. */
static berth_needs intel_xe_needs(const berth_texture_shape *shape) {
    bool has_metadata = !is_block_compressed(shape);
    uint64_t size = intel_size(shape, (tile_extent){has_metadata && top_mip_size(shape) > LARGE_TILE ? 512 : 128, 32});
    return (berth_needs){.size = size + (has_metadata ? size / 256 : 0),
                         .alignment = has_metadata ? LARGE_TILE : SMALL_TILE};
}

static berth_needs intel_arc_needs(const berth_texture_shape *shape) {
    bool has_large_tiles = shape->samples > 1 || (shape->mips > 1 && top_mip_size(shape) > LARGE_TILE);
    uint64_t size = intel_size(shape, (tile_extent){128, 32});
    /* Small mip chains lose more to the padding between their mips. */
    size += shape->mips > 1 && !has_large_tiles ? size / 3 : 0;
    uint64_t alignment = has_large_tiles ? LARGE_TILE : SMALL_TILE;
    return (berth_needs){.size = round_up(size, alignment), .alignment = alignment};
}

static berth_needs nvidia_needs(const berth_texture_shape *shape) {
    uint64_t size = tiled_size(shape, (tile_extent){64, shape->height > 256 && shape->mips == 1 ? 128 : 8});
    uint64_t alignment = top_mip_size(shape) > LARGE_TILE ? 2 * SMALL_TILE : SMALL_TILE;
    size = shape_planes(shape) > 1 ? size / 5 * 12 : round_up(size / shape->layers, SMALL_TILE) * shape->layers;
    return (berth_needs){.size = round_up(size, alignment), .alignment = alignment};
}

/* Rows are padded to 64 blocks, and each mip to a page. A tiny texture is not tiled. */
static berth_needs adreno_needs(const berth_texture_shape *shape) {
    tile_extent tile = {64ULL * berth_format_get(shape->format)->block_bytes, 1};
    uint64_t size = 0;
    for (uint32_t mip = 0; mip < shape->mips; mip++)
        size += round_up(padded_mip_size(shape, mip, tile), SMALL_TILE) * shape->layers;
    if (shape->width < 16)
        return (berth_needs){.size = size, .alignment = 64};
    return (berth_needs){.size = size + (is_block_compressed(shape) ? 0 : round_up(size / 256, SMALL_TILE)),
                         .alignment = SMALL_TILE};
}

static berth_needs apple_needs(const berth_texture_shape *shape) {
    uint64_t size = tiled_size(shape, square_tile(shape, BERTH_KIB(16)));
    bool has_metadata = !is_block_compressed(shape) && shape->width >= 16;
    return (berth_needs){.size = size + (has_metadata ? size / 128 : 0), .alignment = 128};
}

berth_needs berth__sim_texture_needs(berth_sim_driver driver, const berth_texture_shape *shape) {
    static berth_needs (*const rules[BERTH_SIM_DRIVER_COUNT])(const berth_texture_shape *) = {
        [BERTH_SIM_DRIVER_TYPICAL] = typical_needs,     [BERTH_SIM_DRIVER_AMD_GCN] = amd_gcn_needs,
        [BERTH_SIM_DRIVER_AMD_RDNA] = amd_rdna_needs,   [BERTH_SIM_DRIVER_INTEL_XE] = intel_xe_needs,
        [BERTH_SIM_DRIVER_INTEL_ARC] = intel_arc_needs, [BERTH_SIM_DRIVER_NVIDIA] = nvidia_needs,
        [BERTH_SIM_DRIVER_ADRENO] = adreno_needs,       [BERTH_SIM_DRIVER_APPLE] = apple_needs,
    };
    return rules[driver](shape);
}
