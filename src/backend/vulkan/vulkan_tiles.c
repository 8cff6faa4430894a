/* Sparse buffers and images. */
#include "backend/vulkan/vulkan_backend.h"

#include <string.h>

#define MAX_FAMILIES 32

uint32_t berth__vulkan_sparse_families(const vulkan_functions *vk, VkPhysicalDevice gpu) {
    VkQueueFamilyProperties families[MAX_FAMILIES] = {0};
    uint32_t count = MAX_FAMILIES;
    uint32_t able = 0;
    vk->GetPhysicalDeviceQueueFamilyProperties(gpu, &count, families);
    for (uint32_t family = 0; family < count; family++)
        able |= families[family].queueFlags & VK_QUEUE_SPARSE_BINDING_BIT ? 1U << family : 0;
    return able;
}

static bool can_bind(berth_vulkan_queue queue, uint32_t sparse_families) {
    return queue.queue && queue.family < MAX_FAMILIES && (sparse_families >> queue.family & 1);
}

bool berth__vulkan_choose_sparse_queue(vulkan_backend *vulkan, berth_vulkan_queue given) {
    if (!(vulkan->features & BERTH_VULKAN_SPARSE) || !vulkan->base.has_queue || !vulkan->base.has_timelines)
        return false;
    uint32_t able = berth__vulkan_sparse_families(&vulkan->vk, vulkan->physical_device);
    berth_queue queue = BERTH_QUEUE_GRAPHICS;
    while (queue < BERTH_QUEUE_COUNT && !can_bind(vulkan->queues[queue], able))
        queue++;
    vulkan->sparse_lock = queue;
    vulkan->sparse_queue = queue < BERTH_QUEUE_COUNT ? vulkan->queues[queue].queue
                           : can_bind(given, able)   ? given.queue
                                                     : VK_NULL_HANDLE;
    if (!vulkan->sparse_queue)
        berth__log_message(
            &vulkan->base.callbacks, BERTH_SEVERITY_WARNING,
            "BERTH_VULKAN_SPARSE is of no use, so there are no tiles: none of the queues binds sparse memory. Give a "
            "sparse_queue of one of the families in mask %#x",
            able);
    return vulkan->sparse_queue;
}

static berth_status reserve_buffer(vulkan_backend *vulkan, resource_info *resource, VkMemoryRequirements2 *needs) {
    VkBufferCreateInfo info = vulkan_plain_buffer(vulkan, resource);
    info.flags = VK_BUFFER_CREATE_SPARSE_BINDING_BIT | VK_BUFFER_CREATE_SPARSE_RESIDENCY_BIT;
    info.size = round_up(info.size, BERTH_TILE_SIZE);
    VkBufferMemoryRequirementsInfo2 query = {.sType = VK_STRUCTURE_TYPE_BUFFER_MEMORY_REQUIREMENTS_INFO_2};
    RETURN_IF_FAILED(VULKAN_CALL(vulkan, CreateBuffer, vulkan->device, &info, vulkan->allocator, &query.buffer));
    resource->native = FROM_HANDLE(query.buffer);
    resource->address = berth__vulkan_buffer_address(vulkan, resource);
    vulkan->vk.GetBufferMemoryRequirements2(vulkan->device, &query, needs);
    return BERTH_OK;
}

static berth_status read_tiling(const vulkan_backend *vulkan, resource_info *resource) {
    const berth_texture_shape *shape = &resource->texture->shape;
    const berth_format_info *format = berth_format_get(shape->format);
    VkSparseImageMemoryRequirements told[2];
    uint32_t count = COUNT_OF(told);
    vulkan->vk.GetImageSparseMemoryRequirements(vulkan->device, TO_HANDLE(VkImage, resource->native), &count, told);
    /* A second is of metadata, which would need memory of its own before any use. */
    if (count != 1 || told->formatProperties.aspectMask != VK_IMAGE_ASPECT_COLOR_BIT ||
        told->imageMipTailSize % BERTH_TILE_SIZE)
        return BERTH_ERROR_UNSUPPORTED;
    VkExtent3D tile = told->formatProperties.imageGranularity;
    /* Mesa 25 gives a compressed format's in blocks, where the API says texels. */
    bool is_in_blocks = (uint64_t)tile.width * tile.height * format->block_bytes == BERTH_TILE_SIZE;
    berth_tiling *tiling = &resource->tiles->told;
    tiling->tile_width = tile.width * (is_in_blocks ? format->block_width : 1U);
    tiling->tile_height = tile.height * (is_in_blocks ? format->block_height : 1U);
    tiling->tail_tiles =
        told->imageMipTailFirstLod < shape->mips ? (uint32_t)(told->imageMipTailSize / BERTH_TILE_SIZE) : 0;
    tiling->tiled_mips = tiling->tail_tiles ? told->imageMipTailFirstLod : shape->mips;
    tiling->has_one_tail = told->formatProperties.flags & VK_SPARSE_IMAGE_FORMAT_SINGLE_MIPTAIL_BIT;
    resource->tiles->tail_offset = told->imageMipTailOffset;
    resource->tiles->tail_stride = tiling->has_one_tail ? 0 : told->imageMipTailStride;
    return BERTH_OK;
}

