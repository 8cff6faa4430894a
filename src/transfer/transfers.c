/* The transfer layer's state, and the progress of its batches. */
#include "transfer/transfers.h"

#include <string.h>

#define USUAL_STAGING_SIZE BERTH_MIB(64)
#define LEAST_STAGING_SIZE BERTH_KIB(4)
#define MOST_IDLE_FRAMES 600

berth_status berth_batch_submit(berth_manager *gpu, transfers *self) {
    batch *gathered = &self->gathered;
    if (gathered->operations.count) {
        uint64_t value;
        RETURN_IF_FAILED(ARRAY_RESERVE(engine_of(gpu), &self->flights, 1));
        RETURN_IF_FAILED(berth_batch_record(gpu, gathered, &value));
        ARRAY_PUSH(&self->flights) = (flight){value, 0};
        self->open_batch++;
        count_uploaded(gpu, gathered->staged_bytes);
        berth_batch_clear(gathered);
    }
    /* One whose resource was destroyed is done with no copy. */
    if (self->flights.count)
        self->flights.items[self->flights.count - 1].last_borrowed = self->borrowed_staged;
    else
        self->borrowed_completed = self->borrowed_staged;
    return BERTH_OK;
}

static berth_status deliver(berth_manager *gpu, transfers *self) {
    berth_status status = BERTH_OK;
    uint32_t count = 0;
    for (; count < self->deliveries.count && self->deliveries.items[count].batch == self->completed + 1; count++) {
        const delivery *next = &self->deliveries.items[count];
        status =
            berth_ledger_sync(&gpu->books, next->from.home->buffer.home, next->from.offset, next->staged_size, false);
        if (status != BERTH_OK)
            break;
        for (uint64_t row = 0; row < next->rows; row++)
            memcpy(next->to + row * next->row_bytes, staged_bytes(next->from) + next->skipped + row * next->row_pitch,
                   (size_t)next->row_bytes);
    }
    ARRAY_DROP_FIRST(&self->deliveries, count);
    return status == BERTH_OK ? status : FAIL_STEP(gpu, status, "invalidate", "what was read back");
}

berth_status berth_transfers_retire(berth_manager *gpu, transfers *self, uint64_t deadline) {
    if (deadline && self->flights.count) {
        berth_ticket oldest = {self->flights.items[0].value, BERTH_QUEUE_GRAPHICS};
        self->waiters++;
        lock_release(&self->mutex);
        berth_status status = berth_fence_wait(gpu, oldest, time_until(deadline));
        lock_acquire(&self->mutex);
        self->waiters--;
        RETURN_IF_FAILED(status);
    }
    while (self->flights.count) {
        flight oldest = self->flights.items[0];
        berth_status status = berth_fence_wait(gpu, (berth_ticket){oldest.value, BERTH_QUEUE_GRAPHICS}, 0);
        if (status != BERTH_OK)
            return status == BERTH_ERROR_TIMEOUT ? BERTH_OK : status;
        RETURN_IF_FAILED(deliver(gpu, self));
        ARRAY_DROP_FIRST(&self->flights, 1);
        self->completed++;
        self->borrowed_completed = oldest.last_borrowed;
        berth_chunks_age(gpu, &self->reading, self->completed, 0, MOST_IDLE_FRAMES);
        berth_chunks_age(gpu, &self->uploading, self->completed, 0, MOST_IDLE_FRAMES);
    }
    return BERTH_OK;
}

berth_status berth_transfers_await_room(berth_manager *gpu, transfers *self, uint64_t deadline) {
    RETURN_IF_FAILED(berth_batch_submit(gpu, self));
    if (self->flights.count)
        return berth_transfers_retire(gpu, self, deadline);
    if (!self->copiers && !self->is_pumping)
        return FAIL(engine_of(gpu), BERTH_ERROR_FULL,
                    "staging memory is full, and waiting could never end: %u open upload spaces hold its %s; commit "
                    "them, or raise staging_size",
                    self->spaces.count, BYTES(self->uploading.size));
    self->waiters++;
    lock_release(&self->mutex);
    berth_thread_nap();
    lock_acquire(&self->mutex);
    self->waiters--;
    return time_until(deadline) ? BERTH_OK : BERTH_ERROR_TIMEOUT;
}

