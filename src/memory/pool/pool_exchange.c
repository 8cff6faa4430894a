#include "memory/pool/pool_exchange.h"
#include "memory/pool/named_pool.h"

#include "memory/context/buffer_mapping.h"

static buffer_record *whole_of(berth_manager *gpu, const pool *subject) {
    return (buffer_record *)records_at(&gpu->records, (uint32_t)load_u64(&subject->first_lane.pool_buffer)).entry;
}

static span *span_of(berth_manager *gpu, const pool *subject) {
    return span_at(&subject->first_lane, whole_of(gpu, subject)->resource.base.place);
}

byte_range berth_pool_bytes(berth_manager *gpu, pool *subject) {
    lock_acquire(&subject->first_lane.mutex);
    const span *where = span_of(gpu, subject);
    byte_range bytes = {where->home, where->base, true, subject->buffer.native, 0, where->size};
    lock_release(&subject->first_lane.mutex);
    return bytes;
}

/* Of what is destroyed and waits for the GPU too. */
static bool is_tied_to_its_memory(record_ref ref) {
    return (ref.page->extras && ref.page->extras[ref.index % PAGE_RECORDS].tenants) || ref.entry->map_count ||
           (ref.page->type == OBJECT_MEMORY && record_handle(ref));
}

static const char *view_fault(const berth_manager *gpu, const pool *subject) {
    bool has_views = false;
    for (record_page *page = subject->first_lane.pages; page; page = page->next_in_lane) {
        for (uint32_t slot = 0; slot < PAGE_RECORDS; slot++) {
            record_ref ref = page_record(page, page->first_index + slot);
            has_views |= record_handle(ref) && (ref.entry->flags & RECORD_HAS_VIEWS);
        }
    }
    if (has_views && berth_views_are_in_use(gpu))
        return "the open frame's descriptors lead to its old buffer; grow it before asking for them or making a table";
    return NULL;
}

static const char *growth_fault(berth_manager *gpu, pool *subject, uint64_t size) {
    if (!subject->buffer.usage || pool_is_ordered(subject))
        return "only a TLSF or block pool with a buffer grows in this way";
    if (subject->buffer.usage & (BERTH_BUFFER_ACCELERATION | BERTH_BUFFER_SCRATCH))
        return "acceleration structures and their scratch space cannot move as bytes";
    if (size <= span_of(gpu, subject)->size)
        return "it is that large already";
    for (record_page *page = subject->first_lane.pages; page; page = page->next_in_lane)
        for (uint32_t slot = 0; slot < PAGE_RECORDS; slot++)
            if (is_tied_to_its_memory(page_record(page, page->first_index + slot)))
                return "it has a raw allocation, a placed resource, or a slice that berth_allocation_map has mapped";
    return view_fault(gpu, subject);
}

static berth_status refuse_growth(const berth_manager *gpu, const pool *subject, uint64_t size, const char *fault) {
    return REFUSE(engine_of(gpu), "cannot grow pool \"%s\" to %s: %s", subject->name, BYTES(size), fault);
}

static uint32_t really_holds(const berth_device_info *info, const pool *subject) {
    uint32_t holds = 0;
    for (berth_kind kind = BERTH_KIND_BUFFER; kind < BERTH_KIND_COUNT; kind++)
        holds |= (info->kind_types[kind] >> subject->buffer.type & 1) << (kind - BERTH_KIND_BUFFER);
    return holds & subject->holds;
}

berth_status berth_pool_make_larger(berth_manager *gpu, pool *subject, uint64_t size, pool **larger) {
    lock_acquire(&subject->first_lane.mutex);
    const char *fault = growth_fault(gpu, subject, size);
    berth_status status = fault ? BERTH_OK : tlsf_reserve(&span_of(gpu, subject)->owner->space, engine_of(gpu));
    lock_release(&subject->first_lane.mutex);
    if (fault)
        return refuse_growth(gpu, subject, size, fault);
    RETURN_IF_FAILED(status);
    berth_pool_desc desc = {.name = subject->name,
                            .intent = subject->intent,
                            .size = size,
                            .holds = really_holds(info_of(gpu), subject),
                            .buffer_usage = subject->buffer.usage,
                            .type_mask = 1U << subject->buffer.type,
                            .priority = subject->priority};
    return berth_own_pool_create(gpu, &desc, larger);
}

