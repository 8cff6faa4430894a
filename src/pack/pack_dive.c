/* Runs a dive: chooses which valley to fill next and with which item, and backtracks after a failure. */
#include "pack/pack_dive.h"

/* The fewest failures that a dive is allowed before a restart. More finish hard proofs sooner; fewer leave a bad start
 * sooner. */
#define DIVE_MIN_FAILURES 100

/* Each section's count of failures is halved after this many failures in all, so that recent ones weigh more. */
#define DIVE_FAILURES_IN_HALF_LIFE 4096

/* The number of sections around the skyline's focus that compete for the next choice. It bounds the cost of a step. */
#define DIVE_WINDOW 512
/* A dive gives up when its trail has this many steps, plus 8 for each item. Bans could otherwise fill the trail with
 * the square of the number of items. */
#define DIVE_BASE_TRAIL 65536

/* A valley, as pack_dive.h defines it. */
typedef struct dive_valley {
    section_range range;
    uint64_t floor;
    /* The bytes up to the lower wall, or to where a waiting item is aligned. UINT64_MAX with neither. */
    uint64_t depth;
} dive_valley;

/* The section to fill next: the one with the most failures (`weight`) for each option of filling it. */
typedef struct dive_choice {
    dive_valley valley;
    uint32_t section;
    uint64_t weight, options;
} dive_choice;

/* The result of examining a valley. */
typedef enum valley_status {
    VALLEY_OPEN,   /* It needs a choice. */
    VALLEY_MOVED,  /* It left no choice, and the forced step was taken. */
    VALLEY_FAILED, /* It cannot be filled. */
} valley_status;

/* Items with long lifetimes go first. Dives differ in how much size, chance and a close fit add to an item's
 * priority. */
void berth__dive_start(pack_dive *dive, uint64_t capacity, uint64_t number, uint64_t restart_factor) {
    static const uint32_t size_quarters[] = {0, 0, 1, 3};
    static const uint32_t noises[] = {1, PACK_OCTAVE, 3 * PACK_OCTAVE / 2, 3 * PACK_OCTAVE};
    pack_skyline *sky = &dive->sky;
    pack_job *job = sky->job;
    uint64_t random = scramble(number); /* Separate bits of it choose each option below. */
    berth__skyline_clear(sky, capacity);
    dive->is_running = true;
    dive->is_inexact = !sky->always_aligned && (random >> 8 & 3) != 3;
    dive->edge_bonus = (uint32_t)(random >> 16) % 3 * (3 * PACK_OCTAVE / 4);
    dive->flush_bonus = random >> 4 & 3 ? 3 * PACK_OCTAVE : 0;
    dive->failures_left = multiply_saturated(restart_factor, max_u64(DIVE_MIN_FAILURES, job->count / 4));
    for (uint32_t index = 0; index < job->count; index++) {
        const pack_item *shape = &sky->items[index].shape;
        sky->items[index].priority = pack_log(shape->upper - shape->lower) +
                                     pack_log(shape->size) * size_quarters[random & 3] / 4 +
                                     (uint32_t)scramble(random + index) % noises[random >> 2 & 3];
    }
    job->work += 12ULL * job->count;
}

static bool lies_in_valley(const skyline_item *item, const dive_valley *valley) {
    return !item->placed && item->shape.upper <= valley->range.end;
}

/* Returns how far the floor must rise before this dive may place the item on it. */
static uint64_t wait_for_alignment(const pack_dive *dive, const skyline_item *item, uint64_t floor) {
    return dive->is_inexact ? 0 : padding_for(floor, item->shape.alignment);
}

/* Returns an item that is live across the whole valley, or UINT32_MAX. If no item reaches out of the valley, such an
 * item can swap places with everything under it, so placing it first loses no packing. */
static uint32_t find_spanning_item(const pack_skyline *sky, const dive_valley *valley) {
    for (uint32_t index = sky->starting[valley->range.first]; index < sky->starting[valley->range.first + 1]; index++) {
        const skyline_item *item = &sky->items[index];
        if (!item->placed && item->shape.upper == valley->range.end && item->keeps_alignment &&
            !padding_for(valley->floor, item->shape.alignment))
            return index;
    }
    return UINT32_MAX;
}

