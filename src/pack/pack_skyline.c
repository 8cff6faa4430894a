/* Places items on the skyline, checks that the remaining items can still fit, and undoes steps. */
#include "pack/pack_skyline.h"

/* The most work for the basins on one side of a placed item. Basins nest, so checking all would take quadratic time. */
#define SKYLINE_BASIN_WORK 8192

/* Sorts the items by their first section, and indexes them by where they start and end. */
static void index_skyline_items(pack_skyline *sky) {
    pack_job *job = sky->job;
    uint64_t common = 1, smallest = UINT64_MAX;
    for (uint32_t index = 0; index < job->count; index++) {
        job->keys[index] = (sort_key){job->items[index].lower, index};
        common = common_alignment(common, job->items[index].alignment);
        smallest = min_u64(smallest, job->items[index].alignment);
    }
    sky->always_aligned = common == smallest;
    const sort_key *order = sort_job_keys(job, job->count);
    for (uint32_t index = 0, section = 0; section <= job->sections; section++) {
        sky->starting[section] = index;
        for (; index < job->count && order[index].key == section; index++) {
            pack_item shape = job->items[order[index].index];
            sky->items[index] = (skyline_item){.shape = shape, .keeps_alignment = !padding_for(shape.size, common)};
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

/* Returns the first unmarked section from `section` on. It is union-find, with path halving. */
static uint64_t next_unmarked_section(uint64_t *next, uint64_t section) {
    while (next[section] != section)
        section = next[section] = next[next[section]];
    return section;
}

/* Finds the largest padding of any item in each section, which the top item need not fit, and raises the job's bound.
 * Items mark their sections, the most padded first, and skip those that are marked. */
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
    sky->items = PACK_ALLOC(job, skyline_item, job->count);
    sky->job_items = PACK_ALLOC(job, uint32_t, job->count);
    sky->by_upper = PACK_ALLOC(job, uint32_t, job->count);
    sky->offsets = PACK_ALLOC(job, uint64_t, job->count);
    sky->starting = PACK_ALLOC(job, uint32_t, job->sections + 1);
    sky->ending = PACK_ALLOC(job, uint32_t, job->sections + 2);
    sky->sections = PACK_ALLOC(job, skyline_section, job->sections + 1);
    sky->spare_padding = PACK_ALLOC(job, uint64_t, job->sections);
    sky->changes = PACK_ALLOC(job, uint64_t, job->sections + 1);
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
    assert(capacity >= job->bound);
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
        section->unplaced_bytes = job->loads[at];
        section->ceiling = add_saturated(capacity, sky->spare_padding[at]);
        section->crossing = sky->starting[at] - sky->ending[at + 1];
    }
    job->work += job->count + 2ULL * job->sections;
}

static section_range sections_of(const skyline_item *item) {
    return (section_range){item->shape.lower, item->shape.upper};
}

static void ban_from_floor(pack_skyline *sky, uint32_t index, uint64_t floor, section_range reason) {
    skyline_item *item = &sky->items[index];
    ARRAY_PUSH(&sky->trail) = (skyline_step){SKYLINE_BANNED, index, sections_of(item), reason, item->ban};
    item->ban = floor;
}

/* Checks that the items that reach out of a basin fit above its lower wall, where they must all lie. The running sum of
 * `changes` must be the bytes of the items that stay within it. */
static bool basin_has_room(pack_skyline *sky, section_range basin, uint64_t wall) {
    uint64_t within = 0;
    sky->job->work += basin.end - basin.first;
    for (uint32_t at = basin.first; at < basin.end; at++) {
        within += sky->changes[at];
        uint64_t leaving = sky->sections[at].unplaced_bytes - within;
        if (leaving && !range_within(wall, leaving, sky->sections[at].ceiling))
            return skyline_fail(sky, skyline_with_walls(sky, basin), at);
    }
    return true;
}

/* Adds an unplaced item to `changes` if its whole lifetime is within the basin. */
static void count_if_within(pack_skyline *sky, const skyline_item *item, section_range basin) {
    if (item->placed || item->shape.lower < basin.first || item->shape.upper > basin.end)
        return;
    sky->changes[item->shape.lower] += item->shape.padded;
    sky->changes[item->shape.upper] -= item->shape.padded;
}

/* Checks each basin that has a new wall at section `boundary`, from the narrowest outwards. With `is_before` they end
 * at the boundary; otherwise they start there. */
FORCE_INLINE bool basins_have_room(pack_skyline *sky, uint32_t boundary, uint64_t wall, bool is_before) {
    if (!sky->sections[boundary].crossing)
        return true;
    const uint32_t *firsts = is_before ? sky->starting : sky->ending;
    uint32_t step = is_before ? UINT32_MAX : 1;
    uint64_t highest = sky->sections[boundary - is_before].floor;
    uint64_t max_work = sky->job->work + SKYLINE_BASIN_WORK;
    sky->changes[boundary] = 0;
    for (uint32_t at = boundary + step; highest < wall && sky->sections[at].crossing && sky->job->work < max_work;
         at += step) {
        section_range basin = is_before ? (section_range){at, boundary} : (section_range){boundary, at};
        uint64_t far_wall = sky->sections[at - is_before].floor;
        sky->changes[at] = 0;
        for (uint32_t index = firsts[at]; index < firsts[at + 1]; index++)
            count_if_within(sky, &sky->items[is_before ? index : sky->by_upper[index]], basin);
        sky->job->work += 2 + firsts[at + 1] - firsts[at];
        if (far_wall > highest && !basin_has_room(sky, basin, min_u64(wall, far_wall)))
            return false;
        highest = max_u64(highest, far_wall);
    }
    return true;
}

/* Bans items from the top of the one just placed. Two items with the same lifetime can swap places, so one that failed
 * on this floor would also fail just above the other. */
static void carry_bans_over(pack_skyline *sky, const skyline_item *placed, uint64_t floor) {
    section_range lifetime = sections_of(placed);
    for (uint32_t index = sky->starting[lifetime.first]; index < sky->starting[lifetime.first + 1]; index++) {
        const skyline_item *other = &sky->items[index];
        if (other->ban == floor && !other->placed && other->keeps_alignment && other->shape.upper == lifetime.end)
            ban_from_floor(sky, index, floor + placed->shape.padded, lifetime);
    }
}

bool berth__skyline_place(pack_skyline *sky, uint32_t index, skyline_move move) {
    skyline_item *item = &sky->items[index];
    section_range lifetime = sections_of(item);
    uint64_t floor = sky->sections[lifetime.first].floor;
    uint64_t padding = padding_for(floor, item->shape.alignment);
    uint64_t padded = item->shape.padded;
    uint64_t top = floor + padding + padded;
    assert(!item->placed && sky->trail.count < sky->trail.capacity);
    ARRAY_PUSH(&sky->trail) = (skyline_step){move, index, lifetime, lifetime, floor};
    sky->offsets[sky->job_items[index]] = floor + padding;
    sky->unplaced--;
    item->placed = true;

    bool fits = range_within(floor, padding + item->shape.size, sky->capacity);
    for (skyline_section *section = &sky->sections[lifetime.first]; section < &sky->sections[lifetime.end]; section++) {
        fits &= padding <= section->ceiling - section->unplaced_bytes - floor;
        section->floor = top;
        section->unplaced_bytes -= padded;
        section->crossing--;
    }
    sky->sections[lifetime.first].crossing++;
    sky->job->work += 2ULL * (lifetime.end - lifetime.first);
    if (!fits)
        return skyline_fail(sky, lifetime, lifetime.first);
    if (item->keeps_alignment)
        carry_bans_over(sky, item, floor);
    return basins_have_room(sky, lifetime.first, top, true) && basins_have_room(sky, lifetime.end, top, false);
}

void berth__skyline_raise(pack_skyline *sky, section_range valley, uint64_t rise) {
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
        section->unplaced_bytes += padded;
        section->crossing += freed;
    }
    first->crossing -= freed;
    item->placed &= !freed;
    sky->unplaced += freed;
    sky->job->work += (uint64_t)(end - first);
}

