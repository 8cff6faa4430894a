#include <berth/format.h>

#include "base/compiler.h"

#define COLOR(name, bytes, width, height, dxgi, typeless) \
    [BERTH_FORMAT_##name] = {#name, bytes, width, height, false, false, dxgi, typeless}
#define DEPTH(name, bytes, depth, stencil, dxgi, typeless) \
    [BERTH_FORMAT_##name] = {#name, bytes, 1, 1, depth, stencil, dxgi, typeless}

static const berth_format_info formats[] = {
    COLOR(R4G4B4A4_UNORM, 2, 1, 1, 0, 0),
    COLOR(R5G6B5_UNORM, 2, 1, 1, 85, 0),
    COLOR(A1R5G5B5_UNORM, 2, 1, 1, 86, 0),
    COLOR(R8_UNORM, 1, 1, 1, 61, 60),
    COLOR(R8_SNORM, 1, 1, 1, 63, 60),
    COLOR(R8_UINT, 1, 1, 1, 62, 60),
    COLOR(R8_SINT, 1, 1, 1, 64, 60),
    COLOR(R8_SRGB, 1, 1, 1, 0, 0),
    COLOR(R8G8_UNORM, 2, 1, 1, 49, 48),
    COLOR(R8G8_SNORM, 2, 1, 1, 51, 48),
    COLOR(R8G8_UINT, 2, 1, 1, 50, 48),
    COLOR(R8G8_SINT, 2, 1, 1, 52, 48),
    COLOR(R8G8_SRGB, 2, 1, 1, 0, 0),
    COLOR(R8G8B8_UNORM, 3, 1, 1, 0, 0),
    COLOR(R8G8B8_SNORM, 3, 1, 1, 0, 0),
    COLOR(R8G8B8_UINT, 3, 1, 1, 0, 0),
    COLOR(R8G8B8_SINT, 3, 1, 1, 0, 0),
    COLOR(R8G8B8_SRGB, 3, 1, 1, 0, 0),
    COLOR(R8G8B8A8_UNORM, 4, 1, 1, 28, 27),
    COLOR(R8G8B8A8_SNORM, 4, 1, 1, 31, 27),
    COLOR(R8G8B8A8_UINT, 4, 1, 1, 30, 27),
    COLOR(R8G8B8A8_SINT, 4, 1, 1, 32, 27),
    COLOR(R8G8B8A8_SRGB, 4, 1, 1, 29, 27),
    COLOR(B8G8R8A8_UNORM, 4, 1, 1, 87, 90),
    COLOR(B8G8R8A8_SRGB, 4, 1, 1, 91, 90),
    COLOR(A2R10G10B10_UNORM, 4, 1, 1, 0, 0),
    COLOR(A2B10G10R10_UNORM, 4, 1, 1, 24, 23),
    COLOR(A2B10G10R10_UINT, 4, 1, 1, 25, 23),
    COLOR(R16_UNORM, 2, 1, 1, 56, 53),
    COLOR(R16_SNORM, 2, 1, 1, 58, 53),
    COLOR(R16_UINT, 2, 1, 1, 57, 53),
    COLOR(R16_SINT, 2, 1, 1, 59, 53),
    COLOR(R16_SFLOAT, 2, 1, 1, 54, 53),
    COLOR(R16G16_UNORM, 4, 1, 1, 35, 33),
    COLOR(R16G16_SNORM, 4, 1, 1, 37, 33),
    COLOR(R16G16_UINT, 4, 1, 1, 36, 33),
    COLOR(R16G16_SINT, 4, 1, 1, 38, 33),
    COLOR(R16G16_SFLOAT, 4, 1, 1, 34, 33),
    COLOR(R16G16B16_UNORM, 6, 1, 1, 0, 0),
    COLOR(R16G16B16_SNORM, 6, 1, 1, 0, 0),
    COLOR(R16G16B16_UINT, 6, 1, 1, 0, 0),
    COLOR(R16G16B16_SINT, 6, 1, 1, 0, 0),
    COLOR(R16G16B16_SFLOAT, 6, 1, 1, 0, 0),
    COLOR(R16G16B16A16_UNORM, 8, 1, 1, 11, 9),
    COLOR(R16G16B16A16_SNORM, 8, 1, 1, 13, 9),
    COLOR(R16G16B16A16_UINT, 8, 1, 1, 12, 9),
    COLOR(R16G16B16A16_SINT, 8, 1, 1, 14, 9),
    COLOR(R16G16B16A16_SFLOAT, 8, 1, 1, 10, 9),
    COLOR(R32_UINT, 4, 1, 1, 42, 39),
    COLOR(R32_SINT, 4, 1, 1, 43, 39),
    COLOR(R32_SFLOAT, 4, 1, 1, 41, 39),
    COLOR(R32G32_UINT, 8, 1, 1, 17, 15),
    COLOR(R32G32_SINT, 8, 1, 1, 18, 15),
    COLOR(R32G32_SFLOAT, 8, 1, 1, 16, 15),
    COLOR(R32G32B32_UINT, 12, 1, 1, 7, 5),
    COLOR(R32G32B32_SINT, 12, 1, 1, 8, 5),
    COLOR(R32G32B32_SFLOAT, 12, 1, 1, 6, 5),
    COLOR(R32G32B32A32_UINT, 16, 1, 1, 3, 1),
    COLOR(R32G32B32A32_SINT, 16, 1, 1, 4, 1),
    COLOR(R32G32B32A32_SFLOAT, 16, 1, 1, 2, 1),
    COLOR(B10G11R11_UFLOAT, 4, 1, 1, 26, 0),
    COLOR(E5B9G9R9_UFLOAT, 4, 1, 1, 67, 0),
    DEPTH(D16_UNORM, 2, true, false, 55, 53),
    DEPTH(X8_D24_UNORM, 4, true, false, 0, 0),
    DEPTH(D32_SFLOAT, 4, true, false, 40, 39),
    DEPTH(S8_UINT, 1, false, true, 0, 0),
    DEPTH(D16_UNORM_S8_UINT, 2, true, true, 0, 0),
    DEPTH(D24_UNORM_S8_UINT, 4, true, true, 45, 44),
    DEPTH(D32_SFLOAT_S8_UINT, 4, true, true, 20, 19),
    COLOR(BC1_RGB_UNORM, 8, 4, 4, 71, 70),
    COLOR(BC1_RGB_SRGB, 8, 4, 4, 72, 70),
    COLOR(BC1_RGBA_UNORM, 8, 4, 4, 71, 70),
    COLOR(BC1_RGBA_SRGB, 8, 4, 4, 72, 70),
    COLOR(BC2_UNORM, 16, 4, 4, 74, 73),
    COLOR(BC2_SRGB, 16, 4, 4, 75, 73),
    COLOR(BC3_UNORM, 16, 4, 4, 77, 76),
    COLOR(BC3_SRGB, 16, 4, 4, 78, 76),
    COLOR(BC4_UNORM, 8, 4, 4, 80, 79),
    COLOR(BC4_SNORM, 8, 4, 4, 81, 79),
    COLOR(BC5_UNORM, 16, 4, 4, 83, 82),
    COLOR(BC5_SNORM, 16, 4, 4, 84, 82),
    COLOR(BC6H_UFLOAT, 16, 4, 4, 95, 94),
    COLOR(BC6H_SFLOAT, 16, 4, 4, 96, 94),
    COLOR(BC7_UNORM, 16, 4, 4, 98, 97),
    COLOR(BC7_SRGB, 16, 4, 4, 99, 97),
    COLOR(ETC2_R8G8B8_UNORM, 8, 4, 4, 0, 0),
    COLOR(ETC2_R8G8B8_SRGB, 8, 4, 4, 0, 0),
    COLOR(ETC2_R8G8B8A1_UNORM, 8, 4, 4, 0, 0),
    COLOR(ETC2_R8G8B8A1_SRGB, 8, 4, 4, 0, 0),
    COLOR(ETC2_R8G8B8A8_UNORM, 16, 4, 4, 0, 0),
    COLOR(ETC2_R8G8B8A8_SRGB, 16, 4, 4, 0, 0),
    COLOR(EAC_R11_UNORM, 8, 4, 4, 0, 0),
    COLOR(EAC_R11_SNORM, 8, 4, 4, 0, 0),
    COLOR(EAC_R11G11_UNORM, 16, 4, 4, 0, 0),
    COLOR(EAC_R11G11_SNORM, 16, 4, 4, 0, 0),
    COLOR(ASTC_4X4_UNORM, 16, 4, 4, 0, 0),
    COLOR(ASTC_4X4_SRGB, 16, 4, 4, 0, 0),
    COLOR(ASTC_5X4_UNORM, 16, 5, 4, 0, 0),
    COLOR(ASTC_5X4_SRGB, 16, 5, 4, 0, 0),
    COLOR(ASTC_5X5_UNORM, 16, 5, 5, 0, 0),
    COLOR(ASTC_5X5_SRGB, 16, 5, 5, 0, 0),
    COLOR(ASTC_6X5_UNORM, 16, 6, 5, 0, 0),
    COLOR(ASTC_6X5_SRGB, 16, 6, 5, 0, 0),
    COLOR(ASTC_6X6_UNORM, 16, 6, 6, 0, 0),
    COLOR(ASTC_6X6_SRGB, 16, 6, 6, 0, 0),
    COLOR(ASTC_8X5_UNORM, 16, 8, 5, 0, 0),
    COLOR(ASTC_8X5_SRGB, 16, 8, 5, 0, 0),
    COLOR(ASTC_8X6_UNORM, 16, 8, 6, 0, 0),
    COLOR(ASTC_8X6_SRGB, 16, 8, 6, 0, 0),
    COLOR(ASTC_8X8_UNORM, 16, 8, 8, 0, 0),
    COLOR(ASTC_8X8_SRGB, 16, 8, 8, 0, 0),
    COLOR(ASTC_10X5_UNORM, 16, 10, 5, 0, 0),
    COLOR(ASTC_10X5_SRGB, 16, 10, 5, 0, 0),
    COLOR(ASTC_10X6_UNORM, 16, 10, 6, 0, 0),
    COLOR(ASTC_10X6_SRGB, 16, 10, 6, 0, 0),
    COLOR(ASTC_10X8_UNORM, 16, 10, 8, 0, 0),
    COLOR(ASTC_10X8_SRGB, 16, 10, 8, 0, 0),
    COLOR(ASTC_10X10_UNORM, 16, 10, 10, 0, 0),
    COLOR(ASTC_10X10_SRGB, 16, 10, 10, 0, 0),
    COLOR(ASTC_12X10_UNORM, 16, 12, 10, 0, 0),
    COLOR(ASTC_12X10_SRGB, 16, 12, 10, 0, 0),
    COLOR(ASTC_12X12_UNORM, 16, 12, 12, 0, 0),
    COLOR(ASTC_12X12_SRGB, 16, 12, 12, 0, 0),
};

const berth_format_info *berth_format_get(berth_format format) {
    return (uint32_t)format < COUNT_OF(formats) && formats[format].block_bytes ? &formats[format] : NULL;
}

/* The rest of `text` if it starts with the upper-case `prefix` in any case, else null. */
static const char *after_prefix(const char *text, const char *prefix) {
    for (; *prefix; text++, prefix++)
        if ((*text >= 'a' && *text <= 'z' ? *text - 'a' + 'A' : *text) != *prefix)
            return NULL;
    return text;
}

static const char *skip_prefix(const char *text, const char *prefix) {
    const char *rest = after_prefix(text, prefix);
    return rest ? rest : text;
}

berth_format berth_format_from_name(const char *name) {
    if (!name)
        return BERTH_FORMAT_UNDEFINED;
    name = skip_prefix(skip_prefix(name, "VK_FORMAT_"), "BERTH_FORMAT_");
    for (uint32_t format = 0; format < COUNT_OF(formats); format++) {
        const char *rest = formats[format].block_bytes ? after_prefix(name, formats[format].name) : NULL;
        if (rest && !*skip_prefix(skip_prefix(skip_prefix(rest, "_BLOCK"), "_PACK16"), "_PACK32"))
            return (berth_format)format;
    }
    return BERTH_FORMAT_UNDEFINED;
}

berth_format berth_format_from_dxgi(uint32_t dxgi) {
    /* From the end, since DXGI's BC1 has alpha and that is the later of Vulkan's two. */
    for (uint32_t format = COUNT_OF(formats) - 1; dxgi && format > 0; format--)
        if (formats[format].dxgi == dxgi)
            return (berth_format)format;
    return BERTH_FORMAT_UNDEFINED;
}
