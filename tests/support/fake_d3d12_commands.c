#include "support/fake_d3d12.h"

#include "device/shape.h"
#include "support/test.h"

#define MAX_COMMANDS 64

typedef struct fake_view {
    fake_resource *resource;
    UINT mip;
    UINT layers;
} fake_view;

typedef struct command {
    HRESULT (*run)(const struct command *self);
    fake_resource *resource; /* what a copy writes */
    fake_resource *source;
    D3D12_RESOURCE_TRANSITION_BARRIER transition;
    UINT64 offset, source_offset, size;
    D3D12_PLACED_SUBRESOURCE_FOOTPRINT footprint;
    UINT subresource;
    D3D12_BOX box; /* in the texture */
    fake_view view;
    D3D12_RESOURCE_STATES clear_state;
} command;

typedef struct fake_list {
    fake_object object;
    bool open;
    bool broken;
    uint32_t count;
    command commands[MAX_COMMANDS];
} fake_list;

typedef struct fake_fence {
    fake_object object;
    UINT64 value;
    UINT64 promised;
} fake_fence;

typedef struct fake_view_heap {
    fake_object object;
    fake_view slot;
} fake_view_heap;

static fake_list *in_flight;

/* A buffer in COMMON is promoted; a texture has to be in the very state, since Berth transitions each itself. */
static bool is_in_state(const fake_resource *resource, UINT subresource, D3D12_RESOURCE_STATES state) {
    D3D12_RESOURCE_STATES current = resource->subresources[subresource].state;
    return (current & state) || (!resource->shape.format && current == D3D12_RESOURCE_STATE_COMMON);
}

static HRESULT run_transition(const command *self) {
    for (UINT index = 0; index < fake_subresource_count(self->resource); index++) {
        fake_subresource *part = &self->resource->subresources[index];
        if (self->transition.Subresource != index &&
            self->transition.Subresource != D3D12_RESOURCE_BARRIER_ALL_SUBRESOURCES)
            continue;
        FAKE_RULE(part->state == self->transition.StateBefore, "a barrier's first state is not the true one");
        part->state = self->transition.StateAfter;
    }
    return S_OK;
}

static HRESULT run_buffer_copy(const command *self) {
    FAKE_RULE(is_in_state(self->resource, 0, D3D12_RESOURCE_STATE_COPY_DEST) &&
                  is_in_state(self->source, 0, D3D12_RESOURCE_STATE_COPY_SOURCE),
              "a buffer is in no state for the copy");
    FAKE_RULE(range_within(self->offset, self->size, self->resource->desc.Width) &&
                  range_within(self->source_offset, self->size, self->source->desc.Width),
              "a copy leaves its buffer");
    memcpy(self->resource->heap->bytes + self->resource->offset + self->offset,
           self->source->heap->bytes + self->source->offset + self->source_offset, self->size);
    return S_OK;
}

static HRESULT check_footprint(const command *self, const fake_resource *texture, const fake_resource *buffer,
                               plane_layout layout) {
    const berth_format_info *format = berth_format_get(texture->shape.format);
    const D3D12_SUBRESOURCE_FOOTPRINT *print = &self->footprint.Footprint;
    const D3D12_BOX *box = &self->box;
    UINT plane = self->subresource / texture->shape.mips / texture->shape.layers;
    DXGI_FORMAT expected = plane                 ? DXGI_FORMAT_R8_TYPELESS
                           : format->has_stencil ? DXGI_FORMAT_R32_TYPELESS
                                                 : format->dxgi;
    FAKE_RULE(print->Format == expected && texture->shape.samples == 1,
              "a footprint has the wrong format, or the texture is multisampled");
    FAKE_RULE(print->RowPitch % 256 == 0 && self->footprint.Offset % 512 == 0 && print->RowPitch >= layout.row_bytes,
              "a footprint is misaligned");
    FAKE_RULE(box->left == 0 && box->right == round_up(layout.width, format->block_width) && box->right == print->Width,
              "the fake copies whole rows");
    FAKE_RULE(box->top % format->block_height == 0 && box->bottom % format->block_height == 0, "a copy splits a block");
    FAKE_RULE(box->bottom <= layout.rows * format->block_height && box->back <= layout.slices,
              "a copy leaves its texture");
    FAKE_RULE(box->bottom - box->top <= print->Height && box->back - box->front <= print->Depth,
              "a copy leaves its footprint");
    uint64_t rows = (uint64_t)print->Height / format->block_height * print->Depth;
    FAKE_RULE(range_within(self->footprint.Offset, (rows - 1) * print->RowPitch + layout.row_bytes, buffer->desc.Width),
              "a footprint leaves its buffer");
    return S_OK;
}

