/* Uploads that wait for staging memory, or for a later frame, in the order of their calls. */
#include "transfer/batch.h"

/* Leaves a quarter for the uploads that would have to block. */
static uint64_t most_busy(const transfer_module *transfers) {
    return transfers->uploading.bound / 4 * 3;
}

static void finish_first(berth_manager *gpu, transfer_module *transfers) {
    const job *first = &transfers->borrowed.items[transfers->next_borrowed++];
    entry_ref ref;
    if (lookup_entry(&gpu->handles, first->id, &ref))
        activity_of(gpu, ref, first->id)->borrowed--;
    transfers->borrowed_staged++;
    if (transfers->next_borrowed * 2 >= transfers->borrowed.count) {
        ARRAY_DROP_FIRST(&transfers->borrowed, transfers->next_borrowed);
        transfers->next_borrowed = 0;
    }
}

static berth_status stage_first(berth_manager *gpu, transfer_module *transfers, uint64_t most) {
    /* A copy, since the array may move while the lock is let go. */
    job work = transfers->borrowed.items[transfers->next_borrowed];
    entry_ref ref;
    berth_status status = lookup_entry(&gpu->handles, work.id, &ref)
                              ? berth__stage_piece(gpu, transfers, &work, most, most_busy(transfers))
                              : BERTH_ERROR_INVALID_HANDLE;
    transfers->borrowed.items[transfers->next_borrowed].done = work.done;
    if (status != BERTH_ERROR_INVALID_HANDLE && !job_is_done(&work))
        return status;
    finish_first(gpu, transfers);
    return BERTH_OK;
}

berth_status berth__borrowed_pump(berth_manager *gpu, transfer_module *transfers, uint64_t last, bool obeys_limit) {
    uint64_t limit = obeys_limit && transfers->is_paced ? gpu->device.driver->config.upload_bytes_per_frame : 0;
    if (transfers->is_pumping)
        return BERTH_OK;
    transfers->is_pumping = true;
    berth_status status = BERTH_OK;
    while (status == BERTH_OK && transfers->borrowed_staged < last && (!limit || transfers->staged_this_frame < limit))
        status = stage_first(gpu, transfers,
                             min_u64(piece_size(transfers), limit ? limit - transfers->staged_this_frame : UINT64_MAX));
    transfers->is_pumping = false;
    return status == BERTH_ERROR_FULL ? BERTH_OK : status;
}

berth_status berth__borrowed_add(berth_manager *gpu, transfer_module *transfers, const job *work,
                                 berth_ticket *ticket) {
    endpoint end;
    RETURN_IF_FAILED(find_endpoint(gpu, work->id, &end));
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &transfers->borrowed, 1));
    ARRAY_PUSH(&transfers->borrowed) = *work;
    end.own->borrowed++;
    *ticket = ticket_of(TICKET_OF_BORROWED, ++transfers->borrowed_count);
    /* It is taken on, so a failure to stage it now is for its ticket to tell. */
    berth__borrowed_pump(gpu, transfers, transfers->borrowed_count, true);
    return BERTH_OK;
}

berth_status berth__borrowed_clear_way(berth_manager *gpu, transfer_module *transfers, uint64_t id, bool may_block) {
    for (uint64_t last = transfers->borrowed_count;;) {
        endpoint end;
        RETURN_IF_FAILED(find_endpoint(gpu, id, &end));
        if (transfers->borrowed_staged >= last || !borrowed_are_ahead(transfers, &end))
            return BERTH_OK;
        uint64_t next = transfers->borrowed_staged + 1;
        RETURN_IF_FAILED(berth__borrowed_pump(gpu, transfers, next, false));
        if (transfers->borrowed_staged < next)
            RETURN_IF_FAILED(may_block ? berth__transfers_await_room(gpu, transfers, BERTH_FOREVER) : BERTH_ERROR_FULL);
    }
}
