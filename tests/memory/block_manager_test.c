/* Proves that blocks grow with use, are reused and released, and keep to the budget. */
#include "support/harness/test.h"

static const berth_memory_desc plain = {0};
static const berth_memory_desc within_budget = {.flags = BERTH_MEMORY_WITHIN_BUDGET};

static berth_manager *open_heap(uint64_t size) {
    return open_sim(simple_device(size, BERTH_TYPE_DEVICE_LOCAL));
}

static berth_status try_allocate(berth_manager *gpu, uint64_t size, berth_memory_desc memory) {
    berth_allocation_desc desc = {.size = size, .kind = BERTH_KIND_BUFFER, .memory = memory};
    return berth_allocation_create(gpu, &desc, &(berth_allocation){0});
}

/* Returns the bytes that it got. */
static uint64_t allocate_until_refused(berth_manager *gpu, uint64_t size, berth_memory_desc memory,
                                       berth_status refusal) {
    berth_status status = BERTH_OK;
    while (status == BERTH_OK)
        status = try_allocate(gpu, size, memory);
    assert_int_equal(status, refusal);
    return berth_stats_get(gpu).live_bytes;
}

TEST(blocks_grow_with_use) {
    berth_manager *gpu = open_heap(BERTH_GIB(24));
    OK(try_allocate(gpu, 256, plain));
    assert_in_range(berth_stats_get(gpu).reserved_bytes, 256, BERTH_MIB(4));
    for (int index = 0; index < 16384; index++)
        OK(try_allocate(gpu, BERTH_MIB(1), plain));
    berth_stats stats = berth_stats_get(gpu);
    assert_in_range(stats.reserved_bytes, BERTH_GIB(16), BERTH_GIB(16) + BERTH_MIB(256));
    assert_in_range(stats.driver_allocations, 1, 200);
    berth_destroy(gpu);
}

TEST(an_empty_block_is_reused_then_ages_out) {
    berth_manager *gpu = open_heap(BERTH_GIB(1));
    for (int frame = 0; frame < 2000; frame++) {
        OK(berth_allocation_destroy(gpu, allocate(gpu, 1000, BERTH_KIND_BUFFER, plain)));
        berth_tick(gpu);
    }
    assert_int_equal(watch.blocks_made, 1);
    assert_int_equal(berth_stats_get(gpu).idle_bytes, watch.last_block.size);
    for (int frame = 0; frame < 2000; frame++)
        berth_tick(gpu);
    assert_int_equal(berth_stats_get(gpu).reserved_bytes, 0);
    close_manager(gpu);
}

TEST(trim_leaves_only_blocks_in_use) {
    berth_manager *gpu = open_heap(BERTH_GIB(4));
    static berth_allocation made[30000];
    for (size_t index = 0; index < COUNT_OF(made); index++)
        made[index] = allocate(gpu, 256 + index, BERTH_KIND_BUFFER, plain);
    for (size_t index = 1; index < COUNT_OF(made); index++)
        OK(berth_allocation_destroy(gpu, made[index * 7919 % COUNT_OF(made)]));
    /* An engine that never ticks gets most of it back all the same. */
    assert_in_range(berth_stats_get(gpu).idle_bytes, 1, BERTH_MIB(64));
    berth_trim(gpu);
    assert_int_equal(berth_stats_get(gpu).blocks, 1);
    OK(berth_allocation_destroy(gpu, made[0]));
    close_manager(gpu);
}

TEST(two_kinds_of_memory_that_take_turns_stop_allocating_blocks) {
    berth_manager *gpu = open_sim(builtin_device("discrete"));
    uint64_t blocks = 0;
    for (int frame = 0; frame < 200; frame++) {
        blocks = frame == 100 ? watch.blocks_made : blocks;
        berth_memory_desc memory = {.intent = frame % 2 ? BERTH_INTENT_UPLOAD : BERTH_INTENT_DEVICE};
        OK(berth_allocation_destroy(gpu, allocate(gpu, BERTH_MIB(30), BERTH_KIND_BUFFER, memory)));
        berth_tick(gpu);
    }
    assert_int_equal(watch.blocks_made, blocks);
    close_manager(gpu);
}

