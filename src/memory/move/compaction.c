/* Choosing what to move. A span that is to be emptied is closed first, so that nothing lands in it, and its block is
 * released with its last allocation. A fixed span cannot be released, so there the free room is gathered at the top
 * instead.
 *
 * A still scene comes to rest. Nothing leaves a span until a trial has shown that all of it fits in holes and at most
 * one smaller block, so each span that is emptied lowers the reserved bytes. A span that fails is tried only a few
 * times more. In a fixed span every move goes down. */
#include "memory/move/compaction.h"

#include "memory/move/history.h"

/* An arena may leave this share of itself unused, or that many bytes. */
#define WASTE_DIVISOR 32
#define TOLERATED_WASTE BERTH_MIB(4)

/* These are in epochs. The newest span's room is there for growth, until it is that old. */
#define YOUTH 60
#define BETWEEN_SURVEYS 8
#define STALLED_AFTER 64

#define ARENA_COUNT (BERTH_MAX_TYPES * GROUP_COUNT)

static uint64_t tolerated_waste(uint64_t size) {
    return max_u64(size / WASTE_DIVISOR, TOLERATED_WASTE);
}

/* Its free room is in pieces. */
static bool is_scattered(const arena *spans, uint64_t padding) {
    uint64_t room = subtract_or_zero(spans->size - spans->live_bytes, padding);
    return room >= spans->size / 64 && berth_tlsf_core_largest_about(&spans->space) < room - room / 4;
}

/* Only a census can tell padding from holes, so this may be true of an arena that is packed. */
static bool is_wasteful(const lane *holder, const arena *spans) {
    return spans->size - spans->live_bytes > tolerated_waste(spans->size) ||
           (holder->pool->fixed_types && is_scattered(spans, 0));
}

static void note_movability(lane *holder) {
    if (holder->movability_changed)
        look_again_at(holder, 0);
    holder->movability_changed = false;
}

static bool is_due(const berth_manager *gpu, lane *holder, bool of_raw) {
    static const lane_survey never = {0};
    note_movability(holder);
    const lane_survey *last = history_of(holder) ? &history_of(holder)->surveys[of_raw] : &never;
    uint64_t waste = holder->reserved - holder->live_bytes;
    if (!holder->has_movables[of_raw] || holder->emptying)
        return holder->has_movables[of_raw];
    bool has_changed = holder->live_bytes != last->live_bytes || waste != last->waste;
    if (waste < last->waste + min_u64(TOLERATED_WASTE, holder->reserved / 16) &&
        load_u64(&gpu->epoch) < (has_changed ? min_u64(last->epoch + BETWEEN_SURVEYS, last->again) : last->again))
        return false;
    for (uint32_t type = 0; type < info_of(gpu)->type_count; type++)
        for (int group = 0; group < GROUP_COUNT; group++)
            if (group != GROUP_HOST && holder->arenas[type][group] && is_wasteful(holder, holder->arenas[type][group]))
                return true;
    return false;
}

bool berth_lane_needs_compacting(const berth_manager *gpu, lane *holder, bool of_raw) {
    lock_acquire(&holder->mutex);
    bool needs = is_due(gpu, holder, of_raw);
    lock_release(&holder->mutex);
    return needs;
}

/* An arena's spans by their live handles: what was destroyed counts as free, though it may not be yet. */
typedef struct arena_tally {
    uint64_t open_size;
    uint64_t holes;
    uint64_t leaving; /* in the spans that are being emptied */
    uint64_t closed_size;
    uint64_t first_closed; /* the epoch in which the earliest of those was closed */
    uint64_t padding;
    bool is_moving; /* the last step moved out of one of them */
    const span *newest;
} arena_tally;

static arena_tally tally_arena(const survey *self, const arena *spans) {
    arena_tally sum = {.first_closed = UINT64_MAX};
    for (uint32_t number = 1; number < self->span_count; number++) {
        const span *each = &self->holder->spans[number];
        const span_census *count = &self->census[number];
        if (!each->home || arena_of(each) != spans || each->closed_for == CLOSED_TO_EVICT ||
            (!count->handles && !each->fixed))
            continue;
        if (each->closed_for) {
            const span_history *past = span_history_of(self->holder, each);
            sum.leaving += count->bytes;
            sum.closed_size += each->size;
            sum.is_moving |= past->last_copied >= max_u64(past->since, self->last_survey);
            sum.first_closed = min_u64(sum.first_closed, past->since);
            continue;
        }
        sum.open_size += each->size;
        sum.holes += each->size - count->bytes;
        sum.padding += count->padding;
        sum.newest = !sum.newest || each->home->number > sum.newest->home->number ? each : sum.newest;
    }
    return sum;
}

