/* Parses DDS and KTX2 files into a shape and tightly packed texels. */
#include "support/contents/texture_file.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <zstd.h>

#include "base/number.h"

/* The limit makes a broken header fail with a message, instead of exhausting memory. */
#define MAX_SIZE BERTH_MIB(1024)

/* Both kinds of file are little-endian, as is every machine that Berth runs on, so headers are copied as they are. */
typedef struct dds_header {
    char magic[4];
    uint32_t size, flags, height, width, pitch, depth, mips, reserved[11];
    uint32_t format_size, format_flags;
    char four_cc[4];
    uint32_t bits, masks[4];
    uint32_t caps, caps2, unused[3];
} dds_header;

typedef struct dx10_header {
    uint32_t dxgi, dimension, flags, array_size, alpha_mode;
} dx10_header;

enum {
    DDS_FORMAT_FOUR_CC = 0x4,
    DDS_CAPS2_CUBE = 0x200,
    DDS_CAPS2_ALL_FACES = 0xFC00,
    DDS_CAPS2_VOLUME = 0x200000,
    DX10_DIMENSION_1D = 2,
    DX10_DIMENSION_3D = 4,
    DX10_FLAG_CUBE = 0x4,
    DX10_ASTC_4X4_UNORM = 134,
    DX10_ASTC_12X12_SRGB = 187,
};

typedef struct ktx2_header {
    char magic[12];
    uint32_t format, type_size, width, height, depth, layers, faces, mips, supercompression;
    uint32_t metadata_index[8];
} ktx2_header;

typedef struct ktx2_level {
    uint64_t offset, size, plain_size;
} ktx2_level;

enum {
    KTX2_PLAIN = 0,
    KTX2_ZSTD = 2,
};

typedef struct source {
    const char *path;
    uint8_t *bytes;
    uint64_t size;
    problem *why;
} source;

#define BAD_FILE(from, ...) PROBLEM_AT((from)->why, (from)->path, 0, __VA_ARGS__)

static bool load(source *from) {
    FILE *stream = fopen(from->path, "rb");
    if (!stream)
        return BAD_FILE(from, "%s", strerror(errno));
    long size = fseek(stream, 0, SEEK_END) ? -1 : ftell(stream);
    if (size > 0 && (uint64_t)size <= MAX_SIZE && !fseek(stream, 0, SEEK_SET)) {
        from->bytes = allocate_or_exit((size_t)size, 1);
        from->size = fread(from->bytes, 1, (size_t)size, stream);
    }
    fclose(stream);
    return from->size || BAD_FILE(from, "it is empty, too large or unreadable");
}

static bool holds(const source *from, uint64_t offset, uint64_t size) {
    return range_within(offset, size, from->size) || BAD_FILE(from, "it is cut short");
}

static bool take(const source *from, uint64_t offset, void *to, uint64_t size) {
    if (!holds(from, offset, size))
        return false;
    memcpy(to, from->bytes + offset, size);
    return true;
}

static bool starts_with(const source *from, const char *magic) {
    return from->size >= strlen(magic) && !memcmp(from->bytes, magic, strlen(magic));
}

static uint64_t size_of_mips(const berth_texture_shape *shape, uint32_t count) {
    uint64_t size = 0;
    for (uint32_t mip = 0; mip < count; mip++)
        size += berth_texture_mip_size(shape, mip);
    return size;
}

uint64_t texture_file_offset(const texture_file *file, uint32_t layer, uint32_t mip) {
    return layer * size_of_mips(&file->shape, file->shape.mips) + size_of_mips(&file->shape, mip);
}

static uint32_t layers_of(uint32_t array_size, uint32_t faces) {
    return (uint32_t)min_u64((uint64_t)at_least_one(array_size) * faces, UINT32_MAX);
}

static bool make_room(const source *from, texture_file *file) {
    const berth_texture_shape *shape = &file->shape;
    if (!berth_format_get(shape->format))
        return BAD_FILE(from, "its format is not known");
    if (!berth_texture_mip_size(shape, shape->mips - 1))
        return BAD_FILE(from, "no texture has its shape");
    file->size = multiply_saturated(shape->layers, size_of_mips(shape, shape->mips));
    if (file->size > MAX_SIZE)
        return BAD_FILE(from, "its texture is too large");
    file->bytes = allocate_or_exit(file->size, 1);
    return true;
}

