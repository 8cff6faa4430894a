/* Commands that are submitted alone and waited for. They use only what Vulkan 1.1 has. */
#include "backend/vulkan/vulkan_backend.h"

#include "device/shape.h"

#define ANY_ACCESS (VK_ACCESS_MEMORY_READ_BIT | VK_ACCESS_MEMORY_WRITE_BIT)
#define TRANSFER_ACCESS (VK_ACCESS_TRANSFER_READ_BIT | VK_ACCESS_TRANSFER_WRITE_BIT)

void berth_vulkan_finish_commands(vulkan_backend *vulkan) {
    if (vulkan->fence)
        vulkan->vk.DestroyFence(vulkan->device, vulkan->fence, vulkan->allocator);
    if (vulkan->command_pool)
        vulkan->vk.DestroyCommandPool(vulkan->device, vulkan->command_pool, vulkan->allocator);
    vulkan->fence = VK_NULL_HANDLE;
    vulkan->command_pool = VK_NULL_HANDLE;
}

/* A failed call may leave anything in its result, so each goes through a local. */
static berth_status make_commands(vulkan_backend *vulkan) {
    VkCommandPoolCreateInfo pool_info = {.sType = VK_STRUCTURE_TYPE_COMMAND_POOL_CREATE_INFO,
                                         .flags = VK_COMMAND_POOL_CREATE_TRANSIENT_BIT,
                                         .queueFamilyIndex = vulkan->queues[BERTH_QUEUE_GRAPHICS].family};
    VkCommandBufferAllocateInfo info = {.sType = VK_STRUCTURE_TYPE_COMMAND_BUFFER_ALLOCATE_INFO,
                                        .commandBufferCount = 1};
    RETURN_IF_FAILED(
        VULKAN_CALL(vulkan, CreateCommandPool, vulkan->device, &pool_info, vulkan->allocator, &info.commandPool));
    vulkan->command_pool = info.commandPool;
    RETURN_IF_FAILED(VULKAN_CALL(vulkan, AllocateCommandBuffers, vulkan->device, &info, &vulkan->commands));
    VkFenceCreateInfo fence_info = {.sType = VK_STRUCTURE_TYPE_FENCE_CREATE_INFO};
    VkFence fence;
    RETURN_IF_FAILED(VULKAN_CALL(vulkan, CreateFence, vulkan->device, &fence_info, vulkan->allocator, &fence));
    vulkan->fence = fence;
    return BERTH_OK;
}

/* The part of an image that the commands use. It goes from `before` to `during`, and ends in GENERAL. */
typedef struct image_use {
    VkImage image;
    VkImageSubresourceRange range;
    VkImageLayout before;
    VkImageLayout during;
} image_use;

static VkImageMemoryBarrier transition(const image_use *use, VkMemoryBarrier access, VkImageLayout from,
                                       VkImageLayout to) {
    return (VkImageMemoryBarrier){VK_STRUCTURE_TYPE_IMAGE_MEMORY_BARRIER,
                                  NULL,
                                  access.srcAccessMask,
                                  access.dstAccessMask,
                                  from,
                                  to,
                                  VK_QUEUE_FAMILY_IGNORED,
                                  VK_QUEUE_FAMILY_IGNORED,
                                  use->image,
                                  use->range};
}

