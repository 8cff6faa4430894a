#include "device/buffer_rules.h"
#include "memory/context/buffer_mapping.h"
#include "resource/resource.h"

/* Fills in the size, the stride and the usage that the rest implies. */
static NO_INLINE berth_status work_out(berth_manager *gpu, const berth_buffer_desc *given, berth_buffer_desc *desc) {
    elements shape = {given->size, given->stride, given->count, given->format};
    *desc = *given;
    desc->usage = with_implied_usage(given->usage);
    RETURN_IF_FAILED(berth_elements_settle(gpu->device.driver, &shape, desc->usage, desc->name));
    RETURN_IF_FAILED(check_buffer_limits(gpu->device.driver, shape.size, desc->usage, desc->name));
    desc->size = shape.size + scratch_allowance(info_of(gpu), desc->usage);
    desc->stride = shape.stride;
    return BERTH_OK;
}

/* Checks `*desc`, and points it at `storage` if it had to be worked out. */
FORCE_INLINE berth_status settle_desc(berth_manager *gpu, const berth_buffer_desc **desc, berth_buffer_desc *storage,
                                      bool is_tenant) {
    const berth_buffer_desc *given = *desc;
    if (UNLIKELY(given->stride | given->count | (uint32_t)given->format | (given->usage & RAY_TRACING_USAGE))) {
        RETURN_IF_FAILED(work_out(gpu, given, storage));
        *desc = storage;
    }
    RETURN_IF_FAILED(check_buffer_limits(gpu->device.driver, (*desc)->size, (*desc)->usage, given->name));
    return is_tenant ? BERTH_OK : check_memory_desc(gpu, &given->memory, BERTH_KIND_BUFFER, OBJECT_BUFFER, given->name);
}

FORCE_INLINE berth_buffer publish(const berth_manager *gpu, const blueprint *plan, const placement *spot) {
    buffer_record *entry = (buffer_record *)spot->ref.entry;
    fill_buffer_record(entry, plan, is_borrowed(gpu, plan, spot));
    if (UNLIKELY(plan->buffer->usage & BERTH_BUFFER_SCRATCH)) {
        entry->size -= scratch_allowance(info_of(gpu), plan->buffer->usage);
        align_scratch(info_of(gpu), entry);
    }
    return (berth_buffer){record_publish(spot->ref)};
}

static COLD berth_status fill(berth_manager *gpu, const blueprint *plan, const request *ask, const placement *spot) {
    byte_range range = {spot->home, spot->offset,      true, bars_transfers(plan->barred, COPY_TO) ? 0 : plan->native,
                        0,          plan->buffer->size};
    berth_status status = berth_fill_new(gpu, ask, &range);
    if (status != BERTH_OK)
        berth_resource_abandon(gpu, plan, spot);
    return status;
}

/* berth_name_and_map has left this to be done, since the buffer did not exist yet. */
static NO_INLINE berth_status map_new(berth_manager *gpu, const blueprint *plan, const placement *spot) {
    if (!has_own_mapping(gpu, spot->ref))
        return BERTH_OK;
    lock_acquire(&spot->ref.page->owner->mutex);
    berth_status status = berth_record_map(gpu, spot->ref, plan->native);
    unlock_record(spot->ref);
    if (status == BERTH_OK)
        return status;
    berth_resource_abandon(gpu, plan, spot);
    return FAIL_STEP(gpu, status, "map", LABEL(OBJECT_BUFFER, plan->buffer->name));
}

FORCE_INLINE berth_status create(berth_manager *gpu, const berth_buffer_desc *desc, const site *over,
                                 berth_buffer *buffer) {
    if (LIKELY(buffer))
        buffer->id = 0;
    if (UNLIKELY(!gpu || !desc || !buffer))
        return REFUSE_NULL_IN(engine_if_any(gpu), "creating a buffer", "desc or buffer");
    berth_buffer_desc storage;
    RETURN_IF_FAILED(settle_desc(gpu, &desc, &storage, over));
    blueprint plan = {.buffer = desc, .aliases = over};
    request ask = {&plan.needs, &desc->memory, &plan, OBJECT_BUFFER, desc->name, desc->user, over};
    placement spot;
    RETURN_IF_FAILED(resource_build(gpu, &plan, &ask, &spot));
    if (UNLIKELY((desc->memory.flags & BERTH_MEMORY_ZEROED) || gpu->device.driver->config.fill_memory))
        RETURN_IF_FAILED(fill(gpu, &plan, &ask, &spot));
    if (desc->memory.flags & BERTH_MEMORY_MAPPED)
        RETURN_IF_FAILED(map_new(gpu, &plan, &spot));
    *buffer = publish(gpu, &plan, &spot);
    return BERTH_OK;
}

berth_status berth_empty_buffer_create(berth_manager *gpu, const berth_buffer_desc *desc, berth_buffer *buffer) {
    return create(gpu, desc, NULL, buffer);
}

berth_status berth_empty_buffer_place(berth_manager *gpu, const berth_buffer_desc *desc, site over,
                                      berth_buffer *buffer) {
    return create(gpu, desc, &over, buffer);
}

berth_status berth_buffer_import(berth_manager *gpu, blueprint plan, berth_buffer *buffer) {
    berth_buffer_desc storage;
    RETURN_IF_FAILED(settle_desc(gpu, &plan.buffer, &storage, false));
    const berth_buffer_desc *desc = plan.buffer;
    request ask = {
        .needs = &plan.needs, .memory = &desc->memory, .type = OBJECT_BUFFER, .name = desc->name, .user = desc->user};
    placement spot;
    RETURN_IF_FAILED(berth_resource_adopt(gpu, &plan, &ask, &spot));
    *buffer = publish(gpu, &plan, &spot);
    return BERTH_OK;
}

berth_status berth_buffer_destroy(berth_manager *gpu, berth_buffer buffer) {
    return berth_release_handle(gpu, buffer.id, OBJECT_BUFFER);
}

berth_status berth_range_get(berth_manager *gpu, uint64_t id, object_type type, berth_buffer_info *info) {
    if (!info)
        return REFUSE_NULL_IN(engine_if_any(gpu), "asking about a buffer or a structure", "info");
    *info = (berth_buffer_info){0};
    record_ref ref;
    RETURN_IF_FAILED(lock_handle(gpu, id, type, &ref));
    const buffer_record *entry = (const buffer_record *)ref.entry;
    resource_traits traits = entry->resource.traits;
    char *mapped = record_pointer(gpu, ref);
    *info = (berth_buffer_info){buffer_offset(entry),
                                entry->size,
                                traits.usage,
                                traits.stride,
                                (berth_format)traits.format,
                                entry->address,
                                mapped ? mapped + traits.skew : NULL,
                                buffer_offset(entry) / at_least_one(traits.stride)};
    unlock_record(ref);
    return BERTH_OK;
}

berth_status berth_buffer_get(berth_manager *gpu, berth_buffer buffer, berth_buffer_info *info) {
    return berth_range_get(gpu, buffer.id, OBJECT_BUFFER, info);
}

berth_status berth_buffer_needs(berth_manager *gpu, const berth_buffer_desc *desc, berth_needs *needs) {
    if (needs)
        *needs = (berth_needs){0};
    if (!gpu || !desc || !needs)
        return REFUSE_NULL(gpu, "desc or needs");
    berth_buffer_desc storage;
    RETURN_IF_FAILED(settle_desc(gpu, &desc, &storage, false));
    return berth_resource_needs(gpu, (blueprint){.buffer = desc}, desc->name, needs);
}
