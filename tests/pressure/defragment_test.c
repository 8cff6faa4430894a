/* Proves that defragmentation frees memory without waiting, and moves only what may move. */
#include "support/contents/stock.h"

#define RGBA BERTH_FORMAT_R8G8B8A8_UNORM
#define COUNT 32
#define SIZE BERTH_MIB(1)

static const berth_memory_desc movable = {.flags = BERTH_MEMORY_MOVABLE};
static berth_manager *gpu;
static stocked items[COUNT];
static uint64_t seed;

static void open_with(berth_device_info device) {
    memset(items, 0, sizeof items);
    gpu = open_sim_with((berth_sim_desc){&device, .config.block_size = 8 * SIZE});
}

/* Four blocks, with one buffer left in each. */
static void scatter(berth_memory_desc memory) {
    for (int index = 0; index < COUNT; index++)
        items[index] = stock_buffer(gpu, SIZE, memory, &seed);
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    for (int index = 0; index < COUNT; index++)
        if (index % 8)
            stock_destroy(gpu, &items[index]);
    berth_trim(gpu);
}

static uint32_t run_frames(int count) {
    uint32_t moves = 0;
    for (int frame = 0; frame < count; frame++) {
        berth_defragment_result done;
        OK(berth_frame_begin(gpu, BERTH_FOREVER));
        OK(berth_defragment(gpu, NULL, &done));
        OK(berth_frame_end(gpu, NULL));
        moves += done.moves;
    }
    return moves;
}

static void finish(void) {
    for (int index = 0; index < COUNT; index++) {
        stock_expect_intact(gpu, &items[index]);
        stock_destroy(gpu, &items[index]);
    }
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    close_manager(gpu);
}

static uint64_t block_of(int index) {
    return info_of_handle(gpu, stock_allocation(&items[index]).id).block;
}

static uint64_t draw_asset_size(void) {
    static const uint8_t sides[] = {6, 7, 8, 8, 8, 9, 9, 9, 9, 10, 10, 10, 10, 11, 11, 12};
    return random_below(&seed, 3) ? 64 + random_size(&seed, 21)
                                  : (4ULL << 2 * sides[random_below(&seed, 16)] >> random_below(&seed, 3)) / 3;
}

TEST(two_gigabytes_with_most_freed_shrink_to_what_is_live) {
    static berth_allocation all[20000];
    static berth_move moves[512];
    for (int round = 0; round < 6; round++) {
        gpu = open_sim(builtin_device(round % 2 ? "discrete" : "d3d12-tier1"));
        uint32_t count = 0;
        uint64_t moved = 0;
        while (berth_stats_get(gpu).live_bytes < BERTH_GIB(2)) {
            uint64_t size = round_up(draw_asset_size(), round % 2 ? 4096 : 65536);
            all[count] = allocate(gpu, size, count % 3 ? BERTH_KIND_BUFFER : BERTH_KIND_TEXTURE, movable);
            count++;
        }
        for (uint32_t index = 0; index < count; index++)
            if (random_below(&seed, 100) < 60)
                OK(berth_allocation_destroy(gpu, all[index]));
        for (int frame = 0; frame < 120; frame++) {
            berth_defragment_result done;
            berth_tick(gpu);
            OK(berth_defragment_plan(gpu, &(berth_defragment_desc){.max_moves = 512}, moves, &done));
            for (uint32_t index = 0; index < done.moves; index++)
                OK(berth_move_commit(gpu, moves[index]));
            moved += done.bytes;
        }
        berth_stats stats = berth_stats_get(gpu);
        assert_in_range(stats.reserved_bytes, stats.live_bytes,
                        stats.live_bytes + stats.live_bytes / 20 + BERTH_MIB(16));
        assert_true(moved == stats.moved_bytes && moved <= stats.live_bytes && berth_validate(gpu));
        berth_destroy(gpu);
    }
}

