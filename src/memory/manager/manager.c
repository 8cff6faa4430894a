/* The life of a manager, and the calls that concern all of it. */
#include "memory/manager/manager.h"

#include "memory/alloc/place.h"
#include "memory/pool/named_pool.h"

#define LEAKS_LISTED 100

berth_status berth_manager_create(backend *driver, berth_manager **gpu) {
    berth_status status = berth_device_info_settle(&driver->engine, &driver->info);
    if (status == BERTH_OK && driver->config.frames_in_flight > BERTH_MAX_FRAMES_IN_FLIGHT)
        status = REFUSE(&driver->engine, "frames_in_flight is %u, and the most is %d", driver->config.frames_in_flight,
                        BERTH_MAX_FRAMES_IN_FLIGHT);
    if (status == BERTH_OK && (uint32_t)driver->config.when_frame_memory_is_full > BERTH_WHEN_FULL_FAIL)
        status = REFUSE(&driver->engine, "when_frame_memory_is_full is none of berth_when_full");
    berth_manager *made = status == BERTH_OK ? HOST_NEW(&driver->engine, berth_manager) : NULL;
    if (!made) {
        driver->ops->finish(driver);
        return status == BERTH_OK ? BERTH_ERROR_OUT_OF_HOST_MEMORY : status;
    }
    made->device.driver = driver;
    berth_routes_plan(&driver->info, &made->routes);
    berth_shortcuts_plan(made);
    berth_ledger_init(&made->books, &made->device);
    berth_pool_init(&made->default_pool, 0, 0);
    store_pointer(&made->pools[0], &made->default_pool);
    store_u32(&made->pool_count, 1);
    berth_lock_init(&made->pool_lock, RANK_POOL_LIST);
    berth_lock_init(&made->owned_lock, RANK_OWNED);
    berth_lock_init(&made->moving, RANK_MOVING);
    berth_lock_init(&made->moving_views, RANK_MOVING_VIEWS);
    store_u64(&made->epoch, 1);
    berth_lock_init(&made->copier.mutex, RANK_COPIER);
    status = berth_records_init(&made->records, &driver->engine);
    if (status == BERTH_OK)
        *gpu = made;
    else
        berth_destroy(made);
    return status;
}

static void free_leaks(berth_manager *gpu) {
    berth_stats leaked = berth_stats_get(gpu);
    uint64_t listed = 0;
    for (uint32_t index = 0; index < gpu->records.page_count * PAGE_RECORDS; index++) {
        record_ref ref = records_at(&gpu->records, index);
        uint64_t id = record_handle(ref);
        if (!id || id == load_u64(&ref.page->owner->pool_buffer))
            continue;
        if (listed++ < LEAKS_LISTED)
            berth_say(engine_of(gpu), BERTH_SEVERITY_WARNING, "leak: %s of %s was never destroyed", LABEL_OF(ref),
                      BYTES(record_size(ref.entry)));
        berth_release_record(gpu, id, false);
    }
    if (listed > LEAKS_LISTED)
        berth_say(engine_of(gpu), BERTH_SEVERITY_WARNING, "leak: %" PRIu64 " allocations in all, of %s", listed,
                  BYTES(leaked.live_bytes));
}

void berth_destroy(berth_manager *gpu) {
    if (!gpu)
        return;
    backend *driver = gpu->device.driver;
    driver->config.fill_memory = false;
    berth_owned_finish_all(gpu);
    berth_lock_finish(&gpu->owned_lock);
    berth_modules_finish(gpu);
    free_leaks(gpu);
    berth_copier_trim(gpu);
    berth_lock_finish(&gpu->copier.mutex);
    for (uint32_t number = 1; number < load_u32(&gpu->pool_count); number++) {
        pool *named = pool_at(gpu, number);
        berth_pool_tear_down(gpu, named, false);
        berth_pool_finish(named, &driver->engine);
        HOST_DELETE(&driver->engine, named);
    }
    berth_lock_finish(&gpu->pool_lock);
    berth_lock_finish(&gpu->moving);
    berth_lock_finish(&gpu->moving_views);
    berth_pool_finish(&gpu->default_pool, &driver->engine);
    berth_records_finish(&gpu->records, &driver->engine);
    berth_ledger_finish(&gpu->books);
    HOST_DELETE(&driver->engine, gpu);
    driver->ops->finish(driver);
}

