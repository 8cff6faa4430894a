/* Direct3D 12's sampler feedback. A MinMip map rests in the state for shaders' writes, and an update decodes, clears
 * and reads back only those that were asked for. */
#include "descriptor/descriptors.h"
#include "resource/resource.h"
#include "stream/streamer.h"

#define MIN_REGION 4

/* What one submission does. A map that was never cleared is only cleared. */
typedef struct sweep {
    const streamer *owner;
    const uint32_t *numbers;
    uint32_t count;
} sweep;

static min_mip_map *map_of(const streamer *self, uint32_t number) {
    return &self->textures.items[number].min_mips;
}

static bool is_pending(const min_mip_map *map) {
    return map->drawn_in || map->is_decoded;
}

/* What is decoded has to be read back before it is overwritten, and meanwhile the map goes on gathering. */
static bool needs_decoding(const min_mip_map *map) {
    return map->drawn_in && !map->is_decoded;
}

static berth_status declare_all(berth_manager *gpu, recorder *list, berth_texture texture, uint32_t use) {
    tracked what;
    RETURN_IF_FAILED(berth__tracked_find(gpu, texture.id, OBJECT_TEXTURE, &what));
    return berth__recorder_declare(gpu, list, what.id, &what, &(declaration){.use = use, .range = all_parts(&what)});
}

static uint64_t native_texture(berth_manager *gpu, berth_texture texture) {
    return berth__resource_native(gpu, texture.id, OBJECT_TEXTURE);
}

static berth_status record_decodes(const sweep *work, recorder *list) {
    berth_manager *gpu = work->owner->gpu;
    for (uint32_t index = 0; index < work->count; index++) {
        const min_mip_map *map = map_of(work->owner, work->numbers[index]);
        if (!needs_decoding(map))
            continue;
        RETURN_IF_FAILED(declare_all(gpu, list, map->opaque, BERTH_USE_RESOLVE_FROM));
        RETURN_IF_FAILED(declare_all(gpu, list, map->decoded, BERTH_USE_RESOLVE_TO));
    }
    RETURN_IF_FAILED(berth__recorder_end_pass(gpu, list, DECLARE_USE));
    for (uint32_t index = 0; index < work->count; index++) {
        const min_mip_map *map = map_of(work->owner, work->numbers[index]);
        if (needs_decoding(map))
            RETURN_IF_FAILED(device_decode_feedback(&gpu->device, list->list, native_texture(gpu, map->opaque),
                                                    native_texture(gpu, map->decoded)));
    }
    return BERTH_OK;
}

static berth_status record_sweep(const sweep *work, recorder *list) {
    berth_manager *gpu = work->owner->gpu;
    RETURN_IF_FAILED(record_decodes(work, list));
    for (uint32_t index = 0; index < work->count; index++) {
        const min_mip_map *map = map_of(work->owner, work->numbers[index]);
        if (needs_decoding(map) || !map->is_cleared)
            RETURN_IF_FAILED(declare_all(gpu, list, map->opaque, BERTH_USE_SHADER_WRITE));
    }
    RETURN_IF_FAILED(berth__recorder_end_pass(gpu, list, DECLARE_USE));
    for (uint32_t index = 0, cleared = 0; index < work->count; index++) {
        const min_mip_map *map = map_of(work->owner, work->numbers[index]);
        if (needs_decoding(map) || !map->is_cleared)
            device_clear_feedback(&gpu->device, list->list, native_texture(gpu, map->opaque), &map->made, !cleared++);
    }
    return BERTH_OK;
}

/* No pass declares a map, so this is ordered as a transfer is: after all earlier work, and before all later. */
static berth_status submit_sweep(const sweep *work) {
    berth_manager *gpu = work->owner->gpu;
    berth_submission submission = {0};
    recorder *list;
    transfer_module *entered;
    RETURN_IF_FAILED(berth__transfers_enter(gpu, "read sampler feedback", &entered));
    berth_status status = berth__batch_submit(gpu, entered);
    lock_acquire(&frames_in(gpu)->submitting);
    berth__follow_other_queues(gpu, &submission);
    if (status == BERTH_OK)
        status = berth__own_recorder_open(gpu, BERTH_QUEUE_GRAPHICS, &list);
    if (status == BERTH_OK)
        status = berth__own_recorder_submit(gpu, list, record_sweep(work, list), &submission);
    if (status == BERTH_OK)
        frames_in(gpu)->transferred = submission.signal.value;
    lock_release(&frames_in(gpu)->submitting);
    berth__transfers_leave(gpu, entered);
    return status == BERTH_OK ? status : FAIL_STEP(gpu, status, "decode or clear", "sampler feedback");
}

