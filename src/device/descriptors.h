/* Views and their slots, in neutral terms. */
#ifndef BERTH_DEVICE_DESCRIPTORS_H
#define BERTH_DEVICE_DESCRIPTORS_H

#include <berth/descriptor.h>

/* A colour or depth target's view, which no shader sees. */
#define SLOT_TARGET BERTH_SLOT_KIND_COUNT

/* Of constants that have no view. */
#define NO_INDEX UINT32_MAX

#define DEFAULT_FRAMES_IN_FLIGHT 2

/* There is a copy of the bindless set, or a shader-visible heap, for each frame in flight. */
typedef struct descriptor_sizes {
    uint32_t views;
    uint32_t samplers;
    uint32_t table_entries;
    uint32_t copies;
} descriptor_sizes;

/* With no defaults left. */
typedef struct view_plan {
    berth_slot_kind kind;
    uint32_t use;
    berth_format format;
    uint32_t stride; /* 0 for a byte-address view */
    uint64_t resource;
    uint64_t paired; /* the native texture whose MinMip map it is, or 0 */
    uint64_t offset; /* in the native buffer */
    uint64_t size;
    uint64_t max_size; /* that it may reach when its buffer grows */
    uint64_t address;  /* of that offset */
    const berth_texture_shape *shape;
    berth_subresources range;
    berth_texture_type type;
    uint8_t texture_flags;
    bool is_array;
    bool is_stencil;
} view_plan;

/* What a slot is written from. Constants that have no view have their buffer as `native`. */
typedef struct descriptor {
    uint64_t native;
    uint64_t offset;
    uint64_t size;
    uint64_t address;
    uint32_t index; /* among the shaders' views, the targets' or the samplers */
    uint8_t kind;
    bool is_depth; /* on Vulkan, it is read in the layout of a depth target */
} descriptor;

#endif
