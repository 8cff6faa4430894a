/* Texel formats. */
#ifndef BERTH_FORMAT_H
#define BERTH_FORMAT_H

#include <berth/base.h>

/* The texel formats. The values are VkFormat's, and so are the names, without _BLOCK and _PACK. UNORM is read as 0 to
 * 1, SNORM as -1 to 1, and SRGB as UNORM with the sRGB curve. UINT and SINT are integers, and UFLOAT and SFLOAT
 * floats. */
typedef enum berth_format {
    BERTH_FORMAT_UNDEFINED = 0,             /* No format. */
    BERTH_FORMAT_R4G4B4A4_UNORM = 2,        /* Four channels packed in 2 bytes. */
    BERTH_FORMAT_R5G6B5_UNORM = 4,          /* Three channels packed in 2 bytes. */
    BERTH_FORMAT_A1R5G5B5_UNORM = 8,        /* Four channels packed in 2 bytes. */
    BERTH_FORMAT_R8_UNORM = 9,              /* One channel in 1 byte. */
    BERTH_FORMAT_R8_SNORM = 10,             /* One channel in 1 byte. */
    BERTH_FORMAT_R8_UINT = 13,              /* One channel in 1 byte. */
    BERTH_FORMAT_R8_SINT = 14,              /* One channel in 1 byte. */
    BERTH_FORMAT_R8_SRGB = 15,              /* One channel in 1 byte. */
    BERTH_FORMAT_R8G8_UNORM = 16,           /* Two channels in 2 bytes. */
    BERTH_FORMAT_R8G8_SNORM = 17,           /* Two channels in 2 bytes. */
    BERTH_FORMAT_R8G8_UINT = 20,            /* Two channels in 2 bytes. */
    BERTH_FORMAT_R8G8_SINT = 21,            /* Two channels in 2 bytes. */
    BERTH_FORMAT_R8G8_SRGB = 22,            /* Two channels in 2 bytes. */
    BERTH_FORMAT_R8G8B8_UNORM = 23,         /* Three channels in 3 bytes. */
    BERTH_FORMAT_R8G8B8_SNORM = 24,         /* Three channels in 3 bytes. */
    BERTH_FORMAT_R8G8B8_UINT = 27,          /* Three channels in 3 bytes. */
    BERTH_FORMAT_R8G8B8_SINT = 28,          /* Three channels in 3 bytes. */
    BERTH_FORMAT_R8G8B8_SRGB = 29,          /* Three channels in 3 bytes. */
    BERTH_FORMAT_R8G8B8A8_UNORM = 37,       /* Four channels in 4 bytes. */
    BERTH_FORMAT_R8G8B8A8_SNORM = 38,       /* Four channels in 4 bytes. */
    BERTH_FORMAT_R8G8B8A8_UINT = 41,        /* Four channels in 4 bytes. */
    BERTH_FORMAT_R8G8B8A8_SINT = 42,        /* Four channels in 4 bytes. */
    BERTH_FORMAT_R8G8B8A8_SRGB = 43,        /* Four channels in 4 bytes. */
    BERTH_FORMAT_B8G8R8A8_UNORM = 44,       /* Four channels in 4 bytes. */
    BERTH_FORMAT_B8G8R8A8_SRGB = 50,        /* Four channels in 4 bytes. */
    BERTH_FORMAT_A2R10G10B10_UNORM = 58,    /* Four channels packed in 4 bytes. */
    BERTH_FORMAT_A2B10G10R10_UNORM = 64,    /* Four channels packed in 4 bytes. */
    BERTH_FORMAT_A2B10G10R10_UINT = 68,     /* Four channels packed in 4 bytes. */
    BERTH_FORMAT_R16_UNORM = 70,            /* One channel in 2 bytes. */
    BERTH_FORMAT_R16_SNORM = 71,            /* One channel in 2 bytes. */
    BERTH_FORMAT_R16_UINT = 74,             /* One channel in 2 bytes. */
    BERTH_FORMAT_R16_SINT = 75,             /* One channel in 2 bytes. */
    BERTH_FORMAT_R16_SFLOAT = 76,           /* One channel in 2 bytes. */
    BERTH_FORMAT_R16G16_UNORM = 77,         /* Two channels in 4 bytes. */
    BERTH_FORMAT_R16G16_SNORM = 78,         /* Two channels in 4 bytes. */
    BERTH_FORMAT_R16G16_UINT = 81,          /* Two channels in 4 bytes. */
    BERTH_FORMAT_R16G16_SINT = 82,          /* Two channels in 4 bytes. */
    BERTH_FORMAT_R16G16_SFLOAT = 83,        /* Two channels in 4 bytes. */
    BERTH_FORMAT_R16G16B16_UNORM = 84,      /* Three channels in 6 bytes. */
    BERTH_FORMAT_R16G16B16_SNORM = 85,      /* Three channels in 6 bytes. */
    BERTH_FORMAT_R16G16B16_UINT = 88,       /* Three channels in 6 bytes. */
    BERTH_FORMAT_R16G16B16_SINT = 89,       /* Three channels in 6 bytes. */
    BERTH_FORMAT_R16G16B16_SFLOAT = 90,     /* Three channels in 6 bytes. */
    BERTH_FORMAT_R16G16B16A16_UNORM = 91,   /* Four channels in 8 bytes. */
    BERTH_FORMAT_R16G16B16A16_SNORM = 92,   /* Four channels in 8 bytes. */
    BERTH_FORMAT_R16G16B16A16_UINT = 95,    /* Four channels in 8 bytes. */
    BERTH_FORMAT_R16G16B16A16_SINT = 96,    /* Four channels in 8 bytes. */
    BERTH_FORMAT_R16G16B16A16_SFLOAT = 97,  /* Four channels in 8 bytes. */
    BERTH_FORMAT_R32_UINT = 98,             /* One channel in 4 bytes. */
    BERTH_FORMAT_R32_SINT = 99,             /* One channel in 4 bytes. */
    BERTH_FORMAT_R32_SFLOAT = 100,          /* One channel in 4 bytes. */
    BERTH_FORMAT_R32G32_UINT = 101,         /* Two channels in 8 bytes. */
    BERTH_FORMAT_R32G32_SINT = 102,         /* Two channels in 8 bytes. */
    BERTH_FORMAT_R32G32_SFLOAT = 103,       /* Two channels in 8 bytes. */
    BERTH_FORMAT_R32G32B32_UINT = 104,      /* Three channels in 12 bytes. */
    BERTH_FORMAT_R32G32B32_SINT = 105,      /* Three channels in 12 bytes. */
    BERTH_FORMAT_R32G32B32_SFLOAT = 106,    /* Three channels in 12 bytes. */
    BERTH_FORMAT_R32G32B32A32_UINT = 107,   /* Four channels in 16 bytes. */
    BERTH_FORMAT_R32G32B32A32_SINT = 108,   /* Four channels in 16 bytes. */
    BERTH_FORMAT_R32G32B32A32_SFLOAT = 109, /* Four channels in 16 bytes. */
    BERTH_FORMAT_B10G11R11_UFLOAT = 122,    /* Three channels packed in 4 bytes. */
    BERTH_FORMAT_E5B9G9R9_UFLOAT = 123,     /* Three channels and a shared exponent packed in 4 bytes. */
    BERTH_FORMAT_D16_UNORM = 124,           /* 16-bit depth. */
    BERTH_FORMAT_X8_D24_UNORM = 125,        /* 24-bit depth. */
    BERTH_FORMAT_D32_SFLOAT = 126,          /* 32-bit depth. */
    BERTH_FORMAT_S8_UINT = 127,             /* 8-bit stencil. */
    BERTH_FORMAT_D16_UNORM_S8_UINT = 128,   /* 16-bit depth and 8-bit stencil. */
    BERTH_FORMAT_D24_UNORM_S8_UINT = 129,   /* 24-bit depth and 8-bit stencil. */
    BERTH_FORMAT_D32_SFLOAT_S8_UINT = 130,  /* 32-bit depth and 8-bit stencil. */
    BERTH_FORMAT_BC1_RGB_UNORM = 131,       /* Compressed RGB: 4x4 texels in 8 bytes. */
    BERTH_FORMAT_BC1_RGB_SRGB = 132,        /* Compressed RGB: 4x4 texels in 8 bytes. */
    BERTH_FORMAT_BC1_RGBA_UNORM = 133,      /* Compressed RGB with 1-bit alpha: 4x4 texels in 8 bytes. */
    BERTH_FORMAT_BC1_RGBA_SRGB = 134,       /* Compressed RGB with 1-bit alpha: 4x4 texels in 8 bytes. */
    BERTH_FORMAT_BC2_UNORM = 135,           /* Compressed RGB with 4-bit alpha: 4x4 texels in 16 bytes. */
    BERTH_FORMAT_BC2_SRGB = 136,            /* Compressed RGB with 4-bit alpha: 4x4 texels in 16 bytes. */
    BERTH_FORMAT_BC3_UNORM = 137,           /* Compressed RGBA: 4x4 texels in 16 bytes. */
    BERTH_FORMAT_BC3_SRGB = 138,            /* Compressed RGBA: 4x4 texels in 16 bytes. */
    BERTH_FORMAT_BC4_UNORM = 139,           /* Compressed red: 4x4 texels in 8 bytes. */
    BERTH_FORMAT_BC4_SNORM = 140,           /* Compressed red: 4x4 texels in 8 bytes. */
    BERTH_FORMAT_BC5_UNORM = 141,           /* Compressed red and green: 4x4 texels in 16 bytes. */
    BERTH_FORMAT_BC5_SNORM = 142,           /* Compressed red and green: 4x4 texels in 16 bytes. */
    BERTH_FORMAT_BC6H_UFLOAT = 143,         /* Compressed HDR RGB: 4x4 texels in 16 bytes. */
    BERTH_FORMAT_BC6H_SFLOAT = 144,         /* Compressed HDR RGB: 4x4 texels in 16 bytes. */
    BERTH_FORMAT_BC7_UNORM = 145,           /* Compressed RGBA: 4x4 texels in 16 bytes. */
    BERTH_FORMAT_BC7_SRGB = 146,            /* Compressed RGBA: 4x4 texels in 16 bytes. */
    BERTH_FORMAT_ETC2_R8G8B8_UNORM = 147,   /* Compressed RGB: 4x4 texels in 8 bytes. */
    BERTH_FORMAT_ETC2_R8G8B8_SRGB = 148,    /* Compressed RGB: 4x4 texels in 8 bytes. */
    BERTH_FORMAT_ETC2_R8G8B8A1_UNORM = 149, /* Compressed RGB with 1-bit alpha: 4x4 texels in 8 bytes. */
    BERTH_FORMAT_ETC2_R8G8B8A1_SRGB = 150,  /* Compressed RGB with 1-bit alpha: 4x4 texels in 8 bytes. */
    BERTH_FORMAT_ETC2_R8G8B8A8_UNORM = 151, /* Compressed RGBA: 4x4 texels in 16 bytes. */
    BERTH_FORMAT_ETC2_R8G8B8A8_SRGB = 152,  /* Compressed RGBA: 4x4 texels in 16 bytes. */
    BERTH_FORMAT_EAC_R11_UNORM = 153,       /* Compressed red: 4x4 texels in 8 bytes. */
    BERTH_FORMAT_EAC_R11_SNORM = 154,       /* Compressed red: 4x4 texels in 8 bytes. */
    BERTH_FORMAT_EAC_R11G11_UNORM = 155,    /* Compressed red and green: 4x4 texels in 16 bytes. */
    BERTH_FORMAT_EAC_R11G11_SNORM = 156,    /* Compressed red and green: 4x4 texels in 16 bytes. */
    BERTH_FORMAT_ASTC_4X4_UNORM = 157,      /* Compressed RGBA: 4x4 texels in 16 bytes. */
    BERTH_FORMAT_ASTC_4X4_SRGB = 158,       /* Compressed RGBA: 4x4 texels in 16 bytes. */
    BERTH_FORMAT_ASTC_5X4_UNORM = 159,      /* Compressed RGBA: 5x4 texels in 16 bytes. */
    BERTH_FORMAT_ASTC_5X4_SRGB = 160,       /* Compressed RGBA: 5x4 texels in 16 bytes. */
    BERTH_FORMAT_ASTC_5X5_UNORM = 161,      /* Compressed RGBA: 5x5 texels in 16 bytes. */
    BERTH_FORMAT_ASTC_5X5_SRGB = 162,       /* Compressed RGBA: 5x5 texels in 16 bytes. */
    BERTH_FORMAT_ASTC_6X5_UNORM = 163,      /* Compressed RGBA: 6x5 texels in 16 bytes. */
    BERTH_FORMAT_ASTC_6X5_SRGB = 164,       /* Compressed RGBA: 6x5 texels in 16 bytes. */
    BERTH_FORMAT_ASTC_6X6_UNORM = 165,      /* Compressed RGBA: 6x6 texels in 16 bytes. */
    BERTH_FORMAT_ASTC_6X6_SRGB = 166,       /* Compressed RGBA: 6x6 texels in 16 bytes. */
    BERTH_FORMAT_ASTC_8X5_UNORM = 167,      /* Compressed RGBA: 8x5 texels in 16 bytes. */
    BERTH_FORMAT_ASTC_8X5_SRGB = 168,       /* Compressed RGBA: 8x5 texels in 16 bytes. */
    BERTH_FORMAT_ASTC_8X6_UNORM = 169,      /* Compressed RGBA: 8x6 texels in 16 bytes. */
    BERTH_FORMAT_ASTC_8X6_SRGB = 170,       /* Compressed RGBA: 8x6 texels in 16 bytes. */
    BERTH_FORMAT_ASTC_8X8_UNORM = 171,      /* Compressed RGBA: 8x8 texels in 16 bytes. */
    BERTH_FORMAT_ASTC_8X8_SRGB = 172,       /* Compressed RGBA: 8x8 texels in 16 bytes. */
    BERTH_FORMAT_ASTC_10X5_UNORM = 173,     /* Compressed RGBA: 10x5 texels in 16 bytes. */
    BERTH_FORMAT_ASTC_10X5_SRGB = 174,      /* Compressed RGBA: 10x5 texels in 16 bytes. */
    BERTH_FORMAT_ASTC_10X6_UNORM = 175,     /* Compressed RGBA: 10x6 texels in 16 bytes. */
    BERTH_FORMAT_ASTC_10X6_SRGB = 176,      /* Compressed RGBA: 10x6 texels in 16 bytes. */
    BERTH_FORMAT_ASTC_10X8_UNORM = 177,     /* Compressed RGBA: 10x8 texels in 16 bytes. */
    BERTH_FORMAT_ASTC_10X8_SRGB = 178,      /* Compressed RGBA: 10x8 texels in 16 bytes. */
    BERTH_FORMAT_ASTC_10X10_UNORM = 179,    /* Compressed RGBA: 10x10 texels in 16 bytes. */
    BERTH_FORMAT_ASTC_10X10_SRGB = 180,     /* Compressed RGBA: 10x10 texels in 16 bytes. */
    BERTH_FORMAT_ASTC_12X10_UNORM = 181,    /* Compressed RGBA: 12x10 texels in 16 bytes. */
    BERTH_FORMAT_ASTC_12X10_SRGB = 182,     /* Compressed RGBA: 12x10 texels in 16 bytes. */
    BERTH_FORMAT_ASTC_12X12_UNORM = 183,    /* Compressed RGBA: 12x12 texels in 16 bytes. */
    BERTH_FORMAT_ASTC_12X12_SRGB = 184,     /* Compressed RGBA: 12x12 texels in 16 bytes. */
    BERTH_FORMAT_MAX_ENUM = 0x7FFFFFFF      /* Not a format: it makes the type 32 bits wide. */
} berth_format;