/* Orders the commands after all earlier work on the queue. */
static berth_status begin_commands(vulkan_backend *vulkan, const image_use *use) {
    if (!vulkan->fence) {
        berth_vulkan_finish_commands(vulkan);
        RETURN_IF_FAILED(make_commands(vulkan));
    }
    RETURN_IF_FAILED(VULKAN_CALL(vulkan, ResetCommandPool, vulkan->device, vulkan->command_pool, 0));
    VkCommandBufferBeginInfo begin = {.sType = VK_STRUCTURE_TYPE_COMMAND_BUFFER_BEGIN_INFO,
                                      .flags = VK_COMMAND_BUFFER_USAGE_ONE_TIME_SUBMIT_BIT};
    RETURN_IF_FAILED(VULKAN_CALL(vulkan, BeginCommandBuffer, vulkan->commands, &begin));
    VkMemoryBarrier memory = {VK_STRUCTURE_TYPE_MEMORY_BARRIER, NULL, VK_ACCESS_MEMORY_WRITE_BIT, TRANSFER_ACCESS};
    VkImageMemoryBarrier layout = transition(use, memory, use->before, use->during);
    vulkan->vk.CmdPipelineBarrier(vulkan->commands, VK_PIPELINE_STAGE_ALL_COMMANDS_BIT, VK_PIPELINE_STAGE_TRANSFER_BIT,
                                  0, 1, &memory, 0, NULL, use->image ? 1 : 0, &layout);
    return BERTH_OK;
}

static berth_status run_commands(vulkan_backend *vulkan, const image_use *use) {
    /* A fence alone would not show the writes to the host. */
    VkMemoryBarrier memory = {VK_STRUCTURE_TYPE_MEMORY_BARRIER, NULL, VK_ACCESS_TRANSFER_WRITE_BIT,
                              ANY_ACCESS | VK_ACCESS_HOST_READ_BIT};
    VkImageMemoryBarrier layout = transition(use, memory, use->during, VK_IMAGE_LAYOUT_GENERAL);
    vulkan->vk.CmdPipelineBarrier(vulkan->commands, VK_PIPELINE_STAGE_TRANSFER_BIT,
                                  VK_PIPELINE_STAGE_ALL_COMMANDS_BIT | VK_PIPELINE_STAGE_HOST_BIT, 0, 1, &memory, 0,
                                  NULL, use->image ? 1 : 0, &layout);
    RETURN_IF_FAILED(VULKAN_CALL(vulkan, EndCommandBuffer, vulkan->commands));
    RETURN_IF_FAILED(VULKAN_CALL(vulkan, ResetFences, vulkan->device, 1, &vulkan->fence));
    VkSubmitInfo submit = {
        .sType = VK_STRUCTURE_TYPE_SUBMIT_INFO, .commandBufferCount = 1, .pCommandBuffers = &vulkan->commands};
    lock_queue(&vulkan->base, BERTH_QUEUE_GRAPHICS);
    berth_status status =
        VULKAN_CALL(vulkan, QueueSubmit, vulkan->queues[BERTH_QUEUE_GRAPHICS].queue, 1, &submit, vulkan->fence);
    unlock_queue(&vulkan->base, BERTH_QUEUE_GRAPHICS);
    RETURN_IF_FAILED(status);
    /* The work is in flight, so a wait that only lacked memory is tried again; if none succeeds, nothing can be known.
     */
    for (int attempt = 0; attempt < 8; attempt++) {
        status = VULKAN_CALL(vulkan, WaitForFences, vulkan->device, 1, &vulkan->fence, VK_TRUE, UINT64_MAX);
        if (status == BERTH_OK || status == BERTH_ERROR_DEVICE_LOST)
            return status;
    }
    return BERTH_ERROR_DEVICE_LOST;
}

static VkImageAspectFlags aspects_of(const berth_texture_shape *shape) {
    const berth_format_info *format = berth_format_get(shape->format);
    VkImageAspectFlags aspects =
        (format->has_depth ? VK_IMAGE_ASPECT_DEPTH_BIT : 0U) | (format->has_stencil ? VK_IMAGE_ASPECT_STENCIL_BIT : 0U);
    return aspects ? aspects : VK_IMAGE_ASPECT_COLOR_BIT;
}

