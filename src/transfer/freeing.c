/* Destruction for an engine that has no frames. While a transfer is under way, what is destroyed gets the batch and the
 * fence values that free it, and any call that sees them pass frees it. */
#include <string.h>

#include "transfer/batch.h"

static bool has_work(const transfers *self) {
    return self->gathered.operations.count || self->flights.count || self->copiers || self->waiters ||
           self->borrowed_completed < self->borrowed_count;
}

/* Grows whenever a batch is submitted or seen complete. */
static uint64_t progress_of(const transfers *self) {
    return self->open_batch + self->completed;
}

static uint64_t last_batch_naming(const berth_manager *gpu, uint64_t id) {
    record_ref ref = records_at(&gpu->records, (uint32_t)id);
    const activity *all = ref.page->sides[SIDE_TRANSFERS];
    return all && all[ref.index % PAGE_RECORDS].id == id ? all[ref.index % PAGE_RECORDS].last : 0;
}

/* The last batch that touches the bytes of a handle that has just been destroyed. */
static uint64_t last_batch_touching(const berth_manager *gpu, const transfers *self, uint64_t id) {
    record_ref ref = records_at(&gpu->records, (uint32_t)id);
    /* A raw allocation may be the memory of an imported resource, or of a reserved one's tiles. */
    if (ref.page->type == OBJECT_MEMORY)
        return self->last_imported;
    return max_u64(last_batch_naming(gpu, id), last_batch_naming(gpu, root_of(ref, id)));
}

static bool is_only(const berth_manager *gpu, const retired *garbage, uint64_t id) {
    return id && !garbage->pools && garbage->records.count == 1 && garbage->records.first == (uint32_t)id &&
           record_answers_to(records_at(&gpu->records, (uint32_t)id).entry, id + (1ULL << 32));
}

static bool is_recording(const berth_manager *gpu) {
    tracker *all = tracker_in(gpu);
    bool is = false;
    if (!all)
        return false;
    lock_acquire(&all->mutex);
    for (uint32_t number = 0; number < all->recorder_count && !is; number++) {
        const recorder *each = load_pointer(&all->recorders[number]);
        is = load_u32(&each->generation) & 1;
    }
    lock_release(&all->mutex);
    return is;
}

/* No fence value covers a list that is being recorded, or one that the engine submits without telling Berth. */
static bool may_have_unfenced_work(const berth_manager *gpu, const transfers *self) {
    return load_u64(&frames_in(gpu)->timelines[BERTH_QUEUE_GRAPHICS].told) < self->untold_before ||
           load_u64(&frames_in(gpu)->preparer) || is_recording(gpu);
}

/* Berth cannot see what the engine's lists use, so garbage also waits for all of them that it was told of. It waits for
 * every transfer unless Berth knows which are its own: Berth's scratch buffers, for one, are named by none. */
static void fence_new_garbage(berth_manager *gpu, transfers *self, uint64_t destroyed) {
    frames *timing = frames_in(gpu);
    if (retired_is_empty(&timing->unfenced))
        return;
    bool knows_its_own = is_only(gpu, &timing->unfenced, destroyed) && !may_have_unfenced_work(gpu, self);
    fenced_garbage *added = &self->fenced[self->fenced_count++];
    *added = (fenced_garbage){.batch = knows_its_own ? last_batch_touching(gpu, self, destroyed) : last_batch_of(self)};
    berth_retired_join(&added->garbage, &timing->unfenced);
    for (int queue = 0; queue < BERTH_QUEUE_COUNT; queue++)
        added->fences[queue] = load_u64(&timing->timelines[queue].told);
    added->fences[BERTH_QUEUE_GRAPHICS] = max_u64(added->fences[BERTH_QUEUE_GRAPHICS], timing->mapped);
}

static bool is_finished(berth_manager *gpu, const transfers *self, const fenced_garbage *group) {
    bool is = group->batch <= self->completed;
    for (berth_queue queue = 0; is && queue < BERTH_QUEUE_COUNT; queue++)
        is = berth_fence_wait(gpu, (berth_ticket){group->fences[queue], queue}, 0) == BERTH_OK;
    return is;
}

/* Fence values only grow, so the later group's cover both. */
static void merge_groups(fenced_garbage *earlier, fenced_garbage *later) {
    berth_retired_join(&earlier->garbage, &later->garbage);
    earlier->batch = max_u64(earlier->batch, later->batch);
    memcpy(earlier->fences, later->fences, sizeof earlier->fences);
}

