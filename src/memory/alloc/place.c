#include "memory/alloc/place.h"

#include "memory/alloc/mobility.h"
#include "memory/alloc/pool_place.h"
#include "memory/alloc/sizing.h"
#include "memory/context/buffer_mapping.h"

static const type_order *type_order_of(const berth_manager *gpu, const berth_memory_desc *memory) {
    return &gpu->type_orders.type_orders[memory->flags & BERTH_MEMORY_LAZY ? TYPE_ORDER_LAZY : (int)memory->intent];
}

static uint32_t types_for(const berth_manager *gpu, const alloc_request *request) {
    const type_order *order = type_order_of(gpu, request->memory);
    uint32_t types = request->memory->flags & BERTH_MEMORY_NO_FALLBACK ? order->proper_types : order->all_types;
    return types & request->needs->type_mask & (request->memory->type_mask ? request->memory->type_mask : UINT32_MAX);
}

static bool would_be_dedicated(const alloc_request *request) {
    return request->needs->prefers_dedicated || request->needs->size >= DEDICATED_SIZE;
}

static berth_status try_shard(berth_manager *gpu, pool_shard *own, pool_shard *shard, const alloc_request *request,
                              padded_request padded, bool thorough, alloc_placement *placement) {
    bool waited = lock_acquire(&shard->mutex);
    berth_status status = take_from_shard(gpu, shard, request, padded, thorough, placement);
    lock_release(&shard->mutex);
    if (waited)
        add_u32(&own->collisions, 1);
    return status;
}

static berth_status try_other_shards(berth_manager *gpu, pool_shard *own, const alloc_request *request,
                                     padded_request padded, bool thorough, alloc_placement *placement) {
    berth_status status = BERTH_ERROR_FULL;
    for (uint32_t number = 0; number < load_u32(&own->pool->shard_count) && status == BERTH_ERROR_FULL; number++)
        if (shard_at(own->pool, number) != own)
            status = try_shard(gpu, own, shard_at(own->pool, number), request, padded, thorough, placement);
    return status;
}

static berth_status try_other_size(berth_manager *gpu, pool_shard *own, const alloc_request *request,
                                   padded_request padded, alloc_placement *placement) {
    padded.group = padded.group == GROUP_SMALL ? GROUP_LARGE : GROUP_SMALL;
    berth_status status = BERTH_ERROR_FULL;
    lock_acquire(&own->mutex);
    if (berth__arena_is_roomy(own->arenas[padded.type][padded.group]))
        status = take_from_shard(gpu, own, request, padded, false, placement);
    lock_release(&own->mutex);
    return status;
}

/* The block range is new, so the request fits at its start. */
static uint32_t take_first_range(berth_manager *gpu, pool_shard *shard, block_range *added, tlsf_id node,
                                 padded_request padded) {
    uint64_t offset;
    if (added->arena)
        tlsf_take(&added->arena->space, node, padded.size, padded.alignment, 0);
    else if (added->order)
        berth__order_take(shard, callbacks_of(gpu), added, padded, &offset, &node);
    return node;
}

berth_status berth__take_from_new_block(berth_manager *gpu, pool_shard *own, const alloc_request *request,
                                        padded_request padded, block_request wanted, alloc_placement *placement) {
    memory_block *block;
    wanted.order.priority = own->pool->number         ? own->pool->priority
                            : request->memory->intent ? 0
                                                      : request->memory->priority;
    RETURN_IF_FAILED(berth__blocks_acquire(&gpu->blocks, &wanted, &block));
    uint64_t place;
    tlsf_id node;
    lock_acquire(&own->mutex);
    berth_status status = prepare_entry(gpu, own, request, &placement->ref);
    if (status == BERTH_OK)
        status = berth__shard_add_range(
            own, callbacks_of(gpu),
            (block_range){.block = block, .size = block->native.size, .born = load_u64(&gpu->epoch)}, block->group,
            &place, &node);
    if (status == BERTH_OK) {
        settle(own, request, place, take_first_range(gpu, own, range_at(own, place), node, padded), placement);
        placement->new_block = true;
    }
    lock_release(&own->mutex);
    if (status != BERTH_OK)
        berth__blocks_return(&gpu->blocks, block, true);
    return status;
}

/* Growth has overtaken defragmentation, whose block ranges have room that is paid for. */
static berth_status try_closed_ranges(berth_manager *gpu, pool_shard *own, const alloc_request *request,
                                      padded_request padded, alloc_placement *placement) {
    berth_status status = BERTH_ERROR_FULL;
    lock_acquire(&own->mutex);
    while (status == BERTH_ERROR_FULL && berth__shard_reopen_one(own, own->arenas[padded.type][padded.group]))
        status = take_from_shard(gpu, own, request, padded, false, placement);
    lock_release(&own->mutex);
    return status;
}

