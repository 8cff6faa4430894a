/* Makes a plan from the wanted members: groups them into regions, packs each region, and reuses the memory and
 * resources of the old plan where they fit. */
#include <berth/pack.h>

#include "transient/heap.h"

/* An old region is reused if it would waste at most its size divided by this. More waste would save allocations. */
#define MAX_WASTE_DIVISOR 8

/* The state of one call of berth__heap_replan. */
typedef struct plan_builder {
    berth_manager *gpu;
    transient_heap *heap;
    heap_layout next;
    berth_lifetime *lifetimes; /* scratch for packing one region */
    uint64_t *offsets;         /* scratch for packing one region */
} plan_builder;

static bool is_planned_already(const berth_manager *gpu, const transient_heap *self) {
    bool is_same = self->wanted.count == self->plan.members.count;
    for (uint32_t index = 0; is_same && index < self->wanted.count; index++) {
        const heap_member *wanted = &self->wanted.items[index];
        const heap_member *planned = &self->plan.members.items[index];
        is_same = has_same_key(wanted, planned) && wanted->first_pass == planned->first_pass &&
                  wanted->last_pass == planned->last_pass && is_alive(gpu, planned->id);
    }
    return is_same;
}

/* Members share a region only if they have a preferred memory type in common, so that sharing never pushes one out
 * of video memory. */
static bool can_join(const berth_manager *gpu, const heap_region *region, const heap_region *added) {
    uint32_t preferred = gpu->type_orders.by_intent[BERTH_INTENT_DEVICE].proper_types;
    return region->queues == added->queues && (region->needs.type_mask & added->needs.type_mask & preferred);
}

/* Puts the member into a region whose index is at least `first`, and adds a region if none suits it. */
static berth_status join_region(plan_builder *builder, heap_member *member, uint32_t first) {
    heap_region own = berth__region_for(builder->gpu, member);
    member->region = first;
    while (member->region < builder->next.regions.count &&
           !can_join(builder->gpu, &builder->next.regions.items[member->region], &own))
        member->region++;
    if (member->region == builder->next.regions.count) {
        RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(builder->gpu), &builder->next.regions, 1));
        ARRAY_PUSH(&builder->next.regions) = own;
    }
    berth_needs *all = &builder->next.regions.items[member->region].needs;
    all->type_mask &= own.needs.type_mask;
    all->alignment = common_alignment(all->alignment, own.needs.alignment);
    all->kind = all->kind == own.needs.kind ? all->kind : BERTH_KIND_ANY;
    return BERTH_OK;
}

/* In a region that also has textures, a buffer is padded to bufferImageGranularity, so that it never shares a page
 * with a texture. */
static berth_lifetime lifetime_in(const berth_manager *gpu, const heap_region *region, const heap_member *member) {
    bool is_padded = region->needs.kind == BERTH_KIND_ANY && member->needs.kind == BERTH_KIND_BUFFER;
    uint64_t page = is_padded ? info_of(gpu)->granularity : 1;
    return (berth_lifetime){member->first_pass, member->last_pass + 1ULL, round_up(member->needs.size, page),
                            common_alignment(member->needs.alignment, page)};
}

/* Gives the members of a region their offsets. Those that would end above the device's largest block move to a later
 * region. */
static berth_status pack_region(plan_builder *builder, uint32_t number) {
    const host_callbacks *callbacks = callbacks_of(builder->gpu);
    heap_member *members = builder->next.members.items;
    heap_region region = builder->next.regions.items[number];
    berth_pack_desc desc = {builder->lifetimes, 0, 0, builder->heap->search_ns, callbacks->memory, callbacks->log};
    for (uint32_t index = 0; index < builder->next.members.count; index++)
        if (members[index].region == number)
            builder->lifetimes[desc.count++] = lifetime_in(builder->gpu, &region, &members[index]);
    berth_packing packing;
    RETURN_IF_FAILED(berth_pack(&desc, builder->offsets, &packing));
    uint32_t next_region = builder->next.regions.count;
    uint64_t height = 0;
    for (uint32_t index = 0, packed = 0; index < builder->next.members.count; index++) {
        if (members[index].region != number)
            continue;
        members[index].offset = builder->offsets[packed++];
        uint64_t end = members[index].offset + members[index].needs.size;
        if (end > info_of(builder->gpu)->max_block_size && members[index].offset)
            RETURN_IF_FAILED(join_region(builder, &members[index], next_region));
        else
            height = max_u64(height, end);
    }
    builder->next.regions.items[number].needs.size = height;
    builder->next.lower_bound += min_u64(packing.lower_bound, height);
    return BERTH_OK;
}

