#ifndef BERTH_BACKEND_VULKAN_H
#define BERTH_BACKEND_VULKAN_H

#ifndef VK_NO_PROTOTYPES
#define VK_NO_PROTOTYPES
#endif
#include <berth/vulkan.h>

#include "base/array.h"
#include "base/lock.h"
#include "device/backend.h"

#define VULKAN_INSTANCE_FUNCTIONS(X)          \
    X(EnumerateDeviceExtensionProperties)     \
    X(GetDeviceProcAddr)                      \
    X(GetPhysicalDeviceFeatures2)             \
    X(GetPhysicalDeviceFormatProperties)      \
    X(GetPhysicalDeviceImageFormatProperties) \
    X(GetPhysicalDeviceMemoryProperties2)     \
    X(GetPhysicalDeviceProperties2)           \
    X(GetPhysicalDeviceQueueFamilyProperties) \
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
    X(ResetEvent)                   \
    X(ResetFences)                  \
    X(UnmapMemory)                  \
    X(UpdateDescriptorSets)         \
    X(WaitForFences)

/* Null where the version, the extension or the feature is missing. */
#define VULKAN_OPTIONAL_FUNCTIONS(X)            \
    X(CmdPipelineBarrier2)                      \
    X(CmdSetEvent2)                             \
    X(CmdWaitEvents2)                           \
    X(CreateAccelerationStructureKHR)           \
    X(DestroyAccelerationStructureKHR)          \
    X(GetAccelerationStructureDeviceAddressKHR) \
    X(GetBufferDeviceAddress)                   \
    X(GetDeviceBufferMemoryRequirements)        \
    X(GetDeviceImageMemoryRequirements)         \
    X(GetImageSparseMemoryRequirements)         \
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

