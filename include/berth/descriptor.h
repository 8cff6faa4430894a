/* Views and samplers, and the two ways for shaders to reach them: by an index that never changes (bindless), or through
 * a table that lasts one frame. <berth/vulkan.h> and <berth/d3d12.h> give the native objects to bind. All of this needs
 * a graphics queue and, on Vulkan, BERTH_VULKAN_TIMELINE. */
#ifndef BERTH_DESCRIPTOR_H
#define BERTH_DESCRIPTOR_H

#include <berth/barrier.h>

/* A handle of a view, through which a shader or a render pass uses a resource. */
typedef struct berth_view {
    uint64_t id; /* Opaque. 0 is no view. */
} berth_view;

/* A handle of a sampler. */
typedef struct berth_sampler {
    uint64_t id; /* Opaque. 0 is no sampler. */
} berth_sampler;

/* The most different samplers at one time. If a Vulkan device allows fewer, Berth warns and uses its limit. */
#define BERTH_MAX_SAMPLERS 2048

/* The most views of colour and depth targets at one time. */
#define BERTH_MAX_TARGET_VIEWS 16384

/* The most entries in one table. */
#define BERTH_MAX_TABLE_ENTRIES 128

/* What a shader sees in a descriptor slot. The values are the bindings of Vulkan's bindless set. */
typedef enum berth_slot_kind {
    BERTH_SLOT_TEXTURE,              /* A sampled texture. */
    BERTH_SLOT_STORAGE_TEXTURE,      /* A texture that shaders write. */
    BERTH_SLOT_BUFFER,               /* A byte-address or structured buffer. */
    BERTH_SLOT_TYPED_BUFFER,         /* A buffer of texels that shaders read. */
    BERTH_SLOT_STORAGE_TYPED_BUFFER, /* A buffer of texels that shaders write. */
    BERTH_SLOT_SAMPLER,              /* A sampler. */
    BERTH_SLOT_STRUCTURE,            /* An acceleration structure. */
    BERTH_SLOT_CONSTANTS,            /* A constant buffer. Vulkan's bindless set has no binding for it. */
    BERTH_SLOT_KIND_COUNT,           /* The number of slot kinds. */
} berth_slot_kind;

/* Options for berth_view_desc::flags. */
enum berth_view_flags {
    BERTH_VIEW_ARRAY = 0x1,        /* Makes an array view even of one layer or one cube. */
    BERTH_VIEW_FACES = 0x2,        /* Views a cube as plain layers. A view that is not sampled always does. */
    BERTH_VIEW_STENCIL = 0x4,      /* Samples the stencil plane instead of the depth plane. */
    BERTH_VIEW_BYTE_ADDRESS = 0x8, /* Views a buffer as raw bytes, whatever stride or format it has. */
    /* The view is not written to the bindless set, so shaders cannot use its index. Use it for a view of a target, with
     * validation layers that assume that every bindless slot is read. */
    BERTH_VIEW_TABLES_ONLY = 0x10,
};

/* Describes a view. Set one of `buffer`, `texture` and `structure`; or none, to reserve an index that
 * berth_view_replace fills later. With all other fields zero, shaders read the whole resource in the form that it was
 * created in. */
typedef struct berth_view_desc {
    berth_buffer buffer;          /* The buffer or slice to view, or zero. */
    berth_texture texture;        /* The texture to view, or zero. */
    berth_acceleration structure; /* The acceleration structure to view, or zero. */
    /* What the view is for: BERTH_USE_SHADER_READ, _SHADER_WRITE, _CONSTANT, _COLOR_TARGET, _DEPTH_TARGET or
     * _DEPTH_READ. 0 means BERTH_USE_SHADER_READ. */
    uint32_t use;
    uint32_t flags; /* berth_view_flags bits, or 0. */
    /* One of a texture's view formats, or the format of a typed buffer view. 0 is the resource's own. */
    berth_format format;
    /* The mips and layers of a texture; all zeros is all. A view that writes has one mip. For a 3D texture that is a
     * target, the layers are its depth slices. */
    berth_subresources range;
    uint64_t offset; /* Where the view starts in a buffer, in bytes. */
    uint64_t size;   /* The bytes of a buffer to view. 0 reaches the end, also after a pool's buffer has grown. */
    uint32_t stride; /* The bytes in an element of a structured buffer view. 0 is the buffer's own. */
} berth_view_desc;

/* Creates a view. It follows its resource when that moves, and is destroyed with the resource if not before. Fails when
 * berth_config::view_capacity or BERTH_MAX_TARGET_VIEWS is used up. */
BERTH_API berth_status berth_view_create(berth_manager *gpu, const berth_view_desc *desc, berth_view *view);

/* Destroys a view. The handle is invalid at once. With frames, its index is not reused until the frames that could use
 * it are complete. */
BERTH_API berth_status berth_view_destroy(berth_manager *gpu, berth_view view);

/* Points a view at another resource or range, and keeps its handle and index. A view of a target must stay one. Shaders
 * that use the index see the change from the first frame whose bindless set or heap the engine has not yet fetched. */
BERTH_API berth_status berth_view_replace(berth_manager *gpu, berth_view view, const berth_view_desc *desc);

