/* Proves that the simulated drivers' sizes and alignments are close to measurements of real drivers. */
#include <inttypes.h>
#include <stdio.h>

#include "support/harness/test.h"
#include "support/target/varied_sizes.h"

#define SAMPLED BERTH_TEXTURE_SAMPLED
#define COLOR (BERTH_TEXTURE_COLOR_TARGET | SAMPLED)
#define DEPTH (BERTH_TEXTURE_DEPTH_TARGET | SAMPLED)
#define RGBA BERTH_FORMAT_R8G8B8A8_UNORM
#define HALVES BERTH_FORMAT_R16G16B16A16_SFLOAT

static const struct {
    const char *name;
    berth_texture_shape shape;
} textures[] = {
    {"rgba 4x4", {0, RGBA, 4, 4}},
    {"bc7 64 mips", {0, BERTH_FORMAT_BC7_SRGB, 64, 64, .mips = BERTH_ALL_MIPS}},
    {"bc1 256 mips", {0, BERTH_FORMAT_BC1_RGBA_SRGB, 256, 256, .mips = BERTH_ALL_MIPS}},
    {"rgba 256 mips", {0, RGBA, 256, 256, .mips = BERTH_ALL_MIPS}},
    {"bc7 1024 mips", {0, BERTH_FORMAT_BC7_SRGB, 1024, 1024, .mips = BERTH_ALL_MIPS}},
    {"bc7 4096 mips", {0, BERTH_FORMAT_BC7_SRGB, 4096, 4096, .mips = BERTH_ALL_MIPS}},
    {"rgba 2048 mips", {0, RGBA, 2048, 2048, .mips = BERTH_ALL_MIPS}},
    {"cube bc6 128", {BERTH_TEXTURE_CUBE, BERTH_FORMAT_BC6H_UFLOAT, 128, 128, .layers = 6, .mips = BERTH_ALL_MIPS}},
    {"3d 160x90x64", {BERTH_TEXTURE_3D, HALVES, 160, 90, 64}},
    {"target 64", {0, RGBA, 64, 64, .usage = COLOR}},
    {"target 1080", {0, RGBA, 1920, 1080, .usage = COLOR}},
    {"target16f 4k", {0, HALVES, 3840, 2160, .usage = COLOR}},
    {"storage 1080", {0, HALVES, 1920, 1080, .usage = BERTH_TEXTURE_STORAGE}},
    {"d32 1080", {0, BERTH_FORMAT_D32_SFLOAT, 1920, 1080, .usage = DEPTH}},
    {"d32s8 1080", {0, BERTH_FORMAT_D32_SFLOAT_S8_UINT, 1920, 1080, .usage = DEPTH}},
    {"msaa4 1080", {0, RGBA, 1920, 1080, .samples = 4, .usage = COLOR}},
    {"d32 msaa4", {0, BERTH_FORMAT_D32_SFLOAT, 1920, 1080, .samples = 4, .usage = DEPTH}},
};

/* The measured drivers that each simulated one follows. */
static const struct {
    const char *name;
    berth_sim_driver driver;
} drivers[] = {
    {"radv25:polaris10", BERTH_SIM_DRIVER_AMD_GCN}, {"radv22:navi21", BERTH_SIM_DRIVER_AMD_RDNA},
    {"radv25:vangogh", BERTH_SIM_DRIVER_AMD_RDNA},  {"anv26:tgl", BERTH_SIM_DRIVER_INTEL_XE},
    {"anv26:dg2", BERTH_SIM_DRIVER_INTEL_ARC},      {"nvk26:192", BERTH_SIM_DRIVER_NVIDIA},
    {"turnip26:740", BERTH_SIM_DRIVER_ADRENO},      {"asahi26:x", BERTH_SIM_DRIVER_APPLE},
};

static berth_needs needs_on(berth_sim_desc desc, berth_texture_shape shape) {
    berth_needs needs;
    berth_manager *gpu = open_sim_with(desc);
    OK(berth_texture_needs(gpu, &(berth_texture_desc){.shape = shape}, &needs));
    close_manager(gpu);
    return needs;
}

/* False if no simulated driver follows the row's. */
static bool check_row(char *line) {
    const char *driver_name = strtok(line, ",");
    strtok(NULL, ",");
    const char *texture_name = strtok(NULL, ",");
    const char *numbers = strtok(NULL, "\n");
    require(driver_name && texture_name && numbers);
    char *rest;
    uint64_t size = strtoull(numbers, &rest, 10);
    uint64_t alignment = strtoull(rest + 1, NULL, 10);
    size_t driver = 0;
    size_t texture = 0;
    while (driver < COUNT_OF(drivers) && strcmp(drivers[driver].name, driver_name) != 0)
        driver++;
    while (texture < COUNT_OF(textures) && strcmp(textures[texture].name, texture_name) != 0)
        texture++;
    if (driver == COUNT_OF(drivers) || texture == COUNT_OF(textures))
        return false;
    berth_needs needs = needs_on((berth_sim_desc){.driver = drivers[driver].driver}, textures[texture].shape);
    uint64_t tolerance = size / (size < BERTH_KIB(128) ? 4 : 8);
    if (needs.alignment != alignment || needs.size < size - tolerance || needs.size > size + tolerance)
        fail_msg("%s, %s: %" PRIu64 " aligned to %" PRIu64 ", and measured %" PRIu64 " aligned to %" PRIu64,
                 driver_name, texture_name, needs.size, needs.alignment, size, alignment);
    assert_false(needs.prefers_dedicated);
    return true;
}

