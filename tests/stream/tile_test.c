/* Proves that tile mappings are ordered with the work of the queues, and that bad mappings are refused. */
#include "support/harness/test.h"

#define TILE BERTH_TILE_SIZE

static berth_manager *gpu;
static berth_buffer buffer;
static berth_allocation memory;

static berth_allocation tiles_in(uint64_t count, berth_memory_desc where) {
    berth_allocation made;
    OK(berth_allocation_create(gpu, &(berth_allocation_desc){count * TILE, TILE, BERTH_KIND_BUFFER, where}, &made));
    return made;
}

static void open_on(const char *device) {
    gpu = open_sim(builtin_device(device));
    OK(berth_buffer_reserve(gpu, &(berth_buffer_desc){4 * TILE, .name = "vast"}, &buffer));
    memory = tiles_in(2, (berth_memory_desc){0});
}

static berth_status map(uint32_t x, berth_allocation to, uint64_t offset) {
    return berth_tiles_map(gpu, &(berth_tile_mapping){{buffer.id}, .x = x, .memory = to, offset}, 1);
}

TEST(a_mapping_follows_the_work_of_other_queues_and_comes_before_their_next) {
    for (int api = 0; api < 2; api++) {
        berth_buffer seen;
        berth_sim_work work = {0};
        char bytes[8];
        open_on(api ? "d3d12-tier2" : "discrete");
        OK(berth_buffer_create(gpu, &(berth_buffer_desc){8}, &seen));
        OK(berth_allocation_write(gpu, memory, 0, "old", 4));
        OK(berth_allocation_write(gpu, memory, TILE, "new", 4));
        for (uint64_t turn = 0; turn < 2; turn++) {
            OK(map(3, memory, turn * TILE));
            OK(berth_sim_record_copy(gpu, &work, buffer, 3 * TILE, seen, 4 * turn, 4));
            OK(berth_submit(gpu, &(berth_submit_desc){BERTH_QUEUE_COMPUTE, 1, &(void *){&work}}, NULL));
        }
        OK(map(3, (berth_allocation){0}, 0));
        OK(berth_sim_advance(gpu, api ? BERTH_QUEUE_COMPUTE : BERTH_QUEUE_GRAPHICS, UINT64_MAX));
        OK(berth_buffer_read(gpu, seen, 0, bytes, 8));
        assert_memory_equal(bytes, "old\0new", 8);
        berth_destroy(gpu);
    }
}

/* The simulated queue runs in order, so only the wait itself shows. */
TEST(a_blocking_copy_waits_for_the_mapping_before_it) {
    open_on("discrete");
    OK(map(0, memory, 0));
    watch.failures_left[BERTH_DRIVER_WAIT] = 1;
    FAILS(berth_buffer_write(gpu, buffer, 0, "abc", 4), watch.failure, "cannot wait for");
    OK(berth_buffer_write(gpu, buffer, 0, "abc", 4));
    berth_destroy(gpu);
}

TEST(without_frames_what_a_mapping_names_lasts_until_it_is_done) {
    open_on("discrete");
    berth_allocation alone = tiles_in(1, (berth_memory_desc){.flags = BERTH_MEMORY_DEDICATED});
    OK(map(0, alone, 0));
    OK(map(0, (berth_allocation){0}, 0));
    OK(berth_allocation_destroy(gpu, alone));
    assert_int_equal(watch.blocks_released, 0);
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    assert_int_equal(watch.blocks_released, 1);
    berth_destroy(gpu);
}

TEST(the_simulated_device_objects_to_a_tile_with_no_memory_of_its_own) {
    open_on("discrete");
    OK(map(0, memory, 0));
    OK(map(1, memory, 0));
    for (uint64_t tile = 1; tile < 3; tile++) {
        OK(berth_upload(gpu, &(berth_transfer_desc){buffer, tile * TILE, 4}, "abc", NULL));
        OK(berth_wait_idle(gpu, BERTH_FOREVER));
        assert_int_equal(watch.violations, tile);
    }
    watch.violations = 0;
    berth_destroy(gpu);
}

