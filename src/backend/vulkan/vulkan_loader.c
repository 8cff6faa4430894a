/* Loads Vulkan's functions at run time, so that Berth does not link to the loader, and converts its errors. */
#include "backend/vulkan/vulkan_backend.h"

berth_status berth__vulkan_failure(const host_callbacks *callbacks, const char *call, VkResult result) {
    switch (result) {
    case VK_ERROR_OUT_OF_HOST_MEMORY:
    case VK_ERROR_MEMORY_MAP_FAILED:
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    case VK_ERROR_OUT_OF_DEVICE_MEMORY:
        return BERTH_ERROR_OUT_OF_DEVICE_MEMORY;
    case VK_ERROR_TOO_MANY_OBJECTS:
        return BERTH_ERROR_LIMIT;
    case VK_ERROR_FORMAT_NOT_SUPPORTED:
        return BERTH_ERROR_UNSUPPORTED;
    case VK_ERROR_DEVICE_LOST:
        return BERTH_ERROR_DEVICE_LOST;
    default:
        return FAIL(callbacks, BERTH_ERROR_DRIVER, "%s failed with VkResult %d", call, (int)result);
    }
}

static berth_status open_loader(const host_callbacks *callbacks, vulkan_functions *vk) {
    static const char names[][24] = {
#if defined(_WIN32)
        "vulkan-1.dll",
#elif defined(__APPLE__)
        "libvulkan.1.dylib",
        "libMoltenVK.dylib",
#else
        "libvulkan.so.1",
        "libvulkan.so",
#endif
    };
    for (size_t name = 0; name < COUNT_OF(names) && !vk->library; name++)
        vk->library = berth__library_open(names[name]);
    if (vk->library)
        vk->GetInstanceProcAddr =
            (PFN_vkGetInstanceProcAddr)berth__library_function(vk->library, "vkGetInstanceProcAddr");
    if (!vk->GetInstanceProcAddr)
        return FAIL(callbacks, BERTH_ERROR_UNSUPPORTED, "cannot load %s: install it, or give get_instance_proc_addr",
                    names[0]);
    return BERTH_OK;
}

/* Returns `function`. If it is null, stores its name in `*missing`. */
static PFN_vkVoidFunction require(PFN_vkVoidFunction function, const char *name, const char **missing) {
    if (!function)
        *missing = name;
    return function;
}

static berth_status refuse_missing(const host_callbacks *callbacks, const char *missing) {
    if (missing)
        return FAIL(callbacks, BERTH_ERROR_UNSUPPORTED,
                    "Vulkan has no %s: Berth needs 1.1, and each feature that it is told of enabled", missing);
    return BERTH_OK;
}

berth_status berth__vulkan_load_instance(const host_callbacks *callbacks, const berth_vulkan_desc *desc,
                                         vulkan_functions *vk) {
    *vk = (vulkan_functions){.GetInstanceProcAddr = desc->get_instance_proc_addr};
    if (!desc->instance || !desc->physical_device)
        return REFUSE(callbacks, "the Vulkan description needs an instance and a physical device");
    if (desc->api_version && desc->api_version < VK_API_VERSION_1_1)
        return FAIL(callbacks, BERTH_ERROR_UNSUPPORTED, "api_version is 1.0, and Berth needs 1.1");
    if (!vk->GetInstanceProcAddr)
        RETURN_IF_FAILED(open_loader(callbacks, vk));
    const char *missing = NULL;
#define LOAD(name) \
    vk->name = (PFN_vk##name)require(vk->GetInstanceProcAddr(desc->instance, "vk" #name), "vk" #name, &missing);
    VULKAN_INSTANCE_FUNCTIONS(LOAD)
#undef LOAD
    vk->SetDebugUtilsObjectNameEXT =
        (PFN_vkSetDebugUtilsObjectNameEXT)vk->GetInstanceProcAddr(desc->instance, "vkSetDebugUtilsObjectNameEXT");
    return refuse_missing(callbacks, missing);
}

berth_status berth__vulkan_load_device(vulkan_backend *vulkan) {
    vulkan_functions *vk = &vulkan->vk;
    const char *missing = NULL;
#define LOAD_AS(name, text) \
    vk->name = (PFN_vk##name)require(vk->GetDeviceProcAddr(vulkan->device, text), text, &missing);
#define LOAD(name) LOAD_AS(name, "vk" #name)
#define LOAD_IF_ENABLED(name, feature, core_since) \
    if (vulkan->features & (feature))              \
    LOAD_AS(name, vulkan->version >= (core_since) ? "vk" #name : "vk" #name "KHR")
#define LOAD_IF_PRESENT(name) vk->name = (PFN_vk##name)vk->GetDeviceProcAddr(vulkan->device, "vk" #name);
    VULKAN_DEVICE_FUNCTIONS(LOAD)
    if (vulkan->version >= VK_API_VERSION_1_3) {
        LOAD(GetDeviceBufferMemoryRequirements)
        LOAD(GetDeviceImageMemoryRequirements)
    }
    VULKAN_FEATURE_FUNCTIONS(LOAD_IF_ENABLED)
    LOAD_IF_PRESENT(GetMemoryFdPropertiesKHR)
    LOAD_IF_PRESENT(GetMemoryHostPointerPropertiesEXT)
    return refuse_missing(&vulkan->base.callbacks, missing);
}

void berth__vulkan_unload(vulkan_functions *vk) {
    if (vk->library)
        berth__library_close(vk->library);
}
