/* Provides the two Vulkan drivers that the benchmark runs on: this machine's, and one that does nothing. */
#include <stdlib.h>
#include <string.h>

#include "base/number.h"
#include "bench.h"
#include "device/vulkan_context.h"

static vulkan_context real;

const berth_vulkan_desc *real_vulkan(void) {
    problem why;
    if (!real.desc.device && !vulkan_context_open(&real, (vulkan_options){0}, &why))
        exit(problem_report(&why));
    return &real.desc;
}

void close_real_vulkan(void) {
    vulkan_context_close(&real);
}

static berth_device_info layout;
static null_usage usage;
static VkMemoryRequirements expected;

null_usage null_vulkan_usage(void) {
    return usage;
}

void null_vulkan_expect(uint64_t size, uint64_t alignment) {
    expected.size = size;
    expected.alignment = alignment;
}

static void get_properties(VkPhysicalDevice device, VkPhysicalDeviceProperties *properties) {
    (void)device;
    *properties = (VkPhysicalDeviceProperties){
        .apiVersion = VK_API_VERSION_1_1,
        .limits = {.bufferImageGranularity = max_u64(layout.granularity, 1),
                   .nonCoherentAtomSize = max_u64(layout.atom_size, 1),
                   .maxMemoryAllocationCount = layout.max_block_count ? layout.max_block_count : 4096}};
}

static void get_properties2(VkPhysicalDevice device, VkPhysicalDeviceProperties2 *all) {
    get_properties(device, &all->properties);
}

static void get_memory(VkPhysicalDevice device, VkPhysicalDeviceMemoryProperties *memory) {
    (void)device;
    memory->memoryHeapCount = layout.heap_count;
    memory->memoryTypeCount = layout.type_count;
    for (uint32_t heap = 0; heap < layout.heap_count; heap++)
        memory->memoryHeaps[heap] = (VkMemoryHeap){layout.heaps[heap].size, layout.heaps[heap].device_local};
    for (uint32_t type = 0; type < layout.type_count; type++)
        memory->memoryTypes[type] = (VkMemoryType){layout.types[type].flags, layout.types[type].heap};
}

static void get_memory2(VkPhysicalDevice device, VkPhysicalDeviceMemoryProperties2 *all) {
    get_memory(device, &all->memoryProperties);
}

/* The handle of a memory object or a buffer is its size. */
static VkResult allocate_memory(VkDevice device, const VkMemoryAllocateInfo *info, const void *host, uint64_t *memory) {
    (void)device, (void)host;
    usage.reserved += info->allocationSize;
    usage.peak_reserved = max_u64(usage.peak_reserved, usage.reserved);
    usage.allocations++;
    *memory = info->allocationSize;
    return VK_SUCCESS;
}

static void free_memory(VkDevice device, uint64_t memory, const void *host) {
    (void)device, (void)host;
    usage.reserved -= memory;
}

static VkResult create_buffer(VkDevice device, const VkBufferCreateInfo *info, const void *host, uint64_t *buffer) {
    (void)device, (void)host;
    null_vulkan_expect(info->size, WORK_ALIGNMENT);
    *buffer = info->size;
    return VK_SUCCESS;
}

static VkResult create_image(VkDevice device, const VkImageCreateInfo *info, const void *host, uint64_t *image) {
    (void)device, (void)host;
    null_vulkan_expect(4ULL * info->extent.width * info->extent.height, WORK_ALIGNMENT);
    *image = expected.size;
    return VK_SUCCESS;
}

static void get_requirements(VkDevice device, const void *info, VkMemoryRequirements2 *all) {
    (void)device, (void)info;
    all->memoryRequirements = expected;
}

static VkResult get_image_limits(VkPhysicalDevice device, VkFormat format, VkImageType type, VkImageTiling tiling,
                                 VkFlags uses, VkFlags flags, VkImageFormatProperties *limits) {
    (void)device, (void)format, (void)type, (void)tiling, (void)uses, (void)flags;
    *limits = (VkImageFormatProperties){{16384, 16384, 2048}, 15, 2048, VK_SAMPLE_COUNT_1_BIT, UINT64_MAX};
    return VK_SUCCESS;
}

/* Stands in for every other function, whatever its arguments. */
static VkResult do_nothing(void) {
    return VK_SUCCESS;
}

static PFN_vkVoidFunction get_function(VkInstance instance, const char *name) {
    static const struct {
        const char *name;
        PFN_vkVoidFunction function;
    } functions[] = {
        {"vkGetDeviceProcAddr", (PFN_vkVoidFunction)get_function},
        {"vkGetPhysicalDeviceProperties", (PFN_vkVoidFunction)get_properties},
        {"vkGetPhysicalDeviceProperties2", (PFN_vkVoidFunction)get_properties2},
        {"vkGetPhysicalDeviceMemoryProperties", (PFN_vkVoidFunction)get_memory},
        {"vkGetPhysicalDeviceMemoryProperties2", (PFN_vkVoidFunction)get_memory2},
        {"vkGetPhysicalDeviceImageFormatProperties", (PFN_vkVoidFunction)get_image_limits},
        {"vkAllocateMemory", (PFN_vkVoidFunction)allocate_memory},
        {"vkFreeMemory", (PFN_vkVoidFunction)free_memory},
        {"vkCreateBuffer", (PFN_vkVoidFunction)create_buffer},
        {"vkCreateImage", (PFN_vkVoidFunction)create_image},
        {"vkGetBufferMemoryRequirements2", (PFN_vkVoidFunction)get_requirements},
        {"vkGetImageMemoryRequirements2", (PFN_vkVoidFunction)get_requirements},
    };
    (void)instance;
    for (size_t index = 0; index < COUNT_OF(functions); index++)
        if (!strcmp(name, functions[index].name))
            return functions[index].function;
    return (PFN_vkVoidFunction)do_nothing;
}

berth_vulkan_desc null_vulkan(const berth_device_info *device) {
    if (device)
        layout = *device;
    else
        berth_sim_device_get("rebar", &layout);
    usage = (null_usage){0};
    expected.memoryTypeBits = 0;
    for (uint32_t type = 0; type < layout.type_count; type++)
        expected.memoryTypeBits |= layout.types[type].flags & (BERTH_TYPE_LAZY | BERTH_TYPE_PROTECTED) ? 0 : 1U << type;
    void *object = &layout;
    return (berth_vulkan_desc){.instance = object,
                               .physical_device = object,
                               .device = object,
                               .api_version = VK_API_VERSION_1_1,
                               .get_instance_proc_addr = get_function};
}
