/* Fakes copies, clears and discards. Geometry is checked as they are recorded, and states as they run. */
#include "support/fake_d3d12/fake_d3d12_internal.h"

enum {
    TO,
    FROM
};

/* A subresource or a footprint, in blocks. */
typedef struct copy_space {
    fake_rows rows;
    uint64_t width, height, depth;
} copy_space;

static void use_side(const fake_command *self, int side) {
    const fake_rows *rows = &self->copy.sides[side];
    fake_use use = fake_use_in_state(side == TO ? STATE(COPY_DEST) : STATE(COPY_SOURCE), fake_call.queue);
    use.offset = rows->offset;
    use.size =
        (self->copy.slices - 1) * rows->slice_pitch + (self->copy.rows - 1) * rows->row_pitch + self->copy.row_bytes;
    use.initialises = side == TO && self->copy.whole;
    fake_use_subresource(self->objects[side], rows->subresource, use);
}

static uint8_t *reach_side(const fake_command *self, int side, uint64_t slice, uint64_t row, uint64_t done,
                           uint64_t *size) {
    const fake_rows *rows = &self->copy.sides[side];
    return fake_reach(self->objects[side], rows->subresource,
                      rows->offset + slice * rows->slice_pitch + row * rows->row_pitch + done, size);
}

/* A tile that is not mapped reads as zeros, and a write to it vanishes. */
static void copy_row(const fake_command *self, uint64_t slice, uint64_t row) {
    for (uint64_t done = 0, size; done < self->copy.row_bytes; done += size) {
        size = self->copy.row_bytes - done;
        const uint8_t *from = reach_side(self, FROM, slice, row, done, &size);
        uint8_t *to = reach_side(self, TO, slice, row, done, &size);
        if (to && from)
            memmove(to, from, size);
        else if (to)
            memset(to, 0, size);
    }
}

/* The copy goes on after a violation, so that a test also sees the wrong bytes. */
static void run_copy(const fake_command *self) {
    use_side(self, FROM);
    use_side(self, TO);
    for (uint64_t slice = 0; slice < self->copy.slices; slice++)
        for (uint64_t row = 0; row < self->copy.rows; row++)
            copy_row(self, slice, row);
}

static HRESULT record_buffer_copy(fake_list *list, fake_resource *to, UINT64 offset, fake_resource *from,
                                  UINT64 source_offset, UINT64 size) {
    FAKE_RULE(to && from && is_buffer(to) && is_buffer(from), "a buffer copy needs two buffers");
    FAKE_RULE(range_within(offset, size, to->desc.Width) && range_within(source_offset, size, from->desc.Width),
              "a copy leaves its buffer");
    if (size)
        fake_record(list,
                    (fake_command){run_copy, {to, from}, .copy = {{{0, offset}, {0, source_offset}}, size, 1, 1}});
    return S_OK;
}

static void METHOD copy_buffer(void *self, fake_resource *to, UINT64 offset, fake_resource *from, UINT64 source_offset,
                               UINT64 size) {
    fake.copies++;
    record_buffer_copy(self, to, offset, from, source_offset, size);
}

static bool is_footprint(const D3D12_TEXTURE_COPY_LOCATION *place) {
    return place->Type == D3D12_TEXTURE_COPY_TYPE_PLACED_FOOTPRINT;
}

static HRESULT check_location(const D3D12_TEXTURE_COPY_LOCATION *place) {
    const fake_resource *resource = (const fake_resource *)place->pResource;
    FAKE_RULE(resource && is_buffer(resource) == is_footprint(place),
              "a footprint is in a buffer, and a subresource in a texture");
    FAKE_RULE(is_footprint(place) || place->SubresourceIndex < fake_subresource_count(resource),
              "a copy names no subresource");
    return S_OK;
}

static plane_layout plane_at(const D3D12_TEXTURE_COPY_LOCATION *place) {
    const fake_resource *texture = (const fake_resource *)place->pResource;
    fake_range range = fake_range_of(texture, place->SubresourceIndex);
    return shape_plane(&texture->shape, range.first_mip, range.first_plane);
}

/* Depth and stencil are copied a plane at a time, each in a format of its own. */
static DXGI_FORMAT family_at(const D3D12_TEXTURE_COPY_LOCATION *place) {
    const fake_resource *texture = (const fake_resource *)place->pResource;
    if (is_footprint(place))
        return fake_family(place->PlacedFootprint.Footprint.Format);
    if (shape_planes(&texture->shape) == 1)
        return fake_family(texture->desc.Format);
    return fake_range_of(texture, place->SubresourceIndex).first_plane ? DXGI_FORMAT_R8_TYPELESS
                                                                       : DXGI_FORMAT_R32_TYPELESS;
}

