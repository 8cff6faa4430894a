/* Creates Vulkan objects and submits commands for tests that use Vulkan without Berth. */
#include "support/target/vulkan_fixture.h"

#define VISIBLE BERTH_TYPE_HOST_VISIBLE

vulkan_fixture fixture;

static const berth_device_info layout = {
    .heap_count = 2,
    .type_count = 4,
    .heaps = {{BERTH_MIB(64), true}, {BERTH_MIB(256), false}},
    .types = {{0, BERTH_TYPE_DEVICE_LOCAL},
              {1, VISIBLE | BERTH_TYPE_HOST_COHERENT},
              {1, VISIBLE | BERTH_TYPE_HOST_CACHED},
              {0, BERTH_TYPE_DEVICE_LOCAL}},
    .kind_types = {[BERTH_KIND_BUFFER] = 0x7, [BERTH_KIND_TEXTURE] = 0x9, [BERTH_KIND_TARGET] = 0x9},
    .granularity = 4096,
    .atom_size = 256,
    .max_block_count = 16,
};

static void attach_shim(berth_vulkan_desc *desc) {
    vulkan_shim_attach(desc, &layout);
}

bool fixture_hear(const VkDebugUtilsMessengerCallbackDataEXT *message) {
    const char *name = message->pMessageIdName;
    bool expected = fixture.expected && name && strstr(name, fixture.expected);
    fixture.heard += expected;
    return expected;
}

void fixture_open(uint32_t flags) {
    problem why;
    fixture = (vulkan_fixture){0};
    device_fixture_desc desc = {FIXTURE_BACKEND_VULKAN, .vulkan.listener = fixture_hear,
                                .adapt_vulkan = flags & FIXTURE_SHIM ? attach_shim : NULL,
                                .validate = flags & FIXTURE_LAYER};
    if (!device_fixture_open(&fixture.base, &desc, &why))
        fail_msg("%s", why.text);
    if (flags & FIXTURE_SHIM)
        vulkan_shim_set((vulkan_shim_settings){.quiet = !(flags & FIXTURE_LAYER)});
    VkDevice device = fixture.device = fixture.base.vulkan.desc.device;
    for (uint32_t queue = 0; queue < BERTH_QUEUE_COUNT; queue++) {
        VkCommandPoolCreateInfo pool = {VK_STRUCTURE_TYPE_COMMAND_POOL_CREATE_INFO, .queueFamilyIndex = queue};
        VkSemaphoreTypeCreateInfo type = {VK_STRUCTURE_TYPE_SEMAPHORE_TYPE_CREATE_INFO, NULL,
                                          VK_SEMAPHORE_TYPE_TIMELINE};
        VkSemaphoreCreateInfo semaphore = {VK_STRUCTURE_TYPE_SEMAPHORE_CREATE_INFO, &type};
        assert_false(VK(CreateCommandPool)(device, &pool, NULL, &fixture.pools[queue]));
        assert_false(VK(CreateSemaphore)(device, &semaphore, NULL, &fixture.timelines[queue]));
    }
    VkEventCreateInfo event = {VK_STRUCTURE_TYPE_EVENT_CREATE_INFO};
    assert_false(VK(CreateEvent)(device, &event, NULL, &fixture.event));
}

void fixture_close(void) {
    VkDevice device = fixture.device;
    assert_false(VK(DeviceWaitIdle)(device));
    for (uint32_t queue = 0; queue < BERTH_QUEUE_COUNT; queue++) {
        VK(DestroyCommandPool)(device, fixture.pools[queue], NULL);
        VK(DestroySemaphore)(device, fixture.timelines[queue], NULL);
    }
    VK(DestroyEvent)(device, fixture.event, NULL);
    for (size_t index = 0; index < fixture.buffers.count; index++)
        VK(DestroyBuffer)(device, fixture.buffers.items[index], NULL);
    for (size_t index = 0; index < fixture.images.count; index++)
        VK(DestroyImage)(device, fixture.images.items[index], NULL);
    for (size_t index = 0; index < fixture.memories.count; index++)
        VK(FreeMemory)(device, fixture.memories.items[index], NULL);
    free(fixture.buffers.items);
    free(fixture.images.items);
    free(fixture.memories.items);
    assert_int_equal(device_fixture_close(&fixture.base), 0);
}

VkDeviceMemory fixture_memory(uint32_t type) {
    VkMemoryAllocateInfo info = {VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_INFO, NULL, FIXTURE_MEMORY_SIZE, type};
    VkDeviceMemory memory;
    if (VK(AllocateMemory)(fixture.device, &info, NULL, &memory) != VK_SUCCESS)
        return VK_NULL_HANDLE;
    LIST_ADD(fixture.memories, memory);
    return memory;
}

