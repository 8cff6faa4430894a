/* Asking the sources, and uploading what they answer. Requests are kept in the order of their ids. */
#include <string.h>

#include "stream/streamer.h"

/* With no request for so long, the room for answers goes back to the host. */
#define STILL_FRAMES 600

berth_region berth__piece_region(const streamed *texture, const stream_part *part, uint32_t index, uint32_t *size) {
    const berth_texture_shape *shape = &texture->desc.shape;
    uint32_t across = tiles_across(shape, &texture->tiling, part->mip);
    texel_box box = tile_box(shape, &texture->tiling, part->mip, part->x + index % across, part->y + index / across);
    *size = (uint32_t)plane_size(box_layout(shape, &box));
    return (berth_region){.mip = box.mip, .x = box.x, .y = box.y, .width = box.width, .height = box.height, .depth = 1};
}

/* A limit of less than a piece still lets one through. */
static bool is_within_limit(const streamer *self, uint64_t so_far, uint32_t size) {
    return !so_far || so_far + size <= self->desc.bytes_per_frame;
}

berth_status berth__requests_make(streamer *self, uint32_t number) {
    stream_part *part = &self->parts.items[number];
    const streamed *texture = &self->textures.items[part->texture];
    for (; part->asked < pieces_of(texture, part->mip); part->asked++) {
        berth_streamer_request told = {.streamer = self->handle, .texture = handle_of_streamed(self, texture)};
        told.region = berth__piece_region(texture, part, part->asked, &told.size);
        told.id = self->first_request + self->requests.count;
        if (!is_within_limit(self, self->result.asked_bytes, told.size))
            return BERTH_ERROR_FULL;
        lock_acquire(&self->inbox);
        berth_status status = ARRAY_RESERVE(host_of(self), &self->requests, 1);
        if (status == BERTH_OK)
            ARRAY_PUSH(&self->requests) = (open_request){.part = number,
                                                         .admission = part->since,
                                                         .frame = self->frame,
                                                         .piece = part->asked,
                                                         .size = told.size};
        lock_release(&self->inbox);
        RETURN_IF_FAILED(status);
        self->result.asked_bytes += told.size;
        self->last_asked = self->frame;
        CALL_ENGINE(texture->desc.load(texture->desc.user, &told));
    }
    return BERTH_OK;
}

/* Takes `*copy` over if it is needed. */
static berth_status post(streamer *self, const berth_streamer_request *asked, void **copy) {
    uint64_t index = asked->id - self->first_request;
    if (asked->id && asked->id < self->first_request)
        return BERTH_OK;
    if (index >= self->requests.count || self->requests.items[index].size != asked->size)
        return REFUSE(host_of(self), "cannot answer request %" PRIu64 " of streamer \"%s\": it made none like that",
                      asked->id, self->desc.name);
    open_request *entry = &self->requests.items[index];
    if (load_u32(&entry->state) == REQUEST_OPEN) {
        entry->data = *copy;
        store_u32(&entry->state, *copy ? REQUEST_ANSWERED : REQUEST_FAILED);
        *copy = NULL;
    }
    return BERTH_OK;
}

static void *take_room(streamer *self, uint32_t size) {
    lock_acquire(&self->inbox);
    void *room = spares_take(&self->room_for_answers, size);
    lock_release(&self->inbox);
    return room ? room : berth__host_allocate(host_of(self), spare_size(size), 16);
}

static void give_room_back(streamer *self, void *room, uint32_t size) {
    if (!room)
        return;
    lock_acquire(&self->inbox);
    bool is_kept = self->room_for_answers.bytes / 2 < self->desc.bytes_per_frame;
    if (is_kept)
        spares_keep(&self->room_for_answers, room, size);
    lock_release(&self->inbox);
    berth__host_free(host_of(self), is_kept ? NULL : room, spare_size(size));
}

berth_status berth_streamer_answer(berth_manager *gpu, const berth_streamer_request *asked, const void *data) {
    owned *found;
    if (!asked)
        return REFUSE_NULL(gpu, "asked");
    RETURN_IF_FAILED(berth__owned_find(gpu, asked->streamer.id, &berth__streamer_ops, &found));
    streamer *self = (streamer *)found;
    bool has_data = data && asked->size - 1 < BERTH_TILE_SIZE;
    void *copy = has_data ? take_room(self, asked->size) : NULL;
    if (has_data && !copy)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    if (copy)
        memcpy(copy, data, asked->size);
    lock_acquire(&self->inbox);
    berth_status status = post(self, asked, &copy);
    lock_release(&self->inbox);
    give_room_back(self, copy, asked->size);
    return status;
}