static block_request growth_block_request(berth_manager *gpu, pool_shard *own, padded_request padded) {
    lock_acquire(&own->mutex);
    const tlsf_arena *arena = own->arenas[padded.type][padded.group];
    block_request wanted =
        berth__shared_block_request(gpu, padded, arena ? arena->size : 0, arena ? arena->live_bytes : 0);
    lock_release(&own->mutex);
    return wanted;
}

static berth_status grow(berth_manager *gpu, pool_shard *own, const alloc_request *request, padded_request padded,
                         bool within_budget, alloc_placement *placement) {
    /* A shard borrows room from the others until that has cost it enough waiting. */
    berth_status status = try_shard(gpu, own, own, request, padded, false, placement);
    if (status == BERTH_ERROR_FULL && load_u32(&own->collisions) < COLLISIONS_TO_SPLIT)
        status = try_other_shards(gpu, own, request, padded, false, placement);
    if (status == BERTH_ERROR_FULL && padded.group <= GROUP_SMALL)
        status = try_other_size(gpu, own, request, padded, placement);
    if (status == BERTH_ERROR_FULL)
        status = try_closed_ranges(gpu, own, request, padded, placement);
    if (status != BERTH_ERROR_FULL)
        return status;
    lock_acquire(&own->pool->growth);
    status = try_shard(gpu, own, own, request, padded, false, placement);
    if (status == BERTH_ERROR_FULL) {
        block_request wanted = growth_block_request(gpu, own, padded);
        wanted.within_budget = within_budget;
        status = berth__take_from_new_block(gpu, own, request, padded, wanted, placement);
        store_u32(&own->collisions, 0);
    }
    lock_release(&own->pool->growth);
    return status;
}

/* When no block can be had: any range that fits, in any shard, and in any group that can safely take the request. */
static berth_status scavenge(berth_manager *gpu, pool_shard *own, const alloc_request *request, uint32_t type,
                             alloc_placement *placement) {
    padded_request segregated = pad_for_type(gpu, request, type, false);
    padded_request padded = pad_for_type(gpu, request, type, true);
    berth_status status = BERTH_ERROR_FULL;
    for (block_group group = 0; group < GROUP_COUNT && status == BERTH_ERROR_FULL; group++) {
        padded_request shape = group == GROUP_SMALL_IMAGES ? segregated : padded;
        if (group != shape.group && (group == GROUP_SMALL_IMAGES || shape.group == GROUP_WIDE))
            continue;
        shape.group = group;
        status = try_shard(gpu, own, own, request, shape, true, placement);
        if (status == BERTH_ERROR_FULL)
            status = try_other_shards(gpu, own, request, shape, true, placement);
    }
    return status;
}

static berth_status place_in_type(berth_manager *gpu, pool_shard *own, const alloc_request *request, uint32_t type,
                                  bool within_budget, alloc_placement *placement) {
    padded_request padded = pad_for_type(gpu, request, type, false);
    /* Lazy memory is committed by the block, so sharing one would commit it all. */
    bool must = must_be_dedicated(request) || (info_of(gpu)->types[type].flags & BERTH_TYPE_LAZY);
    /* No ranked group is aligned for multisampled targets. */
    must |= padded.group == GROUP_WIDE && rank_of(request->memory);
    berth_status status;
    if (must || would_be_dedicated(request)) {
        block_request wanted = berth__dedicated_block_request(gpu, request, padded);
        wanted.optional = !must;
        wanted.within_budget = within_budget || !must;
        status = berth__take_from_new_block(gpu, own, request, padded, wanted, placement);
        if (must || !is_lack_of_room(status))
            return status;
    }
    /* Before going over the budget, use up what is already paid for. */
    status = grow(gpu, own, request, padded, true, placement);
    if (!is_lack_of_room(status))
        return status;
    berth_status scavenged = scavenge(gpu, own, request, type, placement);
    if (scavenged != BERTH_ERROR_FULL)
        return scavenged;
    return status == BERTH_ERROR_OVER_BUDGET && !within_budget ? grow(gpu, own, request, padded, false, placement)
                                                               : status;
}

