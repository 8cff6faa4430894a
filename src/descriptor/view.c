/* The life of a view, and the copies of its slot. */
#include "descriptor/descriptors.h"

#define WRITES_AT_ONCE 64

static resource_views *views_of(berth_manager *gpu, uint64_t id) {
    entry_ref ref = entry_at(&gpu->handles, (uint32_t)id);
    resource_views *list = side_entry(callbacks_of(gpu), ref, SIDE_VIEWS, sizeof *list);
    if (list && list->id != id)
        *list = (resource_views){id, NO_VIEW};
    return list;
}

static void link_view(berth_manager *gpu, descriptor_module *descriptors, uint32_t number) {
    view_entry *view = view_at(descriptors, number);
    resource_views *list = views_of(gpu, view->source.id);
    view->before = NO_VIEW;
    view->after = list->first;
    if (list->first != NO_VIEW)
        view_at(descriptors, list->first)->before = number;
    list->first = number;
}

static void unlink_view(berth_manager *gpu, descriptor_module *descriptors, uint32_t number) {
    view_entry *view = view_at(descriptors, number);
    *(view->before == NO_VIEW ? &views_of(gpu, view->source.id)->first : &view_at(descriptors, view->before)->after) =
        view->after;
    if (view->after != NO_VIEW)
        view_at(descriptors, view->after)->before = view->before;
}

static void mark_stale(const berth_manager *gpu, descriptor_module *descriptors, uint32_t number) {
    view_entry *view = view_at(descriptors, number);
    if (number & TARGET_BIT || !info_of(gpu)->bindless || view->source.is_for_tables)
        return;
    view->stale_copies = (uint8_t)((1U << descriptors->sizes.copies) - 1);
    if (!view->is_listed) {
        view->next_listed = descriptors->first_listed;
        descriptors->first_listed = number;
    }
    view->is_listed = true;
}

/* No work has used its slot, so the copy that the engine already has can take it. */
static void show_at_once(berth_manager *gpu, const descriptor_module *descriptors, view_entry *view) {
    uint32_t copy = copy_of_frame(descriptors, descriptors->shown_frame);
    if (view->stale_copies && descriptors->shown_frame) {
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

static void drop_replaced_without_frames(berth_manager *gpu, descriptor_module *descriptors) {
    uint64_t reached = load_u64(&frames_in(gpu)->timelines[BERTH_QUEUE_GRAPHICS].reached);
    uint32_t count = 0;
    for (; count < descriptors->replaced.count && descriptors->replaced.items[count].fence <= reached; count++)
        device_destroy_view(&gpu->device, &descriptors->replaced.items[count].made);
    ARRAY_DROP_FIRST(&descriptors->replaced, count);
}

/* Frames in flight may still use the old descriptor. Without frames, the work before a move may, until the move is
 * done.
 */
static berth_status remake(berth_manager *gpu, descriptor_module *descriptors, uint32_t number, const view_plan *plan) {
    view_entry *view = view_at(descriptors, number);
    uint64_t frame = retiring_frame(gpu);
    uint64_t fence = load_u64(&frames_in(gpu)->timelines[BERTH_QUEUE_GRAPHICS].submitted);
    descriptor made;
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &descriptors->replaced, 1));
    RETURN_IF_FAILED(make_descriptor(gpu, number, plan, &made));
    if (!frame)
        drop_replaced_without_frames(gpu, descriptors);
    if (frame || (view->is_outdated && load_u32(&gpu->defers)))
        ARRAY_PUSH(&descriptors->replaced) = (replaced_view){frame, view->made, view->source.id, fence};
    else
        device_destroy_view(&gpu->device, &view->made);
    view->made = made;
    view->is_outdated = false;
    return BERTH_OK;
}

static berth_status catch_up(berth_manager *gpu, descriptor_module *descriptors, uint32_t number) {
    const view_entry *view = view_at(descriptors, number);
    berth_status status = view->is_outdated ? remake(gpu, descriptors, number, &view->plan) : BERTH_OK;
    return status == BERTH_OK ? status : FAIL_STEP(gpu, status, "remake", "the view of a resource that has moved");
}

/* Points the slot at a resource. It changes nothing if it fails, and leaves the message to its caller. */
static berth_status fill(berth_manager *gpu, descriptor_module *descriptors, uint32_t number, bool is_filled,
                         const view_plan *plan, view_source source) {
    view_entry **page = &descriptors->pages[space_of_view(number)][(number & ~TARGET_BIT) / PAGE_VIEWS];
    if (!*page)
        *page = berth__host_allocate_zeroed(callbacks_of(gpu), PAGE_VIEWS * sizeof **page, _Alignof(view_entry));
    if (!*page || !views_of(gpu, source.id))
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    view_entry *view = view_at(descriptors, number);
    RETURN_IF_FAILED(is_filled ? remake(gpu, descriptors, number, plan)
                               : make_descriptor(gpu, number, plan, &view->made));
    if (is_filled)
        unlink_view(gpu, descriptors, number);
    view->plan = *plan;
    view->source = source;
    view->last_frame = UINT64_MAX;
    view->is_outdated = false;
    link_view(gpu, descriptors, number);
    mark_stale(gpu, descriptors, number);
    if (!is_filled)
        show_at_once(gpu, descriptors, view);
    return BERTH_OK;
}

