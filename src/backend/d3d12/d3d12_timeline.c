/* Submits to queues and waits for them, with one fence for each queue. */
#include "backend/d3d12/d3d12_backend.h"

/* How long a wait on vkd3d lasts before the fence is signalled again. A shorter time recovers sooner from a lost
 * signal, but sends more needless signals during long work. */
#define STALL_NS 500000000

berth_status berth__d3d12_open_fence(d3d12_backend *d3d12, d3d12_fence *fence) {
    if (fence->native)
        return BERTH_OK;
    void *created;
    RETURN_IF_FAILED(D3D12_CALL(d3d12, d3d12->device, CreateFence, 0, D3D12_FENCE_FLAG_NONE, ID_FENCE, &created));
    fence->native = created;
    return BERTH_OK;
}

void berth__d3d12_finish_fence(d3d12_fence *fence) {
    com_release(fence->native);
#ifdef _WIN32
    if (fence->event)
        CloseHandle(fence->event);
#endif
}

/* Sleeps until the fence may have reached `value`. It can wake early, for example from the signal of an earlier wait
 * that timed out. It only pauses if it has no event: on vkd3d, or if another thread is using the event. */
static void sleep_on_fence(d3d12_fence *fence, uint64_t value, uint64_t max_ns) {
    bool slept = false;
#ifdef _WIN32
    if (replace_u32(&fence->event_in_use, false, true)) {
        if (!fence->event)
            fence->event = CreateEventW(NULL, FALSE, FALSE, NULL);
        slept = fence->event && SUCCEEDED(COM_CALL(fence->native, SetEventOnCompletion, value, fence->event));
        if (slept)
            WaitForSingleObject(fence->event, (DWORD)min_u64(max_ns / 1000000 + 1, INFINITE));
        store_u32(&fence->event_in_use, false);
    }
#else
    (void)fence, (void)value, (void)max_ns;
#endif
    if (!slept)
        berth__thread_pause();
}

berth_status berth__d3d12_await_fence(d3d12_backend *d3d12, d3d12_fence *fence, uint64_t value, uint64_t timeout_ns,
                                      uint64_t *reached) {
    uint64_t deadline = add_saturated(berth__clock_ns(), timeout_ns);
    for (;;) {
        *reached = COM_CALL0(fence->native, GetCompletedValue);
        if (*reached == UINT64_MAX)
            return d3d12_status(d3d12, "GetCompletedValue", RESULT_DEVICE_REMOVED);
        uint64_t left = subtract_or_zero(deadline, berth__clock_ns());
        if (*reached >= value || !left)
            return BERTH_OK;
        sleep_on_fence(fence, value, left);
    }
}

berth_status berth__d3d12_execute(d3d12_backend *d3d12, berth_queue queue, ID3D12CommandList *const *lists,
                                  uint32_t count, const d3d12_fence *fence, uint64_t value) {
    if (count)
        COM_CALL(d3d12->queues[queue], ExecuteCommandLists, count, lists);
    berth_status status = D3D12_CALL(d3d12, d3d12->queues[queue], Signal, fence->native, value);
    /* The work may be in flight with no signal to wait for, so the device counts as lost. */
    return status != BERTH_OK && count ? BERTH_ERROR_DEVICE_LOST : status;
}

berth_status berth__d3d12_open_timeline(backend *self, berth_queue queue) {
    return berth__d3d12_open_fence(d3d12_of(self), &d3d12_of(self)->timelines[queue]);
}

berth_status berth__d3d12_begin_submission(d3d12_backend *d3d12, const berth_submission *submission) {
    berth_queue queue = submission->signal.queue;
    lock_queue(&d3d12->base, queue);
    for (const berth_ticket *wait = submission->waits; wait < submission->waits + submission->wait_count; wait++) {
        /* A queue's own submissions already run one after another. */
        if (wait->queue != queue)
            RETURN_IF_FAILED(
                D3D12_CALL(d3d12, d3d12->queues[queue], Wait, d3d12->timelines[wait->queue].native, wait->value));
    }
    return BERTH_OK;
}

berth_status berth__d3d12_end_submission(d3d12_backend *d3d12, const berth_submission *submission,
                                         berth_status status) {
    berth_ticket signal = submission->signal;
    if (status == BERTH_OK)
        status = berth__d3d12_execute(d3d12, signal.queue, submission->lists, submission->list_count,
                                      &d3d12->timelines[signal.queue], signal.value);
    if (status == BERTH_OK)
        store_u64(&d3d12->timelines[signal.queue].last_signal, signal.value);
    unlock_queue(&d3d12->base, signal.queue);
    return status;
}

berth_status berth__d3d12_submit(backend *self, const berth_submission *submission, const void *extras) {
    (void)extras;
    d3d12_backend *d3d12 = d3d12_of(self);
    return berth__d3d12_end_submission(d3d12, submission, berth__d3d12_begin_submission(d3d12, submission));
}

berth_status berth__d3d12_await(backend *self, berth_queue queue, uint64_t value, uint64_t timeout_ns,
                                uint64_t *reached) {
    d3d12_backend *d3d12 = d3d12_of(self);
    d3d12_fence *fence = &d3d12->timelines[queue];
#ifndef _WIN32
    /* libvkd3d 1.2 can apply two signals in the wrong order, and so leave a fence short for ever. Signalling the value
     * again cannot come early, since the work before it is submitted. */
    uint64_t now = berth__clock_ns();
    for (uint64_t deadline = add_saturated(now, timeout_ns);; now = berth__clock_ns()) {
        uint64_t left = subtract_or_zero(deadline, now);
        RETURN_IF_FAILED(berth__d3d12_await_fence(d3d12, fence, value, min_u64(left, STALL_NS), reached));
        if (*reached >= value || left <= STALL_NS)
            return BERTH_OK;
        RETURN_IF_FAILED(D3D12_CALL(d3d12, d3d12->queues[queue], Signal, fence->native,
                                    max_u64(value, load_u64(&fence->last_signal))));
    }
#else
    return berth__d3d12_await_fence(d3d12, fence, value, timeout_ns, reached);
#endif
}
