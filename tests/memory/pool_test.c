/* Proves that each kind of pool keeps to its size, budget and order of freeing. */
#include <stdio.h>

#include "support/harness/test.h"

static berth_pool make_pool(berth_manager *gpu, berth_pool_desc desc) {
    berth_pool made;
    OK(berth_pool_create(gpu, &desc, &made));
    return made;
}

static berth_status try_in(berth_manager *gpu, berth_pool pool, uint64_t size, berth_allocation *made) {
    return berth_allocation_create(gpu, &(berth_allocation_desc){size, 256, BERTH_KIND_BUFFER, {.pool = pool}, "thing"},
                                   made);
}

static berth_allocation take_from(berth_manager *gpu, berth_pool pool, uint64_t size) {
    berth_allocation made;
    OK(try_in(gpu, pool, size, &made));
    return made;
}

static berth_pool_info pool_info(berth_manager *gpu, berth_pool pool) {
    berth_pool_info info;
    OK(berth_pool_get(gpu, pool, &info));
    return info;
}

TEST(a_full_pool_says_all_about_it) {
    berth_manager *gpu = open_sim(builtin_device("discrete"));
    berth_pool mesh = make_pool(gpu, (berth_pool_desc){"mesh", .size = BERTH_MIB(256)});
    berth_allocation parts[8];
    for (int index = 0; index < 8; index++)
        parts[index] = take_from(gpu, mesh, BERTH_MIB(32));
    OK(berth_allocation_destroy(gpu, parts[1]));
    OK(berth_allocation_destroy(gpu, parts[3]));
    OK(berth_allocation_destroy(gpu, parts[4]));
    FAILS(try_in(gpu, mesh, BERTH_MIB(65), parts), BERTH_ERROR_FULL,
          "pool \"mesh\" is full: 65.0 MiB asked for allocation \"thing\", 96.0 MiB free in 2 ranges, the largest 64.0 "
          "MiB, budget 256.0 MiB");
    berth_pool_info info = pool_info(gpu, mesh);
    assert_true(info.allocations == 5 && info.live_bytes == BERTH_MIB(160) && info.high_water_bytes == BERTH_MIB(256));
    assert_true(watch.blocks_made == 1 && WHERE(gpu, parts[2]).pool.id == mesh.id &&
                !pool_info(gpu, (berth_pool){0}).allocations);
    OK(berth_pool_destroy(gpu, mesh));
    assert_int_equal(berth_stats_get(gpu).reserved_bytes, 0);
    close_manager(gpu);
}

TEST(a_fixed_pool_holds_exactly_its_size) {
    berth_manager *gpu = open_sim(builtin_device("rebar"));
    berth_pool pool = make_pool(gpu, (berth_pool_desc){"odd", .size = 1000ULL * 8448});
    for (int index = 0; index < 1000; index++)
        take_from(gpu, pool, 8448 - 100);
    berth_allocation sliver;
    OK(berth_allocation_create(gpu, &(berth_allocation_desc){100, 4, BERTH_KIND_BUFFER, {.pool = pool}}, &sliver));
    OK(berth_pool_reset(gpu, pool));
    take_from(gpu, pool, 1000ULL * 8448);
    OK(berth_pool_reset(gpu, pool));
    close_manager(gpu);
}

TEST(a_pool_grows_to_its_budget_and_no_further) {
    for (berth_strategy strategy = 0; strategy <= BERTH_STRATEGY_BLOCK; strategy++) {
        berth_manager *gpu = open_sim(builtin_device("discrete"));
        OK(berth_allocation_destroy(gpu, take_from(gpu, (berth_pool){0}, BERTH_MIB(15))));
        berth_pool pool = make_pool(gpu, (berth_pool_desc){"grows", 0, strategy, 0, BERTH_MIB(101),
                                                           strategy == BERTH_STRATEGY_BLOCK ? 4096 : 0});
        assert_int_equal(pool_info(gpu, pool).reserved_bytes, 0);
        for (int index = 0; index < 101; index++) {
            take_from(gpu, pool, BERTH_MIB(1));
            assert_in_range(pool_info(gpu, pool).reserved_bytes, 1, min_u64(BERTH_MIB(index + 17), BERTH_MIB(101)));
        }
        FAILS(try_in(gpu, pool, 1, &(berth_allocation){0}), BERTH_ERROR_FULL, "budget 101.0 MiB");
        OK(berth_pool_reset(gpu, pool));
        assert_int_equal(pool_info(gpu, pool).reserved_bytes, 0);
        close_manager(gpu);
    }
}

