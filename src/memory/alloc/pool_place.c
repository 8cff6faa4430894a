#include "memory/alloc/pool_place.h"

#include "memory/alloc/sizing.h"

/* A small budget is bought at once: in pieces, it could not hold one large thing beside one small. */
#define BOUGHT_WHOLE_UP_TO BERTH_MIB(16)

static berth_status take_in_order(berth_manager *gpu, lane *holder, const request *ask, fit shape, placement *spot) {
    RETURN_IF_FAILED(prepare_record(gpu, holder, ask, &spot->ref));
    berth_status status = BERTH_ERROR_FULL;
    for (uint32_t number = 1; number < holder->span_capacity && status == BERTH_ERROR_FULL; number++) {
        span *where = &holder->spans[number];
        if (!where->order || where->home->native.type != shape.type ||
            (shape.group == GROUP_WIDE && where->home->group != GROUP_WIDE))
            continue;
        uint64_t offset;
        uint32_t token;
        status = berth_order_take(holder, engine_of(gpu), where, shape, &offset, &token);
        if (status == BERTH_OK)
            settle(holder, ask, span_start(number) + offset, token, spot);
    }
    return status;
}

static berth_status take_from_arena(berth_manager *gpu, lane *holder, const request *ask, fit shape, placement *spot) {
    const arena *spans = holder->arenas[shape.type][shape.group];
    shape.recent_list = spans ? exact_list_of(&spans->kept, ask->needs->size, shape.size) : 0;
    berth_status status = take_from_lane(gpu, holder, ask, shape, true, spot);
    while (status == BERTH_ERROR_FULL && berth_lane_reopen_one(holder, spans))
        status = take_from_lane(gpu, holder, ask, shape, true, spot);
    return status;
}

berth_status berth_pool_take(berth_manager *gpu, pool *source, const request *ask, fit shape, placement *spot) {
    lane *holder = &source->first_lane;
    lock_acquire(&holder->mutex);
    berth_status status = (pool_is_ordered(source) ? take_in_order : take_from_arena)(gpu, holder, ask, shape, spot);
    /* A heap that is aligned for multisampled targets takes anything else too. */
    if (status == BERTH_ERROR_FULL && shape.group == GROUP_LARGE && !pool_is_ordered(source)) {
        shape.group = GROUP_WIDE;
        status = take_from_arena(gpu, holder, ask, shape, spot);
    }
    lock_release(&holder->mutex);
    return status;
}

/* An offset in a heap can meet a lesser alignment whatever the heap's own. */
static bool needs_wide_heap(const berth_manager *gpu, const berth_needs *needs) {
    return info_of(gpu)->api == BERTH_API_D3D12 &&
           (needs->multisampled || needs->alignment % D3D12_MULTISAMPLE_ALIGNMENT == 0);
}

static fit fit_in_pool(const berth_manager *gpu, const pool *source, const request *ask, uint32_t type) {
    fit shape = fit_in_type(gpu, ask, type, true);
    fit_pad(&shape, source->unit);
    if (shape.group == GROUP_SMALL || (shape.group == GROUP_WIDE && !needs_wide_heap(gpu, ask->needs)))
        shape.group = GROUP_LARGE;
    return shape;
}

/* A span aligns offsets from its own start. If that is not aligned enough in the block, the request takes room to shift
 * in. */
static berth_status take_aligned(berth_manager *gpu, pool *source, const request *ask, uint32_t type, placement *spot) {
    fit shape = fit_in_pool(gpu, source, ask, type);
    uint64_t alignment = fit_in_type(gpu, ask, type, true).alignment;
    if (source->section_alignment % alignment == 0)
        return berth_pool_take(gpu, source, ask, shape, spot);
    shape.size = round_up(shape.size + alignment - 1, source->unit);
    shape.alignment = source->unit;
    RETURN_IF_FAILED(berth_pool_take(gpu, source, ask, shape, spot));
    uint64_t shift = padding_for(spot->offset, alignment);
    spot->ref.entry->place += shift;
    spot->ref.entry->recent_list = 0;
    spot->offset += shift;
    return BERTH_OK;
}

static bool takes_all_it_holds(const berth_manager *gpu, const pool *source, uint32_t type) {
    for (berth_kind kind = BERTH_KIND_BUFFER; kind < BERTH_KIND_COUNT; kind++)
        if ((source->holds >> (kind - BERTH_KIND_BUFFER) & 1) && !(info_of(gpu)->kind_types[kind] >> type & 1))
            return false;
    return true;
}

