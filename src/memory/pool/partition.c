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
    berth_budget budget = berth_ledger_budget(&work->gpu->books, heap);
    uint64_t room = is_spared_bar(work->gpu, type, types) ? budget.available
                                                          : info_of(work->gpu)->heaps[heap].size - budget.reserved;
    return subtract_or_zero(room, work->planned[heap]);
}

static COLD berth_status refuse_size(const carving *work, const pool *subject, uint32_t type, uint64_t size) {
    uint32_t heap = info_of(work->gpu)->types[type].heap;
    return FAIL(
        engine_of(work->gpu), BERTH_ERROR_OUT_OF_DEVICE_MEMORY,
        "pool \"%s\" does not fit: it needs %s of %s memory, but heap %u has %s, of which %s is in use and %s is "
        "for the pools before it: make the pools smaller",
        subject->name, BYTES(size), berth_intent_text(subject->intent), heap,
        BYTES(info_of(work->gpu)->heaps[heap].size), BYTES(berth_ledger_budget(&work->gpu->books, heap).reserved),
        BYTES(work->planned[heap]));
}

/* The first type in the intent's order that has room. `types` has one of that order. */
static berth_status choose_type(const carving *work, const pool *subject, uint32_t types, uint64_t size,
                                uint32_t *chosen) {
    const route *way = &work->gpu->routes.routes[subject->intent];
    uint32_t first = BERTH_MAX_TYPES;
    for (uint32_t step = 0; step < way->count; step++) {
        *chosen = way->types[step];
        if (!(types >> *chosen & 1))
            continue;
        if (size <= room_in(work, *chosen, types))
            return BERTH_OK;
        first = first == BERTH_MAX_TYPES ? *chosen : first;
    }
    return refuse_size(work, subject, first % BERTH_MAX_TYPES, size);
}

