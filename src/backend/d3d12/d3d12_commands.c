/* Commands that are submitted alone and waited for. Buffers need no barrier here: they are promoted from COMMON, and
 * decay to it when the submission ends. */
#include "backend/d3d12/d3d12_backend.h"

#include "device/shape.h"

void berth_d3d12_finish_commands(d3d12_backend *d3d12) {
    d3d12_commands *commands = &d3d12->commands;
    com_release(commands->list);
    com_release(commands->allocator);
    berth_d3d12_finish_fence(&commands->fence);
    com_release(commands->views[0]);
    com_release(commands->views[1]);
    *commands = (d3d12_commands){0};
}

/* Leaves the list open. */
static berth_status make_commands(d3d12_backend *d3d12) {
    d3d12_commands *commands = &d3d12->commands;
    void *made;
    RETURN_IF_FAILED(berth_d3d12_open_fence(d3d12, &commands->fence));
    RETURN_IF_FAILED(
        D3D12_CALL(d3d12, d3d12->device, CreateCommandAllocator, D3D12_COMMAND_LIST_TYPE_DIRECT, ID_ALLOCATOR, &made));
    commands->allocator = made;
    RETURN_IF_FAILED(D3D12_CALL(d3d12, d3d12->device, CreateCommandList, 0, D3D12_COMMAND_LIST_TYPE_DIRECT,
                                commands->allocator, NULL, ID_COMMAND_LIST, &made));
    commands->list = made;
    return BERTH_OK;
}

static berth_status reset_commands(d3d12_backend *d3d12) {
    d3d12_commands *commands = &d3d12->commands;
    RETURN_IF_FAILED(d3d12_status(d3d12, "Reset", COM_CALL0(commands->allocator, Reset)));
    return D3D12_CALL(d3d12, commands->list, Reset, commands->allocator, NULL);
}

/* A list that has failed can never be used again, so after any failure everything is made anew. */
static berth_status start_over_if_failed(d3d12_backend *d3d12, berth_status status) {
    if (status != BERTH_OK)
        berth_d3d12_finish_commands(d3d12);
    return status;
}

static berth_status begin_commands(d3d12_backend *d3d12) {
    return start_over_if_failed(d3d12, d3d12->commands.list ? reset_commands(d3d12) : make_commands(d3d12));
}

static berth_status run_commands(d3d12_backend *d3d12) {
    d3d12_commands *commands = &d3d12->commands;
    RETURN_IF_FAILED(start_over_if_failed(d3d12, d3d12_status(d3d12, "Close", COM_CALL0(commands->list, Close))));
    ID3D12CommandList *list = (ID3D12CommandList *)commands->list;
    lock_queue(&d3d12->base, BERTH_QUEUE_GRAPHICS);
    berth_status status =
        berth_d3d12_execute(d3d12, BERTH_QUEUE_GRAPHICS, &list, 1, &commands->fence, ++commands->fence_value);
    unlock_queue(&d3d12->base, BERTH_QUEUE_GRAPHICS);
    RETURN_IF_FAILED(status);
    return berth_d3d12_await_fence(d3d12, &commands->fence, commands->fence_value, BERTH_FOREVER, &(uint64_t){0});
}

static void transition(d3d12_backend *d3d12, ID3D12Resource *resource, UINT subresource, D3D12_RESOURCE_STATES before,
                       D3D12_RESOURCE_STATES after) {
    D3D12_RESOURCE_BARRIER barrier = {.Type = D3D12_RESOURCE_BARRIER_TYPE_TRANSITION,
                                      .Transition = {resource, subresource, before, after}};
    COM_CALL(d3d12->commands.list, ResourceBarrier, 1, &barrier);
}

static DXGI_FORMAT footprint_format(const texture_part *part) {
    const berth_format_info *format = berth_format_get(part->shape->format);
    if (part->plane)
        return DXGI_FORMAT_R8_TYPELESS;
    return format->has_stencil ? DXGI_FORMAT_R32_TYPELESS : (DXGI_FORMAT)format->dxgi;
}

