/* Destruction for an engine that has no frames. While a transfer is under way, what is destroyed gets the batch and the
 * fence values that free it, and any call that sees them pass frees it. */
#include <string.h>

#include "transfer/batch.h"

static bool has_work(const transfer_module *transfers) {
    return transfers->gathered.operations.count || transfers->flights.count || transfers->copiers ||
           transfers->waiters || transfers->borrowed_completed < transfers->borrowed_count;
}

/* Grows whenever a batch is submitted or seen complete. */
static uint64_t progress_of(const transfer_module *transfers) {
    return transfers->open_batch + transfers->completed;
}

static uint64_t last_batch_naming(const berth_manager *gpu, uint64_t id) {
    entry_ref ref = entry_at(&gpu->handles, (uint32_t)id);
    const activity *all = ref.page->sides[SIDE_TRANSFERS];
    return all && all[ref.index % PAGE_ENTRIES].id == id ? all[ref.index % PAGE_ENTRIES].last : 0;
}

/* The last batch that touches the bytes of a handle that has just been destroyed. */
static uint64_t last_batch_touching(const berth_manager *gpu, const transfer_module *transfers, uint64_t id) {
    entry_ref ref = entry_at(&gpu->handles, (uint32_t)id);
    /* A raw allocation may be the memory of an imported resource, or of a reserved one's tiles. */
    if (ref.page->type == OBJECT_MEMORY)
        return transfers->last_imported;
    return max_u64(last_batch_naming(gpu, id), last_batch_naming(gpu, root_of(ref, id)));
}

