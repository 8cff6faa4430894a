#include "pack/pack_skyline.h"

#include <string.h>

/* Basins nest, so checking all of them would take the square of the width. */
#define SKYLINE_BASIN_WORK 8192

static void index_skyline_items(pack_skyline *sky) {
    pack_job *job = sky->job;
    uint64_t common = 1, least = UINT64_MAX;
    for (uint32_t index = 0; index < job->count; index++) {
        job->keys[index] = (sort_key){job->items[index].lower, index};
        common = common_alignment(common, job->items[index].alignment);
        least = min_u64(least, job->items[index].alignment);
    }
    sky->always_aligned = common == least;
    const sort_key *order = sort_job_keys(job, job->count);
    for (uint32_t index = 0, section = 0; section <= job->sections; section++) {
        sky->starting[section] = index;
        for (; index < job->count && order[index].key == section; index++) {
            pack_item shape = job->items[order[index].index];
            sky->items[index] = (skyline_item){.shape = shape, .slides = !padding_for(shape.size, common)};
            sky->job_items[index] = order[index].index;
        }
    }
    for (uint32_t index = 0; index < job->count; index++)
        job->keys[index] = (sort_key){sky->items[index].shape.upper, index};
    order = sort_job_keys(job, job->count);
    for (uint32_t index = 0, upper = 0; upper <= job->sections + 1; upper++) {
        sky->ending[upper] = index;
        for (; index < job->count && order[index].key == upper; index++)
            sky->by_upper[index] = order[index].index;
    }
}

static uint64_t next_unmarked_section(uint64_t *next, uint64_t section) {
    while (next[section] != section)
        section = next[section] = next[next[section]];
    return section;
}

/* Items mark their sections, the most padded first, and skip those that are marked. */
static void find_spare_padding(pack_skyline *sky) {
    pack_job *job = sky->job;
    uint64_t *next = sky->changes;
    for (uint32_t section = 0; section <= job->sections; section++)
        next[section] = section;
    for (uint32_t index = 0; index < job->count; index++)
        job->keys[index] = (sort_key){~(job->items[index].padded - job->items[index].size), index};
    const sort_key *order = sort_job_keys(job, job->count);
    for (const sort_key *key = order; key < order + job->count; key++) {
        const pack_item *item = &job->items[key->index];
        for (uint64_t at = next_unmarked_section(next, item->lower); at < item->upper;
             at = next_unmarked_section(next, at)) {
            sky->spare_padding[at] = ~key->key;
            job->bound = max_u64(job->bound, job->loads[at] - ~key->key);
            next[at] = at + 1;
        }
    }
}

berth_status berth__skyline_init(pack_skyline *sky, pack_job *job) {
    *sky = (pack_skyline){.job = job};
    sky->items = PACK_TAKE(job, skyline_item, job->count);
    sky->job_items = PACK_TAKE(job, uint32_t, job->count);
    sky->by_upper = PACK_TAKE(job, uint32_t, job->count);
    sky->offsets = PACK_TAKE(job, uint64_t, job->count);
    sky->starting = PACK_TAKE(job, uint32_t, job->sections + 1);
    sky->ending = PACK_TAKE(job, uint32_t, job->sections + 2);
    sky->sections = PACK_TAKE(job, skyline_section, job->sections + 1);
    sky->spare_padding = PACK_TAKE(job, uint64_t, job->sections);
    sky->changes = PACK_TAKE(job, uint64_t, job->sections + 1);
    if (job->out_of_memory)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    memset(sky->sections, 0, (job->sections + 1) * sizeof *sky->sections);
    index_skyline_items(sky);
    find_spare_padding(sky);
    return BERTH_OK;
}

void berth__skyline_finish(pack_skyline *sky) {
    ARRAY_FREE(&sky->job->callbacks, &sky->trail);
}

