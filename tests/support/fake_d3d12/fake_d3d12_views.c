/* Fakes views and samplers, and checks that each view suits its resource. */
#include "support/fake_d3d12/fake_d3d12_internal.h"

#define REST UINT32_MAX
#define DIMENSION(name) D3D12_RESOURCE_DIMENSION_TEXTURE##name

/* The fields that texture SRVs, UAVs, RTVs and DSVs share. A `dimension` of 0 means that the view is not of a
 * texture. */
typedef struct texture_view {
    D3D12_RESOURCE_DIMENSION dimension;
    UINT first_mip, mips;
    UINT first_layer, layers; /* for a 3D texture, depth slices */
    UINT plane;
    bool multisampled, cube;
} texture_view;

static texture_view of_srv(const D3D12_SHADER_RESOURCE_VIEW_DESC *view) {
    const D3D12_TEX1D_ARRAY_SRV *lines = &view->Texture1DArray;
    const D3D12_TEX2D_ARRAY_SRV *array = &view->Texture2DArray;
    const D3D12_TEXCUBE_ARRAY_SRV *cubes = &view->TextureCubeArray;
    /* Every SRV form that has mips starts with MostDetailedMip and MipLevels. */
    UINT mip = view->Texture1D.MostDetailedMip;
    UINT mips = view->Texture1D.MipLevels;
    switch (view->ViewDimension) {
    case D3D12_SRV_DIMENSION_TEXTURE1D:
        return (texture_view){DIMENSION(1D), mip, mips, 0, 1};
    case D3D12_SRV_DIMENSION_TEXTURE1DARRAY:
        return (texture_view){DIMENSION(1D), mip, mips, lines->FirstArraySlice, lines->ArraySize};
    case D3D12_SRV_DIMENSION_TEXTURE2D:
        return (texture_view){DIMENSION(2D), mip, mips, 0, 1, view->Texture2D.PlaneSlice};
    case D3D12_SRV_DIMENSION_TEXTURE2DARRAY:
        return (texture_view){DIMENSION(2D), mip, mips, array->FirstArraySlice, array->ArraySize, array->PlaneSlice};
    case D3D12_SRV_DIMENSION_TEXTURE2DMS:
        return (texture_view){DIMENSION(2D), 0, 1, 0, 1, .multisampled = true};
    case D3D12_SRV_DIMENSION_TEXTURE2DMSARRAY:
        return (texture_view){
            DIMENSION(2D),       0, 1, view->Texture2DMSArray.FirstArraySlice, view->Texture2DMSArray.ArraySize,
            .multisampled = true};
    case D3D12_SRV_DIMENSION_TEXTURE3D:
        return (texture_view){DIMENSION(3D), mip, mips, 0, REST};
    case D3D12_SRV_DIMENSION_TEXTURECUBE:
        return (texture_view){DIMENSION(2D), mip, mips, 0, 6, .cube = true};
    case D3D12_SRV_DIMENSION_TEXTURECUBEARRAY:
        return (texture_view){DIMENSION(2D), mip, mips, cubes->First2DArrayFace, 6 * cubes->NumCubes, .cube = true};
    default:
        return (texture_view){0};
    }
}

/* The RTV forms for 1D and 3D textures have the same layout as the start of the form for 2D arrays. */
static texture_view of_rtv(const D3D12_RENDER_TARGET_VIEW_DESC *view) {
    const D3D12_TEX2D_ARRAY_RTV *array = &view->Texture2DArray;
    switch (view->ViewDimension) {
    case D3D12_RTV_DIMENSION_TEXTURE1D:
        return (texture_view){DIMENSION(1D), array->MipSlice, 1, 0, 1};
    case D3D12_RTV_DIMENSION_TEXTURE1DARRAY:
        return (texture_view){DIMENSION(1D), array->MipSlice, 1, array->FirstArraySlice, array->ArraySize};
    case D3D12_RTV_DIMENSION_TEXTURE2D:
        return (texture_view){DIMENSION(2D), array->MipSlice, 1, 0, 1, view->Texture2D.PlaneSlice};
    case D3D12_RTV_DIMENSION_TEXTURE2DARRAY:
        return (texture_view){DIMENSION(2D),          array->MipSlice,  1,
                              array->FirstArraySlice, array->ArraySize, array->PlaneSlice};
    case D3D12_RTV_DIMENSION_TEXTURE2DMS:
        return (texture_view){DIMENSION(2D), 0, 1, 0, 1, .multisampled = true};
    case D3D12_RTV_DIMENSION_TEXTURE2DMSARRAY:
        return (texture_view){
            DIMENSION(2D),       0, 1, view->Texture2DMSArray.FirstArraySlice, view->Texture2DMSArray.ArraySize,
            .multisampled = true};
    case D3D12_RTV_DIMENSION_TEXTURE3D:
        return (texture_view){DIMENSION(3D), array->MipSlice, 1, array->FirstArraySlice, array->ArraySize};
    default:
        return (texture_view){0};
    }
}

