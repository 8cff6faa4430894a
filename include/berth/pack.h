/* The lifetime packer: offsets for buffers whose lifetimes are all known, so that two that are live at once never
 * overlap. It knows no GPU, and keeps nothing between calls. */
#ifndef BERTH_PACK_H
#define BERTH_PACK_H

#include <berth/base.h>

/* One buffer to pack. Time is in any unit, such as passes. */
typedef struct berth_lifetime {
    uint64_t lower;     /* The first time at which it is live. */
    uint64_t upper;     /* The first time at which it is no longer live. Not below `lower`. */
    uint64_t size;      /* In bytes. A buffer of size 0 gets offset 0. */
    uint64_t alignment; /* Of its offset, in bytes. Any number; 0 means 1. */
} berth_lifetime;

/* Describes a packing problem. */
typedef struct berth_pack_desc {
    const berth_lifetime *lifetimes; /* The buffers to pack. */
    uint32_t count;                  /* The number of lifetimes, from 0 to 2^24. */
    uint64_t capacity; /* A height in bytes that is good enough, at which the search stops. 0 seeks the lowest. */
    /* How long to search, in nanoseconds. 0 is the fast mode, for use at run time, which does not search. */
    uint64_t time_limit_ns;
    berth_host_memory host_memory; /* For the packer's working memory. All zeros is the C library. */
    berth_log log;                 /* Receives errors. All zeros drops them. */
} berth_pack_desc;

/* The result of berth_pack. */
typedef struct berth_packing {
    uint64_t height;      /* The bytes that the packing takes: the end of its highest buffer. */
    uint64_t lower_bound; /* The most bytes that are live at once. No packing is lower. */
    bool least;           /* True if it is proved that no packing is lower than this one. */
    bool timed_out;       /* True if time ran out. If false, the same description always gives the same offsets. */
} berth_packing;

/* Packs the lifetimes, and writes one offset for each to `offsets`. It runs on the calling thread, and may overrun the
 * time limit by 0.2 s to finish its first packing. Returns BERTH_ERROR_FULL if the height is above the capacity; the
 * outputs then hold the best packing that was found, which is valid. */
BERTH_API berth_status berth_pack(const berth_pack_desc *desc, uint64_t *offsets, berth_packing *packing);

#endif
