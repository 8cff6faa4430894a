/* Berth's own command buffers, and the copies (vkCmdCopyBuffer and others) and clears that it records in them. They use
 * only Vulkan 1.1. */
#include "backend/vulkan/vulkan_backend.h"

/* How often a wait for a fence is tried. The limit only keeps a driver that always fails from hanging the thread. */
#define MAX_WAIT_ATTEMPTS 8

_Static_assert(sizeof(byte_copy) == sizeof(VkBufferCopy), "regions are passed on as they are");

void berth__vulkan_destroy_list(backend *self, owned_list *list) {
    vulkan_backend *vulkan = vulkan_of(self);
    if (list->allocator)
        vulkan->vk.DestroyCommandPool(vulkan->device, TO_HANDLE(VkCommandPool, list->allocator), vulkan->allocator);
    *list = (owned_list){0};
}

/* Creates a command pool with one command buffer. A failed call may leave garbage in its output, so each handle is
 * stored in `list` only after its call has succeeded. */
static berth_status create_list(vulkan_backend *vulkan, berth_queue queue, owned_list *list) {
    VkCommandPoolCreateInfo pool_info = {.sType = VK_STRUCTURE_TYPE_COMMAND_POOL_CREATE_INFO,
                                         .flags = VK_COMMAND_POOL_CREATE_TRANSIENT_BIT,
                                         .queueFamilyIndex = vulkan->queues[queue].family};
    VkCommandBufferAllocateInfo info = {.sType = VK_STRUCTURE_TYPE_COMMAND_BUFFER_ALLOCATE_INFO,
                                        .commandBufferCount = 1};
    RETURN_IF_FAILED(VULKAN_CREATE(vulkan, CommandPool, &pool_info, &info.commandPool));
    list->allocator = FROM_HANDLE(info.commandPool);
    VkCommandBuffer made;
    RETURN_IF_FAILED(VULKAN_CALL(vulkan, AllocateCommandBuffers, vulkan->device, &info, &made));
    list->native = made;
    return BERTH_OK;
}

berth_status berth__vulkan_open_list(backend *self, berth_queue queue, owned_list *list) {
    vulkan_backend *vulkan = vulkan_of(self);
    RETURN_IF_FAILED(list->native ? VULKAN_CALL(vulkan, ResetCommandPool, vulkan->device,
                                                TO_HANDLE(VkCommandPool, list->allocator), 0)
                                  : create_list(vulkan, queue, list));
    VkCommandBufferBeginInfo begin = {.sType = VK_STRUCTURE_TYPE_COMMAND_BUFFER_BEGIN_INFO,
                                      .flags = VK_COMMAND_BUFFER_USAGE_ONE_TIME_SUBMIT_BIT};
    return VULKAN_CALL(vulkan, BeginCommandBuffer, list->native, &begin);
}

berth_status berth__vulkan_close_list(backend *self, void *list) {
    return VULKAN_CALL(vulkan_of(self), EndCommandBuffer, list);
}

static berth_status reset_or_create_fence(vulkan_backend *vulkan) {
    if (vulkan->fence)
        return VULKAN_CALL(vulkan, ResetFences, vulkan->device, 1, &vulkan->fence);
    VkFenceCreateInfo info = {.sType = VK_STRUCTURE_TYPE_FENCE_CREATE_INFO};
    VkFence made;
    RETURN_IF_FAILED(VULKAN_CREATE(vulkan, Fence, &info, &made));
    vulkan->fence = made;
    return BERTH_OK;
}

berth_status berth__vulkan_run_list(backend *self, void *list) {
    vulkan_backend *vulkan = vulkan_of(self);
    VkCommandBuffer commands = list;
    RETURN_IF_FAILED(reset_or_create_fence(vulkan));
    VkSubmitInfo submit = {
        .sType = VK_STRUCTURE_TYPE_SUBMIT_INFO, .commandBufferCount = 1, .pCommandBuffers = &commands};
    lock_queue(self, BERTH_QUEUE_GRAPHICS);
    berth_status status =
        VULKAN_CALL(vulkan, QueueSubmit, vulkan->queues[BERTH_QUEUE_GRAPHICS].queue, 1, &submit, vulkan->fence);
    unlock_queue(self, BERTH_QUEUE_GRAPHICS);
    RETURN_IF_FAILED(status);
    /* The work is in flight, so a wait that ran out of memory is tried again. If no wait succeeds, Berth cannot know
     * when the work ends, and treats the device as lost. */
    for (int attempt = 0; attempt < MAX_WAIT_ATTEMPTS; attempt++) {
        status = VULKAN_CALL(vulkan, WaitForFences, vulkan->device, 1, &vulkan->fence, VK_TRUE, UINT64_MAX);
        if (status == BERTH_OK || status == BERTH_ERROR_DEVICE_LOST)
            return status;
    }
    return BERTH_ERROR_DEVICE_LOST;
}

