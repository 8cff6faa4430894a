/* Creates and destroys image views, buffer views and samplers. */
#include "backend/vulkan/vulkan_backend.h"

static VkImageViewType view_type_of(const view_info *plan) {
    if (plan->type == BERTH_TEXTURE_1D)
        return plan->is_array ? VK_IMAGE_VIEW_TYPE_1D_ARRAY : VK_IMAGE_VIEW_TYPE_1D;
    if (plan->type == BERTH_TEXTURE_CUBE)
        return plan->is_array ? VK_IMAGE_VIEW_TYPE_CUBE_ARRAY : VK_IMAGE_VIEW_TYPE_CUBE;
    if (plan->type == BERTH_TEXTURE_3D && plan->kind != SLOT_TARGET)
        return VK_IMAGE_VIEW_TYPE_3D;
    return plan->is_array ? VK_IMAGE_VIEW_TYPE_2D_ARRAY : VK_IMAGE_VIEW_TYPE_2D;
}

/* Returns whether the view's format supports a use. The image's usage does not tell, since it covers all its
 * formats. */
static bool format_supports(const vulkan_backend *vulkan, const view_info *plan, uint32_t use) {
    VkFormatProperties properties;
    vulkan->vk.GetPhysicalDeviceFormatProperties(vulkan->physical_device, (VkFormat)plan->format, &properties);
    return (plan->texture_flags & TEXTURE_LINEAR ? properties.linearTilingFeatures : properties.optimalTilingFeatures) &
           (use == BERTH_USE_SHADER_READ    ? VK_FORMAT_FEATURE_SAMPLED_IMAGE_BIT
            : use == BERTH_USE_SHADER_WRITE ? VK_FORMAT_FEATURE_STORAGE_IMAGE_BIT
            : use == BERTH_USE_COLOR_TARGET ? VK_FORMAT_FEATURE_COLOR_ATTACHMENT_BIT
                                            : VK_FORMAT_FEATURE_DEPTH_STENCIL_ATTACHMENT_BIT);
}

static const char *next_digit(const char *name) {
    while (*name && *name != '_' && (*name < '0' || *name > '9'))
        name++;
    return *name == '_' ? "" : name;
}

/* Returns whether two formats have components of the same sizes. A name gives the sizes before its first underscore. */
static bool has_same_components(berth_format a, berth_format b) {
    const char *left = next_digit(berth_format_get(a)->name);
    const char *right = next_digit(berth_format_get(b)->name);
    while (*left && *left == *right) {
        left = next_digit(left + 1);
        right = next_digit(right + 1);
    }
    return *left == *right;
}

static berth_status check_view_format(const vulkan_backend *vulkan, const view_info *plan) {
    const berth_format_info *view = berth_format_get(plan->format);
    bool is_same = has_same_components(plan->format, plan->shape->format);
    bool is_depth = view->has_depth || view->has_stencil;
    /* Each compression scheme is a compatibility class of its own. */
    if (!format_supports(vulkan, plan, plan->use) || (view->block_width > 1 && !is_same) ||
        (is_depth && plan->format != plan->shape->format))
        return refuse_view_format(&vulkan->base, plan);
    if (!is_same && (vulkan->lacks & PORTABLE_REINTERPRETATION))
        return berth__vulkan_refuse_portability(vulkan, "a view with other components",
                                                "imageViewFormatReinterpretation");
    return BERTH_OK;
}

static berth_status create_image_view(vulkan_backend *vulkan, const view_info *plan, descriptor *result) {
    if (view_type_of(plan) == VK_IMAGE_VIEW_TYPE_CUBE_ARRAY && !(vulkan->features & BERTH_VULKAN_CUBE_ARRAYS))
        return FAIL(&vulkan->base.callbacks, BERTH_ERROR_UNSUPPORTED,
                    "a view of an array of cubes needs BERTH_VULKAN_CUBE_ARRAYS: view one cube, or the faces");
    RETURN_IF_FAILED(check_view_format(vulkan, plan));
    VkImageAspectFlags aspects = berth__vulkan_aspects(plan->format);
    if (result->is_depth && plan->kind != SLOT_TARGET)
        aspects = plan->is_stencil ? VK_IMAGE_ASPECT_STENCIL_BIT : VK_IMAGE_ASPECT_DEPTH_BIT;
    /* Without this, the view would inherit usages that only another of the image's formats supports. */
    VkImageViewUsageCreateInfo usage_info = {VK_STRUCTURE_TYPE_IMAGE_VIEW_USAGE_CREATE_INFO, NULL,
                                             plan->kind == BERTH_SLOT_TEXTURE           ? VK_IMAGE_USAGE_SAMPLED_BIT
                                             : plan->kind == BERTH_SLOT_STORAGE_TEXTURE ? VK_IMAGE_USAGE_STORAGE_BIT
                                             : result->is_depth ? VK_IMAGE_USAGE_DEPTH_STENCIL_ATTACHMENT_BIT
                                                                : VK_IMAGE_USAGE_COLOR_ATTACHMENT_BIT};
    bool has_other_uses =
        (plan->shape->usage & BERTH_TEXTURE_STORAGE) || plan->format != plan->shape->format ||
        ((plan->shape->usage & BERTH_TEXTURE_COLOR_TARGET) && !format_supports(vulkan, plan, BERTH_USE_COLOR_TARGET));
    VkImageViewCreateInfo info = {
        .sType = VK_STRUCTURE_TYPE_IMAGE_VIEW_CREATE_INFO,
        .pNext = has_other_uses ? &usage_info : NULL,
        .image = TO_HANDLE(VkImage, plan->resource),
        .viewType = view_type_of(plan),
        .format = (VkFormat)plan->format,
        .subresourceRange = {aspects, plan->range.mip, plan->range.mips, plan->range.layer, plan->range.layers}};
    VkImageView view;
    RETURN_IF_FAILED(VULKAN_CREATE(vulkan, ImageView, &info, &view));
    result->native = FROM_HANDLE(view);
    result->is_depth &= !(plan->texture_flags & TEXTURE_NO_DEPTH_LAYOUTS);
    return BERTH_OK;
}

