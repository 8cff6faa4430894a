/* Proves that the format table agrees with Vulkan and DXGI, and gives the right mip sizes. */
#include <berth/vulkan.h>

#include "support/harness/test.h"

TEST(values_are_vulkans) {
    assert_int_equal(BERTH_FORMAT_R8G8B8A8_SRGB, VK_FORMAT_R8G8B8A8_SRGB);
    assert_int_equal(BERTH_FORMAT_D32_SFLOAT_S8_UINT, VK_FORMAT_D32_SFLOAT_S8_UINT);
    assert_int_equal(BERTH_FORMAT_BC7_SRGB, VK_FORMAT_BC7_SRGB_BLOCK);
    assert_int_equal(BERTH_FORMAT_ASTC_12X10_UNORM, VK_FORMAT_ASTC_12x10_UNORM_BLOCK);
}

TEST(every_format_is_found_by_its_name_and_its_dxgi_value) {
    for (berth_format format = 0; format < 1000; format++) {
        const berth_format_info *info = berth_format_get(format);
        if (info)
            assert_int_equal(berth_format_from_name(info->name), format);
        if (info && info->dxgi)
            assert_int_equal(berth_format_get(berth_format_from_dxgi(info->dxgi))->dxgi, info->dxgi);
    }
    assert_int_equal(berth_format_from_name("VK_FORMAT_ASTC_8x8_SRGB_BLOCK"), BERTH_FORMAT_ASTC_8X8_SRGB);
    assert_int_equal(berth_format_from_name("b10g11r11_ufloat_pack32"), BERTH_FORMAT_B10G11R11_UFLOAT);
    assert_int_equal(berth_format_from_name("BC7"), BERTH_FORMAT_UNDEFINED);
    assert_int_equal(berth_format_from_dxgi(71), BERTH_FORMAT_BC1_RGBA_UNORM);
    assert_null(berth_format_get((berth_format)-1));
}

TEST(mip_sizes_count_whole_blocks_and_both_planes) {
    berth_texture_shape shape = {
        .format = BERTH_FORMAT_BC1_RGBA_UNORM, .width = 129, .height = 66, .mips = BERTH_ALL_MIPS};
    assert_int_equal(berth_texture_mip_size(&shape, 0), 33 * 17 * 8);
    assert_int_equal(berth_texture_mip_size(&shape, 7), 8);
    assert_int_equal(berth_texture_mip_size(&shape, 8), 0);
    shape.format = BERTH_FORMAT_ASTC_6X6_SRGB;
    assert_int_equal(berth_texture_mip_size(&shape, 0), 22 * 11 * 16);
    shape.format = BERTH_FORMAT_D24_UNORM_S8_UINT;
    assert_int_equal(berth_texture_mip_size(&shape, 1), 64 * 33 * 5);
    shape = (berth_texture_shape){BERTH_TEXTURE_3D, BERTH_FORMAT_R32G32B32A32_SFLOAT, 65536, 65536, 65536};
    assert_int_equal(berth_texture_mip_size(&shape, 0), 1ULL << 52);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(values_are_vulkans),
        CASE(every_format_is_found_by_its_name_and_its_dxgi_value),
        CASE(mip_sizes_count_whole_blocks_and_both_planes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