static bool is_young(const survey *self, const span *where) {
    return where && !where->fixed && !is_urgent(self) && self->now < where->born + YOUTH;
}

/* The one that frees the most for each byte moved; null if none is worth it. A span that is no older than
 * `first_closed` may have been bought for moves that are still to come. */
static span *cheapest_to_empty(const survey *self, const arena *spans, const span *spared, uint64_t first_closed) {
    span *best = NULL;
    double least = 1 - 1.0 / WORTH_EMPTYING_DIVISOR;
    for (uint32_t number = 1; number < self->holder->span_capacity; number++) {
        span *each = &self->holder->spans[number];
        const span_census *count = &self->census[number];
        if (each->owner != spans || each->fixed || each == spared || each->born >= first_closed ||
            !count->of_this_form || count->movable != count->handles ||
            span_history_of(self->holder, each)->failures[is_urgent(self)] == MAX_FAILURES)
            continue;
        const span_history *past = span_history_of(self->holder, each);
        double fullness = (double)count->bytes / (double)each->size;
        if (self->now < past->spared_until)
            look_again_at(self->holder, past->spared_until);
        else if (fullness < least)
            best = each, least = fullness;
    }
    return best;
}

static void choose_victims(const survey *self, const arena *spans) {
    arena_tally sum = tally_arena(self, spans);
    /* Closing another span could take away the holes that a trial has counted on. Over budget that is a lesser harm
     * than waiting, since whatever compaction does not promise is evicted. */
    if (sum.is_moving && !is_urgent(self))
        return;
    const span *spared = is_young(self, sum.newest) ? sum.newest : NULL;
    uint64_t for_growth = spared ? spared->size - self->census[spared - self->holder->spans].bytes : 0;
    if (spared)
        look_again_at(self->holder, spared->born + YOUTH);
    while (subtract_or_zero(sum.holes - for_growth, sum.leaving) >
           (is_urgent(self) ? sum.open_size / WASTE_DIVISOR : tolerated_waste(sum.open_size))) {
        span *victim = cheapest_to_empty(self, spans, spared, sum.first_closed);
        if (!victim)
            break;
        const span_census *count = &self->census[victim - self->holder->spans];
        berth_span_close(self->holder, victim, count->node, CLOSED_TO_EMPTY);
        span_history_of(self->holder, victim)->since = self->now;
        history_of(self->holder)->last_progress = self->now;
        sum.open_size -= victim->size;
        sum.holes -= victim->size - count->bytes;
        sum.leaving += count->bytes;
    }
}

static bool is_concerned(const survey *self, uint32_t heap) {
    return !is_urgent(self) || (self->limits->urgent_heaps >> heap & 1);
}

/* Moves that gain nothing change neither the live bytes nor, downwards, the reserved ones. */
static void note_changes(survey *self) {
    lane *holder = self->holder;
    uint64_t live_bytes = 0;
    for (uint32_t number = 1; number < self->span_count; number++) {
        const span *each = &holder->spans[number];
        live_bytes += self->census[number].bytes - self->census[number].padding;
        self->has_pending_frees |= each->home && each->live > self->census[number].handles + each->fixed;
    }
    if (live_bytes == history_of(holder)->failed_bytes && holder->reserved >= history_of(holder)->failed_reserved)
        return;
    history_of(holder)->failed_bytes = live_bytes;
    history_of(holder)->failed_reserved = holder->reserved;
    for (uint32_t number = 1; number < self->span_count; number++)
        history_of(holder)->spans[number].failures[0] = history_of(holder)->spans[number].failures[1] = 0;
}

/* Null unless the lane has it and the step is concerned with its heap. */
static const arena *arena_at(const survey *self, uint32_t index, uint32_t *heap) {
    const arena *spans = self->holder->arenas[index / GROUP_COUNT][index % GROUP_COUNT];
    *heap = info_of(self->gpu)->types[index / GROUP_COUNT].heap;
    return spans && is_concerned(self, *heap) ? spans : NULL;
}

static void review_spans(const survey *self) {
    lane *holder = self->holder;
    for (uint32_t number = 1; number < self->span_count; number++) {
        span *each = &holder->spans[number];
        const span_census *count = &self->census[number];
        if (!each->home || !is_concerned(self, heap_of_span(self->gpu, each)))
            continue;
        const span_history *past = span_history_of(holder, each);
        /* A plan's heir is a handle that cannot move, but it is never in a closed span. Waiting for an allocation that
         * is in use costs nothing, so it is a failure only if others were moved in vain. */
        if (each->closed_for == CLOSED_TO_EMPTY &&
            (count->movable != count->handles || self->now > history_of(holder)->last_progress + STALLED_AFTER))
            berth_survey_give_up(self, each, past->last_copied >= past->since);
        bool is_leaving = each->closed_for == CLOSED_TO_EVICT || (!count->handles && !each->fixed);
        if (is_leaving && !load_u32(&each->home->is_evicted))
            self->limits->coming[heap_of_span(self->gpu, each)] += each->size;
    }
    for (uint32_t index = 0, heap; index < ARENA_COUNT; index++)
        if (arena_at(self, index, &heap))
            choose_victims(self, arena_at(self, index, &heap));
}

