/* Notes what copies, fills and clears read and write. */
#include "support/vulkan_shim/vulkan_shim_state.h"

static const hazard_scope copy_read = {VK_PIPELINE_STAGE_2_COPY_BIT, VK_ACCESS_2_TRANSFER_READ_BIT};
static const hazard_scope copy_write = {VK_PIPELINE_STAGE_2_COPY_BIT, VK_ACCESS_2_TRANSFER_WRITE_BIT};
static const hazard_scope clear_write = {VK_PIPELINE_STAGE_2_CLEAR_BIT, VK_ACCESS_2_TRANSFER_WRITE_BIT};

/* The source or the destination of a command. */
typedef struct operand {
    shim_commands *list;
    const char *command;
    hazard_use use;
    berth_format_info format;
} operand;

static operand buffer_operand(VkCommandBuffer commands, const char *command, VkBuffer buffer, hazard_scope scope) {
    shim_commands *list = shim_find(SHIM_KEY(commands));
    return (operand){list, command, {{shim_name_resource(list, SHIM_KEY(buffer))}, scope}};
}

static operand image_operand(VkCommandBuffer commands, const char *command, VkImage image, VkImageLayout layout,
                             hazard_scope scope) {
    shim_commands *list = shim_find(SHIM_KEY(commands));
    const shim_resource *resource = shim_find(SHIM_KEY(image));
    if (!resource->format)
        shim_report(VIOLATION_OTHER, "%s: the shim does not know the format of %s", command, resource->object.name);
    return (operand){list,
                     command,
                     {{shim_name_resource(list, SHIM_KEY(image))}, scope, layout},
                     resource->format ? *resource->format : (berth_format_info){"", 1, 1, 1}};
}

static void add_use(const operand *side) {
    LIST_ADD(side->list->steps, (shim_step){STEP_USE, side->command, side->use});
}

static void use_bytes(operand *buffer, uint64_t offset, uint64_t size) {
    buffer->use.region.offset = offset;
    buffer->use.region.size = size;
    add_use(buffer);
}

static void use_box(operand *image, VkImageSubresourceLayers where, VkOffset3D corner, VkExtent3D extent) {
    hazard_region *region = &image->use.region;
    region->subresources =
        (VkImageSubresourceRange){where.aspectMask, where.mipLevel, 1, where.baseArrayLayer, where.layerCount};
    region->corner = corner;
    region->extent = extent;
    add_use(image);
}

/* The gaps between rows are not touched, and another region may lie in them. */
static void use_rows(operand *buffer, const operand *image, const VkBufferImageCopy *region) {
    const berth_format_info *format = &image->format;
    const VkImageSubresourceLayers *where = &region->imageSubresource;
    VkExtent3D extent = region->imageExtent;
    uint64_t block = where->aspectMask == VK_IMAGE_ASPECT_STENCIL_BIT ? 1 : format->block_bytes;
    uint64_t row_size = block * divide_up(extent.width, format->block_width);
    uint64_t rows = divide_up(extent.height, format->block_height);
    uint64_t row_pitch = max_u64(row_size, block * divide_up(region->bufferRowLength, format->block_width));
    uint64_t slice_pitch = row_pitch * max_u64(rows, divide_up(region->bufferImageHeight, format->block_height));
    uint64_t slices =
        extent.depth * min_u64(where->layerCount, image->use.region.resource->layers - where->baseArrayLayer);
    uint64_t start = region->bufferOffset;
    uint64_t end = start;
    for (uint64_t row = 0; row < rows * slices; row++) {
        uint64_t offset = region->bufferOffset + row / rows * slice_pitch + row % rows * row_pitch;
        if (offset != end) {
            use_bytes(buffer, start, end - start);
            start = offset;
        }
        end = offset + row_size;
    }
    use_bytes(buffer, start, end - start);
}

static void use_texel_regions(operand buffer, operand image, uint32_t count, const VkBufferImageCopy *regions) {
    for (const VkBufferImageCopy *region = regions; region < regions + count; region++) {
        use_box(&image, region->imageSubresource, region->imageOffset, region->imageExtent);
        use_rows(&buffer, &image, region);
    }
}

static void VKAPI_CALL copy_buffer(VkCommandBuffer commands, VkBuffer from, VkBuffer to, uint32_t count,
                                   const VkBufferCopy *regions) {
    shim_enter();
    operand source = buffer_operand(commands, "vkCmdCopyBuffer", from, copy_read);
    operand destination = buffer_operand(commands, source.command, to, copy_write);
    for (uint32_t index = 0; index < count; index++) {
        use_bytes(&source, regions[index].srcOffset, regions[index].size);
        use_bytes(&destination, regions[index].dstOffset, regions[index].size);
    }
    shim_leave(VK_SUCCESS);
    shim.driver.CmdCopyBuffer(commands, from, to, count, regions);
}

