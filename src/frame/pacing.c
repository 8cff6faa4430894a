/* Begins and ends frames, limits the frames in flight, and frees what a frame destroyed once the GPU has finished
 * it. */
#include <string.h>

#include "frame/frames.h"

static berth_status wait_for_all(berth_manager *gpu, const berth_ticket *tickets, uint64_t deadline) {
    for (int queue = 0; queue < BERTH_QUEUE_COUNT; queue++)
        RETURN_IF_FAILED(berth__fence_wait(gpu, tickets[queue], time_until(deadline)));
    return BERTH_OK;
}

/* Submits a signal of the queue's fence. With `for_the_host`, a barrier first makes the GPU's writes visible to the
 * CPU. */
static berth_status signal_queue(berth_manager *gpu, frame_module *frames, berth_queue queue, bool for_the_host,
                                 berth_ticket *ticket) {
    void *list = NULL;
    berth_submission submission = {.signal.queue = queue, .list_count = for_the_host, .lists = &list};
    if (for_the_host) {
        RETURN_IF_FAILED(berth__list_open(gpu, queue, &list));
        device_full_barrier(&gpu->device, list, queue, true);
        RETURN_IF_FAILED(berth__list_close(gpu, queue, list));
    }
    RETURN_IF_FAILED(berth__submit_own(gpu, &submission, false));
    store_u64(&frames->timelines[queue].engine_value, submission.signal.value);
    *ticket = submission.signal;
    return BERTH_OK;
}

/* Flushes the transfers and signals every queue, since Berth cannot see what the engine submitted by itself. */
static berth_status signal_all(berth_manager *gpu, frame_module *frames, bool ends_epoch, berth_ticket *tickets) {
    berth_status status = berth__flush_transfers(gpu, false);
    lock_acquire(&frames->readback.mutex);
    bool for_the_host =
        frames->readbacks.count && frames->readbacks.items[frames->readbacks.count - 1].frame > frames->ended;
    lock_release(&frames->readback.mutex);
    lock_acquire(&frames->submit_lock);
    for (int queue = 0; queue < BERTH_QUEUE_COUNT && status == BERTH_OK; queue++) {
        berth_queue serving = gpu->device.driver->serving[queue];
        if (serving == (berth_queue)queue)
            status = signal_queue(gpu, frames, serving, for_the_host, &tickets[queue]);
        else
            tickets[queue] = tickets[serving];
    }
    /* The epoch changes under the submission lock, so that a list submitted after the signals is seen to be from an
     * earlier frame. */
    if (status == BERTH_OK && ends_epoch)
        store_u64(&gpu->epoch, load_u64(&gpu->epoch) + 1);
    lock_release(&frames->submit_lock);
    return status;
}

/* Copies the readbacks of all frames up to `frame` to the engine's memory. */
static void finish_readbacks(frame_module *frames, uint64_t frame) {
    uint32_t count = 0;
    lock_acquire(&frames->readback.mutex);
    for (; count < frames->readbacks.count && frames->readbacks.items[count].frame <= frame; count++) {
        const frame_readback *next = &frames->readbacks.items[count];
        memcpy(next->to, next->from, (size_t)next->size);
    }
    ARRAY_DROP_FIRST(&frames->readbacks, count);
    lock_release(&frames->readback.mutex);
    berth__frame_memory_retire(&frames->readback, frame);
}

void berth__frames_gather(berth_manager *gpu, frame_module *frames) {
    retired_list older = {0};
    FOR_EACH_HOOK(gpu, hand_over_retired)
        hooks->hand_over_retired(gpu, &older);
    berth__retired_join(&older, &frames->unfenced);
    frames->unfenced = older;
    berth__retired_gather(gpu, &frames->unfenced);
}

static void free_retired(berth_manager *gpu, retired_list *retired, uint64_t frame) {
    FOR_EACH_HOOK(gpu, frame_complete)
        hooks->frame_complete(gpu, frame);
    berth__retired_free(gpu, retired);
}

berth_status berth__frames_collect(berth_manager *gpu, frame_module *frames, uint64_t max_pending, uint64_t deadline) {
    assert(lock_is_held(&frames->base.mutex) && frames->collected <= frames->ended);
    for (; frames->collected < frames->ended; frames->collected++) {
        ended_frame *oldest = &frames->pending[frames->collected % BERTH_MAX_FRAMES_IN_FLIGHT];
        bool must_wait = frames->ended - frames->collected > max_pending;
        berth_status status = wait_for_all(gpu, oldest->tickets, must_wait ? deadline : 0);
        if (status != BERTH_OK)
            return status == BERTH_ERROR_TIMEOUT && !must_wait ? BERTH_OK : status;
        free_retired(gpu, &oldest->retired, frames->collected + 1);
        berth__frame_memory_retire(&frames->memory, frames->collected + 1);
        finish_readbacks(frames, frames->collected + 1);
    }
    return BERTH_OK;
}

