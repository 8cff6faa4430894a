/* The life of a view, and the copies of its slot. */
#include "descriptor/descriptors.h"

#define WRITES_AT_ONCE 64

static resource_views *views_of(berth_manager *gpu, uint64_t id) {
    record_ref ref = records_at(&gpu->records, (uint32_t)id);
    resource_views *list = side_entry(engine_of(gpu), ref, SIDE_VIEWS, sizeof *list);
    if (list && list->id != id)
        *list = (resource_views){id, NO_VIEW};
    return list;
}

static void link_view(berth_manager *gpu, descriptors *self, uint32_t number) {
    view_record *view = view_at(self, number);
    resource_views *list = views_of(gpu, view->source.id);
    view->before = NO_VIEW;
    view->after = list->first;
    if (list->first != NO_VIEW)
        view_at(self, list->first)->before = number;
    list->first = number;
}

static void unlink_view(berth_manager *gpu, descriptors *self, uint32_t number) {
    view_record *view = view_at(self, number);
    *(view->before == NO_VIEW ? &views_of(gpu, view->source.id)->first : &view_at(self, view->before)->after) =
        view->after;
    if (view->after != NO_VIEW)
        view_at(self, view->after)->before = view->before;
}

static void mark_stale(const berth_manager *gpu, descriptors *self, uint32_t number) {
    view_record *view = view_at(self, number);
    if (number & TARGET_BIT || !info_of(gpu)->bindless || view->source.is_for_tables)
        return;
    view->stale_copies = (uint8_t)((1U << self->sizes.copies) - 1);
    if (!view->is_listed) {
        view->next_listed = self->first_listed;
        self->first_listed = number;
    }
    view->is_listed = true;
}

/* No work has used its slot, so the copy that the engine already has can take it. */
static void show_at_once(berth_manager *gpu, const descriptors *self, view_record *view) {
    uint32_t copy = copy_of_frame(self, self->shown_frame);
    if (view->stale_copies && self->shown_frame) {
        device_write_slots(&gpu->device, copy, &view->made, 1);
        view->stale_copies &= (uint8_t) ~(1U << copy);
    }
}

static berth_status make_descriptor(berth_manager *gpu, uint32_t number, const view_plan *plan, descriptor *made) {
    const berth_format_info *format = plan->shape ? berth_format_get(plan->format) : NULL;
    *made = (descriptor){0,
                         plan->offset,
                         plan->size,
                         plan->address,
                         number & ~TARGET_BIT,
                         (uint8_t)plan->kind,
                         format && (format->has_depth || format->has_stencil)};
    return device_create_view(&gpu->device, plan, made);
}

static void drop_replaced_without_frames(berth_manager *gpu, descriptors *self) {
    uint64_t reached = load_u64(&frames_in(gpu)->timelines[BERTH_QUEUE_GRAPHICS].reached);
    uint32_t count = 0;
    for (; count < self->replaced.count && self->replaced.items[count].fence <= reached; count++)
        device_destroy_view(&gpu->device, &self->replaced.items[count].made);
    ARRAY_DROP_FIRST(&self->replaced, count);
}

/* Frames in flight may still use the old descriptor. Without frames, the work before a move may, until the move is
 * done.
 */
static berth_status remake(berth_manager *gpu, descriptors *self, uint32_t number, const view_plan *plan) {
    view_record *view = view_at(self, number);
    uint64_t frame = retiring_frame(gpu);
    uint64_t fence = load_u64(&frames_in(gpu)->timelines[BERTH_QUEUE_GRAPHICS].submitted);
    descriptor made;
    RETURN_IF_FAILED(ARRAY_RESERVE(engine_of(gpu), &self->replaced, 1));
    RETURN_IF_FAILED(make_descriptor(gpu, number, plan, &made));
    if (!frame)
        drop_replaced_without_frames(gpu, self);
    if (frame || (view->is_outdated && load_u32(&gpu->defers)))
        ARRAY_PUSH(&self->replaced) = (replaced_view){frame, view->made, view->source.id, fence};
    else
        device_destroy_view(&gpu->device, &view->made);
    view->made = made;
    view->is_outdated = false;
    return BERTH_OK;
}

static berth_status catch_up(berth_manager *gpu, descriptors *self, uint32_t number) {
    const view_record *view = view_at(self, number);
    berth_status status = view->is_outdated ? remake(gpu, self, number, &view->plan) : BERTH_OK;
    return status == BERTH_OK ? status : FAIL_STEP(gpu, status, "remake", "the view of a resource that has moved");
}

