/* Maps each of berth_vulkan_features to Vulkan's extensions and feature flags, to query a GPU and to create a
 * device. */
#include "backend/vulkan/vulkan_backend.h"

#define NEVER_CORE UINT32_MAX

/* An extension that a feature needs below Vulkan version `core_since`. */
typedef struct needed_extension {
    uint32_t feature;
    uint32_t core_since;
    char name[48];
} needed_extension;

static const needed_extension extension_table[] = {
    {BERTH_VULKAN_MEMORY_BUDGET, NEVER_CORE, VK_EXT_MEMORY_BUDGET_EXTENSION_NAME},
    {BERTH_VULKAN_DEVICE_ADDRESS, VK_API_VERSION_1_2, VK_KHR_BUFFER_DEVICE_ADDRESS_EXTENSION_NAME},
    {BERTH_VULKAN_ACCELERATION, NEVER_CORE, VK_KHR_ACCELERATION_STRUCTURE_EXTENSION_NAME},
    {BERTH_VULKAN_ACCELERATION, NEVER_CORE, VK_KHR_DEFERRED_HOST_OPERATIONS_EXTENSION_NAME},
    {BERTH_VULKAN_RAY_TRACING_PIPELINE, NEVER_CORE, VK_KHR_RAY_TRACING_PIPELINE_EXTENSION_NAME},
    {BERTH_VULKAN_TIMELINE, VK_API_VERSION_1_2, VK_KHR_TIMELINE_SEMAPHORE_EXTENSION_NAME},
    {BERTH_VULKAN_SYNCHRONIZATION_2, VK_API_VERSION_1_3, VK_KHR_SYNCHRONIZATION_2_EXTENSION_NAME},
    {BERTH_VULKAN_BINDLESS, VK_API_VERSION_1_2, VK_EXT_DESCRIPTOR_INDEXING_EXTENSION_NAME},
    {BERTH_VULKAN_MEMORY_PRIORITY, NEVER_CORE, VK_EXT_MEMORY_PRIORITY_EXTENSION_NAME},
    {BERTH_VULKAN_PAGEABLE_MEMORY, NEVER_CORE, VK_EXT_PAGEABLE_DEVICE_LOCAL_MEMORY_EXTENSION_NAME},
};

/* Where a VkBool32 is in a pNext chain. An offset of 0 means nowhere. */
typedef struct flag_location {
    VkStructureType structure_type;
    uint32_t offset;
} flag_location;

/* A feature flag that Berth needs. It may be in two structures, and a chain may have only one of them. */
typedef struct needed_flag {
    uint32_t features;  /* the flag is needed when all these are enabled */
    flag_location own;  /* in the extension's structure */
    flag_location core; /* in the structure of the Vulkan version that made it core, if any */
} needed_flag;

#define LOCATION(kind, type, flag) \
    { VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_##kind, offsetof(VkPhysicalDevice##type, flag) }
#define BASIC(flag) .own = LOCATION(FEATURES_2, Features2, features.flag)
#define IN_1_2(kind, type, flag) LOCATION(kind, type, flag), LOCATION(VULKAN_1_2_FEATURES, Vulkan12Features, flag)
#define INDEXING(flag) IN_1_2(DESCRIPTOR_INDEXING_FEATURES, DescriptorIndexingFeatures, flag)
#define STRUCTURES(flag) .own = LOCATION(ACCELERATION_STRUCTURE_FEATURES_KHR, AccelerationStructureFeaturesKHR, flag)

static const needed_flag flag_table[] = {
    {BERTH_VULKAN_DEVICE_ADDRESS,
     IN_1_2(BUFFER_DEVICE_ADDRESS_FEATURES, BufferDeviceAddressFeatures, bufferDeviceAddress)},
    {BERTH_VULKAN_ACCELERATION, STRUCTURES(accelerationStructure)},
    {BERTH_VULKAN_RAY_TRACING_PIPELINE,
     .own = LOCATION(RAY_TRACING_PIPELINE_FEATURES_KHR, RayTracingPipelineFeaturesKHR, rayTracingPipeline)},
    {BERTH_VULKAN_TIMELINE, IN_1_2(TIMELINE_SEMAPHORE_FEATURES, TimelineSemaphoreFeatures, timelineSemaphore)},
    {BERTH_VULKAN_SYNCHRONIZATION_2, LOCATION(SYNCHRONIZATION_2_FEATURES, Synchronization2Features, synchronization2),
     LOCATION(VULKAN_1_3_FEATURES, Vulkan13Features, synchronization2)},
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
     .own = LOCATION(MEMORY_PRIORITY_FEATURES_EXT, MemoryPriorityFeaturesEXT, memoryPriority)},
    {BERTH_VULKAN_PAGEABLE_MEMORY, .own = LOCATION(PAGEABLE_DEVICE_LOCAL_MEMORY_FEATURES_EXT,
                                                   PageableDeviceLocalMemoryFeaturesEXT, pageableDeviceLocalMemory)},
};

