/* Tracks buffers, images, and the memory types that they may be bound to. */
#include "support/vulkan_shim/vulkan_shim_state.h"

static uint32_t types_for_image(const VkImageCreateInfo *info) {
    bool target = info->usage & (VK_IMAGE_USAGE_COLOR_ATTACHMENT_BIT | VK_IMAGE_USAGE_DEPTH_STENCIL_ATTACHMENT_BIT);
    berth_kind kind = info->tiling == VK_IMAGE_TILING_LINEAR ? BERTH_KIND_BUFFER
                      : target                               ? BERTH_KIND_TARGET
                                                             : BERTH_KIND_TEXTURE;
    return shim_types_for(kind, info->usage & VK_IMAGE_USAGE_TRANSIENT_ATTACHMENT_BIT);
}

static uint32_t sharing_families(VkSharingMode mode, uint32_t count, const uint32_t *families) {
    if (mode == VK_SHARING_MODE_EXCLUSIVE)
        return (1U << BERTH_QUEUE_COUNT) - 1;
    uint32_t mask = 0;
    for (uint32_t index = 0; index < count; index++)
        mask |= families[index] < BERTH_QUEUE_COUNT ? 1U << families[index] : 0;
    return mask;
}

static void finish_resource(shim_object *object) {
    hazards_unbind(&((shim_resource *)object)->hazards);
}

static VkResult VKAPI_CALL create_buffer(VkDevice device, const VkBufferCreateInfo *info,
                                         const VkAllocationCallbacks *host, VkBuffer *made) {
    VkResult result = shim.driver.CreateBuffer(device, info, host, made);
    if (result != VK_SUCCESS)
        return result;
    shim_enter();
    shim_resource *buffer = shim_add(SHIM_KEY(*made), "buffer", sizeof *buffer, finish_resource);
    buffer->types = shim_types_for(BERTH_KIND_BUFFER, false);
    buffer->families = sharing_families(info->sharingMode, info->queueFamilyIndexCount, info->pQueueFamilyIndices);
    buffer->hazards = (hazard_resource){.name = buffer->object.name,
                                        .exclusive = info->sharingMode == VK_SHARING_MODE_EXCLUSIVE,
                                        .linear = true,
                                        .size = info->size};
    return shim_leave(VK_SUCCESS);
}

static VkImageAspectFlags aspects_of(const berth_format_info *format) {
    if (!format || (!format->has_depth && !format->has_stencil))
        return VK_IMAGE_ASPECT_COLOR_BIT;
    return (format->has_depth ? VK_IMAGE_ASPECT_DEPTH_BIT : 0U) |
           (format->has_stencil ? VK_IMAGE_ASPECT_STENCIL_BIT : 0U);
}

static VkResult VKAPI_CALL create_image(VkDevice device, const VkImageCreateInfo *info,
                                        const VkAllocationCallbacks *host, VkImage *made) {
    VkResult result = shim.driver.CreateImage(device, info, host, made);
    if (result != VK_SUCCESS)
        return result;
    shim_enter();
    shim_resource *image = shim_add(SHIM_KEY(*made), "image", sizeof *image, finish_resource);
    image->types = types_for_image(info);
    image->families = sharing_families(info->sharingMode, info->queueFamilyIndexCount, info->pQueueFamilyIndices);
    image->format = berth_format_get((berth_format)info->format);
    image->first_layout = info->initialLayout;
    image->hazards = (hazard_resource){.name = image->object.name,
                                       .exclusive = info->sharingMode == VK_SHARING_MODE_EXCLUSIVE,
                                       .linear = info->tiling == VK_IMAGE_TILING_LINEAR,
                                       .aspects = aspects_of(image->format),
                                       .extent = info->extent,
                                       .mips = info->mipLevels,
                                       .layers = info->arrayLayers};
    return shim_leave(VK_SUCCESS);
}

static void VKAPI_CALL destroy_buffer(VkDevice device, VkBuffer buffer, const VkAllocationCallbacks *host) {
    shim_enter();
    shim_destroy(SHIM_KEY(buffer));
    shim.driver.DestroyBuffer(device, buffer, host);
    shim_leave(VK_SUCCESS);
}

static void VKAPI_CALL destroy_image(VkDevice device, VkImage image, const VkAllocationCallbacks *host) {
    shim_enter();
    shim_destroy(SHIM_KEY(image));
    shim.driver.DestroyImage(device, image, host);
    shim_leave(VK_SUCCESS);
}

static uint32_t types_of(uint64_t handle) {
    shim_enter();
    uint32_t types = ((shim_resource *)shim_find(handle))->types;
    shim_leave(VK_SUCCESS);
    return types;
}

static void VKAPI_CALL get_buffer_needs(VkDevice device, VkBuffer buffer, VkMemoryRequirements *needs) {
    shim.driver.GetBufferMemoryRequirements(device, buffer, needs);
    needs->memoryTypeBits = types_of(SHIM_KEY(buffer));
}

static void VKAPI_CALL get_image_needs(VkDevice device, VkImage image, VkMemoryRequirements *needs) {
    shim.driver.GetImageMemoryRequirements(device, image, needs);
    needs->memoryTypeBits = types_of(SHIM_KEY(image));
}

