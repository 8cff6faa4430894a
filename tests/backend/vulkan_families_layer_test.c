/* The current validation layer objects to what the other tests trust it to find. */
#include "support/target/test_driver.h"
#include "support/target/vulkan_fixture.h"

#define GRAPHICS BERTH_QUEUE_GRAPHICS
#define COMPUTE BERTH_QUEUE_COMPUTE
#define COPY BERTH_QUEUE_COPY
#define STAGE(name) VK_PIPELINE_STAGE_##name##_BIT
#define WRITABLE VK_IMAGE_LAYOUT_TRANSFER_DST_OPTIMAL
#define COLOR VK_IMAGE_ASPECT_COLOR_BIT
#define DEPTH VK_IMAGE_ASPECT_DEPTH_BIT
#define SIDE FIXTURE_IMAGE_SIDE
#define SIZE 256
#define NO_WAIT ((berth_ticket){0})

static VkBuffer first, second;

static void run_both_ways(void (*scenario)(bool right), const char *message) {
    test_driver_set("late=1");
    for (int right = 1; right >= 0; right--) {
        fixture_open(FIXTURE_LAYER);
        fixture.expected = right ? NULL : message;
        first = fixture_buffer(VK_NULL_HANDLE, 0, VK_SHARING_MODE_CONCURRENT);
        second = fixture_buffer(VK_NULL_HANDLE, 0, VK_SHARING_MODE_CONCURRENT);
        scenario(right);
        fixture_close();
        assert_int_equal(fixture.heard == 0, right);
    }
}