void berth__vulkan_copy_bytes(backend *self, void *list, uint64_t from, uint64_t to, const byte_copy *copies,
                              uint32_t count) {
    vulkan_of(self)->vk.CmdCopyBuffer(list, TO_HANDLE(VkBuffer, from), TO_HANDLE(VkBuffer, to), count,
                                      (const VkBufferCopy *)copies);
}

VkImageAspectFlags berth__vulkan_aspects(berth_format format) {
    const berth_format_info *info = berth_format_get(format);
    VkImageAspectFlags aspects = (info && info->has_depth ? VK_IMAGE_ASPECT_DEPTH_BIT : 0U) |
                                 (info && info->has_stencil ? VK_IMAGE_ASPECT_STENCIL_BIT : 0U);
    return aspects ? aspects : VK_IMAGE_ASPECT_COLOR_BIT;
}

void berth__vulkan_copy_texels(backend *self, void *list, const texel_copy *copy) {
    const vulkan_functions *vk = &vulkan_of(self)->vk;
    const texel_box *box = &copy->box;
    VkImageAspectFlags aspect = berth__vulkan_aspects(copy->shape->format);
    if (shape_planes(copy->shape) > 1)
        aspect = box->plane ? VK_IMAGE_ASPECT_STENCIL_BIT : VK_IMAGE_ASPECT_DEPTH_BIT;
    /* Vulkan takes the row pitch in texels, not in bytes. */
    uint32_t blocks_in_pitch = copy->row_pitch / box_layout(copy->shape, box).block_bytes;
    VkBufferImageCopy region = {.bufferOffset = copy->offset,
                                .bufferRowLength = blocks_in_pitch * berth_format_get(copy->shape->format)->block_width,
                                .imageSubresource = {aspect, box->mip, box->layer, 1},
                                .imageOffset = {(int32_t)box->x, (int32_t)box->y, (int32_t)box->z},
                                .imageExtent = {box->width, box->height, box->depth}};
    VkBuffer buffer = TO_HANDLE(VkBuffer, copy->buffer);
    VkImage image = TO_HANDLE(VkImage, copy->texture);
    if (copy->to_texture)
        vk->CmdCopyBufferToImage(list, buffer, image, VK_IMAGE_LAYOUT_TRANSFER_DST_OPTIMAL, 1, &region);
    else
        vk->CmdCopyImageToBuffer(list, image, VK_IMAGE_LAYOUT_TRANSFER_SRC_OPTIMAL, buffer, 1, &region);
}

void berth__vulkan_copy_subresource(backend *self, void *list, const subresource_copy *copy) {
    VkImageAspectFlags aspects = berth__vulkan_aspects(copy->from_shape->format);
    texel_box box = whole_box(copy->from_shape, copy->from_mip, 0, 0);
    VkImageCopy region = {.srcSubresource = {aspects, copy->from_mip, copy->layer, 1},
                          .dstSubresource = {aspects, copy->to_mip, copy->layer, 1},
                          .extent = {box.width, box.height, box.depth}};
    vulkan_of(self)->vk.CmdCopyImage(list, TO_HANDLE(VkImage, copy->from), VK_IMAGE_LAYOUT_TRANSFER_SRC_OPTIMAL,
                                     TO_HANDLE(VkImage, copy->to), VK_IMAGE_LAYOUT_TRANSFER_DST_OPTIMAL, 1, &region);
}

berth_status berth__vulkan_clear_target(backend *self, void *list, uint64_t native, const berth_texture_shape *shape,
                                        bool poisons) {
    const vulkan_functions *vk = &vulkan_of(self)->vk;
    VkImage image = TO_HANDLE(VkImage, native);
    VkImageLayout layout = VK_IMAGE_LAYOUT_TRANSFER_DST_OPTIMAL;
    VkImageSubresourceRange range = {berth__vulkan_aspects(shape->format), 0, VK_REMAINING_MIP_LEVELS, 0,
                                     VK_REMAINING_ARRAY_LAYERS};
    VkClearDepthStencilValue depth = {poisons ? POISON_DEPTH : 0, poisons ? POISON_BYTE : 0};
    if (range.aspectMask == VK_IMAGE_ASPECT_COLOR_BIT)
        vk->CmdClearColorImage(list, image, layout, &(VkClearColorValue){{poisons, 0, poisons, poisons}}, 1, &range);
    else
        vk->CmdClearDepthStencilImage(list, image, layout, &depth, 1, &range);
    return BERTH_OK;
}
