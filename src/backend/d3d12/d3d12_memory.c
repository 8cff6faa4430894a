#include "backend/d3d12/d3d12_backend.h"

static D3D12_HEAP_FLAGS category_of(const berth_device_info *info, uint32_t type) {
    bool buffers = info->kind_types[BERTH_KIND_BUFFER] >> type & 1;
    bool textures = info->kind_types[BERTH_KIND_TEXTURE] >> type & 1;
    if (buffers)
        return textures ? D3D12_HEAP_FLAG_ALLOW_ALL_BUFFERS_AND_TEXTURES : D3D12_HEAP_FLAG_ALLOW_ONLY_BUFFERS;
    return textures ? D3D12_HEAP_FLAG_ALLOW_ONLY_NON_RT_DS_TEXTURES : D3D12_HEAP_FLAG_ALLOW_ONLY_RT_DS_TEXTURES;
}

berth_status berth_d3d12_allocate(backend *self, const block_order *order, native_block *block) {
    d3d12_backend *d3d12 = d3d12_of(self);
    uint32_t flags = order->extras ? order->extras->d3d12_heap_flags : 0;
    /* Berth promises no zeros, so it need not wait for them. A heap with flags of the engine's may be shared. */
    if (!flags && d3d12->can_skip_zeroing)
        flags = HEAP_FLAG_NOT_ZEROED;
    if (order->resource)
        return berth_d3d12_commit(d3d12, order, (D3D12_HEAP_FLAGS)flags, block);
    D3D12_HEAP_DESC desc = {order->size, d3d12->heap_properties[order->type], order->alignment,
                            (D3D12_HEAP_FLAGS)(flags | category_of(&self->info, order->type))};
    void *heap;
    RETURN_IF_FAILED(D3D12_CALL(d3d12, d3d12->device, CreateHeap, &desc, ID_HEAP, &heap));
    block->memory = native_of(heap);
    return BERTH_OK;
}

void berth_d3d12_release(backend *self, native_block *block) {
    (void)self;
    com_release(pointer_of(block->memory));
}

/* Only resources can be mapped, so a heap is mapped through a buffer that covers it. */
berth_status berth_d3d12_map(backend *self, native_block *block, void **pointer) {
    d3d12_backend *d3d12 = d3d12_of(self);
    void *mapper = pointer_of(block->memory);
    D3D12_RESOURCE_DESC whole = d3d12_plain_buffer(block->size);
    if (block->committed)
        com_hold(mapper);
    else
        RETURN_IF_FAILED(D3D12_CALL(d3d12, d3d12->device, CreatePlacedResource, pointer_of(block->memory), 0, &whole,
                                    d3d12_first_state(d3d12, block->type, 0), NULL, ID_RESOURCE, &mapper));
    /* Claiming to read write-combined memory draws a warning. */
    const D3D12_RANGE *read =
        self->info.types[block->type].flags & BERTH_TYPE_HOST_CACHED ? NULL : &(D3D12_RANGE){0, 0};
    berth_status status = D3D12_CALL(d3d12, (ID3D12Resource *)mapper, Map, 0, read, pointer);
    if (status == BERTH_OK)
        block->mapper = native_of(mapper);
    else
        com_release(mapper);
    return status;
}

void berth_d3d12_unmap(backend *self, native_block *block) {
    ID3D12Resource *mapper = pointer_of(block->mapper);
    COM_CALL(mapper, Unmap, 0, self->info.gpu_write_only_types >> block->type & 1 ? &(D3D12_RANGE){0, 0} : NULL);
    com_release(mapper);
    block->mapper = 0;
}
