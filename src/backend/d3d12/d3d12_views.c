/* Creates views and samplers. A view's `native` is its CPU descriptor handle, and a sampler's is its GPU handle. */

#include "backend/d3d12/d3d12_backend.h"

#define DIMENSION_ACCELERATION_STRUCTURE ((D3D12_SRV_DIMENSION)11)

void berth__d3d12_constant_view(d3d12_backend *d3d12, const descriptor *range, D3D12_CPU_DESCRIPTOR_HANDLE slot) {
    D3D12_CONSTANT_BUFFER_VIEW_DESC view = {
        range->address, (UINT)round_up(range->size, D3D12_CONSTANT_BUFFER_DATA_PLACEMENT_ALIGNMENT)};
    COM_CALL(d3d12->device, CreateConstantBufferView, &view, slot);
}

static DXGI_FORMAT dxgi_of(berth_format format) {
    return format ? (DXGI_FORMAT)berth_format_get(format)->dxgi : DXGI_FORMAT_UNKNOWN;
}

/* Shaders see depth and stencil in colour formats. */
static DXGI_FORMAT sampled_format(const view_info *plan) {
    switch (dxgi_of(plan->format)) {
    case DXGI_FORMAT_D16_UNORM:
        return DXGI_FORMAT_R16_UNORM;
    case DXGI_FORMAT_D32_FLOAT:
        return DXGI_FORMAT_R32_FLOAT;
    case DXGI_FORMAT_D24_UNORM_S8_UINT:
        return plan->is_stencil ? DXGI_FORMAT_X24_TYPELESS_G8_UINT : DXGI_FORMAT_R24_UNORM_X8_TYPELESS;
    case DXGI_FORMAT_D32_FLOAT_S8X24_UINT:
        return plan->is_stencil ? DXGI_FORMAT_X32_TYPELESS_G8X24_UINT : DXGI_FORMAT_R32_FLOAT_X8X24_TYPELESS;
    default:
        return dxgi_of(plan->format);
    }
}

static void create_buffer_view(d3d12_backend *d3d12, const view_info *plan, D3D12_CPU_DESCRIPTOR_HANDLE slot) {
    bool is_raw = !plan->stride;
    uint64_t element = is_raw ? 4 : plan->stride;
    DXGI_FORMAT format = is_raw ? DXGI_FORMAT_R32_TYPELESS : dxgi_of(plan->format);
    UINT count = (UINT)min_u64(divide_up(plan->size, element), UINT32_MAX);
    UINT stride = plan->format ? 0 : plan->stride;
    if (plan->use == BERTH_USE_SHADER_WRITE) {
        D3D12_UNORDERED_ACCESS_VIEW_DESC view = {
            format, D3D12_UAV_DIMENSION_BUFFER,
            .Buffer = {plan->offset / element, count, stride, 0,
                       is_raw ? D3D12_BUFFER_UAV_FLAG_RAW : D3D12_BUFFER_UAV_FLAG_NONE}};
        COM_CALL(d3d12->device, CreateUnorderedAccessView, pointer_of(plan->resource), NULL, &view, slot);
    } else {
        D3D12_SHADER_RESOURCE_VIEW_DESC view = {
            format, D3D12_SRV_DIMENSION_BUFFER, D3D12_DEFAULT_SHADER_4_COMPONENT_MAPPING,
            .Buffer = {plan->offset / element, count, stride,
                       is_raw ? D3D12_BUFFER_SRV_FLAG_RAW : D3D12_BUFFER_SRV_FLAG_NONE}};
        COM_CALL(d3d12->device, CreateShaderResourceView, pointer_of(plan->resource), &view, slot);
    }
}

/* Only an array's view can start past the first layer. */
static bool needs_array(const view_info *plan) {
    return plan->is_array || plan->range.layer;
}

