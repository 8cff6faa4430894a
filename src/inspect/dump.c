/* A snapshot as a GpuMemDump. The schema leaves "General" and blocks open, so what only Berth knows goes there. */
#include "inspect/sink.h"
#include "inspect/snapshot.h"

#define COUNT(key) "\"" key "\":%" PRIu64

static const char *comma_if(bool follows) {
    return follows ? "," : "";
}

/* The native usage flags that the viewer colours by. */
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

/* With the closing brace, but not the opening one. */
static void write_entry(sink *out, berth_api api, const berth_snapshot_entry *entry) {
    const char *type = entry->kind == BERTH_KIND_ANY      ? "UNKNOWN"
                       : entry->kind == BERTH_KIND_BUFFER ? "BUFFER"
                       : api == BERTH_API_VULKAN          ? "IMAGE_OPTIMAL"
                                                          : "TEXTURE2D";
    berth__sink_print(out, "\"Type\":\"%s\"," COUNT("Size") ",\"Usage\":%u", type, entry->size,
                      native_usage(api, entry));
    if (*entry->name) {
        berth__sink_print(out, ",\"Name\":");
        berth__sink_json_string(out, entry->name);
    }
    berth__sink_print(out, "}");
}

static void write_gap(sink *out, uint64_t start, uint64_t end) {
    if (end > start)
        berth__sink_print(out, "%s\n{" COUNT("Offset") ",\"Type\":\"FREE\"," COUNT("Size") "}", comma_if(start), start,
                          end - start);
}

static void write_block(sink *out, const whole_snapshot *self, const portion *part) {
    berth__sink_print(out, "\n\"%" PRIu64 "\":{" COUNT("TotalBytes") "," COUNT("UnusedBytes") ",", part->block,
                      part->size, part->size - part->live_bytes);
    berth__sink_print(out, "\"Allocations\":%u," COUNT("UnusedRanges") "," COUNT("SectionOffset") ",",
                      part->entry_count, part->gaps, part->base);
    if (part->pool == NO_POOL || part->dedicated)
        berth__sink_print(out, "\"Purpose\":\"%s\",",
                          !part->dedicated        ? "idle"
                          : part->pool == NO_POOL ? "staging"
                                                  : "retiring");
    berth__sink_print(out, "\"Suballocations\":[");
    uint64_t end = 0;
    for (uint32_t index = 0; index < part->entry_count; index++) {
        const berth_snapshot_entry *entry = &self->entries.items[part->first_entry + index];
        uint64_t offset = entry->offset - part->base;
        write_gap(out, end, offset);
        berth__sink_print(out, "%s\n{" COUNT("Offset") ",", comma_if(offset), offset);
        write_entry(out, self->device.api, entry);
        end = offset + entry->size;
    }
    write_gap(out, end, part->dedicated ? end : part->size);
    berth__sink_print(out, "]}");
}

static bool is_in(const portion *part, uint32_t type, uint32_t pool) {
    return part->type == type && (part->pool == NO_POOL ? 0 : part->pool) == pool;
}

static bool has_portions(const whole_snapshot *self, uint32_t type, uint32_t pool) {
    for (uint32_t index = 0; index < self->portions.count; index++)
        if (is_in(&self->portions.items[index], type, pool))
            return true;
    return false;
}

/* With the closing brace. Blocks are sized by use, so no size is preferred. */
static void write_pool(sink *out, const whole_snapshot *self, uint32_t type, uint32_t pool) {
    berth__sink_print(out, "\"PreferredBlockSize\":0,\"Blocks\":{");
    for (uint32_t index = 0, written = 0; index < self->portions.count; index++) {
        const portion *part = &self->portions.items[index];
        if (!is_in(part, type, pool) || (part->dedicated && part->entry_count))
            continue;
        berth__sink_print(out, "%s", comma_if(written++));
        write_block(out, self, part);
    }
    berth__sink_print(out, "},\"DedicatedAllocations\":[");
    for (uint32_t index = 0, written = 0; index < self->portions.count; index++) {
        const portion *part = &self->portions.items[index];
        if (!is_in(part, type, pool) || !part->dedicated || !part->entry_count)
            continue;
        berth__sink_print(out, "%s\n{", comma_if(written++));
        write_entry(out, self->device.api, &self->entries.items[part->first_entry]);
    }
    berth__sink_print(out, "]}");
}

