/* Beginning and ending frames, and freeing what they destroyed. */
#include <string.h>

#include "frame/frames.h"

static bool is_open(const berth_manager *gpu) {
    return load_u64(&gpu->open_frame);
}

static berth_status wait_for_all(berth_manager *gpu, const berth_ticket *tickets, uint64_t deadline) {
    for (int queue = 0; queue < BERTH_QUEUE_COUNT; queue++)
        RETURN_IF_FAILED(berth_fence_wait(gpu, tickets[queue], time_until(deadline)));
    return BERTH_OK;
}

static berth_status signal_queue(berth_manager *gpu, frames *self, berth_queue queue, bool for_the_host,
                                 berth_ticket *ticket) {
    void *list = NULL;
    berth_submission submission = {.signal.queue = queue, .list_count = for_the_host, .lists = &list};
    if (for_the_host) {
        RETURN_IF_FAILED(berth_list_open(gpu, queue, &list));
        device_full_barrier(&gpu->device, list, queue, true);
        berth_status status = berth_list_close(gpu, queue, list);
        if (status != BERTH_OK) {
            berth_lists_conclude(gpu, queue, 0);
            return status;
        }
    }
    RETURN_IF_FAILED(berth_submit_plain(gpu, &submission));
    store_u64(&self->timelines[queue].told, submission.signal.value);
    *ticket = submission.signal;
    return BERTH_OK;
}

/* Berth cannot see what the engine submitted by itself, so every queue gets a new signal. */
static berth_status signal_all(berth_manager *gpu, frames *self, bool ends_epoch, berth_ticket *tickets) {
    berth_status status = berth_flush_transfers(gpu, false);
    lock_acquire(&self->readback.mutex);
    bool for_the_host =
        self->deliveries.count && self->deliveries.items[self->deliveries.count - 1].frame > self->ended;
    lock_release(&self->readback.mutex);
    lock_acquire(&self->submitting);
    for (int queue = 0; queue < BERTH_QUEUE_COUNT && status == BERTH_OK; queue++) {
        berth_queue serving = gpu->device.driver->serving[queue];
        if (serving == (berth_queue)queue)
            status = signal_queue(gpu, self, serving, for_the_host, &tickets[queue]);
        else
            tickets[queue] = tickets[serving];
    }
    /* Under the lock, so that a list that comes after the signals is known to be late. */
    if (status == BERTH_OK && ends_epoch)
        store_u64(&gpu->epoch, load_u64(&gpu->epoch) + 1);
    lock_release(&self->submitting);
    return status;
}

static void deliver(frames *self, uint64_t frame) {
    uint32_t count = 0;
    lock_acquire(&self->readback.mutex);
    for (; count < self->deliveries.count && self->deliveries.items[count].frame <= frame; count++) {
        const frame_delivery *next = &self->deliveries.items[count];
        memcpy(next->to, next->from, (size_t)next->size);
    }
    ARRAY_DROP_FIRST(&self->deliveries, count);
    lock_release(&self->readback.mutex);
    berth_frame_memory_retire(&self->readback, frame);
}

void berth_frames_gather(berth_manager *gpu, frames *self) {
    retired older = {0};
    FOR_EACH_HOOK(gpu, hand_over_retired)
        hooks->hand_over_retired(gpu, &older);
    berth_retired_join(&older, &self->unfenced);
    self->unfenced = older;
    berth_retired_gather(gpu, &self->unfenced);
}

static void free_garbage(berth_manager *gpu, retired *garbage, uint64_t frame) {
    FOR_EACH_HOOK(gpu, frame_complete)
        hooks->frame_complete(gpu, frame);
    berth_retired_free(gpu, garbage);
}

berth_status berth_frames_collect(berth_manager *gpu, frames *self, uint64_t most_pending, uint64_t deadline) {
    for (; self->collected < self->ended; self->collected++) {
        ended_frame *oldest = &self->pending[self->collected % BERTH_MAX_FRAMES_IN_FLIGHT];
        bool must = self->ended - self->collected > most_pending;
        berth_status status = wait_for_all(gpu, oldest->tickets, must ? deadline : 0);
        if (status != BERTH_OK)
            return status == BERTH_ERROR_TIMEOUT && !must ? BERTH_OK : status;
        free_garbage(gpu, &oldest->garbage, self->collected + 1);
        berth_frame_memory_retire(&self->memory, self->collected + 1);
        deliver(self, self->collected + 1);
    }
    return BERTH_OK;
}

