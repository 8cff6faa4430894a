/* Runs first fit: with one sorted list for a few items, and with lists by period for many. */
#include "pack/pack_fit.h"

/* Up to this many items, one list is quicker than any index. */
#define FIT_FEW_ITEMS 1024

/* A period has at least 2^4 sections, unless there are 8 or more items for each section. Longer periods mean fewer
 * lists to update, but more boxes to skip in each. */
#define FIT_MIN_SHIFT 4

/* The most periods that an average item touches. This bounds the memory, and the lists that placing an item changes. */
#define FIT_PERIODS_PER_ITEM 8

/* The most lists that open_neighbours opens: two at each end of the lifetime, and three at each end on each level. */
#define FIT_MAX_CURSORS (4 + 6 * FIT_MAX_LEVELS)

/* The boxes of a list that a search has not passed yet. */
typedef struct fit_cursor {
    const fit_box *next, *end;
} fit_cursor;

/* The periods that an item touches (`first` to `last`, inclusive), and those that it covers completely. */
typedef struct fit_periods {
    uint32_t first, last;
    uint32_t first_whole, end_whole;
} fit_periods;

static uint32_t choose_period_shift(const pack_job *job) {
    if (job->count <= FIT_FEW_ITEMS)
        return highest_bit(job->sections) + 1;
    uint64_t total_length = 0;
    for (uint32_t index = 0; index < job->count; index++)
        total_length += job->items[index].upper - job->items[index].lower;
    uint32_t shift = job->count / job->sections < 8 ? FIT_MIN_SHIFT : 0;
    while (total_length >> shift > (uint64_t)FIT_PERIODS_PER_ITEM * job->count)
        shift++;
    return shift;
}

berth_status berth__fit_init(pack_fit *fit, pack_job *job) {
    *fit = (pack_fit){.job = job, .shift = choose_period_shift(job)};
    fit->periods = ((job->sections - 1) >> fit->shift) + 1;
    fit->levels = highest_bit(fit->periods) / 2 + 1;
    uint32_t list_count = 4 * fit->periods + fit->levels;
    fit->lists = PACK_ALLOC(job, fit_list, list_count);
    if (job->out_of_memory)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    memset(fit->lists, 0, list_count * sizeof *fit->lists);
    fit->list_count = list_count;
    fit->partial = fit->lists;
    fit->whole = fit->partial + fit->periods;
    fit->any[0] = fit->whole + fit->periods;
    for (uint32_t level = 1; level < fit->levels; level++)
        fit->any[level] = fit->any[level - 1] + ((fit->periods - 1) >> 2 * (level - 1)) + 1;
    return ARRAY_RESERVE(&job->callbacks, fit->partial, job->count <= FIT_FEW_ITEMS ? job->count : 0);
}

void berth__fit_finish(pack_fit *fit) {
    for (uint32_t index = 0; index < fit->list_count; index++)
        ARRAY_FREE(&fit->job->callbacks, &fit->lists[index]);
}

/* Moves the cursor past every box that starts below the item's end, and returns the offset, raised above each box that
 * the item would overlap. Overlap is hard to predict, so it is tested with a mask instead of a branch. */
FORCE_INLINE uint64_t skip_boxes(fit_cursor *cursor, const pack_item *item, uint64_t offset) {
    const fit_box *box = cursor->next;
    uint64_t top = offset + item->size;
    for (; box < cursor->end && box->offset < top; box++) {
        uint64_t overlaps =
            (uint64_t)((int64_t)(int32_t)((box->lower - item->upper) & (item->lower - box->upper)) >> 63);
        top = max_u64(top, (box->end + item->size) & overlaps);
    }
    cursor->next = box;
    return top - item->size;
}