static COLD berth_status refuse_full(berth_manager *gpu, const descriptor_module *descriptors, slot_space space,
                                     uint64_t id) {
    return FAIL(callbacks_of(gpu), BERTH_ERROR_FULL,
                "cannot create a view of %s: all %u slots are in use, or wait for a frame: destroy some%s",
                id ? LABEL_OF_HANDLE(gpu, id) : "nothing yet", descriptors->spaces[space].capacity,
                space == SPACE_SHADER ? ", or raise view_capacity" : "");
}

/* Takes the lock for filling a slot. The resource may have moved or been destroyed since it was planned, so its place
 * is read again. The shard is unlocked only once this lock is held: from then on a move or a destruction waits here,
 * and then finds the new view. */
static berth_status enter_for_source(berth_manager *gpu, descriptor_module *descriptors, view_source source,
                                     view_plan *plan) {
    entry_ref ref;
    if (!try_lock_handle(gpu, source.id, &ref))
        return refuse_handle(gpu, source.id, entry_at(&gpu->handles, (uint32_t)source.id).page->type);
    berth__view_plan_place(ref, source, plan);
    lock_acquire(&descriptors->mutex);
    unlock_entry(ref);
    return BERTH_OK;
}

NO_INLINE berth_status berth__view_create_filled(berth_manager *gpu, const berth_view_desc *desc, uint64_t paired,
                                                 berth_view *view) {
    descriptor_module *descriptors;
    view_plan plan;
    view_source source;
    RETURN_IF_FAILED(descriptors_of(gpu, "create a view", &descriptors));
    RETURN_IF_FAILED(berth__view_plan(gpu, desc, true, &plan, &source));
    plan.paired = paired;
    slot_space space = plan.kind == SLOT_TARGET ? SPACE_TARGET : SPACE_SHADER;
    RETURN_IF_FAILED(enter_for_source(gpu, descriptors, source, &plan));
    uint32_t index = slots_next(&descriptors->spaces[space]);
    uint32_t number = space == SPACE_TARGET ? index | TARGET_BIT : index;
    berth_status status = index == NO_SLOT ? BERTH_ERROR_FULL : fill(gpu, descriptors, number, false, &plan, source);
    if (status == BERTH_OK)
        view->id = (uint64_t)slots_take(&descriptors->spaces[space], true) << 32 | number;
    lock_release(&descriptors->mutex);
    if (index == NO_SLOT)
        return refuse_full(gpu, descriptors, space, source.id);
    return status == BERTH_OK ? status : FAIL_STEP(gpu, status, "create a view of", LABEL_OF_HANDLE(gpu, source.id));
}

berth_status berth_view_create(berth_manager *gpu, const berth_view_desc *desc, berth_view *view) {
    if (LIKELY(view))
        view->id = 0;
    if (UNLIKELY(!desc || !view))
        return REFUSE_NULL(gpu, "desc or view");
    if (desc->buffer.id | desc->texture.id | desc->structure.id | desc->use)
        return berth__view_create_filled(gpu, desc, 0, view);
    descriptor_module *descriptors;
    RETURN_IF_FAILED(enter_descriptors(gpu, "create a view", &descriptors));
    slot_table *table = &descriptors->spaces[SPACE_SHADER];
    uint32_t index = slots_next(table);
    if (LIKELY(index != NO_SLOT))
        view->id = (uint64_t)slots_take(table, false) << 32 | index;
    lock_release(&descriptors->mutex);
    return LIKELY(index != NO_SLOT) ? BERTH_OK : refuse_full(gpu, descriptors, SPACE_SHADER, 0);
}

FORCE_INLINE berth_status find_slot(const berth_manager *gpu, descriptor_module *descriptors, berth_view view,
                                    bool *is_filled) {
    uint32_t number = (uint32_t)view.id;
    const slot_table *table = &descriptors->spaces[space_of_view(number)];
    entry_ref ref;
    if (LIKELY(slots_have(table, number & ~TARGET_BIT, handle_generation(view.id)))) {
        *is_filled = slot_is_filled(table, number & ~TARGET_BIT);
        if (!*is_filled || lookup_entry(&gpu->handles, view_at(descriptors, number)->source.id, &ref))
            return BERTH_OK;
    }
    return FAIL(callbacks_of(gpu), BERTH_ERROR_INVALID_HANDLE,
                "view handle %#" PRIx64
                " is zero or stale: it or its resource was destroyed, or it is from another manager",
                view.id);
}

