/* The lifetime packer: offsets for buffers whose lifetimes are all known, so that two that are live at once never
 * overlap. It knows no GPU, and keeps nothing between calls. */
#ifndef BERTH_PACK_H
#define BERTH_PACK_H

#include <berth/base.h>

/* Live from `lower` until just before `upper`. */
typedef struct berth_lifetime {
    uint64_t lower;
    uint64_t upper;
    uint64_t size;
    uint64_t alignment; /* any number, and 0 means 1 */
} berth_lifetime;

typedef struct berth_pack_desc {
    const berth_lifetime *lifetimes;
    uint32_t count;
    /* A height that is good enough, at which the search stops; 0 asks for the least. */
    uint64_t capacity;
    /* 0 is the fast mode, for use at run time. Anything else searches for at most that long. */
    uint64_t time_limit_ns;
    berth_host_memory host_memory;
    berth_log log;
} berth_pack_desc;

typedef struct berth_packing {
    uint64_t height;
    uint64_t lower_bound; /* the peak of live bytes */
    bool least;           /* no packing is lower */
    bool timed_out;       /* else the same description always gives the same offsets */
} berth_packing;

/* Fills one offset for each lifetime. BERTH_ERROR_FULL if the packing is above the capacity; it is then still valid,
 * and the best that was found. */
BERTH_API berth_status berth_pack(const berth_pack_desc *desc, uint64_t *offsets, berth_packing *packing);

#endif
