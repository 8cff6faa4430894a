/* Writes a snapshot as JSON in the GpuMemDump format of VMA and D3D12MA. The schema allows extra keys in "General"
 * and in blocks, so Berth's own data goes there. */
#include "inspect/sink.h"
#include "inspect/snapshot.h"

#define COUNT(key) "\"" key "\":%" PRIu64

static const char *comma_if(bool follows) {
    return follows ? "," : "";
}

/* Opens an object in an array, and writes its name. `follows` is true for all but the first object. */
static void begin_named(sink *out, bool follows, const char *name) {
    berth__print_json(out, follows ? ",\n{\"Name\":" : "\n{\"Name\":", name);
}

/* Returns the native usage flags, by which the dump's viewer chooses colours. The tables are indexed by the bit
 * number of Berth's usage flag. */
static uint32_t native_usage(berth_api api, const berth_snapshot_entry *entry) {
    static const uint32_t vulkan_buffer[] = {0x80, 0x40, 0x10, 0x20, 0x20, 0x100};
    static const uint32_t d3d12_buffer[] = {0, 0, 0, 0, 0x4, 0};
    static const uint32_t vulkan_texture[] = {0x4, 0x8, 0x10, 0x20, 0, 0};
    static const uint32_t d3d12_texture[] = {0, 0x4, 0x1, 0x2, 0, 0};
    bool is_vulkan = api == BERTH_API_VULKAN;
    const uint32_t *bits = entry->kind == BERTH_KIND_BUFFER ? (is_vulkan ? vulkan_buffer : d3d12_buffer)
                                                            : (is_vulkan ? vulkan_texture : d3d12_texture);
    uint32_t usage = entry->usage                        ? entry->usage
                     : entry->kind == BERTH_KIND_TARGET  ? BERTH_TEXTURE_COLOR_TARGET
                     : entry->kind == BERTH_KIND_TEXTURE ? BERTH_TEXTURE_SAMPLED
                                                         : 0;
    uint32_t native = 0;
    for (uint32_t bit = 0; bit < COUNT_OF(vulkan_buffer); bit++)
        native |= usage >> bit & 1 ? bits[bit] : 0;
    return native;
}

/* Writes an entry's keys and the closing brace. The caller writes the opening brace. */
static void write_entry(sink *out, berth_api api, const berth_snapshot_entry *entry) {
    const char *type = entry->kind == BERTH_KIND_ANY      ? "UNKNOWN"
                       : entry->kind == BERTH_KIND_BUFFER ? "BUFFER"
                       : api == BERTH_API_VULKAN          ? "IMAGE_OPTIMAL"
                                                          : "TEXTURE2D";
    berth__print(out, "\"Type\":\"%s\"," COUNT("Size") ",\"Usage\":%u", type, entry->size, native_usage(api, entry));
    if (*entry->name)
        berth__print_json(out, ",\"Name\":", entry->name);
    berth__print(out, "}");
}

static void write_gap(sink *out, uint64_t start, uint64_t end) {
    if (end > start)
        berth__print(out, "%s\n{" COUNT("Offset") ",\"Type\":\"FREE\"," COUNT("Size") "}", comma_if(start), start,
                     end - start);
}

/* Writes a block's keys and the closing brace. The caller writes the opening brace. */
static void write_block(sink *out, const full_snapshot *self, const range_copy *range) {
    berth__print(out, COUNT("TotalBytes") "," COUNT("UnusedBytes") ",", range->size, range->size - range->live_bytes);
    berth__print(out, "\"Allocations\":%u," COUNT("UnusedRanges") "," COUNT("SectionOffset") ",", range->entry_count,
                 range->gaps, range->base);
    const char *purpose = range->pool == NO_POOL ? "staging" : "retiring";
    if (range->pool == NO_POOL || range->dedicated)
        berth__print(out, "\"Purpose\":\"%s\",", range->dedicated ? purpose : "idle");
    berth__print(out, "\"Suballocations\":[");
    uint64_t end = 0;
    for (uint32_t index = 0; index < range->entry_count; index++) {
        const berth_snapshot_entry *entry = &self->entries.items[range->first_entry + index];
        uint64_t offset = entry->offset - range->base;
        write_gap(out, end, offset);
        berth__print(out, "%s\n{" COUNT("Offset") ",", comma_if(offset), offset);
        write_entry(out, self->device.api, entry);
        end = offset + entry->size;
    }
    write_gap(out, end, range->dedicated ? end : range->size);
    berth__print(out, "]}");
}