/* A tile of the top mip, but at most half the texture. */
static uint32_t region_side(uint32_t tile, uint32_t side) {
    return 1U << highest_bit(at_least_one((uint32_t)min_u64(tile, side / 2)));
}

static berth_status make_map(streamer *self, streamed *texture) {
    berth_manager *gpu = self->gpu;
    min_mip_map *map = &texture->min_mips;
    const berth_texture_shape *shape = &texture->desc.shape;
    const char *name = texture->desc.name;
    const uint32_t region[2] = {region_side(texture->tiling.tile_width, shape->width),
                                region_side(texture->tiling.tile_height, shape->height)};
    const char *fault = !gpu->device.driver->has_sampler_feedback ? "the device has none"
                        : !texture->is_tiled ? "it is not tiled, so an update may replace it under its map"
                        : min_u64(region[0], region[1]) < MIN_REGION ? "a side is under 8 texels"
                                                                     : NULL;
    if (fault)
        return FAIL(callbacks_of(gpu), BERTH_ERROR_UNSUPPORTED, "cannot give sampler feedback for %s: %s",
                    LABEL(OBJECT_TEXTURE, name), fault);
    map->across = (uint32_t)divide_up(shape->width, region[0]);
    map->down = (uint32_t)divide_up(shape->height, region[1]);
    berth_texture_desc decoded = {.shape = {.format = BERTH_FORMAT_R8_UINT, .width = map->across, .height = map->down},
                                  .name = name};
    RETURN_IF_FAILED(berth__feedback_map_create(gpu, shape, region, name, &map->opaque));
    RETURN_IF_FAILED(berth_texture_create(gpu, &decoded, &map->decoded));
    RETURN_IF_FAILED(
        berth__view_create_filled(gpu, &(berth_view_desc){.texture = map->opaque, .use = BERTH_USE_SHADER_WRITE},
                                  native_texture(gpu, texture->texture), &map->view));
    berth__view_lend(gpu, map->view);
    map->made = berth__descriptor_of_view(gpu, map->view);
    RETURN_IF_FAILED(submit_sweep(&(sweep){self, &(uint32_t){number_of(self, texture)}, 1}));
    map->is_cleared = true;
    return BERTH_OK;
}

void berth__min_mips_forget(streamer *self, streamed *texture) {
    min_mip_map *map = &texture->min_mips;
    for (uint32_t index = 0; is_pending(map) && index < self->drawn.count; index++)
        if (self->drawn.items[index] == number_of(self, texture))
            self->drawn.items[index] = self->drawn.items[--self->drawn.count];
    berth__release_own(self->gpu, map->opaque.id);
    berth__release_own(self->gpu, map->decoded.id);
    *map = (min_mip_map){0};
}

static berth_status mark_drawn(streamer *self, streamed *texture, berth_view *view) {
    min_mip_map *map = &texture->min_mips;
    uint64_t frame = open_frame_number(self->gpu);
    if (!frame)
        return REFUSE(host_of(self), "cannot give sampler feedback: no frame is open");
    RETURN_IF_FAILED(ARRAY_RESERVE(host_of(self), &self->drawn, 1));
    berth_status status = map->is_cleared ? BERTH_OK : make_map(self, texture);
    if (status != BERTH_OK) {
        berth__min_mips_forget(self, texture);
        return status;
    }
    if (!is_pending(map))
        ARRAY_PUSH(&self->drawn) = number_of(self, texture);
    map->drawn_in = frame;
    *view = map->view;
    return BERTH_OK;
}

