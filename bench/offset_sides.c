/* The offset allocators, alone. */
#include <stdlib.h>

#include "bench.h"

#define SPACE_SIZE BERTH_GIB(8)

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

const contender berth_tlsf_side = {"Berth", open_tlsf, run_tlsf, close_tlsf};

typedef struct virtual_range {
    VmaVirtualAllocation allocation;
    VkDeviceSize offset;
} virtual_range;

typedef struct virtual_state {
    VmaVirtualBlock block;
    virtual_range slots[];
} virtual_state;

static void allocate_virtual(virtual_state *state, step next) {
    VmaVirtualAllocationCreateInfo info = {.size = next.size, .alignment = WORK_ALIGNMENT};
    MUST(vmaVirtualAllocate(state->block, &info, &state->slots[next.slot].allocation, &state->slots[next.slot].offset));
}

static void *open_virtual(const step *first, uint32_t live) {
    virtual_state *state = allocate_or_exit(1, sizeof *state + live * sizeof *state->slots);
    MUST(vmaCreateVirtualBlock(&(VmaVirtualBlockCreateInfo){.size = SPACE_SIZE}, &state->block));
    for (uint32_t slot = 0; slot < live; slot++)
        allocate_virtual(state, first[slot]);
    return state;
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
