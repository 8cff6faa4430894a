/* Implements a Vulkan driver that passes every call to lavapipe, but has the queue families of a desktop GPU. The
 * loader puts it below the validation layer, so the layer judges what the queues do to each other. All work runs on
 * lavapipe's one queue in the order of submission, so a signal has to be submitted before the wait for it. */
#include <dlfcn.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <vulkan/vk_icd.h>

#include "base/number.h"
#include "polls.h"
#include "settings.h"

/* The limits on devices and extensions size fixed arrays, and are well above what a test needs. */
#define MAX_DEVICES 16
#define MAX_EXTENSIONS 512
/* The newest version of the loader's interface in which a driver needs only the three vk_icd functions in this file. */
#define INTERFACE_VERSION 5
#define PORTABILITY VK_KHR_PORTABILITY_SUBSET_EXTENSION_NAME

enum {
    GRAPHICS_FAMILY,
    COMPUTE_FAMILY,
    TRANSFER_FAMILY,
    SPARSE_FAMILY,
    MAX_FAMILIES
};

/* The functions that this driver changes, each with the name of its replacement. */
#define REPLACED(X)                                            \
    X(CreateInstance, create_instance)                         \
    X(EnumerateDeviceExtensionProperties, list_extensions)     \
    X(GetPhysicalDeviceProperties, get_properties)             \
    X(GetPhysicalDeviceProperties2, get_properties_2)          \
    X(GetPhysicalDeviceFeatures, get_features)                 \
    X(GetPhysicalDeviceFeatures2, get_features_2)              \
    X(GetPhysicalDeviceQueueFamilyProperties, get_families)    \
    X(GetPhysicalDeviceQueueFamilyProperties2, get_families_2) \
    X(GetPhysicalDeviceSurfaceSupportKHR, get_surface_support) \
    X(CreateDevice, create_device)                             \
    X(DestroyDevice, destroy_device)                           \
    X(GetDeviceProcAddr, get_device_function)                  \
    X(GetDeviceQueue, get_queue)                               \
    X(GetDeviceQueue2, get_queue_2)                            \
    X(CreateCommandPool, create_command_pool)                  \
    X(SetDebugUtilsObjectNameEXT, set_name)                    \
    X(WaitSemaphores, wait_for_semaphores)                     \
    X(DestroySemaphore, destroy_semaphore)                     \
    X(QueueSubmit, submit)                                     \
    X(QueueSubmit2, submit_2)                                  \
    X(QueueBindSparse, bind_sparse)                            \
    X(QueuePresentKHR, present)                                \
    X(QueueWaitIdle, wait_idle)

/* Lavapipe has the same functions for every instance and device. */
static struct {
#define DECLARE(name, replacement) PFN_vk##name name;
    REPLACED(DECLARE)
#undef DECLARE
} real;

typedef struct test_queue {
    VK_LOADER_DATA loader; /* the loader writes to the start of every queue */
    VkQueue real;
} test_queue;

typedef struct test_device {
    VkDevice handle; /* null while the entry is free */
    test_queue queues[MAX_FAMILIES];
} test_device;

static test_device devices[MAX_DEVICES];
static pthread_mutex_t devices_mutex = PTHREAD_MUTEX_INITIALIZER;
/* The program may use two queues at once, but they are one queue to lavapipe. */
static pthread_mutex_t queue_mutex = PTHREAD_MUTEX_INITIALIZER;

static VkResult create_instance(const VkInstanceCreateInfo *info, const VkAllocationCallbacks *host,
                                VkInstance *instance) {
    return settings_read() ? real.CreateInstance(info, host, instance) : VK_ERROR_INITIALIZATION_FAILED;
}

