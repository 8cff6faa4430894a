/* The frame layer's state, which is made on first use. */
#ifndef BERTH_FRAME_FRAMES_H
#define BERTH_FRAME_FRAMES_H

#include <berth/frame.h>

#include "frame/frame_memory.h"

typedef struct timeline {
    /* Held from choosing a value to submitting it, since a fence only goes up. Taken before the engine's queue lock. */
    _Alignas(CACHE_LINE) lock submitting;
    shared_u64 preparer; /* the thread that holds it between the two steps, or 0 */
    shared_u64 submitted;
    shared_u64 reached; /* at least; threads that race may leave it lower */
} timeline;

typedef struct ended_frame {
    berth_ticket tickets[BERTH_QUEUE_COUNT];
    retired garbage;
} ended_frame;

typedef struct frames {
    timeline timelines[BERTH_QUEUE_COUNT];
    frame_memory memory;
    lock mutex;     /* for the rest, and taken before any other */
    uint64_t ended; /* counts of frames */
    uint64_t collected;
    ended_frame pending[BERTH_MAX_FRAMES_IN_FLIGHT];
    retired unfenced; /* gathered, but in no frame yet */
} frames;

/* Both log their failure, as one to do `step`. The second also refuses a thread that is between the two steps of a
 * submission, which would wait for itself. */
berth_status berth_frames_of(berth_manager *gpu, const char *step, frames **self);
berth_status berth_frames_for_submitting(berth_manager *gpu, const char *step, frames **self);

/* The queue whose fence stands for `queue`; BERTH_QUEUE_COUNT, and a message, if there is none. */
berth_queue berth_fenced_queue(berth_manager *gpu, berth_queue queue);

/* Frees every frame that is complete, and waits for as many as it takes to leave at most `most_pending`. Needs the
 * lock. */
berth_status berth_frames_collect(berth_manager *gpu, frames *self, uint64_t most_pending, uint64_t deadline);

#endif
