/* Berth's own command lists, and the copies and clears that it records in them. */
#include "backend/d3d12/d3d12_backend.h"

void berth__d3d12_destroy_list(backend *self, owned_list *list) {
    (void)self;
    com_release(list->native);
    com_release(pointer_of(list->allocator));
    *list = (owned_list){0};
}

berth_status berth__d3d12_open_list(backend *self, berth_queue queue, owned_list *list) {
    d3d12_backend *d3d12 = d3d12_of(self);
    if (list->native) {
        ID3D12CommandAllocator *allocator = pointer_of(list->allocator);
        RETURN_IF_FAILED(d3d12_status(d3d12, "Reset", COM_CALL0(allocator, Reset)));
        return D3D12_CALL(d3d12, (ID3D12GraphicsCommandList *)list->native, Reset, allocator, NULL);
    }
    D3D12_COMMAND_LIST_TYPE type = d3d12->list_types[queue];
    void *created;
    RETURN_IF_FAILED(D3D12_CALL(d3d12, d3d12->device, CreateCommandAllocator, type, ID_ALLOCATOR, &created));
    list->allocator = native_of(created);
    RETURN_IF_FAILED(D3D12_CALL(d3d12, d3d12->device, CreateCommandList, 0, type, pointer_of(list->allocator), NULL,
                                ID_COMMAND_LIST, &created));
    list->native = created;
    return BERTH_OK;
}

berth_status berth__d3d12_close_list(backend *self, void *list) {
    return d3d12_status(d3d12_of(self), "Close", COM_CALL0((ID3D12GraphicsCommandList *)list, Close));
}

berth_status berth__d3d12_run_list(backend *self, void *list) {
    d3d12_backend *d3d12 = d3d12_of(self);
    ID3D12CommandList *commands = list;
    RETURN_IF_FAILED(berth__d3d12_open_fence(d3d12, &d3d12->fence));
    lock_queue(self, BERTH_QUEUE_GRAPHICS);
    berth_status status =
        berth__d3d12_execute(d3d12, BERTH_QUEUE_GRAPHICS, &commands, 1, &d3d12->fence, ++d3d12->fence_value);
    unlock_queue(self, BERTH_QUEUE_GRAPHICS);
    RETURN_IF_FAILED(status);
    return berth__d3d12_await_fence(d3d12, &d3d12->fence, d3d12->fence_value, BERTH_FOREVER, &(uint64_t){0});
}

void berth__d3d12_copy_bytes(backend *self, void *list, uint64_t from, uint64_t to, const byte_copy *copies,
                             uint32_t count) {
    (void)self;
    for (const byte_copy *copy = copies; copy < copies + count; copy++)
        COM_CALL((ID3D12GraphicsCommandList *)list, CopyBufferRegion, pointer_of(to), copy->to, pointer_of(from),
                 copy->from, copy->size);
}

void berth__d3d12_copy_texels(backend *self, void *list, const texel_copy *copy) {
    (void)self;
    ID3D12GraphicsCommandList *commands = list;
    const texel_box *box = &copy->box;
    const berth_format_info *format = berth_format_get(copy->shape->format);
    DXGI_FORMAT staged_format = box->plane            ? DXGI_FORMAT_R8_TYPELESS
                                : format->has_stencil ? DXGI_FORMAT_R32_TYPELESS
                                                      : (DXGI_FORMAT)format->dxgi;
    /* A copy covers whole blocks, even where a mip ends inside a block. */
    UINT width = (UINT)round_up(box->width, format->block_width);
    UINT height = (UINT)round_up(box->height, format->block_height);
    D3D12_TEXTURE_COPY_LOCATION buffer = {
        .pResource = pointer_of(copy->buffer),
        .Type = D3D12_TEXTURE_COPY_TYPE_PLACED_FOOTPRINT,
        .PlacedFootprint = {copy->offset, {staged_format, width, height, box->depth, copy->row_pitch}}};
    UINT subresource = d3d12_subresource(copy->shape, box->mip, box->layer, box->plane);
    D3D12_TEXTURE_COPY_LOCATION texture = {.pResource = pointer_of(copy->texture), .SubresourceIndex = subresource};
    D3D12_BOX region = {box->x, box->y, box->z, box->x + width, box->y + height, box->z + box->depth};
    if (copy->to_texture)
        COM_CALL(commands, CopyTextureRegion, &texture, box->x, box->y, box->z, &buffer, NULL);
    else
        COM_CALL(commands, CopyTextureRegion, &buffer, 0, 0, 0, &texture,
                 box_is_whole(copy->shape, box) ? NULL : &region);
}

void berth__d3d12_copy_subresource(backend *self, void *list, const subresource_copy *copy) {
    (void)self;
    for (UINT plane = 0; plane < shape_planes(copy->from_shape); plane++) {
        UINT from_index = d3d12_subresource(copy->from_shape, copy->from_mip, copy->layer, plane);
        UINT to_index = d3d12_subresource(copy->to_shape, copy->to_mip, copy->layer, plane);
        D3D12_TEXTURE_COPY_LOCATION from = {.pResource = pointer_of(copy->from), .SubresourceIndex = from_index};
        D3D12_TEXTURE_COPY_LOCATION to = {.pResource = pointer_of(copy->to), .SubresourceIndex = to_index};
        COM_CALL((ID3D12GraphicsCommandList *)list, CopyTextureRegion, &to, 0, 0, 0, &from, NULL);
    }
}

/* A list reads a target's view while it is recorded, so one slot can be reused for every mip. */
berth_status berth__d3d12_clear_target(backend *self, void *list, uint64_t native, const berth_texture_shape *shape,
                                       bool poisons) {
    ID3D12GraphicsCommandList *commands = list;
    view_info plan = {.use = clearing_use(self, shape),
                      .format = shape->format,
                      .resource = native,
                      .shape = shape,
                      .type = shape->type,
                      .is_array = true};
    D3D12_CLEAR_FLAGS planes =
        D3D12_CLEAR_FLAG_DEPTH | (berth_format_get(shape->format)->has_stencil ? D3D12_CLEAR_FLAG_STENCIL : 0);
    bool is_depth = plan.use == BERTH_USE_DEPTH_TARGET;
    D3D12_DESCRIPTOR_HEAP_TYPE type = is_depth ? DEPTH_HEAP : COLOR_HEAP;
    RETURN_IF_FAILED(berth__d3d12_ensure_heap(d3d12_of(self), type, 1, false, &d3d12_of(self)->clear_views[is_depth]));
    D3D12_CPU_DESCRIPTOR_HANDLE slot = d3d12_of(self)->clear_views[is_depth].cpu;
    for (UINT mip = 0; mip < shape->mips; mip++) {
        plan.range = (berth_subresources){mip, 1, 0, shape->layers * at_least_one(shape->depth >> mip)};
        berth__d3d12_target_view(d3d12_of(self), &plan, slot);
        if (is_depth)
            COM_CALL(commands, ClearDepthStencilView, slot, planes, poisons ? POISON_DEPTH : 0,
                     poisons ? POISON_BYTE : 0, 0, NULL);
        else
            COM_CALL(commands, ClearRenderTargetView, slot, (const FLOAT[4]){poisons, 0, poisons, poisons}, 0, NULL);
    }
    return BERTH_OK;
}
