/* A move makes an heir in the new place, copies to it, and has the two records change places. The heir then holds the
 * old memory, and is destroyed as anything else is. */
#include "memory/move/move.h"

#include "memory/alloc/sizing.h"
#include "memory/move/history.h"

#define BOUGHT_UNIT BERTH_KIB(64)

/* Stands for an heir that has no handle yet. No handle has an even generation. */
#define MOVE_IS_BEGUN 1

/* All that is needed of the source once its lane is unlocked. */
typedef struct heir_plan {
    lane *holder;
    resource_traits traits;
    berth_needs needs;
    berth_memory_desc memory;
    berth_buffer_desc buffer_desc;
    berth_texture_desc texture_desc;
    blueprint native;
    request ask;
    fit shape;
    bool is_dedicated;
    bool is_slice;
} heir_plan;

static void describe_original(record_ref ref, heir_plan *plan) {
    plan->traits = ((const resource_record *)ref.entry)->traits;
    if (ref.page->type == OBJECT_BUFFER) {
        plan->buffer_desc = (berth_buffer_desc){.size = ((const buffer_record *)ref.entry)->size,
                                                .usage = plan->traits.usage,
                                                .format = (berth_format)plan->traits.format};
        plan->native.buffer = &plan->buffer_desc;
        return;
    }
    const texture_record *texture = (const texture_record *)ref.entry;
    plan->texture_desc = (berth_texture_desc){.shape = texture->shape, .clear = mobility_of(ref)->clear};
    for (int index = 0; index < BERTH_MAX_VIEW_FORMATS; index++)
        plan->texture_desc.view_formats[index] = (berth_format)texture->view_formats[index];
    plan->native.texture = &plan->texture_desc;
}

static berth_needs needs_of(record_ref ref) {
    const mobility *entry = mobility_of(ref);
    return (berth_needs){.size = record_size(ref.entry), entry->alignment, entry->type_mask, entry->kind};
}

fit berth_move_fit(const berth_manager *gpu, record_ref ref, uint32_t type) {
    const block *home = record_block(ref);
    const pool *source = ref.page->owner->pool;
    berth_needs needs = needs_of(ref);
    bool is_slice = ref.entry->flags & RECORD_SLICE;
    fit shape = is_slice ? (fit){.size = needs.size, .alignment = needs.alignment, .type = type}
                         : fit_in_type(gpu, &(request){.needs = &needs, .memory = &(berth_memory_desc){0}}, type,
                                       home->group != GROUP_SMALL_IMAGES);
    fit_pad(&shape, is_slice ? source->buffer.unit : at_least_one(source->unit));
    shape.group = home->group;
    shape.recent_list = 0;
    return shape;
}

static void plan_heir(const berth_manager *gpu, record_ref ref, uint32_t type, heir_plan *plan) {
    const block *home = record_block(ref);
    *plan = (heir_plan){.holder = ref.page->owner,
                        .needs = needs_of(ref),
                        .shape = berth_move_fit(gpu, ref, type),
                        .memory.priority = home->priority,
                        .is_dedicated = home->dedicated,
                        .is_slice = ref.entry->flags & RECORD_SLICE};
    plan->ask = (request){.needs = &plan->needs, .memory = &plan->memory, .type = ref.page->type};
    if (ref.page->type != OBJECT_MEMORY)
        describe_original(ref, plan);
}

/* The lane is locked. */
static berth_status reserve_heir(berth_manager *gpu, arena *spans, const heir_plan *plan, destination to,
                                 placement *spot) {
    const host *engine = engine_of(gpu);
    tlsf_id node;
    if (!spans || to.only_new || plan->is_dedicated)
        return BERTH_ERROR_FULL;
    RETURN_IF_FAILED(prepare_record(gpu, plan->holder, &plan->ask, &spot->ref));
    recents_drain(&spans->kept, &spans->space);
    RETURN_IF_FAILED(tlsf_reserve(&spans->space, engine));
    node = berth_tlsf_core_find_within(&spans->space, plan->shape.size, plan->shape.alignment, to.low,
                                       to.high ? to.high : UINT64_MAX, to.lowest);
    if (!node)
        return BERTH_ERROR_FULL;
    /* Twice the same bytes are no more that the engine needed. */
    uint64_t high_water = plan->holder->high_water;
    settle(plan->holder, &plan->ask, tlsf_take(&spans->space, node, plan->shape.size, plan->shape.alignment, 0), node,
           spot);
    plan->holder->high_water = high_water;
    return BERTH_OK;
}

