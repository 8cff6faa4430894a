/* The linear offset allocator: ranges follow one another, and are freed only together. */
#ifndef BERTH_LINEAR_H
#define BERTH_LINEAR_H

#include <berth/offset.h>

typedef struct berth_linear berth_linear;

typedef struct berth_linear_desc {
    uint64_t size;
    berth_host_memory host_memory;
    berth_log log;
} berth_linear_desc;

/* A point to go back to. Zero is none. */
typedef struct berth_marker {
    uint64_t id;
} berth_marker;

BERTH_API berth_status berth_linear_create(const berth_linear_desc *desc, berth_linear **space);
BERTH_API void berth_linear_destroy(berth_linear *space);

/* The offset is a multiple of `alignment`, which may be any number; 0 means 1. */
BERTH_API berth_status berth_linear_alloc(berth_linear *space, uint64_t size, uint64_t alignment, uint64_t *offset);

BERTH_API berth_status berth_linear_mark(berth_linear *space, berth_marker *marker);
/* Frees all that was allocated since the marker was made. It stays valid, and markers further on become stale. */
BERTH_API berth_status berth_linear_rewind(berth_linear *space, berth_marker marker);
/* Frees everything, and makes every marker stale. */
BERTH_API void berth_linear_reset(berth_linear *space);

/* What is in use counts as one range, padding included. */
BERTH_API berth_space_stats berth_linear_stats(const berth_linear *space);

#endif