static VkBufferImageCopy region_of(const texture_part *part) {
    const berth_format_info *format = berth_format_get(part->shape->format);
    plane_layout layout = shape_plane(part->shape, part->mip, part->plane);
    VkImageAspectFlags aspect = aspects_of(part->shape);
    if (shape_planes(part->shape) > 1)
        aspect = part->plane ? VK_IMAGE_ASPECT_STENCIL_BIT : VK_IMAGE_ASPECT_DEPTH_BIT;
    uint32_t top = part->first_row * format->block_height;
    uint32_t height = (uint32_t)min_u64((uint64_t)part->row_count * format->block_height, layout.height - top);
    return (VkBufferImageCopy){.bufferRowLength = part->row_pitch / layout.block_bytes * format->block_width,
                               .imageSubresource = {aspect, part->mip, part->layer, 1},
                               .imageOffset = {0, (int32_t)top, (int32_t)part->slice},
                               .imageExtent = {layout.width, height, 1}};
}

static berth_status copy_texels(vulkan_backend *vulkan, const staged_copy *copy) {
    const texture_part *part = &copy->part;
    VkBuffer staging = TO_HANDLE(VkBuffer, copy->staging);
    VkImage image = TO_HANDLE(VkImage, copy->resource);
    VkImageSubresourceRange range = {aspects_of(part->shape), part->mip, 1, part->layer, 1};
    if (part->shape->type == BERTH_TEXTURE_3D)
        range.layerCount = VK_REMAINING_ARRAY_LAYERS;
    VkBufferImageCopy region = region_of(part);
    image_use use = {image, range, part->discards ? VK_IMAGE_LAYOUT_UNDEFINED : VK_IMAGE_LAYOUT_GENERAL,
                     copy->to_resource ? VK_IMAGE_LAYOUT_TRANSFER_DST_OPTIMAL : VK_IMAGE_LAYOUT_TRANSFER_SRC_OPTIMAL};
    RETURN_IF_FAILED(begin_commands(vulkan, &use));
    if (copy->to_resource)
        vulkan->vk.CmdCopyBufferToImage(vulkan->commands, staging, image, use.during, 1, &region);
    else
        vulkan->vk.CmdCopyImageToBuffer(vulkan->commands, image, use.during, staging, 1, &region);
    return run_commands(vulkan, &use);
}

berth_status berth_vulkan_copy(backend *self, const staged_copy *copy) {
    vulkan_backend *vulkan = vulkan_of(self);
    if (copy->part.shape)
        return copy_texels(vulkan, copy);
    VkBuffer staging = TO_HANDLE(VkBuffer, copy->staging);
    VkBuffer buffer = TO_HANDLE(VkBuffer, copy->resource);
    image_use use = {0};
    RETURN_IF_FAILED(begin_commands(vulkan, &use));
    if (copy->to_resource)
        vulkan->vk.CmdCopyBuffer(vulkan->commands, staging, buffer, 1, &(VkBufferCopy){0, copy->offset, copy->size});
    else if (buffer)
        vulkan->vk.CmdCopyBuffer(vulkan->commands, buffer, staging, 1, &(VkBufferCopy){copy->offset, 0, copy->size});
    return run_commands(vulkan, &use);
}

berth_status berth_vulkan_clear_target(backend *self, uint64_t native, const berth_texture_shape *shape) {
    vulkan_backend *vulkan = vulkan_of(self);
    VkImage image = TO_HANDLE(VkImage, native);
    VkImageSubresourceRange all = {aspects_of(shape), 0, VK_REMAINING_MIP_LEVELS, 0, VK_REMAINING_ARRAY_LAYERS};
    image_use use = {image, all, VK_IMAGE_LAYOUT_UNDEFINED, VK_IMAGE_LAYOUT_TRANSFER_DST_OPTIMAL};
    RETURN_IF_FAILED(begin_commands(vulkan, &use));
    if (all.aspectMask == VK_IMAGE_ASPECT_COLOR_BIT)
        vulkan->vk.CmdClearColorImage(vulkan->commands, image, use.during, &(VkClearColorValue){{0}}, 1, &all);
    else
        vulkan->vk.CmdClearDepthStencilImage(vulkan->commands, image, use.during, &(VkClearDepthStencilValue){0}, 1,
                                             &all);
    return run_commands(vulkan, &use);
}
