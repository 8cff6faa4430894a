/* Choosing what to move. A block range that is to be emptied is closed first, so that nothing lands in it, and its
 * block is released with its last allocation. A fixed block range cannot be released, so there the free room is
 * gathered at the top instead.
 *
 * A still scene comes to rest. Nothing leaves a block range until a trial has shown that all of it fits in holes and at
 * most one smaller block, so each block range that is emptied lowers the reserved bytes. A block range that fails is
 * tried only a few times more. In a fixed block range every move goes down. */
#include "memory/move/compaction.h"

#include "memory/move/history.h"

/* An arena may leave this share of itself unused, or that many bytes. */
#define WASTE_DIVISOR 32
#define TOLERATED_WASTE BERTH_MIB(4)

/* These are in epochs. The newest block range's room is there for growth, until it is that old. */
#define YOUTH 60
#define BETWEEN_SURVEYS 8
#define STALLED_AFTER 64

#define ARENA_COUNT (BERTH_MAX_TYPES * GROUP_COUNT)

static uint64_t tolerated_waste(uint64_t size) {
    return max_u64(size / WASTE_DIVISOR, TOLERATED_WASTE);
}

/* Its free room is in pieces. */
static bool is_scattered(const tlsf_arena *arena, uint64_t padding) {
    uint64_t room = subtract_or_zero(arena->size - arena->live_bytes, padding);
    return room >= arena->size / 64 && berth__tlsf_core_largest_about(&arena->space) < room - room / 4;
}

/* Only a census can tell padding from holes, so this may be true of an arena that is packed. */
static bool is_wasteful(const pool_shard *shard, const tlsf_arena *arena) {
    return arena->size - arena->live_bytes > tolerated_waste(arena->size) ||
           (shard->pool->fixed_types && is_scattered(arena, 0));
}

static void note_movability(pool_shard *shard) {
    if (shard->movability_changed)
        look_again_at(shard, 0);
    shard->movability_changed = false;
}

static bool is_due(const berth_manager *gpu, pool_shard *shard, bool of_raw) {
    static const shard_survey never = {0};
    note_movability(shard);
    const shard_survey *last = history_of(shard) ? &history_of(shard)->surveys[of_raw] : &never;
    uint64_t waste = shard->reserved - shard->live_bytes;
    if (!shard->has_movables[of_raw] || shard->emptying)
        return shard->has_movables[of_raw];
    bool has_changed = shard->live_bytes != last->live_bytes || waste != last->waste;
    if (waste < last->waste + min_u64(TOLERATED_WASTE, shard->reserved / 16) &&
        load_u64(&gpu->epoch) < (has_changed ? min_u64(last->epoch + BETWEEN_SURVEYS, last->again) : last->again))
        return false;
    for (uint32_t type = 0; type < info_of(gpu)->type_count; type++)
        for (int group = 0; group < GROUP_COUNT; group++)
            if (group != GROUP_HOST && shard->arenas[type][group] && is_wasteful(shard, shard->arenas[type][group]))
                return true;
    return false;
}

bool berth__shard_needs_compacting(const berth_manager *gpu, pool_shard *shard, bool of_raw) {
    lock_acquire(&shard->mutex);
    bool needs = is_due(gpu, shard, of_raw);
    lock_release(&shard->mutex);
    return needs;
}

/* An arena's block ranges by their live handles: what was destroyed counts as free, though it may not be yet. */
typedef struct arena_tally {
    uint64_t open_size;
    uint64_t holes;
    uint64_t leaving; /* in the block ranges that are being emptied */
    uint64_t closed_size;
    uint64_t first_closed; /* the epoch in which the earliest of those was closed */
    uint64_t padding;
    bool is_moving; /* the last step moved out of one of them */
    const block_range *newest;
} arena_tally;

