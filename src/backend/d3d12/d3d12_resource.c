/* Measures and creates placed, committed and reserved resources, and names them. */
#include "backend/d3d12/d3d12_backend.h"

/* resource_info.placement is PLACE_TIGHTLY, or the Alignment to create with. The runtime rejects both together. */
#define PLACE_TIGHTLY 1

#define BOTH_COPIES (NO_COPY_FROM | NO_COPY_TO)

static bool may_be_tight(const d3d12_backend *d3d12, const berth_memory_desc *memory,
                         const D3D12_RESOURCE_DESC *native) {
    if (!d3d12->traits.tight_alignment)
        return false;
    if (native && (native->Flags & RESOURCE_FLAG_TIGHT_ALIGNMENT))
        return true;
    return !special_heap_flags(memory) &&
           (!native || (!native->Alignment && native->Layout <= D3D12_TEXTURE_LAYOUT_ROW_MAJOR &&
                        !(native->Flags & D3D12_RESOURCE_FLAG_ALLOW_CROSS_ADAPTER)));
}

FORCE_INLINE void apply_placement(D3D12_RESOURCE_DESC *info, uint64_t placement) {
    /* With this flag, GetDesc reports the alignment that was granted, which a description may not request. */
    if (UNLIKELY(info->Flags & RESOURCE_FLAG_TIGHT_ALIGNMENT)) {
        info->Flags &= (D3D12_RESOURCE_FLAGS)~RESOURCE_FLAG_TIGHT_ALIGNMENT;
        info->Alignment = 0;
    }
    if (placement == PLACE_TIGHTLY)
        info->Flags |= RESOURCE_FLAG_TIGHT_ALIGNMENT;
    else if (placement)
        info->Alignment = placement;
}

static berth_status refuse_dimension(const d3d12_backend *d3d12) {
    return REFUSE(&d3d12->base.callbacks, "the native description's Dimension does not match the call");
}

FORCE_INLINE uint32_t initial_buffer_state(const berth_buffer_desc *desc) {
    return desc->usage & BERTH_BUFFER_ACCELERATION ? STATE_ACCELERATION_STRUCTURE : desc->native.d3d12_state;
}

static berth_status read_native_buffer(const d3d12_backend *d3d12, resource_info *resource) {
    const berth_buffer_desc *desc = resource->buffer;
    const D3D12_RESOURCE_DESC *native = desc->native.d3d12;
    if (native->Dimension != D3D12_RESOURCE_DIMENSION_BUFFER)
        return refuse_dimension(d3d12);
    if (desc->size > native->Width)
        return refuse_unlike_native(&d3d12->base);
    if (native->Width > d3d12->base.info.max_buffer_size)
        return FAIL(&d3d12->base.callbacks, BERTH_ERROR_LIMIT,
                    "the native description is of %s, and the largest buffer is %s", BYTES(native->Width),
                    BYTES(d3d12->base.info.max_buffer_size));
    uint32_t usage = desc->usage & ~(uint32_t)(BERTH_BUFFER_SHADER_WRITE | BERTH_BUFFER_SCRATCH);
    if (native->Flags & D3D12_RESOURCE_FLAG_ALLOW_UNORDERED_ACCESS)
        usage = desc->usage | BERTH_BUFFER_SHADER_WRITE;
    if (desc->native.d3d12_state == STATE_ACCELERATION_STRUCTURE)
        usage |= BERTH_BUFFER_ACCELERATION;
    resource->native_usage = (uint16_t)usage;
    resource->restrictions |= READ_USES_UNKNOWN | HAS_NATIVE_USAGE;
    return BERTH_OK;
}

/* The API fixes a buffer's size and alignment, so the device is not queried. Tight alignment could be less than a
 * constant buffer needs, so Berth uses the largest that the API may demand. */
static berth_status describe_buffer(const d3d12_backend *d3d12, resource_info *resource) {
    const berth_buffer_desc *desc = resource->buffer;
    const D3D12_RESOURCE_DESC *native = desc->native.d3d12;
    resource->restrictions = initial_buffer_state(desc) ? BOTH_COPIES : 0;
    if (native)
        RETURN_IF_FAILED(read_native_buffer(d3d12, resource));
    bool tight = may_be_tight(d3d12, &desc->memory, native);
    resource->placement = tight ? PLACE_TIGHTLY : 0;
    resource->needs.kind = BERTH_KIND_BUFFER;
    resource->needs.alignment = tight ? D3D12_CONSTANT_BUFFER_DATA_PLACEMENT_ALIGNMENT : D3D12_DEFAULT_ALIGNMENT;
    resource->needs.size = round_up(native ? native->Width : desc->size, resource->needs.alignment);
    resource->needs.type_mask = berth__d3d12_buffer_types(&d3d12->base.info, resource_buffer_usage(resource));
    return BERTH_OK;
}