/* Graphs that alternate often have the same peak size, and then need no new memory. */
static bool can_reuse(const berth_manager *gpu, const heap_region *old, const heap_region *wanted) {
    return !old->is_kept && is_alive(gpu, old->memory.id) && region_suits(old, wanted) &&
           old->needs.size - old->needs.size / MAX_WASTE_DIVISOR <= wanted->needs.size;
}

static berth_status reuse_or_allocate(plan_builder *builder, heap_region *wanted) {
    for (uint32_t index = 0; builder->heap->reuses_memory && index < builder->heap->plan.regions.count; index++) {
        heap_region *old = &builder->heap->plan.regions.items[index];
        if (can_reuse(builder->gpu, old, wanted)) {
            old->is_kept = true;
            *wanted = *old;
            return BERTH_OK;
        }
    }
    return berth__region_allocate(builder->gpu, builder->heap, wanted);
}

static uint64_t memory_of(const heap_layout *layout, const heap_member *member) {
    return member->region == NO_REGION ? 0 : layout->regions.items[member->region].memory.id;
}

static berth_status reuse_or_create(plan_builder *builder, uint32_t number) {
    heap_layout *last = &builder->heap->plan;
    heap_member *wanted = &builder->next.members.items[number];
    for (uint32_t step = 0; builder->heap->reuses_memory && step < last->members.count; step++) {
        heap_member *old = &last->members.items[(number + step) % last->members.count];
        if (old->offset == wanted->offset && !old->is_kept && has_same_key(old, wanted) &&
            memory_of(last, old) == memory_of(&builder->next, wanted) && is_alive(builder->gpu, old->id)) {
            old->is_kept = wanted->is_kept = true;
            wanted->id = old->id;
            return BERTH_OK;
        }
    }
    return berth__member_create(builder->gpu, builder->heap, &builder->next, wanted);
}

static berth_status build_plan(plan_builder *builder) {
    heap_layout *next = &builder->next;
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(builder->gpu), &next->members, builder->heap->wanted.count));
    for (uint32_t index = 0; index < builder->heap->wanted.count; index++) {
        const heap_member *wanted = &builder->heap->wanted.items[index];
        heap_member *added = &ARRAY_PUSH(&next->members);
        *added = (heap_member){wanted->key, wanted->first_pass, wanted->last_pass, .region = NO_REGION};
        RETURN_IF_FAILED(berth__member_measure(builder->gpu, added));
        if (berth__member_may_alias(builder->gpu, builder->heap, added))
            RETURN_IF_FAILED(join_region(builder, added, 0));
    }
    for (uint32_t number = 0; number < next->regions.count; number++) {
        RETURN_IF_FAILED(pack_region(builder, number));
        RETURN_IF_FAILED(reuse_or_allocate(builder, &next->regions.items[number]));
    }
    for (uint32_t index = 0; index < next->members.count; index++)
        RETURN_IF_FAILED(reuse_or_create(builder, index));
    return BERTH_OK;
}

/* Clears the `is_kept` marks, and gives the kept members their new lifetimes. */
static void clear_kept_marks(berth_manager *gpu, heap_layout *plan) {
    for (uint32_t index = 0; index < plan->regions.count; index++)
        plan->regions.items[index].is_kept = false;
    for (uint32_t index = 0; index < plan->members.count; index++) {
        heap_member *each = &plan->members.items[index];
        if (each->is_kept)
            berth__lifetime_set(gpu, each->id, life_of(each));
        each->is_kept = false;
    }
}

berth_status berth__heap_replan(berth_manager *gpu, transient_heap *self) {
    assert(lock_is_held(&self->mutex));
    if (is_planned_already(gpu, self))
        return BERTH_OK;
    const host_callbacks *callbacks = callbacks_of(gpu);
    uint64_t bytes = (self->wanted.count + 1ULL) * (sizeof(berth_lifetime) + sizeof(uint64_t));
    plan_builder builder = {gpu, self, .lifetimes = berth__host_allocate(callbacks, bytes, _Alignof(berth_lifetime))};
    if (!builder.lifetimes)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    builder.offsets = (uint64_t *)(builder.lifetimes + self->wanted.count);
    berth_status status = build_plan(&builder);
    heap_layout dropped = status == BERTH_OK ? self->plan : builder.next;
    self->plan = status == BERTH_OK ? builder.next : self->plan;
    self->plans += status == BERTH_OK;
    berth__layout_finish(gpu, &dropped);
    clear_kept_marks(gpu, &self->plan);
    berth__host_free(callbacks, builder.lifetimes, bytes);
    return status;
}
