/* Barriers are worked out in synchronization2's terms, and narrowed to Vulkan 1.1's for a device without it. */
#include "backend/vulkan/vulkan_backend.h"

#include "base/number.h"

/* More than these take a further call. */
#define MAX_IMAGES 128
#define MAX_BUFFERS 32
#define MAX_SCOPES 8

#define STAGE(name) VK_PIPELINE_STAGE_2_##name##_BIT
#define ACCESS(name) VK_ACCESS_2_##name##_BIT

typedef struct scope {
    VkPipelineStageFlags2 stages;
    VkAccessFlags2 access;
} scope;

typedef struct dependency {
    VkDependencyInfo info;
    VkMemoryBarrier2 memory[MAX_SCOPES];
    VkBufferMemoryBarrier2 buffers[MAX_BUFFERS];
    VkImageMemoryBarrier2 images[MAX_IMAGES];
} dependency;

static VkPipelineStageFlags2 other_shaders(const vulkan_backend *vulkan, berth_queue queue) {
    return STAGE(COMPUTE_SHADER) | vulkan->ray_stages |
           (queue == BERTH_QUEUE_GRAPHICS ? STAGE(PRE_RASTERIZATION_SHADERS) : 0);
}

static scope scope_of_use(const vulkan_backend *vulkan, berth_queue queue, uint32_t use) {
    VkPipelineStageFlags2 shaders =
        other_shaders(vulkan, queue) | (queue == BERTH_QUEUE_GRAPHICS ? STAGE(FRAGMENT_SHADER) : 0);
    VkPipelineStageFlags2 depth_tests = STAGE(EARLY_FRAGMENT_TESTS) | STAGE(LATE_FRAGMENT_TESTS);
    VkAccessFlags2 depth_access = ACCESS(DEPTH_STENCIL_ATTACHMENT_READ) | ACCESS(DEPTH_STENCIL_ATTACHMENT_WRITE);
    VkAccessFlags2 color_access = ACCESS(COLOR_ATTACHMENT_READ) | ACCESS(COLOR_ATTACHMENT_WRITE);
    VkPipelineStageFlags2 build =
        vulkan->features & BERTH_VULKAN_ACCELERATION ? VK_PIPELINE_STAGE_2_ACCELERATION_STRUCTURE_BUILD_BIT_KHR : 0;
    switch (use) {
    case BERTH_USE_VERTEX:
        return (scope){STAGE(VERTEX_INPUT), ACCESS(VERTEX_ATTRIBUTE_READ)};
    case BERTH_USE_INDEX:
        return (scope){STAGE(VERTEX_INPUT), ACCESS(INDEX_READ)};
    case BERTH_USE_CONSTANT:
        return (scope){shaders, ACCESS(UNIFORM_READ)};
    case BERTH_USE_INDIRECT:
        return (scope){STAGE(DRAW_INDIRECT) | build, ACCESS(INDIRECT_COMMAND_READ)};
    case BERTH_USE_PIXEL_READ:
        return (scope){STAGE(FRAGMENT_SHADER), ACCESS(SHADER_READ)};
    case BERTH_USE_NON_PIXEL_READ:
        return (scope){other_shaders(vulkan, queue), ACCESS(SHADER_READ)};
    case BERTH_USE_DEPTH_READ: /* any store operation but NONE is a write */
        return (scope){depth_tests, depth_access};
    case BERTH_USE_COPY_FROM:
    case BERTH_USE_RESOLVE_FROM:
        return (scope){STAGE(TRANSFER), ACCESS(TRANSFER_READ)};
    case BERTH_USE_PRESENT: /* all stages, so as to meet the swap chain's semaphores wherever they are */
        return (scope){STAGE(ALL_COMMANDS), 0};
    case BERTH_USE_HOST_READ:
        return (scope){STAGE(HOST), ACCESS(HOST_READ)};
    case BERTH_USE_BUILD_INPUT:
        return (scope){build, ACCESS(SHADER_READ)};
    case BERTH_USE_STRUCTURE_READ: /* naming a shader stage for it is legal only with rayQuery, which Berth is not told
                                      of */
        return (scope){STAGE(ALL_COMMANDS), VK_ACCESS_2_ACCELERATION_STRUCTURE_READ_BIT_KHR};
    case BERTH_USE_SHADER_WRITE:
        return (scope){shaders, ACCESS(SHADER_READ) | ACCESS(SHADER_WRITE)};
    case BERTH_USE_COLOR_TARGET:
        return (scope){STAGE(COLOR_ATTACHMENT_OUTPUT), color_access};
    case BERTH_USE_DEPTH_TARGET: /* a render pass resolves depth in the colour stage */
        return (scope){depth_tests | STAGE(COLOR_ATTACHMENT_OUTPUT), depth_access | color_access};
    case BERTH_USE_COPY_TO:
    case BERTH_USE_RESOLVE_TO:
        return (scope){STAGE(TRANSFER), ACCESS(TRANSFER_WRITE)};
    case BERTH_USE_STRUCTURE_WRITE:
    case BERTH_USE_SCRATCH:
        return (scope){build, VK_ACCESS_2_ACCELERATION_STRUCTURE_READ_BIT_KHR |
                                  VK_ACCESS_2_ACCELERATION_STRUCTURE_WRITE_BIT_KHR};
    case USE_PREINITIALIZED: /* submitting makes the CPU's writes visible */
        return (scope){STAGE(ALL_COMMANDS), 0};
    default:
        return (scope){STAGE(ALL_COMMANDS), ACCESS(MEMORY_READ) | ACCESS(MEMORY_WRITE)};
    }
}

