/* Chooses what to move. A block range that is to be emptied is closed first, so that nothing new is placed in it.
 * Its block is released with its last allocation. A fixed block range cannot be released, so its allocations move
 * down instead, which joins its free space at the top.
 *
 * Compaction ends if the scene does not change. Nothing leaves a block range until a trial shows that all of it fits
 * in holes and at most one smaller block, so each emptied block range lowers the reserved bytes. A block range that
 * fails is tried only MAX_FAILURES times. In a fixed block range every move goes down. */
#include "memory/move/compaction.h"

#include "memory/move/history.h"

/* An arena is compacted only if its free space exceeds both this fraction of it and TOLERATED_WASTE. */
#define WASTE_DIVISOR 32
#define TOLERATED_WASTE BERTH_MIB(4)

/* For this many epochs, the newest block range's free space is kept for growth. */
#define GROWTH_EPOCHS 60
/* A scan visits every entry, so a shard that changes only a little is scanned once in this many epochs. */
#define EPOCHS_BETWEEN_SCANS 8
/* Closed block ranges are reopened after this many epochs without progress. */
#define STALLED_AFTER 64

static uint64_t tolerated_waste(uint64_t size) {
    return max_u64(size / WASTE_DIVISOR, TOLERATED_WASTE);
}

/* Whether at least 1/64 of the arena is free, and the largest hole is under 3/4 of that free space. */
static bool is_scattered(const tlsf_arena *arena, uint64_t padding) {
    uint64_t free_bytes = subtract_or_zero(arena->size - arena->live_bytes, padding);
    return free_bytes >= arena->size / 64 &&
           berth__tlsf_core_approx_largest(&arena->space) < free_bytes - free_bytes / 4;
}

/* Whether an arena may be worth compacting. Only a scan can tell padding from holes, so a packed arena may pass too. */
static bool is_wasteful(const pool_shard *shard, const tlsf_arena *arena) {
    return arena->size - arena->live_bytes > tolerated_waste(arena->size) ||
           (shard->pool->fixed_types && is_scattered(arena, 0));
}

static void note_movability(pool_shard *shard) {
    if (shard->movability_changed)
        schedule_scan(shard, 0);
    shard->movability_changed = false;
}

