/* The steps of an update, in their order. */
#include <string.h>

#include "stream/streamer.h"

static streamed *dirty_at(const streamer *self, uint32_t index) {
    return &self->textures.items[self->dirty.items[index]];
}

static berth_status want_lasting(streamer *self) {
    for (uint32_t index = 0; index < self->dirty.count; index++)
        if (dirty_at(self, index)->generation & 1)
            RETURN_IF_FAILED(berth__part_want(self, dirty_at(self, index), STREAM_MIPS, 0, 0));
    return BERTH_OK;
}

static berth_status declare_new(const streamer *self, recorder *list) {
    for (uint32_t index = 0; index < self->dirty.count; index++) {
        tracked what;
        if (!dirty_at(self, index)->is_new || !dirty_at(self, index)->is_tiled)
            continue;
        RETURN_IF_FAILED(berth__tracked_find(self->gpu, dirty_at(self, index)->texture.id, OBJECT_TEXTURE, &what));
        RETURN_IF_FAILED(berth__recorder_declare(
            self->gpu, list, what.id, &what, &(declaration){.use = BERTH_USE_SHADER_READ, .range = all_parts(&what)}));
    }
    return berth__recorder_end_pass(self->gpu, list, DECLARE_USE);
}

/* The view of a tiled texture has all its mips, so all have to be in a state for reading. */
static berth_status make_new_readable(const streamer *self) {
    berth_submission submission = {0};
    recorder *list;
    transfer_module *entered;
    RETURN_IF_FAILED(berth__transfers_enter(self->gpu, "stream a texture", &entered));
    lock_acquire(&frames_in(self->gpu)->submitting);
    berth_status status = berth__own_recorder_open(self->gpu, BERTH_QUEUE_GRAPHICS, &list);
    if (status == BERTH_OK)
        status = berth__own_recorder_submit(self->gpu, list, declare_new(self, list), &submission);
    lock_release(&frames_in(self->gpu)->submitting);
    berth__transfers_leave(self->gpu, entered);
    return status;
}

static berth_status blank_last_mip(const streamer *self, const streamed *texture) {
    stream_part last = {.mip = (uint8_t)(texture->desc.shape.mips - 1)};
    for (uint32_t index = 0; index < pieces_of(texture, last.mip); index++) {
        berth_transfer_desc desc = {.size = BERTH_TILE_SIZE, .texture = texture->texture};
        desc.region = berth__piece_region(texture, &last, index, &(uint32_t){0});
        desc.region.mip -= texture->first_mip;
        RETURN_IF_FAILED(berth_upload(self->gpu, &desc, self->zeros, NULL));
    }
    return BERTH_OK;
}

static berth_status open_new(streamer *self) {
    bool has_tiled = false;
    for (uint32_t index = 0; index < self->dirty.count; index++)
        has_tiled |= dirty_at(self, index)->is_new && dirty_at(self, index)->is_tiled;
    if (has_tiled)
        RETURN_IF_FAILED(make_new_readable(self));
    for (uint32_t index = 0; index < self->dirty.count; index++) {
        streamed *texture = dirty_at(self, index);
        if (!texture->is_new)
            continue;
        RETURN_IF_FAILED(blank_last_mip(self, texture));
        RETURN_IF_FAILED(berth__view_point(self, texture, texture->texture, texture->first_mip));
        texture->is_new = false;
    }
    return BERTH_OK;
}

static void drop_settled(streamer *self) {
    uint32_t kept = 0;
    for (uint32_t index = 0; index < self->dirty.count; index++) {
        streamed *texture = dirty_at(self, index);
        texture->is_listed =
            (texture->generation & 1) && !(is_ready(self, texture) && berth__mips_are_settled(self, texture));
        if (texture->is_listed)
            self->dirty.items[kept++] = self->dirty.items[index];
    }
    self->dirty.count = kept;
}

static berth_status take_steps(streamer *self) {
    RETURN_IF_FAILED(berth__feedback_read(self));
    RETURN_IF_FAILED(berth__min_mips_read(self));
    RETURN_IF_FAILED(want_lasting(self));
    RETURN_IF_FAILED(berth__stream_admit(self));
    RETURN_IF_FAILED(berth__slots_vacate(self));
    RETURN_IF_FAILED(berth__requests_choose(self));
    RETURN_IF_FAILED(berth__slots_map(self));
    RETURN_IF_FAILED(open_new(self));
    RETURN_IF_FAILED(berth__mips_resize(self));
    RETURN_IF_FAILED(berth__requests_upload(self));
    RETURN_IF_FAILED(berth__maps_publish(self));
    drop_settled(self);
    return BERTH_OK;
}

/* A mip that adds no memory, as one that always stays, still has its texels to wait for. */
static uint64_t waiting_size(const streamed *texture, uint32_t mip) {
    holding cost = berth__part_cost(texture, mip);
    uint64_t bytes = cost.tile_bytes + cost.other_bytes;
    return bytes ? bytes : shape_mip_size(&texture->desc.shape, mip);
}

static void forget_wants(streamer *self) {
    for (uint32_t index = 0; index < self->candidates.count; index++) {
        uint32_t number = self->candidates.items[index].index;
        const stream_part *part = &self->parts.items[number];
        if (part->state == PART_ASKED) {
            self->result.waiting_bytes += waiting_size(&self->textures.items[part->texture], part->mip);
        } else if (part->state == PART_WANTED) {
            berth__part_free(self, number);
        }
    }
    self->candidates.count = 0;
    memset(self->wanted, 0, sizeof self->wanted);
    self->update++;
}

berth_status berth_streamer_update(berth_manager *gpu, berth_streamer handle, berth_streamer_result *result) {
    streamer *self;
    frame_module *frames;
    if (result)
        *result = (berth_streamer_result){0};
    RETURN_IF_FAILED(berth__frames_for_submitting(gpu, "update a streamer", &frames));
    if (!open_frame_number(gpu))
        return REFUSE(callbacks_of(gpu), "cannot update a streamer: no frame is open");
    RETURN_IF_FAILED(berth__streamer_enter(gpu, handle, &self));
    self->frame = open_frame_number(gpu);
    self->result = (berth_streamer_result){0};
    berth_status status = take_steps(self);
    self->failed_in = status == BERTH_OK ? self->failed_in : self->frame;
    forget_wants(self);
    if (result)
        *result = self->result;
    return streamer_leave(self, status);
}