void berth__skyline_clear(pack_skyline *sky, uint64_t capacity) {
    pack_job *job = sky->job;
    sky->capacity = capacity;
    sky->unplaced = job->count;
    sky->trail.count = 0;
    for (skyline_item *item = sky->items; item < sky->items + job->count; item++) {
        item->placed = false;
        item->ban = SKYLINE_NO_BAN;
    }
    for (uint32_t at = 0; at < job->sections; at++) {
        skyline_section *section = &sky->sections[at];
        section->floor = 0;
        section->rest = job->loads[at];
        section->ceiling = add_saturated(capacity, sky->spare_padding[at]);
        section->crossing = sky->starting[at] - sky->ending[at + 1];
    }
    job->work += job->count + 2ULL * job->sections;
}

static skyline_span span_of_life(const skyline_item *item) {
    return (skyline_span){item->shape.lower, item->shape.upper};
}

static void ban_from_floor(pack_skyline *sky, uint32_t index, uint64_t floor, skyline_span reason) {
    skyline_item *item = &sky->items[index];
    ARRAY_PUSH(&sky->trail) = (skyline_step){SKYLINE_BANNED, index, span_of_life(item), reason, item->ban};
    item->ban = floor;
}

/* The items that leave a basin must all lie above its lower wall. `changes` sums to those that stay within it. */
static bool basin_has_room(pack_skyline *sky, skyline_span basin, uint64_t wall) {
    uint64_t within = 0;
    sky->job->work += basin.end - basin.first;
    for (uint32_t at = basin.first; at < basin.end; at++) {
        within += sky->changes[at];
        uint64_t leaving = sky->sections[at].rest - within;
        if (leaving && !range_within(wall, leaving, sky->sections[at].ceiling))
            return skyline_fail(sky, skyline_with_walls(sky, basin), at);
    }
    return true;
}

static void count_if_within(pack_skyline *sky, const skyline_item *item, skyline_span basin) {
    if (item->placed || item->shape.lower < basin.first || item->shape.upper > basin.end)
        return;
    sky->changes[item->shape.lower] += item->shape.padded;
    sky->changes[item->shape.upper] -= item->shape.padded;
}

/* Checks each basin that ends at a new wall, from the narrowest outwards. */
static bool basins_before_have_room(pack_skyline *sky, uint32_t end, uint64_t wall) {
    const skyline_section *sections = sky->sections;
    if (!sections[end].crossing)
        return true;
    uint64_t highest = sections[end - 1].floor;
    uint64_t enough = sky->job->work + SKYLINE_BASIN_WORK;
    sky->changes[end] = 0;
    for (uint32_t at = end - 1; highest < wall && sections[at].crossing && sky->job->work < enough; at--) {
        skyline_span basin = {at, end};
        sky->changes[at] = 0;
        for (uint32_t index = sky->starting[at]; index < sky->starting[at + 1]; index++)
            count_if_within(sky, &sky->items[index], basin);
        sky->job->work += 2 + sky->starting[at + 1] - sky->starting[at];
        if (sections[at - 1].floor > highest && !basin_has_room(sky, basin, min_u64(wall, sections[at - 1].floor)))
            return false;
        highest = max_u64(highest, sections[at - 1].floor);
    }
    return true;
}

static bool basins_after_have_room(pack_skyline *sky, uint32_t first, uint64_t wall) {
    const skyline_section *sections = sky->sections;
    if (!sections[first].crossing)
        return true;
    uint64_t highest = sections[first].floor;
    uint64_t enough = sky->job->work + SKYLINE_BASIN_WORK;
    sky->changes[first] = 0;
    for (uint32_t at = first + 1; highest < wall && sections[at].crossing && sky->job->work < enough; at++) {
        skyline_span basin = {first, at};
        sky->changes[at] = 0;
        for (uint32_t place = sky->ending[at]; place < sky->ending[at + 1]; place++)
            count_if_within(sky, &sky->items[sky->by_upper[place]], basin);
        sky->job->work += 2 + sky->ending[at + 1] - sky->ending[at];
        if (sections[at].floor > highest && !basin_has_room(sky, basin, min_u64(wall, sections[at].floor)))
            return false;
        highest = max_u64(highest, sections[at].floor);
    }
    return true;
}