static VkResult list_extensions(VkPhysicalDevice gpu, const char *layer, uint32_t *count, VkExtensionProperties *told) {
    VkExtensionProperties all[MAX_EXTENSIONS];
    uint32_t total = MAX_EXTENSIONS - 1;
    VkResult result = real.EnumerateDeviceExtensionProperties(gpu, layer, &total, all);
    if (result != VK_SUCCESS)
        return result;
    if (settings_value(PORTABILITY, false))
        all[total++] = (VkExtensionProperties){PORTABILITY, 1};
    uint32_t kept = 0;
    for (uint32_t index = 0; index < total; index++)
        if (settings_value(all[index].extensionName, true))
            all[kept++] = all[index];
    *count = told && *count < kept ? *count : kept;
    if (told)
        memcpy(told, all, *count * sizeof *told);
    return *count < kept ? VK_INCOMPLETE : VK_SUCCESS;
}

static void get_properties(VkPhysicalDevice gpu, VkPhysicalDeviceProperties *properties) {
    real.GetPhysicalDeviceProperties(gpu, properties);
    settings_lower_limits(&properties->limits, NULL);
}

static void get_properties_2(VkPhysicalDevice gpu, VkPhysicalDeviceProperties2 *all) {
    real.GetPhysicalDeviceProperties2(gpu, all);
    settings_lower_limits(&all->properties.limits, all->pNext);
}

static void get_features(VkPhysicalDevice gpu, VkPhysicalDeviceFeatures *features) {
    real.GetPhysicalDeviceFeatures(gpu, features);
    settings_drop_features(features, NULL);
}

static void get_features_2(VkPhysicalDevice gpu, VkPhysicalDeviceFeatures2 *all) {
    real.GetPhysicalDeviceFeatures2(gpu, all);
    settings_drop_features(&all->features, all->pNext);
}

static uint32_t count_families(uint32_t room) {
    return (uint32_t)min_u64(room, settings_value("sparse_family", false) ? MAX_FAMILIES : SPARSE_FAMILY);
}

static VkQueueFamilyProperties describe_family(uint32_t family) {
    static const VkQueueFlags work[MAX_FAMILIES] = {[GRAPHICS_FAMILY] = VK_QUEUE_GRAPHICS_BIT | VK_QUEUE_COMPUTE_BIT |
                                                                        VK_QUEUE_TRANSFER_BIT,
                                                    [COMPUTE_FAMILY] = VK_QUEUE_COMPUTE_BIT | VK_QUEUE_TRANSFER_BIT,
                                                    [TRANSFER_FAMILY] = VK_QUEUE_TRANSFER_BIT};
    VkQueueFamilyProperties properties = {work[family], 1, 64, {1, 1, 1}};
    if (family == (settings_value("sparse_family", false) ? SPARSE_FAMILY : GRAPHICS_FAMILY))
        properties.queueFlags |= VK_QUEUE_SPARSE_BINDING_BIT;
    /* The default is that of AMD's copy engine. */
    uint32_t side = settings_value("transfer_granularity", 16);
    if (family == TRANSFER_FAMILY)
        properties.minImageTransferGranularity = (VkExtent3D){side, side, (side + 1) / 2};
    return properties;
}

static void get_families(VkPhysicalDevice gpu, uint32_t *count, VkQueueFamilyProperties *told) {
    *count = count_families(told ? *count : UINT32_MAX);
    for (uint32_t family = 0; told && family < *count; family++)
        told[family] = describe_family(family);
}

static void get_families_2(VkPhysicalDevice gpu, uint32_t *count, VkQueueFamilyProperties2 *told) {
    *count = count_families(told ? *count : UINT32_MAX);
    for (uint32_t family = 0; told && family < *count; family++)
        told[family].queueFamilyProperties = describe_family(family);
}

static VkResult get_surface_support(VkPhysicalDevice gpu, uint32_t family, VkSurfaceKHR surface, VkBool32 *supported) {
    *supported = VK_FALSE;
    return family > COMPUTE_FAMILY ? VK_SUCCESS : real.GetPhysicalDeviceSurfaceSupportKHR(gpu, 0, surface, supported);
}