uint64_t berth__d3d12_typed_limit(backend *self, berth_format format, uint32_t usage) {
    DXGI_FORMAT dxgi = (DXGI_FORMAT)berth_format_get(format)->dxgi;
    UINT needed = D3D12_FORMAT_SUPPORT1_BUFFER |
                  (usage & BERTH_BUFFER_SHADER_WRITE ? D3D12_FORMAT_SUPPORT1_TYPED_UNORDERED_ACCESS_VIEW : 0U);
    return dxgi && (d3d12_support(d3d12_of(self), dxgi).Support1 & needed) == needed ? D3D12_MAX_TYPED_ELEMENTS : 0;
}

static berth_status check_format(d3d12_backend *d3d12, const berth_texture_desc *desc) {
    static const UINT dimensions[] = {D3D12_FORMAT_SUPPORT1_TEXTURE2D, D3D12_FORMAT_SUPPORT1_TEXTURE1D,
                                      D3D12_FORMAT_SUPPORT1_TEXTURE3D, D3D12_FORMAT_SUPPORT1_TEXTURE2D};
    const berth_texture_shape *shape = &desc->shape;
    const berth_format_info *format = berth_format_get(shape->format);
    if (!d3d12->has_partial_blocks && (shape->width % format->block_width || shape->height % format->block_height))
        return FAIL(&d3d12->base.callbacks, BERTH_ERROR_UNSUPPORTED,
                    "the device needs the sides of %s to be multiples of 4", format->name);
    UINT needed = dimensions[shape->type];
    needed |= shape->usage & BERTH_TEXTURE_COLOR_TARGET ? D3D12_FORMAT_SUPPORT1_RENDER_TARGET : 0U;
    needed |= shape->usage & BERTH_TEXTURE_DEPTH_TARGET ? D3D12_FORMAT_SUPPORT1_DEPTH_STENCIL : 0U;
    /* If there are view formats, the storage view may have one of them instead. */
    if ((shape->usage & BERTH_TEXTURE_STORAGE) && !desc->view_formats[0])
        needed |= D3D12_FORMAT_SUPPORT1_TYPED_UNORDERED_ACCESS_VIEW;
    DXGI_FORMAT dxgi = (DXGI_FORMAT)format->dxgi;
    D3D12_FEATURE_DATA_MULTISAMPLE_QUALITY_LEVELS levels = {.Format = dxgi, .SampleCount = shape->samples};
    if ((d3d12_support(d3d12, dxgi).Support1 & needed) != needed)
        return FAIL(&d3d12->base.callbacks, BERTH_ERROR_UNSUPPORTED,
                    "the device has no textures of %s with this type and usage", format->name);
    if (shape->samples > 1 && (FAILED(COM_CALL(d3d12->device, CheckFeatureSupport,
                                               D3D12_FEATURE_MULTISAMPLE_QUALITY_LEVELS, &levels, sizeof levels)) ||
                               !levels.NumQualityLevels))
        return FAIL(&d3d12->base.callbacks, BERTH_ERROR_UNSUPPORTED, "the device has no %s with %u samples",
                    format->name, shape->samples);
    return BERTH_OK;
}

static D3D12_RESOURCE_ALLOCATION_INFO measure(d3d12_backend *d3d12, D3D12_RESOURCE_DESC info, uint64_t placement) {
    D3D12_RESOURCE_ALLOCATION_INFO answer;
    apply_placement(&info, placement);
    COM_CALL(d3d12->device, GetResourceAllocationInfo, &answer, 0, 1, &info);
    return answer;
}

