/* Fakes reserved buffers and 2D textures. Their bytes are in whichever heaps their tiles are mapped to when the work
 * runs. */
#include "support/fake_d3d12/fake_d3d12_internal.h"

#define TILE_BYTES 65536U
/* Direct3D 12's largest texture, of 16,384 texels a side, has 15 mips. */
#define MAX_MIPS 16

typedef struct fake_tile {
    fake_heap *heap; /* pinned; a mapping holds no reference */
    UINT heap_tile;
    fake_clock last_mapping, last_use;
} fake_tile;

/* A buffer is one mip of one row of bytes. Each layer has the tiles of its standard mips, row after row, and then the
 * tiles of its mip tail. */
typedef struct fake_tiling {
    UINT row_bytes, rows; /* of a tile */
    UINT mips, standard_mips;
    UINT across[MAX_MIPS], down[MAX_MIPS];
    UINT first_tile[MAX_MIPS + 1];
    UINT tail_tiles, layer_tiles, count;
    fake_tile *tiles;
} fake_tiling;

/* The specification's tile shapes in blocks, by the bytes in a block. They are written independently of Berth's, to
 * check them. */
static const UINT tile_shapes[17][2] = {
    [1] = {256, 256}, [2] = {256, 128}, [4] = {128, 128}, [8] = {128, 64}, [16] = {64, 64}};

static HRESULT lay_out_texture(const fake_resource *texture, fake_tiling *tiling) {
    const berth_texture_shape *shape = &texture->shape;
    const berth_format_info *format = berth_format_get(shape->format);
    const UINT *tile = tile_shapes[format->block_bytes];
    FAKE_RULE(tile[0], "the format has no tiles");
    FAKE_RULE(shape->type == BERTH_TEXTURE_2D && shape->samples == 1 && shape_planes(shape) == 1,
              "the fake has tiles only of 2D textures with one sample and one plane");
    *tiling = (fake_tiling){tile[0] * format->block_bytes, tile[1], shape->mips};
    uint64_t tail_bytes = 0;
    for (UINT mip = 0; mip < shape->mips; mip++) {
        plane_layout plane = shape_plane(shape, mip, 0);
        if (plane.width < tile[0] * format->block_width || plane.height < tile[1] * format->block_height) {
            tail_bytes += plane_size(plane);
            continue;
        }
        tiling->across[mip] = (UINT)divide_up(plane.row_bytes, tiling->row_bytes);
        tiling->down[mip] = (UINT)divide_up(plane.rows, tiling->rows);
        tiling->first_tile[++tiling->standard_mips] = tiling->first_tile[mip] + tiling->across[mip] * tiling->down[mip];
    }
    tiling->tail_tiles = (UINT)divide_up(tail_bytes, TILE_BYTES);
    FAKE_RULE(!tail_bytes || shape->layers == 1 || fake.traits.tiled_tier >= 4,
              "an array with packed mips needs tiled tier 4");
    return S_OK;
}

static HRESULT give_tiles(fake_resource *resource) {
    UINT across = (UINT)divide_up(resource->desc.Width, TILE_BYTES);
    fake_tiling tiling = {TILE_BYTES, 1, 1, 1, {across}, {1}, {0, across}};
    if (!is_buffer(resource))
        FAKE_TRY(lay_out_texture(resource, &tiling));
    tiling.layer_tiles = tiling.first_tile[tiling.standard_mips] + tiling.tail_tiles;
    tiling.count = tiling.layer_tiles * resource->desc.DepthOrArraySize;
    tiling.tiles = allocate_or_exit(tiling.count, sizeof *tiling.tiles);
    resource->tiling = allocate_or_exit(1, sizeof tiling);
    *resource->tiling = tiling;
    return S_OK;
}

void fake_free_tiles(fake_resource *resource) {
    if (!resource->tiling)
        return;
    for (UINT index = 0; index < resource->tiling->count; index++)
        fake_unpin(resource->tiling->tiles[index].heap);
    free(resource->tiling->tiles);
    free(resource->tiling);
}

