/* What has to come before a list that is being submitted: releases by other queues, waits, and barriers to the first
 * state of each resource. Changes to the shared states are logged, so that a submission that fails leaves none. */
#include "barrier/life_order.h"

#include "memory/alloc/mobility.h"

static berth_status refuse_destroyed(const berth_manager *gpu) {
    return REFUSE(callbacks_of(gpu),
                  "cannot submit: a list uses a resource that was destroyed too long ago to be kept for it");
}

static shared_part *parts_of(shared_state *state, const tracked *what) {
    return part_count(what) > BERTH_QUEUE_COUNT ? state->many : state->few;
}

static shared_part first_state(const tracked *what) {
    return (shared_part){.uses = what->first_use, .is_new = true};
}

shared_part berth__tracker_peek(berth_manager *gpu, const tracked *texture, uint32_t part) {
    entry_ref ref = entry_at(&gpu->handles, (uint32_t)texture->id);
    shared_state *states = ref.page->sides[SIDE_STATES];
    shared_state *state = states ? &states[ref.index % PAGE_ENTRIES] : NULL;
    return state && state->id == texture->id ? parts_of(state, texture)[part] : first_state(texture);
}

static berth_status find_state(berth_manager *gpu, const tracked *what, shared_state **found) {
    const host_callbacks *callbacks = callbacks_of(gpu);
    entry_ref ref = entry_at(&gpu->handles, (uint32_t)what->id);
    if (load_u32(&ref.entry->generation) - handle_generation(what->id) > (load_u32(&gpu->defers) ? 1U : 0U))
        return refuse_destroyed(gpu);
    shared_state *state = *found = side_entry(callbacks, ref, SIDE_STATES, sizeof *state);
    if (!state)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    if (state->id == what->id)
        return BERTH_OK;
    uint32_t count = part_count(what);
    if (count > BERTH_QUEUE_COUNT && count > state->capacity)
        RETURN_IF_FAILED(berth__array_grow(callbacks, &state->many, &state->capacity, count, sizeof *state->many));
    *state = (shared_state){.id = what->id,
                            .decays = what->texture_flags & TEXTURE_SIMULTANEOUS,
                            .many = state->many,
                            .capacity = state->capacity};
    for (uint32_t number = 0; number < count; number++)
        parts_of(state, what)[number] = first_state(what);
    return BERTH_OK;
}

berth_status berth__tracker_mark_used(berth_manager *gpu, const tracked *texture, berth_subresources range) {
    shared_state *state;
    lock_acquire(&frames_in(gpu)->submitting);
    berth_status status = find_state(gpu, texture, &state);
    for (uint32_t index = 0; status == BERTH_OK && index < range.mips * range.layers; index++)
        parts_of(state, texture)[part_number(texture, range.mip + index % range.mips, range.layer + index / range.mips)]
            .is_new = false;
    lock_release(&frames_in(gpu)->submitting);
    return status;
}

static void change_part(tracker *self, shared_state *state, shared_part *part, shared_part next) {
    ARRAY_PUSH(&self->undo) = (shared_change){state, part, *part};
    *part = next;
}

static void undo_changes(tracker *self) {
    for (; self->undo.count; self->undo.count--)
        *self->undo.items[self->undo.count - 1].part = self->undo.items[self->undo.count - 1].old;
}

static berth_status make_room_for(berth_manager *gpu, tracker *self, const tracked *what) {
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &self->undo, part_count(what)));
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &self->earlier, part_count(what)));
    return ARRAY_RESERVE(callbacks_of(gpu), &self->later, part_count(what));
}

static void wait_for_use(berth_submission *submission, const shared_state *state, berth_queue queue) {
    if (queue != submission->signal.queue)
        berth__submission_add_wait(submission, (berth_ticket){state->last_use[queue], queue});
}

static void acquire(tracker *self, berth_submission *submission, const shared_state *state, const tracked *what,
                    uint32_t number, shared_part part) {
    wait_for_use(submission, state, part.released_by);
    berth__barriers_add(&self->earlier, what, number,
                        (barrier){.before = part.released_from,
                                  .after = part.uses,
                                  .flags = BARRIER_ACQUIRE,
                                  .other_queue = part.released_by});
}