static HRESULT run_texture_copy(const command *self) {
    bool uploads = self->resource->shape.format;
    const fake_resource *texture = uploads ? self->resource : self->source;
    const fake_resource *buffer = uploads ? self->source : self->resource;
    const berth_texture_shape *shape = &texture->shape;
    const berth_format_info *format = berth_format_get(shape->format);
    FAKE_RULE(is_in_state(self->resource, uploads ? self->subresource : 0, D3D12_RESOURCE_STATE_COPY_DEST) &&
                  is_in_state(self->source, uploads ? 0 : self->subresource, D3D12_RESOURCE_STATE_COPY_SOURCE),
              "a resource is in no state for the copy");
    plane_layout layout =
        shape_plane(shape, self->subresource % shape->mips, self->subresource / shape->mips / shape->layers);
    if (FAILED(check_footprint(self, texture, buffer, layout)))
        return E_INVALIDARG;
    UINT first = self->box.top / format->block_height;
    UINT rows = self->box.bottom / format->block_height - first;
    bool whole = rows == layout.rows && self->box.back - self->box.front == layout.slices;
    fake_subresource *part = &texture->subresources[self->subresource];
    FAKE_RULE(whole || !format->has_depth, "depth is copied whole");
    part->initialised |= uploads && whole;
    FAKE_RULE(part->initialised, "a target is used before a clear, a discard or a whole copy");
    for (uint64_t slice = self->box.front; slice < self->box.back; slice++) {
        for (uint64_t row = 0; row < rows; row++) {
            uint64_t staged_row =
                (slice - self->box.front) * (self->footprint.Footprint.Height / format->block_height) + row;
            uint8_t *staged = buffer->heap->bytes + buffer->offset + self->footprint.Offset +
                              staged_row * self->footprint.Footprint.RowPitch;
            uint8_t *texels =
                fake_texels(texture, self->subresource) + (slice * layout.rows + first + row) * layout.row_bytes;
            memcpy(uploads ? texels : staged, uploads ? staged : texels, layout.row_bytes);
        }
    }
    return S_OK;
}

static HRESULT run_clear(const command *self) {
    const berth_texture_shape *shape = &self->resource->shape;
    for (UINT slice = 0; slice < shape->layers * shape_planes(shape); slice++) {
        UINT index = self->view.mip + slice * shape->mips;
        if (slice % shape->layers >= self->view.layers || slice / shape->layers >= self->size)
            continue;
        FAKE_RULE(is_in_state(self->resource, index, self->clear_state), "a target is in no state to be cleared");
        self->resource->subresources[index].initialised = true;
        memset(fake_texels(self->resource, index), 0,
               plane_size(shape_plane(shape, self->view.mip, slice / shape->layers)) * shape->samples);
    }
    return S_OK;
}

static void record(fake_list *list, command next) {
    if (!list->open || list->count == MAX_COMMANDS)
        fake_violation("a command is recorded on a closed list");
    else
        list->commands[list->count++] = next;
}

static void METHOD barrier(void *self, UINT count, const D3D12_RESOURCE_BARRIER *barriers) {
    for (UINT index = 0; index < count; index++)
        record(self, (command){run_transition, (fake_resource *)barriers[index].Transition.pResource,
                               .transition = barriers[index].Transition});
}

static void METHOD copy_buffer(void *self, fake_resource *to, UINT64 offset, fake_resource *from, UINT64 source_offset,
                               UINT64 size) {
    record(self, (command){run_buffer_copy, to, from, .offset = offset, .source_offset = source_offset, .size = size});
}

static void METHOD copy_texture(void *self, const D3D12_TEXTURE_COPY_LOCATION *to, UINT x, UINT y, UINT z,
                                const D3D12_TEXTURE_COPY_LOCATION *from, const D3D12_BOX *box) {
    bool uploads = to->Type == D3D12_TEXTURE_COPY_TYPE_SUBRESOURCE_INDEX;
    command next = {run_texture_copy, (fake_resource *)to->pResource, (fake_resource *)from->pResource,
                    .footprint = (uploads ? from : to)->PlacedFootprint,
                    .subresource = (uploads ? to : from)->SubresourceIndex};
    const D3D12_SUBRESOURCE_FOOTPRINT *print = &next.footprint.Footprint;
    next.box = (D3D12_BOX){x, y, z, x + print->Width, y + print->Height, z + print->Depth};
    if (!uploads) {
        const berth_texture_shape *shape = &next.source->shape;
        const berth_format_info *format = berth_format_get(shape->format);
        plane_layout all = shape_plane(shape, next.subresource % shape->mips, 0);
        next.box =
            box ? *box
                : (D3D12_BOX){
                      0,         0, 0, (UINT)round_up(all.width, format->block_width), all.rows * format->block_height,
                      all.slices};
    }
    record(self, next);
}

