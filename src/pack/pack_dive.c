#include "pack/pack_dive.h"

#include <string.h>

#define DIVE_MIN_FAILURES 100
#define DIVE_FAILURES_IN_HALF_LIFE 4096
/* How many sections around the focus compete for the next choice. */
#define DIVE_WINDOW 512

typedef struct dive_valley {
    skyline_span span;
    uint64_t floor;
    uint64_t depth; /* to the lower wall, or to where a waiting item is aligned; UINT64_MAX with neither */
} dive_valley;

/* The section with the most failures for each way of filling it. */
typedef struct dive_choice {
    dive_valley valley;
    uint32_t section;
    uint64_t weight, ways;
} dive_choice;

typedef enum valley_verdict {
    VALLEY_OPEN,
    VALLEY_MOVED, /* it left no choice, and the step is taken */
    VALLEY_FAILED,
} valley_verdict;

/* Long lives go first. Dives differ in how much size, chance and a close fit add to that. */
void berth__dive_start(pack_dive *dive, uint64_t capacity, uint64_t number, uint64_t patience) {
    static const uint32_t size_quarters[] = {0, 0, 1, 3};
    static const uint32_t noises[] = {1, PACK_OCTAVE, 3 * PACK_OCTAVE / 2, 3 * PACK_OCTAVE};
    pack_skyline *sky = &dive->sky;
    pack_job *job = sky->job;
    uint64_t taste = scramble(number);
    berth__skyline_clear(sky, capacity);
    dive->going = true;
    dive->loose = !sky->always_aligned && (taste >> 8 & 3) != 3;
    dive->edge_bonus = (uint32_t)(taste >> 16) % 3 * (3 * PACK_OCTAVE / 4);
    dive->flush_bonus = taste >> 4 & 3 ? 3 * PACK_OCTAVE : 0;
    dive->failures_left = multiply_saturated(patience, max_u64(DIVE_MIN_FAILURES, job->count / 4));
    for (uint32_t index = 0; index < job->count; index++) {
        const pack_item *shape = &sky->items[index].shape;
        sky->items[index].priority = pack_log(shape->upper - shape->lower) +
                                     pack_log(shape->size) * size_quarters[taste & 3] / 4 +
                                     (uint32_t)scramble(taste + index) % noises[taste >> 2 & 3];
    }
    job->work += 12ULL * job->count;
}

static bool lies_in_valley(const skyline_item *item, const dive_valley *valley) {
    return !item->placed && item->shape.upper <= valley->span.end;
}

/* How far the floor must rise before this dive may place the item on it. */
static uint64_t wait_for_alignment(const pack_dive *dive, const skyline_item *item, uint64_t floor) {
    return dive->loose ? 0 : padding_for(floor, item->shape.alignment);
}

/* An item that block ranges a valley which nothing leaves can change places with all that lies under it. */
static uint32_t find_foundation(const pack_skyline *sky, const dive_valley *valley) {
    for (uint32_t index = sky->starting[valley->span.first]; index < sky->starting[valley->span.first + 1]; index++) {
        const skyline_item *item = &sky->items[index];
        if (!item->placed && item->shape.upper == valley->span.end && item->slides &&
            !padding_for(valley->floor, item->shape.alignment))
            return index;
    }
    return UINT32_MAX;
}

static valley_verdict fail_in_valley(pack_skyline *sky, const dive_valley *valley, uint32_t section) {
    skyline_fail(sky, skyline_with_walls(sky, valley->span), section);
    return VALLEY_FAILED;
}

typedef struct valley_stock {
    uint64_t smallest; /* of the items that may go on the floor */
    uint64_t smallest_banned;
} valley_stock;

/* Leaves `changes` summing to the number of items that may go on each section's floor. */
static valley_stock take_valley_stock(pack_dive *dive, dive_valley *valley) {
    pack_skyline *sky = &dive->sky;
    skyline_span span = valley->span;
    valley_stock stock = {UINT64_MAX, UINT64_MAX};
    memset(sky->changes + span.first, 0, (span.end - span.first + 1) * sizeof *sky->changes);
    const skyline_item *end = sky->items + sky->starting[span.end];
    for (const skyline_item *item = sky->items + sky->starting[span.first]; item < end; item++) {
        if (!lies_in_valley(item, valley))
            continue;
        uint64_t wait = wait_for_alignment(dive, item, valley->floor);
        if (wait) {
            valley->depth = min_u64(valley->depth, wait);
        } else if (item->ban == valley->floor) {
            stock.smallest_banned = min_u64(stock.smallest_banned, item->shape.padded);
        } else {
            stock.smallest = min_u64(stock.smallest, item->shape.padded);
            sky->changes[item->shape.lower]++;
            sky->changes[item->shape.upper]--;
        }
    }
    sky->job->work += 2ULL * (span.end - span.first + sky->starting[span.end] - sky->starting[span.first]);
    return stock;
}

