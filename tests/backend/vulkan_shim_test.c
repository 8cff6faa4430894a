/* The shim and its checker object to what is wrong, and to nothing else. */
#include "support/harness/threads.h"
#include "support/target/target.h"
#include "support/target/vulkan_fixture.h"

#define GRAPHICS BERTH_QUEUE_GRAPHICS
#define COMPUTE BERTH_QUEUE_COMPUTE
#define COPY BERTH_QUEUE_COPY
#define STAGE(name) VK_PIPELINE_STAGE_2_##name##_BIT
#define SCOPE(stage, access) ((hazard_scope){STAGE(stage), VK_ACCESS_2_##access##_BIT})
#define ONLY(stage) ((hazard_scope){STAGE(stage)})
#define NOTHING ((hazard_scope){0})
#define WRITTEN SCOPE(TRANSFER, TRANSFER_WRITE)
#define COPIED_FROM SCOPE(TRANSFER, TRANSFER_READ)
#define SAMPLED SCOPE(FRAGMENT_SHADER, SHADER_SAMPLED_READ)
#define COMPUTED_FROM SCOPE(COMPUTE_SHADER, SHADER_STORAGE_READ)
#define UNDEFINED VK_IMAGE_LAYOUT_UNDEFINED
#define WRITABLE VK_IMAGE_LAYOUT_TRANSFER_DST_OPTIMAL
#define READABLE VK_IMAGE_LAYOUT_TRANSFER_SRC_OPTIMAL
#define READ_ONLY VK_IMAGE_LAYOUT_SHADER_READ_ONLY_OPTIMAL
#define COLOR VK_IMAGE_ASPECT_COLOR_BIT
#define RGBA VK_FORMAT_R8G8B8A8_UNORM
#define SIDE FIXTURE_IMAGE_SIDE
#define EXCLUSIVE VK_SHARING_MODE_EXCLUSIVE
#define CONCURRENT VK_SHARING_MODE_CONCURRENT

static const VkImageSubresourceRange all_color = {COLOR, 0, VK_REMAINING_MIP_LEVELS, 0, VK_REMAINING_ARRAY_LAYERS};

/* What a scenario starts with. Its last commands are submitted for it. */
static VkCommandBuffer commands;
static berth_queue queue;
static berth_ticket awaited;
static VkPipelineStageFlags awaiting_stages;
static VkBuffer buffer, shared;
static VkImage image;

static void start(bool keeps_rules) {
    fixture_open(FIXTURE_SHIM | (keeps_rules ? FIXTURE_LAYER : 0));
    buffer = fixture_buffer(VK_NULL_HANDLE, 0, EXCLUSIVE);
    shared = fixture_buffer(VK_NULL_HANDLE, 0, CONCURRENT);
    image = fixture_image(VK_NULL_HANDLE, 0, RGBA);
    commands = fixture_begin(queue = GRAPHICS);
    awaited = (berth_ticket){0};
}

/* Submits, and goes on in new commands for `next`, which wait for those in `stages` if there are any. */
static berth_ticket move_to(berth_queue next, VkPipelineStageFlags stages) {
    berth_ticket ticket = fixture_submit(queue, commands, awaited, awaiting_stages);
    awaited = stages ? ticket : (berth_ticket){0};
    awaiting_stages = stages;
    commands = fixture_begin(queue = next);
    return ticket;
}

static void finish_work(void) {
    assert_int_equal(fixture_wait(move_to(queue, 0), BERTH_FOREVER), VK_SUCCESS);
}

static vulkan_shim_counts stop(void) {
    move_to(queue, 0);
    fixture_close();
    return vulkan_shim_counts_get();
}

static void fill_bytes(VkBuffer filled, uint64_t offset, uint64_t size) {
    VK(CmdFillBuffer)(commands, filled, offset, size, 0x11111111);
}

static void copy_bytes(VkBuffer from, VkBuffer to, uint64_t offset, uint64_t size) {
    VK(CmdCopyBuffer)(commands, from, to, 1, &(VkBufferCopy){offset, offset, size});
}

static void use_bytes(VkBuffer used, hazard_scope scope) {
    vulkan_shim_pretend(commands, (vulkan_shim_access){scope.stages, scope.accesses, used, 0, 256});
}

static void sample(VkImageLayout layout) {
    vulkan_shim_pretend(commands, (vulkan_shim_access){SAMPLED.stages, SAMPLED.accesses, .image = image, layout});
}

static void clear(VkImage cleared) {
    VK(CmdClearColorImage)(commands, cleared, WRITABLE, &(VkClearColorValue){{0}}, 1, &all_color);
}