static berth_status describe_texture(d3d12_backend *d3d12, resource_info *resource) {
    const berth_texture_desc *desc = resource->texture;
#ifdef HAS_SAMPLER_FEEDBACK
    if (resource->feedback_region[0])
        return berth__d3d12_describe_feedback(d3d12, resource);
#endif
    D3D12_RESOURCE_DESC info = berth__d3d12_texture_info(desc);
    if (info.Dimension <= D3D12_RESOURCE_DIMENSION_BUFFER)
        return refuse_dimension(d3d12);
    if (desc->native.d3d12)
        resource->texture_flags = berth__d3d12_texture_flags(&info);
    else
        RETURN_IF_FAILED(check_format(d3d12, desc));
    apply_placement(&info, 0);
    if (may_be_tight(d3d12, &desc->memory, desc->native.d3d12))
        resource->placement = PLACE_TIGHTLY;
    else if (!info.Alignment && info.Layout == D3D12_TEXTURE_LAYOUT_UNKNOWN && !special_heap_flags(&desc->memory))
        resource->placement = berth__d3d12_small_alignment(&desc->shape);
    D3D12_RESOURCE_ALLOCATION_INFO answer = measure(d3d12, info, resource->placement);
    if (resource->placement > PLACE_TIGHTLY &&
        (answer.Alignment != resource->placement || answer.SizeInBytes == UINT64_MAX)) {
        resource->placement = 0;
        answer = measure(d3d12, info, 0);
    }
    if (answer.SizeInBytes == UINT64_MAX)
        return berth__d3d12_failure(d3d12, "the description in GetResourceAllocationInfo", E_INVALIDARG);
    resource->restrictions = desc->native.d3d12_state ? BOTH_COPIES | ENGINE_TRACKS_STATE : 0;
    resource->needs =
        (berth_needs){.size = answer.SizeInBytes, .alignment = answer.Alignment, .kind = shape_kind(&desc->shape)};
    resource->needs.type_mask = d3d12->base.info.kind_types[resource->needs.kind];
    return BERTH_OK;
}

berth_status berth__d3d12_describe(backend *self, resource_info *resource) {
    return resource->buffer ? describe_buffer(d3d12_of(self), resource) : describe_texture(d3d12_of(self), resource);
}

/* The arguments that every Create*Resource call takes. `clear` is null or points at `clear_value`. */
typedef struct create_arguments {
    D3D12_RESOURCE_DESC info;
    D3D12_RESOURCE_STATES state;
    const D3D12_CLEAR_VALUE *clear;
    D3D12_CLEAR_VALUE clear_value;
} create_arguments;

static void prepare_texture(const berth_texture_desc *desc, create_arguments *args) {
    const berth_format_info *format = berth_format_get(desc->shape.format);
    args->info = berth__d3d12_texture_info(desc);
    if (!desc->clear.given || shape_kind(&desc->shape) != BERTH_KIND_TARGET)
        return;
    args->clear = &args->clear_value;
    args->clear_value = (D3D12_CLEAR_VALUE){.Format = format ? (DXGI_FORMAT)format->dxgi : args->info.Format};
    if (desc->shape.usage & BERTH_TEXTURE_DEPTH_TARGET)
        args->clear_value.DepthStencil = (D3D12_DEPTH_STENCIL_VALUE){desc->clear.depth, desc->clear.stencil};
    else
        memcpy(args->clear_value.Color, desc->clear.color, sizeof desc->clear.color);
}

FORCE_INLINE void prepare(const d3d12_backend *d3d12, const resource_info *resource, uint32_t type,
                          create_arguments *args) {
    const berth_buffer_desc *buffer = resource->buffer;
    args->clear = NULL;
    if (!buffer) {
        prepare_texture(resource->texture, args);
    } else if (buffer->native.d3d12) {
        args->info = *(const D3D12_RESOURCE_DESC *)buffer->native.d3d12;
    } else {
        /* Constant and byte-address views are whole units, and have to lie within their buffer. */
        uint64_t unit = buffer->usage & BERTH_BUFFER_CONSTANT ? D3D12_CONSTANT_BUFFER_DATA_PLACEMENT_ALIGNMENT : 4;
        args->info = d3d12_plain_buffer(round_up(buffer->size, unit));
        if (buffer->usage & (BERTH_BUFFER_SHADER_WRITE | BERTH_BUFFER_ACCELERATION))
            args->info.Flags = D3D12_RESOURCE_FLAG_ALLOW_UNORDERED_ACCESS;
    }
    args->state =
        d3d12_initial_state(d3d12, type, buffer ? initial_buffer_state(buffer) : resource->texture->native.d3d12_state);
    apply_placement(&args->info, resource->placement);
}