static berth_format dx9_format(const dds_header *header) {
    static const struct {
        char code[5];
        berth_format format;
    } coded[] = {
        {"DXT1", BERTH_FORMAT_BC1_RGBA_UNORM}, {"DXT2", BERTH_FORMAT_BC2_UNORM}, {"DXT3", BERTH_FORMAT_BC2_UNORM},
        {"DXT4", BERTH_FORMAT_BC3_UNORM},      {"DXT5", BERTH_FORMAT_BC3_UNORM}, {"ATI1", BERTH_FORMAT_BC4_UNORM},
        {"BC4U", BERTH_FORMAT_BC4_UNORM},      {"BC4S", BERTH_FORMAT_BC4_SNORM}, {"ATI2", BERTH_FORMAT_BC5_UNORM},
        {"BC5U", BERTH_FORMAT_BC5_UNORM},      {"BC5S", BERTH_FORMAT_BC5_SNORM}};
    static const struct {
        uint32_t masks[4];
        berth_format format;
    } masked[] = {{{0xFF, 0xFF00, 0xFF0000, 0xFF000000}, BERTH_FORMAT_R8G8B8A8_UNORM},
                  {{0xFF0000, 0xFF00, 0xFF, 0xFF000000}, BERTH_FORMAT_B8G8R8A8_UNORM}};
    if (header->format_flags & DDS_FORMAT_FOUR_CC) {
        for (size_t index = 0; index < COUNT_OF(coded); index++)
            if (!memcmp(header->four_cc, coded[index].code, sizeof header->four_cc))
                return coded[index].format;
    } else if (header->bits == 32) {
        for (size_t index = 0; index < COUNT_OF(masked); index++)
            if (!memcmp(header->masks, masked[index].masks, sizeof header->masks))
                return masked[index].format;
    }
    return BERTH_FORMAT_UNDEFINED;
}

/* Direct3D 12 has no ASTC, but files number it in Vulkan's order, four apart: UNORM, sRGB, and two unused values. */
static berth_format dx10_format(uint32_t dxgi) {
    if (dxgi < DX10_ASTC_4X4_UNORM || dxgi > DX10_ASTC_12X12_SRGB)
        return berth_format_from_dxgi(dxgi);
    uint32_t block = (dxgi - DX10_ASTC_4X4_UNORM) / 4;
    uint32_t variant = (dxgi - DX10_ASTC_4X4_UNORM) % 4;
    return variant < 2 ? (berth_format)(BERTH_FORMAT_ASTC_4X4_UNORM + 2 * block + variant) : BERTH_FORMAT_UNDEFINED;
}

static berth_texture_type dds_type(const dds_header *header, const dx10_header *dx10) {
    if (dx10->dimension == DX10_DIMENSION_1D)
        return BERTH_TEXTURE_1D;
    if (dx10->dimension == DX10_DIMENSION_3D || (header->caps2 & DDS_CAPS2_VOLUME))
        return BERTH_TEXTURE_3D;
    return (dx10->flags & DX10_FLAG_CUBE) || (header->caps2 & DDS_CAPS2_CUBE) ? BERTH_TEXTURE_CUBE : BERTH_TEXTURE_2D;
}

/* Reads a DDS file, whose texels are already in Berth's order. */
static bool read_dds(const source *from, texture_file *file) {
    dds_header header;
    dx10_header dx10 = {0};
    if (!take(from, 0, &header, sizeof header))
        return false;
    bool has_dx10 = (header.format_flags & DDS_FORMAT_FOUR_CC) && !memcmp(header.four_cc, "DX10", 4);
    if (has_dx10 && !take(from, sizeof header, &dx10, sizeof dx10))
        return false;
    berth_texture_type type = dds_type(&header, &dx10);
    if (type == BERTH_TEXTURE_CUBE && !has_dx10 && (~header.caps2 & DDS_CAPS2_ALL_FACES))
        return BAD_FILE(from, "its cube lacks faces");
    file->shape = (berth_texture_shape){.type = type,
                                        .format = has_dx10 ? dx10_format(dx10.dxgi) : dx9_format(&header),
                                        .width = header.width,
                                        .height = at_least_one(header.height),
                                        .depth = type == BERTH_TEXTURE_3D ? at_least_one(header.depth) : 1,
                                        .layers = layers_of(dx10.array_size, type == BERTH_TEXTURE_CUBE ? 6 : 1),
                                        .mips = at_least_one(header.mips)};
    uint64_t start = sizeof header + (has_dx10 ? sizeof dx10 : 0);
    if (!make_room(from, file) || !take(from, start, file->bytes, file->size))
        return false;
    /* The header gives no size, so this is the only check of Berth's sizes against the writer's. */
    return start + file->size == from->size || BAD_FILE(from, "it has more bytes than its shape takes");
}