/* Null if there are no barriers. */
static berth_status record_barriers(berth_manager *gpu, tracker *self, berth_queue queue, void **list) {
    *list = NULL;
    if (!self->earlier.count && !self->later.count)
        return BERTH_OK;
    RETURN_IF_FAILED(berth__list_open(gpu, queue, list));
    device_barriers(&gpu->device, *list, (barrier_batch){.queue = queue, self->earlier.count, self->earlier.items});
    device_barriers(&gpu->device, *list, (barrier_batch){.queue = queue, self->later.count, self->later.items});
    self->earlier.count = self->later.count = 0;
    return berth__list_close(gpu, queue, *list);
}

/* Vulkan needs a release to keep the contents, and Direct3D 12 to reach a state that every queue knows. */
static bool needs_release(const backend *driver, const tracked *what, shared_part part, const local_part *wanted,
                          berth_queue next_queue) {
    bool can_skip = driver->info.api == BERTH_API_D3D12
                        ? part.uses == BERTH_USE_GENERAL || part.uses == BERTH_USE_PRESENT
                        : wanted->first_flags & BERTH_USE_DISCARD;
    return part.uses && what->has_owner && !can_skip && driver->families[part.queue] != driver->families[next_queue];
}

static bool needs_first_state(const local_part *wanted) {
    return (wanted->marks & (PART_USED | PART_ASSUMED)) == PART_USED;
}

static berth_queue find_presenting_queue(berth_manager *gpu, const recorder *list) {
    for (const touched *entry = list->entries.items; entry < list->entries.items + list->entries.count; entry++) {
        const tracked *what = &entry->what;
        for (uint32_t number = 0; (what->uses & BERTH_USE_PRESENT) && number < part_count(what); number++) {
            const local_part *wanted = &list->parts.items[entry->parts + number];
            shared_part part = berth__tracker_peek(gpu, what, number);
            if (part.uses == BERTH_USE_PRESENT && needs_first_state(wanted) &&
                needs_release(gpu->device.driver, what, part, wanted, list->queue))
                return part.queue;
        }
    }
    return BERTH_QUEUE_COUNT;
}

berth_queue berth__tracker_presenting_queue(berth_manager *gpu, const berth_submit_desc *desc) {
    tracker *self = tracker_in(gpu);
    berth_queue found = BERTH_QUEUE_COUNT;
    if (!self || !desc->lists)
        return desc->queue;
    lock_acquire(&frames_in(gpu)->submitting);
    for (uint32_t index = 0; index < desc->list_count && found == BERTH_QUEUE_COUNT; index++) {
        const recorder *list = berth__recorder_of_list(self, ((void *const *)desc->lists)[index]);
        found = list && list->entries.count ? find_presenting_queue(gpu, list) : found;
    }
    lock_release(&frames_in(gpu)->submitting);
    return found == BERTH_QUEUE_COUNT ? desc->queue : found;
}

/* `side` is a submission to another queue than the list's. */
static berth_status fetch_entry(berth_manager *gpu, tracker *self, const recorder *list, const touched *entry,
                                berth_submission *side) {
    const tracked *what = &entry->what;
    berth_queue owner = side->signal.queue;
    shared_state *state;
    RETURN_IF_FAILED(find_state(gpu, what, &state));
    for (uint32_t number = 0; number < part_count(what); number++) {
        const local_part *wanted = &list->parts.items[entry->parts + number];
        shared_part *part = &parts_of(state, what)[number];
        if (!needs_first_state(wanted) || part->queue != owner)
            continue;
        bool releases = needs_release(gpu->device.driver, what, *part, wanted, list->queue);
        if (!releases && !part->is_released)
            continue;
        RETURN_IF_FAILED(make_room_for(gpu, self, what));
        if (part->is_released)
            acquire(self, side, state, what, number, *part);
        /* An earlier submission to the list's queue may be the one that waits for the swap chain to give the image
         * back. */
        if (releases && part->uses == BERTH_USE_PRESENT)
            berth__submission_add_wait(
                side, (berth_ticket){load_u64(&frames_in(gpu)->timelines[list->queue].submitted), list->queue});
        if (releases)
            berth__barriers_add(&self->later, what, number,
                                (barrier){.before = part->uses,
                                          .after = wanted->first,
                                          .flags = BARRIER_RELEASE,
                                          .other_queue = (uint8_t)list->queue});
        change_part(self, state, part,
                    releases ? (shared_part){wanted->first, part->uses, (uint8_t)list->queue, (uint8_t)owner,
                                             .is_released = true}
                             : (shared_part){.uses = part->uses, .queue = (uint8_t)owner});
    }
    return BERTH_OK;
}