static bool is_in(const range_copy *range, uint32_t type, uint32_t pool) {
    return range->type == type && (range->pool == NO_POOL ? 0 : range->pool) == pool;
}

static bool has_ranges(const full_snapshot *self, uint32_t type, uint32_t pool) {
    for (uint32_t index = 0; index < self->ranges.count; index++)
        if (is_in(&self->ranges.items[index], type, pool))
            return true;
    return false;
}

/* Writes a pool's keys and the closing brace. PreferredBlockSize is 0, because Berth sizes blocks by demand. */
static void write_pool(sink *out, const full_snapshot *self, uint32_t type, uint32_t pool) {
    berth__print(out, "\"PreferredBlockSize\":0,\"Blocks\":{");
    for (uint32_t index = 0, written = 0; index < self->ranges.count; index++) {
        const range_copy *range = &self->ranges.items[index];
        if (!is_in(range, type, pool) || (range->dedicated && range->entry_count))
            continue;
        berth__print(out, "%s\n\"%" PRIu64 "\":{", comma_if(written++), range->block);
        write_block(out, self, range);
    }
    berth__print(out, "},\"DedicatedAllocations\":[");
    for (uint32_t index = 0, written = 0; index < self->ranges.count; index++) {
        const range_copy *range = &self->ranges.items[index];
        if (!is_in(range, type, pool) || !range->dedicated || !range->entry_count)
            continue;
        berth__print(out, "%s\n{", comma_if(written++));
        write_entry(out, self->device.api, &self->entries.items[range->first_entry]);
    }
    berth__print(out, "]}");
}

static void write_pools(sink *out, const full_snapshot *self) {
    berth__print(out, ",\n\"DefaultPools\":{");
    for (uint32_t type = 0; type < self->device.type_count; type++) {
        berth__print(out, "%s\n\"Type %u\":{", comma_if(type), type);
        write_pool(out, self, type, 0);
    }
    berth__print(out, "},\n\"CustomPools\":{");
    for (uint32_t type = 0; type < self->device.type_count; type++) {
        berth__print(out, "%s\n\"Type %u\":[", comma_if(type), type);
        for (uint32_t pool = 1, written = 0; pool < self->pools.count; pool++) {
            if (!has_ranges(self, type, pool))
                continue;
            begin_named(out, written++, self->pools.items[pool].name);
            berth__print(out, ",");
            write_pool(out, self, type, pool);
        }
        berth__print(out, "]");
    }
    berth__print(out, "}");
}

static void write_stats(sink *out, const full_snapshot *self, const char *key, uint32_t types) {
    berth_usage sum = {0};
    for (uint32_t type = 0; type < self->device.type_count; type++)
        if (types >> type & 1)
            berth__usage_add(&sum, &self->base.types[type]);
    /* The schema's unused ranges include padding, which free_ranges does not. */
    uint64_t gaps = 0;
    for (uint32_t index = 0; index < self->ranges.count; index++)
        gaps += types >> self->ranges.items[index].type & 1 ? self->ranges.items[index].gaps : 0;
    berth__print(out, "\"%s\":{" COUNT("BlockCount") "," COUNT("BlockBytes") ",", key, sum.blocks, sum.reserved_bytes);
    berth__print(out, COUNT("AllocationCount") "," COUNT("AllocationBytes") "," COUNT("UnusedRangeCount") "}",
                 sum.allocations, sum.live_bytes, gaps);
}

static void write_flags(sink *out, uint32_t flags) {
    static const char names[][20] = {"DEVICE_LOCAL",     "HOST_VISIBLE", "HOST_COHERENT",      "HOST_CACHED",
                                     "LAZILY_ALLOCATED", "PROTECTED",    "DEVICE_COHERENT_AMD"};
    berth__print(out, "\"Flags\":[");
    for (uint32_t bit = 0, written = 0; bit < COUNT_OF(names); bit++)
        if (flags >> bit & 1)
            berth__print(out, "%s\"%s\"", comma_if(written++), names[bit]);
    berth__print(out, "],");
}

