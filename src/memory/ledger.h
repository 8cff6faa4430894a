/* The ledger owns every block: it decides what the heaps can afford, talks to the driver, and keeps empty blocks for
 * reuse. Its lock is the innermost, and is not held while the driver allocates.
 *
 * Invariants: a heap's `reserved` is the size of its blocks, those being allocated included, and never above the
 * heap's size; `block_count` likewise is never above the device's limit. */
#ifndef BERTH_MEMORY_LEDGER_H
#define BERTH_MEMORY_LEDGER_H

#include "base/lock.h"
#include "device/device.h"

/* Within a memory type, these do not share a block. */
typedef enum block_group {
    GROUP_LARGE,
    GROUP_SMALL,        /* there are many, and one that outlives its neighbours would split a large hole */
    GROUP_HOST,         /* for the CPU to touch, so it stays mapped; apart, so that GPU-only bytes are not mapped */
    GROUP_SMALL_IMAGES, /* too small to pad to the granularity, so kept away from buffers instead */
    GROUP_WIDE,         /* a Direct3D 12 heap aligned for multisampled targets */
    GROUP_COUNT,
} block_group;

typedef struct block {
    native_block native;
    uint64_t number;
    block_group group;
    bool dedicated;
    shared_pointer mapped;
    uint32_t map_count; /* of mapped allocations; GROUP_HOST keeps none */
    uint32_t sections;  /* that pools hold of it, under the pool lock */
    uint64_t idle_since;
    struct block *next_idle;
} block;

typedef struct heap_account {
    uint64_t reserved;
    uint64_t budget;
    uint64_t other_usage; /* by the rest of the process, as of the last refresh */
} heap_account;

typedef struct ledger {
    _Alignas(CACHE_LINE) lock mutex;
    device *gpu;
    heap_account heaps[BERTH_MAX_HEAPS];
    uint32_t block_count;
    uint64_t reserved; /* of the blocks that exist */
    uint64_t peak_reserved;
    uint64_t idle_allowance; /* how far idle blocks may take `reserved` past its peak */
    uint64_t blocks_made;
    uint64_t tick;
    block *idle; /* newest first */
    uint64_t idle_bytes;
} ledger;

typedef struct block_wish {
    block_order order; /* its size is the least that will do */
    uint64_t wanted;   /* the size to take if it can be afforded */
    uint64_t most;     /* if it is not 0 */
    block_group group;
    bool dedicated;
    bool exact;    /* of just that size, to be cut into sections */
    bool optional; /* dedicated only by preference, so not worth one of the last block slots */
    bool within_budget;
} block_wish;

void berth_ledger_init(ledger *books, device *gpu);
void berth_ledger_finish(ledger *books);

/* Reuses an idle block or allocates one. Logs nothing, since the caller may have somewhere else to go. */
berth_status berth_ledger_acquire(ledger *books, const block_wish *wish, block **taken);
/* Keeps a shared block for reuse, unless `discard` is set. */
void berth_ledger_return(ledger *books, block *empty, bool discard);

berth_status berth_ledger_map(ledger *books, block *target);
void berth_ledger_unmap(ledger *books, block *target);
/* Flushes or invalidates the atoms that a mapped range touches, if its type needs that. */
berth_status berth_ledger_sync(ledger *books, const block *target, uint64_t offset, uint64_t size, bool flush);

void berth_ledger_tick(ledger *books);
void berth_ledger_trim(ledger *books);
berth_budget berth_ledger_budget(ledger *books, uint32_t heap);
void berth_ledger_refresh(ledger *books);
/* Sets the fields that tell of blocks. */
void berth_ledger_stats(ledger *books, berth_stats *stats);

#endif
