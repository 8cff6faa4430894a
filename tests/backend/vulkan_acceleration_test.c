/* Proves that a real driver can build acceleration structures in memory that Berth placed. */
#include "device/vulkan_context.h"
#include "support/harness/test.h"

#define EXIT_SKIPPED 77

static vulkan_context context;
#define VK(name) VULKAN_FUNCTION(&context, name)

static VkCommandPool command_pool;

static VkCommandBuffer begin_commands(void) {
    VkCommandBuffer commands;
    VkCommandBufferAllocateInfo info = {VK_STRUCTURE_TYPE_COMMAND_BUFFER_ALLOCATE_INFO, NULL, command_pool, 0, 1};
    require(!VK(vkAllocateCommandBuffers)(context.desc.device, &info, &commands));
    require(
        !VK(vkBeginCommandBuffer)(commands, &(VkCommandBufferBeginInfo){VK_STRUCTURE_TYPE_COMMAND_BUFFER_BEGIN_INFO}));
    return commands;
}

static void run_commands(VkCommandBuffer commands) {
    VkQueue queue = context.desc.queues[BERTH_QUEUE_GRAPHICS].queue;
    VkSubmitInfo submit = {VK_STRUCTURE_TYPE_SUBMIT_INFO, .commandBufferCount = 1, .pCommandBuffers = &commands};
    require(!VK(vkEndCommandBuffer)(commands) && !VK(vkQueueSubmit)(queue, 1, &submit, VK_NULL_HANDLE) &&
            !VK(vkQueueWaitIdle)(queue));
}

static uint64_t address_of(berth_manager *gpu, berth_buffer buffer) {
    berth_buffer_info info;
    OK(berth_buffer_get(gpu, buffer, &info));
    return info.address;
}

static uint64_t upload(berth_manager *gpu, berth_pool pool, const void *data, uint64_t size) {
    berth_buffer slice;
    OK(berth_slice_create(gpu, &(berth_slice_desc){pool, size, BERTH_BUFFER_BUILD_INPUT}, &slice));
    OK(berth_buffer_write(gpu, slice, 0, data, size));
    return address_of(gpu, slice);
}

static berth_acceleration build(berth_manager *gpu, const berth_pool *pools,
                                VkAccelerationStructureGeometryKHR geometry) {
    bool top = geometry.geometryType == VK_GEOMETRY_TYPE_INSTANCES_KHR;
    geometry.sType = VK_STRUCTURE_TYPE_ACCELERATION_STRUCTURE_GEOMETRY_KHR;
    VkAccelerationStructureBuildGeometryInfoKHR info = {
        VK_STRUCTURE_TYPE_ACCELERATION_STRUCTURE_BUILD_GEOMETRY_INFO_KHR,
        .type = top ? VK_ACCELERATION_STRUCTURE_TYPE_TOP_LEVEL_KHR : VK_ACCELERATION_STRUCTURE_TYPE_BOTTOM_LEVEL_KHR,
        .geometryCount = 1, .pGeometries = &geometry};
    VkAccelerationStructureBuildSizesInfoKHR sizes = {VK_STRUCTURE_TYPE_ACCELERATION_STRUCTURE_BUILD_SIZES_INFO_KHR};
    VK(vkGetAccelerationStructureBuildSizesKHR)
    (context.desc.device, VK_ACCELERATION_STRUCTURE_BUILD_TYPE_DEVICE_KHR, &info, &(uint32_t){1}, &sizes);
    berth_acceleration made;
    berth_buffer scratch;
    OK(berth_acceleration_create(
        gpu, &(berth_acceleration_desc){pools[0], sizes.accelerationStructureSize, top, "tree"}, &made));
    OK(top ? berth_buffer_create(gpu, &(berth_buffer_desc){sizes.buildScratchSize + 1, BERTH_BUFFER_SCRATCH}, &scratch)
           : berth_slice_create(gpu, &(berth_slice_desc){pools[1], sizes.buildScratchSize + 1, BERTH_BUFFER_SCRATCH},
                                &scratch));
    info.dstAccelerationStructure = berth_vulkan_acceleration(gpu, made);
    info.scratchData.deviceAddress = address_of(gpu, scratch);
    VkCommandBuffer commands = begin_commands();
    const VkAccelerationStructureBuildRangeInfoKHR *range = &(VkAccelerationStructureBuildRangeInfoKHR){1};
    VK(vkCmdBuildAccelerationStructuresKHR)(commands, 1, &info, &range);
    run_commands(commands);
    OK(berth_buffer_destroy(gpu, scratch));
    return made;
}