TEST(a_step_does_not_wait_and_old_memory_goes_after_the_fence) {
    open_with(builtin_device("discrete"));
    scatter(movable);
    berth_defragment_result done;
    berth_sim_state before, after;
    OK(berth_frame_begin(gpu, 0));
    OK(berth_sim_state_get(gpu, &before));
    OK(berth_defragment(gpu, NULL, &done));
    OK(berth_sim_state_get(gpu, &after));
    assert_true(done.moves == 3 && done.bytes == 3 * SIZE && block_of(0) == block_of(24));
    assert_true(after.copies[0] == before.copies[0] && after.blocks == 4);
    OK(berth_frame_end(gpu, NULL));
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    assert_int_equal(berth_stats_get(gpu).reserved_bytes, 8 * SIZE);
    run_frames(4);
    uint64_t allocations = watch.host_allocations;
    assert_int_equal(run_frames(100), 0);
    assert_int_equal(watch.host_allocations, allocations);
    finish();
}

TEST(without_frames_the_old_place_lasts_until_its_copy_is_done) {
    open_with(builtin_device("d3d12-tier2"));
    scatter(movable);
    berth_defragment_result done;
    berth_tick(gpu);
    OK(berth_defragment(gpu, NULL, &done));
    assert_true(done.moves == 3 && berth_stats_get(gpu).blocks == 4);
    finish();
}

TEST(what_has_not_opted_in_or_is_mapped_pinned_or_built_upon_stays_put) {
    open_with(builtin_device("mobile"));
    scatter((berth_memory_desc){0});
    assert_int_equal(run_frames(4), 0);
    finish();
    open_with(builtin_device("mobile"));
    scatter(movable);
    void *pointer;
    berth_buffer over;
    OK(berth_allocation_map(gpu, stock_allocation(&items[0]), &pointer));
    OK(berth_allocation_pin(gpu, stock_allocation(&items[8])));
    OK(berth_buffer_place(gpu, &(berth_buffer_desc){256}, stock_allocation(&items[16]), 0, &over));
    assert_int_equal(run_frames(4), 0);
    OK(berth_allocation_unmap(gpu, stock_allocation(&items[0])));
    assert_int_equal(run_frames(1), 1);
    OK(berth_allocation_unpin(gpu, stock_allocation(&items[8])));
    FAILS(berth_allocation_unpin(gpu, stock_allocation(&items[8])), BERTH_ERROR_INVALID_ARGUMENT, "has been undone");
    OK(berth_buffer_destroy(gpu, over));
    assert_int_equal(run_frames(20), 2);
    finish();
}

TEST(what_the_open_frame_has_used_waits_for_the_next) {
    open_with(builtin_device("discrete"));
    scatter(movable);
    berth_sim_work work = {0};
    berth_recorder list;
    berth_view view;
    berth_defragment_result done;
    OK(berth_view_create(gpu, &(berth_view_desc){items[16].buffer}, &view));
    OK(berth_frame_begin(gpu, 0));
    OK(berth_recorder_begin(gpu, BERTH_QUEUE_GRAPHICS, &work, &list));
    OK(berth_pass(gpu, list, &(berth_use_desc){items[0].buffer, .use = BERTH_USE_COPY_TO}, 1));
    OK(berth_mark_used(gpu, &(berth_allocation){items[8].buffer.id}, 1));
    OK(berth_sim_record_index(gpu, &work, berth_view_index(view)));
    OK(berth_defragment(gpu, NULL, &done));
    assert_true(!done.moves && done.has_more);
    OK(berth_submit(gpu, &(berth_submit_desc){0, 1, &(void *){&work}}, NULL));
    OK(berth_frame_end(gpu, NULL));
    assert_int_equal(run_frames(1), 3);
    finish();
}

TEST(what_a_list_names_stays_put_until_that_is_submitted_in_a_later_frame) {
    open_with(builtin_device("discrete"));
    scatter(movable);
    berth_sim_work work = {0};
    berth_recorder list;
    OK(berth_frame_begin(gpu, 0));
    OK(berth_recorder_begin(gpu, BERTH_QUEUE_GRAPHICS, &work, &list));
    for (int index = 0; index < COUNT; index += 8) {
        berth_use_desc use = {items[index].buffer, .use = BERTH_USE_COPY_FROM};
        OK(berth_pass(gpu, list, &use, 1));
        OK(berth_sim_record_uses(gpu, &work, &use, 1));
    }
    OK(berth_frame_end(gpu, NULL));
    assert_int_equal(run_frames(5), 0);
    OK(berth_frame_begin(gpu, BERTH_FOREVER));
    OK(berth_submit(gpu, &(berth_submit_desc){0, 1, &(void *){&work}}, NULL));
    OK(berth_frame_end(gpu, NULL));
    assert_int_equal(run_frames(70), 3);
    finish();
}

