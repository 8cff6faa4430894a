/* Buffers and textures. */
#ifndef BERTH_RESOURCE_H
#define BERTH_RESOURCE_H

#include <berth/format.h>
#include <berth/memory.h>

/* Zero is none. */
typedef struct berth_buffer {
    uint64_t id;
} berth_buffer;

typedef struct berth_texture {
    uint64_t id;
} berth_texture;

/* For mapping, flushing, names, the user pointer, and where it lies. */
static inline berth_allocation berth_buffer_allocation(berth_buffer buffer) {
    berth_allocation allocation = {buffer.id};
    return allocation;
}

static inline berth_allocation berth_texture_allocation(berth_texture texture) {
    berth_allocation allocation = {texture.id};
    return allocation;
}

/* An API's own description, which that API takes in place of the neutral fields. berth_vulkan_buffer_desc and its like
 * set it, and the neutral fields to match; a size or a shape that no longer does is refused, and the usage is always
 * the native one. It is borrowed until the resource is created. */
typedef struct berth_native_desc {
    const void *vulkan;
    const void *d3d12;
    /* D3D12_RESOURCE_STATES to start in. Unless it is COMMON, copies and a texture's barriers are the engine's. */
    uint32_t d3d12_state;
} berth_native_desc;

/* Every buffer can be copied to and from, as far as its heap allows. */
enum berth_buffer_usage {
    BERTH_BUFFER_VERTEX = 0x1,
    BERTH_BUFFER_INDEX = 0x2,
    BERTH_BUFFER_CONSTANT = 0x4,
    BERTH_BUFFER_SHADER_READ = 0x8,
    BERTH_BUFFER_SHADER_WRITE = 0x10,
    BERTH_BUFFER_INDIRECT = 0x20,
    BERTH_BUFFER_ADDRESS = 0x40, /* needs berth_device_info::device_address */

    /* These need berth_device_info::acceleration_structures, and bring an address with them. */
    BERTH_BUFFER_BUILD_INPUT = 0x80, /* geometry or instances */
    BERTH_BUFFER_SCRATCH = 0x100,    /* its address is aligned for a build, with `size` bytes from there */
    BERTH_BUFFER_ACCELERATION =
        0x200, /* only as a pool's buffer_usage, and with no other: see <berth/acceleration.h> */

    BERTH_BUFFER_COPY = 0x400, /* every buffer has it; it gives a pool a buffer that has no other use */
};

#define BERTH_MAX_STRIDE 65535

/* A byte-address buffer has a size; a structured one has a stride, and a typed one a format. For those two, give the
 * size or the count of elements. */
typedef struct berth_buffer_desc {
    uint64_t size;
    uint32_t usage;
    uint32_t stride;
    uint32_t count;
    berth_format format;
    berth_memory_desc memory;
    const char *name; /* copied, and given to the driver */
    void *user;
    berth_native_desc native;
    const void *data; /* all of its first contents, if it is not null: see berth_upload */
} berth_buffer_desc;

typedef struct berth_buffer_info {
    uint64_t offset; /* in the native buffer: 0 unless it is a slice */
    uint64_t size;   /* as described */
    uint32_t usage;
    uint32_t stride; /* of a typed buffer too */
    berth_format format;
    uint64_t address;       /* on the GPU, of its first byte: with BERTH_BUFFER_ADDRESS, and always on Direct3D 12 */
    void *mapped;           /* its first byte, while it is mapped */
    uint64_t first_element; /* offset / stride: a base vertex, or a first index */
} berth_buffer_info;

typedef enum berth_texture_type {
    BERTH_TEXTURE_2D,
    BERTH_TEXTURE_1D,
    BERTH_TEXTURE_3D,
    BERTH_TEXTURE_CUBE,
} berth_texture_type;

/* Zero means sampled. Every texture but a lazy one can be copied to and from. */
enum berth_texture_usage {
    BERTH_TEXTURE_SAMPLED = 0x1,
    BERTH_TEXTURE_STORAGE = 0x2,
    BERTH_TEXTURE_COLOR_TARGET = 0x4,
    BERTH_TEXTURE_DEPTH_TARGET = 0x8,
};

#define BERTH_ALL_MIPS UINT32_MAX
#define BERTH_MAX_VIEW_FORMATS 4

