/* Times creating slices, in one pool or in two pools with half of the slots each. */
#include <stdlib.h>

#include "bench.h"

typedef struct state {
    berth_manager *gpus[2];
    berth_pool pools[2];
    uint32_t slots_per_pool;
    berth_buffer slots[];
} state;

static void create_slice(berth_manager *gpu, berth_pool pool, uint32_t size, berth_buffer *slot) {
    MUST(berth_slice_create(gpu, &(berth_slice_desc){pool, size, BERTH_BUFFER_VERTEX, .alignment = WORK_ALIGNMENT},
                            slot));
}

static void *open_pools(uint32_t managers, uint32_t pools, const step *first, uint32_t live) {
    state *self = allocate_or_exit(1, sizeof *self + live * sizeof *self->slots);
    self->slots_per_pool = live / pools;
    for (uint32_t index = 0; index < pools; index++) {
        self->gpus[index] = self->gpus[0];
        if (index < managers)
            MUST(berth_vulkan_create(real_vulkan(), &self->gpus[index]));
        berth_pool_desc desc = {index ? "second" : "first", .size = BERTH_MIB(256),
                                .buffer_usage = BERTH_BUFFER_VERTEX};
        MUST(berth_pool_create(self->gpus[index], &desc, &self->pools[index]));
    }
    for (uint32_t slot = 0; slot < live; slot++)
        create_slice(self->gpus[slot / self->slots_per_pool], self->pools[slot / self->slots_per_pool],
                     first[slot].size, &self->slots[slot]);
    return self;
}

static void *open_one_pool(const step *first, uint32_t live) {
    return open_pools(1, 1, first, live);
}

static void *open_two_pools(const step *first, uint32_t live) {
    return open_pools(1, 2, first, live);
}

static void *open_two_managers(const step *first, uint32_t live) {
    return open_pools(2, 2, first, live);
}

static void run(void *opaque, const step *steps, uint32_t count) {
    state *self = opaque;
    berth_manager *gpu = self->gpus[steps->slot / self->slots_per_pool];
    berth_pool pool = self->pools[steps->slot / self->slots_per_pool];
    for (const step *next = steps; next < steps + count; next++) {
        MUST(berth_buffer_destroy(gpu, self->slots[next->slot]));
        create_slice(gpu, pool, next->size, &self->slots[next->slot]);
    }
}

static void close_state(void *opaque) {
    state *self = opaque;
    if (self->gpus[1] != self->gpus[0])
        berth_destroy(self->gpus[1]);
    berth_destroy(self->gpus[0]);
    free(self);
}

const contender our_slice_side = {"Berth", open_one_pool, run, close_state};
const contender our_two_pools_side = {"Berth", open_two_pools, run, close_state};
const contender our_two_managers_side = {"Berth, a manager for each thread", open_two_managers, run, close_state};
