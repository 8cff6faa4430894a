/* Compares Berth's defragmentation with VMA's full algorithm, on the driver that does nothing. Neither side copies a
 * byte. */
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/number.h"
#include "base/platform.h"
#include "bench.h"

/* The scene is filled to this size, and then FREED_PERCENT of its assets are freed at random to fragment it. */
#define FILLED BERTH_GIB(2)
#define FREED_PERCENT 60
/* The limit sizes the static arrays of assets. */
#define MAX_ASSETS 20000
#define STEP_BYTES BERTH_MIB(32) /* Berth's default */
/* Both sides get this limit on the moves in a step. */
#define STEP_MOVES 512
/* Berth takes one step in each frame. The frames have to be enough for it to finish and to release its empty blocks. */
#define FRAMES 120

typedef struct asset {
    uint64_t size;
    uint64_t alignment;
    bool is_texture;
    bool survives;
} asset;

typedef struct outcome {
    uint64_t reserved_before, reserved, moved, steps, ns;
} outcome;

static double uniform(uint64_t *seed) {
    return ((double)(draw(seed) % 1000000) + 0.5) / 1000000;
}

/* Returns a random block-compressed texture or mesh, sized as in an open world. */
static asset draw_asset(uint64_t *seed) {
    static const uint32_t percent_up_to_side[] = {6, 16, 36, 64, 88, 98, 100};
    static const uint32_t texels_in_byte[] = {1, 1, 2, 4};
    asset made = {.alignment = 256, .is_texture = draw(seed) % 3 == 0, .survives = draw(seed) % 100 >= FREED_PERCENT};
    if (made.is_texture) {
        uint64_t side = 64;
        for (uint64_t percent = draw(seed) % 100, index = 0; percent >= percent_up_to_side[index]; index++)
            side *= 2;
        made.size = side * side / texels_in_byte[draw(seed) % 4] * 4 / 3;
        made.alignment = made.size > 65536 ? 65536 : 4096;
    } else {
        double radius = sqrt(-2 * log(uniform(seed)));
        made.size = min_u64((uint64_t)exp(10.5 + 1.7 * radius * cos(6.283185307 * uniform(seed))) + 64, BERTH_MIB(24));
    }
    made.size = round_up(made.size, made.alignment);
    return made;
}

static outcome defragment_with_berth(const asset *assets, uint32_t count) {
    static berth_allocation live[MAX_ASSETS];
    static berth_move moves[STEP_MOVES];
    berth_vulkan_desc vulkan = null_vulkan(NULL);
    berth_manager *gpu;
    MUST(berth_vulkan_create(&vulkan, &gpu));
    for (uint32_t index = 0; index < count; index++)
        MUST(berth_allocation_create(
            gpu,
            &(berth_allocation_desc){assets[index].size, assets[index].alignment,
                                     assets[index].is_texture ? BERTH_KIND_TEXTURE : BERTH_KIND_BUFFER,
                                     .memory.flags = BERTH_MEMORY_MOVABLE},
            &live[index]));
    for (uint32_t index = 0; index < count; index++)
        if (!assets[index].survives)
            MUST(berth_allocation_destroy(gpu, live[index]));
    outcome result = {.reserved_before = null_vulkan_usage().reserved};
    for (int frame = 0; frame < FRAMES; frame++) {
        berth_defragment_result done;
        berth_tick(gpu);
        uint64_t start = berth__clock_ns();
        MUST(berth_defragment_plan(gpu, &(berth_defragment_desc){.max_moves = STEP_MOVES}, moves, &done));
        for (uint32_t index = 0; index < done.moves; index++)
            MUST(berth_move_commit(gpu, moves[index]));
        result.ns += berth__clock_ns() - start;
        result.moved += done.bytes;
        result.steps += done.moves != 0;
    }
    result.reserved = null_vulkan_usage().reserved;
    berth_destroy(gpu);
    return result;
}

