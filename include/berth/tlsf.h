/* The general offset allocator: two-level segregated fit. Ranges of any size are freed in any order. */
#ifndef BERTH_TLSF_H
#define BERTH_TLSF_H

#include <berth/offset.h>

typedef struct berth_tlsf berth_tlsf;

typedef struct berth_tlsf_desc {
    uint64_t size;
    /* Bookkeeping is reserved for this many live ranges, so that up to it no call allocates host memory. It grows
     * by itself beyond. */
    uint32_t expected_ranges;
    berth_host_memory host_memory;
    berth_log log;
} berth_tlsf_desc;

BERTH_API berth_status berth_tlsf_create(const berth_tlsf_desc *desc, berth_tlsf **space);
BERTH_API void berth_tlsf_destroy(berth_tlsf *space);

/* The offset is a multiple of `alignment`, which may be any number; 0 means 1. Constant time whenever some free range
 * has 1/32 and one alignment to spare. Otherwise it goes through the free ranges of about this size, so that
 * BERTH_ERROR_FULL means that none fits. */
BERTH_API berth_status berth_tlsf_alloc(berth_tlsf *space, uint64_t size, uint64_t alignment, berth_range *range);

/* Constant time, and never allocates. */
BERTH_API berth_status berth_tlsf_free(berth_tlsf *space, berth_range range);

/* Moves the range's end and keeps its offset. BERTH_ERROR_FULL if the bytes after it are taken. */
BERTH_API berth_status berth_tlsf_resize(berth_tlsf *space, berth_range range, uint64_t size);

/* Extends the space to `size`. Ranges stay where they are. */
BERTH_API berth_status berth_tlsf_grow(berth_tlsf *space, uint64_t size);

/* The size of a live range, else 0. */
BERTH_API uint64_t berth_tlsf_range_size(const berth_tlsf *space, berth_range range);

/* These two walk the ranges, so they take linear time. The validator logs the first broken invariant. */
BERTH_API berth_space_stats berth_tlsf_stats(const berth_tlsf *space);
BERTH_API bool berth_tlsf_validate(const berth_tlsf *space);

#endif
