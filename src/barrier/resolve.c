/* Resolves a submission: works out what must come before its lists. That is releases by other queues, waits for them,
 * and barriers from each resource's global state to the first state that a list needs. Changes to the global states are
 * logged, so that a failed submission can undo them. */
#include "barrier/lifetime.h"

#include "memory/alloc/mobility.h"

static berth_status refuse_destroyed(const berth_manager *gpu) {
    return REFUSE(callbacks_of(gpu),
                  "cannot submit: a list uses a resource that was destroyed too long ago to be kept for it");
}

static global_state *states_of(resource_state *state, const tracked_resource *resource) {
    return subresource_count(resource) > COUNT_OF(state->few) ? state->many : state->few;
}

static global_state initial_state(const tracked_resource *resource) {
    return (global_state){.uses = resource->initial_uses, .is_new = true};
}

global_state berth__tracker_peek(berth_manager *gpu, const tracked_resource *texture, uint32_t subresource) {
    assert(lock_is_held(&frames_in(gpu)->submit_lock) && subresource < subresource_count(texture));
    entry_ref ref = entry_at(&gpu->handles, (uint32_t)texture->id);
    resource_state *states = ref.page->sides[SIDE_STATES];
    resource_state *state = states ? &states[ref.index % PAGE_ENTRIES] : NULL;
    return state && state->id == texture->id ? states_of(state, texture)[subresource] : initial_state(texture);
}

/* Finds a resource's global state, and initializes it on first use. A destroyed resource is still accepted while its
 * destruction is deferred. */
static berth_status find_state(berth_manager *gpu, const tracked_resource *resource, resource_state **found) {
    const host_callbacks *callbacks = callbacks_of(gpu);
    entry_ref ref = entry_at(&gpu->handles, (uint32_t)resource->id);
    /* Destroying adds 1 to the generation, and freeing adds more. */
    if (load_u32(&ref.entry->generation) - handle_generation(resource->id) > (load_u32(&gpu->defers) ? 1U : 0U))
        return refuse_destroyed(gpu);
    resource_state *state = *found = side_entry(callbacks, ref, SIDE_STATES, sizeof *state);
    if (!state)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    if (state->id == resource->id)
        return BERTH_OK;
    uint32_t count = subresource_count(resource);
    if (count > COUNT_OF(state->few) && count > state->capacity)
        RETURN_IF_FAILED(berth__array_grow(callbacks, &state->many, &state->capacity, count, sizeof *state->many));
    *state = (resource_state){.id = resource->id, .many = state->many, .capacity = state->capacity};
    state->decays = resource->texture_flags & TEXTURE_SIMULTANEOUS;
    for (uint32_t number = 0; number < count; number++)
        states_of(state, resource)[number] = initial_state(resource);
    return BERTH_OK;
}

berth_status berth__tracker_mark_used(berth_manager *gpu, const tracked_resource *texture, berth_subresources range) {
    resource_state *state;
    lock_acquire(&frames_in(gpu)->submit_lock);
    berth_status status = find_state(gpu, texture, &state);
    for (uint32_t index = 0; status == BERTH_OK && index < range.mips * range.layers; index++)
        states_of(state,
                  texture)[subresource_index(texture, range.mip + index % range.mips, range.layer + index / range.mips)]
            .is_new = false;
    lock_release(&frames_in(gpu)->submit_lock);
    return status;
}

static void change_state(tracker *self, resource_state *state, global_state *global, global_state next) {
    ARRAY_PUSH(&self->undo) = (global_change){state, global, *global};
    *global = next;
}

static berth_status make_room_for(berth_manager *gpu, tracker *self, const tracked_resource *resource) {
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &self->undo, subresource_count(resource)));
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &self->acquires, subresource_count(resource)));
    return ARRAY_RESERVE(callbacks_of(gpu), &self->transitions, subresource_count(resource));
}

static void wait_for_use(berth_submission *submission, const resource_state *state, berth_queue queue) {
    if (queue != submission->signal.queue)
        berth__submission_add_wait(submission, (berth_ticket){state->last_use[queue], queue});
}

/* Adds the acquire barrier that matches a subresource's release, and a wait for the queue that released it. */
static void acquire(tracker *self, berth_submission *submission, const resource_state *state,
                    const tracked_resource *resource, uint32_t number, global_state global) {
    wait_for_use(submission, state, global.released_by);
    barrier change = {.before = global.released_from, .after = global.uses, .flags = BARRIER_ACQUIRE};
    change.other_queue = global.released_by;
    berth__barrier_add(&self->acquires, resource, number, change);
}

