/* Maps a buffer through its own native resource, in a back end that can. Direct3D 12 maps a whole heap only through a
 * further buffer that covers it, and its debug layer then warns of every address that lies in two buffers.
 *
 * Such a buffer is mapped when its pointer is first needed, and stays mapped until it is destroyed, as the blocks of
 * its group do. A slice has the mapping of its pool's buffer. */
#ifndef BERTH_MEMORY_BUFFER_MAPPING_H
#define BERTH_MEMORY_BUFFER_MAPPING_H

#include "memory/context/context.h"

static inline bool maps_through_buffers(const berth_manager *gpu, const block *home) {
    return gpu->device.driver->ops->map_buffer && home->group == GROUP_HOST && !home->native.committed;
}

static inline bool has_own_mapping(const berth_manager *gpu, record_ref ref) {
    return ref.page->type == OBJECT_BUFFER && maps_through_buffers(gpu, record_block(ref));
}

/* The rest needs the record's lane locked. */

/* Where the record keeps the pointer to its own mapping; null if no record of its page has had one. */
static inline void **own_pointer_of(record_ref ref) {
    void **pointers = ref.page->sides[SIDE_POINTERS];
    return pointers ? &pointers[ref.index % PAGE_RECORDS] : NULL;
}

/* Maps the record's memory, by its own buffer if `has_own_mapping`, and else by its block. Undo it with
 * berth_ledger_unmap. `native` is the buffer, if it is one. */
berth_status berth_record_map(berth_manager *gpu, record_ref ref, uint64_t native);
/* Its first byte, while that call's mapping lasts. */
uint8_t *berth_record_bytes(const berth_manager *gpu, record_ref ref);
/* For a buffer that is about to be destroyed. */
void berth_record_drop_mapping(berth_manager *gpu, record_ref ref, uint64_t native);

/* Null unless the engine has it mapped. */
static inline void *record_pointer(const berth_manager *gpu, record_ref ref) {
    return record_is_mapped(ref.entry) ? berth_record_bytes(gpu, ref) : NULL;
}

static inline uint64_t record_native(record_ref ref) {
    return ref.page->type == OBJECT_MEMORY ? 0 : load_u64(&((const resource_record *)ref.entry)->native);
}

#endif