static VkBufferImageCopy square(uint64_t offset, int32_t x, int32_t y, uint32_t side) {
    return (VkBufferImageCopy){offset, 0, 0, {COLOR, 0, 0, 1}, {x, y, 0}, {side, side, 1}};
}

static void upload(VkImage to, VkBufferImageCopy region) {
    VK(CmdCopyBufferToImage)(commands, shared, to, WRITABLE, 1, &region);
}

#define BARRIER_START(type, from, to) \
    VK_STRUCTURE_TYPE_##type##_BARRIER_2, NULL, (from).stages, (from).accesses, (to).stages, (to).accesses

static void barrier(hazard_scope from, hazard_scope to) {
    VkMemoryBarrier2 one = {BARRIER_START(MEMORY, from, to)};
    VK(CmdPipelineBarrier2)(commands, &(VkDependencyInfo){VK_STRUCTURE_TYPE_DEPENDENCY_INFO, NULL, 0, 1, &one});
}

static void buffer_barrier(hazard_scope from, hazard_scope to, uint64_t size, uint32_t from_family,
                           uint32_t to_family) {
    VkBufferMemoryBarrier2 one = {BARRIER_START(BUFFER_MEMORY, from, to), from_family, to_family, buffer, 0, size};
    VkDependencyInfo info = {VK_STRUCTURE_TYPE_DEPENDENCY_INFO, .bufferMemoryBarrierCount = 1, &one};
    VK(CmdPipelineBarrier2)(commands, &info);
}

static VkImageMemoryBarrier2 change(VkImage changed, hazard_scope from, hazard_scope to, VkImageLayout old,
                                    VkImageLayout new) {
    return (VkImageMemoryBarrier2){BARRIER_START(IMAGE_MEMORY, from, to),
                                   old,
                                   new,
                                   VK_QUEUE_FAMILY_IGNORED,
                                   VK_QUEUE_FAMILY_IGNORED,
                                   changed,
                                   all_color};
}

static VkDependencyInfo dependency_on(const VkImageMemoryBarrier2 *one) {
    return (VkDependencyInfo){VK_STRUCTURE_TYPE_DEPENDENCY_INFO, .imageMemoryBarrierCount = 1, one};
}

static void record(VkImageMemoryBarrier2 one) {
    VkDependencyInfo info = dependency_on(&one);
    VK(CmdPipelineBarrier2)(commands, &info);
}

static void prepare(VkImage discarded) {
    record(change(discarded, NOTHING, WRITTEN, UNDEFINED, WRITABLE));
}

static void run_both_ways(void (*scenario)(bool right), violation kind) {
    start(true);
    scenario(true);
    assert_int_equal(stop().violations, 0);
    start(false);
    scenario(false);
    vulkan_shim_counts counts = stop();
    if (!counts.violations || counts.violations != counts.of_kind[kind])
        fail_msg("%u of %u violations are of the kind; the last: %s", (unsigned)counts.of_kind[kind],
                 (unsigned)counts.violations, counts.last_violation);
}

