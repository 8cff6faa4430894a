/* What buffers and textures share, and what the back ends' own functions need of them. */
#ifndef BERTH_RESOURCE_RESOURCE_H
#define BERTH_RESOURCE_RESOURCE_H

#include "memory/place.h"

/* Undoes and explains a description that failed, or that needs more than Berth can give. */
COLD berth_status berth_resource_reject(berth_manager *gpu, const blueprint *plan, const char *name,
                                        berth_status status);

/* Asks the driver about a checked description. Logs its failure. */
FORCE_INLINE berth_status resource_describe(berth_manager *gpu, blueprint *plan, const char *name) {
    berth_status status = device_describe(&gpu->device, plan);
    if (LIKELY(status == BERTH_OK && plan->needs.size - 1 < BERTH_MAX_SIZE &&
               plan->needs.alignment - 1 < BERTH_MAX_ALIGNMENT))
        return BERTH_OK;
    status = berth_resource_reject(gpu, plan, name, status);
    return status == BERTH_OK ? BERTH_ERROR_DRIVER : status;
}

berth_status berth_resource_needs(berth_manager *gpu, blueprint plan, const char *name, berth_needs *needs);
void berth_resource_abandon(berth_manager *gpu, const blueprint *plan, const placement *spot);

FORCE_INLINE void fill_in_record(berth_manager *gpu, const blueprint *plan, const request *ask, const placement *spot) {
    resource_record *entry = (resource_record *)spot->ref.entry;
    store_u64(&entry->native, plan->native);
    entry->usage = plan->buffer ? plan->buffer->usage : plan->texture->shape.usage;
    entry->borrowed = !spot->home && !gpu->device.driver->counts_references;
    entry->barred = plan->barred;
    if (ask->name && *ask->name)
        device_set_name(&gpu->device, ask->type, plan->native, ask->name);
}

/* Describes, places, binds and names a resource, and fills in the resource_record. What is left is to publish it, or to
 * abandon it. */
FORCE_INLINE berth_status resource_build(berth_manager *gpu, blueprint *plan, const request *ask, placement *spot) {
    RETURN_IF_FAILED(resource_describe(gpu, plan, ask->name));
    berth_status status = find_place(gpu, ask, spot);
    if (UNLIKELY(status != BERTH_OK)) {
        device_destroy(&gpu->device, ask->type, plan->native);
        return status;
    }
    status = device_bind(&gpu->device, plan, &spot->home->native, spot->offset);
    if (UNLIKELY(status != BERTH_OK)) {
        berth_resource_abandon(gpu, plan, spot);
        return FAIL_STEP(gpu, status, "create", LABEL(ask->type, ask->name));
    }
    fill_in_record(gpu, plan, ask, spot);
    return BERTH_OK;
}

/* The same for a resource of the engine's, which `plan` tells of. A reference to it passes to Berth on success. */
berth_status berth_resource_adopt(berth_manager *gpu, const blueprint *plan, const request *ask, placement *spot);
berth_status berth_buffer_import(berth_manager *gpu, blueprint plan, berth_buffer *buffer);
berth_status berth_texture_import(berth_manager *gpu, blueprint plan, berth_texture *texture);

/* 0, and a message, for a bad handle. Takes no lock. */
uint64_t berth_resource_native(berth_manager *gpu, uint64_t id, object_type type);

#endif
