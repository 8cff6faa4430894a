/* Moving what compaction has chosen: out of a closed span if that gains memory, or down within a fixed one. */
#include "memory/move/compaction.h"
#include "pressure/pressure.h"

static uint32_t span_of_candidate(const candidate *subject) {
    return (uint32_t)(subject->place >> PLACE_OFFSET_BITS);
}

/* Into the holes under where the span would end, or else as low as it can go. */
static berth_status move_down(berth_manager *gpu, pressure *self, const candidate *subject, step *limits) {
    uint32_t number = span_of_candidate(subject);
    destination to = {.type = subject->type, span_start(number), packed_end(self->planner.census.items, number)};
    berth_status status = berth_move_begin(gpu, self, subject->id, to, limits);
    to.high = subject->place;
    to.lowest = true;
    return status == BERTH_ERROR_FULL ? berth_move_begin(gpu, self, subject->id, to, limits) : status;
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
        const candidate *subject = &state->planner.candidates.items[moves.order[index].index];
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
    uint64_t buy = 0;
    berth_status status = berth_survey_plan(self, moves, &buy);
    if (status != BERTH_OK)
        return status == BERTH_ERROR_FULL ? BERTH_OK : status;
    /* The holes are filled first, as in the trial: the new block would draw some of their allocations. */
    status = move_out(self, state, moves, true, 0);
    if (status == BERTH_OK)
        status = move_out(self, state, moves, false, buy);
    if (status != BERTH_ERROR_FULL)
        return status;
    berth_survey_fail(self, moves.span);
    return BERTH_OK;
}

static berth_status gather_span(survey *self, pressure *state, span_moves moves) {
    for (uint32_t index = 0; index < moves.count; index++) {
        const candidate *subject = &state->planner.candidates.items[moves.order[index].index];
        if (!has_room_for(self, subject))
            break;
        berth_status status = move_down(self->gpu, state, subject, self->limits);
        if (status != BERTH_OK && !is_skipped(status))
            return status;
        self->is_unfinished |= status != BERTH_ERROR_FULL;
    }
    return BERTH_OK;
}

static berth_status move_candidates(survey *self, pressure *state) {
    const candidate *all = state->planner.candidates.items;
    const sort_key *order = berth_candidates_sort(&state->planner);
    berth_status status = BERTH_OK;
    for (uint32_t next = 0; next < state->planner.candidates.count && status == BERTH_OK && !self->is_step_full;) {
        const candidate *first = &all[order[next].index];
        span_moves moves = {span_of_candidate(first), order + next, 0};
        for (; next < state->planner.candidates.count && span_of_candidate(&all[order[next].index]) == moves.span;
             next++)
            moves.count++;
        status = (first->is_fixed ? gather_span : empty_span)(self, state, moves);
    }
    return status;
}

berth_status berth_compact(berth_manager *gpu, pressure *self, step *limits) {
    berth_status status = BERTH_OK;
    for (lane *holder = first_lane_of(gpu); holder && status == BERTH_OK; holder = next_lane(gpu, holder)) {
        if (!limits->urgent_heaps && !berth_lane_needs_compacting(gpu, holder, limits->planned))
            continue;
        survey work = {gpu, &self->planner, holder, .limits = limits};
        status = berth_survey_begin(&work);
        if (status == BERTH_OK)
            status = move_candidates(&work, self);
        berth_survey_end(&work, status);
    }
    return berth_moves_finish(gpu, self, limits, status);
}
