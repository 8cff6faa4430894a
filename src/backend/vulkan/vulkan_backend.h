#ifndef BERTH_BACKEND_VULKAN_VULKAN_BACKEND_H
#define BERTH_BACKEND_VULKAN_VULKAN_BACKEND_H

#ifndef VK_NO_PROTOTYPES
#define VK_NO_PROTOTYPES
#endif
#include <berth/vulkan.h>

#include "base/array.h"
#include "base/lock.h"
#include "device/backend.h"

/* With VK_USE_PLATFORM_WIN32_KHR, <windows.h> has made macros of two names that are used below. */
#undef CreateEvent
#undef CreateSemaphore

#define VULKAN_INSTANCE_FUNCTIONS(X)             \
    X(EnumerateDeviceExtensionProperties)        \
    X(GetDeviceProcAddr)                         \
    X(GetPhysicalDeviceExternalBufferProperties) \
    X(GetPhysicalDeviceFeatures2)                \
    X(GetPhysicalDeviceFormatProperties)         \
    X(GetPhysicalDeviceImageFormatProperties)    \
    X(GetPhysicalDeviceImageFormatProperties2)   \
    X(GetPhysicalDeviceMemoryProperties2)        \
    X(GetPhysicalDeviceProperties2)              \
    X(GetPhysicalDeviceQueueFamilyProperties)    \
    X(GetPhysicalDeviceSparseImageFormatProperties)

#define VULKAN_DEVICE_FUNCTIONS(X)  \
    X(AllocateCommandBuffers)       \
    X(AllocateDescriptorSets)       \
    X(AllocateMemory)               \
    X(BeginCommandBuffer)           \
    X(BindBufferMemory)             \
    X(BindImageMemory)              \
    X(CmdClearColorImage)           \
    X(CmdClearDepthStencilImage)    \
    X(CmdCopyBuffer)                \
    X(CmdCopyBufferToImage)         \
    X(CmdCopyImage)                 \
    X(CmdCopyImageToBuffer)         \
    X(CmdPipelineBarrier)           \
    X(CreateBuffer)                 \
    X(CreateBufferView)             \
    X(CreateCommandPool)            \
    X(CreateDescriptorPool)         \
    X(CreateDescriptorSetLayout)    \
    X(CreateEvent)                  \
    X(CreateFence)                  \
    X(CreateImage)                  \
    X(CreateImageView)              \
    X(CreateSampler)                \
    X(CreateSemaphore)              \
    X(DestroyBuffer)                \
    X(DestroyBufferView)            \
    X(DestroyCommandPool)           \
    X(DestroyDescriptorPool)        \
    X(DestroyDescriptorSetLayout)   \
    X(DestroyEvent)                 \
    X(DestroyFence)                 \
    X(DestroyImage)                 \
    X(DestroyImageView)             \
    X(DestroySampler)               \
    X(DestroySemaphore)             \
    X(EndCommandBuffer)             \
    X(FlushMappedMemoryRanges)      \
    X(FreeMemory)                   \
    X(GetBufferMemoryRequirements2) \
    X(GetImageMemoryRequirements2)  \
    X(InvalidateMappedMemoryRanges) \
    X(MapMemory)                    \
    X(QueueSubmit)                  \
    X(ResetCommandPool)             \
    X(ResetDescriptorPool)          \
    X(ResetFences)                  \
    X(UnmapMemory)                  \
    X(UpdateDescriptorSets)         \
    X(WaitForFences)

/* Null where the version, the extension or the feature is missing. */
#define VULKAN_OPTIONAL_FUNCTIONS(X)            \
    X(CmdPipelineBarrier2)                      \
    X(CmdResetEvent2)                           \
    X(CmdSetEvent2)                             \
    X(CmdWaitEvents2)                           \
    X(CreateAccelerationStructureKHR)           \
    X(DestroyAccelerationStructureKHR)          \
    X(GetAccelerationStructureDeviceAddressKHR) \
    X(GetBufferDeviceAddress)                   \
    X(GetDeviceBufferMemoryRequirements)        \
    X(GetDeviceImageMemoryRequirements)         \
    X(GetImageSparseMemoryRequirements)         \
    X(GetMemoryFdPropertiesKHR)                 \
    X(GetMemoryHostPointerPropertiesEXT)        \
    X(QueueBindSparse)                          \
    X(SetDebugUtilsObjectNameEXT)               \
    X(SetDeviceMemoryPriorityEXT)               \
    X(WaitSemaphores)

#define DECLARE_VULKAN_FUNCTION(name) PFN_vk##name name;

typedef struct vulkan_functions {
    void *library; /* if Berth opened the loader itself */
    PFN_vkGetInstanceProcAddr GetInstanceProcAddr;
    VULKAN_INSTANCE_FUNCTIONS(DECLARE_VULKAN_FUNCTION)
    VULKAN_DEVICE_FUNCTIONS(DECLARE_VULKAN_FUNCTION)
    VULKAN_OPTIONAL_FUNCTIONS(DECLARE_VULKAN_FUNCTION)
} vulkan_functions;

