/* The form that acquires and releases. A resource is needed before the rest of its frame is known, so a frame is served
 * from the plan of the one before, and spills what that has no place for. */
#include "transient/heap.h"

/* The passes of a member that is never released. */
#define TO_THE_END BERTH_MAX_PASS

static berth_status begin_frame(berth_manager *gpu, transient_heap *self) {
    uint64_t frame = open_frame_number(gpu);
    if (!frame)
        return REFUSE(callbacks_of(gpu), "cannot acquire from heap \"%s\": no frame is open", self->name);
    if (!self->acquires && self->plan.members.count)
        return REFUSE(callbacks_of(gpu), "heap \"%s\" has a declared graph: declare an empty one first, or use two",
                      self->name);
    if (self->acquires && self->frame == frame)
        return BERTH_OK;
    berth__layout_clear(gpu, &self->spills);
    berth_status status = self->acquires ? berth__heap_replan(gpu, self) : BERTH_OK;
    for (uint32_t index = 0; index < self->plan.members.count; index++) {
        member *each = &self->plan.members.items[index];
        if (each->is_held || !each->is_taken)
            berth__life_set(gpu, each->id, (life){.queues = (uint8_t)each->what.queues, .is_released = true});
        each->is_taken = each->is_held = false;
    }
    self->acquires = true;
    self->frame = frame;
    self->has_strayed = false;
    self->calls = self->wanted.count = 0;
    return status;
}

static bool is_in_the_way(const layout *within, const member *subject) {
    for (uint32_t index = 0; subject->region != NO_REGION && index < within->members.count; index++) {
        const member *other = &within->members.items[index];
        if (other->is_held && other->region == subject->region &&
            other->offset < subject->offset + subject->needs.size &&
            subject->offset < other->offset + other->needs.size)
            return true;
    }
    return false;
}

static member *find_planned(const berth_manager *gpu, transient_heap *self, const member *wanted) {
    for (uint32_t step = 0; step < self->plan.members.count; step++) {
        member *each = &self->plan.members.items[(self->wanted.count + step) % self->plan.members.count];
        bool suits = !each->is_taken && is_same_wish(each, wanted) && is_alive(gpu, each->id);
        self->has_strayed |= !suits || each->first_pass != wanted->first_pass;
        if (suits && !(self->has_strayed && is_in_the_way(&self->plan, each)))
            return each;
    }
    self->has_strayed = true;
    return NULL;
}

static bool has_room_for(const region *spare, const region *wanted) {
    return spare->queues == wanted->queues && spare->needs.kind == wanted->needs.kind &&
           spare->needs.type_mask == wanted->needs.type_mask && spare->needs.size >= wanted->needs.size &&
           spare->needs.alignment % wanted->needs.alignment == 0;
}

/* The smallest that is not in use, or else a new one. */
static berth_status choose_spill_region(berth_manager *gpu, transient_heap *self, member *subject) {
    layout *spills = &self->spills;
    region wanted = berth__region_for(gpu, subject);
    uint32_t best = NO_REGION;
    for (subject->region = 0; subject->region < spills->regions.count; subject->region++) {
        const region *each = &spills->regions.items[subject->region];
        if (has_room_for(each, &wanted) && !is_in_the_way(spills, subject) &&
            (best == NO_REGION || each->needs.size < spills->regions.items[best].needs.size))
            best = subject->region;
    }
    if (best != NO_REGION) {
        subject->region = best;
        return BERTH_OK;
    }
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &spills->regions, 1));
    RETURN_IF_FAILED(berth__region_allocate(gpu, self, &wanted));
    ARRAY_PUSH(&spills->regions) = wanted;
    return BERTH_OK;
}

static berth_status spill(berth_manager *gpu, transient_heap *self, member wanted, member **made) {
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &self->spills.members, 1));
    RETURN_IF_FAILED(berth__member_measure(gpu, &wanted));
    if (berth__member_may_alias(gpu, self, &wanted))
        RETURN_IF_FAILED(choose_spill_region(gpu, self, &wanted));
    *made = &ARRAY_PUSH(&self->spills.members);
    **made = wanted;
    return berth__member_create(gpu, self, &self->spills, *made);
}