static void METHOD clear_color(void *self, D3D12_CPU_DESCRIPTOR_HANDLE slot, const FLOAT *color, UINT count,
                               const void *rects) {
    const fake_view *view = (const fake_view *)slot.ptr;
    record(self, (command){run_clear, view->resource, .size = 1, .view = *view,
                           .clear_state = D3D12_RESOURCE_STATE_RENDER_TARGET});
}

static void METHOD clear_depth(void *self, D3D12_CPU_DESCRIPTOR_HANDLE slot, D3D12_CLEAR_FLAGS planes, FLOAT depth,
                               UINT8 stencil, UINT count, const void *rects) {
    const fake_view *view = (const fake_view *)slot.ptr;
    record(self, (command){run_clear, view->resource, .size = planes & D3D12_CLEAR_FLAG_STENCIL ? 2 : 1, .view = *view,
                           .clear_state = D3D12_RESOURCE_STATE_DEPTH_WRITE});
}

static HRESULT METHOD close_list(void *self) {
    fake_list *list = self;
    FAKE_RULE(list->open, "a list is closed twice");
    HRESULT result = fake_admit();
    list->open = false;
    list->broken = FAILED(result);
    return result;
}

static HRESULT METHOD reset_list(void *self, void *allocator, void *pipeline) {
    fake_list *list = self;
    FAKE_ENTER();
    FAKE_RULE(!list->open && !list->broken, "a list is reset while it is open, or after it failed to close");
    list->open = true;
    list->count = 0;
    return S_OK;
}

static HRESULT METHOD reset_allocator(void *self) {
    FAKE_ENTER();
    FAKE_RULE(!in_flight, "an allocator is reset while its commands are in flight");
    return S_OK;
}

static void count_pending(const fake_list *list, uint32_t change) {
    for (const command *next = list->commands; next < list->commands + list->count; next++) {
        next->resource->pending_commands += change;
        if (next->source)
            next->source->pending_commands += change;
    }
}

static void METHOD execute(void *self, UINT count, fake_list *const *lists) {
    if (count != 1 || lists[0]->open || in_flight) {
        fake_violation("the fake runs one closed list at a time");
    } else if (!fake.removed) {
        in_flight = lists[0];
        count_pending(in_flight, 1);
    }
}

static HRESULT METHOD signal_fence(void *self, fake_fence *fence, UINT64 value) {
    /* Only removal makes this fail. */
    if (FAILED(fake_admit())) {
        fake.removed = true;
        in_flight = NULL;
        return RESULT_DEVICE_REMOVED;
    }
    fence->promised = value;
    return S_OK;
}

/* The first read finds the work still running. */
static UINT64 METHOD completed_value(void *self) {
    fake_fence *fence = self;
    UINT64 seen = fence->value;
    fake.removed |= FAILED(fake_admit()) && fake.failure == RESULT_DEVICE_REMOVED;
    for (uint32_t index = 0; in_flight && !fake.removed && index < in_flight->count; index++)
        in_flight->commands[index].run(&in_flight->commands[index]);
    if (in_flight)
        count_pending(in_flight, UINT32_MAX);
    in_flight = NULL;
    fence->value = fence->promised;
    return fake.removed ? UINT64_MAX : seen;
}

static HRESULT METHOD set_event(void *self, UINT64 value, HANDLE event) {
    FAKE_RULE(value <= ((fake_fence *)self)->promised, "a wait for a value that nothing will signal");
#ifdef _WIN32
    SetEvent(event);
#endif
    return S_OK;
}

static void *METHOD queue_desc(void *self, D3D12_COMMAND_QUEUE_DESC *desc) {
    *desc = (D3D12_COMMAND_QUEUE_DESC){0};
    return desc;
}

ID3D12CommandQueue *fake_new_queue(void) {
    static const ID3D12CommandQueueVtbl methods = {UNKNOWN_METHODS, .GetDesc = AS_METHOD(queue_desc),
                                                   .ExecuteCommandLists = AS_METHOD(execute),
                                                   .Signal = AS_METHOD(signal_fence)};
    in_flight = NULL;
    return fake_new(sizeof(fake_object), &methods, fake.device, NULL);
}