static arena_tally tally_arena(const shard_compaction *compaction, const tlsf_arena *arena) {
    arena_tally sum = {.first_closed = UINT64_MAX};
    for (uint32_t number = 1; number < compaction->range_count; number++) {
        const block_range *each = &compaction->shard->ranges[number];
        const range_occupancy *occupancy = &compaction->occupancy[number];
        if (!each->block || arena_of(each) != arena || each->closed_for == CLOSED_TO_EVICT ||
            (!occupancy->handles && !each->fixed))
            continue;
        if (each->closed_for) {
            const range_history *past = range_history_of(compaction->shard, each);
            sum.leaving += occupancy->bytes;
            sum.closed_size += each->size;
            sum.is_moving |= past->last_copied >= max_u64(past->since, compaction->last_survey);
            sum.first_closed = min_u64(sum.first_closed, past->since);
            continue;
        }
        sum.open_size += each->size;
        sum.holes += each->size - occupancy->bytes;
        sum.padding += occupancy->padding;
        sum.newest = !sum.newest || each->block->number > sum.newest->block->number ? each : sum.newest;
    }
    return sum;
}

static bool is_young(const shard_compaction *compaction, const block_range *range) {
    return range && !range->fixed && !is_urgent(compaction) && compaction->now < range->born + YOUTH;
}

/* The one that frees the most for each byte moved; null if none is worth it. A block range that is no older than
 * `first_closed` may have been bought for moves that are still to come. */
static block_range *cheapest_to_empty(const shard_compaction *compaction, const tlsf_arena *arena,
                                      const block_range *spared, uint64_t first_closed) {
    block_range *best = NULL;
    double least = 1 - 1.0 / WORTH_EMPTYING_DIVISOR;
    for (uint32_t number = 1; number < compaction->shard->range_capacity; number++) {
        block_range *each = &compaction->shard->ranges[number];
        const range_occupancy *occupancy = &compaction->occupancy[number];
        if (each->arena != arena || each->fixed || each == spared || each->born >= first_closed ||
            !occupancy->of_this_form || occupancy->movable != occupancy->handles ||
            range_history_of(compaction->shard, each)->failures[is_urgent(compaction)] == MAX_FAILURES)
            continue;
        const range_history *past = range_history_of(compaction->shard, each);
        double fullness = (double)occupancy->bytes / (double)each->size;
        if (compaction->now < past->spared_until)
            look_again_at(compaction->shard, past->spared_until);
        else if (fullness < least)
            best = each, least = fullness;
    }
    return best;
}

static void choose_victims(const shard_compaction *compaction, const tlsf_arena *arena) {
    arena_tally sum = tally_arena(compaction, arena);
    /* Closing another block range could take away the holes that a trial has counted on. Over budget that is a lesser
     * harm than waiting, since whatever compaction does not promise is evicted. */
    if (sum.is_moving && !is_urgent(compaction))
        return;
    const block_range *spared = is_young(compaction, sum.newest) ? sum.newest : NULL;
    uint64_t for_growth = spared ? spared->size - compaction->occupancy[spared - compaction->shard->ranges].bytes : 0;
    if (spared)
        look_again_at(compaction->shard, spared->born + YOUTH);
    while (subtract_or_zero(sum.holes - for_growth, sum.leaving) >
           (is_urgent(compaction) ? sum.open_size / WASTE_DIVISOR : tolerated_waste(sum.open_size))) {
        block_range *victim = cheapest_to_empty(compaction, arena, spared, sum.first_closed);
        if (!victim)
            break;
        const range_occupancy *occupancy = &compaction->occupancy[victim - compaction->shard->ranges];
        berth__range_close(compaction->shard, victim, occupancy->node, CLOSED_TO_EMPTY);
        range_history_of(compaction->shard, victim)->since = compaction->now;
        history_of(compaction->shard)->last_progress = compaction->now;
        sum.open_size -= victim->size;
        sum.holes -= victim->size - occupancy->bytes;
        sum.leaving += occupancy->bytes;
    }
}

