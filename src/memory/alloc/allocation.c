/* Raw allocations, and what every allocation can be asked. */
#include "memory/alloc/allocation.h"

#include "device/d3d12_rules.h"
#include "memory/context/buffer_mapping.h"
#include "memory/alloc/mobility.h"

static COLD berth_status refuse_desc(const berth_manager *gpu, const berth_allocation_desc *desc) {
    const host *engine = engine_of(gpu);
    label subject = berth_label(OBJECT_MEMORY, desc->name);
    if ((uint32_t)desc->kind >= BERTH_KIND_COUNT)
        return REFUSE(engine, "cannot create %s: its kind is none of berth_kind", subject.text);
    if (desc->alignment > BERTH_MAX_ALIGNMENT)
        return REFUSE(engine, "cannot create %s: its alignment is %s, and the most is %s", subject.text,
                      BYTES(desc->alignment), BYTES(BERTH_MAX_ALIGNMENT));
    return REFUSE(engine, "cannot create %s: its size is %s, but must be from 1 B to %s", subject.text,
                  BYTES(desc->size), BYTES(BERTH_MAX_SIZE));
}

FORCE_INLINE berth_needs raw_needs(const berth_device_info *info, const berth_allocation_desc *desc) {
    berth_needs needs = {
        desc->size, max_u64(desc->alignment, 1), info->kind_types[desc->kind], desc->kind, false, false, false};
    if (info->api == BERTH_API_D3D12) {
        /* Only buffers go in mappable heaps. */
        if (desc->kind == BERTH_KIND_ANY && desc->memory.intent)
            needs.type_mask = info->kind_types[BERTH_KIND_BUFFER];
        else if (UNLIKELY(desc->memory.d3d12_heap_flags) && desc->kind == BERTH_KIND_ANY)
            needs.type_mask = berth_d3d12_heap_flag_types(info, desc->memory.d3d12_heap_flags);
    } else if (desc->memory.type_mask) {
        /* The driver's answer for this very resource is better than its answer for the kind. */
        needs.type_mask = UINT32_MAX;
    }
    needs.alignment = common_alignment(needs.alignment, info->kind_alignment[desc->kind]);
    return needs;
}

static NO_INLINE berth_status create_anyhow(berth_manager *gpu, const berth_allocation_desc *desc,
                                            berth_allocation *allocation) {
    RETURN_IF_FAILED(check_memory_desc(gpu, &desc->memory, desc->kind, OBJECT_MEMORY, desc->name));
    berth_needs needs = raw_needs(info_of(gpu), desc);
    request ask = {&needs, &desc->memory, NULL, OBJECT_MEMORY, desc->name, desc->user, NULL};
    placement spot;
    RETURN_IF_FAILED(find_place(gpu, &ask, &spot));
    if ((desc->memory.flags & BERTH_MEMORY_ZEROED) || gpu->device.driver->config.fill_memory) {
        byte_range range = {.home = spot.home, .block_offset = spot.offset, .size = desc->size};
        berth_status status = berth_fill_new(gpu, &ask, &range);
        if (status != BERTH_OK) {
            berth_unplace(gpu, &spot);
            return status;
        }
    }
    allocation->id = record_publish(spot.ref);
    return BERTH_OK;
}

berth_status berth_allocation_create(berth_manager *gpu, const berth_allocation_desc *desc,
                                     berth_allocation *allocation) {
    if (LIKELY(allocation))
        allocation->id = 0;
    if (UNLIKELY(!gpu || !desc || !allocation))
        return REFUSE_NULL(gpu, "desc or allocation");
    if (UNLIKELY(desc->size - 1 >= BERTH_MAX_SIZE || desc->alignment > BERTH_MAX_ALIGNMENT ||
                 (uint32_t)desc->kind >= BERTH_KIND_COUNT))
        return refuse_desc(gpu, desc);
    if (UNLIKELY(desc->memory.flags || desc->name || (uint32_t)desc->memory.intent >= BERTH_INTENT_COUNT ||
                 gpu->device.driver->config.fill_memory))
        return create_anyhow(gpu, desc, allocation);
    /* No call sees this request, so it stays in registers. */
    berth_needs needs = raw_needs(info_of(gpu), desc);
    request ask = {&needs, &desc->memory, NULL, OBJECT_MEMORY, NULL, desc->user, NULL};
    placement spot;
    berth_status status = take_shortcut(gpu, &ask, &spot);
    if (UNLIKELY(status != BERTH_OK))
        return status == BERTH_ERROR_FULL ? create_anyhow(gpu, desc, allocation) : status;
    allocation->id = record_publish(spot.ref);
    return BERTH_OK;
}

berth_status berth_allocation_destroy(berth_manager *gpu, berth_allocation allocation) {
    return berth_release_handle(gpu, allocation.id, OBJECT_MEMORY);
}