static scope scope_of(const vulkan_backend *vulkan, berth_queue queue, uint32_t uses) {
    scope all = {0};
    for (; uses; uses &= uses - 1) {
        scope one = scope_of_use(vulkan, queue, uses & (0 - uses));
        all = (scope){all.stages | one.stages, all.access | one.access};
    }
    return all;
}

VkImageLayout berth_vulkan_layout(berth_format format, uint32_t uses) {
    if (uses & SAMPLING_USES)
        return berth__vulkan_aspects(format) == VK_IMAGE_ASPECT_COLOR_BIT
                   ? VK_IMAGE_LAYOUT_SHADER_READ_ONLY_OPTIMAL
                   : VK_IMAGE_LAYOUT_DEPTH_STENCIL_READ_ONLY_OPTIMAL;
    return uses & (BERTH_USE_COPY_FROM | BERTH_USE_RESOLVE_FROM) ? VK_IMAGE_LAYOUT_TRANSFER_SRC_OPTIMAL
           : uses & (BERTH_USE_COPY_TO | BERTH_USE_RESOLVE_TO)   ? VK_IMAGE_LAYOUT_TRANSFER_DST_OPTIMAL
           : uses & BERTH_USE_COLOR_TARGET                       ? VK_IMAGE_LAYOUT_COLOR_ATTACHMENT_OPTIMAL
           : uses & BERTH_USE_DEPTH_TARGET                       ? VK_IMAGE_LAYOUT_DEPTH_STENCIL_ATTACHMENT_OPTIMAL
           : uses & BERTH_USE_PRESENT                            ? VK_IMAGE_LAYOUT_PRESENT_SRC_KHR
           : uses == USE_PREINITIALIZED                          ? VK_IMAGE_LAYOUT_PREINITIALIZED
           : uses                                                ? VK_IMAGE_LAYOUT_GENERAL
                                                                 : VK_IMAGE_LAYOUT_UNDEFINED;
}

static scope scope_before(const vulkan_backend *vulkan, berth_queue queue, const barrier *item) {
    if (item->flags & BERTH_USE_ALIASED)
        return (scope){STAGE(ALL_COMMANDS), ACCESS(MEMORY_WRITE)};
    /* This follows a semaphore, whose stages are not known here. */
    if (!item->before || (item->flags & BARRIER_ACQUIRE))
        return (scope){STAGE(ALL_COMMANDS), 0};
    scope before = scope_of(vulkan, queue, item->before);
    before.access = item->before & (WRITE_USES | BERTH_USE_DEPTH_READ) ? before.access : 0;
    return before;
}

/* Drivers ignore a buffer barrier's range, so buffers share barriers of all memory. */
static void add_memory(dependency *all, scope before, scope after) {
    uint32_t index = 0;
    while (index < all->info.memoryBarrierCount && index + 1 < MAX_SCOPES &&
           (all->memory[index].srcStageMask != before.stages || all->memory[index].dstStageMask != after.stages))
        index++;
    VkMemoryBarrier2 *shared = &all->memory[index];
    if (index == all->info.memoryBarrierCount)
        all->memory[all->info.memoryBarrierCount++] = (VkMemoryBarrier2){.sType = VK_STRUCTURE_TYPE_MEMORY_BARRIER_2};
    shared->srcStageMask |= before.stages;
    shared->srcAccessMask |= before.access;
    shared->dstStageMask |= after.stages;
    shared->dstAccessMask |= after.access;
}

