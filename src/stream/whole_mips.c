/* Without tiles, a texture is replaced by one with more mips or fewer, and the view follows. */
#include "memory/alloc/sizing.h"
#include "stream/streamer.h"

static berth_texture_desc desc_from_mip(const streamed *texture, uint32_t first_mip, uint32_t flags) {
    berth_texture_desc desc = {.shape = texture->desc.shape,
                               .memory = {.flags = flags | BERTH_MEMORY_MOVABLE, .priority = texture->desc.priority},
                               .name = texture->desc.name};
    desc.shape.width = at_least_one(desc.shape.width >> first_mip);
    desc.shape.height = at_least_one(desc.shape.height >> first_mip);
    desc.shape.mips -= first_mip;
    return desc;
}

static berth_status footprint_from_mip(const streamer *self, const streamed *texture, uint32_t first_mip,
                                       uint64_t *footprint) {
    berth_texture_desc desc = desc_from_mip(texture, first_mip, 0);
    berth_needs needs;
    RETURN_IF_FAILED(berth_texture_needs(self->gpu, &desc, &needs));
    alloc_request request = {.needs = &needs, .memory = &desc.memory};
    *footprint = padded_footprint(pad_for_type(self->gpu, &request, self->type, false));
    return BERTH_OK;
}

berth_status berth__mips_measure(const streamer *self, streamed *texture) {
    uint64_t lasting;
    RETURN_IF_FAILED(footprint_from_mip(self, texture, texture->lasting_mip, &lasting));
    uint64_t counted = lasting;
    for (uint32_t mip = texture->lasting_mip; mip--;) {
        uint64_t footprint;
        RETURN_IF_FAILED(footprint_from_mip(self, texture, mip, &footprint));
        /* A mip may fit in the padding of the coarser ones. */
        texture->mip_costs[mip] = subtract_or_zero(footprint, counted);
        counted += texture->mip_costs[mip];
    }
    /* Only on success, since destroying the texture takes this off the streamer's total. */
    texture->lasting_bytes = lasting;
    return BERTH_OK;
}

berth_status berth__mips_create(streamer *self, const streamed *texture, uint32_t first_mip, uint32_t flags,
                                berth_texture *made) {
    berth_texture_desc desc = desc_from_mip(texture, first_mip, flags);
    return berth_texture_create(self->gpu, &desc, made);
}

static uint32_t finest_with_room(const streamer *self, const streamed *texture) {
    uint32_t mip = texture->lasting_mip;
    while (mip && has_room(&self->parts.items[*part_entry(texture, mip - 1, 0, 0)]))
        mip--;
    return mip;
}

static bool needs_resizing(const streamer *self, const streamed *texture) {
    return (texture->generation & 1) && !texture->is_tiled && finest_with_room(self, texture) != texture->first_mip;
}

/* With no room, it stays as it is. */
static berth_status begin_resizing(streamer *self, streamed *texture) {
    uint32_t first = finest_with_room(self, texture);
    uint32_t kept = (uint32_t)max_u64(first, texture->first_mip);
    bool grows = first < texture->first_mip;
    berth_texture made;
    RETURN_IF_FAILED(ARRAY_RESERVE(host_of(self), &self->copies, 1));
    berth_status status = berth__mips_create(
        self, texture, first, BERTH_MEMORY_QUIET | (grows ? BERTH_MEMORY_WITHIN_BUDGET | BERTH_MEMORY_NO_FALLBACK : 0U),
        &made);
    if (status == BERTH_OK)
        ARRAY_PUSH(&self->copies) = (resource_copy){texture->texture.id, made.id, kept - texture->first_mip,
                                                    kept - first, texture->desc.shape.mips - kept};
    if (!is_lack_of_room(status))
        return status;
    if (grows) {
        berth__stream_hold_back(self, held_bytes(self) - 1);
        berth__part_evict(self, *part_entry(texture, texture->first_mip - 1, 0, 0));
    }
    return BERTH_OK;
}

static berth_status copy_kept_mips(streamer *self) {
    transfer_module *entered;
    RETURN_IF_FAILED(berth__transfers_enter(self->gpu, "resize a streamed texture", &entered));
    berth_status status =
        berth__transfers_copy(self->gpu, entered, self->copies.items, self->copies.count, (berth_buffer){0});
    berth__transfers_leave(self->gpu, entered);
    return status;
}

berth_status berth__mips_resize(streamer *self) {
    berth_status status = BERTH_OK;
    self->copies.count = 0;
    for (uint32_t index = 0; index < self->dirty.count && status == BERTH_OK; index++)
        if (needs_resizing(self, &self->textures.items[self->dirty.items[index]]))
            status = begin_resizing(self, &self->textures.items[self->dirty.items[index]]);
    if (status == BERTH_OK && self->copies.count)
        status = copy_kept_mips(self);
    for (uint32_t index = 0, next = 0; next < self->copies.count; index++) {
        streamed *texture = &self->textures.items[self->dirty.items[index]];
        const resource_copy *copy = &self->copies.items[next];
        if (texture->texture.id != copy->from)
            continue;
        if (status == BERTH_OK)
            status = berth__view_point(self, texture, (berth_texture){copy->to},
                                       texture->first_mip + copy->from_mip - copy->to_mip);
        berth__resource_lend(self->gpu, copy->to);
        berth__release_own(self->gpu, status == BERTH_OK ? copy->from : copy->to);
        next++;
    }
    return status;
}

bool berth__mips_are_settled(const streamer *self, const streamed *texture) {
    return !needs_resizing(self, texture);
}