static block_wish wish_for_growth(berth_manager *gpu, pool *source, const request *ask, fit *shape) {
    lane *holder = &source->first_lane;
    lock_acquire(&holder->mutex);
    uint64_t reserved = holder->reserved;
    uint64_t live_bytes = holder->live_bytes;
    lock_release(&holder->mutex);
    uint64_t room = subtract_or_zero(source->budget, reserved);
    bool is_last = room <= BOUGHT_WHOLE_UP_TO && !must_be_dedicated(ask);
    bool serves_all = takes_all_it_holds(gpu, source, shape->type);
    if (is_last && serves_all && (source->holds & BERTH_HOLDS_TARGETS) && info_of(gpu)->api == BERTH_API_D3D12 &&
        room % D3D12_MULTISAMPLE_ALIGNMENT == 0)
        shape->group = GROUP_WIDE;
    block_wish wish = must_be_dedicated(ask) ? berth_wish_for_dedicated(gpu, ask, *shape)
                                             : berth_wish_for_shared(gpu, *shape, reserved, live_bytes);
    wish.most = wish.dedicated ? room : round_down(room, wish.order.alignment);
    /* Where kinds need types of their own, the other two have to be left some. */
    if (is_last)
        wish.wanted = max_u64(wish.order.size, serves_all ? wish.most : round_down(room / 3, wish.order.alignment));
    wish.within_budget = ask->memory->flags & BERTH_MEMORY_WITHIN_BUDGET;
    return wish;
}

static berth_status take_from_any(berth_manager *gpu, pool *source, const request *ask, uint32_t types,
                                  placement *spot) {
    const route *way = &gpu->routes.routes[source->intent];
    berth_status status = BERTH_ERROR_FULL;
    for (uint32_t step = 0; step < way->count && status == BERTH_ERROR_FULL && !must_be_dedicated(ask); step++)
        if (types >> way->types[step] & 1)
            status = take_aligned(gpu, source, ask, way->types[step], spot);
    return status;
}

/* The growth lock is held. BERTH_ERROR_FULL is for the pool's budget; it logs what the device lacks. */
static berth_status grow(berth_manager *gpu, pool *source, const request *ask, uint32_t types, placement *spot) {
    const route *way = &gpu->routes.routes[source->intent];
    berth_status verdict = BERTH_ERROR_FULL;
    uint32_t failed_type = 0;
    for (uint32_t step = 0; step < way->count && is_lack_of_room(verdict); step++) {
        if (!(types >> way->types[step] & 1))
            continue;
        fit shape = fit_in_pool(gpu, source, ask, way->types[step]);
        block_wish wish = wish_for_growth(gpu, source, ask, &shape);
        wish.within_budget |= is_spared_bar(gpu, shape.type, types);
        if (wish.order.size > wish.most)
            continue;
        berth_status status = berth_take_from_new_block(gpu, &source->first_lane, ask, shape, wish, spot);
        if (status == BERTH_OK)
            return status;
        if (verdict == BERTH_ERROR_FULL || !is_lack_of_room(status)) {
            verdict = status;
            failed_type = shape.type;
        }
    }
    if (verdict != BERTH_ERROR_FULL)
        berth_explain_no_room(gpu, ask, failed_type, verdict);
    return verdict;
}

berth_status berth_pool_refuse_full(berth_manager *gpu, pool *source, const request *ask) {
    berth_pool_info info;
    if (!engine_of(gpu)->log.write || (ask->memory->flags & BERTH_MEMORY_QUIET) ||
        berth_pool_get(gpu, pool_handle(source), &info) != BERTH_OK)
        return BERTH_ERROR_FULL;
    /* Otherwise the numbers would seem to say that it fits. */
    bool tells_alignment = info.largest_free_range >= ask->needs->size;
    return FAIL(engine_of(gpu), BERTH_ERROR_FULL,
                "pool \"%s\" is full: %s asked for %s%s%s, %s free in %" PRIu64 " range%s, the largest %s, budget %s: "
                "free some, raise the budget, or name a pool to spill into%s",
                source->name, BYTES(ask->needs->size), LABEL(ask->type, ask->name),
                tells_alignment ? ", aligned to " : "", tells_alignment ? BYTES(ask->needs->alignment) : "",
                BYTES(info.free_bytes), info.free_ranges, info.free_ranges == 1 ? "" : "s",
                BYTES(info.largest_free_range), BYTES(info.budget),
                load_u32(&gpu->defers) ? "; what is destroyed holds its room until the GPU has passed it" : "");
}

