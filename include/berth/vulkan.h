/* Berth on Vulkan 1.1 or later. */
#ifndef BERTH_VULKAN_H
#define BERTH_VULKAN_H

#include <berth/descriptor.h>

#include <vulkan/vulkan.h>

enum berth_vulkan_features {
    BERTH_VULKAN_MEMORY_BUDGET = 0x1,      /* VK_EXT_memory_budget */
    BERTH_VULKAN_DEVICE_ADDRESS = 0x2,     /* bufferDeviceAddress */
    BERTH_VULKAN_ACCELERATION = 0x4,       /* accelerationStructure, and the one above */
    BERTH_VULKAN_TIMELINE = 0x8,           /* timelineSemaphore, for <berth/frame.h> */
    BERTH_VULKAN_SYNCHRONIZATION_2 = 0x10, /* without it barriers are coarser, and are not split */
    BERTH_VULKAN_BINDLESS = 0x20,          /* descriptor indexing, with updates after binding */
    BERTH_VULKAN_ANISOTROPY = 0x40,        /* samplerAnisotropy */
    BERTH_VULKAN_MEMORY_PRIORITY = 0x80,   /* VK_EXT_memory_priority */
    BERTH_VULKAN_PAGEABLE_MEMORY = 0x100,  /* VK_EXT_pageable_device_local_memory, and the one above */
    BERTH_VULKAN_SPARSE = 0x200,           /* sparseBinding, sparseResidencyBuffer and sparseResidencyImage2D */
    BERTH_VULKAN_CUBE_ARRAYS = 0x400,      /* imageCubeArray */
    /* rayTracingPipeline; ignored without BERTH_VULKAN_ACCELERATION. A device that has its extension without this flag
     * gets barriers of all stages. */
    BERTH_VULKAN_RAY_TRACING_PIPELINE = 0x800,
};

typedef struct berth_vulkan_queue {
    VkQueue queue;
    uint32_t family;
} berth_vulkan_queue;

/* The instance and the device must outlive the manager. */
typedef struct berth_vulkan_desc {
    VkInstance instance;
    VkPhysicalDevice physical_device;
    VkDevice device;
    uint32_t api_version;                             /* the instance's; 0 means 1.1 */
    uint32_t features;                                /* those that the device was created with */
    berth_vulkan_queue queues[BERTH_QUEUE_COUNT];     /* only calls that submit need one */
    PFN_vkGetInstanceProcAddr get_instance_proc_addr; /* null uses the system's loader */
    const VkAllocationCallbacks *allocator;           /* for every Vulkan object that Berth makes; copied */
    berth_config config;
    /* For tiles, on a GPU where the family of none of `queues` has VK_QUEUE_SPARSE_BINDING_BIT. Only Berth may use it.
     */
    berth_vulkan_queue sparse_queue;
} berth_vulkan_desc;

/* Both are for before the device is created, with `device` still null. The first tells what this GPU has that is worth
 * enabling. */
BERTH_API berth_status berth_vulkan_advise(const berth_vulkan_desc *desc, uint32_t *features);

#define BERTH_VULKAN_MAX_EXTENSIONS 256

typedef struct berth_vulkan_link {
    VkStructureType type;
    const void *next;
    VkBool32 flags[28];
} berth_vulkan_link;

/* What the create info points into afterwards. The fields are Berth's. */
typedef struct berth_vulkan_additions {
    const char *extensions[BERTH_VULKAN_MAX_EXTENSIONS + 32];
    VkPhysicalDeviceFeatures2 basic;
    berth_vulkan_link links[16];
} berth_vulkan_additions;

/* Adds the extensions and features that desc->features stands for. Where the chain has a structure for one already, it
 * sets the flag there, so the chain has to be writable. On a GPU with VK_KHR_portability_subset it also enables that,
 * and those of its features that Berth uses: berth_vulkan_create takes each that the GPU has to be enabled. */
BERTH_API berth_status berth_vulkan_enable(const berth_vulkan_desc *desc, VkDeviceCreateInfo *info,
                                           berth_vulkan_additions *room);

/* Debug names reach the driver if the instance has VK_EXT_debug_utils. */
BERTH_API berth_status berth_vulkan_create(const berth_vulkan_desc *desc, berth_manager **gpu);

