/* Where the memory went: statistics, dumps, traces, and the owner of a GPU address. For each frame's totals, see
 * berth_stats_get and berth_budget_get. */
#ifndef BERTH_INSPECT_H
#define BERTH_INSPECT_H

#include <berth/resource.h>

/* Receives the text of a dump or a trace. */
typedef struct berth_writer {
    /* Writes `size` bytes of UTF-8, which have no terminator, and returns false if it could not. It must not call the
     * manager. */
    bool (*write)(void *user, const char *text, size_t size);
    void *user; /* Passed to `write`. */
} berth_writer;

/* The memory use of one heap, memory type, pool or debug name. What is destroyed counts as free, even while it waits
 * for the GPU. A resource that is placed over another allocation is not counted. For a debug name, the fields from
 * `blocks` on are 0. */
typedef struct berth_usage {
    const char *name;       /* The name of the pool or of the allocations; otherwise empty. */
    uint64_t allocations;   /* The number of live allocations. */
    uint64_t live_bytes;    /* The sum of their sizes. */
    uint64_t padding_bytes; /* The bytes that they hold beyond their sizes. */

    uint64_t blocks;             /* The number of blocks. For a pool, its sections of shared blocks count too. */
    uint64_t reserved_bytes;     /* The bytes in those blocks. */
    uint64_t free_ranges;        /* The number of free ranges in those blocks. */
    uint64_t largest_free_range; /* In bytes. */
    uint64_t peak_bytes;         /* The most bytes that were reserved; for a pool, its high-water mark. */
    uint64_t budget;             /* In bytes. A memory type has its heap's budget. UINT64_MAX if a pool has none. */
} berth_usage;

/* One allocation in a snapshot. Before a dump, the engine may change `kind`, and point `name` at text of its own. */
typedef struct berth_snapshot_entry {
    berth_allocation allocation; /* Its handle, which may have been destroyed since. */
    void *user;                  /* Its user pointer. */
    const char *name;            /* Its debug name, which the snapshot owns. */
    uint64_t block;              /* The number of its block, as in berth_block_event. */
    uint64_t offset;             /* Where it starts in the block, in bytes. */
    uint64_t size;               /* In bytes. */
    uint64_t padding;            /* The bytes that it holds beyond its size. */
    uint32_t usage;              /* berth_buffer_usage or berth_texture_usage bits. */
    berth_kind kind;             /* What it holds. BERTH_KIND_ANY for a raw allocation. */
} berth_snapshot_entry;

/* A copy of the manager's memory use at one moment. It may outlive the manager. */
typedef struct berth_snapshot {
    berth_stats totals;                 /* The statistics of the whole manager. */
    berth_usage heaps[BERTH_MAX_HEAPS]; /* The use of each heap. */
    berth_usage types[BERTH_MAX_TYPES]; /* The use of each memory type. */
    const berth_usage *pools;           /* The use of each pool. The default pool is first. */
    const berth_usage *names;           /* The use of each debug name, with the most live bytes first. */
    berth_snapshot_entry *entries;      /* The allocations, sorted by block and then by offset. */
    uint32_t pool_count;                /* The length of `pools`. */
    uint32_t name_count;                /* The length of `names`. */
    uint32_t entry_count;               /* The length of `entries`. */
} berth_snapshot;

/* Takes a snapshot, which the caller destroys with berth_snapshot_destroy. It takes linear time, during which other
 * threads wait to create and destroy. */
BERTH_API berth_status berth_snapshot_create(berth_manager *gpu, berth_snapshot **snapshot);

/* Frees a snapshot. Null is ignored. */
BERTH_API void berth_snapshot_destroy(berth_snapshot *snapshot);

/* Writes a snapshot as JSON in the form of VMA's and D3D12MA's dumps, for their viewer or for `berth report`. Returns
 * false if the writer failed. */
BERTH_API bool berth_snapshot_dump(const berth_snapshot *snapshot, berth_writer writer);

/* What berth_address_find found. */
typedef struct berth_address_info {
    berth_allocation allocation; /* The buffer, slice or acceleration structure that has the address. */
    uint64_t offset;             /* The bytes from its start to the address. */
    uint64_t size;               /* Its size, in bytes. */
    char name[256];              /* Its debug name, cut short if it does not fit. */
} berth_address_info;

/* Finds the smallest live buffer, slice or acceleration structure that contains a GPU address, such as that of a page
 * fault. Returns false if there is none. Takes linear time, and works on a lost device. */
BERTH_API bool berth_address_find(berth_manager *gpu, uint64_t address, berth_address_info *info);

/* Starts writing a trace for `berth replay`, which goes on until the manager is destroyed or the writer fails. Call it
 * before anything is created, and before another thread uses the manager. The writer gets whole rows, one call at a
 * time, and must stay usable until berth_destroy returns. */
BERTH_API berth_status berth_trace_start(berth_manager *gpu, berth_writer writer);

#endif