FORCE_INLINE berth_status find_slot_to_change(const berth_manager *gpu, descriptor_module *descriptors, berth_view view,
                                              bool is_own, bool *is_filled) {
    uint32_t number = (uint32_t)view.id;
    RETURN_IF_FAILED(find_slot(gpu, descriptors, view, is_filled));
    if (UNLIKELY(descriptors->spaces[space_of_view(number)].slots[number & ~TARGET_BIT] & SLOT_IS_LENT) && !is_own)
        return REFUSE(
            callbacks_of(gpu),
            "cannot destroy or replace view %u: it is Berth's own, and goes with the heap or streamer that gave it",
            number & ~TARGET_BIT);
    return BERTH_OK;
}

void berth__view_lend(berth_manager *gpu, berth_view view) {
    descriptor_module *descriptors = descriptors_in(gpu);
    uint32_t number = (uint32_t)view.id;
    slot_table *table = &descriptors->spaces[space_of_view(number)];
    lock_acquire(&descriptors->mutex);
    if (slots_have(table, number & ~TARGET_BIT, handle_generation(view.id)))
        table->slots[number & ~TARGET_BIT] |= SLOT_IS_LENT;
    lock_release(&descriptors->mutex);
}

FORCE_INLINE berth_status destroy_view(berth_manager *gpu, berth_view view, bool is_own) {
    descriptor_module *descriptors;
    bool is_filled;
    uint32_t number = (uint32_t)view.id;
    RETURN_IF_FAILED(descriptors_of(gpu, "destroy a view", &descriptors));
    /* So that the slot arrives while the lock is being taken. */
    PREFETCH_TO_WRITE((uintptr_t)descriptors->spaces[space_of_view(number)].slots +
                      sizeof(uint32_t) * (number & ~TARGET_BIT));
    lock_acquire(&descriptors->mutex);
    berth_status status = find_slot_to_change(gpu, descriptors, view, is_own, &is_filled);
    if (status == BERTH_OK && is_filled) {
        unlink_view(gpu, descriptors, number);
        view_at(descriptors, number)->last_frame =
            open_frame_number(gpu) ? open_frame_number(gpu) : retiring_frame(gpu);
    }
    if (status == BERTH_OK)
        retire_slot(gpu, descriptors, space_of_view(number), number & ~TARGET_BIT, retiring_frame(gpu));
    return leave_descriptors(descriptors, status);
}

berth_status berth_view_destroy(berth_manager *gpu, berth_view view) {
    return destroy_view(gpu, view, false);
}

void berth__own_view_destroy(berth_manager *gpu, berth_view view) {
    if (view.id)
        destroy_view(gpu, view, true);
}

static berth_status replace_view(berth_manager *gpu, berth_view view, const berth_view_desc *desc, bool is_own) {
    descriptor_module *descriptors;
    view_plan plan;
    view_source source;
    bool is_filled;
    uint32_t number = (uint32_t)view.id;
    RETURN_IF_FAILED(descriptors_of(gpu, "replace a view", &descriptors));
    RETURN_IF_FAILED(berth__view_plan(gpu, desc, true, &plan, &source));
    if ((plan.kind == SLOT_TARGET) != (space_of_view(number) == SPACE_TARGET))
        return REFUSE(callbacks_of(gpu), "cannot replace a view by one of %s: only one of the two is a target",
                      LABEL_OF_HANDLE(gpu, source.id));
    RETURN_IF_FAILED(enter_for_source(gpu, descriptors, source, &plan));
    berth_status status = find_slot_to_change(gpu, descriptors, view, is_own, &is_filled);
    if (status != BERTH_OK)
        return leave_descriptors(descriptors, status);
    status = fill(gpu, descriptors, number, is_filled, &plan, source);
    if (status == BERTH_OK)
        descriptors->spaces[space_of_view(number)].slots[number & ~TARGET_BIT] |= SLOT_IS_FILLED;
    lock_release(&descriptors->mutex);
    return status == BERTH_OK ? status : FAIL_STEP(gpu, status, "create a view of", LABEL_OF_HANDLE(gpu, source.id));
}

berth_status berth_view_replace(berth_manager *gpu, berth_view view, const berth_view_desc *desc) {
    if (!desc)
        return REFUSE_NULL(gpu, "desc");
    return replace_view(gpu, view, desc, false);
}

berth_status berth__own_view_replace(berth_manager *gpu, berth_view view, const berth_view_desc *desc) {
    return replace_view(gpu, view, desc, true);
}

