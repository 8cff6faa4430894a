/* The states of resources within one list, and the barriers between its passes. */
#include <string.h>

#include "barrier/tracker.h"

#define BARRIER_USE_FLAGS (BERTH_USE_DISCARD | BERTH_USE_ALIASED)

static berth_status grow_slots(const host_callbacks *callbacks, recorder *self) {
    handle_slot *old = self->slots;
    uint64_t count = self->slot_mask + 1ULL;
    handle_slot *larger = berth__host_allocate_zeroed(callbacks, 2 * count * sizeof *larger, _Alignof(handle_slot));
    if (!larger)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    self->slots = larger;
    self->slot_mask = 2 * self->slot_mask + 1;
    for (uint64_t index = 0; index < count; index++)
        if (old[index].generation == load_u32(&self->generation))
            *slot_for(self, old[index].id) = old[index];
    berth__host_free(callbacks, old, count * sizeof *old);
    return BERTH_OK;
}

static berth_status find_entry(const host_callbacks *callbacks, recorder *self, uint64_t id, const tracked *what,
                               touched **entry) {
    uint32_t generation = load_u32(&self->generation);
    if (self->slots_used + 2 > self->slot_mask / 2)
        RETURN_IF_FAILED(grow_slots(callbacks, self));
    handle_slot *root = slot_for(self, what->id);
    if (root->generation != generation) {
        RETURN_IF_FAILED(ARRAY_RESERVE(callbacks, &self->entries, 1));
        RETURN_IF_FAILED(ARRAY_RESERVE(callbacks, &self->parts, part_count(what)));
        *root = (handle_slot){what->id, self->entries.count, generation};
        ARRAY_PUSH(&self->entries) = (touched){.parts = self->parts.count};
        memset(self->parts.items + self->parts.count, 0, part_count(what) * sizeof *self->parts.items);
        self->parts.count += part_count(what);
        self->slots_used++;
        shared_u64 *pools = &self->named_pools[what->pool / 64];
        store_u64(pools, load_u64(pools) | 1ULL << what->pool % 64);
    }
    handle_slot *own = slot_for(self, id);
    self->slots_used += own->generation != generation;
    *own = (handle_slot){id, root->entry, generation};
    *entry = &self->entries.items[root->entry];
    (*entry)->what = *what;
    return BERTH_OK;
}

/* A barrier to one read costs the GPU about what a barrier to several does, and saves a later one. Only a read by pixel
 * shaders stays narrow, since it lets the next pass's geometry start early. */
static uint32_t widened(const tracked *what, berth_queue queue, uint32_t use) {
    uint32_t likely = 0;
    if (!what->shape && (use & READ_USES & ~(uint32_t)BERTH_USE_HOST_READ))
        likely = READ_USES & ~(uint32_t)BERTH_USE_HOST_READ;
    else if (use & SAMPLING_USES)
        likely = use & BERTH_USE_NON_PIXEL_READ ? SAMPLING_USES : BERTH_USE_PIXEL_READ | BERTH_USE_DEPTH_READ;
    return use | (likely & what->uses & ~what->writes & uses_of_queue(queue));
}

static bool go_together(const tracked *what, uint32_t a, uint32_t b) {
    return a && !((a | b) & ~(what->shape ? SAMPLING_USES : READ_USES));
}

static void owe_barrier(local_part *part, uint32_t next, uint32_t flags) {
    if (!(part->marks & PART_PENDING)) {
        part->before = part->now;
        part->flags = 0;
    }
    part->now = next;
    part->flags |= (uint8_t)(flags & BARRIER_USE_FLAGS);
    part->marks |= PART_PENDING | PART_MOVED;
}

/* Its barrier has to be here in the list, after the other resource's last use. A legacy Direct3D 12 barrier needs
 * the true state, and a copy queue changes none, so there this takes the last state submitted; if that changes, a
 * barrier before the list brings it back. */
static void begin_aliased(berth_manager *gpu, const recorder *self, const tracked *what, uint32_t number,
                          local_part *part) {
    if (!what->shape)
        return;
    part->marks |= PART_ASSUMED;
    part->first_flags = 0;
    const backend *driver = gpu->device.driver;
    if (driver->info.api != BERTH_API_D3D12 || (driver->has_enhanced_barriers && !driver->textures_decay[self->queue]))
        return;
    lock_acquire(&frames_in(gpu)->submitting);
    shared_part last = berth__tracker_peek(gpu, what, number);
    lock_release(&frames_in(gpu)->submitting);
    part->first = part->now = last.uses && last.queue == self->queue ? last.uses : BERTH_USE_GENERAL;
    part->marks &= (uint8_t)~PART_ASSUMED;
    part->first_flags = BERTH_USE_ALIASED;
}

/* With legacy Direct3D 12 barriers, a buffer in the COMMON state is promoted by what really happens to it. */
static bool is_promoted(const backend *driver, const tracked *what) {
    return !what->shape && driver->info.api == BERTH_API_D3D12 && !driver->has_enhanced_barriers;
}