/* Bans from a floor every unplaced item with this lifetime, size and alignment, since all would fail alike. */
static void ban_equal_items(pack_skyline *sky, pack_item shape, uint64_t floor) {
    for (uint32_t index = sky->starting[shape.lower]; index < sky->starting[shape.lower + 1]; index++) {
        const skyline_item *other = &sky->items[index];
        if (!other->placed && other->shape.upper == shape.upper && other->shape.size == shape.size &&
            other->shape.alignment == shape.alignment)
            ban_from_floor(sky, index, floor, sky->conflict);
    }
}

bool berth__skyline_backtrack(pack_skyline *sky) {
    section_range *conflict = &sky->conflict;
    while (sky->trail.count && !pack_out_of_time(sky->job)) {
        skyline_step step = sky->trail.items[--sky->trail.count];
        undo_skyline_step(sky, &step);
        if (step.changed.end <= conflict->first || step.changed.first >= conflict->end)
            continue;
        conflict->first = (uint32_t)min_u64(conflict->first, step.reason.first);
        conflict->end = (uint32_t)max_u64(conflict->end, step.reason.end);
        if (step.move == SKYLINE_CHOSEN) {
            ban_equal_items(sky, sky->items[step.item].shape, step.before);
            return true;
        }
    }
    return sky->job->timed_out;
}