static berth_status buy_for_heir(berth_manager *gpu, heir_plan *plan, destination to, placement *spot) {
    block_wish wish = berth_wish_for_shared(gpu, plan->shape, 0, 0);
    wish.most = wish.wanted = round_up(max_u64(to.buy, plan->shape.size), max_u64(BOUGHT_UNIT, wish.order.alignment));
    wish.order.size = to.buys_whole ? wish.wanted : wish.order.size;
    if (plan->is_dedicated) {
        plan->ask.resource = &plan->native;
        wish = berth_wish_for_dedicated(gpu, &plan->ask, plan->shape);
    }
    wish.within_budget = to.within_budget;
    berth_status status = berth_take_from_new_block(gpu, plan->holder, &plan->ask, plan->shape, wish, spot);
    return is_lack_of_room(status) ? BERTH_ERROR_FULL : status;
}

/* `spot` has a home if the place is reserved already. Whatever the status, the caller owns what was made. */
static berth_status build_heir(berth_manager *gpu, heir_plan *plan, destination to, placement *spot) {
    bool has_native = plan->ask.type != OBJECT_MEMORY && !plan->is_slice;
    if (has_native) {
        RETURN_IF_FAILED(device_describe(&gpu->device, &plan->native));
        const berth_needs *now = &plan->native.needs;
        if (now->size != plan->needs.size || now->alignment != plan->needs.alignment ||
            !(now->type_mask >> to.type & 1))
            return BERTH_ERROR_UNSUPPORTED;
    }
    if (!spot->home)
        RETURN_IF_FAILED(buy_for_heir(gpu, plan, to, spot));
    return has_native ? device_bind(&gpu->device, &plan->native, &spot->home->native, spot->offset) : BERTH_OK;
}

static void fill_heir(const heir_plan *plan, record_ref heir) {
    const pool_buffer *whole = &plan->holder->pool->buffer;
    resource_record *resource = (resource_record *)heir.entry;
    resource->traits = plan->traits;
    store_u64(&resource->native, plan->is_slice ? whole->native : plan->native.native);
    if (plan->is_slice)
        heir.entry->flags = RECORD_SLICE;
    if (plan->ask.type == OBJECT_TEXTURE) {
        texture_record *texture = (texture_record *)resource;
        texture->shape = plan->texture_desc.shape;
        texture->starts_general = false;
        texture->flags = 0;
        return;
    }
    buffer_record *buffer = (buffer_record *)resource;
    buffer->size = plan->buffer_desc.size;
    buffer->address = !plan->is_slice  ? plan->native.address
                      : whole->address ? whole->address + buffer_offset(buffer)
                                       : 0;
}

static bool may_begin(const berth_manager *gpu, const move_planner *self, record_ref ref, bool cpu_is_writing) {
    record_ref heir;
    const block *home = record_block(ref);
    return berth_is_free_to_move(gpu, ref, self->listing) &&
           !records_find(&gpu->records, mobility_of(ref)->heir, &heir) && !load_u32(&home->is_evicted) &&
           !(cpu_is_writing && ref.page->type == OBJECT_BUFFER &&
             (info_of(gpu)->types[home->native.type].flags & BERTH_TYPE_HOST_VISIBLE));
}

static berth_status publish_heir(berth_manager *gpu, uint64_t id, const heir_plan *plan, const placement *spot,
                                 berth_move *move) {
    record_ref ref;
    RETURN_IF_FAILED(berth_history_reserve(gpu, plan->holder));
    if (plan->ask.type != OBJECT_MEMORY)
        fill_heir(plan, spot->ref);
    *move = (berth_move){{id}, {record_publish(spot->ref)}, NULL};
    note_copy(gpu, spot->ref);
    if (!records_find(&gpu->records, id, &ref))
        return BERTH_OK;
    if (mobility_of(ref)->heir == MOVE_IS_BEGUN)
        mobility_of(ref)->heir = move->destination.id;
    move->user = ref.entry->user;
    /* If the move is given up, nothing else tells that its copy reads there. */
    note_copy(gpu, ref);
    return BERTH_OK;
}

