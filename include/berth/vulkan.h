/* Berth on Vulkan 1.1 or later. */
#ifndef BERTH_VULKAN_H
#define BERTH_VULKAN_H

#include <berth/descriptor.h>

#include <vulkan/vulkan.h>

/* The optional extensions and features that Berth can use, for berth_vulkan_desc::features. */
enum berth_vulkan_features {
    BERTH_VULKAN_MEMORY_BUDGET = 0x1,      /* VK_EXT_memory_budget */
    BERTH_VULKAN_DEVICE_ADDRESS = 0x2,     /* bufferDeviceAddress */
    BERTH_VULKAN_ACCELERATION = 0x4,       /* accelerationStructure, together with bufferDeviceAddress. */
    BERTH_VULKAN_TIMELINE = 0x8,           /* timelineSemaphore, which frames, transfers and views need. */
    BERTH_VULKAN_SYNCHRONIZATION_2 = 0x10, /* synchronization2. Without it, barriers are coarser and are not split. */
    BERTH_VULKAN_BINDLESS = 0x20,          /* descriptor indexing, with updates after binding */
    BERTH_VULKAN_ANISOTROPY = 0x40,        /* samplerAnisotropy */
    BERTH_VULKAN_MEMORY_PRIORITY = 0x80,   /* VK_EXT_memory_priority */
    /* VK_EXT_pageable_device_local_memory, together with VK_EXT_memory_priority. */
    BERTH_VULKAN_PAGEABLE_MEMORY = 0x100,
    BERTH_VULKAN_SPARSE = 0x200,      /* sparseBinding, sparseResidencyBuffer and sparseResidencyImage2D */
    BERTH_VULKAN_CUBE_ARRAYS = 0x400, /* imageCubeArray */
    /* rayTracingPipeline; ignored without BERTH_VULKAN_ACCELERATION. A device that has its extension without this flag
     * gets barriers of all stages. */
    BERTH_VULKAN_RAY_TRACING_PIPELINE = 0x800,
};

/* A queue of the engine's device. */
typedef struct berth_vulkan_queue {
    VkQueue queue;   /* The queue, or VK_NULL_HANDLE for none. */
    uint32_t family; /* The index of its queue family. */
} berth_vulkan_queue;

/* Describes a manager to create on a Vulkan device. The instance and the device must outlive the manager. */
typedef struct berth_vulkan_desc {
    VkInstance instance;              /* The engine's instance. Required. */
    VkPhysicalDevice physical_device; /* The GPU. Required. */
    VkDevice device;                  /* The engine's device. Required by berth_vulkan_create only. */
    uint32_t api_version;             /* The version that the instance was created with. 0 means 1.1. */
    uint32_t features;                /* The berth_vulkan_features that the device is created with, or 0. */
    /* The engine's queues, by berth_queue. Any may be zero; only calls that submit need one. */
    berth_vulkan_queue queues[BERTH_QUEUE_COUNT];
    PFN_vkGetInstanceProcAddr get_instance_proc_addr; /* Loads Vulkan's functions. Null uses the system's loader. */
    const VkAllocationCallbacks *allocator; /* For every Vulkan object that Berth creates, or null. It is copied. */
    berth_config config;                    /* The settings that all back ends share. All zeros is the defaults. */
    /* A queue for mapping tiles, on a GPU where no family of `queues` has VK_QUEUE_SPARSE_BINDING_BIT; otherwise zero.
     * Only Berth may use it. */
    berth_vulkan_queue sparse_queue;
} berth_vulkan_desc;

/* Gets the berth_vulkan_features that this GPU has and that are worth enabling. Call it before the device is created,
 * with desc->device still null. */
BERTH_API berth_status berth_vulkan_advise(const berth_vulkan_desc *desc, uint32_t *features);

/* The most extensions that the create info may have when it is passed to berth_vulkan_enable. */
#define BERTH_VULKAN_MAX_EXTENSIONS 256

