#include "memory/alloc/pool_place.h"

#include "memory/alloc/sizing.h"

/* A small budget is bought at once: in pieces, it could not hold one large thing beside one small. */
#define BOUGHT_WHOLE_UP_TO BERTH_MIB(16)

static berth_status take_in_order(berth_manager *gpu, pool_shard *shard, const alloc_request *request,
                                  padded_request padded, alloc_placement *placement) {
    RETURN_IF_FAILED(prepare_entry(gpu, shard, request, &placement->ref));
    berth_status status = BERTH_ERROR_FULL;
    for (uint32_t number = 1; number < shard->range_capacity && status == BERTH_ERROR_FULL; number++) {
        block_range *range = &shard->ranges[number];
        if (!range->order || range->block->native.type != padded.type ||
            (padded.group == GROUP_WIDE && range->block->group != GROUP_WIDE))
            continue;
        uint64_t offset;
        uint32_t token;
        status = berth__order_take(shard, callbacks_of(gpu), range, padded, &offset, &token);
        if (status == BERTH_OK)
            settle(shard, request, range_start(number) + offset, token, placement);
    }
    return status;
}

static berth_status take_from_arena(berth_manager *gpu, pool_shard *shard, const alloc_request *request,
                                    padded_request padded, alloc_placement *placement) {
    const tlsf_arena *arena = shard->arenas[padded.type][padded.group];
    padded.cache_list = arena ? exact_list_of(&arena->cache, request->needs->size, padded.size) : 0;
    berth_status status = take_from_shard(gpu, shard, request, padded, true, placement);
    while (status == BERTH_ERROR_FULL && berth__shard_reopen_one(shard, arena))
        status = take_from_shard(gpu, shard, request, padded, true, placement);
    return status;
}

berth_status berth__pool_take(berth_manager *gpu, memory_pool *pool, const alloc_request *request,
                              padded_request padded, alloc_placement *placement) {
    pool_shard *shard = &pool->first_shard;
    lock_acquire(&shard->mutex);
    berth_status status =
        (pool_is_ordered(pool) ? take_in_order : take_from_arena)(gpu, shard, request, padded, placement);
    /* A heap that is aligned for multisampled targets takes anything else too. */
    if (status == BERTH_ERROR_FULL && padded.group == GROUP_LARGE && !pool_is_ordered(pool)) {
        padded.group = GROUP_WIDE;
        status = take_from_arena(gpu, shard, request, padded, placement);
    }
    lock_release(&shard->mutex);
    return status;
}

/* An offset in a heap can meet a lesser alignment whatever the heap's own. */
static bool needs_wide_heap(const berth_manager *gpu, const berth_needs *needs) {
    return info_of(gpu)->api == BERTH_API_D3D12 &&
           (needs->multisampled || needs->alignment % D3D12_MULTISAMPLE_ALIGNMENT == 0);
}

static padded_request pad_for_pool(const berth_manager *gpu, const memory_pool *pool, const alloc_request *request,
                                   uint32_t type) {
    padded_request padded = pad_for_type(gpu, request, type, true);
    pad_request(&padded, pool->unit);
    if (padded.group == GROUP_SMALL || (padded.group == GROUP_WIDE && !needs_wide_heap(gpu, request->needs)))
        padded.group = GROUP_LARGE;
    return padded;
}

/* A block range aligns offsets from its own start. If that is not aligned enough in the block, the request takes room
 * to shift in. */
static berth_status take_aligned(berth_manager *gpu, memory_pool *pool, const alloc_request *request, uint32_t type,
                                 alloc_placement *placement) {
    padded_request padded = pad_for_pool(gpu, pool, request, type);
    uint64_t alignment = pad_for_type(gpu, request, type, true).alignment;
    if (pool->section_alignment % alignment == 0)
        return berth__pool_take(gpu, pool, request, padded, placement);
    padded.size = round_up(padded.size + alignment - 1, pool->unit);
    padded.alignment = pool->unit;
    RETURN_IF_FAILED(berth__pool_take(gpu, pool, request, padded, placement));
    uint64_t shift = padding_for(placement->offset, alignment);
    placement->ref.entry->place += shift;
    placement->ref.entry->cache_list = 0;
    placement->offset += shift;
    return BERTH_OK;
}

static bool takes_all_it_holds(const berth_manager *gpu, const memory_pool *pool, uint32_t type) {
    for (berth_kind kind = BERTH_KIND_BUFFER; kind < BERTH_KIND_COUNT; kind++)
        if ((pool->holds >> (kind - BERTH_KIND_BUFFER) & 1) && !(info_of(gpu)->kind_types[kind] >> type & 1))
            return false;
    return true;
}