_Static_assert(sizeof(VkPhysicalDeviceDescriptorIndexingFeatures) <= sizeof((berth_vulkan_additions *)0)->links[0],
               "a link holds the largest structure of the table");

/* VkPhysicalDevicePortabilitySubsetFeaturesKHR is only in the beta headers. portability_flags gives, for each bit of
 * enum portability_features, the index of its VkBool32 in that structure. */
#define PORTABILITY_SUBSET "VK_KHR_portability_subset"
#define STRUCTURE_TYPE_PORTABILITY ((VkStructureType)1000163000)
static const uint8_t portability_flags[] = {1, 2, 4, 5, 6, 8};

static flag_location portability_location(size_t feature) {
    return (flag_location){STRUCTURE_TYPE_PORTABILITY, (uint32_t)(offsetof(berth_vulkan_link, flags) +
                                                                  portability_flags[feature] * sizeof(VkBool32))};
}

static VkBool32 *flag_in(void *structure, flag_location location) {
    return (VkBool32 *)((char *)structure + location.offset);
}

uint32_t berth__vulkan_usable_version(const vulkan_functions *vk, const berth_vulkan_desc *desc) {
    VkPhysicalDeviceProperties2 properties = {.sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_PROPERTIES_2};
    vk->GetPhysicalDeviceProperties2(desc->physical_device, &properties);
    return (uint32_t)min_u64(properties.properties.apiVersion, max_u64(desc->api_version, VK_API_VERSION_1_1));
}

berth_status berth__vulkan_check_features(const host_callbacks *callbacks, uint32_t features) {
    if (features & ~ALL_VULKAN_FEATURES)
        return REFUSE(callbacks, "features %#x has bits that are none of berth_vulkan_features", features);
    if ((features & BERTH_VULKAN_ACCELERATION) && !(features & BERTH_VULKAN_DEVICE_ADDRESS))
        return REFUSE(callbacks, "BERTH_VULKAN_ACCELERATION needs BERTH_VULKAN_DEVICE_ADDRESS");
    if ((features & BERTH_VULKAN_PAGEABLE_MEMORY) && !(features & BERTH_VULKAN_MEMORY_PRIORITY))
        return REFUSE(callbacks, "BERTH_VULKAN_PAGEABLE_MEMORY needs BERTH_VULKAN_MEMORY_PRIORITY");
    return BERTH_OK;
}

static bool has_flag(const vulkan_functions *vk, VkPhysicalDevice gpu, flag_location location) {
    berth_vulkan_link link = {.type = location.structure_type};
    VkPhysicalDeviceFeatures2 query = {.sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_FEATURES_2};
    query.pNext = location.structure_type == query.sType ? NULL : &link;
    vk->GetPhysicalDeviceFeatures2(gpu, &query);
    return *flag_in(query.pNext ? (void *)&link : (void *)&query, location);
}

/* A program may clear BERTH_VULKAN_ACCELERATION from the advised features without knowing that
 * BERTH_VULKAN_RAY_TRACING_PIPELINE depends on it. */
static uint32_t drop_unusable_ray_tracing(uint32_t features) {
    return features & BERTH_VULKAN_ACCELERATION ? features : features & ~(uint32_t)BERTH_VULKAN_RAY_TRACING_PIPELINE;
}

typedef struct gpu_extensions {
    uint32_t features; /* whose extensions are all there */
    bool is_portability_subset;
} gpu_extensions;

static bool is_listed(const VkExtensionProperties *extensions, uint32_t count, const char *name) {
    for (uint32_t index = 0; index < count; index++)
        if (!strcmp(extensions[index].extensionName, name))
            return true;
    return false;
}