/* The types that the pool could ever give to this request. */
static uint32_t types_for(const berth_manager *gpu, const pool *source, const request *ask) {
    const berth_memory_desc *memory = ask->memory;
    uint32_t types = (source->grows ? source->type_mask : source->fixed_types) & ask->needs->type_mask;
    if (memory->flags & BERTH_MEMORY_NO_FALLBACK)
        types &= gpu->routes.routes[source->intent].proper_types;
    return memory->type_mask ? types & memory->type_mask : types;
}

static const char *misfit(const berth_manager *gpu, const pool *source, const request *ask) {
    const berth_memory_desc *memory = ask->memory;
    berth_kind kind = ask->needs->kind;
    if (memory->intent && memory->intent != source->intent)
        return "the pool has another intent";
    if ((memory->flags & BERTH_MEMORY_MAPPED) && !source->intent)
        return "the pool is device memory, which cannot be mapped on every GPU";
    if (source->buffer.usage & BERTH_BUFFER_ACCELERATION)
        return "the pool holds only acceleration structures";
    if (source->buffer.usage && ask->resource)
        return "it would alias the pool's buffer; take a slice, or place it over one";
    if (kind != BERTH_KIND_ANY && !(source->holds >> (kind - BERTH_KIND_BUFFER) & 1))
        return kind == BERTH_KIND_BUFFER    ? "the pool holds no buffers"
               : kind == BERTH_KIND_TEXTURE ? "the pool holds no textures"
                                            : "the pool holds no targets";
    uint32_t types = types_for(gpu, source, ask);
    if (!types)
        return "the pool has no memory of a type that takes it";
    if (!source->intent && needs_wide_heap(gpu, ask->needs) && !(types & source->wide_types) && !source->grows &&
        !source->spills)
        return "it needs a heap that is aligned to 4 MiB, which a fixed pool has only for targets";
    if (must_be_dedicated(ask) && !source->grows && !source->spills)
        return "it needs a block of its own, and the pool is fixed";
    return NULL;
}

berth_status berth_place_in_pool(berth_manager *gpu, const request *given, placement *spot) {
    pool *source;
    RETURN_IF_FAILED(find_pool(gpu, given->memory->pool, &source));
    berth_needs needs = *given->needs;
    berth_memory_desc memory = *given->memory;
    request ask = *given;
    ask.needs = &needs;
    ask.memory = &memory;
    if (needs.kind == BERTH_KIND_ANY && !given->resource && source->holds == BERTH_HOLDS_BUFFERS)
        needs.type_mask = info_of(gpu)->kind_types[BERTH_KIND_BUFFER];
    const char *fault = misfit(gpu, source, &ask);
    if (fault)
        return REFUSE(engine_of(gpu), "cannot create %s in pool \"%s\": %s", LABEL(ask.type, ask.name), source->name,
                      fault);
    if (device_is_lost(&gpu->device))
        return FAIL_STEP(gpu, BERTH_ERROR_DEVICE_LOST, "allocate", LABEL(ask.type, ask.name));

    memory.intent = source->intent;
    memory.flags |= source->flags;
    uint32_t types = types_for(gpu, source, &ask);
    berth_status status = take_from_any(gpu, source, &ask, types, spot);
    if (status == BERTH_ERROR_FULL && source->grows) {
        lock_acquire(&source->growth);
        status = take_from_any(gpu, source, &ask, types, spot);
        if (status == BERTH_ERROR_FULL)
            status = grow(gpu, source, &ask, types, spot);
        lock_release(&source->growth);
    }
    if (status != BERTH_ERROR_FULL)
        return status == BERTH_OK ? berth_name_and_map(gpu, &ask, spot) : status;
    if (!pool_can_spill(gpu, source))
        return berth_pool_refuse_full(gpu, source, &ask);
    memory.pool = source->spill;
    memory.intent = memory.pool.id ? BERTH_INTENT_DEVICE : source->intent;
    return berth_place_anyhow(gpu, &ask, spot);
}
