/* The public functions for raw allocations, and those that query or name any allocation. */
#include "memory/alloc/allocation.h"

#include "memory/alloc/mobility.h"
#include "memory/context/buffer_mapping.h"

static COLD berth_status refuse_desc(const berth_manager *gpu, const berth_allocation_desc *desc) {
    const host_callbacks *callbacks = callbacks_of(gpu);
    label what = berth__label(OBJECT_MEMORY, desc->name);
    if ((uint32_t)desc->kind >= BERTH_KIND_COUNT)
        return REFUSE(callbacks, "cannot create %s: its kind is none of berth_kind", what.text);
    if (desc->alignment > BERTH_MAX_ALIGNMENT)
        return REFUSE(callbacks, "cannot create %s: its alignment is %s, and the most is %s", what.text,
                      BYTES(desc->alignment), BYTES(BERTH_MAX_ALIGNMENT));
    return REFUSE(callbacks, "cannot create %s: its size is %s, but must be from 1 B to %s", what.text,
                  BYTES(desc->size), BYTES(BERTH_MAX_SIZE));
}

/* Returns a raw allocation's requirements, like those that a driver reports for a resource. */
FORCE_INLINE berth_needs raw_needs(const berth_device_info *info, const berth_allocation_desc *desc) {
    berth_needs needs = {.size = desc->size, max_u64(desc->alignment, 1), info->kind_types[desc->kind], desc->kind};
    if (info->api == BERTH_API_D3D12) {
        /* Only buffers go in mappable heaps. */
        if (desc->kind == BERTH_KIND_ANY && desc->memory.intent)
            needs.type_mask = info->kind_types[BERTH_KIND_BUFFER];
        else if (UNLIKELY(desc->memory.d3d12_heap_flags) && desc->kind == BERTH_KIND_ANY)
            needs.type_mask = berth__d3d12_heap_flag_types(info, desc->memory.d3d12_heap_flags);
    } else if (desc->memory.type_mask) {
        /* The engine's mask is the driver's answer for this very resource, which is better than the mask for its
         * kind. */
        needs.type_mask = UINT32_MAX;
    }
    needs.alignment = common_alignment(needs.alignment, info->kind_alignment[desc->kind]);
    return needs;
}

static NO_INLINE berth_status create_slow_path(berth_manager *gpu, const berth_allocation_desc *desc,
                                               berth_allocation *allocation) {
    RETURN_IF_FAILED(check_memory_desc(gpu, &desc->memory, desc->kind, OBJECT_MEMORY, desc->name));
    berth_needs needs = raw_needs(info_of(gpu), desc);
    alloc_request request = {&needs, &desc->memory, NULL, OBJECT_MEMORY, desc->name, desc->user, NULL};
    alloc_placement placement;
    RETURN_IF_FAILED(find_memory(gpu, &request, &placement));
    if ((desc->memory.flags & BERTH_MEMORY_ZEROED) || gpu->device.driver->config.fill_memory) {
        byte_range range = {.block = placement.block, .block_offset = placement.offset, .size = desc->size};
        berth_status status = berth__fill_new(gpu, &request, &range);
        if (status != BERTH_OK) {
            berth__cancel_placement(gpu, &placement);
            return status;
        }
    }
    allocation->id = entry_publish(placement.ref);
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
        return create_slow_path(gpu, desc, allocation);
    /* This request's address reaches no function that is not inlined, so it stays in registers. */
    berth_needs needs = raw_needs(info_of(gpu), desc);
    alloc_request request = {&needs, &desc->memory, NULL, OBJECT_MEMORY, NULL, desc->user, NULL};
    alloc_placement placement;
    berth_status status = take_fast_path(gpu, &request, &placement);
    if (UNLIKELY(status != BERTH_OK))
        return status == BERTH_ERROR_FULL ? create_slow_path(gpu, desc, allocation) : status;
    allocation->id = entry_publish(placement.ref);
    return BERTH_OK;
}

berth_status berth_allocation_destroy(berth_manager *gpu, berth_allocation allocation) {
    return berth__release_handle(gpu, allocation.id, OBJECT_MEMORY);
}

berth_status berth_allocation_get(berth_manager *gpu, berth_allocation allocation, berth_allocation_info *info) {
    if (!info)
        return REFUSE_NULL(gpu, "info");
    *info = (berth_allocation_info){.block = BERTH_NO_BLOCK, .name = ""};
    entry_ref ref;
    RETURN_IF_FAILED(lock_handle(gpu, allocation.id, ANY_OBJECT, &ref));
    info->name = entry_name(ref);
    info->user = ref.entry->user;
    info->pool = pool_handle(ref.page->shard->pool);
    if (entry_has_memory(ref)) {
        const memory_block *block = entry_block(ref);
        info->block = block->number;
        info->offset = entry_offset(ref);
        info->size = entry_size(ref.entry);
        info->type = block->native.type;
        info->type_flags = info_of(gpu)->types[info->type].flags;
        info->dedicated = block->dedicated;
        info->evicted = berth__is_evicted(gpu, ref);
        info->map_count = ref.entry->map_count;
        info->mapped = entry_pointer(gpu, ref);
    }
    unlock_entry(ref);
    return BERTH_OK;
}

