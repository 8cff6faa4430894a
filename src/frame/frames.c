/* Making and ending the frame layer's state. */
#include "frame/frames.h"

static void drain(berth_manager *gpu) {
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
    /* Before the transfer layer, which may hold some of it, is finished. */
    berth_frames_gather(gpu, self);
}

static void finish(berth_manager *gpu) {
    frames *self = frames_in(gpu);
    for (; self->collected < self->ended; self->collected++)
        berth_retired_free(gpu, &self->pending[self->collected % BERTH_MAX_FRAMES_IN_FLIGHT].garbage);
    berth_frames_gather(gpu, self);
    berth_retired_free(gpu, &self->unfenced);
    berth_frame_memory_finish(&self->memory, engine_of(gpu));
    berth_frame_memory_finish(&self->readback, engine_of(gpu));
    ARRAY_FREE(engine_of(gpu), &self->deliveries);
    berth_lock_finish(&self->submitting);
    berth_lock_finish(&self->mutex);
}

static berth_status init(berth_manager *gpu, module_base *state) {
    frames *self = (frames *)state;
    const backend *driver = gpu->device.driver;
    for (int queue = 0; queue < BERTH_QUEUE_COUNT; queue++) {
        bool has_own = driver->serving[queue] == (berth_queue)queue;
        berth_status status = has_own ? device_open_timeline(&gpu->device, (berth_queue)queue) : BERTH_OK;
        if (status != BERTH_OK)
            return FAIL_STEP(gpu, status, "create", "a queue's fence");
    }
    self->readback.is_for_readback = true;
    berth_lock_init(&self->submitting, RANK_SUBMISSION);
    berth_lock_init(&self->readback.mutex, RANK_LEAF);
    berth_lock_init(&self->memory.mutex, RANK_LEAF);
    berth_lock_init(&self->mutex, RANK_FRAMES);
    return BERTH_OK;
}

static const module_hooks frame_module = {MODULE_FRAMES,  sizeof(frames),   .init = init,
                                          .drain = drain, .finish = finish, .caller_has_prepared = caller_has_prepared};

berth_status berth_frames_of(berth_manager *gpu, const char *step, frames **self) {
    if (!gpu)
        return BERTH_ERROR_INVALID_ARGUMENT;
    if (device_is_lost(&gpu->device))
        return FAIL(engine_of(gpu), BERTH_ERROR_DEVICE_LOST, "cannot %s: the device is lost", step);
    const backend *driver = gpu->device.driver;
    if (!driver->has_queue || !driver->has_timelines)
        return FAIL(engine_of(gpu), BERTH_ERROR_UNSUPPORTED, "cannot %s: the manager was %s", step,
                    driver->has_queue ? "not told of BERTH_VULKAN_TIMELINE" : "given no graphics queue");
    berth_status status = frames_in(gpu) ? BERTH_OK : berth_module_open(gpu, &frame_module);
    *self = frames_in(gpu);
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
