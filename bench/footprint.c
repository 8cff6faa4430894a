/* Measures the driver memory that a trace takes under Berth and under VMA, on one layout. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <uthash.h>

#include "bench.h"
#include "formats/layout.h"
#include "formats/trace.h"
#include "replay/replay.h"

typedef struct held {
    uint64_t id;
    VmaAllocation allocation;
    UT_hash_handle hh;
} held;

VmaAllocation vma_allocate_as(VmaAllocator allocator, uint64_t size, uint64_t alignment, bool is_image,
                              berth_intent intent) {
    static const VmaMemoryUsage usages[] = {VMA_MEMORY_USAGE_GPU_ONLY, VMA_MEMORY_USAGE_CPU_ONLY,
                                            VMA_MEMORY_USAGE_GPU_TO_CPU, VMA_MEMORY_USAGE_CPU_TO_GPU};
    VmaAllocationCreateInfo info = {.usage = usages[intent]};
    VmaAllocation made;
    void *resource = &info;
    null_vulkan_expect(size, alignment);
    if (is_image)
        MUST(vmaAllocateMemoryForImage(allocator, resource, &info, &made, NULL));
    else
        MUST(vmaAllocateMemoryForBuffer(allocator, resource, &info, &made, NULL));
    return made;
}

static void release(VmaAllocator allocator, held **live, held *entry) {
    vmaFreeMemory(allocator, entry->allocation);
    HASH_DEL(*live, entry);
    free(entry);
}

/* Berth has already replayed the trace, so the trace is valid. */
static null_usage replay_with_vma(const char *trace, const berth_device_info *device, uint64_t block_size) {
    problem why;
    table *rows = trace_open(trace, &why);
    if (!rows)
        give_up(why.text);
    berth_vulkan_desc vulkan = null_vulkan(device);
    VmaAllocator allocator = open_vma(&vulkan, block_size);
    held *live = NULL;
    trace_row next;
    while (trace_next(rows, &next, &why) == READ_ROW) {
        held *entry;
        HASH_FIND(hh, live, &next.id, sizeof next.id, entry);
        if (next.op == TRACE_FREE && entry)
            release(allocator, &live, entry);
        if (next.op != TRACE_ALLOC)
            continue;
        entry = allocate_or_exit(1, sizeof *entry);
        *entry = (held){.id = next.id,
                        .allocation = vma_allocate_as(allocator, next.size, next.alignment,
                                                      next.kind != BERTH_KIND_BUFFER, next.intent)};
        HASH_ADD(hh, live, id, sizeof entry->id, entry);
    }
    while (live)
        release(allocator, &live, live); // NOLINT(clang-analyzer-unix.Malloc): HASH_DEL moved the head on
    vmaDestroyAllocator(allocator);
    table_close(rows);
    return null_vulkan_usage();
}

bool measure_footprint(const char *trace, const char *device_name, cJSON *list, problem *why) {
    static const char *const keys[] = {"berth", "vma", "vma_16_mib"};
    berth_device_info device;
    replay_result result;
    if (!layout_load(device_name, &device, why))
        return false;
    bool played = replay_run(
        &(replay_desc){.trace = trace, .fixture = {.backend = FIXTURE_BACKEND_SIM, .device = &device}}, &result, why);
    replay_pools_free(&result.pools);
    if (!played)
        return false;
    if (result.failed || !result.allocations || device.api != BERTH_API_VULKAN)
        return PROBLEM(why, "the comparison needs a Vulkan device, and a trace that fits it");
    null_usage sides[] = {{0, result.peak_reserved_bytes, result.driver_allocations},
                          replay_with_vma(trace, &device, 0),
                          replay_with_vma(trace, &device, BERTH_MIB(16))};
    const char *file = strrchr(trace, '/') ? strrchr(trace, '/') + 1 : trace;
    cJSON *entry = list ? json_append_object(list) : NULL;
    if (entry) {
        json_add_text(entry, "trace", file);
        json_add_text(entry, "device", device.name);
        json_add_count(entry, "peak_live_bytes", result.peak_live_bytes);
    } else {
        printf("%-20.20s %-26.26s", file, device.name);
    }
    for (size_t side = 0; side < COUNT_OF(sides); side++) {
        cJSON *figures = entry ? cJSON_AddObjectToObject(entry, keys[side]) : NULL;
        if (figures) {
            json_add_count(figures, "peak_reserved_bytes", sides[side].peak_reserved);
            json_add_count(figures, "driver_allocations", sides[side].allocations);
        } else {
            printf(" %7.2f (%4" PRIu64 ")%s", (double)sides[side].peak_reserved / (double)result.peak_live_bytes,
                   sides[side].allocations, side + 1 < COUNT_OF(sides) ? "" : "\n");
        }
    }
    return true;
}
