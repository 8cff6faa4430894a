/* Creates reserved resources, and maps their tiles. */
#include "backend/d3d12/d3d12_backend.h"

/* Below this tier of tiled resources, an array cannot have packed mips. */
#define TIER_OF_PACKED_ARRAYS 4

static bool may_pack_mips(const d3d12_backend *d3d12, const berth_texture_shape *shape) {
    return shape->layers == 1 || d3d12->traits.tiled_tier >= TIER_OF_PACKED_ARRAYS;
}

/* Returns whether the texture can be reserved. Trying to create one that cannot is a debug-layer error. */
static bool has_tiles(const d3d12_backend *d3d12, const berth_texture_shape *shape) {
    DXGI_FORMAT dxgi = (DXGI_FORMAT)berth_format_get(shape->format)->dxgi;
    berth_tiling tile = standard_tiling(shape->format);
    texel_box last = whole_box(shape, shape->mips - 1, 0, 0);
    return (may_pack_mips(d3d12, shape) || (last.width >= tile.tile_width && last.height >= tile.tile_height)) &&
           (d3d12_support(d3d12, dxgi).Support2 & D3D12_FORMAT_SUPPORT2_TILED);
}

static berth_status read_tiling(const d3d12_backend *d3d12, const resource_info *resource) {
    const berth_texture_shape *shape = &resource->texture->shape;
    D3D12_PACKED_MIP_INFO packed = {0};
    D3D12_TILE_SHAPE tile = {0};
    D3D12_SUBRESOURCE_TILING top;
    UINT total;
    COM_CALL(d3d12->device, GetResourceTiling, pointer_of(resource->native), &total, &packed, &tile, &(UINT){1}, 0,
             &top);
    /* The runtime reports no tile shape if all the mips are packed. */
    berth_tiling standard = standard_tiling(shape->format);
    berth_tiling *tiling = &resource->tiles->tiling;
    tiling->tile_width = tile.WidthInTexels ? tile.WidthInTexels : standard.tile_width;
    tiling->tile_height = tile.HeightInTexels ? tile.HeightInTexels : standard.tile_height;
    tiling->tiled_mips = shape->mips - packed.NumPackedMips;
    tiling->tail_tiles = packed.NumPackedMips ? packed.NumTilesForPackedMips : 0;
    return !packed.NumPackedMips || may_pack_mips(d3d12, shape) ? BERTH_OK : BERTH_ERROR_UNSUPPORTED;
}

/* The CPU cannot map a reserved resource, and the heaps that it can map limit what the GPU does. */
static uint32_t unmappable_types(const berth_device_info *info) {
    uint32_t types = 0;
    for (uint32_t type = 0; type < info->type_count; type++)
        types |= info->types[type].flags & BERTH_TYPE_HOST_VISIBLE ? 0 : 1U << type;
    return types;
}

berth_status berth__d3d12_reserve(backend *self, resource_info *resource) {
    d3d12_backend *d3d12 = d3d12_of(self);
    if (resource->texture && !has_tiles(d3d12, &resource->texture->shape))
        return BERTH_ERROR_UNSUPPORTED;
    RETURN_IF_FAILED(berth__d3d12_describe(self, resource));
    RETURN_IF_FAILED(berth__d3d12_create_reserved(d3d12, resource));
    resource->tiles->tiling.type_mask = resource->needs.type_mask & unmappable_types(&self->info);
    return resource->texture ? read_tiling(d3d12, resource) : BERTH_OK;
}

/* The arguments of UpdateTileMappings, in the batch's scratch memory. A change is one element of each array. */
typedef struct mapping_arrays {
    D3D12_TILED_RESOURCE_COORDINATE *starts;
    D3D12_TILE_REGION_SIZE *sizes;
    D3D12_TILE_RANGE_FLAGS *flags;
    UINT *offsets;
    UINT *counts;
} mapping_arrays;

/* Maps the run of changes that have the same resource and heap as `first`, and returns its length. */
static uint32_t map_run(ID3D12CommandQueue *queue, const mapping_arrays *arrays, const tile_change *first,
                        uint32_t max_count) {
    UINT count = 0;
    for (const tile_change *change = first;
         count < max_count && change->resource == first->resource && change->memory == first->memory;
         change++, count++) {
        UINT tiles = is_tail_change(change) ? change->layout.tiling.tail_tiles : 1;
        arrays->starts[count] = (D3D12_TILED_RESOURCE_COORDINATE){
            change->x, change->y, 0, d3d12_subresource(&change->shape, change->mip, change->layer, 0)};
        arrays->sizes[count] = (D3D12_TILE_REGION_SIZE){.NumTiles = tiles};
        arrays->flags[count] = change->memory ? D3D12_TILE_RANGE_FLAG_NONE : D3D12_TILE_RANGE_FLAG_NULL;
        arrays->offsets[count] = (UINT)(change->offset / BERTH_TILE_SIZE);
        arrays->counts[count] = tiles;
    }
    COM_CALL(queue, UpdateTileMappings, pointer_of(first->resource), count, arrays->starts, arrays->sizes,
             pointer_of(first->memory), count, arrays->flags, arrays->offsets, arrays->counts,
             D3D12_TILE_MAPPING_FLAG_NONE);
    return count;
}

berth_status berth__d3d12_map_tiles(backend *self, const berth_submission *submission, tile_batch tiles) {
    d3d12_backend *d3d12 = d3d12_of(self);
    mapping_arrays arrays = {.starts = tiles.scratch};
    _Static_assert(sizeof *arrays.starts + sizeof *arrays.sizes + sizeof *arrays.flags + sizeof *arrays.offsets +
                           sizeof *arrays.counts <=
                       TILE_SCRATCH_SIZE,
                   "the scratch memory holds all the arrays");
    arrays.sizes = (void *)(arrays.starts + tiles.count);
    arrays.flags = (void *)(arrays.sizes + tiles.count);
    arrays.offsets = (void *)(arrays.flags + tiles.count);
    arrays.counts = arrays.offsets + tiles.count;
    berth_status status = berth__d3d12_begin_submission(d3d12, submission);
    uint32_t done = 0;
    while (status == BERTH_OK && done < tiles.count)
        done += map_run(d3d12->queues[submission->signal.queue], &arrays, tiles.changes + done, tiles.count - done);
    status = berth__d3d12_end_submission(d3d12, submission, status);
    /* After a failure the mappings may be in flight with no signal to wait for, so the device counts as lost. */
    return status != BERTH_OK && done ? BERTH_ERROR_DEVICE_LOST : status;
}