berth_status berth__d3d12_commit(d3d12_backend *d3d12, const block_desc *desc, D3D12_HEAP_FLAGS flags,
                                 native_block *block) {
    create_arguments args;
    void *resource;
#ifdef HAS_SAMPLER_FEEDBACK
    if (desc->resource->feedback_region[0])
        return berth__d3d12_create_feedback(d3d12, desc->resource, block, 0, flags, &block->memory);
#endif
    prepare(d3d12, desc->resource, desc->type, &args);
    RETURN_IF_FAILED(D3D12_CALL(d3d12, d3d12->device, CreateCommittedResource, &d3d12->heap_properties[desc->type],
                                flags, &args.info, args.state, args.clear, ID_RESOURCE, &resource));
    block->memory = native_of(resource);
    return BERTH_OK;
}

berth_status berth__d3d12_bind(backend *self, resource_info *resource, const native_block *block, uint64_t offset) {
    d3d12_backend *d3d12 = d3d12_of(self);
    void *created = pointer_of(block->memory);
#ifdef HAS_SAMPLER_FEEDBACK
    if (resource->feedback_region[0] && !block->committed)
        return berth__d3d12_create_feedback(d3d12, resource, block, offset, D3D12_HEAP_FLAG_NONE, &resource->native);
#endif
    if (block->committed) {
        com_hold(created);
    } else {
        create_arguments args;
        prepare(d3d12, resource, block->type, &args);
        RETURN_IF_FAILED(D3D12_CALL(d3d12, d3d12->device, CreatePlacedResource, pointer_of(block->memory), offset,
                                    &args.info, args.state, args.clear, ID_RESOURCE, &created));
    }
    resource->native = native_of(created);
    if (resource->buffer)
        resource->address = COM_CALL0((ID3D12Resource *)created, GetGPUVirtualAddress);
    return BERTH_OK;
}

berth_status berth__d3d12_create_reserved(d3d12_backend *d3d12, resource_info *resource) {
    create_arguments args;
    void *created;
    resource->placement = 0;
    prepare(d3d12, resource, 0, &args);
    if (resource->buffer)
        args.info.Width = round_up(args.info.Width, BERTH_TILE_SIZE);
    else
        args.info.Layout = D3D12_TEXTURE_LAYOUT_64KB_UNDEFINED_SWIZZLE;
    RETURN_IF_FAILED(D3D12_CALL(d3d12, d3d12->device, CreateReservedResource, &args.info, args.state, args.clear,
                                ID_RESOURCE, &created));
    resource->native = native_of(created);
    if (resource->buffer)
        resource->address = COM_CALL0((ID3D12Resource *)created, GetGPUVirtualAddress);
    return BERTH_OK;
}

void berth__d3d12_destroy(backend *self, object_type type, uint64_t native) {
    (void)self, (void)type;
    com_release(pointer_of(native));
}

/* Decodes one UTF-8 character, and advances `text`. Invalid bytes give U+FFFD. */
static uint32_t next_character(const uint8_t **text) {
    uint32_t point = *(*text)++;
    if (point < 0x80)
        return point;
    uint32_t continuation_bytes = point >= 0xF0 ? 3 : point >= 0xE0 ? 2 : point >= 0xC2 ? 1 : 0;
    uint32_t seen = 0;
    for (point &= 0x7FU >> (continuation_bytes + 1); seen < continuation_bytes && (**text & 0xC0) == 0x80; seen++)
        point = point << 6 | (*(*text)++ & 0x3FU);
    return continuation_bytes && seen == continuation_bytes && point >= 0x80 && point <= 0x10FFFF ? point : 0xFFFD;
}

void berth__d3d12_set_name(backend *self, object_type type, uint64_t native, const char *name) {
    (void)self, (void)type;
    WCHAR wide[512];
    size_t length = 0;
    for (const uint8_t *text = (const uint8_t *)name; *text && length + 2 < COUNT_OF(wide);) {
        uint32_t point = next_character(&text);
        if (point > WCHAR_MAX) {
            wide[length++] = (WCHAR)(0xD7C0 + (point >> 10));
            point = 0xDC00 + (point & 0x3FF);
        }
        wide[length++] = (WCHAR)point;
    }
    wide[length] = 0;
    COM_CALL((ID3D12Object *)pointer_of(native), SetName, wide);
}