void *fixture_map(VkDeviceMemory memory) {
    void *pointer;
    return VK(MapMemory)(fixture.device, memory, 0, VK_WHOLE_SIZE, 0, &pointer) == VK_SUCCESS ? pointer : NULL;
}

VkBuffer fixture_buffer(VkDeviceMemory memory, uint64_t offset, VkSharingMode sharing) {
    static const uint32_t families[] = {BERTH_QUEUE_GRAPHICS, BERTH_QUEUE_COMPUTE, BERTH_QUEUE_COPY};
    VkBufferCreateInfo info = {VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO,
                               .size = FIXTURE_BUFFER_SIZE,
                               VK_BUFFER_USAGE_TRANSFER_SRC_BIT | VK_BUFFER_USAGE_TRANSFER_DST_BIT,
                               sharing,
                               COUNT_OF(families),
                               families};
    VkBuffer buffer;
    assert_false(VK(CreateBuffer)(fixture.device, &info, NULL, &buffer));
    assert_false(
        VK(BindBufferMemory)(fixture.device, buffer, memory ? memory : fixture_memory(FIXTURE_HIDDEN), offset));
    LIST_ADD(fixture.buffers, buffer);
    return buffer;
}

VkImage fixture_image(VkDeviceMemory memory, uint64_t offset, VkFormat format) {
    return fixture_sized_image(memory, offset, format, (VkExtent2D){FIXTURE_IMAGE_SIDE, FIXTURE_IMAGE_SIDE}, 2, 2);
}

VkImage fixture_sized_image(VkDeviceMemory memory, uint64_t offset, VkFormat format, VkExtent2D size, uint32_t mips,
                            uint32_t layers) {
    VkImageCreateInfo info = {VK_STRUCTURE_TYPE_IMAGE_CREATE_INFO,
                              .imageType = VK_IMAGE_TYPE_2D,
                              .format = format,
                              .extent = {size.width, size.height, 1},
                              .mipLevels = mips,
                              .arrayLayers = layers,
                              .samples = VK_SAMPLE_COUNT_1_BIT,
                              .usage = VK_IMAGE_USAGE_TRANSFER_SRC_BIT | VK_IMAGE_USAGE_TRANSFER_DST_BIT |
                                       VK_IMAGE_USAGE_SAMPLED_BIT};
    VkImage image;
    assert_false(VK(CreateImage)(fixture.device, &info, NULL, &image));
    assert_false(VK(BindImageMemory)(fixture.device, image, memory ? memory : fixture_memory(FIXTURE_HIDDEN), offset));
    LIST_ADD(fixture.images, image);
    return image;
}

VkCommandBuffer fixture_begin(berth_queue queue) {
    VkCommandBufferAllocateInfo info = {VK_STRUCTURE_TYPE_COMMAND_BUFFER_ALLOCATE_INFO, NULL, fixture.pools[queue],
                                        .commandBufferCount = 1};
    VkCommandBufferBeginInfo begin = {VK_STRUCTURE_TYPE_COMMAND_BUFFER_BEGIN_INFO};
    VkCommandBuffer commands;
    assert_false(VK(AllocateCommandBuffers)(fixture.device, &info, &commands));
    assert_false(VK(BeginCommandBuffer)(commands, &begin));
    return commands;
}

berth_ticket fixture_submit(berth_queue queue, VkCommandBuffer commands, berth_ticket after,
                            VkPipelineStageFlags stages) {
    if (commands)
        assert_false(VK(EndCommandBuffer)(commands));
    berth_ticket ticket = {++fixture.values[queue], queue};
    uint32_t waits = after.value != 0;
    VkTimelineSemaphoreSubmitInfo values = {
        VK_STRUCTURE_TYPE_TIMELINE_SEMAPHORE_SUBMIT_INFO, NULL, waits, &after.value, 1, &ticket.value};
    VkSubmitInfo info = {VK_STRUCTURE_TYPE_SUBMIT_INFO,
                         &values,
                         waits,
                         &fixture.timelines[after.queue],
                         &stages,
                         commands != NULL,
                         &commands,
                         1,
                         &fixture.timelines[queue]};
    assert_false(VK(QueueSubmit)(fixture.base.vulkan.desc.queues[queue].queue, 1, &info, VK_NULL_HANDLE));
    return ticket;
}

VkResult fixture_wait(berth_ticket ticket, uint64_t timeout) {
    VkSemaphoreWaitInfo info = {VK_STRUCTURE_TYPE_SEMAPHORE_WAIT_INFO, NULL,         0, 1,
                                &fixture.timelines[ticket.queue],      &ticket.value};
    return VK(WaitSemaphores)(fixture.device, &info, timeout);
}
