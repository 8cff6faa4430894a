/* Deferred destruction for an engine that uses no frames. While a transfer is under way, a destroyed object is tagged
 * with the batch and the fence values that it must wait for. Any call that sees them reached frees it. */
#include <string.h>

#include "transfer/batch.h"

static bool has_work(const transfer_module *transfers) {
    return transfers->batch.copies.count || transfers->submitted.count || transfers->copying_threads ||
           transfers->waiting_threads || transfers->borrowed_completed < transfers->borrowed_count;
}

/* Grows whenever a batch is submitted or seen complete. */
static uint64_t progress_of(const transfer_module *transfers) {
    return transfers->open_batch + transfers->completed;
}

static uint64_t last_batch_naming(const berth_manager *gpu, uint64_t id) {
    entry_ref ref = entry_at(&gpu->handles, (uint32_t)id);
    const copy_history *all = ref.page->sides[SIDE_TRANSFERS];
    return all && all[ref.index % PAGE_ENTRIES].id == id ? all[ref.index % PAGE_ENTRIES].last_batch : 0;
}

/* The last batch that touches the bytes of a handle that has just been destroyed. */
static uint64_t last_batch_touching(const berth_manager *gpu, const transfer_module *transfers, uint64_t id) {
    entry_ref ref = entry_at(&gpu->handles, (uint32_t)id);
    /* A raw allocation may be the memory of an imported resource, or of a reserved one's tiles. */
    if (ref.page->type == OBJECT_MEMORY)
        return transfers->last_imported;
    return max_u64(last_batch_naming(gpu, id), last_batch_naming(gpu, root_of(ref, id)));
}

/* Whether `retired` holds nothing but the handle `id`. Destroying a handle adds one to its generation. */
static bool is_only(const berth_manager *gpu, const retired_list *retired, uint64_t id) {
    return id && !retired->pools && retired->handles.count == 1 && retired->handles.first == (uint32_t)id &&
           entry_matches_handle(entry_at(&gpu->handles, (uint32_t)id).entry, id + (1ULL << 32));
}

/* Whether there may be work that no fence value covers: a list that is being recorded or submitted, or one that the
 * engine submits without Berth. */
static bool may_have_unfenced_work(const berth_manager *gpu, const transfer_module *transfers) {
    return load_u64(&frames_in(gpu)->timelines[BERTH_QUEUE_GRAPHICS].engine_value) < transfers->unknown_work_until ||
           load_u64(&frames_in(gpu)->preparer) || berth__open_lists(gpu, NULL).any;
}

/* Makes a group of the newly destroyed objects. Berth cannot see what the engine's lists use, so the group waits for
 * all that Berth knows of. It also waits for every transfer, unless it is a single handle whose transfers are known.
 * Berth's scratch buffers, for example, appear in no handle's history. */
static void fence_new_retired(berth_manager *gpu, transfer_module *transfers, uint64_t destroyed) {
    assert(transfers->fenced_count < MAX_FENCED_GROUPS);
    frame_module *frames = frames_in(gpu);
    if (retired_is_empty(&frames->unfenced))
        return;
    bool knows_transfers = is_only(gpu, &frames->unfenced, destroyed) && !may_have_unfenced_work(gpu, transfers);
    fenced_group *added = &transfers->fenced[transfers->fenced_count++];
    *added = (fenced_group){.batch = knows_transfers ? last_batch_touching(gpu, transfers, destroyed)
                                                     : last_batch_of(transfers)};
    berth__retired_join(&added->retired, &frames->unfenced);
    for (int queue = 0; queue < BERTH_QUEUE_COUNT; queue++)
        added->fences[queue] = load_u64(&frames->timelines[queue].engine_value);
    added->fences[BERTH_QUEUE_GRAPHICS] = max_u64(added->fences[BERTH_QUEUE_GRAPHICS], frames->last_mapping);
}

static bool is_finished(berth_manager *gpu, const transfer_module *transfers, const fenced_group *group) {
    bool is_reached = group->batch <= transfers->completed;
    for (berth_queue queue = 0; is_reached && queue < BERTH_QUEUE_COUNT; queue++)
        is_reached = berth__fence_wait(gpu, (berth_ticket){group->fences[queue], queue}, 0) == BERTH_OK;
    return is_reached;
}

/* Fence values only grow, so the later group's cover both. */
static void merge_groups(fenced_group *earlier, fenced_group *later) {
    berth__retired_join(&earlier->retired, &later->retired);
    earlier->batch = max_u64(earlier->batch, later->batch);
    memcpy(earlier->fences, later->fences, sizeof earlier->fences);
}

static bool wait_alike(const fenced_group *a, const fenced_group *b) {
    return a->batch == b->batch && !memcmp(a->fences, b->fences, sizeof a->fences);
}

