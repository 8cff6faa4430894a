/* What earlier steps of defragmentation did in a shard. It is kept in the shard's `history`, under the shard's lock. */
#ifndef BERTH_MEMORY_MOVE_HISTORY_H
#define BERTH_MEMORY_MOVE_HISTORY_H

#include "memory/move/move.h"

typedef struct range_history {
    uint64_t serial;       /* the serial of the block range that it describes */
    uint64_t epoch_closed; /* the epoch in which it was closed */
    uint64_t spared_until; /* it is not closed again before this epoch */
    uint64_t last_copied;  /* the last epoch in which a move copied to or from it */
    uint8_t failures[2];   /* failures to empty it since the shard changed: [0] normal, [1] urgent */
} range_history;

/* The shard as defragmentation last saw it. */
typedef struct shard_scan {
    uint64_t epoch;
    uint64_t next_epoch; /* the epoch of the next scan, even if nothing changes */
    uint64_t live_bytes;
    uint64_t waste; /* reserved bytes that were not live */
} shard_scan;

typedef struct shard_history {
    shard_scan scans[2];      /* [0] for resources, [1] for raw allocations */
    uint64_t last_progress;   /* the last epoch in which a block range was closed or a move made */
    uint64_t failed_bytes;    /* the shard's live bytes when its block ranges' failures were cleared */
    uint64_t failed_reserved; /* the shard's reserved bytes at that time */
    range_history ranges[];
} shard_history;

/* Grows the history to cover every block range that the shard has now. Fails only for lack of host memory. */
berth_status berth__history_reserve(const berth_manager *gpu, pool_shard *shard);

/* Returns null before the first berth__history_reserve. */
static inline shard_history *history_of(const pool_shard *shard) {
    return shard->history;
}

/* Returns a block range's history. The block range must be older than the last berth__history_reserve. */
static inline range_history *range_history_of(const pool_shard *shard, const block_range *range) {
    range_history *history = &history_of(shard)->ranges[range - shard->ranges];
    if (history->serial != range->serial)
        *history = (range_history){.serial = range->serial};
    return history;
}

/* Notes that a move copies to or from the entry's block range in this epoch. */
static inline void note_copy(const berth_manager *gpu, entry_ref ref) {
    range_history_of(ref.page->shard, entry_range(ref))->last_copied = load_u64(&gpu->epoch);
}

/* Makes both modes scan the shard again no later than `epoch`. */
static inline void schedule_scan(const pool_shard *shard, uint64_t epoch) {
    for (int mode = 0; history_of(shard) && mode < 2; mode++)
        history_of(shard)->scans[mode].next_epoch = min_u64(history_of(shard)->scans[mode].next_epoch, epoch);
}

#endif