static bool is_only(const berth_manager *gpu, const retired *garbage, uint64_t id) {
    return id && !garbage->pools && garbage->handles.count == 1 && garbage->handles.first == (uint32_t)id &&
           entry_matches_handle(entry_at(&gpu->handles, (uint32_t)id).entry, id + (1ULL << 32));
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
static bool may_have_unfenced_work(const berth_manager *gpu, const transfer_module *transfers) {
    return load_u64(&frames_in(gpu)->timelines[BERTH_QUEUE_GRAPHICS].told) < transfers->untold_before ||
           load_u64(&frames_in(gpu)->preparer) || is_recording(gpu);
}

/* Berth cannot see what the engine's lists use, so garbage also waits for all of them that it was told of. It waits for
 * every transfer unless Berth knows which are its own: Berth's scratch buffers, for one, are named by none. */
static void fence_new_garbage(berth_manager *gpu, transfer_module *transfers, uint64_t destroyed) {
    frame_module *frames = frames_in(gpu);
    if (retired_is_empty(&frames->unfenced))
        return;
    bool knows_its_own = is_only(gpu, &frames->unfenced, destroyed) && !may_have_unfenced_work(gpu, transfers);
    fenced_garbage *added = &transfers->fenced[transfers->fenced_count++];
    *added = (fenced_garbage){.batch = knows_its_own ? last_batch_touching(gpu, transfers, destroyed)
                                                     : last_batch_of(transfers)};
    berth__retired_join(&added->garbage, &frames->unfenced);
    for (int queue = 0; queue < BERTH_QUEUE_COUNT; queue++)
        added->fences[queue] = load_u64(&frames->timelines[queue].told);
    added->fences[BERTH_QUEUE_GRAPHICS] = max_u64(added->fences[BERTH_QUEUE_GRAPHICS], frames->mapped);
}

static bool is_finished(berth_manager *gpu, const transfer_module *transfers, const fenced_garbage *group) {
    bool is = group->batch <= transfers->completed;
    for (berth_queue queue = 0; is && queue < BERTH_QUEUE_COUNT; queue++)
        is = berth__fence_wait(gpu, (berth_ticket){group->fences[queue], queue}, 0) == BERTH_OK;
    return is;
}

/* Fence values only grow, so the later group's cover both. */
static void merge_groups(fenced_garbage *earlier, fenced_garbage *later) {
    berth__retired_join(&earlier->garbage, &later->garbage);
    earlier->batch = max_u64(earlier->batch, later->batch);
    memcpy(earlier->fences, later->fences, sizeof earlier->fences);
}

static bool wait_alike(const fenced_garbage *a, const fenced_garbage *b) {
    return a->batch == b->batch && !memcmp(a->fences, b->fences, sizeof a->fences);
}

/* Leaves room for one more group, so that destruction never has to allocate. */
static void take_finished(berth_manager *gpu, transfer_module *transfers, retired *finished) {
    uint32_t kept = 0;
    for (fenced_garbage *group = transfers->fenced; group < transfers->fenced + transfers->fenced_count; group++) {
        /* An earlier group may have the last records of a pool. */
        if (!(kept && group->garbage.pools) && is_finished(gpu, transfers, group))
            berth__retired_join(finished, &group->garbage);
        else if (kept && (kept == MAX_FENCED_GROUPS - 1 || wait_alike(&transfers->fenced[kept - 1], group)))
            merge_groups(&transfers->fenced[kept - 1], group);
        else
            transfers->fenced[kept++] = *group;
    }
    transfers->fenced_count = kept;
}

void berth__transfers_hand_over_retired(berth_manager *gpu, retired *into) {
    transfer_module *transfers = transfers_in(gpu);
    for (uint32_t index = 0; index < transfers->fenced_count; index++)
        berth__retired_join(into, &transfers->fenced[index].garbage);
    transfers->fenced_count = 0;
}

static bool writes_to_garbage(const berth_manager *gpu, const transfer_module *transfers) {
    entry_ref ref;
    for (const write_in_progress *write = transfers->writes; write; write = write->next)
        if (!lookup_entry(&gpu->handles, write->id, &ref))
            return true;
    return false;
}

/* Releases the transfers' lock while the driver works. Returns whether it has the lock again. That is only tried, since
 * its holder may be waiting for a lock that this thread has. */
static bool free_finished_groups(berth_manager *gpu, transfer_module *transfers, uint64_t destroyed) {
    retired finished = {0};
    berth__retired_gather(gpu, &frames_in(gpu)->unfenced);
    /* A thread that writes in place has the memory's address, and no batch. It comes here when it is done. */
    if (writes_to_garbage(gpu, transfers)) {
        transfers->progress_at_freeing = 0;
        return true;
    }
    transfers->progress_at_freeing = progress_of(transfers);
    fence_new_garbage(gpu, transfers, destroyed);
    take_finished(gpu, transfers, &finished);
    if (retired_is_empty(&finished))
        return true;
    lock_release(&transfers->mutex);
    berth__retired_free(gpu, &finished);
    return lock_try(&transfers->mutex);
}

/* After a wait, a poll or a submission that leaves no transfer under way, destruction is immediate again, whatever the
 * engine's own work does. Other calls let the garbage wait for that work. */
static void free_and_leave(berth_manager *gpu, transfer_module *transfers, uint64_t destroyed, bool is_for_transfers) {
    frame_module *frames = frames_in(gpu);
    /* The lock of the frames comes first, so it is only tried. If that fails, a later call frees. */
    if (!lock_try(&frames->mutex)) {
        transfers->progress_at_freeing = 0;
        lock_release(&transfers->mutex);
        return;
    }
    transfers->is_paced |= load_u64(&gpu->frames_begun) != 0;
    bool is_locked = true;
    if (!transfers->is_paced && (has_work(transfers) || transfers->fenced_count || !is_for_transfers))
        is_locked = free_finished_groups(gpu, transfers, destroyed);
    if (is_locked && !transfers->is_paced && !has_work(transfers) && (is_for_transfers || !transfers->fenced_count)) {
        berth__frames_gather(gpu, frames);
        berth__retired_stop_deferring(gpu, &frames->unfenced);
        transfers->defers = false;
    }
    if (is_locked)
        lock_release(&transfers->mutex);
    lock_release(&frames->mutex);
}

void berth__transfers_leave(berth_manager *gpu, transfer_module *transfers) {
    if (transfers->defers && !transfers->is_paced &&
        (!has_work(transfers) || transfers->progress_at_freeing != progress_of(transfers)))
        free_and_leave(gpu, transfers, 0, true);
    else
        lock_release(&transfers->mutex);
}

void berth__transfers_free_finished(berth_manager *gpu, uint64_t destroyed) {
    transfer_module *transfers = transfers_in(gpu);
    /* Its holder may be this thread, or be waiting for a lock that this thread has. */
    if (device_is_lost(&gpu->device) || !lock_try(&transfers->mutex))
        return;
    if (transfers->defers && berth__transfers_retire(gpu, transfers, 0) == BERTH_OK)
        free_and_leave(gpu, transfers, destroyed, false);
    else
        lock_release(&transfers->mutex);
}
