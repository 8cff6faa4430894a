#include <berth/acceleration.h>

#include "resource/slice.h"

#define STRUCTURE_ALIGNMENT 256

berth_status berth_acceleration_create(berth_manager *gpu, const berth_acceleration_desc *desc,
                                       berth_acceleration *structure) {
    static const berth_memory_desc no_wishes = {0};
    if (structure)
        structure->id = 0;
    if (!gpu || !desc || !structure)
        return REFUSE_NULL(gpu, "desc or structure");
    pool *source;
    RETURN_IF_FAILED(find_pool(gpu, desc->pool, &source));
    if (!desc->size || desc->size > BERTH_MAX_SIZE)
        return REFUSE(engine_of(gpu), "cannot create %s: its size is %s", LABEL(OBJECT_ACCELERATION, desc->name),
                      BYTES(desc->size));
    request ask = {&(berth_needs){.size = desc->size, .alignment = STRUCTURE_ALIGNMENT, .kind = BERTH_KIND_BUFFER},
                   &no_wishes,
                   NULL,
                   OBJECT_ACCELERATION,
                   desc->name,
                   desc->user,
                   NULL};
    placement spot;
    RETURN_IF_FAILED(berth_slice_take(gpu, &source, &ask, BERTH_BUFFER_ACCELERATION, &spot));
    RETURN_IF_FAILED(berth_name_and_map(gpu, &ask, &spot));

    uint64_t offset = spot.ref.entry->place & PLACE_OFFSET_MASK;
    acceleration_site made = {source->buffer.native, offset, desc->size,
                              desc->top_level,       0,      source->buffer.address + offset};
    berth_status status = device_create_acceleration(&gpu->device, &made);
    if (status != BERTH_OK) {
        berth_unplace(gpu, &spot);
        return FAIL_STEP(gpu, status, "create", LABEL(OBJECT_ACCELERATION, desc->name));
    }
    if (desc->name)
        device_set_name(&gpu->device, OBJECT_ACCELERATION, made.native, desc->name);
    buffer_record *entry = (buffer_record *)spot.ref.entry;
    store_u64(&entry->resource.native, made.native);
    entry->resource.traits = (resource_traits){.usage = BERTH_BUFFER_ACCELERATION, .barred = COPY_FROM | COPY_TO};
    entry->size = desc->size;
    entry->address = made.address;
    structure->id = record_publish(spot.ref);
    return BERTH_OK;
}

berth_status berth_acceleration_destroy(berth_manager *gpu, berth_acceleration structure) {
    return berth_release_handle(gpu, structure.id, OBJECT_ACCELERATION);
}

berth_status berth_acceleration_get(berth_manager *gpu, berth_acceleration structure, berth_buffer_info *info) {
    return berth_range_get(gpu, structure.id, OBJECT_ACCELERATION, info);
}