TEST(the_budget_is_the_drivers_clamped_else_four_fifths) {
    berth_manager *gpu = open_heap(38868971888);
    berth_budget budget;
    OK(berth_budget_get(gpu, 0, &budget));
    assert_int_equal(budget.budget, 38868971888 / 5 * 4);
    OK(berth_sim_set_budget(gpu, 0, 50206003200, 4096));
    OK(berth_budget_get(gpu, 0, &budget));
    assert_int_equal(budget.budget, 38868971888);
    assert_int_equal(budget.available, 38868967792);
    OK(berth_sim_set_budget(gpu, 0, 1000, 4096));
    OK(berth_budget_get(gpu, 0, &budget));
    assert_true(budget.usage == 4096 && budget.available == 0);
    FAILS(berth_budget_get(gpu, 1, &budget), BERTH_ERROR_INVALID_ARGUMENT, "no heap 1");
    close_manager(gpu);
}

TEST(blocks_shrink_to_fill_the_budget_and_then_the_heap) {
    berth_manager *gpu = open_heap(BERTH_GIB(1));
    OK(berth_sim_set_budget(gpu, 0, BERTH_MIB(150) + BERTH_KIB(12), BERTH_MIB(49)));
    assert_int_equal(allocate_until_refused(gpu, 4096, within_budget, BERTH_ERROR_OVER_BUDGET),
                     BERTH_MIB(101) + BERTH_KIB(12));
    assert_non_null(strstr(watch.said, "BERTH_MEMORY_WITHIN_BUDGET"));
    assert_in_range(watch.blocks_made, 1, 25);
    assert_in_range(allocate_until_refused(gpu, BERTH_MIB(1), plain, BERTH_ERROR_OUT_OF_DEVICE_MEMORY), BERTH_MIB(1000),
                    BERTH_GIB(1));
    berth_destroy(gpu);
}

TEST(idle_blocks_make_way_for_a_large_one) {
    berth_manager *gpu = open_heap(BERTH_MIB(256));
    berth_tick(gpu);
    OK(berth_allocation_destroy(gpu, allocate(gpu, 1, BERTH_KIND_BUFFER, plain)));
    OK(berth_allocation_destroy(gpu, allocate(gpu, BERTH_MIB(256), BERTH_KIND_BUFFER, plain)));
    close_manager(gpu);
}

TEST(idle_blocks_go_when_the_budget_falls) {
    berth_manager *gpu = open_heap(BERTH_GIB(1));
    OK(berth_allocation_destroy(gpu, allocate(gpu, 1, BERTH_KIND_BUFFER, plain)));
    OK(berth_sim_set_budget(gpu, 0, BERTH_MIB(1), 0));
    berth_tick(gpu);
    assert_int_equal(berth_stats_get(gpu).reserved_bytes, 0);
    close_manager(gpu);
}

TEST(a_driver_that_refuses_a_block_is_asked_for_less) {
    berth_manager *gpu = open_heap(BERTH_GIB(1));
    watch.largest_block = 8192;
    OK(try_allocate(gpu, 8192, plain));
    assert_int_equal(watch.last_block.size, 8192);
    FAILS(try_allocate(gpu, 8193, plain), BERTH_ERROR_OUT_OF_DEVICE_MEMORY, "8.0 KiB asked");
    berth_destroy(gpu);
}

TEST(few_blocks_still_reach_the_whole_heap) {
    berth_device_info device = simple_device(BERTH_GIB(8), BERTH_TYPE_DEVICE_LOCAL);
    device.max_block_count = 12;
    berth_manager *gpu = open_sim(device);
    for (int index = 0; index < 90; index++)
        OK(try_allocate(gpu, BERTH_MIB(64), plain));
    berth_destroy(gpu);
}

