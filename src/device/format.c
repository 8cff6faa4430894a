/* The table of formats, and lookups by name and by DXGI_FORMAT. */
#include <berth/format.h>

#include "base/compiler.h"

#define COLOR(name, bytes, width, height, dxgi, typeless) \
    [BERTH_FORMAT_##name] = {#name, bytes, width, height, false, false, dxgi, typeless}
#define DEPTH(name, bytes, depth, stencil, dxgi, typeless) \
    [BERTH_FORMAT_##name] = {#name, bytes, 1, 1, depth, stencil, dxgi, typeless}
/* Two rows: NAME_UNORM and NAME_SRGB, which differ only in their DXGI_FORMAT. */
#define UNORM_AND_SRGB(name, bytes, width, height, dxgi_unorm, dxgi_srgb, typeless) \
    COLOR(name##_UNORM, bytes, width, height, dxgi_unorm, typeless),                \
        COLOR(name##_SRGB, bytes, width, height, dxgi_srgb, typeless)
/* Four rows: NAME_UNORM, NAME_SNORM, NAME_UINT and NAME_SINT, with the DXGI_FORMAT of each. */
#define NORM_AND_INT(name, bytes, unorm, snorm, uint, sint, typeless)                                     \
    COLOR(name##_UNORM, bytes, 1, 1, unorm, typeless), COLOR(name##_SNORM, bytes, 1, 1, snorm, typeless), \
        COLOR(name##_UINT, bytes, 1, 1, uint, typeless), COLOR(name##_SINT, bytes, 1, 1, sint, typeless)

/* Indexed by berth_format. A row gives the bytes and texels of a block, and then the DXGI_FORMAT values of the format
 * and of its typeless family, which are 0 where DXGI has none. */
static const berth_format_info formats[] = {
    COLOR(R4G4B4A4_UNORM, 2, 1, 1, 0, 0),
    COLOR(R5G6B5_UNORM, 2, 1, 1, 85, 0),
    COLOR(A1R5G5B5_UNORM, 2, 1, 1, 86, 0),
    NORM_AND_INT(R8, 1, 61, 63, 62, 64, 60),
    COLOR(R8_SRGB, 1, 1, 1, 0, 0),
    NORM_AND_INT(R8G8, 2, 49, 51, 50, 52, 48),
    COLOR(R8G8_SRGB, 2, 1, 1, 0, 0),
    NORM_AND_INT(R8G8B8, 3, 0, 0, 0, 0, 0),
    COLOR(R8G8B8_SRGB, 3, 1, 1, 0, 0),
    NORM_AND_INT(R8G8B8A8, 4, 28, 31, 30, 32, 27),
    COLOR(R8G8B8A8_SRGB, 4, 1, 1, 29, 27),
    UNORM_AND_SRGB(B8G8R8A8, 4, 1, 1, 87, 91, 90),
    COLOR(A2R10G10B10_UNORM, 4, 1, 1, 0, 0),
    COLOR(A2B10G10R10_UNORM, 4, 1, 1, 24, 23),
    COLOR(A2B10G10R10_UINT, 4, 1, 1, 25, 23),
    NORM_AND_INT(R16, 2, 56, 58, 57, 59, 53),
    COLOR(R16_SFLOAT, 2, 1, 1, 54, 53),
    NORM_AND_INT(R16G16, 4, 35, 37, 36, 38, 33),
    COLOR(R16G16_SFLOAT, 4, 1, 1, 34, 33),
    NORM_AND_INT(R16G16B16, 6, 0, 0, 0, 0, 0),
    COLOR(R16G16B16_SFLOAT, 6, 1, 1, 0, 0),
    NORM_AND_INT(R16G16B16A16, 8, 11, 13, 12, 14, 9),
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
    UNORM_AND_SRGB(BC1_RGB, 8, 4, 4, 71, 72, 70),
    UNORM_AND_SRGB(BC1_RGBA, 8, 4, 4, 71, 72, 70),
    UNORM_AND_SRGB(BC2, 16, 4, 4, 74, 75, 73),
    UNORM_AND_SRGB(BC3, 16, 4, 4, 77, 78, 76),
    COLOR(BC4_UNORM, 8, 4, 4, 80, 79),
    COLOR(BC4_SNORM, 8, 4, 4, 81, 79),
    COLOR(BC5_UNORM, 16, 4, 4, 83, 82),
    COLOR(BC5_SNORM, 16, 4, 4, 84, 82),
    COLOR(BC6H_UFLOAT, 16, 4, 4, 95, 94),
    COLOR(BC6H_SFLOAT, 16, 4, 4, 96, 94),
    UNORM_AND_SRGB(BC7, 16, 4, 4, 98, 99, 97),
    UNORM_AND_SRGB(ETC2_R8G8B8, 8, 4, 4, 0, 0, 0),
    UNORM_AND_SRGB(ETC2_R8G8B8A1, 8, 4, 4, 0, 0, 0),
    UNORM_AND_SRGB(ETC2_R8G8B8A8, 16, 4, 4, 0, 0, 0),
    COLOR(EAC_R11_UNORM, 8, 4, 4, 0, 0),
    COLOR(EAC_R11_SNORM, 8, 4, 4, 0, 0),
    COLOR(EAC_R11G11_UNORM, 16, 4, 4, 0, 0),
    COLOR(EAC_R11G11_SNORM, 16, 4, 4, 0, 0),
    UNORM_AND_SRGB(ASTC_4X4, 16, 4, 4, 0, 0, 0),
    UNORM_AND_SRGB(ASTC_5X4, 16, 5, 4, 0, 0, 0),
    UNORM_AND_SRGB(ASTC_5X5, 16, 5, 5, 0, 0, 0),
    UNORM_AND_SRGB(ASTC_6X5, 16, 6, 5, 0, 0, 0),
    UNORM_AND_SRGB(ASTC_6X6, 16, 6, 6, 0, 0, 0),
    UNORM_AND_SRGB(ASTC_8X5, 16, 8, 5, 0, 0, 0),
    UNORM_AND_SRGB(ASTC_8X6, 16, 8, 6, 0, 0, 0),
    UNORM_AND_SRGB(ASTC_8X8, 16, 8, 8, 0, 0, 0),
    UNORM_AND_SRGB(ASTC_10X5, 16, 10, 5, 0, 0, 0),
    UNORM_AND_SRGB(ASTC_10X6, 16, 10, 6, 0, 0, 0),
    UNORM_AND_SRGB(ASTC_10X8, 16, 10, 8, 0, 0, 0),
    UNORM_AND_SRGB(ASTC_10X10, 16, 10, 10, 0, 0, 0),
    UNORM_AND_SRGB(ASTC_12X10, 16, 12, 10, 0, 0, 0),
    UNORM_AND_SRGB(ASTC_12X12, 16, 12, 12, 0, 0, 0),
};

const berth_format_info *berth_format_get(berth_format format) {
    return (uint32_t)format < COUNT_OF(formats) && formats[format].block_bytes ? &formats[format] : NULL;
}

/* Returns the text after `prefix`, or null if `text` does not start with it. `prefix` is in upper case, and `text` may
 * be in either case. */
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
    /* The search goes backwards, so that DXGI's BC1, which has alpha, finds BC1_RGBA before BC1_RGB. */
    for (uint32_t format = COUNT_OF(formats) - 1; dxgi && format > 0; format--)
        if (formats[format].dxgi == dxgi)
            return (berth_format)format;
    return BERTH_FORMAT_UNDEFINED;
}