static void write_pools(sink *out, const whole_snapshot *self) {
    berth__sink_print(out, ",\n\"DefaultPools\":{");
    for (uint32_t type = 0; type < self->device.type_count; type++) {
        berth__sink_print(out, "%s\n\"Type %u\":{", comma_if(type), type);
        write_pool(out, self, type, 0);
    }
    berth__sink_print(out, "},\n\"CustomPools\":{");
    for (uint32_t type = 0; type < self->device.type_count; type++) {
        berth__sink_print(out, "%s\n\"Type %u\":[", comma_if(type), type);
        for (uint32_t pool = 1, written = 0; pool < self->pools.count; pool++) {
            if (!has_portions(self, type, pool))
                continue;
            berth__sink_print(out, "%s\n{\"Name\":", comma_if(written++));
            berth__sink_json_string(out, self->pools.items[pool].name);
            berth__sink_print(out, ",");
            write_pool(out, self, type, pool);
        }
        berth__sink_print(out, "]");
    }
    berth__sink_print(out, "}");
}

static void write_stats(sink *out, const whole_snapshot *self, const char *key, uint32_t types) {
    berth_usage sum = {0};
    for (uint32_t type = 0; type < self->device.type_count; type++) {
        if (!(types >> type & 1))
            continue;
        sum.blocks += self->shown.types[type].blocks;
        sum.reserved_bytes += self->shown.types[type].reserved_bytes;
        sum.allocations += self->shown.types[type].allocations;
        sum.live_bytes += self->shown.types[type].live_bytes;
    }
    for (uint32_t index = 0; index < self->portions.count; index++)
        sum.free_ranges += types >> self->portions.items[index].type & 1 ? self->portions.items[index].gaps : 0;
    berth__sink_print(out, "\"%s\":{" COUNT("BlockCount") "," COUNT("BlockBytes") ",", key, sum.blocks,
                      sum.reserved_bytes);
    berth__sink_print(out, COUNT("AllocationCount") "," COUNT("AllocationBytes") "," COUNT("UnusedRangeCount") "}",
                      sum.allocations, sum.live_bytes, sum.free_ranges);
}

static void write_flags(sink *out, uint32_t flags) {
    static const char names[][20] = {"DEVICE_LOCAL",     "HOST_VISIBLE", "HOST_COHERENT",      "HOST_CACHED",
                                     "LAZILY_ALLOCATED", "PROTECTED",    "DEVICE_COHERENT_AMD"};
    berth__sink_print(out, "\"Flags\":[");
    for (uint32_t bit = 0, written = 0; bit < COUNT_OF(names); bit++)
        if (flags >> bit & 1)
            berth__sink_print(out, "%s\"%s\"", comma_if(written++), names[bit]);
    berth__sink_print(out, "],");
}

static void write_heap(sink *out, const whole_snapshot *self, uint32_t heap) {
    berth__sink_print(out, "%s\n\"Heap %u\":{", comma_if(heap), heap);
    write_flags(out, self->device.heaps[heap].device_local ? BERTH_TYPE_DEVICE_LOCAL : 0);
    berth__sink_print(out,
                      COUNT("Size") ",\"Budget\":{" COUNT("BudgetBytes") "," COUNT("UsageBytes") "},\"MemoryPools\":{",
                      self->device.heaps[heap].size, self->shown.heaps[heap].budget, self->heap_usage[heap]);
    uint32_t types = 0;
    for (uint32_t type = 0; type < self->device.type_count; type++) {
        if (self->device.types[type].heap != heap)
            continue;
        berth__sink_print(out, "%s\n\"Type %u\":{", comma_if(types), type);
        write_flags(out, self->device.types[type].flags);
        write_stats(out, self, "Stats", 1U << type);
        berth__sink_print(out, "}");
        types |= 1U << type;
    }
    berth__sink_print(out, "},");
    write_stats(out, self, "Stats", types);
    berth__sink_print(out, "}");
}