/* The right form is silent, in the validation layer too, and the wrong one gives reports of just that kind. */
#define BOTH_WAYS(name, kind)                             \
    static void name##_scenario(bool right);              \
    TEST(name) {                                          \
        run_both_ways(name##_scenario, VIOLATION_##kind); \
    }                                                     \
    static void name##_scenario(bool right)

BOTH_WAYS(a_read_needs_its_access_in_a_barrier_even_across_submissions, READ_AFTER_WRITE) {
    fill_bytes(buffer, 0, 256);
    move_to(GRAPHICS, 0);
    VkMemoryBarrier one = {VK_STRUCTURE_TYPE_MEMORY_BARRIER, NULL, VK_ACCESS_TRANSFER_WRITE_BIT,
                           right ? VK_ACCESS_TRANSFER_READ_BIT : VK_ACCESS_TRANSFER_WRITE_BIT};
    VK(CmdPipelineBarrier)(commands, STAGE(TRANSFER), STAGE(TRANSFER), 0, 1, &one, 0, NULL, 0, NULL);
    copy_bytes(buffer, shared, 0, 256);
}

BOTH_WAYS(a_second_write_needs_more_than_execution_order, WRITE_AFTER_WRITE) {
    fill_bytes(buffer, 0, 256);
    fill_bytes(buffer, 256, 256);
    barrier(right ? WRITTEN : ONLY(TRANSFER), WRITTEN);
    fill_bytes(buffer, 252, 4);
}

BOTH_WAYS(a_write_after_a_read_needs_only_a_later_stage, WRITE_AFTER_READ) {
    use_bytes(buffer, SAMPLED);
    barrier(right ? ONLY(COLOR_ATTACHMENT_OUTPUT) : ONLY(VERTEX_SHADER), ONLY(TRANSFER));
    fill_bytes(buffer, 0, 4);
}

BOTH_WAYS(a_buffer_barrier_covers_only_its_range, READ_AFTER_WRITE) {
    fill_bytes(buffer, 0, 1024);
    buffer_barrier(WRITTEN, COPIED_FROM, 512, VK_QUEUE_FAMILY_IGNORED, VK_QUEUE_FAMILY_IGNORED);
    copy_bytes(buffer, shared, 256, right ? 256 : 257);
}

BOTH_WAYS(dependencies_chain_through_a_common_stage, READ_AFTER_WRITE) {
    fill_bytes(buffer, 0, 256);
    barrier(WRITTEN, SAMPLED);
    use_bytes(buffer, SAMPLED);
    barrier(right ? ONLY(FRAGMENT_SHADER) : ONLY(VERTEX_SHADER), COMPUTED_FROM);
    use_bytes(buffer, COMPUTED_FROM);
}

BOTH_WAYS(barriers_of_one_call_do_not_chain, READ_AFTER_WRITE) {
    fill_bytes(buffer, 0, 256);
    VkMemoryBarrier2 two[] = {{BARRIER_START(MEMORY, WRITTEN, SAMPLED)},
                              {BARRIER_START(MEMORY, ONLY(FRAGMENT_SHADER), COMPUTED_FROM)}};
    for (int call = 0; call < 1 + right; call++)
        VK(CmdPipelineBarrier2)(commands, &(VkDependencyInfo){VK_STRUCTURE_TYPE_DEPENDENCY_INFO, NULL, 0, 2, two});
    use_bytes(buffer, COMPUTED_FROM);
}

BOTH_WAYS(shorthand_masks_cover_what_they_stand_for, READ_AFTER_WRITE) {
    use_bytes(buffer, SCOPE(FRAGMENT_SHADER, SHADER_WRITE));
    barrier(SCOPE(ALL_GRAPHICS, MEMORY_WRITE), SCOPE(PRE_RASTERIZATION_SHADERS, MEMORY_READ));
    use_bytes(buffer, SCOPE(VERTEX_SHADER, UNIFORM_READ));
    barrier(ONLY(ALL_COMMANDS), right ? SCOPE(ALL_COMMANDS, SHADER_READ) : SCOPE(ALL_GRAPHICS, SHADER_READ));
    use_bytes(buffer, COMPUTED_FROM);
}

BOTH_WAYS(buffers_alias_by_their_bytes_of_memory, WRITE_AFTER_WRITE) {
    VkDeviceMemory memory = fixture_memory(FIXTURE_HIDDEN);
    fill_bytes(fixture_buffer(memory, 0, EXCLUSIVE), 0, 1024);
    fill_bytes(fixture_buffer(memory, 512, EXCLUSIVE), right ? 512 : 508, 4);
}

BOTH_WAYS(an_image_aliases_a_buffer_on_the_same_page, TRANSITION) {
    VkDeviceMemory memory = fixture_memory(FIXTURE_HIDDEN);
    fill_bytes(fixture_buffer(memory, 0, EXCLUSIVE), 0, 256);
    prepare(fixture_image(memory, right ? 4096 : 2048, RGBA));
}

BOTH_WAYS(writing_an_alias_leaves_an_image_undefined, LAYOUT) {
    VkImage alias = fixture_image(fixture.memories.items[2], 0, RGBA);
    prepare(image);
    clear(image);
    record(change(alias, WRITTEN, WRITTEN, UNDEFINED, WRITABLE));
    clear(alias);
    barrier(WRITTEN, WRITTEN);
    record(change(image, WRITTEN, SAMPLED, right ? UNDEFINED : WRITABLE, READ_ONLY));
    sample(READ_ONLY);
}

BOTH_WAYS(boxes_of_one_subresource_conflict_only_if_they_meet, WRITE_AFTER_WRITE) {
    prepare(image);
    upload(image, square(0, 0, 0, 16));
    upload(image, square(0, right ? 16 : 15, 8, 16));
}

BOTH_WAYS(subresources_are_followed_apart, WRITE_AFTER_WRITE) {
    prepare(image);
    VkImageMemoryBarrier2 one = change(image, ONLY(TRANSFER), COPIED_FROM, WRITABLE, READABLE);
    one.subresourceRange = (VkImageSubresourceRange){COLOR, 0, 1, 1, 1};
    record(one);
    upload(image, square(0, 0, 0, 16));
    VkImageCopy region = {{COLOR, 0, 1, 1}, {0}, {COLOR, right, 0, 1}, {0}, {16, 16, 1}};
    VK(CmdCopyImage)(commands, image, READABLE, image, WRITABLE, 1, &region);
}

BOTH_WAYS(the_gaps_between_rows_are_not_touched, WRITE_AFTER_WRITE) {
    record(change(image, NOTHING, COPIED_FROM, UNDEFINED, READABLE));
    VkBufferImageCopy region = square(0, 0, 0, 4);
    region.bufferRowLength = 8;
    VK(CmdCopyImageToBuffer)(commands, image, READABLE, buffer, 1, &region);
    move_to(GRAPHICS, 0);
    fill_bytes(buffer, 48, right ? 16 : 20);
}

BOTH_WAYS(a_transition_waits_for_earlier_reads, TRANSITION) {
    record(change(image, NOTHING, SAMPLED, UNDEFINED, READ_ONLY));
    sample(READ_ONLY);
    record(change(image, right ? ONLY(FRAGMENT_SHADER) : ONLY(TRANSFER), WRITTEN, READ_ONLY, WRITABLE));
}

BOTH_WAYS(an_access_waits_for_the_transition, TRANSITION) {
    record(change(image, NOTHING, right ? SAMPLED : COMPUTED_FROM, UNDEFINED, READ_ONLY));
    sample(READ_ONLY);
}

BOTH_WAYS(a_command_names_the_true_layout, LAYOUT) {
    record(change(image, NOTHING, SAMPLED, UNDEFINED, READ_ONLY));
    finish_work();
    sample(right ? READ_ONLY : WRITABLE);
}

BOTH_WAYS(a_barrier_names_the_true_layout, LAYOUT) {
    prepare(image);
    finish_work();
    record(change(image, NOTHING, SAMPLED, right ? WRITABLE : READABLE, READ_ONLY));
}

BOTH_WAYS(a_split_barrier_holds_from_its_wait, TRANSITION) {
    prepare(image);
    clear(image);
    VkImageMemoryBarrier2 one = change(image, WRITTEN, SAMPLED, WRITABLE, READ_ONLY);
    VkDependencyInfo info = dependency_on(&one);
    VK(CmdSetEvent2)(commands, fixture.event, &info);
    if (!right)
        sample(READ_ONLY);
    VK(CmdWaitEvents2)(commands, 1, &fixture.event, &info);
    sample(READ_ONLY);
}

static const VkDependencyInfo *write_to_sample(void) {
    static VkMemoryBarrier2 one;
    static const VkDependencyInfo info = {VK_STRUCTURE_TYPE_DEPENDENCY_INFO, NULL, 0, 1, &one};
    one = (VkMemoryBarrier2){BARRIER_START(MEMORY, WRITTEN, SAMPLED)};
    return &info;
}

BOTH_WAYS(a_split_barrier_covers_only_what_precedes_its_set, READ_AFTER_WRITE) {
    fill_bytes(buffer, 0, 256);
    VK(CmdSetEvent2)(commands, fixture.event, write_to_sample());
    fill_bytes(shared, 0, 256);
    VK(CmdWaitEvents2)(commands, 1, &fixture.event, write_to_sample());
    use_bytes(right ? buffer : shared, SAMPLED);
}

BOTH_WAYS(an_event_is_set_before_it_is_waited_for, EVENT) {
    VK(CmdSetEvent2)(commands, fixture.event, write_to_sample());
    if (!right)
        VK(CmdResetEvent2)(commands, fixture.event, STAGE(ALL_COMMANDS));
    VK(CmdWaitEvents2)(commands, 1, &fixture.event, write_to_sample());
}

BOTH_WAYS(an_event_is_reset_after_its_wait, EVENT) {
    VK(CmdSetEvent2)(commands, fixture.event, write_to_sample());
    VK(CmdWaitEvents2)(commands, 1, &fixture.event, write_to_sample());
    move_to(GRAPHICS, 0);
    VK(CmdResetEvent2)(commands, fixture.event, right ? STAGE(FRAGMENT_SHADER) : STAGE(TRANSFER));
}

BOTH_WAYS(a_semaphore_wait_covers_its_stages_in_later_submissions_too, READ_AFTER_WRITE) {
    move_to(COPY, 0);
    fill_bytes(shared, 0, 256);
    move_to(GRAPHICS, right ? STAGE(VERTEX_SHADER) : STAGE(TRANSFER));
    move_to(GRAPHICS, 0);
    use_bytes(shared, SAMPLED);
}

BOTH_WAYS(semaphores_chain_through_a_third_queue, READ_AFTER_WRITE) {
    fill_bytes(shared, 0, 256);
    move_to(COPY, right ? STAGE(ALL_COMMANDS) : 0);
    move_to(COMPUTE, STAGE(ALL_COMMANDS));
    use_bytes(shared, COMPUTED_FROM);
}

BOTH_WAYS(a_wait_may_be_submitted_before_its_signal, READ_AFTER_WRITE) {
    use_bytes(shared, SAMPLED);
    awaited = (berth_ticket){1, COPY};
    awaiting_stages = right ? STAGE(FRAGMENT_SHADER) : STAGE(TRANSFER);
    move_to(COPY, 0);
    fill_bytes(shared, 0, 256);
}

BOTH_WAYS(a_host_wait_orders_but_a_failed_poll_does_not, READ_AFTER_WRITE) {
    fill_bytes(shared, 0, 256);
    assert_int_equal(fixture_wait(move_to(COMPUTE, 0), right), right ? VK_SUCCESS : VK_TIMEOUT);
    use_bytes(shared, COMPUTED_FROM);
}

BOTH_WAYS(an_exclusive_buffer_changes_family_by_ranges, OWNERSHIP) {
    fill_bytes(buffer, 0, 1024);
    buffer_barrier(WRITTEN, NOTHING, 512, GRAPHICS, COPY);
    move_to(COPY, STAGE(ALL_COMMANDS));
    buffer_barrier(NOTHING, COPIED_FROM, 512, GRAPHICS, COPY);
    copy_bytes(buffer, shared, 0, right ? 512 : 1024);
}

BOTH_WAYS(an_exclusive_image_may_change_family_by_discarding, OWNERSHIP) {
    prepare(image);
    finish_work();
    move_to(COMPUTE, 0);
    if (right)
        prepare(image);
    clear(image);
}

static void hand_over(bool releases, bool waits, bool acquires, VkImageLayout released_as) {
    move_to(COPY, 0);
    prepare(image);
    upload(image, square(0, 0, 0, SIDE));
    VkImageMemoryBarrier2 release = change(image, WRITTEN, NOTHING, WRITABLE, released_as);
    VkImageMemoryBarrier2 acquire = change(image, NOTHING, SAMPLED, WRITABLE, READ_ONLY);
    release.srcQueueFamilyIndex = acquire.srcQueueFamilyIndex = COPY;
    release.dstQueueFamilyIndex = acquire.dstQueueFamilyIndex = GRAPHICS;
    if (releases)
        record(release);
    move_to(GRAPHICS, waits ? STAGE(ALL_COMMANDS) : 0);
    if (acquires)
        record(acquire);
    sample(READ_ONLY);
}

BOTH_WAYS(a_handover_needs_a_release, OWNERSHIP) {
    hand_over(right, true, true, READ_ONLY);
}

BOTH_WAYS(a_handover_needs_ordering, OWNERSHIP) {
    hand_over(true, right, true, READ_ONLY);
}

BOTH_WAYS(a_handover_needs_an_acquire, OWNERSHIP) {
    hand_over(true, true, right, READ_ONLY);
}

BOTH_WAYS(a_handover_needs_matching_halves, OWNERSHIP) {
    hand_over(true, true, true, right ? READ_ONLY : WRITABLE);
}

static void use_everything(bool waits) {
    fill_bytes(buffer, 0, 4);
    prepare(image);
    VK(CmdSetEvent2)(commands, fixture.event, write_to_sample());
    fixture_wait(move_to(COPY, 0), waits);
}

BOTH_WAYS(a_buffer_outlives_its_work, LIFETIME) {
    use_everything(right);
    VK(DestroyBuffer)(fixture.device, buffer, NULL);
    fixture.buffers.items[0] = VK_NULL_HANDLE;
}

BOTH_WAYS(an_image_outlives_its_work, LIFETIME) {
    use_everything(right);
    VK(DestroyImage)(fixture.device, image, NULL);
    fixture.images.items[0] = VK_NULL_HANDLE;
}

BOTH_WAYS(memory_outlives_its_work, LIFETIME) {
    use_everything(right);
    VK(FreeMemory)(fixture.device, fixture.memories.items[0], NULL);
    fixture.memories.items[0] = VK_NULL_HANDLE;
}

BOTH_WAYS(an_event_outlives_its_work, LIFETIME) {
    use_everything(right);
    VK(DestroyEvent)(fixture.device, fixture.event, NULL);
    fixture.event = VK_NULL_HANDLE;
}

BOTH_WAYS(a_command_pool_outlives_its_work, LIFETIME) {
    use_everything(right);
    VK(DestroyCommandPool)(fixture.device, fixture.pools[GRAPHICS], NULL);
    fixture.pools[GRAPHICS] = VK_NULL_HANDLE;
}

BOTH_WAYS(a_command_pool_is_reset_after_its_work, LIFETIME) {
    use_everything(right);
    VK(ResetCommandPool)(fixture.device, fixture.pools[GRAPHICS], 0);
}

BOTH_WAYS(a_buffer_outlives_the_recording_that_is_submitted, LIFETIME) {
    fill_bytes(right ? shared : buffer, 0, 4);
    VK(DestroyBuffer)(fixture.device, buffer, NULL);
    fixture.buffers.items[0] = VK_NULL_HANDLE;
}

static VkImage prepare_depth(void) {
    VkImageMemoryBarrier2 one =
        change(fixture_image(VK_NULL_HANDLE, 0, VK_FORMAT_D16_UNORM), NOTHING, WRITTEN, UNDEFINED, WRITABLE);
    one.subresourceRange.aspectMask = VK_IMAGE_ASPECT_DEPTH_BIT;
    record(one);
    return one.image;
}

BOTH_WAYS(a_depth_clear_writes_its_subresources, WRITE_AFTER_WRITE) {
    VkImage depth = prepare_depth();
    for (uint32_t turn = 0; turn < 2; turn++) {
        VkImageSubresourceRange mip = {VK_IMAGE_ASPECT_DEPTH_BIT, right ? turn : 0, 1, 0, 2};
        VK(CmdClearDepthStencilImage)(commands, depth, WRITABLE, &(VkClearDepthStencilValue){0}, 1, &mip);
    }
}

BOTH_WAYS(only_host_visible_memory_is_mapped, MEMORY) {
    assert_int_equal(fixture_map(fixture_memory(right ? FIXTURE_COHERENT : FIXTURE_HIDDEN)) != NULL, right);
}

BOTH_WAYS(a_resource_is_bound_to_a_type_that_takes_it, MEMORY) {
    fixture_buffer(fixture_memory(right ? FIXTURE_CACHED : FIXTURE_IMAGES_ONLY), 0, EXCLUSIVE);
}

BOTH_WAYS(allocations_are_counted, MEMORY) {
    for (size_t count = fixture.memories.count; count < 16U + !right; count++)
        assert_int_equal(fixture_memory(FIXTURE_HIDDEN) != VK_NULL_HANDLE, count < 16);
}

static VkMappedMemoryRange range_of(VkDeviceMemory memory, uint64_t offset, uint64_t size) {
    return (VkMappedMemoryRange){VK_STRUCTURE_TYPE_MAPPED_MEMORY_RANGE, NULL, memory, offset, size};
}

BOTH_WAYS(a_flush_is_of_whole_mapped_atoms, MEMORY) {
    VkDeviceMemory memory = fixture_memory(FIXTURE_CACHED);
    fixture_map(memory);
    VkMappedMemoryRange sound[] = {range_of(memory, 256, 256), range_of(memory, 512, VK_WHOLE_SIZE),
                                   range_of(memory, 0, FIXTURE_MEMORY_SIZE)};
    VkMappedMemoryRange faulty[] = {range_of(memory, 64, 256), range_of(memory, 0, 64),
                                    range_of(memory, 256, FIXTURE_MEMORY_SIZE)};
    VK(FlushMappedMemoryRanges)(fixture.device, 3, right ? sound : faulty);
    assert_int_equal(vulkan_shim_counts_get().violations, right ? 0 : 3);
}

TEST(the_layout_is_presented) {
    start(true);
    const berth_device_info *device = berth_device_get(fixture.base.gpu);
    assert_true(device->heap_count == 2 && device->type_count == 4 && device->heaps[0].size == BERTH_MIB(64));
    assert_true(device->granularity == 4096 && device->atom_size == 256 && device->max_block_count == 16);
    assert_true(device->kind_types[BERTH_KIND_BUFFER] == 0x7 && device->kind_types[BERTH_KIND_TEXTURE] == 0x9);
    assert_int_equal(stop().violations, 0);
}

TEST(bytes_cross_to_non_coherent_memory_only_by_flush_and_invalidate) {
    start(true);
    VkDeviceMemory memory = fixture_memory(FIXTURE_CACHED);
    VkBuffer cached = fixture_buffer(memory, 0, EXCLUSIVE);
    uint8_t *bytes = fixture_map(memory);
    require(bytes);
    assert_int_not_equal(bytes[0], 0);
    memset(bytes, 1, 2048);
    VkMappedMemoryRange written = range_of(memory, 0, 256);
    VkMappedMemoryRange read = range_of(memory, 1024, 512);
    VK(FlushMappedMemoryRanges)(fixture.device, 1, &written);
    memset(bytes + 1024, 2, 1024);
    VK(CmdCopyBuffer)(commands, cached, cached, 1, &(VkBufferCopy){0, 1024, 1024});
    barrier(WRITTEN, SCOPE(HOST, HOST_READ));
    finish_work();
    expect_all_bytes(bytes + 1024, 1024, 2);
    VK(InvalidateMappedMemoryRanges)(fixture.device, 1, &read);
    expect_all_bytes(bytes + 1024, 256, 1);
    assert_true(bytes[1280] > 2 && bytes[1536] == 2);
    vulkan_shim_counts counts = stop();
    assert_true(!counts.violations && counts.flushes == 1 && counts.invalidates == 1);
    assert_true(counts.barrier_calls == 1 && counts.barriers == 1 && counts.submissions[GRAPHICS] == 2);
}

TEST(the_mobile_target_reads_back_through_non_coherent_memory) {
    target_choose("vulkan-mobile");
    berth_manager *gpu = target_open(watched_config());
    berth_buffer readback;
    OK(berth_buffer_create(gpu, &(berth_buffer_desc){1000, .memory.intent = BERTH_INTENT_READBACK}, &readback));
    uint32_t flags = berth_device_get(gpu)->types[WHERE(gpu, readback).type].flags;
    assert_int_equal(flags & (BERTH_TYPE_HOST_CACHED | BERTH_TYPE_HOST_COHERENT), BERTH_TYPE_HOST_CACHED);
    fill(gpu, in_buffer(readback, 1000));
    expect_intact(gpu, in_buffer(readback, 1000));
    assert_true(vulkan_shim_counts_get().invalidates > 0);
    OK(berth_buffer_destroy(gpu, readback));
    target_close();
}

TEST(work_runs_only_when_the_host_waits_or_a_poll_advances) {
    start(true);
    VkDeviceMemory memory = fixture_memory(FIXTURE_COHERENT);
    uint8_t *bytes = fixture_map(memory);
    require(bytes);
    fill_bytes(fixture_buffer(memory, 0, EXCLUSIVE), 0, 4);
    berth_ticket ticket = move_to(COPY, 0);
    finish_work();
    assert_int_equal(fixture_wait(ticket, 0), VK_TIMEOUT);
    vulkan_shim_set((vulkan_shim_settings){.advance_every = 2});
    assert_int_equal(fixture_wait(ticket, 0), VK_TIMEOUT);
    assert_true(bytes[0] != 0x11 && vulkan_shim_counts_get().held == 1);
    assert_int_equal(fixture_wait(ticket, 0), VK_SUCCESS);
    expect_all_bytes(bytes, 4, 0x11);
    ticket.value++;
    assert_int_equal(fixture_wait(ticket, 1000), VK_TIMEOUT);
    assert_int_equal(stop().violations, 0);
}

BOTH_WAYS(a_wait_that_is_dropped_from_berths_submission_is_caught, READ_AFTER_WRITE) {
    vulkan_shim_set((vulkan_shim_settings){.drop_waits = !right, .quiet = !right});
    berth_manager *gpu = fixture.base.gpu;
    VkDeviceMemory memory = fixture_memory(FIXTURE_COHERENT);
    uint8_t *bytes = fixture_map(memory);
    require(bytes);
    VkCommandBuffer lists[] = {fixture_begin(COPY), fixture_begin(COMPUTE)};
    VK(CmdFillBuffer)(lists[0], shared, 0, 4, 0x11111111);
    VK(CmdCopyBuffer)(lists[1], shared, fixture_buffer(memory, 0, EXCLUSIVE), 1, &(VkBufferCopy){0, 0, 4});
    assert_false(VK(EndCommandBuffer)(lists[0]) || VK(EndCommandBuffer)(lists[1]));
    berth_ticket filled;
    OK(berth_submit(gpu, &(berth_submit_desc){COPY, 1, &lists[0]}, &filled));
    berth_ticket copied;
    OK(berth_submit(gpu, &(berth_submit_desc){COMPUTE, 1, &lists[1], .wait_count = 1, .waits = &filled}, &copied));
    OK(berth_ticket_wait(gpu, copied, BERTH_FOREVER));
    assert_int_equal(bytes[0] == 0x11, right);
}

#define MANY 10000

/* Without the validation layer, which would take far longer than the checker. */
TEST(one_overlap_is_found_among_ten_thousand_regions) {
    static VkBufferCopy ranges[MANY];
    static VkBufferImageCopy texels[MANY];
    start(false);
    for (int32_t index = 0; index < MANY; index++) {
        ranges[index] = (VkBufferCopy){0, 8ULL * index, 4};
        texels[index] = square(4ULL * index, index % SIDE, index / SIDE, 1);
    }
    prepare(image);
    for (int round = 0; round < 3; round++) {
        assert_int_equal(vulkan_shim_counts_get().violations, 0);
        if (round == 2) {
            ranges[MANY - 1] = ranges[77];
            texels[MANY - 1] = texels[77];
        }
        VK(CmdCopyBuffer)(commands, shared, buffer, MANY, ranges);
        VK(CmdCopyBufferToImage)(commands, shared, image, WRITABLE, MANY, texels);
        barrier(WRITTEN, WRITTEN);
        move_to(GRAPHICS, 0);
    }
    assert_int_equal(stop().of_kind[VIOLATION_WRITE_AFTER_WRITE], 2);
}

static uint32_t run_frames(void *unused, uint32_t thread) {
    uint32_t faults = 0;
    for (uint64_t frame = 1; frame <= MANY; frame++) {
        VkCommandBuffer list = fixture_begin(thread);
        vulkan_shim_pretend(
            list, (vulkan_shim_access){STAGE(COPY), WRITTEN.accesses, shared, (uint64_t)MANY * thread + frame, 1});
        berth_ticket ticket = fixture_submit(thread, list, (berth_ticket){0}, 0);
        ticket.value--;
        faults += fixture_wait(ticket, BERTH_FOREVER) != VK_SUCCESS;
        faults += vulkan_shim_counts_get().accesses > 2ULL * BERTH_QUEUE_COUNT;
    }
    return faults;
}

TEST(ten_thousand_frames_on_a_thread_for_each_queue_leave_nothing_behind) {
    start(false);
    assert_int_equal(run_threads(BERTH_QUEUE_COUNT, run_frames, NULL), 0);
    vulkan_shim_counts counts = stop();
    assert_true(!counts.violations && counts.submissions[COPY] == MANY);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(a_read_needs_its_access_in_a_barrier_even_across_submissions),
        CASE(a_second_write_needs_more_than_execution_order),
        CASE(a_write_after_a_read_needs_only_a_later_stage),
        CASE(a_buffer_barrier_covers_only_its_range),
        CASE(dependencies_chain_through_a_common_stage),
        CASE(barriers_of_one_call_do_not_chain),
        CASE(shorthand_masks_cover_what_they_stand_for),
        CASE(buffers_alias_by_their_bytes_of_memory),
        CASE(an_image_aliases_a_buffer_on_the_same_page),
        CASE(writing_an_alias_leaves_an_image_undefined),
        CASE(boxes_of_one_subresource_conflict_only_if_they_meet),
        CASE(subresources_are_followed_apart),
        CASE(the_gaps_between_rows_are_not_touched),
        CASE(a_transition_waits_for_earlier_reads),
        CASE(an_access_waits_for_the_transition),
        CASE(a_command_names_the_true_layout),
        CASE(a_barrier_names_the_true_layout),
        CASE(a_split_barrier_holds_from_its_wait),
        CASE(a_split_barrier_covers_only_what_precedes_its_set),
        CASE(an_event_is_set_before_it_is_waited_for),
        CASE(an_event_is_reset_after_its_wait),
        CASE(a_semaphore_wait_covers_its_stages_in_later_submissions_too),
        CASE(semaphores_chain_through_a_third_queue),
        CASE(a_wait_may_be_submitted_before_its_signal),
        CASE(a_host_wait_orders_but_a_failed_poll_does_not),
        CASE(an_exclusive_buffer_changes_family_by_ranges),
        CASE(an_exclusive_image_may_change_family_by_discarding),
        CASE(a_handover_needs_a_release),
        CASE(a_handover_needs_ordering),
        CASE(a_handover_needs_an_acquire),
        CASE(a_handover_needs_matching_halves),
        CASE(a_buffer_outlives_its_work),
        CASE(an_image_outlives_its_work),
        CASE(memory_outlives_its_work),
        CASE(an_event_outlives_its_work),
        CASE(a_command_pool_outlives_its_work),
        CASE(a_command_pool_is_reset_after_its_work),
        CASE(a_buffer_outlives_the_recording_that_is_submitted),
        CASE(a_depth_clear_writes_its_subresources),
        CASE(only_host_visible_memory_is_mapped),
        CASE(a_resource_is_bound_to_a_type_that_takes_it),
        CASE(allocations_are_counted),
        CASE(a_flush_is_of_whole_mapped_atoms),
        CASE(the_layout_is_presented),
        CASE(bytes_cross_to_non_coherent_memory_only_by_flush_and_invalidate),
        CASE(the_mobile_target_reads_back_through_non_coherent_memory),
        CASE(work_runs_only_when_the_host_waits_or_a_poll_advances),
        CASE(a_wait_that_is_dropped_from_berths_submission_is_caught),
        CASE(one_overlap_is_found_among_ten_thousand_regions),
        CASE(ten_thousand_frames_on_a_thread_for_each_queue_leave_nothing_behind),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
