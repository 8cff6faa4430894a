/* A mapped buffer of Berth's own, in a block of its own, for the GPU to copy through. */
#ifndef BERTH_MEMORY_CONTEXT_STAGING_H
#define BERTH_MEMORY_CONTEXT_STAGING_H

#include "memory/block/block_manager.h"

typedef struct staging_buffer {
    memory_block *block;
    uint64_t native;
    uint64_t size;
    uint8_t *bytes;
} staging_buffer;

/* Logs nothing. */
berth_status berth__staging_make(berth_manager *gpu, berth_intent intent, uint64_t size, staging_buffer *staging);
/* Leaves it all zero, and ignores one that is. */
void berth__staging_drop(berth_manager *gpu, staging_buffer *staging);

#endif
