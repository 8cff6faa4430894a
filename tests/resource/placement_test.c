/* Proves that placement by the engine, and scratch space, follow the device's layout. */
#include "support/harness/test.h"

#define RGBA BERTH_FORMAT_R8G8B8A8_UNORM

static const berth_texture_desc small_texture = {.shape = {.format = RGBA, .width = 8, .height = 8}, .name = "decal"};
static const berth_buffer_desc small_buffer = {.size = 256, .name = "list"};

static void size_by_format(void *user, const berth_texture_shape *texture, berth_needs *needs) {
    bool is_larger = texture && texture->format == BERTH_FORMAT_R32_SFLOAT;
    if (texture && texture->width == 1920)
        *needs = (berth_needs){is_larger ? 8847360 : 8388608, is_larger ? 4096 : 65536, is_larger ? 3 : 6,
                               BERTH_KIND_TARGET, true};
}

TEST(shared_memory_is_sized_from_the_drivers_figures) {
    berth_manager *gpu = open_sim_with((berth_sim_desc){.adjust_needs = size_by_format});
    berth_texture_desc descs[] = {
        {.shape = {.format = RGBA, .width = 1920, .height = 1080, .usage = BERTH_TEXTURE_COLOR_TARGET}},
        {.shape = {
             .format = BERTH_FORMAT_R32_SFLOAT, .width = 1920, .height = 1080, .usage = BERTH_TEXTURE_COLOR_TARGET}}};
    berth_needs needs[2];
    berth_allocation_desc desc = {0};
    berth_allocation shared;
    berth_texture texture;
    for (int index = 0; index < 2; index++)
        OK(berth_texture_needs(gpu, &descs[index], &needs[index]));
    OK(berth_needs_combine(gpu, needs, 2, &desc));
    assert_true(desc.size == 8847360 && desc.alignment == 65536 && desc.memory.type_mask == 2);
    OK(berth_allocation_create(gpu, &desc, &shared));
    for (int index = 0; index < 2; index++)
        OK(berth_texture_place(gpu, &descs[index], shared, 0, &texture));

    OK(berth_needs_combine(gpu, needs, 1, &desc));
    OK(berth_allocation_create(gpu, &desc, &shared));
    FAILS(berth_texture_place(gpu, &descs[1], shared, 0, &texture), BERTH_ERROR_INVALID_ARGUMENT,
          "needs 8847360 bytes at offset 0, but that has 8388608");
    OK(berth_texture_create(gpu, &descs[1], &texture));
    FAILS(berth_texture_place(gpu, &descs[0], berth_texture_allocation(texture), 0, &texture),
          BERTH_ERROR_INVALID_ARGUMENT, "dedicated to one resource");
    berth_destroy(gpu);
}

TEST(tier_1_refuses_aliasing_across_categories) {
    berth_manager *gpu = open_sim(builtin_device("d3d12-tier1"));
    berth_needs needs[2];
    OK(berth_buffer_needs(gpu, &small_buffer, &needs[0]));
    OK(berth_texture_needs(gpu, &small_texture, &needs[1]));
    FAILS(berth_needs_combine(gpu, needs, 2, &(berth_allocation_desc){0}), BERTH_ERROR_UNSUPPORTED,
          "no memory type takes both");
    berth_allocation raw = allocate(gpu, 65536, BERTH_KIND_BUFFER, (berth_memory_desc){0});
    FAILS(berth_texture_place(gpu, &small_texture, raw, 0, &(berth_texture){0}), BERTH_ERROR_INVALID_ARGUMENT,
          "texture \"decal\" over allocation: that is in memory type 0");
    berth_texture_desc multisampled = {
        .shape = {.format = RGBA, .width = 8, .height = 8, .samples = 4, .usage = BERTH_TEXTURE_COLOR_TARGET}};
    raw = allocate(gpu, 65536, BERTH_KIND_TARGET, (berth_memory_desc){0});
    FAILS(berth_texture_place(gpu, &multisampled, raw, 0, &(berth_texture){0}), BERTH_ERROR_INVALID_ARGUMENT, "4 MiB");
    berth_destroy(gpu);
}

