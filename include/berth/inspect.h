/* Where the memory went: statistics, dumps, traces, and the owner of a GPU address. For each frame's totals, see
 * berth_stats_get and berth_budget_get. */
#ifndef BERTH_INSPECT_H
#define BERTH_INSPECT_H

#include <berth/resource.h>

/* Takes UTF-8 with no terminator, and returns false if it could not. It must not call back into the manager. */
typedef struct berth_writer {
    bool (*write)(void *user, const char *text, size_t size);
    void *user;
} berth_writer;

/* What is destroyed counts as free, even while it waits for the GPU. A resource that lies over another allocation is
 * not counted. */
typedef struct berth_usage {
    const char *name; /* of a pool or of allocations, else empty */
    uint64_t allocations;
    uint64_t live_bytes;
    uint64_t padding_bytes; /* held for those, beyond their sizes */

    /* A name has none of these. */
    uint64_t blocks; /* for a pool, sections of blocks too */
    uint64_t reserved_bytes;
    uint64_t free_ranges;
    uint64_t largest_free_range;
    uint64_t peak_bytes; /* reserved; for a pool, its high-water mark */
    uint64_t budget;     /* a type has its heap's; UINT64_MAX if a pool has none */
} berth_usage;

/* Before a dump, the engine may change the kind, and point the name at text of its own. */
typedef struct berth_snapshot_entry {
    berth_allocation allocation;
    void *user;
    const char *name;
    uint64_t block; /* as in berth_block_event */
    uint64_t offset;
    uint64_t size;
    uint64_t padding;
    uint32_t usage;  /* of a buffer or a texture */
    berth_kind kind; /* BERTH_KIND_ANY if it is raw */
} berth_snapshot_entry;

/* A copy of one moment, which may outlive the manager. */
typedef struct berth_snapshot {
    berth_stats totals;
    berth_usage heaps[BERTH_MAX_HEAPS];
    berth_usage types[BERTH_MAX_TYPES];
    const berth_usage *pools;      /* the default pool is first */
    const berth_usage *names;      /* the most live bytes first */
    berth_snapshot_entry *entries; /* by block, then by offset */
    uint32_t pool_count;
    uint32_t name_count;
    uint32_t entry_count;
} berth_snapshot;

/* Other threads wait to create and destroy while it copies, which takes linear time. */
BERTH_API berth_status berth_snapshot_create(berth_manager *gpu, berth_snapshot **snapshot);
/* Null is ignored. */
BERTH_API void berth_snapshot_destroy(berth_snapshot *snapshot);

/* Writes JSON in the form of VMA's and D3D12MA's dumps, for their viewer or `berth report`. False if the writer failed.
 */
BERTH_API bool berth_snapshot_dump(const berth_snapshot *snapshot, berth_writer writer);

typedef struct berth_address_info {
    berth_allocation allocation;
    uint64_t offset; /* of the address within it */
    uint64_t size;
    char name[256]; /* cut if it is longer */
} berth_address_info;

/* Finds the smallest live buffer, slice or acceleration structure that has the address, in linear time. Works on a lost
 * device. */
BERTH_API bool berth_address_find(berth_manager *gpu, uint64_t address, berth_address_info *info);

/* Writes a trace for `berth replay` until the manager is destroyed or the writer fails. Call it before anything is
 * created, and before another thread uses the manager. The writer gets whole rows, one call at a time. */
BERTH_API berth_status berth_trace_start(berth_manager *gpu, berth_writer writer);

#endif
