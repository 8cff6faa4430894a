#include "memory/pool/pool_exchange.h"
#include "memory/pool/named_pool.h"

#include "memory/context/buffer_mapping.h"

static buffer_entry *whole_of(berth_manager *gpu, const memory_pool *pool) {
    return (buffer_entry *)entry_at(&gpu->handles, (uint32_t)load_u64(&pool->first_shard.pool_buffer)).entry;
}

static block_range *range_of(berth_manager *gpu, const memory_pool *pool) {
    return range_at(&pool->first_shard, whole_of(gpu, pool)->resource.base.place);
}

byte_range berth__pool_bytes(berth_manager *gpu, memory_pool *pool) {
    lock_acquire(&pool->first_shard.mutex);
    const block_range *range = range_of(gpu, pool);
    byte_range bytes = {range->block, range->base, true, pool->buffer.native, 0, range->size};
    lock_release(&pool->first_shard.mutex);
    return bytes;
}

/* Of what is destroyed and waits for the GPU too. */
static bool is_tied_to_its_memory(entry_ref ref) {
    return (ref.page->extras && ref.page->extras[ref.index % PAGE_ENTRIES].placed_count) || ref.entry->map_count ||
           (ref.page->type == OBJECT_MEMORY && entry_handle(ref));
}

static const char *view_fault(const berth_manager *gpu, const memory_pool *pool) {
    bool has_views = false;
    for (entry_page *page = pool->first_shard.pages; page; page = page->next_in_shard) {
        for (uint32_t slot = 0; slot < PAGE_ENTRIES; slot++) {
            entry_ref ref = page_entry(page, page->first_index + slot);
            has_views |= entry_handle(ref) && (ref.entry->flags & ENTRY_HAS_VIEWS);
        }
    }
    if (has_views && berth__views_are_in_use(gpu))
        return "the open frame's descriptors lead to its old buffer; grow it before asking for them or making a table";
    return NULL;
}

static const char *growth_fault(berth_manager *gpu, memory_pool *pool, uint64_t size) {
    if (!pool->buffer.usage || pool_is_ordered(pool))
        return "only a TLSF or block pool with a buffer grows in this way";
    if (pool->buffer.usage & (BERTH_BUFFER_ACCELERATION | BERTH_BUFFER_SCRATCH))
        return "acceleration structures and their scratch space cannot move as bytes";
    if (size <= range_of(gpu, pool)->size)
        return "it is that large already";
    for (entry_page *page = pool->first_shard.pages; page; page = page->next_in_shard)
        for (uint32_t slot = 0; slot < PAGE_ENTRIES; slot++)
            if (is_tied_to_its_memory(page_entry(page, page->first_index + slot)))
                return "it has a raw allocation, a placed resource, or a slice that berth_allocation_map has mapped";
    return view_fault(gpu, pool);
}

static berth_status refuse_growth(const berth_manager *gpu, const memory_pool *pool, uint64_t size, const char *fault) {
    return REFUSE(callbacks_of(gpu), "cannot grow pool \"%s\" to %s: %s", pool->name, BYTES(size), fault);
}

static uint32_t really_holds(const berth_device_info *info, const memory_pool *pool) {
    uint32_t holds = 0;
    for (berth_kind kind = BERTH_KIND_BUFFER; kind < BERTH_KIND_COUNT; kind++)
        holds |= (info->kind_types[kind] >> pool->buffer.type & 1) << (kind - BERTH_KIND_BUFFER);
    return holds & pool->holds;
}

berth_status berth__pool_make_larger(berth_manager *gpu, memory_pool *pool, uint64_t size, memory_pool **larger) {
    lock_acquire(&pool->first_shard.mutex);
    const char *fault = growth_fault(gpu, pool, size);
    berth_status status = fault ? BERTH_OK : tlsf_reserve(&range_of(gpu, pool)->arena->space, callbacks_of(gpu));
    lock_release(&pool->first_shard.mutex);
    if (fault)
        return refuse_growth(gpu, pool, size, fault);
    RETURN_IF_FAILED(status);
    berth_pool_desc desc = {.name = pool->name,
                            .intent = pool->intent,
                            .size = size,
                            .holds = really_holds(info_of(gpu), pool),
                            .buffer_usage = pool->buffer.usage,
                            .type_mask = 1U << pool->buffer.type,
                            .priority = pool->priority};
    return berth__own_pool_create(gpu, &desc, larger);
}

