/* An internal mapped buffer in a dedicated block, through which the GPU copies. */
#ifndef BERTH_MEMORY_CONTEXT_STAGING_H
#define BERTH_MEMORY_CONTEXT_STAGING_H

#include "memory/block/block_manager.h"

typedef struct staging_buffer {
    memory_block *block;
    uint64_t native;
    uint64_t size;
    uint8_t *bytes;
} staging_buffer;

/* Creates a staging buffer. On failure it leaves `staging` all zero, and logs nothing. */
berth_status berth__staging_make(berth_manager *gpu, berth_intent intent, uint64_t size, staging_buffer *staging);
/* Destroys a staging buffer, and leaves it all zero. Does nothing if it is all zero already. */
void berth__staging_drop(berth_manager *gpu, staging_buffer *staging);

#endif
