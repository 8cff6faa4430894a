/* The life of a part, and the books that are kept of it. */
#include "stream/streamer.h"

berth_status berth__parts_init(streamer *self) {
    RETURN_IF_FAILED(ARRAY_RESERVE(host_of(self), &self->parts, LIST_COUNT));
    for (uint32_t list = 0; list < LIST_COUNT; list++)
        ARRAY_PUSH(&self->parts) = (stream_part){.before = list, .after = list};
    return BERTH_OK;
}

static void unlink_part(streamer *self, uint32_t number) {
    stream_part *all = self->parts.items;
    all[all[number].before].after = all[number].after;
    all[all[number].after].before = all[number].before;
    all[number].before = all[number].after = number;
}

static void put_first(streamer *self, uint32_t number, uint32_t list) {
    stream_part *all = self->parts.items;
    unlink_part(self, number);
    all[number].before = list;
    all[number].after = all[list].after;
    all[all[list].after].before = number;
    all[list].after = number;
}

static streamed *texture_of(const streamer *self, uint32_t number) {
    return &self->textures.items[self->parts.items[number].texture];
}

static uint32_t priority_step(const streamed *texture) {
    return rank_of_priority(texture->desc.priority) - 1;
}

uint32_t berth__part_rank(const streamed *texture, uint32_t mip) {
    return mip >= texture->lasting_mip ? STREAM_RANKS - 1 : mip + 2 * priority_step(texture);
}

/* What always stays was paid for with its texture. */
holding berth__part_cost(const streamed *texture, uint32_t mip) {
    if (mip >= texture->lasting_mip)
        return (holding){0};
    return texture->is_tiled ? (holding){BERTH_TILE_SIZE, 0} : (holding){0, texture->mip_costs[mip]};
}

static void count_in(holding *sum, holding cost, bool adds) {
    sum->tile_bytes += adds ? cost.tile_bytes : 0 - cost.tile_bytes;
    sum->other_bytes += adds ? cost.other_bytes : 0 - cost.other_bytes;
}

/* Of one that has room. */
static void refresh(streamer *self, const streamed *texture, uint32_t number) {
    uint32_t mip = self->parts.items[number].mip;
    if (mip < texture->lasting_mip) {
        put_first(self, number, priority_step(texture) * STREAM_MIPS + mip);
        count_in(&self->wanted[berth__part_rank(texture, mip)], berth__part_cost(texture, mip), true);
    }
}

static uint32_t new_part(streamer *self, const streamed *texture, uint32_t mip, uint32_t x, uint32_t y) {
    uint32_t number = self->free_part ? self->free_part : self->parts.count++;
    self->free_part = self->free_part ? self->parts.items[number].slot : 0;
    self->parts.items[number] = (stream_part){.before = number,
                                              .after = number,
                                              .texture = number_of(self, texture),
                                              .slot = NO_TILE_SLOT,
                                              .x = (uint16_t)min_u64(x, parts_across(texture, mip) - 1),
                                              .y = (uint16_t)min_u64(y, parts_down(texture, mip) - 1),
                                              .mip = (uint8_t)mip,
                                              .state = PART_WANTED};
    return number;
}

berth_status berth__part_want(streamer *self, streamed *texture, uint32_t mip, uint32_t x, uint32_t y) {
    RETURN_IF_FAILED(ARRAY_RESERVE(host_of(self), &self->parts, STREAM_MIPS));
    RETURN_IF_FAILED(ARRAY_RESERVE(host_of(self), &self->candidates, STREAM_MIPS));
    for (mip = (uint32_t)min_u64(mip, texture->lasting_mip); mip < texture->desc.shape.mips; mip++, x /= 2, y /= 2) {
        uint32_t *entry = part_entry(texture, mip, x, y);
        if (!*entry)
            *entry = new_part(self, texture, mip, x, y);
        stream_part *part = &self->parts.items[*entry];
        if (part->wanted_in == self->update || (part->is_shown && mip >= texture->lasting_mip))
            break;
        part->wanted_in = self->update;
        if (has_room(part))
            refresh(self, texture, *entry);
        if (part->state != PART_RESIDENT)
            ARRAY_PUSH(&self->candidates) = (sort_key){0, *entry};
    }
    return BERTH_OK;
}

// NOLINTNEXTLINE(misc-no-recursion): it goes no deeper than the mips
static void show(streamer *self, streamed *texture, stream_part *part) {
    part->is_shown = true;
    berth__map_fill(self, texture, part, part->mip);
    part_box under = part->mip ? box_under(texture, part, part->mip - 1U) : (part_box){0};
    for (uint32_t y = under.top; y < under.bottom; y++) {
        for (uint32_t x = under.left; x < under.right; x++) {
            stream_part *child = &self->parts.items[*part_entry(texture, part->mip - 1U, x, y)];
            if (child->state == PART_RESIDENT)
                show(self, texture, child);
        }
    }
}