TEST(a_pool_of_blocks_is_a_pool_of_tiles) {
    berth_pool pool;
    char bytes[4];
    open_on("d3d12-tier2");
    OK(berth_pool_create(
        gpu, &(berth_pool_desc){"tiles", .strategy = BERTH_STRATEGY_BLOCK, .size = 4 * TILE, .block_size = TILE},
        &pool));
    for (uint32_t x = 0; x < 4; x++)
        OK(map(3 - x, tiles_in(1, (berth_memory_desc){.pool = pool}), 0));
    OK(berth_buffer_write(gpu, buffer, TILE - 2, "abc", 4));
    OK(berth_buffer_read(gpu, buffer, TILE - 2, bytes, 4));
    assert_string_equal(bytes, "abc");
    berth_destroy(gpu);
}

TEST(bad_mappings_are_refused_with_their_cause) {
    berth_texture texture;
    berth_tiling tiling;
    berth_texture_desc desc = {{0, BERTH_FORMAT_BC7_UNORM, 1024, 512, .layers = 2, .mips = 11}};
    open_on("discrete");
    FAILS(map(4, memory, 0), BERTH_ERROR_INVALID_ARGUMENT, "no such tile");
    FAILS(map(0, memory, 2 * TILE), BERTH_ERROR_INVALID_ARGUMENT, "overhang");
    FAILS(map(0, memory, 4096), BERTH_ERROR_INVALID_ARGUMENT, "not aligned");
    FAILS(map(0, tiles_in(1, (berth_memory_desc){.flags = BERTH_MEMORY_MOVABLE}), 0), BERTH_ERROR_INVALID_ARGUMENT,
          "movable");
    FAILS(berth_tiling_get(gpu, memory, &tiling), BERTH_ERROR_INVALID_ARGUMENT, "was not reserved");
    FAILS(berth_buffer_reserve(gpu, &(berth_buffer_desc){4, .data = "abc"}, &(berth_buffer){0}),
          BERTH_ERROR_INVALID_ARGUMENT, "takes no memory");
    OK(berth_texture_reserve(gpu, &desc, &texture));
    OK(berth_tiling_get(gpu, berth_texture_allocation(texture), &tiling));
    assert_true(tiling.tile_width == 256 && tiling.tile_height == 256 && tiling.tiled_mips == 2 &&
                tiling.tail_tiles == 1);
    FAILS(berth_tiles_map(gpu, &(berth_tile_mapping){{texture.id}, 1, 0, 0, 1}, 1), BERTH_ERROR_INVALID_ARGUMENT,
          "no such");
    FAILS(berth_tiles_map(gpu, &(berth_tile_mapping){{texture.id}, 5, 2}, 1), BERTH_ERROR_INVALID_ARGUMENT, "no such");
    desc.shape.type = BERTH_TEXTURE_3D;
    desc.shape.layers = 1;
    FAILS(berth_texture_reserve(gpu, &desc, &texture), BERTH_ERROR_UNSUPPORTED, "only a 2D");
    berth_destroy(gpu);
}

TEST(a_textures_tile_shares_no_page_with_a_buffer) {
    berth_device_info device = builtin_device("discrete");
    berth_texture texture;
    device.granularity = 2 * TILE;
    gpu = open_sim(device);
    OK(berth_texture_reserve(gpu, &(berth_texture_desc){{0, BERTH_FORMAT_R8_UNORM, 512, 512}}, &texture));
    berth_tile_mapping mapping = {{texture.id}, .memory = tiles_in(1, (berth_memory_desc){0})};
    FAILS(berth_tiles_map(gpu, &mapping, 1), BERTH_ERROR_INVALID_ARGUMENT, "share a page");
    OK(berth_allocation_create(gpu, &(berth_allocation_desc){TILE, TILE, BERTH_KIND_TEXTURE}, &mapping.memory));
    OK(berth_tiles_map(gpu, &mapping, 1));
    berth_destroy(gpu);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(a_mapping_follows_the_work_of_other_queues_and_comes_before_their_next),
        CASE(a_blocking_copy_waits_for_the_mapping_before_it),
        CASE(without_frames_what_a_mapping_names_lasts_until_it_is_done),
        CASE(the_simulated_device_objects_to_a_tile_with_no_memory_of_its_own),
        CASE(a_pool_of_blocks_is_a_pool_of_tiles),
        CASE(bad_mappings_are_refused_with_their_cause),
        CASE(a_textures_tile_shares_no_page_with_a_buffer),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