TEST(only_a_growing_pool_has_dedicated_blocks) {
    berth_manager *gpu = open_sim(builtin_device("discrete"));
    berth_allocation_desc desc = {BERTH_MIB(3), .memory.flags = BERTH_MEMORY_DEDICATED};
    berth_allocation made;
    desc.memory.pool = make_pool(gpu, (berth_pool_desc){"fixed", .size = BERTH_MIB(8)});
    FAILS(berth_allocation_create(gpu, &desc, &made), BERTH_ERROR_INVALID_ARGUMENT, "the pool is fixed");
    desc.memory.pool = make_pool(gpu, (berth_pool_desc){"grows", .budget = BERTH_MIB(5)});
    OK(berth_allocation_create(gpu, &desc, &made));
    assert_true(WHERE(gpu, made).dedicated && pool_info(gpu, desc.memory.pool).reserved_bytes == BERTH_MIB(3));
    FAILS(berth_allocation_create(gpu, &desc, &made), BERTH_ERROR_FULL, "\"grows\" is full");
    OK(berth_pool_reset(gpu, desc.memory.pool));
    close_manager(gpu);
}

TEST(a_pool_spills_only_where_it_was_told) {
    berth_manager *gpu = open_sim(builtin_device("discrete"));
    berth_pool_desc descs[] = {{"second", BERTH_INTENT_UPLOAD, .size = 1024, .spill_into = "default"},
                               {"first", BERTH_INTENT_UPLOAD, .size = 1024, .spill_into = "second"}};
    berth_pool pools[2];
    OK(berth_pools_create(gpu, descs, 2, pools));
    berth_allocation made[3];
    uint64_t expected[] = {pools[1].id, pools[0].id, 0};
    for (int index = 0; index < 3; index++) {
        made[index] =
            allocate(gpu, 1024, BERTH_KIND_BUFFER, (berth_memory_desc){.flags = BERTH_MEMORY_MAPPED, .pool = pools[1]});
        assert_true(WHERE(gpu, made[index]).pool.id == expected[index] && WHERE(gpu, made[index]).mapped);
    }
    OK(berth_pool_destroy(gpu, pools[0]));
    FAILS(try_in(gpu, pools[1], 1, made), BERTH_ERROR_FULL, "pool \"first\" is full");
    berth_destroy(gpu);
}

TEST(a_ring_gives_room_back_only_in_order) {
    berth_manager *gpu = open_sim(builtin_device("discrete"));
    berth_pool ring = make_pool(gpu, (berth_pool_desc){"ring", .strategy = BERTH_STRATEGY_RING, .size = 4096});
    berth_allocation parts[4];
    for (int index = 0; index < 4; index++)
        parts[index] = take_from(gpu, ring, 1024);
    OK(berth_allocation_destroy(gpu, parts[1]));
    FAILS(try_in(gpu, ring, 1, &parts[1]), BERTH_ERROR_FULL, "0 B free");
    OK(berth_allocation_destroy(gpu, parts[0]));
    assert_int_equal(WHERE(gpu, take_from(gpu, ring, 2048)).offset, 0);
    FAILS(try_in(gpu, ring, 1, &parts[1]), BERTH_ERROR_FULL, "0 B free");
    OK(berth_pool_reset(gpu, ring));
    close_manager(gpu);
}

TEST(a_linear_pool_gives_room_back_only_at_once) {
    berth_manager *gpu = open_sim(builtin_device("discrete"));
    berth_pool linear = make_pool(gpu, (berth_pool_desc){"linear", .strategy = BERTH_STRATEGY_LINEAR, .size = 4096});
    berth_allocation first = take_from(gpu, linear, 1);
    OK(berth_allocation_destroy(gpu, take_from(gpu, linear, 1000)));
    assert_int_equal(WHERE(gpu, take_from(gpu, linear, 1)).offset, 1280);
    assert_int_equal(pool_info(gpu, linear).high_water_bytes, 1281);
    OK(berth_pool_reset(gpu, linear));
    assert_int_equal(WHERE(gpu, take_from(gpu, linear, 4096)).offset, 0);
    FAILS(berth_allocation_destroy(gpu, first), BERTH_ERROR_INVALID_HANDLE, "stale");
    OK(berth_pool_destroy(gpu, linear));
    berth_pool next = make_pool(gpu, (berth_pool_desc){"linear", .size = 64});
    FAILS(berth_pool_reset(gpu, linear), BERTH_ERROR_INVALID_HANDLE, "stale");
    FAILS(berth_pool_reset(gpu, (berth_pool){0}), BERTH_ERROR_INVALID_HANDLE, "named pool");
    assert_int_equal(pool_info(gpu, next).high_water_bytes, 0);
    close_manager(gpu);
}