static uint64_t bytes_of(const streamed *texture, uint32_t mip) {
    holding cost = berth__part_cost(texture, mip);
    return cost.tile_bytes + cost.other_bytes;
}

void berth__part_arrive(streamer *self, uint32_t number) {
    stream_part *part = &self->parts.items[number];
    streamed *texture = texture_of(self, number);
    const stream_part *parent = parent_of(self, texture, part);
    part->state = PART_RESIDENT;
    self->resident_bytes += bytes_of(texture, part->mip);
    if (!parent || parent->is_shown)
        show(self, texture, part);
}

/* One that was leaving still has its contents. */
void berth__part_give_room(streamer *self, uint32_t number) {
    stream_part *part = &self->parts.items[number];
    streamed *texture = texture_of(self, number);
    count_in(&self->committed, berth__part_cost(texture, part->mip), true);
    refresh(self, texture, number);
    if (part->state == PART_LEAVING) {
        berth__part_arrive(self, number);
        return;
    }
    part->state = PART_ASKED;
    part->since = ++self->admissions;
    part->asked = part->arrived = 0;
    if (!texture->is_tiled)
        stir(self, texture);
}

void berth__part_free(streamer *self, uint32_t number) {
    stream_part *part = &self->parts.items[number];
    unlink_part(self, number);
    if (part->texture != NO_TEXTURE)
        *part_entry(texture_of(self, number), part->mip, part->x, part->y) = 0;
    *part = (stream_part){.slot = self->free_part};
    self->free_part = number;
}

// NOLINTNEXTLINE(misc-no-recursion): it goes no deeper than the mips
static void take_room(streamer *self, uint32_t number) {
    stream_part *part = &self->parts.items[number];
    streamed *texture = texture_of(self, number);
    holding cost = berth__part_cost(texture, part->mip);
    part_box under = part->mip ? box_under(texture, part, part->mip - 1U) : (part_box){0};
    for (uint32_t y = under.top; y < under.bottom; y++)
        for (uint32_t x = under.left; x < under.right; x++)
            berth__part_evict(self, *part_entry(texture, part->mip - 1U, x, y));
    if (part->is_shown && part->mip + 1U < texture->desc.shape.mips)
        berth__map_fill(self, texture, part, part->mip + 1U);
    if (part->state == PART_RESIDENT) {
        self->resident_bytes -= bytes_of(texture, part->mip);
        self->result.evicted_bytes += bytes_of(texture, part->mip);
    }
    part->is_shown = false;
    count_in(&self->committed, cost, false);
    if (part->wanted_in == self->update)
        count_in(&self->wanted[berth__part_rank(texture, part->mip)], cost, false);
    unlink_part(self, number);
    stir(self, texture);
}

static void begin_leaving(streamer *self, uint32_t number, uint64_t frame) {
    self->parts.items[number].state = PART_LEAVING;
    self->parts.items[number].since = frame;
    put_first(self, number, LEAVING_LIST);
}

// NOLINTNEXTLINE(misc-no-recursion): it goes no deeper than the mips
void berth__part_evict(streamer *self, uint32_t number) {
    if (!has_room(&self->parts.items[number]))
        return;
    take_room(self, number);
    if (self->parts.items[number].slot == NO_TILE_SLOT)
        berth__part_free(self, number);
    else
        begin_leaving(self, number, self->frame);
}

/* It has no slot, since a tile gets one only with its answer. */
void berth__part_fail(streamer *self, uint32_t number) {
    take_room(self, number);
    self->parts.items[number].state = PART_FAILED;
    self->parts.items[number].since = self->frame;
}

/* Its tiles stay mapped until it is gone, which between frames is with the next one. */
void berth__parts_forget(streamer *self, streamed *texture) {
    uint32_t count = texture->first_parts[texture->desc.shape.mips];
    berth__part_evict(self, texture->parts[count - 1]);
    for (const uint32_t *entry = texture->parts; entry < texture->parts + count; entry++) {
        if (*entry && self->parts.items[*entry].state == PART_LEAVING) {
            self->parts.items[*entry].texture = NO_TEXTURE;
            begin_leaving(self, *entry, load_u64(&self->gpu->frames_begun) + 1);
        } else if (*entry) {
            berth__part_free(self, *entry);
        }
    }
}
