#include "backend/vulkan/vulkan_backend.h"

#include "device/shape.h"

/* `all` points into the rest. */
typedef struct requirements {
    VkMemoryRequirements2 all;
    VkMemoryDedicatedRequirements dedicated;
} requirements;

static berth_status refuse_unbindable(const vulkan_backend *vulkan) {
    return FAIL(&vulkan->base.engine, BERTH_ERROR_UNSUPPORTED,
                "a sparse, protected or disjoint resource is not bound in one piece: reserve it, or use raw "
                "allocations");
}

static NO_INLINE berth_status take_native_buffer(vulkan_backend *vulkan, blueprint *plan, VkBufferCreateInfo *info,
                                                 VkExternalMemoryBufferCreateInfo *external) {
    const berth_buffer_desc *desc = plan->buffer;
    if (desc->native.vulkan) {
        *info = *(const VkBufferCreateInfo *)desc->native.vulkan;
        if (info->flags & (VK_BUFFER_CREATE_SPARSE_BINDING_BIT | VK_BUFFER_CREATE_PROTECTED_BIT))
            return refuse_unbindable(vulkan);
        RETURN_IF_FAILED(berth_vulkan_read_buffer_info(vulkan, info, plan));
    }
    if (desc->memory.vulkan_next && !plan->aliases)
        RETURN_IF_FAILED(berth_vulkan_share_buffer(vulkan, desc->memory.vulkan_next, info, external));
    plan->handle_types = berth_vulkan_handle_types(info->pNext);
    return BERTH_OK;
}

static berth_status describe_buffer(vulkan_backend *vulkan, blueprint *plan, requirements *found) {
    VkBufferCreateInfo info = vulkan_plain_buffer(vulkan, plan);
    VkExternalMemoryBufferCreateInfo external;
    plan->barred = 0;
    plan->needs.kind = BERTH_KIND_BUFFER;
    if (plan->buffer->native.vulkan || plan->buffer->memory.vulkan_next)
        RETURN_IF_FAILED(take_native_buffer(vulkan, plan, &info, &external));
    if (plan->only_query && vulkan->vk.GetDeviceBufferMemoryRequirements) {
        VkDeviceBufferMemoryRequirements query = {.sType = VK_STRUCTURE_TYPE_DEVICE_BUFFER_MEMORY_REQUIREMENTS,
                                                  .pCreateInfo = &info};
        vulkan->vk.GetDeviceBufferMemoryRequirements(vulkan->device, &query, &found->all);
        return BERTH_OK;
    }
    VkBufferMemoryRequirementsInfo2 query = {.sType = VK_STRUCTURE_TYPE_BUFFER_MEMORY_REQUIREMENTS_INFO_2};
    RETURN_IF_FAILED(VULKAN_CALL(vulkan, CreateBuffer, vulkan->device, &info, vulkan->allocator, &query.buffer));
    plan->native = FROM_HANDLE(query.buffer);
    vulkan->vk.GetBufferMemoryRequirements2(vulkan->device, &query, &found->all);
    return BERTH_OK;
}

/* Creating an image that the device lacks is undefined rather than an error, so ask first. */
berth_status berth_vulkan_check_image(vulkan_backend *vulkan, const VkImageCreateInfo *info) {
    if ((vulkan->lacks & PORTABLE_VOLUME_SLICES) && (info->flags & VK_IMAGE_CREATE_2D_ARRAY_COMPATIBLE_BIT))
        return berth_vulkan_refuse_portability(vulkan, "a volume that is a target", "imageView2DOn3DImage");
    if ((vulkan->lacks & PORTABLE_MULTISAMPLE_ARRAYS) && info->samples > 1 && info->arrayLayers > 1)
        return berth_vulkan_refuse_portability(vulkan, "a multisampled array", "multisampleArrayImage");
    /* These two are defined by their chains, which this query cannot pass on. */
    if (info->tiling > VK_IMAGE_TILING_LINEAR || (!info->format && info->pNext))
        return BERTH_OK;
    const berth_format_info *format = berth_format_get((berth_format)info->format);
    const char *name = format ? format->name : "this format";
    VkImageFormatProperties most;
    berth_status status = VULKAN_CALL(vulkan, GetPhysicalDeviceImageFormatProperties, vulkan->physical_device,
                                      info->format, info->imageType, info->tiling, info->usage, info->flags, &most);
    if (status == BERTH_ERROR_UNSUPPORTED)
        return FAIL(&vulkan->base.engine, status, "the device has no images of %s with this type and usage", name);
    RETURN_IF_FAILED(status);
    if (info->extent.width > most.maxExtent.width || info->extent.height > most.maxExtent.height ||
        info->extent.depth > most.maxExtent.depth || info->arrayLayers > most.maxArrayLayers ||
        info->mipLevels > most.maxMipLevels || !(info->samples & most.sampleCounts))
        return FAIL(&vulkan->base.engine, BERTH_ERROR_UNSUPPORTED,
                    "the device's images of %s go up to %ux%ux%u, %u layers and %u mips, with sample counts %#x", name,
                    most.maxExtent.width, most.maxExtent.height, most.maxExtent.depth, most.maxArrayLayers,
                    most.maxMipLevels, most.sampleCounts);
    return BERTH_OK;
}