/* Whether the shard has changed enough, or waited long enough, for a new scan, and has an arena that wastes memory. */
static bool is_due(const berth_manager *gpu, pool_shard *shard, bool of_raw) {
    static const shard_scan never = {0};
    note_movability(shard);
    const shard_scan *last = history_of(shard) ? &history_of(shard)->scans[of_raw] : &never;
    uint64_t waste = shard->reserved - shard->live_bytes;
    if (!shard->has_movables[of_raw] || shard->emptying)
        return shard->has_movables[of_raw];
    bool has_changed = shard->live_bytes != last->live_bytes || waste != last->waste;
    if (waste < last->waste + min_u64(TOLERATED_WASTE, shard->reserved / 16) &&
        load_u64(&gpu->epoch) <
            (has_changed ? min_u64(last->epoch + EPOCHS_BETWEEN_SCANS, last->next_epoch) : last->next_epoch))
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

/* The totals of an arena's block ranges, by their live handles. A destroyed allocation counts as free, even if it is
 * not yet. */
typedef struct arena_totals {
    uint64_t open_size;
    uint64_t holes;
    uint64_t leaving; /* live bytes in the block ranges that are being emptied */
    uint64_t closed_size;
    uint64_t first_closed; /* the earliest epoch in which one of the closed block ranges was closed */
    uint64_t padding;
    bool is_moving; /* the last step moved something out of a closed block range */
    const block_range *newest;
} arena_totals;

static arena_totals total_arena(const shard_compaction *compaction, const tlsf_arena *arena) {
    arena_totals sum = {.first_closed = UINT64_MAX};
    for (uint32_t number = 1; number < compaction->range_count; number++) {
        const block_range *range = &compaction->shard->ranges[number];
        const range_occupancy *occupancy = &compaction->occupancy[number];
        if (!range->block || arena_of(range) != arena || range->closed_for == CLOSED_TO_EVICT ||
            (!occupancy->handles && !range->fixed))
            continue;
        if (range->closed_for) {
            const range_history *history = range_history_of(compaction->shard, range);
            sum.leaving += occupancy->bytes;
            sum.closed_size += range->size;
            sum.is_moving |= history->last_copied >= max_u64(history->epoch_closed, compaction->last_scan);
            sum.first_closed = min_u64(sum.first_closed, history->epoch_closed);
            continue;
        }
        sum.open_size += range->size;
        sum.holes += range->size - occupancy->bytes;
        sum.padding += occupancy->padding;
        sum.newest = !sum.newest || range->block->number > sum.newest->block->number ? range : sum.newest;
    }
    return sum;
}

static bool is_young(const shard_compaction *compaction, const block_range *range) {
    return range && !range->fixed && !is_urgent(compaction) && compaction->now < range->epoch_added + GROWTH_EPOCHS;
}

/* Returns the block range that frees the most for each byte moved, or null if none is worth it. It skips one that
 * was added in the epoch `first_closed` or later, which may be the destination of moves still to come. */
static block_range *cheapest_to_empty(const shard_compaction *compaction, const tlsf_arena *arena,
                                      const block_range *spared, uint64_t first_closed) {
    block_range *best = NULL;
    double min_fullness = 1 - 1.0 / WORTH_EMPTYING_DIVISOR;
    for (uint32_t number = 1; number < compaction->shard->range_capacity; number++) {
        block_range *range = &compaction->shard->ranges[number];
        const range_occupancy *occupancy = &compaction->occupancy[number];
        if (range->arena != arena || range->fixed || range == spared || range->epoch_added >= first_closed ||
            !occupancy->of_this_mode || occupancy->movable != occupancy->handles)
            continue;
        const range_history *history = range_history_of(compaction->shard, range);
        double fullness = (double)occupancy->bytes / (double)range->size;
        if (history->failures[is_urgent(compaction)] == MAX_FAILURES)
            continue;
        if (compaction->now < history->spared_until)
            schedule_scan(compaction->shard, history->spared_until);
        else if (fullness < min_fullness)
            best = range, min_fullness = fullness;
    }
    return best;
}

/* Closes an arena's emptiest block ranges, until its remaining holes are tolerable. */
static void close_emptiest(const shard_compaction *compaction, const tlsf_arena *arena) {
    arena_totals sum = total_arena(compaction, arena);
    /* Closing another block range could remove holes that a trial relied on. Over budget that is better than
     * waiting, because whatever compaction does not free is evicted. */
    if (sum.is_moving && !is_urgent(compaction))
        return;
    const block_range *spared = is_young(compaction, sum.newest) ? sum.newest : NULL;
    uint64_t for_growth = spared ? spared->size - compaction->occupancy[spared - compaction->shard->ranges].bytes : 0;
    if (spared)
        schedule_scan(compaction->shard, spared->epoch_added + GROWTH_EPOCHS);
    while (subtract_or_zero(sum.holes - for_growth, sum.leaving) >
           (is_urgent(compaction) ? sum.open_size / WASTE_DIVISOR : tolerated_waste(sum.open_size))) {
        block_range *range = cheapest_to_empty(compaction, arena, spared, sum.first_closed);
        if (!range)
            break;
        const range_occupancy *occupancy = &compaction->occupancy[range - compaction->shard->ranges];
        berth__range_close(compaction->shard, range, occupancy->node, CLOSED_TO_EMPTY);
        range_history_of(compaction->shard, range)->epoch_closed = compaction->now;
        history_of(compaction->shard)->last_progress = compaction->now;
        sum.open_size -= range->size;
        sum.holes -= range->size - occupancy->bytes;
        sum.leaving += occupancy->bytes;
    }
}

static bool step_includes(const move_step *step, uint32_t heap) {
    return !step->urgent_heaps || (step->urgent_heaps >> heap & 1);
}

/* Notes pending frees, and clears the counts of failures if the shard has changed. Moves that gain nothing are no
 * change: they neither alter the live bytes nor lower the reserved bytes. */
static void note_changes(shard_compaction *compaction) {
    pool_shard *shard = compaction->shard;
    uint64_t live_bytes = 0;
    for (uint32_t number = 1; number < compaction->range_count; number++) {
        const block_range *range = &shard->ranges[number];
        const range_occupancy *occupancy = &compaction->occupancy[number];
        live_bytes += occupancy->bytes - occupancy->padding;
        compaction->has_pending_frees |= range->block && range->live > occupancy->handles + range->fixed;
    }
    if (live_bytes == history_of(shard)->failed_bytes && shard->reserved >= history_of(shard)->failed_reserved)
        return;
    history_of(shard)->failed_bytes = live_bytes;
    history_of(shard)->failed_reserved = shard->reserved;
    for (uint32_t number = 1; number < compaction->range_count; number++)
        history_of(shard)->ranges[number].failures[0] = history_of(shard)->ranges[number].failures[1] = 0;
}

/* Returns an arena by its flat index, and sets its heap. Returns null if it does not exist, or the step skips its
 * heap. */
static const tlsf_arena *arena_at(const shard_compaction *compaction, uint32_t index, uint32_t *heap) {
    const tlsf_arena *arena = compaction->shard->arenas[index / GROUP_COUNT][index % GROUP_COUNT];
    *heap = info_of(compaction->gpu)->types[index / GROUP_COUNT].heap;
    return arena && step_includes(compaction->step, *heap) ? arena : NULL;
}

/* Reopens the block ranges that can no longer be emptied, counts those about to be released, and closes new ones. */
static void review_ranges(const shard_compaction *compaction) {
    pool_shard *shard = compaction->shard;
    for (uint32_t number = 1; number < compaction->range_count; number++) {
        block_range *range = &shard->ranges[number];
        const range_occupancy *occupancy = &compaction->occupancy[number];
        if (!range->block || !step_includes(compaction->step, heap_of_range(compaction->gpu, range)))
            continue;
        const range_history *history = range_history_of(shard, range);
        /* A planned move's destination cannot move, but it is never in a closed block range. Waiting for an
         * allocation that is in use costs nothing, so giving up counts as a failure only if others were moved in
         * vain. */
        if (range->closed_for == CLOSED_TO_EMPTY &&
            (occupancy->movable != occupancy->handles ||
             compaction->now > history_of(shard)->last_progress + STALLED_AFTER))
            berth__compaction_give_up(compaction, range, history->last_copied >= history->epoch_closed);
        bool is_leaving = range->closed_for == CLOSED_TO_EVICT || (!occupancy->handles && !range->fixed);
        if (is_leaving && !load_u32(&range->block->is_evicted))
            compaction->step->releasing[heap_of_range(compaction->gpu, range)] += range->size;
    }
    for (uint32_t index = 0, heap; index < ARENA_COUNT; index++)
        if (arena_at(compaction, index, &heap))
            close_emptiest(compaction, arena_at(compaction, index, &heap));
}

/* Adds what emptying the closed block ranges will release. It runs after the trials, so a failed one promises
 * nothing. */
static void count_closed_as_coming(const shard_compaction *compaction) {
    for (uint32_t index = 0, heap; index < ARENA_COUNT; index++) {
        const tlsf_arena *arena = arena_at(compaction, index, &heap);
        if (!arena)
            continue;
        arena_totals sum = total_arena(compaction, arena);
        compaction->step->releasing[heap] += sum.closed_size - subtract_or_zero(sum.leaving, sum.holes);
    }
}

/* Lists the allocations to move. The emptiest block range sorts first. Within a block range the largest allocation
 * sorts first, since it is the hardest to place. */
static berth_status list_candidates(shard_compaction *compaction) {
    const tlsf_arena *checked = NULL;
    bool moves_down = false;
    for (entry_cursor at = {0}; next_live_entry(compaction->shard, &at);) {
        const handle_entry *entry = at.ref.entry;
        uint32_t number = location_range(entry->location);
        const block_range *range = &compaction->shard->ranges[number];
        if (range->fixed && range->arena && range->arena != checked) {
            checked = range->arena;
            moves_down = !is_urgent(compaction) && is_scattered(checked, total_arena(compaction, checked).padding);
        }
        bool is_too_high = range->fixed && range->arena && moves_down &&
                           entry->location + entry_size(entry) > packed_end(compaction->occupancy, number);
        if (!(is_too_high || range->closed_for == CLOSED_TO_EMPTY) || !berth__is_movable(at.ref) ||
            (at.ref.page->type == OBJECT_MEMORY) != (compaction->step->planned != NULL) ||
            entry_size(entry) > compaction->step->max_size)
            continue;
        /* Its move is planned, and already has a destination. */
        if (lookup_entry(&compaction->gpu->handles, mobility_of(at.ref)->destination, &(entry_ref){0})) {
            compaction->is_unfinished = true;
            continue;
        }
        uint64_t footprint = round_up(entry_size(entry), mobility_of(at.ref)->alignment);
        uint64_t fullness = compaction->occupancy[number].bytes / (range->size / 1024 + 1);
        /* From the top: 10 bits of fullness, 14 bits of the block range's number, and the inverted size. */
        uint64_t key = fullness << 54 | (uint64_t)(number & 0x3FFF) << LOCATION_OFFSET_BITS |
                       (LOCATION_OFFSET_MASK - min_u64(footprint, LOCATION_OFFSET_MASK));
        RETURN_IF_FAILED(
            berth__candidate_add(compaction->gpu, compaction->planner, at.ref, range->block->native.type, key));
    }
    return BERTH_OK;
}

/* Drains the free-list caches of fixed block ranges: a cached item looks used, and would hide its hole. Returns
 * whether the shard has a fixed block range. */
static bool drain_fixed_ranges(pool_shard *shard) {
    bool has_any = false;
    for (uint32_t number = 1; number < shard->range_capacity; number++) {
        const block_range *range = &shard->ranges[number];
        if (range->fixed && range->arena)
            cache_drain(&range->arena->cache, &range->arena->space);
        has_any |= range->fixed;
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
    berth_status status = berth__shard_occupancy(compaction->gpu, compaction->planner, shard, compaction->step);
    compaction->occupancy = compaction->planner->occupancy.items;
    compaction->range_count = compaction->planner->occupancy.count;
    if (status == BERTH_OK) {
        shard_scan *last = &history_of(shard)->scans[compaction->step->planned != NULL];
        compaction->last_scan = last->epoch;
        *last = (shard_scan){compaction->now, UINT64_MAX, shard->live_bytes, shard->reserved - shard->live_bytes};
        note_changes(compaction);
        review_ranges(compaction);
        if (shard->emptying || has_fixed_ranges)
            status = list_candidates(compaction);
    }
    lock_release(&shard->mutex);
    berth__candidates_sort(compaction->planner);
    return status;
}

void berth__compaction_end(const shard_compaction *compaction, berth_status status) {
    pool_shard *shard = compaction->shard;
    lock_acquire(&shard->mutex);
    if (is_urgent(compaction))
        count_closed_as_coming(compaction);
    if (compaction->is_unfinished || status != BERTH_OK || is_urgent(compaction))
        schedule_scan(shard, 0);
    if (compaction->step->done.moves > compaction->earlier_moves)
        history_of(shard)->last_progress = compaction->now;
    compaction->step->done.has_more |= compaction->is_unfinished || shard->emptying;
    lock_release(&shard->mutex);
}
