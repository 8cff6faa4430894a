/* Creates the Vulkan instance and device. Berth is used only in create_device, to choose and enable features. */
#include "device.h"

#include "errors.h"

/* The limits size arrays on the stack. Further GPUs and queue families are ignored. */
#define MAX_GPUS 16
#define MAX_FAMILIES 32

#define INSTANCE_FUNCTION(instance, name) ((PFN_##name)vkGetInstanceProcAddr(instance, #name))

static VKAPI_ATTR VkBool32 VKAPI_CALL on_message(VkDebugUtilsMessageSeverityFlagBitsEXT severity,
                                                 VkDebugUtilsMessageTypeFlagsEXT types,
                                                 const VkDebugUtilsMessengerCallbackDataEXT *data, void *user) {
    (void)severity;
    (void)types;
    ((vulkan_device *)user)->validation_messages++;
    fprintf(stderr, "vulkan: %s: %s\n", data->pMessageIdName ? data->pMessageIdName : "message", data->pMessage);
    return VK_FALSE;
}

static bool create_instance(vulkan_device *self, bool validate) {
    const char *layer = "VK_LAYER_KHRONOS_validation";
    const char *extensions[] = {VK_EXT_DEBUG_UTILS_EXTENSION_NAME, VK_EXT_VALIDATION_FEATURES_EXTENSION_NAME};
    VkValidationFeatureEnableEXT synchronization = VK_VALIDATION_FEATURE_ENABLE_SYNCHRONIZATION_VALIDATION_EXT;
    VkValidationFeaturesEXT validation = {.sType = VK_STRUCTURE_TYPE_VALIDATION_FEATURES_EXT,
                                          .enabledValidationFeatureCount = 1,
                                          .pEnabledValidationFeatures = &synchronization};
    VkApplicationInfo application = {
        .sType = VK_STRUCTURE_TYPE_APPLICATION_INFO, .pApplicationName = "berth", .apiVersion = self->desc.api_version};
    VkInstanceCreateInfo info = {.sType = VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO,
                                 .pNext = validate ? &validation : NULL,
                                 .pApplicationInfo = &application,
                                 .enabledLayerCount = validate ? 1 : 0,
                                 .ppEnabledLayerNames = &layer,
                                 .enabledExtensionCount = validate ? 2 : 1,
                                 .ppEnabledExtensionNames = extensions};
    VkInstance instance;
    VkResult result = vkCreateInstance(&info, NULL, &instance);
    if (result == VK_ERROR_LAYER_NOT_PRESENT)
        return FAIL(NULL, "the Vulkan validation layer is not installed (on Debian: vulkan-validationlayers)");
    if (result != VK_SUCCESS)
        return FAIL(NULL, "Vulkan has no driver here (VkResult %d): install one", result);
    self->desc.instance = instance;
    VkDebugUtilsMessengerCreateInfoEXT messenger = {.sType = VK_STRUCTURE_TYPE_DEBUG_UTILS_MESSENGER_CREATE_INFO_EXT,
                                                    .messageSeverity = VK_DEBUG_UTILS_MESSAGE_SEVERITY_WARNING_BIT_EXT |
                                                                       VK_DEBUG_UTILS_MESSAGE_SEVERITY_ERROR_BIT_EXT,
                                                    .messageType = VK_DEBUG_UTILS_MESSAGE_TYPE_VALIDATION_BIT_EXT |
                                                                   VK_DEBUG_UTILS_MESSAGE_TYPE_PERFORMANCE_BIT_EXT,
                                                    .pfnUserCallback = on_message,
                                                    .pUserData = self};
    result = INSTANCE_FUNCTION(instance, vkCreateDebugUtilsMessengerEXT)(instance, &messenger, NULL, &self->messenger);
    return result == VK_SUCCESS || FAIL(NULL, "cannot listen to Vulkan's messages (VkResult %d)", result);
}

/* Finds the first queue family that has the flag `wanted` and none of `unwanted`. */
static bool find_family(VkPhysicalDevice gpu, VkQueueFlags wanted, VkQueueFlags unwanted, uint32_t *family) {
    VkQueueFamilyProperties families[MAX_FAMILIES];
    uint32_t count = MAX_FAMILIES;
    vkGetPhysicalDeviceQueueFamilyProperties(gpu, &count, families);
    for (*family = 0; *family < count; ++*family)
        if ((families[*family].queueFlags & (wanted | unwanted)) == wanted)
            return true;
    return false;
}

