/* Implements the layer's interface to the Vulkan loader: joins the chain of each instance and device, and looks up
 * functions. */
#include "layer/hooks.h"

#include <stdlib.h>
#include <string.h>
#include <vulkan/vk_layer.h>

#include "layer/spin.h"

#ifdef _WIN32
#include <windows.h>
#define EXPORTED __declspec(dllexport)
#else
#define EXPORTED __attribute__((visibility("default")))
#endif

/* Version 2 of the loader's layer interface is the first that has the negotiation function. */
#define LOADER_INTERFACE 2

static journal process_journal;
static shared_u32 joining;

/* Pins the layer in memory on Windows, because the loader unloads layers whenever the last instance is destroyed. On
 * other systems a linker flag prevents that. */
static void stay_loaded(void) {
#ifdef _WIN32
    HMODULE module;
    GetModuleHandleExA(GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_PIN, (LPCSTR)&joining,
                       &module);
#endif
}

/* Joins the journal and records the new device. Without a journal the program runs as usual, unrecorded. */
static void start_recording(device_chain *next) {
    uint64_t started = berth__clock_ns();
    const char *path = getenv(JOURNAL_VARIABLE);
    spin_acquire(&joining);
    bool joined = path && journal_join(&process_journal, path);
    spin_release(&joining);
    if (!joined)
        return;
    next->log = &process_journal;
    next->number = add_u32(&next->log->header->devices, 1);
    journal_write(next->log, &(event){.type = EVENT_DEVICE, .device = next->number, .handle = next->log->seat}, 1,
                  started);
}

/* Finds the loader's link structure. Its forms for instances and for devices start with the same fields. The result is
 * not const, because the loader expects each layer to change it. */
static void *find_link(const void *list, VkStructureType type) {
    for (const VkBaseInStructure *item = list; item; item = item->pNext)
        if (item->sType == type && ((const VkLayerDeviceCreateInfo *)item)->function == VK_LAYER_LINK_INFO)
            return (void *)item;
    return NULL;
}

static VKAPI_ATTR VkResult VKAPI_CALL create_instance(const VkInstanceCreateInfo *info,
                                                      const VkAllocationCallbacks *host, VkInstance *instance) {
    VkLayerInstanceCreateInfo *link = find_link(info->pNext, VK_STRUCTURE_TYPE_LOADER_INSTANCE_CREATE_INFO);
    if (!link)
        return VK_ERROR_INITIALIZATION_FAILED;
    PFN_vkGetInstanceProcAddr find = link->u.pLayerInfo->pfnNextGetInstanceProcAddr;
    link->u.pLayerInfo = link->u.pLayerInfo->pNext;
    VkResult result = ((PFN_vkCreateInstance)find(NULL, "vkCreateInstance"))(info, host, instance);
    if (result != VK_SUCCESS)
        return result;
    chain next = {
        .instance = {*instance, find, (PFN_vkDestroyInstance)find(*instance, "vkDestroyInstance"),
                     (PFN_vkGetPhysicalDeviceMemoryProperties)find(*instance, "vkGetPhysicalDeviceMemoryProperties")}};
    if (chain_add(*instance, &next))
        return VK_SUCCESS;
    next.instance.DestroyInstance(*instance, host);
    return VK_ERROR_OUT_OF_HOST_MEMORY;
}

static VKAPI_ATTR void VKAPI_CALL destroy_instance(VkInstance instance, const VkAllocationCallbacks *host) {
    if (!instance)
        return;
    PFN_vkDestroyInstance destroy = chain_find(instance)->instance.DestroyInstance;
    chain_remove(instance);
    destroy(instance, host);
}

static void load_functions(device_chain *next, VkDevice device, const instance_chain *parent) {
#define LOAD(name) next->name = (PFN_vk##name)next->GetDeviceProcAddr(device, "vk" #name);
    DEVICE_FUNCTIONS(LOAD)
#undef LOAD
    /* This function belongs to an instance extension, so only the instance may know it. */
    if (!next->SetDebugUtilsObjectNameEXT)
        next->SetDebugUtilsObjectNameEXT = (PFN_vkSetDebugUtilsObjectNameEXT)parent->GetInstanceProcAddr(
            parent->handle, "vkSetDebugUtilsObjectNameEXT");
}