/* Finds the entry that has `handle`, and sets its handle to `new_handle`. A free entry has a null handle. */
static test_device *find_device(VkDevice handle, VkDevice new_handle) {
    pthread_mutex_lock(&devices_mutex);
    test_device *device = devices;
    while (device < devices + MAX_DEVICES && device->handle != handle)
        device++;
    if (device == devices + MAX_DEVICES) {
        fprintf(stderr, "test driver: an unknown device, or more than %d\n", MAX_DEVICES);
        abort();
    }
    device->handle = new_handle;
    pthread_mutex_unlock(&devices_mutex);
    return device;
}

static VkResult create_device(VkPhysicalDevice gpu, const VkDeviceCreateInfo *given, const VkAllocationCallbacks *host,
                              VkDevice *handle) {
    const char *extensions[MAX_EXTENSIONS];
    VkDeviceCreateInfo info = *given;
    info.ppEnabledExtensionNames = extensions;
    info.enabledExtensionCount = 0;
    for (uint32_t index = 0; index < min_u64(given->enabledExtensionCount, MAX_EXTENSIONS); index++)
        if (strcmp(given->ppEnabledExtensionNames[index], PORTABILITY) != 0)
            extensions[info.enabledExtensionCount++] = given->ppEnabledExtensionNames[index];
    info.queueCreateInfoCount = 1;
    info.pQueueCreateInfos = &(VkDeviceQueueCreateInfo){VK_STRUCTURE_TYPE_DEVICE_QUEUE_CREATE_INFO, .queueCount = 1,
                                                        .pQueuePriorities = &(float){1}};
    VkResult result = real.CreateDevice(gpu, &info, host, handle);
    if (result != VK_SUCCESS)
        return result;
    VkQueue queue;
    ((PFN_vkGetDeviceQueue)real.GetDeviceProcAddr(*handle, "vkGetDeviceQueue"))(*handle, 0, 0, &queue);
    test_device *device = find_device(VK_NULL_HANDLE, *handle);
    for (uint32_t family = 0; family < MAX_FAMILIES; family++)
        device->queues[family] = (test_queue){{ICD_LOADER_MAGIC}, queue};
    return VK_SUCCESS;
}

static void destroy_device(VkDevice device, const VkAllocationCallbacks *host) {
    find_device(device, VK_NULL_HANDLE);
    real.DestroyDevice(device, host);
}

static void get_queue(VkDevice device, uint32_t family, uint32_t index, VkQueue *queue) {
    *queue = (VkQueue)&find_device(device, device)->queues[family];
}

static void get_queue_2(VkDevice device, const VkDeviceQueueInfo2 *info, VkQueue *queue) {
    get_queue(device, info->queueFamilyIndex, info->queueIndex, queue);
}

static VkResult create_command_pool(VkDevice device, const VkCommandPoolCreateInfo *given,
                                    const VkAllocationCallbacks *host, VkCommandPool *pool) {
    VkCommandPoolCreateInfo info = *given;
    info.queueFamilyIndex = 0;
    return real.CreateCommandPool(device, &info, host, pool);
}

/* Queues are not named, because lavapipe would take a test_queue for its own queue and write the name into it. */
static VkResult set_name(VkDevice device, const VkDebugUtilsObjectNameInfoEXT *info) {
    return info->objectType == VK_OBJECT_TYPE_QUEUE ? VK_SUCCESS : real.SetDebugUtilsObjectNameEXT(device, info);
}

static VkResult wait_for_semaphores(VkDevice device, const VkSemaphoreWaitInfo *info, uint64_t timeout) {
    if (!settings_value("late", false) || info->flags & VK_SEMAPHORE_WAIT_ANY_BIT)
        return real.WaitSemaphores(device, info, timeout);
    for (uint32_t index = 0; !timeout && index < info->semaphoreCount; index++)
        if (!polls_may_see(info->pSemaphores[index], info->pValues[index]))
            return VK_TIMEOUT;
    VkResult result = real.WaitSemaphores(device, info, timeout);
    for (uint32_t index = 0; result == VK_SUCCESS && index < info->semaphoreCount; index++)
        polls_note_reached(info->pSemaphores[index], info->pValues[index]);
    return result;
}

static void destroy_semaphore(VkDevice device, VkSemaphore semaphore, const VkAllocationCallbacks *host) {
    polls_forget(semaphore);
    real.DestroySemaphore(device, semaphore, host);
}

