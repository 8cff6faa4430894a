/* A streamer's size and figures count what the driver takes. */
#include "support/harness/test.h"
#include "support/target/varied_sizes.h"

#define COUNT 24
#define SEEDS 24
#define MAX_FRAMES 60

/* Longer than a streamer keeps its limit down, and than a new block is left alone. */
#define QUIET_FRAMES 130

static berth_manager *gpu;
static berth_streamer streamer;
static berth_streamed textures[COUNT];

static void load(void *user, const berth_streamer_request *request) {
    static const uint8_t zeros[BERTH_TILE_SIZE];
    (void)user;
    OK(berth_streamer_answer(gpu, request, zeros));
}

static berth_streamer_info streamer_info(void) {
    berth_streamer_info info;
    OK(berth_streamer_get(gpu, streamer, &info));
    return info;
}

/* What the textures without tiles take, each up to its alignment. */
static uint64_t untiled_footprint(const berth_texture_shape *shapes) {
    uint64_t total = 0;
    for (int index = 0; index < COUNT; index++) {
        berth_streamed_info info;
        berth_needs needs;
        OK(berth_streamed_get(gpu, streamer, textures[index], &info));
        if (info.is_tiled)
            continue;
        berth_texture_desc desc = {.shape = shapes[index]};
        desc.shape.width = desc.shape.height = desc.shape.width >> info.first_mip;
        OK(berth_texture_needs(gpu, &desc, &needs));
        assert_int_equal(WHERE(gpu, info.texture).size, needs.size);
        total += round_up(needs.size, needs.alignment);
    }
    return total;
}

static berth_streamer_result want_everything(void) {
    berth_streamer_result result;
    OK(berth_frame_begin(gpu, BERTH_FOREVER));
    OK(berth_residency_update(gpu, NULL, NULL));
    OK(berth_defragment(gpu, NULL, NULL));
    for (int index = 0; index < COUNT; index++)
        OK(berth_streamed_want(gpu, streamer, textures[index], (berth_region){0}));
    OK(berth_streamer_update(gpu, streamer, &result));
    OK(berth_frame_end(gpu, NULL));
    return result;
}

static void create_all(const berth_texture_shape *shapes, uint64_t size, uint32_t flags) {
    OK(berth_streamer_create(gpu, &(berth_streamer_desc){size, flags}, &streamer));
    for (int index = 0; index < COUNT; index++)
        OK(berth_streamed_create(gpu, streamer, &(berth_streamed_desc){shapes[index], load}, &textures[index]));
}

static void stream_until_full(const char *device_name, uint32_t flags, uint64_t seed) {
    static const berth_format formats[] = {BERTH_FORMAT_BC7_SRGB, BERTH_FORMAT_BC1_RGBA_SRGB, BERTH_FORMAT_R8_UNORM};
    static const uint32_t sides[] = {4, 16, 256, 512, 1024, 1024};
    berth_texture_shape shapes[COUNT];
    berth_device_info device = builtin_device(device_name);
    gpu = open_sim_with(varied_sizes(&device, seed));
    for (int index = 0; index < COUNT; index++) {
        uint32_t side = sides[index % COUNT_OF(sides)];
        shapes[index] = (berth_texture_shape){0, formats[random_below(&seed, 3)], side, side, .mips = BERTH_ALL_MIPS};
    }
    create_all(shapes, BERTH_GIB(1), flags);
    uint64_t size = streamer_info().reserved_bytes + BERTH_MIB(2);
    OK(berth_streamer_destroy(gpu, streamer));
    create_all(shapes, size, flags);
    berth_streamer_result result;
    int frames = 0;
    do {
        result = want_everything();
        assert_in_range(streamer_info().reserved_bytes, untiled_footprint(shapes), size);
        assert_true(++frames < MAX_FRAMES);
    } while (result.waiting_bytes || result.loaded_bytes);
    for (int frame = 0; frame < 4; frame++) {
        result = want_everything();
        assert_true(!result.asked_bytes && !result.evicted_bytes && result.short_bytes);
    }
    berth_streamer_info info = streamer_info();
    assert_in_range(info.resident_bytes, size - BERTH_MIB(2) + 1, info.reserved_bytes);
    /* Berth's own rounding, and a driver that gives a smaller texture a larger footprint, add a little. */
    if (flags & BERTH_STREAMER_WHOLE_MIPS)
        assert_true(info.resident_bytes == info.reserved_bytes &&
                    info.reserved_bytes <= untiled_footprint(shapes) + size / 8);
    OK(berth_streamer_destroy(gpu, streamer));
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    close_manager(gpu);
}

