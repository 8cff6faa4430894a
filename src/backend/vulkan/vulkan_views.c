/* Image views, buffer views and samplers. */
#include "backend/vulkan/vulkan_backend.h"

static VkImageViewType type_of(const view_plan *plan) {
    if (plan->type == BERTH_TEXTURE_1D)
        return plan->is_array ? VK_IMAGE_VIEW_TYPE_1D_ARRAY : VK_IMAGE_VIEW_TYPE_1D;
    if (plan->type == BERTH_TEXTURE_CUBE)
        return plan->is_array ? VK_IMAGE_VIEW_TYPE_CUBE_ARRAY : VK_IMAGE_VIEW_TYPE_CUBE;
    if (plan->type == BERTH_TEXTURE_3D && plan->kind != SLOT_TARGET)
        return VK_IMAGE_VIEW_TYPE_3D;
    return plan->is_array ? VK_IMAGE_VIEW_TYPE_2D_ARRAY : VK_IMAGE_VIEW_TYPE_2D;
}

/* An image with view formats has the uses of all of them. */
static bool format_serves(const vulkan_backend *vulkan, const view_plan *plan, uint32_t use) {
    VkFormatProperties has;
    vulkan->vk.GetPhysicalDeviceFormatProperties(vulkan->physical_device, (VkFormat)plan->format, &has);
    return (plan->texture_flags & TEXTURE_LINEAR ? has.linearTilingFeatures : has.optimalTilingFeatures) &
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

/* A format's name gives the bits of each component before its first underscore. */
static bool has_same_components(berth_format a, berth_format b) {
    const char *left = next_digit(berth_format_get(a)->name);
    const char *right = next_digit(berth_format_get(b)->name);
    while (*left && *left == *right) {
        left = next_digit(left + 1);
        right = next_digit(right + 1);
    }
    return *left == *right;
}

static berth_status check_view_format(const vulkan_backend *vulkan, const view_plan *plan) {
    const berth_format_info *view = berth_format_get(plan->format);
    bool is_same = has_same_components(plan->format, plan->shape->format);
    bool is_depth = view->has_depth || view->has_stencil;
    /* Each scheme of compression is a class by itself. */
    if (!format_serves(vulkan, plan, plan->use) || (view->block_width > 1 && !is_same) ||
        (is_depth && plan->format != plan->shape->format))
        return refuse_view_format(&vulkan->base, plan);
    if (!is_same && (vulkan->lacks & PORTABLE_REINTERPRETATION))
        return berth__vulkan_refuse_portability(vulkan, "a view with other components",
                                                "imageViewFormatReinterpretation");
    return BERTH_OK;
}

static berth_status create_image_view(vulkan_backend *vulkan, const view_plan *plan, descriptor *made) {
    if (type_of(plan) == VK_IMAGE_VIEW_TYPE_CUBE_ARRAY && !(vulkan->features & BERTH_VULKAN_CUBE_ARRAYS))
        return FAIL(&vulkan->base.callbacks, BERTH_ERROR_UNSUPPORTED,
                    "a view of an array of cubes needs BERTH_VULKAN_CUBE_ARRAYS: view one cube, or the faces");
    RETURN_IF_FAILED(check_view_format(vulkan, plan));
    VkImageAspectFlags aspects = berth__vulkan_aspects(plan->format);
    if (made->is_depth && plan->kind != SLOT_TARGET)
        aspects = plan->is_stencil ? VK_IMAGE_ASPECT_STENCIL_BIT : VK_IMAGE_ASPECT_DEPTH_BIT;
    /* A view would inherit uses that only another of the image's formats has. */
    VkImageViewUsageCreateInfo only = {VK_STRUCTURE_TYPE_IMAGE_VIEW_USAGE_CREATE_INFO, NULL,
                                       plan->kind == BERTH_SLOT_TEXTURE           ? VK_IMAGE_USAGE_SAMPLED_BIT
                                       : plan->kind == BERTH_SLOT_STORAGE_TEXTURE ? VK_IMAGE_USAGE_STORAGE_BIT
                                       : made->is_depth ? VK_IMAGE_USAGE_DEPTH_STENCIL_ATTACHMENT_BIT
                                                        : VK_IMAGE_USAGE_COLOR_ATTACHMENT_BIT};
    bool has_other_uses =
        (plan->shape->usage & BERTH_TEXTURE_STORAGE) || plan->format != plan->shape->format ||
        ((plan->shape->usage & BERTH_TEXTURE_COLOR_TARGET) && !format_serves(vulkan, plan, BERTH_USE_COLOR_TARGET));
    VkImageViewCreateInfo info = {
        .sType = VK_STRUCTURE_TYPE_IMAGE_VIEW_CREATE_INFO,
        .pNext = has_other_uses ? &only : NULL,
        .image = TO_HANDLE(VkImage, plan->resource),
        .viewType = type_of(plan),
        .format = (VkFormat)plan->format,
        .subresourceRange = {aspects, plan->range.mip, plan->range.mips, plan->range.layer, plan->range.layers}};
    VkImageView view;
    RETURN_IF_FAILED(VULKAN_CALL(vulkan, CreateImageView, vulkan->device, &info, vulkan->allocator, &view));
    made->native = FROM_HANDLE(view);
    made->is_depth &= !(plan->texture_flags & TEXTURE_NO_DEPTH_LAYOUTS);
    return BERTH_OK;
}

static berth_status create_buffer_view(vulkan_backend *vulkan, const view_plan *plan, descriptor *made) {
    VkBufferViewCreateInfo info = {.sType = VK_STRUCTURE_TYPE_BUFFER_VIEW_CREATE_INFO,
                                   .buffer = TO_HANDLE(VkBuffer, plan->resource),
                                   .format = (VkFormat)plan->format,
                                   .offset = plan->offset,
                                   .range = plan->size};
    VkBufferView view;
    RETURN_IF_FAILED(VULKAN_CALL(vulkan, CreateBufferView, vulkan->device, &info, vulkan->allocator, &view));
    made->native = FROM_HANDLE(view);
    return BERTH_OK;
}

berth_status berth__vulkan_create_view(backend *self, const view_plan *plan, descriptor *made) {
    if (plan->shape)
        return create_image_view(vulkan_of(self), plan, made);
    if (plan->format)
        return create_buffer_view(vulkan_of(self), plan, made);
    made->native = plan->resource;
    return BERTH_OK;
}

static float clamped(float value, float limit) {
    return value > limit ? limit : value < -limit ? -limit : value;
}

berth_status berth__vulkan_create_sampler(backend *self, const berth_sampler_desc *desc, descriptor *made) {
    static const VkBorderColor borders[] = {VK_BORDER_COLOR_FLOAT_TRANSPARENT_BLACK, VK_BORDER_COLOR_FLOAT_OPAQUE_BLACK,
                                            VK_BORDER_COLOR_FLOAT_OPAQUE_WHITE};
    vulkan_backend *vulkan = vulkan_of(self);
    if (desc->compare && (vulkan->lacks & PORTABLE_COMPARISON_SAMPLERS))
        return berth__vulkan_refuse_portability(vulkan, "a sampler that compares", "mutableComparisonSamplers");
    if (desc->mip_bias != 0 && (vulkan->lacks & PORTABLE_MIP_BIAS))
        return berth__vulkan_refuse_portability(vulkan, "a sampler with a mip_bias", "samplerMipLodBias");
    /* Wraps and comparisons are in Vulkan's order. */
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
    RETURN_IF_FAILED(VULKAN_CALL(vulkan, CreateSampler, vulkan->device, &info, vulkan->allocator, &sampler));
    made->native = FROM_HANDLE(sampler);
    return BERTH_OK;
}

void berth__vulkan_destroy_view(backend *self, const descriptor *made) {
    vulkan_backend *vulkan = vulkan_of(self);
    if (made->kind == BERTH_SLOT_SAMPLER)
        vulkan->vk.DestroySampler(vulkan->device, TO_HANDLE(VkSampler, made->native), vulkan->allocator);
    else if (made->kind == BERTH_SLOT_TYPED_BUFFER || made->kind == BERTH_SLOT_STORAGE_TYPED_BUFFER)
        vulkan->vk.DestroyBufferView(vulkan->device, TO_HANDLE(VkBufferView, made->native), vulkan->allocator);
    else if (is_image_view(made))
        vulkan->vk.DestroyImageView(vulkan->device, TO_HANDLE(VkImageView, made->native), vulkan->allocator);
}
