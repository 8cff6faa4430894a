/* Sets up Vulkan without Berth on the three queues of tests/driver, with timeline semaphores and synchronization2. */
#ifndef BERTH_TESTS_VULKAN_FIXTURE_H
#define BERTH_TESTS_VULKAN_FIXTURE_H

#include "device/fixture.h"
#include "support/harness/test.h"
#include "support/vulkan_shim/vulkan_shim.h"

/* A memory object has room for several of the fixture's buffers and images, so that a test can alias them or keep them
 * apart. */
#define FIXTURE_MEMORY_SIZE BERTH_MIB(1)
#define FIXTURE_BUFFER_SIZE BERTH_KIB(128)
#define FIXTURE_IMAGE_SIDE 128

/* The memory types that the shim presents. A buffer can use any type but FIXTURE_IMAGES_ONLY. An image can use
 * FIXTURE_IMAGES_ONLY or FIXTURE_HIDDEN. */
enum fixture_type {
    FIXTURE_HIDDEN,
    FIXTURE_COHERENT,
    FIXTURE_CACHED,
    FIXTURE_IMAGES_ONLY,
};

typedef struct vulkan_fixture {
    device_fixture base;
    VkDevice device;
    VkCommandPool pools[BERTH_QUEUE_COUNT];
    VkSemaphore timelines[BERTH_QUEUE_COUNT];
    uint64_t values[BERTH_QUEUE_COUNT];
    VkEvent event;
    const char *expected; /* validation messages with this in their name are only counted, in `heard` */
    uint32_t heard;
    /* fixture_close destroys every memory, buffer and image in the lists that is not null. */
    LIST(VkDeviceMemory) memories;
    LIST(VkBuffer) buffers;
    LIST(VkImage) images;
} vulkan_fixture;

extern vulkan_fixture fixture;
#define VK(name) VULKAN_FUNCTION(&fixture.base.vulkan, vk##name)

enum fixture_flags {
    FIXTURE_LAYER = 0x1,
    FIXTURE_SHIM = 0x2, /* without FIXTURE_LAYER the shim prints nothing, for tests that break rules on purpose */
};

/* The listener that fills `heard`, for a test that opens a device of its own. */
bool fixture_hear(const VkDebugUtilsMessengerCallbackDataEXT *message);
void fixture_open(uint32_t flags);
/* Waits for the device, and expects that the validation layer said nothing unexpected. */
void fixture_close(void);

VkDeviceMemory fixture_memory(uint32_t type);
void *fixture_map(VkDeviceMemory memory);
/* If `memory` is null, the resource gets memory of its own. fixture_image creates 2 mips and 2 layers. */
VkBuffer fixture_buffer(VkDeviceMemory memory, uint64_t offset, VkSharingMode sharing);
VkImage fixture_image(VkDeviceMemory memory, uint64_t offset, VkFormat format);
VkImage fixture_sized_image(VkDeviceMemory memory, uint64_t offset, VkFormat format, VkExtent2D size, uint32_t mips,
                            uint32_t layers);

VkCommandBuffer fixture_begin(berth_queue queue);
/* Ends and submits the commands, if there are any, and signals the queue's timeline. The work waits for `after`, unless
 * that ticket is zero. */
berth_ticket fixture_submit(berth_queue queue, VkCommandBuffer commands, berth_ticket after,
                            VkPipelineStageFlags stages);
VkResult fixture_wait(berth_ticket ticket, uint64_t timeout);

#endif