/* Returns the number of boxes that start below `offset`, by binary search. */
static uint32_t count_boxes_below(const fit_list *list, uint64_t offset) {
    if (!list->count)
        return 0;
    const fit_box *base = list->items;
    for (uint32_t left = list->count; left > 1; left -= left / 2)
        base = base[left / 2].offset < offset ? base + left / 2 : base;
    return (uint32_t)(base - list->items) + (base->offset < offset);
}

static berth_status insert_box(pack_job *job, fit_list *list, uint32_t at, fit_box box) {
    RETURN_IF_FAILED(ARRAY_RESERVE(&job->callbacks, list, 1));
    memmove(list->items + at + 1, list->items + at, (list->count - at) * sizeof box);
    job->work += 16 + (list->count - at) / 4;
    list->items[at] = box;
    list->count++;
    return BERTH_OK;
}

/* Adds a box to a union, and merges it with the boxes that it touches. */
static berth_status merge_box(pack_job *job, fit_list *list, fit_box box) {
    job->work += 16;
    uint32_t first = count_boxes_below(list, box.offset);
    first -= first && list->items[first - 1].end >= box.offset;
    uint32_t end = first;
    while (end < list->count && list->items[end].offset <= box.end)
        end++;
    if (end == first)
        return insert_box(job, list, first, (fit_box){box.offset, box.end, 0, job->sections});
    fit_box *merged = &list->items[first];
    merged->offset = min_u64(merged->offset, box.offset);
    merged->end = max_u64(list->items[end - 1].end, box.end);
    if (end > first + 1) {
        memmove(merged + 1, list->items + end, (list->count - end) * sizeof box);
        list->count -= end - first - 1;
    }
    return BERTH_OK;
}

static fit_periods periods_of_item(const pack_fit *fit, const pack_item *item) {
    return (fit_periods){item->lower >> fit->shift, (item->upper - 1) >> fit->shift,
                         (item->lower + (1U << fit->shift) - 1) >> fit->shift, item->upper >> fit->shift};
}

static bool covers_period(fit_periods lifetime, uint32_t period) {
    return period >= lifetime.first_whole && period < lifetime.end_whole;
}

static fit_cursor *open_cursor(fit_cursor *cursor, const fit_list *list) {
    if (list->count)
        *cursor++ = (fit_cursor){list->items, list->items + list->count};
    return cursor;
}

/* Opens the lists that hold all of the item's neighbours, and returns the end of the cursors. */
static fit_cursor *open_neighbours(const pack_fit *fit, fit_periods lifetime, fit_cursor *cursor) {
    if (!covers_period(lifetime, lifetime.first))
        cursor = open_cursor(open_cursor(cursor, &fit->whole[lifetime.first]), &fit->partial[lifetime.first]);
    if (lifetime.last != lifetime.first && !covers_period(lifetime, lifetime.last))
        cursor = open_cursor(open_cursor(cursor, &fit->whole[lifetime.last]), &fit->partial[lifetime.last]);
    uint32_t first = lifetime.first_whole, end = lifetime.end_whole;
    for (uint32_t level = 0; first < end; level++, first /= 4, end /= 4) {
        while (first < end && first % 4)
            cursor = open_cursor(cursor, &fit->any[level][first++]);
        while (first < end && end % 4)
            cursor = open_cursor(cursor, &fit->any[level][--end]);
    }
    return cursor;
}

static uint64_t lowest_free_offset(const pack_fit *fit, const pack_item *item) {
    fit_cursor cursors[FIT_MAX_CURSORS];
    fit_cursor *end = open_neighbours(fit, periods_of_item(fit, item), cursors);
    uint64_t offset = 0, before, work = 0;
    do {
        before = offset;
        for (fit_cursor *cursor = cursors; cursor < end; cursor++) {
            const fit_box *from = cursor->next;
            offset = skip_boxes(cursor, item, offset);
            work += 4 + (uint64_t)(cursor->next - from);
        }
        offset = round_up(offset, item->alignment);
    } while (offset != before);
    fit->job->work += work;
    return offset;
}