static void VKAPI_CALL copy_to_image(VkCommandBuffer commands, VkBuffer from, VkImage to, VkImageLayout layout,
                                     uint32_t count, const VkBufferImageCopy *regions) {
    shim_enter();
    operand source = buffer_operand(commands, "vkCmdCopyBufferToImage", from, copy_read);
    use_texel_regions(source, image_operand(commands, source.command, to, layout, copy_write), count, regions);
    shim_leave(VK_SUCCESS);
    shim.driver.CmdCopyBufferToImage(commands, from, to, layout, count, regions);
}

static void VKAPI_CALL copy_from_image(VkCommandBuffer commands, VkImage from, VkImageLayout layout, VkBuffer to,
                                       uint32_t count, const VkBufferImageCopy *regions) {
    shim_enter();
    operand source = image_operand(commands, "vkCmdCopyImageToBuffer", from, layout, copy_read);
    use_texel_regions(buffer_operand(commands, source.command, to, copy_write), source, count, regions);
    shim_leave(VK_SUCCESS);
    shim.driver.CmdCopyImageToBuffer(commands, from, layout, to, count, regions);
}

/* The extent counts the source's texels, and a 3D image's slices correspond to the other image's layers. */
static VkExtent3D extent_in(const operand *side, const operand *source, VkExtent3D extent) {
    return (VkExtent3D){(uint32_t)divide_up(extent.width, source->format.block_width) * side->format.block_width,
                        (uint32_t)divide_up(extent.height, source->format.block_height) * side->format.block_height,
                        (uint32_t)min_u64(extent.depth, side->use.region.resource->extent.depth)};
}

static void VKAPI_CALL copy_image(VkCommandBuffer commands, VkImage from, VkImageLayout from_layout, VkImage to,
                                  VkImageLayout to_layout, uint32_t count, const VkImageCopy *regions) {
    shim_enter();
    operand source = image_operand(commands, "vkCmdCopyImage", from, from_layout, copy_read);
    operand destination = image_operand(commands, source.command, to, to_layout, copy_write);
    for (const VkImageCopy *region = regions; region < regions + count; region++) {
        use_box(&source, region->srcSubresource, region->srcOffset, extent_in(&source, &source, region->extent));
        use_box(&destination, region->dstSubresource, region->dstOffset,
                extent_in(&destination, &source, region->extent));
    }
    shim_leave(VK_SUCCESS);
    shim.driver.CmdCopyImage(commands, from, from_layout, to, to_layout, count, regions);
}

static void VKAPI_CALL fill_buffer(VkCommandBuffer commands, VkBuffer buffer, VkDeviceSize offset, VkDeviceSize size,
                                   uint32_t word) {
    shim_enter();
    operand filled = buffer_operand(commands, "vkCmdFillBuffer", buffer, clear_write);
    use_bytes(&filled, offset, size == VK_WHOLE_SIZE ? round_down(filled.use.region.resource->size - offset, 4) : size);
    shim_leave(VK_SUCCESS);
    shim.driver.CmdFillBuffer(commands, buffer, offset, size, word);
}

static void use_ranges(operand image, uint32_t count, const VkImageSubresourceRange *ranges) {
    for (uint32_t index = 0; index < count; index++) {
        image.use.region.subresources = ranges[index];
        add_use(&image);
    }
}

static void VKAPI_CALL clear_color(VkCommandBuffer commands, VkImage image, VkImageLayout layout,
                                   const VkClearColorValue *value, uint32_t count,
                                   const VkImageSubresourceRange *ranges) {
    shim_enter();
    use_ranges(image_operand(commands, "vkCmdClearColorImage", image, layout, clear_write), count, ranges);
    shim_leave(VK_SUCCESS);
    shim.driver.CmdClearColorImage(commands, image, layout, value, count, ranges);
}

static void VKAPI_CALL clear_depth(VkCommandBuffer commands, VkImage image, VkImageLayout layout,
                                   const VkClearDepthStencilValue *value, uint32_t count,
                                   const VkImageSubresourceRange *ranges) {
    shim_enter();
    use_ranges(image_operand(commands, "vkCmdClearDepthStencilImage", image, layout, clear_write), count, ranges);
    shim_leave(VK_SUCCESS);
    shim.driver.CmdClearDepthStencilImage(commands, image, layout, value, count, ranges);
}

const shim_entry shim_copy_entries[] = {
    SHIM_ENTRY(CmdCopyBuffer, copy_buffer),
    SHIM_ENTRY(CmdCopyBufferToImage, copy_to_image),
    SHIM_ENTRY(CmdCopyImageToBuffer, copy_from_image),
    SHIM_ENTRY(CmdCopyImage, copy_image),
    SHIM_ENTRY(CmdFillBuffer, fill_buffer),
    SHIM_ENTRY(CmdClearColorImage, clear_color),
    SHIM_ENTRY(CmdClearDepthStencilImage, clear_depth),
    {NULL},
};
