#include "memory/pool/partition.h"

#include <stdlib.h>

#include "device/d3d12_rules.h"

/* No resource is aligned to more, but for Direct3D 12's multisampled targets and some Vulkan drivers' images. */
#define SECTION_ALIGNMENT BERTH_KIB(64)
/* The most that a Vulkan driver is known to ask for. An image that needs more than its section has is padded by its
 * whole alignment, and cannot move. */
#define MAX_IMAGE_ALIGNMENT BERTH_KIB(512)

typedef struct section {
    pool_plan *plan;
    uint32_t order; /* as it was planned, to make the sort stable */
    uint32_t type;
    uint64_t size;
    uint64_t footprint; /* the size, or the more that the pool's buffer needs */
    bool wide;
    uint64_t base;
} section;

typedef struct carving {
    berth_manager *gpu;
    section *sections;
    uint64_t count;
    uint64_t planned[BERTH_MAX_HEAPS];
} carving;

static uint64_t room_in(const carving *work, uint32_t type, uint32_t types) {
    uint32_t heap = info_of(work->gpu)->types[type].heap;
    berth_budget budget = berth__blocks_budget(&work->gpu->blocks, heap);
    uint64_t room = is_spared_bar(work->gpu, type, types) ? budget.available
                                                          : info_of(work->gpu)->heaps[heap].size - budget.reserved;
    return subtract_or_zero(room, work->planned[heap]);
}

static COLD berth_status refuse_size(const carving *work, const memory_pool *pool, uint32_t type, uint64_t size) {
    uint32_t heap = info_of(work->gpu)->types[type].heap;
    return FAIL(
        callbacks_of(work->gpu), BERTH_ERROR_OUT_OF_DEVICE_MEMORY,
        "pool \"%s\" does not fit: it needs %s of %s memory, but heap %u has %s, of which %s is in use and %s is "
        "for the pools before it: make the pools smaller",
        pool->name, BYTES(size), berth__intent_text(pool->intent), heap, BYTES(info_of(work->gpu)->heaps[heap].size),
        BYTES(berth__blocks_budget(&work->gpu->blocks, heap).reserved), BYTES(work->planned[heap]));
}

/* The first type in the intent's order that has room. `types` has one of that order. */
static berth_status choose_type(const carving *work, const memory_pool *pool, uint32_t types, uint64_t size,
                                uint32_t *chosen) {
    const type_order *order = &work->gpu->type_orders.type_orders[pool->intent];
    uint32_t first = BERTH_MAX_TYPES;
    for (uint32_t step = 0; step < order->count; step++) {
        *chosen = order->types[step];
        if (!(types >> *chosen & 1))
            continue;
        if (size <= room_in(work, *chosen, types))
            return BERTH_OK;
        first = first == BERTH_MAX_TYPES ? *chosen : first;
    }
    return refuse_size(work, pool, first % BERTH_MAX_TYPES, size);
}

static berth_status plan_share(carving *work, pool_plan *plan, uint32_t types, uint64_t size, bool holds_targets) {
    const berth_device_info *info = info_of(work->gpu);
    section next = {.plan = plan, .wide = holds_targets && info->api == BERTH_API_D3D12};
    uint64_t footprint = max_u64(size, plan->buffer.needs.size);
    RETURN_IF_FAILED(choose_type(work, plan->subject, types, footprint, &next.type));
    if (footprint > info->max_block_size && plan->buffer.buffer)
        return FAIL(callbacks_of(work->gpu), BERTH_ERROR_LIMIT,
                    "the buffer of pool \"%s\" needs %s, but the device allocates at most %s at once",
                    plan->subject->name, BYTES(footprint), BYTES(info->max_block_size));
    if (work->count + divide_up(size, info->max_block_size) > info->max_block_count + 3ULL * BERTH_MAX_POOLS)
        return FAIL(callbacks_of(work->gpu), BERTH_ERROR_LIMIT, "pool \"%s\" needs more than the device's %u blocks",
                    plan->subject->name, info->max_block_count);
    work->planned[info->types[next.type].heap] += footprint;
    for (uint64_t left = size; left; left -= next.size) {
        next.size = min_u64(left, info->max_block_size);
        next.footprint = plan->buffer.buffer ? footprint : next.size;
        next.order = (uint32_t)work->count;
        work->sections[work->count++] = next;
    }
    return BERTH_OK;
}

