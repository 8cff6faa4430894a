/* Native objects, out to the engine and in from it. */
#include "backend/vulkan/vulkan_backend.h"

#include "frame/frames.h"
#include "memory/allocation.h"
#include "resource/resource.h"

FORCE_INLINE berth_status expect_vulkan(const berth_manager *gpu) {
    return berth_expect_backend(gpu, &berth_vulkan_ops, "vulkan");
}

VkBuffer berth_vulkan_buffer(berth_manager *gpu, berth_buffer buffer) {
    return TO_HANDLE(VkBuffer,
                     expect_vulkan(gpu) == BERTH_OK ? berth_resource_native(gpu, buffer.id, OBJECT_BUFFER) : 0);
}

VkImage berth_vulkan_image(berth_manager *gpu, berth_texture texture) {
    return TO_HANDLE(VkImage,
                     expect_vulkan(gpu) == BERTH_OK ? berth_resource_native(gpu, texture.id, OBJECT_TEXTURE) : 0);
}

VkAccelerationStructureKHR berth_vulkan_acceleration(berth_manager *gpu, berth_acceleration structure) {
    return TO_HANDLE(VkAccelerationStructureKHR, expect_vulkan(gpu) == BERTH_OK
                                                     ? berth_resource_native(gpu, structure.id, OBJECT_ACCELERATION)
                                                     : 0);
}

VkSemaphore berth_vulkan_timeline(berth_manager *gpu, berth_queue queue) {
    queue = expect_vulkan(gpu) == BERTH_OK ? berth_fenced_queue(gpu, queue) : BERTH_QUEUE_COUNT;
    return queue < BERTH_QUEUE_COUNT ? vulkan_of(gpu->device.driver)->timelines[queue] : VK_NULL_HANDLE;
}

VkDeviceMemory berth_vulkan_memory(berth_manager *gpu, berth_allocation allocation) {
    return TO_HANDLE(VkDeviceMemory, expect_vulkan(gpu) == BERTH_OK ? berth_native_block(gpu, allocation).memory : 0);
}

berth_status berth_vulkan_buffer_import(berth_manager *gpu, VkBuffer native, const berth_buffer_desc *desc,
                                        berth_buffer *buffer) {
    if (buffer)
        buffer->id = 0;
    if (!desc || !buffer)
        return BERTH_ERROR_INVALID_ARGUMENT;
    RETURN_IF_FAILED(expect_vulkan(gpu));
    const VkBufferCreateInfo *info = desc->native.vulkan;
    blueprint plan = {.buffer = desc,
                      .native = FROM_HANDLE(native),
                      .barred = info ? vulkan_barred(info->usage, info->sharingMode) : FREE_SHARING};
    plan.address = berth_vulkan_buffer_address(vulkan_of(gpu->device.driver), &plan);
    return berth_buffer_import(gpu, plan, buffer);
}

berth_status berth_vulkan_texture_import(berth_manager *gpu, VkImage native, const berth_texture_desc *desc,
                                         berth_texture *texture) {
    if (texture)
        texture->id = 0;
    if (!desc || !texture)
        return BERTH_ERROR_INVALID_ARGUMENT;
    RETURN_IF_FAILED(expect_vulkan(gpu));
    const VkImageCreateInfo *info = desc->native.vulkan;
    blueprint plan = {.texture = desc,
                      .native = FROM_HANDLE(native),
                      .barred = info ? vulkan_barred(info->usage, info->sharingMode) : FREE_SHARING};
    return berth_texture_import(gpu, plan, texture);
}

berth_status berth_vulkan_attach(berth_manager *gpu, berth_allocation allocation, berth_vulkan_resource resource) {
    RETURN_IF_FAILED(expect_vulkan(gpu));
    if (resource.buffer && resource.image)
        return REFUSE(engine_of(gpu), "an allocation takes a buffer or an image, not both");
    return resource.image ? berth_attach(gpu, allocation, OBJECT_TEXTURE, FROM_HANDLE(resource.image))
                          : berth_attach(gpu, allocation, OBJECT_BUFFER, FROM_HANDLE(resource.buffer));
}

berth_vulkan_resource berth_vulkan_attached(berth_manager *gpu, berth_allocation allocation) {
    object_type type = OBJECT_MEMORY;
    uint64_t native = expect_vulkan(gpu) == BERTH_OK ? berth_attached(gpu, allocation, &type) : 0;
    return (berth_vulkan_resource){TO_HANDLE(VkBuffer, type == OBJECT_BUFFER ? native : 0),
                                   TO_HANDLE(VkImage, type == OBJECT_TEXTURE ? native : 0)};
}