static void close_request(streamer *self, open_request *entry) {
    lock_acquire(&self->inbox);
    store_u32(&entry->state, REQUEST_CLOSED);
    lock_release(&self->inbox);
    give_room_back(self, entry->data, entry->size);
    entry->data = NULL;
}

static bool is_needed(const streamer *self, const open_request *entry) {
    const stream_part *part = &self->parts.items[entry->part];
    return part->state == PART_ASKED && part->since == entry->admission;
}

static void give_up_on(streamer *self, open_request *entry, bool is_late) {
    const stream_part *part = &self->parts.items[entry->part];
    streamed *texture = &self->textures.items[part->texture];
    berth_region region = berth__piece_region(texture, part, entry->piece, &(uint32_t){0});
    if (!texture->failures++)
        berth__log_message(
            host_of(self), BERTH_SEVERITY_WARNING,
            "the source of %s %s mip %u at %u, %u: a coarser mip shows, and it is asked again in %u frames",
            LABEL(OBJECT_TEXTURE, texture->desc.name), is_late ? "has not answered for" : "failed to load", region.mip,
            region.x, region.y, self->desc.patience);
    self->result.failures++;
    berth__part_fail(self, entry->part);
    close_request(self, entry);
}

static berth_status choose_answer(streamer *self, open_request *entry, uint64_t *chosen) {
    const stream_part *part = &self->parts.items[entry->part];
    bool needs_slot = part->slot == NO_TILE_SLOT && is_tile(&self->textures.items[part->texture], part->mip);
    self->backlog += entry->size;
    if (!is_within_limit(self, *chosen, entry->size))
        return BERTH_OK;
    berth_status status = needs_slot ? berth__slot_take(self, entry->part) : BERTH_OK;
    entry->is_due = status == BERTH_OK;
    *chosen += entry->is_due ? entry->size : 0;
    return status == BERTH_ERROR_FULL ? BERTH_OK : status;
}

berth_status berth__requests_choose(streamer *self) {
    uint64_t chosen = self->backlog = 0;
    for (uint32_t index = 0; index < self->requests.count; index++) {
        open_request *entry = &self->requests.items[index];
        uint32_t state = load_u32(&entry->state);
        entry->is_due = false;
        if (state == REQUEST_CLOSED)
            continue;
        if (!is_needed(self, entry))
            close_request(self, entry);
        else if (state == REQUEST_ANSWERED)
            RETURN_IF_FAILED(choose_answer(self, entry, &chosen));
        else if (state == REQUEST_FAILED || self->frame >= entry->frame + self->desc.patience)
            give_up_on(self, entry, state == REQUEST_OPEN);
    }
    return BERTH_OK;
}

static berth_status upload_answer(streamer *self, open_request *entry) {
    stream_part *part = &self->parts.items[entry->part];
    const streamed *texture = &self->textures.items[part->texture];
    berth_transfer_desc desc = {.size = entry->size, .texture = texture->texture};
    if (part->mip < texture->first_mip)
        return BERTH_OK;
    desc.region = berth__piece_region(texture, part, entry->piece, &(uint32_t){0});
    desc.region.mip -= texture->first_mip;
    RETURN_IF_FAILED(berth_upload(self->gpu, &desc, entry->data, NULL));
    self->result.loaded_bytes += entry->size;
    self->backlog -= entry->size;
    if (++part->arrived == pieces_of(texture, part->mip))
        berth__part_arrive(self, entry->part);
    close_request(self, entry);
    return BERTH_OK;
}

berth_status berth__requests_upload(streamer *self) {
    uint32_t closed = 0;
    for (uint32_t index = 0; index < self->requests.count; index++) {
        open_request *entry = &self->requests.items[index];
        if (entry->is_due && is_needed(self, entry))
            RETURN_IF_FAILED(upload_answer(self, entry));
        closed += closed == index && load_u32(&entry->state) == REQUEST_CLOSED;
    }
    lock_acquire(&self->inbox);
    if (closed)
        ARRAY_DROP_FIRST(&self->requests, closed);
    self->first_request += closed;
    if (self->frame - self->last_asked > STILL_FRAMES)
        spares_free(&self->room_for_answers, host_of(self));
    lock_release(&self->inbox);
    return BERTH_OK;
}

void berth__requests_finish(streamer *self) {
    for (uint32_t index = 0; index < self->requests.count; index++)
        close_request(self, &self->requests.items[index]);
    ARRAY_FREE(host_of(self), &self->requests);
    spares_free(&self->room_for_answers, host_of(self));
}
