/* A headless Vulkan device, as an engine would have made it. The loader is opened at run time, so that the programs
 * start on a machine without Vulkan. */
#ifndef BERTH_TOOLS_DEVICE_VULKAN_CONTEXT_H
#define BERTH_TOOLS_DEVICE_VULKAN_CONTEXT_H

#include <berth/vulkan.h>

#include "base/atomic.h"
#include "cli/problem.h"

/* Hears each validation message first, on any thread. If it returns true, the message is not printed or counted. */
typedef bool (*vulkan_listener)(const VkDebugUtilsMessengerCallbackDataEXT *message);

typedef struct vulkan_context {
    berth_vulkan_desc desc; /* ready for berth_vulkan_create */
    shared_u32 validation_messages;
    VkDebugUtilsMessengerEXT messenger;
    VkSurfaceKHR surface; /* if wished for */
    vulkan_listener listener;
} vulkan_context;

typedef struct vulkan_wishes {
    bool validate;             /* with synchronization validation; its messages go to standard error */
    uint32_t api_version;      /* 0 is the newest that Berth uses */
    uint32_t dropped_features; /* berth_vulkan_features to leave out, though Berth advises them */
    bool one_queue;            /* otherwise there is a compute and a copy queue too, where each has its own family */
    bool surface;              /* a headless one, and the extension for swap chains */
    const char *const *extensions;           /* more for the device, ending with null */
    void *features;                          /* a chain of more feature structures, which gets written to */
    VkPhysicalDeviceFeatures basic_features; /* more of those */
    vulkan_listener listener;
} vulkan_wishes;

/* The context must stay where it is, and be closed whatever the result. */
bool vulkan_context_open(vulkan_context *context, vulkan_wishes wishes, problem *why);
void vulkan_context_close(vulkan_context *context);

#define VULKAN_FUNCTION(context, name) \
    ((PFN_##name)(context)->desc.get_instance_proc_addr((context)->desc.instance, #name))

#endif
