/* What each of berth_vulkan_features stands for: asking a GPU for it, and adding it to a device's creation. */
#include "backend/vulkan/vulkan_backend.h"

#include <string.h>

#include "base/number.h"

#define NEVER_CORE UINT32_MAX

typedef struct needed_extension {
    uint32_t feature;
    uint32_t core_since;
    char name[48];
} needed_extension;

static const needed_extension needed_extensions[] = {
    {BERTH_VULKAN_MEMORY_BUDGET, NEVER_CORE, VK_EXT_MEMORY_BUDGET_EXTENSION_NAME},
    {BERTH_VULKAN_DEVICE_ADDRESS, VK_API_VERSION_1_2, VK_KHR_BUFFER_DEVICE_ADDRESS_EXTENSION_NAME},
    {BERTH_VULKAN_ACCELERATION, NEVER_CORE, VK_KHR_ACCELERATION_STRUCTURE_EXTENSION_NAME},
    {BERTH_VULKAN_ACCELERATION, NEVER_CORE, VK_KHR_DEFERRED_HOST_OPERATIONS_EXTENSION_NAME},
    {BERTH_VULKAN_TIMELINE, VK_API_VERSION_1_2, VK_KHR_TIMELINE_SEMAPHORE_EXTENSION_NAME},
    {BERTH_VULKAN_SYNCHRONIZATION_2, VK_API_VERSION_1_3, VK_KHR_SYNCHRONIZATION_2_EXTENSION_NAME},
    {BERTH_VULKAN_BINDLESS, VK_API_VERSION_1_2, VK_EXT_DESCRIPTOR_INDEXING_EXTENSION_NAME},
    {BERTH_VULKAN_MEMORY_PRIORITY, NEVER_CORE, VK_EXT_MEMORY_PRIORITY_EXTENSION_NAME},
    {BERTH_VULKAN_PAGEABLE_MEMORY, NEVER_CORE, VK_EXT_PAGEABLE_DEVICE_LOCAL_MEMORY_EXTENSION_NAME},
};

typedef struct flag_place {
    VkStructureType holder;
    uint32_t offset;
} flag_place;

/* A chain may not have both a flag's own structure and that of the version which took it in. */
typedef struct needed_flag {
    uint32_t features; /* all of which need it together */
    flag_place own;
    flag_place core;
} needed_flag;