static bool is_concerned(const shard_compaction *compaction, uint32_t heap) {
    return !is_urgent(compaction) || (compaction->step->urgent_heaps >> heap & 1);
}

/* Moves that gain nothing change neither the live bytes nor, downwards, the reserved ones. */
static void note_changes(shard_compaction *compaction) {
    pool_shard *shard = compaction->shard;
    uint64_t live_bytes = 0;
    for (uint32_t number = 1; number < compaction->range_count; number++) {
        const block_range *each = &shard->ranges[number];
        live_bytes += compaction->occupancy[number].bytes - compaction->occupancy[number].padding;
        compaction->has_pending_frees |=
            each->block && each->live > compaction->occupancy[number].handles + each->fixed;
    }
    if (live_bytes == history_of(shard)->failed_bytes && shard->reserved >= history_of(shard)->failed_reserved)
        return;
    history_of(shard)->failed_bytes = live_bytes;
    history_of(shard)->failed_reserved = shard->reserved;
    for (uint32_t number = 1; number < compaction->range_count; number++)
        history_of(shard)->ranges[number].failures[0] = history_of(shard)->ranges[number].failures[1] = 0;
}

/* Null unless the shard has it and the step is concerned with its heap. */
static const tlsf_arena *arena_at(const shard_compaction *compaction, uint32_t index, uint32_t *heap) {
    const tlsf_arena *arena = compaction->shard->arenas[index / GROUP_COUNT][index % GROUP_COUNT];
    *heap = info_of(compaction->gpu)->types[index / GROUP_COUNT].heap;
    return arena && is_concerned(compaction, *heap) ? arena : NULL;
}

static void review_ranges(const shard_compaction *compaction) {
    pool_shard *shard = compaction->shard;
    for (uint32_t number = 1; number < compaction->range_count; number++) {
        block_range *each = &shard->ranges[number];
        const range_occupancy *occupancy = &compaction->occupancy[number];
        if (!each->block || !is_concerned(compaction, heap_of_range(compaction->gpu, each)))
            continue;
        const range_history *past = range_history_of(shard, each);
        /* A plan's heir is a handle that cannot move, but it is never in a closed block range. Waiting for an
         * allocation that is in use costs nothing, so it is a failure only if others were moved in vain. */
        if (each->closed_for == CLOSED_TO_EMPTY && (occupancy->movable != occupancy->handles ||
                                                    compaction->now > history_of(shard)->last_progress + STALLED_AFTER))
            berth__compaction_give_up(compaction, each, past->last_copied >= past->since);
        bool is_leaving = each->closed_for == CLOSED_TO_EVICT || (!occupancy->handles && !each->fixed);
        if (is_leaving && !load_u32(&each->block->is_evicted))
            compaction->step->coming[heap_of_range(compaction->gpu, each)] += each->size;
    }
    for (uint32_t index = 0, heap; index < ARENA_COUNT; index++)
        if (arena_at(compaction, index, &heap))
            choose_victims(compaction, arena_at(compaction, index, &heap));
}

/* After the trials, so that a block range that has failed promises nothing. */
static void count_victims_as_coming(const shard_compaction *compaction) {
    for (uint32_t index = 0, heap; index < ARENA_COUNT; index++) {
        const tlsf_arena *arena = arena_at(compaction, index, &heap);
        if (!arena)
            continue;
        arena_tally sum = tally_arena(compaction, arena);
        compaction->step->coming[heap] += sum.closed_size - subtract_or_zero(sum.leaving, sum.holes);
    }
}

/* The emptiest block range comes first, and within a block range the allocation that is largest with its padding, which
 * is the hardest to place. */