static berth_status reserve_image(vulkan_backend *vulkan, resource_info *resource, VkMemoryRequirements2 *needs) {
    vulkan_image_info image;
    VkImageCreateInfo *info = &image.info;
    uint32_t count = 0;
    berth__vulkan_image_info(resource->texture, vulkan->version, &image);
    info->flags |= VK_IMAGE_CREATE_SPARSE_BINDING_BIT | VK_IMAGE_CREATE_SPARSE_RESIDENCY_BIT;
    RETURN_IF_FAILED(berth__vulkan_read_image_info(vulkan, info, resource));
    vulkan->vk.GetPhysicalDeviceSparseImageFormatProperties(vulkan->physical_device, info->format, info->imageType,
                                                            info->samples, info->usage, info->tiling, &count, NULL);
    if (!count)
        return BERTH_ERROR_UNSUPPORTED;
    RETURN_IF_FAILED(berth__vulkan_check_image(vulkan, info));
    VkImageMemoryRequirementsInfo2 query = {.sType = VK_STRUCTURE_TYPE_IMAGE_MEMORY_REQUIREMENTS_INFO_2};
    RETURN_IF_FAILED(VULKAN_CALL(vulkan, CreateImage, vulkan->device, info, vulkan->allocator, &query.image));
    resource->native = FROM_HANDLE(query.image);
    vulkan->vk.GetImageMemoryRequirements2(vulkan->device, &query, needs);
    return read_tiling(vulkan, resource);
}

berth_status berth__vulkan_reserve(backend *self, resource_info *resource) {
    VkMemoryRequirements2 needs = {.sType = VK_STRUCTURE_TYPE_MEMORY_REQUIREMENTS_2};
    RETURN_IF_FAILED((resource->buffer ? reserve_buffer : reserve_image)(vulkan_of(self), resource, &needs));
    uint64_t block = needs.memoryRequirements.alignment;
    resource->tiles->told.type_mask = needs.memoryRequirements.memoryTypeBits;
    return block <= BERTH_TILE_SIZE ? BERTH_OK : BERTH_ERROR_UNSUPPORTED;
}

/* Each has room for all the changes. */
typedef struct bind_room {
    VkSparseBufferMemoryBindInfo *buffers;
    VkSparseImageOpaqueMemoryBindInfo *tails;
    VkSparseImageMemoryBindInfo *images;
    VkSparseMemoryBind *ranges;
    VkSparseImageMemoryBind *boxes;
} bind_room;

static void add_range(const tile_change *change, VkSparseMemoryBind *bind, const bind_room *room,
                      VkBindSparseInfo *info) {
    const tile_layout *layout = &change->layout;
    *bind = (VkSparseMemoryBind){change->x * BERTH_TILE_SIZE, BERTH_TILE_SIZE,
                                 TO_HANDLE(VkDeviceMemory, change->memory), change->offset, 0};
    if (!change->shape.width) {
        VkBuffer buffer = TO_HANDLE(VkBuffer, change->resource);
        if (!info->bufferBindCount || room->buffers[info->bufferBindCount - 1].buffer != buffer)
            room->buffers[info->bufferBindCount++] = (VkSparseBufferMemoryBindInfo){buffer, 0, bind};
        room->buffers[info->bufferBindCount - 1].bindCount++;
        return;
    }
    bind->resourceOffset = layout->tail_offset + change->layer * layout->tail_stride;
    bind->size *= layout->told.tail_tiles;
    room->tails[info->imageOpaqueBindCount++] =
        (VkSparseImageOpaqueMemoryBindInfo){TO_HANDLE(VkImage, change->resource), 1, bind};
}