static uint64_t blocks_for_sectioned(berth_device_info device) {
    berth_manager *gpu = open_sim(device);
    berth_pool_desc descs[BERTH_SECTIONED_COUNT];
    berth_pool pools[BERTH_SECTIONED_COUNT];
    berth_pools_sectioned(descs);
    OK(berth_pools_create(gpu, descs, BERTH_SECTIONED_COUNT, pools));
    berth_stats stats = berth_stats_get(gpu);
    assert_in_range(stats.reserved_bytes, BERTH_MIB(1536), BERTH_MIB(1544));
    for (int index = 0; index < BERTH_SECTIONED_COUNT; index++)
        assert_int_equal(pool_info(gpu, pools[index]).free_bytes, descs[index].size);
    close_manager(gpu);
    return stats.blocks;
}

TEST(sections_take_as_few_blocks_as_the_device_allows) {
    assert_int_equal(blocks_for_sectioned(builtin_device("discrete")), 3);
    assert_int_equal(blocks_for_sectioned(builtin_device("mobile")), 1);
    assert_int_equal(blocks_for_sectioned(builtin_device("d3d12-tier2")), 2);
    assert_int_equal(blocks_for_sectioned(builtin_device("d3d12-tier1")), 4);
    berth_device_info limited = builtin_device("mobile");
    limited.max_block_size = BERTH_GIB(1);
    assert_int_equal(blocks_for_sectioned(limited), 2);
    limited.max_block_size = BERTH_MIB(256);
    assert_int_equal(blocks_for_sectioned(limited), 6);
}

TEST(a_layout_that_does_not_fit_is_refused_with_the_numbers) {
    berth_device_info device = builtin_device("discrete");
    device.heaps[0].size = BERTH_GIB(1);
    berth_manager *gpu = open_sim(device);
    berth_pool_desc descs[BERTH_SECTIONED_COUNT];
    berth_pool pools[BERTH_SECTIONED_COUNT];
    berth_pools_sectioned(descs);
    FAILS(berth_pools_create(gpu, descs, BERTH_SECTIONED_COUNT, pools), BERTH_ERROR_OUT_OF_DEVICE_MEMORY,
          "pool \"textures\" does not fit: it needs 640.0 MiB of device memory, but heap 0 has 1.0 GiB, of which 0 B "
          "is in use and 448.0 MiB is for the pools before it");
    assert_true(!pools[0].id && !watch.blocks_made);
    descs[BERTH_SECTIONED_TEXTURES].size = BERTH_MIB(320);
    descs[BERTH_SECTIONED_CONSTANTS].size = BERTH_MIB(250);
    OK(berth_pools_create(gpu, descs, BERTH_SECTIONED_COUNT, pools));
    /* That is more than the small BAR heap's budget. */
    assert_int_equal(WHERE(gpu, berth_pool_buffer(gpu, pools[BERTH_SECTIONED_CONSTANTS])).type, 1);
    close_manager(gpu);
}