/* UAV dimensions have the same values as RTV dimensions. */
static texture_view of_uav(const D3D12_UNORDERED_ACCESS_VIEW_DESC *view) {
    const D3D12_TEX2D_ARRAY_UAV *array = &view->Texture2DArray;
    return of_rtv(&(D3D12_RENDER_TARGET_VIEW_DESC){
        view->Format, (D3D12_RTV_DIMENSION)view->ViewDimension,
        .Texture2DArray = {array->MipSlice, array->FirstArraySlice, array->ArraySize, array->PlaneSlice}});
}

/* A DSV dimension is one less than the matching RTV dimension, because there is no DSV of a buffer. A DSV cannot select
 * a plane. */
static texture_view of_dsv(const D3D12_DEPTH_STENCIL_VIEW_DESC *view) {
    const D3D12_TEX2D_ARRAY_DSV *array = &view->Texture2DArray;
    texture_view made = of_rtv(&(D3D12_RENDER_TARGET_VIEW_DESC){
        view->Format, (D3D12_RTV_DIMENSION)(view->ViewDimension + 1),
        .Texture2DArray = {array->MipSlice, array->FirstArraySlice, array->ArraySize}});
    made.plane = 0;
    return made;
}

static HRESULT check_format(const fake_resource *texture, DXGI_FORMAT format, fake_view_kind kind, UINT *plane,
                            bool names_plane) {
    DXGI_FORMAT own = texture->desc.Format;
    format = format ? format : own;
    if (kind == FAKE_VIEW_SRV && shape_planes(&texture->shape) == 2) {
        /* DXGI_FORMAT lists the typeless format, the depth format, and then the formats of planes 0 and 1. */
        UINT of_format = (UINT)format - (UINT)fake_family(own) - 2;
        FAKE_RULE(own == fake_family(own) && of_format < 2, "a view's format is not of its resource's family");
        FAKE_RULE(!names_plane || *plane == of_format, "a view's format is not that of its plane");
        *plane = of_format;
        return S_OK;
    }
    const berth_format_info *info = berth_format_get(berth_format_from_dxgi(format));
    FAKE_RULE(info, "a view needs a typed format");
    FAKE_RULE(format == own || fake_family(format) == own, "a view's format is not of its resource's family");
    FAKE_RULE(info->has_depth == (kind == FAKE_VIEW_DSV),
              "depth formats are for depth-stencil views, which take no other");
    FAKE_RULE(kind == FAKE_VIEW_SRV || (info->block_width == 1 && info->block_bytes != 12),
              "a view that writes cannot have this format");
    FAKE_RULE(kind != FAKE_VIEW_UAV || !strstr(info->name, "SRGB"), "a view that writes cannot have this format");
    return S_OK;
}

