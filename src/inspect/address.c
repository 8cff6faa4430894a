/* A fault is rare, so its address is searched for, and creation keeps no index. */
#include <berth/inspect.h>

#include <stdio.h>

#include "memory/context/context.h"

static void consider(record_ref ref, uint64_t address, berth_address_info *best) {
    uint64_t id = record_handle(ref);
    const buffer_record *entry = (const buffer_record *)ref.entry;
    if (!id || !entry->address || address - entry->address >= entry->size)
        return;
    /* A slice may be as large as its pool's buffer. */
    bool is_pools = id == load_u64(&ref.page->owner->pool_buffer);
    if (best->allocation.id && entry->size + is_pools > best->size)
        return;
    *best = (berth_address_info){.allocation = {id}, .offset = address - entry->address, .size = entry->size};
    snprintf(best->name, sizeof best->name, "%s", record_name(ref));
}

bool berth_address_find(berth_manager *gpu, uint64_t address, berth_address_info *info) {
    if (info)
        *info = (berth_address_info){0};
    if (!gpu || !info)
        return false;
    for (lane *holder = first_lane_of(gpu); holder; holder = next_lane(gpu, holder)) {
        lock_acquire(&holder->mutex);
        for (record_page *page = holder->pages; page; page = page->next_in_lane) {
            bool has_addresses = page->type == OBJECT_BUFFER || page->type == OBJECT_ACCELERATION;
            for (uint32_t slot = 0; has_addresses && slot < PAGE_RECORDS; slot++)
                consider(page_record(page, page->first_index + slot), address, info);
        }
        lock_release(&holder->mutex);
    }
    return info->allocation.id;
}
