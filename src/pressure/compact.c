/* Choosing what to move. A span that is to be emptied is closed first, so that nothing lands in it, and its block is
 * released with its last allocation. A fixed span cannot be released, so there the free room is gathered at the top
 * instead. */
#include "pressure/pressure.h"

/* An arena may leave this share of itself unused, or that many bytes. */
#define WASTE_DIVISOR 32
#define TOLERATED_WASTE BERTH_MIB(4)

/* A span has to have this share of itself free to be worth emptying. */
#define WORTH_EMPTYING_DIVISOR 16
#define LEAST_BOUGHT BERTH_MIB(1)

/* These are in epochs. The newest span's room is there for growth, until it is that old. */
#define YOUTH 60
#define SPARED_AFTER_FAILURE 16
#define BETWEEN_SURVEYS 8
#define STALLED_AFTER 64

#define ARENA_COUNT (BERTH_MAX_TYPES * GROUP_COUNT)

static uint64_t tolerated_waste(uint64_t size) {
    return max_u64(size / WASTE_DIVISOR, TOLERATED_WASTE);
}

/* Its free room is in pieces. */
static bool is_scattered(const arena *spans) {
    uint64_t room = spans->size - spans->live_bytes;
    return room >= spans->size / 64 && berth_tlsf_core_largest_about(&spans->space) < room - room / 4;
}

static bool is_wasteful(const lane *holder, const arena *spans) {
    return spans->size - spans->live_bytes > tolerated_waste(spans->size) ||
           (holder->pool->fixed_types && is_scattered(spans));
}