static void write_heap(sink *out, const full_snapshot *self, uint32_t heap) {
    berth__print(out, "%s\n\"Heap %u\":{", comma_if(heap), heap);
    write_flags(out, self->device.heaps[heap].device_local ? BERTH_TYPE_DEVICE_LOCAL : 0);
    berth__print(out, COUNT("Size") ",\"Budget\":{" COUNT("BudgetBytes") "," COUNT("UsageBytes") "},\"MemoryPools\":{",
                 self->device.heaps[heap].size, self->base.heaps[heap].budget, self->heap_usage[heap]);
    uint32_t types = 0;
    for (uint32_t type = 0; type < self->device.type_count; type++) {
        if (self->device.types[type].heap != heap)
            continue;
        berth__print(out, "%s\n\"Type %u\":{", comma_if(types), type);
        write_flags(out, self->device.types[type].flags);
        write_stats(out, self, "Stats", 1U << type);
        berth__print(out, "}");
        types |= 1U << type;
    }
    berth__print(out, "},");
    write_stats(out, self, "Stats", types);
    berth__print(out, "}");
}

static void write_usages(sink *out, const char *key, const berth_usage *usages, uint32_t count) {
    berth__print(out, ",\n\"%s\":[", key);
    for (uint32_t index = 0; index < count; index++) {
        const berth_usage *each = &usages[index];
        begin_named(out, index, each->name);
        if (each->budget != UINT64_MAX)
            berth__print(out, "," COUNT("BudgetBytes"), each->budget);
        berth__print(out, "," COUNT("PeakBytes") "," COUNT("PaddingBytes") "," COUNT("LargestFreeRange") "}",
                     each->peak_bytes, each->padding_bytes, each->largest_free_range);
    }
    berth__print(out, "]");
}

static void write_plans(sink *out, const full_snapshot *self) {
    berth__print(out, ",\n\"TransientHeaps\":[");
    for (uint32_t number = 0; number < self->plans.count; number++) {
        const plan_copy *plan = &self->plans.items[number];
        begin_named(out, number > 0, plan->name);
        berth__print(out, ",\"Resources\":[");
        for (uint32_t index = 0; index < plan->member_count; index++) {
            const member_copy *member = &self->members.items[plan->first_member + index];
            berth__print(out, "%s\n{\"FirstPass\":%u,\"LastPass\":%u," COUNT("Offset") ",", comma_if(index),
                         member->first_pass, member->last_pass, member->entry.offset);
            write_entry(out, self->device.api, &member->entry);
        }
        berth__print(out, "]}");
    }
    berth__print(out, "]");
}

/* Opens the dump, and writes its "General" object. */
static void write_general(sink *out, const full_snapshot *self) {
    const berth_stats *totals = &self->base.totals;
    const char *api = self->device.api == BERTH_API_VULKAN ? "Vulkan" : "Direct3D 12";
    berth__print(out, "{\"General\":{\"API\":\"%s\"", api);
    berth__print_json(out, ",\"GPU\":", self->device.name);
    berth__print(out, ",\"maxMemoryAllocationCount\":%u,\n\"Berth\":{" COUNT("PeakBytes") ",",
                 self->device.max_block_count, totals->peak_reserved_bytes);
    berth__print(out, COUNT("UploadedBytes") "," COUNT("MovedBytes") "," COUNT("EvictedBytes"), totals->uploaded_bytes,
                 totals->moved_bytes, totals->evicted_bytes);
    write_usages(out, "Heaps", self->base.heaps, self->device.heap_count);
    write_usages(out, "Pools", self->pools.items, self->pools.count);
    write_plans(out, self);
    berth__print(out, "}},\n");
}

bool berth_snapshot_dump(const berth_snapshot *snapshot, berth_writer writer) {
    if (!snapshot || !writer.write)
        return false;
    const full_snapshot *self = (const full_snapshot *)snapshot;
    sink out = {.writer = writer};
    write_general(&out, self);
    write_stats(&out, self, "Total", UINT32_MAX);
    berth__print(&out, ",\n\"MemoryInfo\":{");
    for (uint32_t heap = 0; heap < self->device.heap_count; heap++)
        write_heap(&out, self, heap);
    berth__print(&out, "}");
    write_pools(&out, self);
    berth__print(&out, "}\n");
    return berth__sink_flush(&out);
}