/* The right form is silent, and the wrong one draws only messages that have `message` in their name. */
#define BOTH_WAYS(name, message)                 \
    static void name##_scenario(bool right);     \
    TEST(name) {                                 \
        run_both_ways(name##_scenario, message); \
    }                                            \
    static void name##_scenario(bool right)

static berth_ticket fill_first(berth_queue queue) {
    VkCommandBuffer commands = fixture_begin(queue);
    VK(CmdFillBuffer)(commands, first, 0, SIZE, 1);
    return fixture_submit(queue, commands, NO_WAIT, 0);
}

static VkCommandBuffer copy_first(VkCommandBuffer commands) {
    VK(CmdCopyBuffer)(commands, first, second, 1, &(VkBufferCopy){0, 0, SIZE});
    return commands;
}

BOTH_WAYS(a_missing_wait_between_queues_is_caught, "SYNC-HAZARD-READ-RACING-WRITE") {
    berth_ticket filled = fill_first(COPY);
    fixture_submit(COMPUTE, copy_first(fixture_begin(COMPUTE)), right ? filled : NO_WAIT, STAGE(TRANSFER));
}

BOTH_WAYS(a_missing_barrier_between_submissions_is_caught, "SYNC-HAZARD-READ-AFTER-WRITE") {
    fill_first(GRAPHICS);
    VkCommandBuffer commands = fixture_begin(GRAPHICS);
    VkMemoryBarrier one = {VK_STRUCTURE_TYPE_MEMORY_BARRIER, NULL, VK_ACCESS_TRANSFER_WRITE_BIT,
                           VK_ACCESS_TRANSFER_READ_BIT};
    if (right)
        VK(CmdPipelineBarrier)(commands, STAGE(TRANSFER), STAGE(TRANSFER), 0, 1, &one, 0, NULL, 0, NULL);
    fixture_submit(GRAPHICS, copy_first(commands), NO_WAIT, 0);
}

static PFN_vkGetDeviceProcAddr real_device_function;
static PFN_vkQueueSubmit real_submit;

static VkResult VKAPI_CALL submit_without_waits(VkQueue queue, uint32_t count, const VkSubmitInfo *infos,
                                                VkFence fence) {
    assert_int_equal(count, 1);
    VkSubmitInfo info = *infos;
    info.waitSemaphoreCount = 0;
    return real_submit(queue, 1, &info, fence);
}

static PFN_vkVoidFunction VKAPI_CALL careless_device_function(VkDevice device, const char *name) {
    return strcmp(name, "vkQueueSubmit") != 0 ? real_device_function(device, name)
                                              : (PFN_vkVoidFunction)submit_without_waits;
}

static PFN_vkVoidFunction VKAPI_CALL careless_instance_function(VkInstance instance, const char *name) {
    return strcmp(name, "vkGetDeviceProcAddr") != 0 ? fixture.base.vulkan.desc.get_instance_proc_addr(instance, name)
                                                    : (PFN_vkVoidFunction)careless_device_function;
}

/* The engine reads a buffer on the compute queue, and then Berth uploads to it on another. */
BOTH_WAYS(a_wait_removed_from_berths_own_submission_is_caught, "SYNC-HAZARD-WRITE-RACING-READ") {
    berth_vulkan_desc desc = fixture.base.vulkan.desc;
    real_device_function = VK(GetDeviceProcAddr);
    real_submit = VK(QueueSubmit);
    if (!right)
        desc.get_instance_proc_addr = careless_instance_function;
    desc.config = watched_config();
    berth_manager *gpu;
    OK(berth_vulkan_create(&desc, &gpu));
    berth_buffer buffer;
    OK(berth_buffer_create(gpu, &(berth_buffer_desc){.size = SIZE}, &buffer));
    first = berth_vulkan_buffer(gpu, buffer);
    VkCommandBuffer commands = copy_first(fixture_begin(COMPUTE));
    assert_false(VK(EndCommandBuffer)(commands));
    OK(berth_submit(gpu, &(berth_submit_desc){COMPUTE, 1, &commands}, NULL));
    static const uint8_t bytes[SIZE] = {1};
    OK(berth_upload(gpu, &(berth_transfer_desc){buffer, 0, SIZE}, bytes, NULL));
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    OK(berth_buffer_destroy(gpu, buffer));
    close_manager(gpu);
}

static VkImageMemoryBarrier preparation_of(VkImage image, VkImageAspectFlags aspect) {
    return (VkImageMemoryBarrier){VK_STRUCTURE_TYPE_IMAGE_MEMORY_BARRIER,
                                  .dstAccessMask = VK_ACCESS_TRANSFER_WRITE_BIT,
                                  .newLayout = WRITABLE,
                                  VK_QUEUE_FAMILY_IGNORED,
                                  VK_QUEUE_FAMILY_IGNORED,
                                  image,
                                  {aspect, 0, 1, 0, 1}};
}

static VkCommandBuffer begin_with(berth_queue queue, VkImageMemoryBarrier barrier) {
    VkCommandBuffer commands = fixture_begin(queue);
    VK(CmdPipelineBarrier)(commands, STAGE(ALL_COMMANDS), STAGE(ALL_COMMANDS), 0, 0, NULL, 0, NULL, 1, &barrier);
    return commands;
}

static void record_upload(berth_queue queue, VkFormat format, VkImageAspectFlags aspect, uint64_t offset,
                          uint32_t side) {
    VkImage image = fixture_image(VK_NULL_HANDLE, 0, format);
    VkBufferImageCopy region = {offset, 0, 0, {aspect, 0, 0, 1}, {0}, {side, side, 1}};
    VK(CmdCopyBufferToImage)(begin_with(queue, preparation_of(image, aspect)), first, image, WRITABLE, 1, &region);
}

BOTH_WAYS(the_compute_family_has_no_graphics_stages, "dstStageMask-06462") {
    VkPipelineStageFlags stage = right ? STAGE(COMPUTE_SHADER) : STAGE(FRAGMENT_SHADER);
    VK(CmdPipelineBarrier)(fixture_begin(COMPUTE), STAGE(TRANSFER), stage, 0, 0, NULL, 0, NULL, 0, NULL);
}

BOTH_WAYS(the_transfer_family_cannot_clear_an_image, "commandBuffer-cmdpool") {
    VkImageMemoryBarrier barrier = preparation_of(fixture_image(VK_NULL_HANDLE, 0, VK_FORMAT_R8_UNORM), COLOR);
    PFN_vkCmdClearColorImage clear = VK(CmdClearColorImage);
    clear(begin_with(right ? COMPUTE : COPY, barrier), barrier.image, WRITABLE, &(VkClearColorValue){{0}}, 1,
          &barrier.subresourceRange);
}

BOTH_WAYS(the_transfer_family_copies_whole_granules, "imageOffset-07738") {
    record_upload(COPY, VK_FORMAT_R8_UNORM, COLOR, 0, right ? 16 : 8);
}

BOTH_WAYS(the_transfer_family_copies_from_multiples_of_four, "commandBuffer-07737") {
    record_upload(COPY, VK_FORMAT_R8_UNORM, COLOR, right ? 4 : 2, SIDE);
}

BOTH_WAYS(only_the_graphics_family_copies_depth, "vkCmdCopyBufferToImage-commandBuffer") {
    record_upload(right ? GRAPHICS : COMPUTE, VK_FORMAT_D16_UNORM, DEPTH, 0, SIDE);
}

BOTH_WAYS(commands_go_to_a_queue_of_their_family, "pCommandBuffers-00074") {
    fixture_submit(right ? COMPUTE : GRAPHICS, fixture_begin(COMPUTE), NO_WAIT, 0);
}

BOTH_WAYS(an_acquire_needs_a_release, "pSubmits-02207") {
    VkImageMemoryBarrier barrier = preparation_of(fixture_image(VK_NULL_HANDLE, 0, VK_FORMAT_R8_UNORM), COLOR);
    barrier.srcQueueFamilyIndex = COPY;
    barrier.dstQueueFamilyIndex = GRAPHICS;
    berth_ticket released = right ? fixture_submit(COPY, begin_with(COPY, barrier), NO_WAIT, 0) : NO_WAIT;
    fixture_submit(GRAPHICS, begin_with(GRAPHICS, barrier), released, STAGE(ALL_COMMANDS));
}

/* Writes each subresource, and then its left edge again after a barrier. Counts the layer's complaints. */
static uint32_t upload_small_mips(VkFormat format) {
    enum {
        WIDTH = 20,
        HEIGHT = 12,
        MIPS = 3,
        LAYERS = 3
    };
    fixture_open(FIXTURE_LAYER);
    fixture.expected = "SYNC-HAZARD-WRITE-AFTER-WRITE";
    VkBuffer source = fixture_buffer(VK_NULL_HANDLE, 0, VK_SHARING_MODE_EXCLUSIVE);
    VkImage image = fixture_sized_image(VK_NULL_HANDLE, 0, format, (VkExtent2D){WIDTH, HEIGHT}, MIPS, LAYERS);
    VkImageMemoryBarrier barrier = preparation_of(image, COLOR);
    barrier.subresourceRange = (VkImageSubresourceRange){COLOR, 0, MIPS, 0, LAYERS};
    VkCommandBuffer commands = begin_with(GRAPHICS, barrier);
    barrier.srcAccessMask = VK_ACCESS_TRANSFER_WRITE_BIT;
    barrier.oldLayout = WRITABLE;
    for (uint32_t index = 0; index < 2 * MIPS * LAYERS; index++) {
        uint32_t mip = index % MIPS;
        uint32_t layer = index / MIPS % LAYERS;
        VkBufferImageCopy region = {0, 0, 0, {COLOR, mip, layer, 1}, {0}, {WIDTH >> mip, HEIGHT >> mip, 1}};
        if (index >= MIPS * LAYERS) {
            barrier.subresourceRange = (VkImageSubresourceRange){COLOR, mip, 1, layer, 1};
            VK(CmdPipelineBarrier)(commands, STAGE(TRANSFER), STAGE(TRANSFER), 0, 0, NULL, 0, NULL, 1, &barrier);
            region.imageExtent.width = 4;
        }
        VK(CmdCopyBufferToImage)(commands, source, image, WRITABLE, 1, &region);
    }
    fixture_close();
    return fixture.heard;
}

TEST(only_compressed_mips_are_falsely_taken_for_overlapping) {
    assert_int_equal(upload_small_mips(VK_FORMAT_R8G8B8A8_UNORM), 0);
    print_message("correct plain Vulkan drew %u false alarms\n", upload_small_mips(VK_FORMAT_BC1_RGBA_UNORM_BLOCK));
}

TEST(the_layer_believes_what_the_test_driver_lacks) {
    test_driver_set("VK_KHR_portability_subset=1 events=0");
    problem why;
    vulkan_context context;
    fixture = (vulkan_fixture){.expected = "events-04468"};
    require(vulkan_context_open(&context, (vulkan_options){.validate = true, .listener = fixture_hear}, &why));
    test_driver_set(NULL);
    VkEvent event;
    VkEventCreateInfo info = {VK_STRUCTURE_TYPE_EVENT_CREATE_INFO};
    assert_false(VULKAN_FUNCTION(&context, vkCreateEvent)(context.desc.device, &info, NULL, &event));
    VULKAN_FUNCTION(&context, vkDestroyEvent)(context.desc.device, event, NULL);
    vulkan_context_close(&context);
    assert_true(fixture.heard == 1 && !load_u32(&context.validation_messages));
}

TEST(the_test_driver_refuses_a_word_that_it_does_not_know) {
    test_driver_set("maxSamplers=16");
    problem why;
    vulkan_context context;
    bool opened = vulkan_context_open(&context, (vulkan_options){0}, &why);
    vulkan_context_close(&context);
    test_driver_set(NULL);
    assert_false(opened);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(a_missing_wait_between_queues_is_caught),
        CASE(a_missing_barrier_between_submissions_is_caught),
        CASE(a_wait_removed_from_berths_own_submission_is_caught),
        CASE(the_compute_family_has_no_graphics_stages),
        CASE(the_transfer_family_cannot_clear_an_image),
        CASE(the_transfer_family_copies_whole_granules),
        CASE(the_transfer_family_copies_from_multiples_of_four),
        CASE(only_the_graphics_family_copies_depth),
        CASE(commands_go_to_a_queue_of_their_family),
        CASE(an_acquire_needs_a_release),
        CASE(only_compressed_mips_are_falsely_taken_for_overlapping),
        CASE(the_layer_believes_what_the_test_driver_lacks),
        CASE(the_test_driver_refuses_a_word_that_it_does_not_know),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
