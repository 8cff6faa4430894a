/* The memory that lasts a frame: rings over mapped buffers, from which cursors take a chunk at a time. */
#ifndef BERTH_FRAME_FRAME_MEMORY_H
#define BERTH_FRAME_FRAME_MEMORY_H

#include <berth/frame.h>

#include "memory/context/context.h"
#include "offset/sequence.h"

/* Each is as large as all before it, so the device runs out first. */
#define MAX_FRAME_RINGS 24

typedef struct frame_ring {
    berth_frame_range start;
    berth_queue queue; /* that writes it: on Direct3D 12 a buffer takes one at a time */
    ring order;        /* fenced with the count of frames that have ended */
} frame_ring;

/* Its lock is a leaf. Rings are added with the frames' lock held too. */
typedef struct frame_memory {
    lock mutex;
    bool is_for_readback;
    uint32_t count;
    uint64_t size;
    frame_ring rings[MAX_FRAME_RINGS];
} frame_memory;

/* Covers what was taken since the last call. */
void berth__frame_memory_fence(frame_memory *self, uint64_t frame);
void berth__frame_memory_retire(frame_memory *self, uint64_t frame);
void berth__frame_memory_finish(frame_memory *self, const host_callbacks *callbacks);

#endif