static berth_status read_extensions(const host_callbacks *callbacks, const vulkan_functions *vk,
                                    const berth_vulkan_desc *desc, gpu_extensions *found) {
    static const char call[] = "vkEnumerateDeviceExtensionProperties";
    uint32_t count = 0;
    RETURN_IF_FAILED(vulkan_status(callbacks, call,
                                   vk->EnumerateDeviceExtensionProperties(desc->physical_device, NULL, &count, NULL)));
    uint64_t bytes = (count + 1ULL) * sizeof(VkExtensionProperties);
    VkExtensionProperties *extensions = berth__host_allocate(callbacks, bytes, _Alignof(VkExtensionProperties));
    if (!extensions)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    berth_status status = vulkan_status(
        callbacks, call, vk->EnumerateDeviceExtensionProperties(desc->physical_device, NULL, &count, extensions));
    count = status == BERTH_OK ? count : 0;
    uint32_t version = berth__vulkan_usable_version(vk, desc);
    *found = (gpu_extensions){ALL_VULKAN_FEATURES, is_listed(extensions, count, PORTABILITY_SUBSET)};
    for (const needed_extension *need = extension_table; need < extension_table + COUNT_OF(extension_table); need++)
        if (version < need->core_since && !is_listed(extensions, count, need->name))
            found->features &= ~need->feature;
    berth__host_free(callbacks, extensions, bytes);
    return status;
}

/* Takes out of `features` those whose flags the GPU lacks, or that its limits or queues make useless. */
static uint32_t usable_features(const vulkan_functions *vk, const berth_vulkan_desc *desc, uint32_t features) {
    for (const needed_flag *need = flag_table; need < flag_table + COUNT_OF(flag_table); need++)
        if (!(need->features & ~features) && !has_flag(vk, desc->physical_device, need->own))
            features &= ~(need->features & (0 - need->features));
    if (berth__vulkan_usable_version(vk, desc) < VK_API_VERSION_1_2 || !(features & BERTH_VULKAN_DEVICE_ADDRESS))
        features &= ~(uint32_t)BERTH_VULKAN_ACCELERATION;
    if (!(features & BERTH_VULKAN_MEMORY_PRIORITY))
        features &= ~(uint32_t)BERTH_VULKAN_PAGEABLE_MEMORY;
    if ((features & BERTH_VULKAN_BINDLESS) &&
        berth__vulkan_bindless_limits(vk, desc, features).views < at_least_one(desc->config.view_capacity))
        features &= ~(uint32_t)BERTH_VULKAN_BINDLESS;
    if (!berth__vulkan_sparse_families(vk, desc->physical_device))
        features &= ~(uint32_t)BERTH_VULKAN_SPARSE;
    return drop_unusable_ray_tracing(features);
}

berth_status berth__vulkan_read_portability(vulkan_backend *vulkan, const berth_vulkan_desc *desc) {
    gpu_extensions offered;
    RETURN_IF_FAILED(read_extensions(&vulkan->base.callbacks, &vulkan->vk, desc, &offered));
    for (size_t feature = 0; offered.is_portability_subset && feature < COUNT_OF(portability_flags); feature++)
        if (!has_flag(&vulkan->vk, desc->physical_device, portability_location(feature)))
            vulkan->lacks |= 1U << feature;
    return BERTH_OK;
}

berth_status berth__vulkan_refuse_portability(const vulkan_backend *vulkan, const char *what, const char *feature) {
    return FAIL(&vulkan->base.callbacks, BERTH_ERROR_UNSUPPORTED,
                "%s needs %s of " PORTABILITY_SUBSET ", which the device lacks", what, feature);
}

berth_status berth_vulkan_advise(const berth_vulkan_desc *desc, uint32_t *features) {
    if (features)
        *features = 0;
    if (!desc || !features)
        return BERTH_ERROR_INVALID_ARGUMENT;
    host_callbacks callbacks;
    RETURN_IF_FAILED(berth__host_init(&callbacks, desc->config.host_memory, desc->config.log));
    vulkan_functions vk;
    gpu_extensions offered;
    berth_status status = berth__vulkan_load_instance(&callbacks, desc, &vk);
    if (status == BERTH_OK)
        status = read_extensions(&callbacks, &vk, desc, &offered);
    if (status == BERTH_OK)
        *features = usable_features(&vk, desc, offered.features);
    berth__vulkan_unload(&vk);
    return status;
}