static void follow_buffer(const memory_pool *pool, buffer_entry *entry, uint64_t offset) {
    store_u64(&entry->resource.native, pool->buffer.native);
    entry->address = pool->buffer.address ? pool->buffer.address + offset : 0;
}

static void move_to(berth_manager *gpu, memory_pool *pool, byte_range bytes, uint64_t address) {
    pool_shard *shard = &pool->first_shard;
    block_range *range = range_of(gpu, pool);
    range->block = bytes.block;
    range->base = bytes.block_offset;
    pool->section_alignment = bytes.block_offset & (0 - bytes.block_offset);
    pool->buffer.native = bytes.buffer;
    pool->buffer.address = address;
    for (entry_page *page = shard->pages; page; page = page->next_in_shard) {
        for (uint32_t slot = 0; slot < PAGE_ENTRIES && page->type == OBJECT_BUFFER; slot++) {
            entry_ref ref = page_entry(page, page->first_index + slot);
            if (!entry_handle(ref))
                continue;
            follow_buffer(pool, (buffer_entry *)ref.entry, ref.entry->place & PLACE_OFFSET_MASK);
            if (ref.entry->flags & ENTRY_HAS_VIEWS)
                FOR_EACH_HOOK(gpu, move_views)
                    hooks->move_views(gpu, ref);
        }
    }
}

static entry_ref whole_entry_of(const berth_manager *gpu, const memory_pool *pool) {
    return entry_at(&gpu->handles, (uint32_t)load_u64(&pool->first_shard.pool_buffer));
}

uint8_t *berth__pool_mapping(berth_manager *gpu, memory_pool *pool) {
    lock_acquire(&pool->first_shard.mutex);
    uint8_t *bytes = berth__entry_bytes(gpu, whole_entry_of(gpu, pool));
    lock_release(&pool->first_shard.mutex);
    return bytes;
}

/* A buffer's own mapping goes with its native resource. No other thread knows the larger pool. */
static void exchange_mappings(const berth_manager *gpu, const memory_pool *pool, const memory_pool *larger) {
    void **old_pointer = own_pointer_of(whole_entry_of(gpu, pool));
    void **new_pointer = own_pointer_of(whole_entry_of(gpu, larger));
    if (!old_pointer || !new_pointer)
        return;
    void *old = *old_pointer;
    *old_pointer = *new_pointer;
    *new_pointer = old;
}

static void extend(berth_manager *gpu, memory_pool *pool, uint64_t size) {
    buffer_entry *whole = whole_of(gpu, pool);
    block_range *range = range_of(gpu, pool);
    uint64_t more = size - range->size;
    berth__tlsf_core_extend(&range->arena->space, whole->resource.base.place + range->size, more);
    range->arena->size += more;
    pool->first_shard.reserved += more;
    pool->budget = whole->size = range->size = size;
    whole->resource.base.size_low = (uint32_t)size;
    whole->resource.base.size_high = (uint8_t)(size >> 32);
}

berth_status berth__pool_exchange(berth_manager *gpu, memory_pool *pool, memory_pool *larger) {
    byte_range old_bytes = berth__pool_bytes(gpu, pool);
    byte_range new_bytes = berth__pool_bytes(gpu, larger);
    uint64_t old_address = pool->buffer.address;
    lock_acquire(&gpu->moving_views);
    lock_acquire(&pool->first_shard.mutex);
    /* Another thread may have taken the frame's descriptors while the bytes were copied. */
    const char *fault = view_fault(gpu, pool);
    if (!fault) {
        extend(gpu, pool, new_bytes.size);
        exchange_mappings(gpu, pool, larger);
        move_to(gpu, pool, new_bytes, larger->buffer.address);
    }
    lock_release(&pool->first_shard.mutex);
    lock_release(&gpu->moving_views);
    if (fault)
        return refuse_growth(gpu, pool, new_bytes.size, fault);
    lock_acquire(&larger->first_shard.mutex);
    move_to(gpu, larger, old_bytes, old_address);
    lock_release(&larger->first_shard.mutex);
    device_set_name(&gpu->device, OBJECT_BUFFER, new_bytes.buffer, pool->name);
    return BERTH_OK;
}
