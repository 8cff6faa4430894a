/* Converts descriptions of buffers and textures to Vulkan's create infos, and back. */
#include "backend/vulkan/vulkan_backend.h"

typedef struct usage_pair {
    uint32_t neutral;
    VkFlags native;
} usage_pair;

static const usage_pair buffer_usages[] = {
    {BERTH_BUFFER_VERTEX, VK_BUFFER_USAGE_VERTEX_BUFFER_BIT},
    {BERTH_BUFFER_INDEX, VK_BUFFER_USAGE_INDEX_BUFFER_BIT},
    {BERTH_BUFFER_CONSTANT, VK_BUFFER_USAGE_UNIFORM_BUFFER_BIT},
    {BERTH_BUFFER_SHADER_READ, VK_BUFFER_USAGE_STORAGE_BUFFER_BIT},
    {BERTH_BUFFER_SHADER_WRITE, VK_BUFFER_USAGE_STORAGE_BUFFER_BIT},
    {BERTH_BUFFER_INDIRECT, VK_BUFFER_USAGE_INDIRECT_BUFFER_BIT},
    {BERTH_BUFFER_ADDRESS, VK_BUFFER_USAGE_SHADER_DEVICE_ADDRESS_BIT},
    {BERTH_BUFFER_BUILD_INPUT, VK_BUFFER_USAGE_ACCELERATION_STRUCTURE_BUILD_INPUT_READ_ONLY_BIT_KHR},
    {BERTH_BUFFER_SCRATCH, 0},
    {BERTH_BUFFER_ACCELERATION, VK_BUFFER_USAGE_ACCELERATION_STRUCTURE_STORAGE_BIT_KHR},
    {BERTH_BUFFER_COPY, 0},
    {0},
};

static const usage_pair texture_usages[] = {
    {BERTH_TEXTURE_SAMPLED, VK_IMAGE_USAGE_SAMPLED_BIT},
    {BERTH_TEXTURE_STORAGE, VK_IMAGE_USAGE_STORAGE_BIT},
    {BERTH_TEXTURE_COLOR_TARGET, VK_IMAGE_USAGE_COLOR_ATTACHMENT_BIT},
    {BERTH_TEXTURE_DEPTH_TARGET, VK_IMAGE_USAGE_DEPTH_STENCIL_ATTACHMENT_BIT},
    {0},
};

/* Converts a usage with one of the tables above, whose rows are in the order of Berth's bits. */
static VkFlags native_usage(const usage_pair *pairs, uint32_t usage) {
    VkFlags native = 0;
    for (; usage; usage &= usage - 1)
        native |= pairs[lowest_bit(usage)].native;
    return native;
}

static uint32_t neutral_usage(const usage_pair *pairs, VkFlags native) {
    uint32_t usage = 0;
    for (; pairs->neutral; pairs++)
        usage |= native & pairs->native ? pairs->neutral : 0;
    return usage;
}

uint32_t berth__vulkan_neutral_usage(uint64_t usage) {
    return neutral_usage(buffer_usages, (VkFlags)usage) |
           (usage & VK_BUFFER_USAGE_UNIFORM_TEXEL_BUFFER_BIT ? BERTH_BUFFER_SHADER_READ : 0U) |
           (usage & VK_BUFFER_USAGE_STORAGE_TEXEL_BUFFER_BIT ? BERTH_BUFFER_SHADER_WRITE : 0U);
}

VkBufferUsageFlags berth__vulkan_buffer_usage(uint32_t usage, bool typed) {
    VkFlags native =
        native_usage(buffer_usages, usage) | VK_BUFFER_USAGE_TRANSFER_SRC_BIT | VK_BUFFER_USAGE_TRANSFER_DST_BIT;
    if (UNLIKELY(typed))
        native |= (usage & BERTH_BUFFER_SHADER_READ ? VK_BUFFER_USAGE_UNIFORM_TEXEL_BUFFER_BIT : 0U) |
                  (usage & BERTH_BUFFER_SHADER_WRITE ? VK_BUFFER_USAGE_STORAGE_TEXEL_BUFFER_BIT : 0U);
    return native;
}

static void add_view_formats(const berth_texture_desc *desc, uint32_t version, vulkan_image_info *image) {
    uint32_t count = 0;
    image->formats[count++] = image->info.format;
    for (int view = 0; view < BERTH_MAX_VIEW_FORMATS; view++)
        if (desc->view_formats[view] && desc->view_formats[view] != desc->shape.format)
            image->formats[count++] = (VkFormat)desc->view_formats[view];
    if (count == 1)
        return;
    /* Extended usage lets an sRGB texture be storage through its UNORM view. */
    image->info.flags |= VK_IMAGE_CREATE_MUTABLE_FORMAT_BIT;
    image->info.flags |= desc->shape.usage & BERTH_TEXTURE_STORAGE ? VK_IMAGE_CREATE_EXTENDED_USAGE_BIT : 0;
    /* With the list, a driver can often keep the image compressed. */
    image->format_list = (VkImageFormatListCreateInfo){.sType = VK_STRUCTURE_TYPE_IMAGE_FORMAT_LIST_CREATE_INFO,
                                                       .viewFormatCount = count,
                                                       .pViewFormats = image->formats};
    image->info.pNext = version >= VK_API_VERSION_1_2 ? &image->format_list : NULL;
}

