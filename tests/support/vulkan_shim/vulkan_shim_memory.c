/* Presents the layout's heaps and memory types, all backed by lavapipe's one memory type. */
#include <inttypes.h>

#include "support/vulkan_shim/vulkan_shim_state.h"

/* New memory is filled with garbage. Writing all of a large block would commit all of its pages, so only the first
 * SOLID_GARBAGE bytes are filled completely, and later bytes in stripes. */
#define SOLID_GARBAGE BERTH_MIB(1)
#define STRIPE_PITCH BERTH_KIB(64)
#define STRIPE_SIZE BERTH_KIB(1)

static void spoil(uint8_t *bytes, uint64_t size, uint8_t garbage) {
    memset(bytes, garbage, min_u64(size, SOLID_GARBAGE));
    for (uint64_t offset = SOLID_GARBAGE; offset < size; offset += STRIPE_PITCH)
        memset(bytes + offset, garbage, min_u64(size - offset, STRIPE_SIZE));
}

uint32_t shim_types_for(berth_kind kind, bool transient) {
    uint32_t excluded = BERTH_TYPE_PROTECTED | BERTH_TYPE_DEVICE_COHERENT | (transient ? 0 : BERTH_TYPE_LAZY);
    uint32_t types = 0;
    for (uint32_t type = 0; type < shim.layout.type_count; type++)
        types |= shim.layout.types[type].flags & excluded ? 0 : 1U << type;
    return shim.layout.kind_types[kind] ? types & shim.layout.kind_types[kind] : types;
}

static void VKAPI_CALL get_memory(VkPhysicalDevice device, VkPhysicalDeviceMemoryProperties *memory) {
    const berth_device_info *layout = &shim.layout;
    *memory = (VkPhysicalDeviceMemoryProperties){.memoryTypeCount = layout->type_count,
                                                 .memoryHeapCount = layout->heap_count};
    for (uint32_t type = 0; type < layout->type_count; type++)
        memory->memoryTypes[type] = (VkMemoryType){layout->types[type].flags, layout->types[type].heap};
    for (uint32_t heap = 0; heap < layout->heap_count; heap++)
        memory->memoryHeaps[heap] = (VkMemoryHeap){
            layout->heaps[heap].size, layout->heaps[heap].device_local ? VK_MEMORY_HEAP_DEVICE_LOCAL_BIT : 0};
}

static void VKAPI_CALL get_memory_2(VkPhysicalDevice device, VkPhysicalDeviceMemoryProperties2 *all) {
    get_memory(device, &all->memoryProperties);
    VkPhysicalDeviceMemoryBudgetPropertiesEXT *budget =
        (void *)shim_in_chain(all->pNext, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_MEMORY_BUDGET_PROPERTIES_EXT);
    shim_enter();
    for (uint32_t heap = 0; budget && heap < VK_MAX_MEMORY_HEAPS; heap++) {
        budget->heapBudget[heap] = all->memoryProperties.memoryHeaps[heap].size;
        budget->heapUsage[heap] = shim.heap_usage[heap];
    }
    shim_leave(VK_SUCCESS);
}

static void finish_memory(shim_object *object) {
    shim_memory *memory = (shim_memory *)object;
    shim.heap_usage[shim.layout.types[memory->type].heap] -= memory->size;
    shim.block_count--;
    if (memory->shadow)
        berth__system_free(memory->shadow);
}

static VkResult admit(const VkMemoryAllocateInfo *info) {
    if (info->memoryTypeIndex >= shim.layout.type_count) {
        shim_report(VIOLATION_MEMORY, "there is no memory type %u", info->memoryTypeIndex);
        return VK_ERROR_UNKNOWN;
    }
    if (shim.block_count >= shim.layout.max_block_count) {
        shim_report(VIOLATION_MEMORY, "an allocation goes over maxMemoryAllocationCount, %u", shim.block_count);
        return VK_ERROR_TOO_MANY_OBJECTS;
    }
    uint32_t heap = shim.layout.types[info->memoryTypeIndex].heap;
    uint64_t size = info->allocationSize;
    if (size > shim.layout.heaps[heap].size)
        shim_report(VIOLATION_MEMORY, "an allocation of %" PRIu64 " bytes is larger than heap %u", size, heap);
    bool fits = range_within(shim.heap_usage[heap], size, shim.layout.heaps[heap].size) &&
                (!shim.layout.max_block_size || size <= shim.layout.max_block_size);
    return fits ? VK_SUCCESS : VK_ERROR_OUT_OF_DEVICE_MEMORY;
}

static VkResult VKAPI_CALL allocate_memory(VkDevice device, const VkMemoryAllocateInfo *info,
                                           const VkAllocationCallbacks *host, VkDeviceMemory *made) {
    shim_enter();
    VkMemoryAllocateInfo real = *info;
    real.memoryTypeIndex = 0;
    VkResult result = admit(info);
    if (result == VK_SUCCESS)
        result = shim.driver.AllocateMemory(device, &real, host, made);
    if (result != VK_SUCCESS)
        return shim_leave(result);
    void *bytes;
    if (shim.driver.MapMemory(device, *made, 0, VK_WHOLE_SIZE, 0, &bytes) != VK_SUCCESS) {
        shim.driver.FreeMemory(device, *made, host);
        return shim_leave(VK_ERROR_OUT_OF_HOST_MEMORY);
    }
    shim_memory *memory = shim_add(SHIM_KEY(*made), "memory", sizeof *memory, finish_memory);
    memory->type = info->memoryTypeIndex;
    memory->size = info->allocationSize;
    memory->bytes = bytes;
    spoil(bytes, memory->size, 0xA7);
    shim.heap_usage[shim.layout.types[memory->type].heap] += memory->size;
    shim.block_count++;
    return shim_leave(VK_SUCCESS);
}

