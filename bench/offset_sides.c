/* Implements both sides of the rows that time the offset allocators without a manager. */
#include <stdlib.h>

#include "bench.h"

/* The space is large enough that no row runs out of it. */
#define SPACE_SIZE BERTH_GIB(8)

/* The linear and ring rows free in order, and so ignore each step's slot. A linear allocator is emptied after `live`
 * ranges. A ring has that many in flight, and gives them back a frame at a time. */
#define ORDERED_SIZE BERTH_MIB(64)
/* With 1,000 live ranges, this gives the ring four frames in flight. */
#define RANGES_IN_FRAME 250

typedef struct tlsf_state {
    berth_tlsf *space;
    berth_range slots[];
} tlsf_state;

static void *open_tlsf(const step *first, uint32_t live) {
    tlsf_state *state = allocate_or_exit(1, sizeof *state + live * sizeof *state->slots);
    MUST(berth_tlsf_create(&(berth_tlsf_desc){.size = SPACE_SIZE}, &state->space));
    for (uint32_t slot = 0; slot < live; slot++)
        MUST(berth_tlsf_alloc(state->space, first[slot].size, WORK_ALIGNMENT, &state->slots[slot]));
    return state;
}

static void run_tlsf(void *opaque, const step *steps, uint32_t count) {
    tlsf_state *state = opaque;
    for (const step *next = steps; next < steps + count; next++) {
        MUST(berth_tlsf_free(state->space, state->slots[next->slot]));
        MUST(berth_tlsf_alloc(state->space, next->size, WORK_ALIGNMENT, &state->slots[next->slot]));
    }
}

static void close_tlsf(void *opaque) {
    berth_tlsf_destroy(((tlsf_state *)opaque)->space);
    free(opaque);
}

const contender our_tlsf_side = {"Berth's TLSF", open_tlsf, run_tlsf, close_tlsf};

typedef struct virtual_range {
    VmaVirtualAllocation allocation;
    VkDeviceSize offset;
} virtual_range;

typedef struct virtual_state {
    VmaVirtualBlock block;
    uint32_t live;
    virtual_range slots[];
} virtual_state;

static void allocate_virtual(virtual_state *state, step next) {
    VmaVirtualAllocationCreateInfo info = {.size = next.size, .alignment = WORK_ALIGNMENT};
    MUST(vmaVirtualAllocate(state->block, &info, &state->slots[next.slot].allocation, &state->slots[next.slot].offset));
}

static void *open_block(VmaVirtualBlockCreateInfo info, const step *first, uint32_t live) {
    virtual_state *state = allocate_or_exit(1, sizeof *state + live * sizeof *state->slots);
    MUST(vmaCreateVirtualBlock(&info, &state->block));
    state->live = live;
    for (uint32_t slot = 0; slot < live; slot++)
        allocate_virtual(state, first[slot]);
    return state;
}

static void *open_virtual(const step *first, uint32_t live) {
    return open_block((VmaVirtualBlockCreateInfo){.size = SPACE_SIZE}, first, live);
}

static void run_virtual(void *opaque, const step *steps, uint32_t count) {
    virtual_state *state = opaque;
    for (const step *next = steps; next < steps + count; next++) {
        vmaVirtualFree(state->block, state->slots[next->slot].allocation);
        allocate_virtual(state, *next);
    }
}

static void close_virtual(void *opaque) {
    virtual_state *state = opaque;
    vmaClearVirtualBlock(state->block);
    vmaDestroyVirtualBlock(state->block);
    free(state);
}

const contender vma_virtual_side = {"VMA virtual block", open_virtual, run_virtual, close_virtual};

static void *open_ordered_virtual(const step *first, uint32_t live) {
    return open_block((VmaVirtualBlockCreateInfo){ORDERED_SIZE, VMA_VIRTUAL_BLOCK_CREATE_LINEAR_ALGORITHM_BIT, NULL},
                      first, live);
}

static void run_linear_virtual(void *opaque, const step *steps, uint32_t count) {
    virtual_state *state = opaque;
    for (const step *next = steps; next < steps + count;) {
        vmaClearVirtualBlock(state->block);
        for (uint32_t slot = 0; slot < state->live; slot++)
            allocate_virtual(state, (step){slot, next++->size});
    }
}