static void create_sampled_view(d3d12_backend *d3d12, const view_info *plan, D3D12_CPU_DESCRIPTOR_HANDLE slot) {
    berth_subresources range = plan->range;
    bool is_array = needs_array(plan);
    D3D12_SHADER_RESOURCE_VIEW_DESC view = {.Format = sampled_format(plan),
                                            .Shader4ComponentMapping = D3D12_DEFAULT_SHADER_4_COMPONENT_MAPPING};
    /* Texture1D has the same layout as TextureCube and Texture3D, so this also fills in those. */
    view.Texture1D = (D3D12_TEX1D_SRV){range.mip, range.mips, 0};
    if (plan->shape->samples > 1) {
        view.ViewDimension = is_array ? D3D12_SRV_DIMENSION_TEXTURE2DMSARRAY : D3D12_SRV_DIMENSION_TEXTURE2DMS;
        view.Texture2DMSArray = (D3D12_TEX2DMS_ARRAY_SRV){range.layer, range.layers};
    } else if (plan->type == BERTH_TEXTURE_3D) {
        view.ViewDimension = D3D12_SRV_DIMENSION_TEXTURE3D;
    } else if (plan->type == BERTH_TEXTURE_CUBE) {
        view.ViewDimension = is_array ? D3D12_SRV_DIMENSION_TEXTURECUBEARRAY : D3D12_SRV_DIMENSION_TEXTURECUBE;
        if (is_array)
            view.TextureCubeArray = (D3D12_TEXCUBE_ARRAY_SRV){range.mip, range.mips, range.layer, range.layers / 6, 0};
    } else if (plan->type == BERTH_TEXTURE_1D) {
        view.ViewDimension = is_array ? D3D12_SRV_DIMENSION_TEXTURE1DARRAY : D3D12_SRV_DIMENSION_TEXTURE1D;
        if (is_array)
            view.Texture1DArray = (D3D12_TEX1D_ARRAY_SRV){range.mip, range.mips, range.layer, range.layers, 0};
    } else if (is_array) {
        view.ViewDimension = D3D12_SRV_DIMENSION_TEXTURE2DARRAY;
        view.Texture2DArray =
            (D3D12_TEX2D_ARRAY_SRV){range.mip, range.mips, range.layer, range.layers, plan->is_stencil, 0};
    } else {
        view.ViewDimension = D3D12_SRV_DIMENSION_TEXTURE2D;
        view.Texture2D = (D3D12_TEX2D_SRV){range.mip, range.mips, plan->is_stencil, 0};
    }
    COM_CALL(d3d12->device, CreateShaderResourceView, pointer_of(plan->resource), &view, slot);
}

/* Storage, colour and depth views fill in Texture2DArray for every dimension that is not multisampled. The other
 * members of the union are prefixes of it, provided that the fields which they lack are zero. */
static void create_storage_view(d3d12_backend *d3d12, const view_info *plan, D3D12_CPU_DESCRIPTOR_HANDLE slot) {
    bool is_array = needs_array(plan);
    D3D12_UNORDERED_ACCESS_VIEW_DESC view = {.Format = dxgi_of(plan->format)};
    view.Texture2DArray = (D3D12_TEX2D_ARRAY_UAV){
        plan->range.mip, plan->range.layer,
        plan->type == BERTH_TEXTURE_3D ? at_least_one(plan->shape->depth >> plan->range.mip) : plan->range.layers, 0};
    view.ViewDimension = plan->type == BERTH_TEXTURE_3D ? D3D12_UAV_DIMENSION_TEXTURE3D
                         : plan->type == BERTH_TEXTURE_1D
                             ? (is_array ? D3D12_UAV_DIMENSION_TEXTURE1DARRAY : D3D12_UAV_DIMENSION_TEXTURE1D)
                         : is_array ? D3D12_UAV_DIMENSION_TEXTURE2DARRAY
                                    : D3D12_UAV_DIMENSION_TEXTURE2D;
    COM_CALL(d3d12->device, CreateUnorderedAccessView, pointer_of(plan->resource), NULL, &view, slot);
}

static void create_color_view(d3d12_backend *d3d12, const view_info *plan, D3D12_CPU_DESCRIPTOR_HANDLE slot) {
    D3D12_RENDER_TARGET_VIEW_DESC view = {.Format = dxgi_of(plan->format)};
    if (plan->shape->samples > 1) {
        view.ViewDimension = D3D12_RTV_DIMENSION_TEXTURE2DMSARRAY;
        view.Texture2DMSArray = (D3D12_TEX2DMS_ARRAY_RTV){plan->range.layer, plan->range.layers};
    } else {
        view.ViewDimension = plan->type == BERTH_TEXTURE_3D   ? D3D12_RTV_DIMENSION_TEXTURE3D
                             : plan->type == BERTH_TEXTURE_1D ? D3D12_RTV_DIMENSION_TEXTURE1DARRAY
                             : needs_array(plan)              ? D3D12_RTV_DIMENSION_TEXTURE2DARRAY
                                                              : D3D12_RTV_DIMENSION_TEXTURE2D;
        view.Texture2DArray = (D3D12_TEX2D_ARRAY_RTV){plan->range.mip, plan->range.layer, plan->range.layers, 0};
    }
    COM_CALL(d3d12->device, CreateRenderTargetView, pointer_of(plan->resource), &view, slot);
}