static berth_status wait_for_frame(berth_manager *gpu, frames *self, uint64_t frame, uint64_t deadline) {
    if (frame <= self->ended)
        return berth_frames_collect(gpu, self, self->ended - frame, deadline);
    if (!deadline && frame == open_frame_number(gpu))
        return BERTH_ERROR_TIMEOUT;
    return REFUSE(engine_of(gpu), "a wait for frame %" PRIu64 " could never end: end that frame first", frame);
}

berth_status berth_frame_wait(berth_manager *gpu, frames *self, uint64_t frame, uint64_t timeout_ns) {
    uint64_t deadline = deadline_after(timeout_ns);
    RETURN_IF_FAILED(berth_lock_before(&self->mutex, deadline));
    berth_status status = wait_for_frame(gpu, self, frame, deadline);
    lock_release(&self->mutex);
    return status;
}

static berth_status begin(berth_manager *gpu, frames *self, uint64_t deadline) {
    if (is_open(gpu))
        return REFUSE(engine_of(gpu), "cannot begin a frame: the last one has not been ended");
    RETURN_IF_FAILED(berth_frames_collect(gpu, self, frames_in_flight(gpu) - 1, deadline));
    RETURN_IF_FAILED(berth_flush_transfers(gpu, true));
    bool is_first = !load_u64(&gpu->frames_begun);
    store_u64(&gpu->frames_begun, self->ended + 1);
    if (is_first)
        add_u32(&gpu->defers, DEFERS_FOR_FRAMES);
    store_u64(&gpu->open_frame, ((uint64_t)gpu->records.first_generation << 31) + self->ended + 1);
    berth_tick(gpu);
    return BERTH_OK;
}

berth_status berth_frame_begin(berth_manager *gpu, uint64_t timeout_ns) {
    frames *self;
    RETURN_IF_FAILED(berth_frames_for_submitting(gpu, "begin a frame", &self));
    uint64_t deadline = deadline_after(timeout_ns);
    RETURN_IF_FAILED(berth_lock_before(&self->mutex, deadline));
    berth_status status = begin(gpu, self, deadline);
    lock_release(&self->mutex);
    return status;
}

static berth_status end(berth_manager *gpu, frames *self, berth_ticket *tickets) {
    if (!is_open(gpu))
        return REFUSE(engine_of(gpu), "cannot end the frame: none has been begun");
    /* Before the signals, or a thread could use and destroy something after them. */
    berth_frames_gather(gpu, self);
    ended_frame *ending = &self->pending[self->ended % BERTH_MAX_FRAMES_IN_FLIGHT];
    RETURN_IF_FAILED(signal_all(gpu, self, true, ending->tickets));
    ending->garbage = self->unfenced;
    self->unfenced = (retired){0};
    self->ended++;
    store_u64(&gpu->open_frame, 0);
    berth_frame_memory_fence(&self->memory, self->ended);
    berth_frame_memory_fence(&self->readback, self->ended);
    if (tickets)
        memcpy(tickets, ending->tickets, sizeof ending->tickets);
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

uint64_t berth_frame_number(const berth_manager *gpu) {
    return gpu ? open_frame_number(gpu) : 0;
}

static berth_status wait_idle(berth_manager *gpu, frames *self, uint64_t deadline) {
    if (!is_open(gpu))
        berth_frames_gather(gpu, self);
    RETURN_IF_FAILED(berth_wait_for_transfers(gpu, (berth_ticket){0}, deadline, false));
    berth_ticket tickets[BERTH_QUEUE_COUNT];
    RETURN_IF_FAILED(signal_all(gpu, self, false, tickets));
    RETURN_IF_FAILED(wait_for_all(gpu, tickets, deadline));
    RETURN_IF_FAILED(berth_frames_collect(gpu, self, 0, BERTH_FOREVER));
    if (is_open(gpu))
        return BERTH_OK;
    /* It is as the end of a frame, which makes the lists that are open late. */
    store_u64(&gpu->epoch, load_u64(&gpu->epoch) + (load_u64(&gpu->frames_begun) != 0));
    free_garbage(gpu, &self->unfenced, ALL_FRAMES);
    return BERTH_OK;
}

berth_status berth_wait_idle(berth_manager *gpu, uint64_t timeout_ns) {
    frames *self;
    RETURN_IF_FAILED(berth_frames_for_submitting(gpu, "wait for the GPU", &self));
    uint64_t deadline = deadline_after(timeout_ns);
    RETURN_IF_FAILED(berth_lock_before(&self->mutex, deadline));
    berth_status status = wait_idle(gpu, self, deadline);
    lock_release(&self->mutex);
    free_finished(gpu, 0);
    return status;
}
