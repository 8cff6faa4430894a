/* The life of a streamed texture. */
#include "resource/texture_rules.h"
#include "stream/streamer.h"

/* The first mip that is one piece, or the last. Direct3D 12 starts a compressed texture only with whole blocks. */
static uint32_t first_small_mip(const streamed *texture) {
    const berth_texture_shape *shape = &texture->desc.shape;
    const berth_format_info *format = berth_format_get(shape->format);
    uint32_t mip = 0;
    for (; mip + 1 < shape->mips &&
           tiles_across(shape, &texture->tiling, mip) * tiles_down(shape, &texture->tiling, mip) > 1;
         mip++) {
        texel_box next = whole_box(shape, mip + 1, 0, 0);
        if (!texture->is_tiled && (next.width % format->block_width || next.height % format->block_height))
            break;
    }
    return mip;
}

static berth_status plan_lasting(const streamer *self, streamed *texture) {
    const berth_tiling *tiling = &texture->tiling;
    texture->lasting_mip = tiling->tail_tiles ? tiling->tiled_mips : first_small_mip(texture);
    for (uint32_t mip = 0; mip < texture->desc.shape.mips; mip++)
        texture->first_parts[mip + 1] =
            texture->first_parts[mip] + parts_across(texture, mip) * parts_down(texture, mip);
    if (!texture->is_tiled)
        return berth__mips_measure(self, texture);
    texture->lasting_bytes = tiling->tail_tiles * BERTH_TILE_SIZE;
    for (uint32_t mip = texture->lasting_mip; mip < tiling->tiled_mips; mip++)
        texture->lasting_bytes += pieces_of(texture, mip) * BERTH_TILE_SIZE;
    return BERTH_OK;
}

/* Leaves it untiled if its tiles would not suit the streamer. */
static berth_status try_tiles(streamer *self, streamed *texture) {
    const berth_texture_shape *shape = &texture->desc.shape;
    berth_texture_desc desc = {.shape = *shape, .memory.flags = BERTH_MEMORY_QUIET, .name = texture->desc.name};
    berth_tiling tiling;
    if (!info_of(self->gpu)->tiles || (self->desc.flags & BERTH_STREAMER_WHOLE_MIPS) || !first_small_mip(texture))
        return BERTH_OK;
    berth_status status = berth_texture_reserve(self->gpu, &desc, &texture->texture);
    if (status != BERTH_OK)
        return status == BERTH_ERROR_UNSUPPORTED ? BERTH_OK : status;
    RETURN_IF_FAILED(berth_tiling_get(self->gpu, berth_texture_allocation(texture->texture), &tiling));
    texture->is_tiled = (tiling.type_mask >> self->type & 1) && tiling.tiled_mips &&
                        max_u64(tiles_across(shape, &tiling, 0), tiles_down(shape, &tiling, 0)) <= 1U << MAX_CELLS_LOG;
    if (texture->is_tiled) {
        texture->tiling = tiling;
        return BERTH_OK;
    }
    berth_texture_destroy(self->gpu, texture->texture);
    texture->texture.id = 0;
    return BERTH_OK;
}

static berth_status map_lasting(streamer *self, streamed *texture) {
    berth_allocation_desc desc = {.size = texture->lasting_bytes,
                                  .alignment = BERTH_TILE_SIZE,
                                  .kind = BERTH_KIND_TEXTURE,
                                  .memory.type_mask = texture->tiling.type_mask,
                                  .name = texture->desc.name};
    RETURN_IF_FAILED(ARRAY_RESERVE(host_of(self), &self->mappings, desc.size / BERTH_TILE_SIZE));
    RETURN_IF_FAILED(berth_allocation_create(self->gpu, &desc, &texture->lasting));
    berth_tile_mapping next = {.resource = berth_texture_allocation(texture->texture), .memory = texture->lasting};
    for (next.mip = texture->lasting_mip; next.mip < texture->tiling.tiled_mips; next.mip++) {
        uint32_t across = tiles_across(&texture->desc.shape, &texture->tiling, next.mip);
        for (uint32_t tile = 0; tile < pieces_of(texture, next.mip); tile++, next.offset += BERTH_TILE_SIZE) {
            next.x = tile % across;
            next.y = tile / across;
            ARRAY_PUSH(&self->mappings) = next;
        }
    }
    next.x = next.y = 0;
    if (texture->tiling.tail_tiles)
        ARRAY_PUSH(&self->mappings) = next;
    return BERTH_OK;
}