/* Checks a view of a texture, and sets the descriptor's range. */
static HRESULT check_texture(fake_descriptor *made, DXGI_FORMAT format, texture_view view) {
    const fake_resource *texture = made->resource;
    if (!texture) {
        FAKE_RULE(made->described && view.dimension && format, "a null view needs a dimension and a format");
        return S_OK;
    }
    const berth_texture_shape *shape = &texture->shape;
    if (!made->described)
        view = (texture_view){texture->desc.Dimension,           0, made->kind == FAKE_VIEW_SRV ? REST : 1, 0, REST,
                              .multisampled = shape->samples > 1};
    FAKE_RULE(!is_buffer(texture) && view.dimension == texture->desc.Dimension &&
                  view.multisampled == (shape->samples > 1),
              "a view's dimension is not that of its resource");
    FAKE_RULE(made->kind != FAKE_VIEW_UAV || !view.multisampled, "a multisampled texture has no unordered access");
    FAKE_RULE(!view.cube || shape->width == shape->height, "a cube's faces are square");
    FAKE_TRY(check_format(texture, format, made->kind, &view.plane, !view.multisampled && !view.cube));
    FAKE_RULE(view.mips && view.layers && view.first_mip < shape->mips, "a view is empty, or leaves its resource");
    made->range = (fake_range){view.first_mip,   view.mips == REST ? 0 : view.mips,
                               view.first_layer, view.layers == REST ? 0 : view.layers,
                               view.plane,       made->kind == FAKE_VIEW_DSV ? 0 : 1};
    if (view.dimension == DIMENSION(3D)) {
        FAKE_RULE(range_within(view.first_layer, at_least_one(made->range.layers),
                               shape_plane(shape, view.first_mip, 0).slices),
                  "a view is empty, or leaves its resource");
        made->range.first_layer = made->range.layers = 0;
    }
    FAKE_RULE(fake_resolve_range(texture, &made->range), "a view is empty, or leaves its resource");
    return S_OK;
}

static HRESULT check_buffer(const fake_descriptor *made, DXGI_FORMAT format, UINT64 first, UINT count, UINT stride,
                            bool raw) {
    const fake_resource *buffer = made->resource;
    const berth_format_info *info = berth_format_get(berth_format_from_dxgi(format));
    if (!buffer)
        return S_OK;
    FAKE_RULE(is_buffer(buffer), "a view's dimension is not that of its resource");
    FAKE_RULE(buffer->fixed_state != STATE(COPY_DEST), "shaders cannot see a READBACK buffer");
    if (raw) {
        FAKE_RULE(format == DXGI_FORMAT_R32_TYPELESS && !stride, "a raw view is R32_TYPELESS, with no stride");
        FAKE_RULE(first * 4 % D3D12_RAW_UAV_SRV_BYTE_ALIGNMENT == 0, "a raw view is misaligned");
        stride = 4;
    } else if (stride) {
        FAKE_RULE(!format && stride <= D3D12_REQ_MULTI_ELEMENT_STRUCTURE_SIZE_IN_BYTES,
                  "a structured view has no format, and a stride of up to 2,048");
    } else {
        FAKE_RULE(info && !info->has_depth && info->block_width == 1 && !strstr(info->name, "SRGB") &&
                      (made->kind == FAKE_VIEW_SRV || info->block_bytes != 12),
                  "a typed buffer view cannot have this format");
        FAKE_RULE(count <= 1U << D3D12_REQ_BUFFER_RESOURCE_TEXEL_COUNT_2_TO_EXP,
                  "a typed buffer view has too many texels");
        stride = info->block_bytes;
    }
    FAKE_RULE(count && range_within(multiply_saturated(first, stride), (uint64_t)count * stride, buffer->desc.Width),
              "a view is empty, or leaves its resource");
    return S_OK;
}

static HRESULT check_cbv(fake_descriptor *made) {
    const D3D12_CONSTANT_BUFFER_VIEW_DESC *view = &made->cbv;
    FAKE_RULE(view->BufferLocation % 256 == 0 && view->SizeInBytes % 256 == 0, "a constant buffer view is misaligned");
    FAKE_RULE(view->SizeInBytes <= 65536, "a constant buffer view is over 65,536 bytes");
    if (!view->BufferLocation)
        return S_OK;
    made->resource = fake_buffer_at(view->BufferLocation, view->SizeInBytes);
    FAKE_RULE(made->resource && view->SizeInBytes, "a view is empty, or leaves its resource");
    FAKE_RULE(made->resource->fixed_state != STATE(COPY_DEST), "shaders cannot see a READBACK buffer");
    return S_OK;
}

static HRESULT check_structure(fake_descriptor *made) {
    D3D12_GPU_VIRTUAL_ADDRESS address = made->srv.RaytracingAccelerationStructure.Location;
    FAKE_RULE(fake.traits.ray_tracing, "ray tracing is not supported");
    FAKE_RULE(!made->resource && !made->srv.Format,
              "a view of an acceleration structure has no resource and no format");
    FAKE_RULE(address % 256 == 0, "an acceleration structure is misaligned");
    made->resource = fake_buffer_at(address, 1);
    FAKE_RULE(!address || (made->resource && made->resource->fixed_state == STATE(RAYTRACING_ACCELERATION_STRUCTURE)),
              "an address is in no buffer of acceleration structures");
    return S_OK;
}