static berth_status create_buffer_view(vulkan_backend *vulkan, const view_info *plan, descriptor *result) {
    VkBufferViewCreateInfo info = {VK_STRUCTURE_TYPE_BUFFER_VIEW_CREATE_INFO,
                                   .buffer = TO_HANDLE(VkBuffer, plan->resource), .format = (VkFormat)plan->format,
                                   .offset = plan->offset, .range = plan->size};
    VkBufferView view;
    RETURN_IF_FAILED(VULKAN_CREATE(vulkan, BufferView, &info, &view));
    result->native = FROM_HANDLE(view);
    return BERTH_OK;
}

berth_status berth__vulkan_create_view(backend *self, const view_info *plan, descriptor *result) {
    if (plan->shape)
        return create_image_view(vulkan_of(self), plan, result);
    if (plan->format)
        return create_buffer_view(vulkan_of(self), plan, result);
    result->native = plan->resource;
    return BERTH_OK;
}

static float clamped(float value, float limit) {
    return value > limit ? limit : value < -limit ? -limit : value;
}

berth_status berth__vulkan_create_sampler(backend *self, const berth_sampler_desc *desc, descriptor *result) {
    static const VkBorderColor borders[] = {VK_BORDER_COLOR_FLOAT_TRANSPARENT_BLACK, VK_BORDER_COLOR_FLOAT_OPAQUE_BLACK,
                                            VK_BORDER_COLOR_FLOAT_OPAQUE_WHITE};
    vulkan_backend *vulkan = vulkan_of(self);
    if (desc->compare && (vulkan->lacks & PORTABLE_COMPARISON_SAMPLERS))
        return berth__vulkan_refuse_portability(vulkan, "a sampler that compares", "mutableComparisonSamplers");
    if (desc->mip_bias != 0 && (vulkan->lacks & PORTABLE_MIP_BIAS))
        return berth__vulkan_refuse_portability(vulkan, "a sampler with a mip_bias", "samplerMipLodBias");
    /* berth_wrap has Vulkan's values. berth_compare has Vulkan's values plus one. */
    VkSamplerCreateInfo info = {
        .sType = VK_STRUCTURE_TYPE_SAMPLER_CREATE_INFO,
        .magFilter = desc->magnify ? VK_FILTER_NEAREST : VK_FILTER_LINEAR,
        .minFilter = desc->minify ? VK_FILTER_NEAREST : VK_FILTER_LINEAR,
        .mipmapMode = desc->between_mips ? VK_SAMPLER_MIPMAP_MODE_NEAREST : VK_SAMPLER_MIPMAP_MODE_LINEAR,
        .addressModeU = (VkSamplerAddressMode)desc->wrap[0],
        .addressModeV = (VkSamplerAddressMode)desc->wrap[1],
        .addressModeW = (VkSamplerAddressMode)desc->wrap[2],
        .mipLodBias = clamped(desc->mip_bias, vulkan->limits.maxSamplerLodBias),
        .anisotropyEnable = desc->anisotropy > 1 && (vulkan->features & BERTH_VULKAN_ANISOTROPY),
        .maxAnisotropy = clamped((float)desc->anisotropy, vulkan->limits.maxSamplerAnisotropy),
        .compareEnable = desc->compare != BERTH_COMPARE_NONE,
        .compareOp = desc->compare ? (VkCompareOp)(desc->compare - 1) : VK_COMPARE_OP_NEVER,
        .minLod = clamped(desc->min_mip, VK_LOD_CLAMP_NONE),
        .maxLod = clamped(desc->max_mip, VK_LOD_CLAMP_NONE),
        .borderColor = borders[desc->border]};
    VkSampler sampler;
    RETURN_IF_FAILED(VULKAN_CREATE(vulkan, Sampler, &info, &sampler));
    result->native = FROM_HANDLE(sampler);
    return BERTH_OK;
}

void berth__vulkan_destroy_view(backend *self, const descriptor *result) {
    vulkan_backend *vulkan = vulkan_of(self);
    if (result->kind == BERTH_SLOT_SAMPLER)
        vulkan->vk.DestroySampler(vulkan->device, TO_HANDLE(VkSampler, result->native), vulkan->allocator);
    else if (result->kind == BERTH_SLOT_TYPED_BUFFER || result->kind == BERTH_SLOT_STORAGE_TYPED_BUFFER)
        vulkan->vk.DestroyBufferView(vulkan->device, TO_HANDLE(VkBufferView, result->native), vulkan->allocator);
    else if (is_image_view(result))
        vulkan->vk.DestroyImageView(vulkan->device, TO_HANDLE(VkImageView, result->native), vulkan->allocator);
}