static uint64_t part_table_size(const streamed *texture) {
    return texture->first_parts[texture->desc.shape.mips] * sizeof *texture->parts;
}

static berth_status build(streamer *self, streamed *texture) {
    texture->tiling = standard_tiling(texture->desc.shape.format);
    RETURN_IF_FAILED(try_tiles(self, texture));
    RETURN_IF_FAILED(plan_lasting(self, texture));
    self->lasting_bytes += texture->lasting_bytes;
    self->committed.other_bytes += texture->lasting_bytes;
    if (self->lasting_bytes > self->desc.size)
        return FAIL(host_of(self), BERTH_ERROR_FULL,
                    "cannot stream %s: streamer \"%s\" has %s, and the mips that always stay need %s (%" PRIu64
                    " bytes)",
                    LABEL(OBJECT_TEXTURE, texture->desc.name), self->desc.name, BYTES(self->desc.size),
                    BYTES(self->lasting_bytes), self->lasting_bytes);
    self->limit = max_u64(self->limit, self->lasting_bytes);
    texture->parts = berth__host_allocate_zeroed(host_of(self), part_table_size(texture), _Alignof(uint32_t));
    if (!texture->parts)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    texture->first_mip = texture->is_tiled ? 0 : texture->lasting_mip;
    RETURN_IF_FAILED(texture->is_tiled ? map_lasting(self, texture)
                                       : berth__mips_create(self, texture, texture->first_mip, 0, &texture->texture));
    RETURN_IF_FAILED(berth_view_create(self->gpu, &(berth_view_desc){0}, &texture->view));
    berth__resource_lend(self->gpu, texture->texture.id);
    berth__view_lend(self->gpu, texture->view);
    return berth__map_create(self, texture);
}

static void drop_mappings(streamer *self, berth_texture texture) {
    uint32_t kept = 0;
    for (uint32_t index = 0; index < self->mappings.count; index++)
        if (self->mappings.items[index].resource.id != texture.id)
            self->mappings.items[kept++] = self->mappings.items[index];
    self->mappings.count = kept;
}

void berth__streamed_finish(streamer *self, streamed *texture) {
    if (texture->parts)
        berth__parts_forget(self, texture);
    drop_mappings(self, texture->texture);
    berth__min_mips_forget(self, texture);
    berth__own_view_destroy(self->gpu, texture->view);
    berth__release_own(self->gpu, texture->texture.id);
    berth__release_own(self->gpu, texture->lasting.id);
    if (texture->map.id)
        berth_tlsf_free(self->map_space, texture->map);
    self->lasting_bytes -= texture->lasting_bytes;
    self->committed.other_bytes -= texture->lasting_bytes;
    berth__host_free(host_of(self), texture->parts, part_table_size(texture));
    berth__host_free_text(host_of(self), (char *)texture->desc.name);
    *texture = (streamed){
        .generation = texture->generation + 1, .next_free = self->free_texture, .is_listed = texture->is_listed};
    self->free_texture = number_of(self, texture);
}

static berth_status settle_streamed(berth_manager *gpu, berth_streamed_desc *desc) {
    berth_texture_desc settled;
    desc->shape.mips = desc->shape.mips ? desc->shape.mips : BERTH_ALL_MIPS;
    RETURN_IF_FAILED(berth__texture_settle(
        gpu, &(berth_texture_desc){.shape = desc->shape, .memory.priority = desc->priority, .name = desc->name},
        &settled));
    const berth_texture_shape *shape = &settled.shape;
    desc->shape = *shape;
    if (!desc->load)
        return REFUSE(callbacks_of(gpu), "cannot stream %s: it has no source", LABEL(OBJECT_TEXTURE, desc->name));
    if (shape->type != BERTH_TEXTURE_2D || shape->layers > 1 || shape->samples > 1 ||
        shape->usage != BERTH_TEXTURE_SAMPLED || has_depth_or_stencil(shape) || shape->mips > STREAM_MIPS)
        return REFUSE(callbacks_of(gpu), "cannot stream %s: it has to be 2D, of one layer of colour, and only sampled",
                      LABEL(OBJECT_TEXTURE, desc->name));
    return BERTH_OK;
}