static void write_usages(sink *out, const char *key, const berth_usage *usages, uint32_t count) {
    berth__sink_print(out, ",\n\"%s\":[", key);
    for (uint32_t index = 0; index < count; index++) {
        const berth_usage *each = &usages[index];
        berth__sink_print(out, "%s\n{\"Name\":", comma_if(index));
        berth__sink_json_string(out, each->name);
        if (each->budget != UINT64_MAX)
            berth__sink_print(out, "," COUNT("BudgetBytes"), each->budget);
        berth__sink_print(out, "," COUNT("PeakBytes") "," COUNT("PaddingBytes") "," COUNT("LargestFreeRange") "}",
                          each->peak_bytes, each->padding_bytes, each->largest_free_range);
    }
    berth__sink_print(out, "]");
}

static void write_plan(sink *out, const whole_snapshot *self, const plan_copy *plan) {
    berth__sink_print(out, "\n{\"Name\":");
    berth__sink_json_string(out, plan->name);
    berth__sink_print(out, ",\"Resources\":[");
    for (uint32_t index = 0; index < plan->member_count; index++) {
        const planned *each = &self->members.items[plan->first_member + index];
        berth__sink_print(out, "%s\n{\"FirstPass\":%u,\"LastPass\":%u," COUNT("Offset") ",", comma_if(index),
                          each->first_pass, each->last_pass, each->offset);
        write_entry(out, self->device.api,
                    &(berth_snapshot_entry){.name = each->name, .size = each->size, .kind = each->kind});
    }
    berth__sink_print(out, "]}");
}

static void write_general(sink *out, const whole_snapshot *self) {
    const berth_stats *totals = &self->shown.totals;
    berth__sink_print(
        out, "\"General\":{\"API\":\"%s\",\"GPU\":", self->device.api == BERTH_API_VULKAN ? "Vulkan" : "Direct3D 12");
    berth__sink_json_string(out, self->device.name);
    berth__sink_print(out, ",\"maxMemoryAllocationCount\":%u,\n\"Berth\":{" COUNT("PeakBytes") ",",
                      self->device.max_block_count, totals->peak_reserved_bytes);
    berth__sink_print(out, COUNT("UploadedBytes") "," COUNT("MovedBytes") "," COUNT("EvictedBytes"),
                      totals->uploaded_bytes, totals->moved_bytes, totals->evicted_bytes);
    write_usages(out, "Heaps", self->shown.heaps, self->device.heap_count);
    write_usages(out, "Pools", self->pools.items, self->pools.count);
    berth__sink_print(out, ",\n\"TransientHeaps\":[");
    for (uint32_t index = 0; index < self->plans.count; index++) {
        berth__sink_print(out, "%s", comma_if(index));
        write_plan(out, self, &self->plans.items[index]);
    }
    berth__sink_print(out, "]}},\n");
}

bool berth_snapshot_dump(const berth_snapshot *snapshot, berth_writer writer) {
    if (!snapshot || !writer.write)
        return false;
    const whole_snapshot *self = (const whole_snapshot *)snapshot;
    sink out = {.writer = writer};
    berth__sink_print(&out, "{");
    write_general(&out, self);
    write_stats(&out, self, "Total", UINT32_MAX);
    berth__sink_print(&out, ",\n\"MemoryInfo\":{");
    for (uint32_t heap = 0; heap < self->device.heap_count; heap++)
        write_heap(&out, self, heap);
    berth__sink_print(&out, "}");
    write_pools(&out, self);
    berth__sink_print(&out, "}\n");
    return berth__sink_flush(&out);
}
