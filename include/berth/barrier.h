/* Barriers. The engine says how each pass uses its resources, and Berth records what has to come between.
 *
 * A recorder follows one command list, and knows only that list. What the first use of each resource needs is worked
 * out when the list is submitted through Berth, in either form: barriers in a list of Berth's just before it, waits for
 * other queues, and the transfer of ownership. So lists can be recorded on any threads, and submitted in any order. */
#ifndef BERTH_BARRIER_H
#define BERTH_BARRIER_H

#include <berth/acceleration.h>
#include <berth/frame.h>

/* In one pass a resource has one write, or any reads; but a texture that is copied, resolved or presented has no other
 * use. A slice shares its state with the whole of its pool's buffer. */
enum berth_use {
    BERTH_USE_VERTEX = 0x1,
    BERTH_USE_INDEX = 0x2,
    BERTH_USE_CONSTANT = 0x4,
    BERTH_USE_INDIRECT = 0x8,
    BERTH_USE_PIXEL_READ = 0x10,     /* sampled or loaded by pixel shaders */
    BERTH_USE_NON_PIXEL_READ = 0x20, /* by shaders of any other stage */
    BERTH_USE_SHADER_READ = 0x30,
    BERTH_USE_DEPTH_READ = 0x40, /* tested against, and not written; a render pass may store it */
    BERTH_USE_COPY_FROM = 0x80,
    BERTH_USE_RESOLVE_FROM = 0x100,
    BERTH_USE_PRESENT = 0x200,
    BERTH_USE_HOST_READ = 0x400, /* a mapped buffer, by the CPU once the ticket is complete */
    BERTH_USE_BUILD_INPUT = 0x800,
    BERTH_USE_STRUCTURE_READ = 0x1000, /* an acceleration structure, by a shader or a build */

    BERTH_USE_SHADER_WRITE = 0x10000, /* and read, as storage */
    BERTH_USE_COLOR_TARGET = 0x20000,
    BERTH_USE_DEPTH_TARGET = 0x40000, /* on Vulkan, also each side of a depth resolve */
    BERTH_USE_COPY_TO = 0x80000,
    BERTH_USE_RESOLVE_TO = 0x100000,
    BERTH_USE_STRUCTURE_WRITE = 0x200000,
    BERTH_USE_SCRATCH = 0x400000,
    BERTH_USE_GENERAL = 0x800000, /* anything: the GENERAL layout, or the COMMON state */
};

enum berth_use_flags {
    /* With a write: what it held is not needed. */
    BERTH_USE_DISCARD = 0x1,
    /* The same, and another resource has used its memory since its last use. */
    BERTH_USE_ALIASED = 0x2,
};

/* A count of 0 means all the rest. */
typedef struct berth_subresources {
    uint32_t mip;
    uint32_t mips;
    uint32_t layer;
    uint32_t layers;
} berth_subresources;

/* Names one of the three. */
typedef struct berth_use_desc {
    berth_buffer buffer;
    berth_texture texture;
    berth_acceleration structure;
    uint32_t use;
    uint32_t flags;
    berth_subresources range;
} berth_use_desc;

/* Single-owner. It is no longer the engine's once its list is submitted, or it is cancelled. */
typedef struct berth_recorder {
    uint64_t id;
} berth_recorder;

/* `list` is an open VkCommandBuffer, ID3D12GraphicsCommandList * or berth_sim_work *, to be submitted once. */
BERTH_API berth_status berth_recorder_begin(berth_manager *gpu, berth_queue queue, void *list, berth_recorder *handle);
BERTH_API berth_status berth_recorder_cancel(berth_manager *gpu, berth_recorder handle);

/* Call before each pass, outside any render pass, with all that it uses. Records at most one barrier command, and one
 * more for each split barrier that it ends. A write after the same write gets a barrier, too. */
BERTH_API berth_status berth_pass(berth_manager *gpu, berth_recorder handle, const berth_use_desc *uses,
                                  uint32_t count);

/* Begins split barriers, which the GPU works on behind the passes in between. A later pass of this list ends each, with
 * that use; any other use before then is refused, and so is submitting the list. They take no flags. */
BERTH_API berth_status berth_pass_ahead(berth_manager *gpu, berth_recorder handle, const berth_use_desc *uses,
                                        uint32_t count);

/* Ends this list's use of the resources, whose next uses are these, on another queue. Without it Berth makes one more
 * submission to the old queue, and the new one then waits for all that the old one has been given. */
BERTH_API berth_status berth_hand_over(berth_manager *gpu, berth_recorder handle, berth_queue queue,
                                       const berth_use_desc *uses, uint32_t count);

/* Tells that the engine has brought resources into these states itself: at this point of the list, or with a zero
 * recorder, on the graphics queue by work that is submitted already. A use of 0 is an undefined state, as of a swap
 * chain's new image; on Direct3D 12 that is COMMON. */
BERTH_API berth_status berth_assume(berth_manager *gpu, berth_recorder handle, const berth_use_desc *uses,
                                    uint32_t count);

#endif
