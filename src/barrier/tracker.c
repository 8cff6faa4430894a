/* Creates, validates and destroys the barrier module, and opens and closes its recorders. */
#include "barrier/tracker.h"

/* The first size of a recorder's hash table, which doubles when it is half full. It must be a power of two. */
#define FIRST_SLOTS 64

static void free_recorder(berth_manager *gpu, recorder *self) {
    const host_callbacks *callbacks = callbacks_of(gpu);
    for (uint32_t index = 0; index < self->splits.count; index++)
        if (self->splits.items[index].event)
            gpu->device.driver->ops->destroy_event(gpu->device.driver, self->splits.items[index].event);
    berth__host_free(callbacks, self->slots, (self->slot_mask + 1ULL) * sizeof *self->slots);
    ARRAY_FREE(callbacks, &self->resources);
    ARRAY_FREE(callbacks, &self->states);
    ARRAY_FREE(callbacks, &self->changed);
    ARRAY_FREE(callbacks, &self->undo);
    ARRAY_FREE(callbacks, &self->ending);
    ARRAY_FREE(callbacks, &self->barriers);
    ARRAY_FREE(callbacks, &self->splits);
    ARRAY_FREE(callbacks, &self->alias_events);
    HOST_DELETE(callbacks, self);
}

static void finish(berth_manager *gpu) {
    tracker *self = tracker_in(gpu);
    const host_callbacks *callbacks = callbacks_of(gpu);
    for (uint32_t number = 0; number < self->recorder_count; number++)
        free_recorder(gpu, load_pointer(&self->recorders[number]));
    for (uint32_t number = 0; number < gpu->handles.page_count; number++) {
        const resource_state *states = entry_at(&gpu->handles, number * PAGE_ENTRIES).page->sides[SIDE_STATES];
        for (uint32_t slot = 0; states && slot < PAGE_ENTRIES; slot++)
            berth__host_free(callbacks, states[slot].many, states[slot].capacity * sizeof *states->many);
    }
    ARRAY_FREE(callbacks, &self->resolving);
    ARRAY_FREE(callbacks, &self->lists);
    ARRAY_FREE(callbacks, &self->undo);
    ARRAY_FREE(callbacks, &self->acquires);
    ARRAY_FREE(callbacks, &self->transitions);
    ARRAY_FREE(callbacks, &self->begun_lifetimes);
}

static const char *validate(berth_manager *gpu) {
    const tracker *self = tracker_in(gpu);
    if (!lock_try(&frames_in(gpu)->submit_lock))
        return NULL;
    bool is_concluded =
        !self->resolving.count && !self->undo.count && self->submitted_lifetimes == self->begun_lifetimes.count;
    lock_release(&frames_in(gpu)->submit_lock);
    return is_concluded ? NULL : "a submission's changes to resource states were neither kept nor undone";
}

berth_status berth__tracker_open(berth_manager *gpu) {
    static const module_hooks hooks = {MODULE_BARRIERS,
                                       sizeof(tracker),
                                       RANK_RECORDERS,
                                       .finish = finish,
                                       .validate = validate,
                                       .resolve = berth__tracker_resolve,
                                       .conclude = berth__tracker_conclude};
    return berth__module_open(gpu, &hooks);
}

static bool is_open(const recorder *self) {
    return load_u32(&self->generation) & 1;
}

static recorder *find_by_list(const tracker *self, const void *list) {
    assert(lock_is_held(&self->base.mutex));
    for (uint32_t number = 0; number < self->recorder_count; number++) {
        recorder *candidate = load_pointer(&self->recorders[number]);
        if (is_open(candidate) && candidate->list == list)
            return candidate;
    }
    return NULL;
}

recorder *berth__recorder_of_list(tracker *self, const void *list) {
    lock_acquire(&self->base.mutex);
    recorder *found = find_by_list(self, list);
    lock_release(&self->base.mutex);
    return found;
}

open_lists berth__open_lists(const berth_manager *gpu, const memory_pool *pool) {
    tracker *self = tracker_in(gpu);
    open_lists lists = {.oldest_epoch = load_u64(&gpu->epoch)};
    if (!self)
        return lists;
    lock_acquire(&self->base.mutex);
    for (uint32_t number = 0; number < self->recorder_count; number++) {
        const recorder *each = load_pointer(&self->recorders[number]);
        if (!is_open(each))
            continue;
        lists.any = true;
        lists.oldest_epoch = min_u64(lists.oldest_epoch, each->epoch);
        if (pool && !each->is_own && (load_u64(&each->named_pools[pool->number / 64]) >> pool->number % 64 & 1))
            lists.use_pool = true;
    }
    lock_release(&self->base.mutex);
    return lists;
}

static berth_status add_recorder(berth_manager *gpu, tracker *self, bool is_own, recorder **added) {
    if (self->recorder_count == MAX_RECORDERS || (!is_own && self->engine_recorder_count == MAX_ENGINE_RECORDERS))
        return FAIL(callbacks_of(gpu), BERTH_ERROR_LIMIT,
                    "%d recorders are open: submit their lists through Berth, or cancel them", MAX_ENGINE_RECORDERS);
    recorder *made = HOST_NEW(callbacks_of(gpu), recorder);
    if (!made)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    made->number = self->recorder_count;
    made->is_own = is_own;
    made->slot_mask = FIRST_SLOTS - 1;
    made->slots =
        berth__host_allocate_zeroed(callbacks_of(gpu), FIRST_SLOTS * sizeof *made->slots, _Alignof(handle_slot));
    if (!made->slots) {
        free_recorder(gpu, made);
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    }
    store_u32(&made->generation, first_generation_of(&gpu->handles, HANDLES_OF_RECORDERS));
    self->engine_recorder_count += !is_own;
    store_pointer(&self->recorders[self->recorder_count++], *added = made);
    return BERTH_OK;
}

