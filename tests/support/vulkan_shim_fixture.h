/* Hand-written Vulkan through the shim, on a device with timeline semaphores and synchronization2. */
#ifndef BERTH_TESTS_VULKAN_SHIM_FIXTURE_H
#define BERTH_TESTS_VULKAN_SHIM_FIXTURE_H

#include "common/rig.h"
#include "support/test.h"
#include "support/vulkan_shim.h"

#define FIXTURE_MEMORY_SIZE BERTH_MIB(1)
#define FIXTURE_BUFFER_SIZE BERTH_KIB(128)
#define FIXTURE_IMAGE_SIDE 128

/* The layout's types. Buffers take all but the last, and images the first and the last. */
enum fixture_type {
    FIXTURE_HIDDEN,
    FIXTURE_COHERENT,
    FIXTURE_CACHED,
    FIXTURE_IMAGES_ONLY,
};

typedef struct shim_fixture {
    rig rig;
    VkDevice device;
    VkCommandPool pools[BERTH_QUEUE_COUNT];
    VkSemaphore timelines[BERTH_QUEUE_COUNT];
    uint64_t values[BERTH_QUEUE_COUNT];
    VkEvent event;
    /* fixture_close destroys those of these that are not null. */
    LIST(VkDeviceMemory) memories;
    LIST(VkBuffer) buffers;
    LIST(VkImage) images;
} shim_fixture;

extern shim_fixture fixture;
#define VK(name) VULKAN_FUNCTION(&fixture.rig.vulkan, vk##name)

/* A test that breaks rules on purpose leaves out the validation layer, and the shim prints nothing. */
void fixture_open(bool keeps_rules);
/* Waits for the device, and expects that the validation layer said nothing. */
vulkan_shim_counts fixture_close(void);

VkDeviceMemory fixture_memory(uint32_t type);
void *fixture_map(VkDeviceMemory memory);
/* Without a memory, each gets one of its own. Images have 2 mips and 2 layers. */
VkBuffer fixture_buffer(VkDeviceMemory memory, uint64_t offset, VkSharingMode sharing);
VkImage fixture_image(VkDeviceMemory memory, uint64_t offset, VkFormat format);

VkCommandBuffer fixture_begin(berth_queue queue);
/* Ends the commands, if there are any, and signals the queue's timeline. A zero ticket is no wait. */
berth_ticket fixture_submit(berth_queue queue, VkCommandBuffer commands, berth_ticket after,
                            VkPipelineStageFlags stages);
VkResult fixture_wait(berth_ticket ticket, uint64_t timeout);

#endif