static void VKAPI_CALL get_buffer_needs_2(VkDevice device, const VkBufferMemoryRequirementsInfo2 *info,
                                          VkMemoryRequirements2 *needs) {
    shim.driver.GetBufferMemoryRequirements2(device, info, needs);
    needs->memoryRequirements.memoryTypeBits = types_of(SHIM_KEY(info->buffer));
}

static void VKAPI_CALL get_image_needs_2(VkDevice device, const VkImageMemoryRequirementsInfo2 *info,
                                         VkMemoryRequirements2 *needs) {
    shim.driver.GetImageMemoryRequirements2(device, info, needs);
    needs->memoryRequirements.memoryTypeBits = types_of(SHIM_KEY(info->image));
}

static void VKAPI_CALL foresee_buffer_needs(VkDevice device, const VkDeviceBufferMemoryRequirements *query,
                                            VkMemoryRequirements2 *needs) {
    shim.driver.GetDeviceBufferMemoryRequirements(device, query, needs);
    needs->memoryRequirements.memoryTypeBits = shim_types_for(BERTH_KIND_BUFFER, false);
}

static void VKAPI_CALL foresee_image_needs(VkDevice device, const VkDeviceImageMemoryRequirements *query,
                                           VkMemoryRequirements2 *needs) {
    shim.driver.GetDeviceImageMemoryRequirements(device, query, needs);
    needs->memoryRequirements.memoryTypeBits = types_for_image(query->pCreateInfo);
}

static VkResult note_binding(VkResult result, uint64_t handle, VkDeviceMemory memory, uint64_t offset, uint64_t size) {
    if (result != VK_SUCCESS)
        return result;
    shim_enter();
    shim_resource *resource = shim_find(handle);
    resource->memory = shim_find(SHIM_KEY(memory));
    if (!(resource->types >> resource->memory->type & 1))
        shim_report(VIOLATION_MEMORY, "%s is bound to type %u, but its memoryTypeBits are %#x", resource->object.name,
                    resource->memory->type, resource->types);
    hazards_bind(&resource->hazards, &resource->memory->hazards, offset, size, resource->first_layout);
    return shim_leave(VK_SUCCESS);
}

static VkResult VKAPI_CALL bind_buffer(VkDevice device, VkBuffer buffer, VkDeviceMemory memory, VkDeviceSize offset) {
    VkMemoryRequirements needs;
    shim.driver.GetBufferMemoryRequirements(device, buffer, &needs);
    VkResult result = shim.driver.BindBufferMemory(device, buffer, memory, offset);
    return note_binding(result, SHIM_KEY(buffer), memory, offset, needs.size);
}

static VkResult VKAPI_CALL bind_image(VkDevice device, VkImage image, VkDeviceMemory memory, VkDeviceSize offset) {
    VkMemoryRequirements needs;
    shim.driver.GetImageMemoryRequirements(device, image, &needs);
    VkResult result = shim.driver.BindImageMemory(device, image, memory, offset);
    return note_binding(result, SHIM_KEY(image), memory, offset, needs.size);
}

static VkResult VKAPI_CALL bind_buffers(VkDevice device, uint32_t count, const VkBindBufferMemoryInfo *infos) {
    VkResult result = VK_SUCCESS;
    for (uint32_t index = 0; index < count && result == VK_SUCCESS; index++)
        result = bind_buffer(device, infos[index].buffer, infos[index].memory, infos[index].memoryOffset);
    return result;
}

static VkResult VKAPI_CALL bind_images(VkDevice device, uint32_t count, const VkBindImageMemoryInfo *infos) {
    VkResult result = VK_SUCCESS;
    for (uint32_t index = 0; index < count && result == VK_SUCCESS; index++)
        result = bind_image(device, infos[index].image, infos[index].memory, infos[index].memoryOffset);
    return result;
}

const shim_entry shim_resource_entries[] = {
    SHIM_ENTRY(CreateBuffer, create_buffer),
    SHIM_ENTRY(CreateImage, create_image),
    SHIM_ENTRY(DestroyBuffer, destroy_buffer),
    SHIM_ENTRY(DestroyImage, destroy_image),
    SHIM_ENTRY(GetBufferMemoryRequirements, get_buffer_needs),
    SHIM_ENTRY(GetImageMemoryRequirements, get_image_needs),
    SHIM_ENTRY(GetBufferMemoryRequirements2, get_buffer_needs_2),
    SHIM_ENTRY(GetImageMemoryRequirements2, get_image_needs_2),
    SHIM_ENTRY(GetDeviceBufferMemoryRequirements, foresee_buffer_needs),
    SHIM_ENTRY(GetDeviceImageMemoryRequirements, foresee_image_needs),
    SHIM_ENTRY(BindBufferMemory, bind_buffer),
    SHIM_ENTRY(BindImageMemory, bind_image),
    SHIM_ENTRY(BindBufferMemory2, bind_buffers),
    SHIM_ENTRY(BindImageMemory2, bind_images),
    {NULL},
};
