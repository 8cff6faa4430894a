/* The fixed-size block allocator: one block, or a run of several, freed in any order. */
#ifndef BERTH_BLOCKS_H
#define BERTH_BLOCKS_H

#include <berth/offset.h>

typedef struct berth_blocks berth_blocks;

typedef struct berth_blocks_desc {
    uint64_t block_size; /* any number */
    uint64_t block_count;
    berth_host_memory host_memory;
    berth_log log;
} berth_blocks_desc;

BERTH_API berth_status berth_blocks_create(const berth_blocks_desc *desc, berth_blocks **space);
BERTH_API void berth_blocks_destroy(berth_blocks *space);

/* A run of `count` blocks, in the same time as berth_tlsf_alloc or less. The range's offset is in bytes. */
BERTH_API berth_status berth_blocks_alloc(berth_blocks *space, uint64_t count, berth_range *range);
BERTH_API berth_status berth_blocks_free(berth_blocks *space, berth_range range);

/* In bytes. It takes linear time. */
BERTH_API berth_space_stats berth_blocks_stats(berth_blocks *space);

#endif