static void follow_buffer(const pool *subject, buffer_record *entry, uint64_t offset) {
    store_u64(&entry->resource.native, subject->buffer.native);
    entry->address = subject->buffer.address ? subject->buffer.address + offset : 0;
}

static void move_to(berth_manager *gpu, pool *subject, byte_range bytes, uint64_t address) {
    lane *holder = &subject->first_lane;
    span *where = span_of(gpu, subject);
    where->home = bytes.home;
    where->base = bytes.block_offset;
    subject->section_alignment = bytes.block_offset & (0 - bytes.block_offset);
    subject->buffer.native = bytes.buffer;
    subject->buffer.address = address;
    for (record_page *page = holder->pages; page; page = page->next_in_lane) {
        for (uint32_t slot = 0; slot < PAGE_RECORDS && page->type == OBJECT_BUFFER; slot++) {
            record_ref ref = page_record(page, page->first_index + slot);
            if (!record_handle(ref))
                continue;
            follow_buffer(subject, (buffer_record *)ref.entry, ref.entry->place & PLACE_OFFSET_MASK);
            if (ref.entry->flags & RECORD_HAS_VIEWS)
                FOR_EACH_HOOK(gpu, move_views)
                    hooks->move_views(gpu, ref);
        }
    }
}

static record_ref whole_record_of(const berth_manager *gpu, const pool *subject) {
    return records_at(&gpu->records, (uint32_t)load_u64(&subject->first_lane.pool_buffer));
}

uint8_t *berth_pool_mapping(berth_manager *gpu, pool *subject) {
    lock_acquire(&subject->first_lane.mutex);
    uint8_t *bytes = berth_record_bytes(gpu, whole_record_of(gpu, subject));
    lock_release(&subject->first_lane.mutex);
    return bytes;
}

/* A buffer's own mapping goes with its native resource. No other thread knows the larger pool. */
static void exchange_mappings(const berth_manager *gpu, const pool *subject, const pool *larger) {
    void **old_pointer = own_pointer_of(whole_record_of(gpu, subject));
    void **new_pointer = own_pointer_of(whole_record_of(gpu, larger));
    if (!old_pointer || !new_pointer)
        return;
    void *old = *old_pointer;
    *old_pointer = *new_pointer;
    *new_pointer = old;
}

static void extend(berth_manager *gpu, pool *subject, uint64_t size) {
    buffer_record *whole = whole_of(gpu, subject);
    span *where = span_of(gpu, subject);
    uint64_t more = size - where->size;
    berth_tlsf_core_extend(&where->owner->space, whole->resource.base.place + where->size, more);
    where->owner->size += more;
    subject->first_lane.reserved += more;
    subject->budget = whole->size = where->size = size;
    whole->resource.base.size_low = (uint32_t)size;
    whole->resource.base.size_high = (uint8_t)(size >> 32);
}

berth_status berth_pool_exchange(berth_manager *gpu, pool *subject, pool *larger) {
    byte_range old_bytes = berth_pool_bytes(gpu, subject);
    byte_range new_bytes = berth_pool_bytes(gpu, larger);
    uint64_t old_address = subject->buffer.address;
    lock_acquire(&gpu->moving_views);
    lock_acquire(&subject->first_lane.mutex);
    /* Another thread may have taken the frame's descriptors while the bytes were copied. */
    const char *fault = view_fault(gpu, subject);
    if (!fault) {
        extend(gpu, subject, new_bytes.size);
        exchange_mappings(gpu, subject, larger);
        move_to(gpu, subject, new_bytes, larger->buffer.address);
    }
    lock_release(&subject->first_lane.mutex);
    lock_release(&gpu->moving_views);
    if (fault)
        return refuse_growth(gpu, subject, new_bytes.size, fault);
    lock_acquire(&larger->first_lane.mutex);
    move_to(gpu, larger, old_bytes, old_address);
    lock_release(&larger->first_lane.mutex);
    device_set_name(&gpu->device, OBJECT_BUFFER, new_bytes.buffer, subject->name);
    return BERTH_OK;
}