static bool holds_bytes(berth_manager *gpu, berth_pool pool, berth_acceleration structure, const void *wanted,
                        size_t size) {
    berth_buffer_info info;
    OK(berth_acceleration_get(gpu, structure, &info));
    uint8_t *bytes = allocate_or_exit(info.size, 1);
    OK(berth_buffer_read(gpu, berth_pool_buffer(gpu, pool), info.offset, bytes, info.size));
    bool found = false;
    for (size_t offset = 0; offset + size <= info.size; offset++)
        found |= !memcmp(bytes + offset, wanted, size);
    free(bytes);
    return found;
}

TEST(two_levels_are_built_where_berth_placed_them) {
    berth_vulkan_desc desc = context.desc;
    desc.config = watched_config();
    berth_manager *gpu;
    OK(berth_vulkan_create(&desc, &gpu));
    VkCommandPoolCreateInfo pool_info = {VK_STRUCTURE_TYPE_COMMAND_POOL_CREATE_INFO,
                                         .queueFamilyIndex = desc.queues[0].family};
    require(!VK(vkCreateCommandPool)(desc.device, &pool_info, NULL, &command_pool));
    berth_pool_desc descs[] = {
        {"structures", .size = BERTH_MIB(1), .buffer_usage = BERTH_BUFFER_ACCELERATION},
        {"inputs", .size = BERTH_MIB(2), .buffer_usage = BERTH_BUFFER_BUILD_INPUT | BERTH_BUFFER_SCRATCH}};
    berth_pool pools[2];
    OK(berth_pools_create(gpu, descs, 2, pools));

    static const float triangle[9] = {1.25F, 2.5F, 3.75F, -4, 5, 6, 7, -8, 9};
    VkAccelerationStructureGeometryKHR geometry = {
        .geometry.triangles = {VK_STRUCTURE_TYPE_ACCELERATION_STRUCTURE_GEOMETRY_TRIANGLES_DATA_KHR,
                               NULL,
                               VK_FORMAT_R32G32B32_SFLOAT,
                               {upload(gpu, pools[1], triangle, sizeof triangle)},
                               12,
                               2,
                               VK_INDEX_TYPE_NONE_KHR}};
    berth_acceleration bottom = build(gpu, pools, geometry);
    berth_buffer_info placed;
    OK(berth_acceleration_get(gpu, bottom, &placed));
    VkAccelerationStructureInstanceKHR instance = {
        {{{1}, {0, 1}, {0, 0, 1}}}, .mask = 0xFF, .accelerationStructureReference = placed.address};
    geometry = (VkAccelerationStructureGeometryKHR){
        .geometryType = VK_GEOMETRY_TYPE_INSTANCES_KHR,
        .geometry.instances = {VK_STRUCTURE_TYPE_ACCELERATION_STRUCTURE_GEOMETRY_INSTANCES_DATA_KHR,
                               .data = {upload(gpu, pools[1], &instance, sizeof instance)}}};
    berth_acceleration top = build(gpu, pools, geometry);

    /* The format is the driver's own, but lavapipe's keeps the vertices and the address as they are. */
    assert_true(holds_bytes(gpu, pools[0], bottom, triangle, 12));
    assert_true(holds_bytes(gpu, pools[0], top, &placed.address, 8));
    berth_table_entry entry = {0};
    OK(berth_frame_begin(gpu, BERTH_FOREVER));
    OK(berth_view_create(gpu, &(berth_view_desc){.structure = top}, &entry.view));
    OK(berth_table_create(gpu, &entry, 1, &(berth_table){0}));
    assert_non_null(berth_vulkan_bindless_set(gpu));
    OK(berth_frame_end(gpu, NULL));
    VK(vkDestroyCommandPool)(desc.device, command_pool, NULL);
    for (int index = 0; index < 2; index++)
        OK(berth_pool_destroy(gpu, pools[index]));
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    close_manager(gpu);
    vulkan_context_close(&context);
    assert_int_equal(load_u32(&context.validation_messages), 0);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(two_levels_are_built_where_berth_placed_them),
    };
    problem why;
    if (!vulkan_context_open(&context, (vulkan_options){.validate = true}, &why))
        return problem_report(&why);
    if (context.desc.features & BERTH_VULKAN_ACCELERATION)
        return cmocka_run_group_tests(tests, NULL, NULL);
    print_message("skipped: this driver has no acceleration structures\n");
    vulkan_context_close(&context);
    return EXIT_SKIPPED;
}
