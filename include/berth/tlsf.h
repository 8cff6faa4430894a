/* The general offset allocator: TLSF (two-level segregated fit). Ranges of any size are freed in any order. */
#ifndef BERTH_TLSF_H
#define BERTH_TLSF_H

#include <berth/offset.h>

/* A TLSF allocator. One thread at a time may use it. */
typedef struct berth_tlsf berth_tlsf;

/* Describes a TLSF allocator to create. */
typedef struct berth_tlsf_desc {
    uint64_t size; /* The bytes to manage. Must not be 0. */
    /* Bookkeeping is reserved for this many live ranges, so that up to that number no call allocates host memory.
     * Beyond it, the bookkeeping grows. 0 starts small. */
    uint32_t expected_ranges;
    berth_host_memory host_memory; /* For the allocator's bookkeeping. All zeros is the C library. */
    berth_log log;                 /* Receives errors. All zeros drops them. */
} berth_tlsf_desc;

/* Creates a TLSF allocator with all of its space free. Destroy it with berth_tlsf_destroy. */
BERTH_API berth_status berth_tlsf_create(const berth_tlsf_desc *desc, berth_tlsf **space);

/* Destroys the allocator, even if ranges are live. Null is ignored. */
BERTH_API void berth_tlsf_destroy(berth_tlsf *space);

/* Allocates a range of `size` bytes. The offset is a multiple of `alignment`, which may be any number; 0 means 1. It
 * takes constant time if some free range exceeds the size by 1/32 plus the alignment. Otherwise it searches the free
 * ranges of about this size, so BERTH_ERROR_FULL means that none fits. */
BERTH_API berth_status berth_tlsf_alloc(berth_tlsf *space, uint64_t size, uint64_t alignment, berth_range *range);

/* Frees a range, in constant time and with no host allocation. Returns BERTH_ERROR_INVALID_HANDLE if the range is not
 * live in this allocator. */
BERTH_API berth_status berth_tlsf_free(berth_tlsf *space, berth_range range);

/* Changes a range's size, and keeps its offset. Returns BERTH_ERROR_FULL if the bytes after it are in use. */
BERTH_API berth_status berth_tlsf_resize(berth_tlsf *space, berth_range range, uint64_t size);

/* Extends the space to `size` bytes. Ranges stay where they are. A smaller size is refused. */
BERTH_API berth_status berth_tlsf_grow(berth_tlsf *space, uint64_t size);

/* Returns the size of a range in bytes, or 0 if it is not live in this allocator. */
BERTH_API uint64_t berth_tlsf_range_size(const berth_tlsf *space, berth_range range);

/* Returns the allocator's statistics, or zeros for null. Takes linear time. */
BERTH_API berth_space_stats berth_tlsf_stats(const berth_tlsf *space);

/* Checks the allocator's invariants, in linear time. Logs the first that is broken, and then returns false. */
BERTH_API bool berth_tlsf_validate(const berth_tlsf *space);

#endif
