/* The simulated device's reserved resources. A mapping takes effect when the queue runs it. A copy that touches a tile
 * without memory of its own is a violation. */
#include "backend/sim/sim.h"

/* Returns the number of a mip's first tile within its layer. The tail follows the tiled mips. */
static uint64_t first_tile_of(const sim_resource *resource, uint32_t mip) {
    uint64_t number = 0;
    for (uint32_t level = 0; level < mip; level++)
        number += (uint64_t)tiles_across(&resource->shape, &resource->tiling, level) *
                  tiles_down(&resource->shape, &resource->tiling, level);
    return number;
}

static uint64_t tile_number(const sim_resource *resource, uint32_t mip, uint32_t layer, uint32_t x, uint32_t y) {
    if (!resource->shape.width)
        return x;
    return layer * (resource->tile_count / resource->shape.layers) + first_tile_of(resource, mip) +
           (uint64_t)y * tiles_across(&resource->shape, &resource->tiling, mip) + x;
}

static bool compute_tiling(const berth_texture_shape *shape, berth_tiling *tiling) {
    berth_tiling standard = standard_tiling(shape->format);
    tiling->tile_width = standard.tile_width;
    tiling->tile_height = standard.tile_height;
    while (tiling->tiled_mips < shape->mips && shape->width >> tiling->tiled_mips >= tiling->tile_width &&
           shape->height >> tiling->tiled_mips >= tiling->tile_height)
        tiling->tiled_mips++;
    tiling->tail_tiles = (uint32_t)divide_up(
        berth__sim_texel_offset(shape, 0, 1) - berth__sim_texel_offset(shape, tiling->tiled_mips, 0), BERTH_TILE_SIZE);
    return is_power_of_two(berth_format_get(shape->format)->block_bytes);
}

berth_status berth__sim_reserve(backend *self, resource_info *resource) {
    berth_tiling *tiling = &resource->tiles->tiling;
    if (resource->texture && !compute_tiling(&resource->texture->shape, tiling))
        return BERTH_ERROR_UNSUPPORTED;
    RETURN_IF_FAILED(berth__sim_describe(self, resource));
    sim_resource *created = pointer_of(resource->native);
    tiling->type_mask = resource->needs.type_mask;
    created->tiling = *tiling;
    created->tile_count =
        resource->buffer ? divide_up(created->size, BERTH_TILE_SIZE)
                         : (first_tile_of(created, tiling->tiled_mips) + tiling->tail_tiles) * created->shape.layers;
    created->tiles = calloc((size_t)created->tile_count, sizeof *created->tiles);
    lock_acquire(&sim_of(self)->mutex);
    if (resource->buffer && (self->info.api == BERTH_API_D3D12 || (resource->buffer->usage & BERTH_BUFFER_ADDRESS)))
        resource->address = ++sim_of(self)->last_serial << 40;
    return sim_unlock(self, created->tiles ? BERTH_OK : BERTH_ERROR_OUT_OF_HOST_MEMORY);
}

berth_status berth__sim_map_tiles(backend *self, const berth_submission *submission, tile_batch tiles) {
    sim_backend *sim = sim_of(self);
    berth_sim_work work = {0};
    uint64_t calls = 0;
    for (const tile_change *change = tiles.changes; change < tiles.changes + tiles.count; change++) {
        sim_resource *resource = pointer_of(change->resource);
        uint64_t first = tile_number(resource, change->mip, change->layer, change->x, change->y);
        calls += change == tiles.changes ||
                 (self->info.api == BERTH_API_D3D12 &&
                  (change->resource != change[-1].resource || change->memory != change[-1].memory));
        for (uint32_t tile = 0; tile < (is_tail_change(change) ? resource->tiling.tail_tiles : 1); tile++) {
            sim_tile to = {pointer_of(change->memory), change->offset + tile * BERTH_TILE_SIZE};
            berth__sim_append(sim, &work, (sim_command){SIM_MAP_TILE, resource, .mapping = {first + tile, to}});
        }
    }
    berth_submission with_list = *submission;
    with_list.list_count = 1;
    with_list.lists = &(berth_sim_work *){&work};
    berth_status status = berth__sim_submit(self, &with_list, NULL);
    berth__sim_clear_list(sim, &work);
    lock_acquire(&sim->mutex);
    sim->state.mapping_calls += calls;
    return sim_unlock(self, status);
}