/* Points the slot at a resource. It changes nothing if it fails, and leaves the message to its caller. */
static berth_status fill(berth_manager *gpu, descriptors *self, uint32_t number, bool is_filled, const view_plan *plan,
                         view_source source) {
    view_record **page = &self->pages[space_of_view(number)][(number & ~TARGET_BIT) / PAGE_VIEWS];
    if (!*page)
        *page = berth_host_allocate_zeroed(engine_of(gpu), PAGE_VIEWS * sizeof **page, _Alignof(view_record));
    if (!*page || !views_of(gpu, source.id))
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    view_record *view = view_at(self, number);
    RETURN_IF_FAILED(is_filled ? remake(gpu, self, number, plan) : make_descriptor(gpu, number, plan, &view->made));
    if (is_filled)
        unlink_view(gpu, self, number);
    view->plan = *plan;
    view->source = source;
    view->last_frame = UINT64_MAX;
    view->is_outdated = false;
    link_view(gpu, self, number);
    mark_stale(gpu, self, number);
    if (!is_filled)
        show_at_once(gpu, self, view);
    return BERTH_OK;
}

static COLD berth_status refuse_full(berth_manager *gpu, const descriptors *self, slot_space space, uint64_t id) {
    return FAIL(engine_of(gpu), BERTH_ERROR_FULL,
                "cannot create a view of %s: all %u slots are in use, or wait for a frame: destroy some%s",
                id ? LABEL_OF_HANDLE(gpu, id) : "nothing yet", self->spaces[space].capacity,
                space == SPACE_SHADER ? ", or raise view_capacity" : "");
}

/* Takes the lock for filling a slot. The resource may have moved or been destroyed since it was planned, so its place
 * is read again. The lane is unlocked only once this lock is held: from then on a move or a destruction waits here, and
 * then finds the new view. */
static berth_status enter_for_source(berth_manager *gpu, descriptors *self, view_source source, view_plan *plan) {
    record_ref ref;
    if (!try_lock_handle(gpu, source.id, &ref))
        return refuse_handle(gpu, source.id, records_at(&gpu->records, (uint32_t)source.id).page->type);
    berth_view_plan_place(ref, source, plan);
    lock_acquire(&self->mutex);
    unlock_record(ref);
    return BERTH_OK;
}

NO_INLINE berth_status berth_view_create_filled(berth_manager *gpu, const berth_view_desc *desc, uint64_t paired,
                                                berth_view *view) {
    descriptors *self;
    view_plan plan;
    view_source source;
    RETURN_IF_FAILED(descriptors_of(gpu, "create a view", &self));
    RETURN_IF_FAILED(berth_view_plan(gpu, desc, true, &plan, &source));
    plan.paired = paired;
    slot_space space = plan.kind == SLOT_TARGET ? SPACE_TARGET : SPACE_SHADER;
    RETURN_IF_FAILED(enter_for_source(gpu, self, source, &plan));
    uint32_t index = slots_next(&self->spaces[space]);
    uint32_t number = space == SPACE_TARGET ? index | TARGET_BIT : index;
    berth_status status = index == NO_SLOT ? BERTH_ERROR_FULL : fill(gpu, self, number, false, &plan, source);
    if (status == BERTH_OK)
        view->id = (uint64_t)slots_take(&self->spaces[space], true) << 32 | number;
    lock_release(&self->mutex);
    if (index == NO_SLOT)
        return refuse_full(gpu, self, space, source.id);
    return status == BERTH_OK ? status : FAIL_STEP(gpu, status, "create a view of", LABEL_OF_HANDLE(gpu, source.id));
}

berth_status berth_view_create(berth_manager *gpu, const berth_view_desc *desc, berth_view *view) {
    if (LIKELY(view))
        view->id = 0;
    if (UNLIKELY(!desc || !view))
        return REFUSE_NULL(gpu, "desc or view");
    if (desc->buffer.id | desc->texture.id | desc->structure.id | desc->use)
        return berth_view_create_filled(gpu, desc, 0, view);
    descriptors *self;
    RETURN_IF_FAILED(enter_descriptors(gpu, "create a view", &self));
    slot_table *table = &self->spaces[SPACE_SHADER];
    uint32_t index = slots_next(table);
    if (LIKELY(index != NO_SLOT))
        view->id = (uint64_t)slots_take(table, false) << 32 | index;
    lock_release(&self->mutex);
    return LIKELY(index != NO_SLOT) ? BERTH_OK : refuse_full(gpu, self, SPACE_SHADER, 0);
}

FORCE_INLINE berth_status find_slot(const berth_manager *gpu, descriptors *self, berth_view view, bool *is_filled) {
    uint32_t number = (uint32_t)view.id;
    const slot_table *table = &self->spaces[space_of_view(number)];
    record_ref ref;
    if (LIKELY(slots_have(table, number & ~TARGET_BIT, handle_generation(view.id)))) {
        *is_filled = slot_is_filled(table, number & ~TARGET_BIT);
        if (!*is_filled || records_find(&gpu->records, view_at(self, number)->source.id, &ref))
            return BERTH_OK;
    }
    return FAIL(engine_of(gpu), BERTH_ERROR_INVALID_HANDLE,
                "view handle %#" PRIx64
                " is zero or stale: it or its resource was destroyed, or it is from another manager",
                view.id);
}

