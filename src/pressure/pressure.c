/* Entering and leaving the pressure layer. */
#include "pressure/pressure.h"

static void finish(berth_manager *gpu) {
    pressure *self = module_state(gpu, MODULE_PRESSURE);
    const host *engine = engine_of(gpu);
    ARRAY_FREE(engine, &self->copies);
    ARRAY_FREE(engine, &self->events);
    ARRAY_FREE(engine, &self->planner.census);
    ARRAY_FREE(engine, &self->planner.candidates);
    ARRAY_FREE(engine, &self->planner.keys);
    berth_lock_finish(&self->mutex);
}

static berth_status init(berth_manager *gpu, module_base *state) {
    (void)gpu;
    berth_lock_init(&((pressure *)state)->mutex, RANK_PRESSURE);
    return BERTH_OK;
}

berth_status berth_pressure_enter(berth_manager *gpu, const char *action, pressure **self) {
    static const module_hooks hooks = {MODULE_PRESSURE, sizeof(pressure), .init = init, .finish = finish};
    if (device_is_lost(&gpu->device))
        return FAIL(engine_of(gpu), BERTH_ERROR_DEVICE_LOST, "cannot %s: the device is lost", action);
    if (caller_has_prepared(gpu))
        return REFUSE(engine_of(gpu), "cannot %s: this thread has prepared a submission", action);
    RETURN_IF_FAILED(berth_module_open(gpu, &hooks));
    *self = module_state(gpu, MODULE_PRESSURE);
    if (load_u64(&(*self)->caller) == caller_id(gpu))
        return REFUSE(engine_of(gpu), "cannot %s from within a callback of the same layer", action);
    lock_acquire(&(*self)->mutex);
    store_u64(&(*self)->caller, caller_id(gpu));
    (*self)->planner.listing = berth_oldest_listing_epoch(gpu);
    begin_moving(gpu);
    return BERTH_OK;
}

berth_status berth_pressure_leave(berth_manager *gpu, pressure *self, berth_status status) {
    const berth_config *config = &gpu->device.driver->config;
    end_moving(gpu);
    for (uint32_t index = 0; config->on_move && index < self->events.count; index++)
        CALL_ENGINE(config->on_move(config->user, &self->events.items[index]));
    self->events.count = 0;
    store_u64(&self->caller, 0);
    lock_release(&self->mutex);
    return status;
}