void berth__vulkan_image_info(const berth_texture_desc *desc, uint32_t version, vulkan_image_info *image) {
    static const VkImageType types[] = {VK_IMAGE_TYPE_2D, VK_IMAGE_TYPE_1D, VK_IMAGE_TYPE_3D, VK_IMAGE_TYPE_2D};
    const berth_texture_shape *shape = &desc->shape;
    if (desc->native.vulkan) {
        image->info = *(const VkImageCreateInfo *)desc->native.vulkan;
        return;
    }
    VkFlags implied = desc->memory.flags & BERTH_MEMORY_LAZY
                          ? VK_IMAGE_USAGE_TRANSIENT_ATTACHMENT_BIT | VK_IMAGE_USAGE_INPUT_ATTACHMENT_BIT
                          : VK_IMAGE_USAGE_TRANSFER_SRC_BIT | VK_IMAGE_USAGE_TRANSFER_DST_BIT;
    /* Depth is sampled in a layout that only an attachment may have. */
    if (berth__vulkan_aspects(shape->format) != VK_IMAGE_ASPECT_COLOR_BIT)
        implied |= VK_IMAGE_USAGE_DEPTH_STENCIL_ATTACHMENT_BIT;
    image->info = (VkImageCreateInfo){
        .sType = VK_STRUCTURE_TYPE_IMAGE_CREATE_INFO,
        .flags = shape->type == BERTH_TEXTURE_CUBE ? VK_IMAGE_CREATE_CUBE_COMPATIBLE_BIT : 0,
        .imageType = types[shape->type],
        .format = (VkFormat)shape->format,
        .extent = {shape->width, shape->height, shape->depth},
        .mipLevels = shape->mips,
        .arrayLayers = shape->layers,
        .samples = (VkSampleCountFlagBits)shape->samples,
        .usage = native_usage(texture_usages, shape->usage) | implied,
    };
    /* A 3D image is rendered to through 2D views of its slices. */
    if (shape->type == BERTH_TEXTURE_3D && (shape->usage & BERTH_TEXTURE_COLOR_TARGET))
        image->info.flags |= VK_IMAGE_CREATE_2D_ARRAY_COMPATIBLE_BIT;
    add_view_formats(desc, version, image);
}

berth_buffer_desc berth_vulkan_buffer_desc(const VkBufferCreateInfo *info) {
    if (!info)
        return (berth_buffer_desc){0};
    /* The usages for ray tracing stay out, since they would bring an address and a check of features with them.
     * Creation reads them from `info`. */
    return (berth_buffer_desc){.size = info->size,
                               .usage = berth__vulkan_neutral_usage(berth__vulkan_usage_of(info)) &
                                        (2U * BERTH_BUFFER_ADDRESS - 1),
                               .native.vulkan = info};
}

berth_texture_desc berth_vulkan_texture_desc(const VkImageCreateInfo *info) {
    if (!info)
        return (berth_texture_desc){0};
    berth_texture_desc desc = {
        .shape = {.type = info->imageType == VK_IMAGE_TYPE_1D   ? BERTH_TEXTURE_1D
                          : info->imageType == VK_IMAGE_TYPE_3D ? BERTH_TEXTURE_3D
                                                                : BERTH_TEXTURE_2D,
                  .format = (berth_format)info->format,
                  .width = info->extent.width,
                  .height = info->extent.height,
                  .depth = info->extent.depth,
                  .layers = info->arrayLayers,
                  .mips = info->mipLevels,
                  .samples = info->samples,
                  .usage = neutral_usage(texture_usages, info->usage)},
        .native.vulkan = info,
    };
    if ((info->flags & VK_IMAGE_CREATE_CUBE_COMPATIBLE_BIT) && info->arrayLayers % 6 == 0)
        desc.shape.type = BERTH_TEXTURE_CUBE;
    if ((info->usage & VK_IMAGE_USAGE_TRANSIENT_ATTACHMENT_BIT) &&
        (desc.shape.usage & (BERTH_TEXTURE_COLOR_TARGET | BERTH_TEXTURE_DEPTH_TARGET)))
        desc.memory.flags = BERTH_MEMORY_LAZY;
    return desc;
}
