/* Shares the work between dives and new orders for first fit, and chooses the capacity of each dive. */
#include "pack/pack_search.h"

#include "pack/pack_dive.h"
#include "pack/pack_reorder.h"

/* The work that dives get for each unit of first fit's work. The share grows while first fit gains nothing. */
#define SEARCH_MIN_DIVE_SHARE 2
#define SEARCH_MAX_DIVE_SHARE 16

typedef struct pack_search {
    pack_job *job;
    uint64_t capacity;
    pack_reorder reorder;
    pack_dive dive;
    uint64_t dives;
} pack_search;

/* Returns the height at which the search stops. */
static uint64_t goal_of_search(const pack_search *search) {
    return max_u64(search->capacity, search->job->bound);
}

/* Whether the goal is reached, or the capacity is proved impossible. */
static bool search_is_done(const pack_search *search) {
    return search->job->height <= goal_of_search(search) || (search->capacity && search->capacity < search->job->bound);
}

/* Returns 1, 1, 2, 1, 1, 2, 4, ... from round 1 on: Luby's restart schedule, which is within a logarithmic factor of
 * the best for any problem. */
static uint64_t luby_factor(uint64_t round) {
    while (!is_power_of_two(round + 1))
        round -= (1ULL << highest_bit(round)) - 1;
    return (round + 1) / 2;
}

/* Picks the next dive's capacity. The goal itself is often easier than a little more, since it leaves fewer choices.
 * Other dives try for a fraction of the gap to the goal: the tables give it as a shift. A shift of 63 tries for one
 * byte less than the best packing, which can prove that packing the lowest. */
static void start_next_dive(pack_search *search) {
    static const uint8_t for_lowest[] = {0, 1, 2, 0, 3, 4, 63};
    static const uint8_t for_capacity[] = {0, 0, 0, 0, 0, 1, 3};
    uint64_t number = search->dives++;
    uint64_t height = search->job->height;
    uint32_t shift = (search->capacity ? for_capacity : for_lowest)[number % COUNT_OF(for_lowest)];
    uint64_t gain = max_u64((height - goal_of_search(search)) >> shift, 1);
    berth__dive_start(&search->dive, height - gain, number, luby_factor(number / COUNT_OF(for_lowest) + 1));
}

/* Runs dives for that much work. */
static berth_status dive_for(pack_search *search, uint64_t work) {
    pack_job *job = search->job;
    uint64_t until = job->work + work;
    while (job->work < until && !search_is_done(search) && !pack_out_of_time(job)) {
        if (!search->dive.is_running || search->dive.sky.capacity >= job->height)
            start_next_dive(search);
        RETURN_IF_FAILED(berth__dive_continue(&search->dive, until));
    }
    return BERTH_OK;
}

/* Alternates rounds of first fit with dives, until the search is done or out of time. */
static berth_status take_search_turns(pack_search *search, pack_fit *fit) {
    pack_job *job = search->job;
    RETURN_IF_FAILED(berth__reorder_init(&search->reorder, fit));
    uint64_t share = SEARCH_MIN_DIVE_SHARE;
    while (!search_is_done(search) && !pack_out_of_time(job)) {
        uint64_t start = job->work, height = job->height;
        RETURN_IF_FAILED(berth__reorder_try(&search->reorder, goal_of_search(search)));
        share = job->height < height ? SEARCH_MIN_DIVE_SHARE : min_u64(share + 1, SEARCH_MAX_DIVE_SHARE);
        RETURN_IF_FAILED(dive_for(search, share * (job->work - start)));
    }
    return BERTH_OK;
}

berth_status berth__pack_search(pack_fit *fit, uint64_t capacity) {
    pack_job *job = fit->job;
    pack_search search = {.job = job, .capacity = capacity};
    if (search_is_done(&search) || pack_out_of_time(job))
        return BERTH_OK;
    berth_status status = berth__skyline_init(&search.dive.sky, job);
    if (status == BERTH_OK)
        status = take_search_turns(&search, fit);
    berth__skyline_finish(&search.dive.sky);
    return status;
}