static const char *use_part(berth_manager *gpu, recorder *self, const touched *entry, uint32_t number, local_part *part,
                            const declaration *said) {
    const tracked *what = &entry->what;
    uint32_t use = said->use;
    uint32_t wide = widened(what, self->queue, use);
    uint32_t at_start = is_promoted(gpu->device.driver, what) ? use : wide;
    bool is_in_pass = part->pass == self->pass || entry->read_pass == self->pass;
    bool is_subset = !(use & ~part->now);
    bool is_ordered = is_in_pass || !((use | part->now) & what->writes);
    if (!(part->marks & PART_USED)) {
        part->first = part->now = at_start;
        part->first_flags = (uint8_t)(said->flags & BERTH_USE_DISCARD);
        part->marks = said->flags & USE_WHILE_BLANK ? PART_USED | PART_BLANK : PART_USED;
        if (said->flags & BERTH_USE_ALIASED) {
            begin_aliased(gpu, self, what, number, part);
            owe_barrier(part, wide, said->flags);
        }
    } else if (part->split) {
        if (!(is_subset || go_together(what, part->now, use)) || said->how != DECLARE_USE)
            return "it is in the middle of a split barrier to";
        ARRAY_PUSH(&self->ending) = part->split;
        if (!is_subset)
            owe_barrier(part, part->now | wide, 0);
    } else if (is_subset && is_ordered) {
        /* It is so already. */
    } else if (is_ordered && go_together(what, part->now, use)) {
        if ((part->marks & (PART_MOVED | PART_ASSUMED)) || (use & what->writes))
            owe_barrier(part, part->now | wide, 0);
        else
            part->first = part->now |= at_start;
    } else if (is_in_pass) {
        return "the same pass has it for";
    } else {
        owe_barrier(part, wide, said->flags);
    }
    part->pass = self->pass;
    return NULL;
}

static void hand_part_over(const backend *driver, const recorder *self, const tracked *what, local_part *part,
                           const declaration *said) {
    /* What needs no release, and what this list never had, is fetched when the other queue's list is submitted. */
    if (!(part->marks & PART_USED) || !what->has_owner ||
        driver->families[self->queue] == driver->families[said->next_queue])
        return;
    owe_barrier(part, widened(what, said->next_queue, said->use), 0);
    part->marks |= PART_HANDED;
    part->next_queue = (uint8_t)said->next_queue;
}

static void assume_part(local_part *part, uint32_t use) {
    if (!(part->marks & PART_USED))
        *part = (local_part){.first = use, .marks = PART_USED | PART_ASSUMED};
    part->now = use;
    part->marks |= PART_MOVED;
}

/* Null, or what is wrong, to be followed by the part's state. */
static const char *declare_part(berth_manager *gpu, recorder *self, const touched *entry, uint32_t number,
                                const declaration *said) {
    local_part *part = &self->parts.items[entry->parts + number];
    ARRAY_PUSH(&self->undo) = (part_change){entry->parts + number, *part};
    if (part->marks & PART_HANDED)
        return "it was handed over to another queue for";
    if (said->how == DECLARE_USE || said->how == DECLARE_AHEAD)
        return use_part(gpu, self, entry, number, part, said);
    if (part->split)
        return "it is in the middle of a split barrier to";
    if (said->how == DECLARE_HAND_OVER)
        hand_part_over(gpu->device.driver, self, &entry->what, part, said);
    else
        assume_part(part,
                    is_promoted(gpu->device.driver, &entry->what) && said->use == BERTH_USE_GENERAL ? 0 : said->use);
    return NULL;
}

berth_status berth__recorder_declare(berth_manager *gpu, recorder *self, uint64_t id, const tracked *what,
                                     const declaration *said) {
    const host_callbacks *callbacks = callbacks_of(gpu);
    const berth_subresources *range = &said->range;
    touched *entry;
    if ((said->flags & BERTH_USE_ALIASED) && caller_has_prepared(gpu))
        return REFUSE(callbacks, "cannot record: this thread has prepared a submission; commit or cancel it first");
    RETURN_IF_FAILED(find_entry(callbacks, self, id, what, &entry));
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks, &self->changed, 1));
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks, &self->undo, range->mips * range->layers));
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks, &self->ending, self->splits_open ? range->mips * range->layers : 0));
    if (entry->changed_pass != self->pass)
        ARRAY_PUSH(&self->changed) = (uint32_t)(entry - self->entries.items);
    entry->changed_pass = self->pass;
    entry->settled = 0;
    if ((said->use & WRITE_USES) && said->how != DECLARE_HAND_OVER) {
        entry->beside_readers = (said->flags & USE_BESIDE_READERS) && (entry->beside_readers || !entry->writes);
        entry->writes = true;
    }
    for (uint32_t layer = range->layer; layer < range->layer + range->layers; layer++) {
        for (uint32_t mip = range->mip; mip < range->mip + range->mips; mip++) {
            uint32_t number = part_number(what, mip, layer);
            const char *fault = declare_part(gpu, self, entry, number, said);
            /* A buffer that is ready for one read is for all, so its state does not tell which was asked. */
            uint32_t now = self->parts.items[entry->parts + number].now;
            if (fault)
                return REFUSE(callbacks, "cannot use %s for %s: %s %s%s", LABEL_OF_HANDLE(gpu, id),
                              berth__use_name(said->use), fault,
                              what->shape || is_power_of_two(now) ? berth__use_name(now) : "reading",
                              id == what->id ? "" : "; slices share their pool's state");
        }
    }
    return BERTH_OK;
}