/* Has another queue release what the lists use and it was not told to hand over. */
static berth_status fetch_from(berth_manager *gpu, tracker *self, berth_queue owner) {
    berth_submission side = {.signal.queue = owner, .list_count = 1};
    for (uint32_t index = 0; index < self->resolving.count; index++) {
        const recorder *list = self->resolving.items[index];
        for (uint32_t entry = 0; list && entry < list->entries.count; entry++)
            if (list->entries.items[entry].what.one_queue_at_a_time)
                RETURN_IF_FAILED(fetch_entry(gpu, self, list, &list->entries.items[entry], &side));
    }
    void *releases;
    berth_status status = record_barriers(gpu, self, owner, &releases);
    side.lists = &releases;
    if (status != BERTH_OK)
        berth__lists_conclude(gpu, owner, 0);
    RETURN_IF_FAILED(status == BERTH_OK && releases ? berth__submit_plain(gpu, &side) : status);
    for (; self->undo.count; self->undo.count--)
        self->undo.items[self->undo.count - 1].state->last_use[owner] = side.signal.value;
    return BERTH_OK;
}

/* If the list has barriers of its own, they start from exactly its first state. */
static bool serves_as_it_is(const tracked *what, uint32_t uses, const local_part *wanted) {
    return !((uses | wanted->first) & what->writes) &&
           (wanted->marks & PART_MOVED ? uses == wanted->first : !(wanted->first & ~uses));
}

/* Returns the state that the list then starts in. */
static uint32_t bring_to_first(tracker *self, const tracked *what, uint32_t number, uint32_t uses, bool just_acquired,
                               const local_part *wanted) {
    if (serves_as_it_is(what, uses, wanted) || (just_acquired && uses == wanted->first))
        return uses;
    /* Until its aliasing barrier the memory is another resource's, so it is left alone if it can be. */
    if ((wanted->first_flags & BERTH_USE_ALIASED) && wanted->first == (uses ? uses : BERTH_USE_GENERAL))
        return uses;
    berth__barriers_add(
        &self->later, what, number,
        (barrier){.before = uses, .after = wanted->first, .flags = wanted->first_flags & BERTH_USE_DISCARD});
    return wanted->first;
}

static berth_status resolve_owned_part(berth_manager *gpu, tracker *self, berth_submission *submission,
                                       shared_state *state, const tracked *what, uint32_t number,
                                       const local_part *wanted) {
    berth_queue queue = submission->signal.queue;
    shared_part *part = &parts_of(state, what)[number];
    uint32_t uses = part->uses;
    bool acquires = part->is_released || (uses && part->queue != queue);
    wait_for_use(submission, state, part->is_released ? part->released_by : part->queue);
    if (!(wanted->marks & PART_ASSUMED)) {
        if (part->is_released && part->queue != queue)
            return REFUSE(callbacks_of(gpu), "cannot submit: a list uses %s, which an earlier list of these hands over",
                          LABEL_OF_HANDLE(gpu, what->id));
        if (part->is_released) {
            acquire(self, submission, state, what, number, *part);
        } else if (acquires) {
            uint8_t flags = BARRIER_ACQUIRE | BARRIER_UNOWNED | (wanted->first_flags & BERTH_USE_DISCARD);
            berth__barriers_add(&self->earlier, what, number,
                                (barrier){.before = uses, .after = wanted->first, .flags = flags});
            uses = wanted->first;
        }
        uses = bring_to_first(self, what, number, uses, acquires, wanted);
    }
    shared_part next = {.uses = wanted->marks & PART_MOVED ? wanted->now : uses,
                        .queue = (uint8_t)queue,
                        .is_blank = wanted->marks & PART_BLANK};
    if (wanted->marks & PART_HANDED)
        next = (shared_part){wanted->now, wanted->before, wanted->next_queue, (uint8_t)queue, .is_released = true};
    change_part(self, state, part, next);
    return BERTH_OK;
}

