/* From the wanted members to a plan: regions, offsets, and what can be kept of the last plan. */
#include <berth/pack.h>

#include "transient/heap.h"

typedef struct planning {
    berth_manager *gpu;
    transient_heap *heap;
    layout next;
    berth_lifetime *lifetimes; /* these two are room to pack a region in */
    uint64_t *offsets;
} planning;

static bool is_planned_already(const berth_manager *gpu, const transient_heap *self) {
    bool is_same = self->wanted.count == self->plan.members.count;
    for (uint32_t index = 0; is_same && index < self->wanted.count; index++) {
        const member *wanted = &self->wanted.items[index];
        const member *planned = &self->plan.members.items[index];
        is_same = is_same_wish(wanted, planned) && wanted->first_pass == planned->first_pass &&
                  wanted->last_pass == planned->last_pass && is_alive(gpu, planned->id);
    }
    return is_same;
}

/* Sharing must not push anything out of video memory. */
static bool can_join(const berth_manager *gpu, const region *group, const region *newcomer) {
    uint32_t proper = gpu->type_orders.type_orders[BERTH_INTENT_DEVICE].proper_types;
    return group->queues == newcomer->queues && (group->needs.type_mask & newcomer->needs.type_mask & proper);
}

/* One of the regions from `first` on. */
static berth_status join_region(planning *work, member *subject, uint32_t first) {
    region own = berth__region_for(work->gpu, subject);
    subject->region = first;
    while (subject->region < work->next.regions.count &&
           !can_join(work->gpu, &work->next.regions.items[subject->region], &own))
        subject->region++;
    if (subject->region == work->next.regions.count) {
        RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(work->gpu), &work->next.regions, 1));
        ARRAY_PUSH(&work->next.regions) = own;
    }
    berth_needs *all = &work->next.regions.items[subject->region].needs;
    all->type_mask &= own.needs.type_mask;
    all->alignment = common_alignment(all->alignment, own.needs.alignment);
    all->kind = all->kind == own.needs.kind ? all->kind : BERTH_KIND_ANY;
    return BERTH_OK;
}

/* Beside textures a buffer takes whole pages of the granularity, so that none can share one with it. */
static berth_lifetime lifetime_in(const berth_manager *gpu, const region *group, const member *subject) {
    bool is_padded = group->needs.kind == BERTH_KIND_ANY && subject->needs.kind == BERTH_KIND_BUFFER;
    uint64_t page = is_padded ? info_of(gpu)->granularity : 1;
    return (berth_lifetime){subject->first_pass, subject->last_pass + 1ULL, round_up(subject->needs.size, page),
                            common_alignment(subject->needs.alignment, page)};
}

/* What ends above the largest block that the device has goes into a further region. */
static berth_status pack_region(planning *work, uint32_t number) {
    const host_callbacks *callbacks = callbacks_of(work->gpu);
    member *members = work->next.members.items;
    region group = work->next.regions.items[number];
    berth_pack_desc desc = {work->lifetimes, 0, 0, work->heap->search_ns, callbacks->memory, callbacks->log};
    for (uint32_t index = 0; index < work->next.members.count; index++)
        if (members[index].region == number)
            work->lifetimes[desc.count++] = lifetime_in(work->gpu, &group, &members[index]);
    berth_packing packing;
    RETURN_IF_FAILED(berth_pack(&desc, work->offsets, &packing));
    uint32_t further = work->next.regions.count;
    uint64_t height = 0;
    for (uint32_t index = 0, packed = 0; index < work->next.members.count; index++) {
        if (members[index].region != number)
            continue;
        members[index].offset = work->offsets[packed++];
        uint64_t end = members[index].offset + members[index].needs.size;
        if (end > info_of(work->gpu)->max_block_size && members[index].offset)
            RETURN_IF_FAILED(join_region(work, &members[index], further));
        else
            height = max_u64(height, end);
    }
    work->next.regions.items[number].needs.size = height;
    work->next.lower_bound += min_u64(packing.lower_bound, height);
    return BERTH_OK;
}

