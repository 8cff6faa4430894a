/* Making and ending the frame layer's state. */
#include "frame/frames.h"

static void trim(berth_manager *gpu) {
    const transfer_hooks *transfers = load_pointer(&frames_in(gpu)->transfers);
    if (transfers)
        transfers->trim(gpu);
}

static void free_finished_by_transfers(berth_manager *gpu, uint64_t destroyed) {
    const transfer_hooks *transfers = load_pointer(&frames_in(gpu)->transfers);
    transfers->free_finished(gpu, destroyed);
}

static void finish(berth_manager *gpu) {
    frames *self = frames_in(gpu);
    backend *driver = gpu->device.driver;
    for (int queue = 0; queue < BERTH_QUEUE_COUNT; queue++) {
        timeline *line = &self->timelines[queue];
        uint64_t submitted = load_u64(&line->submitted);
        /* No fence may go while it has a signal to come. If the wait fails, there is nothing left to wait for. */
        if (submitted)
            driver->ops->await(driver, (berth_queue)queue, submitted, BERTH_FOREVER, &(uint64_t){0});
        for (uint32_t index = 0; index < line->lists.count; index++)
            driver->ops->destroy_list(driver, &line->lists.items[index].list);
        ARRAY_FREE(engine_of(gpu), &line->lists);
    }
    const transfer_hooks *transfers = load_pointer(&self->transfers);
    const barrier_hooks *barriers = load_pointer(&self->barriers);
    const descriptor_hooks *descriptors = load_pointer(&self->descriptors);
    if (descriptors)
        descriptors->finish(gpu);
    if (transfers)
        transfers->finish(gpu);
    if (barriers)
        barriers->finish(gpu);
    for (; self->collected < self->ended; self->collected++)
        berth_retired_free(gpu, &self->pending[self->collected % BERTH_MAX_FRAMES_IN_FLIGHT].garbage);
    berth_frames_unfence(self);
    berth_retired_gather(gpu, &self->unfenced);
    berth_retired_free(gpu, &self->unfenced);
    berth_frame_memory_finish(&self->memory, engine_of(gpu));
    berth_frame_memory_finish(&self->readback, engine_of(gpu));
    ARRAY_FREE(engine_of(gpu), &self->deliveries);
    berth_lock_finish(&self->submitting);
    berth_lock_finish(&self->mutex);
    HOST_DELETE(engine_of(gpu), self);
}

static berth_status make(berth_manager *gpu, const char *step) {
    backend *driver = gpu->device.driver;
    if (!driver->has_queue || !driver->has_timelines)
        return FAIL(engine_of(gpu), BERTH_ERROR_UNSUPPORTED, "cannot %s: the manager was %s", step,
                    driver->has_queue ? "not told of BERTH_VULKAN_TIMELINE" : "given no graphics queue");
    for (int queue = 0; queue < BERTH_QUEUE_COUNT; queue++) {
        bool has_own = driver->serving[queue] == (berth_queue)queue;
        berth_status status = has_own ? device_open_timeline(&gpu->device, (berth_queue)queue) : BERTH_OK;
        if (status != BERTH_OK)
            return FAIL_STEP(gpu, status, "create", "a queue's fence");
    }
    frames *self = HOST_NEW(engine_of(gpu), frames);
    if (!self)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    static const frame_hooks hooks = {trim, berth_ticket_wait, free_finished_by_transfers, finish};
    self->readback.is_for_readback = true;
    berth_lock_init(&self->submitting);
    berth_lock_init(&self->readback.mutex);
    berth_lock_init(&self->memory.mutex);
    berth_lock_init(&self->mutex);
    gpu->frame_hooks = &hooks;
    store_pointer(&gpu->frames, self);
    return BERTH_OK;
}

berth_status berth_frames_of(berth_manager *gpu, const char *step, frames **self) {
    if (!gpu)
        return BERTH_ERROR_INVALID_ARGUMENT;
    if (device_is_lost(&gpu->device))
        return FAIL(engine_of(gpu), BERTH_ERROR_DEVICE_LOST, "cannot %s: the device is lost", step);
    berth_status status = BERTH_OK;
    if (!load_pointer(&gpu->frames)) {
        lock_acquire(&gpu->pool_lock);
        status = load_pointer(&gpu->frames) ? BERTH_OK : make(gpu, step);
        lock_release(&gpu->pool_lock);
    }
    *self = load_pointer(&gpu->frames);
    return status;
}

berth_status berth_frames_for_submitting(berth_manager *gpu, const char *step, frames **self) {
    RETURN_IF_FAILED(berth_frames_of(gpu, step, self));
    if (caller_has_prepared(gpu))
        return REFUSE(engine_of(gpu), "cannot %s: this thread has prepared a submission; commit or cancel it first",
                      step);
    return BERTH_OK;
}

berth_queue berth_fenced_queue(berth_manager *gpu, berth_queue queue) {
    frames *self;
    if (berth_frames_of(gpu, "give a queue's fence", &self) != BERTH_OK || check_queue(gpu, queue) != BERTH_OK)
        return BERTH_QUEUE_COUNT;
    return gpu->device.driver->serving[queue];
}