typedef struct table_layout {
    VkDescriptorSetLayout native;
    uint32_t count;
    uint8_t kinds[BERTH_MAX_TABLE_ENTRIES];
} table_layout;

typedef struct table_pools {
    ARRAY_OF(VkDescriptorPool) all;
    uint32_t used;
    uint32_t sets; /* these two are of the last that is used */
    uint32_t descriptors;
} table_pools;

/* Under the descriptor layer's lock. */
typedef struct vulkan_sets {
    VkDescriptorSetLayout bindless_layout;
    VkDescriptorPool bindless_pool;
    VkDescriptorSet bindless[BERTH_MAX_FRAMES_IN_FLIGHT];
    ARRAY_OF(table_layout) layouts;
    table_pools tables[BERTH_MAX_FRAMES_IN_FLIGHT];
} vulkan_sets;

#define MEMORY_LOCK_BITS 4

/* Mapping and unmapping need a VkDeviceMemory to themselves, so they exclude binds to it. These locks are leaves. */
typedef struct memory_lock {
    _Alignas(CACHE_LINE) lock mutex;
} memory_lock;

static inline uint32_t lock_number_of(uint64_t memory) {
    return (uint32_t)(memory * 0x9E3779B97F4A7C15U >> (64 - MEMORY_LOCK_BITS));
}

/* The features of VK_KHR_portability_subset that Berth uses. A device without that extension has them all. */
enum portability_features {
    PORTABLE_EVENTS = 0x1,
    PORTABLE_REINTERPRETATION = 0x2,
    PORTABLE_VOLUME_SLICES = 0x4,
    PORTABLE_MULTISAMPLE_ARRAYS = 0x8,
    PORTABLE_COMPARISON_SAMPLERS = 0x10,
    PORTABLE_MIP_BIAS = 0x20,
};

typedef struct vulkan_backend {
    backend base;
    vulkan_functions vk;
    VkPhysicalDevice physical_device;
    VkDevice device;
    uint32_t version; /* the lower of the instance's and the device's */
    uint32_t features;
    uint32_t lacks;                         /* of enum portability_features */
    VkPipelineStageFlags2 ray_stages;       /* that stand for shaders in a ray tracing pipeline, if there can be any */
    const VkAllocationCallbacks *allocator; /* null, or the next */
    VkAllocationCallbacks allocator_copy;
    berth_vulkan_queue queues[BERTH_QUEUE_COUNT];
    VkSemaphore timelines[BERTH_QUEUE_COUNT];
    VkQueue sparse_queue;
    berth_queue sparse_lock;   /* the one of `queues` that it is, or BERTH_QUEUE_COUNT */
    uint32_t gpu_family_count; /* all that the GPU has */
    uint32_t family_count;
    uint32_t distinct_families[BERTH_QUEUE_COUNT];
    VkFence fence; /* for lists that are run with no timeline */
    VkPhysicalDeviceLimits limits;
    vulkan_sets sets;
    memory_lock memory_locks[1 << MEMORY_LOCK_BITS];
} vulkan_backend;

/* Memory that cannot be mapped needs none. */
FORCE_INLINE lock *lock_memory(vulkan_backend *vulkan, const native_block *block) {
    if (!(vulkan->base.info.types[block->type].flags & BERTH_TYPE_HOST_VISIBLE))
        return NULL;
    lock *mutex = &vulkan->memory_locks[lock_number_of(block->memory)].mutex;
    lock_acquire(mutex);
    return mutex;
}

FORCE_INLINE berth_status unlock_memory(lock *mutex, berth_status status) {
    if (mutex)
        lock_release(mutex);
    return status;
}

extern const backend_ops berth__vulkan_ops;

/* Creates the back end, which is not yet under a manager. */
berth_status berth__vulkan_open(const berth_vulkan_desc *desc, backend **opened);

static inline vulkan_backend *vulkan_of(backend *self) {
    return (vulkan_backend *)self;
}

/* Handles are pointers on 64-bit systems and integers elsewhere. */
#if defined(VK_USE_64_BIT_PTR_DEFINES) && VK_USE_64_BIT_PTR_DEFINES
#define FROM_HANDLE(handle) native_of(handle)
#define TO_HANDLE(type, native) ((type)pointer_of(native))
#else
#define FROM_HANDLE(handle) ((uint64_t)(handle))
#define TO_HANDLE(type, native) ((type)(native))
#endif

COLD berth_status berth__vulkan_failure(const host_callbacks *callbacks, const char *call, VkResult result);