/* Records the collected barriers into a new list. `*list` is null if there are none. */
static berth_status record_barriers(berth_manager *gpu, tracker *self, berth_queue queue, void **list) {
    *list = NULL;
    if (!self->acquires.count && !self->transitions.count)
        return BERTH_OK;
    RETURN_IF_FAILED(berth__list_open(gpu, queue, list));
    device_barriers(&gpu->device, *list, (barrier_batch){.queue = queue, self->acquires.count, self->acquires.items});
    device_barriers(&gpu->device, *list,
                    (barrier_batch){.queue = queue, self->transitions.count, self->transitions.items});
    self->acquires.count = self->transitions.count = 0;
    return berth__list_close(gpu, queue, *list);
}

/* Whether the owning queue must release a subresource to `next_queue`. Vulkan needs that to keep the contents, and
 * Direct3D 12 to reach a state that every queue supports. */
static bool needs_release(const backend *driver, const tracked_resource *resource, global_state global,
                          const local_state *local, berth_queue next_queue) {
    bool can_skip = driver->info.api == BERTH_API_D3D12
                        ? global.uses == BERTH_USE_GENERAL || global.uses == BERTH_USE_PRESENT
                        : local->first_flags & BERTH_USE_DISCARD;
    return global.uses && resource->has_owner && !can_skip &&
           driver->families[global.queue] != driver->families[next_queue];
}

static bool needs_first_state(const local_state *local) {
    return (local->marks & (STATE_USED | STATE_ASSUMED)) == STATE_USED;
}

static berth_queue find_presenting_queue(berth_manager *gpu, const recorder *rec) {
    for (const used_resource *used = rec->resources.items; used < rec->resources.items + rec->resources.count; used++) {
        const tracked_resource *resource = &used->resource;
        for (uint32_t number = 0; (resource->allowed_uses & BERTH_USE_PRESENT) && number < subresource_count(resource);
             number++) {
            const local_state *local = &rec->states.items[used->first_state + number];
            global_state global = berth__tracker_peek(gpu, resource, number);
            if (global.uses == BERTH_USE_PRESENT && needs_first_state(local) &&
                needs_release(gpu->device.driver, resource, global, local, rec->queue))
                return global.queue;
        }
    }
    return BERTH_QUEUE_COUNT;
}

berth_queue berth__tracker_presenting_queue(berth_manager *gpu, const berth_submit_desc *desc) {
    tracker *self = tracker_in(gpu);
    berth_queue found = BERTH_QUEUE_COUNT;
    if (!self || !desc->lists)
        return desc->queue;
    lock_acquire(&frames_in(gpu)->submit_lock);
    for (uint32_t index = 0; index < desc->list_count && found == BERTH_QUEUE_COUNT; index++) {
        const recorder *rec = berth__recorder_of_list(self, ((void *const *)desc->lists)[index]);
        found = rec && rec->resources.count ? find_presenting_queue(gpu, rec) : found;
    }
    lock_release(&frames_in(gpu)->submit_lock);
    return found == BERTH_QUEUE_COUNT ? desc->queue : found;
}

/* Adds to `release`, a submission to another queue, the barriers that release one of the list's resources from it. */
static berth_status release_resource(berth_manager *gpu, tracker *self, const recorder *rec, const used_resource *used,
                                     berth_submission *release) {
    const tracked_resource *resource = &used->resource;
    berth_queue owner = release->signal.queue;
    resource_state *state;
    RETURN_IF_FAILED(find_state(gpu, resource, &state));
    for (uint32_t number = 0; number < subresource_count(resource); number++) {
        const local_state *local = &rec->states.items[used->first_state + number];
        global_state *global = &states_of(state, resource)[number];
        if (!needs_first_state(local) || global->queue != owner)
            continue;
        bool releases = needs_release(gpu->device.driver, resource, *global, local, rec->queue);
        if (!releases && !global->is_released)
            continue;
        RETURN_IF_FAILED(make_room_for(gpu, self, resource));
        if (global->is_released)
            acquire(self, release, state, resource, number, *global);
        /* An earlier submission to the list's queue may be the one that waits for the swap chain to give the image
         * back. */
        if (releases && global->uses == BERTH_USE_PRESENT)
            berth__submission_add_wait(
                release, (berth_ticket){load_u64(&frames_in(gpu)->timelines[rec->queue].submitted), rec->queue});
        global_state next = {.uses = global->uses, .queue = (uint8_t)owner};
        if (releases) {
            next = (global_state){local->first, global->uses, (uint8_t)rec->queue, next.queue, .is_released = true};
            barrier change = {
                .before = global->uses, .after = next.uses, .flags = BARRIER_RELEASE, .other_queue = next.queue};
            berth__barrier_add(&self->transitions, resource, number, change);
        }
        change_state(self, state, global, next);
    }
    return BERTH_OK;
}