/* Moves the retired memory of finished groups to `finished`. Merges others so as to leave room for one more group, so
 * that destruction never has to allocate. */
static void take_finished(berth_manager *gpu, transfer_module *transfers, retired_list *finished) {
    uint32_t kept = 0;
    for (fenced_group *group = transfers->fenced; group < transfers->fenced + transfers->fenced_count; group++) {
        /* A pool must not be freed before an earlier group, which may hold its last handle entries. */
        if (!(kept && group->retired.pools) && is_finished(gpu, transfers, group))
            berth__retired_join(finished, &group->retired);
        else if (kept && (kept == MAX_FENCED_GROUPS - 1 || wait_alike(&transfers->fenced[kept - 1], group)))
            merge_groups(&transfers->fenced[kept - 1], group);
        else
            transfers->fenced[kept++] = *group;
    }
    transfers->fenced_count = kept;
}

void berth__transfers_hand_over_retired(berth_manager *gpu, retired_list *into) {
    transfer_module *transfers = transfers_in(gpu);
    for (uint32_t index = 0; index < transfers->fenced_count; index++)
        berth__retired_join(into, &transfers->fenced[index].retired);
    transfers->fenced_count = 0;
}

static bool writes_to_retired(const berth_manager *gpu, const transfer_module *transfers) {
    entry_ref ref;
    for (const write_in_progress *write = transfers->writes; write; write = write->next)
        if (!lookup_entry(&gpu->handles, write->id, &ref))
            return true;
    return false;
}

/* Frees the finished groups, with the transfers' lock released while the driver works. Returns whether it has the lock
 * again. It only tries, since the thread that holds it may be waiting for a lock that this thread holds. */
static bool free_finished_groups(berth_manager *gpu, transfer_module *transfers, uint64_t destroyed) {
    retired_list finished = {0};
    berth__retired_gather(gpu, &frames_in(gpu)->unfenced);
    /* A thread that writes in place holds the memory's address, and no batch shows that. It comes here when it is
     * done. */
    if (writes_to_retired(gpu, transfers)) {
        transfers->progress_at_freeing = 0;
        return true;
    }
    transfers->progress_at_freeing = progress_of(transfers);
    fence_new_retired(gpu, transfers, destroyed);
    take_finished(gpu, transfers, &finished);
    if (retired_is_empty(&finished))
        return true;
    lock_release(&transfers->base.mutex);
    berth__retired_free(gpu, &finished);
    return lock_try(&transfers->base.mutex);
}

/* Frees what is finished, and releases the transfers' lock. If a transfer call (`is_for_transfers`) leaves no transfer
 * under way, destruction becomes immediate again, whatever the engine's own work does. After other calls the retired
 * memory still waits for that work. */
static void free_and_leave(berth_manager *gpu, transfer_module *transfers, uint64_t destroyed, bool is_for_transfers) {
    frame_module *frames = frames_in(gpu);
    /* Waiting for the frames' lock here would break the lock order. If it is busy, a later call frees the retired
     * memory. */
    if (!lock_try(&frames->base.mutex)) {
        transfers->progress_at_freeing = 0;
        lock_release(&transfers->base.mutex);
        return;
    }
    transfers->uses_frames |= load_u64(&gpu->frames_begun) != 0;
    bool is_locked = true;
    if (!transfers->uses_frames && (has_work(transfers) || transfers->fenced_count || !is_for_transfers))
        is_locked = free_finished_groups(gpu, transfers, destroyed);
    if (is_locked && !transfers->uses_frames && !has_work(transfers) &&
        (is_for_transfers || !transfers->fenced_count)) {
        berth__frames_gather(gpu, frames);
        berth__retired_stop_deferring(gpu, &frames->unfenced);
        transfers->defers = false;
    }
    if (is_locked)
        lock_release(&transfers->base.mutex);
    lock_release(&frames->base.mutex);
}

void berth__transfers_leave(berth_manager *gpu, transfer_module *transfers) {
    if (transfers->defers && !transfers->uses_frames &&
        (!has_work(transfers) || transfers->progress_at_freeing != progress_of(transfers)))
        free_and_leave(gpu, transfers, 0, true);
    else
        lock_release(&transfers->base.mutex);
}

void berth__transfers_free_finished(berth_manager *gpu, uint64_t destroyed) {
    transfer_module *transfers = transfers_in(gpu);
    /* Only try: this thread may hold the lock already, or hold one that the lock's owner is waiting for. */
    if (device_is_lost(&gpu->device) || !lock_try(&transfers->base.mutex))
        return;
    if (transfers->defers && berth__transfers_retire(gpu, transfers, 0) == BERTH_OK)
        free_and_leave(gpu, transfers, destroyed, false);
    else
        lock_release(&transfers->base.mutex);
}
