#include "resource/resource.h"

berth_status berth_resource_reject(berth_manager *gpu, const blueprint *plan, const char *name, berth_status status) {
    object_type type = blueprint_object(plan);
    device_destroy(&gpu->device, type, plan->native);
    if (status != BERTH_OK)
        return FAIL_STEP(gpu, status, "create", LABEL(type, name));
    return FAIL(engine_of(gpu), BERTH_ERROR_LIMIT, "cannot create %s: it needs %s aligned to %s, and the most is %s",
                LABEL(type, name), BYTES(plan->needs.size), BYTES(plan->needs.alignment), BYTES(BERTH_MAX_SIZE));
}

berth_status berth_resource_needs(berth_manager *gpu, blueprint plan, const char *name, berth_needs *needs) {
    plan.only_query = true;
    RETURN_IF_FAILED(resource_describe(gpu, &plan, name));
    device_destroy(&gpu->device, blueprint_object(&plan), plan.native);
    *needs = plan.needs;
    return BERTH_OK;
}

void berth_resource_abandon(berth_manager *gpu, const blueprint *plan, const placement *spot) {
    device_destroy(&gpu->device, blueprint_object(plan), plan->native);
    berth_unplace(gpu, spot);
}

static berth_status reserve(berth_manager *gpu, blueprint *plan, const request *ask, placement *spot) {
    berth_status status = device_reserve(&gpu->device, plan);
    plan->needs = (berth_needs){0};
    if (status == BERTH_OK)
        status = berth_place_nowhere(gpu, ask, spot);
    else if (status != BERTH_ERROR_UNSUPPORTED)
        (void)FAIL_STEP(gpu, status, "reserve", LABEL(ask->type, ask->name));
    else if (!(ask->memory->flags & BERTH_MEMORY_QUIET))
        (void)FAIL(engine_of(gpu), status, "cannot reserve %s: the device has no tiles of 64 KiB for its like",
                   LABEL(ask->type, ask->name));
    if (status != BERTH_OK)
        device_destroy(&gpu->device, ask->type, plan->native);
    return status;
}

berth_status berth_resource_adopt(berth_manager *gpu, blueprint *plan, const request *ask, placement *spot) {
    if (!plan->native && !plan->tiles)
        return REFUSE(engine_of(gpu), "cannot import %s: the native resource is null", LABEL(ask->type, ask->name));
    RETURN_IF_FAILED(plan->tiles ? reserve(gpu, plan, ask, spot) : berth_place_nowhere(gpu, ask, spot));
    name_resource(gpu, plan, ask);
    return BERTH_OK;
}

uint64_t berth_resource_native(berth_manager *gpu, uint64_t id, object_type type) {
    record_ref ref;
    if (find_handle(gpu, id, type, &ref) != BERTH_OK)
        return 0;
    uint64_t native = load_u64(&((const resource_record *)ref.entry)->native);
    /* Had another thread destroyed it meanwhile, this could be the next tenant's. */
    if (LIKELY(record_answers_to(ref.entry, id)))
        return native;
    berth_explain_handle(gpu, id, type);
    return 0;
}