/* After the trials, so that a span that has failed promises nothing. */
static void count_victims_as_coming(const survey *self) {
    for (uint32_t index = 0, heap; index < ARENA_COUNT; index++) {
        const arena *spans = arena_at(self, index, &heap);
        if (!spans)
            continue;
        arena_tally sum = tally_arena(self, spans);
        self->limits->coming[heap] += sum.closed_size - subtract_or_zero(sum.leaving, sum.holes);
    }
}

/* The emptiest span comes first, and within a span the allocation that is largest with its padding, which is the
 * hardest to place. */
static berth_status gather_candidates(survey *self) {
    const arena *judged = NULL;
    bool gathers = false;
    for (record_cursor at = {0}; next_live_record(self->holder, &at);) {
        const record *entry = at.ref.entry;
        uint32_t number = (uint32_t)(entry->place >> PLACE_OFFSET_BITS);
        const span *where = &self->holder->spans[number];
        if (where->fixed && where->owner && where->owner != judged) {
            judged = where->owner;
            gathers = !is_urgent(self) && is_scattered(judged, tally_arena(self, judged).padding);
        }
        bool is_too_high = where->fixed && where->owner && gathers &&
                           entry->place + record_size(entry) > packed_end(self->census, number);
        if (!(is_too_high || where->closed_for == CLOSED_TO_EMPTY) || !berth_is_movable(at.ref) ||
            (at.ref.page->type == OBJECT_MEMORY) != (self->limits->planned != NULL) ||
            record_size(entry) > self->limits->max_size)
            continue;
        /* Its move is planned, and has its new range already. */
        if (records_find(&self->gpu->records, mobility_of(at.ref)->heir, &(record_ref){0})) {
            self->is_unfinished = true;
            continue;
        }
        uint64_t footprint = round_up(record_size(entry), mobility_of(at.ref)->alignment);
        uint64_t fullness = self->census[number].bytes / (where->size / 1024 + 1);
        uint64_t key = fullness << 54 | (uint64_t)(number & 0x3FFF) << PLACE_OFFSET_BITS |
                       (PLACE_OFFSET_MASK - min_u64(footprint, PLACE_OFFSET_MASK));
        RETURN_IF_FAILED(berth_candidate_add(self->gpu, self->planner, at.ref, where->home->native.type, key));
    }
    return BERTH_OK;
}

/* A kept range looks used, and would hide the hole that it is part of. Returns whether the lane has a fixed span. */
static bool drain_fixed_spans(lane *holder) {
    bool has_any = false;
    for (uint32_t number = 1; number < holder->span_capacity; number++) {
        const span *each = &holder->spans[number];
        if (each->fixed && each->owner)
            recents_drain(&each->owner->kept, &each->owner->space);
        has_any |= each->fixed;
    }
    return has_any;
}

berth_status berth_survey_begin(survey *self) {
    lane *holder = self->holder;
    self->now = load_u64(&self->gpu->epoch);
    self->earlier_moves = self->limits->done.moves;
    self->planner->candidates.count = 0;
    lock_acquire(&holder->mutex);
    note_movability(holder);
    bool has_fixed_spans = drain_fixed_spans(holder);
    berth_status status = berth_census_take(self->gpu, self->planner, holder, self->limits);
    self->census = self->planner->census.items;
    self->span_count = self->planner->census.count;
    if (status == BERTH_OK) {
        lane_survey *last = &history_of(holder)->surveys[self->limits->planned != NULL];
        self->last_survey = last->epoch;
        *last = (lane_survey){self->now, UINT64_MAX, holder->live_bytes, holder->reserved - holder->live_bytes};
        note_changes(self);
        review_spans(self);
        if (holder->emptying || has_fixed_spans)
            status = gather_candidates(self);
    }
    lock_release(&holder->mutex);
    return status;
}

void berth_survey_end(const survey *self, berth_status status) {
    lane *holder = self->holder;
    lock_acquire(&holder->mutex);
    if (is_urgent(self))
        count_victims_as_coming(self);
    if (self->is_unfinished || status != BERTH_OK || is_urgent(self))
        look_again_at(holder, 0);
    if (self->limits->done.moves > self->earlier_moves)
        history_of(holder)->last_progress = self->now;
    self->limits->done.has_more |= self->is_unfinished || holder->emptying;
    lock_release(&holder->mutex);
}