TEST(an_index_follows_its_texture_and_every_mip_survives) {
    for (int api = 0; api < 2; api++) {
        open_with(builtin_device(api ? "d3d12-tier1" : "discrete"));
        berth_view view;
        for (int index = 0; index < COUNT; index++)
            items[index] =
                stock_texture(gpu, (berth_texture_shape){0, RGBA, 256, 256, .layers = 3, .mips = 9}, movable, &seed);
        OK(berth_view_create(gpu, &(berth_view_desc){.texture = items[0].model.texture}, &view));
        uint64_t block = block_of(0);
        for (int frame = 0; frame < 8; frame++) {
            berth_sim_work work = {0};
            OK(berth_frame_begin(gpu, BERTH_FOREVER));
            OK(berth_defragment(gpu, NULL, NULL));
            for (int index = 0; index < COUNT && frame == 1; index++)
                if (index % 10)
                    stock_destroy(gpu, &items[index]);
            OK(berth_sim_record_index(gpu, &work, berth_view_index(view)));
            OK(berth_submit(gpu, &(berth_submit_desc){0, 1, &(void *){&work}}, NULL));
            OK(berth_frame_end(gpu, NULL));
        }
        assert_int_not_equal(block_of(0), block);
        finish();
    }
}

TEST(mapping_what_has_just_moved_shows_its_contents) {
    open_with(builtin_device("mobile"));
    scatter(movable);
    assert_int_equal(run_frames(1), 3);
    uint8_t *mapped;
    OK(berth_allocation_map(gpu, stock_allocation(&items[0]), (void **)&mapped));
    assert_false(memcmp(mapped, items[0].model.bytes, SIZE));
    mapped[5] = items[0].model.bytes[5] = 77;
    OK(berth_allocation_flush(gpu, stock_allocation(&items[0]), 0, BERTH_WHOLE_SIZE));
    finish();
}

TEST(a_long_lived_upload_buffer_keeps_its_bytes_among_short_lived_ones) {
    open_with(builtin_device("discrete"));
    berth_memory_desc upload = {BERTH_INTENT_UPLOAD, BERTH_MEMORY_MOVABLE};
    items[0] = stock_buffer(gpu, 128, upload, &seed);
    for (int frame = 0; frame < 100; frame++) {
        for (int index = 1; index < (frame % 10 ? 4 : COUNT); index++)
            items[index] = stock_buffer(gpu, frame % 10 ? 128 : SIZE, upload, &seed);
        for (int index = 1; index < COUNT; index++)
            stock_destroy(gpu, &items[index]);
        assert_int_equal(run_frames(1), 0);
        stock_expect_intact(gpu, &items[0]);
    }
    finish();
}

TEST(growth_takes_the_room_of_a_block_that_is_being_emptied) {
    open_with(builtin_device("discrete"));
    scatter(movable);
    berth_tick(gpu);
    OK(berth_defragment(gpu, &(berth_defragment_desc){.max_moves = 1}, NULL));
    uint64_t blocks = watch.blocks_made_of_type[info_of_handle(gpu, items[0].buffer.id).type];
    for (int index = 1; index < 22; index += 1 + (index % 8 == 7))
        items[index] = stock_buffer(gpu, SIZE, movable, &seed);
    assert_int_equal(watch.blocks_made_of_type[info_of_handle(gpu, items[0].buffer.id).type], blocks);
    finish();
}

TEST(no_room_for_a_move_is_no_error) {
    gpu = open_sim(simple_device(BERTH_MIB(8), BERTH_TYPE_DEVICE_LOCAL));
    berth_pool pool;
    berth_buffer slices[8];
    berth_pool_desc desc = {"all", .size = BERTH_MIB(8), .buffer_usage = BERTH_BUFFER_VERTEX,
                            .flags = BERTH_MEMORY_MOVABLE};
    OK(berth_pool_create(gpu, &desc, &pool));
    for (int index = 0; index < 8; index++)
        OK(berth_slice_create(gpu, &(berth_slice_desc){pool, SIZE}, &slices[index]));
    for (int index = 0; index < 8; index += 2)
        OK(berth_buffer_destroy(gpu, slices[index]));
    assert_int_equal(run_frames(3), 0);
    assert_string_equal(watch.said, "");
    OK(berth_pool_destroy(gpu, pool));
    finish();
}

