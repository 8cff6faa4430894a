/* Creates acceleration structures, each in a range of a pool's buffer. */

#include "resource/resource.h"

/* Vulkan and Direct3D 12 both require this alignment. */
#define STRUCTURE_ALIGNMENT 256

berth_status berth_acceleration_create(berth_manager *gpu, const berth_acceleration_desc *desc,
                                       berth_acceleration *structure) {
    static const berth_memory_desc default_memory = {0};
    if (structure)
        structure->id = 0;
    if (!gpu || !desc || !structure)
        return REFUSE_NULL(gpu, "desc or structure");
    memory_pool *pool;
    RETURN_IF_FAILED(find_pool(gpu, desc->pool, &pool));
    if (!desc->size || desc->size > BERTH_MAX_SIZE)
        return REFUSE(callbacks_of(gpu), "cannot create %s: its size is %s", LABEL(OBJECT_ACCELERATION, desc->name),
                      BYTES(desc->size));
    berth_needs needs = {.size = desc->size, .alignment = STRUCTURE_ALIGNMENT, .kind = BERTH_KIND_BUFFER};
    alloc_request request = {&needs, &default_memory, NULL, OBJECT_ACCELERATION, desc->name, desc->user, NULL};
    alloc_placement placement;
    RETURN_IF_FAILED(berth__slice_take(gpu, &pool, &request, BERTH_BUFFER_ACCELERATION, &placement));
    RETURN_IF_FAILED(berth__finish_placement(gpu, &request, &placement));

    uint64_t offset = placement.ref.entry->location & LOCATION_OFFSET_MASK;
    acceleration_range native_structure = {pool->buffer.native, offset, desc->size,
                                           desc->top_level,     0,      pool->buffer.address + offset};
    berth_status status = device_create_acceleration(&gpu->device, &native_structure);
    if (status != BERTH_OK) {
        berth__cancel_placement(gpu, &placement);
        return FAIL_STEP(gpu, status, "create", LABEL(OBJECT_ACCELERATION, desc->name));
    }
    if (desc->name)
        device_set_name(&gpu->device, OBJECT_ACCELERATION, native_structure.native, desc->name);
    buffer_entry *entry = (buffer_entry *)placement.ref.entry;
    store_u64(&entry->resource.native, native_structure.native);
    entry->resource.traits =
        (resource_traits){.usage = BERTH_BUFFER_ACCELERATION, .restrictions = NO_COPY_FROM | NO_COPY_TO};
    entry->size = desc->size;
    entry->address = native_structure.address;
    structure->id = entry_publish(placement.ref);
    return BERTH_OK;
}

berth_status berth_acceleration_destroy(berth_manager *gpu, berth_acceleration structure) {
    return berth__release_handle(gpu, structure.id, OBJECT_ACCELERATION);
}

berth_status berth_acceleration_get(berth_manager *gpu, berth_acceleration structure, berth_buffer_info *info) {
    return berth__range_get(gpu, structure.id, OBJECT_ACCELERATION, info);
}