/* A count of 0 means 1, but for the width, and for a cube's layers, where it means 6. */
typedef struct berth_texture_shape {
    berth_texture_type type;
    berth_format format;
    uint32_t width;
    uint32_t height;
    uint32_t depth;
    uint32_t layers; /* six to each cube */
    uint32_t mips;
    uint32_t samples;
    uint32_t usage;
} berth_texture_shape;

typedef struct berth_clear_value {
    bool given;
    float color[4];
    float depth;
    uint8_t stencil;
} berth_clear_value;

typedef struct berth_texture_desc {
    berth_texture_shape shape;
    berth_format view_formats[BERTH_MAX_VIEW_FORMATS]; /* others that views will have, such as sRGB over UNORM */
    berth_clear_value clear;                           /* the one that a target is fastest to clear to */
    berth_memory_desc memory;
    const char *name; /* copied, and given to the driver */
    void *user;
    berth_native_desc native;
    /* All of its first contents, if it is not null: layer after layer, each with its mips from the largest, tightly
     * packed. See berth_upload. */
    const void *data;
    uint64_t data_size;
} berth_texture_desc;

/* What the driver needs for a resource. */
typedef struct berth_needs {
    uint64_t size;
    uint64_t alignment;
    uint32_t type_mask;
    berth_kind kind;
    bool prefers_dedicated;
    bool requires_dedicated;
    bool multisampled;
} berth_needs;

/* On Vulkan a new texture is in the UNDEFINED layout, or in GENERAL if it was zeroed. On Direct3D 12 a new resource is
 * in the COMMON state, but for buffers in the UPLOAD and READBACK heaps, which stay in GENERIC_READ and COPY_DEST. */
BERTH_API berth_status berth_buffer_create(berth_manager *gpu, const berth_buffer_desc *desc, berth_buffer *buffer);
BERTH_API berth_status berth_texture_create(berth_manager *gpu, const berth_texture_desc *desc, berth_texture *texture);

/* Both make a resource at `offset` within an allocation, over whatever else is there. That may be a raw allocation, a
 * placed resource, a slice, or a pool's buffer. Its memory is held until the last resource over it is destroyed too.
 * Of the description's memory, only BERTH_MEMORY_MAPPED and BERTH_MEMORY_ZEROED apply. BERTH_USE_ALIASED gives the
 * aliasing barriers. */
BERTH_API berth_status berth_buffer_place(berth_manager *gpu, const berth_buffer_desc *desc,
                                          berth_allocation allocation, uint64_t offset, berth_buffer *buffer);
BERTH_API berth_status berth_texture_place(berth_manager *gpu, const berth_texture_desc *desc,
                                           berth_allocation allocation, uint64_t offset, berth_texture *texture);

/* Sets the size, alignment, kind and type mask of a raw allocation that any of these resources can be placed at the
 * start of, and leaves its other fields alone. BERTH_ERROR_UNSUPPORTED if they cannot share memory. */
BERTH_API berth_status berth_needs_combine(berth_manager *gpu, const berth_needs *needs, uint32_t count,
                                           berth_allocation_desc *desc);

/* Without frames both destroy at once, so the GPU must be done with the resource. See berth_frame_begin. */
BERTH_API berth_status berth_buffer_destroy(berth_manager *gpu, berth_buffer buffer);
BERTH_API berth_status berth_texture_destroy(berth_manager *gpu, berth_texture texture);

BERTH_API berth_status berth_buffer_get(berth_manager *gpu, berth_buffer buffer, berth_buffer_info *info);
/* With the defaults filled in. */
BERTH_API berth_status berth_texture_get(berth_manager *gpu, berth_texture texture, berth_texture_shape *shape);

/* These take no memory and leave nothing behind. They fail as creation would, so BERTH_ERROR_UNSUPPORTED tells that
 * the device cannot have such a resource. */
BERTH_API berth_status berth_buffer_needs(berth_manager *gpu, const berth_buffer_desc *desc, berth_needs *needs);
BERTH_API berth_status berth_texture_needs(berth_manager *gpu, const berth_texture_desc *desc, berth_needs *needs);

/* The size of one layer of one mip, tightly packed: rows of texels or blocks, then slices, and any stencil plane after
 * the depth plane. 0 if the shape has no such mip. */
BERTH_API uint64_t berth_texture_mip_size(const berth_texture_shape *shape, uint32_t mip);

#endif