/* Returns the view's index in ResourceDescriptorHeap, or in the binding of its kind in Vulkan's bindless set. The index
 * never changes. A view of a target has none. Checks nothing. */
static inline uint32_t berth_view_index(berth_view view) {
    return (uint32_t)view.id;
}

/* How a sampler filters. */
typedef enum berth_filter {
    BERTH_FILTER_LINEAR,  /* Blends the nearest texels or mips. */
    BERTH_FILTER_NEAREST, /* Takes the nearest texel or mip. */
} berth_filter;

/* What a sampler does with coordinates outside the texture. */
typedef enum berth_wrap {
    BERTH_WRAP_REPEAT, /* Repeats the texture. */
    BERTH_WRAP_MIRROR, /* Repeats the texture, and mirrors every other copy. */
    BERTH_WRAP_CLAMP,  /* Takes the texel at the edge. */
    BERTH_WRAP_BORDER, /* Takes the border colour. */
} berth_wrap;

/* The colour for BERTH_WRAP_BORDER. */
typedef enum berth_border {
    BERTH_BORDER_TRANSPARENT, /* Transparent black. */
    BERTH_BORDER_BLACK,       /* Opaque black. */
    BERTH_BORDER_WHITE,       /* Opaque white. */
} berth_border;

/* The test of a comparison sampler, such as one for shadow maps. */
typedef enum berth_compare {
    BERTH_COMPARE_NONE,             /* The sampler does not compare. */
    BERTH_COMPARE_NEVER,            /* Never passes. */
    BERTH_COMPARE_LESS,             /* Passes if reference < texel. */
    BERTH_COMPARE_EQUAL,            /* Passes if reference == texel. */
    BERTH_COMPARE_LESS_OR_EQUAL,    /* Passes if reference <= texel. */
    BERTH_COMPARE_GREATER,          /* Passes if reference > texel. */
    BERTH_COMPARE_NOT_EQUAL,        /* Passes if reference != texel. */
    BERTH_COMPARE_GREATER_OR_EQUAL, /* Passes if reference >= texel. */
    BERTH_COMPARE_ALWAYS,           /* Always passes. */
} berth_compare;

/* Describes a sampler. All zeros is trilinear, and repeats. */
typedef struct berth_sampler_desc {
    berth_filter magnify;      /* The filter for magnification. 0 is linear. */
    berth_filter minify;       /* The filter for minification. 0 is linear. */
    berth_filter between_mips; /* The filter between mips. 0 is linear. */
    berth_wrap wrap[3];        /* The address modes for U, V and W. 0 repeats. */
    berth_border border;       /* The colour for BERTH_WRAP_BORDER. 0 is transparent black. */
    berth_compare compare;     /* The test of a comparison sampler. 0 is none. */
    /* The maximum anisotropy, up to 16 or to the device's limit. It needs linear filters. 0 is off. */
    uint32_t anisotropy;
    float mip_bias; /* Added to the level of detail, in mips. */
    float min_mip;  /* The lowest level of detail, in mips. 0 is the top mip. */
    float max_mip;  /* The highest level of detail, in mips. 0 is no limit; FLT_MIN keeps to the top mip. */
} berth_sampler_desc;

/* Creates a sampler, or adds a reference to the one that has an equal description. Fails when there are
 * BERTH_MAX_SAMPLERS different ones. */
BERTH_API berth_status berth_sampler_create(berth_manager *gpu, const berth_sampler_desc *desc, berth_sampler *sampler);

/* Drops one reference to a sampler, and destroys it with the last. berth_destroy destroys those that remain. */
BERTH_API berth_status berth_sampler_destroy(berth_manager *gpu, berth_sampler sampler);

/* Returns the sampler's index in SamplerDescriptorHeap, or in the samplers' binding of Vulkan's bindless set. Checks
 * nothing. */
static inline uint32_t berth_sampler_index(berth_sampler sampler) {
    return (uint32_t)sampler.id;
}

/* One entry of a table. Set exactly one of `view`, `sampler` and `constants`. */
typedef struct berth_table_entry {
    berth_view view;        /* A view, or zero. */
    berth_sampler sampler;  /* A sampler, or zero. */
    berth_buffer constants; /* A buffer of constants, or zero. It needs no view, so it can be frame memory. */
    uint64_t offset;        /* Where the constants start in their buffer, in bytes. */
    uint64_t size;          /* The bytes of constants. 0 reaches the end of the buffer. */
} berth_table_entry;

/* A table of descriptors to bind. On Vulkan it is a set whose binding n is entry n. On Direct3D 12 it is consecutive
 * slots of the frame's heap; a sampler takes no slot, and is bound as a table of its own. */
typedef struct berth_table {
    uint64_t native;      /* The VkDescriptorSet, or the `ptr` of the D3D12_GPU_DESCRIPTOR_HANDLE. */
    uint32_t first_index; /* On Direct3D 12, the index of the table's first slot in the frame's heap. */
} berth_table;

/* Creates a table that is valid for the open frame only, and needs no destroying. No thread may be in this call while
 * the frame ends. Fails if no frame is open, or berth_config::table_capacity is used up. */
BERTH_API berth_status berth_table_create(berth_manager *gpu, const berth_table_entry *entries, uint32_t count,
                                          berth_table *table);

#endif
