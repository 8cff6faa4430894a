/* Choosing what gets room, and what gives way. Wanted parts get it in order of rank, so coarse before fine. They take
 * it from what is not wanted, by priority and then age, and after that only from a lower rank. So while the same is
 * wanted, nothing goes to and fro. */
#include "stream/streamer.h"

#define FRAMES_HELD_BACK 60

/* In frames' worth of bytes: with more than this answered and not uploaded, nothing more is asked for. */
#define MAX_BACKLOG 4

static holding together(holding a, holding b) {
    return (holding){a.tile_bytes + b.tile_bytes, a.other_bytes + b.other_bytes};
}

static bool fits(const streamer *self, holding all) {
    return round_up(all.tile_bytes, page_size(self)) + all.other_bytes <= self->limit;
}

/* Ties go to the finer, so it has nothing under it. 0 if there is none. */
static uint32_t least_wanted(const streamer *self) {
    uint32_t least = 0;
    uint64_t least_key = UINT64_MAX;
    for (uint32_t list = 0; list < LEAVING_LIST; list++) {
        uint32_t oldest = self->parts.items[list].before;
        if (oldest == list)
            continue;
        const stream_part *part = &self->parts.items[oldest];
        uint64_t key = part->wanted_in == self->update
                           ? 1ULL << 62 | berth__part_rank(&self->textures.items[part->texture], part->mip)
                           : (uint64_t)(list / STREAM_MIPS) << 56 | part->wanted_in;
        if (key < least_key)
            least = oldest, least_key = key;
    }
    return least;
}

static void make_room(streamer *self, holding cost) {
    for (uint32_t victim; !fits(self, together(self->committed, cost)) && (victim = least_wanted(self));)
        berth__part_evict(self, victim);
}

/* So that nothing is evicted in vain. */
static bool could_fit(const streamer *self, uint32_t rank, holding cost) {
    cost.other_bytes += self->lasting_bytes;
    for (; rank < STREAM_RANKS; rank++)
        cost = together(cost, self->wanted[rank]);
    return fits(self, cost);
}

void berth__stream_hold_back(streamer *self, uint64_t limit) {
    self->limit = max_u64(min_u64(limit, self->limit), self->lasting_bytes);
    self->limit_holds_until = self->frame + FRAMES_HELD_BACK;
}

/* It stops where restoring what was evicted does, well under what calls for relief. */
static void raise_limit(streamer *self) {
    if (self->limit == self->desc.size || self->frame < self->limit_holds_until)
        return;
    berth_budget now = berth__blocks_budget(&self->gpu->blocks, info_of(self->gpu)->types[self->type].heap);
    uint64_t room = subtract_or_zero(now.budget - now.budget / 8, now.usage);
    if (room)
        self->limit = min_u64(self->desc.size, max_u64(self->limit, held_bytes(self) + room));
}

/* What an update has had to put off. */
typedef struct admitting {
    bool is_out_of_bytes;
    holding postponed;
} admitting;

static bool may_return(const streamer *self, const stream_part *part) {
    return part->arrived && berth__slot_may_stay(self, part->slot);
}

static berth_status admit(streamer *self, uint32_t number, admitting *turn) {
    const stream_part *part = &self->parts.items[number];
    const streamed *texture = &self->textures.items[part->texture];
    const stream_part *parent = parent_of(self, texture, part);
    holding cost = berth__part_cost(texture, part->mip);
    bool is_orphan = parent && !has_room(parent);
    if (part->state != PART_ASKED) {
        if ((part->state == PART_FAILED && self->frame < part->since + self->desc.patience) ||
            (is_orphan && !turn->is_out_of_bytes) ||
            !could_fit(self, berth__part_rank(texture, part->mip), together(cost, turn->postponed))) {
            self->result.short_bytes += cost.tile_bytes + cost.other_bytes;
            return BERTH_OK;
        }
        if (is_orphan || (part->state == PART_LEAVING ? !may_return(self, part) : turn->is_out_of_bytes)) {
            turn->postponed = together(turn->postponed, cost);
            return BERTH_OK;
        }
        make_room(self, cost);
        berth__part_give_room(self, number);
    }
    berth_status status =
        part->state != PART_ASKED || turn->is_out_of_bytes ? BERTH_OK : berth__requests_make(self, number);
    turn->is_out_of_bytes |= status == BERTH_ERROR_FULL;
    return status == BERTH_ERROR_FULL ? BERTH_OK : status;
}

/* A candidate may have been freed since it was listed. */
static bool is_pending(const streamer *self, const stream_part *part) {
    return part->wanted_in == self->update && part->texture != NO_TEXTURE && part->state != PART_RESIDENT;
}

berth_status berth__stream_admit(streamer *self) {
    uint32_t count = self->candidates.count;
    admitting turn = {.is_out_of_bytes = self->backlog / MAX_BACKLOG > self->desc.bytes_per_frame};
    raise_limit(self);
    make_room(self, (holding){0});
    RETURN_IF_FAILED(ARRAY_RESERVE(host_of(self), &self->candidates, count + 1ULL));
    sort_key *keys = self->candidates.items;
    for (uint32_t index = 0; index < count; index++) {
        const stream_part *part = &self->parts.items[keys[index].index];
        uint32_t rank = is_pending(self, part) ? berth__part_rank(&self->textures.items[part->texture], part->mip) : 0;
        keys[index].key = (STREAM_RANKS - rank) * 32 + STREAM_MIPS - part->mip;
    }
    const sort_key *order = berth__sort_keys(keys, keys + count, count);
    for (uint32_t index = 0; index < count; index++)
        keys[index] = order[index];
    for (uint32_t index = 0; index < count; index++)
        if (is_pending(self, &self->parts.items[keys[index].index]))
            RETURN_IF_FAILED(admit(self, keys[index].index, &turn));
    self->result.waiting_bytes = turn.postponed.tile_bytes + turn.postponed.other_bytes;
    return BERTH_OK;
}