static outcome defragment_with_vma(const asset *assets, uint32_t count) {
    static VmaAllocation live[MAX_ASSETS];
    berth_vulkan_desc vulkan = null_vulkan(NULL);
    VmaAllocator allocator = open_vma(&vulkan, 0);
    for (uint32_t index = 0; index < count; index++)
        live[index] = vma_allocate_as(allocator, assets[index].size, assets[index].alignment, assets[index].is_texture,
                                      BERTH_INTENT_DEVICE);
    for (uint32_t index = 0; index < count; index++)
        if (!assets[index].survives)
            vmaFreeMemory(allocator, live[index]);
    outcome result = {.reserved_before = null_vulkan_usage().reserved};
    VmaDefragmentationInfo info = {.flags = VMA_DEFRAGMENTATION_FLAG_ALGORITHM_FULL_BIT,
                                   .maxBytesPerPass = STEP_BYTES,
                                   .maxAllocationsPerPass = STEP_MOVES};
    VmaDefragmentationContext context;
    VmaDefragmentationPassMoveInfo pass;
    VmaDefragmentationStats stats;
    uint64_t start = berth__clock_ns();
    MUST(vmaBeginDefragmentation(allocator, &info, &context));
    for (bool has_more = true; has_more && vmaBeginDefragmentationPass(allocator, context, &pass); result.steps++)
        has_more = vmaEndDefragmentationPass(allocator, context, &pass);
    vmaEndDefragmentation(allocator, context, &stats);
    result.ns = berth__clock_ns() - start;
    result.moved = stats.bytesMoved;
    result.reserved = null_vulkan_usage().reserved;
    for (uint32_t index = 0; index < count; index++)
        if (assets[index].survives)
            vmaFreeMemory(allocator, live[index]);
    vmaDestroyAllocator(allocator);
    return result;
}

static void report_side(const char *name, outcome result, uint64_t live_bytes, cJSON *root) {
    if (!root) {
        printf("%-26s %14.3f %14.3f %14.3f %8" PRIu64 " %12.2f\n", name,
               (double)result.reserved_before / (double)live_bytes, (double)result.reserved / (double)live_bytes,
               (double)result.moved / (double)live_bytes, result.steps, (double)result.ns / 1e6);
        return;
    }
    cJSON *figures = cJSON_AddObjectToObject(root, name);
    json_add_count(figures, "reserved_bytes_before", result.reserved_before);
    json_add_count(figures, "reserved_bytes", result.reserved);
    json_add_count(figures, "moved_bytes", result.moved);
    json_add_count(figures, "steps", result.steps);
    json_add_count(figures, "planning_ns", result.ns);
}

void measure_defragmentation(cJSON *root) {
    static asset assets[MAX_ASSETS];
    uint64_t seed = 1;
    uint64_t live_bytes = 0;
    uint32_t count = 0;
    for (uint64_t filled = 0; filled < FILLED && count < MAX_ASSETS; filled += assets[count++].size) {
        assets[count] = draw_asset(&seed);
        live_bytes += assets[count].survives ? assets[count].size : 0;
    }
    if (root)
        json_add_count(root, "live_bytes", live_bytes);
    else
        printf("\n%-26s %14s %14s %14s %8s %12s\n", "defragmenting, over live", "reserved before", "reserved after",
               "moved", "steps", "planning ms");
    report_side("berth", defragment_with_berth(assets, count), live_bytes, root);
    report_side("vma", defragment_with_vma(assets, count), live_bytes, root);
}

/* Sets up the row that times a defragmentation step with nothing to do, among movable buffers. */
static void *open_idle(const step *first, uint32_t live) {
    berth_manager *gpu;
    MUST(berth_vulkan_create(real_vulkan(), &gpu));
    for (uint32_t slot = 0; slot < live; slot++)
        MUST(berth_buffer_create(
            gpu,
            &(berth_buffer_desc){.size = first[slot].size, BERTH_BUFFER_VERTEX, .memory.flags = BERTH_MEMORY_MOVABLE},
            &(berth_buffer){0}));
    return gpu;
}

static void run_idle(void *gpu, const step *steps, uint32_t count) {
    (void)steps;
    berth_defragment_result done;
    for (uint32_t index = 0; index < count; index++)
        MUST(berth_defragment(gpu, NULL, &done) || done.moves);
}

static void close_idle(void *gpu) {
    berth_destroy(gpu);
}

const contender our_idle_side = {"Berth", open_idle, run_idle, close_idle};
