#include "backend/vulkan/vulkan_backend.h"

#include "base/platform.h"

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
    VULKAN_DEVICE_FUNCTIONS(LOAD)
    if (vulkan->version >= VK_API_VERSION_1_3) {
        LOAD(GetDeviceBufferMemoryRequirements)
        LOAD(GetDeviceImageMemoryRequirements)
    }
    if (vulkan->features & BERTH_VULKAN_DEVICE_ADDRESS) {
        const char *name =
            vulkan->version >= VK_API_VERSION_1_2 ? "vkGetBufferDeviceAddress" : "vkGetBufferDeviceAddressKHR";
        LOAD_AS(GetBufferDeviceAddress, name)
    }
    if (vulkan->features & BERTH_VULKAN_TIMELINE) {
        const char *name = vulkan->version >= VK_API_VERSION_1_2 ? "vkWaitSemaphores" : "vkWaitSemaphoresKHR";
        LOAD_AS(WaitSemaphores, name)
    }
    if (vulkan->features & BERTH_VULKAN_SYNCHRONIZATION_2) {
        bool is_core = vulkan->version >= VK_API_VERSION_1_3;
        LOAD_AS(CmdPipelineBarrier2, is_core ? "vkCmdPipelineBarrier2" : "vkCmdPipelineBarrier2KHR")
        LOAD_AS(CmdResetEvent2, is_core ? "vkCmdResetEvent2" : "vkCmdResetEvent2KHR")
        LOAD_AS(CmdSetEvent2, is_core ? "vkCmdSetEvent2" : "vkCmdSetEvent2KHR")
        LOAD_AS(CmdWaitEvents2, is_core ? "vkCmdWaitEvents2" : "vkCmdWaitEvents2KHR")
    }
    if (vulkan->features & BERTH_VULKAN_PAGEABLE_MEMORY) {
        LOAD(SetDeviceMemoryPriorityEXT)
    }
    if (vulkan->features & BERTH_VULKAN_SPARSE) {
        LOAD(GetImageSparseMemoryRequirements)
        LOAD(QueueBindSparse)
    }
    if (vulkan->features & BERTH_VULKAN_ACCELERATION) {
        LOAD(CreateAccelerationStructureKHR)
        LOAD(DestroyAccelerationStructureKHR)
        LOAD(GetAccelerationStructureDeviceAddressKHR)
    }
/* These are there only if the engine enabled their extensions. */
#define LOAD_IF_THERE(name) vk->name = (PFN_vk##name)vk->GetDeviceProcAddr(vulkan->device, "vk" #name);
    LOAD_IF_THERE(GetMemoryFdPropertiesKHR)
    LOAD_IF_THERE(GetMemoryHostPointerPropertiesEXT)
#undef LOAD_IF_THERE
#undef LOAD
#undef LOAD_AS
    return refuse_missing(&vulkan->base.callbacks, missing);
}

void berth__vulkan_unload(vulkan_functions *vk) {
    if (vk->library)
        berth__library_close(vk->library);
}
