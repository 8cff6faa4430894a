#include "memory/alloc/place.h"

#include "memory/alloc/mobility.h"
#include "memory/alloc/pool_place.h"
#include "memory/alloc/sizing.h"
#include "memory/context/buffer_mapping.h"

static const route *route_of(const berth_manager *gpu, const berth_memory_desc *memory) {
    return &gpu->routes.routes[memory->flags & BERTH_MEMORY_LAZY ? ROUTE_LAZY : (int)memory->intent];
}

static uint32_t types_for(const berth_manager *gpu, const request *ask) {
    const route *way = route_of(gpu, ask->memory);
    uint32_t types = ask->memory->flags & BERTH_MEMORY_NO_FALLBACK ? way->proper_types : way->all_types;
    return types & ask->needs->type_mask & (ask->memory->type_mask ? ask->memory->type_mask : UINT32_MAX);
}

static bool would_be_dedicated(const request *ask) {
    return ask->needs->prefers_dedicated || ask->needs->size >= DEDICATED_SIZE;
}

static berth_status try_lane(berth_manager *gpu, lane *own, lane *holder, const request *ask, fit shape, bool thorough,
                             placement *spot) {
    bool waited = lock_acquire(&holder->mutex);
    berth_status status = take_from_lane(gpu, holder, ask, shape, thorough, spot);
    lock_release(&holder->mutex);
    if (waited)
        add_u32(&own->collisions, 1);
    return status;
}

static berth_status try_other_lanes(berth_manager *gpu, lane *own, const request *ask, fit shape, bool thorough,
                                    placement *spot) {
    berth_status status = BERTH_ERROR_FULL;
    for (uint32_t number = 0; number < load_u32(&own->pool->lane_count) && status == BERTH_ERROR_FULL; number++)
        if (pool_lane(own->pool, number) != own)
            status = try_lane(gpu, own, pool_lane(own->pool, number), ask, shape, thorough, spot);
    return status;
}

static berth_status try_other_size(berth_manager *gpu, lane *own, const request *ask, fit shape, placement *spot) {
    shape.group = shape.group == GROUP_SMALL ? GROUP_LARGE : GROUP_SMALL;
    berth_status status = BERTH_ERROR_FULL;
    lock_acquire(&own->mutex);
    if (berth_arena_is_roomy(own->arenas[shape.type][shape.group]))
        status = take_from_lane(gpu, own, ask, shape, false, spot);
    lock_release(&own->mutex);
    return status;
}

/* The span is new, so the request fits at its start. */
static uint32_t take_first_range(berth_manager *gpu, lane *holder, span *added, tlsf_id node, fit shape) {
    uint64_t offset;
    if (added->owner)
        tlsf_take(&added->owner->space, node, shape.size, shape.alignment, 0);
    else if (added->order)
        berth_order_take(holder, engine_of(gpu), added, shape, &offset, &node);
    return node;
}

berth_status berth_take_from_new_block(berth_manager *gpu, lane *own, const request *ask, fit shape, block_wish wish,
                                       placement *spot) {
    block *home;
    wish.order.priority = own->pool->number ? own->pool->priority : ask->memory->intent ? 0 : ask->memory->priority;
    RETURN_IF_FAILED(berth_ledger_acquire(&gpu->books, &wish, &home));
    uint64_t place;
    tlsf_id node;
    lock_acquire(&own->mutex);
    berth_status status = prepare_record(gpu, own, ask, &spot->ref);
    if (status == BERTH_OK)
        status = berth_lane_add_span(own, engine_of(gpu),
                                     (span){.home = home, .size = home->native.size, .born = load_u64(&gpu->epoch)},
                                     home->group, &place, &node);
    if (status == BERTH_OK) {
        settle(own, ask, place, take_first_range(gpu, own, span_at(own, place), node, shape), spot);
        spot->new_block = true;
    }
    lock_release(&own->mutex);
    if (status != BERTH_OK)
        berth_ledger_return(&gpu->books, home, true);
    return status;
}

/* Growth has overtaken defragmentation, whose spans have room that is paid for. */
static berth_status try_closed_spans(berth_manager *gpu, lane *own, const request *ask, fit shape, placement *spot) {
    berth_status status = BERTH_ERROR_FULL;
    lock_acquire(&own->mutex);
    while (status == BERTH_ERROR_FULL && berth_lane_reopen_one(own, own->arenas[shape.type][shape.group]))
        status = take_from_lane(gpu, own, ask, shape, false, spot);
    lock_release(&own->mutex);
    return status;
}

