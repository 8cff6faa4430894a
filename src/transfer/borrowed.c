/* The queue of borrowed uploads (BERTH_UPLOAD_BORROW). They keep the engine's pointer, and are staged in the order of
 * their calls, as staging memory and the limit for each frame allow. */
#include "transfer/batch.h"

/* Removes the oldest upload from the queue. The array is compacted only when half is unused, to keep that cheap. */
static void finish_first(berth_manager *gpu, transfer_module *transfers) {
    assert(transfers->next_borrowed < transfers->borrowed.count);
    const copy_request *first = &transfers->borrowed.items[transfers->next_borrowed++];
    entry_ref ref;
    if (lookup_entry(&gpu->handles, first->id, &ref))
        history_of(gpu, ref, first->id)->borrowed--;
    transfers->borrowed_staged++;
    if (transfers->next_borrowed * 2 >= transfers->borrowed.count) {
        ARRAY_DROP_FIRST(&transfers->borrowed, transfers->next_borrowed);
        transfers->next_borrowed = 0;
    }
}

/* Stages one segment of the oldest upload. Drops the upload if its resource was destroyed. */
static berth_status stage_first(berth_manager *gpu, transfer_module *transfers, uint64_t max_size) {
    /* Work on a copy, since the array may move while the lock is released. */
    copy_request request = transfers->borrowed.items[transfers->next_borrowed];
    entry_ref ref;
    /* Leave a quarter of staging memory for the uploads that would otherwise block. */
    uint64_t max_busy = transfers->uploading.max_size / 4 * 3;
    berth_status status = lookup_entry(&gpu->handles, request.id, &ref)
                              ? berth__stage_segment(gpu, transfers, &request, max_size, max_busy)
                              : BERTH_ERROR_INVALID_HANDLE;
    transfers->borrowed.items[transfers->next_borrowed].done = request.done;
    if (status != BERTH_ERROR_INVALID_HANDLE && !nothing_is_left(&request))
        return status;
    finish_first(gpu, transfers);
    return BERTH_OK;
}

berth_status berth__borrowed_stage(berth_manager *gpu, transfer_module *transfers, uint64_t last, bool obeys_limit) {
    uint64_t limit = obeys_limit && transfers->uses_frames ? gpu->device.driver->config.upload_bytes_per_frame : 0;
    if (transfers->is_staging_borrowed)
        return BERTH_OK;
    transfers->is_staging_borrowed = true;
    berth_status status = BERTH_OK;
    while (status == BERTH_OK && transfers->borrowed_staged < last && (!limit || transfers->staged_this_frame < limit))
        status = stage_first(
            gpu, transfers,
            min_u64(max_segment_size(transfers), limit ? limit - transfers->staged_this_frame : UINT64_MAX));
    transfers->is_staging_borrowed = false;
    return status == BERTH_ERROR_FULL ? BERTH_OK : status;
}

berth_status berth__borrowed_add(berth_manager *gpu, transfer_module *transfers, const copy_request *request,
                                 berth_ticket *ticket) {
    copy_target target;
    RETURN_IF_FAILED(find_target(gpu, request->id, &target));
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &transfers->borrowed, 1));
    ARRAY_PUSH(&transfers->borrowed) = *request;
    target.own->borrowed++;
    *ticket = ticket_of(TICKET_OF_BORROWED, ++transfers->borrowed_count);
    /* The upload is accepted, so a failure to stage it now is reported by a wait for its ticket. */
    berth__borrowed_stage(gpu, transfers, transfers->borrowed_count, true);
    return BERTH_OK;
}

berth_status berth__borrowed_flush(berth_manager *gpu, transfer_module *transfers, uint64_t id, bool may_block) {
    for (uint64_t last = transfers->borrowed_count;;) {
        copy_target target;
        RETURN_IF_FAILED(find_target(gpu, id, &target));
        if (transfers->borrowed_staged >= last || !borrowed_are_ahead(transfers, &target))
            return BERTH_OK;
        uint64_t next = transfers->borrowed_staged + 1;
        RETURN_IF_FAILED(berth__borrowed_stage(gpu, transfers, next, false));
        if (transfers->borrowed_staged < next)
            RETURN_IF_FAILED(may_block ? berth__transfers_await_room(gpu, transfers, BERTH_FOREVER) : BERTH_ERROR_FULL);
    }
}
