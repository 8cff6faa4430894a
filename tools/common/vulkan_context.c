#include "common/vulkan_context.h"

#include <stdio.h>

#include "base/number.h"
#include "base/platform.h"

#ifdef _WIN32
#define LOADER "vulkan-1.dll"
#else
#define LOADER "libvulkan.so.1"
#endif

static VKAPI_ATTR VkBool32 VKAPI_CALL on_message(VkDebugUtilsMessageSeverityFlagBitsEXT severity,
                                                 VkDebugUtilsMessageTypeFlagsEXT types,
                                                 const VkDebugUtilsMessengerCallbackDataEXT *data, void *user) {
    (void)severity;
    (void)types;
    add_u32(&((vulkan_context *)user)->validation_messages, 1);
    fprintf(stderr, "vulkan: %s\n", data->pMessage);
    return VK_FALSE;
}

static bool create_instance(vulkan_context *context, vulkan_wishes wishes, problem *why) {
    uint32_t version = VK_API_VERSION_1_0;
    if (VULKAN_FUNCTION(context, vkEnumerateInstanceVersion))
        VULKAN_FUNCTION(context, vkEnumerateInstanceVersion)(&version);
    context->desc.api_version =
        (uint32_t)min_u64(version, wishes.api_version ? wishes.api_version : VK_API_VERSION_1_3);
    const char *layer = "VK_LAYER_KHRONOS_validation";
    const char *extensions[] = {VK_EXT_DEBUG_UTILS_EXTENSION_NAME, VK_EXT_VALIDATION_FEATURES_EXTENSION_NAME};
    VkValidationFeatureEnableEXT synchronization = VK_VALIDATION_FEATURE_ENABLE_SYNCHRONIZATION_VALIDATION_EXT;
    VkValidationFeaturesEXT validation = {.sType = VK_STRUCTURE_TYPE_VALIDATION_FEATURES_EXT,
                                          .enabledValidationFeatureCount = 1,
                                          .pEnabledValidationFeatures = &synchronization};
    VkApplicationInfo application = {.sType = VK_STRUCTURE_TYPE_APPLICATION_INFO,
                                     .pApplicationName = "berth",
                                     .apiVersion = context->desc.api_version};
    VkInstanceCreateInfo info = {.sType = VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO,
                                 .pNext = wishes.validate ? &validation : NULL,
                                 .pApplicationInfo = &application,
                                 .enabledLayerCount = wishes.validate ? 1 : 0,
                                 .ppEnabledLayerNames = &layer,
                                 .enabledExtensionCount = wishes.validate ? 2 : 1,
                                 .ppEnabledExtensionNames = extensions};
    VkInstance instance;
    VkResult result = VULKAN_FUNCTION(context, vkCreateInstance)(&info, NULL, &instance);
    if (result == VK_ERROR_LAYER_NOT_PRESENT)
        return PROBLEM(why, "the Vulkan validation layer is not installed (on Debian: vulkan-validationlayers)");
    if (result != VK_SUCCESS)
        return PROBLEM(why, "Vulkan has no driver here (VkResult %d): install one", result);
    context->desc.instance = instance;
    VkDebugUtilsMessengerCreateInfoEXT messenger = {.sType = VK_STRUCTURE_TYPE_DEBUG_UTILS_MESSENGER_CREATE_INFO_EXT,
                                                    .messageSeverity = VK_DEBUG_UTILS_MESSAGE_SEVERITY_WARNING_BIT_EXT |
                                                                       VK_DEBUG_UTILS_MESSAGE_SEVERITY_ERROR_BIT_EXT,
                                                    .messageType = VK_DEBUG_UTILS_MESSAGE_TYPE_VALIDATION_BIT_EXT |
                                                                   VK_DEBUG_UTILS_MESSAGE_TYPE_PERFORMANCE_BIT_EXT,
                                                    .pfnUserCallback = on_message,
                                                    .pUserData = context};
    result = VULKAN_FUNCTION(context, vkCreateDebugUtilsMessengerEXT)(instance, &messenger, NULL, &context->messenger);
    return result == VK_SUCCESS || PROBLEM(why, "cannot listen to Vulkan's messages (VkResult %d)", result);
}

static bool find_graphics_family(const vulkan_context *context, VkPhysicalDevice device, uint32_t *family) {
    VkQueueFamilyProperties families[32];
    uint32_t count = COUNT_OF(families);
    VULKAN_FUNCTION(context, vkGetPhysicalDeviceQueueFamilyProperties)(device, &count, families);
    for (*family = 0; *family < count; ++*family)
        if (families[*family].queueFlags & VK_QUEUE_GRAPHICS_BIT)
            return true;
    return false;
}