/* A borrowed upload that cannot be staged now is tried again later, and a wait for its ticket tells why. */
static berth_status advance(berth_manager *gpu, transfers *self) {
    RETURN_IF_FAILED(berth_transfers_retire(gpu, self, 0));
    if (berth_borrowed_pump(gpu, self, self->borrowed_count, true) == BERTH_ERROR_DEVICE_LOST)
        return BERTH_ERROR_DEVICE_LOST;
    return berth_batch_submit(gpu, self);
}

static berth_status submit(berth_manager *gpu, bool begins_frame) {
    transfers *self = transfers_in(gpu);
    lock_acquire(&self->mutex);
    if (begins_frame) {
        self->is_paced = true;
        self->staged_this_frame = 0;
        berth_chunks_age(gpu, &self->reading, self->completed, 1, MOST_IDLE_FRAMES);
        berth_chunks_age(gpu, &self->uploading, self->completed, 1, MOST_IDLE_FRAMES);
    }
    berth_status status = advance(gpu, self);
    berth_transfers_leave(gpu, self);
    return status;
}

static berth_status wait_for(berth_manager *gpu, transfers *self, uint64_t last_batch, uint64_t last_borrowed,
                             uint64_t deadline, bool only_until_submitted) {
    if (self->completed >= last_batch && self->borrowed_completed >= last_borrowed)
        return BERTH_OK;
    RETURN_IF_FAILED(berth_transfers_retire(gpu, self, 0));
    RETURN_IF_FAILED(berth_borrowed_pump(gpu, self, last_borrowed, !deadline));
    while (deadline && self->borrowed_staged < last_borrowed) {
        RETURN_IF_FAILED(berth_transfers_await_room(gpu, self, deadline));
        RETURN_IF_FAILED(berth_borrowed_pump(gpu, self, last_borrowed, false));
    }
    if (last_batch == self->open_batch || self->borrowed_completed < last_borrowed)
        RETURN_IF_FAILED(berth_batch_submit(gpu, self));
    while (!only_until_submitted && (self->completed < last_batch || self->borrowed_completed < last_borrowed)) {
        if (!deadline)
            return BERTH_ERROR_TIMEOUT;
        RETURN_IF_FAILED(berth_transfers_retire(gpu, self, deadline));
    }
    return BERTH_OK;
}

static berth_status wait_for_ticket(berth_manager *gpu, berth_ticket ticket, uint64_t deadline,
                                    bool only_until_submitted) {
    transfers *self = transfers_in(gpu);
    RETURN_IF_FAILED(berth_frames_for_submitting(gpu, "wait for a ticket", &(frames *){0}));
    lock_acquire(&self->mutex);
    uint64_t batches = last_batch_of(self);
    uint64_t last_batch = !ticket.value                               ? batches
                          : kind_of_ticket(ticket) == TICKET_OF_BATCH ? number_of_ticket(ticket)
                                                                      : 0;
    uint64_t last_borrowed = !ticket.value ? self->borrowed_count : last_batch ? 0 : number_of_ticket(ticket);
    berth_status status = BERTH_ERROR_INVALID_ARGUMENT;
    if (last_batch <= batches && last_borrowed <= self->borrowed_count)
        status = wait_for(gpu, self, last_batch, last_borrowed, deadline, only_until_submitted);
    else
        berth_say(engine_of(gpu), BERTH_SEVERITY_ERROR,
                  "a wait for ticket %#" PRIx64 " could never end: no transfer has it", ticket.value);
    berth_transfers_leave(gpu, self);
    return status;
}

static void trim(berth_manager *gpu) {
    transfers *self = transfers_in(gpu);
    /* Its holder may be waiting for a lock that this thread has. */
    if (!lock_try(&self->mutex))
        return;
    berth_chunks_age(gpu, &self->reading, self->completed, 0, 0);
    berth_chunks_age(gpu, &self->uploading, self->completed, 0, 0);
    lock_release(&self->mutex);
}

