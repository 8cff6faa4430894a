/* One step of compaction in one lane: compact.c chooses the spans, and compact_moves.c moves their allocations. */
#ifndef BERTH_PRESSURE_SURVEY_H
#define BERTH_PRESSURE_SURVEY_H

#include "pressure/pressure.h"

/* A span has to have this share of itself free to be worth emptying. */
#define WORTH_EMPTYING_DIVISOR 16

/* A failure may pass, as when the driver was short of memory. After so many the span waits for its lane to change. */
#define MAX_FAILURES 4

typedef struct survey {
    berth_manager *gpu;
    lane *holder;
    const span_census *census;
    uint32_t span_count; /* that the census has */
    step *limits;
    uint64_t now; /* these two are epochs */
    uint64_t last_survey;
    bool has_pending_frees; /* something that was destroyed or moved still holds its range */
    bool is_unfinished;
    bool is_step_full;
} survey;

static inline bool is_urgent(const survey *self) {
    return self->limits->urgent_heaps;
}

/* Where a fixed span's allocations would end if they had no holes between them. */
static inline uint64_t packed_end(const span_census *census, uint32_t number) {
    return span_start(number) + census[number].bytes;
}

/* Reopens a span that was being emptied, and spares it for a while. `counts` makes it one of the span's failures. The
 * lane is locked. */
void berth_survey_give_up(const survey *self, span *victim, bool counts);
/* Begins the moves of the candidates, as far as the step's limits allow. Takes the lane's lock. */
berth_status berth_survey_move(survey *self, pressure *state);

#endif