/* Finds a closed recorder whose events the GPU has finished with, or adds a recorder. */
static berth_status find_unused(berth_manager *gpu, tracker *self, bool is_own, recorder **found) {
    for (uint32_t number = 0; number < self->recorder_count; number++) {
        *found = load_pointer(&self->recorders[number]);
        berth_status status = is_open(*found) || (*found)->is_own != is_own
                                  ? BERTH_ERROR_TIMEOUT
                                  : berth__fence_wait(gpu, (*found)->last_submission, 0);
        if (status != BERTH_ERROR_TIMEOUT)
            return status;
    }
    return add_recorder(gpu, self, is_own, found);
}

berth_status berth__recorder_open(berth_manager *gpu, berth_queue queue, void *list, uint64_t epoch,
                                  recorder **opened) {
    RETURN_IF_FAILED(berth__tracker_open(gpu));
    tracker *all = tracker_in(gpu);
    lock_acquire(&all->base.mutex);
    berth_status status;
    if (find_by_list(all, list))
        status = REFUSE(callbacks_of(gpu), "the list has a recorder already: submit it, or cancel that");
    else
        status = find_unused(gpu, all, epoch == SUBMITTED_AT_ONCE, opened);
    if (status == BERTH_OK) {
        recorder *self = *opened;
        self->queue = gpu->device.driver->serving[queue];
        self->queue_uses = uses_of_queue(queue);
        self->list = list;
        self->epoch = epoch;
        for (size_t word = 0; word < COUNT_OF(self->named_pools); word++)
            store_u64(&self->named_pools[word], 0);
        self->pass = 1;
        self->graph_pass = 0;
        self->slots_used = self->resources.count = self->states.count = self->barriers.count = 0;
        self->changed.count = self->undo.count = self->ending.count = self->splits_begun = self->splits_open = 0;
        self->alias_events.count = self->kept_alias_events = 0;
        add_u32(&self->generation, 1);
    }
    lock_release(&all->base.mutex);
    return status;
}

void berth__recorder_close(berth_manager *gpu, recorder *self) {
    lock_acquire(&tracker_in(gpu)->base.mutex);
    add_u32(&self->generation, 1);
    lock_release(&tracker_in(gpu)->base.mutex);
}

berth_status berth__own_recorder_open(berth_manager *gpu, berth_queue queue, recorder **opened) {
    void *list;
    RETURN_IF_FAILED(berth__list_open(gpu, queue, &list));
    berth_status status = berth__recorder_open(gpu, queue, list, SUBMITTED_AT_ONCE, opened);
    if (status != BERTH_OK)
        berth__lists_conclude(gpu, queue, 0);
    return status;
}

berth_status berth__own_recorder_submit(berth_manager *gpu, recorder *self, berth_status status,
                                        berth_submission *submission) {
    void *list = self->list;
    submission->signal.queue = self->queue;
    submission->list_count = 1;
    submission->lists = &list;
    if (status == BERTH_OK)
        status = berth__list_close(gpu, self->queue, list);
    if (status == BERTH_OK)
        status = berth__submit_own(gpu, submission, true);
    submission->lists = NULL;
    if (status != BERTH_OK) {
        berth__lists_conclude(gpu, self->queue, 0);
        berth__recorder_close(gpu, self);
    }
    return status;
}

static bool is_same_change(const barrier *a, const barrier *b) {
    return a->native == b->native && a->before == b->before && a->after == b->after && a->flags == b->flags &&
           a->other_queue == b->other_queue;
}

void berth__barrier_add(barrier_array *all, const tracked_resource *resource, uint32_t subresource, barrier change) {
    assert(all->count < all->capacity && subresource < subresource_count(resource));
    uint32_t mips = all_subresources(resource).mips;
    change.native = resource->native;
    change.shape = resource->shape;
    change.flags |= resource->barrier_flags;
    change.texture_flags = resource->texture_flags;
    change.allowed_uses = resource->allowed_uses;
    change.range = (berth_subresources){subresource % mips, 1, subresource / mips, 1};
    /* A release and its acquire must have equal ranges, but might be merged with different neighbours, so neither is
     * merged. */
    if (resource->pairs_exactly && (change.flags & (BARRIER_RELEASE | BARRIER_ACQUIRE)) &&
        !(change.flags & BARRIER_UNOWNED)) {
        ARRAY_PUSH(all) = change;
        return;
    }
    /* Merge with the previous mip of the same layer, and then with the same mips of the previous layer. */
    barrier *last = &all->items[all->count ? all->count - 1 : 0];
    if (all->count && is_same_change(last, &change) && last->range.layers == 1 &&
        last->range.layer == change.range.layer && last->range.mip + last->range.mips == change.range.mip)
        last->range.mips++;
    else
        *(last = &ARRAY_PUSH(all)) = change;
    barrier *above = &all->items[all->count > 1 ? all->count - 2 : 0];
    if (above != last && is_same_change(above, last) && above->range.mip == last->range.mip &&
        above->range.mips == last->range.mips && above->range.layer + above->range.layers == last->range.layer) {
        above->range.layers++;
        all->count--;
    }
}