static void add_box(const tile_change *change, VkSparseImageMemoryBind *bind, const bind_room *room,
                    VkBindSparseInfo *info) {
    VkImage image = TO_HANDLE(VkImage, change->resource);
    texel_box box = tile_box(&change->shape, &change->layout.told, change->mip, change->x, change->y);
    *bind = (VkSparseImageMemoryBind){{VK_IMAGE_ASPECT_COLOR_BIT, change->mip, change->layer},
                                      {(int32_t)box.x, (int32_t)box.y, 0},
                                      {box.width, box.height, 1},
                                      TO_HANDLE(VkDeviceMemory, change->memory),
                                      change->offset,
                                      0};
    if (!info->imageBindCount || room->images[info->imageBindCount - 1].image != image)
        room->images[info->imageBindCount++] = (VkSparseImageMemoryBindInfo){image, 0, bind};
    room->images[info->imageBindCount - 1].bindCount++;
}

/* It signals the graphics queue's timeline from any queue. That stays in order, since it waits for the value before,
 * and the next submission waits for it. */
static berth_status submit_binds(vulkan_backend *vulkan, const berth_submission *submission, VkBindSparseInfo info,
                                 uint32_t memory_locks) {
    VkSemaphore waits[BERTH_QUEUE_COUNT];
    uint64_t values[BERTH_QUEUE_COUNT];
    berth_queue queue = submission->signal.queue;
    for (uint32_t index = 0; index < submission->wait_count; index++) {
        waits[index] = vulkan->timelines[submission->waits[index].queue];
        values[index] = submission->waits[index].value;
    }
    VkTimelineSemaphoreSubmitInfo times = {VK_STRUCTURE_TYPE_TIMELINE_SEMAPHORE_SUBMIT_INFO,
                                           NULL,
                                           submission->wait_count,
                                           values,
                                           1,
                                           &submission->signal.value};
    info.pNext = &times;
    info.waitSemaphoreCount = submission->wait_count;
    info.pWaitSemaphores = waits;
    info.signalSemaphoreCount = 1;
    info.pSignalSemaphores = &vulkan->timelines[queue];
    if (vulkan->sparse_lock < BERTH_QUEUE_COUNT)
        lock_queue(&vulkan->base, vulkan->sparse_lock);
    /* They are taken in the order of their numbers, so that holding several is safe. */
    for (uint32_t rest = memory_locks; rest; rest &= rest - 1) {
        lock_acquire(&vulkan->memory_locks[lowest_bit(rest)].mutex);
        lock_exempt(&vulkan->memory_locks[lowest_bit(rest)].mutex);
    }
    berth_status status = VULKAN_CALL(vulkan, QueueBindSparse, vulkan->sparse_queue, 1, &info, VK_NULL_HANDLE);
    for (uint32_t rest = memory_locks; rest; rest &= rest - 1)
        lock_release(&vulkan->memory_locks[lowest_bit(rest)].mutex);
    if (vulkan->sparse_lock < BERTH_QUEUE_COUNT)
        unlock_queue(&vulkan->base, vulkan->sparse_lock);
    return status;
}

berth_status berth__vulkan_map_tiles(backend *self, const berth_submission *submission, tile_batch tiles) {
    bind_room room;
    uint32_t count = tiles.count;
    _Static_assert(sizeof *room.buffers + sizeof *room.tails + sizeof *room.images + sizeof *room.ranges +
                           sizeof *room.boxes <=
                       ROOM_FOR_CHANGE,
                   "a change fits each array");
    /* Zeroed, since older validation layers read as many tails as there are buffers. */
    room.buffers = memset(tiles.room, 0, (size_t)count * ROOM_FOR_CHANGE);
    room.tails = (void *)(room.buffers + count);
    room.images = (void *)(room.tails + count);
    room.ranges = (void *)(room.images + count);
    room.boxes = (void *)(room.ranges + count);
    VkBindSparseInfo info = {.sType = VK_STRUCTURE_TYPE_BIND_SPARSE_INFO,
                             .pBufferBinds = room.buffers,
                             .pImageOpaqueBinds = room.tails,
                             .pImageBinds = room.images};
    uint32_t memory_locks = 0;
    for (const tile_change *change = tiles.changes; change < tiles.changes + count; change++) {
        memory_locks |= change->memory ? 1U << lock_number_of(change->memory) : 0;
        if (change->shape.width && !is_of_tail(change))
            add_box(change, room.boxes++, &room, &info);
        else
            add_range(change, room.ranges++, &room, &info);
    }
    return submit_binds(vulkan_of(self), submission, info, memory_locks);
}
