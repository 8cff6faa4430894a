/* Descriptor heaps. Each view is made once, in a heap of the CPU's, and copied from there into the frames' heaps. */
#include "backend/d3d12/d3d12_backend.h"

static berth_status make_heap(d3d12_backend *d3d12, D3D12_DESCRIPTOR_HEAP_TYPE type, uint32_t count, bool is_visible,
                              d3d12_heap *heap) {
    D3D12_DESCRIPTOR_HEAP_DESC desc = {
        type, count, is_visible ? D3D12_DESCRIPTOR_HEAP_FLAG_SHADER_VISIBLE : D3D12_DESCRIPTOR_HEAP_FLAG_NONE, 0};
    void *made;
    RETURN_IF_FAILED(D3D12_CALL(d3d12, d3d12->device, CreateDescriptorHeap, &desc, ID_DESCRIPTOR_HEAP, &made));
    heap->native = made;
    heap->step = COM_CALL(d3d12->device, GetDescriptorHandleIncrementSize, type);
    COM_CALL(heap->native, GetCPUDescriptorHandleForHeapStart, &heap->cpu);
    if (is_visible)
        COM_CALL(heap->native, GetGPUDescriptorHandleForHeapStart, &heap->gpu);
    return BERTH_OK;
}

berth_status berth__d3d12_open_descriptors(backend *self, descriptor_sizes sizes) {
    d3d12_backend *d3d12 = d3d12_of(self);
    d3d12_heaps *heaps = &d3d12->heaps;
    heaps->view_count = sizes.views;
    RETURN_IF_FAILED(make_heap(d3d12, D3D12_DESCRIPTOR_HEAP_TYPE_CBV_SRV_UAV, sizes.views, false, &heaps->views));
    RETURN_IF_FAILED(make_heap(d3d12, D3D12_DESCRIPTOR_HEAP_TYPE_RTV, BERTH_MAX_TARGET_VIEWS, false, &heaps->colors));
    RETURN_IF_FAILED(make_heap(d3d12, D3D12_DESCRIPTOR_HEAP_TYPE_DSV, BERTH_MAX_TARGET_VIEWS, false, &heaps->depths));
    RETURN_IF_FAILED(make_heap(d3d12, D3D12_DESCRIPTOR_HEAP_TYPE_SAMPLER, BERTH_MAX_SAMPLERS, true, &heaps->samplers));
    for (uint32_t copy = 0; copy < sizes.copies; copy++)
        RETURN_IF_FAILED(make_heap(d3d12, D3D12_DESCRIPTOR_HEAP_TYPE_CBV_SRV_UAV, sizes.views + sizes.table_entries,
                                   true, &heaps->frames[copy]));
    return BERTH_OK;
}

berth_status berth__d3d12_open_feedback_heap(d3d12_backend *d3d12) {
    d3d12_heaps *heaps = &d3d12->heaps;
    return heaps->feedback.native
               ? BERTH_OK
               : make_heap(d3d12, D3D12_DESCRIPTOR_HEAP_TYPE_CBV_SRV_UAV, heaps->view_count, true, &heaps->feedback);
}

void berth__d3d12_close_descriptors(backend *self) {
    d3d12_heaps *heaps = &d3d12_of(self)->heaps;
    com_release(heaps->views.native);
    com_release(heaps->colors.native);
    com_release(heaps->depths.native);
    com_release(heaps->samplers.native);
    com_release(heaps->feedback.native);
    for (int copy = 0; copy < BERTH_MAX_FRAMES_IN_FLIGHT; copy++)
        com_release(heaps->frames[copy].native);
    *heaps = (d3d12_heaps){0};
}

/* With `next` null, each goes to its own index. A sampler is in the one heap of them from the start. */
static void copy_into(d3d12_backend *d3d12, const d3d12_heap *heap, const descriptor *all, uint32_t count,
                      uint32_t *next) {
    D3D12_CPU_DESCRIPTOR_HANDLE from[BERTH_MAX_TABLE_ENTRIES];
    D3D12_CPU_DESCRIPTOR_HANDLE to[BERTH_MAX_TABLE_ENTRIES];
    UINT ones[BERTH_MAX_TABLE_ENTRIES];
    UINT copied = 0;
    for (const descriptor *one = all; one < all + count; one++) {
        if (one->kind == BERTH_SLOT_SAMPLER)
            continue;
        D3D12_CPU_DESCRIPTOR_HANDLE slot = d3d12_slot(heap, next ? (*next)++ : one->index);
        if (one->index == NO_INDEX) {
            berth__d3d12_constant_view(d3d12, one, slot);
        } else {
            from[copied].ptr = (SIZE_T)one->native;
            ones[copied] = 1;
            to[copied++] = slot;
        }
    }
    if (copied)
        COM_CALL(d3d12->device, CopyDescriptors, copied, to, ones, copied, from, ones,
                 D3D12_DESCRIPTOR_HEAP_TYPE_CBV_SRV_UAV);
}

void berth__d3d12_write_slots(backend *self, uint32_t copy, const descriptor *all, uint32_t count) {
    copy_into(d3d12_of(self), &d3d12_of(self)->heaps.frames[copy], all, count, NULL);
}

berth_status berth__d3d12_write_table(backend *self, uint32_t copy, const descriptor *all, uint32_t count,
                                      berth_table *table) {
    const d3d12_heap *heap = &d3d12_of(self)->heaps.frames[copy];
    copy_into(d3d12_of(self), heap, all, count, &(uint32_t){table->first_index});
    table->native = heap->gpu.ptr + (uint64_t)table->first_index * heap->step;
    return BERTH_OK;
}