static void VKAPI_CALL free_memory(VkDevice device, VkDeviceMemory memory, const VkAllocationCallbacks *host) {
    shim_enter();
    shim_destroy(SHIM_KEY(memory));
    shim.driver.FreeMemory(device, memory, host);
    shim_leave(VK_SUCCESS);
}

static VkResult VKAPI_CALL map_memory(VkDevice device, VkDeviceMemory handle, VkDeviceSize offset, VkDeviceSize size,
                                      VkMemoryMapFlags map_flags, void **pointer) {
    shim_enter();
    shim_memory *memory = shim_find(SHIM_KEY(handle));
    uint32_t flags = shim.layout.types[memory->type].flags;
    size = size == VK_WHOLE_SIZE ? subtract_or_zero(memory->size, offset) : size;
    const char *fault = !(flags & BERTH_TYPE_HOST_VISIBLE)                   ? "its type is not HOST_VISIBLE"
                        : memory->mapped_end                                 ? "it is mapped already"
                        : !size || !range_within(offset, size, memory->size) ? "the range is not inside it"
                                                                             : NULL;
    if (fault) {
        shim_report(VIOLATION_MEMORY, "cannot map %s: %s", memory->object.name, fault);
        return shim_leave(VK_ERROR_MEMORY_MAP_FAILED);
    }
    if (!(flags & BERTH_TYPE_HOST_COHERENT) && !memory->shadow) {
        memory->shadow = berth__system_allocate(round_up(memory->size, 4096), 4096);
        if (!memory->shadow)
            return shim_leave(VK_ERROR_OUT_OF_HOST_MEMORY);
        spoil(memory->shadow, memory->size, 0x5B);
    }
    memory->mapped_start = offset;
    memory->mapped_end = offset + size;
    *pointer = (memory->shadow ? memory->shadow : memory->bytes) + offset;
    return shim_leave(VK_SUCCESS);
}

static void VKAPI_CALL unmap_memory(VkDevice device, VkDeviceMemory handle) {
    shim_enter();
    shim_memory *memory = shim_find(SHIM_KEY(handle));
    if (!memory->mapped_end)
        shim_report(VIOLATION_MEMORY, "cannot unmap %s: it is not mapped", memory->object.name);
    memory->mapped_start = memory->mapped_end = 0;
    shim_leave(VK_SUCCESS);
}

static void move_atoms(const VkMappedMemoryRange *range, bool flush) {
    shim_memory *memory = shim_find(SHIM_KEY(range->memory));
    uint64_t atom = shim.layout.atom_size;
    uint64_t offset = range->offset;
    uint64_t size = range->size == VK_WHOLE_SIZE ? subtract_or_zero(memory->mapped_end, offset) : range->size;
    bool inside = offset >= memory->mapped_start && offset < memory->mapped_end && size <= memory->mapped_end - offset;
    if (!inside || offset % atom || (size % atom && offset + size != memory->size))
        shim_report(VIOLATION_MEMORY, "cannot %s %" PRIu64 " bytes at %" PRIu64 " of %s: %s",
                    flush ? "flush" : "invalidate", size, offset, memory->object.name,
                    inside ? "they are not whole atoms" : "they are not all mapped");
    if (!inside || !memory->shadow)
        return;
    uint64_t start = round_down(offset, atom);
    uint64_t end = min_u64(round_up(offset + size, atom), memory->size);
    memcpy((flush ? memory->bytes : memory->shadow) + start, (flush ? memory->shadow : memory->bytes) + start,
           end - start);
}

static VkResult VKAPI_CALL flush_ranges(VkDevice device, uint32_t count, const VkMappedMemoryRange *ranges) {
    shim_enter();
    shim.counts.flushes++;
    for (uint32_t index = 0; index < count; index++)
        move_atoms(&ranges[index], true);
    return shim_leave(VK_SUCCESS);
}

static VkResult VKAPI_CALL invalidate_ranges(VkDevice device, uint32_t count, const VkMappedMemoryRange *ranges) {
    shim_enter();
    shim.counts.invalidates++;
    for (uint32_t index = 0; index < count; index++)
        move_atoms(&ranges[index], false);
    return shim_leave(VK_SUCCESS);
}

const shim_entry shim_memory_entries[] = {
    SHIM_ENTRY(GetPhysicalDeviceMemoryProperties, get_memory),
    SHIM_ENTRY(GetPhysicalDeviceMemoryProperties2, get_memory_2),
    SHIM_ENTRY(AllocateMemory, allocate_memory),
    SHIM_ENTRY(FreeMemory, free_memory),
    SHIM_ENTRY(MapMemory, map_memory),
    SHIM_ENTRY(UnmapMemory, unmap_memory),
    SHIM_ENTRY(FlushMappedMemoryRanges, flush_ranges),
    SHIM_ENTRY(InvalidateMappedMemoryRanges, invalidate_ranges),
    {NULL},
};