FORCE_INLINE berth_status find_slot_to_change(const berth_manager *gpu, descriptors *self, berth_view view, bool is_own,
                                              bool *is_filled) {
    uint32_t number = (uint32_t)view.id;
    RETURN_IF_FAILED(find_slot(gpu, self, view, is_filled));
    if (UNLIKELY(self->spaces[space_of_view(number)].slots[number & ~TARGET_BIT] & SLOT_IS_LENT) && !is_own)
        return REFUSE(
            engine_of(gpu),
            "cannot destroy or replace view %u: it is Berth's own, and goes with the heap or streamer that gave it",
            number & ~TARGET_BIT);
    return BERTH_OK;
}

void berth_view_lend(berth_manager *gpu, berth_view view) {
    descriptors *self = descriptors_in(gpu);
    uint32_t number = (uint32_t)view.id;
    slot_table *table = &self->spaces[space_of_view(number)];
    lock_acquire(&self->mutex);
    if (slots_have(table, number & ~TARGET_BIT, handle_generation(view.id)))
        table->slots[number & ~TARGET_BIT] |= SLOT_IS_LENT;
    lock_release(&self->mutex);
}

FORCE_INLINE berth_status destroy_view(berth_manager *gpu, berth_view view, bool is_own) {
    descriptors *self;
    bool is_filled;
    uint32_t number = (uint32_t)view.id;
    RETURN_IF_FAILED(descriptors_of(gpu, "destroy a view", &self));
    /* So that the slot arrives while the lock is being taken. */
    PREFETCH_TO_WRITE((uintptr_t)self->spaces[space_of_view(number)].slots + sizeof(uint32_t) * (number & ~TARGET_BIT));
    lock_acquire(&self->mutex);
    berth_status status = find_slot_to_change(gpu, self, view, is_own, &is_filled);
    if (status == BERTH_OK && is_filled) {
        unlink_view(gpu, self, number);
        view_at(self, number)->last_frame = open_frame_number(gpu) ? open_frame_number(gpu) : retiring_frame(gpu);
    }
    if (status == BERTH_OK)
        retire_slot(gpu, self, space_of_view(number), number & ~TARGET_BIT, retiring_frame(gpu));
    return leave_descriptors(self, status);
}

berth_status berth_view_destroy(berth_manager *gpu, berth_view view) {
    return destroy_view(gpu, view, false);
}

void berth_own_view_destroy(berth_manager *gpu, berth_view view) {
    if (view.id)
        destroy_view(gpu, view, true);
}

static berth_status replace_view(berth_manager *gpu, berth_view view, const berth_view_desc *desc, bool is_own) {
    descriptors *self;
    view_plan plan;
    view_source source;
    bool is_filled;
    uint32_t number = (uint32_t)view.id;
    RETURN_IF_FAILED(descriptors_of(gpu, "replace a view", &self));
    RETURN_IF_FAILED(berth_view_plan(gpu, desc, true, &plan, &source));
    if ((plan.kind == SLOT_TARGET) != (space_of_view(number) == SPACE_TARGET))
        return REFUSE(engine_of(gpu), "cannot replace a view by one of %s: only one of the two is a target",
                      LABEL_OF_HANDLE(gpu, source.id));
    RETURN_IF_FAILED(enter_for_source(gpu, self, source, &plan));
    berth_status status = find_slot_to_change(gpu, self, view, is_own, &is_filled);
    if (status != BERTH_OK)
        return leave_descriptors(self, status);
    status = fill(gpu, self, number, is_filled, &plan, source);
    if (status == BERTH_OK)
        self->spaces[space_of_view(number)].slots[number & ~TARGET_BIT] |= SLOT_IS_FILLED;
    lock_release(&self->mutex);
    return status == BERTH_OK ? status : FAIL_STEP(gpu, status, "create a view of", LABEL_OF_HANDLE(gpu, source.id));
}

berth_status berth_view_replace(berth_manager *gpu, berth_view view, const berth_view_desc *desc) {
    if (!desc)
        return REFUSE_NULL(gpu, "desc");
    return replace_view(gpu, view, desc, false);
}

berth_status berth_own_view_replace(berth_manager *gpu, berth_view view, const berth_view_desc *desc) {
    return replace_view(gpu, view, desc, true);
}