/* Queues read a buffer at the same time. A semaphore orders their accesses, so each has only its own to follow. */
static void resolve_shared_buffer(berth_manager *gpu, tracker *self, berth_submission *submission, shared_state *state,
                                  const touched *entry, const local_part *wanted) {
    berth_queue queue = submission->signal.queue;
    if (state->last_write.queue != queue)
        berth__submission_add_wait(submission, state->last_write);
    for (int other = 0; other < BERTH_QUEUE_COUNT && entry->writes && !entry->beside_readers; other++)
        wait_for_use(submission, state, (berth_queue)other);
    bool has_decayed = info_of(gpu)->api == BERTH_API_D3D12 && state->resolved_in != self->resolutions;
    uint32_t uses = has_decayed ? 0 : state->few[queue].uses;
    uses = uses && !(wanted->marks & PART_ASSUMED) ? bring_to_first(self, &entry->what, 0, uses, false, wanted)
                                                   : wanted->first;
    state->resolved_in = self->resolutions;
    change_part(self, state, &state->few[queue],
                (shared_part){.uses = wanted->marks & PART_MOVED ? wanted->now : uses});
}

/* Without its first use, the memory of a transient resource is still another's. */
static berth_status check_life(berth_manager *gpu, const tracker *self, shared_state *state, const local_part *wanted) {
    if (wanted->marks & PART_BEGINS_LIFE)
        state->life_begun_in = self->resolutions;
    if (!wanted->life || wanted->life == state->life || state->life_begun_in == self->resolutions)
        return BERTH_OK;
    return REFUSE(callbacks_of(gpu),
                  "cannot submit: a list uses transient %s, but none has written it in its first pass; submit that one "
                  "first, or use BERTH_USE_DISCARD",
                  LABEL_OF_HANDLE(gpu, state->id));
}

static berth_status resolve_list(berth_manager *gpu, tracker *self, const recorder *list,
                                 berth_submission *submission) {
    for (uint32_t index = 0; index < list->entries.count; index++) {
        const touched *entry = &list->entries.items[index];
        shared_state *state;
        RETURN_IF_FAILED(find_state(gpu, &entry->what, &state));
        RETURN_IF_FAILED(make_room_for(gpu, self, &entry->what));
        for (uint32_t number = 0; number < part_count(&entry->what); number++) {
            const local_part *wanted = &list->parts.items[entry->parts + number];
            if (!(wanted->marks & PART_USED))
                continue;
            RETURN_IF_FAILED(check_life(gpu, self, state, wanted));
            if (entry->what.one_queue_at_a_time)
                RETURN_IF_FAILED(resolve_owned_part(gpu, self, submission, state, &entry->what, number, wanted));
            else
                resolve_shared_buffer(gpu, self, submission, state, entry, wanted);
        }
    }
    void *prologue;
    RETURN_IF_FAILED(record_barriers(gpu, self, list->queue, &prologue));
    if (prologue)
        ARRAY_PUSH(&self->lists) = prologue;
    return BERTH_OK;
}

/* False if it was destroyed in a frame that has ended, whose fence will not cover this use. */
static bool renew_use(berth_manager *gpu, uint64_t id) {
    entry_ref ref = entry_at(&gpu->handles, (uint32_t)id);
    lock_acquire(&ref.page->shard->mutex);
    bool is_live = entry_matches_handle(ref.entry, id);
    bool is_kept = is_live || (load_u32(&ref.entry->generation) == handle_generation(id) + 1 &&
                               berth__chain_has(&gpu->handles, ref.page->shard->retired, ref.index));
    if (is_live)
        berth__note_use(gpu, ref, true);
    unlock_entry(ref);
    return is_kept;
}

static bool names_frame_memory(const berth_manager *gpu, const recorder *list) {
    for (uint32_t index = 0; index < list->entries.count; index++) {
        uint32_t number = list->entries.items[index].what.pool;
        if (number && pool_at(gpu, number)->is_own)
            return true;
    }
    return false;
}