static block_request growth_block_request(berth_manager *gpu, memory_pool *pool, const alloc_request *request,
                                          padded_request *padded) {
    pool_shard *shard = &pool->first_shard;
    lock_acquire(&shard->mutex);
    uint64_t reserved = shard->reserved;
    uint64_t live_bytes = shard->live_bytes;
    lock_release(&shard->mutex);
    uint64_t room = subtract_or_zero(pool->budget, reserved);
    bool is_last = room <= BOUGHT_WHOLE_UP_TO && !must_be_dedicated(request);
    bool serves_all = takes_all_it_holds(gpu, pool, padded->type);
    if (is_last && serves_all && (pool->holds & BERTH_HOLDS_TARGETS) && info_of(gpu)->api == BERTH_API_D3D12 &&
        room % D3D12_MULTISAMPLE_ALIGNMENT == 0)
        padded->group = GROUP_WIDE;
    block_request wanted = must_be_dedicated(request) ? berth__dedicated_block_request(gpu, request, *padded)
                                                      : berth__shared_block_request(gpu, *padded, reserved, live_bytes);
    wanted.most = wanted.dedicated ? room : round_down(room, wanted.order.alignment);
    /* Where kinds need types of their own, the other two have to be left some. */
    if (is_last)
        wanted.wanted =
            max_u64(wanted.order.size, serves_all ? wanted.most : round_down(room / 3, wanted.order.alignment));
    wanted.within_budget = request->memory->flags & BERTH_MEMORY_WITHIN_BUDGET;
    return wanted;
}

static berth_status take_from_any(berth_manager *gpu, memory_pool *pool, const alloc_request *request, uint32_t types,
                                  alloc_placement *placement) {
    const type_order *order = &gpu->type_orders.type_orders[pool->intent];
    berth_status status = BERTH_ERROR_FULL;
    for (uint32_t step = 0; step < order->count && status == BERTH_ERROR_FULL && !must_be_dedicated(request); step++)
        if (types >> order->types[step] & 1)
            status = take_aligned(gpu, pool, request, order->types[step], placement);
    return status;
}

/* The growth lock is held. BERTH_ERROR_FULL is for the pool's budget; it logs what the device lacks. */
static berth_status grow(berth_manager *gpu, memory_pool *pool, const alloc_request *request, uint32_t types,
                         alloc_placement *placement) {
    const type_order *order = &gpu->type_orders.type_orders[pool->intent];
    berth_status verdict = BERTH_ERROR_FULL;
    uint32_t failed_type = 0;
    for (uint32_t step = 0; step < order->count && is_lack_of_room(verdict); step++) {
        if (!(types >> order->types[step] & 1))
            continue;
        padded_request padded = pad_for_pool(gpu, pool, request, order->types[step]);
        block_request wanted = growth_block_request(gpu, pool, request, &padded);
        wanted.within_budget |= is_spared_bar(gpu, padded.type, types);
        if (wanted.order.size > wanted.most)
            continue;
        berth_status status = berth__take_from_new_block(gpu, &pool->first_shard, request, padded, wanted, placement);
        if (status == BERTH_OK)
            return status;
        if (verdict == BERTH_ERROR_FULL || !is_lack_of_room(status)) {
            verdict = status;
            failed_type = padded.type;
        }
    }
    if (verdict != BERTH_ERROR_FULL)
        berth__explain_no_room(gpu, request, failed_type, verdict);
    return verdict;
}

berth_status berth__pool_refuse_full(berth_manager *gpu, memory_pool *pool, const alloc_request *request) {
    berth_pool_info info;
    if (!callbacks_of(gpu)->log.write || (request->memory->flags & BERTH_MEMORY_QUIET) ||
        berth_pool_get(gpu, pool_handle(pool), &info) != BERTH_OK)
        return BERTH_ERROR_FULL;
    /* Otherwise the numbers would seem to say that it fits. */
    bool tells_alignment = info.largest_free_range >= request->needs->size;
    return FAIL(callbacks_of(gpu), BERTH_ERROR_FULL,
                "pool \"%s\" is full: %s asked for %s%s%s, %s free in %" PRIu64 " range%s, the largest %s, budget %s: "
                "free some, raise the budget, or name a pool to spill into%s",
                pool->name, BYTES(request->needs->size), LABEL(request->type, request->name),
                tells_alignment ? ", aligned to " : "", tells_alignment ? BYTES(request->needs->alignment) : "",
                BYTES(info.free_bytes), info.free_ranges, info.free_ranges == 1 ? "" : "s",
                BYTES(info.largest_free_range), BYTES(info.budget),
                load_u32(&gpu->defers) ? "; what is destroyed holds its room until the GPU has passed it" : "");
}

