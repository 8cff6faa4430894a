#include "memory/block/block_manager.h"

#include "base/number.h"

/* A world streams in waves that are seconds apart, and a block that is freed between two would only be bought again. */
#define IDLE_TICKS 600
#define IDLE_BYTES_WITHOUT_TICKS BERTH_MIB(64)

/* Blocks shrink no further to suit a budget; below it they would use up the count of blocks instead. */
#define LEAST_SHRUNK_SIZE BERTH_KIB(256)

#define KEPT_BY_DEFRAGMENTATION BERTH_MIB(8)

#define ANY_HEAP UINT32_MAX

static const berth_device_info *device_info(const ledger *books) {
    return &books->gpu->driver->info;
}

static uint32_t heap_of(const ledger *books, uint32_t type) {
    return device_info(books)->types[type].heap;
}

static void refresh_budgets(ledger *books) {
    driver_budget told[BERTH_MAX_HEAPS] = {0};
    backend *driver = books->gpu->driver;
    driver->ops->read_budgets(driver, told);
    for (uint32_t heap = 0; heap < driver->info.heap_count; heap++) {
        heap_account *account = &books->heaps[heap];
        uint64_t size = driver->info.heaps[heap].size;
        /* Drivers have reported both no budget at all and more than the heap. */
        bool known = told[heap].known && told[heap].budget;
        account->budget = known ? min_u64(told[heap].budget, size) : size / 5 * 4;
        account->other_usage = known ? subtract_or_zero(told[heap].usage, account->reserved - account->evicted) : 0;
        /* Others count against the engine's own budget only once they have taken all that it leaves of the driver's. */
        uint64_t left_over = account->most ? subtract_or_zero(account->budget, account->most) : 0;
        account->budget -= left_over;
        account->other_usage = subtract_or_zero(account->other_usage, left_over);
    }
}

static uint64_t usage_of(const heap_account *account) {
    return add_saturated(account->reserved - account->evicted, account->other_usage);
}

static uint64_t budget_room(const ledger *books, uint32_t heap) {
    return subtract_or_zero(books->heaps[heap].budget, usage_of(&books->heaps[heap]));
}

static uint64_t heap_room(const ledger *books, uint32_t heap) {
    return subtract_or_zero(device_info(books)->heaps[heap].size,
                            books->heaps[heap].reserved - books->heaps[heap].evicted);
}

void berth_ledger_init(ledger *books, device *gpu) {
    berth_lock_init(&books->mutex, RANK_BLOCKS);
    books->gpu = gpu;
    refresh_budgets(books);
}

static void announce(const ledger *books, const block *subject, bool released) {
    const berth_config *config = &books->gpu->driver->config;
    if (config->on_block)
        CALL_ENGINE(config->on_block(config->user, &(berth_block_event){.released = released,
                                                                        .dedicated = subject->dedicated,
                                                                        .type = subject->native.type,
                                                                        .block = subject->number,
                                                                        .size = subject->native.size,
                                                                        .native = subject->native.memory}));
}

static void raise_level(block_level *level, uint64_t size) {
    level->now += size;
    level->peak = max_u64(level->peak, level->now);
}

static void enlist(ledger *books, block *made) {
    made->older = books->newest;
    if (made->older)
        made->older->newer = made;
    books->newest = made;
    raise_level(&books->heap_levels[heap_of(books, made->native.type)], made->native.size);
    raise_level(&books->type_levels[made->native.type], made->native.size);
}

static void delist(ledger *books, const block *victim) {
    *(victim->newer ? &victim->newer->older : &books->newest) = victim->older;
    if (victim->older)
        victim->older->newer = victim->newer;
    books->heap_levels[heap_of(books, victim->native.type)].now -= victim->native.size;
    books->type_levels[victim->native.type].now -= victim->native.size;
}