static HRESULT check_srv(fake_descriptor *made) {
    const D3D12_SHADER_RESOURCE_VIEW_DESC *view = &made->srv;
    FAKE_RULE(!made->resource || !(made->resource->desc.Flags & D3D12_RESOURCE_FLAG_DENY_SHADER_RESOURCE),
              "the resource's flags do not allow a view");
    FAKE_RULE(!made->described || view->Shader4ComponentMapping >> 12 == 1, "a view has no component mapping");
    if (view->ViewDimension == D3D12_SRV_DIMENSION_RAYTRACING_ACCELERATION_STRUCTURE)
        return check_structure(made);
    if (view->ViewDimension == D3D12_SRV_DIMENSION_BUFFER)
        return check_buffer(made, view->Format, view->Buffer.FirstElement, view->Buffer.NumElements,
                            view->Buffer.StructureByteStride, view->Buffer.Flags & D3D12_BUFFER_SRV_FLAG_RAW);
    return check_texture(made, view->Format, of_srv(view));
}

static HRESULT check_uav(fake_descriptor *made) {
    const D3D12_BUFFER_UAV *buffer = &made->uav.Buffer;
    const fake_resource *counter = made->counter;
    bool of_buffer = made->uav.ViewDimension == D3D12_UAV_DIMENSION_BUFFER;
    FAKE_RULE((!made->resource || ALLOWS(made->resource, UNORDERED_ACCESS)) &&
                  (!counter || ALLOWS(counter, UNORDERED_ACCESS)),
              "the resource's flags do not allow a view");
    FAKE_RULE(!counter || (made->resource && of_buffer && buffer->StructureByteStride && is_buffer(counter)),
              "a counter is a buffer, for a structured view");
    if (!of_buffer)
        return check_texture(made, made->uav.Format, of_uav(&made->uav));
    FAKE_RULE(counter ? buffer->CounterOffsetInBytes % D3D12_UAV_COUNTER_PLACEMENT_ALIGNMENT == 0 &&
                            range_within(buffer->CounterOffsetInBytes, 4, counter->desc.Width)
                      : !buffer->CounterOffsetInBytes,
              "a counter is misaligned, or leaves its buffer");
    return check_buffer(made, made->uav.Format, buffer->FirstElement, buffer->NumElements, buffer->StructureByteStride,
                        buffer->Flags & D3D12_BUFFER_UAV_FLAG_RAW);
}

static HRESULT check_rtv(fake_descriptor *made) {
    FAKE_RULE(!made->resource || ALLOWS(made->resource, RENDER_TARGET), "the resource's flags do not allow a view");
    return check_texture(made, made->rtv.Format, of_rtv(&made->rtv));
}

static HRESULT check_dsv(fake_descriptor *made) {
    FAKE_RULE(!made->resource || ALLOWS(made->resource, DEPTH_STENCIL), "the resource's flags do not allow a view");
    FAKE_RULE(!made->resource || !(made->dsv.Flags & D3D12_DSV_FLAG_READ_ONLY_STENCIL) ||
                  shape_planes(&made->resource->shape) == 2,
              "a view makes a stencil read-only that is not there");
    return check_texture(made, made->dsv.Format, of_dsv(&made->dsv));
}

static bool is_address_mode(D3D12_TEXTURE_ADDRESS_MODE mode) {
    return mode >= D3D12_TEXTURE_ADDRESS_MODE_WRAP && mode <= D3D12_TEXTURE_ADDRESS_MODE_MIRROR_ONCE;
}