TEST(a_growing_pool_is_defragmented_within_its_budget) {
    open_with(builtin_device("d3d12-tier2"));
    berth_pool pool;
    berth_pool_info info;
    OK(berth_pool_create(gpu, &(berth_pool_desc){"meshes", .budget = 64 * SIZE, .flags = BERTH_MEMORY_MOVABLE}, &pool));
    scatter((berth_memory_desc){.pool = pool});
    assert_int_equal(run_frames(4), 3);
    OK(berth_pool_get(gpu, pool, &info));
    assert_true(info.reserved_bytes == 8 * SIZE && info.high_water_bytes == COUNT * SIZE);
    finish();
}

TEST(a_planned_move_can_be_committed_left_or_overtaken) {
    open_with(builtin_device("discrete"));
    berth_allocation raw[48];
    berth_move moves[8];
    berth_defragment_result done;
    for (int index = 0; index < 48; index++)
        raw[index] = allocate(gpu, SIZE, BERTH_KIND_BUFFER, movable);
    for (int index = 0; index < 48; index++)
        if (index % 8)
            OK(berth_allocation_destroy(gpu, raw[index]));
    FAILS(berth_defragment_plan(gpu, &(berth_defragment_desc){0}, moves, &done), BERTH_ERROR_INVALID_ARGUMENT,
          "max_moves");
    OK(berth_defragment(gpu, NULL, &done));
    assert_int_equal(done.moves, 0);
    OK(berth_defragment_plan(gpu, &(berth_defragment_desc){.max_moves = 8}, moves, &done));
    assert_int_equal(done.moves, 4);
    OK(berth_defragment_plan(gpu, &(berth_defragment_desc){.max_moves = 4}, moves + 4, &done));
    assert_int_equal(done.moves, 0);
    berth_allocation_info place = WHERE(gpu, moves[0].destination);
    OK(berth_move_commit(gpu, moves[0]));
    assert_true(WHERE(gpu, moves[0].allocation).block == place.block &&
                WHERE(gpu, moves[0].allocation).offset == place.offset);
    FAILS(berth_move_commit(gpu, moves[0]), BERTH_ERROR_INVALID_HANDLE, "stale");
    OK(berth_allocation_destroy(gpu, moves[1].allocation));
    OK(berth_move_commit(gpu, moves[1]));
    OK(berth_allocation_write(gpu, moves[2].allocation, 0, "new", 4));
    FAILS(berth_move_commit(gpu, moves[2]), BERTH_ERROR_INVALID_ARGUMENT, "written");
    FAILS(berth_move_commit(gpu, (berth_move){moves[2].allocation, moves[3].destination}), BERTH_ERROR_INVALID_ARGUMENT,
          "no such move");
    OK(berth_allocation_destroy(gpu, moves[2].destination));
    OK(berth_allocation_destroy(gpu, moves[3].destination));
    assert_true(berth_stats_get(gpu).allocations == 5 && berth_validate(gpu));
    berth_destroy(gpu);
}

