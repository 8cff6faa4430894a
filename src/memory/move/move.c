/* A move makes an heir in the new place, copies to it, and has the two records change places. The heir then holds the
 * old memory, and is destroyed as anything else is. The copy is ordered as a transfer, so the change can be at once. */
#include "memory/alloc/sizing.h"
#include "pressure/pressure.h"
#include "resource/resource.h"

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

static berth_status make_room_to_note(berth_manager *gpu, pressure *self) {
    RETURN_IF_FAILED(ARRAY_RESERVE(engine_of(gpu), &self->copies, 1));
    RETURN_IF_FAILED(ARRAY_RESERVE(engine_of(gpu), &self->events, self->copies.count + 1ULL));
    transfers *entered = self->entered;
    if (!entered)
        RETURN_IF_FAILED(berth_transfers_enter(gpu, "move a resource", &entered));
    self->entered = entered;
    return BERTH_OK;
}

/* A thread that writes a buffer in place has let go of the transfers' lock. */
static bool may_begin(const berth_manager *gpu, const pressure *self, record_ref ref) {
    record_ref heir;
    const block *home = record_block(ref);
    return berth_is_free_to_move(gpu, ref, self->listing) &&
           !records_find(&gpu->records, mobility_of(ref)->heir, &heir) && !load_u32(&home->is_evicted) &&
           !(self->entered && self->entered->copiers && ref.page->type == OBJECT_BUFFER &&
             (info_of(gpu)->types[home->native.type].flags & BERTH_TYPE_HOST_VISIBLE));
}

static void note_move(berth_manager *gpu, pressure *self, uint64_t id, const heir_plan *plan, const placement *spot,
                      step *limits) {
    lock_acquire(&plan->holder->mutex);
    if (plan->ask.type != OBJECT_MEMORY)
        fill_heir(plan, spot->ref);
    uint64_t heir = record_publish(spot->ref);
    record_ref ref;
    bool is_live = records_find(&gpu->records, id, &ref);
    if (is_live && mobility_of(ref)->heir == MOVE_IS_BEGUN)
        mobility_of(ref)->heir = heir;
    void *user = is_live ? ref.entry->user : NULL;
    span_at(plan->holder, spot->ref.entry->place)->last_copied = load_u64(&gpu->epoch);
    /* If the move is given up, nothing else tells that its copy reads there. */
    if (is_live)
        span_at(plan->holder, ref.entry->place)->last_copied = load_u64(&gpu->epoch);
    lock_release(&plan->holder->mutex);
    if (limits->planned)
        limits->planned[limits->done.moves] = (berth_move){{id}, {heir}, user};
    else
        ARRAY_PUSH(&self->copies) = (resource_copy){.from = id, .to = heir};
    limits->done.moves++;
    limits->done.bytes += plan->needs.size;
}

berth_status berth_move_begin(berth_manager *gpu, pressure *self, uint64_t id, destination to, step *limits) {
    record_ref ref;
    heir_plan plan;
    placement spot = {0};
    if (!limits->planned)
        RETURN_IF_FAILED(make_room_to_note(gpu, self));
    if (!try_lock_handle(gpu, id, &ref))
        return BERTH_ERROR_UNSUPPORTED;
    if (!may_begin(gpu, self, ref)) {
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
        note_move(gpu, self, id, &plan, &spot, limits);
        return BERTH_OK;
    }
    device_destroy(&gpu->device, plan.ask.type, plan.native.native);
    if (spot.home)
        berth_unplace(gpu, &spot);
    status = is_lack_of_room(status) ? BERTH_ERROR_FULL : status;
    return is_skipped(status) ? status : FAIL_STEP(gpu, status, "move", LABEL_OF_HANDLE(gpu, id));
}

static uint64_t size_of_copy(const berth_manager *gpu, const resource_copy *copy) {
    return record_size(records_at(&gpu->records, (uint32_t)copy->to).entry);
}

static bool is_of_slice(const berth_manager *gpu, const resource_copy *copy) {
    return records_at(&gpu->records, (uint32_t)copy->to).entry->flags & RECORD_SLICE;
}

/* With no room for it, the slices stay where they are. */
static berth_status make_scratch(berth_manager *gpu, pressure *self, step *limits, berth_buffer *scratch) {
    berth_buffer_desc desc = {.memory.flags = BERTH_MEMORY_QUIET, .name = "compaction scratch"};
    for (uint32_t index = 0; index < self->copies.count; index++)
        desc.size += is_of_slice(gpu, &self->copies.items[index]) ? size_of_copy(gpu, &self->copies.items[index]) : 0;
    berth_status status = desc.size ? berth_buffer_create(gpu, &desc, scratch) : BERTH_OK;
    if (!is_lack_of_room(status))
        return status;
    uint32_t kept = 0;
    for (uint32_t index = 0; index < self->copies.count; index++) {
        if (is_of_slice(gpu, &self->copies.items[index])) {
            limits->done.moves--;
            limits->done.bytes -= size_of_copy(gpu, &self->copies.items[index]);
            berth_release_record(gpu, self->copies.items[index].to, false);
        } else {
            self->copies.items[kept++] = self->copies.items[index];
        }
    }
    self->copies.count = kept;
    return BERTH_OK;
}

/* False if the engine has come to it in the meantime. */
static bool switch_to_heir(berth_manager *gpu, pressure *self, uint32_t index) {
    const resource_copy *copy = &self->copies.items[index];
    record_ref ref;
    record_ref heir;
    if (!try_lock_handle(gpu, copy->from, &ref))
        return false;
    mobility *entry = mobility_of(ref);
    bool switches = entry->heir == copy->to && berth_is_free_to_move(gpu, ref, self->listing) &&
                    records_find(&gpu->records, copy->to, &heir);
    if (switches) {
        berth_change_places(gpu, ref, heir);
        entry->last_move = ticket_of(TICKET_OF_BATCH, last_batch_of(self->entered)).value;
        ARRAY_PUSH(&self->events) = (berth_move_event){{copy->from}, ref.entry->user};
    }
    unlock_record(ref);
    return switches;
}

berth_status berth_moves_finish(berth_manager *gpu, pressure *self, step *limits, berth_status status) {
    berth_buffer scratch = {0};
    if (status == BERTH_OK)
        status = make_scratch(gpu, self, limits, &scratch);
    if (status == BERTH_OK && self->copies.count)
        status = berth_transfers_copy(gpu, self->entered, self->copies.items, self->copies.count, scratch);
    uint64_t moved = 0;
    lock_acquire(&gpu->moving_views);
    for (uint32_t index = 0; index < self->copies.count; index++) {
        uint64_t size = size_of_copy(gpu, &self->copies.items[index]);
        bool switches = status == BERTH_OK && switch_to_heir(gpu, self, index);
        moved += switches ? size : 0;
        limits->done.moves -= !switches;
        limits->done.bytes -= switches ? 0 : size;
        berth_release_record(gpu, self->copies.items[index].to, true);
    }
    lock_release(&gpu->moving_views);
    if (moved)
        berth_ledger_count(&gpu->books, moved, 0);
    if (scratch.id)
        berth_buffer_destroy(gpu, scratch);
    if (self->entered)
        berth_transfers_leave(gpu, self->entered);
    self->entered = NULL;
    self->copies.count = 0;
    return status;
}
