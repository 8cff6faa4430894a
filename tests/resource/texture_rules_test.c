/* Proves that impossible textures are refused before the driver sees them, and that zeros become defaults. */
#include "support/harness/test.h"

#define RGBA BERTH_FORMAT_R8G8B8A8_UNORM
#define COLOR BERTH_TEXTURE_COLOR_TARGET

TEST(impossible_textures_are_refused_before_the_driver_sees_them) {
    static const struct {
        berth_texture_desc desc;
        const char *words;
    } cases[] = {
        {{.shape = {.format = RGBA}}, "width is 0"},
        {{.shape = {.width = 4}}, "its format"},
        {{.shape = {9, RGBA, 4}}, "its type"},
        {{.shape = {.format = RGBA, .width = UINT32_MAX, .height = UINT32_MAX}}, "65,536"},
        {{.shape = {BERTH_TEXTURE_1D, RGBA, 4, 4}}, "no height"},
        {{.shape = {BERTH_TEXTURE_2D, RGBA, 4, 4, 4}}, "only a 3D"},
        {{.shape = {BERTH_TEXTURE_3D, RGBA, 4, 4, 4, 2}}, "no layers"},
        {{.shape = {BERTH_TEXTURE_CUBE, RGBA, 4, 8}}, "square"},
        {{.shape = {BERTH_TEXTURE_CUBE, RGBA, 4, 4, .layers = 7}}, "sixes"},
        {{.shape = {.format = RGBA, .width = 7, .mips = 4}}, "more mips"},
        {{.shape = {.format = RGBA, .width = 4, .samples = 3, .usage = COLOR}}, "power of two"},
        {{.shape = {.format = RGBA, .width = 4, .mips = 2, .samples = 4, .usage = COLOR}}, "one mip"},
        {{.shape = {.format = RGBA, .width = 4, .samples = 4}}, "must be a colour or depth target"},
        {{.shape = {.format = RGBA, .width = 4, .usage = 0x100}}, "usage has bits"},
        {{.shape = {.format = RGBA, .width = 4, .usage = BERTH_TEXTURE_DEPTH_TARGET}}, "needs a depth"},
        {{.shape = {.format = BERTH_FORMAT_D16_UNORM, .width = 4, .usage = COLOR}}, "cannot be a colour"},
        {{.shape = {.format = BERTH_FORMAT_BC7_UNORM, .width = 4, .usage = COLOR}}, "only be sampled"},
        {{.shape = {.format = RGBA, .width = 4}, .view_formats = {BERTH_FORMAT_R8_UNORM}}, "view format"},
        {{.shape = {.format = RGBA, .width = 4}, .clear.given = true}, "clear value"},
        {{.shape = {.format = RGBA, .width = 4}, .memory.intent = BERTH_INTENT_UPLOAD}, "upload or readback"},
        {{.shape = {.format = RGBA, .width = 4}, .memory.flags = BERTH_MEMORY_LAZY}, "only be a target"},
    };
    berth_manager *gpu = open_sim(builtin_device("discrete"));
    for (size_t index = 0; index < COUNT_OF(cases); index++) {
        FAILS(berth_texture_create(gpu, &cases[index].desc, &(berth_texture){0}), BERTH_ERROR_INVALID_ARGUMENT,
              cases[index].words);
        FAILS(berth_texture_needs(gpu, &cases[index].desc, &(berth_needs){0}), BERTH_ERROR_INVALID_ARGUMENT,
              cases[index].words);
    }
    assert_int_equal(watch.all_calls, 0);
    berth_texture_desc huge = {.shape = {BERTH_TEXTURE_3D, RGBA, 65536, 65536, 65536}};
    FAILS(berth_texture_create(gpu, &huge, &(berth_texture){0}), BERTH_ERROR_LIMIT, "1.0 PiB");
    close_manager(gpu);
}

TEST(zeros_become_defaults) {
    berth_manager *gpu = open_sim(builtin_device("discrete"));
    berth_texture made;
    OK(berth_texture_create(
        gpu, &(berth_texture_desc){.shape = {BERTH_TEXTURE_CUBE, RGBA, 100, 100, .mips = BERTH_ALL_MIPS}}, &made));
    berth_texture_shape shape;
    OK(berth_texture_get(gpu, made, &shape));
    berth_texture_shape expected = {BERTH_TEXTURE_CUBE, RGBA, 100, 100, 1, 6, 7, 1, BERTH_TEXTURE_SAMPLED};
    assert_memory_equal(&shape, &expected, sizeof shape);
    OK(berth_texture_destroy(gpu, made));
    close_manager(gpu);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(impossible_textures_are_refused_before_the_driver_sees_them),
        CASE(zeros_become_defaults),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