/* VK_NULL_HANDLE, and a message, for a bad handle. The first three take no lock. */
BERTH_API VkBuffer berth_vulkan_buffer(berth_manager *gpu, berth_buffer buffer);
BERTH_API VkImage berth_vulkan_texture(berth_manager *gpu, berth_texture texture);
BERTH_API VkAccelerationStructureKHR berth_vulkan_acceleration(berth_manager *gpu, berth_acceleration structure);
/* Bind to it at the allocation's offset, but map it only through Berth. Vulkan forbids a bind while another thread maps
 * the block, which berth_buffer_place and berth_texture_place see to. */
BERTH_API VkDeviceMemory berth_vulkan_memory(berth_manager *gpu, berth_allocation allocation);

/* The semaphore that counts a queue's tickets. Signal it only as berth_submit_prepare says. */
BERTH_API VkSemaphore berth_vulkan_timeline(berth_manager *gpu, berth_queue queue);

/* The binary semaphores of a swap chain. Either may be null. */
typedef struct berth_vulkan_semaphores {
    VkSemaphore wait;
    VkPipelineStageFlags wait_stages; /* 0 is all */
    VkSemaphore signal;
} berth_vulkan_semaphores;

/* As berth_submit, with those too. If another queue family has to release a presented image first, that release waits
 * for `wait`. */
BERTH_API berth_status berth_vulkan_submit(berth_manager *gpu, const berth_submit_desc *desc,
                                           berth_vulkan_semaphores semaphores, berth_ticket *ticket);

/* Fetch a view's anew after its resource has moved. */
BERTH_API VkImageView berth_vulkan_view(berth_manager *gpu, berth_view view);
BERTH_API VkSampler berth_vulkan_sampler(berth_manager *gpu, berth_sampler sampler);

/* The open frame's bindless set, which differs from frame to frame, and the one layout of them all. Each binding is a
 * berth_slot_kind, and an array for all stages. */
BERTH_API VkDescriptorSet berth_vulkan_bindless_set(berth_manager *gpu);
BERTH_API VkDescriptorSetLayout berth_vulkan_bindless_layout(berth_manager *gpu);

/* The layout of every table that has entries of these kinds. It is the manager's. */
BERTH_API VkDescriptorSetLayout berth_vulkan_table_layout(berth_manager *gpu, const berth_slot_kind *kinds,
                                                          uint32_t count);
BERTH_API VkDescriptorSet berth_vulkan_table_set(berth_table table);

/* The layout that a texture of this format is in for a berth_use, as a render pass or a copy has to name it. A
 * native or imported depth image that is no depth target is sampled as colour is: give BERTH_FORMAT_UNDEFINED. */
BERTH_API VkImageLayout berth_vulkan_layout(berth_format format, uint32_t use);

/* A description that creates exactly `info`. Add a name and the memory to it. */
BERTH_API berth_buffer_desc berth_vulkan_buffer_desc(const VkBufferCreateInfo *info);
BERTH_API berth_texture_desc berth_vulkan_texture_desc(const VkImageCreateInfo *info);

/* Gives a handle to a resource that the engine keeps, such as a swap-chain image. Destroying the handle leaves the
 * resource alone; with frames its views outlast that, so use berth_texture_destroy_now before destroying the swap
 * chain. A neutral description promises that the resource can be copied to and from, and has VK_SHARING_MODE_EXCLUSIVE.
 * For any other, such as the image of a concurrent swap chain, fill in a create info that describes it, and wrap that.
 */
BERTH_API berth_status berth_vulkan_buffer_import(berth_manager *gpu, VkBuffer native, const berth_buffer_desc *desc,
                                                  berth_buffer *buffer);
BERTH_API berth_status berth_vulkan_texture_import(berth_manager *gpu, VkImage native, const berth_texture_desc *desc,
                                                   berth_texture *texture);

/* One of the two, or neither. */
typedef struct berth_vulkan_resource {
    VkBuffer buffer;
    VkImage image;
} berth_vulkan_resource;

/* Hands over the resource that the engine made on a raw allocation, with the same allocator as the manager's. Berth
 * destroys it when the allocation is destroyed or another is attached. */
BERTH_API berth_status berth_vulkan_attach(berth_manager *gpu, berth_allocation allocation,
                                           berth_vulkan_resource resource);
BERTH_API berth_vulkan_resource berth_vulkan_attached(berth_manager *gpu, berth_allocation allocation);

#endif