static HRESULT METHOD create_fence(void *self, UINT64 value, D3D12_FENCE_FLAGS flags, REFIID id, void **fence) {
    static const ID3D12FenceVtbl methods = {UNKNOWN_METHODS, .GetCompletedValue = AS_METHOD(completed_value),
                                            .SetEventOnCompletion = AS_METHOD(set_event)};
    FAKE_ENTER();
    *fence = fake_new(sizeof(fake_fence), &methods, self, NULL);
    return S_OK;
}

static HRESULT METHOD create_allocator(void *self, D3D12_COMMAND_LIST_TYPE type, REFIID id, void **allocator) {
    static const ID3D12CommandAllocatorVtbl methods = {UNKNOWN_METHODS, .Reset = AS_METHOD(reset_allocator)};
    FAKE_ENTER();
    *allocator = fake_new(sizeof(fake_object), &methods, self, NULL);
    return S_OK;
}

static HRESULT METHOD create_list(void *self, UINT node, D3D12_COMMAND_LIST_TYPE type, void *allocator, void *pipeline,
                                  REFIID id, fake_list **list) {
    static const ID3D12GraphicsCommandListVtbl methods = {UNKNOWN_METHODS,
                                                          .Close = AS_METHOD(close_list),
                                                          .Reset = AS_METHOD(reset_list),
                                                          .ResourceBarrier = AS_METHOD(barrier),
                                                          .CopyBufferRegion = AS_METHOD(copy_buffer),
                                                          .CopyTextureRegion = AS_METHOD(copy_texture),
                                                          .ClearRenderTargetView = AS_METHOD(clear_color),
                                                          .ClearDepthStencilView = AS_METHOD(clear_depth)};
    FAKE_ENTER();
    *list = fake_new(sizeof **list, &methods, self, NULL);
    (*list)->open = true;
    return S_OK;
}

static void *METHOD heap_start(void *self, D3D12_CPU_DESCRIPTOR_HANDLE *start) {
    start->ptr = (SIZE_T) & ((fake_view_heap *)self)->slot;
    return start;
}

static HRESULT METHOD create_view_heap(void *self, const D3D12_DESCRIPTOR_HEAP_DESC *desc, REFIID id, void **heap) {
    static const ID3D12DescriptorHeapVtbl methods = {UNKNOWN_METHODS,
                                                     .GetCPUDescriptorHandleForHeapStart = AS_METHOD(heap_start)};
    FAKE_ENTER();
    *heap = fake_new(sizeof(fake_view_heap), &methods, self, NULL);
    return S_OK;
}

static void METHOD create_color_view(void *self, fake_resource *target, const D3D12_RENDER_TARGET_VIEW_DESC *view,
                                     D3D12_CPU_DESCRIPTOR_HANDLE slot) {
    bool multisampled = view->ViewDimension == D3D12_RTV_DIMENSION_TEXTURE2DMSARRAY;
    if (!(target->desc.Flags & D3D12_RESOURCE_FLAG_ALLOW_RENDER_TARGET) || multisampled != (target->shape.samples > 1))
        fake_violation("a render-target view does not suit its resource");
    *(fake_view *)slot.ptr = multisampled
                                 ? (fake_view){target, 0, view->Texture2DMSArray.ArraySize}
                                 : (fake_view){target, view->Texture2DArray.MipSlice, view->Texture2DArray.ArraySize};
}

static void METHOD create_depth_view(void *self, fake_resource *target, const D3D12_DEPTH_STENCIL_VIEW_DESC *view,
                                     D3D12_CPU_DESCRIPTOR_HANDLE slot) {
    bool multisampled = view->ViewDimension == D3D12_DSV_DIMENSION_TEXTURE2DMSARRAY;
    if (!(target->desc.Flags & D3D12_RESOURCE_FLAG_ALLOW_DEPTH_STENCIL) || multisampled != (target->shape.samples > 1))
        fake_violation("a depth-stencil view does not suit its resource");
    *(fake_view *)slot.ptr = multisampled
                                 ? (fake_view){target, 0, view->Texture2DMSArray.ArraySize}
                                 : (fake_view){target, view->Texture2DArray.MipSlice, view->Texture2DArray.ArraySize};
}

void fake_add_command_methods(ID3D12DeviceVtbl *methods) {
    methods->CreateFence = AS_METHOD(create_fence);
    methods->CreateCommandAllocator = AS_METHOD(create_allocator);
    methods->CreateCommandList = AS_METHOD(create_list);
    methods->CreateDescriptorHeap = AS_METHOD(create_view_heap);
    methods->CreateRenderTargetView = AS_METHOD(create_color_view);
    methods->CreateDepthStencilView = AS_METHOD(create_depth_view);
}
