/* The pool of tiles: pages of slots, which are bought as they are needed and given back from the last. */
#include <string.h>

#include "stream/streamer.h"

static uint64_t allowed_slots(const streamer *self) {
    return subtract_or_zero(self->limit, self->committed.other_bytes) / page_size(self) * self->page_slots;
}

bool berth__slot_may_stay(const streamer *self, uint32_t slot) {
    return slot < allowed_slots(self);
}

/* Each is a block of its own, so that the driver gets it back at once. */
static berth_status allocate_page(streamer *self) {
    berth_allocation_desc desc = {
        .size = page_size(self),
        .alignment = BERTH_TILE_SIZE,
        .kind = BERTH_KIND_TEXTURE,
        .memory = {.flags = BERTH_MEMORY_DEDICATED | BERTH_MEMORY_WITHIN_BUDGET | BERTH_MEMORY_QUIET,
                   .type_mask = 1U << self->type},
        .name = self->desc.name};
    RETURN_IF_FAILED(ARRAY_RESERVE(host_of(self), &self->pages, 1));
    RETURN_IF_FAILED(ARRAY_RESERVE(host_of(self), &self->slots, self->page_slots));
    berth_status status = berth_allocation_create(self->gpu, &desc, &self->pages.items[self->pages.count]);
    if (is_lack_of_room(status)) {
        berth__stream_hold_back(self, held_bytes(self));
        return BERTH_ERROR_FULL;
    }
    RETURN_IF_FAILED(status);
    self->pages.count++;
    memset(self->slots.items + self->slots.count, 0, self->page_slots * sizeof *self->slots.items);
    self->slots.count += self->page_slots;
    return BERTH_OK;
}

static berth_tile_mapping unmapping_of(const streamer *self, const stream_part *part) {
    return (berth_tile_mapping){.resource = berth_texture_allocation(self->textures.items[part->texture].texture),
                                .mip = part->mip,
                                .x = part->x,
                                .y = part->y};
}

berth_status berth__slot_take(streamer *self, uint32_t number) {
    while (self->first_free_slot < self->slots.count && self->slots.items[self->first_free_slot])
        self->first_free_slot++;
    uint32_t slot = self->first_free_slot;
    if (!berth__slot_may_stay(self, slot))
        return BERTH_ERROR_FULL;
    RETURN_IF_FAILED(ARRAY_RESERVE(host_of(self), &self->mappings, 1));
    if (slot == self->slots.count)
        RETURN_IF_FAILED(allocate_page(self));
    berth_tile_mapping mapping = unmapping_of(self, &self->parts.items[number]);
    mapping.memory = self->pages.items[slot / self->page_slots];
    mapping.offset = slot % self->page_slots * BERTH_TILE_SIZE;
    ARRAY_PUSH(&self->mappings) = mapping;
    self->slots.items[slot] = number;
    self->parts.items[number].slot = slot;
    return BERTH_OK;
}

/* A tile is unmapped once the frame whose map first hid it is complete. */
berth_status berth__slots_vacate(streamer *self) {
    for (uint64_t slot = allowed_slots(self); slot < self->slots.count; slot++)
        berth__part_evict(self, self->slots.items[slot]);
    for (uint32_t oldest; (oldest = self->parts.items[LEAVING_LIST].before) != LEAVING_LIST;) {
        const stream_part *part = &self->parts.items[oldest];
        if (self->frame < max_u64(part->since, self->failed_in + 1) + frames_in_flight(self->gpu))
            break;
        RETURN_IF_FAILED(ARRAY_RESERVE(host_of(self), &self->mappings, 1));
        if (part->texture != NO_TEXTURE)
            ARRAY_PUSH(&self->mappings) = unmapping_of(self, part);
        self->slots.items[part->slot] = 0;
        self->first_free_slot = (uint32_t)min_u64(self->first_free_slot, part->slot);
        berth__part_free(self, oldest);
    }
    return BERTH_OK;
}

static bool is_last_page_empty(const streamer *self) {
    for (uint32_t slot = self->slots.count - self->page_slots; slot < self->slots.count; slot++)
        if (self->slots.items[slot])
            return false;
    return true;
}

berth_status berth__slots_map(streamer *self) {
    RETURN_IF_FAILED(berth_tiles_map(self->gpu, self->mappings.items, self->mappings.count));
    self->mappings.count = 0;
    while (self->slots.count > allowed_slots(self) && is_last_page_empty(self)) {
        berth_allocation_destroy(self->gpu, self->pages.items[--self->pages.count]);
        self->slots.count -= self->page_slots;
    }
    self->first_free_slot = (uint32_t)min_u64(self->first_free_slot, self->slots.count);
    return BERTH_OK;
}