/* Storage for one feature structure that berth_vulkan_enable adds to a pNext chain. Only Berth may touch the fields. */
typedef struct berth_vulkan_link {
    VkStructureType type; /* The structure's sType. */
    const void *next;     /* The structure's pNext. */
    VkBool32 flags[28];   /* The structure's feature flags. */
} berth_vulkan_link;

/* Storage that the create info points into after berth_vulkan_enable. Keep it until vkCreateDevice has returned. Only
 * Berth may touch the fields. */
typedef struct berth_vulkan_additions {
    const char *extensions[BERTH_VULKAN_MAX_EXTENSIONS + 32]; /* The engine's extensions, and Berth's. */
    VkPhysicalDeviceFeatures2 basic;                          /* The features of Vulkan 1.0. */
    berth_vulkan_link links[16];                              /* The feature structures that Berth adds. */
} berth_vulkan_additions;

/* Adds the extensions and features of desc->features to a device's create info. Call it before the device is created,
 * with desc->device still null. If the pNext chain already has the structure for a feature, it sets the flag there, so
 * the chain must be writable. On a GPU with VK_KHR_portability_subset it also enables that extension, and those of its
 * features that Berth uses: berth_vulkan_create assumes that each one the GPU has is enabled. */
BERTH_API berth_status berth_vulkan_enable(const berth_vulkan_desc *desc, VkDeviceCreateInfo *info,
                                           berth_vulkan_additions *room);

/* Creates a manager for a Vulkan device. Destroy it with berth_destroy. Debug names reach the driver if the instance
 * has VK_EXT_debug_utils. */
BERTH_API berth_status berth_vulkan_create(const berth_vulkan_desc *desc, berth_manager **gpu);

/* Returns a buffer's VkBuffer; for a slice, its pool's. Do not destroy it. Takes no lock. Logs and returns
 * VK_NULL_HANDLE for a bad handle. */
BERTH_API VkBuffer berth_vulkan_buffer(berth_manager *gpu, berth_buffer buffer);

/* Returns a texture's VkImage. Do not destroy it. Takes no lock. Logs and returns VK_NULL_HANDLE for a bad handle. */
BERTH_API VkImage berth_vulkan_texture(berth_manager *gpu, berth_texture texture);

/* Returns an acceleration structure's native handle. Do not destroy it. Takes no lock. Logs and returns VK_NULL_HANDLE
 * for a bad handle. */
BERTH_API VkAccelerationStructureKHR berth_vulkan_acceleration(berth_manager *gpu, berth_acceleration structure);

/* Returns the block that holds an allocation, or VK_NULL_HANDLE for a bad handle. Bind to it at the allocation's
 * offset, but map it only through Berth. Vulkan forbids a bind while another thread maps the block; berth_buffer_place
 * and berth_texture_place take care of that for you. */
BERTH_API VkDeviceMemory berth_vulkan_memory(berth_manager *gpu, berth_allocation allocation);

/* Returns the timeline semaphore that counts a queue's tickets, or VK_NULL_HANDLE on failure. The manager owns it.
 * Signal it only as berth_submit_prepare says. */
BERTH_API VkSemaphore berth_vulkan_timeline(berth_manager *gpu, berth_queue queue);

/* The binary semaphores of a swap chain, for berth_vulkan_submit. */
typedef struct berth_vulkan_semaphores {
    VkSemaphore wait;                 /* The semaphore to wait for, or VK_NULL_HANDLE. */
    VkPipelineStageFlags wait_stages; /* The stages that wait for it. 0 is all. */
    VkSemaphore signal;               /* The semaphore to signal, or VK_NULL_HANDLE. */
} berth_vulkan_semaphores;

/* Submits as berth_submit does, and also waits for and signals binary semaphores. If another queue family has to
 * release a presented image first, that release waits for semaphores.wait. */
BERTH_API berth_status berth_vulkan_submit(berth_manager *gpu, const berth_submit_desc *desc,
                                           berth_vulkan_semaphores semaphores, berth_ticket *ticket);

/* Returns a view's VkImageView, which Berth owns, or VK_NULL_HANDLE for a bad handle. Fetch it again after its texture
 * has moved. */
BERTH_API VkImageView berth_vulkan_view(berth_manager *gpu, berth_view view);