void berth__explain_no_room(berth_manager *gpu, const alloc_request *request, uint32_t type, berth_status status) {
    const berth_device_info *info = info_of(gpu);
    uint32_t heap = info->types[type].heap;
    berth_budget budget = berth__blocks_budget(&gpu->blocks, heap);
    const host_callbacks *callbacks = callbacks_of(gpu);
    label subject = berth__label(request->type, request->name);
    if (is_lack_of_room(status) && (request->memory->flags & BERTH_MEMORY_QUIET))
        return;
    if (!is_lack_of_room(status))
        (void)FAIL_STEP(gpu, status, "allocate", subject.text);
    else if (status == BERTH_ERROR_LIMIT && request->needs->size > info->max_block_size)
        berth__log_message(callbacks, BERTH_SEVERITY_ERROR,
                           "%s needs %s, but the device allocates at most %s at once: split it", subject.text,
                           BYTES(request->needs->size), BYTES(info->max_block_size));
    else if (status == BERTH_ERROR_LIMIT)
        berth__log_message(
            callbacks, BERTH_SEVERITY_ERROR,
            "%s of %s needs a new block, but the device allows only %u: free some, or make fewer dedicated",
            subject.text, BYTES(request->needs->size), info->max_block_count);
    else
        berth__log_message(callbacks, BERTH_SEVERITY_ERROR,
                           "no %s memory for %s: %s asked, and heap %u of %s has %s in use, budget %s: free some%s",
                           berth__intent_text(request->memory->intent), subject.text, BYTES(request->needs->size), heap,
                           BYTES(info->heaps[heap].size), BYTES(budget.usage), BYTES(budget.budget),
                           status == BERTH_ERROR_OVER_BUDGET ? ", or leave out BERTH_MEMORY_WITHIN_BUDGET" : "");
}

static berth_status search_types(berth_manager *gpu, pool_shard *own, const alloc_request *request,
                                 alloc_placement *placement) {
    const type_order *order = type_order_of(gpu, request->memory);
    uint32_t types = types_for(gpu, request);
    if (!types)
        return FAIL(callbacks_of(gpu), BERTH_ERROR_UNSUPPORTED,
                    "no memory type suits %s: %s memory is types %#x, and it can use types %#x%s",
                    LABEL(request->type, request->name), berth__intent_text(request->memory->intent),
                    request->memory->flags & BERTH_MEMORY_NO_FALLBACK ? order->proper_types : order->all_types,
                    request->needs->type_mask & (request->memory->type_mask ? request->memory->type_mask : UINT32_MAX),
                    request->needs->kind == BERTH_KIND_ANY ? ": give its kind" : "");
    uint32_t best_type = 0;
    berth_status verdict = BERTH_OK;
    for (uint32_t step = 0; step < order->count && (verdict == BERTH_OK || is_lack_of_room(verdict)); step++) {
        uint32_t type = order->types[step];
        if (!(types >> type & 1))
            continue;
        bool spare_bar = is_spared_bar(gpu, type, types);
        if (spare_bar && request->needs->size > info_of(gpu)->heaps[info_of(gpu)->types[type].heap].size / 4)
            continue;
        bool within_budget = spare_bar || (request->memory->flags & BERTH_MEMORY_WITHIN_BUDGET);
        berth_status status = device_is_lost(&gpu->device)
                                  ? BERTH_ERROR_DEVICE_LOST
                                  : place_in_type(gpu, own, request, type, within_budget, placement);
        if (status == BERTH_OK)
            return status;
        if (verdict == BERTH_OK || !is_lack_of_room(status) ||
            (!spare_bar && (gpu->type_orders.small_bar_types >> best_type & 1))) {
            verdict = status;
            best_type = type;
        }
    }
    berth__explain_no_room(gpu, request, best_type, verdict);
    return verdict;
}

berth_status berth__name_and_map(berth_manager *gpu, const alloc_request *request, const alloc_placement *placement) {
    berth_status status = BERTH_OK;
    if (request->name && *request->name) {
        lock_acquire(&placement->ref.page->shard->mutex);
        status = berth__shard_set_name(placement->ref, callbacks_of(gpu), request->name);
        unlock_entry(placement->ref);
        if (placement->block && placement->block->dedicated && !request->over)
            device_set_name(&gpu->device, OBJECT_MEMORY, placement->block->native.memory, request->name);
    }
    if (status == BERTH_OK && (request->memory->flags & MOBILE_FLAGS)) {
        lock_acquire(&placement->ref.page->shard->mutex);
        status = berth__mobility_add(gpu, request, placement->ref);
        unlock_entry(placement->ref);
    }
    if (status == BERTH_OK && placement->block && (request->memory->flags & BERTH_MEMORY_MAPPED)) {
        status = has_own_mapping(gpu, placement->ref) ? BERTH_OK : berth__blocks_map(&gpu->blocks, placement->block);
        if (status == BERTH_OK)
            placement->ref.entry->flags |= ENTRY_ALWAYS_MAPPED;
        else
            (void)FAIL_STEP(gpu, status, "map", LABEL(request->type, request->name));
    }
    if (status == BERTH_OK && gpu->reports_allocations && placement->block && !request->over) {
        lock_acquire(&placement->ref.page->shard->mutex);
        FOR_EACH_HOOK(gpu, allocated)
            status = status == BERTH_OK ? hooks->allocated(gpu, request, placement->ref) : status;
        unlock_entry(placement->ref);
    }
    if (status != BERTH_OK)
        berth__unplace(gpu, placement);
    return status;
}