static bool is_due(const berth_manager *gpu, const lane *holder, bool of_raw) {
    const lane_survey *last = &holder->surveys[of_raw];
    uint64_t waste = holder->reserved - holder->live_bytes;
    if (!last->has_movables || holder->emptying)
        return last->has_movables;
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

typedef struct survey {
    berth_manager *gpu;
    lane *holder;
    const span_census *census;
    step *limits;
    uint64_t now;
} survey;

/* An arena's spans by their live handles: what was destroyed counts as free, though it may not be yet. */
typedef struct arena_tally {
    uint64_t open_size;
    uint64_t holes;
    uint64_t leaving; /* in the spans that are being emptied */
    uint64_t closed_size;
    const span *newest;
} arena_tally;

static arena_tally tally_arena(const survey *self, const arena *spans) {
    arena_tally sum = {0};
    for (uint32_t number = 1; number < self->holder->span_capacity; number++) {
        const span *each = &self->holder->spans[number];
        const span_census *count = &self->census[number];
        if (!each->home || arena_of(each) != spans || each->closed_for == CLOSED_TO_EVICT ||
            (!count->handles && !each->fixed))
            continue;
        if (each->closed_for) {
            sum.leaving += count->bytes;
            sum.closed_size += each->size;
            continue;
        }
        sum.open_size += each->size;
        sum.holes += each->size - count->bytes;
        sum.newest = !sum.newest || each->home->number > sum.newest->home->number ? each : sum.newest;
    }
    return sum;
}

static bool is_young(const survey *self, const span *where) {
    return where && !where->fixed && !self->limits->urgent_heaps && self->now < where->born + YOUTH;
}

/* The one that frees the most for each byte moved; null if none is worth it. */
static span *cheapest_to_empty(const survey *self, const arena *spans, const span *spared) {
    span *best = NULL;
    double least = 1 - 1.0 / WORTH_EMPTYING_DIVISOR;
    for (uint32_t number = 1; number < self->holder->span_capacity; number++) {
        span *each = &self->holder->spans[number];
        const span_census *count = &self->census[number];
        if (each->owner != spans || each->fixed || each == spared || !count->of_this_form ||
            count->movable != count->handles)
            continue;
        double fullness = (double)count->bytes / (double)each->size;
        if (self->now < each->spared_until)
            look_again_at(self->holder, each->spared_until);
        else if (fullness < least)
            best = each, least = fullness;
    }
    return best;
}

static void choose_victims(const survey *self, const arena *spans, uint32_t heap) {
    arena_tally sum = tally_arena(self, spans);
    const span *spared = is_young(self, sum.newest) ? sum.newest : NULL;
    uint64_t for_growth = spared ? spared->size - self->census[spared - self->holder->spans].bytes : 0;
    if (spared)
        look_again_at(self->holder, spared->born + YOUTH);
    while (subtract_or_zero(sum.holes - for_growth, sum.leaving) >
           (self->limits->urgent_heaps ? sum.open_size / WASTE_DIVISOR : tolerated_waste(sum.open_size))) {
        span *victim = cheapest_to_empty(self, spans, spared);
        if (!victim)
            break;
        const span_census *count = &self->census[victim - self->holder->spans];
        berth_span_close(self->holder, victim, count->node, CLOSED_TO_EMPTY, self->now);
        self->holder->last_progress = self->now;
        sum.open_size -= victim->size;
        sum.holes -= victim->size - count->bytes;
        sum.leaving += count->bytes;
        sum.closed_size += victim->size;
    }
    self->limits->coming[heap] += sum.closed_size - subtract_or_zero(sum.leaving, sum.holes);
}

static void give_up_on(lane *holder, span *victim, uint64_t now) {
    berth_span_reopen(holder, victim);
    victim->spared_until = now + SPARED_AFTER_FAILURE;
    look_again_at(holder, victim->spared_until);
}

static bool is_concerned(const survey *self, uint32_t heap) {
    return !self->limits->urgent_heaps || (self->limits->urgent_heaps >> heap & 1);
}

static void review_spans(const survey *self) {
    lane *holder = self->holder;
    for (uint32_t number = 1; number < holder->span_capacity; number++) {
        span *each = &holder->spans[number];
        const span_census *count = &self->census[number];
        if (!each->home || !is_concerned(self, heap_of_span(self->gpu, each)))
            continue;
        /* A plan's heir is a handle that cannot move, but it is never in a closed span. */
        if (each->closed_for == CLOSED_TO_EMPTY &&
            (count->movable != count->handles || self->now > holder->last_progress + STALLED_AFTER))
            give_up_on(holder, each, self->now);
        bool is_leaving = each->closed_for == CLOSED_TO_EVICT || (!count->handles && !each->fixed);
        if (is_leaving && !load_u32(&each->home->is_evicted))
            self->limits->coming[heap_of_span(self->gpu, each)] += each->size;
    }
    for (uint32_t index = 0; index < ARENA_COUNT; index++) {
        const arena *spans = holder->arenas[index / GROUP_COUNT][index % GROUP_COUNT];
        uint32_t heap = info_of(self->gpu)->types[index / GROUP_COUNT].heap;
        if (spans && is_concerned(self, heap))
            choose_victims(self, spans, heap);
    }
}

/* Where a fixed span's allocations would end if they had no holes between them. */
static uint64_t packed_end(const span_census *census, uint32_t number) {
    return span_start(number) + census[number].bytes;
}

/* The emptiest span comes first, and within a span the largest allocation, which is the hardest to place. */
static berth_status gather_candidates(const survey *self, pressure *state) {
    const arena *judged = NULL;
    bool gathers = false;
    for (record_cursor at = {0}; next_live_record(self->holder, &at);) {
        const record *entry = at.ref.entry;
        uint32_t number = (uint32_t)(entry->place >> PLACE_OFFSET_BITS);
        const span *where = &self->holder->spans[number];
        if (where->fixed && where->owner && where->owner != judged) {
            judged = where->owner;
            recents_drain(&where->owner->kept, &where->owner->space);
            gathers = !self->limits->urgent_heaps && is_scattered(judged);
        }
        bool is_too_high = where->fixed && where->owner && gathers &&
                           entry->place + record_size(entry) > packed_end(self->census, number);
        if (!(is_too_high || where->closed_for == CLOSED_TO_EMPTY) || !berth_is_movable(at.ref) ||
            (at.ref.page->type == OBJECT_MEMORY) != (self->limits->planned != NULL) ||
            record_size(entry) > self->limits->max_size)
            continue;
        uint64_t fullness = self->census[number].bytes / (where->size / 1024 + 1);
        uint64_t key = fullness << 54 | (uint64_t)(number & 0x3FFF) << PLACE_OFFSET_BITS |
                       (PLACE_OFFSET_MASK - record_size(entry));
        RETURN_IF_FAILED(berth_candidate_add(self->gpu, state, at.ref, where->home->native.type, key));
    }
    return BERTH_OK;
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

/* A smaller block for the rest is worth having if it sets no new peak, and leaves the pool within its budget. */
static uint64_t size_to_buy(berth_manager *gpu, const lane *holder, const span *victim, uint64_t rest, bool is_urgent) {
    berth_stats stats;
    uint64_t size = max_u64(rest + rest / 128, LEAST_BOUGHT);
    berth_ledger_stats(&gpu->books, &stats);
    bool is_worth_it = size <= victim->size - victim->size / WORTH_EMPTYING_DIVISOR &&
                       (is_urgent || stats.reserved_bytes + size <= stats.peak_reserved_bytes) &&
                       (!holder->pool->number || holder->reserved + size <= holder->pool->budget);
    return is_worth_it ? size : 0;
}

/* BERTH_ERROR_FULL if the rest of its span has to wait, or stay. */
static berth_status move_out(berth_manager *gpu, pressure *self, const candidate *subject, step *limits) {
    lane *holder = subject->holder;
    uint64_t now = load_u64(&gpu->epoch);
    destination to = {.type = subject->type, .within_budget = !limits->urgent_heaps};
    berth_status status = berth_move_begin(gpu, self, subject->id, to, limits);
    if (status != BERTH_ERROR_FULL)
        return status;
    lock_acquire(&holder->mutex);
    const span *victim = &holder->spans[subject->span];
    /* The holes that it was chosen for may still be in use by frames in flight. */
    bool waits = victim->closed_for != CLOSED_TO_EMPTY ||
                 (open_frame_number(gpu) && now <= victim->since + frames_in_flight(gpu));
    to.buy =
        waits ? 0 : size_to_buy(gpu, holder, victim, self->census.items[subject->span].bytes, limits->urgent_heaps);
    lock_release(&holder->mutex);
    status = to.buy ? berth_move_begin(gpu, self, subject->id, to, limits) : status;
    lock_acquire(&holder->mutex);
    if (status == BERTH_ERROR_FULL && !waits && holder->spans[subject->span].closed_for == CLOSED_TO_EMPTY)
        give_up_on(holder, &holder->spans[subject->span], now);
    lock_release(&holder->mutex);
    return status;
}

static berth_status move_candidates(berth_manager *gpu, pressure *self, lane *holder, step *limits,
                                    bool *is_unfinished) {
    const sort_key *order = berth_candidates_sort(self);
    uint32_t stuck_span = 0;
    for (uint32_t index = 0; index < self->candidates.count; index++) {
        const candidate *subject = &self->candidates.items[order[index].index];
        if (subject->span == stuck_span)
            continue;
        if (!step_has_room(limits, subject->size)) {
            *is_unfinished = true;
            break;
        }
        lock_acquire(&holder->mutex);
        bool is_fixed = holder->spans[subject->span].fixed;
        lock_release(&holder->mutex);
        berth_status status = (is_fixed ? move_down : move_out)(gpu, self, subject, limits);
        if (status != BERTH_OK && !is_skipped(status))
            return status;
        *is_unfinished |= status != BERTH_ERROR_FULL;
        stuck_span = status == BERTH_ERROR_FULL && !is_fixed ? subject->span : 0;
        if (status == BERTH_OK && !is_fixed)
            self->census.items[subject->span].bytes -= subject->size;
    }
    return BERTH_OK;
}

static berth_status compact_lane(berth_manager *gpu, pressure *self, lane *holder, step *limits) {
    survey work = {gpu, holder, NULL, limits, load_u64(&gpu->epoch)};
    uint32_t moves = limits->done.moves;
    bool is_unfinished = false;
    self->candidates.count = 0;
    lock_acquire(&holder->mutex);
    berth_status status = berth_census_take(gpu, self, holder, limits);
    work.census = self->census.items;
    if (status == BERTH_OK) {
        lane_survey *last = &holder->surveys[limits->planned != NULL];
        *last = (lane_survey){last->has_movables, work.now, UINT64_MAX, holder->live_bytes,
                              holder->reserved - holder->live_bytes};
        review_spans(&work);
        status = gather_candidates(&work, self);
    }
    lock_release(&holder->mutex);
    if (status == BERTH_OK)
        status = move_candidates(gpu, self, holder, limits, &is_unfinished);
    lock_acquire(&holder->mutex);
    if (is_unfinished || status != BERTH_OK || limits->urgent_heaps)
        look_again_at(holder, 0);
    holder->last_progress = limits->done.moves > moves ? work.now : holder->last_progress;
    limits->done.has_more |= is_unfinished || holder->emptying;
    lock_release(&holder->mutex);
    return status;
}

berth_status berth_compact(berth_manager *gpu, pressure *self, step *limits) {
    berth_status status = BERTH_OK;
    lane *holder = berth_lane_at(gpu, 0);
    for (uint32_t index = 1; holder && status == BERTH_OK; holder = berth_lane_at(gpu, index++))
        if (limits->urgent_heaps || berth_lane_needs_compacting(gpu, holder, limits->planned))
            status = compact_lane(gpu, self, holder, limits);
    return berth_moves_finish(gpu, self, limits, status);
}
