/* Computes a snapshot's statistics from the state that was copied into it. */
#include <stdlib.h>
#include <string.h>

#include "inspect/snapshot.h"

static int compare(uint64_t a, uint64_t b) {
    return (a > b) - (a < b);
}

/* Sorts by block and then by offset. The range for a whole block comes after the pools' ranges in that block. */
static int range_order(const void *left, const void *right) {
    const range_copy *a = left;
    const range_copy *b = right;
    if (a->block != b->block)
        return compare(a->block, b->block);
    return compare(a->pool == NO_POOL ? UINT64_MAX : a->base, b->pool == NO_POOL ? UINT64_MAX : b->base);
}

static int entry_order(const void *left, const void *right) {
    const berth_snapshot_entry *a = left;
    const berth_snapshot_entry *b = right;
    return a->block != b->block ? compare(a->block, b->block) : compare(a->offset, b->offset);
}

static int by_name(const void *left, const void *right) {
    return strcmp(((const berth_usage *)left)->name, ((const berth_usage *)right)->name);
}

static int by_live_bytes(const void *left, const void *right) {
    int order = compare(((const berth_usage *)right)->live_bytes, ((const berth_usage *)left)->live_bytes);
    return order ? order : by_name(left, right);
}

#define SORT(array, order) \
    ((array)->count ? qsort((array)->items, (array)->count, sizeof *(array)->items, order) : (void)0)

void berth__usage_add(berth_usage *sum, const berth_usage *usage) {
    sum->allocations += usage->allocations;
    sum->live_bytes += usage->live_bytes;
    sum->padding_bytes += usage->padding_bytes;
    sum->blocks += usage->blocks;
    sum->reserved_bytes += usage->reserved_bytes;
    sum->free_ranges += usage->free_ranges;
    sum->largest_free_range = max_u64(sum->largest_free_range, usage->largest_free_range);
}

static berth_usage usage_of_entry(const berth_snapshot_entry *entry) {
    return (berth_usage){
        .name = entry->name, .allocations = 1, .live_bytes = entry->size, .padding_bytes = entry->padding};
}

/* Counts the gap after an entry. The entry's padding is in the gap, but is not free. */
static void add_gap(range_copy *range, berth_usage *usage, uint64_t gap, uint64_t padding) {
    range->gaps += gap > 0;
    usage->free_ranges += gap > padding;
    usage->largest_free_range = max_u64(usage->largest_free_range, subtract_or_zero(gap, padding));
}

/* Assigns a range its entries, which start at index `first`, and returns its usage. */
static berth_usage walk_range(const full_snapshot *self, range_copy *range, uint32_t first) {
    berth_usage usage = {0};
    uint64_t end = range->base;
    uint64_t padding = 0;
    range->first_entry = first;
    for (uint32_t index = first; index < self->entries.count; index++) {
        const berth_snapshot_entry *entry = &self->entries.items[index];
        if (entry->block != range->block || entry->offset >= range->base + range->size)
            break;
        berth_usage own = usage_of_entry(entry);
        berth__usage_add(&usage, &own);
        add_gap(range, &usage, entry->offset - end, padding);
        end = entry->offset + entry->size;
        padding = entry->padding;
        range->entry_count++;
    }
    if (!range->dedicated)
        add_gap(range, &usage, range->base + range->size - end, padding);
    range->live_bytes = usage.live_bytes;
    return usage;
}

/* Adds every range to its memory type and pool. Drops the range for a whole block if any pool has a range in it. */
static void sum_ranges(full_snapshot *self) {
    uint32_t kept = 0;
    uint32_t next_entry = 0;
    for (uint32_t index = 0; index < self->ranges.count; index++) {
        range_copy range = self->ranges.items[index];
        berth_usage *type = &self->base.types[range.type];
        berth_usage whole = {.blocks = 1, .reserved_bytes = range.size};
        berth__usage_add(range.pool == NO_POOL ? type : &self->pools.items[range.pool], &whole);
        if (range.pool == NO_POOL && kept && self->ranges.items[kept - 1].block == range.block)
            continue;
        berth_usage usage = walk_range(self, &range, next_entry);
        next_entry += range.entry_count;
        berth__usage_add(type, &usage);
        if (range.pool != NO_POOL)
            berth__usage_add(&self->pools.items[range.pool], &usage);
        self->ranges.items[kept++] = range;
    }
    self->ranges.count = kept;
}

static void sum_heaps(full_snapshot *self) {
    for (uint32_t heap = 0; heap < BERTH_MAX_HEAPS; heap++)
        self->base.heaps[heap].name = "";
    for (uint32_t type = 0; type < BERTH_MAX_TYPES; type++)
        self->base.types[type].name = "";
    for (uint32_t type = 0; type < self->device.type_count; type++) {
        berth_usage *heap = &self->base.heaps[self->device.types[type].heap];
        berth__usage_add(heap, &self->base.types[type]);
        self->base.types[type].budget = heap->budget;
    }
}

static berth_status sum_names(full_snapshot *self) {
    RETURN_IF_FAILED(ARRAY_RESERVE(&self->callbacks, &self->names, self->entries.count));
    for (uint32_t index = 0; index < self->entries.count; index++)
        ARRAY_PUSH(&self->names) = usage_of_entry(&self->entries.items[index]);
    SORT(&self->names, by_name);
    berth_usage *names = self->names.items;
    uint32_t kept = 0;
    for (uint32_t index = 0; index < self->names.count; index++) {
        if (kept && !by_name(&names[kept - 1], &names[index]))
            berth__usage_add(&names[kept - 1], &names[index]);
        else
            names[kept++] = names[index];
    }
    self->names.count = kept;
    SORT(&self->names, by_live_bytes);
    return BERTH_OK;
}

berth_status berth__snapshot_sum(full_snapshot *self) {
    SORT(&self->ranges, range_order);
    SORT(&self->entries, entry_order);
    sum_ranges(self);
    sum_heaps(self);
    RETURN_IF_FAILED(sum_names(self));
    self->base.pools = self->pools.items;
    self->base.pool_count = self->pools.count;
    self->base.names = self->names.items;
    self->base.name_count = self->names.count;
    self->base.entries = self->entries.items;
    self->base.entry_count = self->entries.count;
    return BERTH_OK;
}