static HRESULT METHOD create_reserved(void *self, const D3D12_RESOURCE_DESC *desc, D3D12_RESOURCE_STATES state,
                                      const D3D12_CLEAR_VALUE *clear, REFIID id, void **object) {
    FAKE_ENTER();
    FAKE_RULE(fake.traits.tiled_tier, "tiled resources are not supported");
    FAKE_RULE(desc->Dimension == D3D12_RESOURCE_DIMENSION_BUFFER ||
                  desc->Layout == D3D12_TEXTURE_LAYOUT_64KB_UNDEFINED_SWIZZLE,
              "a reserved texture needs a layout of 64 KiB tiles");
    FAKE_RULE((!desc->Alignment || desc->Alignment == TILE_BYTES) && !(desc->Flags & RESOURCE_FLAG_TIGHT_ALIGNMENT),
              "a reserved resource is aligned to a tile");
    void *made;
    FAKE_TRY(fake_place_reserved(desc, state, clear, &made));
    HRESULT result = give_tiles(made);
    if (FAILED(result))
        fake_release(made);
    else
        *object = made;
    return result;
}

static D3D12_SUBRESOURCE_TILING tiling_of_subresource(const fake_tiling *tiling, UINT subresource) {
    UINT mip = subresource % tiling->mips;
    if (mip >= tiling->standard_mips)
        return (D3D12_SUBRESOURCE_TILING){.StartTileIndexInOverallResource = D3D12_PACKED_TILE};
    return (D3D12_SUBRESOURCE_TILING){tiling->across[mip], (UINT16)tiling->down[mip], 1,
                                      subresource / tiling->mips * tiling->layer_tiles + tiling->first_tile[mip]};
}

static void METHOD get_tiling(void *self, fake_resource *resource, UINT *total, D3D12_PACKED_MIP_INFO *packed,
                              D3D12_TILE_SHAPE *shape, UINT *count, UINT first, D3D12_SUBRESOURCE_TILING *each) {
    const fake_tiling *tiling = resource->tiling;
    const berth_format_info *format = berth_format_get(resource->shape.format);
    if (!tiling) {
        fake_violation("only a reserved resource has a tiling");
        return;
    }
    if (total)
        *total = tiling->count;
    if (packed)
        *packed = (D3D12_PACKED_MIP_INFO){(UINT8)tiling->standard_mips, (UINT8)(tiling->mips - tiling->standard_mips),
                                          tiling->tail_tiles,
                                          tiling->tail_tiles ? tiling->first_tile[tiling->standard_mips] : 0};
    if (shape)
        *shape = !tiling->standard_mips ? (D3D12_TILE_SHAPE){0}
                 : !format              ? (D3D12_TILE_SHAPE){TILE_BYTES, 1, 1}
                           : (D3D12_TILE_SHAPE){tiling->row_bytes / format->block_bytes * format->block_width,
                                                tiling->rows * format->block_height, 1};
    if (count)
        *count = (UINT)min_u64(*count, subtract_or_zero(fake_subresource_count(resource), first));
    for (UINT index = 0; count && index < *count; index++)
        each[index] = tiling_of_subresource(tiling, first + index);
}

static bool has_happened(const fake_clock *event) {
    for (int queue = 0; queue < BERTH_QUEUE_COUNT; queue++)
        if (event->calls[queue] > fake_call.clock.calls[queue])
            return false;
    return true;
}

/* A newly mapped tile has undefined contents, so it is filled with FAKE_DISCARDED_BYTE. */
static void run_mapping(const fake_command *self) {
    fake_tile *tile = &((fake_resource *)self->objects[0])->tiling->tiles[self->mapping.tile];
    fake_heap *heap = self->objects[1];
    if (!has_happened(&tile->last_use) || !has_happened(&tile->last_mapping))
        fake_violation("no wait orders a mapping with the tile's use on another queue");
    fake_note_use(&tile->last_mapping);
    if (heap && (heap != tile->heap || self->mapping.heap_tile != tile->heap_tile))
        memset(heap->bytes + (uint64_t)self->mapping.heap_tile * TILE_BYTES, FAKE_DISCARDED_BYTE, TILE_BYTES);
    fake_pin(heap);
    fake_unpin(tile->heap);
    tile->heap = heap;
    tile->heap_tile = self->mapping.heap_tile;
}