static berth_status plan_share(carving *work, pool_plan *plan, uint32_t types, uint64_t size, bool holds_targets) {
    const berth_device_info *info = info_of(work->gpu);
    section next = {.plan = plan, .wide = holds_targets && info->api == BERTH_API_D3D12};
    uint64_t footprint = max_u64(size, plan->buffer.needs.size);
    RETURN_IF_FAILED(choose_type(work, plan->subject, types, footprint, &next.type));
    if (footprint > info->max_block_size && plan->buffer.buffer)
        return FAIL(engine_of(work->gpu), BERTH_ERROR_LIMIT,
                    "the buffer of pool \"%s\" needs %s, but the device allocates at most %s at once",
                    plan->subject->name, BYTES(footprint), BYTES(info->max_block_size));
    if (work->count + divide_up(size, info->max_block_size) > info->max_block_count + 3ULL * BERTH_MAX_POOLS)
        return FAIL(engine_of(work->gpu), BERTH_ERROR_LIMIT, "pool \"%s\" needs more than the device's %u blocks",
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
    const pool *subject = plan->subject;
    uint32_t allowed = subject->type_mask;
    share shares[BERTH_KIND_COUNT] = {{0}};
    uint32_t count = 0;
    for (berth_kind kind = BERTH_KIND_BUFFER; kind < BERTH_KIND_COUNT; kind++) {
        if (!(subject->holds >> (kind - BERTH_KIND_BUFFER) & 1))
            continue;
        bool is_its_buffer = kind == BERTH_KIND_BUFFER && plan->buffer.buffer;
        uint32_t types =
            allowed & (is_its_buffer ? plan->buffer.needs.type_mask : info_of(work->gpu)->kind_types[kind]);
        if (!types)
            return FAIL(engine_of(work->gpu), BERTH_ERROR_UNSUPPORTED,
                        "pool \"%s\" has types %#x, and none of them takes all that it holds", subject->name, allowed);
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
        return REFUSE(engine_of(work->gpu),
                      "pool \"%s\" is too small: what it holds takes %u memory types here, and each needs %s",
                      subject->name, count, BYTES(SECTION_ALIGNMENT));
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
static uint64_t pack_block(const berth_device_info *info, section *sections, uint64_t count, block_wish *wish) {
    *wish = (block_wish){
        .order = {.type = sections[0].type, .alignment = 1, .priority = sections[0].plan->subject->priority},
        .group = GROUP_LARGE,
        .exact = true};
    uint64_t taken = 0;
    for (uint64_t index = 0; index < count && sections[index].type == wish->order.type; index++) {
        section part = sections[index];
        part.base = round_up(wish->order.size, alignment_of(info, &part));
        /* A driver has one priority for a block. */
        if (!range_within(part.base, part.footprint, info->max_block_size) ||
            part.plan->subject->priority != wish->order.priority)
            continue;
        wish->order.size = part.base + part.footprint;
        wish->group = part.wide ? GROUP_WIDE : part.plan->subject->intent ? GROUP_HOST : wish->group;
        for (uint64_t later = index; later > taken; later--)
            sections[later] = sections[later - 1];
        sections[taken++] = part;
    }
    if (info->api == BERTH_API_D3D12)
        wish->order.alignment = wish->group == GROUP_WIDE ? D3D12_MULTISAMPLE_ALIGNMENT : D3D12_USUAL_ALIGNMENT;
    wish->wanted = wish->order.size = round_up(wish->order.size, wish->order.alignment);
    return taken;
}

static berth_status add_section(berth_manager *gpu, const section *part, block *home) {
    pool *subject = part->plan->subject;
    block_group group = part->wide ? GROUP_WIDE : subject->intent ? GROUP_HOST : GROUP_LARGE;
    tlsf_id token;
    lock_acquire(&subject->first_lane.mutex);
    berth_status status = berth_lane_add_span(
        &subject->first_lane, engine_of(gpu),
        (span){.home = home, .base = part->base, .size = part->size, .fixed = true}, group, &part->plan->place, &token);
    /* Defragmentation on another thread reads this as soon as the lane has a span. */
    subject->fixed_types |= status == BERTH_OK ? 1U << part->type : 0;
    lock_release(&subject->first_lane.mutex);
    RETURN_IF_FAILED(status);
    home->sections++;
    subject->wide_types |= (uint32_t)part->wide << part->type;
    /* The largest power of two that every base is a multiple of. */
    uint64_t bases = subject->section_alignment | part->base;
    subject->section_alignment = bases & (0 - bases);
    subject->buffer.type = part->type;
    subject->buffer.group = group;
    return BERTH_OK;
}

static berth_status reserve(carving *work) {
    berth_manager *gpu = work->gpu;
    qsort(work->sections, (size_t)work->count, sizeof *work->sections, by_type_then_largest);
    for (uint64_t first = 0; first < work->count;) {
        block_wish wish;
        block *home;
        uint64_t end = first + pack_block(info_of(gpu), work->sections + first, work->count - first, &wish);
        berth_status status = berth_ledger_acquire(&gpu->books, &wish, &home);
        if (status != BERTH_OK)
            return FAIL(engine_of(gpu), status, "cannot reserve %s of memory type %u for pool \"%s\"%s: %s",
                        BYTES(wish.order.size), wish.order.type, work->sections[first].plan->subject->name,
                        end - first > 1 ? " and others" : "", berth_status_text(status));
        for (; first < end && status == BERTH_OK; first++)
            status = add_section(gpu, &work->sections[first], home);
        if (!home->sections)
            berth_ledger_return(&gpu->books, home, true);
        RETURN_IF_FAILED(status);
    }
    return BERTH_OK;
}

berth_status berth_carve(berth_manager *gpu, pool_plan *plans, uint32_t count) {
    uint64_t most = 0;
    for (uint32_t index = 0; index < count; index++)
        most += plans[index].size ? plans[index].size / info_of(gpu)->max_block_size + BERTH_KIND_COUNT : 0;
    if (!most)
        return BERTH_OK;
    most = min_u64(most, info_of(gpu)->max_block_count + 3ULL * BERTH_MAX_POOLS);
    carving work = {.gpu = gpu,
                    .sections = berth_host_allocate(engine_of(gpu), most * sizeof(section), _Alignof(section))};
    if (!work.sections)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    /* Idle blocks would count as memory in use. */
    berth_ledger_trim(&gpu->books);
    berth_status status = plan_all(&work, plans, count);
    if (status == BERTH_OK)
        status = reserve(&work);
    berth_host_free(engine_of(gpu), work.sections, most * sizeof(section));
    return status;
}

void berth_uncarve(berth_manager *gpu, pool *subject) {
    lane *holder = &subject->first_lane;
    lock_acquire(&holder->mutex);
    for (uint32_t number = 1; number < holder->span_capacity; number++) {
        block *home = holder->spans[number].home
                          ? berth_lane_remove_span(holder, engine_of(gpu), span_start(number), TLSF_NONE)
                          : NULL;
        if (home && !--home->sections)
            berth_ledger_return(&gpu->books, home, true);
    }
    berth_lane_drop_arenas(holder, engine_of(gpu));
    holder->high_water = 0;
    lock_release(&holder->mutex);
}