/* Returns a sampler's VkSampler, which Berth owns, or VK_NULL_HANDLE for a bad handle. */
BERTH_API VkSampler berth_vulkan_sampler(berth_manager *gpu, berth_sampler sampler);

/* Returns the open frame's bindless set, or VK_NULL_HANDLE on failure. The set differs from frame to frame, so fetch it
 * in each. The manager owns it. */
BERTH_API VkDescriptorSet berth_vulkan_bindless_set(berth_manager *gpu);

/* Returns the layout of every bindless set, or VK_NULL_HANDLE on failure. Each binding is a berth_slot_kind, and an
 * array that all stages can use. The manager owns it. */
BERTH_API VkDescriptorSetLayout berth_vulkan_bindless_layout(berth_manager *gpu);

/* Returns the layout of every table whose entries have these kinds, or VK_NULL_HANDLE on failure. The manager owns
 * it. */
BERTH_API VkDescriptorSetLayout berth_vulkan_table_layout(berth_manager *gpu, const berth_slot_kind *kinds,
                                                          uint32_t count);

/* Returns a table's descriptor set, to bind in the table's frame. */
BERTH_API VkDescriptorSet berth_vulkan_table_set(berth_table table);

/* Returns the layout that a texture of this format is in for a berth_use, for a render pass or a copy to name. A depth
 * image whose native description has no attachment usage is sampled in the layout of a colour image: pass
 * BERTH_FORMAT_UNDEFINED for it. */
BERTH_API VkImageLayout berth_vulkan_layout(berth_format format, uint32_t uses);

/* Returns a description that creates exactly the buffer `info`, which is borrowed until the buffer is created. Add a
 * name and the memory to it. */
BERTH_API berth_buffer_desc berth_vulkan_buffer_desc(const VkBufferCreateInfo *info);

/* Returns a description that creates exactly the image `info`, which is borrowed until the texture is created. Add a
 * name and the memory to it. */
BERTH_API berth_texture_desc berth_vulkan_texture_desc(const VkImageCreateInfo *info);

/* Gives a handle to a buffer that the engine owns. Destroying the handle leaves the VkBuffer alone. A description
 * without `native` promises that the buffer can be copied to and from, and has VK_SHARING_MODE_EXCLUSIVE. For any other
 * buffer, pass its create info through berth_vulkan_buffer_desc. */
BERTH_API berth_status berth_vulkan_buffer_import(berth_manager *gpu, VkBuffer native, const berth_buffer_desc *desc,
                                                  berth_buffer *buffer);

/* Gives a handle to an image that the engine owns, such as a swap-chain image. Destroying the handle leaves the VkImage
 * alone. With frames its views outlast berth_texture_destroy, so use berth_texture_destroy_now before destroying the
 * swap chain. A description without `native` promises that the image can be copied to and from, and has
 * VK_SHARING_MODE_EXCLUSIVE. For any other image, such as a concurrent swap chain's, fill in a create info that
 * describes it, and pass that through berth_vulkan_texture_desc. */
BERTH_API berth_status berth_vulkan_texture_import(berth_manager *gpu, VkImage native, const berth_texture_desc *desc,
                                                   berth_texture *texture);

/* A buffer or an image that is attached to a raw allocation. At most one field is set. */
typedef struct berth_vulkan_resource {
    VkBuffer buffer; /* The buffer, or VK_NULL_HANDLE. */
    VkImage image;   /* The image, or VK_NULL_HANDLE. */
} berth_vulkan_resource;

/* Gives Berth the resource that the engine created on a raw allocation. It must have been created with the manager's
 * VkAllocationCallbacks. Berth destroys it when the allocation is destroyed or another resource is attached. */
BERTH_API berth_status berth_vulkan_attach(berth_manager *gpu, berth_allocation allocation,
                                           berth_vulkan_resource resource);

/* Returns the resource that is attached to a raw allocation, or zeros if there is none or the handle is bad. */
BERTH_API berth_vulkan_resource berth_vulkan_attached(berth_manager *gpu, berth_allocation allocation);

#endif