static void drop_mapping(ledger *books, block *target) {
    backend *driver = books->gpu->driver;
    if (load_pointer(&target->mapped))
        driver->ops->unmap(driver, &target->native);
    store_pointer(&target->mapped, NULL);
}

static void release(ledger *books, block *victim) {
    backend *driver = books->gpu->driver;
    announce(books, victim, true);
    delist(books, victim);
    berth_ledger_forget_eviction(books, victim);
    drop_mapping(books, victim);
    driver->ops->release(driver, &victim->native);
    books->heaps[heap_of(books, victim->native.type)].reserved -= victim->native.size;
    books->reserved -= victim->native.size;
    books->block_count--;
    HOST_DELETE(&driver->engine, victim);
}

static block *unlink_idle(ledger *books, block **link) {
    block *taken = *link;
    *link = taken->next_idle;
    books->idle_bytes -= taken->native.size;
    return taken;
}

/* Returns its size, or 0 if the heap has no idle block. */
static uint64_t release_largest_idle(ledger *books, uint32_t heap) {
    block **largest = NULL;
    for (block **link = &books->idle; *link; link = &(*link)->next_idle)
        if ((heap == ANY_HEAP || heap_of(books, (*link)->native.type) == heap) &&
            (!largest || (*link)->native.size >= (*largest)->native.size))
            largest = link;
    if (!largest)
        return 0;
    uint64_t size = (*largest)->native.size;
    release(books, unlink_idle(books, largest));
    return size;
}

static bool release_all_idle(ledger *books, uint32_t heap) {
    bool any = false;
    while (release_largest_idle(books, heap))
        any = true;
    return any;
}

static uint64_t most_of(const block_wish *wish) {
    return wish->most ? wish->most : UINT64_MAX;
}

/* Staging would only have to buy its blocks back, and they are mapped. */
static bool can_serve(block_group idle, block_group wanted) {
    return (idle == GROUP_HOST) == (wanted == GROUP_HOST) && (idle == GROUP_WIDE || wanted != GROUP_WIDE);
}

/* The smallest that fits. Not one far too large: a small and lasting allocation would pin it. */
static block *reuse_idle(ledger *books, const block_wish *wish) {
    block **best = NULL;
    for (block **link = &books->idle; *link; link = &(*link)->next_idle) {
        const block *idle = *link;
        uint64_t size = idle->native.size;
        if (idle->native.type == wish->order.type && can_serve(idle->group, wish->group) && size >= wish->order.size &&
            size <= 2 * wish->wanted && size <= most_of(wish) && (!best || size < (*best)->native.size))
            best = link;
    }
    backend *driver = books->gpu->driver;
    if (!best ||
        ((*best)->priority != wish->order.priority &&
         !(driver->ops->set_priority && driver->ops->set_priority(driver, &(*best)->native, wish->order.priority))))
        return NULL;
    block *taken = unlink_idle(books, best);
    taken->priority = wish->order.priority;
    taken->group = wish->group;
    return taken;
}

/* Idle blocks go before they would cost anything: a block slot, the budget, or a new peak. */
static void make_room(ledger *books, uint32_t heap, uint64_t size) {
    if (books->block_count >= device_info(books)->max_block_count)
        release_largest_idle(books, ANY_HEAP);
    while (budget_room(books, heap) < size && release_largest_idle(books, heap))
        continue;
    while (books->idle_bytes > books->peak_reserved / 32 &&
           books->reserved + size > books->peak_reserved + books->idle_allowance) {
        /* If two kinds of memory take turns, this would free and buy the same blocks for ever; so each time, yield. */
        books->idle_allowance += release_largest_idle(books, ANY_HEAP) / 32;
    }
}

/* Halving leaves some of the room to the heap's other users. */
static uint64_t shrink_to(uint64_t room, uint64_t size, uint64_t least, uint64_t unit) {
    while (size > room && size / 2 >= max_u64(least, LEAST_SHRUNK_SIZE))
        size = round_up(size / 2, unit);
    return size <= room ? size : max_u64(round_down(room, unit), least);
}

