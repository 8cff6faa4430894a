/* Times the allocation of mapped memory for one frame, `live` ranges in each frame. Each side gives a pointer and an
 * offset. */
#include <stdlib.h>

#include "bench.h"

/* The ring is large enough for the ranges of all frames in flight. */
#define RING_SIZE BERTH_MIB(64)

typedef struct state {
    berth_manager *gpu;
    berth_frame_cursor cursor;
    VmaAllocator allocator;
    VmaPool pool;
    VmaAllocation *allocations;
    uint32_t live;
    berth_frame_range ranges[];
} state;

static state *open_empty(uint32_t live) {
    state *self = allocate_or_exit(1, sizeof *self + live * sizeof *self->ranges);
    self->live = live;
    return self;
}

/* Uses the simulated device, so that the time includes no driver's submission. */
static void *open_berth(const step *first, uint32_t live) {
    (void)first;
    state *self = open_empty(live);
    MUST(berth_sim_create(&(berth_sim_desc){.config.frame_memory_size = RING_SIZE}, &self->gpu));
    return self;
}

static void run_berth(void *opaque, const step *steps, uint32_t count) {
    state *self = opaque;
    for (const step *next = steps; next < steps + count;) {
        MUST(berth_frame_begin(self->gpu, BERTH_FOREVER));
        for (uint32_t slot = 0; slot < self->live; slot++)
            MUST(berth_frame_alloc(self->gpu, &self->cursor, next++->size, WORK_ALIGNMENT, &self->ranges[slot]));
        MUST(berth_frame_end(self->gpu, NULL));
    }
}

static void *open_linear_pool(const step *first, uint32_t live) {
    (void)first;
    state *self = open_empty(live);
    self->allocations = allocate_or_exit(live, sizeof(VmaAllocation));
    self->allocator = open_vma(real_vulkan(), 0);
    VmaPoolCreateInfo info = {
        .flags = VMA_POOL_CREATE_LINEAR_ALGORITHM_BIT, .blockSize = RING_SIZE, .minBlockCount = 1, .maxBlockCount = 1};
    MUST(vmaFindMemoryTypeIndex(self->allocator, UINT32_MAX,
                                &(VmaAllocationCreateInfo){.requiredFlags = VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT},
                                &info.memoryTypeIndex));
    MUST(vmaCreatePool(self->allocator, &info, &self->pool));
    return self;
}

static void run_linear_pool(void *opaque, const step *steps, uint32_t count) {
    state *self = opaque;
    VmaAllocationCreateInfo how = {.flags = VMA_ALLOCATION_CREATE_MAPPED_BIT, .pool = self->pool};
    for (const step *next = steps; next < steps + count;) {
        for (uint32_t slot = 0; slot < self->live; slot++) {
            VmaAllocationInfo info;
            MUST(vmaAllocateMemory(self->allocator, &(VkMemoryRequirements){next++->size, WORK_ALIGNMENT, UINT32_MAX},
                                   &how, &self->allocations[slot], &info));
            self->ranges[slot] = (berth_frame_range){.pointer = info.pMappedData, .offset = info.offset};
        }
        for (uint32_t slot = 0; slot < self->live; slot++)
            vmaFreeMemory(self->allocator, self->allocations[slot]);
    }
}

static void close_state(void *opaque) {
    state *self = opaque;
    berth_destroy(self->gpu);
    if (self->allocator) {
        vmaDestroyPool(self->allocator, self->pool);
        vmaDestroyAllocator(self->allocator);
    }
    free(self->allocations);
    free(self);
}

typedef struct bump_state {
    char *memory;
    uint32_t live;
    berth_frame_range ranges[];
} bump_state;

static void *open_bump(const step *first, uint32_t live) {
    (void)first;
    bump_state *self = allocate_or_exit(1, sizeof *self + live * sizeof *self->ranges);
    self->memory = allocate_or_exit(1, RING_SIZE);
    self->live = live;
    return self;
}

static void run_bump(void *opaque, const step *steps, uint32_t count) {
    bump_state *self = opaque;
    for (const step *next = steps; next < steps + count;) {
        uint64_t top = 0;
        for (uint32_t slot = 0; slot < self->live; slot++) {
            uint64_t offset = (top + WORK_ALIGNMENT - 1) / WORK_ALIGNMENT * WORK_ALIGNMENT;
            top = offset + next++->size;
            MUST(top > RING_SIZE);
            self->ranges[slot].pointer = self->memory + offset;
            self->ranges[slot].offset = offset;
        }
    }
}

static void close_bump(void *opaque) {
    free(((bump_state *)opaque)->memory);
    free(opaque);
}

const contender our_frame_side = {"Berth", open_berth, run_berth, close_state};
const contender vma_frame_side = {"VMA linear pool", open_linear_pool, run_linear_pool, close_state};
const contender bump_side = {"a bare pointer bump", open_bump, run_bump, close_bump};