TEST(a_placed_resource_of_another_kind_keeps_clear_of_its_neighbours_pages) {
    berth_manager *gpu = open_sim(builtin_device("mobile"));
    berth_allocation buffers = allocate(gpu, 6000, BERTH_KIND_BUFFER, (berth_memory_desc){0});
    OK(berth_texture_place(gpu, &small_texture, buffers, 3840, &(berth_texture){0}));
    FAILS(berth_texture_place(gpu, &small_texture, buffers, 4096, &(berth_texture){0}), BERTH_ERROR_INVALID_ARGUMENT,
          "page of 4096 bytes");
    OK(berth_buffer_place(gpu, &small_buffer, buffers, 4096, &(berth_buffer){0}));
    berth_allocation images = allocate(gpu, 256, BERTH_KIND_TEXTURE, (berth_memory_desc){0});
    FAILS(berth_buffer_place(gpu, &small_buffer, images, 0, &(berth_buffer){0}), BERTH_ERROR_INVALID_ARGUMENT,
          "page of 4096 bytes");
    OK(berth_texture_place(gpu, &small_texture, images, 0, &(berth_texture){0}));
    berth_allocation either = allocate(gpu, 256, BERTH_KIND_ANY, (berth_memory_desc){0});
    OK(berth_texture_place(gpu, &small_texture, either, 0, &(berth_texture){0}));
    OK(berth_buffer_place(gpu, &small_buffer, either, 0, &(berth_buffer){0}));
    berth_destroy(gpu);
}

TEST(scratch_space_is_aligned_beyond_its_buffer) {
    berth_manager *gpu = open_sim(builtin_device("discrete"));
    berth_pool pool;
    OK(berth_pool_create(gpu, &(berth_pool_desc){"scratch", .size = 65536, .buffer_usage = BERTH_BUFFER_SCRATCH},
                         &pool));
    pattern made[8];
    for (int index = 0; index < 8; index++) {
        berth_buffer scratch;
        OK(berth_buffer_create(gpu, &(berth_buffer_desc){.size = 64}, &scratch));
        OK(index % 2 ? berth_buffer_create(gpu, &(berth_buffer_desc){1000, BERTH_BUFFER_SCRATCH}, &scratch)
                     : berth_slice_create(gpu, &(berth_slice_desc){pool, 1024, BERTH_BUFFER_SCRATCH}, &scratch));
        berth_buffer_info info;
        OK(berth_buffer_get(gpu, scratch, &info));
        assert_true(info.address && info.address % 128 == 0 && info.size == (index % 2 ? 1000 : 1024));
        fill(gpu, made[index] = in_buffer(scratch, info.size));
    }
    for (int index = 0; index < 8; index++)
        expect_intact(gpu, made[index]);
    berth_destroy(gpu);
}

TEST(elements_that_do_not_add_up_are_refused) {
    static const struct {
        berth_buffer_desc desc;
        const char *words;
    } cases[] = {
        {{.count = 4}, "a count needs a stride"},
        {{.stride = 4}, "size is 0"},
        {{10, .stride = 4}, "its size is not"},
        {{12, .stride = 4, .count = 4}, "(size 12, stride 4, count 4)"},
        {{.stride = 65536, .count = 1}, "above 65,535"},
        {{64, BERTH_BUFFER_SHADER_READ, .format = BERTH_FORMAT_BC7_UNORM}, "uncompressed"},
        {{64, BERTH_BUFFER_SHADER_READ, 8, .format = RGBA}, "not the size of its format"},
        {{64, BERTH_BUFFER_ACCELERATION}, "for a pool's buffer"},
    };
    berth_manager *gpu = open_sim(builtin_device("d3d12-tier2"));
    berth_buffer made;
    for (size_t index = 0; index < COUNT_OF(cases); index++)
        FAILS(berth_buffer_create(gpu, &cases[index].desc, &made), BERTH_ERROR_INVALID_ARGUMENT, cases[index].words);
    FAILS(berth_buffer_create(
              gpu, &(berth_buffer_desc){3, BERTH_BUFFER_SHADER_READ, .format = BERTH_FORMAT_R8G8B8_UNORM}, &made),
          BERTH_ERROR_UNSUPPORTED, "R8G8B8_UNORM");
    FAILS(berth_buffer_create(gpu, &(berth_buffer_desc){0, BERTH_BUFFER_SHADER_READ, 0, UINT32_MAX, RGBA}, &made),
          BERTH_ERROR_LIMIT, "134217728 elements");
    close_manager(gpu);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(shared_memory_is_sized_from_the_drivers_figures),
        CASE(tier_1_refuses_aliasing_across_categories),
        CASE(a_placed_resource_of_another_kind_keeps_clear_of_its_neighbours_pages),
        CASE(scratch_space_is_aligned_beyond_its_buffer),
        CASE(elements_that_do_not_add_up_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