TEST(bad_pools_and_requests_are_refused) {
    static const struct {
        berth_pool_desc desc;
        const char *words;
    } cases[] = {
        {{.size = 1}, "needs a name"},
        {{"textures"}, "another pool has that name"},
        {{"default"}, "another pool has that name"},
        {{"p", .strategy = 9}, "none of those listed"},
        {{"p", .size = 2, .budget = 1}, "above its budget"},
        {{"p", .strategy = BERTH_STRATEGY_BLOCK}, "block size"},
        {{"p", BERTH_INTENT_UPLOAD, .holds = BERTH_HOLDS_TEXTURES}, "only buffers"},
        {{"p", BERTH_INTENT_UPLOAD, .type_mask = 1}, "no memory type"},
        {{"p", .budget = 64, .buffer_usage = BERTH_BUFFER_VERTEX}, "is fixed"},
        {{"p", .size = 64, .buffer_usage = BERTH_BUFFER_ACCELERATION | BERTH_BUFFER_VERTEX}, "to themselves"},
        {{"p", .spill_into = "p"}, "created before it"},
        {{"p", .size = 64, .buffer_usage = BERTH_BUFFER_VERTEX, .spill_into = "default"}, "same usage"},
        {{"p", BERTH_INTENT_UPLOAD, .spill_into = "textures"}, "only one is mappable"},
    };
    berth_manager *gpu = open_sim(builtin_device("discrete"));
    berth_pool textures = make_pool(gpu, (berth_pool_desc){"textures", .holds = BERTH_HOLDS_TEXTURES});
    for (size_t index = 0; index < COUNT_OF(cases); index++)
        FAILS(berth_pool_create(gpu, &cases[index].desc, &(berth_pool){0}), BERTH_ERROR_INVALID_ARGUMENT,
              cases[index].words);
    berth_allocation made;
    FAILS(try_in(gpu, textures, 1, &made), BERTH_ERROR_INVALID_ARGUMENT,
          "in pool \"textures\": the pool holds no buffers");
    FAILS(berth_allocation_create(gpu, &(berth_allocation_desc){1, .memory = {BERTH_INTENT_UPLOAD, .pool = textures}},
                                  &made),
          BERTH_ERROR_INVALID_ARGUMENT, "another intent");
    FAILS(berth_allocation_create(
              gpu, &(berth_allocation_desc){1, .memory = {0, BERTH_MEMORY_MAPPED, .pool = textures}}, &made),
          BERTH_ERROR_INVALID_ARGUMENT, "cannot be mapped");
    FAILS(berth_slice_create(gpu, &(berth_slice_desc){textures, 1}, &(berth_buffer){0}), BERTH_ERROR_INVALID_ARGUMENT,
          "has no buffer");
    for (int index = 1; index <= BERTH_MAX_POOLS; index++) {
        char name[16];
        snprintf(name, sizeof name, "%d", index);
        assert_int_equal(berth_pool_create(gpu, &(berth_pool_desc){name}, &textures),
                         index < BERTH_MAX_POOLS ? BERTH_OK : BERTH_ERROR_LIMIT);
    }
    close_manager(gpu);
}

TEST(a_set_of_pools_is_made_whole_or_not_at_all) {
    berth_pool_desc descs[BERTH_SECTIONED_COUNT];
    berth_pool pools[BERTH_SECTIONED_COUNT];
    berth_pools_sectioned(descs);
    for (int fails_host = 0; fails_host < 2; fails_host++) {
        berth_status status = BERTH_ERROR_DRIVER;
        for (uint64_t nth = 0; status != BERTH_OK; nth++) {
            berth_manager *gpu = open_sim(builtin_device("d3d12-tier1"));
            watch.host_failure_at = fails_host ? watch.host_allocations + nth : NEVER;
            watch.call_failure_at = fails_host ? NEVER : watch.all_calls + nth;
            status = berth_pools_create(gpu, descs, BERTH_SECTIONED_COUNT, pools);
            watch.host_failure_at = watch.call_failure_at = NEVER;
            assert_true(status != BERTH_OK || nth > 10);
            if (status != BERTH_OK) {
                assert_int_equal(berth_stats_get(gpu).reserved_bytes, 0);
                OK(berth_pools_create(gpu, descs, BERTH_SECTIONED_COUNT, pools));
            }
            close_manager(gpu);
        }
    }
}

TEST(a_pool_spills_only_into_one_that_does_as_well) {
    berth_manager *gpu = open_sim(builtin_device("d3d12-tier2"));
    berth_pool up = make_pool(gpu, (berth_pool_desc){"up", BERTH_INTENT_UPLOAD, .size = BERTH_MIB(4)});
    make_pool(gpu, (berth_pool_desc){"textures", .holds = BERTH_HOLDS_TEXTURES});
    berth_pool pool;
    FAILS(berth_pool_create(gpu, &(berth_pool_desc){"down", BERTH_INTENT_READBACK, .spill_into = "up"}, &pool),
          BERTH_ERROR_INVALID_ARGUMENT, "only one is for readback");
    FAILS(berth_pool_create(gpu, &(berth_pool_desc){"all", .spill_into = "textures"}, &pool),
          BERTH_ERROR_INVALID_ARGUMENT, "does not hold all");
    pool = make_pool(gpu, (berth_pool_desc){"small", BERTH_INTENT_UPLOAD, .size = BERTH_MIB(1), .spill_into = "up"});
    assert_int_equal(WHERE(gpu, take_from(gpu, pool, BERTH_MIB(2))).pool.id, up.id);
    OK(berth_pool_destroy(gpu, up));
    FAILS(try_in(gpu, pool, BERTH_MIB(2), &(berth_allocation){0}), BERTH_ERROR_FULL, "pool \"small\" is full");
    close_manager(gpu);
}

