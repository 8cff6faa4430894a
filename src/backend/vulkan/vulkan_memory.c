/* Allocates (vkAllocateMemory), maps and flushes VkDeviceMemory, and reads the heaps' budgets. */
#include "backend/vulkan/vulkan_backend.h"

/* Indexed by berth_priority: normal, low, high. Vulkan's default is 0.5. */
static const float priorities[BERTH_PRIORITY_COUNT] = {0.5F, 0.25F, 1};

/* Checks the pNext chain that the engine gave for an allocation. */
static berth_status check_chain(vulkan_backend *vulkan, const block_desc *desc) {
    const resource_info *resource = desc->resource;
    const VkMemoryAllocateFlagsInfo *flags_info =
        find_in_chain(desc->extras->vulkan_next, VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_FLAGS_INFO);
    if (flags_info && !(flags_info->flags & VK_MEMORY_ALLOCATE_DEVICE_ADDRESS_BIT) && resource && resource->buffer &&
        (resource_buffer_usage(resource) & BERTH_BUFFER_ADDRESS))
        return REFUSE(
            &vulkan->base.callbacks,
            "the buffer has an address, so the flags in memory.vulkan_next need VK_MEMORY_ALLOCATE_DEVICE_ADDRESS_BIT");
    return berth__vulkan_check_import(vulkan, desc);
}

berth_status berth__vulkan_allocate(backend *self, const block_desc *desc, native_block *block) {
    vulkan_backend *vulkan = vulkan_of(self);
    assert(desc->type < self->info.type_count);
    const resource_info *resource = desc->resource;
    VkMemoryAllocateInfo info = {.sType = VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_INFO,
                                 .pNext = desc->extras ? desc->extras->vulkan_next : NULL,
                                 .allocationSize = desc->size,
                                 .memoryTypeIndex = desc->type};
    if (info.pNext)
        RETURN_IF_FAILED(check_chain(vulkan, desc));
    /* Memory that is imported from a pointer cannot be dedicated. */
    bool may_dedicate = !find_in_chain(info.pNext, VK_STRUCTURE_TYPE_IMPORT_MEMORY_HOST_POINTER_INFO_EXT);
    /* A structure may appear only once in a chain, so Berth adds each only if the engine's chain lacks it. */
    VkMemoryDedicatedAllocateInfo dedicated = {.sType = VK_STRUCTURE_TYPE_MEMORY_DEDICATED_ALLOCATE_INFO,
                                               .pNext = info.pNext};
    if (resource && may_dedicate && !find_in_chain(info.pNext, dedicated.sType)) {
        dedicated.buffer = TO_HANDLE(VkBuffer, resource->buffer ? resource->native : 0);
        dedicated.image = TO_HANDLE(VkImage, resource->texture ? resource->native : 0);
        info.pNext = &dedicated;
    }
    /* Any block that may hold a buffer must allow device addresses. */
    VkMemoryAllocateFlagsInfo address = {.sType = VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_FLAGS_INFO,
                                         .pNext = info.pNext,
                                         .flags = VK_MEMORY_ALLOCATE_DEVICE_ADDRESS_BIT};
    if (self->info.device_address && !(resource && resource->texture) && !find_in_chain(info.pNext, address.sType))
        info.pNext = &address;
    VkMemoryPriorityAllocateInfoEXT priority = {VK_STRUCTURE_TYPE_MEMORY_PRIORITY_ALLOCATE_INFO_EXT, info.pNext,
                                                priorities[desc->priority]};
    if (desc->priority && (vulkan->features & BERTH_VULKAN_MEMORY_PRIORITY) &&
        !find_in_chain(info.pNext, priority.sType))
        info.pNext = &priority;
    VkDeviceMemory memory;
    RETURN_IF_FAILED(VULKAN_CALL(vulkan, AllocateMemory, vulkan->device, &info, vulkan->allocator, &memory));
    block->memory = FROM_HANDLE(memory);
    block->handle_types = berth__vulkan_handle_types(info.pNext);
    return BERTH_OK;
}

void berth__vulkan_release(backend *self, native_block *block) {
    vulkan_backend *vulkan = vulkan_of(self);
    vulkan->vk.FreeMemory(vulkan->device, TO_HANDLE(VkDeviceMemory, block->memory), vulkan->allocator);
}

berth_status berth__vulkan_map(backend *self, native_block *block, void **pointer) {
    vulkan_backend *vulkan = vulkan_of(self);
    lock *mutex = lock_memory(vulkan, block);
    return unlock_memory(mutex, VULKAN_CALL(vulkan, MapMemory, vulkan->device, TO_HANDLE(VkDeviceMemory, block->memory),
                                            0, VK_WHOLE_SIZE, 0, pointer));
}

void berth__vulkan_unmap(backend *self, native_block *block) {
    vulkan_backend *vulkan = vulkan_of(self);
    lock *mutex = lock_memory(vulkan, block);
    vulkan->vk.UnmapMemory(vulkan->device, TO_HANDLE(VkDeviceMemory, block->memory));
    unlock_memory(mutex, BERTH_OK);
}

berth_status berth__vulkan_sync(backend *self, const native_block *block, uint64_t offset, uint64_t size, bool flush) {
    vulkan_backend *vulkan = vulkan_of(self);
    assert(range_within(offset, size, block->size));
    VkDeviceMemory memory = TO_HANDLE(VkDeviceMemory, block->memory);
    VkMappedMemoryRange range = {VK_STRUCTURE_TYPE_MAPPED_MEMORY_RANGE, .memory = memory, .offset = offset,
                                 .size = size};
    return flush ? VULKAN_CALL(vulkan, FlushMappedMemoryRanges, vulkan->device, 1, &range)
                 : VULKAN_CALL(vulkan, InvalidateMappedMemoryRanges, vulkan->device, 1, &range);
}

bool berth__vulkan_set_priority(backend *self, const native_block *block, berth_priority priority) {
    vulkan_backend *vulkan = vulkan_of(self);
    if (vulkan->vk.SetDeviceMemoryPriorityEXT)
        vulkan->vk.SetDeviceMemoryPriorityEXT(vulkan->device, TO_HANDLE(VkDeviceMemory, block->memory),
                                              priorities[priority]);
    return vulkan->vk.SetDeviceMemoryPriorityEXT || !(vulkan->features & BERTH_VULKAN_MEMORY_PRIORITY);
}

void berth__vulkan_read_budgets(backend *self, driver_budget budgets[BERTH_MAX_HEAPS]) {
    vulkan_backend *vulkan = vulkan_of(self);
    if (!(vulkan->features & BERTH_VULKAN_MEMORY_BUDGET))
        return;
    VkPhysicalDeviceMemoryBudgetPropertiesEXT reported = {
        .sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_MEMORY_BUDGET_PROPERTIES_EXT};
    VkPhysicalDeviceMemoryProperties2 properties = {.sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_MEMORY_PROPERTIES_2,
                                                    .pNext = &reported};
    vulkan->vk.GetPhysicalDeviceMemoryProperties2(vulkan->physical_device, &properties);
    for (uint32_t heap = 0; heap < self->info.heap_count; heap++)
        budgets[heap] = (driver_budget){true, reported.heapBudget[heap], reported.heapUsage[heap]};
}