static valley_status fail_in_valley(pack_skyline *sky, const dive_valley *valley, uint32_t section) {
    skyline_fail(sky, skyline_with_walls(sky, valley->range), section);
    return VALLEY_FAILED;
}

/* The smallest padded sizes among a valley's items, or UINT64_MAX where there is no such item. */
typedef struct valley_candidates {
    uint64_t smallest;        /* Among the items that may go on the floor. */
    uint64_t smallest_banned; /* Among the items that are banned from the floor. */
} valley_candidates;

/* Finds the items that may go on the valley's floor. Afterwards, the running sum of `changes` is their number in each
 * section. Lowers the valley's depth to where an item that waits for its alignment could go. */
static valley_candidates count_candidates(pack_dive *dive, dive_valley *valley) {
    pack_skyline *sky = &dive->sky;
    section_range range = valley->range;
    valley_candidates candidates = {UINT64_MAX, UINT64_MAX};
    memset(sky->changes + range.first, 0, (range.end - range.first + 1) * sizeof *sky->changes);
    const skyline_item *end = sky->items + sky->starting[range.end];
    for (const skyline_item *item = sky->items + sky->starting[range.first]; item < end; item++) {
        if (!lies_in_valley(item, valley))
            continue;
        uint64_t wait = wait_for_alignment(dive, item, valley->floor);
        if (wait) {
            valley->depth = min_u64(valley->depth, wait);
        } else if (item->ban == valley->floor) {
            candidates.smallest_banned = min_u64(candidates.smallest_banned, item->shape.padded);
        } else {
            candidates.smallest = min_u64(candidates.smallest, item->shape.padded);
            sky->changes[item->shape.lower]++;
            sky->changes[item->shape.upper]--;
        }
    }
    sky->job->work += 2ULL * (range.end - range.first + sky->starting[range.end] - sky->starting[range.first]);
    return candidates;
}

/* Takes the step that a valley forces, or fails, or else puts its most urgent section in `best` if that beats it. */
static valley_status examine_valley(pack_dive *dive, dive_valley valley, dive_choice *best) {
    pack_skyline *sky = &dive->sky;
    uint32_t spanning = valley.depth == UINT64_MAX ? find_spanning_item(sky, &valley) : UINT32_MAX;
    if (spanning != UINT32_MAX) {
        if (sky->items[spanning].ban == valley.floor)
            return fail_in_valley(sky, &valley, valley.range.first);
        return berth__skyline_place(sky, spanning, SKYLINE_FORCED) ? VALLEY_MOVED : VALLEY_FAILED;
    }
    valley_candidates candidates = count_candidates(dive, &valley);
    bool stays_empty = candidates.smallest == UINT64_MAX;
    /* A banned item could drop into the gap that raising the floor leaves, and that placement is known to fail. */
    if (stays_empty && candidates.smallest_banned <= valley.depth)
        return fail_in_valley(sky, &valley, valley.range.first);

    uint64_t min_gap = min_u64(candidates.smallest, valley.depth), items = 0;
    for (uint32_t at = valley.range.first; at < valley.range.end; at++) {
        const skyline_section *section = &sky->sections[at];
        items += sky->changes[at];
        uint64_t options = items + (section->ceiling - section->unplaced_bytes - valley.floor >= min_gap);
        uint64_t weight = section->failures + 1ULL;
        if (!options)
            return fail_in_valley(sky, &valley, at);
        if (items && weight * best->options > best->weight * options)
            *best = (dive_choice){valley, at, weight, options};
    }
    if (!stays_empty)
        return VALLEY_OPEN;
    berth__skyline_raise(sky, valley.range, valley.depth);
    return VALLEY_MOVED;
}

/* Finds the level stretch of floor that starts at section `first`, and returns whether it is a valley. */
static bool find_valley(const skyline_section *sections, uint32_t first, dive_valley *valley) {
    uint64_t floor = sections[first].floor;
    uint32_t end = first + 1;
    while (sections[end].crossing && sections[end].floor == floor)
        end++;
    uint64_t wall = min_u64(sections[first].crossing ? sections[first - 1].floor : UINT64_MAX,
                            sections[end].crossing ? sections[end].floor : UINT64_MAX);
    *valley = (dive_valley){{first, end}, floor, wall == UINT64_MAX ? wall : wall - floor};
    return sections[first].unplaced_bytes && wall > floor;
}