TEST(the_count_and_size_limits_are_kept) {
    berth_device_info device = simple_device(BERTH_GIB(8), BERTH_TYPE_DEVICE_LOCAL);
    device.max_block_size = device.max_buffer_size = BERTH_GIB(1);
    berth_manager *gpu = open_sim(device);
    FAILS(try_allocate(gpu, BERTH_GIB(1) + 1, plain), BERTH_ERROR_LIMIT, "at most 1.0 GiB at once");
    FAILS(berth_buffer_create(gpu, &(berth_buffer_desc){.size = BERTH_GIB(2)}, &(berth_buffer){0}), BERTH_ERROR_LIMIT,
          "largest buffer");
    assert_int_equal(
        allocate_until_refused(gpu, 1, (berth_memory_desc){.flags = BERTH_MEMORY_DEDICATED}, BERTH_ERROR_LIMIT), 4096);
    assert_non_null(strstr(watch.said, "allows only 4096"));
    berth_destroy(gpu);
}

static void ask_for_dedicated(void *user, const berth_texture_shape *texture, berth_needs *needs) {
    (void)user;
    needs->requires_dedicated = texture && texture->width == 1;
    needs->prefers_dedicated = texture && texture->width == 2;
}

TEST(dedicated_where_required_preferred_or_large) {
    berth_device_info device = simple_device(BERTH_GIB(1), BERTH_TYPE_DEVICE_LOCAL);
    berth_manager *gpu = open_sim_with((berth_sim_desc){.device = &device, .adjust_needs = ask_for_dedicated});
    berth_texture made;
    for (uint32_t width = 3; width >= 1; width--) {
        OK(berth_texture_create(gpu, &(berth_texture_desc){.shape = {.format = BERTH_FORMAT_R8_UNORM, .width = width}},
                                &made));
        assert_int_equal(WHERE(gpu, made).dedicated, width < 3);
    }
    assert_int_equal(watch.last_block.size, WHERE(gpu, made).size);
    assert_true(WHERE(gpu, allocate(gpu, BERTH_MIB(100) + 1, BERTH_KIND_BUFFER, plain)).dedicated);
    assert_int_equal(watch.last_block.size, BERTH_MIB(100) + 256);

    /* A preference gives way when there is no block to be had; a requirement cannot. */
    watch.largest_block = 0;
    berth_texture_desc desc = {.shape = {.format = BERTH_FORMAT_R8_UNORM, .width = 2}};
    OK(berth_texture_create(gpu, &desc, &made));
    assert_false(WHERE(gpu, made).dedicated);
    desc.shape.width = 1;
    FAILS(berth_texture_create(gpu, &desc, &made), BERTH_ERROR_OUT_OF_DEVICE_MEMORY, "texture");
    berth_destroy(gpu);
}

TEST(the_profiler_hears_of_each_block) {
    berth_manager *gpu = open_heap(BERTH_GIB(1));
    for (uint64_t number = 0; number < 3; number++) {
        berth_allocation made =
            allocate(gpu, 1000, BERTH_KIND_BUFFER, (berth_memory_desc){.flags = BERTH_MEMORY_DEDICATED});
        berth_block_event event = watch.last_block;
        assert_true(!event.released && event.dedicated && event.size == 1000 && event.native);
        assert_true(event.block == number && WHERE(gpu, made).block == number);
        OK(berth_allocation_destroy(gpu, made));
        assert_true(watch.last_block.released && watch.last_block.block == number);
    }
    close_manager(gpu);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(blocks_grow_with_use),
        CASE(an_empty_block_is_reused_then_ages_out),
        CASE(trim_leaves_only_blocks_in_use),
        CASE(two_kinds_of_memory_that_take_turns_stop_allocating_blocks),
        CASE(the_budget_is_the_drivers_clamped_else_four_fifths),
        CASE(blocks_shrink_to_fill_the_budget_and_then_the_heap),
        CASE(idle_blocks_make_way_for_a_large_one),
        CASE(idle_blocks_go_when_the_budget_falls),
        CASE(a_driver_that_refuses_a_block_is_asked_for_less),
        CASE(few_blocks_still_reach_the_whole_heap),
        CASE(the_count_and_size_limits_are_kept),
        CASE(dedicated_where_required_preferred_or_large),
        CASE(the_profiler_hears_of_each_block),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