/* The types that the pool could ever give to this request. */
static uint32_t types_for(const berth_manager *gpu, const memory_pool *pool, const alloc_request *request) {
    const berth_memory_desc *memory = request->memory;
    uint32_t types = (pool->grows ? pool->type_mask : pool->fixed_types) & request->needs->type_mask;
    if (memory->flags & BERTH_MEMORY_NO_FALLBACK)
        types &= gpu->type_orders.type_orders[pool->intent].proper_types;
    return memory->type_mask ? types & memory->type_mask : types;
}

static const char *misfit(const berth_manager *gpu, const memory_pool *pool, const alloc_request *request) {
    const berth_memory_desc *memory = request->memory;
    berth_kind kind = request->needs->kind;
    if (memory->intent && memory->intent != pool->intent)
        return "the pool has another intent";
    if ((memory->flags & BERTH_MEMORY_MAPPED) && !pool->intent)
        return "the pool is device memory, which cannot be mapped on every GPU";
    if (pool->buffer.usage & BERTH_BUFFER_ACCELERATION)
        return "the pool holds only acceleration structures";
    if (pool->buffer.usage && request->resource)
        return "it would alias the pool's buffer; take a slice, or place it over one";
    if (kind != BERTH_KIND_ANY && !(pool->holds >> (kind - BERTH_KIND_BUFFER) & 1))
        return kind == BERTH_KIND_BUFFER    ? "the pool holds no buffers"
               : kind == BERTH_KIND_TEXTURE ? "the pool holds no textures"
                                            : "the pool holds no targets";
    uint32_t types = types_for(gpu, pool, request);
    if (!types)
        return "the pool has no memory of a type that takes it";
    if (!pool->intent && needs_wide_heap(gpu, request->needs) && !(types & pool->wide_types) && !pool->grows &&
        !pool->spills)
        return "it needs a heap that is aligned to 4 MiB, which a fixed pool has only for targets";
    if (must_be_dedicated(request) && !pool->grows && !pool->spills)
        return "it needs a block of its own, and the pool is fixed";
    return NULL;
}

berth_status berth__place_in_pool(berth_manager *gpu, const alloc_request *given, alloc_placement *placement) {
    memory_pool *pool;
    RETURN_IF_FAILED(find_pool(gpu, given->memory->pool, &pool));
    berth_needs needs = *given->needs;
    berth_memory_desc memory = *given->memory;
    alloc_request request = *given;
    request.needs = &needs;
    request.memory = &memory;
    if (needs.kind == BERTH_KIND_ANY && !given->resource && pool->holds == BERTH_HOLDS_BUFFERS)
        needs.type_mask = info_of(gpu)->kind_types[BERTH_KIND_BUFFER];
    const char *fault = misfit(gpu, pool, &request);
    if (fault)
        return REFUSE(callbacks_of(gpu), "cannot create %s in pool \"%s\": %s", LABEL(request.type, request.name),
                      pool->name, fault);
    if (device_is_lost(&gpu->device))
        return FAIL_STEP(gpu, BERTH_ERROR_DEVICE_LOST, "allocate", LABEL(request.type, request.name));

    memory.intent = pool->intent;
    memory.flags |= pool->flags;
    uint32_t types = types_for(gpu, pool, &request);
    berth_status status = take_from_any(gpu, pool, &request, types, placement);
    if (status == BERTH_ERROR_FULL && pool->grows) {
        lock_acquire(&pool->growth);
        status = take_from_any(gpu, pool, &request, types, placement);
        if (status == BERTH_ERROR_FULL)
            status = grow(gpu, pool, &request, types, placement);
        lock_release(&pool->growth);
    }
    if (status != BERTH_ERROR_FULL)
        return status == BERTH_OK ? berth__name_and_map(gpu, &request, placement) : status;
    if (!pool_can_spill(gpu, pool))
        return berth__pool_refuse_full(gpu, pool, &request);
    memory.pool = pool->spill;
    memory.intent = memory.pool.id ? BERTH_INTENT_DEVICE : pool->intent;
    return berth__place_slow_path(gpu, &request, placement);
}