static block_wish wish_for_growth(berth_manager *gpu, lane *own, fit shape) {
    lock_acquire(&own->mutex);
    const arena *spans = own->arenas[shape.type][shape.group];
    block_wish wish = berth_wish_for_shared(gpu, shape, spans ? spans->size : 0, spans ? spans->live_bytes : 0);
    lock_release(&own->mutex);
    return wish;
}

static berth_status grow(berth_manager *gpu, lane *own, const request *ask, fit shape, bool within_budget,
                         placement *spot) {
    /* A lane borrows room from the others until that has cost it enough waiting. */
    berth_status status = try_lane(gpu, own, own, ask, shape, false, spot);
    if (status == BERTH_ERROR_FULL && load_u32(&own->collisions) < COLLISIONS_TO_SPLIT)
        status = try_other_lanes(gpu, own, ask, shape, false, spot);
    if (status == BERTH_ERROR_FULL && shape.group <= GROUP_SMALL)
        status = try_other_size(gpu, own, ask, shape, spot);
    if (status == BERTH_ERROR_FULL)
        status = try_closed_spans(gpu, own, ask, shape, spot);
    if (status != BERTH_ERROR_FULL)
        return status;
    lock_acquire(&own->pool->growth);
    status = try_lane(gpu, own, own, ask, shape, false, spot);
    if (status == BERTH_ERROR_FULL) {
        block_wish wish = wish_for_growth(gpu, own, shape);
        wish.within_budget = within_budget;
        status = berth_take_from_new_block(gpu, own, ask, shape, wish, spot);
        store_u32(&own->collisions, 0);
    }
    lock_release(&own->pool->growth);
    return status;
}

/* When no block can be had: any range that fits, in any lane, and in any group that can safely take the request. */
static berth_status scavenge(berth_manager *gpu, lane *own, const request *ask, uint32_t type, placement *spot) {
    fit segregated = fit_in_type(gpu, ask, type, false);
    fit padded = fit_in_type(gpu, ask, type, true);
    berth_status status = BERTH_ERROR_FULL;
    for (block_group group = 0; group < GROUP_COUNT && status == BERTH_ERROR_FULL; group++) {
        fit shape = group == GROUP_SMALL_IMAGES ? segregated : padded;
        if (group != shape.group && (group == GROUP_SMALL_IMAGES || shape.group == GROUP_WIDE))
            continue;
        shape.group = group;
        status = try_lane(gpu, own, own, ask, shape, true, spot);
        if (status == BERTH_ERROR_FULL)
            status = try_other_lanes(gpu, own, ask, shape, true, spot);
    }
    return status;
}

static berth_status place_in_type(berth_manager *gpu, lane *own, const request *ask, uint32_t type, bool within_budget,
                                  placement *spot) {
    fit shape = fit_in_type(gpu, ask, type, false);
    /* Lazy memory is committed by the block, so sharing one would commit it all. */
    bool must = must_be_dedicated(ask) || (info_of(gpu)->types[type].flags & BERTH_TYPE_LAZY);
    /* No ranked group is aligned for multisampled targets. */
    must |= shape.group == GROUP_WIDE && rank_of(ask->memory);
    berth_status status;
    if (must || would_be_dedicated(ask)) {
        block_wish wish = berth_wish_for_dedicated(gpu, ask, shape);
        wish.optional = !must;
        wish.within_budget = within_budget || !must;
        status = berth_take_from_new_block(gpu, own, ask, shape, wish, spot);
        if (must || !is_lack_of_room(status))
            return status;
    }
    /* Before going over the budget, use up what is already paid for. */
    status = grow(gpu, own, ask, shape, true, spot);
    if (!is_lack_of_room(status))
        return status;
    berth_status scavenged = scavenge(gpu, own, ask, type, spot);
    if (scavenged != BERTH_ERROR_FULL)
        return scavenged;
    return status == BERTH_ERROR_OVER_BUDGET && !within_budget ? grow(gpu, own, ask, shape, false, spot) : status;
}