static void run_ring_virtual(void *opaque, const step *steps, uint32_t count) {
    virtual_state *state = opaque;
    for (uint32_t done = 0; done < count; done += RANGES_IN_FRAME) {
        uint32_t first = done % state->live;
        for (uint32_t index = 0; index < RANGES_IN_FRAME; index++)
            vmaVirtualFree(state->block, state->slots[first + index].allocation);
        for (uint32_t index = 0; index < RANGES_IN_FRAME; index++)
            allocate_virtual(state, (step){first + index, steps[done + index].size});
    }
}

const contender vma_linear_side = {"VMA linear virtual block", open_ordered_virtual, run_linear_virtual, close_virtual};
const contender vma_ring_side = {"VMA linear virtual block", open_ordered_virtual, run_ring_virtual, close_virtual};

typedef struct ordered_state {
    berth_linear *linear;
    berth_ring *ring;
    uint64_t frame;
    uint32_t live;
    uint64_t offsets[];
} ordered_state;

static void *open_ordered(const step *first, uint32_t live) {
    (void)first;
    ordered_state *state = allocate_or_exit(1, sizeof *state + live * sizeof *state->offsets);
    MUST(berth_linear_create(&(berth_linear_desc){.size = ORDERED_SIZE}, &state->linear));
    MUST(berth_ring_create(&(berth_ring_desc){.size = ORDERED_SIZE}, &state->ring));
    state->live = live;
    return state;
}

static void run_linear(void *opaque, const step *steps, uint32_t count) {
    ordered_state *state = opaque;
    for (const step *next = steps; next < steps + count;) {
        berth_linear_reset(state->linear);
        for (uint32_t slot = 0; slot < state->live; slot++)
            MUST(berth_linear_alloc(state->linear, next++->size, WORK_ALIGNMENT, &state->offsets[slot]));
    }
}

static void run_ring(void *opaque, const step *steps, uint32_t count) {
    ordered_state *state = opaque;
    for (uint32_t done = 0; done < count; done += RANGES_IN_FRAME) {
        uint32_t first = done % state->live;
        berth_ring_retire(state->ring, ++state->frame);
        for (uint32_t index = 0; index < RANGES_IN_FRAME; index++)
            MUST(berth_ring_alloc(state->ring, steps[done + index].size, WORK_ALIGNMENT,
                                  &state->offsets[first + index]));
        MUST(berth_ring_fence(state->ring, state->frame + state->live / RANGES_IN_FRAME));
    }
}

static void close_ordered(void *opaque) {
    berth_linear_destroy(((ordered_state *)opaque)->linear);
    berth_ring_destroy(((ordered_state *)opaque)->ring);
    free(opaque);
}

const contender our_linear_side = {"Berth", open_ordered, run_linear, close_ordered};
const contender our_ring_side = {"Berth", open_ordered, run_ring, close_ordered};

typedef struct blocks_state {
    berth_blocks *space;
    berth_range slots[];
} blocks_state;

static void *open_blocks(const step *first, uint32_t live) {
    blocks_state *state = allocate_or_exit(1, sizeof *state + live * sizeof *state->slots);
    MUST(berth_blocks_create(
        &(berth_blocks_desc){.block_size = WORK_ALIGNMENT, .block_count = SPACE_SIZE / WORK_ALIGNMENT}, &state->space));
    for (uint32_t slot = 0; slot < live; slot++)
        MUST(berth_blocks_alloc(state->space, first[slot].size / WORK_ALIGNMENT, &state->slots[slot]));
    return state;
}

static void run_blocks(void *opaque, const step *steps, uint32_t count) {
    blocks_state *state = opaque;
    for (const step *next = steps; next < steps + count; next++) {
        MUST(berth_blocks_free(state->space, state->slots[next->slot]));
        MUST(berth_blocks_alloc(state->space, next->size / WORK_ALIGNMENT, &state->slots[next->slot]));
    }
}

static void close_blocks(void *opaque) {
    berth_blocks_destroy(((blocks_state *)opaque)->space);
    free(opaque);
}

const contender our_blocks_side = {"Berth", open_blocks, run_blocks, close_blocks};
