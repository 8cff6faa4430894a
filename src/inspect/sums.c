/* From a snapshot's copies to its statistics. */
#include <stdlib.h>
#include <string.h>

#include "base/number.h"
#include "inspect/snapshot.h"

static int compare(uint64_t a, uint64_t b) {
    return (a > b) - (a < b);
}

/* A block's own portion follows those of the pools in it. */
static int portion_order(const void *left, const void *right) {
    const portion *a = left;
    const portion *b = right;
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

static void add_usage(berth_usage *sum, const berth_usage *part) {
    sum->allocations += part->allocations;
    sum->live_bytes += part->live_bytes;
    sum->padding_bytes += part->padding_bytes;
    sum->blocks += part->blocks;
    sum->reserved_bytes += part->reserved_bytes;
    sum->free_ranges += part->free_ranges;
    sum->largest_free_range = max_u64(sum->largest_free_range, part->largest_free_range);
}

static berth_usage usage_of_entry(const berth_snapshot_entry *entry) {
    return (berth_usage){
        .name = entry->name, .allocations = 1, .live_bytes = entry->size, .padding_bytes = entry->padding};
}

static void add_gap(portion *part, berth_usage *usage, uint64_t gap, uint64_t padding) {
    part->gaps += gap > 0;
    usage->free_ranges += gap > padding;
    usage->largest_free_range = max_u64(usage->largest_free_range, subtract_or_zero(gap, padding));
}

/* Gives the portion its entries, which start at `first`. */
static berth_usage walk_portion(const whole_snapshot *self, portion *part, uint32_t first) {
    berth_usage usage = {0};
    uint64_t end = part->base;
    uint64_t padding = 0;
    part->first_entry = first;
    for (uint32_t index = first; index < self->entries.count; index++) {
        const berth_snapshot_entry *entry = &self->entries.items[index];
        if (entry->block != part->block || entry->offset >= part->base + part->size)
            break;
        berth_usage own = usage_of_entry(entry);
        add_usage(&usage, &own);
        add_gap(part, &usage, entry->offset - end, padding);
        end = entry->offset + entry->size;
        padding = entry->padding;
        part->entry_count++;
    }
    if (!part->dedicated)
        add_gap(part, &usage, part->base + part->size - end, padding);
    part->live_bytes = usage.live_bytes;
    return usage;
}

/* Keeps a block's own portion only if no pool has any of the block. */
static void sum_portions(whole_snapshot *self) {
    uint32_t kept = 0;
    uint32_t next_entry = 0;
    for (uint32_t index = 0; index < self->portions.count; index++) {
        portion part = self->portions.items[index];
        berth_usage *type = &self->shown.types[part.type];
        berth_usage whole = {.blocks = 1, .reserved_bytes = part.size};
        add_usage(part.pool == NO_POOL ? type : &self->pools.items[part.pool], &whole);
        if (part.pool == NO_POOL && kept && self->portions.items[kept - 1].block == part.block)
            continue;
        berth_usage usage = walk_portion(self, &part, next_entry);
        next_entry += part.entry_count;
        add_usage(type, &usage);
        if (part.pool != NO_POOL)
            add_usage(&self->pools.items[part.pool], &usage);
        self->portions.items[kept++] = part;
    }
    self->portions.count = kept;
}

static void sum_heaps(whole_snapshot *self) {
    for (uint32_t heap = 0; heap < BERTH_MAX_HEAPS; heap++)
        self->shown.heaps[heap].name = "";
    for (uint32_t type = 0; type < BERTH_MAX_TYPES; type++)
        self->shown.types[type].name = "";
    for (uint32_t type = 0; type < self->device.type_count; type++) {
        berth_usage *heap = &self->shown.heaps[self->device.types[type].heap];
        add_usage(heap, &self->shown.types[type]);
        self->shown.types[type].budget = heap->budget;
    }
}

static berth_status sum_names(whole_snapshot *self) {
    RETURN_IF_FAILED(ARRAY_RESERVE(&self->callbacks, &self->names, self->entries.count));
    for (uint32_t index = 0; index < self->entries.count; index++)
        ARRAY_PUSH(&self->names) = usage_of_entry(&self->entries.items[index]);
    SORT(&self->names, by_name);
    berth_usage *names = self->names.items;
    uint32_t kept = 0;
    for (uint32_t index = 0; index < self->names.count; index++) {
        if (kept && !by_name(&names[kept - 1], &names[index]))
            add_usage(&names[kept - 1], &names[index]);
        else
            names[kept++] = names[index];
    }
    self->names.count = kept;
    SORT(&self->names, by_live_bytes);
    return BERTH_OK;
}

berth_status berth__snapshot_sum(whole_snapshot *self) {
    SORT(&self->portions, portion_order);
    SORT(&self->entries, entry_order);
    sum_portions(self);
    sum_heaps(self);
    RETURN_IF_FAILED(sum_names(self));
    self->shown.pools = self->pools.items;
    self->shown.pool_count = self->pools.count;
    self->shown.names = self->names.items;
    self->shown.name_count = self->names.count;
    self->shown.entries = self->entries.items;
    self->shown.entry_count = self->entries.count;
    return BERTH_OK;
}