/* Adds a placed item to every list of the periods that it touches. */
static berth_status occupy_periods(pack_fit *fit, const pack_item *item, uint64_t offset) {
    fit_periods lifetime = periods_of_item(fit, item);
    fit_box box = {offset, offset + item->padded, item->lower, item->upper};
    for (uint32_t period = lifetime.first; period <= lifetime.last; period++) {
        fit_list *partial = &fit->partial[period];
        RETURN_IF_FAILED(covers_period(lifetime, period)
                             ? merge_box(fit->job, &fit->whole[period], box)
                             : insert_box(fit->job, partial, count_boxes_below(partial, offset + 1), box));
    }
    for (uint32_t level = 0; level < fit->levels; level++)
        for (uint32_t run = lifetime.first >> 2 * level; run <= lifetime.last >> 2 * level; run++)
            RETURN_IF_FAILED(merge_box(fit->job, &fit->any[level][run], box));
    return BERTH_OK;
}

/* First fit with a single list of all placed items. */
static void fit_few_items(pack_fit *fit, const sort_key *order, uint64_t *offsets) {
    pack_job *job = fit->job;
    fit_box *boxes = fit->partial->items;
    for (uint32_t placed = 0; placed < job->count; placed++) {
        pack_item item = job->items[order[placed].index];
        fit_cursor cursor = {boxes, boxes + placed};
        uint64_t offset = 0, skipped;
        do {
            skipped = skip_boxes(&cursor, &item, offset);
            offset = round_up(skipped, item.alignment);
        } while (offset != skipped);
        uint32_t at = (uint32_t)(cursor.next - boxes);
        job->work += 32 + at;
        while (at && boxes[at - 1].offset > offset)
            at--;
        memmove(boxes + at + 1, boxes + at, (placed - at) * sizeof *boxes);
        boxes[at] = (fit_box){offset, offset + item.padded, item.lower, item.upper};
        offsets[order[placed].index] = offset;
    }
}

/* Puts each unplaced item on top of everything in its periods. It is quick and wasteful, for when time has run out. */
static berth_status stack_remaining_items(pack_fit *fit, const sort_key *order, uint32_t placed, uint64_t *offsets) {
    pack_job *job = fit->job;
    uint64_t *tops = PACK_ALLOC(job, uint64_t, fit->periods);
    if (job->out_of_memory)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    for (uint32_t period = 0; period < fit->periods; period++) {
        const fit_list *taken = &fit->any[0][period];
        tops[period] = taken->count ? taken->items[taken->count - 1].end : 0;
    }
    for (const sort_key *next = order + placed; next < order + job->count; next++) {
        const pack_item *item = &job->items[next->index];
        fit_periods lifetime = periods_of_item(fit, item);
        uint64_t offset = 0;
        for (uint32_t period = lifetime.first; period <= lifetime.last; period++)
            offset = max_u64(offset, tops[period]);
        offset = round_up(offset, item->alignment);
        for (uint32_t period = lifetime.first; period <= lifetime.last; period++)
            tops[period] = offset + item->padded;
        offsets[next->index] = offset;
    }
    return BERTH_OK;
}

berth_status berth__fit_run(pack_fit *fit, const sort_key *order, uint64_t *offsets) {
    pack_job *job = fit->job;
    if (job->count <= FIT_FEW_ITEMS) {
        fit_few_items(fit, order, offsets);
        return BERTH_OK;
    }
    for (uint32_t index = 0; index < fit->list_count; index++)
        fit->lists[index].count = 0;
    for (uint32_t placed = 0; placed < job->count; placed++) {
        if (pack_out_of_time(job))
            return stack_remaining_items(fit, order, placed, offsets);
        uint32_t index = order[placed].index;
        offsets[index] = lowest_free_offset(fit, &job->items[index]);
        RETURN_IF_FAILED(occupy_periods(fit, &job->items[index], offsets[index]));
    }
    return BERTH_OK;
}