/* Describes a format. */
typedef struct berth_format_info {
    char name[24]; /* The enumerator's name without BERTH_FORMAT_. */
    /* The bytes in a texel or a compressed block. With depth and stencil, only the depth counts. */
    uint8_t block_bytes;
    uint8_t block_width;   /* The width of a block, in texels. 1 if the format is not compressed. */
    uint8_t block_height;  /* The height of a block, in texels. 1 if the format is not compressed. */
    bool has_depth;        /* True if it has a depth plane. */
    bool has_stencil;      /* True if it has a stencil plane. */
    uint8_t dxgi;          /* The matching DXGI_FORMAT, or 0 if there is none. */
    uint8_t dxgi_typeless; /* The typeless DXGI_FORMAT of its family, or 0 if there is none. */
} berth_format_info;

/* Returns a format's static description, or null for a value that is not a format of berth_format. */
BERTH_API const berth_format_info *berth_format_get(berth_format format);

/* Returns the format of that name, or BERTH_FORMAT_UNDEFINED if there is none. Names match in any letter case, with or
 * without Vulkan's prefix and suffix. */
BERTH_API berth_format berth_format_from_name(const char *name);

/* Returns the format that matches a DXGI_FORMAT, or BERTH_FORMAT_UNDEFINED if there is none. */
BERTH_API berth_format berth_format_from_dxgi(uint32_t dxgi);

#endif
