/* Creates, decodes and clears the MinMip maps of sampler feedback. */
#include "backend/d3d12/d3d12_backend.h"

#ifdef HAS_SAMPLER_FEEDBACK

static D3D12_RESOURCE_DESC1 info_of_map(const resource_info *resource) {
    const berth_texture_shape *paired = &resource->texture->shape;
    return (D3D12_RESOURCE_DESC1){
        .Dimension = D3D12_RESOURCE_DIMENSION_TEXTURE2D,
        .Width = paired->width,
        .Height = paired->height,
        .DepthOrArraySize = (UINT16)paired->layers,
        .MipLevels = (UINT16)paired->mips,
        .Format = FORMAT_MIN_MIP,
        .SampleDesc = {1, 0},
        .Flags = D3D12_RESOURCE_FLAG_ALLOW_UNORDERED_ACCESS,
        .SamplerFeedbackMipRegion = {resource->feedback_region[0], resource->feedback_region[1], 1}};
}

berth_status berth__d3d12_describe_feedback(d3d12_backend *d3d12, resource_info *resource) {
    D3D12_RESOURCE_DESC1 info = info_of_map(resource);
    D3D12_RESOURCE_ALLOCATION_INFO answer;
    COM_CALL(d3d12->device_8, GetResourceAllocationInfo2, &answer, 0, 1, &info, NULL);
    if (answer.SizeInBytes == UINT64_MAX)
        return berth__d3d12_failure(d3d12, "the description in GetResourceAllocationInfo2", E_INVALIDARG);
    resource->restrictions = NO_COPY_FROM | NO_COPY_TO;
    resource->needs = (berth_needs){.size = answer.SizeInBytes,
                                    .alignment = answer.Alignment,
                                    .kind = BERTH_KIND_TEXTURE,
                                    .type_mask = d3d12->base.info.kind_types[BERTH_KIND_TEXTURE]};
    return BERTH_OK;
}

berth_status berth__d3d12_create_feedback(d3d12_backend *d3d12, const resource_info *resource,
                                          const native_block *block, uint64_t offset, D3D12_HEAP_FLAGS flags,
                                          uint64_t *native) {
    D3D12_RESOURCE_DESC1 info = info_of_map(resource);
    void *map;
    if (block->committed)
        RETURN_IF_FAILED(D3D12_CALL(d3d12, d3d12->device_8, CreateCommittedResource2,
                                    &d3d12->heap_properties[block->type], flags, &info, D3D12_RESOURCE_STATE_COMMON,
                                    NULL, NULL, ID_RESOURCE, &map));
    else
        RETURN_IF_FAILED(D3D12_CALL(d3d12, d3d12->device_8, CreatePlacedResource1, pointer_of(block->memory), offset,
                                    &info, D3D12_RESOURCE_STATE_COMMON, NULL, ID_RESOURCE, &map));
    *native = native_of(map);
    return BERTH_OK;
}

/* A clear needs a shader-visible copy of the view. It is in a heap of its own, since using the frame's heap would keep
 * views from being replaced in that frame. */
berth_status berth__d3d12_feedback_view(d3d12_backend *d3d12, const view_info *plan, const descriptor *result) {
    D3D12_CPU_DESCRIPTOR_HANDLE slot = {(SIZE_T)result->native};
    RETURN_IF_FAILED(berth__d3d12_ensure_heap(d3d12, VIEW_HEAP, d3d12->heaps.view_count, true, &d3d12->heaps.feedback));
    COM_CALL(d3d12->device_8, CreateSamplerFeedbackUnorderedAccessView, pointer_of(plan->paired),
             pointer_of(plan->resource), slot);
    COM_CALL(d3d12->device, CopyDescriptorsSimple, 1, d3d12_slot(&d3d12->heaps.feedback, result->index), slot,
             VIEW_HEAP);
    return BERTH_OK;
}

berth_status berth__d3d12_decode_feedback(backend *self, void *list, uint64_t map, uint64_t decoded) {
    void *list_1;
    RETURN_IF_FAILED(D3D12_CALL(d3d12_of(self), (IUnknown *)list, QueryInterface, ID_COMMAND_LIST_1, &list_1));
    COM_CALL((ID3D12GraphicsCommandList1 *)list_1, ResolveSubresourceRegion, pointer_of(decoded), 0, 0, 0,
             pointer_of(map), UINT32_MAX, NULL, DXGI_FORMAT_R8_UINT, D3D12_RESOLVE_MODE_DECODE_SAMPLER_FEEDBACK);
    com_release(list_1);
    return BERTH_OK;
}

void berth__d3d12_clear_feedback(backend *self, void *list, uint64_t map, const descriptor *view, bool is_first) {
    const d3d12_heap *heap = &d3d12_of(self)->heaps.feedback;
    ID3D12GraphicsCommandList *commands = list;
    if (is_first)
        COM_CALL(commands, SetDescriptorHeaps, 1, &heap->native);
    COM_CALL(commands, ClearUnorderedAccessViewUint,
             (D3D12_GPU_DESCRIPTOR_HANDLE){heap->gpu.ptr + (uint64_t)view->index * heap->step},
             (D3D12_CPU_DESCRIPTOR_HANDLE){(SIZE_T)view->native}, pointer_of(map), (const UINT[4]){0}, 0, NULL);
}

#endif
