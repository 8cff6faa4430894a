/* Staging memory: buffers that are filled from the start, and used again once no batch and no writer has them. */
#ifndef BERTH_TRANSFER_CHUNKS_H
#define BERTH_TRANSFER_CHUNKS_H

#include "memory/context/context.h"
#include "offset/sequence.h"

typedef struct chunk {
    struct chunk *next;
    staging_buffer buffer;
    uint64_t top;
    uint64_t last_batch; /* that copies through it */
    uint32_t writers;    /* that have a range of it and are in no batch yet */
    uint32_t unit;       /* what ranges are aligned to: an atom, if it is not coherent */
    uint32_t idle_frames;
} chunk;

/* `size` is at most `bound` unless it is one chunk that a single request needed, or the set `grows`. */
typedef struct chunk_set {
    chunk *first;
    chunk *current;
    uint64_t size;
    uint64_t bound;
    berth_intent intent;
    bool grows;
} chunk_set;

typedef struct staged {
    chunk *block;
    uint64_t offset;
} staged;

static inline uint8_t *staged_bytes(staged spot) {
    return spot.block->buffer.bytes + spot.offset;
}

/* Batches up to `completed` are done. BERTH_ERROR_FULL if the chunks in use would then be more than `most_busy`, or if
 * waiting could give what the device cannot. Logs nothing. */
berth_status berth__chunks_take(berth_manager *gpu, chunk_set *set, uint64_t completed, uint64_t size,
                                uint64_t alignment, uint64_t most_busy, staged *spot);

FORCE_INLINE bool take_from_current(chunk_set *set, uint64_t size, uint64_t alignment, staged *spot) {
    chunk *home = spot->block = set->current;
    return home && bump(&home->top, home->buffer.size, size,
                        LIKELY(home->unit == 1) ? alignment : common_alignment(alignment, home->unit), &spot->offset);
}

/* Releases the idle chunks that are over the bound, or have been idle for that many frames. */
void berth__chunks_age(berth_manager *gpu, chunk_set *set, uint64_t completed, uint32_t frames_passed,
                       uint32_t most_idle_frames);
void berth__chunks_finish(berth_manager *gpu, chunk_set *set);

#endif