static berth_status describe_image(vulkan_backend *vulkan, blueprint *plan, requirements *found) {
    vulkan_image_info image;
    VkExternalMemoryImageCreateInfo external;
    berth_vulkan_image_info(plan->texture, vulkan->version, &image);
    RETURN_IF_FAILED(berth_vulkan_read_image_info(vulkan, &image.info, plan));
    plan->needs.kind = image.info.tiling == VK_IMAGE_TILING_OPTIMAL  ? shape_kind(&plan->texture->shape)
                       : image.info.tiling == VK_IMAGE_TILING_LINEAR ? BERTH_KIND_BUFFER
                                                                     : BERTH_KIND_ANY;
    if (image.info.flags &
        (VK_IMAGE_CREATE_SPARSE_BINDING_BIT | VK_IMAGE_CREATE_PROTECTED_BIT | VK_IMAGE_CREATE_DISJOINT_BIT))
        return refuse_unbindable(vulkan);
    RETURN_IF_FAILED(berth_vulkan_check_image(vulkan, &image.info));
    if (plan->texture->memory.vulkan_next)
        RETURN_IF_FAILED(berth_vulkan_share_image(vulkan, plan->texture->memory.vulkan_next, &image.info, &external));
    plan->handle_types = berth_vulkan_handle_types(image.info.pNext);
    if (plan->only_query && vulkan->vk.GetDeviceImageMemoryRequirements && plan->needs.kind != BERTH_KIND_ANY) {
        VkDeviceImageMemoryRequirements query = {.sType = VK_STRUCTURE_TYPE_DEVICE_IMAGE_MEMORY_REQUIREMENTS,
                                                 .pCreateInfo = &image.info};
        vulkan->vk.GetDeviceImageMemoryRequirements(vulkan->device, &query, &found->all);
        return BERTH_OK;
    }
    VkImageMemoryRequirementsInfo2 query = {.sType = VK_STRUCTURE_TYPE_IMAGE_MEMORY_REQUIREMENTS_INFO_2};
    RETURN_IF_FAILED(VULKAN_CALL(vulkan, CreateImage, vulkan->device, &image.info, vulkan->allocator, &query.image));
    plan->native = FROM_HANDLE(query.image);
    vulkan->vk.GetImageMemoryRequirements2(vulkan->device, &query, &found->all);
    return BERTH_OK;
}

berth_status berth_vulkan_describe(backend *self, blueprint *plan) {
    requirements found = {{.sType = VK_STRUCTURE_TYPE_MEMORY_REQUIREMENTS_2, .pNext = &found.dedicated},
                          {.sType = VK_STRUCTURE_TYPE_MEMORY_DEDICATED_REQUIREMENTS}};
    RETURN_IF_FAILED(plan->buffer ? describe_buffer(vulkan_of(self), plan, &found)
                                  : describe_image(vulkan_of(self), plan, &found));
    /* Volatile, or compilers load the two as one vector, which stalls behind the driver's separate stores. */
    const volatile VkMemoryRequirements *told = &found.all.memoryRequirements;
    plan->needs.size = told->size;
    plan->needs.alignment = told->alignment;
    /* Builds read instances and transforms at addresses that are multiples of 16. */
    if (UNLIKELY(plan->buffer && (blueprint_usage(plan) & BERTH_BUFFER_BUILD_INPUT)))
        plan->needs.alignment = max_u64(plan->needs.alignment, 16);
    plan->needs.type_mask = told->memoryTypeBits;
    plan->needs.prefers_dedicated = found.dedicated.prefersDedicatedAllocation;
    plan->needs.requires_dedicated = found.dedicated.requiresDedicatedAllocation;
    return BERTH_OK;
}

uint64_t berth_vulkan_buffer_address(vulkan_backend *vulkan, const blueprint *plan) {
    if (!(blueprint_usage(plan) & BERTH_BUFFER_ADDRESS) || !vulkan->vk.GetBufferDeviceAddress || !plan->native)
        return 0;
    VkBufferDeviceAddressInfo info = {.sType = VK_STRUCTURE_TYPE_BUFFER_DEVICE_ADDRESS_INFO,
                                      .buffer = TO_HANDLE(VkBuffer, plan->native)};
    return vulkan->vk.GetBufferDeviceAddress(vulkan->device, &info);
}

