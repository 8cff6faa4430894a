/* Fakes the MinMip maps of sampler feedback. A map is stored as a texture of its cells, XORed with CODE, so that only a
 * decode gives the right values. */
#include "support/fake_d3d12/fake_d3d12_internal.h"

#define CODE 0x5A
#define NO_MIP 0xFF

static bool suits(UINT region, UINT64 side) {
    return is_power_of_two(region) && region >= 4 && region <= side / 2;
}

static HRESULT plan_cells(const D3D12_RESOURCE_DESC1 *desc, D3D12_RESOURCE_DESC *cells) {
    D3D12_MIP_REGION region = desc->SamplerFeedbackMipRegion;
    FAKE_RULE(fake.sampler_feedback, "sampler feedback is not supported");
    FAKE_RULE(desc->Format == FORMAT_MIN_MIP && desc->Dimension == D3D12_RESOURCE_DIMENSION_TEXTURE2D &&
                  desc->SampleDesc.Count == 1 && !desc->Layout &&
                  (desc->Flags & D3D12_RESOURCE_FLAG_ALLOW_UNORDERED_ACCESS),
              "a MinMip map is a plain 2D texture that allows unordered access");
    FAKE_RULE(suits(region.Width, desc->Width) && suits(region.Height, desc->Height) && region.Depth <= 1,
              "a feedback region's side is a power of two from 4 to half the texture's");
    *cells = (D3D12_RESOURCE_DESC){desc->Dimension,
                                   desc->Alignment,
                                   divide_up(desc->Width, region.Width),
                                   (UINT)divide_up(desc->Height, region.Height),
                                   desc->DepthOrArraySize,
                                   desc->MipLevels,
                                   DXGI_FORMAT_R8_UINT,
                                   desc->SampleDesc,
                                   desc->Layout,
                                   desc->Flags};
    return S_OK;
}

static HRESULT become_map(HRESULT result, const D3D12_RESOURCE_DESC1 *desc, void **object) {
    if (FAILED(result))
        return result;
    fake_resource *map = *object;
    map->desc.Width = desc->Width;
    map->desc.Height = desc->Height;
    map->desc.Format = desc->Format;
    map->region = desc->SamplerFeedbackMipRegion;
    return result;
}

static void *METHOD allocation_info(ID3D12Device *self, D3D12_RESOURCE_ALLOCATION_INFO *info, UINT mask, UINT count,
                                    const D3D12_RESOURCE_DESC1 *desc, void *each) {
    D3D12_RESOURCE_DESC cells;
    *info = (D3D12_RESOURCE_ALLOCATION_INFO){UINT64_MAX, 0};
    if (SUCCEEDED(plan_cells(desc, &cells)))
        COM_CALL(self, GetResourceAllocationInfo, info, mask, count, &cells);
    info->SizeInBytes = max_u64(info->SizeInBytes, fake.feedback_size);
    return info;
}

static HRESULT METHOD create_placed(ID3D12Device *self, ID3D12Heap *heap, UINT64 offset,
                                    const D3D12_RESOURCE_DESC1 *desc, D3D12_RESOURCE_STATES state,
                                    const D3D12_CLEAR_VALUE *clear, REFIID id, void **object) {
    D3D12_RESOURCE_DESC cells;
    FAKE_TRY(plan_cells(desc, &cells));
    return become_map(COM_CALL(self, CreatePlacedResource, heap, offset, &cells, state, clear, id, object), desc,
                      object);
}

static HRESULT METHOD create_committed(ID3D12Device *self, const D3D12_HEAP_PROPERTIES *heap, D3D12_HEAP_FLAGS flags,
                                       const D3D12_RESOURCE_DESC1 *desc, D3D12_RESOURCE_STATES state,
                                       const D3D12_CLEAR_VALUE *clear, void *protection, REFIID id, void **object) {
    D3D12_RESOURCE_DESC cells;
    FAKE_TRY(plan_cells(desc, &cells));
    return become_map(COM_CALL(self, CreateCommittedResource, heap, flags, &cells, state, clear, id, object), desc,
                      object);
}

static void METHOD create_view(void *self, fake_resource *paired, fake_resource *map,
                               D3D12_CPU_DESCRIPTOR_HANDLE slot) {
    if (!map->region.Width || map->desc.Width != paired->desc.Width || map->desc.Height != paired->desc.Height ||
        map->shape.mips != paired->shape.mips || map->shape.layers != paired->shape.layers)
        fake_violation("a MinMip map has the size, mips and layers of its pair");
    else
        fake_write_descriptor(slot, &(fake_descriptor){FAKE_VIEW_UAV, .resource = map, .counter = paired});
}

static void use_all(fake_resource *resource, fake_use use) {
    for (UINT index = 0; index < fake_subresource_count(resource); index++)
        fake_use_subresource(resource, index, use);
    if (resource->region.Width && !resource->was_cleared)
        fake_violation("a MinMip map is used before it is cleared");
}

