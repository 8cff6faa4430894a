/* One step of compaction in one lane. compaction.c chooses the spans to empty, and trial.c checks that their
 * allocations fit elsewhere. Each function takes the lane's lock, unless it says that it needs it. */
#ifndef BERTH_MEMORY_MOVE_COMPACTION_H
#define BERTH_MEMORY_MOVE_COMPACTION_H

#include "memory/move/move.h"

/* A span has to have this share of itself free to be worth emptying. */
#define WORTH_EMPTYING_DIVISOR 16

/* A failure may pass, as when the driver was short of memory. After so many the span waits for its lane to change. */
#define MAX_FAILURES 4

typedef struct survey {
    berth_manager *gpu;
    move_planner *planner;
    lane *holder;
    const span_census *census;
    uint32_t span_count; /* that the census has */
    step *limits;
    uint64_t now; /* these two are epochs */
    uint64_t last_survey;
    uint32_t earlier_moves; /* that the step made in other lanes */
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

/* The candidates of one span, in the order of their moves. */
typedef struct span_moves {
    uint32_t span;
    const sort_key *order;
    uint32_t count;
} span_moves;

/* Whether a step would look into the lane. */
bool berth_lane_needs_compacting(const berth_manager *gpu, lane *holder, bool of_raw);

/* Closes the spans that are worth emptying, and lists the allocations to move as the planner's candidates. Call
 * berth_survey_end afterwards, even if this fails. */
berth_status berth_survey_begin(survey *self);
void berth_survey_end(const survey *self, berth_status status);

/* Sets the size of the block that emptying the span needs, if any. BERTH_ERROR_FULL if the span has to wait, or stay.
 */
berth_status berth_survey_plan(const survey *self, span_moves moves, uint64_t *buy);
/* Tells that a move out of the span found no room after all. */
void berth_survey_fail(const survey *self, uint32_t number);
/* Reopens a span that was being emptied, and spares it for a while. `counts` makes it one of the span's failures. Needs
 * the lock. */
void berth_survey_give_up(const survey *self, span *victim, bool counts);

#endif
