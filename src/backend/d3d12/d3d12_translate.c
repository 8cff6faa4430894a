/* Converts descriptions of buffers and textures to D3D12_RESOURCE_DESC, and back. */
#include "backend/d3d12/d3d12_backend.h"

/* A sampled depth texture is viewed in a colour format. */
static bool needs_typeless(const berth_texture_desc *desc, const berth_format_info *format) {
    bool reinterpreted = format->has_depth && (desc->shape.usage & BERTH_TEXTURE_SAMPLED);
    for (int view = 0; view < BERTH_MAX_VIEW_FORMATS; view++)
        reinterpreted |= desc->view_formats[view] && desc->view_formats[view] != desc->shape.format;
    return reinterpreted;
}

static D3D12_RESOURCE_FLAGS texture_flags(uint32_t usage) {
    /* Denying shader access lets a GPU keep a depth target compressed. */
    return (usage & BERTH_TEXTURE_STORAGE ? D3D12_RESOURCE_FLAG_ALLOW_UNORDERED_ACCESS : 0) |
           (usage & BERTH_TEXTURE_COLOR_TARGET ? D3D12_RESOURCE_FLAG_ALLOW_RENDER_TARGET : 0) |
           (usage & BERTH_TEXTURE_DEPTH_TARGET ? D3D12_RESOURCE_FLAG_ALLOW_DEPTH_STENCIL : 0) |
           (usage == BERTH_TEXTURE_DEPTH_TARGET ? D3D12_RESOURCE_FLAG_DENY_SHADER_RESOURCE : 0);
}

D3D12_RESOURCE_DESC berth__d3d12_texture_info(const berth_texture_desc *desc) {
    const berth_texture_shape *shape = &desc->shape;
    const berth_format_info *format = berth_format_get(shape->format);
    if (desc->native.d3d12)
        return *(const D3D12_RESOURCE_DESC *)desc->native.d3d12;
    return (D3D12_RESOURCE_DESC){
        .Dimension = shape->type == BERTH_TEXTURE_1D   ? D3D12_RESOURCE_DIMENSION_TEXTURE1D
                     : shape->type == BERTH_TEXTURE_3D ? D3D12_RESOURCE_DIMENSION_TEXTURE3D
                                                       : D3D12_RESOURCE_DIMENSION_TEXTURE2D,
        .Width = shape->width,
        .Height = shape->height,
        .DepthOrArraySize = (UINT16)(shape->type == BERTH_TEXTURE_3D ? shape->depth : shape->layers),
        .MipLevels = (UINT16)shape->mips,
        .Format = (DXGI_FORMAT)(needs_typeless(desc, format) ? format->dxgi_typeless : format->dxgi),
        .SampleDesc = {shape->samples, 0},
        .Flags = texture_flags(shape->usage),
    };
}

berth_buffer_desc berth_d3d12_buffer_desc(const D3D12_RESOURCE_DESC *native) {
    if (!native)
        return (berth_buffer_desc){0};
    /* A native buffer allows every read, but naming those usages would exclude it from the READBACK heap. */
    bool writable = native->Flags & D3D12_RESOURCE_FLAG_ALLOW_UNORDERED_ACCESS;
    return (berth_buffer_desc){
        .size = native->Width, .usage = writable ? BERTH_BUFFER_SHADER_WRITE : 0, .native.d3d12 = native};
}

/* Returns the resource's format. For a typeless one, it is the first format of the family that suits the resource. */
static berth_format format_of(const D3D12_RESOURCE_DESC *native) {
    berth_format typed = berth_format_from_dxgi(native->Format);
    bool depth = native->Flags & D3D12_RESOURCE_FLAG_ALLOW_DEPTH_STENCIL;
    for (berth_format format = 1; !typed && native->Format && format <= BERTH_FORMAT_BC7_SRGB; format++) {
        const berth_format_info *info = berth_format_get(format);
        if (info && info->dxgi_typeless == native->Format && info->has_depth == depth)
            typed = berth_format_from_dxgi(info->dxgi);
    }
    return typed;
}

