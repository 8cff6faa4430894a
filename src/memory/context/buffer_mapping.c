#include "memory/context/buffer_mapping.h"

/* The record whose native buffer has this one's bytes. */
static entry_ref whole_buffer_of(const berth_manager *gpu, entry_ref ref) {
    if (!(ref.entry->flags & ENTRY_SLICE))
        return ref;
    return entry_at(&gpu->handles, (uint32_t)load_u64(&ref.page->shard->pool_buffer));
}

berth_status berth__entry_map(berth_manager *gpu, entry_ref ref, uint64_t native) {
    if (!has_own_mapping(gpu, ref))
        return berth__blocks_map(&gpu->blocks, entry_block(ref));
    void **pointer = side_entry(callbacks_of(gpu), whole_buffer_of(gpu, ref), SIDE_POINTERS, sizeof *pointer);
    if (!pointer || *pointer)
        return pointer ? BERTH_OK : BERTH_ERROR_OUT_OF_HOST_MEMORY;
    void *mapped;
    RETURN_IF_FAILED(device_map_buffer(&gpu->device, &entry_block(ref)->native, native, &mapped));
    *pointer = mapped;
    return BERTH_OK;
}

uint8_t *berth__entry_bytes(const berth_manager *gpu, entry_ref ref) {
    if (!has_own_mapping(gpu, ref))
        return (uint8_t *)load_pointer(&entry_block(ref)->mapped) + entry_offset(ref);
    entry_ref whole = whole_buffer_of(gpu, ref);
    return (uint8_t *)*own_pointer_of(whole) + (ref.entry->place - whole.entry->place);
}

void berth__entry_drop_mapping(berth_manager *gpu, entry_ref ref, uint64_t native) {
    void **pointer = own_pointer_of(ref);
    if (!pointer || !*pointer)
        return;
    device_unmap_buffer(&gpu->device, &entry_block(ref)->native, native);
    *pointer = NULL;
}