/* Graphs that take turns mostly have one peak, and then need no new memory. */
static bool serves_as(const berth_manager *gpu, const region *old, const region *wanted) {
    const berth_needs *has = &old->needs;
    const berth_needs *needs = &wanted->needs;
    return !old->is_kept && is_alive(gpu, old->memory.id) && old->queues == wanted->queues &&
           has->kind == needs->kind && has->type_mask == needs->type_mask && has->alignment % needs->alignment == 0 &&
           has->size >= needs->size && has->size - has->size / 8 <= needs->size;
}

static berth_status give_memory(planning *work, region *wanted) {
    for (uint32_t index = 0; work->heap->keeps && index < work->heap->plan.regions.count; index++) {
        region *old = &work->heap->plan.regions.items[index];
        if (serves_as(work->gpu, old, wanted)) {
            old->is_kept = true;
            *wanted = *old;
            return BERTH_OK;
        }
    }
    return berth__region_allocate(work->gpu, work->heap, wanted);
}

static uint64_t memory_under(const layout *within, const member *subject) {
    return subject->region == NO_REGION ? 0 : within->regions.items[subject->region].memory.id;
}

static berth_status give_resource(planning *work, uint32_t number) {
    layout *last = &work->heap->plan;
    member *wanted = &work->next.members.items[number];
    for (uint32_t step = 0; work->heap->keeps && step < last->members.count; step++) {
        member *old = &last->members.items[(number + step) % last->members.count];
        if (old->offset == wanted->offset && !old->is_kept && is_same_wish(old, wanted) &&
            memory_under(last, old) == memory_under(&work->next, wanted) && is_alive(work->gpu, old->id)) {
            old->is_kept = wanted->is_kept = true;
            wanted->id = old->id;
            return BERTH_OK;
        }
    }
    return berth__member_create(work->gpu, work->heap, &work->next, wanted);
}

static berth_status build_plan(planning *work) {
    layout *next = &work->next;
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(work->gpu), &next->members, work->heap->wanted.count));
    for (uint32_t index = 0; index < work->heap->wanted.count; index++) {
        const member *wanted = &work->heap->wanted.items[index];
        member *added = &ARRAY_PUSH(&next->members);
        *added = (member){wanted->what, wanted->first_pass, wanted->last_pass, .region = NO_REGION};
        RETURN_IF_FAILED(berth__member_measure(work->gpu, added));
        if (berth__member_may_alias(work->gpu, work->heap, added))
            RETURN_IF_FAILED(join_region(work, added, 0));
    }
    for (uint32_t number = 0; number < next->regions.count; number++) {
        RETURN_IF_FAILED(pack_region(work, number));
        RETURN_IF_FAILED(give_memory(work, &next->regions.items[number]));
    }
    for (uint32_t index = 0; index < next->members.count; index++)
        RETURN_IF_FAILED(give_resource(work, index));
    return BERTH_OK;
}

static void settle_plan(berth_manager *gpu, layout *plan) {
    for (uint32_t index = 0; index < plan->regions.count; index++)
        plan->regions.items[index].is_kept = false;
    for (uint32_t index = 0; index < plan->members.count; index++) {
        member *each = &plan->members.items[index];
        if (each->is_kept)
            berth__life_set(gpu, each->id, life_of(each));
        each->is_kept = false;
    }
}

berth_status berth__heap_replan(berth_manager *gpu, transient_heap *self) {
    if (is_planned_already(gpu, self))
        return BERTH_OK;
    const host_callbacks *callbacks = callbacks_of(gpu);
    uint64_t bytes = (self->wanted.count + 1ULL) * (sizeof(berth_lifetime) + sizeof(uint64_t));
    planning work = {gpu, self, .lifetimes = berth__host_allocate(callbacks, bytes, _Alignof(berth_lifetime))};
    if (!work.lifetimes)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    work.offsets = (uint64_t *)(work.lifetimes + self->wanted.count);
    berth_status status = build_plan(&work);
    layout dropped = status == BERTH_OK ? self->plan : work.next;
    self->plan = status == BERTH_OK ? work.next : self->plan;
    self->plans += status == BERTH_OK;
    berth__layout_clear(gpu, &dropped);
    settle_plan(gpu, &self->plan);
    ARRAY_FREE(callbacks, &dropped.members);
    ARRAY_FREE(callbacks, &dropped.regions);
    berth__host_free(callbacks, work.lifetimes, bytes);
    return status;
}