static bool unpack_level(const source *from, ktx2_level level, uint32_t supercompression, uint8_t *to) {
    if (!holds(from, level.offset, level.size))
        return false;
    if (supercompression == KTX2_PLAIN)
        return level.size == level.plain_size ? take(from, level.offset, to, level.size)
                                              : BAD_FILE(from, "a mip that is not compressed has two sizes");
    size_t size = ZSTD_decompress(to, level.plain_size, from->bytes + level.offset, level.size);
    return size == level.plain_size ||
           BAD_FILE(from, "a mip does not decompress: %s", ZSTD_isError(size) ? ZSTD_getErrorName(size) : "too short");
}

/* A KTX2 level holds one mip of every layer, so its bytes are distributed to the layers. */
static bool read_ktx2_level(const source *from, const ktx2_header *header, uint32_t mip, texture_file *file) {
    ktx2_level level;
    if (!take(from, sizeof *header + mip * sizeof level, &level, sizeof level))
        return false;
    uint64_t size = berth_texture_mip_size(&file->shape, mip);
    if (level.plain_size != size * file->shape.layers)
        return BAD_FILE(from, "mip %u is not of the size that its shape takes", mip);
    uint8_t *plain = allocate_or_exit(level.plain_size, 1);
    bool unpacked = unpack_level(from, level, header->supercompression, plain);
    for (uint32_t layer = 0; unpacked && layer < file->shape.layers; layer++)
        memcpy(file->bytes + texture_file_offset(file, layer, mip), plain + layer * size, size);
    free(plain);
    return unpacked;
}

static berth_texture_type ktx2_type(const ktx2_header *header) {
    if (header->faces == 6)
        return BERTH_TEXTURE_CUBE;
    return header->depth ? BERTH_TEXTURE_3D : header->height ? BERTH_TEXTURE_2D : BERTH_TEXTURE_1D;
}

static bool read_ktx2(const source *from, texture_file *file) {
    ktx2_header header;
    if (!take(from, 0, &header, sizeof header))
        return false;
    if (header.supercompression != KTX2_PLAIN && header.supercompression != KTX2_ZSTD)
        return BAD_FILE(from, "its supercompression is not zstd");
    if (header.faces != 1 && header.faces != 6)
        return BAD_FILE(from, "it has neither one face nor six");
    file->shape = (berth_texture_shape){.type = ktx2_type(&header),
                                        .format = (berth_format)header.format,
                                        .width = header.width,
                                        .height = at_least_one(header.height),
                                        .depth = at_least_one(header.depth),
                                        .layers = layers_of(header.layers, header.faces),
                                        .mips = at_least_one(header.mips)};
    if (!make_room(from, file))
        return false;
    for (uint32_t mip = 0; mip < file->shape.mips; mip++)
        if (!read_ktx2_level(from, &header, mip, file))
            return false;
    return true;
}

static bool read_either(const source *from, texture_file *file) {
    if (starts_with(from, "DDS "))
        return read_dds(from, file);
    if (starts_with(from, "\xABKTX 20\xBB\r\n\x1A\n"))
        return read_ktx2(from, file);
    return BAD_FILE(from, "it is neither DDS nor KTX2");
}

bool texture_file_read(const char *path, texture_file *file, problem *why) {
    source from = {.path = path, .why = why};
    *file = (texture_file){0};
    bool done = load(&from) && read_either(&from, file);
    free(from.bytes);
    if (!done) {
        free(file->bytes);
        *file = (texture_file){0};
    }
    return done;
}
