/* Descriptor heaps. Each view is created once, in a heap that shaders cannot see, and is copied to each frame's
 * heap. */
#include "backend/d3d12/d3d12_backend.h"

berth_status berth__d3d12_ensure_heap(d3d12_backend *d3d12, D3D12_DESCRIPTOR_HEAP_TYPE type, uint32_t count,
                                      bool is_visible, d3d12_heap *heap) {
    if (heap->native)
        return BERTH_OK;
    D3D12_DESCRIPTOR_HEAP_DESC desc = {
        type, count, is_visible ? D3D12_DESCRIPTOR_HEAP_FLAG_SHADER_VISIBLE : D3D12_DESCRIPTOR_HEAP_FLAG_NONE, 0};
    void *created;
    RETURN_IF_FAILED(D3D12_CALL(d3d12, d3d12->device, CreateDescriptorHeap, &desc, ID_DESCRIPTOR_HEAP, &created));
    heap->native = created;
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
    RETURN_IF_FAILED(berth__d3d12_ensure_heap(d3d12, VIEW_HEAP, sizes.views, false, &heaps->views));
    RETURN_IF_FAILED(berth__d3d12_ensure_heap(d3d12, COLOR_HEAP, BERTH_MAX_TARGET_VIEWS, false, &heaps->colors));
    RETURN_IF_FAILED(berth__d3d12_ensure_heap(d3d12, DEPTH_HEAP, BERTH_MAX_TARGET_VIEWS, false, &heaps->depths));
    RETURN_IF_FAILED(berth__d3d12_ensure_heap(d3d12, SAMPLER_HEAP, BERTH_MAX_SAMPLERS, true, &heaps->samplers));
    for (uint32_t copy = 0; copy < sizes.copies; copy++)
        RETURN_IF_FAILED(
            berth__d3d12_ensure_heap(d3d12, VIEW_HEAP, sizes.views + sizes.table_entries, true, &heaps->frames[copy]));
    return BERTH_OK;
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

/* Copies descriptors to consecutive slots from `*next`, or each to its own index if `next` is null. It skips samplers,
 * which are created directly in their shader-visible heap. */
static void copy_into(d3d12_backend *d3d12, const d3d12_heap *heap, const descriptor *items, uint32_t count,
                      uint32_t *next) {
    D3D12_CPU_DESCRIPTOR_HANDLE from[BERTH_MAX_TABLE_ENTRIES];
    D3D12_CPU_DESCRIPTOR_HANDLE to[BERTH_MAX_TABLE_ENTRIES];
    UINT ones[BERTH_MAX_TABLE_ENTRIES];
    UINT copied = 0;
    assert(count <= BERTH_MAX_TABLE_ENTRIES);
    for (const descriptor *source = items; source < items + count; source++) {
        if (source->kind == BERTH_SLOT_SAMPLER)
            continue;
        D3D12_CPU_DESCRIPTOR_HANDLE slot = d3d12_slot(heap, next ? (*next)++ : source->index);
        if (source->index == NO_INDEX) {
            berth__d3d12_constant_view(d3d12, source, slot);
        } else {
            from[copied].ptr = (SIZE_T)source->native;
            ones[copied] = 1;
            to[copied++] = slot;
        }
    }
    if (copied)
        COM_CALL(d3d12->device, CopyDescriptors, copied, to, ones, copied, from, ones, VIEW_HEAP);
}

void berth__d3d12_write_slots(backend *self, uint32_t copy, const descriptor *items, uint32_t count) {
    copy_into(d3d12_of(self), &d3d12_of(self)->heaps.frames[copy], items, count, NULL);
}

berth_status berth__d3d12_write_table(backend *self, uint32_t copy, const descriptor *items, uint32_t count,
                                      berth_table *table) {
    const d3d12_heap *heap = &d3d12_of(self)->heaps.frames[copy];
    copy_into(d3d12_of(self), heap, items, count, &(uint32_t){table->first_index});
    table->native = heap->gpu.ptr + (uint64_t)table->first_index * heap->step;
    return BERTH_OK;
}
