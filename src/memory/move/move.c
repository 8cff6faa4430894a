/* A move makes an heir in the new place, copies to it, and has the two records change places. The heir then holds the
 * old memory, and is destroyed as anything else is. */
#include "memory/move/move.h"

#include "memory/alloc/sizing.h"
#include "memory/move/history.h"

#define DESTINATION_BLOCK_UNIT BERTH_KIB(64)

/* Stands for an heir that has no handle yet. No handle has an even generation. */
#define MOVE_IS_BEGUN 1

/* All that is needed of the source once its shard is unlocked. */
typedef struct destination_plan {
    pool_shard *shard;
    resource_traits traits;
    berth_needs needs;
    berth_memory_desc memory;
    berth_buffer_desc buffer_desc;
    berth_texture_desc texture_desc;
    resource_info native;
    alloc_request request;
    padded_request shape;
    bool is_dedicated;
    bool is_slice;
} destination_plan;

static void describe_original(entry_ref ref, destination_plan *plan) {
    plan->traits = ((const resource_entry *)ref.entry)->traits;
    if (ref.page->type == OBJECT_BUFFER) {
        plan->buffer_desc = (berth_buffer_desc){.size = ((const buffer_entry *)ref.entry)->size,
                                                .usage = plan->traits.usage,
                                                .format = (berth_format)plan->traits.format};
        plan->native.buffer = &plan->buffer_desc;
        return;
    }
    const texture_entry *texture = (const texture_entry *)ref.entry;
    plan->texture_desc = (berth_texture_desc){.shape = texture->shape, .clear = mobility_of(ref)->clear};
    for (int index = 0; index < BERTH_MAX_VIEW_FORMATS; index++)
        plan->texture_desc.view_formats[index] = (berth_format)texture->view_formats[index];
    plan->native.texture = &plan->texture_desc;
}

static berth_needs needs_of(entry_ref ref) {
    const mobility *entry = mobility_of(ref);
    return (berth_needs){.size = entry_size(ref.entry), entry->alignment, entry->type_mask, entry->kind};
}

padded_request berth__pad_for_move(const berth_manager *gpu, entry_ref ref, uint32_t type) {
    const memory_block *block = entry_block(ref);
    const memory_pool *pool = ref.page->shard->pool;
    berth_needs needs = needs_of(ref);
    bool is_slice = ref.entry->flags & ENTRY_SLICE;
    padded_request padded =
        is_slice ? (padded_request){.size = needs.size, .alignment = needs.alignment, .type = type}
                 : pad_for_type(gpu, &(alloc_request){.needs = &needs, .memory = &(berth_memory_desc){0}}, type,
                                block->group != GROUP_SMALL_IMAGES);
    pad_request(&padded, is_slice ? pool->buffer.unit : at_least_one(pool->unit));
    padded.group = block->group;
    padded.cache_list = 0;
    return padded;
}

static void plan_destination(const berth_manager *gpu, entry_ref ref, uint32_t type, destination_plan *plan) {
    const memory_block *block = entry_block(ref);
    *plan = (destination_plan){.shard = ref.page->shard,
                               .needs = needs_of(ref),
                               .shape = berth__pad_for_move(gpu, ref, type),
                               .memory.priority = block->priority,
                               .is_dedicated = block->dedicated,
                               .is_slice = ref.entry->flags & ENTRY_SLICE};
    plan->request = (alloc_request){.needs = &plan->needs, .memory = &plan->memory, .type = ref.page->type};
    if (ref.page->type != OBJECT_MEMORY)
        describe_original(ref, plan);
}

/* The shard is locked. */
static berth_status reserve_destination(berth_manager *gpu, tlsf_arena *arena, const destination_plan *plan,
                                        move_target to, alloc_placement *placement) {
    const host_callbacks *callbacks = callbacks_of(gpu);
    tlsf_id node;
    if (!arena || to.only_new || plan->is_dedicated)
        return BERTH_ERROR_FULL;
    RETURN_IF_FAILED(prepare_entry(gpu, plan->shard, &plan->request, &placement->ref));
    cache_drain(&arena->cache, &arena->space);
    RETURN_IF_FAILED(tlsf_reserve(&arena->space, callbacks));
    node = berth__tlsf_core_find_within(&arena->space, plan->shape.size, plan->shape.alignment, to.low,
                                        to.high ? to.high : UINT64_MAX, to.lowest);
    if (!node)
        return BERTH_ERROR_FULL;
    /* Twice the same bytes are no more that the engine needed. */
    uint64_t high_water = plan->shard->high_water;
    settle(plan->shard, &plan->request, tlsf_take(&arena->space, node, plan->shape.size, plan->shape.alignment, 0),
           node, placement);
    plan->shard->high_water = high_water;
    return BERTH_OK;
}