#define PLACE(kind, type, flag) \
    { VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_##kind, offsetof(VkPhysicalDevice##type, flag) }
#define BASIC(flag) .own = PLACE(FEATURES_2, Features2, features.flag)
#define IN_1_2(kind, type, flag) PLACE(kind, type, flag), PLACE(VULKAN_1_2_FEATURES, Vulkan12Features, flag)
#define INDEXING(flag) IN_1_2(DESCRIPTOR_INDEXING_FEATURES, DescriptorIndexingFeatures, flag)
#define STRUCTURES(flag) .own = PLACE(ACCELERATION_STRUCTURE_FEATURES_KHR, AccelerationStructureFeaturesKHR, flag)

static const needed_flag needed_flags[] = {
    {BERTH_VULKAN_DEVICE_ADDRESS,
     IN_1_2(BUFFER_DEVICE_ADDRESS_FEATURES, BufferDeviceAddressFeatures, bufferDeviceAddress)},
    {BERTH_VULKAN_ACCELERATION, STRUCTURES(accelerationStructure)},
    {BERTH_VULKAN_TIMELINE, IN_1_2(TIMELINE_SEMAPHORE_FEATURES, TimelineSemaphoreFeatures, timelineSemaphore)},
    {BERTH_VULKAN_SYNCHRONIZATION_2, PLACE(SYNCHRONIZATION_2_FEATURES, Synchronization2Features, synchronization2),
     PLACE(VULKAN_1_3_FEATURES, Vulkan13Features, synchronization2)},
    {BERTH_VULKAN_BINDLESS, INDEXING(descriptorBindingSampledImageUpdateAfterBind)},
    {BERTH_VULKAN_BINDLESS, INDEXING(descriptorBindingStorageImageUpdateAfterBind)},
    {BERTH_VULKAN_BINDLESS, INDEXING(descriptorBindingStorageBufferUpdateAfterBind)},
    {BERTH_VULKAN_BINDLESS, INDEXING(descriptorBindingUniformTexelBufferUpdateAfterBind)},
    {BERTH_VULKAN_BINDLESS, INDEXING(descriptorBindingStorageTexelBufferUpdateAfterBind)},
    {BERTH_VULKAN_BINDLESS, INDEXING(descriptorBindingUpdateUnusedWhilePending)},
    {BERTH_VULKAN_BINDLESS, INDEXING(descriptorBindingPartiallyBound)},
    {BERTH_VULKAN_BINDLESS, INDEXING(runtimeDescriptorArray)},
    {BERTH_VULKAN_BINDLESS | BERTH_VULKAN_ACCELERATION,
     STRUCTURES(descriptorBindingAccelerationStructureUpdateAfterBind)},
    {BERTH_VULKAN_ANISOTROPY, BASIC(samplerAnisotropy)},
    {BERTH_VULKAN_CUBE_ARRAYS, BASIC(imageCubeArray)},
    {BERTH_VULKAN_SPARSE, BASIC(sparseBinding)},
    {BERTH_VULKAN_SPARSE, BASIC(sparseResidencyBuffer)},
    {BERTH_VULKAN_SPARSE, BASIC(sparseResidencyImage2D)},
    {BERTH_VULKAN_MEMORY_PRIORITY,
     .own = PLACE(MEMORY_PRIORITY_FEATURES_EXT, MemoryPriorityFeaturesEXT, memoryPriority)},
    {BERTH_VULKAN_PAGEABLE_MEMORY, .own = PLACE(PAGEABLE_DEVICE_LOCAL_MEMORY_FEATURES_EXT,
                                                PageableDeviceLocalMemoryFeaturesEXT, pageableDeviceLocalMemory)},
};

_Static_assert(sizeof(VkPhysicalDeviceDescriptorIndexingFeatures) <= sizeof((berth_vulkan_additions *)0)->links[0],
               "a link holds the largest structure of the table");

static VkBool32 *flag_in(void *holder, flag_place place) {
    return (VkBool32 *)((char *)holder + place.offset);
}

uint32_t berth_vulkan_usable_version(const vulkan_functions *vk, const berth_vulkan_desc *desc) {
    VkPhysicalDeviceProperties2 properties = {.sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_PROPERTIES_2};
    vk->GetPhysicalDeviceProperties2(desc->physical_device, &properties);
    return (uint32_t)min_u64(properties.properties.apiVersion, max_u64(desc->api_version, VK_API_VERSION_1_1));
}

berth_status berth_vulkan_check_features(const host *engine, uint32_t features) {
    if (features & ~ALL_VULKAN_FEATURES)
        return REFUSE(engine, "features %#x has bits that are none of berth_vulkan_features", features);
    if ((features & BERTH_VULKAN_ACCELERATION) && !(features & BERTH_VULKAN_DEVICE_ADDRESS))
        return REFUSE(engine, "BERTH_VULKAN_ACCELERATION needs BERTH_VULKAN_DEVICE_ADDRESS");
    if ((features & BERTH_VULKAN_PAGEABLE_MEMORY) && !(features & BERTH_VULKAN_MEMORY_PRIORITY))
        return REFUSE(engine, "BERTH_VULKAN_PAGEABLE_MEMORY needs BERTH_VULKAN_MEMORY_PRIORITY");
    return BERTH_OK;
}

static bool has_flag(const vulkan_functions *vk, VkPhysicalDevice gpu, flag_place place) {
    berth_vulkan_link link = {.type = place.holder};
    VkPhysicalDeviceFeatures2 all = {.sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_FEATURES_2};
    all.pNext = place.holder == all.sType ? NULL : &link;
    vk->GetPhysicalDeviceFeatures2(gpu, &all);
    return *flag_in(all.pNext ? (void *)&link : (void *)&all, place);
}

static uint32_t offered_features(const vulkan_functions *vk, const berth_vulkan_desc *desc,
                                 const VkExtensionProperties *extensions, uint32_t count) {
    uint32_t version = berth_vulkan_usable_version(vk, desc);
    uint32_t features = ALL_VULKAN_FEATURES;
    for (const needed_extension *need = needed_extensions; need < needed_extensions + COUNT_OF(needed_extensions);
         need++) {
        bool has = version >= need->core_since;
        for (uint32_t index = 0; index < count && !has; index++)
            has = !strcmp(extensions[index].extensionName, need->name);
        features &= has ? UINT32_MAX : ~need->feature;
    }
    for (const needed_flag *need = needed_flags; need < needed_flags + COUNT_OF(needed_flags); need++)
        if (!(need->features & ~features) && !has_flag(vk, desc->physical_device, need->own))
            features &= ~(need->features & (0 - need->features));
    if (version < VK_API_VERSION_1_2 || !(features & BERTH_VULKAN_DEVICE_ADDRESS))
        features &= ~(uint32_t)BERTH_VULKAN_ACCELERATION;
    return features & BERTH_VULKAN_MEMORY_PRIORITY ? features : features & ~(uint32_t)BERTH_VULKAN_PAGEABLE_MEMORY;
}

static berth_status advise(const host *engine, const vulkan_functions *vk, const berth_vulkan_desc *desc,
                           uint32_t *features) {
    static const char call[] = "vkEnumerateDeviceExtensionProperties";
    uint32_t count = 0;
    RETURN_IF_FAILED(
        vulkan_status(engine, call, vk->EnumerateDeviceExtensionProperties(desc->physical_device, NULL, &count, NULL)));
    uint64_t bytes = (count + 1ULL) * sizeof(VkExtensionProperties);
    VkExtensionProperties *extensions = berth_host_allocate(engine, bytes, _Alignof(VkExtensionProperties));
    if (!extensions)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    berth_status status = vulkan_status(
        engine, call, vk->EnumerateDeviceExtensionProperties(desc->physical_device, NULL, &count, extensions));
    if (status == BERTH_OK)
        *features = offered_features(vk, desc, extensions, count);
    berth_host_free(engine, extensions, bytes);
    return status;
}

berth_status berth_vulkan_advise(const berth_vulkan_desc *desc, uint32_t *features) {
    if (features)
        *features = 0;
    if (!desc || !features)
        return BERTH_ERROR_INVALID_ARGUMENT;
    host engine;
    RETURN_IF_FAILED(berth_host_init(&engine, desc->config.host_memory, desc->config.log));
    vulkan_functions vk;
    berth_status status = berth_vulkan_load_instance(&engine, desc, &vk);
    if (status == BERTH_OK)
        status = advise(&engine, &vk, desc, features);
    berth_vulkan_unload(&vk);
    return status;
}

static void add_extensions(uint32_t features, uint32_t version, VkDeviceCreateInfo *info,
                           berth_vulkan_additions *room) {
    for (uint32_t index = 0; index < info->enabledExtensionCount; index++)
        room->extensions[index] = info->ppEnabledExtensionNames[index];
    info->ppEnabledExtensionNames = room->extensions;
    for (const needed_extension *need = needed_extensions; need < needed_extensions + COUNT_OF(needed_extensions);
         need++) {
        bool lacks = (features & need->feature) && version < need->core_since;
        for (uint32_t index = 0; index < info->enabledExtensionCount && lacks; index++)
            lacks = strcmp(room->extensions[index], need->name) != 0;
        if (lacks)
            room->extensions[info->enabledExtensionCount++] = need->name;
    }
}

static VkBool32 *flag_in_chain(const void *chain, flag_place place) {
    for (const VkBaseInStructure *link = chain; link && place.offset; link = link->pNext)
        if (link->sType == place.holder)
            return flag_in((void *)link, place);
    return NULL;
}

static void add_flags(uint32_t features, VkDeviceCreateInfo *info, berth_vulkan_additions *room) {
    berth_vulkan_link *unused = room->links;
    if (!flag_in_chain(info->pNext, (flag_place)PLACE(FEATURES_2, Features2, features))) {
        room->basic.features = info->pEnabledFeatures ? *info->pEnabledFeatures : (VkPhysicalDeviceFeatures){0};
        info->pEnabledFeatures = &room->basic.features;
    }
    for (const needed_flag *need = needed_flags; need < needed_flags + COUNT_OF(needed_flags); need++) {
        if (need->features & ~features)
            continue;
        VkBool32 *flag = flag_in_chain(info->pNext, need->core);
        flag = flag ? flag : flag_in_chain(info->pNext, need->own);
        if (!flag && need->own.holder == VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_FEATURES_2) {
            flag = flag_in(&room->basic, need->own);
        } else if (!flag) {
            *unused = (berth_vulkan_link){.type = need->own.holder, .next = info->pNext};
            info->pNext = unused;
            flag = flag_in(unused++, need->own);
        }
        *flag = VK_TRUE;
    }
}

berth_status berth_vulkan_enable(const berth_vulkan_desc *desc, VkDeviceCreateInfo *info,
                                 berth_vulkan_additions *room) {
    if (!desc || !info || !room)
        return BERTH_ERROR_INVALID_ARGUMENT;
    host engine;
    RETURN_IF_FAILED(berth_host_init(&engine, desc->config.host_memory, desc->config.log));
    RETURN_IF_FAILED(berth_vulkan_check_features(&engine, desc->features));
    if (info->enabledExtensionCount > BERTH_VULKAN_MAX_EXTENSIONS)
        return FAIL(&engine, BERTH_ERROR_LIMIT, "the device has %u extensions, and Berth adds to at most %d",
                    info->enabledExtensionCount, BERTH_VULKAN_MAX_EXTENSIONS);
    vulkan_functions vk;
    berth_status status = berth_vulkan_load_instance(&engine, desc, &vk);
    if (status == BERTH_OK) {
        add_extensions(desc->features, berth_vulkan_usable_version(&vk, desc), info, room);
        add_flags(desc->features, info, room);
    }
    berth_vulkan_unload(&vk);
    return status;
}
