/* Maps an entry's memory, through its buffer or its block. */
#include "memory/context/buffer_mapping.h"

/* Returns the entry that owns the native buffer: the pool's buffer for a slice, and otherwise `ref`. */
static entry_ref whole_buffer_of(const berth_manager *gpu, entry_ref ref) {
    return ref.entry->flags & ENTRY_SLICE ? pool_buffer_ref(gpu, ref.page->shard) : ref;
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
    return (uint8_t *)*own_pointer_of(whole) + (ref.entry->location - whole.entry->location);
}

void berth__entry_drop_mapping(berth_manager *gpu, entry_ref ref, uint64_t native) {
    void **pointer = own_pointer_of(ref);
    if (pointer && *pointer) {
        device_unmap_buffer(&gpu->device, &entry_block(ref)->native, native);
        *pointer = NULL;
    }
}