/* A set of kinds, and the types that take them all. */
typedef struct share {
    uint32_t types;
    bool holds_targets;
} share;

static berth_status plan_pool(carving *work, pool_plan *plan) {
    const memory_pool *pool = plan->subject;
    uint32_t allowed = pool->type_mask;
    share shares[BERTH_KIND_COUNT] = {{0}};
    uint32_t count = 0;
    for (berth_kind kind = BERTH_KIND_BUFFER; kind < BERTH_KIND_COUNT; kind++) {
        if (!(pool->holds >> (kind - BERTH_KIND_BUFFER) & 1))
            continue;
        bool is_its_buffer = kind == BERTH_KIND_BUFFER && plan->buffer.buffer;
        uint32_t types =
            allowed & (is_its_buffer ? plan->buffer.needs.type_mask : info_of(work->gpu)->kind_types[kind]);
        if (!types)
            return FAIL(callbacks_of(work->gpu), BERTH_ERROR_UNSUPPORTED,
                        "pool \"%s\" has types %#x, and none of them takes all that it holds", pool->name, allowed);
        uint32_t index = 0;
        while (index < count && !(shares[index].types & types))
            index++;
        if (index && plan->buffer.buffer)
            continue;
        shares[index].types = index < count ? shares[index].types & types : types;
        shares[index].holds_targets |= kind == BERTH_KIND_TARGET;
        count += index == count;
    }
    if (count > 1 && plan->size < count * SECTION_ALIGNMENT)
        return REFUSE(callbacks_of(work->gpu),
                      "pool \"%s\" is too small: what it holds takes %u memory types here, and each needs %s",
                      pool->name, count, BYTES(SECTION_ALIGNMENT));
    uint64_t left = plan->size;
    for (uint32_t index = 0; index < count; index++) {
        uint64_t size = index + 1 < count ? round_down(plan->size / count, SECTION_ALIGNMENT) : left;
        RETURN_IF_FAILED(plan_share(work, plan, shares[index].types, size, shares[index].holds_targets));
        left -= size;
    }
    return BERTH_OK;
}

static berth_status plan_all(carving *work, pool_plan *plans, uint32_t count) {
    for (uint32_t index = 0; index < count; index++)
        if (plans[index].size)
            RETURN_IF_FAILED(plan_pool(work, &plans[index]));
    return BERTH_OK;
}

static int by_type_then_largest(const void *left, const void *right) {
    const section *a = left;
    const section *b = right;
    if (a->type != b->type)
        return a->type < b->type ? -1 : 1;
    if (a->footprint != b->footprint)
        return a->footprint > b->footprint ? -1 : 1;
    return a->order < b->order ? -1 : 1;
}

static uint64_t alignment_of(const berth_device_info *info, const section *part) {
    uint64_t alignment =
        max_u64(part->wide ? D3D12_MULTISAMPLE_ALIGNMENT : SECTION_ALIGNMENT, part->plan->buffer.needs.alignment);
    if (info->api == BERTH_API_VULKAN && part->plan->subject->holds != BERTH_HOLDS_BUFFERS)
        alignment = max_u64(alignment, min_u64(MAX_IMAGE_ALIGNMENT, 1ULL << highest_bit(part->size)));
    return max_u64(alignment, max_u64(info->granularity, info->atom_size));
}

/* Moves to the front all the sections that fit in one block with the first, and returns how many they are. */
static uint64_t pack_block(const berth_device_info *info, section *sections, uint64_t count, block_request *wanted) {
    *wanted = (block_request){
        .order = {.type = sections[0].type, .alignment = 1, .priority = sections[0].plan->subject->priority},
        .group = GROUP_LARGE,
        .exact = true};
    uint64_t taken = 0;
    for (uint64_t index = 0; index < count && sections[index].type == wanted->order.type; index++) {
        section part = sections[index];
        part.base = round_up(wanted->order.size, alignment_of(info, &part));
        /* A driver has one priority for a block. */
        if (!range_within(part.base, part.footprint, info->max_block_size) ||
            part.plan->subject->priority != wanted->order.priority)
            continue;
        wanted->order.size = part.base + part.footprint;
        wanted->group = part.wide ? GROUP_WIDE : part.plan->subject->intent ? GROUP_HOST : wanted->group;
        for (uint64_t later = index; later > taken; later--)
            sections[later] = sections[later - 1];
        sections[taken++] = part;
    }
    if (info->api == BERTH_API_D3D12)
        wanted->order.alignment = wanted->group == GROUP_WIDE ? D3D12_MULTISAMPLE_ALIGNMENT : D3D12_DEFAULT_ALIGNMENT;
    wanted->wanted = wanted->order.size = round_up(wanted->order.size, wanted->order.alignment);
    return taken;
}