static void create_depth_view(d3d12_backend *d3d12, const view_info *plan, D3D12_CPU_DESCRIPTOR_HANDLE slot) {
    D3D12_DEPTH_STENCIL_VIEW_DESC view = {.Format = dxgi_of(plan->format)};
    if (plan->use == BERTH_USE_DEPTH_READ)
        view.Flags = berth_format_get(plan->format)->has_stencil
                         ? D3D12_DSV_FLAG_READ_ONLY_DEPTH | D3D12_DSV_FLAG_READ_ONLY_STENCIL
                         : D3D12_DSV_FLAG_READ_ONLY_DEPTH;
    if (plan->shape->samples > 1) {
        view.ViewDimension = D3D12_DSV_DIMENSION_TEXTURE2DMSARRAY;
        view.Texture2DMSArray = (D3D12_TEX2DMS_ARRAY_DSV){plan->range.layer, plan->range.layers};
    } else {
        view.ViewDimension = plan->type == BERTH_TEXTURE_1D ? D3D12_DSV_DIMENSION_TEXTURE1DARRAY
                             : needs_array(plan)            ? D3D12_DSV_DIMENSION_TEXTURE2DARRAY
                                                            : D3D12_DSV_DIMENSION_TEXTURE2D;
        view.Texture2DArray = (D3D12_TEX2D_ARRAY_DSV){plan->range.mip, plan->range.layer, plan->range.layers};
    }
    COM_CALL(d3d12->device, CreateDepthStencilView, pointer_of(plan->resource), &view, slot);
}

void berth__d3d12_target_view(d3d12_backend *d3d12, const view_info *plan, D3D12_CPU_DESCRIPTOR_HANDLE slot) {
    (plan->use == BERTH_USE_COLOR_TARGET ? create_color_view : create_depth_view)(d3d12, plan, slot);
}

/* Returns whether the view's format supports its use. A typeless texture's flags cover its whole family, so they do not
 * tell. */
static bool format_supports(const d3d12_backend *d3d12, const view_info *plan) {
    UINT needed = plan->use == BERTH_USE_SHADER_WRITE   ? D3D12_FORMAT_SUPPORT1_TYPED_UNORDERED_ACCESS_VIEW
                  : plan->use == BERTH_USE_COLOR_TARGET ? D3D12_FORMAT_SUPPORT1_RENDER_TARGET
                                                        : 0U;
    return !needed || (d3d12_support(d3d12, dxgi_of(plan->format)).Support1 & needed);
}

/* Whether a view may have another format of the family, though its resource is not typeless. */
static bool casts_typed_formats(const d3d12_backend *d3d12) {
    options_3 options = {0};
    return SUCCEEDED(COM_CALL(d3d12->device, CheckFeatureSupport, FEATURE_OPTIONS_3, &options, sizeof options)) &&
           options.casts_typed_formats;
}

static bool has_word(const berth_format_info *format, const char *word) {
    return strstr(format->name, word);
}

/* Returns whether the texture can be viewed in the view's format. Only a native description can make that false. */
static bool can_cast(const d3d12_backend *d3d12, const view_info *plan) {
    const berth_format_info *own = berth_format_get(plan->shape->format);
    const berth_format_info *view = berth_format_get(plan->format);
    bool reads_depth = own->has_depth && plan->kind != SLOT_TARGET;
    if (!(plan->texture_flags & TEXTURE_ANY_VIEW_FORMAT) || (own == view && !reads_depth))
        return true;
    D3D12_RESOURCE_DESC native;
    COM_CALL((ID3D12Resource *)pointer_of(plan->resource), GetDesc, &native);
    bool is_typeless = native.Format == own->dxgi_typeless;
    /* A shader may write any typeless texel of 32 bits as one integer. */
    if (is_typeless && plan->use == BERTH_USE_SHADER_WRITE && plan->format == BERTH_FORMAT_R32_UINT)
        return true;
    if (!own->dxgi_typeless || own->dxgi_typeless != view->dxgi_typeless)
        return false;
    /* No typed resource is cast between floats and other numbers, or between signed and unsigned normalised ones. */
    bool is_forbidden =
        has_word(own, "FLOAT") != has_word(view, "FLOAT") ||
        (has_word(own, "SNORM") != has_word(view, "SNORM") && !has_word(own, "INT") && !has_word(view, "INT"));
    /* A swap chain's buffers are typed, and yet take an sRGB target view. */
    bool is_srgb_target = plan->use == BERTH_USE_COLOR_TARGET && has_word(view, "SRGB") && has_word(own, "UNORM");
    return is_typeless || is_srgb_target || (!is_forbidden && casts_typed_formats(d3d12));
}