static HRESULT check_sampler(fake_descriptor *made) {
    const D3D12_SAMPLER_DESC *sampler = &made->sampler;
    /* This is the filter without its reduction bits. */
    UINT filter = sampler->Filter & ~(UINT)D3D12_FILTER_MAXIMUM_MIN_MAG_MIP_POINT;
    bool anisotropic = filter == D3D12_FILTER_ANISOTROPIC;
    FAKE_RULE(anisotropic || has_all(D3D12_FILTER_MIN_MAG_MIP_LINEAR, filter), "a sampler has an unknown filter");
    FAKE_RULE(is_address_mode(sampler->AddressU) && is_address_mode(sampler->AddressV) &&
                  is_address_mode(sampler->AddressW),
              "a sampler has an unknown address mode");
    FAKE_RULE(sampler->MaxAnisotropy <= D3D12_MAX_MAXANISOTROPY && (!anisotropic || sampler->MaxAnisotropy),
              "anisotropy is from 1 to 16");
    FAKE_RULE(!D3D12_DECODE_IS_COMPARISON_FILTER(sampler->Filter) ||
                  (sampler->ComparisonFunc >= D3D12_COMPARISON_FUNC_NEVER &&
                   sampler->ComparisonFunc <= D3D12_COMPARISON_FUNC_ALWAYS),
              "a sampler that compares has no function");
    FAKE_RULE(sampler->MipLODBias >= D3D12_MIP_LOD_BIAS_MIN && sampler->MipLODBias <= D3D12_MIP_LOD_BIAS_MAX &&
                  sampler->MinLOD <= sampler->MaxLOD,
              "a sampler's levels of detail are out of range");
    return S_OK;
}

static void create(fake_descriptor made, const void *desc, size_t size, HRESULT (*check)(fake_descriptor *made),
                   D3D12_CPU_DESCRIPTOR_HANDLE slot) {
    made.described = desc != NULL;
    uint8_t *description = (uint8_t *)&made + offsetof(fake_descriptor, sampler);
    memset(description, 0, sizeof made - offsetof(fake_descriptor, sampler));
    if (desc)
        memcpy(description, desc, size);
    if (fake_is_released(made.resource))
        fake_violation("a view is made of a released resource");
    else if (SUCCEEDED(check(&made)))
        fake_write_descriptor(slot, &made);
}

static void METHOD create_cbv(void *self, const D3D12_CONSTANT_BUFFER_VIEW_DESC *desc,
                              D3D12_CPU_DESCRIPTOR_HANDLE slot) {
    create((fake_descriptor){FAKE_VIEW_CBV}, desc, sizeof *desc, check_cbv, slot);
}

static void METHOD create_srv(void *self, fake_resource *resource, const D3D12_SHADER_RESOURCE_VIEW_DESC *desc,
                              D3D12_CPU_DESCRIPTOR_HANDLE slot) {
    create((fake_descriptor){FAKE_VIEW_SRV, .resource = resource}, desc, sizeof *desc, check_srv, slot);
}

static void METHOD create_uav(void *self, fake_resource *resource, fake_resource *counter,
                              const D3D12_UNORDERED_ACCESS_VIEW_DESC *desc, D3D12_CPU_DESCRIPTOR_HANDLE slot) {
    create((fake_descriptor){FAKE_VIEW_UAV, .resource = resource, .counter = counter}, desc, sizeof *desc, check_uav,
           slot);
}

static void METHOD create_rtv(void *self, fake_resource *resource, const D3D12_RENDER_TARGET_VIEW_DESC *desc,
                              D3D12_CPU_DESCRIPTOR_HANDLE slot) {
    create((fake_descriptor){FAKE_VIEW_RTV, .resource = resource}, desc, sizeof *desc, check_rtv, slot);
}

static void METHOD create_dsv(void *self, fake_resource *resource, const D3D12_DEPTH_STENCIL_VIEW_DESC *desc,
                              D3D12_CPU_DESCRIPTOR_HANDLE slot) {
    create((fake_descriptor){FAKE_VIEW_DSV, .resource = resource}, desc, sizeof *desc, check_dsv, slot);
}

static void METHOD create_sampler(void *self, const D3D12_SAMPLER_DESC *desc, D3D12_CPU_DESCRIPTOR_HANDLE slot) {
    create((fake_descriptor){FAKE_VIEW_SAMPLER}, desc, sizeof *desc, check_sampler, slot);
}

void fake_add_view_methods(fake_device_methods *methods) {
    methods->CreateConstantBufferView = AS_METHOD(create_cbv);
    methods->CreateShaderResourceView = AS_METHOD(create_srv);
    methods->CreateUnorderedAccessView = AS_METHOD(create_uav);
    methods->CreateRenderTargetView = AS_METHOD(create_rtv);
    methods->CreateDepthStencilView = AS_METHOD(create_dsv);
    methods->CreateSampler = AS_METHOD(create_sampler);
}