static valley_verdict judge_valley(pack_dive *dive, dive_valley valley, dive_choice *best) {
    pack_skyline *sky = &dive->sky;
    uint32_t foundation = valley.depth == UINT64_MAX ? find_foundation(sky, &valley) : UINT32_MAX;
    if (foundation != UINT32_MAX) {
        if (sky->items[foundation].ban == valley.floor)
            return fail_in_valley(sky, &valley, valley.span.first);
        return berth__skyline_place(sky, foundation, SKYLINE_FORCED) ? VALLEY_MOVED : VALLEY_FAILED;
    }
    valley_stock stock = take_valley_stock(dive, &valley);
    bool stays_empty = stock.smallest == UINT64_MAX;
    /* A banned item could then drop into it, which is known to fail. */
    if (stays_empty && stock.smallest_banned <= valley.depth)
        return fail_in_valley(sky, &valley, valley.span.first);

    uint64_t least_gap = min_u64(stock.smallest, valley.depth), items = 0;
    for (uint32_t at = valley.span.first; at < valley.span.end; at++) {
        const skyline_section *section = &sky->sections[at];
        items += sky->changes[at];
        uint64_t ways = items + (section->ceiling - section->rest - valley.floor >= least_gap);
        uint64_t weight = section->failures + 1ULL;
        if (!ways)
            return fail_in_valley(sky, &valley, at);
        if (items && weight * best->ways > best->weight * ways)
            *best = (dive_choice){valley, at, weight, ways};
    }
    if (!stays_empty)
        return VALLEY_OPEN;
    berth__skyline_raise(sky, valley.span, valley.depth);
    return VALLEY_MOVED;
}

/* Finds the level stretch that starts here, and whether it is a valley. */
static bool find_valley(const skyline_section *sections, uint32_t first, dive_valley *valley) {
    uint64_t floor = sections[first].floor;
    uint32_t end = first + 1;
    while (sections[end].crossing && sections[end].floor == floor)
        end++;
    uint64_t wall = min_u64(sections[first].crossing ? sections[first - 1].floor : UINT64_MAX,
                            sections[end].crossing ? sections[end].floor : UINT64_MAX);
    *valley = (dive_valley){{first, end}, floor, wall == UINT64_MAX ? wall : wall - floor};
    return sections[first].rest && wall > floor;
}

/* An item that reaches a wall leaves no sliver beside it, and one that ends level with the wall leaves no step. */
static uint32_t bonus_at_wall(const pack_dive *dive, uint32_t outside, uint64_t top) {
    bool flush = outside < dive->sky.job->sections && dive->sky.sections[outside].floor == top;
    return dive->edge_bonus + (flush ? dive->flush_bonus : 0);
}

static uint32_t choose_item_for(const pack_dive *dive, const dive_choice *choice) {
    const pack_skyline *sky = &dive->sky;
    const dive_valley *valley = &choice->valley;
    uint32_t chosen = 0, best = 0;
    for (uint32_t index = sky->starting[valley->span.first]; index < sky->starting[choice->section + 1]; index++) {
        const skyline_item *item = &sky->items[index];
        if (item->shape.upper <= choice->section || !lies_in_valley(item, valley) || item->ban == valley->floor ||
            wait_for_alignment(dive, item, valley->floor))
            continue;
        uint64_t top = valley->floor + item->shape.padded;
        uint32_t score = item->priority + 1;
        if (item->shape.lower == valley->span.first)
            score += bonus_at_wall(dive, valley->span.first - 1, top);
        if (item->shape.upper == valley->span.end)
            score += bonus_at_wall(dive, valley->span.end, top);
        if (score > best) {
            best = score;
            chosen = index;
        }
    }
    return chosen;
}

static uint32_t start_of_window(const pack_skyline *sky) {
    uint32_t at = (uint32_t)subtract_or_zero(sky->focus, DIVE_WINDOW / 2);
    while (sky->sections[at].crossing && sky->sections[at - 1].floor == sky->sections[at].floor)
        at--;
    return at;
}

/* Some item is unplaced, so there is a valley. False on a failure. */
static bool take_dive_step(pack_dive *dive) {
    pack_skyline *sky = &dive->sky;
    dive_choice best = {.ways = 1};
    uint32_t sections = sky->job->sections;
    uint64_t window = min_u64(sections, DIVE_WINDOW);
    for (uint32_t at = start_of_window(sky), seen = 0; seen < window || !best.weight;) {
        dive_valley valley;
        bool found = find_valley(sky->sections, at, &valley);
        seen += valley.span.end - at;
        sky->job->work += 1 + valley.span.end - at;
        valley_verdict verdict = found ? judge_valley(dive, valley, &best) : VALLEY_OPEN;
        if (verdict == VALLEY_MOVED && !best.weight)
            sky->focus = at;
        if (verdict != VALLEY_OPEN)
            return verdict == VALLEY_MOVED;
        at = valley.span.end < sections ? valley.span.end : 0;
    }
    sky->focus = best.section;
    return berth__skyline_place(sky, choose_item_for(dive, &best), SKYLINE_CHOSEN);
}

static void recover_from_failure(pack_dive *dive) {
    pack_skyline *sky = &dive->sky;
    if (++dive->all_failures % DIVE_FAILURES_IN_HALF_LIFE == 0)
        for (uint32_t at = 0; at < sky->job->sections; at++)
            sky->sections[at].failures /= 2;
    bool exhausted = !berth__skyline_back_up(sky);
    if (exhausted && !dive->loose)
        sky->job->bound = max_u64(sky->job->bound, sky->capacity + 1);
    dive->going = !exhausted && --dive->failures_left;
}

berth_status berth__dive_continue(pack_dive *dive, uint64_t until) {
    pack_skyline *sky = &dive->sky;
    pack_job *job = sky->job;
    /* Bans could otherwise fill the trail with the square of the items. */
    uint64_t longest_trail = 65536 + 8ULL * job->count;
    while (dive->going && job->work < until && !pack_out_of_time(job)) {
        RETURN_IF_FAILED(ARRAY_RESERVE(&job->callbacks, &sky->trail, 2 * job->count));
        job->work += 32;
        if (!take_dive_step(dive))
            recover_from_failure(dive);
        else if (!sky->unplaced)
            berth__pack_offer(job, sky->offsets);
        dive->going &= sky->unplaced && sky->trail.count < longest_trail;
    }
    return BERTH_OK;
}
