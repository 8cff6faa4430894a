#include "memory/context/buffer_mapping.h"

/* The record whose native buffer has this one's bytes. */
static record_ref whole_buffer_of(const berth_manager *gpu, record_ref ref) {
    if (!(ref.entry->flags & RECORD_SLICE))
        return ref;
    return records_at(&gpu->records, (uint32_t)load_u64(&ref.page->owner->pool_buffer));
}

berth_status berth_record_map(berth_manager *gpu, record_ref ref, uint64_t native) {
    if (!has_own_mapping(gpu, ref))
        return berth_ledger_map(&gpu->books, record_block(ref));
    void **pointer = side_entry(engine_of(gpu), whole_buffer_of(gpu, ref), SIDE_POINTERS, sizeof *pointer);
    if (!pointer || *pointer)
        return pointer ? BERTH_OK : BERTH_ERROR_OUT_OF_HOST_MEMORY;
    void *mapped;
    RETURN_IF_FAILED(device_map_buffer(&gpu->device, &record_block(ref)->native, native, &mapped));
    *pointer = mapped;
    return BERTH_OK;
}

uint8_t *berth_record_bytes(const berth_manager *gpu, record_ref ref) {
    if (!has_own_mapping(gpu, ref))
        return (uint8_t *)load_pointer(&record_block(ref)->mapped) + record_offset(ref);
    record_ref whole = whole_buffer_of(gpu, ref);
    return (uint8_t *)*own_pointer_of(whole) + (ref.entry->place - whole.entry->place);
}

void berth_record_drop_mapping(berth_manager *gpu, record_ref ref, uint64_t native) {
    void **pointer = own_pointer_of(ref);
    if (!pointer || !*pointer)
        return;
    device_unmap_buffer(&gpu->device, &record_block(ref)->native, native);
    *pointer = NULL;
}