static void finish(berth_manager *gpu) {
    transfers *self = transfers_in(gpu);
    const host *engine = engine_of(gpu);
    berth_chunks_finish(gpu, &self->uploading);
    berth_chunks_finish(gpu, &self->reading);
    berth_batch_finish(&self->gathered, engine);
    ARRAY_FREE(engine, &self->flights);
    ARRAY_FREE(engine, &self->deliveries);
    ARRAY_FREE(engine, &self->spaces);
    ARRAY_FREE(engine, &self->borrowed);
    berth_lock_finish(&self->mutex);
}

static berth_status init(berth_manager *gpu, module_base *state) {
    transfers *self = (transfers *)state;
    uint64_t bound = gpu->device.driver->config.staging_size;
    bound = bound ? max_u64(min_u64(bound, BERTH_MAX_SIZE), LEAST_STAGING_SIZE) : USUAL_STAGING_SIZE;
    self->open_batch = 1;
    self->is_paced = open_frame_number(gpu);
    self->spaces_opened = (uint64_t)gpu->records.first_generation << 31;
    self->uploading = (chunk_set){.bound = bound, .intent = BERTH_INTENT_UPLOAD};
    /* A readback that waited for room would see later work's writes. */
    self->reading = (chunk_set){.bound = bound, .intent = BERTH_INTENT_READBACK, .grows = true};
    berth_lock_init(&self->mutex, RANK_TRANSFERS);
    return BERTH_OK;
}

static void add_stats(const berth_manager *gpu, berth_stats *stats) {
    stats->uploaded_bytes += load_u64(&transfers_in(gpu)->uploaded_bytes);
}

static const module_hooks transfer_module = {MODULE_TRANSFERS,
                                             sizeof(transfers),
                                             .init = init,
                                             .finish = finish,
                                             .trim = trim,
                                             .add_stats = add_stats,
                                             .flush_transfers = submit,
                                             .wait_for_transfers = wait_for_ticket,
                                             .free_finished = berth_transfers_free_finished,
                                             .hand_over_retired = berth_transfers_hand_over_retired};

berth_status berth_transfers_enter(berth_manager *gpu, const char *step, transfers **self) {
    frames *timing;
    RETURN_IF_FAILED(berth_frames_for_submitting(gpu, step, &timing));
    if (!transfers_in(gpu))
        RETURN_IF_FAILED(berth_module_open(gpu, &transfer_module));
    *self = transfers_in(gpu);
    lock_acquire(&(*self)->mutex);
    if (!(*self)->defers)
        add_u32(&gpu->defers, DEFERS_FOR_TRANSFERS);
    (*self)->defers = true;
    return BERTH_OK;
}

berth_status berth_transfers_submit(berth_manager *gpu, berth_ticket *ticket) {
    if (ticket)
        *ticket = (berth_ticket){0};
    transfers *self;
    RETURN_IF_FAILED(berth_transfers_enter(gpu, "submit transfers", &self));
    berth_status status = advance(gpu, self);
    self->untold_before = load_u64(&frames_in(gpu)->timelines[BERTH_QUEUE_GRAPHICS].submitted) + 1;
    if (status == BERTH_OK && ticket && self->flights.count)
        ticket->value = self->flights.items[self->flights.count - 1].value;
    berth_transfers_leave(gpu, self);
    return status;
}

berth_status berth_transfers_drain(berth_manager *gpu, const char *step, bool all_work) {
    frames *timing = frames_in(gpu);
    bool has_transfers = transfers_in(gpu);
    if (all_work || has_transfers)
        RETURN_IF_FAILED(berth_frames_for_submitting(gpu, step, &timing));
    if (has_transfers)
        RETURN_IF_FAILED(wait_for_ticket(gpu, (berth_ticket){0}, BERTH_FOREVER, false));
    for (berth_queue queue = 0; timing && queue < BERTH_QUEUE_COUNT; queue++) {
        berth_ticket ticket = {queue == BERTH_QUEUE_GRAPHICS ? 0 : load_u64(&timing->timelines[queue].told), queue};
        if (all_work)
            RETURN_IF_FAILED(berth_submit(gpu, &(berth_submit_desc){.queue = queue}, &ticket));
        RETURN_IF_FAILED(berth_fence_wait(gpu, ticket, BERTH_FOREVER));
    }
    return BERTH_OK;
}