/* Prefers a discrete GPU, and takes a software driver last. */
static bool choose_gpu(berth_vulkan_desc *desc) {
    VkPhysicalDevice gpus[MAX_GPUS];
    uint32_t count = MAX_GPUS, family;
    if (vkEnumeratePhysicalDevices(desc->instance, &count, gpus) < 0)
        count = 0;
    VkPhysicalDeviceProperties properties;
    int best = 0;
    for (uint32_t index = 0; index < count; index++) {
        vkGetPhysicalDeviceProperties(gpus[index], &properties);
        int rank = 1 + (properties.deviceType != VK_PHYSICAL_DEVICE_TYPE_CPU) +
                   (properties.deviceType == VK_PHYSICAL_DEVICE_TYPE_DISCRETE_GPU);
        if (rank > best && properties.apiVersion >= VK_API_VERSION_1_1 &&
            find_family(gpus[index], VK_QUEUE_GRAPHICS_BIT, 0, &family)) {
            best = rank;
            desc->physical_device = gpus[index];
        }
    }
    if (!best)
        return FAIL(NULL, "no GPU here has Vulkan 1.1: install mesa-vulkan-drivers");
    vkGetPhysicalDeviceProperties(desc->physical_device, &properties);
    uint32_t loader_version = 0;
    vkEnumerateInstanceVersion(&loader_version);
    return (properties.apiVersion >= desc->api_version && loader_version >= desc->api_version) ||
           FAIL(NULL, "berth-world needs Vulkan 1.3, which %s lacks here", properties.deviceName);
}

static bool create_device(berth_vulkan_desc *desc) {
    if (berth_vulkan_advise(desc, &desc->features) != BERTH_OK)
        return FAIL(NULL, "cannot learn the Vulkan device's features");
    desc->features &= ~(uint32_t)BERTH_VULKAN_ACCELERATION; /* this program traces no rays */

    const VkQueueFlags graphics = VK_QUEUE_GRAPHICS_BIT, compute = VK_QUEUE_COMPUTE_BIT, copy = VK_QUEUE_TRANSFER_BIT;
    const struct {
        berth_vulkan_queue *queue;
        VkQueueFlags wanted, unwanted;
    } roles[] = {
        {&desc->queues[BERTH_QUEUE_GRAPHICS], graphics, 0},
        {&desc->queues[BERTH_QUEUE_COMPUTE], compute, graphics},
        {&desc->queues[BERTH_QUEUE_COPY], copy, graphics | compute},
        /* Some drivers bind sparse memory only on a family that does nothing else. */
        {desc->features & BERTH_VULKAN_SPARSE ? &desc->sparse_queue : NULL, VK_QUEUE_SPARSE_BINDING_BIT,
         graphics | compute | copy},
    };
    const float priority = 1;
    VkDeviceQueueCreateInfo queue_infos[COUNT_OF(roles)];
    berth_vulkan_queue *queues[COUNT_OF(roles)];
    uint32_t queue_count = 0, family;
    for (size_t role = 0; role < COUNT_OF(roles); role++) {
        if (!roles[role].queue ||
            !find_family(desc->physical_device, roles[role].wanted, roles[role].unwanted, &family))
            continue;
        roles[role].queue->family = family;
        queues[queue_count] = roles[role].queue;
        queue_infos[queue_count++] = (VkDeviceQueueCreateInfo){.sType = VK_STRUCTURE_TYPE_DEVICE_QUEUE_CREATE_INFO,
                                                               .queueFamilyIndex = family,
                                                               .queueCount = 1,
                                                               .pQueuePriorities = &priority};
    }

    VkPhysicalDeviceFeatures available;
    vkGetPhysicalDeviceFeatures(desc->physical_device, &available);
    VkPhysicalDeviceFeatures features = {
        .fragmentStoresAndAtomics = available.fragmentStoresAndAtomics,
        .shaderSampledImageArrayDynamicIndexing = available.shaderSampledImageArrayDynamicIndexing,
        .shaderStorageBufferArrayDynamicIndexing = available.shaderStorageBufferArrayDynamicIndexing};
    VkPhysicalDeviceDynamicRenderingFeatures rendering = {
        .sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_DYNAMIC_RENDERING_FEATURES, .dynamicRendering = VK_TRUE};
    VkDeviceCreateInfo info = {.sType = VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO,
                               .pNext = &rendering,
                               .queueCreateInfoCount = queue_count,
                               .pQueueCreateInfos = queue_infos,
                               .pEnabledFeatures = &features};
    berth_vulkan_additions additions;
    if (berth_vulkan_enable(desc, &info, &additions) != BERTH_OK)
        return FAIL(NULL, "cannot enable the Vulkan device's features");
    VkDevice device;
    VkResult result = vkCreateDevice(desc->physical_device, &info, NULL, &device);
    if (result != VK_SUCCESS)
        return FAIL(NULL, "cannot create the Vulkan device (VkResult %d)", result);
    desc->device = device;
    for (uint32_t index = 0; index < queue_count; index++)
        vkGetDeviceQueue(device, queues[index]->family, 0, &queues[index]->queue);
    return true;
}

bool device_create(vulkan_device *self, bool validate) {
    *self =
        (vulkan_device){.desc = {.get_instance_proc_addr = vkGetInstanceProcAddr, .api_version = VK_API_VERSION_1_3}};
    return create_instance(self, validate) && choose_gpu(&self->desc) && create_device(&self->desc);
}

void device_destroy(vulkan_device *self) {
    VkInstance instance = self->desc.instance;
    if (self->desc.device)
        vkDestroyDevice(self->desc.device, NULL);
    if (self->messenger)
        INSTANCE_FUNCTION(instance, vkDestroyDebugUtilsMessengerEXT)(instance, self->messenger, NULL);
    if (instance)
        vkDestroyInstance(instance, NULL);
}
