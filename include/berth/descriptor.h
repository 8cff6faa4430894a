/* Views and samplers, and the two ways for shaders to reach them: by an index that never changes, or through a table
 * that lasts one frame. <berth/vulkan.h> and <berth/d3d12.h> give the native objects to bind. They need what frames
 * need.
 */
#ifndef BERTH_DESCRIPTOR_H
#define BERTH_DESCRIPTOR_H

#include <berth/barrier.h>

/* Zero is none. */
typedef struct berth_view {
    uint64_t id;
} berth_view;

typedef struct berth_sampler {
    uint64_t id;
} berth_sampler;

#define BERTH_MAX_SAMPLERS 2048 /* or fewer, with a warning, where a Vulkan device allows fewer */
#define BERTH_MAX_TARGET_VIEWS 16384
#define BERTH_MAX_TABLE_ENTRIES 128

/* What a shader sees in a slot. The values are the bindings of Vulkan's bindless set, which has none for the last. */
typedef enum berth_slot_kind {
    BERTH_SLOT_TEXTURE,
    BERTH_SLOT_STORAGE_TEXTURE,
    BERTH_SLOT_BUFFER, /* byte-address or structured */
    BERTH_SLOT_TYPED_BUFFER,
    BERTH_SLOT_STORAGE_TYPED_BUFFER,
    BERTH_SLOT_SAMPLER,
    BERTH_SLOT_STRUCTURE,
    BERTH_SLOT_CONSTANTS,
    BERTH_SLOT_KIND_COUNT,
} berth_slot_kind;

enum berth_view_flags {
    BERTH_VIEW_ARRAY = 0x1,        /* even of one layer or one cube */
    BERTH_VIEW_FACES = 0x2,        /* a cube as plain layers, as it always is unless it is sampled */
    BERTH_VIEW_STENCIL = 0x4,      /* sampled, in place of the depth */
    BERTH_VIEW_BYTE_ADDRESS = 0x8, /* whatever stride or format the buffer has */
    /* Its index leads nowhere. Validation layers that take every bindless slot for read then pass over a target. */
    BERTH_VIEW_TABLES_ONLY = 0x10,
};

/* Names one resource; or none, for an index that berth_view_replace fills later. All else may be zero, for a shader to
 * read all of it in the form that it was created in. */
typedef struct berth_view_desc {
    berth_buffer buffer;
    berth_texture texture;
    berth_acceleration structure;
    /* BERTH_USE_SHADER_READ, _SHADER_WRITE, _CONSTANT, _COLOR_TARGET, _DEPTH_TARGET or _DEPTH_READ. */
    uint32_t use;
    uint32_t flags;
    berth_format format; /* one of a texture's view formats, or a typed buffer's */
    /* A view that writes has one mip. The layers of a volume that is a target are its slices. */
    berth_subresources range;
    uint64_t offset;
    uint64_t size; /* 0 is the rest, also after a pool's buffer has grown */
    uint32_t stride;
} berth_view_desc;

/* A view is destroyed with its resource, if not before, and follows it when it moves. With frames, its index is not
 * used again until they are complete. */
BERTH_API berth_status berth_view_create(berth_manager *gpu, const berth_view_desc *desc, berth_view *view);
BERTH_API berth_status berth_view_destroy(berth_manager *gpu, berth_view view);

/* Makes the view, and its index, of another resource or range; a target stays a target. By its index, shaders see that
 * from the first frame whose bindless set or heap the engine has yet to ask for. */
BERTH_API berth_status berth_view_replace(berth_manager *gpu, berth_view view, const berth_view_desc *desc);

/* Into ResourceDescriptorHeap, or the binding of its kind in Vulkan's bindless set. A target has none. */
static inline uint32_t berth_view_index(berth_view view) {
    return (uint32_t)view.id;
}

typedef enum berth_filter {
    BERTH_FILTER_LINEAR,
    BERTH_FILTER_NEAREST,
} berth_filter;

typedef enum berth_wrap {
    BERTH_WRAP_REPEAT,
    BERTH_WRAP_MIRROR,
    BERTH_WRAP_CLAMP,
    BERTH_WRAP_BORDER,
} berth_wrap;

typedef enum berth_border {
    BERTH_BORDER_TRANSPARENT,
    BERTH_BORDER_BLACK,
    BERTH_BORDER_WHITE,
} berth_border;

typedef enum berth_compare {
    BERTH_COMPARE_NONE,
    BERTH_COMPARE_NEVER,
    BERTH_COMPARE_LESS,
    BERTH_COMPARE_EQUAL,
    BERTH_COMPARE_LESS_OR_EQUAL,
    BERTH_COMPARE_GREATER,
    BERTH_COMPARE_NOT_EQUAL,
    BERTH_COMPARE_GREATER_OR_EQUAL,
    BERTH_COMPARE_ALWAYS,
} berth_compare;

/* All zeros is trilinear, and repeats. */
typedef struct berth_sampler_desc {
    berth_filter magnify;
    berth_filter minify;
    berth_filter between_mips;
    berth_wrap wrap[3];
    berth_border border;
    berth_compare compare;
    uint32_t anisotropy; /* up to 16, or to what the device has; it needs linear filters */
    float mip_bias;
    float min_mip;
    float max_mip; /* 0 is no limit; FLT_MIN keeps to the top mip */
} berth_sampler_desc;

/* Equal descriptions give the same sampler, which lasts until each creation has had its destruction, or the manager is
 * destroyed. */
BERTH_API berth_status berth_sampler_create(berth_manager *gpu, const berth_sampler_desc *desc, berth_sampler *sampler);
BERTH_API berth_status berth_sampler_destroy(berth_manager *gpu, berth_sampler sampler);

/* Into SamplerDescriptorHeap, or the samplers' binding. */
static inline uint32_t berth_sampler_index(berth_sampler sampler) {
    return (uint32_t)sampler.id;
}

/* One of the three. Constants need no view, so that they can be in frame memory. */
typedef struct berth_table_entry {
    berth_view view;
    berth_sampler sampler;
    berth_buffer constants;
    uint64_t offset;
    uint64_t size;
} berth_table_entry;

/* On Vulkan, a set whose binding n is entry n. On Direct3D 12, consecutive slots of the frame's heap, with none for a
 * sampler, which is a table by itself there. */
typedef struct berth_table {
    uint64_t native;      /* the VkDescriptorSet, or the D3D12_GPU_DESCRIPTOR_HANDLE's ptr */
    uint32_t first_index; /* on Direct3D 12 */
} berth_table;

/* For the open frame alone, and needs no destroying. No thread may be in this call while the frame ends. */
BERTH_API berth_status berth_table_create(berth_manager *gpu, const berth_table_entry *entries, uint32_t count,
                                          berth_table *table);

#endif