static berth_status add_number(streamer *self) {
    if (self->textures.count == BERTH_MAX_STREAMED)
        return FAIL(host_of(self), BERTH_ERROR_LIMIT, "streamer \"%s\" has %d textures, which is the most",
                    self->desc.name, BERTH_MAX_STREAMED);
    RETURN_IF_FAILED(ARRAY_RESERVE(host_of(self), &self->textures, 1));
    RETURN_IF_FAILED(ARRAY_RESERVE(host_of(self), &self->dirty, self->textures.count + 1 - self->dirty.count));
    self->free_texture = self->textures.count;
    /* Salted, so that a handle of another streamer is stale. */
    ARRAY_PUSH(&self->textures) =
        (streamed){.generation = (uint32_t)scramble(self->handle.id) & ~1U, .next_free = NO_TEXTURE};
    return BERTH_OK;
}

static berth_status create_streamed(streamer *self, berth_streamed_desc desc, berth_streamed *handle) {
    RETURN_IF_FAILED(settle_streamed(self->gpu, &desc));
    if (self->free_texture == NO_TEXTURE)
        RETURN_IF_FAILED(add_number(self));
    streamed *texture = &self->textures.items[self->free_texture];
    self->free_texture = texture->next_free;
    texture->generation++;
    texture->is_new = true;
    texture->desc = desc;
    texture->desc.name = berth__host_copy_text(host_of(self), desc.name ? desc.name : "");
    berth_status status = texture->desc.name ? build(self, texture) : BERTH_ERROR_OUT_OF_HOST_MEMORY;
    if (status == BERTH_OK)
        *handle = handle_of_streamed(self, texture);
    else
        berth__streamed_finish(self, texture);
    return status;
}

berth_status berth_streamed_create(berth_manager *gpu, berth_streamer handle, const berth_streamed_desc *desc,
                                   berth_streamed *texture) {
    streamer *self;
    if (texture)
        texture->id = 0;
    if (!desc || !texture)
        return REFUSE_NULL(gpu, "desc or texture");
    RETURN_IF_FAILED(berth__streamer_enter(gpu, handle, &self));
    return streamer_leave(self, create_streamed(self, *desc, texture));
}

berth_status berth__streamed_enter(berth_manager *gpu, berth_streamer handle, berth_streamed id, streamer **self,
                                   streamed **texture) {
    RETURN_IF_FAILED(berth__streamer_enter(gpu, handle, self));
    *texture = (uint32_t)id.id < (*self)->textures.count ? &(*self)->textures.items[(uint32_t)id.id] : NULL;
    if (*texture && (*texture)->generation == handle_generation(id.id) && (handle_generation(id.id) & 1))
        return BERTH_OK;
    streamer_leave(*self, BERTH_OK);
    return FAIL(callbacks_of(gpu), BERTH_ERROR_INVALID_HANDLE,
                "streamed texture handle %#" PRIx64 " is zero or stale: it was destroyed, or is from another streamer",
                id.id);
}

berth_status berth_streamed_destroy(berth_manager *gpu, berth_streamer handle, berth_streamed id) {
    streamer *self;
    streamed *texture;
    RETURN_IF_FAILED(berth__streamed_enter(gpu, handle, id, &self, &texture));
    berth__streamed_finish(self, texture);
    return streamer_leave(self, BERTH_OK);
}

berth_status berth_streamed_get(berth_manager *gpu, berth_streamer handle, berth_streamed id,
                                berth_streamed_info *info) {
    streamer *self;
    streamed *texture;
    if (!info)
        return REFUSE_NULL(gpu, "info");
    *info = (berth_streamed_info){0};
    RETURN_IF_FAILED(berth__streamed_enter(gpu, handle, id, &self, &texture));
    *info = (berth_streamed_info){texture->view,     (uint32_t)(texture->map.offset / sizeof(uint32_t)),
                                  texture->is_tiled, is_ready(self, texture),
                                  texture->texture,  texture->first_mip,
                                  texture->failures};
    return streamer_leave(self, BERTH_OK);
}

berth_status berth_streamed_resident_mip(berth_manager *gpu, berth_streamer handle, berth_streamed id, uint32_t x,
                                         uint32_t y, uint32_t *mip) {
    streamer *self;
    streamed *texture;
    if (!mip)
        return REFUSE_NULL(gpu, "mip");
    *mip = 0;
    RETURN_IF_FAILED(berth__streamed_enter(gpu, handle, id, &self, &texture));
    const map_header *header = header_of(self, texture);
    *mip = cells_of(self, texture)[min_u64(y, header->height - 1) / header->cell_height * header->across +
                                   min_u64(x, header->width - 1) / header->cell_width];
    return streamer_leave(self, BERTH_OK);
}
