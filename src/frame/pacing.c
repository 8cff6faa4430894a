/* Beginning and ending frames, and freeing what they destroyed. */
#include <string.h>

#include "frame/frames.h"

#define USUAL_FRAMES_IN_FLIGHT 2

static bool is_open(const berth_manager *gpu) {
    return load_u64(&gpu->open_frame);
}

static uint64_t deadline_after(uint64_t timeout_ns) {
    return add_saturated(berth_clock_ns(), timeout_ns);
}

static berth_status wait_for_all(berth_manager *gpu, const berth_ticket *tickets, uint64_t deadline) {
    for (int queue = 0; queue < BERTH_QUEUE_COUNT; queue++) {
        uint64_t left = deadline == BERTH_FOREVER ? deadline : subtract_or_zero(deadline, berth_clock_ns());
        RETURN_IF_FAILED(berth_ticket_wait(gpu, tickets[queue], left));
    }
    return BERTH_OK;
}

/* Berth cannot see what the engine submitted by itself, so every queue gets a new signal. */
static berth_status signal_all(berth_manager *gpu, berth_ticket *tickets) {
    for (int queue = 0; queue < BERTH_QUEUE_COUNT; queue++) {
        berth_queue serving = gpu->device.driver->serving[queue];
        if (serving == (berth_queue)queue)
            RETURN_IF_FAILED(berth_submit(gpu, &(berth_submit_desc){.queue = serving}, &tickets[queue]));
        else
            tickets[queue] = tickets[serving];
    }
    return BERTH_OK;
}

berth_status berth_frames_collect(berth_manager *gpu, frames *self, uint64_t most_pending, uint64_t deadline) {
    for (; self->collected < self->ended; self->collected++) {
        ended_frame *oldest = &self->pending[self->collected % BERTH_MAX_FRAMES_IN_FLIGHT];
        bool must = self->ended - self->collected > most_pending;
        berth_status status = wait_for_all(gpu, oldest->tickets, must ? deadline : 0);
        if (status != BERTH_OK)
            return status == BERTH_ERROR_TIMEOUT && !must ? BERTH_OK : status;
        berth_retired_free(gpu, &oldest->garbage);
        berth_frame_memory_retire(&self->memory, self->collected + 1);
    }
    return BERTH_OK;
}

static berth_status begin(berth_manager *gpu, frames *self, uint64_t deadline) {
    if (is_open(gpu))
        return REFUSE(engine_of(gpu), "cannot begin a frame: the last one has not been ended");
    uint32_t in_flight = gpu->device.driver->config.frames_in_flight;
    RETURN_IF_FAILED(berth_frames_collect(gpu, self, (in_flight ? in_flight : USUAL_FRAMES_IN_FLIGHT) - 1, deadline));
    store_u32(&gpu->defers, true);
    store_u64(&gpu->open_frame, ((uint64_t)gpu->records.first_generation << 31) + self->ended + 1);
    berth_tick(gpu);
    return BERTH_OK;
}

berth_status berth_frame_begin(berth_manager *gpu, uint64_t timeout_ns) {
    frames *self;
    RETURN_IF_FAILED(berth_frames_for_submitting(gpu, "begin a frame", &self));
    lock_acquire(&self->mutex);
    berth_status status = begin(gpu, self, deadline_after(timeout_ns));
    lock_release(&self->mutex);
    return status;
}

static berth_status end(berth_manager *gpu, frames *self, berth_ticket *tickets) {
    if (!is_open(gpu))
        return REFUSE(engine_of(gpu), "cannot end the frame: none has been begun");
    /* Before the signals, or a thread could use and destroy something after them. */
    berth_retired_gather(gpu, &self->unfenced);
    ended_frame *closing = &self->pending[self->ended % BERTH_MAX_FRAMES_IN_FLIGHT];
    RETURN_IF_FAILED(signal_all(gpu, closing->tickets));
    closing->garbage = self->unfenced;
    self->unfenced = (retired){0};
    self->ended++;
    store_u64(&gpu->open_frame, 0);
    berth_frame_memory_fence(&self->memory, self->ended);
    if (tickets)
        memcpy(tickets, closing->tickets, sizeof closing->tickets);
    return BERTH_OK;
}

berth_status berth_frame_end(berth_manager *gpu, berth_ticket tickets[BERTH_QUEUE_COUNT]) {
    if (tickets)
        memset(tickets, 0, BERTH_QUEUE_COUNT * sizeof *tickets);
    frames *self;
    RETURN_IF_FAILED(berth_frames_for_submitting(gpu, "end the frame", &self));
    lock_acquire(&self->mutex);
    berth_status status = end(gpu, self, tickets);
    lock_release(&self->mutex);
    return status;
}

static berth_status wait_idle(berth_manager *gpu, frames *self, uint64_t deadline) {
    if (!is_open(gpu))
        berth_retired_gather(gpu, &self->unfenced);
    berth_ticket tickets[BERTH_QUEUE_COUNT];
    RETURN_IF_FAILED(signal_all(gpu, tickets));
    RETURN_IF_FAILED(wait_for_all(gpu, tickets, deadline));
    RETURN_IF_FAILED(berth_frames_collect(gpu, self, 0, BERTH_FOREVER));
    if (!is_open(gpu))
        berth_retired_free(gpu, &self->unfenced);
    return BERTH_OK;
}

berth_status berth_wait_idle(berth_manager *gpu, uint64_t timeout_ns) {
    frames *self;
    RETURN_IF_FAILED(berth_frames_for_submitting(gpu, "wait for the GPU", &self));
    lock_acquire(&self->mutex);
    berth_status status = wait_idle(gpu, self, deadline_after(timeout_ns));
    lock_release(&self->mutex);
    return status;
}
