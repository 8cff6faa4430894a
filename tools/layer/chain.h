/* Holds the next layer's functions for each Vulkan instance and device. */
#ifndef BERTH_TOOLS_LAYER_CHAIN_H
#define BERTH_TOOLS_LAYER_CHAIN_H

#define VK_NO_PROTOTYPES
#include <vulkan/vulkan_core.h>

#include "layer/journal.h"

/* The device functions that the layer uses. None is called once per draw. */
#define HOOKED_FUNCTIONS(X)        \
    X(AllocateMemory)              \
    X(FreeMemory)                  \
    X(CreateBuffer)                \
    X(DestroyBuffer)               \
    X(CreateImage)                 \
    X(DestroyImage)                \
    X(BindBufferMemory)            \
    X(BindBufferMemory2)           \
    X(BindBufferMemory2KHR)        \
    X(BindImageMemory)             \
    X(BindImageMemory2)            \
    X(BindImageMemory2KHR)         \
    X(SetDebugUtilsObjectNameEXT)  \
    X(DebugMarkerSetObjectNameEXT) \
    X(QueueSubmit)                 \
    X(QueueSubmit2)                \
    X(QueueSubmit2KHR)             \
    X(QueuePresentKHR)

#define DEVICE_FUNCTIONS(X)        \
    HOOKED_FUNCTIONS(X)            \
    X(DestroyDevice)               \
    X(GetBufferMemoryRequirements) \
    X(GetImageMemoryRequirements)  \
    X(GetImageMemoryRequirements2) \
    X(GetImageMemoryRequirements2KHR)

typedef struct instance_chain {
    VkInstance handle;
    PFN_vkGetInstanceProcAddr GetInstanceProcAddr;
    PFN_vkDestroyInstance DestroyInstance;
    PFN_vkGetPhysicalDeviceMemoryProperties GetPhysicalDeviceMemoryProperties;
} instance_chain;

typedef struct device_chain {
    journal *log; /* null if no recording is running */
    uint32_t number;
    PFN_vkGetDeviceProcAddr GetDeviceProcAddr;
#define DECLARE(name) PFN_vk##name name;
    DEVICE_FUNCTIONS(DECLARE)
#undef DECLARE
    VkPhysicalDeviceMemoryProperties memory;
} device_chain;

typedef union chain {
    instance_chain instance;
    device_chain device;
} chain;

/* `object` is any dispatchable handle: a physical device finds its instance's chain, and a queue its device's. Any
 * thread may add, find and remove. chain_find takes no lock. chain_add fails only if host memory runs out. */
bool chain_add(const void *object, const chain *next);
const chain *chain_find(const void *object);
void chain_remove(const void *object);

#endif
