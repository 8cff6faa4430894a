/* What earlier steps of defragmentation did in a shard. It hangs on the shard's `side`, and needs its lock. */
#ifndef BERTH_MEMORY_MOVE_HISTORY_H
#define BERTH_MEMORY_MOVE_HISTORY_H

#include "memory/context/context.h"

typedef struct range_history {
    uint64_t serial;       /* of the block range that this is about */
    uint64_t since;        /* the epoch in which it was closed */
    uint64_t spared_until; /* an epoch */
    uint64_t last_copied;  /* the last epoch in which a move copied to or from it */
    uint8_t failures[2];   /* to empty it since the shard last changed: within the budget, and over it */
} range_history;

/* The shard as defragmentation last saw it. */
typedef struct shard_survey {
    uint64_t epoch;
    uint64_t again; /* the epoch for the next, even if nothing changes */
    uint64_t live_bytes;
    uint64_t waste;
} shard_survey;

typedef struct shard_history {
    shard_survey surveys[2];  /* of resources, and of raw allocations */
    uint64_t last_progress;   /* an epoch */
    uint64_t failed_bytes;    /* the shard's live bytes when its block ranges' failures were cleared */
    uint64_t failed_reserved; /* and its reserved bytes */
    range_history ranges[];
} shard_history;

/* Makes room for the history of every block range that the shard has now. */
berth_status berth__history_reserve(const berth_manager *gpu, pool_shard *shard);

/* Null until there is one. */
static inline shard_history *history_of(const pool_shard *shard) {
    return shard->side;
}

/* The block range has to be older than the last berth__history_reserve. */
static inline range_history *range_history_of(const pool_shard *shard, const block_range *range) {
    range_history *history = &history_of(shard)->ranges[range - shard->ranges];
    if (history->serial != range->serial)
        *history = (range_history){.serial = range->serial};
    return history;
}

static inline void note_copy(const berth_manager *gpu, entry_ref ref) {
    range_history_of(ref.page->shard, range_at(ref.page->shard, ref.entry->place))->last_copied = load_u64(&gpu->epoch);
}

static inline void look_again_at(const pool_shard *shard, uint64_t epoch) {
    for (int form = 0; history_of(shard) && form < 2; form++)
        history_of(shard)->surveys[form].again = min_u64(history_of(shard)->surveys[form].again, epoch);
}

#endif