berth_status berth_view_descriptor(berth_manager *gpu, descriptors *self, berth_view view, descriptor *found) {
    bool is_filled;
    RETURN_IF_FAILED(find_slot(gpu, self, view, &is_filled));
    if (!is_filled)
        return REFUSE(engine_of(gpu), "view %u is of nothing yet: berth_view_replace fills it", berth_view_index(view));
    RETURN_IF_FAILED(catch_up(gpu, self, (uint32_t)view.id));
    *found = view_at(self, (uint32_t)view.id)->made;
    return BERTH_OK;
}

static berth_status update_copy(berth_manager *gpu, descriptors *self, uint64_t frame) {
    uint32_t copy = copy_of_frame(self, frame);
    descriptor writes[WRITES_AT_ONCE];
    uint32_t count = 0;
    berth_status status = BERTH_OK;
    for (uint32_t *link = &self->first_listed; *link != NO_VIEW && status == BERTH_OK;) {
        view_record *view = view_at(self, *link);
        view->stale_copies = frame <= view->last_frame ? view->stale_copies : 0;
        bool is_due = view->stale_copies >> copy & 1;
        status = is_due ? catch_up(gpu, self, *link) : BERTH_OK;
        if (is_due && status == BERTH_OK) {
            writes[count++] = view->made;
            view->stale_copies &= (uint8_t) ~(1U << copy);
        }
        view->is_listed = view->stale_copies;
        if (view->is_listed)
            link = &view->next_listed;
        else
            *link = view->next_listed;
        if (count == WRITES_AT_ONCE) {
            device_write_slots(&gpu->device, copy, writes, count);
            count = 0;
        }
    }
    if (count)
        device_write_slots(&gpu->device, copy, writes, count);
    return status;
}

void berth_views_await_moves(berth_manager *gpu, descriptors *self) {
    if (!lock_try(&gpu->moving_views)) {
        lock_release(&self->mutex);
        lock_acquire(&gpu->moving_views);
        lock_acquire(&self->mutex);
    }
    lock_release(&gpu->moving_views);
}

berth_status berth_bindless_show(berth_manager *gpu, descriptors *self, uint32_t *copy) {
    if (self->shown_frame != open_frame_number(gpu))
        berth_views_await_moves(gpu, self);
    uint64_t frame = open_frame_number(gpu);
    if (!frame)
        return REFUSE(engine_of(gpu), "cannot give the frame's descriptors: no frame is open");
    *copy = copy_of_frame(self, frame);
    if (self->shown_frame != frame)
        RETURN_IF_FAILED(update_copy(gpu, self, frame));
    self->shown_frame = frame;
    return BERTH_OK;
}

static uint32_t first_view_of(record_ref ref, uint32_t generation) {
    const resource_views *lists = ref.page->sides[SIDE_VIEWS];
    const resource_views *list = lists ? &lists[ref.index % PAGE_RECORDS] : NULL;
    return list && list->id == ((uint64_t)generation << 32 | ref.index) ? list->first : NO_VIEW;
}

void berth_views_forget(berth_manager *gpu, record_ref ref) {
    descriptors *self = descriptors_in(gpu);
    lock_acquire(&self->mutex);
    for (uint32_t number; (number = first_view_of(ref, load_u32(&ref.entry->generation) - 1)) != NO_VIEW;) {
        unlink_view(gpu, self, number);
        retire_slot(gpu, self, space_of_view(number), number & ~TARGET_BIT, 0);
    }
    lock_release(&self->mutex);
}

void berth_views_drop_retired(berth_manager *gpu, uint64_t resource) {
    descriptors *self = descriptors_in(gpu);
    lock_acquire(&self->mutex);
    for (slot_space space = 0; space < SPACE_SAMPLER; space++) {
        const slot_table *table = &self->spaces[space];
        for (uint64_t position = table->free_end; position < table->tail; position++) {
            uint32_t index = table->ring[position & table->ring_mask];
            if (slot_is_filled(table, index) &&
                view_at(self, space == SPACE_TARGET ? index | TARGET_BIT : index)->source.id == resource)
                berth_slot_empty(gpu, self, space, index);
        }
    }
    uint32_t kept = 0;
    for (uint32_t index = 0; index < self->replaced.count; index++) {
        if (self->replaced.items[index].resource == resource)
            device_destroy_view(&gpu->device, &self->replaced.items[index].made);
        else
            self->replaced.items[kept++] = self->replaced.items[index];
    }
    self->replaced.count = kept;
    lock_release(&self->mutex);
}

void berth_views_follow(berth_manager *gpu, record_ref ref) {
    descriptors *self = descriptors_in(gpu);
    lock_acquire(&self->mutex);
    for (uint32_t number = first_view_of(ref, load_u32(&ref.entry->generation)); number != NO_VIEW;) {
        view_record *view = view_at(self, number);
        berth_view_plan_place(ref, view->source, &view->plan);
        view->is_outdated = true;
        mark_stale(gpu, self, number);
        number = view->after;
    }
    lock_release(&self->mutex);
}