const berth_device_info *berth_device_get(const berth_manager *gpu) {
    return gpu ? info_of(gpu) : NULL;
}

static berth_status check_heap(const berth_manager *gpu, uint32_t heap) {
    if (heap >= info_of(gpu)->heap_count)
        return REFUSE(engine_of(gpu), "there is no heap %u: the device has %u", heap, info_of(gpu)->heap_count);
    return BERTH_OK;
}

berth_status berth_budget_set(berth_manager *gpu, uint32_t heap, uint64_t most) {
    if (!gpu)
        return BERTH_ERROR_INVALID_ARGUMENT;
    RETURN_IF_FAILED(check_heap(gpu, heap));
    berth_ledger_set_budget(&gpu->books, heap, most);
    return BERTH_OK;
}

berth_status berth_budget_get(berth_manager *gpu, uint32_t heap, berth_budget *budget) {
    if (!gpu || !budget)
        return REFUSE_NULL(gpu, "budget");
    *budget = (berth_budget){0};
    RETURN_IF_FAILED(check_heap(gpu, heap));
    berth_ledger_refresh(&gpu->books);
    *budget = berth_ledger_budget(&gpu->books, heap);
    return BERTH_OK;
}

berth_stats berth_stats_get(berth_manager *gpu) {
    berth_stats stats = {0};
    if (!gpu)
        return stats;
    for (lane *counted = first_lane_of(gpu); counted; counted = next_lane(gpu, counted)) {
        lock_acquire(&counted->mutex);
        stats.allocations += counted->allocations;
        stats.live_bytes += counted->live_bytes;
        lock_release(&counted->mutex);
    }
    berth_ledger_stats(&gpu->books, &stats);
    FOR_EACH_HOOK(gpu, add_stats)
        hooks->add_stats(gpu, &stats);
    return stats;
}

void berth_tick(berth_manager *gpu) {
    if (!gpu)
        return;
    for (uint32_t number = 0; number < load_u32(&gpu->default_pool.lane_count); number++)
        store_u32(&pool_lane(&gpu->default_pool, number)->collisions, 0);
    if (!load_u64(&gpu->frames_begun))
        store_u64(&gpu->epoch, load_u64(&gpu->epoch) + 1);
    free_finished(gpu, 0);
    berth_ledger_tick(&gpu->books);
    FOR_EACH_HOOK(gpu, tick)
        hooks->tick(gpu);
}

void berth_trim(berth_manager *gpu) {
    if (!gpu)
        return;
    free_finished(gpu, 0);
    FOR_EACH_HOOK(gpu, trim)
        hooks->trim(gpu);
    berth_copier_trim(gpu);
    berth_ledger_trim(&gpu->books);
}

bool berth_validate(berth_manager *gpu) {
    if (!gpu)
        return false;
    const char *fault = NULL;
    for (lane *checked = first_lane_of(gpu); checked && !fault; checked = next_lane(gpu, checked)) {
        lock_acquire(&checked->mutex);
        fault = berth_lane_validate(checked);
        lock_release(&checked->mutex);
    }
    FOR_EACH_HOOK(gpu, validate)
        fault = fault ? fault : hooks->validate(gpu);
    fault = fault ? fault : berth_owned_validate(gpu);
    if (fault)
        berth_say(engine_of(gpu), BERTH_SEVERITY_ERROR, "the manager is corrupt: %s", fault);
    return !fault;
}