static berth_status allocate_for_destination(berth_manager *gpu, destination_plan *plan, move_target to,
                                             alloc_placement *placement) {
    block_request wanted = berth__shared_block_request(gpu, plan->shape, 0, 0);
    wanted.most = wanted.wanted =
        round_up(max_u64(to.new_block_size, plan->shape.size), max_u64(DESTINATION_BLOCK_UNIT, wanted.order.alignment));
    wanted.order.size = to.needs_whole_block ? wanted.wanted : wanted.order.size;
    if (plan->is_dedicated) {
        plan->request.resource = &plan->native;
        wanted = berth__dedicated_block_request(gpu, &plan->request, plan->shape);
    }
    wanted.within_budget = to.within_budget;
    berth_status status = berth__take_from_new_block(gpu, plan->shard, &plan->request, plan->shape, wanted, placement);
    return is_lack_of_room(status) ? BERTH_ERROR_FULL : status;
}

/* `spot` has a home if the place is reserved already. Whatever the status, the caller owns what was made. */
static berth_status build_destination(berth_manager *gpu, destination_plan *plan, move_target to,
                                      alloc_placement *placement) {
    bool has_native = plan->request.type != OBJECT_MEMORY && !plan->is_slice;
    if (has_native) {
        RETURN_IF_FAILED(device_describe(&gpu->device, &plan->native));
        const berth_needs *now = &plan->native.needs;
        if (now->size != plan->needs.size || now->alignment != plan->needs.alignment ||
            !(now->type_mask >> to.type & 1))
            return BERTH_ERROR_UNSUPPORTED;
    }
    if (!placement->block)
        RETURN_IF_FAILED(allocate_for_destination(gpu, plan, to, placement));
    return has_native ? device_bind(&gpu->device, &plan->native, &placement->block->native, placement->offset)
                      : BERTH_OK;
}

static void fill_destination(const destination_plan *plan, entry_ref destination) {
    const pool_buffer *whole = &plan->shard->pool->buffer;
    resource_entry *resource = (resource_entry *)destination.entry;
    resource->traits = plan->traits;
    store_u64(&resource->native, plan->is_slice ? whole->native : plan->native.native);
    if (plan->is_slice)
        destination.entry->flags = ENTRY_SLICE;
    if (plan->request.type == OBJECT_TEXTURE) {
        texture_entry *texture = (texture_entry *)resource;
        texture->shape = plan->texture_desc.shape;
        texture->starts_general = false;
        texture->flags = 0;
        return;
    }
    buffer_entry *buffer = (buffer_entry *)resource;
    buffer->size = plan->buffer_desc.size;
    buffer->address = !plan->is_slice  ? plan->native.address
                      : whole->address ? whole->address + buffer_offset(buffer)
                                       : 0;
}

static bool may_begin(const berth_manager *gpu, const move_planner *planner, entry_ref ref, bool cpu_is_writing) {
    entry_ref destination;
    const memory_block *block = entry_block(ref);
    return berth__is_free_to_move(gpu, ref, planner->listing) &&
           !lookup_entry(&gpu->handles, mobility_of(ref)->destination, &destination) && !load_u32(&block->is_evicted) &&
           !(cpu_is_writing && ref.page->type == OBJECT_BUFFER &&
             (info_of(gpu)->types[block->native.type].flags & BERTH_TYPE_HOST_VISIBLE));
}

static berth_status publish_destination(berth_manager *gpu, uint64_t id, const destination_plan *plan,
                                        const alloc_placement *placement, berth_move *move) {
    entry_ref ref;
    RETURN_IF_FAILED(berth__history_reserve(gpu, plan->shard));
    if (plan->request.type != OBJECT_MEMORY)
        fill_destination(plan, placement->ref);
    *move = (berth_move){{id}, {entry_publish(placement->ref)}, NULL};
    note_copy(gpu, placement->ref);
    if (!lookup_entry(&gpu->handles, id, &ref))
        return BERTH_OK;
    if (mobility_of(ref)->destination == MOVE_IS_BEGUN)
        mobility_of(ref)->destination = move->destination.id;
    move->user = ref.entry->user;
    /* If the move is given up, nothing else tells that its copy reads there. */
    note_copy(gpu, ref);
    return BERTH_OK;
}