static berth_status choose_size(const ledger *books, const block_wish *wish, uint64_t wanted, uint64_t *size) {
    const berth_device_info *info = device_info(books);
    uint32_t heap = heap_of(books, wish->order.type);
    uint64_t least = wish->order.size;
    uint64_t room = min_u64(heap_room(books, heap), info->max_block_size);
    uint64_t slots = info->max_block_count - books->block_count;
    if (least > heap_room(books, heap))
        return BERTH_ERROR_OUT_OF_DEVICE_MEMORY;
    if (least > room || !slots || (wish->optional && slots <= info->max_block_count / 4))
        return BERTH_ERROR_LIMIT;
    if (least <= budget_room(books, heap))
        room = min_u64(room, budget_room(books, heap));
    else if (wish->within_budget)
        return BERTH_ERROR_OVER_BUDGET;
    else /* every spare byte now makes the system page */
        wanted =
            min_u64(wanted, round_up(max_u64(round_down(wanted / 8, least), LEAST_SHRUNK_SIZE), wish->order.alignment));
    *size =
        wish->dedicated || wish->exact ? least : shrink_to(room, max_u64(wanted, least), least, wish->order.alignment);
    return BERTH_OK;
}

/* With few slots left, blocks have to be large enough for those slots to reach the rest of the heap. */
static uint64_t wanted_size(const ledger *books, const block_wish *wish) {
    const berth_device_info *info = device_info(books);
    uint64_t slots = info->max_block_count - books->block_count;
    if (wish->dedicated || (slots > info->max_block_count / 2 && slots > 64))
        return wish->wanted;
    uint64_t share = heap_room(books, heap_of(books, wish->order.type)) / max_u64(slots, 1);
    return max_u64(wish->wanted,
                   round_up(min_u64(share, info->max_block_size), max_u64(LEAST_SHRUNK_SIZE, wish->order.alignment)));
}

/* The lock is dropped for the driver's call, which can take milliseconds; the bytes are booked meanwhile. */
static berth_status call_driver(ledger *books, const block_order *order, native_block *made) {
    heap_account *account = &books->heaps[heap_of(books, order->type)];
    account->reserved += order->size;
    books->block_count++;
    lock_release(&books->mutex);
    berth_status status = device_allocate(books->gpu, order, made);
    lock_acquire(&books->mutex);
    if (status != BERTH_OK) {
        account->reserved -= order->size;
        books->block_count--;
    }
    return status;
}

static berth_status allocate(ledger *books, const block_wish *wish, native_block *made) {
    uint32_t heap = heap_of(books, wish->order.type);
    block_order order = wish->order;
    uint64_t wanted = min_u64(wanted_size(books, wish), most_of(wish));
    if (order.size <= device_info(books)->heaps[heap].size)
        make_room(books, heap, wanted);
    for (;;) {
        RETURN_IF_FAILED(choose_size(books, wish, wanted, &order.size));
        berth_status status = call_driver(books, &order, made);
        if (status != BERTH_ERROR_OUT_OF_DEVICE_MEMORY)
            return status;
        if (release_all_idle(books, heap))
            continue;
        if (order.size == wish->order.size)
            return status;
        wanted = order.size / 2 < LEAST_SHRUNK_SIZE ? 0 : round_down(order.size / 2, wish->order.alignment);
    }
}

static berth_status make_block(ledger *books, const block_wish *wish, block **taken) {
    const host *engine = &books->gpu->driver->engine;
    block *made = HOST_NEW(engine, block);
    if (!made)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    berth_status status = allocate(books, wish, &made->native);
    if (status != BERTH_OK) {
        HOST_DELETE(engine, made);
        return status;
    }
    made->number = books->blocks_made++;
    made->group = wish->group;
    made->dedicated = wish->dedicated;
    made->priority = wish->order.priority;
    books->reserved += made->native.size;
    if (books->reserved > books->peak_reserved) {
        books->idle_allowance = subtract_or_zero(books->idle_allowance, books->reserved - books->peak_reserved);
        books->peak_reserved = books->reserved;
    }
    refresh_budgets(books);
    enlist(books, made);
    announce(books, made, false);
    *taken = made;
    return BERTH_OK;
}