/* Returns an item's bonus for touching a wall, which leaves no gap beside it. Ending level with the wall, which leaves
 * no step, adds more. */
static uint32_t bonus_at_wall(const pack_dive *dive, uint32_t outside, uint64_t top) {
    bool flush = outside < dive->sky.job->sections && dive->sky.sections[outside].floor == top;
    return dive->edge_bonus + (flush ? dive->flush_bonus : 0);
}

/* Returns the item with the highest score among those that can fill the chosen section. */
static uint32_t choose_item_for(const pack_dive *dive, const dive_choice *choice) {
    const pack_skyline *sky = &dive->sky;
    const dive_valley *valley = &choice->valley;
    uint32_t chosen = 0, best = 0;
    for (uint32_t index = sky->starting[valley->range.first]; index < sky->starting[choice->section + 1]; index++) {
        const skyline_item *item = &sky->items[index];
        if (item->shape.upper <= choice->section || !lies_in_valley(item, valley) || item->ban == valley->floor ||
            wait_for_alignment(dive, item, valley->floor))
            continue;
        uint64_t top = valley->floor + item->shape.padded;
        uint32_t score = item->priority + 1;
        if (item->shape.lower == valley->range.first)
            score += bonus_at_wall(dive, valley->range.first - 1, top);
        if (item->shape.upper == valley->range.end)
            score += bonus_at_wall(dive, valley->range.end, top);
        if (score > best) {
            best = score;
            chosen = index;
        }
    }
    return chosen;
}

/* Returns the first section to examine, which is the start of a level stretch. */
static uint32_t start_of_window(const pack_skyline *sky) {
    uint32_t at = (uint32_t)subtract_or_zero(sky->focus, DIVE_WINDOW / 2);
    while (sky->sections[at].crossing && sky->sections[at - 1].floor == sky->sections[at].floor)
        at--;
    return at;
}

/* Places one item or raises one valley. Some item must be unplaced, so there is a valley. Returns false on a
 * failure. */
static bool take_dive_step(pack_dive *dive) {
    pack_skyline *sky = &dive->sky;
    dive_choice best = {.options = 1};
    uint32_t sections = sky->job->sections;
    uint64_t window = min_u64(sections, DIVE_WINDOW);
    for (uint32_t at = start_of_window(sky), seen = 0; seen < window || !best.weight;) {
        dive_valley valley;
        bool found = find_valley(sky->sections, at, &valley);
        seen += valley.range.end - at;
        sky->job->work += 1 + valley.range.end - at;
        valley_status status = found ? examine_valley(dive, valley, &best) : VALLEY_OPEN;
        if (status == VALLEY_MOVED && !best.weight)
            sky->focus = at;
        if (status != VALLEY_OPEN)
            return status == VALLEY_MOVED;
        at = valley.range.end < sections ? valley.range.end : 0;
    }
    sky->focus = best.section;
    return berth__skyline_place(sky, choose_item_for(dive, &best), SKYLINE_CHOSEN);
}

/* Backtracks. If no choice is left, an exact dive has proved that no packing fits its capacity. */
static void recover_from_failure(pack_dive *dive) {
    pack_skyline *sky = &dive->sky;
    if (++dive->all_failures % DIVE_FAILURES_IN_HALF_LIFE == 0)
        for (uint32_t at = 0; at < sky->job->sections; at++)
            sky->sections[at].failures /= 2;
    bool exhausted = !berth__skyline_backtrack(sky);
    if (exhausted && !dive->is_inexact)
        sky->job->bound = max_u64(sky->job->bound, sky->capacity + 1);
    dive->is_running = !exhausted && --dive->failures_left;
}

berth_status berth__dive_continue(pack_dive *dive, uint64_t until) {
    pack_skyline *sky = &dive->sky;
    pack_job *job = sky->job;
    uint64_t max_trail = DIVE_BASE_TRAIL + 8ULL * job->count;
    while (dive->is_running && job->work < until && !pack_out_of_time(job)) {
        RETURN_IF_FAILED(ARRAY_RESERVE(&job->callbacks, &sky->trail, 2 * job->count));
        job->work += 32;
        if (!take_dive_step(dive))
            recover_from_failure(dive);
        else if (!sky->unplaced)
            berth__pack_offer(job, sky->offsets);
        dive->is_running &= sky->unplaced && sky->trail.count < max_trail;
    }
    return BERTH_OK;
}