/* Two items with one lifetime can swap places. So one that failed on this floor also fails just above the other. */
static void carry_bans_over(pack_skyline *sky, const skyline_item *placed, uint64_t floor) {
    skyline_span life = span_of_life(placed);
    for (uint32_t index = sky->starting[life.first]; index < sky->starting[life.first + 1]; index++) {
        const skyline_item *other = &sky->items[index];
        if (other->ban == floor && !other->placed && other->slides && other->shape.upper == life.end)
            ban_from_floor(sky, index, floor + placed->shape.padded, life);
    }
}

bool berth__skyline_place(pack_skyline *sky, uint32_t index, skyline_move move) {
    skyline_item *item = &sky->items[index];
    skyline_span life = span_of_life(item);
    uint64_t floor = sky->sections[life.first].floor;
    uint64_t padding = padding_for(floor, item->shape.alignment);
    uint64_t padded = item->shape.padded;
    uint64_t top = floor + padding + padded;
    ARRAY_PUSH(&sky->trail) = (skyline_step){move, index, life, life, floor};
    sky->offsets[sky->job_items[index]] = floor + padding;
    sky->unplaced--;
    item->placed = true;

    bool fits = range_within(floor, padding + item->shape.size, sky->capacity);
    for (skyline_section *section = &sky->sections[life.first]; section < &sky->sections[life.end]; section++) {
        fits &= padding <= section->ceiling - section->rest - floor;
        section->floor = top;
        section->rest -= padded;
        section->crossing--;
    }
    sky->sections[life.first].crossing++;
    sky->job->work += 2ULL * (life.end - life.first);
    if (!fits)
        return skyline_fail(sky, life, life.first);
    if (item->slides)
        carry_bans_over(sky, item, floor);
    return basins_before_have_room(sky, life.first, top) && basins_after_have_room(sky, life.end, top);
}

void berth__skyline_raise(pack_skyline *sky, skyline_span valley, uint64_t rise) {
    ARRAY_PUSH(&sky->trail) =
        (skyline_step){SKYLINE_RAISED, 0, valley, skyline_with_walls(sky, valley), sky->sections[valley.first].floor};
    for (uint32_t at = valley.first; at < valley.end; at++)
        sky->sections[at].floor += rise;
}

static void undo_skyline_step(pack_skyline *sky, const skyline_step *step) {
    skyline_item *item = &sky->items[step->item];
    skyline_section *first = &sky->sections[step->changed.first], *end = &sky->sections[step->changed.end];
    if (step->move == SKYLINE_BANNED) {
        item->ban = step->before;
        return;
    }
    uint32_t freed = step->move != SKYLINE_RAISED;
    uint64_t padded = freed ? item->shape.padded : 0, floor = step->before;
    for (skyline_section *section = first; section < end; section++) {
        section->floor = floor;
        section->rest += padded;
        section->crossing += freed;
    }
    first->crossing -= freed;
    item->placed &= !freed;
    sky->unplaced += freed;
    sky->job->work += (uint64_t)(end - first);
}

/* Items that cannot be told from it would fail as it did. */
static void ban_with_twins(pack_skyline *sky, pack_item shape, uint64_t floor) {
    for (uint32_t index = sky->starting[shape.lower]; index < sky->starting[shape.lower + 1]; index++) {
        const skyline_item *twin = &sky->items[index];
        if (!twin->placed && twin->shape.upper == shape.upper && twin->shape.size == shape.size &&
            twin->shape.alignment == shape.alignment)
            ban_from_floor(sky, index, floor, sky->conflict);
    }
}

bool berth__skyline_back_up(pack_skyline *sky) {
    skyline_span *conflict = &sky->conflict;
    while (sky->trail.count && !pack_out_of_time(sky->job)) {
        skyline_step step = sky->trail.items[--sky->trail.count];
        undo_skyline_step(sky, &step);
        if (step.changed.end <= conflict->first || step.changed.first >= conflict->end)
            continue;
        conflict->first = (uint32_t)min_u64(conflict->first, step.reason.first);
        conflict->end = (uint32_t)max_u64(conflict->end, step.reason.end);
        if (step.move == SKYLINE_CHOSEN) {
            ban_with_twins(sky, sky->items[step.item].shape, step.before);
            return true;
        }
    }
    return sky->job->timed_out;
}