berth_status berth__d3d12_create_view(backend *self, const view_info *plan, descriptor *result) {
    d3d12_backend *d3d12 = d3d12_of(self);
    const d3d12_heaps *heaps = &d3d12->heaps;
    if (plan->format && !dxgi_of(plan->format))
        return BERTH_ERROR_UNSUPPORTED;
    if (plan->format && !plan->paired && (!format_supports(d3d12, plan) || (plan->shape && !can_cast(d3d12, plan))))
        return refuse_view_format(self, plan);
    D3D12_CPU_DESCRIPTOR_HANDLE slot = d3d12_slot(plan->kind != SLOT_TARGET ? &heaps->views
                                                  : result->is_depth        ? &heaps->depths
                                                                            : &heaps->colors,
                                                  result->index);
    result->native = slot.ptr;
#ifdef HAS_SAMPLER_FEEDBACK
    if (plan->paired)
        return berth__d3d12_feedback_view(d3d12, plan, result);
#endif
    if (plan->kind == SLOT_TARGET) {
        assert(plan->shape);
        berth__d3d12_target_view(d3d12, plan, slot);
    } else if (plan->kind == BERTH_SLOT_CONSTANTS) {
        berth__d3d12_constant_view(d3d12, result, slot);
    } else if (plan->kind == BERTH_SLOT_STRUCTURE) {
        /* Older headers lack RaytracingAccelerationStructure.Location, which has the offset of Buffer.FirstElement. */
        D3D12_SHADER_RESOURCE_VIEW_DESC view = {DXGI_FORMAT_UNKNOWN, DIMENSION_ACCELERATION_STRUCTURE,
                                                D3D12_DEFAULT_SHADER_4_COMPONENT_MAPPING,
                                                .Buffer.FirstElement = plan->address};
        COM_CALL(d3d12->device, CreateShaderResourceView, NULL, &view, slot);
    } else {
        (!plan->shape                       ? create_buffer_view
         : plan->kind == BERTH_SLOT_TEXTURE ? create_sampled_view
                                            : create_storage_view)(d3d12, plan, slot);
    }
    return BERTH_OK;
}

static D3D12_FILTER filter_of(const berth_sampler_desc *desc) {
    uint32_t filter = desc->anisotropy > 1 ? D3D12_FILTER_ANISOTROPIC
                                           : (uint32_t)!desc->minify << D3D12_MIN_FILTER_SHIFT |
                                                 (uint32_t)!desc->magnify << D3D12_MAG_FILTER_SHIFT |
                                                 (uint32_t)!desc->between_mips << D3D12_MIP_FILTER_SHIFT;
    return (D3D12_FILTER)(filter | (desc->compare ? (uint32_t)D3D12_FILTER_COMPARISON_MIN_MAG_MIP_POINT : 0));
}

/* berth_compare has Direct3D's values. berth_wrap has Direct3D's values minus one. */
berth_status berth__d3d12_create_sampler(backend *self, const berth_sampler_desc *desc, descriptor *result) {
    d3d12_backend *d3d12 = d3d12_of(self);
    const d3d12_heap *heap = &d3d12->heaps.samplers;
    FLOAT grey = desc->border == BERTH_BORDER_WHITE ? 1.0F : 0.0F;
    D3D12_SAMPLER_DESC sampler = {filter_of(desc),
                                  (D3D12_TEXTURE_ADDRESS_MODE)(desc->wrap[0] + 1),
                                  (D3D12_TEXTURE_ADDRESS_MODE)(desc->wrap[1] + 1),
                                  (D3D12_TEXTURE_ADDRESS_MODE)(desc->wrap[2] + 1),
                                  desc->mip_bias,
                                  desc->anisotropy,
                                  desc->compare ? (D3D12_COMPARISON_FUNC)desc->compare : D3D12_COMPARISON_FUNC_NEVER,
                                  {grey, grey, grey, desc->border ? 1.0F : 0.0F},
                                  desc->min_mip,
                                  desc->max_mip};
    COM_CALL(d3d12->device, CreateSampler, &sampler, d3d12_slot(heap, result->index));
    result->native = heap->gpu.ptr + (uint64_t)result->index * heap->step;
    return BERTH_OK;
}