static berth_status gather_candidates(shard_compaction *compaction) {
    const tlsf_arena *judged = NULL;
    bool gathers = false;
    for (entry_cursor at = {0}; next_live_entry(compaction->shard, &at);) {
        const handle_entry *entry = at.ref.entry;
        uint32_t number = (uint32_t)(entry->place >> PLACE_OFFSET_BITS);
        const block_range *range = &compaction->shard->ranges[number];
        if (range->fixed && range->arena && range->arena != judged) {
            judged = range->arena;
            gathers = !is_urgent(compaction) && is_scattered(judged, tally_arena(compaction, judged).padding);
        }
        bool is_too_high = range->fixed && range->arena && gathers &&
                           entry->place + entry_size(entry) > packed_end(compaction->occupancy, number);
        if (!(is_too_high || range->closed_for == CLOSED_TO_EMPTY) || !berth__is_movable(at.ref) ||
            (at.ref.page->type == OBJECT_MEMORY) != (compaction->step->planned != NULL) ||
            entry_size(entry) > compaction->step->max_size)
            continue;
        /* Its move is planned, and has its new range already. */
        if (lookup_entry(&compaction->gpu->handles, mobility_of(at.ref)->destination, &(entry_ref){0})) {
            compaction->is_unfinished = true;
            continue;
        }
        uint64_t footprint = round_up(entry_size(entry), mobility_of(at.ref)->alignment);
        uint64_t fullness = compaction->occupancy[number].bytes / (range->size / 1024 + 1);
        uint64_t key = fullness << 54 | (uint64_t)(number & 0x3FFF) << PLACE_OFFSET_BITS |
                       (PLACE_OFFSET_MASK - min_u64(footprint, PLACE_OFFSET_MASK));
        RETURN_IF_FAILED(
            berth__candidate_add(compaction->gpu, compaction->planner, at.ref, range->block->native.type, key));
    }
    return BERTH_OK;
}

/* A kept range looks used, and would hide the hole that it is part of. Returns whether the shard has a fixed block
 * range. */
static bool drain_fixed_ranges(pool_shard *shard) {
    bool has_any = false;
    for (uint32_t number = 1; number < shard->range_capacity; number++) {
        const block_range *each = &shard->ranges[number];
        if (each->fixed && each->arena)
            cache_drain(&each->arena->cache, &each->arena->space);
        has_any |= each->fixed;
    }
    return has_any;
}

berth_status berth__compaction_begin(shard_compaction *compaction) {
    pool_shard *shard = compaction->shard;
    compaction->now = load_u64(&compaction->gpu->epoch);
    compaction->earlier_moves = compaction->step->done.moves;
    compaction->planner->candidates.count = 0;
    lock_acquire(&shard->mutex);
    note_movability(shard);
    bool has_fixed_ranges = drain_fixed_ranges(shard);
    berth_status status = berth__measure_occupancy(compaction->gpu, compaction->planner, shard, compaction->step);
    compaction->occupancy = compaction->planner->occupancy.items;
    compaction->range_count = compaction->planner->occupancy.count;
    if (status == BERTH_OK) {
        shard_survey *last = &history_of(shard)->surveys[compaction->step->planned != NULL];
        compaction->last_survey = last->epoch;
        *last = (shard_survey){compaction->now, UINT64_MAX, shard->live_bytes, shard->reserved - shard->live_bytes};
        note_changes(compaction);
        review_ranges(compaction);
        if (shard->emptying || has_fixed_ranges)
            status = gather_candidates(compaction);
    }
    lock_release(&shard->mutex);
    return status;
}

void berth__compaction_end(const shard_compaction *compaction, berth_status status) {
    pool_shard *shard = compaction->shard;
    lock_acquire(&shard->mutex);
    if (is_urgent(compaction))
        count_victims_as_coming(compaction);
    if (compaction->is_unfinished || status != BERTH_OK || is_urgent(compaction))
        look_again_at(shard, 0);
    if (compaction->step->done.moves > compaction->earlier_moves)
        history_of(shard)->last_progress = compaction->now;
    compaction->step->done.has_more |= compaction->is_unfinished || shard->emptying;
    lock_release(&shard->mutex);
}