static VKAPI_ATTR VkResult VKAPI_CALL create_device(VkPhysicalDevice physical, const VkDeviceCreateInfo *info,
                                                    const VkAllocationCallbacks *host, VkDevice *device) {
    VkLayerDeviceCreateInfo *link = find_link(info->pNext, VK_STRUCTURE_TYPE_LOADER_DEVICE_CREATE_INFO);
    if (!link)
        return VK_ERROR_INITIALIZATION_FAILED;
    const instance_chain *parent = &chain_find(physical)->instance;
    const VkLayerDeviceLink *below = link->u.pLayerInfo;
    link->u.pLayerInfo = below->pNext;
    chain next = {.device.GetDeviceProcAddr = below->pfnNextGetDeviceProcAddr};
    PFN_vkCreateDevice create = (PFN_vkCreateDevice)below->pfnNextGetInstanceProcAddr(parent->handle, "vkCreateDevice");
    VkResult result = create(physical, info, host, device);
    if (result != VK_SUCCESS)
        return result;
    load_functions(&next.device, *device, parent);
    parent->GetPhysicalDeviceMemoryProperties(physical, &next.device.memory);
    start_recording(&next.device);
    if (chain_add(*device, &next))
        return VK_SUCCESS;
    next.device.DestroyDevice(*device, host);
    return VK_ERROR_OUT_OF_HOST_MEMORY;
}

static VKAPI_ATTR void VKAPI_CALL destroy_device(VkDevice device, const VkAllocationCallbacks *host) {
    if (!device)
        return;
    const device_chain *next = &chain_find(device)->device;
    PFN_vkDestroyDevice destroy = next->DestroyDevice;
    if (next->log)
        journal_write(next->log, &(event){.type = EVENT_DESTROY, .object = OBJECT_DEVICE, .device = next->number}, 1,
                      berth__clock_ns());
    chain_remove(device);
    destroy(device, host);
}

/* A function that the next layer lacks stays missing, since programs test for features that way. */
static PFN_vkVoidFunction hook_over(PFN_vkVoidFunction below, const char *name) {
    PFN_vkVoidFunction hook = strcmp(name, "vkDestroyDevice") ? hooks_find(name) : (PFN_vkVoidFunction)destroy_device;
    return below && hook ? hook : below;
}

static VKAPI_ATTR PFN_vkVoidFunction VKAPI_CALL find_for_device(VkDevice device, const char *name) {
    if (!strcmp(name, "vkGetDeviceProcAddr"))
        return (PFN_vkVoidFunction)find_for_device;
    return hook_over(chain_find(device)->device.GetDeviceProcAddr(device, name), name);
}

static VKAPI_ATTR PFN_vkVoidFunction VKAPI_CALL find_for_instance(VkInstance instance, const char *name) {
    if (!strcmp(name, "vkGetInstanceProcAddr"))
        return (PFN_vkVoidFunction)find_for_instance;
    if (!strcmp(name, "vkGetDeviceProcAddr"))
        return (PFN_vkVoidFunction)find_for_device;
    if (!strcmp(name, "vkCreateInstance"))
        return (PFN_vkVoidFunction)create_instance;
    if (!strcmp(name, "vkDestroyInstance"))
        return (PFN_vkVoidFunction)destroy_instance;
    if (!strcmp(name, "vkCreateDevice"))
        return (PFN_vkVoidFunction)create_device;
    return instance ? hook_over(chain_find(instance)->instance.GetInstanceProcAddr(instance, name), name) : NULL;
}

/* This is vkNegotiateLoaderLayerInterfaceVersion, which the manifest renames because Vulkan's header declares it
 * without the export attribute. */
EXPORTED VKAPI_ATTR VkResult VKAPI_CALL berth_layer_negotiate(VkNegotiateLayerInterface *terms);

VKAPI_ATTR VkResult VKAPI_CALL berth_layer_negotiate(VkNegotiateLayerInterface *terms) {
    if (terms->loaderLayerInterfaceVersion < LOADER_INTERFACE)
        return VK_ERROR_INITIALIZATION_FAILED;
    stay_loaded();
    terms->loaderLayerInterfaceVersion = LOADER_INTERFACE;
    terms->pfnGetInstanceProcAddr = find_for_instance;
    terms->pfnGetDeviceProcAddr = find_for_device;
    terms->pfnGetPhysicalDeviceProcAddr = NULL;
    return VK_SUCCESS;
}