TEST(a_pool_falls_back_only_where_that_is_allowed) {
    berth_manager *gpu = open_sim(builtin_device("discrete"));
    berth_pool pool = make_pool(gpu, (berth_pool_desc){"growing"});
    berth_allocation made;
    berth_status status;
    while ((status = try_in(gpu, pool, BERTH_GIB(1), &made)) == BERTH_OK)
        assert_true(WHERE(gpu, made).type_flags & BERTH_TYPE_DEVICE_LOCAL);
    assert_int_equal(status, BERTH_ERROR_OUT_OF_DEVICE_MEMORY);
    OK(berth_pool_destroy(gpu, pool));
    close_manager(gpu);

    gpu = open_sim(builtin_device("d3d12-tier2"));
    pool = make_pool(gpu, (berth_pool_desc){"no bar", BERTH_INTENT_DEVICE_UPLOAD, .size = BERTH_MIB(1)});
    berth_buffer_desc desc = {256, .memory = {.flags = BERTH_MEMORY_NO_FALLBACK, .pool = pool}};
    FAILS(berth_buffer_create(gpu, &desc, &(berth_buffer){0}), BERTH_ERROR_INVALID_ARGUMENT, "no memory of a type");
    close_manager(gpu);
}

TEST(nothing_aliases_a_pools_buffer_unasked) {
    berth_manager *gpu = open_sim(builtin_device("d3d12-tier2"));
    uint32_t usage = BERTH_BUFFER_VERTEX;
    berth_pool pool = make_pool(gpu, (berth_pool_desc){"geometry", .size = BERTH_MIB(1), .buffer_usage = usage});
    berth_texture_desc texture = {{.format = BERTH_FORMAT_R8_UNORM, .width = 4, .height = 4}, .memory.pool = pool};
    FAILS(berth_texture_create(gpu, &texture, &(berth_texture){0}), BERTH_ERROR_INVALID_ARGUMENT, "would alias");
    FAILS(berth_buffer_create(gpu, &(berth_buffer_desc){256, .memory.pool = pool}, &(berth_buffer){0}),
          BERTH_ERROR_INVALID_ARGUMENT, "take a slice");
    close_manager(gpu);
}

TEST(a_scratch_slice_promises_no_other_alignment) {
    berth_manager *gpu = open_sim(builtin_device("discrete"));
    uint32_t usage = BERTH_BUFFER_SCRATCH;
    berth_pool pool = make_pool(gpu, (berth_pool_desc){"scratch", .size = BERTH_MIB(1), .buffer_usage = usage});
    berth_slice_desc descs[] = {{pool, 200, usage, .stride = 20}, {pool, 200, usage, .alignment = 1024}};
    for (size_t index = 0; index < COUNT_OF(descs); index++)
        FAILS(berth_slice_create(gpu, &descs[index], &(berth_buffer){0}), BERTH_ERROR_INVALID_ARGUMENT,
              "scratch slice");
    close_manager(gpu);
}

TEST(a_d3d12_pool_is_never_full_for_an_alignment) {
    berth_manager *gpu = open_sim(builtin_device("d3d12-tier2"));
    berth_pool pool = make_pool(gpu, (berth_pool_desc){"buffers", .size = BERTH_MIB(64), .holds = BERTH_HOLDS_BUFFERS});
    take_from(gpu, pool, 256);
    berth_allocation made;
    berth_allocation_desc desc = {BERTH_MIB(1), BERTH_KIB(128), BERTH_KIND_BUFFER, {.pool = pool}};
    OK(berth_allocation_create(gpu, &desc, &made));
    assert_int_equal(WHERE(gpu, made).offset, BERTH_KIB(128));
    desc.alignment = BERTH_MIB(4);
    FAILS(berth_allocation_create(gpu, &desc, &made), BERTH_ERROR_INVALID_ARGUMENT, "aligned to 4 MiB");
    OK(berth_pool_reset(gpu, pool));
    close_manager(gpu);
}