/* Submits to the queue `owner` the releases that the lists need, and that the engine did not make with
 * berth_hand_over. */
static berth_status release_from(berth_manager *gpu, tracker *self, berth_queue owner) {
    berth_submission release = {.signal.queue = owner, .list_count = 1};
    for (uint32_t index = 0; index < self->resolving.count; index++) {
        const recorder *rec = self->resolving.items[index];
        for (uint32_t number = 0; rec && number < rec->resources.count; number++)
            if (rec->resources.items[number].resource.one_queue_at_a_time)
                RETURN_IF_FAILED(release_resource(gpu, self, rec, &rec->resources.items[number], &release));
    }
    void *releases;
    RETURN_IF_FAILED(record_barriers(gpu, self, owner, &releases));
    release.lists = &releases;
    RETURN_IF_FAILED(releases ? berth__submit_own(gpu, &release, false) : BERTH_OK);
    /* The releases are submitted, so they stay even if the main submission fails. */
    for (; self->undo.count; self->undo.count--)
        self->undo.items[self->undo.count - 1].state->last_use[owner] = release.signal.value;
    return BERTH_OK;
}

/* Whether a list can start in the state `uses` with no barrier. If the list has its own barriers for the subresource,
 * they start from exactly its first state, so a wider state will not do. */
static bool needs_no_barrier(const tracked_resource *resource, uint32_t uses, const local_state *local) {
    return !((uses | local->first) & resource->write_uses) &&
           (local->marks & STATE_CHANGED ? uses == local->first : !(local->first & ~uses));
}

/* Adds the barrier from `uses` to the list's first state, if one is needed. Returns the state that the list starts
 * in. */
static uint32_t transition_to_first(tracker *self, const tracked_resource *resource, uint32_t number, uint32_t uses,
                                    bool just_acquired, const local_state *local) {
    if (needs_no_barrier(resource, uses, local) || (just_acquired && uses == local->first))
        return uses;
    /* Until its aliasing barrier the memory belongs to another resource, so avoid touching it. */
    if ((local->first_flags & BERTH_USE_ALIASED) && local->first == (uses ? uses : BERTH_USE_GENERAL))
        return uses;
    barrier change = {.before = uses, .after = local->first, .flags = local->first_flags & BERTH_USE_DISCARD};
    berth__barrier_add(&self->transitions, resource, number, change);
    return local->first;
}

/* Resolves a subresource that belongs to one queue at a time, and stores the state that the list leaves it in. */
static berth_status resolve_owned(berth_manager *gpu, tracker *self, berth_submission *submission,
                                  resource_state *state, const tracked_resource *resource, uint32_t number,
                                  const local_state *local) {
    berth_queue queue = submission->signal.queue;
    global_state *global = &states_of(state, resource)[number];
    uint32_t uses = global->uses;
    bool acquires = global->is_released || (uses && global->queue != queue);
    wait_for_use(submission, state, global->is_released ? global->released_by : global->queue);
    if (!(local->marks & STATE_ASSUMED)) {
        if (global->is_released && global->queue != queue)
            return REFUSE(callbacks_of(gpu), "cannot submit: a list uses %s, which an earlier list of these hands over",
                          LABEL_OF_HANDLE(gpu, resource->id));
        if (global->is_released) {
            acquire(self, submission, state, resource, number, *global);
        } else if (acquires) {
            uint8_t flags = BARRIER_ACQUIRE | BARRIER_UNOWNED | (local->first_flags & BERTH_USE_DISCARD);
            berth__barrier_add(&self->acquires, resource, number,
                               (barrier){.before = uses, .after = local->first, .flags = flags});
            uses = local->first;
        }
        uses = transition_to_first(self, resource, number, uses, acquires, local);
    }
    global_state next = {.uses = local->marks & STATE_CHANGED ? local->now : uses,
                         .queue = (uint8_t)queue,
                         .is_blank = local->marks & STATE_BLANK};
    if (local->marks & STATE_HANDED_OVER)
        next = (global_state){local->now, local->before, local->next_queue, (uint8_t)queue, .is_released = true};
    change_state(self, state, global, next);
    return BERTH_OK;
}