static HRESULT measure_space(const D3D12_TEXTURE_COPY_LOCATION *place, const berth_format_info *format,
                             uint64_t block_bytes, copy_space *space) {
    if (!is_footprint(place)) {
        plane_layout plane = plane_at(place);
        uint64_t width = plane.row_bytes / plane.block_bytes;
        *space = (copy_space){{place->SubresourceIndex, 0, width * block_bytes, width * block_bytes * plane.rows},
                              width,
                              plane.rows,
                              plane.slices};
        return S_OK;
    }
    const D3D12_SUBRESOURCE_FOOTPRINT *print = &place->PlacedFootprint.Footprint;
    uint64_t offset = place->PlacedFootprint.Offset;
    uint64_t width = print->Width / format->block_width;
    uint64_t height = print->Height / format->block_height;
    *space = (copy_space){{0, offset, print->RowPitch, height * print->RowPitch}, width, height, print->Depth};
    FAKE_RULE(print->Width % format->block_width == 0 && print->Height % format->block_height == 0,
              "a footprint splits a block");
    FAKE_RULE(width && height && print->Depth, "a footprint is empty");
    FAKE_RULE(print->RowPitch % 256 == 0 && offset % 512 == 0, "a footprint is misaligned");
    FAKE_RULE(print->RowPitch >= width * block_bytes, "a footprint's pitch is less than a row");
    uint64_t size = add_saturated(multiply_saturated(height * print->Depth - 1, print->RowPitch), width * block_bytes);
    FAKE_RULE(range_within(offset, size, ((const fake_resource *)place->pResource)->desc.Width),
              "a footprint leaves its buffer");
    return S_OK;
}

static HRESULT check_pair(const D3D12_TEXTURE_COPY_LOCATION *to, const D3D12_TEXTURE_COPY_LOCATION *from) {
    FAKE_TRY(check_location(to));
    FAKE_TRY(check_location(from));
    const D3D12_RESOURCE_DESC *one = &((const fake_resource *)to->pResource)->desc;
    const D3D12_RESOURCE_DESC *other = &((const fake_resource *)from->pResource)->desc;
    FAKE_RULE(!is_footprint(to) || !is_footprint(from), "a texture copy needs a texture");
    FAKE_RULE(family_at(to) == family_at(from), "a copy is between formats of different families");
    FAKE_RULE(one->SampleDesc.Count == other->SampleDesc.Count, "a copy is between different sample counts");
    FAKE_RULE(is_footprint(to) || is_footprint(from) || one->Dimension == other->Dimension,
              "a copy is between textures of different dimensions");
    return S_OK;
}

/* Moves the space's rows to the corner, and sets `whole` if the copy covers all of the space. */
static HRESULT place_copy(const fake_command *command, copy_space *space, const UINT corner[3],
                          const berth_format_info *format, uint64_t block_bytes, bool *whole) {
    uint64_t x = corner[0] / format->block_width;
    uint64_t y = corner[1] / format->block_height;
    uint64_t width = command->copy.row_bytes / block_bytes;
    FAKE_RULE(corner[0] % format->block_width == 0 && corner[1] % format->block_height == 0, "a copy splits a block");
    FAKE_RULE(x + width <= space->width && y + command->copy.rows <= space->height &&
                  corner[2] + command->copy.slices <= space->depth,
              "a copy leaves its texture or its footprint");
    space->rows.offset += x * block_bytes + y * space->rows.row_pitch + corner[2] * space->rows.slice_pitch;
    *whole = width == space->width && command->copy.rows == space->height && command->copy.slices == space->depth;
    return S_OK;
}

static bool is_copied_whole(const fake_resource *resource) {
    return !is_buffer(resource) && (resource->shape.samples > 1 || berth_format_get(resource->shape.format)->has_depth);
}