berth_status berth_allocation_get(berth_manager *gpu, berth_allocation allocation, berth_allocation_info *info) {
    if (!info)
        return REFUSE_NULL(gpu, "info");
    *info = (berth_allocation_info){.block = BERTH_NO_BLOCK, .name = ""};
    record_ref ref;
    RETURN_IF_FAILED(lock_handle(gpu, allocation.id, ANY_OBJECT, &ref));
    info->name = record_name(ref);
    info->user = ref.entry->user;
    info->pool = pool_handle(ref.page->owner->pool);
    if (record_has_memory(ref)) {
        const block *home = record_block(ref);
        info->block = home->number;
        info->offset = record_offset(ref);
        info->size = record_size(ref.entry);
        info->type = home->native.type;
        info->type_flags = info_of(gpu)->types[info->type].flags;
        info->dedicated = home->dedicated;
        info->evicted = berth_is_away(gpu, ref);
        info->map_count = ref.entry->map_count;
        info->mapped = record_pointer(gpu, ref);
    }
    unlock_record(ref);
    return BERTH_OK;
}

berth_status berth_allocation_set_user(berth_manager *gpu, berth_allocation allocation, void *user) {
    record_ref ref;
    RETURN_IF_FAILED(lock_handle(gpu, allocation.id, ANY_OBJECT, &ref));
    ref.entry->user = user;
    unlock_record(ref);
    return BERTH_OK;
}

berth_status berth_allocation_set_name(berth_manager *gpu, berth_allocation allocation, const char *name) {
    record_ref ref;
    RETURN_IF_FAILED(lock_handle(gpu, allocation.id, ANY_OBJECT, &ref));
    berth_status status = berth_lane_set_name(ref, engine_of(gpu), name ? name : "");
    if (status == BERTH_OK && record_has_memory(ref) && record_block(ref)->dedicated &&
        !(ref.entry->flags & RECORD_TENANT))
        device_set_name(&gpu->device, OBJECT_MEMORY, record_block(ref)->native.memory, record_name(ref));
    if (status == BERTH_OK && (ref.page->type == OBJECT_ACCELERATION ||
                               (ref.page->type != OBJECT_MEMORY && !(ref.entry->flags & RECORD_SLICE))))
        device_set_name(&gpu->device, ref.page->type, load_u64(&((resource_record *)ref.entry)->native),
                        record_name(ref));
    unlock_record(ref);
    return status;
}

berth_status berth_expect_backend(const berth_manager *gpu, const backend_ops *ops, const char *name) {
    if (!gpu)
        return BERTH_ERROR_INVALID_ARGUMENT;
    if (gpu->device.driver->ops != ops)
        return REFUSE(engine_of(gpu), "this call is for a manager from berth_%s_create", name);
    return BERTH_OK;
}

native_block berth_native_block(berth_manager *gpu, berth_allocation allocation) {
    native_block native = {0};
    record_ref ref;
    if (lock_handle(gpu, allocation.id, ANY_OBJECT, &ref) != BERTH_OK)
        return native;
    if (record_has_memory(ref)) {
        native.memory = record_block(ref)->native.memory;
        native.committed = record_block(ref)->native.committed;
    }
    unlock_record(ref);
    return native;
}

/* An allocation with no memory, so that a replaced attachment is destroyed as any other is. */
static berth_status make_heir(berth_manager *gpu, placement *spot, record_extras **extras) {
    request ask = {.needs = &(berth_needs){0}, .memory = &(berth_memory_desc){0}, .type = OBJECT_MEMORY};
    RETURN_IF_FAILED(berth_place_nowhere(gpu, &ask, spot));
    lock_acquire(&spot->ref.page->owner->mutex);
    *extras = berth_lane_extras(spot->ref, engine_of(gpu));
    unlock_record(spot->ref);
    if (*extras)
        return BERTH_OK;
    berth_unplace(gpu, spot);
    return BERTH_ERROR_OUT_OF_HOST_MEMORY;
}

static berth_status swap_attached(berth_manager *gpu, berth_allocation allocation, object_type type, uint64_t native,
                                  record_extras *old) {
    record_ref ref;
    RETURN_IF_FAILED(lock_handle(gpu, allocation.id, OBJECT_MEMORY, &ref));
    record_extras *extras = berth_lane_extras(ref, engine_of(gpu));
    if (extras) {
        if (extras->attached != native || gpu->device.driver->counts_references)
            *old = (record_extras){.attached = extras->attached, .attached_type = extras->attached_type};
        extras->attached = native;
        extras->attached_type = (uint8_t)type;
    }
    unlock_record(ref);
    return extras ? BERTH_OK : BERTH_ERROR_OUT_OF_HOST_MEMORY;
}

berth_status berth_attach(berth_manager *gpu, berth_allocation allocation, object_type type, uint64_t native) {
    placement heir;
    record_extras *old;
    RETURN_IF_FAILED(make_heir(gpu, &heir, &old));
    berth_status status = swap_attached(gpu, allocation, type, native, old);
    berth_release_record(gpu, record_publish(heir.ref), old->attached && load_u32(&gpu->defers));
    return status;
}

uint64_t berth_attached(berth_manager *gpu, berth_allocation allocation, object_type *type) {
    record_ref ref;
    *type = OBJECT_MEMORY;
    if (lock_handle(gpu, allocation.id, OBJECT_MEMORY, &ref) != BERTH_OK)
        return 0;
    record_extras extras = extras_of(ref) ? *extras_of(ref) : (record_extras){0};
    unlock_record(ref);
    *type = extras.attached_type;
    return extras.attached;
}
