/* Reserved (sparse) buffers and textures, which get their memory a tile at a time. They need berth_device_info::tiles,
 * and what frames need. <berth/stream.h> does all of this for a streamed texture. */
#ifndef BERTH_TILE_H
#define BERTH_TILE_H

#include <berth/frame.h>

#define BERTH_TILE_SIZE BERTH_KIB(64)

/* Neither takes memory, data or a native description, and both are destroyed as any other. What a shader or a copy does
 * to a tile that is not mapped is undefined. A texture is 2D, with one sample and no depth or stencil.
 * BERTH_ERROR_UNSUPPORTED if the device has no tiles of that format, usage or count of layers. */
BERTH_API berth_status berth_buffer_reserve(berth_manager *gpu, const berth_buffer_desc *desc, berth_buffer *buffer);
BERTH_API berth_status berth_texture_reserve(berth_manager *gpu, const berth_texture_desc *desc,
                                             berth_texture *texture);

/* A buffer is one mip of one row, and its texels are bytes. */
typedef struct berth_tiling {
    uint32_t tile_width; /* in texels */
    uint32_t tile_height;
    uint32_t tiled_mips; /* the rest are packed into the tail */
    uint32_t tail_tiles; /* of each layer */
    bool has_one_tail;   /* for all layers together */
    berth_kind kind;     /* these two are for the allocations that it is mapped to */
    uint32_t type_mask;
} berth_tiling;

BERTH_API berth_status berth_tiling_get(berth_manager *gpu, berth_allocation resource, berth_tiling *tiling);

/* A mip of the tail stands for the layer's whole tail, which takes tail_tiles tiles in a row. */
typedef struct berth_tile_mapping {
    berth_allocation resource;
    uint32_t mip;
    uint32_t layer;
    uint32_t x, y; /* in tiles */
    /* A raw allocation that is aligned to a tile and is not movable, as from a pool of BERTH_TILE_SIZE blocks. Zero
     * unmaps. Keep it until the tile is unmapped or its resource destroyed, and give no bytes to two tiles at once. */
    berth_allocation memory;
    uint64_t offset;
} berth_tile_mapping;

/* Submits, in one call on Vulkan, and one for each resource and heap on Direct3D 12. The mappings take effect as
 * transfers do: after the work that Berth was told of, on any queue, and before the work that it is told of later. Of
 * two for one tile, the later counts. A tile that is newly mapped holds garbage. */
BERTH_API berth_status berth_tiles_map(berth_manager *gpu, const berth_tile_mapping *mappings, uint32_t count);

#endif
