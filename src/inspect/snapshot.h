/* Declares the private contents of a snapshot. They are copied under the manager's locks, and then sorted and summed
 * after those locks are released. */
#ifndef BERTH_INSPECT_SNAPSHOT_H
#define BERTH_INSPECT_SNAPSHOT_H

#include <berth/inspect.h>

#include "base/array.h"

#define NO_POOL UINT32_MAX

/* The range of a block that one pool has. With NO_POOL it is a whole block: a staging block if it is dedicated, and
 * otherwise an idle block. */
typedef struct range_copy {
    uint64_t block;
    uint64_t base;
    uint64_t size;
    uint32_t type;
    uint32_t pool; /* an index into the snapshot's `pools`, or NO_POOL */
    bool dedicated;
    uint32_t first_entry;
    uint32_t entry_count;
    uint64_t live_bytes;
    uint64_t gaps; /* the unused ranges between its entries, including those that are only padding */
} range_copy;

/* A transient resource. Its offset counts as if all regions of its heap were laid end to end. */
typedef struct member_copy {
    berth_snapshot_entry entry; /* only its name, offset, size and kind are set */
    uint32_t first_pass;
    uint32_t last_pass;
} member_copy;

/* A transient heap. Its members are a range of the snapshot's `members`. */
typedef struct plan_copy {
    const char *name;
    uint32_t first_member;
    uint32_t member_count;
} plan_copy;

/* Storage for copied names. A chunk never moves, so pointers into it stay valid. */
typedef struct text_chunk {
    struct text_chunk *older;
    size_t size;
    size_t used;
    char text[];
} text_chunk;

/* A snapshot. It starts with the public structure, so a pointer to one is a pointer to the other. */
typedef struct full_snapshot {
    berth_snapshot base;
    host_callbacks callbacks;
    berth_device_info device;
    uint64_t heap_usage[BERTH_MAX_HEAPS]; /* by the whole process */
    ARRAY_OF(berth_usage) pools;
    ARRAY_OF(berth_usage) names;
    ARRAY_OF(berth_snapshot_entry) entries;
    ARRAY_OF(range_copy) ranges;
    ARRAY_OF(plan_copy) plans;
    ARRAY_OF(member_copy) members;
    text_chunk *texts;
} full_snapshot;

/* Adds the counts of `usage` to `sum`. */
void berth__usage_add(berth_usage *sum, const berth_usage *usage);

/* Sorts the copied state, and computes its statistics. Needs no lock. Fails only if host memory runs out. */
berth_status berth__snapshot_sum(full_snapshot *self);

#endif