/* Resolves a buffer that queues may read at the same time. Fence waits order the accesses of different queues, so a
 * barrier has to follow only this queue's own accesses. */
static void resolve_shared_buffer(berth_manager *gpu, tracker *self, berth_submission *submission,
                                  resource_state *state, const used_resource *used, const local_state *local) {
    berth_queue queue = submission->signal.queue;
    if (state->last_write.queue != queue)
        berth__submission_add_wait(submission, state->last_write);
    for (int other = 0; other < BERTH_QUEUE_COUNT && used->writes && !used->beside_readers; other++)
        wait_for_use(submission, state, (berth_queue)other);
    bool has_decayed = info_of(gpu)->api == BERTH_API_D3D12 && state->resolved_in != self->resolutions;
    uint32_t uses = has_decayed ? 0 : state->few[queue].uses;
    uses = uses && !(local->marks & STATE_ASSUMED) ? transition_to_first(self, &used->resource, 0, uses, false, local)
                                                   : local->first;
    state->resolved_in = self->resolutions;
    change_state(self, state, &state->few[queue],
                 (global_state){.uses = local->marks & STATE_CHANGED ? local->now : uses});
}

/* Refuses a use of a transient resource whose first write is not submitted: its memory still belongs to another. */
static berth_status check_lifetime(berth_manager *gpu, const tracker *self, resource_state *state,
                                   const local_state *local) {
    if (local->marks & STATE_BEGINS_LIFETIME)
        state->begun_in = self->resolutions;
    if (!local->lifetime_id || local->lifetime_id == state->lifetime_id || state->begun_in == self->resolutions)
        return BERTH_OK;
    return REFUSE(callbacks_of(gpu),
                  "cannot submit: a list uses transient %s, but none has written it in its first pass; submit that one "
                  "first, or use BERTH_USE_DISCARD",
                  LABEL_OF_HANDLE(gpu, state->id));
}

/* Resolves every subresource that a list uses, and queues a list with the barriers that must precede it. */
static berth_status resolve_list(berth_manager *gpu, tracker *self, const recorder *rec, berth_submission *submission) {
    for (uint32_t index = 0; index < rec->resources.count; index++) {
        const used_resource *used = &rec->resources.items[index];
        resource_state *state;
        RETURN_IF_FAILED(find_state(gpu, &used->resource, &state));
        RETURN_IF_FAILED(make_room_for(gpu, self, &used->resource));
        for (uint32_t number = 0; number < subresource_count(&used->resource); number++) {
            const local_state *local = &rec->states.items[used->first_state + number];
            if (!(local->marks & STATE_USED))
                continue;
            RETURN_IF_FAILED(check_lifetime(gpu, self, state, local));
            if (used->resource.one_queue_at_a_time)
                RETURN_IF_FAILED(resolve_owned(gpu, self, submission, state, &used->resource, number, local));
            else
                resolve_shared_buffer(gpu, self, submission, state, used, local);
        }
    }
    void *prologue;
    RETURN_IF_FAILED(record_barriers(gpu, self, rec->queue, &prologue));
    if (prologue)
        ARRAY_PUSH(&self->lists) = prologue;
    return BERTH_OK;
}

/* Counts a resource as used in this frame. Returns false if it was destroyed in a frame that has ended, whose fence
 * will not cover this use. */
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

/* For a list that was begun in an earlier frame: checks that its resources still exist, and makes them resident. */
static berth_status renew_uses(berth_manager *gpu, const recorder *rec) {
    for (const handle_slot *slot = rec->slots; slot <= rec->slots + rec->slot_mask; slot++)
        if (slot->generation == load_u32(&rec->generation) && !renew_use(gpu, slot->id))
            return refuse_destroyed(gpu);
    for (uint32_t index = 0; index < rec->resources.count; index++) {
        uint32_t number = rec->resources.items[index].resource.pool;
        if (number && pool_at(gpu, number)->is_internal)
            return REFUSE(callbacks_of(gpu), "cannot submit: a list uses frame memory, and its frame has ended");
    }
    return blocks_make_resident(&gpu->blocks);
}