static VkQueue lock_queue(VkQueue queue) {
    pthread_mutex_lock(&queue_mutex);
    return ((test_queue *)queue)->real;
}

static VkResult unlock_queue(VkResult result) {
    pthread_mutex_unlock(&queue_mutex);
    return result;
}

static VkResult submit(VkQueue queue, uint32_t count, const VkSubmitInfo *infos, VkFence fence) {
    return unlock_queue(real.QueueSubmit(lock_queue(queue), count, infos, fence));
}

static VkResult submit_2(VkQueue queue, uint32_t count, const VkSubmitInfo2 *infos, VkFence fence) {
    return unlock_queue(real.QueueSubmit2(lock_queue(queue), count, infos, fence));
}

static VkResult bind_sparse(VkQueue queue, uint32_t count, const VkBindSparseInfo *infos, VkFence fence) {
    return unlock_queue(real.QueueBindSparse(lock_queue(queue), count, infos, fence));
}

static VkResult present(VkQueue queue, const VkPresentInfoKHR *info) {
    return unlock_queue(real.QueuePresentKHR(lock_queue(queue), info));
}

static VkResult wait_idle(VkQueue queue) {
    return unlock_queue(real.QueueWaitIdle(lock_queue(queue)));
}

static PFN_vkVoidFunction get_device_function(VkDevice device, const char *name);

static bool names_function(const char *name, const char *core_name) {
    size_t length = strlen(core_name);
    return !strncmp(name, core_name, length) && (!name[length] || !strcmp(name + length, "KHR"));
}

/* Keeps lavapipe's function, and returns the one that the loader should call. */
static PFN_vkVoidFunction replace(const char *name, PFN_vkVoidFunction function) {
    if (!function)
        return NULL;
#define REPLACE(member, replacement)                \
    if (names_function(name, "vk" #member)) {       \
        PFN_vk##member checked = replacement;       \
        if (!real.member)                           \
            real.member = (PFN_vk##member)function; \
        return (PFN_vkVoidFunction)checked;         \
    }
    REPLACED(REPLACE)
#undef REPLACE
    /* Other vkQueue functions are hidden, because lavapipe would take a test_queue for its own queue. */
    return strncmp(name, "vkQueue", strlen("vkQueue")) != 0 ? function : NULL;
}

static PFN_vkVoidFunction get_device_function(VkDevice device, const char *name) {
    return replace(name, real.GetDeviceProcAddr(device, name));
}

/* Lavapipe stays loaded. Otherwise what its globals point to would count as leaked. */
static void *lavapipe_symbol(const char *name) {
    static void *library;
    const char *path = getenv("BERTH_TEST_LAVAPIPE");
    if (!library && path && *path)
        library = dlopen(path, RTLD_NOW | RTLD_NODELETE);
    if (!library) {
        fprintf(stderr, "test driver: BERTH_TEST_LAVAPIPE names no library that loads; run scripts/setup test\n");
        abort();
    }
    return dlsym(library, name);
}

PFN_vkVoidFunction vk_icdGetInstanceProcAddr(VkInstance instance, const char *name) {
    /* The vk_icd functions are hidden, because through them the loader would reach lavapipe directly. */
    if (!strncmp(name, "vk_icd", strlen("vk_icd")))
        return NULL;
    return replace(name, ((PFN_vkGetInstanceProcAddr)lavapipe_symbol(__func__))(instance, name));
}

PFN_vkVoidFunction vk_icdGetPhysicalDeviceProcAddr(VkInstance instance, const char *name) {
    return replace(name, ((PFN_vkGetInstanceProcAddr)lavapipe_symbol(__func__))(instance, name));
}

VkResult vk_icdNegotiateLoaderICDInterfaceVersion(uint32_t *version) {
    *version = (uint32_t)min_u64(*version, INTERFACE_VERSION);
    return ((PFN_vkNegotiateLoaderICDInterfaceVersion)lavapipe_symbol(__func__))(version);
}