FORCE_INLINE berth_status vulkan_status(const host_callbacks *callbacks, const char *call, VkResult result) {
    if (LIKELY(result == VK_SUCCESS))
        return BERTH_OK;
    berth_status status = berth__vulkan_failure(callbacks, call, result);
    return status == BERTH_OK ? BERTH_ERROR_DRIVER : status;
}

/* Calls a function that returns VkResult, and yields a berth_status. */
#define VULKAN_CALL(vulkan, name, ...) \
    vulkan_status(&(vulkan)->base.callbacks, "vk" #name, (vulkan)->vk.name(__VA_ARGS__))

#define ALL_VULKAN_FEATURES (2U * BERTH_VULKAN_RAY_TRACING_PIPELINE - 1)

uint32_t berth__vulkan_usable_version(const vulkan_functions *vk, const berth_vulkan_desc *desc);
berth_status berth__vulkan_check_features(const host_callbacks *callbacks, uint32_t features);
berth_status berth__vulkan_read_portability(vulkan_backend *vulkan, const berth_vulkan_desc *desc);
/* `what` needs that feature of the portability subset. */
berth_status berth__vulkan_refuse_portability(const vulkan_backend *vulkan, const char *what, const char *feature);

/* The most that a bindless set can hold on a GPU. Both are 0 if that is too few to be of use. */
typedef struct bindless_limits {
    uint32_t views;
    uint32_t samplers;
} bindless_limits;

bindless_limits berth__vulkan_bindless_limits(const vulkan_functions *vk, const berth_vulkan_desc *desc,
                                              uint32_t features);
/* A bit for each of the GPU's first 32 queue families that can bind sparse memory. */
uint32_t berth__vulkan_sparse_families(const vulkan_functions *vk, VkPhysicalDevice gpu);

/* The first structure of that type in a pNext chain, or null. */
static inline const void *find_in_chain(const void *chain, VkStructureType type) {
    const VkBaseInStructure *link = chain;
    while (link && link->sType != type)
        link = link->pNext;
    return link;
}

/* Whatever they return, the functions have to be unloaded. */
berth_status berth__vulkan_load_instance(const host_callbacks *callbacks, const berth_vulkan_desc *desc,
                                         vulkan_functions *vk);
berth_status berth__vulkan_load_device(vulkan_backend *vulkan);
void berth__vulkan_unload(vulkan_functions *vk);

berth_status berth__vulkan_allocate(backend *self, const block_desc *order, native_block *block);
void berth__vulkan_release(backend *self, native_block *block);
berth_status berth__vulkan_map(backend *self, native_block *block, void **pointer);
void berth__vulkan_unmap(backend *self, native_block *block);
berth_status berth__vulkan_sync(backend *self, const native_block *block, uint64_t offset, uint64_t size, bool flush);
bool berth__vulkan_set_priority(backend *self, const native_block *block, berth_priority priority);
void berth__vulkan_read_budgets(backend *self, driver_budget budgets[BERTH_MAX_HEAPS]);

berth_status berth__vulkan_describe(backend *self, resource_info *resource);
berth_status berth__vulkan_bind(backend *self, resource_info *resource, const native_block *block, uint64_t offset);
void berth__vulkan_destroy(backend *self, object_type type, uint64_t native);
void berth__vulkan_set_name(backend *self, object_type type, uint64_t native, const char *name);
uint64_t berth__vulkan_buffer_address(vulkan_backend *vulkan, const resource_info *resource);

uint64_t berth__vulkan_typed_limit(backend *self, berth_format format, uint32_t usage);
berth_status berth__vulkan_create_acceleration(backend *self, acceleration_site *site);

VkBufferUsageFlags berth__vulkan_buffer_usage(uint32_t usage, bool typed);

/* A buffer loses nothing by being shared, and its slices can then be on different queues at once. */
FORCE_INLINE VkBufferCreateInfo vulkan_plain_buffer(const vulkan_backend *vulkan, const resource_info *resource) {
    const berth_buffer_desc *desc = resource->buffer;
    VkBufferCreateInfo info = {.sType = VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO,
                               .size = desc->size,
                               .usage =
                                   berth__vulkan_buffer_usage(desc->usage, desc->format || resource->holds_slices)};
    if (vulkan->family_count > 1) {
        info.sharingMode = VK_SHARING_MODE_CONCURRENT;
        info.queueFamilyIndexCount = vulkan->family_count;
        info.pQueueFamilyIndices = vulkan->distinct_families;
    }
    return info;
}

berth_status berth__vulkan_check_image(vulkan_backend *vulkan, const VkImageCreateInfo *info);

/* Sets the queue that binds sparse memory. False, with a warning, if the engine enabled that and gave no such queue. */
bool berth__vulkan_choose_sparse_queue(vulkan_backend *vulkan, berth_vulkan_queue given);
berth_status berth__vulkan_reserve(backend *self, resource_info *resource);
berth_status berth__vulkan_map_tiles(backend *self, const berth_submission *submission, tile_batch tiles);

/* `info` points into the rest. */
typedef struct vulkan_image_info {
    VkImageCreateInfo info;
    VkImageFormatListCreateInfo format_list;
    VkFormat formats[1 + BERTH_MAX_VIEW_FORMATS];
} vulkan_image_info;

void berth__vulkan_image_info(const berth_texture_desc *desc, uint32_t version, vulkan_image_info *image);

VkImageAspectFlags berth__vulkan_aspects(berth_format format);

/* What a create info allows. The first two set the plan's `barred` and the other fields that come from a native
 * description, and refuse one that Vulkan would. */
berth_status berth__vulkan_read_buffer_info(const vulkan_backend *vulkan, const VkBufferCreateInfo *info,
                                            resource_info *resource);
berth_status berth__vulkan_read_image_info(const vulkan_backend *vulkan, const VkImageCreateInfo *info,
                                           resource_info *resource);
bool berth__vulkan_adopt_native_shape(const berth_texture_desc *desc, berth_texture_shape *shape);
/* From its second usage flags, if it has them. */
uint64_t berth__vulkan_usage_of(const VkBufferCreateInfo *info);
/* All of berth_buffer_usage that a native usage amounts to. */
uint32_t berth__vulkan_neutral_usage(uint64_t usage);

/* The handle types of external memory that a chain names, be it of memory or of a resource. */
uint32_t berth__vulkan_handle_types(const void *chain);
/* For memory with a chain of the engine's. The first two make the create info name the handle types that the memory is
 * exported or imported as, with `added` as room for a further link. */
berth_status berth__vulkan_share_buffer(vulkan_backend *vulkan, const void *memory_chain, VkBufferCreateInfo *info,
                                        VkExternalMemoryBufferCreateInfo *added);
berth_status berth__vulkan_share_image(vulkan_backend *vulkan, const void *memory_chain, VkImageCreateInfo *info,
                                       VkExternalMemoryImageCreateInfo *added);
/* BERTH_ERROR_OUT_OF_DEVICE_MEMORY if only the memory type is wrong, so that the next is tried. */
berth_status berth__vulkan_check_import(vulkan_backend *vulkan, const block_desc *order);

berth_status berth__vulkan_open_list(backend *self, berth_queue queue, own_list *list);
berth_status berth__vulkan_close_list(backend *self, void *list);
void berth__vulkan_destroy_list(backend *self, own_list *list);
berth_status berth__vulkan_run_list(backend *self, void *list);
berth_status berth__vulkan_clear_target(backend *self, void *list, uint64_t native, const berth_texture_shape *shape,
                                        bool poisons);
void berth__vulkan_copy_bytes(backend *self, void *list, uint64_t from, uint64_t to, const byte_copy *copies,
                              uint32_t count);
void berth__vulkan_copy_part(backend *self, void *list, const part_copy *copy);
void berth__vulkan_copy_texels(backend *self, void *list, const texel_copy *copy);

void berth__vulkan_barriers(backend *self, void *list, const barrier_batch *batch);
berth_status berth__vulkan_ready_event(backend *self, uint64_t *event);
void berth__vulkan_destroy_event(backend *self, uint64_t event);

static inline bool is_image_view(const descriptor *view) {
    return view->kind == BERTH_SLOT_TEXTURE || view->kind == BERTH_SLOT_STORAGE_TEXTURE || view->kind == SLOT_TARGET;
}

berth_status berth__vulkan_open_descriptors(backend *self, descriptor_sizes sizes);
void berth__vulkan_close_descriptors(backend *self);
berth_status berth__vulkan_create_view(backend *self, const view_plan *plan, descriptor *made);
berth_status berth__vulkan_create_sampler(backend *self, const berth_sampler_desc *desc, descriptor *made);
void berth__vulkan_write_slots(backend *self, uint32_t copy, const descriptor *all, uint32_t count);
berth_status berth__vulkan_write_table(backend *self, uint32_t copy, const descriptor *all, uint32_t count,
                                       berth_table *table);
void berth__vulkan_destroy_view(backend *self, const descriptor *made);
void berth__vulkan_empty_tables(backend *self, uint32_t copy);

berth_status berth__vulkan_find_layout(vulkan_backend *vulkan, const uint8_t *kinds, uint32_t count,
                                       VkDescriptorSetLayout *layout);

berth_status berth__vulkan_open_timeline(backend *self, berth_queue queue);
berth_status berth__vulkan_send(backend *self, const berth_submission *submission, const void *extras);
berth_status berth__vulkan_await(backend *self, berth_queue queue, uint64_t value, uint64_t timeout_ns,
                                 uint64_t *reached);
void berth__vulkan_finish_timelines(vulkan_backend *vulkan);

#endif