static void unmap(sim_tile *tile) {
    if (tile->block) {
        tile->block->tile_users[tile->offset / BERTH_TILE_SIZE]--;
        berth__sim_unref_block(tile->block);
    }
    tile->block = NULL;
}

berth_status berth__sim_run_mapping(sim_backend *sim, const sim_command *command) {
    sim_block *memory = command->mapping.to.block;
    uint64_t offset = command->mapping.to.offset;
    if (memory && (memory->released || memory->dedicated_to || offset % BERTH_TILE_SIZE ||
                   !range_within(offset, BERTH_TILE_SIZE, memory->size) ||
                   !(command->target->tiling.type_mask >> memory->type & 1)))
        return VIOLATION(sim, "a tile is mapped to memory that cannot take it");
    if (memory && !memory->tile_users &&
        !(memory->tile_users = calloc((size_t)(memory->size / BERTH_TILE_SIZE), sizeof *memory->tile_users)))
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    if (memory) {
        memory->references++;
        memory->tile_users[offset / BERTH_TILE_SIZE]++;
    }
    unmap(&command->target->tiles[command->mapping.tile]);
    command->target->tiles[command->mapping.tile] = command->mapping.to;
    return BERTH_OK;
}

void berth__sim_unmap_all(sim_resource *resource) {
    for (uint64_t tile = 0; resource->tiles && tile < resource->tile_count; tile++)
        unmap(&resource->tiles[tile]);
}

/* Returns the tile that holds a texture's byte. Sets its offset in the tile, and how many bytes are contiguous from
 * there. */
static uint64_t locate_texel(const sim_resource *texture, uint64_t position, uint64_t *within, uint64_t *run) {
    const berth_texture_shape *shape = &texture->shape;
    const berth_tiling *tiling = &texture->tiling;
    uint64_t layer_size = berth__sim_texel_offset(shape, 0, 1);
    uint32_t layer = (uint32_t)(position / layer_size);
    uint32_t mip = 0;
    for (position %= layer_size; mip < tiling->tiled_mips && position >= shape_mip_size(shape, mip); mip++)
        position -= shape_mip_size(shape, mip);
    if (mip == tiling->tiled_mips) {
        *within = position % BERTH_TILE_SIZE;
        *run = BERTH_TILE_SIZE - *within;
        return tile_number(texture, mip, layer, 0, 0) + position / BERTH_TILE_SIZE;
    }
    plane_layout tile = box_layout(shape, &(texel_box){.width = tiling->tile_width, .height = tiling->tile_height});
    uint64_t row_bytes = shape_plane(shape, mip, 0).row_bytes;
    uint64_t row = position / row_bytes;
    uint64_t column = position % row_bytes;
    *within = row % tile.rows * tile.row_bytes + column % tile.row_bytes;
    *run = min_u64(tile.row_bytes - column % tile.row_bytes, row_bytes - column);
    return tile_number(texture, mip, layer, (uint32_t)(column / tile.row_bytes), (uint32_t)(row / tile.rows));
}

berth_status berth__sim_locate(sim_backend *sim, const sim_resource *resource, uint64_t position, uint64_t *size,
                               sim_tile *place) {
    *place = (sim_tile){resource->block, resource->offset + position};
    if (!resource->tiles)
        return BERTH_OK;
    uint64_t within = position % BERTH_TILE_SIZE;
    uint64_t run = BERTH_TILE_SIZE - within;
    *place = resource->tiles[resource->shape.width ? locate_texel(resource, position, &within, &run)
                                                   : position / BERTH_TILE_SIZE];
    if (!place->block || place->block->released || place->block->tile_users[place->offset / BERTH_TILE_SIZE] > 1)
        return VIOLATION(sim, "a copy reaches a tile that is not mapped, or whose memory is freed or shared");
    place->offset += within;
    *size = min_u64(*size, run);
    return BERTH_OK;
}