berth_status berth_streamed_sampler_feedback(berth_manager *gpu, berth_streamer handle, berth_streamed id,
                                             berth_view *view) {
    streamer *self;
    streamed *texture;
    if (!view)
        return REFUSE_NULL(gpu, "view");
    view->id = 0;
    RETURN_IF_FAILED(berth__streamed_enter(gpu, handle, id, &self, &texture));
    return streamer_leave(self, mark_drawn(self, texture, view));
}

static berth_status want_grids(streamer *self, min_mip_reading *reading) {
    if (reading->grids.count)
        RETURN_IF_FAILED(berth_ticket_wait(self->gpu, reading->ticket, BERTH_FOREVER));
    for (uint32_t index = 0; index < reading->grids.count; index++) {
        const min_mip_grid *grid = &reading->grids.items[index];
        streamed *texture = &self->textures.items[(uint32_t)grid->texture.id];
        if (handle_of_streamed(self, texture).id == grid->texture.id)
            RETURN_IF_FAILED(berth__feedback_of_grid(self, texture, reading->bytes.items + grid->offset,
                                                     texture->min_mips.across, texture->min_mips.down));
    }
    reading->grids.count = reading->bytes.count = 0;
    return BERTH_OK;
}

static berth_status decode_drawn(streamer *self) {
    RETURN_IF_FAILED(submit_sweep(&(sweep){self, self->drawn.items, self->drawn.count}));
    for (uint32_t index = 0; index < self->drawn.count; index++) {
        min_mip_map *map = map_of(self, self->drawn.items[index]);
        /* One that was asked for before this update may yet be drawn in this frame. */
        if (needs_decoding(map) && map->drawn_in < self->frame)
            map->drawn_in = 0;
        map->is_decoded = true;
    }
    return BERTH_OK;
}

static berth_status read_decoded(streamer *self, min_mip_reading *reading) {
    uint64_t total = 0;
    for (uint32_t index = 0; index < self->drawn.count; index++)
        total +=
            (uint64_t)map_of(self, self->drawn.items[index])->across * map_of(self, self->drawn.items[index])->down;
    RETURN_IF_FAILED(ARRAY_RESERVE(host_of(self), &reading->bytes, total));
    RETURN_IF_FAILED(ARRAY_RESERVE(host_of(self), &reading->grids, self->drawn.count));
    reading->frame = self->frame;
    for (uint32_t index = self->drawn.count; index--;) {
        streamed *texture = &self->textures.items[self->drawn.items[index]];
        min_mip_map *map = &texture->min_mips;
        berth_transfer_desc all = {.size = (uint64_t)map->across * map->down, .texture = map->decoded};
        berth_ticket ticket;
        RETURN_IF_FAILED(berth_readback(self->gpu, &all, reading->bytes.items + reading->bytes.count, &ticket));
        reading->ticket = ticket;
        ARRAY_PUSH(&reading->grids) = (min_mip_grid){handle_of_streamed(self, texture), reading->bytes.count};
        reading->bytes.count += (uint32_t)all.size;
        map->is_decoded = false;
        if (!is_pending(map))
            self->drawn.items[index] = self->drawn.items[--self->drawn.count];
    }
    return BERTH_OK;
}

/* As with the shaders' buffer, a reading is taken when its frame is sure to be complete. */
berth_status berth__min_mips_read(streamer *self) {
    min_mip_reading *reading = &self->min_mip_readings[self->frame % frames_in_flight(self->gpu)];
    if (reading->frame == self->frame)
        return BERTH_OK;
    RETURN_IF_FAILED(want_grids(self, reading));
    if (!self->drawn.count)
        return BERTH_OK;
    RETURN_IF_FAILED(decode_drawn(self));
    return read_decoded(self, reading);
}

void berth__min_mips_finish(streamer *self) {
    for (min_mip_reading *each = self->min_mip_readings; each < self->min_mip_readings + BERTH_MAX_FRAMES_IN_FLIGHT;
         each++) {
        for (uint32_t index = 0; index < each->grids.count; index++)
            berth_readback_cancel(self->gpu, each->bytes.items + each->grids.items[index].offset);
        ARRAY_FREE(host_of(self), &each->grids);
        ARRAY_FREE(host_of(self), &each->bytes);
    }
    ARRAY_FREE(host_of(self), &self->drawn);
}