typedef struct mapping_call {
    fake_resource *resource;
    UINT region_count;
    const D3D12_TILED_RESOURCE_COORDINATE *starts;
    const D3D12_TILE_REGION_SIZE *sizes;
    fake_heap *heap;
    UINT range_count;
    const D3D12_TILE_RANGE_FLAGS *flags;
    const UINT *offsets, *counts;
} mapping_call;

static HRESULT check_heap(const fake_resource *resource, const fake_heap *heap) {
    FAKE_RULE(heap && fake_is_heap(heap), "tiles are mapped to what is no heap");
    FAKE_RULE(!(heap->desc.Flags & (is_buffer(resource)                     ? D3D12_HEAP_FLAG_DENY_BUFFERS
                                    : (resource->desc.Flags & TARGET_FLAGS) ? D3D12_HEAP_FLAG_DENY_RT_DS_TEXTURES
                                                                            : D3D12_HEAP_FLAG_DENY_NON_RT_DS_TEXTURES)),
              "the heap denies the resource's category");
    return S_OK;
}

/* Adds a command for each tile of the region, with no memory yet. */
static HRESULT add_region(fake_recording *recording, fake_resource *resource, D3D12_TILED_RESOURCE_COORDINATE start,
                          D3D12_TILE_REGION_SIZE size) {
    const fake_tiling *tiling = resource->tiling;
    UINT mip = (UINT)min_u64(start.Subresource % tiling->mips, tiling->standard_mips);
    bool is_packed = mip == tiling->standard_mips;
    UINT across = is_packed ? tiling->tail_tiles : tiling->across[mip];
    UINT down = is_packed ? 1 : tiling->down[mip];
    FAKE_RULE(!size.UseBox, "the fake has no boxes of tiles");
    FAKE_RULE(start.Subresource < fake_subresource_count(resource) && start.X < across && start.Y < down && !start.Z,
              "a region starts at no tile");
    UINT first =
        start.Subresource / tiling->mips * tiling->layer_tiles + tiling->first_tile[mip] + start.Y * across + start.X;
    FAKE_RULE(range_within(first, size.NumTiles, tiling->count), "a region leaves its resource");
    for (UINT index = 0; index < size.NumTiles; index++)
        fake_append(recording, (fake_command){run_mapping, {resource}, .mapping.tile = first + index});
    return S_OK;
}

static HRESULT record_mappings(fake_recording *recording, const mapping_call *call) {
    FAKE_RULE(call->resource && call->resource->tiling, "only a reserved resource has tiles to map");
    FAKE_RULE(call->region_count && call->starts && call->sizes && call->counts,
              "the fake needs every region and range spelled out");
    for (UINT region = 0; region < call->region_count; region++)
        FAKE_TRY(add_region(recording, call->resource, call->starts[region], call->sizes[region]));
    uint64_t total = 0;
    for (UINT range = 0; range < call->range_count; range++)
        total += call->counts[range];
    FAKE_RULE(total == recording->count, "the regions and the ranges differ in their totals");
    fake_command *next = recording->commands;
    for (UINT range = 0; range < call->range_count; next += call->counts[range++]) {
        D3D12_TILE_RANGE_FLAGS flag = call->flags ? call->flags[range] : D3D12_TILE_RANGE_FLAG_NONE;
        FAKE_RULE(flag <= D3D12_TILE_RANGE_FLAG_NULL, "the fake neither skips tiles nor reuses one");
        *(flag ? &fake.tiles_unmapped : &fake.tiles_mapped) += call->counts[range];
        if (flag)
            continue;
        FAKE_TRY(check_heap(call->resource, call->heap));
        FAKE_RULE(call->offsets && range_within(call->offsets[range], call->counts[range],
                                                call->heap->desc.SizeInBytes / TILE_BYTES),
                  "a range of tiles leaves its heap");
        for (UINT index = 0; index < call->counts[range]; index++) {
            fake_pin(next[index].objects[1] = call->heap);
            next[index].mapping.heap_tile = call->offsets[range] + index;
        }
    }
    return S_OK;
}