berth_status berth_move_reserve(berth_manager *gpu, const move_planner *self, uint64_t id, destination to,
                                bool cpu_is_writing, berth_move *move) {
    record_ref ref;
    heir_plan plan;
    placement spot = {0};
    if (!try_lock_handle(gpu, id, &ref))
        return BERTH_ERROR_UNSUPPORTED;
    if (!may_begin(gpu, self, ref, cpu_is_writing)) {
        unlock_record(ref);
        return BERTH_ERROR_UNSUPPORTED;
    }
    plan_heir(gpu, ref, to.type, &plan);
    mobility_of(ref)->heir = MOVE_IS_BEGUN;
    const span *from = span_at(plan.holder, ref.entry->place);
    berth_status status = reserve_heir(
        gpu, from->home->native.type == to.type ? arena_of(from) : plan.holder->arenas[to.type][plan.shape.group],
        &plan, to, &spot);
    unlock_record(ref);
    if (status == BERTH_OK || (status == BERTH_ERROR_FULL && to.buy))
        status = build_heir(gpu, &plan, to, &spot);
    if (status == BERTH_OK) {
        lock_acquire(&plan.holder->mutex);
        status = publish_heir(gpu, id, &plan, &spot, move);
        lock_release(&plan.holder->mutex);
    }
    if (status == BERTH_OK)
        return status;
    device_destroy(&gpu->device, plan.ask.type, plan.native.native);
    if (spot.home)
        berth_unplace(gpu, &spot);
    status = is_lack_of_room(status) ? BERTH_ERROR_FULL : status;
    return is_skipped(status) ? status : FAIL_STEP(gpu, status, "move", LABEL_OF_HANDLE(gpu, id));
}

bool berth_move_switch(berth_manager *gpu, const move_planner *self, berth_move *move, berth_ticket copy) {
    record_ref ref;
    record_ref heir;
    if (!try_lock_handle(gpu, move->allocation.id, &ref))
        return false;
    mobility *entry = mobility_of(ref);
    bool switches = entry->heir == move->destination.id && berth_is_free_to_move(gpu, ref, self->listing) &&
                    records_find(&gpu->records, move->destination.id, &heir);
    if (switches) {
        berth_change_places(gpu, ref, heir);
        entry->last_move = copy.value;
        move->user = ref.entry->user;
    }
    unlock_record(ref);
    return switches;
}

static berth_status commit_locked(berth_manager *gpu, record_ref ref, berth_move move) {
    record_ref heir;
    if (!mobility_of(ref) || mobility_of(ref)->heir != move.destination.id ||
        !records_find(&gpu->records, move.destination.id, &heir) || !berth_is_movable(ref))
        return REFUSE(
            engine_of(gpu),
            "cannot move %s: no such move is planned, or it has been mapped, written or pinned since; destroy "
            "the destination",
            LABEL_OF(ref));
    if (record_is_mapped(heir.entry) || (extras_of(heir) && extras_of(heir)->tenants))
        return REFUSE(engine_of(gpu), "cannot move %s: its destination is mapped, or has something placed over it",
                      LABEL_OF(ref));
    if ((extras_of(ref) || extras_of(heir)) &&
        !(berth_lane_extras(ref, engine_of(gpu)) && berth_lane_extras(heir, engine_of(gpu))))
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    RETURN_IF_FAILED(berth_history_reserve(gpu, ref.page->owner));
    berth_change_places(gpu, ref, heir);
    note_copy(gpu, ref);
    berth_ledger_count(&gpu->books, record_size(ref.entry), 0);
    return BERTH_OK;
}

berth_status berth_move_commit(berth_manager *gpu, berth_move move) {
    record_ref ref;
    RETURN_IF_FAILED(find_handle(gpu, move.destination.id, OBJECT_MEMORY, &ref));
    if (try_lock_handle(gpu, move.allocation.id, &ref)) {
        berth_status status = commit_locked(gpu, ref, move);
        unlock_record(ref);
        RETURN_IF_FAILED(status);
    }
    return berth_allocation_destroy(gpu, move.destination);
}