static void record_texel_copy(d3d12_backend *d3d12, const staged_copy *copy) {
    const texture_part *part = &copy->part;
    const berth_texture_shape *shape = part->shape;
    const berth_format_info *format = berth_format_get(shape->format);
    plane_layout layout = shape_plane(shape, part->mip, part->plane);
    /* Copies are of whole blocks, also where a mip ends inside one. */
    UINT width = (UINT)round_up(layout.width, format->block_width);
    UINT height = part->row_count * format->block_height;
    UINT top = part->first_row * format->block_height;
    D3D12_TEXTURE_COPY_LOCATION staging = {
        .pResource = pointer_of(copy->staging),
        .Type = D3D12_TEXTURE_COPY_TYPE_PLACED_FOOTPRINT,
        .PlacedFootprint = {0, {footprint_format(part), width, height, 1, part->row_pitch}}};
    D3D12_TEXTURE_COPY_LOCATION texture = {.pResource = pointer_of(copy->resource),
                                           .Type = D3D12_TEXTURE_COPY_TYPE_SUBRESOURCE_INDEX,
                                           .SubresourceIndex =
                                               part->mip + (part->layer + part->plane * shape->layers) * shape->mips};
    D3D12_BOX box = {0, top, part->slice, width, top + height, part->slice + 1};
    bool whole = part->row_count == layout.rows && layout.slices == 1;
    D3D12_RESOURCE_STATES state = copy->to_resource ? D3D12_RESOURCE_STATE_COPY_DEST : D3D12_RESOURCE_STATE_COPY_SOURCE;
    transition(d3d12, texture.pResource, texture.SubresourceIndex, D3D12_RESOURCE_STATE_COMMON, state);
    if (copy->to_resource)
        COM_CALL(d3d12->commands.list, CopyTextureRegion, &texture, 0, top, part->slice, &staging, NULL);
    else
        COM_CALL(d3d12->commands.list, CopyTextureRegion, &staging, 0, 0, 0, &texture, whole ? NULL : &box);
    transition(d3d12, texture.pResource, texture.SubresourceIndex, state, D3D12_RESOURCE_STATE_COMMON);
}

static berth_status view_slot(d3d12_backend *d3d12, bool depth, D3D12_CPU_DESCRIPTOR_HANDLE *slot) {
    ID3D12DescriptorHeap **heap = &d3d12->commands.views[depth];
    if (!*heap) {
        D3D12_DESCRIPTOR_HEAP_DESC desc = {
            .Type = depth ? D3D12_DESCRIPTOR_HEAP_TYPE_DSV : D3D12_DESCRIPTOR_HEAP_TYPE_RTV, .NumDescriptors = 1};
        void *made;
        RETURN_IF_FAILED(D3D12_CALL(d3d12, d3d12->device, CreateDescriptorHeap, &desc, ID_DESCRIPTOR_HEAP, &made));
        *heap = made;
    }
    COM_CALL(*heap, GetCPUDescriptorHandleForHeapStart, slot);
    return BERTH_OK;
}

/* A list reads a target's view as it records, so one slot serves every mip. */
static void clear_color(d3d12_backend *d3d12, ID3D12Resource *target, const berth_texture_shape *shape, UINT mip,
                        D3D12_CPU_DESCRIPTOR_HANDLE slot) {
    D3D12_RENDER_TARGET_VIEW_DESC view = {.Format = (DXGI_FORMAT)berth_format_get(shape->format)->dxgi};
    if (shape->samples > 1) {
        view.ViewDimension = D3D12_RTV_DIMENSION_TEXTURE2DMSARRAY;
        view.Texture2DMSArray = (D3D12_TEX2DMS_ARRAY_RTV){0, shape->layers};
    } else if (shape->type == BERTH_TEXTURE_3D) {
        view.ViewDimension = D3D12_RTV_DIMENSION_TEXTURE3D;
        view.Texture3D = (D3D12_TEX3D_RTV){mip, 0, at_least_one(shape->depth >> mip)};
    } else {
        /* The 1D form is the start of the 2D one. */
        view.ViewDimension =
            shape->type == BERTH_TEXTURE_1D ? D3D12_RTV_DIMENSION_TEXTURE1DARRAY : D3D12_RTV_DIMENSION_TEXTURE2DARRAY;
        view.Texture2DArray = (D3D12_TEX2D_ARRAY_RTV){mip, 0, shape->layers, 0};
    }
    COM_CALL(d3d12->device, CreateRenderTargetView, target, &view, slot);
    COM_CALL(d3d12->commands.list, ClearRenderTargetView, slot, (const FLOAT[4]){0}, 0, NULL);
}