void METHOD fake_update_tile_mappings(void *queue, fake_resource *resource, UINT region_count,
                                      const D3D12_TILED_RESOURCE_COORDINATE *starts,
                                      const D3D12_TILE_REGION_SIZE *sizes, fake_heap *heap, UINT range_count,
                                      const D3D12_TILE_RANGE_FLAGS *flags, const UINT *offsets, const UINT *counts,
                                      D3D12_TILE_MAPPING_FLAGS mapping_flags) {
    mapping_call call = {resource, region_count, starts, sizes, heap, range_count, flags, offsets, counts};
    fake_recording *recording = fake_new_recording();
    fake.mapping_calls++;
    if (SUCCEEDED(record_mappings(recording, &call)))
        fake_queue_commands(queue, recording);
    fake_drop_recording(recording);
}

static HRESULT use_tile(fake_tile *tile) {
    fake_note_use(&tile->last_use);
    FAKE_RULE(has_happened(&tile->last_mapping), "no wait orders a tile's use with its mapping on another queue");
    FAKE_RULE(tile->heap || fake.traits.tiled_tier > 1, "work uses a tile that is not mapped, on tiled tier 1");
    FAKE_RULE(!fake_is_released(tile->heap), "work uses a tile whose heap is released");
    FAKE_RULE(!tile->heap || tile->heap->residency, "work uses a tile whose heap is evicted");
    if (tile->heap)
        fake_note_use(&tile->heap->object.last_use);
    return S_OK;
}

static void check_tail(const fake_tile *tail, UINT count) {
    for (UINT index = 1; index < count; index++)
        if (!tail[index].heap != !tail->heap)
            fake_violation("work uses packed mips of which only some tiles are mapped");
}

uint8_t *fake_reach(fake_resource *resource, UINT subresource_index, uint64_t offset, uint64_t *size) {
    const fake_tiling *tiling = resource->tiling;
    if (!tiling)
        return fake_texels(resource, subresource_index) + offset;
    UINT mip = subresource_index % tiling->mips;
    fake_tile *tile = tiling->tiles + (size_t)(subresource_index / tiling->mips) * tiling->layer_tiles +
                      tiling->first_tile[min_u64(mip, tiling->standard_mips)];
    uint64_t within;
    if (mip >= tiling->standard_mips) {
        const fake_subresource *subresource = &resource->subresources[subresource_index];
        check_tail(tile, tiling->tail_tiles);
        offset += subresource->offset - (subresource - (mip - tiling->standard_mips))->offset;
        tile += offset / TILE_BYTES;
        within = offset % TILE_BYTES;
        *size = min_u64(*size, TILE_BYTES - within);
    } else {
        uint64_t pitch = is_buffer(resource) ? resource->desc.Width : shape_plane(&resource->shape, mip, 0).row_bytes;
        uint64_t x = offset % pitch;
        uint64_t y = offset / pitch;
        tile += y / tiling->rows * tiling->across[mip] + x / tiling->row_bytes;
        within = y % tiling->rows * tiling->row_bytes + x % tiling->row_bytes;
        *size = min_u64(*size, min_u64(tiling->row_bytes - x % tiling->row_bytes, pitch - x));
    }
    return SUCCEEDED(use_tile(tile)) && tile->heap ? tile->heap->bytes + (uint64_t)tile->heap_tile * TILE_BYTES + within
                                                   : NULL;
}

void fake_fill(fake_resource *resource, UINT subresource, uint8_t byte) {
    for (uint64_t done = 0, size; done < resource->subresources[subresource].size; done += size) {
        size = resource->subresources[subresource].size - done;
        uint8_t *bytes = fake_reach(resource, subresource, done, &size);
        if (bytes)
            memset(bytes, byte, size);
    }
}

void fake_add_tile_methods(fake_device_methods *methods) {
    methods->CreateReservedResource = AS_METHOD(create_reserved);
    methods->GetResourceTiling = AS_METHOD(get_tiling);
}
