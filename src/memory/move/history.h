/* What earlier steps of defragmentation did in a lane. It hangs on the lane's `side`, and needs its lock. */
#ifndef BERTH_MEMORY_MOVE_HISTORY_H
#define BERTH_MEMORY_MOVE_HISTORY_H

#include "memory/context/context.h"

typedef struct span_history {
    uint64_t serial;       /* of the span that this is about */
    uint64_t since;        /* the epoch in which it was closed */
    uint64_t spared_until; /* an epoch */
    uint64_t last_copied;  /* the last epoch in which a move copied to or from it */
    uint8_t failures[2];   /* to empty it since the lane last changed: within the budget, and over it */
} span_history;

/* The lane as defragmentation last saw it. */
typedef struct lane_survey {
    uint64_t epoch;
    uint64_t again; /* the epoch for the next, even if nothing changes */
    uint64_t live_bytes;
    uint64_t waste;
} lane_survey;

typedef struct lane_history {
    lane_survey surveys[2];   /* of resources, and of raw allocations */
    uint64_t last_progress;   /* an epoch */
    uint64_t failed_bytes;    /* the lane's live bytes when its spans' failures were cleared */
    uint64_t failed_reserved; /* and its reserved bytes */
    span_history spans[];
} lane_history;

/* Makes room for the history of every span that the lane has now. */
berth_status berth_history_reserve(const berth_manager *gpu, lane *holder);

/* Null until there is one. */
static inline lane_history *history_of(const lane *holder) {
    return holder->side;
}

/* The span has to be older than the last berth_history_reserve. */
static inline span_history *span_history_of(const lane *holder, const span *where) {
    span_history *history = &history_of(holder)->spans[where - holder->spans];
    if (history->serial != where->serial)
        *history = (span_history){.serial = where->serial};
    return history;
}

static inline void note_copy(const berth_manager *gpu, record_ref ref) {
    span_history_of(ref.page->owner, span_at(ref.page->owner, ref.entry->place))->last_copied = load_u64(&gpu->epoch);
}

static inline void look_again_at(const lane *holder, uint64_t epoch) {
    for (int form = 0; history_of(holder) && form < 2; form++)
        history_of(holder)->surveys[form].again = min_u64(history_of(holder)->surveys[form].again, epoch);
}

#endif