typedef struct vulkan_backend {
    backend base;
    vulkan_functions vk;
    VkPhysicalDevice physical_device;
    VkDevice device;
    uint32_t version; /* the lower of the instance's and the device's */
    uint32_t features;
    const VkAllocationCallbacks *allocator; /* null, or the next */
    VkAllocationCallbacks allocator_copy;
    berth_vulkan_queue queues[BERTH_QUEUE_COUNT];
    VkSemaphore timelines[BERTH_QUEUE_COUNT];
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

extern const backend_ops berth_vulkan_ops;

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

COLD berth_status berth_vulkan_failure(const host *engine, const char *call, VkResult result);

FORCE_INLINE berth_status vulkan_status(const host *engine, const char *call, VkResult result) {
    if (LIKELY(result == VK_SUCCESS))
        return BERTH_OK;
    berth_status status = berth_vulkan_failure(engine, call, result);
    return status == BERTH_OK ? BERTH_ERROR_DRIVER : status;
}

/* Calls a function that returns VkResult, and yields a berth_status. */
#define VULKAN_CALL(vulkan, name, ...) vulkan_status(&(vulkan)->base.engine, "vk" #name, (vulkan)->vk.name(__VA_ARGS__))

#define ALL_VULKAN_FEATURES (2U * BERTH_VULKAN_CUBE_ARRAYS - 1)

uint32_t berth_vulkan_usable_version(const vulkan_functions *vk, const berth_vulkan_desc *desc);
berth_status berth_vulkan_check_features(const host *engine, uint32_t features);

/* Whatever they return, the functions have to be unloaded. */
berth_status berth_vulkan_load_instance(const host *engine, const berth_vulkan_desc *desc, vulkan_functions *vk);
berth_status berth_vulkan_load_device(vulkan_backend *vulkan);
void berth_vulkan_unload(vulkan_functions *vk);

berth_status berth_vulkan_allocate(backend *self, const block_order *order, native_block *block);
void berth_vulkan_release(backend *self, native_block *block);
berth_status berth_vulkan_map(backend *self, native_block *block, void **pointer);
void berth_vulkan_unmap(backend *self, native_block *block);
berth_status berth_vulkan_sync(backend *self, const native_block *block, uint64_t offset, uint64_t size, bool flush);
bool berth_vulkan_set_priority(backend *self, const native_block *block, berth_priority priority);
void berth_vulkan_read_budgets(backend *self, driver_budget budgets[BERTH_MAX_HEAPS]);

berth_status berth_vulkan_describe(backend *self, blueprint *plan);
berth_status berth_vulkan_bind(backend *self, blueprint *plan, const native_block *block, uint64_t offset);
void berth_vulkan_destroy(backend *self, object_type type, uint64_t native);
void berth_vulkan_set_name(backend *self, object_type type, uint64_t native, const char *name);
uint64_t berth_vulkan_buffer_address(vulkan_backend *vulkan, const blueprint *plan);

uint64_t berth_vulkan_typed_limit(backend *self, berth_format format, uint32_t usage);
berth_status berth_vulkan_create_acceleration(backend *self, acceleration_site *site);

VkBufferUsageFlags berth_vulkan_buffer_usage(uint32_t usage, bool typed);

/* A buffer loses nothing by being shared, and its slices can then be on different queues at once. */
FORCE_INLINE VkBufferCreateInfo vulkan_plain_buffer(const vulkan_backend *vulkan, const blueprint *plan) {
    const berth_buffer_desc *desc = plan->buffer;
    VkBufferCreateInfo info = {.sType = VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO,
                               .size = desc->size,
                               .usage = berth_vulkan_buffer_usage(desc->usage, desc->format || plan->holds_slices)};
    if (vulkan->family_count > 1) {
        info.sharingMode = VK_SHARING_MODE_CONCURRENT;
        info.queueFamilyIndexCount = vulkan->family_count;
        info.pQueueFamilyIndices = vulkan->distinct_families;
    }
    return info;
}

berth_status berth_vulkan_check_image(vulkan_backend *vulkan, const VkImageCreateInfo *info);

bool berth_vulkan_has_tiles(const vulkan_backend *vulkan);
berth_status berth_vulkan_reserve(backend *self, blueprint *plan);
berth_status berth_vulkan_map_tiles(backend *self, const berth_submission *submission, tile_batch tiles);

/* `info` points into the rest. */
typedef struct vulkan_image_info {
    VkImageCreateInfo info;
    VkImageFormatListCreateInfo format_list;
    VkFormat formats[1 + BERTH_MAX_VIEW_FORMATS];
} vulkan_image_info;

void berth_vulkan_image_info(const berth_texture_desc *desc, uint32_t version, vulkan_image_info *image);

/* Buffers and images give the two transfer usages the same bits. */
static inline uint8_t vulkan_barred(VkFlags usage, VkSharingMode sharing) {
    return (uint8_t)((usage & VK_IMAGE_USAGE_TRANSFER_SRC_BIT ? 0 : COPY_FROM) |
                     (usage & VK_IMAGE_USAGE_TRANSFER_DST_BIT ? 0 : COPY_TO) |
                     (sharing == VK_SHARING_MODE_CONCURRENT ? 0 : FREE_SHARING));
}

VkImageAspectFlags berth_vulkan_aspects(berth_format format);
/* Refuses a shape that is not that of its native description. */
berth_status berth_vulkan_check_shape(const vulkan_backend *vulkan, const berth_texture_desc *settled);

berth_status berth_vulkan_open_list(backend *self, berth_queue queue, own_list *list);
berth_status berth_vulkan_close_list(backend *self, void *list);
void berth_vulkan_destroy_list(backend *self, own_list *list);
berth_status berth_vulkan_run_list(backend *self, void *list);
berth_status berth_vulkan_clear_target(backend *self, void *list, uint64_t native, const berth_texture_shape *shape,
                                       bool poisons);
void berth_vulkan_copy_bytes(backend *self, void *list, uint64_t from, uint64_t to, const byte_copy *copies,
                             uint32_t count);
void berth_vulkan_copy_part(backend *self, void *list, const part_copy *copy);
void berth_vulkan_copy_texels(backend *self, void *list, const texel_copy *copy);

void berth_vulkan_barriers(backend *self, void *list, const barrier_batch *batch);
berth_status berth_vulkan_ready_event(backend *self, uint64_t *event);
void berth_vulkan_destroy_event(backend *self, uint64_t event);

static inline bool is_image_view(const descriptor *view) {
    return view->kind == BERTH_SLOT_TEXTURE || view->kind == BERTH_SLOT_STORAGE_TEXTURE || view->kind == SLOT_TARGET;
}

berth_status berth_vulkan_open_descriptors(backend *self, descriptor_sizes sizes);
void berth_vulkan_close_descriptors(backend *self);
berth_status berth_vulkan_create_view(backend *self, const view_plan *plan, descriptor *made);
berth_status berth_vulkan_create_sampler(backend *self, const berth_sampler_desc *desc, descriptor *made);
void berth_vulkan_write_slots(backend *self, uint32_t copy, const descriptor *all, uint32_t count);
berth_status berth_vulkan_write_table(backend *self, uint32_t copy, const descriptor *all, uint32_t count,
                                      berth_table *table);
void berth_vulkan_destroy_view(backend *self, const descriptor *made);
void berth_vulkan_empty_tables(backend *self, uint32_t copy);
berth_status berth_vulkan_check_range(const vulkan_backend *vulkan, const descriptor *made);
berth_status berth_vulkan_find_layout(vulkan_backend *vulkan, const uint8_t *kinds, uint32_t count,
                                      VkDescriptorSetLayout *layout);

berth_status berth_vulkan_open_timeline(backend *self, berth_queue queue);
berth_status berth_vulkan_send(backend *self, const berth_submission *submission, const void *extras);
berth_status berth_vulkan_await(backend *self, berth_queue queue, uint64_t value, uint64_t timeout_ns,
                                uint64_t *reached);
void berth_vulkan_finish_timelines(vulkan_backend *vulkan);

#endif