berth_status berth_allocation_set_user(berth_manager *gpu, berth_allocation allocation, void *user) {
    entry_ref ref;
    RETURN_IF_FAILED(lock_handle(gpu, allocation.id, ANY_OBJECT, &ref));
    ref.entry->user = user;
    unlock_entry(ref);
    return BERTH_OK;
}

berth_status berth_allocation_set_name(berth_manager *gpu, berth_allocation allocation, const char *name) {
    entry_ref ref;
    RETURN_IF_FAILED(lock_handle(gpu, allocation.id, ANY_OBJECT, &ref));
    berth_status status = berth__shard_set_name(ref, callbacks_of(gpu), name ? name : "");
    bool owns_block = entry_has_memory(ref) && entry_block(ref)->dedicated && !(ref.entry->flags & ENTRY_PLACED);
    bool owns_native = ref.page->type != OBJECT_MEMORY && !(ref.entry->flags & ENTRY_SLICE);
    if (status == BERTH_OK && owns_block)
        device_set_name(&gpu->device, OBJECT_MEMORY, entry_block(ref)->native.memory, entry_name(ref));
    if (status == BERTH_OK && (owns_native || ref.page->type == OBJECT_ACCELERATION))
        device_set_name(&gpu->device, ref.page->type, entry_native(ref), entry_name(ref));
    unlock_entry(ref);
    return status;
}

berth_status berth__expect_backend(const berth_manager *gpu, const backend_ops *ops, const char *name) {
    if (!gpu)
        return BERTH_ERROR_INVALID_ARGUMENT;
    if (gpu->device.driver->ops != ops)
        return REFUSE(callbacks_of(gpu), "this call is for a manager from berth_%s_create", name);
    return BERTH_OK;
}

native_block berth__native_block(berth_manager *gpu, berth_allocation allocation) {
    entry_ref ref;
    if (lock_handle(gpu, allocation.id, ANY_OBJECT, &ref) != BERTH_OK)
        return (native_block){0};
    native_block native = {0};
    if (entry_has_memory(ref))
        native =
            (native_block){.memory = entry_block(ref)->native.memory, .committed = entry_block(ref)->native.committed};
    unlock_entry(ref);
    return native;
}

/* Reserves an entry without memory. It takes the replaced attachment, whose destruction is then deferred like any
 * other. */
static berth_status reserve_empty_entry(berth_manager *gpu, alloc_placement *placement, entry_extras **extras) {
    alloc_request request = {.needs = &(berth_needs){0}, .memory = &(berth_memory_desc){0}, .type = OBJECT_MEMORY};
    RETURN_IF_FAILED(berth__reserve_entry(gpu, &request, placement));
    lock_acquire(&placement->ref.page->shard->mutex);
    *extras = berth__shard_extras(placement->ref, callbacks_of(gpu));
    unlock_entry(placement->ref);
    if (*extras)
        return BERTH_OK;
    berth__cancel_placement(gpu, placement);
    return BERTH_ERROR_OUT_OF_HOST_MEMORY;
}

static berth_status swap_attached(berth_manager *gpu, berth_allocation allocation, object_type type, uint64_t native,
                                  entry_extras *old) {
    entry_ref ref;
    RETURN_IF_FAILED(lock_handle(gpu, allocation.id, OBJECT_MEMORY, &ref));
    entry_extras *extras = berth__shard_extras(ref, callbacks_of(gpu));
    if (extras) {
        if (extras->attached != native || gpu->device.driver->counts_references)
            *old = (entry_extras){.attached = extras->attached, .attached_type = extras->attached_type};
        extras->attached = native;
        extras->attached_type = (uint8_t)type;
    }
    unlock_entry(ref);
    return extras ? BERTH_OK : BERTH_ERROR_OUT_OF_HOST_MEMORY;
}

berth_status berth__attach(berth_manager *gpu, berth_allocation allocation, object_type type, uint64_t native) {
    alloc_placement placement;
    entry_extras *old;
    RETURN_IF_FAILED(reserve_empty_entry(gpu, &placement, &old));
    berth_status status = swap_attached(gpu, allocation, type, native, old);
    berth__release_entry(gpu, entry_publish(placement.ref), old->attached && load_u32(&gpu->defers));
    return status;
}

uint64_t berth__attached(berth_manager *gpu, berth_allocation allocation, object_type *type) {
    entry_ref ref;
    *type = OBJECT_MEMORY;
    if (lock_handle(gpu, allocation.id, OBJECT_MEMORY, &ref) != BERTH_OK)
        return 0;
    entry_extras extras = extras_of(ref) ? *extras_of(ref) : (entry_extras){0};
    unlock_entry(ref);
    *type = extras.attached_type;
    return extras.attached;
}