void berth_explain_no_room(berth_manager *gpu, const request *ask, uint32_t type, berth_status status) {
    const berth_device_info *info = info_of(gpu);
    uint32_t heap = info->types[type].heap;
    berth_budget budget = berth_ledger_budget(&gpu->books, heap);
    const host *engine = engine_of(gpu);
    label subject = berth_label(ask->type, ask->name);
    if (is_lack_of_room(status) && (ask->memory->flags & BERTH_MEMORY_QUIET))
        return;
    if (!is_lack_of_room(status))
        (void)FAIL_STEP(gpu, status, "allocate", subject.text);
    else if (status == BERTH_ERROR_LIMIT && ask->needs->size > info->max_block_size)
        berth_say(engine, BERTH_SEVERITY_ERROR, "%s needs %s, but the device allocates at most %s at once: split it",
                  subject.text, BYTES(ask->needs->size), BYTES(info->max_block_size));
    else if (status == BERTH_ERROR_LIMIT)
        berth_say(engine, BERTH_SEVERITY_ERROR,
                  "%s of %s needs a new block, but the device allows only %u: free some, or make fewer dedicated",
                  subject.text, BYTES(ask->needs->size), info->max_block_count);
    else
        berth_say(engine, BERTH_SEVERITY_ERROR,
                  "no %s memory for %s: %s asked, and heap %u of %s has %s in use, budget %s: free some%s",
                  berth_intent_text(ask->memory->intent), subject.text, BYTES(ask->needs->size), heap,
                  BYTES(info->heaps[heap].size), BYTES(budget.usage), BYTES(budget.budget),
                  status == BERTH_ERROR_OVER_BUDGET ? ", or leave out BERTH_MEMORY_WITHIN_BUDGET" : "");
}

static berth_status search_types(berth_manager *gpu, lane *own, const request *ask, placement *spot) {
    const route *way = route_of(gpu, ask->memory);
    uint32_t types = types_for(gpu, ask);
    if (!types)
        return FAIL(engine_of(gpu), BERTH_ERROR_UNSUPPORTED,
                    "no memory type suits %s: %s memory is types %#x, and it can use types %#x%s",
                    LABEL(ask->type, ask->name), berth_intent_text(ask->memory->intent),
                    ask->memory->flags & BERTH_MEMORY_NO_FALLBACK ? way->proper_types : way->all_types,
                    ask->needs->type_mask & (ask->memory->type_mask ? ask->memory->type_mask : UINT32_MAX),
                    ask->needs->kind == BERTH_KIND_ANY ? ": give its kind" : "");
    uint32_t best_type = 0;
    berth_status verdict = BERTH_OK;
    for (uint32_t step = 0; step < way->count && (verdict == BERTH_OK || is_lack_of_room(verdict)); step++) {
        uint32_t type = way->types[step];
        if (!(types >> type & 1))
            continue;
        bool spare_bar = is_spared_bar(gpu, type, types);
        if (spare_bar && ask->needs->size > info_of(gpu)->heaps[info_of(gpu)->types[type].heap].size / 4)
            continue;
        bool within_budget = spare_bar || (ask->memory->flags & BERTH_MEMORY_WITHIN_BUDGET);
        berth_status status = device_is_lost(&gpu->device) ? BERTH_ERROR_DEVICE_LOST
                                                           : place_in_type(gpu, own, ask, type, within_budget, spot);
        if (status == BERTH_OK)
            return status;
        if (verdict == BERTH_OK || !is_lack_of_room(status) ||
            (!spare_bar && (gpu->routes.small_bar_types >> best_type & 1))) {
            verdict = status;
            best_type = type;
        }
    }
    berth_explain_no_room(gpu, ask, best_type, verdict);
    return verdict;
}

berth_status berth_name_and_map(berth_manager *gpu, const request *ask, const placement *spot) {
    berth_status status = BERTH_OK;
    if (ask->name && *ask->name) {
        lock_acquire(&spot->ref.page->owner->mutex);
        status = berth_lane_set_name(spot->ref, engine_of(gpu), ask->name);
        unlock_record(spot->ref);
        if (spot->home && spot->home->dedicated && !ask->over)
            device_set_name(&gpu->device, OBJECT_MEMORY, spot->home->native.memory, ask->name);
    }
    if (status == BERTH_OK && (ask->memory->flags & MOBILE_FLAGS)) {
        lock_acquire(&spot->ref.page->owner->mutex);
        status = berth_mobility_add(gpu, ask, spot->ref);
        unlock_record(spot->ref);
    }
    if (status == BERTH_OK && spot->home && (ask->memory->flags & BERTH_MEMORY_MAPPED)) {
        status = has_own_mapping(gpu, spot->ref) ? BERTH_OK : berth_ledger_map(&gpu->books, spot->home);
        if (status == BERTH_OK)
            spot->ref.entry->flags |= RECORD_ALWAYS_MAPPED;
        else
            (void)FAIL_STEP(gpu, status, "map", LABEL(ask->type, ask->name));
    }
    if (status == BERTH_OK && gpu->reports_allocations && spot->home && !ask->over) {
        lock_acquire(&spot->ref.page->owner->mutex);
        FOR_EACH_HOOK(gpu, allocated)
            status = status == BERTH_OK ? hooks->allocated(gpu, ask, spot->ref) : status;
        unlock_record(spot->ref);
    }
    if (status != BERTH_OK)
        berth_unplace(gpu, spot);
    return status;
}

