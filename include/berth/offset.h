/* What the offset allocators share. They hand out offsets in a space that they never touch, and need no GPU. One thread
 * at a time may use an allocator. */
#ifndef BERTH_OFFSET_H
#define BERTH_OFFSET_H

#include <berth/base.h>

/* A range that an offset allocator has handed out. Pass it back unchanged to free it. */
typedef struct berth_range {
    uint64_t offset; /* Where the range starts, in bytes. */
    uint64_t id;     /* Opaque. 0 is no range. */
} berth_range;

/* The statistics of an offset allocator. used_bytes + free_bytes == size. */
typedef struct berth_space_stats {
    uint64_t size;               /* The bytes that the allocator manages. */
    uint64_t used_bytes;         /* The bytes in used ranges. */
    uint64_t free_bytes;         /* The bytes in free ranges. */
    uint64_t largest_free_range; /* In bytes. 0 if the allocator is full. */
    uint64_t used_ranges;        /* The number of used ranges. */
    uint64_t free_ranges;        /* The number of free ranges. */
} berth_space_stats;

#endif