berth_status berth__place_slow_path(berth_manager *gpu, const alloc_request *request, alloc_placement *placement) {
    const char *fault =
        request->memory->d3d12_heap_flags && !request->over && info_of(gpu)->api == BERTH_API_D3D12
            ? berth__d3d12_heap_flags_fault(request->memory, request->needs->kind, request->type == OBJECT_MEMORY)
            : NULL;
    if (fault)
        return REFUSE(callbacks_of(gpu), "cannot create %s: %s", LABEL(request->type, request->name), fault);
    if (request->over)
        return berth__place_over(gpu, request, placement);
    if (request->memory->pool.id)
        return berth__place_in_pool(gpu, request, placement);
    pool_shard *own = pool_own_shard(&gpu->default_pool);
    RETURN_IF_FAILED(search_types(gpu, own, request, placement));
    pool_rebalance(own, callbacks_of(gpu));
    return berth__name_and_map(gpu, request, placement);
}

void berth__fast_paths_plan(berth_manager *gpu) {
    for (berth_intent intent = 0; intent < BERTH_INTENT_COUNT; intent++) {
        for (berth_kind kind = 0; kind < BERTH_KIND_COUNT; kind++) {
            const type_order *order = &gpu->type_orders.type_orders[intent];
            berth_needs least = {1, 1, info_of(gpu)->kind_types[kind], kind, false, false, false};
            alloc_request request = {.needs = &least, .memory = &(berth_memory_desc){.intent = intent}};
            uint32_t step = 0;
            uint32_t earlier = 0;
            for (; step < order->count && !(least.type_mask >> order->types[step] & 1); step++)
                earlier |= 1U << order->types[step];
            if (step == order->count)
                continue;
            padded_request padded = pad_for_type(gpu, &request, order->types[step], false);
            if (padded.group != GROUP_SMALL_IMAGES && padded.alignment <= MAX_CACHED_SIZE)
                gpu->fast_paths[intent][kind] =
                    (fast_path){1U << padded.type, earlier | 1U << padded.type, (uint32_t)padded.alignment,
                                (uint8_t)padded.type, (uint8_t)padded.group};
        }
    }
}

berth_status berth__place_without_memory(berth_manager *gpu, const alloc_request *request, alloc_placement *placement) {
    pool_shard *own = pool_own_shard(&gpu->default_pool);
    *placement = (alloc_placement){0};
    lock_acquire(&own->mutex);
    berth_status status = prepare_entry(gpu, own, request, &placement->ref);
    if (status == BERTH_OK) {
        fill_entry(own, request, placement->ref, 0, 0);
        own->allocations++;
    }
    lock_release(&own->mutex);
    return status == BERTH_OK ? berth__name_and_map(gpu, request, placement) : status;
}

void berth__explain_memory_desc(const berth_manager *gpu, const berth_memory_desc *memory, object_type type,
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
    berth__log_message(callbacks_of(gpu), BERTH_SEVERITY_ERROR, "cannot create %s: %s", LABEL(type, name), cause);
}

berth_status berth__fill_new(berth_manager *gpu, const alloc_request *request, const byte_range *range) {
    bool zeroed = request->memory->flags & BERTH_MEMORY_ZEROED;
    if (!zeroed && (range->block->native.chained || request->over))
        return BERTH_OK;
    berth_status status = berth__copier_bytes(gpu, range, (host_copy){.fill = zeroed ? 0 : FILL_NEW});
    if (status == BERTH_OK || (status == BERTH_ERROR_UNSUPPORTED && !zeroed))
        return BERTH_OK;
    if (status == BERTH_ERROR_UNSUPPORTED)
        return FAIL(callbacks_of(gpu), status,
                    "cannot zero %s: its memory is not mappable, and a copy needs a graphics queue and a buffer",
                    LABEL(request->type, request->name));
    return FAIL_STEP(gpu, status, "fill", LABEL(request->type, request->name));
}
