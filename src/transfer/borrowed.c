/* Uploads that wait for staging memory, or for a later frame, in the order of their calls. */
#include "transfer/batch.h"

/* Leaves a quarter for the uploads that would have to block. */
static uint64_t most_busy(const transfers *self) {
    return self->uploading.bound / 4 * 3;
}

static void finish_first(berth_manager *gpu, transfers *self) {
    const job *first = &self->borrowed.items[self->next_borrowed++];
    record_ref ref;
    if (records_find(&gpu->records, first->id, &ref))
        activity_of(gpu, ref, first->id)->borrowed--;
    self->borrowed_staged++;
    if (self->next_borrowed * 2 >= self->borrowed.count) {
        ARRAY_DROP_FIRST(&self->borrowed, self->next_borrowed);
        self->next_borrowed = 0;
    }
}

static berth_status stage_first(berth_manager *gpu, transfers *self, uint64_t most) {
    /* A copy, since the array may move while the lock is let go. */
    job work = self->borrowed.items[self->next_borrowed];
    record_ref ref;
    berth_status status = records_find(&gpu->records, work.id, &ref)
                              ? berth_stage_piece(gpu, self, &work, most, most_busy(self))
                              : BERTH_ERROR_INVALID_HANDLE;
    self->borrowed.items[self->next_borrowed].done = work.done;
    if (status != BERTH_ERROR_INVALID_HANDLE && !job_is_done(&work))
        return status;
    finish_first(gpu, self);
    return BERTH_OK;
}

berth_status berth_borrowed_pump(berth_manager *gpu, transfers *self, uint64_t last, bool obeys_limit) {
    uint64_t limit = obeys_limit && self->is_paced ? gpu->device.driver->config.upload_bytes_per_frame : 0;
    if (self->is_pumping)
        return BERTH_OK;
    self->is_pumping = true;
    berth_status status = BERTH_OK;
    while (status == BERTH_OK && self->borrowed_staged < last && (!limit || self->staged_this_frame < limit))
        status =
            stage_first(gpu, self, min_u64(piece_size(self), limit ? limit - self->staged_this_frame : UINT64_MAX));
    self->is_pumping = false;
    return status == BERTH_ERROR_FULL ? BERTH_OK : status;
}

berth_status berth_borrowed_add(berth_manager *gpu, transfers *self, const job *work, berth_ticket *ticket) {
    endpoint end;
    RETURN_IF_FAILED(find_endpoint(gpu, work->id, &end));
    RETURN_IF_FAILED(ARRAY_RESERVE(engine_of(gpu), &self->borrowed, 1));
    ARRAY_PUSH(&self->borrowed) = *work;
    end.own->borrowed++;
    *ticket = ticket_of(TICKET_OF_BORROWED, ++self->borrowed_count);
    /* It is taken on, so a failure to stage it now is for its ticket to tell. */
    berth_borrowed_pump(gpu, self, self->borrowed_count, true);
    return BERTH_OK;
}

berth_status berth_borrowed_clear_way(berth_manager *gpu, transfers *self, uint64_t id, bool may_block) {
    for (uint64_t last = self->borrowed_count;;) {
        endpoint end;
        RETURN_IF_FAILED(find_endpoint(gpu, id, &end));
        if (self->borrowed_staged >= last || !borrowed_are_ahead(self, &end))
            return BERTH_OK;
        uint64_t next = self->borrowed_staged + 1;
        RETURN_IF_FAILED(berth_borrowed_pump(gpu, self, next, false));
        if (self->borrowed_staged < next)
            RETURN_IF_FAILED(may_block ? berth_transfers_await_room(gpu, self, BERTH_FOREVER) : BERTH_ERROR_FULL);
    }
}