static HRESULT record_texture_copy(fake_list *list, const D3D12_TEXTURE_COPY_LOCATION *to, const UINT corner[3],
                                   const D3D12_TEXTURE_COPY_LOCATION *from, const D3D12_BOX *given) {
    FAKE_TRY(check_pair(to, from));
    const D3D12_TEXTURE_COPY_LOCATION *in_texture = is_footprint(to) ? from : to;
    const berth_texture_shape *shape = &((const fake_resource *)in_texture->pResource)->shape;
    const berth_format_info *format = berth_format_get(shape->format);
    uint64_t block_bytes = (uint64_t)plane_at(in_texture).block_bytes * shape->samples;
    copy_space spaces[2];
    FAKE_TRY(measure_space(to, format, block_bytes, &spaces[TO]));
    FAKE_TRY(measure_space(from, format, block_bytes, &spaces[FROM]));
    D3D12_BOX box = {0,
                     0,
                     0,
                     (UINT)spaces[FROM].width * format->block_width,
                     (UINT)spaces[FROM].height * format->block_height,
                     (UINT)spaces[FROM].depth};
    box = given ? *given : box;
    FAKE_RULE(box.left < box.right && box.top < box.bottom && box.front < box.back, "a copy's box is empty");
    FAKE_RULE(box.right % format->block_width == 0 && box.bottom % format->block_height == 0, "a copy splits a block");
    fake_command command = {run_copy,
                            {to->pResource, from->pResource},
                            .copy = {.row_bytes = (box.right - box.left) / format->block_width * block_bytes,
                                     .rows = (box.bottom - box.top) / format->block_height,
                                     .slices = box.back - box.front}};
    for (int side = TO; side <= FROM; side++) {
        const UINT source_corner[] = {box.left, box.top, box.front};
        bool whole = false;
        FAKE_TRY(place_copy(&command, &spaces[side], side == TO ? corner : source_corner, format, block_bytes, &whole));
        FAKE_RULE(!is_copied_whole(command.objects[side]) || (whole && !given && !(corner[0] | corner[1] | corner[2])),
                  "depth and multisampled textures are copied whole, with no box");
        command.copy.sides[side] = spaces[side].rows;
        command.copy.whole |= side == TO && whole;
    }
    fake_record(list, command);
    return S_OK;
}

static void METHOD copy_texture(void *self, const D3D12_TEXTURE_COPY_LOCATION *to, UINT x, UINT y, UINT z,
                                const D3D12_TEXTURE_COPY_LOCATION *from, const D3D12_BOX *box) {
    fake.copies++;
    record_texture_copy(self, to, (const UINT[]){x, y, z}, from, box);
}

static void METHOD copy_resource(void *self, fake_resource *to, fake_resource *from) {
    fake.copies++;
    if (to == from || to->desc.Dimension != from->desc.Dimension || to->desc.Width != from->desc.Width ||
        to->desc.Height != from->desc.Height || to->desc.DepthOrArraySize != from->desc.DepthOrArraySize ||
        to->shape.mips != from->shape.mips) {
        fake_violation("a whole copy needs two resources of one size");
    } else if (is_buffer(to)) {
        record_buffer_copy(self, to, 0, from, 0, to->desc.Width);
    } else {
        for (UINT index = 0; index < fake_subresource_count(to); index++)
            record_texture_copy(self, &(D3D12_TEXTURE_COPY_LOCATION){(ID3D12Resource *)to, .SubresourceIndex = index},
                                (const UINT[3]){0},
                                &(D3D12_TEXTURE_COPY_LOCATION){(ID3D12Resource *)from, .SubresourceIndex = index},
                                NULL);
    }
}

/* The fake encodes no colours: a whole clear writes zeros, and a partial one nothing. */
static void run_clear(const fake_command *self) {
    fake_resource *target = self->objects[0];
    for (UINT item = 0; item < fake_range_size(self->range); item++) {
        UINT index = fake_range_item(target, self->range, item);
        fake_use_subresource(target, index, self->use);
        if (self->use.initialises)
            fake_fill(target, index, self->fill);
    }
}

static bool covers_mip(const fake_resource *texture, UINT mip, UINT count, const D3D12_RECT *rects) {
    plane_layout plane = shape_plane(&texture->shape, mip, 0);
    for (const D3D12_RECT *rect = rects; count && rect < rects + count; rect++)
        if (rect->left <= 0 && rect->top <= 0 && rect->right >= (LONG)plane.width && rect->bottom >= (LONG)plane.height)
            return true;
    return !count;
}