/* A list of an earlier frame uses its resources in this one. */
static berth_status renew_uses(berth_manager *gpu, const recorder *list) {
    for (const handle_slot *slot = list->slots; slot <= list->slots + list->slot_mask; slot++)
        if (slot->generation == load_u32(&list->generation) && !renew_use(gpu, slot->id))
            return refuse_destroyed(gpu);
    if (names_frame_memory(gpu, list))
        return REFUSE(callbacks_of(gpu), "cannot submit: a list uses frame memory, and its frame has ended");
    return blocks_make_resident(&gpu->blocks);
}

static berth_status find_recorders(berth_manager *gpu, tracker *self, const berth_submission *submission) {
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &self->resolving, submission->list_count));
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &self->lists, 2ULL * submission->list_count));
    for (uint32_t index = 0; index < submission->list_count; index++) {
        recorder *list = berth__recorder_of_list(self, ((void *const *)submission->lists)[index]);
        const char *fault = !list                                     ? NULL
                            : list->queue != submission->signal.queue ? "was recorded for another queue"
                            : list->splits_open                       ? "ends in the middle of a split barrier"
                                                                      : NULL;
        for (uint32_t earlier = 0; list && earlier < index; earlier++)
            fault = self->resolving.items[earlier] == list ? "is there twice" : fault;
        if (fault)
            return REFUSE(callbacks_of(gpu), "cannot submit to %s: list %u %s", queue_name(submission->signal.queue),
                          index, fault);
        if (list && list->epoch < load_u64(&gpu->epoch))
            RETURN_IF_FAILED(renew_uses(gpu, list));
        if (list)
            list->is_prepared = true;
        ARRAY_PUSH(&self->resolving) = list;
    }
    return BERTH_OK;
}

berth_status berth__tracker_resolve(berth_manager *gpu, berth_submission *submission) {
    tracker *self = tracker_in(gpu);
    self->resolutions++;
    self->lists.count = self->earlier.count = self->later.count = 0;
    RETURN_IF_FAILED(find_recorders(gpu, self, submission));

    for (int owner = 0; owner < BERTH_QUEUE_COUNT; owner++)
        if (owner != (int)submission->signal.queue && gpu->device.driver->serving[owner] == (berth_queue)owner)
            RETURN_IF_FAILED(fetch_from(gpu, self, (berth_queue)owner));
    for (uint32_t index = 0; index < self->resolving.count; index++) {
        if (self->resolving.items[index])
            RETURN_IF_FAILED(resolve_list(gpu, self, self->resolving.items[index], submission));
        ARRAY_PUSH(&self->lists) = ((void *const *)submission->lists)[index];
    }
    RETURN_IF_FAILED(berth__life_order_check(gpu, self));
    submission->list_count = self->lists.count;
    submission->lists = self->lists.items;
    return BERTH_OK;
}

static void commit_list(berth_manager *gpu, recorder *list, berth_ticket signal) {
    for (uint32_t index = 0; index < list->entries.count; index++) {
        entry_ref ref = entry_at(&gpu->handles, (uint32_t)list->entries.items[index].what.id);
        shared_state *state = (shared_state *)ref.page->sides[SIDE_STATES] + ref.index % PAGE_ENTRIES;
        const local_part *first = &list->parts.items[list->entries.items[index].parts];
        state->life = first->marks & PART_BEGINS_LIFE ? first->life : state->life;
        state->last_use[signal.queue] = signal.value;
        if (list->entries.items[index].writes)
            state->last_write = signal;
    }
    if (list->splits_begun)
        list->last_submission = signal;
    berth__recorder_close(gpu, list);
}

void berth__tracker_conclude(berth_manager *gpu, const berth_submission *submission, bool was_submitted) {
    tracker *self = tracker_in(gpu);
    if (!was_submitted)
        undo_changes(self);
    life_order_conclude(self, was_submitted);
    bool all_decay = gpu->device.driver->textures_decay[submission->signal.queue];
    for (; self->undo.count; self->undo.count--) {
        shared_change change = self->undo.items[self->undo.count - 1];
        if ((all_decay || change.state->decays) && !change.part->is_released)
            change.part->uses = BERTH_USE_GENERAL;
    }
    for (uint32_t index = 0; index < self->resolving.count; index++) {
        recorder *list = self->resolving.items[index];
        if (list)
            list->is_prepared = false;
        if (list && was_submitted)
            commit_list(gpu, list, submission->signal);
    }
    self->resolving.count = 0;
}