berth_status berth__move_reserve(berth_manager *gpu, const move_planner *planner, uint64_t id, move_target to,
                                 bool cpu_is_writing, berth_move *move) {
    entry_ref ref;
    destination_plan plan;
    alloc_placement placement = {0};
    if (!try_lock_handle(gpu, id, &ref))
        return BERTH_ERROR_UNSUPPORTED;
    if (!may_begin(gpu, planner, ref, cpu_is_writing)) {
        unlock_entry(ref);
        return BERTH_ERROR_UNSUPPORTED;
    }
    plan_destination(gpu, ref, to.type, &plan);
    mobility_of(ref)->destination = MOVE_IS_BEGUN;
    const block_range *from = range_at(plan.shard, ref.entry->place);
    berth_status status = reserve_destination(
        gpu, from->block->native.type == to.type ? arena_of(from) : plan.shard->arenas[to.type][plan.shape.group],
        &plan, to, &placement);
    unlock_entry(ref);
    if (status == BERTH_OK || (status == BERTH_ERROR_FULL && to.new_block_size))
        status = build_destination(gpu, &plan, to, &placement);
    if (status == BERTH_OK) {
        lock_acquire(&plan.shard->mutex);
        status = publish_destination(gpu, id, &plan, &placement, move);
        lock_release(&plan.shard->mutex);
    }
    if (status == BERTH_OK)
        return status;
    device_destroy(&gpu->device, plan.request.type, plan.native.native);
    if (placement.block)
        berth__unplace(gpu, &placement);
    status = is_lack_of_room(status) ? BERTH_ERROR_FULL : status;
    return is_skipped(status) ? status : FAIL_STEP(gpu, status, "move", LABEL_OF_HANDLE(gpu, id));
}

bool berth__move_switch(berth_manager *gpu, const move_planner *planner, berth_move *move, berth_ticket copy) {
    entry_ref ref;
    entry_ref destination;
    if (!try_lock_handle(gpu, move->allocation.id, &ref))
        return false;
    mobility *entry = mobility_of(ref);
    bool switches = entry->destination == move->destination.id && berth__is_free_to_move(gpu, ref, planner->listing) &&
                    lookup_entry(&gpu->handles, move->destination.id, &destination);
    if (switches) {
        berth__swap_memory(gpu, ref, destination);
        entry->last_move = copy.value;
        move->user = ref.entry->user;
    }
    unlock_entry(ref);
    return switches;
}

static berth_status commit_locked(berth_manager *gpu, entry_ref ref, berth_move move) {
    entry_ref destination;
    if (!mobility_of(ref) || mobility_of(ref)->destination != move.destination.id ||
        !lookup_entry(&gpu->handles, move.destination.id, &destination) || !berth__is_movable(ref))
        return REFUSE(
            callbacks_of(gpu),
            "cannot move %s: no such move is planned, or it has been mapped, written or pinned since; destroy "
            "the destination",
            LABEL_OF(ref));
    if (entry_is_mapped(destination.entry) || (extras_of(destination) && extras_of(destination)->placed_count))
        return REFUSE(callbacks_of(gpu), "cannot move %s: its destination is mapped, or has something placed over it",
                      LABEL_OF(ref));
    if ((extras_of(ref) || extras_of(destination)) &&
        !(berth__shard_extras(ref, callbacks_of(gpu)) && berth__shard_extras(destination, callbacks_of(gpu))))
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    RETURN_IF_FAILED(berth__history_reserve(gpu, ref.page->shard));
    berth__swap_memory(gpu, ref, destination);
    note_copy(gpu, ref);
    berth__blocks_count(&gpu->blocks, entry_size(ref.entry), 0);
    return BERTH_OK;
}

berth_status berth_move_commit(berth_manager *gpu, berth_move move) {
    entry_ref ref;
    RETURN_IF_FAILED(find_handle(gpu, move.destination.id, OBJECT_MEMORY, &ref));
    if (try_lock_handle(gpu, move.allocation.id, &ref)) {
        berth_status status = commit_locked(gpu, ref, move);
        unlock_entry(ref);
        RETURN_IF_FAILED(status);
    }
    return berth_allocation_destroy(gpu, move.destination);
}