static void clear_depth(d3d12_backend *d3d12, ID3D12Resource *target, const berth_texture_shape *shape, UINT mip,
                        D3D12_CPU_DESCRIPTOR_HANDLE slot) {
    const berth_format_info *format = berth_format_get(shape->format);
    D3D12_DEPTH_STENCIL_VIEW_DESC view = {.Format = (DXGI_FORMAT)format->dxgi};
    if (shape->samples > 1) {
        view.ViewDimension = D3D12_DSV_DIMENSION_TEXTURE2DMSARRAY;
        view.Texture2DMSArray = (D3D12_TEX2DMS_ARRAY_DSV){0, shape->layers};
    } else {
        view.ViewDimension =
            shape->type == BERTH_TEXTURE_1D ? D3D12_DSV_DIMENSION_TEXTURE1DARRAY : D3D12_DSV_DIMENSION_TEXTURE2DARRAY;
        view.Texture2DArray = (D3D12_TEX2D_ARRAY_DSV){mip, 0, shape->layers};
    }
    D3D12_CLEAR_FLAGS planes =
        format->has_stencil ? D3D12_CLEAR_FLAG_DEPTH | D3D12_CLEAR_FLAG_STENCIL : D3D12_CLEAR_FLAG_DEPTH;
    COM_CALL(d3d12->device, CreateDepthStencilView, target, &view, slot);
    COM_CALL(d3d12->commands.list, ClearDepthStencilView, slot, planes, 0, 0, 0, NULL);
}

berth_status berth_d3d12_clear_target(backend *self, uint64_t native, const berth_texture_shape *shape) {
    d3d12_backend *d3d12 = d3d12_of(self);
    ID3D12Resource *target = pointer_of(native);
    bool depth = shape->usage & BERTH_TEXTURE_DEPTH_TARGET;
    D3D12_RESOURCE_STATES state = depth ? D3D12_RESOURCE_STATE_DEPTH_WRITE : D3D12_RESOURCE_STATE_RENDER_TARGET;
    D3D12_CPU_DESCRIPTOR_HANDLE slot;
    RETURN_IF_FAILED(view_slot(d3d12, depth, &slot));
    RETURN_IF_FAILED(begin_commands(d3d12));
    transition(d3d12, target, D3D12_RESOURCE_BARRIER_ALL_SUBRESOURCES, D3D12_RESOURCE_STATE_COMMON, state);
    for (UINT mip = 0; mip < shape->mips; mip++)
        (depth ? clear_depth : clear_color)(d3d12, target, shape, mip, slot);
    transition(d3d12, target, D3D12_RESOURCE_BARRIER_ALL_SUBRESOURCES, state, D3D12_RESOURCE_STATE_COMMON);
    return run_commands(d3d12);
}

berth_status berth_d3d12_copy(backend *self, const staged_copy *copy) {
    d3d12_backend *d3d12 = d3d12_of(self);
    ID3D12Resource *staging = pointer_of(copy->staging);
    ID3D12Resource *resource = pointer_of(copy->resource);
    /* A volume is copied by the slice, which does not initialise a target as a whole copy does. */
    const texture_part *part = &copy->part;
    bool clears = part->discards && part->shape->depth > 1 && shape_kind(part->shape) == BERTH_KIND_TARGET;
    D3D12_CPU_DESCRIPTOR_HANDLE slot;
    if (clears)
        RETURN_IF_FAILED(view_slot(d3d12, false, &slot));
    RETURN_IF_FAILED(begin_commands(d3d12));
    if (clears) {
        transition(d3d12, resource, part->mip, D3D12_RESOURCE_STATE_COMMON, D3D12_RESOURCE_STATE_RENDER_TARGET);
        clear_color(d3d12, resource, part->shape, part->mip, slot);
        transition(d3d12, resource, part->mip, D3D12_RESOURCE_STATE_RENDER_TARGET, D3D12_RESOURCE_STATE_COMMON);
    }
    if (copy->part.shape)
        record_texel_copy(d3d12, copy);
    else if (copy->to_resource)
        COM_CALL(d3d12->commands.list, CopyBufferRegion, resource, copy->offset, staging, 0, copy->size);
    else if (resource)
        COM_CALL(d3d12->commands.list, CopyBufferRegion, staging, 0, resource, copy->offset, copy->size);
    return run_commands(d3d12);
}