static bool wait_alike(const fenced_garbage *a, const fenced_garbage *b) {
    return a->batch == b->batch && !memcmp(a->fences, b->fences, sizeof a->fences);
}

/* Leaves room for one more group, so that destruction never has to allocate. */
static void take_finished(berth_manager *gpu, transfers *self, retired *finished) {
    uint32_t kept = 0;
    for (fenced_garbage *group = self->fenced; group < self->fenced + self->fenced_count; group++) {
        /* An earlier group may have the last records of a pool. */
        if (!(kept && group->garbage.pools) && is_finished(gpu, self, group))
            berth_retired_join(finished, &group->garbage);
        else if (kept && (kept == MAX_FENCED_GROUPS - 1 || wait_alike(&self->fenced[kept - 1], group)))
            merge_groups(&self->fenced[kept - 1], group);
        else
            self->fenced[kept++] = *group;
    }
    self->fenced_count = kept;
}

void berth_transfers_hand_over_retired(berth_manager *gpu, retired *into) {
    transfers *self = transfers_in(gpu);
    for (uint32_t index = 0; index < self->fenced_count; index++)
        berth_retired_join(into, &self->fenced[index].garbage);
    self->fenced_count = 0;
}

static bool writes_to_garbage(const berth_manager *gpu, const transfers *self) {
    record_ref ref;
    for (const write_in_progress *write = self->writes; write; write = write->next)
        if (!records_find(&gpu->records, write->id, &ref))
            return true;
    return false;
}

/* Releases the transfers' lock while the driver works. Returns whether it has the lock again. That is only tried, since
 * its holder may be waiting for a lock that this thread has. */
static bool free_finished_groups(berth_manager *gpu, transfers *self, uint64_t destroyed) {
    retired finished = {0};
    berth_retired_gather(gpu, &frames_in(gpu)->unfenced);
    /* A thread that writes in place has the memory's address, and no batch. It comes here when it is done. */
    if (writes_to_garbage(gpu, self)) {
        self->progress_at_freeing = 0;
        return true;
    }
    self->progress_at_freeing = progress_of(self);
    fence_new_garbage(gpu, self, destroyed);
    take_finished(gpu, self, &finished);
    if (retired_is_empty(&finished))
        return true;
    lock_release(&self->mutex);
    berth_retired_free(gpu, &finished);
    return lock_try(&self->mutex);
}

/* After a wait, a poll or a submission that leaves no transfer under way, destruction is immediate again, whatever the
 * engine's own work does. Other calls let the garbage wait for that work. */
static void free_and_leave(berth_manager *gpu, transfers *self, uint64_t destroyed, bool is_for_transfers) {
    frames *timing = frames_in(gpu);
    /* The lock of the frames comes first, so it is only tried. If that fails, a later call frees. */
    if (!lock_try(&timing->mutex)) {
        self->progress_at_freeing = 0;
        lock_release(&self->mutex);
        return;
    }
    self->is_paced |= load_u64(&gpu->frames_begun) != 0;
    bool is_locked = true;
    if (!self->is_paced && (has_work(self) || self->fenced_count || !is_for_transfers))
        is_locked = free_finished_groups(gpu, self, destroyed);
    if (is_locked && !self->is_paced && !has_work(self) && (is_for_transfers || !self->fenced_count)) {
        berth_frames_gather(gpu, timing);
        berth_retired_stop_deferring(gpu, &timing->unfenced);
        self->defers = false;
    }
    if (is_locked)
        lock_release(&self->mutex);
    lock_release(&timing->mutex);
}

void berth_transfers_leave(berth_manager *gpu, transfers *self) {
    if (self->defers && !self->is_paced && (!has_work(self) || self->progress_at_freeing != progress_of(self)))
        free_and_leave(gpu, self, 0, true);
    else
        lock_release(&self->mutex);
}

void berth_transfers_free_finished(berth_manager *gpu, uint64_t destroyed) {
    transfers *self = transfers_in(gpu);
    /* Its holder may be this thread, or be waiting for a lock that this thread has. */
    if (device_is_lost(&gpu->device) || !lock_try(&self->mutex))
        return;
    if (self->defers && berth_transfers_retire(gpu, self, 0) == BERTH_OK)
        free_and_leave(gpu, self, destroyed, false);
    else
        lock_release(&self->mutex);
}
