/* What Berth records into command lists, in neutral terms. */
#ifndef BERTH_DEVICE_COMMANDS_H
#define BERTH_DEVICE_COMMANDS_H

#include <berth/barrier.h>

#define READ_USES (2U * BERTH_USE_STRUCTURE_READ - 1)
#define WRITE_USES (2U * BERTH_USE_GENERAL - BERTH_USE_SHADER_WRITE)
/* The state of a Vulkan image that the CPU has filled and the GPU has not used. No pass can name it. */
#define USE_PREINITIALIZED (2U * BERTH_USE_GENERAL)
#define TARGET_USES ((uint32_t)(BERTH_USE_COLOR_TARGET | BERTH_USE_DEPTH_TARGET))
#define STRUCTURE_USES ((uint32_t)(BERTH_USE_STRUCTURE_READ | BERTH_USE_STRUCTURE_WRITE))
/* The reads of a texture that go together. */
#define SAMPLING_USES ((uint32_t)(BERTH_USE_SHADER_READ | BERTH_USE_DEPTH_READ))

static inline uint32_t uses_of_queue(berth_queue queue) {
    uint32_t copying = BERTH_USE_COPY_FROM | BERTH_USE_COPY_TO | BERTH_USE_HOST_READ | BERTH_USE_GENERAL;
    uint32_t computing = BERTH_USE_CONSTANT | BERTH_USE_INDIRECT | BERTH_USE_NON_PIXEL_READ | BERTH_USE_SHADER_WRITE |
                         BERTH_USE_BUILD_INPUT | STRUCTURE_USES | BERTH_USE_SCRATCH | BERTH_USE_PRESENT;
    return queue == BERTH_QUEUE_GRAPHICS ? READ_USES | WRITE_USES
                                         : copying | (queue == BERTH_QUEUE_COMPUTE ? computing : 0);
}

static inline const char *queue_name(berth_queue queue) {
    return queue == BERTH_QUEUE_GRAPHICS  ? "the graphics queue"
           : queue == BERTH_QUEUE_COMPUTE ? "the compute queue"
                                          : "the copy queue";
}

/* After berth_use_flags. */
enum barrier_flags {
    BARRIER_RELEASE = 0x4,  /* the half of a change of queue that the old one records, */
    BARRIER_ACQUIRE = 0x8,  /* and the new one's, which has the same states */
    BARRIER_UNOWNED = 0x10, /* an acquire that needs no release, since the API sees no change of owner */
    BARRIER_FIXED = 0x20,   /* the buffer is in a Direct3D 12 heap that fixes its state */
};

/* With no resource it stands for all memory, and is only ever first or last in its submission. */
typedef struct barrier {
    uint64_t native;
    const berth_texture_shape *shape; /* null for a buffer */
    berth_subresources range;         /* with no zero counts */
    uint32_t before;                  /* of berth_use; 0 if it was never used */
    uint32_t after;
    uint8_t flags;
    uint8_t other_queue; /* of a release or an acquire */
    uint8_t texture_flags;
    uint32_t allowed_uses; /* all that the resource was created for */
} barrier;

typedef enum split_half {
    SPLIT_NONE,
    SPLIT_BEGIN,
    SPLIT_END, /* with the very barriers that began it */
} split_half;

/* No two of the barriers are of one subresource. */
typedef struct barrier_batch {
    berth_queue queue;
    uint32_t count;
    const barrier *items;
    split_half half;
    uint64_t event; /* of a split, in a back end that has events */
} barrier_batch;

typedef struct byte_copy {
    uint64_t from;
    uint64_t to;
    uint64_t size;
} byte_copy;

/* In texels. It starts at a block, and ends at one or at the edge. */
typedef struct texel_box {
    uint32_t mip;
    uint32_t layer;
    uint32_t plane; /* 1 is the stencil of a format that has depth too */
    uint32_t x, y, z;
    uint32_t width, height, depth;
} texel_box;

/* Direct3D 12's rules, which with whole blocks satisfy Vulkan too. */
#define ROW_PITCH_ALIGNMENT 256
#define FOOTPRINT_ALIGNMENT 512

/* In the buffer, a slice is its rows with nothing between. */
typedef struct texel_copy {
    uint64_t texture;
    const berth_texture_shape *shape;
    texel_box box;
    uint32_t row_pitch;
    uint64_t buffer;
    uint64_t offset;
    bool to_texture;
} texel_copy;

/* One layer of one mip, with all its planes and samples, to a mip of the same size. */
typedef struct part_copy {
    uint64_t from;
    uint64_t to;
    const berth_texture_shape *from_shape;
    const berth_texture_shape *to_shape;
    uint32_t from_mip;
    uint32_t to_mip;
    uint32_t layer;
} part_copy;

/* What a target is poisoned with. Its colour is magenta. */
#define POISON_DEPTH 0.5F
#define POISON_BYTE 0xDD

/* A command list of Berth's own. All zero is one that is not made yet. */
typedef struct own_list {
    void *native;
    uint64_t allocator;
} own_list;

#endif