berth_status berth__view_descriptor(berth_manager *gpu, descriptor_module *descriptors, berth_view view,
                                    descriptor *found) {
    bool is_filled;
    RETURN_IF_FAILED(find_slot(gpu, descriptors, view, &is_filled));
    if (!is_filled)
        return REFUSE(callbacks_of(gpu), "view %u is of nothing yet: berth_view_replace fills it",
                      berth_view_index(view));
    RETURN_IF_FAILED(catch_up(gpu, descriptors, (uint32_t)view.id));
    *found = view_at(descriptors, (uint32_t)view.id)->made;
    return BERTH_OK;
}

static berth_status update_copy(berth_manager *gpu, descriptor_module *descriptors, uint64_t frame) {
    uint32_t copy = copy_of_frame(descriptors, frame);
    descriptor writes[WRITES_AT_ONCE];
    uint32_t count = 0;
    berth_status status = BERTH_OK;
    for (uint32_t *link = &descriptors->first_listed; *link != NO_VIEW && status == BERTH_OK;) {
        view_entry *view = view_at(descriptors, *link);
        view->stale_copies = frame <= view->last_frame ? view->stale_copies : 0;
        bool is_due = view->stale_copies >> copy & 1;
        status = is_due ? catch_up(gpu, descriptors, *link) : BERTH_OK;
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

void berth__views_await_moves(berth_manager *gpu, descriptor_module *descriptors) {
    if (!lock_try(&gpu->moving_views)) {
        lock_release(&descriptors->mutex);
        lock_acquire(&gpu->moving_views);
        lock_acquire(&descriptors->mutex);
    }
    lock_release(&gpu->moving_views);
}

berth_status berth__bindless_show(berth_manager *gpu, descriptor_module *descriptors, uint32_t *copy) {
    if (descriptors->shown_frame != open_frame_number(gpu))
        berth__views_await_moves(gpu, descriptors);
    uint64_t frame = open_frame_number(gpu);
    if (!frame)
        return REFUSE(callbacks_of(gpu), "cannot give the frame's descriptors: no frame is open");
    *copy = copy_of_frame(descriptors, frame);
    if (descriptors->shown_frame != frame)
        RETURN_IF_FAILED(update_copy(gpu, descriptors, frame));
    descriptors->shown_frame = frame;
    return BERTH_OK;
}

static uint32_t first_view_of(entry_ref ref, uint32_t generation) {
    const resource_views *lists = ref.page->sides[SIDE_VIEWS];
    const resource_views *list = lists ? &lists[ref.index % PAGE_ENTRIES] : NULL;
    return list && list->id == ((uint64_t)generation << 32 | ref.index) ? list->first : NO_VIEW;
}

void berth__views_forget(berth_manager *gpu, entry_ref ref) {
    descriptor_module *descriptors = descriptors_in(gpu);
    lock_acquire(&descriptors->mutex);
    for (uint32_t number; (number = first_view_of(ref, load_u32(&ref.entry->generation) - 1)) != NO_VIEW;) {
        unlink_view(gpu, descriptors, number);
        retire_slot(gpu, descriptors, space_of_view(number), number & ~TARGET_BIT, 0);
    }
    lock_release(&descriptors->mutex);
}

void berth__views_drop_retired(berth_manager *gpu, uint64_t resource) {
    descriptor_module *descriptors = descriptors_in(gpu);
    lock_acquire(&descriptors->mutex);
    for (slot_space space = 0; space < SPACE_SAMPLER; space++) {
        const slot_table *table = &descriptors->spaces[space];
        for (uint64_t position = table->free_end; position < table->tail; position++) {
            uint32_t index = table->ring[position & table->ring_mask];
            if (slot_is_filled(table, index) &&
                view_at(descriptors, space == SPACE_TARGET ? index | TARGET_BIT : index)->source.id == resource)
                berth__slot_empty(gpu, descriptors, space, index);
        }
    }
    uint32_t kept = 0;
    for (uint32_t index = 0; index < descriptors->replaced.count; index++) {
        if (descriptors->replaced.items[index].resource == resource)
            device_destroy_view(&gpu->device, &descriptors->replaced.items[index].made);
        else
            descriptors->replaced.items[kept++] = descriptors->replaced.items[index];
    }
    descriptors->replaced.count = kept;
    lock_release(&descriptors->mutex);
}

void berth__views_follow(berth_manager *gpu, entry_ref ref) {
    descriptor_module *descriptors = descriptors_in(gpu);
    lock_acquire(&descriptors->mutex);
    for (uint32_t number = first_view_of(ref, load_u32(&ref.entry->generation)); number != NO_VIEW;) {
        view_entry *view = view_at(descriptors, number);
        berth__view_plan_place(ref, view->source, &view->plan);
        view->is_outdated = true;
        mark_stale(gpu, descriptors, number);
        number = view->after;
    }
    lock_release(&descriptors->mutex);
}
