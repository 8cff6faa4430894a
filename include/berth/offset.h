/* What the offset allocators share. They hand out offsets in a range that they never touch, and know no GPU.
 * Each is single-owner: one thread at a time. */
#ifndef BERTH_OFFSET_H
#define BERTH_OFFSET_H

#include <berth/base.h>

typedef struct berth_range {
    uint64_t offset;
    uint64_t id; /* opaque; zero is none */
} berth_range;

/* used_bytes + free_bytes == size. */
typedef struct berth_space_stats {
    uint64_t size;
    uint64_t used_bytes;
    uint64_t free_bytes;
    uint64_t largest_free_range;
    uint64_t used_ranges;
    uint64_t free_ranges;
} berth_space_stats;

#endif