/* Fills `resolving` with the recorder of each list, and checks that the lists can be submitted. */
static berth_status find_recorders(berth_manager *gpu, tracker *self, const berth_submission *submission) {
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &self->resolving, submission->list_count));
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &self->lists, 2ULL * submission->list_count));
    for (uint32_t index = 0; index < submission->list_count; index++) {
        recorder *rec = berth__recorder_of_list(self, ((void *const *)submission->lists)[index]);
        const char *fault = !rec                                     ? NULL
                            : rec->queue != submission->signal.queue ? "was recorded for another queue"
                            : rec->splits_open                       ? "ends in the middle of a split barrier"
                                                                     : NULL;
        for (uint32_t other = 0; rec && other < index; other++)
            fault = self->resolving.items[other] == rec ? "is there twice" : fault;
        if (fault)
            return REFUSE(callbacks_of(gpu), "cannot submit to %s: list %u %s", queue_name(submission->signal.queue),
                          index, fault);
        if (rec && rec->epoch < load_u64(&gpu->epoch))
            RETURN_IF_FAILED(renew_uses(gpu, rec));
        if (rec)
            rec->is_prepared = true;
        ARRAY_PUSH(&self->resolving) = rec;
    }
    return BERTH_OK;
}

berth_status berth__tracker_resolve(berth_manager *gpu, berth_submission *submission) {
    assert(lock_is_held(&frames_in(gpu)->submit_lock) && !tracker_in(gpu)->undo.count);
    tracker *self = tracker_in(gpu);
    self->resolutions++;
    self->lists.count = self->acquires.count = self->transitions.count = 0;
    RETURN_IF_FAILED(find_recorders(gpu, self, submission));

    for (int owner = 0; owner < BERTH_QUEUE_COUNT; owner++)
        if (owner != (int)submission->signal.queue && gpu->device.driver->serving[owner] == (berth_queue)owner)
            RETURN_IF_FAILED(release_from(gpu, self, (berth_queue)owner));
    for (uint32_t index = 0; index < self->resolving.count; index++) {
        if (self->resolving.items[index])
            RETURN_IF_FAILED(resolve_list(gpu, self, self->resolving.items[index], submission));
        ARRAY_PUSH(&self->lists) = ((void *const *)submission->lists)[index];
    }
    RETURN_IF_FAILED(berth__lifetimes_check_order(gpu, self));
    submission->list_count = self->lists.count;
    submission->lists = self->lists.items;
    return BERTH_OK;
}

/* Stores the submission's fence value in each resource that the list uses, and closes the recorder. */
static void commit_list(berth_manager *gpu, recorder *rec, berth_ticket signal) {
    for (uint32_t index = 0; index < rec->resources.count; index++) {
        entry_ref ref = entry_at(&gpu->handles, (uint32_t)rec->resources.items[index].resource.id);
        resource_state *state = (resource_state *)ref.page->sides[SIDE_STATES] + ref.index % PAGE_ENTRIES;
        const local_state *first = &rec->states.items[rec->resources.items[index].first_state];
        state->lifetime_id = first->marks & STATE_BEGINS_LIFETIME ? first->lifetime_id : state->lifetime_id;
        state->last_use[signal.queue] = signal.value;
        if (rec->resources.items[index].writes)
            state->last_write = signal;
    }
    if (rec->splits_begun)
        rec->last_submission = signal;
    berth__recorder_close(gpu, rec);
}

void berth__tracker_conclude(berth_manager *gpu, const berth_submission *submission, bool was_submitted) {
    tracker *self = tracker_in(gpu);
    for (; !was_submitted && self->undo.count; self->undo.count--)
        *self->undo.items[self->undo.count - 1].global = self->undo.items[self->undo.count - 1].old;
    if (was_submitted)
        self->submitted_lifetimes = self->begun_lifetimes.count;
    self->begun_lifetimes.count = self->submitted_lifetimes;
    bool all_decay = gpu->device.driver->textures_decay[submission->signal.queue];
    for (; self->undo.count; self->undo.count--) {
        global_change change = self->undo.items[self->undo.count - 1];
        if ((all_decay || change.state->decays) && !change.global->is_released)
            change.global->uses = BERTH_USE_GENERAL;
    }
    for (uint32_t index = 0; index < self->resolving.count; index++) {
        recorder *rec = self->resolving.items[index];
        if (rec)
            rec->is_prepared = false;
        if (rec && was_submitted)
            commit_list(gpu, rec, submission->signal);
    }
    self->resolving.count = 0;
}