berth_status berth_ledger_acquire(ledger *books, const block_wish *wish, block **taken) {
    lock_acquire(&books->mutex);
    *taken = wish->dedicated || wish->exact ? NULL : reuse_idle(books, wish);
    berth_status status = *taken ? BERTH_OK : make_block(books, wish, taken);
    lock_release(&books->mutex);
    return status;
}

void berth_ledger_return(ledger *books, block *empty, bool discard) {
    lock_acquire(&books->mutex);
    if (discard || empty->dedicated || empty->is_condemned) {
        release(books, empty);
    } else {
        empty->idle_since = books->tick;
        empty->next_idle = books->idle;
        books->idle = empty;
        books->idle_bytes += empty->native.size;
        while (!books->tick && books->idle_bytes > max_u64(IDLE_BYTES_WITHOUT_TICKS, books->reserved / 4))
            release_largest_idle(books, ANY_HEAP);
    }
    lock_release(&books->mutex);
}

berth_status berth_ledger_map(ledger *books, block *target) {
    if (target->group == GROUP_HOST && load_pointer(&target->mapped))
        return BERTH_OK;
    lock_acquire(&books->mutex);
    berth_status status = BERTH_OK;
    if (!load_pointer(&target->mapped)) {
        void *pointer = NULL;
        status = device_map(books->gpu, &target->native, &pointer);
        store_pointer(&target->mapped, status == BERTH_OK ? pointer : NULL);
    }
    target->map_count += status == BERTH_OK && target->group != GROUP_HOST;
    lock_release(&books->mutex);
    return status;
}

void berth_ledger_unmap(ledger *books, block *target) {
    if (target->group == GROUP_HOST)
        return;
    lock_acquire(&books->mutex);
    if (!--target->map_count)
        drop_mapping(books, target);
    lock_release(&books->mutex);
}

berth_status berth_ledger_sync(ledger *books, const block *target, uint64_t offset, uint64_t size, bool flush) {
    const berth_device_info *info = device_info(books);
    if (type_is_coherent(info->types[target->native.type].flags) || !size)
        return BERTH_OK;
    uint64_t start = round_down(offset, info->atom_size);
    uint64_t end = min_u64(round_up(offset + size, info->atom_size), target->native.size);
    return device_sync(books->gpu, &target->native, start, end - start, flush);
}

/* The lock is dropped for the callback, which may ask for statistics and budgets. */
static void report_heap(ledger *books, uint32_t heap) {
    const berth_config *config = &books->gpu->driver->config;
    heap_account *account = &books->heaps[heap];
    uint64_t usage = usage_of(account);
    berth_pressure now = usage > account->budget                         ? BERTH_PRESSURE_OVER
                         : usage > account->budget - account->budget / 8 ? BERTH_PRESSURE_NEAR
                                                                         : BERTH_PRESSURE_NONE;
    if (now == account->pressure)
        return;
    berth_pressure_event event = {heap, now, account->budget, usage};
    account->pressure = now;
    lock_release(&books->mutex);
    CALL_ENGINE(config->on_pressure(config->user, &event));
    lock_acquire(&books->mutex);
}

/* One thread reports at a time, which keeps the events in order. Another that comes meanwhile leaves its changes to
 * that thread, and does not wait for it. */
static void report_pressure(ledger *books) {
    if (!books->gpu->driver->config.on_pressure)
        return;
    books->needs_report = true;
    if (books->is_reporting)
        return;
    books->is_reporting = true;
    while (books->needs_report) {
        books->needs_report = false;
        for (uint32_t heap = 0; heap < device_info(books)->heap_count; heap++)
            report_heap(books, heap);
    }
    books->is_reporting = false;
}