TEST(whole_mips_stay_within_the_size_on_any_driver) {
    for (uint64_t seed = 0; seed < SEEDS; seed++)
        stream_until_full(seed % 3 == 2 ? "d3d12-tier1" : "discrete", BERTH_STREAMER_WHOLE_MIPS, seed);
}

TEST(tiles_and_the_small_textures_beside_them_stay_within_the_size) {
    for (uint64_t seed = 0; seed < SEEDS / 2; seed++)
        stream_until_full(seed % 3 == 2 ? "d3d12-tier2" : "rebar", 0, seed);
}

TEST(a_streamer_under_a_lower_budget_comes_to_rest_within_it) {
    berth_texture_shape shapes[COUNT];
    for (uint32_t index = 0; index < COUNT; index++)
        shapes[index] = (berth_texture_shape){0, BERTH_FORMAT_BC7_SRGB, 512U << index % 2, 512U << index % 2};
    for (uint64_t seed = 0; seed < SEEDS / 2; seed++) {
        berth_device_info device = builtin_device(seed % 3 == 2 ? "d3d12-tier2" : "discrete");
        berth_budget budget;
        gpu = open_sim_with(varied_sizes(&device, seed));
        create_all(shapes, BERTH_MIB(64), BERTH_STREAMER_WHOLE_MIPS);
        for (int frame = 0; frame < 10; frame++)
            want_everything();
        OK(berth_budget_set(gpu, 0, streamer_info().reserved_bytes / 4 * 3));
        for (int frame = 0, quiet = 0; quiet < QUIET_FRAMES; frame++) {
            uint64_t moved = berth_stats_get(gpu).moved_bytes;
            berth_streamer_result result = want_everything();
            bool has_worked = result.asked_bytes || result.evicted_bytes || berth_stats_get(gpu).moved_bytes != moved;
            quiet = has_worked ? 0 : quiet + 1;
            assert_true(frame < 8 * QUIET_FRAMES);
        }
        OK(berth_budget_get(gpu, 0, &budget));
        assert_in_range(budget.usage, budget.budget / 2, budget.budget);
        OK(berth_streamer_destroy(gpu, streamer));
        OK(berth_wait_idle(gpu, BERTH_FOREVER));
        close_manager(gpu);
    }
}

TEST(a_tiny_texture_costs_its_alignment) {
    berth_streamed_desc desc = {{0, BERTH_FORMAT_R8G8B8A8_UNORM, 4, 4}, load, .name = "tiny"};
    gpu = open_sim_with((berth_sim_desc){.driver = BERTH_SIM_DRIVER_INTEL_XE});
    OK(berth_streamer_create(gpu, &(berth_streamer_desc){BERTH_KIB(128)}, &streamer));
    OK(berth_streamed_create(gpu, streamer, &desc, &textures[0]));
    OK(berth_streamed_create(gpu, streamer, &desc, &textures[1]));
    FAILS(berth_streamed_create(gpu, streamer, &desc, &textures[2]), BERTH_ERROR_FULL, "196608 bytes");
    assert_int_equal(streamer_info().reserved_bytes, BERTH_KIB(128));
    OK(berth_streamer_destroy(gpu, streamer));
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    close_manager(gpu);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(whole_mips_stay_within_the_size_on_any_driver),
        CASE(tiles_and_the_small_textures_beside_them_stay_within_the_size),
        CASE(a_streamer_under_a_lower_budget_comes_to_rest_within_it),
        CASE(a_tiny_texture_costs_its_alignment),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
