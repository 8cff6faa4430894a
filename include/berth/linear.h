/* The linear offset allocator: ranges follow one another, and are freed only together. */
#ifndef BERTH_LINEAR_H
#define BERTH_LINEAR_H

#include <berth/offset.h>

/* A linear allocator. One thread at a time may use it. */
typedef struct berth_linear berth_linear;

/* Describes a linear allocator to create. */
typedef struct berth_linear_desc {
    uint64_t size;                 /* The bytes to manage. Must not be 0. */
    berth_host_memory host_memory; /* For the allocator's bookkeeping. All zeros is the C library. */
    berth_log log;                 /* Receives errors. All zeros drops them. */
} berth_linear_desc;

/* A position of a linear allocator to rewind to. */
typedef struct berth_marker {
    uint64_t id; /* Opaque. 0 is no marker. */
} berth_marker;

/* Creates an empty linear allocator. Destroy it with berth_linear_destroy. */
BERTH_API berth_status berth_linear_create(const berth_linear_desc *desc, berth_linear **space);

/* Destroys the allocator, even if ranges are live. Null is ignored. */
BERTH_API void berth_linear_destroy(berth_linear *space);

/* Allocates the next `size` bytes, in constant time. The offset is a multiple of `alignment`, which may be any number;
 * 0 means 1. Returns BERTH_ERROR_FULL if they do not fit. */
BERTH_API berth_status berth_linear_alloc(berth_linear *space, uint64_t size, uint64_t alignment, uint64_t *offset);

/* Makes a marker of the current position. The marker needs no freeing. The call may allocate host memory. */
BERTH_API berth_status berth_linear_mark(berth_linear *space, berth_marker *marker);

/* Frees everything that was allocated since the marker was made. That marker stays valid, and markers of later
 * positions become invalid. Returns BERTH_ERROR_INVALID_HANDLE for an invalid marker. */
BERTH_API berth_status berth_linear_rewind(berth_linear *space, berth_marker marker);

/* Frees everything, and makes every marker invalid. Null is ignored. */
BERTH_API void berth_linear_reset(berth_linear *space);

/* Returns the allocator's statistics, or zeros for null. The used bytes count as one range, padding included. */
BERTH_API berth_space_stats berth_linear_stats(const berth_linear *space);

#endif