static berth_status acquire_member(berth_manager *gpu, transient_heap *self, const recorder *list,
                                   const berth_transient_desc *desc, berth_transient *resource) {
    member wanted;
    RETURN_IF_FAILED(berth__member_describe(gpu, desc, list->queue, false, &wanted));
    RETURN_IF_FAILED(begin_frame(gpu, self));
    if (self->wanted.count == BERTH_MAX_TRANSIENTS)
        return FAIL(callbacks_of(gpu), BERTH_ERROR_LIMIT, "a frame acquires at most %d resources from heap \"%s\"",
                    BERTH_MAX_TRANSIENTS, self->name);
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &self->wanted, 1));
    wanted.first_pass = self->calls;
    wanted.last_pass = TO_THE_END;
    member *given = find_planned(gpu, self, &wanted);
    if (!given)
        RETURN_IF_FAILED(spill(gpu, self, wanted, &given));
    given->is_taken = given->is_held = true;
    wanted.id = given->id;
    ARRAY_PUSH(&self->wanted) = wanted;
    self->calls++;
    life terms = life_of(given);
    terms.acquisition = ++self->acquisitions | 1U << 31;
    terms.opener = recorder_handle(list);
    *resource = transient_of(given);
    return berth__life_set(gpu, given->id, terms);
}

berth_status berth_transient_acquire(berth_manager *gpu, berth_transient_heap handle, berth_recorder list,
                                     const berth_transient_desc *desc, berth_transient *resource) {
    transient_heap *self;
    recorder *found;
    if (resource)
        *resource = (berth_transient){0};
    if (!desc || !resource)
        return REFUSE_NULL(gpu, "desc or resource");
    RETURN_IF_FAILED(berth__recorder_find(gpu, list, &found));
    RETURN_IF_FAILED(berth__heap_enter(gpu, handle, &self));
    return leave_heap(self, acquire_member(gpu, self, found, desc, resource));
}

/* Most are released soon, so the search goes back from `end`, and then round. Null if there is none. */
static member *find_by_handle(member *members, uint32_t count, uint32_t end, uint64_t id) {
    for (uint32_t step = 1; step <= count; step++)
        if (members[(end + count - step) % count].id == id)
            return &members[(end + count - step) % count];
    return NULL;
}

static berth_status release_member(berth_manager *gpu, transient_heap *self, recorder *list, uint64_t id) {
    uint32_t count = self->wanted.count;
    member *wanted = find_by_handle(self->wanted.items, count, count, id);
    member *given = find_by_handle(self->plan.members.items, self->plan.members.count, count, id);
    given = given ? given : find_by_handle(self->spills.members.items, self->spills.members.count, 0, id);
    if (!wanted || !given || !given->is_held || self->frame != open_frame_number(gpu))
        return REFUSE(callbacks_of(gpu), "cannot release %s: this frame does not hold it from heap \"%s\"",
                      LABEL_OF_HANDLE(gpu, id), self->name);
    RETURN_IF_FAILED(berth__member_poison(gpu, self, list, given));
    wanted->last_pass = self->calls++;
    self->has_strayed |= given->last_pass != wanted->last_pass;
    given->is_held = false;
    return berth__life_set(gpu, id, (life){.queues = (uint8_t)given->what.queues, .is_released = true});
}

berth_status berth_transient_release(berth_manager *gpu, berth_transient_heap handle, berth_recorder list,
                                     berth_transient resource) {
    transient_heap *self;
    recorder *found;
    RETURN_IF_FAILED(berth__recorder_find(gpu, list, &found));
    RETURN_IF_FAILED(berth__heap_enter(gpu, handle, &self));
    return leave_heap(self, release_member(gpu, self, found, resource.texture.id | resource.buffer.id));
}
