/* All of a snapshot. It is copied under the manager's locks, and put in order and summed once they are released. */
#ifndef BERTH_INSPECT_SNAPSHOT_H
#define BERTH_INSPECT_SNAPSHOT_H

#include <berth/inspect.h>

#include "base/array.h"

#define NO_POOL UINT32_MAX

/* What a pool has of a block. With NO_POOL it is a whole block: staging if it is dedicated, and otherwise idle. */
typedef struct portion {
    uint64_t block;
    uint64_t base;
    uint64_t size;
    uint32_t type;
    uint32_t pool; /* an index of the snapshot's */
    bool dedicated;
    uint32_t first_entry;
    uint32_t entry_count;
    uint64_t live_bytes;
    uint64_t gaps; /* between its entries, be they only padding */
} portion;

/* A transient resource. Its offset is among its heap's regions, laid end to end. */
typedef struct planned {
    const char *name;
    uint64_t offset;
    uint64_t size;
    uint32_t first_pass;
    uint32_t last_pass;
    berth_kind kind;
} planned;

typedef struct plan_copy {
    const char *name;
    uint32_t first_member;
    uint32_t member_count;
} plan_copy;

typedef struct text_chunk {
    struct text_chunk *older;
    size_t size;
    size_t used;
    char text[];
} text_chunk;

typedef struct whole_snapshot {
    berth_snapshot shown;
    host_callbacks callbacks;
    berth_device_info device;
    uint64_t heap_usage[BERTH_MAX_HEAPS]; /* by the whole process */
    ARRAY_OF(berth_usage) pools;
    ARRAY_OF(berth_usage) names;
    ARRAY_OF(berth_snapshot_entry) entries;
    ARRAY_OF(portion) portions;
    ARRAY_OF(plan_copy) plans;
    ARRAY_OF(planned) members;
    text_chunk *texts;
} whole_snapshot;

berth_status berth__snapshot_sum(whole_snapshot *self);

#endif
