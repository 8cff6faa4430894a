/* Creates the pressure layer's state, and takes and releases its lock around a public call. */
#include "pressure/pressure.h"

static void finish(berth_manager *gpu) {
    pressure_module *pressure = module_state(gpu, MODULE_PRESSURE);
    const host_callbacks *callbacks = callbacks_of(gpu);
    ARRAY_FREE(callbacks, &pressure->copies);
    ARRAY_FREE(callbacks, &pressure->events);
    ARRAY_FREE(callbacks, &pressure->planner.occupancy);
    ARRAY_FREE(callbacks, &pressure->planner.candidates);
    ARRAY_FREE(callbacks, &pressure->planner.keys);
}

/* Between public calls, no move is half done and no move is still to be reported. */
static const char *validate(berth_manager *gpu) {
    pressure_module *pressure = module_state(gpu, MODULE_PRESSURE);
    bool is_at_rest = !pressure->entered && !pressure->copies.count && !pressure->events.count;
    return is_at_rest ? NULL : "a move was begun and never finished";
}

static const module_hooks pressure_hooks = {MODULE_PRESSURE, sizeof(pressure_module), RANK_PRESSURE, .finish = finish,
                                            .validate = validate};

berth_status berth__pressure_enter(berth_manager *gpu, const char *action, pressure_module **pressure) {
    if (device_is_lost(&gpu->device))
        return FAIL(callbacks_of(gpu), BERTH_ERROR_DEVICE_LOST, "cannot %s: the device is lost", action);
    if (caller_has_prepared(gpu))
        return REFUSE(callbacks_of(gpu), "cannot %s: this thread has prepared a submission", action);
    RETURN_IF_FAILED(berth__module_open(gpu, &pressure_hooks));
    *pressure = module_state(gpu, MODULE_PRESSURE);
    if (load_u64(&(*pressure)->caller) == caller_id(gpu))
        return REFUSE(callbacks_of(gpu), "cannot %s from within a callback of the same layer", action);
    lock_acquire(&(*pressure)->base.mutex);
    store_u64(&(*pressure)->caller, caller_id(gpu));
    (*pressure)->planner.listing = oldest_open_list_epoch(gpu);
    begin_moving(gpu);
    return BERTH_OK;
}

berth_status berth__pressure_leave(berth_manager *gpu, pressure_module *pressure, berth_status status) {
    const berth_config *config = &gpu->device.driver->config;
    end_moving(gpu);
    for (uint32_t index = 0; config->on_move && index < pressure->events.count; index++)
        CALL_ENGINE(config->on_move(config->user, &pressure->events.items[index]));
    pressure->events.count = 0;
    store_u64(&pressure->caller, 0);
    lock_release(&pressure->base.mutex);
    return status;
}