static void run_write(const fake_command *self) {
    uint8_t *cell = fake_texels(self->objects[0], 0) + self->cell;
    use_all(self->objects[0], fake_use_in_state(STATE(UNORDERED_ACCESS), fake_call.queue));
    *cell = (uint8_t)(min_u64(*cell ^ CODE, self->fill) ^ CODE);
}

void fake_record_feedback(void *list, D3D12_GPU_DESCRIPTOR_HANDLE handle, UINT x, UINT y, uint8_t mip) {
    const fake_descriptor *view = fake_gpu_descriptor(handle);
    fake_resource *map = view ? view->resource : NULL;
    if (!map || !map->region.Width || !view->counter) {
        fake_violation("feedback is written through what is no view of a MinMip map");
        return;
    }
    fake_record_descriptor_read(list, handle);
    fake_record(list,
                (fake_command){run_write,
                               {map, view->counter},
                               .cell = (uint64_t)(y / map->region.Height) * map->shape.width + x / map->region.Width,
                               .fill = mip});
}

static void run_clear(const fake_command *self) {
    fake_resource *map = self->objects[0];
    map->was_cleared = true;
    use_all(map, (fake_use){STATE(UNORDERED_ACCESS), SYNC(CLEAR_UNORDERED_ACCESS_VIEW), ACCESS(UNORDERED_ACCESS)});
    fake_fill(map, 0, NO_MIP ^ CODE);
}

static HRESULT record_clear(fake_list *list, D3D12_GPU_DESCRIPTOR_HANDLE gpu, D3D12_CPU_DESCRIPTOR_HANDLE cpu,
                            fake_resource *map) {
    FAKE_RULE(map->region.Width, "the fake clears only MinMip maps");
    FAKE_TRY(fake_check_clear_handles(list, gpu, cpu));
    FAKE_RULE(fake_gpu_descriptor(gpu)->resource == map && fake_cpu_descriptor(cpu)->resource == map,
              "a clear's handles are not of its resource");
    fake_record_descriptor_read(list, gpu);
    fake_record(list, (fake_command){run_clear, {map}});
    return S_OK;
}

static void METHOD clear_view(void *self, D3D12_GPU_DESCRIPTOR_HANDLE gpu, D3D12_CPU_DESCRIPTOR_HANDLE cpu,
                              fake_resource *map, const UINT *values, UINT count, const D3D12_RECT *rects) {
    fake.feedback_clears++;
    record_clear(self, gpu, cpu, map);
}

static void run_decode(const fake_command *self) {
    fake_resource *to = self->objects[0];
    fake_resource *map = self->objects[1];
    use_all(map, fake_use_in_state(STATE(RESOLVE_SOURCE), fake_call.queue));
    use_all(to, fake_use_in_state(STATE(RESOLVE_DEST), fake_call.queue));
    for (uint64_t y = 0; y < map->shape.height; y++)
        for (uint64_t x = 0; x < map->shape.width; x++)
            fake_texels(to, 0)[y * to->shape.width + x] = fake_texels(map, 0)[y * map->shape.width + x] ^ CODE;
}

static HRESULT record_decode(fake_list *list, fake_resource *to, fake_resource *map, bool is_whole,
                             DXGI_FORMAT format) {
    FAKE_RULE(list->queue == BERTH_QUEUE_GRAPHICS, "only a direct list resolves");
    FAKE_RULE(map->region.Width && is_whole, "a MinMip map is decoded whole, from subresource UINT_MAX");
    FAKE_RULE(format == DXGI_FORMAT_R8_UINT && to->desc.Format == format && to->shape.mips == 1 &&
                  to->shape.width >= map->shape.width && to->shape.height >= map->shape.height,
              "a MinMip map is decoded into one mip of R8_UINT with a texel for each region");
    fake_record(list, (fake_command){run_decode, {to, map}});
    return S_OK;
}

static void METHOD resolve(void *self, fake_resource *to, UINT subresource, UINT x, UINT y, fake_resource *from,
                           UINT source_subresource, D3D12_RECT *rect, DXGI_FORMAT format, D3D12_RESOLVE_MODE mode) {
    fake.feedback_decodes++;
    if (mode != D3D12_RESOLVE_MODE_DECODE_SAMPLER_FEEDBACK || subresource || x || y)
        fake_violation("the fake resolves only sampler feedback, into a texture's corner");
    else
        record_decode(self, to, from, source_subresource == UINT32_MAX && !rect, format);
}

void fake_add_feedback_methods(fake_device_methods *methods) {
    methods->GetResourceAllocationInfo2 = AS_METHOD(allocation_info);
    methods->CreatePlacedResource1 = AS_METHOD(create_placed);
    methods->CreateCommittedResource2 = AS_METHOD(create_committed);
    methods->CreateSamplerFeedbackUnorderedAccessView = AS_METHOD(create_view);
}

void fake_add_feedback_commands(fake_list_methods *methods) {
    methods->ClearUnorderedAccessViewUint = AS_METHOD(clear_view);
    methods->ResolveSubresourceRegion = AS_METHOD(resolve);
}