static bool choose_device(vulkan_context *context, problem *why) {
    VkPhysicalDevice devices[16];
    uint32_t count = COUNT_OF(devices);
    if (VULKAN_FUNCTION(context, vkEnumeratePhysicalDevices)(context->desc.instance, &count, devices) < 0)
        count = 0;
    int best = 0;
    for (uint32_t index = 0; index < count; index++) {
        VkPhysicalDeviceProperties properties;
        VULKAN_FUNCTION(context, vkGetPhysicalDeviceProperties)(devices[index], &properties);
        int rank = properties.deviceType == VK_PHYSICAL_DEVICE_TYPE_DISCRETE_GPU ? 3
                   : properties.deviceType == VK_PHYSICAL_DEVICE_TYPE_CPU        ? 1
                                                                                 : 2;
        uint32_t family;
        if (rank > best && properties.apiVersion >= VK_API_VERSION_1_1 &&
            find_graphics_family(context, devices[index], &family)) {
            best = rank;
            context->desc.physical_device = devices[index];
            context->desc.queues[BERTH_QUEUE_GRAPHICS].family = family;
        }
    }
    return best || PROBLEM(why, "no GPU here has Vulkan 1.1: install mesa-vulkan-drivers");
}

static bool create_device(vulkan_context *context, problem *why) {
    berth_vulkan_desc *desc = &context->desc;
    if (berth_vulkan_advise(desc, &desc->features) != BERTH_OK)
        return PROBLEM(why, "cannot learn the Vulkan device's features");
    VkPhysicalDeviceFeatures available;
    VULKAN_FUNCTION(context, vkGetPhysicalDeviceFeatures)(desc->physical_device, &available);
    VkPhysicalDeviceFeatures features = {
        .fragmentStoresAndAtomics = available.fragmentStoresAndAtomics,
        .shaderSampledImageArrayDynamicIndexing = available.shaderSampledImageArrayDynamicIndexing,
        .shaderStorageBufferArrayDynamicIndexing = available.shaderStorageBufferArrayDynamicIndexing,
        .textureCompressionBC = available.textureCompressionBC,
        .textureCompressionETC2 = available.textureCompressionETC2,
        .textureCompressionASTC_LDR = available.textureCompressionASTC_LDR};
    /* Validation takes acceleration structures for a mistake unless something can trace them. */
    VkPhysicalDeviceRayQueryFeaturesKHR rays = {.sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_RAY_QUERY_FEATURES_KHR};
    VkPhysicalDeviceFeatures2 all = {.sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_FEATURES_2, .pNext = &rays};
    if (desc->features & BERTH_VULKAN_ACCELERATION)
        VULKAN_FUNCTION(context, vkGetPhysicalDeviceFeatures2)(desc->physical_device, &all);
    void *chain = rays.rayQuery ? &rays : NULL;
    VkPhysicalDeviceDynamicRenderingFeatures rendering = {VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_DYNAMIC_RENDERING_FEATURES,
                                                          chain, VK_TRUE};
    VkPhysicalDeviceProperties properties;
    VULKAN_FUNCTION(context, vkGetPhysicalDeviceProperties)(desc->physical_device, &properties);
    chain = min_u64(desc->api_version, properties.apiVersion) >= VK_API_VERSION_1_3 ? &rendering : chain;
    berth_vulkan_queue *graphics = &desc->queues[BERTH_QUEUE_GRAPHICS];
    float priority = 1;
    VkDeviceQueueCreateInfo queue = {.sType = VK_STRUCTURE_TYPE_DEVICE_QUEUE_CREATE_INFO,
                                     .queueFamilyIndex = graphics->family,
                                     .queueCount = 1,
                                     .pQueuePriorities = &priority};
    VkDeviceCreateInfo info = {.sType = VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO,
                               .pNext = chain,
                               .queueCreateInfoCount = 1,
                               .pQueueCreateInfos = &queue,
                               .enabledExtensionCount = rays.rayQuery,
                               .ppEnabledExtensionNames = (const char *[]){VK_KHR_RAY_QUERY_EXTENSION_NAME},
                               .pEnabledFeatures = &features};
    berth_vulkan_additions additions;
    if (berth_vulkan_enable(desc, &info, &additions) != BERTH_OK)
        return PROBLEM(why, "cannot enable the Vulkan device's features");
    VkDevice device;
    VkResult result = VULKAN_FUNCTION(context, vkCreateDevice)(desc->physical_device, &info, NULL, &device);
    if (result != VK_SUCCESS)
        return PROBLEM(why, "cannot create the Vulkan device (VkResult %d)", result);
    desc->device = device;
    VULKAN_FUNCTION(context, vkGetDeviceQueue)(device, graphics->family, 0, &graphics->queue);
    return true;
}

bool vulkan_context_open(vulkan_context *context, vulkan_wishes wishes, problem *why) {
    *context = (vulkan_context){0};
    /* It stays open: drivers leave threads and exit handlers behind. */
    void *loader = berth_library_open(LOADER);
    if (loader)
        context->desc.get_instance_proc_addr =
            (PFN_vkGetInstanceProcAddr)berth_library_function(loader, "vkGetInstanceProcAddr");
    if (!context->desc.get_instance_proc_addr)
        return PROBLEM(why, "cannot load " LOADER ": install Vulkan");
    return create_instance(context, wishes, why) && choose_device(context, why) && create_device(context, why);
}

void vulkan_context_close(vulkan_context *context) {
    if (context->desc.device)
        VULKAN_FUNCTION(context, vkDestroyDevice)(context->desc.device, NULL);
    if (context->messenger)
        VULKAN_FUNCTION(context, vkDestroyDebugUtilsMessengerEXT)(context->desc.instance, context->messenger, NULL);
    if (context->desc.instance)
        VULKAN_FUNCTION(context, vkDestroyInstance)(context->desc.instance, NULL);
}
