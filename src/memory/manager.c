#include "memory/manager.h"

#include <stdio.h>
#include <string.h>

#include "memory/place.h"

#define LEAKS_LISTED 100

berth_status berth_manager_create(backend *driver, berth_manager **gpu) {
    berth_status status = berth_device_info_settle(&driver->engine, &driver->info);
    berth_manager *made = status == BERTH_OK ? HOST_NEW(&driver->engine, berth_manager) : NULL;
    if (!made) {
        driver->ops->finish(driver);
        return status == BERTH_OK ? BERTH_ERROR_OUT_OF_HOST_MEMORY : status;
    }
    made->device.driver = driver;
    berth_routes_plan(&driver->info, &made->routes);
    berth_shortcuts_plan(made);
    berth_ledger_init(&made->books, &made->device);
    berth_pool_init(&made->default_pool);
    berth_lock_init(&made->copier.mutex);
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
        if (!id)
            continue;
        if (listed++ < LEAKS_LISTED)
            berth_say(engine_of(gpu), BERTH_SEVERITY_WARNING, "leak: %s of %s was never destroyed", LABEL_OF(ref),
                      BYTES(record_size(ref.entry)));
        berth_release_handle(gpu, id, ref.page->type);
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
    free_leaks(gpu);
    berth_copier_trim(gpu);
    berth_lock_finish(&gpu->copier.mutex);
    berth_pool_finish(&gpu->default_pool, &driver->engine);
    berth_records_finish(&gpu->records, &driver->engine);
    berth_ledger_finish(&gpu->books);
    HOST_DELETE(&driver->engine, gpu);
    driver->ops->finish(driver);
}

const berth_device_info *berth_device_get(const berth_manager *gpu) {
    return gpu ? info_of(gpu) : NULL;
}

berth_status berth_budget_get(berth_manager *gpu, uint32_t heap, berth_budget *budget) {
    if (!gpu || !budget)
        return BERTH_ERROR_INVALID_ARGUMENT;
    *budget = (berth_budget){0};
    if (heap >= info_of(gpu)->heap_count)
        return REFUSE(engine_of(gpu), "there is no heap %u: the device has %u", heap, info_of(gpu)->heap_count);
    berth_ledger_refresh(&gpu->books);
    *budget = berth_ledger_budget(&gpu->books, heap);
    return BERTH_OK;
}

berth_stats berth_stats_get(berth_manager *gpu) {
    berth_stats stats = {0};
    if (!gpu)
        return stats;
    for (uint32_t number = 0; number < load_u32(&gpu->default_pool.lane_count); number++) {
        lane *counted = pool_lane(&gpu->default_pool, number);
        lock_acquire(&counted->mutex);
        stats.allocations += counted->allocations;
        stats.live_bytes += counted->live_bytes;
        lock_release(&counted->mutex);
    }
    berth_ledger_stats(&gpu->books, &stats);
    return stats;
}

void berth_tick(berth_manager *gpu) {
    if (!gpu)
        return;
    for (uint32_t number = 0; number < load_u32(&gpu->default_pool.lane_count); number++)
        store_u32(&pool_lane(&gpu->default_pool, number)->collisions, 0);
    berth_ledger_tick(&gpu->books);
}

void berth_trim(berth_manager *gpu) {
    if (!gpu)
        return;
    berth_copier_trim(gpu);
    berth_ledger_trim(&gpu->books);
}

bool berth_validate(berth_manager *gpu) {
    if (!gpu)
        return false;
    const char *fault = NULL;
    for (uint32_t number = 0; number < load_u32(&gpu->default_pool.lane_count) && !fault; number++) {
        lane *checked = pool_lane(&gpu->default_pool, number);
        lock_acquire(&checked->mutex);
        fault = berth_lane_validate(checked);
        lock_release(&checked->mutex);
    }
    if (fault)
        berth_say(engine_of(gpu), BERTH_SEVERITY_ERROR, "the manager is corrupt: %s", fault);
    return !fault;
}

static const char *noun_of(object_type type) {
    return type == OBJECT_BUFFER ? "buffer" : type == OBJECT_TEXTURE ? "texture" : "allocation";
}

label berth_label(object_type type, const char *name) {
    label result;
    size_t length = name ? strlen(name) : 0;
    size_t shown = (size_t)min_u64(length, sizeof result.text - 20);
    while (shown < length && shown && (name[shown] & 0xC0) == 0x80) /* cut between UTF-8 characters */
        shown--;
    if (length)
        snprintf(result.text, sizeof result.text, "%s \"%.*s%s\"", noun_of(type), (int)shown, name,
                 shown < length ? "..." : "");
    else
        snprintf(result.text, sizeof result.text, "%s", noun_of(type));
    return result;
}

void berth_explain_handle(const berth_manager *gpu, uint64_t id, object_type type) {
    const host *engine = engine_of(gpu);
    record_ref ref;
    if (!id)
        berth_say(engine, BERTH_SEVERITY_ERROR, "the %s handle is zero, which names nothing", noun_of(type));
    else if (records_find(&gpu->records, id, &ref))
        berth_say(engine, BERTH_SEVERITY_ERROR, "handle %#" PRIx64 " is of type %s, but this call takes a%s %s", id,
                  noun_of(ref.page->type), type == OBJECT_MEMORY ? " raw" : "", noun_of(type));
    else
        berth_say(engine, BERTH_SEVERITY_ERROR,
                  "%s handle %#" PRIx64 " is stale: it was destroyed, or is from another manager", noun_of(type), id);
}
