#include "memory/block/block_manager.h"

#include "base/number.h"

/* A world streams in waves that are seconds apart, and a block that is freed between two would only be bought again. */
#define IDLE_TICKS 600
#define IDLE_BYTES_WITHOUT_TICKS BERTH_MIB(64)

/* Blocks shrink no further to suit a budget; below it they would use up the count of blocks instead. */
#define MIN_SHRUNK_SIZE BERTH_KIB(256)

#define KEPT_BY_DEFRAGMENTATION BERTH_MIB(8)

#define ANY_HEAP UINT32_MAX

static const berth_device_info *device_info(const block_manager *blocks) {
    return &blocks->gpu->driver->info;
}

static uint32_t heap_of(const block_manager *blocks, uint32_t type) {
    return device_info(blocks)->types[type].heap;
}

static void refresh_budgets(block_manager *blocks) {
    driver_budget told[BERTH_MAX_HEAPS] = {0};
    backend *driver = blocks->gpu->driver;
    driver->ops->read_budgets(driver, told);
    for (uint32_t heap = 0; heap < driver->info.heap_count; heap++) {
        heap_account *account = &blocks->heaps[heap];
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

static uint64_t budget_room(const block_manager *blocks, uint32_t heap) {
    return subtract_or_zero(blocks->heaps[heap].budget, usage_of(&blocks->heaps[heap]));
}

static uint64_t heap_room(const block_manager *blocks, uint32_t heap) {
    return subtract_or_zero(device_info(blocks)->heaps[heap].size,
                            blocks->heaps[heap].reserved - blocks->heaps[heap].evicted);
}

void berth__blocks_init(block_manager *blocks, device *gpu) {
    berth__lock_init(&blocks->mutex, RANK_BLOCKS);
    blocks->gpu = gpu;
    refresh_budgets(blocks);
}

static void announce(const block_manager *blocks, const memory_block *block, bool released) {
    const berth_config *config = &blocks->gpu->driver->config;
    if (config->on_block)
        CALL_ENGINE(config->on_block(config->user, &(berth_block_event){.released = released,
                                                                        .dedicated = block->dedicated,
                                                                        .type = block->native.type,
                                                                        .block = block->number,
                                                                        .size = block->native.size,
                                                                        .native = block->native.memory}));
}

static void raise_level(block_level *level, uint64_t size) {
    level->now += size;
    level->peak = max_u64(level->peak, level->now);
}

static void enlist(block_manager *blocks, memory_block *made) {
    made->older = blocks->newest;
    if (made->older)
        made->older->newer = made;
    blocks->newest = made;
    raise_level(&blocks->heap_levels[heap_of(blocks, made->native.type)], made->native.size);
    raise_level(&blocks->type_levels[made->native.type], made->native.size);
}

static void delist(block_manager *blocks, const memory_block *victim) {
    *(victim->newer ? &victim->newer->older : &blocks->newest) = victim->older;
    if (victim->older)
        victim->older->newer = victim->newer;
    blocks->heap_levels[heap_of(blocks, victim->native.type)].now -= victim->native.size;
    blocks->type_levels[victim->native.type].now -= victim->native.size;
}

static void drop_mapping(block_manager *blocks, memory_block *target) {
    backend *driver = blocks->gpu->driver;
    if (load_pointer(&target->mapped))
        driver->ops->unmap(driver, &target->native);
    store_pointer(&target->mapped, NULL);
}

static void release(block_manager *blocks, memory_block *victim) {
    backend *driver = blocks->gpu->driver;
    announce(blocks, victim, true);
    delist(blocks, victim);
    berth__blocks_forget_eviction(blocks, victim);
    drop_mapping(blocks, victim);
    driver->ops->release(driver, &victim->native);
    blocks->heaps[heap_of(blocks, victim->native.type)].reserved -= victim->native.size;
    blocks->reserved -= victim->native.size;
    blocks->block_count--;
    HOST_DELETE(&driver->callbacks, victim);
}

static memory_block *unlink_idle(block_manager *blocks, memory_block **link) {
    memory_block *taken = *link;
    *link = taken->next_idle;
    blocks->idle_bytes -= taken->native.size;
    return taken;
}

/* Returns its size, or 0 if the heap has no idle block. */
static uint64_t release_largest_idle(block_manager *blocks, uint32_t heap) {
    memory_block **largest = NULL;
    for (memory_block **link = &blocks->idle; *link; link = &(*link)->next_idle)
        if ((heap == ANY_HEAP || heap_of(blocks, (*link)->native.type) == heap) &&
            (!largest || (*link)->native.size >= (*largest)->native.size))
            largest = link;
    if (!largest)
        return 0;
    uint64_t size = (*largest)->native.size;
    release(blocks, unlink_idle(blocks, largest));
    return size;
}

static bool release_all_idle(block_manager *blocks, uint32_t heap) {
    bool any = false;
    while (release_largest_idle(blocks, heap))
        any = true;
    return any;
}

static uint64_t most_of(const block_request *wanted) {
    return wanted->most ? wanted->most : UINT64_MAX;
}

/* Staging would only have to buy its blocks back, and they are mapped. */
static bool can_serve(block_group idle, block_group wanted) {
    return (idle == GROUP_HOST) == (wanted == GROUP_HOST) && (idle == GROUP_WIDE || wanted != GROUP_WIDE);
}

/* The smallest that fits. Not one far too large: a small and lasting allocation would pin it. */
static memory_block *reuse_idle(block_manager *blocks, const block_request *wanted) {
    memory_block **best = NULL;
    for (memory_block **link = &blocks->idle; *link; link = &(*link)->next_idle) {
        const memory_block *idle = *link;
        uint64_t size = idle->native.size;
        if (idle->native.type == wanted->order.type && can_serve(idle->group, wanted->group) &&
            size >= wanted->order.size && size <= 2 * wanted->wanted && size <= most_of(wanted) &&
            (!best || size < (*best)->native.size))
            best = link;
    }
    backend *driver = blocks->gpu->driver;
    if (!best ||
        ((*best)->priority != wanted->order.priority &&
         !(driver->ops->set_priority && driver->ops->set_priority(driver, &(*best)->native, wanted->order.priority))))
        return NULL;
    memory_block *taken = unlink_idle(blocks, best);
    taken->priority = wanted->order.priority;
    taken->group = wanted->group;
    return taken;
}

/* Idle blocks go before they would cost anything: a block slot, the budget, or a new peak. */
static void make_room(block_manager *blocks, uint32_t heap, uint64_t size) {
    if (blocks->block_count >= device_info(blocks)->max_block_count)
        release_largest_idle(blocks, ANY_HEAP);
    while (budget_room(blocks, heap) < size && release_largest_idle(blocks, heap))
        continue;
    while (blocks->idle_bytes > blocks->peak_reserved / 32 &&
           blocks->reserved + size > blocks->peak_reserved + blocks->idle_allowance) {
        /* If two kinds of memory take turns, this would free and buy the same blocks for ever; so each time, yield. */
        blocks->idle_allowance += release_largest_idle(blocks, ANY_HEAP) / 32;
    }
}

/* Halving leaves some of the room to the heap's other users. */
static uint64_t shrink_to(uint64_t room, uint64_t size, uint64_t least, uint64_t unit) {
    while (size > room && size / 2 >= max_u64(least, MIN_SHRUNK_SIZE))
        size = round_up(size / 2, unit);
    return size <= room ? size : max_u64(round_down(room, unit), least);
}

static berth_status choose_size(const block_manager *blocks, const block_request *new_block, uint64_t wanted,
                                uint64_t *size) {
    const berth_device_info *info = device_info(blocks);
    uint32_t heap = heap_of(blocks, new_block->order.type);
    uint64_t least = new_block->order.size;
    uint64_t room = min_u64(heap_room(blocks, heap), info->max_block_size);
    uint64_t slots = info->max_block_count - blocks->block_count;
    if (least > heap_room(blocks, heap))
        return BERTH_ERROR_OUT_OF_DEVICE_MEMORY;
    if (least > room || !slots || (new_block->optional && slots <= info->max_block_count / 4))
        return BERTH_ERROR_LIMIT;
    if (least <= budget_room(blocks, heap))
        room = min_u64(room, budget_room(blocks, heap));
    else if (new_block->within_budget)
        return BERTH_ERROR_OVER_BUDGET;
    else /* every spare byte now makes the system page */
        wanted = min_u64(wanted,
                         round_up(max_u64(round_down(wanted / 8, least), MIN_SHRUNK_SIZE), new_block->order.alignment));
    *size = new_block->dedicated || new_block->exact
                ? least
                : shrink_to(room, max_u64(wanted, least), least, new_block->order.alignment);
    return BERTH_OK;
}

/* With few slots left, blocks have to be large enough for those slots to reach the rest of the heap. */
static uint64_t wanted_size(const block_manager *blocks, const block_request *wanted) {
    const berth_device_info *info = device_info(blocks);
    uint64_t slots = info->max_block_count - blocks->block_count;
    if (wanted->dedicated || (slots > info->max_block_count / 2 && slots > 64))
        return wanted->wanted;
    uint64_t share = heap_room(blocks, heap_of(blocks, wanted->order.type)) / max_u64(slots, 1);
    return max_u64(wanted->wanted,
                   round_up(min_u64(share, info->max_block_size), max_u64(MIN_SHRUNK_SIZE, wanted->order.alignment)));
}

/* The lock is dropped for the driver's call, which can take milliseconds; the bytes are booked meanwhile. */
static berth_status call_driver(block_manager *blocks, const block_desc *order, native_block *made) {
    heap_account *account = &blocks->heaps[heap_of(blocks, order->type)];
    account->reserved += order->size;
    blocks->block_count++;
    lock_release(&blocks->mutex);
    berth_status status = device_allocate(blocks->gpu, order, made);
    lock_acquire(&blocks->mutex);
    if (status != BERTH_OK) {
        account->reserved -= order->size;
        blocks->block_count--;
    }
    return status;
}

static berth_status allocate(block_manager *blocks, const block_request *new_block, native_block *made) {
    uint32_t heap = heap_of(blocks, new_block->order.type);
    block_desc order = new_block->order;
    uint64_t wanted = min_u64(wanted_size(blocks, new_block), most_of(new_block));
    if (order.size <= device_info(blocks)->heaps[heap].size)
        make_room(blocks, heap, wanted);
    for (;;) {
        RETURN_IF_FAILED(choose_size(blocks, new_block, wanted, &order.size));
        berth_status status = call_driver(blocks, &order, made);
        if (status != BERTH_ERROR_OUT_OF_DEVICE_MEMORY)
            return status;
        if (release_all_idle(blocks, heap))
            continue;
        if (order.size == new_block->order.size)
            return status;
        wanted = order.size / 2 < MIN_SHRUNK_SIZE ? 0 : round_down(order.size / 2, new_block->order.alignment);
    }
}

static berth_status make_block(block_manager *blocks, const block_request *wanted, memory_block **taken) {
    const host_callbacks *callbacks = &blocks->gpu->driver->callbacks;
    memory_block *made = HOST_NEW(callbacks, memory_block);
    if (!made)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    berth_status status = allocate(blocks, wanted, &made->native);
    if (status != BERTH_OK) {
        HOST_DELETE(callbacks, made);
        return status;
    }
    made->number = blocks->blocks_made++;
    made->group = wanted->group;
    made->dedicated = wanted->dedicated;
    made->priority = wanted->order.priority;
    blocks->reserved += made->native.size;
    if (blocks->reserved > blocks->peak_reserved) {
        blocks->idle_allowance = subtract_or_zero(blocks->idle_allowance, blocks->reserved - blocks->peak_reserved);
        blocks->peak_reserved = blocks->reserved;
    }
    refresh_budgets(blocks);
    enlist(blocks, made);
    announce(blocks, made, false);
    *taken = made;
    return BERTH_OK;
}

berth_status berth__blocks_acquire(block_manager *blocks, const block_request *wanted, memory_block **taken) {
    lock_acquire(&blocks->mutex);
    *taken = wanted->dedicated || wanted->exact ? NULL : reuse_idle(blocks, wanted);
    berth_status status = *taken ? BERTH_OK : make_block(blocks, wanted, taken);
    lock_release(&blocks->mutex);
    return status;
}

void berth__blocks_return(block_manager *blocks, memory_block *empty, bool discard) {
    lock_acquire(&blocks->mutex);
    if (discard || empty->dedicated || empty->is_condemned) {
        release(blocks, empty);
    } else {
        empty->idle_since = blocks->tick;
        empty->next_idle = blocks->idle;
        blocks->idle = empty;
        blocks->idle_bytes += empty->native.size;
        while (!blocks->tick && blocks->idle_bytes > max_u64(IDLE_BYTES_WITHOUT_TICKS, blocks->reserved / 4))
            release_largest_idle(blocks, ANY_HEAP);
    }
    lock_release(&blocks->mutex);
}

berth_status berth__blocks_map(block_manager *blocks, memory_block *target) {
    if (target->group == GROUP_HOST && load_pointer(&target->mapped))
        return BERTH_OK;
    lock_acquire(&blocks->mutex);
    berth_status status = BERTH_OK;
    if (!load_pointer(&target->mapped)) {
        void *pointer = NULL;
        status = device_map(blocks->gpu, &target->native, &pointer);
        store_pointer(&target->mapped, status == BERTH_OK ? pointer : NULL);
    }
    target->map_count += status == BERTH_OK && target->group != GROUP_HOST;
    lock_release(&blocks->mutex);
    return status;
}

void berth__blocks_unmap(block_manager *blocks, memory_block *target) {
    if (target->group == GROUP_HOST)
        return;
    lock_acquire(&blocks->mutex);
    if (!--target->map_count)
        drop_mapping(blocks, target);
    lock_release(&blocks->mutex);
}

berth_status berth__blocks_sync(block_manager *blocks, const memory_block *target, uint64_t offset, uint64_t size,
                                bool flush) {
    const berth_device_info *info = device_info(blocks);
    if (type_is_coherent(info->types[target->native.type].flags) || !size)
        return BERTH_OK;
    uint64_t start = round_down(offset, info->atom_size);
    uint64_t end = min_u64(round_up(offset + size, info->atom_size), target->native.size);
    return device_sync(blocks->gpu, &target->native, start, end - start, flush);
}

/* The lock is dropped for the callback, which may ask for statistics and budgets. */
static void report_heap(block_manager *blocks, uint32_t heap) {
    const berth_config *config = &blocks->gpu->driver->config;
    heap_account *account = &blocks->heaps[heap];
    uint64_t usage = usage_of(account);
    berth_pressure now = usage > account->budget                         ? BERTH_PRESSURE_OVER
                         : usage > account->budget - account->budget / 8 ? BERTH_PRESSURE_NEAR
                                                                         : BERTH_PRESSURE_NONE;
    if (now == account->pressure)
        return;
    berth_pressure_event event = {heap, now, account->budget, usage};
    account->pressure = now;
    lock_release(&blocks->mutex);
    CALL_ENGINE(config->on_pressure(config->user, &event));
    lock_acquire(&blocks->mutex);
}

/* One thread reports at a time, which keeps the events in order. Another that comes meanwhile leaves its changes to
 * that thread, and does not wait for it. */
static void report_pressure(block_manager *blocks) {
    if (!blocks->gpu->driver->config.on_pressure)
        return;
    blocks->needs_report = true;
    if (blocks->is_reporting)
        return;
    blocks->is_reporting = true;
    while (blocks->needs_report) {
        blocks->needs_report = false;
        for (uint32_t heap = 0; heap < device_info(blocks)->heap_count; heap++)
            report_heap(blocks, heap);
    }
    blocks->is_reporting = false;
}

static void release_unwanted_idle(block_manager *blocks) {
    for (memory_block **link = &blocks->idle; *link;) {
        const heap_account *account = &blocks->heaps[heap_of(blocks, (*link)->native.type)];
        if (blocks->tick - (*link)->idle_since > IDLE_TICKS || usage_of(account) > account->budget)
            release(blocks, unlink_idle(blocks, link));
        else
            link = &(*link)->next_idle;
    }
}

static void review_budgets(block_manager *blocks, uint64_t ticks) {
    lock_acquire(&blocks->mutex);
    blocks->tick += ticks;
    refresh_budgets(blocks);
    release_unwanted_idle(blocks);
    report_pressure(blocks);
    lock_release(&blocks->mutex);
}

void berth__blocks_tick(block_manager *blocks) {
    review_budgets(blocks, 1);
}

void berth__blocks_poll_budget(block_manager *blocks) {
    backend *driver = blocks->gpu->driver;
    if (driver->ops->has_new_budgets && driver->ops->has_new_budgets(driver))
        review_budgets(blocks, 0);
}

void berth__blocks_set_budget(block_manager *blocks, uint32_t heap, uint64_t most) {
    lock_acquire(&blocks->mutex);
    blocks->heaps[heap].most = most;
    refresh_budgets(blocks);
    lock_release(&blocks->mutex);
}

void berth__blocks_release_over_budget(block_manager *blocks) {
    lock_acquire(&blocks->mutex);
    release_unwanted_idle(blocks);
    lock_release(&blocks->mutex);
}

void berth__blocks_release_spare(block_manager *blocks) {
    lock_acquire(&blocks->mutex);
    uint64_t kept = 0;
    uint64_t most = max_u64(KEPT_BY_DEFRAGMENTATION, (blocks->reserved - blocks->idle_bytes) / 128);
    for (memory_block **link = &blocks->idle; *link && blocks->idle_bytes > most;) {
        uint64_t size = (*link)->group == GROUP_HOST ? 0 : (*link)->native.size;
        if (kept + size > most) {
            release(blocks, unlink_idle(blocks, link));
        } else {
            kept += size;
            link = &(*link)->next_idle;
        }
    }
    lock_release(&blocks->mutex);
}

void berth__blocks_count(block_manager *blocks, uint64_t moved_bytes, uint64_t evicted_bytes) {
    lock_acquire(&blocks->mutex);
    blocks->moved_bytes += moved_bytes;
    blocks->evicted_bytes += evicted_bytes;
    lock_release(&blocks->mutex);
}

bool berth__blocks_trim_heap(block_manager *blocks, uint32_t heap) {
    lock_acquire(&blocks->mutex);
    bool has_released = release_all_idle(blocks, heap);
    lock_release(&blocks->mutex);
    return has_released;
}

void berth__blocks_trim(block_manager *blocks) {
    berth__blocks_trim_heap(blocks, ANY_HEAP);
}

void berth__blocks_finish(block_manager *blocks) {
    berth__blocks_trim(blocks);
    berth__lock_finish(&blocks->mutex);
}

void berth__blocks_refresh(block_manager *blocks) {
    lock_acquire(&blocks->mutex);
    refresh_budgets(blocks);
    lock_release(&blocks->mutex);
}

berth_budget berth__blocks_budget(block_manager *blocks, uint32_t heap) {
    lock_acquire(&blocks->mutex);
    const heap_account *account = &blocks->heaps[heap];
    berth_budget budget = {account->budget, usage_of(account), budget_room(blocks, heap), account->reserved,
                           account->evicted};
    lock_release(&blocks->mutex);
    return budget;
}

void berth__blocks_stats(block_manager *blocks, berth_stats *stats) {
    lock_acquire(&blocks->mutex);
    stats->blocks = blocks->block_count;
    stats->reserved_bytes = blocks->reserved;
    stats->idle_bytes = blocks->idle_bytes;
    stats->peak_reserved_bytes = blocks->peak_reserved;
    stats->driver_allocations = blocks->blocks_made;
    stats->moved_bytes = blocks->moved_bytes;
    stats->evicted_bytes = blocks->evicted_bytes;
    lock_release(&blocks->mutex);
}
