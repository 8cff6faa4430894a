/* Moving what compaction has chosen: out of a closed span if that gains memory, or down within a fixed one. */
#include "memory/alloc/sizing.h"
#include "pressure/survey.h"

#define LEAST_BOUGHT BERTH_MIB(1)

#define SPARED_AFTER_FAILURE 16 /* epochs */

/* The next step looks at once, since other spans may do better. */
void berth_survey_give_up(const survey *self, span *victim, bool counts) {
    berth_span_reopen(self->holder, victim);
    if (counts && victim->failures[is_urgent(self)] < MAX_FAILURES)
        victim->failures[is_urgent(self)]++;
    victim->spared_until = self->now + SPARED_AFTER_FAILURE;
    look_again_at(self->holder, 0);
}

/* Into the holes under where the span would end, or else as low as it can go. */
static berth_status move_down(berth_manager *gpu, pressure *self, const candidate *subject, step *limits) {
    destination to = {.type = subject->type, span_start(subject->span), packed_end(self->census.items, subject->span)};
    berth_status status = berth_move_begin(gpu, self, subject->id, to, limits);
    record_ref ref;
    if (status != BERTH_ERROR_FULL || !try_lock_handle(gpu, subject->id, &ref))
        return status;
    to.high = ref.entry->place;
    to.lowest = true;
    unlock_record(ref);
    return berth_move_begin(gpu, self, subject->id, to, limits);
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

/* The candidates of one span, in the order of their moves. */
typedef struct span_moves {
    uint32_t span;
    const sort_key *order;
    uint32_t count;
} span_moves;

/* Sets the size of the block that emptying the span needs, if any. BERTH_ERROR_FULL if the span has to wait, or stay.
 * The lane is locked. */
static berth_status plan_emptying(const survey *self, pressure *state, span_moves moves, uint64_t *buy) {
    span *victim = &self->holder->spans[moves.span];
    if (victim->closed_for != CLOSED_TO_EMPTY)
        return BERTH_ERROR_FULL;
    fit rest = {.alignment = 1, .type = victim->home->native.type, .group = victim->home->group};
    RETURN_IF_FAILED(berth_moves_try(self->gpu, state, arena_of(victim), moves.order, moves.count, &rest.size));
    if (!rest.size)
        return BERTH_OK;
    /* The holes that it was chosen for may not be free yet. */
    if (awaits_frees(self, victim->since))
        return BERTH_ERROR_FULL;
    rest.size += self->census[moves.span].of_other_form;
    *buy = size_to_buy(self, victim, rest);
    /* The blocks of earlier moves may be about to go, which would make one affordable. */
    if (!*buy && !self->limits->done.moves && !awaits_frees(self, self->holder->last_progress))
        berth_survey_give_up(self, victim, true);
    return *buy ? BERTH_OK : BERTH_ERROR_FULL;
}

/* The step ends at the first that does not fit, which keeps the order of the moves. */
static bool has_room_for(survey *self, const candidate *subject) {
    self->is_step_full |= !step_has_room(self->limits, subject->size);
    self->is_unfinished |= self->is_step_full;
    return !self->is_step_full;
}

/* Moves those that the trial found a hole for, or else the others. The first of those buys the block. */
static berth_status move_out(survey *self, pressure *state, span_moves moves, bool into_holes, uint64_t buy) {
    for (uint32_t index = 0; index < moves.count; index++) {
        const candidate *subject = &state->candidates.items[moves.order[index].index];
        if ((subject->trial_node != TLSF_NONE) != into_holes)
            continue;
        if (!has_room_for(self, subject))
            break;
        destination to = {.type = subject->type, .buy = buy, .within_budget = !is_urgent(self), .buys_whole = true};
        berth_status status = berth_move_begin(self->gpu, state, subject->id, to, self->limits);
        if (status != BERTH_OK && status != BERTH_ERROR_UNSUPPORTED)
            return status;
        buy = status == BERTH_OK ? 0 : buy;
        self->is_unfinished = true;
    }
    return BERTH_OK;
}

static berth_status empty_span(survey *self, pressure *state, span_moves moves) {
    lane *holder = self->holder;
    uint64_t buy = 0;
    lock_acquire(&holder->mutex);
    berth_status status = plan_emptying(self, state, moves, &buy);
    lock_release(&holder->mutex);
    if (status != BERTH_OK)
        return status == BERTH_ERROR_FULL ? BERTH_OK : status;
    /* The holes are filled first, as in the trial: the new block would draw some of their allocations. */
    status = move_out(self, state, moves, true, 0);
    if (status == BERTH_OK)
        status = move_out(self, state, moves, false, buy);
    if (status != BERTH_ERROR_FULL)
        return status;
    lock_acquire(&holder->mutex);
    if (holder->spans[moves.span].closed_for == CLOSED_TO_EMPTY)
        berth_survey_give_up(self, &holder->spans[moves.span], true);
    lock_release(&holder->mutex);
    return BERTH_OK;
}

static berth_status gather_span(survey *self, pressure *state, span_moves moves) {
    for (uint32_t index = 0; index < moves.count; index++) {
        const candidate *subject = &state->candidates.items[moves.order[index].index];
        if (!has_room_for(self, subject))
            break;
        berth_status status = move_down(self->gpu, state, subject, self->limits);
        if (status != BERTH_OK && !is_skipped(status))
            return status;
        self->is_unfinished |= status != BERTH_ERROR_FULL;
    }
    return BERTH_OK;
}

berth_status berth_survey_move(survey *self, pressure *state) {
    const candidate *all = state->candidates.items;
    const sort_key *order = berth_candidates_sort(state);
    berth_status status = BERTH_OK;
    for (uint32_t next = 0; next < state->candidates.count && status == BERTH_OK && !self->is_step_full;) {
        span_moves moves = {all[order[next].index].span, order + next, 0};
        for (; next < state->candidates.count && all[order[next].index].span == moves.span; next++)
            moves.count++;
        lock_acquire(&self->holder->mutex);
        bool is_fixed = self->holder->spans[moves.span].fixed;
        lock_release(&self->holder->mutex);
        status = (is_fixed ? gather_span : empty_span)(self, state, moves);
    }
    return status;
}