TEST(alignments_are_as_measured_and_sizes_are_close) {
    char line[1024];
    const char *shared = getenv("BERTH_SHARED");
    snprintf(line, sizeof line, "%s/data/driver-sizes.csv", shared ? shared : "../shared");
    FILE *file = fopen(line, "r");
    if (!file) {
        skip();
        return;
    }
    size_t checked = 0;
    require(fgets(line, sizeof line, file));
    while (fgets(line, sizeof line, file))
        checked += check_row(line);
    fclose(file);
    assert_int_equal(checked, COUNT_OF(drivers) * COUNT_OF(textures));
}

/* The figures are RADV 25.0's, for an RX 580 and an RX 6800. */
TEST(amd_pads_mips_of_odd_sizes_by_generation) {
    berth_texture_shape shape = {0, BERTH_FORMAT_BC1_RGBA_UNORM, 1028, 1028, .mips = BERTH_ALL_MIPS};
    berth_needs gcn = needs_on((berth_sim_desc){.driver = BERTH_SIM_DRIVER_AMD_GCN}, shape);
    berth_needs rdna = needs_on((berth_sim_desc){.driver = BERTH_SIM_DRIVER_AMD_RDNA}, shape);
    assert_in_range(gcn.size, 2776576 / 8 * 7, 2776576 / 8 * 9);
    assert_in_range(rdna.size, 909312 / 8 * 7, 909312 / 8 * 9);
    assert_true(gcn.alignment == BERTH_KIB(256) && rdna.alignment == BERTH_KIB(4));
}

TEST(the_default_driver_rounds_to_its_alignment_and_prefers_dedicated_targets) {
    berth_needs needs = needs_on((berth_sim_desc){0}, textures[4].shape);
    assert_true(needs.size == 22 * BERTH_KIB(64) && needs.alignment == BERTH_KIB(64));
    assert_true(needs_on((berth_sim_desc){0}, textures[11].shape).prefers_dedicated);
}

TEST(direct3d_12_keeps_its_alignments_with_every_driver) {
    berth_device_info device = builtin_device("d3d12-tier2");
    for (size_t texture = 0; texture < COUNT_OF(textures); texture++) {
        berth_needs typical = needs_on((berth_sim_desc){&device}, textures[texture].shape);
        for (berth_sim_driver driver = 0; driver < BERTH_SIM_DRIVER_COUNT; driver++) {
            berth_needs needs = needs_on((berth_sim_desc){&device, .driver = driver}, textures[texture].shape);
            assert_int_equal(needs.alignment, typical.alignment);
            assert_true(needs.size >= typical.size && needs.size % min_u64(needs.alignment, BERTH_KIB(64)) == 0);
        }
    }
}

static void ask_for_one_byte(void *user, const berth_texture_shape *texture, berth_needs *needs) {
    (void)user, (void)texture;
    needs->size = 1;
}

TEST(an_adjusted_size_can_be_as_small_as_the_texels) {
    berth_needs needs = needs_on((berth_sim_desc){.adjust_needs = ask_for_one_byte}, textures[10].shape);
    assert_int_equal(needs.size, 1920 * 1080 * 4);
}

TEST(an_unknown_driver_is_refused) {
    berth_manager *gpu;
    FAILS(berth_sim_create(&(berth_sim_desc){.config = watched_config(), .driver = BERTH_SIM_DRIVER_COUNT}, &gpu),
          BERTH_ERROR_INVALID_ARGUMENT, "none of berth_sim_driver");
}

TEST(varied_sizes_reach_every_alignment) {
    uint64_t texture_alignments = 0;
    uint32_t storage_alignments = 0;
    uint32_t uneven_sizes = 0;
    for (uint64_t seed = 1; seed < 200; seed += 2) {
        berth_device_info device = builtin_device("rebar");
        berth_needs needs = needs_on(varied_sizes(&device, seed), textures[0].shape);
        texture_alignments |= needs.alignment;
        storage_alignments |= device.storage_alignment;
        uneven_sizes += needs.size % needs.alignment != 0;
    }
    assert_int_equal(texture_alignments, BERTH_MIB(1) - 64);
    assert_true((storage_alignments & 4) && uneven_sizes > 90);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(alignments_are_as_measured_and_sizes_are_close),
        CASE(amd_pads_mips_of_odd_sizes_by_generation),
        CASE(the_default_driver_rounds_to_its_alignment_and_prefers_dedicated_targets),
        CASE(direct3d_12_keeps_its_alignments_with_every_driver),
        CASE(an_adjusted_size_can_be_as_small_as_the_texels),
        CASE(an_unknown_driver_is_refused),
        CASE(varied_sizes_reach_every_alignment),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