berth_status berth_place_anyhow(berth_manager *gpu, const request *ask, placement *spot) {
    const char *fault = ask->memory->d3d12_heap_flags && !ask->over && info_of(gpu)->api == BERTH_API_D3D12
                            ? berth_d3d12_heap_flags_fault(ask->memory, ask->needs->kind, ask->type == OBJECT_MEMORY)
                            : NULL;
    if (fault)
        return REFUSE(engine_of(gpu), "cannot create %s: %s", LABEL(ask->type, ask->name), fault);
    if (ask->over)
        return berth_place_over(gpu, ask, spot);
    if (ask->memory->pool.id)
        return berth_place_in_pool(gpu, ask, spot);
    lane *own = pool_own_lane(&gpu->default_pool);
    RETURN_IF_FAILED(search_types(gpu, own, ask, spot));
    pool_rebalance(own, engine_of(gpu));
    return berth_name_and_map(gpu, ask, spot);
}

void berth_shortcuts_plan(berth_manager *gpu) {
    for (berth_intent intent = 0; intent < BERTH_INTENT_COUNT; intent++) {
        for (berth_kind kind = 0; kind < BERTH_KIND_COUNT; kind++) {
            const route *way = &gpu->routes.routes[intent];
            berth_needs least = {1, 1, info_of(gpu)->kind_types[kind], kind, false, false, false};
            request ask = {.needs = &least, .memory = &(berth_memory_desc){.intent = intent}};
            uint32_t step = 0;
            uint32_t earlier = 0;
            for (; step < way->count && !(least.type_mask >> way->types[step] & 1); step++)
                earlier |= 1U << way->types[step];
            if (step == way->count)
                continue;
            fit shape = fit_in_type(gpu, &ask, way->types[step], false);
            if (shape.group != GROUP_SMALL_IMAGES && shape.alignment <= RECENT_MOST_SIZE)
                gpu->shortcuts[intent][kind] =
                    (shortcut){1U << shape.type, earlier | 1U << shape.type, (uint32_t)shape.alignment,
                               (uint8_t)shape.type, (uint8_t)shape.group};
        }
    }
}

berth_status berth_place_nowhere(berth_manager *gpu, const request *ask, placement *spot) {
    lane *own = pool_own_lane(&gpu->default_pool);
    *spot = (placement){0};
    lock_acquire(&own->mutex);
    berth_status status = prepare_record(gpu, own, ask, &spot->ref);
    if (status == BERTH_OK) {
        fill_record(own, ask, spot->ref, 0, 0);
        own->allocations++;
    }
    lock_release(&own->mutex);
    return status == BERTH_OK ? berth_name_and_map(gpu, ask, spot) : status;
}

void berth_explain_memory_desc(const berth_manager *gpu, const berth_memory_desc *memory, object_type type,
                               const char *name) {
    const char *cause = "BERTH_MEMORY_LAZY is only for a target in device memory, and cannot be zeroed";
    if ((uint32_t)memory->intent >= BERTH_INTENT_COUNT)
        cause = "its intent is none of berth_intent";
    else if ((uint32_t)memory->priority >= BERTH_PRIORITY_COUNT)
        cause = "its priority is none of berth_priority";
    else if (memory->flags & ~ALL_MEMORY_FLAGS)
        cause = "its memory flags have bits that are none of berth_memory_flags";
    else if ((memory->flags & BERTH_MEMORY_MAPPED) && memory->intent == BERTH_INTENT_DEVICE)
        cause = "device memory cannot be mapped on every GPU: use BERTH_INTENT_DEVICE_UPLOAD";
    berth_say(engine_of(gpu), BERTH_SEVERITY_ERROR, "cannot create %s: %s", LABEL(type, name), cause);
}

berth_status berth_fill_new(berth_manager *gpu, const request *ask, const byte_range *range) {
    bool zeroed = ask->memory->flags & BERTH_MEMORY_ZEROED;
    if (!zeroed && (range->home->native.chained || ask->over))
        return BERTH_OK;
    berth_status status = berth_copier_bytes(gpu, range, (traffic){.fill = zeroed ? 0 : FILL_NEW});
    if (status == BERTH_OK || (status == BERTH_ERROR_UNSUPPORTED && !zeroed))
        return BERTH_OK;
    if (status == BERTH_ERROR_UNSUPPORTED)
        return FAIL(engine_of(gpu), status,
                    "cannot zero %s: its memory is not mappable, and a copy needs a graphics queue and a buffer",
                    LABEL(ask->type, ask->name));
    return FAIL_STEP(gpu, status, "fill", LABEL(ask->type, ask->name));
}