/* Adds an extension unless it is listed. `info` already points at additions->extensions. */
static void add_extension(const char *name, VkDeviceCreateInfo *info, berth_vulkan_additions *additions) {
    for (uint32_t index = 0; index < info->enabledExtensionCount; index++)
        if (!strcmp(additions->extensions[index], name))
            return;
    additions->extensions[info->enabledExtensionCount++] = name;
}

static void add_extensions(uint32_t features, uint32_t version, VkDeviceCreateInfo *info,
                           berth_vulkan_additions *additions) {
    for (uint32_t index = 0; index < info->enabledExtensionCount; index++)
        additions->extensions[index] = info->ppEnabledExtensionNames[index];
    info->ppEnabledExtensionNames = additions->extensions;
    for (const needed_extension *need = extension_table; need < extension_table + COUNT_OF(extension_table); need++)
        if ((features & need->feature) && version < need->core_since)
            add_extension(need->name, info, additions);
}

static VkBool32 *flag_in_chain(const void *chain, flag_location location) {
    const void *structure = location.offset ? find_in_chain(chain, location.structure_type) : NULL;
    return structure ? flag_in((void *)structure, location) : NULL;
}

/* Enables a flag. If no structure in the chain has it, this adds the structure at `*unused` and advances `*unused`. */
static void set_flag(const needed_flag *need, VkDeviceCreateInfo *info, berth_vulkan_additions *additions,
                     berth_vulkan_link **unused) {
    VkBool32 *flag = flag_in_chain(info->pNext, need->core);
    flag = flag ? flag : flag_in_chain(info->pNext, need->own);
    if (!flag && need->own.structure_type == VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_FEATURES_2) {
        flag = flag_in(&additions->basic, need->own);
    } else if (!flag) {
        **unused = (berth_vulkan_link){.type = need->own.structure_type, .next = info->pNext};
        info->pNext = *unused;
        flag = flag_in((*unused)++, need->own);
    }
    *flag = VK_TRUE;
}

static void add_features(const vulkan_functions *vk, const berth_vulkan_desc *desc, bool is_portability_subset,
                         VkDeviceCreateInfo *info, berth_vulkan_additions *additions) {
    uint32_t features = drop_unusable_ray_tracing(desc->features);
    berth_vulkan_link *unused = additions->links;
    add_extensions(features, berth__vulkan_usable_version(vk, desc), info, additions);
    if (!find_in_chain(info->pNext, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_FEATURES_2)) {
        additions->basic.features = info->pEnabledFeatures ? *info->pEnabledFeatures : (VkPhysicalDeviceFeatures){0};
        info->pEnabledFeatures = &additions->basic.features;
    }
    for (const needed_flag *need = flag_table; need < flag_table + COUNT_OF(flag_table); need++)
        if (!(need->features & ~features))
            set_flag(need, info, additions, &unused);
    if (!is_portability_subset)
        return;
    add_extension(PORTABILITY_SUBSET, info, additions);
    for (size_t feature = 0; feature < COUNT_OF(portability_flags); feature++)
        if (has_flag(vk, desc->physical_device, portability_location(feature)))
            set_flag(&(needed_flag){.own = portability_location(feature)}, info, additions, &unused);
}

berth_status berth_vulkan_enable(const berth_vulkan_desc *desc, VkDeviceCreateInfo *info,
                                 berth_vulkan_additions *room) {
    if (!desc || !info || !room)
        return BERTH_ERROR_INVALID_ARGUMENT;
    host_callbacks callbacks;
    RETURN_IF_FAILED(berth__host_init(&callbacks, desc->config.host_memory, desc->config.log));
    RETURN_IF_FAILED(berth__vulkan_check_features(&callbacks, desc->features));
    if (info->enabledExtensionCount > BERTH_VULKAN_MAX_EXTENSIONS)
        return FAIL(&callbacks, BERTH_ERROR_LIMIT, "the device has %u extensions, and Berth adds to at most %d",
                    info->enabledExtensionCount, BERTH_VULKAN_MAX_EXTENSIONS);
    vulkan_functions vk;
    gpu_extensions offered;
    berth_status status = berth__vulkan_load_instance(&callbacks, desc, &vk);
    if (status == BERTH_OK)
        status = read_extensions(&callbacks, &vk, desc, &offered);
    if (status == BERTH_OK)
        add_features(&vk, desc, offered.is_portability_subset, info, room);
    berth__vulkan_unload(&vk);
    return status;
}
