/* Finds the buffer that contains a GPU address. This is needed only after a GPU fault, so it searches every handle
 * entry, and creating a buffer maintains no index. */
#include <berth/inspect.h>

#include <stdio.h>

#include "memory/context/context.h"

/* Makes the entry the best match if it contains the address and is no larger than the best so far. */
static void match_entry(entry_ref ref, uint64_t address, berth_address_info *best) {
    uint64_t id = entry_handle(ref);
    const buffer_entry *entry = (const buffer_entry *)ref.entry;
    if (!id || !entry->address || address - entry->address >= entry->size)
        return;
    /* A slice may be as large as its pool's buffer, and the slice must win that tie. */
    bool is_pool_buffer = id == load_u64(&ref.page->shard->pool_buffer);
    if (best->allocation.id && entry->size + is_pool_buffer > best->size)
        return;
    *best = (berth_address_info){.allocation = {id}, .offset = address - entry->address, .size = entry->size};
    snprintf(best->name, sizeof best->name, "%s", entry_name(ref));
}

bool berth_address_find(berth_manager *gpu, uint64_t address, berth_address_info *info) {
    if (info)
        *info = (berth_address_info){0};
    if (!gpu || !info)
        return false;
    for (pool_shard *shard = first_shard_of(gpu); shard; shard = next_shard(gpu, shard)) {
        lock_acquire(&shard->mutex);
        for (entry_page *page = shard->pages; page; page = page->next_in_shard) {
            bool has_addresses = page->type == OBJECT_BUFFER || page->type == OBJECT_ACCELERATION;
            for (uint32_t slot = 0; has_addresses && slot < PAGE_ENTRIES; slot++)
                match_entry(page_entry(page, page->first_index + slot), address, info);
        }
        lock_release(&shard->mutex);
    }
    return info->allocation.id;
}