static berth_status add_section(berth_manager *gpu, const section *part, memory_block *block) {
    memory_pool *pool = part->plan->subject;
    block_group group = part->wide ? GROUP_WIDE : pool->intent ? GROUP_HOST : GROUP_LARGE;
    tlsf_id token;
    lock_acquire(&pool->first_shard.mutex);
    berth_status status =
        berth__shard_add_range(&pool->first_shard, callbacks_of(gpu),
                               (block_range){.block = block, .base = part->base, .size = part->size, .fixed = true},
                               group, &part->plan->place, &token);
    /* Defragmentation on another thread reads this as soon as the shard has a block range. */
    pool->fixed_types |= status == BERTH_OK ? 1U << part->type : 0;
    lock_release(&pool->first_shard.mutex);
    RETURN_IF_FAILED(status);
    block->sections++;
    pool->wide_types |= (uint32_t)part->wide << part->type;
    /* The largest power of two that every base is a multiple of. */
    uint64_t bases = pool->section_alignment | part->base;
    pool->section_alignment = bases & (0 - bases);
    pool->buffer.type = part->type;
    pool->buffer.group = group;
    return BERTH_OK;
}

static berth_status reserve(carving *work) {
    berth_manager *gpu = work->gpu;
    qsort(work->sections, (size_t)work->count, sizeof *work->sections, by_type_then_largest);
    for (uint64_t first = 0; first < work->count;) {
        block_request wanted;
        memory_block *block;
        uint64_t end = first + pack_block(info_of(gpu), work->sections + first, work->count - first, &wanted);
        berth_status status = berth__blocks_acquire(&gpu->blocks, &wanted, &block);
        if (status != BERTH_OK)
            return FAIL(callbacks_of(gpu), status, "cannot reserve %s of memory type %u for pool \"%s\"%s: %s",
                        BYTES(wanted.order.size), wanted.order.type, work->sections[first].plan->subject->name,
                        end - first > 1 ? " and others" : "", berth_status_text(status));
        for (; first < end && status == BERTH_OK; first++)
            status = add_section(gpu, &work->sections[first], block);
        if (!block->sections)
            berth__blocks_return(&gpu->blocks, block, true);
        RETURN_IF_FAILED(status);
    }
    return BERTH_OK;
}

berth_status berth__partition(berth_manager *gpu, pool_plan *plans, uint32_t count) {
    uint64_t most = 0;
    for (uint32_t index = 0; index < count; index++)
        most += plans[index].size ? plans[index].size / info_of(gpu)->max_block_size + BERTH_KIND_COUNT : 0;
    if (!most)
        return BERTH_OK;
    most = min_u64(most, info_of(gpu)->max_block_count + 3ULL * BERTH_MAX_POOLS);
    carving work = {.gpu = gpu,
                    .sections = berth__host_allocate(callbacks_of(gpu), most * sizeof(section), _Alignof(section))};
    if (!work.sections)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    /* Idle blocks would count as memory in use. */
    berth__blocks_trim(&gpu->blocks);
    berth_status status = plan_all(&work, plans, count);
    if (status == BERTH_OK)
        status = reserve(&work);
    berth__host_free(callbacks_of(gpu), work.sections, most * sizeof(section));
    return status;
}

void berth__release_partition(berth_manager *gpu, memory_pool *pool) {
    pool_shard *shard = &pool->first_shard;
    lock_acquire(&shard->mutex);
    for (uint32_t number = 1; number < shard->range_capacity; number++) {
        memory_block *block = shard->ranges[number].block
                                  ? berth__shard_remove_range(shard, callbacks_of(gpu), range_start(number), TLSF_NONE)
                                  : NULL;
        if (block && !--block->sections)
            berth__blocks_return(&gpu->blocks, block, true);
    }
    berth__shard_drop_arenas(shard, callbacks_of(gpu));
    shard->high_water = 0;
    lock_release(&shard->mutex);
}
