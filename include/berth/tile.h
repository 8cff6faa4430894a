/* Reserved (sparse) buffers and textures, which get their memory a tile at a time. They need berth_device_info::tiles,
 * a graphics queue and, on Vulkan, BERTH_VULKAN_TIMELINE. <berth/stream.h> does all of this for a streamed texture. */
#ifndef BERTH_TILE_H
#define BERTH_TILE_H

#include <berth/frame.h>

/* The bytes in a tile. */
#define BERTH_TILE_SIZE BERTH_KIB(64)

/* Creates a buffer with no memory, which the caller destroys with berth_buffer_destroy. The description must have no
 * memory, data or native description. A shader's or a copy's access to a tile that is not mapped is undefined. Returns
 * BERTH_ERROR_UNSUPPORTED if the device has no tiles for it. */
BERTH_API berth_status berth_buffer_reserve(berth_manager *gpu, const berth_buffer_desc *desc, berth_buffer *buffer);

/* Creates a texture with no memory, by the rules of berth_buffer_reserve; the caller destroys it with
 * berth_texture_destroy. It must be 2D, with one sample and no depth or stencil. Returns BERTH_ERROR_UNSUPPORTED if the
 * device has no tiles of that format, usage or count of layers. */
BERTH_API berth_status berth_texture_reserve(berth_manager *gpu, const berth_texture_desc *desc,
                                             berth_texture *texture);

/* How a reserved resource is cut into tiles. A buffer counts as one mip of one row, whose texels are bytes. */
typedef struct berth_tiling {
    uint32_t tile_width;  /* In texels. */
    uint32_t tile_height; /* In texels. */
    uint32_t tiled_mips;  /* The number of mips that have their own tiles. Smaller mips are packed into the mip tail. */
    uint32_t tail_tiles;  /* The number of tiles in each layer's mip tail. 0 if there is no tail. */
    bool has_one_tail;    /* True if all layers share one mip tail. */
    berth_kind kind;      /* The kind to give the allocations that its tiles are mapped to. */
    uint32_t type_mask;   /* The memory types that those allocations may have. */
} berth_tiling;

/* Gets how a reserved resource is cut into tiles. Any other allocation is refused. */
BERTH_API berth_status berth_tiling_get(berth_manager *gpu, berth_allocation resource, berth_tiling *tiling);

/* Maps or unmaps one tile, or one layer's whole mip tail, which takes tail_tiles consecutive tiles of memory. */
typedef struct berth_tile_mapping {
    berth_allocation resource; /* The reserved buffer or texture. */
    uint32_t mip;              /* The tile's mip. Any mip of the tail stands for the whole tail. 0 for a buffer. */
    uint32_t layer;            /* The tile's array layer. 0 for a buffer. */
    uint32_t x, y;             /* The tile's column and row in the mip, counted in tiles from 0. */
    /* The memory to map, or zero to unmap. It is a raw allocation that is aligned to a tile and is not movable, such as
     * one from a pool of BERTH_TILE_SIZE blocks. Keep it until the tile is unmapped or its resource is destroyed, and
     * never map the same bytes to two tiles at once. */
    berth_allocation memory;
    uint64_t offset; /* Where the tile starts in `memory`, in bytes. */
} berth_tile_mapping;

/* Maps and unmaps tiles. It submits: one call on Vulkan, and one for each resource and heap on Direct3D 12. The
 * mappings take effect as transfers do: after the work that Berth knows of, on any queue, and before later work. Of two
 * mappings for one tile, the later wins. A newly mapped tile holds garbage. */
BERTH_API berth_status berth_tiles_map(berth_manager *gpu, const berth_tile_mapping *mappings, uint32_t count);

#endif
