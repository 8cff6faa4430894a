/* The offset allocator for blocks of one size. It allocates one block or a run of several, freed in any order. */
#ifndef BERTH_BLOCKS_H
#define BERTH_BLOCKS_H

#include <berth/offset.h>

/* A block allocator. One thread at a time may use it. */
typedef struct berth_blocks berth_blocks;

/* Describes a block allocator to create. */
typedef struct berth_blocks_desc {
    uint64_t block_size;           /* In bytes. Any number but 0. */
    uint64_t block_count;          /* The number of blocks. Must not be 0, and the total size must fit in 64 bits. */
    berth_host_memory host_memory; /* For the allocator's bookkeeping. All zeros is the C library. */
    berth_log log;                 /* Receives errors. All zeros drops them. */
} berth_blocks_desc;

/* Creates a block allocator with every block free. Destroy it with berth_blocks_destroy. */
BERTH_API berth_status berth_blocks_create(const berth_blocks_desc *desc, berth_blocks **space);

/* Destroys the allocator, even if ranges are live. Null is ignored. */
BERTH_API void berth_blocks_destroy(berth_blocks *space);

/* Allocates `count` consecutive blocks, at least as fast as berth_tlsf_alloc. The range's offset is in bytes. Returns
 * BERTH_ERROR_FULL if no free run is that long. */
BERTH_API berth_status berth_blocks_alloc(berth_blocks *space, uint64_t count, berth_range *range);

/* Frees a range from berth_blocks_alloc, in constant time. Returns BERTH_ERROR_INVALID_HANDLE if it is not live in this
 * allocator. */
BERTH_API berth_status berth_blocks_free(berth_blocks *space, berth_range range);

/* Returns the allocator's statistics, with sizes in bytes, or zeros for null. Takes linear time. */
BERTH_API berth_space_stats berth_blocks_stats(berth_blocks *space);

#endif
