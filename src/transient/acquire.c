/* Implements berth_transient_acquire and berth_transient_release. A resource is needed before the rest of its frame
 * is known. So each frame uses the plan made from the frame before it, and a resource that has no place in that plan
 * is spilled to memory outside it. */
#include "transient/heap.h"

/* The last pass of a member that is never released. */
#define NEVER_RELEASED BERTH_MAX_PASS

static berth_status mark_released(berth_manager *gpu, const heap_member *member) {
    return berth__lifetime_set(gpu, member->id,
                               (resource_lifetime){.queues = (uint8_t)member->key.queues, .is_released = true});
}

/* On a frame's first acquire, frees the spills, and makes a plan from the calls of the frame before. */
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
        heap_member *each = &self->plan.members.items[index];
        if (each->is_held || !each->was_acquired)
            mark_released(gpu, each);
        each->was_acquired = each->is_held = false;
    }
    self->acquires = true;
    self->frame = frame;
    self->has_diverged = false;
    self->calls = self->wanted.count = 0;
    return status;
}

/* Returns whether a member that is still held shares memory with this one. */
static bool overlaps_held(const heap_layout *layout, const heap_member *member) {
    for (uint32_t index = 0; index < layout->members.count; index++)
        if (layout->members.items[index].is_held && overlap(member, &layout->members.items[index]))
            return true;
    return false;
}

/* Returns a member of the plan for this acquire, or null. While the frame follows the plan, the next member matches
 * and needs no check for overlap. */
static heap_member *find_planned(const berth_manager *gpu, transient_heap *self, const heap_member *wanted) {
    for (uint32_t step = 0; step < self->plan.members.count; step++) {
        heap_member *each = &self->plan.members.items[(self->wanted.count + step) % self->plan.members.count];
        bool suits = !each->was_acquired && has_same_key(each, wanted) && is_alive(gpu, each->id);
        self->has_diverged |= !suits || each->first_pass != wanted->first_pass;
        if (suits && !(self->has_diverged && overlaps_held(&self->plan, each)))
            return each;
    }
    self->has_diverged = true;
    return NULL;
}

/* Gives the member the smallest suitable spill region that is not in use, or a new one. */
static berth_status choose_spill_region(berth_manager *gpu, transient_heap *self, heap_member *member) {
    heap_layout *spills = &self->spills;
    heap_region wanted = berth__region_for(gpu, member);
    uint32_t best = NO_REGION;
    for (member->region = 0; member->region < spills->regions.count; member->region++) {
        const heap_region *each = &spills->regions.items[member->region];
        if (region_suits(each, &wanted) && !overlaps_held(spills, member) &&
            (best == NO_REGION || each->needs.size < spills->regions.items[best].needs.size))
            best = member->region;
    }
    if (best != NO_REGION) {
        member->region = best;
        return BERTH_OK;
    }
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &spills->regions, 1));
    RETURN_IF_FAILED(berth__region_allocate(gpu, self, &wanted));
    ARRAY_PUSH(&spills->regions) = wanted;
    return BERTH_OK;
}

static berth_status spill(berth_manager *gpu, transient_heap *self, heap_member wanted, heap_member **spilled) {
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &self->spills.members, 1));
    RETURN_IF_FAILED(berth__member_measure(gpu, &wanted));
    if (berth__member_may_alias(gpu, self, &wanted))
        RETURN_IF_FAILED(choose_spill_region(gpu, self, &wanted));
    *spilled = &ARRAY_PUSH(&self->spills.members);
    **spilled = wanted;
    return berth__member_create(gpu, self, &self->spills, *spilled);
}

static berth_status acquire_member(berth_manager *gpu, transient_heap *self, const recorder *list,
                                   const berth_transient_desc *desc, berth_transient *resource) {
    heap_member wanted;
    RETURN_IF_FAILED(berth__member_describe(gpu, desc, list->queue, false, &wanted));
    RETURN_IF_FAILED(begin_frame(gpu, self));
    if (self->wanted.count == BERTH_MAX_TRANSIENTS)
        return FAIL(callbacks_of(gpu), BERTH_ERROR_LIMIT, "a frame acquires at most %d resources from heap \"%s\"",
                    BERTH_MAX_TRANSIENTS, self->name);
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &self->wanted, 1));
    wanted.first_pass = self->calls;
    wanted.last_pass = NEVER_RELEASED;
    heap_member *acquired = find_planned(gpu, self, &wanted);
    if (!acquired)
        RETURN_IF_FAILED(spill(gpu, self, wanted, &acquired));
    acquired->was_acquired = acquired->is_held = true;
    wanted.id = acquired->id;
    ARRAY_PUSH(&self->wanted) = wanted;
    self->calls++;
    resource_lifetime lifetime = life_of(acquired);
    /* The top bit keeps the number from being 0, which would mean a declared member. */
    lifetime.acquisition = ++self->acquisitions | 1U << 31;
    lifetime.opener = recorder_handle(list);
    *resource = transient_of(acquired);
    return berth__lifetime_set(gpu, acquired->id, lifetime);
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

/* Searches backwards from index `end`, and wraps around. Returns null if no member has that handle. */
static heap_member *find_by_handle(heap_member *members, uint32_t count, uint32_t end, uint64_t id) {
    for (uint32_t step = 1; step <= count; step++)
        if (members[(end + count - step) % count].id == id)
            return &members[(end + count - step) % count];
    return NULL;
}

heap_member *berth__heap_find_member(const transient_heap *self, uint32_t end, uint64_t id) {
    heap_member *planned = find_by_handle(self->plan.members.items, self->plan.members.count, end, id);
    return planned ? planned : find_by_handle(self->spills.members.items, self->spills.members.count, 0, id);
}

static berth_status release_member(berth_manager *gpu, transient_heap *self, recorder *list, uint64_t id) {
    uint32_t count = self->wanted.count;
    /* Most resources are released soon after they are acquired, so the searches start at the latest acquire. */
    heap_member *wanted = find_by_handle(self->wanted.items, count, count, id);
    heap_member *acquired = berth__heap_find_member(self, count, id);
    if (!wanted || !acquired || !acquired->is_held || self->frame != open_frame_number(gpu))
        return REFUSE(callbacks_of(gpu), "cannot release %s: this frame does not hold it from heap \"%s\"",
                      LABEL_OF_HANDLE(gpu, id), self->name);
    RETURN_IF_FAILED(berth__poison(gpu, self, list, acquired));
    wanted->last_pass = self->calls++;
    self->has_diverged |= acquired->last_pass != wanted->last_pass;
    acquired->is_held = false;
    return mark_released(gpu, acquired);
}

berth_status berth_transient_release(berth_manager *gpu, berth_transient_heap handle, berth_recorder list,
                                     berth_transient resource) {
    transient_heap *self;
    recorder *found;
    RETURN_IF_FAILED(berth__recorder_find(gpu, list, &found));
    RETURN_IF_FAILED(berth__heap_enter(gpu, handle, &self));
    return leave_heap(self, release_member(gpu, self, found, resource.texture.id | resource.buffer.id));
}
