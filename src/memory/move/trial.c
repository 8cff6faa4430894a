/* Trying a span's moves before any is made. Each allocation takes the range that its move would take, and then all are
 * given back. They go back in reverse order, which leaves each range first in its bin, so the moves find the same. */
#include "memory/alloc/sizing.h"
#include "memory/move/compaction.h"
#include "memory/move/history.h"

#define LEAST_BOUGHT BERTH_MIB(1)

#define SPARED_AFTER_FAILURE 16 /* epochs */

/* The next step looks at once, since other spans may do better. */
void berth_survey_give_up(const survey *self, span *victim, bool counts) {
    span_history *past = span_history_of(self->holder, victim);
    berth_span_reopen(self->holder, victim);
    if (counts && past->failures[is_urgent(self)] < MAX_FAILURES)
        past->failures[is_urgent(self)]++;
    past->spared_until = self->now + SPARED_AFTER_FAILURE;
    look_again_at(self->holder, 0);
}

/* Finds out which of these candidates fit in the holes of `spans`, if they move in this order. `left_over` is the size
 * of a block that holds the others. The lane is locked, and is left as it was. */
static berth_status try_moves(berth_manager *gpu, move_planner *self, arena *spans, const sort_key *order,
                              uint32_t count, uint64_t *left_over) {
    berth_status status = BERTH_OK;
    uint32_t tried = 0;
    *left_over = 0;
    recents_drain(&spans->kept, &spans->space);
    for (; tried < count && (status = tlsf_reserve(&spans->space, engine_of(gpu))) == BERTH_OK; tried++) {
        candidate *subject = &self->candidates.items[order[tried].index];
        record_ref ref;
        subject->trial_node = TLSF_NONE;
        if (!records_find(&gpu->records, subject->id, &ref))
            continue;
        fit shape = berth_move_fit(gpu, ref, subject->type);
        subject->trial_node =
            berth_tlsf_core_find_within(&spans->space, shape.size, shape.alignment, 0, UINT64_MAX, false);
        if (subject->trial_node)
            tlsf_take(&spans->space, subject->trial_node, shape.size, shape.alignment, 0);
        else
            *left_over = round_up(*left_over, shape.alignment) + fit_footprint(shape);
    }
    while (tried--)
        if (self->candidates.items[order[tried].index].trial_node)
            tlsf_give(&spans->space, self->candidates.items[order[tried].index].trial_node);
    return status;
}

/* A smaller block for the rest is worth having if it sets no new peak, and leaves the heap and the pool within their
 * budgets. Returns its size, or 0. */
static uint64_t size_to_buy(const survey *self, const span *victim, fit rest) {
    const lane *holder = self->holder;
    ledger *books = &self->gpu->books;
    berth_stats stats;
    berth_ledger_stats(books, &stats);
    rest.size = round_up(max_u64(rest.size, LEAST_BOUGHT), BLOCK_UNIT);
    uint64_t size = berth_wish_for_shared(self->gpu, rest, 0, 0).order.size;
    bool is_affordable =
        is_urgent(self) || (stats.reserved_bytes + size <= stats.peak_reserved_bytes &&
                            size <= berth_ledger_budget(books, heap_of_span(self->gpu, victim)).available);
    bool is_worth_it = size <= victim->size - victim->size / WORTH_EMPTYING_DIVISOR && is_affordable &&
                       (!holder->pool->number || holder->reserved + size <= holder->pool->budget);
    return is_worth_it ? size : 0;
}

/* Whether frames in flight may still hold ranges that were freed by that epoch. */
static bool awaits_frees(const survey *self, uint64_t epoch) {
    return self->has_pending_frees && open_frame_number(self->gpu) && self->now <= epoch + frames_in_flight(self->gpu);
}

static berth_status plan_emptying(const survey *self, span_moves moves, uint64_t *buy) {
    span *victim = &self->holder->spans[moves.span];
    if (victim->closed_for != CLOSED_TO_EMPTY)
        return BERTH_ERROR_FULL;
    fit rest = {.alignment = 1, .type = victim->home->native.type, .group = victim->home->group};
    RETURN_IF_FAILED(try_moves(self->gpu, self->planner, arena_of(victim), moves.order, moves.count, &rest.size));
    if (!rest.size)
        return BERTH_OK;
    /* The holes that it was chosen for may not be free yet. */
    if (awaits_frees(self, span_history_of(self->holder, victim)->since))
        return BERTH_ERROR_FULL;
    rest.size += self->census[moves.span].of_other_form;
    *buy = size_to_buy(self, victim, rest);
    /* The blocks of earlier moves may be about to go, which would make one affordable. */
    if (!*buy && !self->limits->done.moves && !awaits_frees(self, history_of(self->holder)->last_progress))
        berth_survey_give_up(self, victim, true);
    return *buy ? BERTH_OK : BERTH_ERROR_FULL;
}

berth_status berth_survey_plan(const survey *self, span_moves moves, uint64_t *buy) {
    lock_acquire(&self->holder->mutex);
    berth_status status = plan_emptying(self, moves, buy);
    lock_release(&self->holder->mutex);
    return status;
}

void berth_survey_fail(const survey *self, uint32_t number) {
    lock_acquire(&self->holder->mutex);
    if (self->holder->spans[number].closed_for == CLOSED_TO_EMPTY)
        berth_survey_give_up(self, &self->holder->spans[number], true);
    lock_release(&self->holder->mutex);
}
