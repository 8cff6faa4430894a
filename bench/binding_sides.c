/* Times redundant uses and descriptor slots on the simulated device. Neither operation calls a driver. */
#include <stdlib.h>

#include "bench.h"

/* The slots replaced in each frame. It must divide a round's steps, because a round runs whole frames. */
#define SLOTS_IN_FRAME 1000

typedef struct state {
    berth_manager *gpu;
    berth_sim_work list;
    berth_recorder recorder;
    uint64_t handles[];
} state;

static state *open_state(uint32_t live) {
    state *self = allocate_or_exit(1, sizeof *self + live * sizeof *self->handles);
    MUST(berth_sim_create(&(berth_sim_desc){.config.view_capacity = live + 4 * SLOTS_IN_FRAME}, &self->gpu));
    return self;
}

static void *open_uses(const step *first, uint32_t live) {
    (void)first;
    state *self = open_state(live);
    berth_texture_desc desc = {.shape = {.format = BERTH_FORMAT_R8_UNORM, .width = 64, .height = 64, .mips = 7}};
    MUST(berth_recorder_begin(self->gpu, BERTH_QUEUE_GRAPHICS, &self->list, &self->recorder));
    for (uint32_t slot = 0; slot < live; slot++) {
        berth_use_desc use = {.use = BERTH_USE_SHADER_READ};
        MUST(berth_texture_create(self->gpu, &desc, &use.texture));
        MUST(berth_pass(self->gpu, self->recorder, &use, 1));
        self->handles[slot] = use.texture.id;
    }
    return self;
}

/* Each use gets a call of its own, which is the worst case. */
static void run_uses(void *opaque, const step *steps, uint32_t count) {
    state *self = opaque;
    for (const step *next = steps; next < steps + count; next++)
        MUST(berth_pass(self->gpu, self->recorder,
                        &(berth_use_desc){.texture = {self->handles[next->slot]}, .use = BERTH_USE_PIXEL_READ}, 1));
}

static void take_slot(state *self, uint32_t slot) {
    berth_view view;
    MUST(berth_view_create(self->gpu, &(berth_view_desc){0}, &view));
    self->handles[slot] = view.id;
}

static void *open_slots(const step *first, uint32_t live) {
    (void)first;
    state *self = open_state(live);
    for (uint32_t slot = 0; slot < live; slot++)
        take_slot(self, slot);
    return self;
}

static void run_slots(void *opaque, const step *steps, uint32_t count) {
    state *self = opaque;
    for (const step *next = steps; next < steps + count;) {
        MUST(berth_frame_begin(self->gpu, BERTH_FOREVER));
        for (const step *end = next + SLOTS_IN_FRAME; next < end; next++) {
            MUST(berth_view_destroy(self->gpu, (berth_view){self->handles[next->slot]}));
            take_slot(self, next->slot);
        }
        MUST(berth_frame_end(self->gpu, NULL));
    }
}

static void close_state(void *opaque) {
    berth_destroy(((state *)opaque)->gpu);
    free(opaque);
}

const contender our_redundant_side = {"Berth", open_uses, run_uses, close_state};
const contender our_slot_side = {"Berth", open_slots, run_slots, close_state};
