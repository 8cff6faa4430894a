/* Reserved resources, and the mapping of their tiles. */
#include "backend/d3d12/d3d12_backend.h"

#define TIER_OF_PACKED_ARRAYS 4

static bool may_pack_mips(const d3d12_backend *d3d12, const berth_texture_shape *shape) {
    return shape->layers == 1 || d3d12->traits.tiled_tier >= TIER_OF_PACKED_ARRAYS;
}

/* Asked first, since creating what has no tiles is a debug-layer error. */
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
    /* A texture that is all tail is told no shape. */
    berth_tiling standard = standard_tiling(shape->format);
    berth_tiling *tiling = &resource->tiles->told;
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
    resource->tiles->told.type_mask = resource->needs.type_mask & unmappable_types(&self->info);
    return resource->texture ? read_tiling(d3d12, resource) : BERTH_OK;
}

/* Each has room for all the changes, and a change is one region and one range. */
typedef struct mapping_room {
    D3D12_TILED_RESOURCE_COORDINATE *starts;
    D3D12_TILE_REGION_SIZE *sizes;
    D3D12_TILE_RANGE_FLAGS *flags;
    UINT *offsets;
    UINT *counts;
} mapping_room;

/* Maps the changes that have the resource and the heap of the first, and returns how many those are. */
static uint32_t map_alike(ID3D12CommandQueue *queue, const mapping_room *room, const tile_change *first,
                          uint32_t most) {
    UINT count = 0;
    for (const tile_change *change = first;
         count < most && change->resource == first->resource && change->memory == first->memory; change++, count++) {
        UINT tiles = is_of_tail(change) ? change->layout.told.tail_tiles : 1;
        room->starts[count] = (D3D12_TILED_RESOURCE_COORDINATE){
            change->x, change->y, 0, d3d12_subresource(&change->shape, change->mip, change->layer, 0)};
        room->sizes[count] = (D3D12_TILE_REGION_SIZE){.NumTiles = tiles};
        room->flags[count] = change->memory ? D3D12_TILE_RANGE_FLAG_NONE : D3D12_TILE_RANGE_FLAG_NULL;
        room->offsets[count] = (UINT)(change->offset / BERTH_TILE_SIZE);
        room->counts[count] = tiles;
    }
    COM_CALL(queue, UpdateTileMappings, pointer_of(first->resource), count, room->starts, room->sizes,
             pointer_of(first->memory), count, room->flags, room->offsets, room->counts, D3D12_TILE_MAPPING_FLAG_NONE);
    return count;
}

berth_status berth__d3d12_map_tiles(backend *self, const berth_submission *submission, tile_batch tiles) {
    d3d12_backend *d3d12 = d3d12_of(self);
    mapping_room room = {.starts = tiles.room};
    _Static_assert(sizeof *room.starts + sizeof *room.sizes + sizeof *room.flags + sizeof *room.offsets +
                           sizeof *room.counts <=
                       ROOM_FOR_CHANGE,
                   "a change fits each array");
    room.sizes = (void *)(room.starts + tiles.count);
    room.flags = (void *)(room.sizes + tiles.count);
    room.offsets = (void *)(room.flags + tiles.count);
    room.counts = room.offsets + tiles.count;
    berth_status status = berth__d3d12_begin_submission(d3d12, submission);
    uint32_t done = 0;
    while (status == BERTH_OK && done < tiles.count)
        done += map_alike(d3d12->queues[submission->signal.queue], &room, tiles.changes + done, tiles.count - done);
    status = berth__d3d12_end_submission(d3d12, submission, status);
    /* As with lists, they may be in flight with nothing to wait on. */
    return status != BERTH_OK && done ? BERTH_ERROR_DEVICE_LOST : status;
}