static void add_barrier(const vulkan_backend *vulkan, berth_queue queue, const barrier *item, dependency *all) {
    scope before = scope_before(vulkan, queue, item);
    scope after =
        item->flags & BARRIER_RELEASE ? (scope){STAGE(ALL_COMMANDS), 0} : scope_of(vulkan, queue, item->after);
    uint32_t from = VK_QUEUE_FAMILY_IGNORED;
    uint32_t to = VK_QUEUE_FAMILY_IGNORED;
    if ((item->flags & (BARRIER_RELEASE | BARRIER_ACQUIRE)) && !(item->flags & BARRIER_UNOWNED)) {
        from = vulkan->queues[item->flags & BARRIER_RELEASE ? queue : item->other_queue].family;
        to = vulkan->queues[item->flags & BARRIER_RELEASE ? item->other_queue : queue].family;
    }
    if (item->shape) {
        berth_format format = item->shape->format;
        berth_format layouts_of = item->texture_flags & TEXTURE_NO_DEPTH_LAYOUTS ? BERTH_FORMAT_UNDEFINED : format;
        bool discards = item->flags & (BERTH_USE_DISCARD | BERTH_USE_ALIASED);
        /* A volume that is rendered to has a layer for each slice. */
        uint32_t layers = item->shape->type == BERTH_TEXTURE_3D ? VK_REMAINING_ARRAY_LAYERS : item->range.layers;
        all->images[all->info.imageMemoryBarrierCount++] = (VkImageMemoryBarrier2){
            VK_STRUCTURE_TYPE_IMAGE_MEMORY_BARRIER_2,
            NULL,
            before.stages,
            before.access,
            after.stages,
            after.access,
            berth_vulkan_layout(layouts_of, discards ? 0 : item->before),
            berth_vulkan_layout(layouts_of, item->after),
            from,
            to,
            TO_HANDLE(VkImage, item->native),
            {berth__vulkan_aspects(format), item->range.mip, item->range.mips, item->range.layer, layers}};
    } else if (from != to) {
        all->buffers[all->info.bufferMemoryBarrierCount++] =
            (VkBufferMemoryBarrier2){VK_STRUCTURE_TYPE_BUFFER_MEMORY_BARRIER_2,
                                     NULL,
                                     before.stages,
                                     before.access,
                                     after.stages,
                                     after.access,
                                     from,
                                     to,
                                     TO_HANDLE(VkBuffer, item->native),
                                     0,
                                     VK_WHOLE_SIZE};
    } else {
        add_memory(all, before, after);
    }
}

/* Vulkan 1.1 can name the tessellation and geometry stages only if their features are enabled. */
static VkPipelineStageFlags old_stages(VkPipelineStageFlags2 stages) {
    return (VkPipelineStageFlags)stages |
           (stages & STAGE(PRE_RASTERIZATION_SHADERS) ? VK_PIPELINE_STAGE_ALL_GRAPHICS_BIT : 0U);
}

static void record_the_old_way(const vulkan_backend *vulkan, VkCommandBuffer list, const dependency *all) {
    VkMemoryBarrier memory = {.sType = VK_STRUCTURE_TYPE_MEMORY_BARRIER};
    VkBufferMemoryBarrier buffers[MAX_BUFFERS];
    VkImageMemoryBarrier images[MAX_IMAGES];
    VkPipelineStageFlags2 before = 0;
    VkPipelineStageFlags2 after = 0;
    for (const VkMemoryBarrier2 *next = all->memory; next < all->memory + all->info.memoryBarrierCount; next++) {
        before |= next->srcStageMask;
        after |= next->dstStageMask;
        memory.srcAccessMask |= (VkAccessFlags)next->srcAccessMask;
        memory.dstAccessMask |= (VkAccessFlags)next->dstAccessMask;
    }
    for (uint32_t index = 0; index < all->info.bufferMemoryBarrierCount; index++) {
        const VkBufferMemoryBarrier2 *next = &all->buffers[index];
        before |= next->srcStageMask;
        after |= next->dstStageMask;
        buffers[index] = (VkBufferMemoryBarrier){VK_STRUCTURE_TYPE_BUFFER_MEMORY_BARRIER,
                                                 NULL,
                                                 (VkAccessFlags)next->srcAccessMask,
                                                 (VkAccessFlags)next->dstAccessMask,
                                                 next->srcQueueFamilyIndex,
                                                 next->dstQueueFamilyIndex,
                                                 next->buffer,
                                                 next->offset,
                                                 next->size};
    }
    for (uint32_t index = 0; index < all->info.imageMemoryBarrierCount; index++) {
        const VkImageMemoryBarrier2 *next = &all->images[index];
        before |= next->srcStageMask;
        after |= next->dstStageMask;
        images[index] = (VkImageMemoryBarrier){VK_STRUCTURE_TYPE_IMAGE_MEMORY_BARRIER,
                                               NULL,
                                               (VkAccessFlags)next->srcAccessMask,
                                               (VkAccessFlags)next->dstAccessMask,
                                               next->oldLayout,
                                               next->newLayout,
                                               next->srcQueueFamilyIndex,
                                               next->dstQueueFamilyIndex,
                                               next->image,
                                               next->subresourceRange};
    }
    vulkan->vk.CmdPipelineBarrier(list, old_stages(before), old_stages(after), 0, all->info.memoryBarrierCount != 0,
                                  &memory, all->info.bufferMemoryBarrierCount, buffers,
                                  all->info.imageMemoryBarrierCount, images);
}