static void survive_a_failure(uint64_t *failure_at, const uint64_t *count, uint64_t nth) {
    berth_device_info device = builtin_device("discrete");
    gpu = open_sim_with((berth_sim_desc){&device, .config.block_size = BERTH_MIB(4)});
    berth_allocation fillers[3];
    berth_pool pool;
    berth_pool_desc desc = {"slices", .size = 4800, .buffer_usage = BERTH_BUFFER_VERTEX, .flags = BERTH_MEMORY_MOVABLE};
    OK(berth_pool_create(gpu, &desc, &pool));
    for (int index = 0; index < 4; index++)
        items[4 + index] = stock_buffer(gpu, 1200, (berth_memory_desc){.pool = pool}, &seed);
    for (int index = 0; index < 3; index++) {
        berth_memory_desc memory = {.flags = BERTH_MEMORY_MOVABLE, .priority = BERTH_PRIORITY_HIGH};
        items[index] = index % 2 ? stock_buffer(gpu, 999, memory, &seed)
                                 : stock_texture(gpu, (berth_texture_shape){0, RGBA, 8, 8, .mips = 2}, memory, &seed);
        fillers[index] = allocate(gpu, BERTH_MIB(4) - 2048, BERTH_KIND_BUFFER, memory);
        if (index < 2)
            stock_destroy(gpu, &items[4 + 2 * index]);
    }
    for (int index = 0; index < 3; index++)
        OK(berth_allocation_destroy(gpu, fillers[index]));
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    OK(berth_frame_begin(gpu, BERTH_FOREVER));
    *failure_at = *count + nth;
    watch.failure = BERTH_ERROR_DRIVER;
    EVENTUALLY(berth_defragment(gpu, NULL, NULL));
    *failure_at = *count > *failure_at ? 0 : NEVER;
    OK(berth_frame_end(gpu, NULL));
    run_frames(20);
    assert_true(block_of(0) == block_of(1) && WHERE(gpu, items[7].buffer).offset < 3600);
    finish();
}

TEST(a_failure_in_the_middle_of_a_step_leaves_each_resource_whole) {
    fail_each_in_turn(survive_a_failure, 4);
}

TEST(a_slice_stays_put_while_the_whole_buffer_of_its_pool_is_mapped) {
    berth_manager *shared = open_sim(
        simple_device(BERTH_GIB(1), BERTH_TYPE_DEVICE_LOCAL | BERTH_TYPE_HOST_VISIBLE | BERTH_TYPE_HOST_COHERENT));
    berth_slice_desc desc = {.size = 4096};
    berth_buffer slices[8];
    berth_defragment_result step;
    OK(berth_pool_create(shared,
                         &(berth_pool_desc){"mesh", .size = BERTH_KIB(32), .buffer_usage = BERTH_BUFFER_VERTEX,
                                            .flags = BERTH_MEMORY_MOVABLE},
                         &desc.pool));
    for (int index = 0; index < 8; index++)
        OK(berth_slice_create(shared, &desc, &slices[index]));
    for (int index = 0; index < 8; index += 2)
        OK(berth_buffer_destroy(shared, slices[index]));
    berth_allocation whole = berth_buffer_allocation(berth_pool_buffer(shared, desc.pool));
    OK(berth_allocation_map(shared, whole, &(void *){0}));
    OK(berth_frame_begin(shared, BERTH_FOREVER));
    OK(berth_defragment(shared, NULL, &step));
    assert_int_equal(step.moves, 0);
    OK(berth_allocation_unmap(shared, whole));
    uint32_t moves = 0;
    for (int frame = 0; frame < 20; frame++) {
        OK(berth_frame_end(shared, NULL));
        OK(berth_frame_begin(shared, BERTH_FOREVER));
        OK(berth_defragment(shared, NULL, &step));
        moves += step.moves;
    }
    assert_true(moves);
    berth_destroy(shared);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(two_gigabytes_with_most_freed_shrink_to_what_is_live),
        CASE(a_step_does_not_wait_and_old_memory_goes_after_the_fence),
        CASE(without_frames_the_old_place_lasts_until_its_copy_is_done),
        CASE(what_has_not_opted_in_or_is_mapped_pinned_or_built_upon_stays_put),
        CASE(what_the_open_frame_has_used_waits_for_the_next),
        CASE(what_a_list_names_stays_put_until_that_is_submitted_in_a_later_frame),
        CASE(an_index_follows_its_texture_and_every_mip_survives),
        CASE(mapping_what_has_just_moved_shows_its_contents),
        CASE(a_long_lived_upload_buffer_keeps_its_bytes_among_short_lived_ones),
        CASE(growth_takes_the_room_of_a_block_that_is_being_emptied),
        CASE(no_room_for_a_move_is_no_error),
        CASE(a_growing_pool_is_defragmented_within_its_budget),
        CASE(a_planned_move_can_be_committed_left_or_overtaken),
        CASE(a_failure_in_the_middle_of_a_step_leaves_each_resource_whole),
        CASE(a_slice_stays_put_while_the_whole_buffer_of_its_pool_is_mapped),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