berth_status berth__frame_wait(berth_manager *gpu, frame_module *frames, uint64_t frame, uint64_t timeout_ns) {
    uint64_t deadline = deadline_after(timeout_ns);
    RETURN_IF_FAILED(berth__lock_before(&frames->base.mutex, deadline));
    berth_status status = BERTH_ERROR_TIMEOUT;
    if (frame <= frames->ended)
        status = berth__frames_collect(gpu, frames, frames->ended - frame, deadline);
    else if (deadline || frame != open_frame_number(gpu))
        status = REFUSE(callbacks_of(gpu), "a wait for frame %" PRIu64 " could never end: end that frame first", frame);
    lock_release(&frames->base.mutex);
    return status;
}

static berth_status begin(berth_manager *gpu, frame_module *frames, uint64_t deadline) {
    if (load_u64(&gpu->open_frame))
        return REFUSE(callbacks_of(gpu), "cannot begin a frame: the last one has not been ended");
    RETURN_IF_FAILED(berth__frames_collect(gpu, frames, frames_in_flight(gpu) - 1, deadline));
    RETURN_IF_FAILED(berth__flush_transfers(gpu, true));
    bool is_first = !load_u64(&gpu->frames_begun);
    store_u64(&gpu->frames_begun, frames->ended + 1);
    if (is_first)
        add_u32(&gpu->defers, DEFERS_FOR_FRAMES);
    /* The high bits differ between managers, so that a cursor from another manager never matches. */
    store_u64(&gpu->open_frame, ((uint64_t)gpu->handles.first_generation << 31) + frames->ended + 1);
    berth_tick(gpu);
    return BERTH_OK;
}

berth_status berth_frame_begin(berth_manager *gpu, uint64_t timeout_ns) {
    frame_module *frames;
    RETURN_IF_FAILED(berth__frames_to_submit(gpu, "begin a frame", &frames));
    uint64_t deadline = deadline_after(timeout_ns);
    RETURN_IF_FAILED(berth__lock_before(&frames->base.mutex, deadline));
    berth_status status = begin(gpu, frames, deadline);
    lock_release(&frames->base.mutex);
    return status;
}

static berth_status end(berth_manager *gpu, frame_module *frames, berth_ticket *tickets) {
    if (!load_u64(&gpu->open_frame))
        return REFUSE(callbacks_of(gpu), "cannot end the frame: none has been begun");
    /* Gather before signalling. Otherwise a thread could use and destroy a resource after the signals, and it would be
     * freed too early. */
    berth__frames_gather(gpu, frames);
    ended_frame *ending = &frames->pending[frames->ended % BERTH_MAX_FRAMES_IN_FLIGHT];
    RETURN_IF_FAILED(signal_all(gpu, frames, true, ending->tickets));
    ending->retired = frames->unfenced;
    frames->unfenced = (retired_list){0};
    frames->ended++;
    store_u64(&gpu->open_frame, 0);
    berth__frame_memory_fence(&frames->memory, frames->ended);
    berth__frame_memory_fence(&frames->readback, frames->ended);
    if (tickets)
        memcpy(tickets, ending->tickets, sizeof ending->tickets);
    return BERTH_OK;
}

berth_status berth_frame_end(berth_manager *gpu, berth_ticket tickets[BERTH_QUEUE_COUNT]) {
    if (tickets)
        memset(tickets, 0, BERTH_QUEUE_COUNT * sizeof *tickets);
    frame_module *frames;
    RETURN_IF_FAILED(berth__frames_to_submit(gpu, "end the frame", &frames));
    lock_acquire(&frames->base.mutex);
    berth_status status = end(gpu, frames, tickets);
    lock_release(&frames->base.mutex);
    return status;
}

uint64_t berth_frame_number(const berth_manager *gpu) {
    return gpu ? open_frame_number(gpu) : 0;
}

static berth_status wait_idle(berth_manager *gpu, frame_module *frames, uint64_t deadline) {
    if (!load_u64(&gpu->open_frame))
        berth__frames_gather(gpu, frames);
    RETURN_IF_FAILED(berth__wait_for_transfers(gpu, (berth_ticket){0}, deadline, false));
    berth_ticket tickets[BERTH_QUEUE_COUNT];
    RETURN_IF_FAILED(signal_all(gpu, frames, false, tickets));
    RETURN_IF_FAILED(wait_for_all(gpu, tickets, deadline));
    RETURN_IF_FAILED(berth__frames_collect(gpu, frames, 0, BERTH_FOREVER));
    if (load_u64(&gpu->open_frame))
        return BERTH_OK;
    /* As at the end of a frame, a new epoch marks the open lists as older than the retired objects that is freed. */
    store_u64(&gpu->epoch, load_u64(&gpu->epoch) + (load_u64(&gpu->frames_begun) != 0));
    free_retired(gpu, &frames->unfenced, ALL_FRAMES);
    return BERTH_OK;
}

berth_status berth_wait_idle(berth_manager *gpu, uint64_t timeout_ns) {
    frame_module *frames;
    RETURN_IF_FAILED(berth__frames_to_submit(gpu, "wait for the GPU", &frames));
    uint64_t deadline = deadline_after(timeout_ns);
    RETURN_IF_FAILED(berth__lock_before(&frames->base.mutex, deadline));
    berth_status status = wait_idle(gpu, frames, deadline);
    lock_release(&frames->base.mutex);
    free_finished(gpu, 0);
    return status;
}