/* Takes barriers from `first` on until it is full, and returns the next. */
static uint32_t gather(const vulkan_backend *vulkan, const barrier_batch *batch, uint32_t first, dependency *all) {
    all->info = (VkDependencyInfo){.sType = VK_STRUCTURE_TYPE_DEPENDENCY_INFO,
                                   .pMemoryBarriers = all->memory,
                                   .pBufferMemoryBarriers = all->buffers,
                                   .pImageMemoryBarriers = all->images};
    while (first < batch->count && all->info.bufferMemoryBarrierCount < MAX_BUFFERS &&
           all->info.imageMemoryBarrierCount < MAX_IMAGES)
        add_barrier(vulkan, batch->queue, &batch->items[first++], all);
    return first;
}

/* An event cannot wait for the host. */
static bool suits_an_event(const barrier_batch *batch) {
    uint32_t uses = 0;
    for (uint32_t index = 0; index < batch->count; index++)
        uses |= batch->items[index].before | batch->items[index].after;
    return batch->event && batch->count <= MAX_IMAGES && batch->queue != BERTH_QUEUE_COPY &&
           !(uses & BERTH_USE_HOST_READ);
}

/* The list resets the event too. The CPU could, but current validation layers then report hazards that are not there.
 */
static void end_split(const vulkan_backend *vulkan, VkCommandBuffer list, VkEvent event, const dependency *all) {
    vulkan->vk.CmdWaitEvents2(list, 1, &event, &all->info);
    vulkan->vk.CmdResetEvent2(list, event, STAGE(ALL_COMMANDS));
}

void berth__vulkan_barriers(backend *self, void *list, const barrier_batch *batch) {
    const vulkan_backend *vulkan = vulkan_of(self);
    bool splits = batch->half && suits_an_event(batch);
    VkEvent event = TO_HANDLE(VkEvent, batch->event);
    dependency all;
    /* A split that cannot be one is all done at its end. */
    for (uint32_t next = 0; next < batch->count && (splits || batch->half != SPLIT_BEGIN);) {
        next = gather(vulkan, batch, next, &all);
        if (splits && batch->half == SPLIT_BEGIN)
            vulkan->vk.CmdSetEvent2(list, event, &all.info);
        else if (splits)
            end_split(vulkan, list, event, &all);
        else if (vulkan->vk.CmdPipelineBarrier2)
            vulkan->vk.CmdPipelineBarrier2(list, &all.info);
        else
            record_the_old_way(vulkan, list, &all);
    }
}

berth_status berth__vulkan_ready_event(backend *self, uint64_t *event) {
    vulkan_backend *vulkan = vulkan_of(self);
    if (*event || !vulkan->vk.CmdSetEvent2 || (vulkan->lacks & PORTABLE_EVENTS))
        return BERTH_OK;
    VkEventCreateInfo info = {VK_STRUCTURE_TYPE_EVENT_CREATE_INFO, NULL, VK_EVENT_CREATE_DEVICE_ONLY_BIT};
    VkEvent made;
    RETURN_IF_FAILED(VULKAN_CALL(vulkan, CreateEvent, vulkan->device, &info, vulkan->allocator, &made));
    *event = FROM_HANDLE(made);
    return BERTH_OK;
}

void berth__vulkan_destroy_event(backend *self, uint64_t event) {
    vulkan_backend *vulkan = vulkan_of(self);
    vulkan->vk.DestroyEvent(vulkan->device, TO_HANDLE(VkEvent, event), vulkan->allocator);
}