static uint32_t usage_of(D3D12_RESOURCE_FLAGS flags) {
    return (flags & D3D12_RESOURCE_FLAG_DENY_SHADER_RESOURCE ? 0U : BERTH_TEXTURE_SAMPLED) |
           (flags & D3D12_RESOURCE_FLAG_ALLOW_UNORDERED_ACCESS ? BERTH_TEXTURE_STORAGE : 0U) |
           (flags & D3D12_RESOURCE_FLAG_ALLOW_RENDER_TARGET ? BERTH_TEXTURE_COLOR_TARGET : 0U) |
           (flags & D3D12_RESOURCE_FLAG_ALLOW_DEPTH_STENCIL ? BERTH_TEXTURE_DEPTH_TARGET : 0U);
}

berth_texture_desc berth_d3d12_texture_desc(const D3D12_RESOURCE_DESC *native) {
    if (!native)
        return (berth_texture_desc){0};
    bool volume = native->Dimension == D3D12_RESOURCE_DIMENSION_TEXTURE3D;
    return (berth_texture_desc){
        .shape = {.type = volume                                                    ? BERTH_TEXTURE_3D
                          : native->Dimension == D3D12_RESOURCE_DIMENSION_TEXTURE1D ? BERTH_TEXTURE_1D
                                                                                    : BERTH_TEXTURE_2D,
                  .format = format_of(native),
                  .width = (uint32_t)min_u64(native->Width, UINT32_MAX),
                  .height = native->Height,
                  .depth = volume ? native->DepthOrArraySize : 1U,
                  .layers = volume ? 1U : native->DepthOrArraySize,
                  .mips = native->MipLevels ? native->MipLevels : BERTH_ALL_MIPS,
                  .samples = native->SampleDesc.Count,
                  .usage = usage_of(native->Flags)},
        .native.d3d12 = native,
    };
}

bool berth__d3d12_adopt_native_shape(const berth_texture_desc *desc, berth_texture_shape *shape) {
    const D3D12_RESOURCE_DESC *native = desc->native.d3d12;
    berth_texture_shape actual = berth_d3d12_texture_desc(native).shape;
    const berth_format_info *format = berth_format_get(shape->format);
    shape->usage = actual.usage;
    shape->format = format ? shape->format : actual.format;
    bool has_format = !format || format->dxgi == native->Format || format->dxgi_typeless == native->Format;
    return has_format && has_extents_of(shape, &actual);
}

uint8_t berth__d3d12_texture_flags(const D3D12_RESOURCE_DESC *native) {
    bool is_simultaneous = native->Flags & D3D12_RESOURCE_FLAG_ALLOW_SIMULTANEOUS_ACCESS;
    return is_simultaneous ? TEXTURE_ANY_VIEW_FORMAT | TEXTURE_SIMULTANEOUS : TEXTURE_ANY_VIEW_FORMAT;
}

/* The depth-stencil and video formats that have two planes and no berth_format. */
static const DXGI_FORMAT two_plane_formats[] = {
    DXGI_FORMAT_R32G8X24_TYPELESS,
    DXGI_FORMAT_R32_FLOAT_X8X24_TYPELESS,
    DXGI_FORMAT_X32_TYPELESS_G8X24_UINT,
    DXGI_FORMAT_R24G8_TYPELESS,
    DXGI_FORMAT_R24_UNORM_X8_TYPELESS,
    DXGI_FORMAT_X24_TYPELESS_G8_UINT,
    DXGI_FORMAT_NV12,
    DXGI_FORMAT_P010,
    DXGI_FORMAT_P016,
    DXGI_FORMAT_420_OPAQUE,
    DXGI_FORMAT_NV11,
    DXGI_FORMAT_P208,
};

UINT berth__d3d12_planes(const barrier *item) {
    if (berth_format_get(item->shape->format))
        return shape_planes(item->shape);
    D3D12_RESOURCE_DESC native;
    COM_CALL((ID3D12Resource *)pointer_of(item->native), GetDesc, &native);
    for (size_t index = 0; index < COUNT_OF(two_plane_formats); index++)
        if (native.Format == two_plane_formats[index])
            return 2;
    return native.Format == DXGI_FORMAT_V208 || native.Format == DXGI_FORMAT_V408 ? 3 : 1;
}
