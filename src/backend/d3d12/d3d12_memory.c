/* Creates and maps heaps, and sets their residency. */
#include "backend/d3d12/d3d12_backend.h"

static D3D12_HEAP_FLAGS category_of(const berth_device_info *info, uint32_t type) {
    bool buffers = info->kind_types[BERTH_KIND_BUFFER] >> type & 1;
    bool textures = info->kind_types[BERTH_KIND_TEXTURE] >> type & 1;
    if (buffers)
        return textures ? D3D12_HEAP_FLAG_ALLOW_ALL_BUFFERS_AND_TEXTURES : D3D12_HEAP_FLAG_ALLOW_ONLY_BUFFERS;
    return textures ? D3D12_HEAP_FLAG_ALLOW_ONLY_NON_RT_DS_TEXTURES : D3D12_HEAP_FLAG_ALLOW_ONLY_RT_DS_TEXTURES;
}

static berth_status create_heap(d3d12_backend *d3d12, const block_desc *desc, native_block *block) {
    uint32_t flags = desc->extras ? desc->extras->d3d12_heap_flags : 0;
    /* Berth does not promise zeroed memory, so it skips the zeroing. It does not if the engine gave flags, since such a
     * heap may be shared. */
    if (!flags)
        flags = HEAP_FLAG_NOT_ZEROED;
    if (!d3d12->can_skip_zeroing)
        flags &= ~HEAP_FLAG_NOT_ZEROED;
    /* The runtime derives the category flags of a committed resource, and rejects them as arguments. */
    if (desc->resource)
        return berth__d3d12_commit(d3d12, desc, (D3D12_HEAP_FLAGS)(flags & ~HEAP_CATEGORY_FLAGS), block);
    D3D12_HEAP_DESC info = {desc->size, d3d12->heap_properties[desc->type], desc->alignment,
                            (D3D12_HEAP_FLAGS)(flags | category_of(&d3d12->base.info, desc->type))};
    void *heap;
    RETURN_IF_FAILED(D3D12_CALL(d3d12, d3d12->device, CreateHeap, &info, ID_HEAP, &heap));
    block->memory = native_of(heap);
    return BERTH_OK;
}

/* A priority is only a hint, so a failure is ignored. */
bool berth__d3d12_set_priority(backend *self, const native_block *block, berth_priority priority) {
    /* Indexed by berth_priority: D3D12_RESIDENCY_PRIORITY_NORMAL, _LOW and _HIGH. */
    static const uint32_t values[BERTH_PRIORITY_COUNT] = {0x78000000, 0x50000000, 0xA0010000};
    ID3D12Device1 *device = d3d12_of(self)->device_1;
    if (device)
        COM_CALL(device, SetResidencyPriority, 1, &(ID3D12Pageable *){pointer_of(block->memory)},
                 &(D3D12_RESIDENCY_PRIORITY){(D3D12_RESIDENCY_PRIORITY)values[priority]});
    return true;
}

berth_status berth__d3d12_allocate(backend *self, const block_desc *desc, native_block *block) {
    RETURN_IF_FAILED(create_heap(d3d12_of(self), desc, block));
    if (desc->priority)
        berth__d3d12_set_priority(self, block, desc->priority);
    return BERTH_OK;
}

berth_status berth__d3d12_set_residency(backend *self, const native_block *const *blocks, uint32_t count,
                                        bool is_resident) {
    d3d12_backend *d3d12 = d3d12_of(self);
    ID3D12Pageable *objects[MAX_RESIDENCY_BATCH];
    assert(count <= MAX_RESIDENCY_BATCH);
    for (uint32_t index = 0; index < count; index++)
        objects[index] = pointer_of(blocks[index]->memory);
    return is_resident ? D3D12_CALL(d3d12, d3d12->device, MakeResident, count, objects)
                       : D3D12_CALL(d3d12, d3d12->device, Evict, count, objects);
}

void berth__d3d12_release(backend *self, native_block *block) {
    (void)self;
    com_release(pointer_of(block->memory));
}

berth_status berth__d3d12_map_buffer(backend *self, uint32_t type, uint64_t native, void **pointer) {
    /* The debug layer warns of a read range in write-combined memory. */
    const D3D12_RANGE *read = self->info.types[type].flags & BERTH_TYPE_HOST_CACHED ? NULL : &(D3D12_RANGE){0, 0};
    return D3D12_CALL(d3d12_of(self), (ID3D12Resource *)pointer_of(native), Map, 0, read, pointer);
}

void berth__d3d12_unmap_buffer(backend *self, uint32_t type, uint64_t native) {
    const D3D12_RANGE *written = self->info.gpu_write_only_types >> type & 1 ? &(D3D12_RANGE){0, 0} : NULL;
    COM_CALL((ID3D12Resource *)pointer_of(native), Unmap, 0, written);
}

/* Only resources can be mapped, so a heap is mapped through a buffer that covers it. */
berth_status berth__d3d12_map(backend *self, native_block *block, void **pointer) {
    d3d12_backend *d3d12 = d3d12_of(self);
    void *mapping_buffer = pointer_of(block->memory);
    D3D12_RESOURCE_DESC whole = d3d12_plain_buffer(block->size);
    if (block->committed)
        com_hold(mapping_buffer);
    else
        RETURN_IF_FAILED(D3D12_CALL(d3d12, d3d12->device, CreatePlacedResource, pointer_of(block->memory), 0, &whole,
                                    d3d12_initial_state(d3d12, block->type, 0), NULL, ID_RESOURCE, &mapping_buffer));
    berth_status status = berth__d3d12_map_buffer(self, block->type, native_of(mapping_buffer), pointer);
    if (status == BERTH_OK)
        block->mapping_buffer = native_of(mapping_buffer);
    else
        com_release(mapping_buffer);
    return status;
}

void berth__d3d12_unmap(backend *self, native_block *block) {
    berth__d3d12_unmap_buffer(self, block->type, block->mapping_buffer);
    com_release(pointer_of(block->mapping_buffer));
    block->mapping_buffer = 0;
}
