/* The rules that a texture's description must follow. Each *_fault function returns the broken rule, or null. */
#include "resource/texture_rules.h"

#include "memory/alloc/place.h"

/* Beyond every GPU's own limits, and low enough that no size overflows. */
#define MAX_EXTENT 65536U
#define MAX_SAMPLES 64U

#define ALL_TEXTURE_USAGE (2U * BERTH_TEXTURE_DEPTH_TARGET - 1)

static berth_texture_shape with_defaults(berth_texture_shape shape) {
    shape.height = at_least_one(shape.height);
    shape.depth = at_least_one(shape.depth);
    shape.layers = shape.layers ? shape.layers : shape.type == BERTH_TEXTURE_CUBE ? 6 : 1;
    shape.mips = shape.mips == BERTH_ALL_MIPS ? full_mip_count(&shape) : at_least_one(shape.mips);
    shape.samples = at_least_one(shape.samples);
    shape.usage = shape.usage ? shape.usage : BERTH_TEXTURE_SAMPLED;
    return shape;
}

static const char *geometry_fault(const berth_texture_shape *shape) {
    if ((uint32_t)shape->type > BERTH_TEXTURE_CUBE)
        return "its type is none of berth_texture_type";
    if (!shape->width)
        return "its width is 0";
    if (shape->width > MAX_EXTENT || shape->height > MAX_EXTENT || shape->depth > MAX_EXTENT ||
        shape->layers > MAX_EXTENT)
        return "no side or layer count may be above 65,536";
    if (shape->type == BERTH_TEXTURE_1D && shape->height > 1)
        return "a 1D texture has no height";
    if (shape->type != BERTH_TEXTURE_3D && shape->depth > 1)
        return "only a 3D texture has depth; use layers for an array";
    if (shape->type == BERTH_TEXTURE_3D && shape->layers > 1)
        return "a 3D texture has no layers";
    if (shape->type == BERTH_TEXTURE_CUBE && (shape->width != shape->height || shape->layers % 6))
        return "a cube is square, and its layers come in sixes";
    if (shape->mips > full_mip_count(shape))
        return "it has more mips than its size allows; BERTH_ALL_MIPS gives the most";
    if (!is_power_of_two(shape->samples) || shape->samples > MAX_SAMPLES)
        return "the sample count must be a power of two up to 64";
    if (shape->samples > 1 && (shape->type != BERTH_TEXTURE_2D || shape->mips > 1))
        return "a multisampled texture is 2D and has one mip";
    return NULL;
}

static const char *usage_fault(const berth_texture_shape *shape, const berth_format_info *format) {
    bool depth_format = format->has_depth || format->has_stencil;
    if (shape->usage & ~ALL_TEXTURE_USAGE)
        return "its usage has bits that are none of berth_texture_usage";
    if (shape->samples > 1 && !(shape->usage & TARGET_USAGE))
        return "a multisampled texture must be a colour or depth target";
    if ((shape->usage & BERTH_TEXTURE_DEPTH_TARGET) && !depth_format)
        return "a depth target needs a depth or stencil format";
    if (depth_format && (shape->usage & (BERTH_TEXTURE_COLOR_TARGET | BERTH_TEXTURE_STORAGE)))
        return "a depth or stencil format cannot be a colour target or storage";
    if (depth_format && shape->type == BERTH_TEXTURE_3D)
        return "a depth or stencil format cannot be 3D";
    if (format->block_width > 1 && (shape->usage != BERTH_TEXTURE_SAMPLED || shape->type == BERTH_TEXTURE_1D))
        return "a compressed format can only be sampled, and cannot be 1D";
    return NULL;
}

static bool can_view_as(const berth_format_info *format, const berth_format_info *view) {
    return view &&
           (view == format || (view->block_bytes == format->block_bytes && view->block_width == format->block_width &&
                               view->block_height == format->block_height && !view->has_depth && !view->has_stencil &&
                               !format->has_depth && !format->has_stencil));
}

/* Checks a description that has no native one. A native description can express more than Berth's fields, so the driver
 * judges it. */
static const char *neutral_fault(const berth_texture_desc *desc) {
    const berth_format_info *format = berth_format_get(desc->shape.format);
    if (!format)
        return "its format is none of berth_format";
    if ((desc->memory.flags & BERTH_MEMORY_LAZY) && (desc->shape.usage & ~(uint32_t)TARGET_USAGE))
        return "a lazy texture can only be a target";
    if (desc->clear.given && !(desc->shape.usage & TARGET_USAGE))
        return "only a target has a clear value";
    for (int view = 0; view < BERTH_MAX_VIEW_FORMATS; view++)
        if (desc->view_formats[view] && !can_view_as(format, berth_format_get(desc->view_formats[view])))
            return "a view format must be a colour format with the same blocks as the texture's";
    return usage_fault(&desc->shape, format);
}

berth_status berth__texture_check(const berth_manager *gpu, const berth_texture_desc *given, berth_texture_desc *desc) {
    *desc = *given;
    desc->shape = with_defaults(given->shape);
    const berth_texture_shape *shape = &desc->shape;
    const berth_format_info *format = berth_format_get(shape->format);
    bool is_native = info_of(gpu)->api == BERTH_API_VULKAN ? desc->native.vulkan : desc->native.d3d12;
    if (is_native) /* a usage of 0 then means that it is only for copies */
        desc->shape.usage = given->shape.usage;
    const char *fault = geometry_fault(shape);
    if (!fault && has_native_desc(gpu, desc) && !gpu->device.driver->ops->adopt_native_shape(desc, &desc->shape))
        fault = UNLIKE_NATIVE;
    /* Only Vulkan has linear images, and only a native description can ask for one. */
    if (!fault && desc->memory.intent != BERTH_INTENT_DEVICE && !(is_native && info_of(gpu)->api == BERTH_API_VULKAN))
        fault = "a texture cannot be in upload or readback memory; copy to it from a buffer there";
    if (!fault && !is_native)
        fault = neutral_fault(desc);
    if (fault)
        return REFUSE(callbacks_of(gpu), "cannot create %s (%ux%ux%u, %u layers, %u mips, %u samples, %s): %s",
                      LABEL(OBJECT_TEXTURE, desc->name), shape->width, shape->height, shape->depth, shape->layers,
                      shape->mips, shape->samples, format ? format->name : "unknown format", fault);
    if (!is_native && info_of(gpu)->api == BERTH_API_D3D12)
        fault = berth__d3d12_texture_fault(desc);
    if (fault)
        return FAIL(callbacks_of(gpu), BERTH_ERROR_UNSUPPORTED, "cannot create %s (%ux%ux%u, %s) on Direct3D 12: %s",
                    LABEL(OBJECT_TEXTURE, desc->name), shape->width, shape->height, shape->depth, format->name, fault);
    return check_memory_desc(gpu, &desc->memory, shape_kind(shape), OBJECT_TEXTURE, desc->name);
}

uint64_t berth_texture_mip_size(const berth_texture_shape *shape, uint32_t mip) {
    if (!shape)
        return 0;
    berth_texture_shape whole = with_defaults(*shape);
    if (geometry_fault(&whole) || !berth_format_get(whole.format) || mip >= whole.mips)
        return 0;
    return shape_mip_size(&whole, mip);
}
