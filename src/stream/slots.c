/* Manages the pool of tile memory. The pool is a list of pages, each with a fixed number of slots for tiles. Pages
 * are allocated on demand, and freed from the end of the list. */
#include <string.h>

#include "stream/streamer.h"

uint64_t berth__slots_allowed(const streamer *self) {
    return subtract_or_zero(self->limit, self->committed.other_bytes) / page_size(self) * self->page_slots;
}

/* Each page is a dedicated allocation, so that freeing it returns the memory to the driver at once. */
static berth_status allocate_page(streamer *self) {
    berth_allocation_desc desc = {page_size(self), BERTH_TILE_SIZE, BERTH_KIND_TEXTURE, .name = self->desc.name};
    desc.memory.flags = BERTH_MEMORY_DEDICATED | BERTH_MEMORY_WITHIN_BUDGET | BERTH_MEMORY_QUIET;
    desc.memory.type_mask = 1U << self->type;
    RETURN_IF_FAILED(ARRAY_RESERVE(self->callbacks, &self->pages, 1));
    RETURN_IF_FAILED(ARRAY_RESERVE(self->callbacks, &self->slots, self->page_slots));
    berth_status status = berth_allocation_create(self->gpu, &desc, &self->pages.items[self->pages.count]);
    if (is_lack_of_room(status)) {
        berth__stream_lower_limit(self, reserved_bytes(self));
        return BERTH_ERROR_FULL;
    }
    RETURN_IF_FAILED(status);
    self->pages.count++;
    memset(self->slots.items + self->slots.count, 0, self->page_slots * sizeof *self->slots.items);
    self->slots.count += self->page_slots;
    return BERTH_OK;
}

/* Returns a mapping of the tile to no memory. */
static berth_tile_mapping unmapping_of(const streamer *self, const stream_node *node) {
    berth_allocation resource = berth_texture_allocation(texture_of(self, node)->texture);
    return (berth_tile_mapping){.resource = resource, .mip = node->mip, .x = node->x, .y = node->y};
}

berth_status berth__slot_take(streamer *self, uint32_t number) {
    assert(self->nodes.items[number].slot == NO_TILE_SLOT);
    while (self->first_free_slot < self->slots.count && self->slots.items[self->first_free_slot])
        self->first_free_slot++;
    uint32_t slot = self->first_free_slot;
    if (slot >= berth__slots_allowed(self))
        return BERTH_ERROR_FULL;
    RETURN_IF_FAILED(ARRAY_RESERVE(self->callbacks, &self->mappings, 1));
    if (slot == self->slots.count)
        RETURN_IF_FAILED(allocate_page(self));
    berth_tile_mapping mapping = unmapping_of(self, &self->nodes.items[number]);
    mapping.memory = self->pages.items[slot / self->page_slots];
    mapping.offset = slot % self->page_slots * BERTH_TILE_SIZE;
    ARRAY_PUSH(&self->mappings) = mapping;
    self->slots.items[slot] = number;
    self->nodes.items[number].slot = slot;
    return BERTH_OK;
}

/* A tile is unmapped only when the first frame whose residency map hides it is complete. */
berth_status berth__slots_vacate(streamer *self) {
    for (uint64_t slot = berth__slots_allowed(self); slot < self->slots.count; slot++)
        berth__node_evict(self, self->slots.items[slot]);
    for (uint32_t oldest; (oldest = self->nodes.items[RETIRING_LIST].previous) != RETIRING_LIST;) {
        const stream_node *node = &self->nodes.items[oldest];
        if (self->frame < max_u64(node->since, self->failed_in + 1) + frames_in_flight(self->gpu))
            break;
        RETURN_IF_FAILED(ARRAY_RESERVE(self->callbacks, &self->mappings, 1));
        if (node->texture != NO_TEXTURE)
            ARRAY_PUSH(&self->mappings) = unmapping_of(self, node);
        self->slots.items[node->slot] = 0;
        self->first_free_slot = (uint32_t)min_u64(self->first_free_slot, node->slot);
        berth__node_free(self, oldest);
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
    while (self->slots.count > berth__slots_allowed(self) && is_last_page_empty(self)) {
        berth_allocation_destroy(self->gpu, self->pages.items[--self->pages.count]);
        self->slots.count -= self->page_slots;
    }
    self->first_free_slot = (uint32_t)min_u64(self->first_free_slot, self->slots.count);
    return BERTH_OK;
}