static void begin_next_pass(recorder *self) {
    self->changed.count = self->undo.count = self->ending.count = 0;
    self->kept_life_events = self->life_events.count;
    self->pass++;
}

void berth__recorder_undo_pass(recorder *self) {
    for (uint32_t index = self->undo.count; index--;)
        self->parts.items[self->undo.items[index].index] = self->undo.items[index].old;
    self->life_events.count = self->kept_life_events;
    begin_next_pass(self);
}

void berth__recorder_trust_buffers(recorder *self) {
    for (uint32_t index = 0; index < self->entries.count; index++) {
        local_part *part = &self->parts.items[self->entries.items[index].parts];
        if (!self->entries.items[index].what.one_queue_at_a_time) {
            part->marks |= PART_ASSUMED | PART_MOVED;
            part->now = 0;
        }
    }
}

static void record_group(berth_manager *gpu, const recorder *self, split_group group, split_half half) {
    if (group.count)
        device_barriers(
            &gpu->device, self->list,
            (barrier_batch){self->queue, group.count, self->barriers.items + group.first, half, group.event});
}

/* A split ends whole, as its event does. */
static void end_split(berth_manager *gpu, recorder *self, uint32_t number) {
    split_group *group = &self->splits.items[number - 1];
    if (!group->count)
        return;
    record_group(gpu, self, *group, SPLIT_END);
    group->count = 0;
    self->splits_open--;
    for (local_part *part = self->parts.items; part < self->parts.items + self->parts.count; part++)
        part->split = part->split == number ? 0 : part->split;
}

static void gather_barriers(recorder *self, barrier_array *owed, touched *entry, uint32_t split) {
    entry->settled = entry->what.has_life ? 0 : READ_USES;
    for (uint32_t number = 0; number < part_count(&entry->what); number++) {
        local_part *part = &self->parts.items[entry->parts + number];
        if (part->marks & PART_PENDING) {
            bool releases = part->marks & PART_HANDED;
            berth__barriers_add(owed, &entry->what, number,
                                (barrier){.before = part->before,
                                          .after = part->now,
                                          .flags = releases ? BARRIER_RELEASE : part->flags,
                                          .other_queue = part->next_queue});
            part->marks &= (uint8_t)~PART_PENDING;
            part->split = split;
        }
        entry->settled &=
            part->split || (part->marks & PART_HANDED) || (part->now & entry->what.writes) ? 0 : part->now;
    }
}

static berth_status ready_split(berth_manager *gpu, recorder *self) {
    if (self->splits_begun == self->splits.count) {
        RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &self->splits, 1));
        ARRAY_PUSH(&self->splits) = (split_group){0};
    }
    berth_status status = device_ready_event(&gpu->device, &self->splits.items[self->splits_begun].event);
    return status == BERTH_OK ? status : FAIL_STEP(gpu, status, "create", "the event of a split barrier");
}

berth_status berth__recorder_end_pass(berth_manager *gpu, recorder *self, declaring how) {
    berth_status status = ARRAY_RESERVE(callbacks_of(gpu), &self->barriers, self->undo.count);
    if (status == BERTH_OK && how == DECLARE_AHEAD)
        status = ready_split(gpu, self);
    if (status != BERTH_OK) {
        berth__recorder_undo_pass(self);
        return status;
    }
    for (uint32_t index = 0; index < self->ending.count; index++)
        end_split(gpu, self, self->ending.items[index]);
    barrier_array owed = {self->undo.count ? self->barriers.items + self->barriers.count : NULL, 0, self->undo.count};
    for (uint32_t index = 0; index < self->changed.count; index++)
        gather_barriers(self, &owed, &self->entries.items[self->changed.items[index]],
                        how == DECLARE_AHEAD ? self->splits_begun + 1 : 0);
    if (how == DECLARE_AHEAD && owed.count) {
        split_group *group = &self->splits.items[self->splits_begun++];
        *group = (split_group){self->barriers.count, owed.count, group->event};
        self->barriers.count += owed.count;
        self->splits_open++;
        record_group(gpu, self, *group, SPLIT_BEGIN);
    } else {
        record_group(gpu, self, (split_group){self->barriers.count, owed.count, 0}, SPLIT_NONE);
    }
    begin_next_pass(self);
    return BERTH_OK;
}