TEST(a_small_budget_serves_every_kind) {
    for (int tier = 1; tier <= 2; tier++) {
        berth_manager *gpu = open_sim(builtin_device(tier == 1 ? "d3d12-tier1" : "d3d12-tier2"));
        berth_pool pool = make_pool(gpu, (berth_pool_desc){"small", .budget = BERTH_MIB(16)});
        take_from(gpu, pool, 256);
        berth_texture_desc desc = {{.format = BERTH_FORMAT_R8_UNORM, .width = 200, .height = 200}, .memory.pool = pool};
        OK(berth_texture_create(gpu, &desc, &(berth_texture){0}));
        desc.shape.samples = 4;
        desc.shape.usage = BERTH_TEXTURE_COLOR_TARGET;
        OK(berth_texture_create(gpu, &desc, &(berth_texture){0}));
        OK(berth_pool_reset(gpu, pool));
        if (tier == 1)
            FAILS(berth_pool_create(gpu, &(berth_pool_desc){"tiny", .size = BERTH_KIB(128)}, &pool),
                  BERTH_ERROR_INVALID_ARGUMENT, "takes 3 memory types");
        close_manager(gpu);
    }
}

TEST(a_ring_gets_its_end_back_with_the_last_range_before_it) {
    berth_manager *gpu = open_sim(builtin_device("rebar"));
    berth_pool pool = make_pool(gpu, (berth_pool_desc){"ring", .strategy = BERTH_STRATEGY_RING, BERTH_MIB(100)});
    berth_allocation first = take_from(gpu, pool, BERTH_MIB(40));
    berth_allocation second = take_from(gpu, pool, BERTH_MIB(25));
    OK(berth_allocation_destroy(gpu, first));
    assert_int_equal(WHERE(gpu, take_from(gpu, pool, BERTH_MIB(36))).offset, 0);
    OK(berth_allocation_destroy(gpu, second));
    assert_int_equal(WHERE(gpu, take_from(gpu, pool, BERTH_MIB(64))).offset, BERTH_MIB(36));
    OK(berth_pool_reset(gpu, pool));
    close_manager(gpu);
}

TEST(a_placed_texture_ignores_where_it_would_have_gone) {
    berth_manager *gpu = open_sim(builtin_device("d3d12-tier2"));
    berth_allocation memory = allocate(gpu, BERTH_MIB(1), BERTH_KIND_TEXTURE, (berth_memory_desc){0});
    berth_texture_desc desc = {{.format = BERTH_FORMAT_R8_UNORM, .width = 4, .height = 4},
                               .memory = {BERTH_INTENT_READBACK, BERTH_MEMORY_LAZY}};
    berth_texture placed;
    OK(berth_texture_place(gpu, &desc, memory, 0, &placed));
    fill(gpu, in_texture(placed));
    expect_intact(gpu, in_texture(placed));
    OK(berth_texture_destroy(gpu, placed));
    OK(berth_allocation_destroy(gpu, memory));
    close_manager(gpu);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(a_full_pool_says_all_about_it),
        CASE(a_fixed_pool_holds_exactly_its_size),
        CASE(a_pool_grows_to_its_budget_and_no_further),
        CASE(only_a_growing_pool_has_dedicated_blocks),
        CASE(a_pool_spills_only_where_it_was_told),
        CASE(a_ring_gives_room_back_only_in_order),
        CASE(a_linear_pool_gives_room_back_only_at_once),
        CASE(sections_take_as_few_blocks_as_the_device_allows),
        CASE(a_layout_that_does_not_fit_is_refused_with_the_numbers),
        CASE(bad_pools_and_requests_are_refused),
        CASE(a_set_of_pools_is_made_whole_or_not_at_all),
        CASE(a_pool_spills_only_into_one_that_does_as_well),
        CASE(a_pool_falls_back_only_where_that_is_allowed),
        CASE(nothing_aliases_a_pools_buffer_unasked),
        CASE(a_scratch_slice_promises_no_other_alignment),
        CASE(a_d3d12_pool_is_never_full_for_an_alignment),
        CASE(a_small_budget_serves_every_kind),
        CASE(a_ring_gets_its_end_back_with_the_last_range_before_it),
        CASE(a_placed_texture_ignores_where_it_would_have_gone),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