static void release_unwanted_idle(ledger *books) {
    for (block **link = &books->idle; *link;) {
        const heap_account *account = &books->heaps[heap_of(books, (*link)->native.type)];
        if (books->tick - (*link)->idle_since > IDLE_TICKS || usage_of(account) > account->budget)
            release(books, unlink_idle(books, link));
        else
            link = &(*link)->next_idle;
    }
}

static void review_budgets(ledger *books, uint64_t ticks) {
    lock_acquire(&books->mutex);
    books->tick += ticks;
    refresh_budgets(books);
    release_unwanted_idle(books);
    report_pressure(books);
    lock_release(&books->mutex);
}

void berth_ledger_tick(ledger *books) {
    review_budgets(books, 1);
}

void berth_ledger_heed_driver(ledger *books) {
    backend *driver = books->gpu->driver;
    if (driver->ops->has_new_budgets && driver->ops->has_new_budgets(driver))
        review_budgets(books, 0);
}

void berth_ledger_set_budget(ledger *books, uint32_t heap, uint64_t most) {
    lock_acquire(&books->mutex);
    books->heaps[heap].most = most;
    refresh_budgets(books);
    lock_release(&books->mutex);
}

void berth_ledger_shed_over_budget(ledger *books) {
    lock_acquire(&books->mutex);
    release_unwanted_idle(books);
    lock_release(&books->mutex);
}

void berth_ledger_shed(ledger *books) {
    lock_acquire(&books->mutex);
    uint64_t kept = 0;
    uint64_t most = max_u64(KEPT_BY_DEFRAGMENTATION, (books->reserved - books->idle_bytes) / 128);
    for (block **link = &books->idle; *link && books->idle_bytes > most;) {
        uint64_t size = (*link)->group == GROUP_HOST ? 0 : (*link)->native.size;
        if (kept + size > most) {
            release(books, unlink_idle(books, link));
        } else {
            kept += size;
            link = &(*link)->next_idle;
        }
    }
    lock_release(&books->mutex);
}

void berth_ledger_count(ledger *books, uint64_t moved_bytes, uint64_t evicted_bytes) {
    lock_acquire(&books->mutex);
    books->moved_bytes += moved_bytes;
    books->evicted_bytes += evicted_bytes;
    lock_release(&books->mutex);
}

bool berth_ledger_trim_heap(ledger *books, uint32_t heap) {
    lock_acquire(&books->mutex);
    bool has_released = release_all_idle(books, heap);
    lock_release(&books->mutex);
    return has_released;
}

void berth_ledger_trim(ledger *books) {
    berth_ledger_trim_heap(books, ANY_HEAP);
}

void berth_ledger_finish(ledger *books) {
    berth_ledger_trim(books);
    berth_lock_finish(&books->mutex);
}

void berth_ledger_refresh(ledger *books) {
    lock_acquire(&books->mutex);
    refresh_budgets(books);
    lock_release(&books->mutex);
}

berth_budget berth_ledger_budget(ledger *books, uint32_t heap) {
    lock_acquire(&books->mutex);
    const heap_account *account = &books->heaps[heap];
    berth_budget budget = {account->budget, usage_of(account), budget_room(books, heap), account->reserved,
                           account->evicted};
    lock_release(&books->mutex);
    return budget;
}

void berth_ledger_stats(ledger *books, berth_stats *stats) {
    lock_acquire(&books->mutex);
    stats->blocks = books->block_count;
    stats->reserved_bytes = books->reserved;
    stats->idle_bytes = books->idle_bytes;
    stats->peak_reserved_bytes = books->peak_reserved;
    stats->driver_allocations = books->blocks_made;
    stats->moved_bytes = books->moved_bytes;
    stats->evicted_bytes = books->evicted_bytes;
    lock_release(&books->mutex);
}