/* A list reads a target's view when the clear is recorded, not when it runs. */
static HRESULT record_clear(fake_list *list, const fake_descriptor *view, fake_view_kind kind, D3D12_CLEAR_FLAGS planes,
                            UINT count, const D3D12_RECT *rects, bool is_zero) {
    FAKE_RULE(list->queue == BERTH_QUEUE_GRAPHICS, "only a direct list clears targets");
    FAKE_RULE(view && view->kind == kind && view->resource && !fake_is_released(view->resource),
              "a clear has no view of a live target");
    fake_resource *target = view->resource;
    fake_range range = view->range;
    fake_use use = fake_use_in_state(kind == FAKE_VIEW_RTV ? STATE(RENDER_TARGET) : STATE(DEPTH_WRITE), list->queue);
    use.initialises = covers_mip(target, range.first_mip, count, rects);
    if (kind == FAKE_VIEW_DSV) {
        /* Each DSV flag that makes a plane read-only has the same value as the flag that clears that plane. */
        FAKE_RULE(planes && !((UINT)planes & (UINT)view->dsv.Flags),
                  "a clear names no plane, or one that is read-only");
        range.first_plane = planes & D3D12_CLEAR_FLAG_DEPTH ? 0 : 1;
        range.planes = (planes & D3D12_CLEAR_FLAG_STENCIL ? shape_planes(&target->shape) : 1) - range.first_plane;
    } else if (view->rtv.ViewDimension == D3D12_RTV_DIMENSION_TEXTURE3D) {
        use.initialises &= !view->rtv.Texture3D.FirstWSlice &&
                           view->rtv.Texture3D.WSize >= shape_plane(&target->shape, range.first_mip, 0).slices;
    }
    fake_record(list, (fake_command){run_clear, {target}, range, .use = use, .fill = is_zero ? 0 : 0xDD});
    return S_OK;
}

static void METHOD clear_color(void *self, D3D12_CPU_DESCRIPTOR_HANDLE slot, const FLOAT *color, UINT count,
                               const D3D12_RECT *rects) {
    record_clear(self, fake_cpu_descriptor(slot), FAKE_VIEW_RTV, 0, count, rects, color[0] == 0);
}

static void METHOD clear_depth(void *self, D3D12_CPU_DESCRIPTOR_HANDLE slot, D3D12_CLEAR_FLAGS planes, FLOAT depth,
                               UINT8 stencil, UINT count, const D3D12_RECT *rects) {
    record_clear(self, fake_cpu_descriptor(slot), FAKE_VIEW_DSV, planes, count, rects, depth == 0);
}

static void run_discard(const fake_command *self) {
    fake_resource *resource = self->objects[0];
    UINT index = fake_range_item(resource, self->range, 0);
    if (self->use.state) {
        fake_use_subresource(resource, index, self->use);
    } else {
        fake_touch(resource, index);
        fake_check_queues(resource, index, 0, resource->subresources[index].size, true);
    }
    if (self->use.initialises)
        fake_scramble(resource, index);
}

static HRESULT record_discard(fake_list *list, fake_resource *resource, D3D12_DISCARD_REGION region) {
    FAKE_RULE(list->queue != BERTH_QUEUE_COPY, "a copy list cannot discard");
    FAKE_RULE(list->queue == BERTH_QUEUE_GRAPHICS || ALLOWS(resource, UNORDERED_ACCESS),
              "a compute list discards only what allows unordered access");
    FAKE_RULE(range_within(region.FirstSubresource, region.NumSubresources, fake_subresource_count(resource)),
              "a discard leaves its resource");
    FAKE_RULE(!region.NumRects || resource->desc.Dimension == D3D12_RESOURCE_DIMENSION_TEXTURE2D,
              "only a 2D texture is discarded by rectangles");
    /* On a direct list, a resource that is not a target may be in any state. */
    UINT state = list->queue == BERTH_QUEUE_COMPUTE ? STATE(UNORDERED_ACCESS)
                 : ALLOWS(resource, RENDER_TARGET)  ? STATE(RENDER_TARGET)
                 : ALLOWS(resource, DEPTH_STENCIL)  ? STATE(DEPTH_WRITE)
                                                    : 0;
    fake_use use = fake_use_in_state(state, list->queue);
    use.size = resource->desc.Width;
    for (UINT index = 0; index < region.NumSubresources; index++) {
        fake_range range = fake_range_of(resource, region.FirstSubresource + index);
        use.initialises = !region.NumRects || covers_mip(resource, range.first_mip, region.NumRects, region.pRects);
        fake_record(list, (fake_command){run_discard, {resource}, range, .use = use});
    }
    return S_OK;
}

static void METHOD discard(void *self, fake_resource *resource, const D3D12_DISCARD_REGION *region) {
    record_discard(self, resource,
                   region ? *region : (D3D12_DISCARD_REGION){.NumSubresources = fake_subresource_count(resource)});
}

void fake_add_copy_commands(fake_list_methods *methods) {
    methods->CopyBufferRegion = AS_METHOD(copy_buffer);
    methods->CopyTextureRegion = AS_METHOD(copy_texture);
    methods->CopyResource = AS_METHOD(copy_resource);
    methods->ClearRenderTargetView = AS_METHOD(clear_color);
    methods->ClearDepthStencilView = AS_METHOD(clear_depth);
    methods->DiscardResource = AS_METHOD(discard);
}