berth_status berth_vulkan_bind(backend *self, blueprint *plan, const native_block *block, uint64_t offset) {
    vulkan_backend *vulkan = vulkan_of(self);
    VkDeviceMemory memory = TO_HANDLE(VkDeviceMemory, block->memory);
    if (UNLIKELY(block->handle_types) && !(block->handle_types & plan->handle_types))
        return REFUSE(&self->engine,
                      "the memory is exported or imported as handle types %#x: give the resource a native description "
                      "that names them",
                      block->handle_types);
    lock *held = lock_memory(vulkan, block);
    if (plan->texture)
        return unlock_memory(held, VULKAN_CALL(vulkan, BindImageMemory, vulkan->device,
                                               TO_HANDLE(VkImage, plan->native), memory, offset));
    RETURN_IF_FAILED(unlock_memory(held, VULKAN_CALL(vulkan, BindBufferMemory, vulkan->device,
                                                     TO_HANDLE(VkBuffer, plan->native), memory, offset)));
    plan->address = berth_vulkan_buffer_address(vulkan, plan);
    return BERTH_OK;
}

void berth_vulkan_destroy(backend *self, object_type type, uint64_t native) {
    vulkan_backend *vulkan = vulkan_of(self);
    if (type == OBJECT_BUFFER)
        vulkan->vk.DestroyBuffer(vulkan->device, TO_HANDLE(VkBuffer, native), vulkan->allocator);
    else if (type == OBJECT_TEXTURE)
        vulkan->vk.DestroyImage(vulkan->device, TO_HANDLE(VkImage, native), vulkan->allocator);
    else
        vulkan->vk.DestroyAccelerationStructureKHR(vulkan->device, TO_HANDLE(VkAccelerationStructureKHR, native),
                                                   vulkan->allocator);
}

uint64_t berth_vulkan_typed_limit(backend *self, berth_format format, uint32_t usage) {
    vulkan_backend *vulkan = vulkan_of(self);
    VkFormatProperties properties;
    vulkan->vk.GetPhysicalDeviceFormatProperties(vulkan->physical_device, (VkFormat)format, &properties);
    VkFlags needed = (usage & BERTH_BUFFER_SHADER_READ ? VK_FORMAT_FEATURE_UNIFORM_TEXEL_BUFFER_BIT : 0U) |
                     (usage & BERTH_BUFFER_SHADER_WRITE ? VK_FORMAT_FEATURE_STORAGE_TEXEL_BUFFER_BIT : 0U);
    return (properties.bufferFeatures & needed) == needed ? vulkan->limits.maxTexelBufferElements : 0;
}

berth_status berth_vulkan_create_acceleration(backend *self, acceleration_site *site) {
    vulkan_backend *vulkan = vulkan_of(self);
    VkAccelerationStructureCreateInfoKHR info = {.sType = VK_STRUCTURE_TYPE_ACCELERATION_STRUCTURE_CREATE_INFO_KHR,
                                                 .buffer = TO_HANDLE(VkBuffer, site->buffer),
                                                 .offset = site->offset,
                                                 .size = site->size,
                                                 .type = site->top_level
                                                             ? VK_ACCELERATION_STRUCTURE_TYPE_TOP_LEVEL_KHR
                                                             : VK_ACCELERATION_STRUCTURE_TYPE_BOTTOM_LEVEL_KHR};
    VkAccelerationStructureDeviceAddressInfoKHR made = {
        .sType = VK_STRUCTURE_TYPE_ACCELERATION_STRUCTURE_DEVICE_ADDRESS_INFO_KHR};
    RETURN_IF_FAILED(VULKAN_CALL(vulkan, CreateAccelerationStructureKHR, vulkan->device, &info, vulkan->allocator,
                                 &made.accelerationStructure));
    site->native = FROM_HANDLE(made.accelerationStructure);
    site->address = vulkan->vk.GetAccelerationStructureDeviceAddressKHR(vulkan->device, &made);
    return BERTH_OK;
}

void berth_vulkan_set_name(backend *self, object_type type, uint64_t native, const char *name) {
    static const VkObjectType types[] = {VK_OBJECT_TYPE_DEVICE_MEMORY, VK_OBJECT_TYPE_BUFFER, VK_OBJECT_TYPE_IMAGE,
                                         VK_OBJECT_TYPE_ACCELERATION_STRUCTURE_KHR};
    vulkan_backend *vulkan = vulkan_of(self);
    if (!vulkan->vk.SetDebugUtilsObjectNameEXT)
        return;
    VkDebugUtilsObjectNameInfoEXT info = {.sType = VK_STRUCTURE_TYPE_DEBUG_UTILS_OBJECT_NAME_INFO_EXT,
                                          .objectType = types[type],
                                          .objectHandle = native,
                                          .pObjectName = name};
    vulkan->vk.SetDebugUtilsObjectNameEXT(vulkan->device, &info);
}
