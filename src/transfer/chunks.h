/* Staging memory: a set of mapped buffers, called chunks. Each is filled from its start, and reused once no batch and
 * no writer needs it. All of this needs the transfers' lock. */
#ifndef BERTH_TRANSFER_CHUNKS_H
#define BERTH_TRANSFER_CHUNKS_H

#include "memory/context/context.h"

typedef struct staging_chunk {
    struct staging_chunk *next;
    staging_buffer buffer;
    uint64_t top;        /* the offset of the first free byte */
    uint64_t last_batch; /* the last batch that copies from it or to it */
    uint32_t writers;    /* how many ranges of it are being filled, and are in no batch yet */
    uint32_t unit;       /* the alignment of its ranges: the atom size if it is not coherent, else 1 */
    uint32_t idle_frames;
} staging_chunk;

/* The chunks for uploads, or those for readbacks. `size` is the sum of their sizes. It exceeds `max_size` only if the
 * set `grows`, or if a single request needed a larger chunk. */
typedef struct chunk_set {
    staging_chunk *first;
    staging_chunk *current; /* the chunk that is being filled, or null */
    uint64_t size;
    uint64_t max_size;
    berth_intent intent;
    bool grows;
} chunk_set;

/* The start of a range of staging memory. */
typedef struct staging_range {
    staging_chunk *chunk;
    uint64_t offset;
} staging_range;

static inline uint8_t *staged_bytes(staging_range range) {
    return range.chunk->buffer.bytes + range.offset;
}

/* Allocates staging memory. Batches up to `completed` are complete. Returns BERTH_ERROR_FULL if the chunks in use would
 * exceed `max_busy` bytes, or if the device is out of memory and waiting would free a chunk. Logs nothing. */
berth_status berth__chunks_take(berth_manager *gpu, chunk_set *set, uint64_t completed, uint64_t size,
                                uint64_t alignment, uint64_t max_busy, staging_range *range);

/* The fast path of berth__chunks_take. Returns false if the current chunk has no room. */
FORCE_INLINE bool take_from_current(chunk_set *set, uint64_t size, uint64_t alignment, staging_range *range) {
    staging_chunk *chunk = range->chunk = set->current;
    return chunk &&
           bump(&chunk->top, chunk->buffer.size, size,
                LIKELY(chunk->unit == 1) ? alignment : common_alignment(alignment, chunk->unit), &range->offset);
}

/* Adds `frames` to the age of the idle chunks. Releases those that exceed the maximum size or reach
 * `max_idle_frames`. */
void berth__chunks_age(berth_manager *gpu, chunk_set *set, uint64_t completed, uint32_t frames,
                       uint32_t max_idle_frames);
/* Releases all chunks. The GPU must be idle. */
void berth__chunks_finish(berth_manager *gpu, chunk_set *set);

#endif
