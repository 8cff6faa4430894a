/* Times the lifetime packer's fast mode, and the plain method that gives the same offsets. */
#include <stdlib.h>
#include <string.h>

#include "bench.h"

/* As in a neural network or a frame, most buffers serve the next few operations, and one in LONG_LIVED_ONE_IN lives
 * long. */
#define SHORT_LIFETIME 4
#define LONG_LIVED_ONE_IN 4

typedef struct pack_state {
    uint32_t count;
    berth_lifetime *lifetimes;
    uint64_t *offsets;
} pack_state;

static void *open_pack(const step *first, uint32_t live) {
    (void)first;
    pack_state *state = allocate_or_exit(1, sizeof *state);
    *state = (pack_state){live, allocate_or_exit(live, sizeof *state->lifetimes),
                          allocate_or_exit(live, sizeof *state->offsets)};
    return state;
}

static void close_pack(void *opaque) {
    pack_state *state = opaque;
    free(state->lifetimes);
    free(state->offsets);
    free(state);
}

/* No two problems are alike, so that the CPU's branch predictor cannot learn either side. */
static void draw_lifetimes(pack_state *state, const step *steps) {
    pause_clock();
    for (uint32_t index = 0; index < state->count; index++) {
        uint64_t seed = (uint64_t)steps[index].slot << 32 | steps[index].size;
        uint64_t longest = draw(&seed) % LONG_LIVED_ONE_IN ? SHORT_LIFETIME : state->count - index;
        state->lifetimes[index] =
            (berth_lifetime){index, index + 1 + draw(&seed) % longest, steps[index].size, WORK_ALIGNMENT};
    }
    resume_clock();
}

static void run_pack(void *opaque, const step *steps, uint32_t count) {
    pack_state *state = opaque;
    for (const step *next = steps; next < steps + count; next += state->count) {
        draw_lifetimes(state, next);
        berth_packing packing;
        MUST(berth_pack(&(berth_pack_desc){.lifetimes = state->lifetimes, .count = state->count}, state->offsets,
                        &packing));
    }
}

typedef struct sized_buffer {
    uint64_t size;
    uint32_t index;
} sized_buffer;

typedef struct placed_buffer {
    uint64_t offset, end, lower, upper;
} placed_buffer;

static int larger_first(const void *left, const void *right) {
    const sized_buffer *a = left, *b = right;
    if (a->size != b->size)
        return a->size > b->size ? -1 : 1;
    return a->index < b->index ? -1 : 1;
}

/* The placed buffers are kept in order of offset, so one scan finds the lowest gap and stops there. */
static void pack_plainly(pack_state *state) {
    sized_buffer *order = allocate_or_exit(state->count, sizeof *order);
    placed_buffer *placed = allocate_or_exit(state->count, sizeof *placed);
    for (uint32_t index = 0; index < state->count; index++)
        order[index] = (sized_buffer){state->lifetimes[index].size, index};
    qsort(order, state->count, sizeof *order, larger_first);
    for (uint32_t done = 0; done < state->count; done++) {
        berth_lifetime life = state->lifetimes[order[done].index];
        uint64_t offset = 0;
        uint32_t at = 0;
        for (; at < done && placed[at].offset < offset + life.size; at++)
            if (placed[at].lower < life.upper && life.lower < placed[at].upper && placed[at].end > offset)
                offset = (placed[at].end + life.alignment - 1) & ~(life.alignment - 1);
        while (at && placed[at - 1].offset > offset)
            at--;
        memmove(placed + at + 1, placed + at, (done - at) * sizeof *placed);
        placed[at] = (placed_buffer){offset, offset + life.size, life.lower, life.upper};
        state->offsets[order[done].index] = offset;
    }
    free(order);
    free(placed);
}

static void run_largest_first(void *opaque, const step *steps, uint32_t count) {
    pack_state *state = opaque;
    for (const step *next = steps; next < steps + count; next += state->count) {
        draw_lifetimes(state, next);
        pack_plainly(state);
    }
}

const contender our_pack_side = {"Berth", open_pack, run_pack, close_pack};
const contender largest_first_side = {"plain largest-first", open_pack, run_largest_first, close_pack};
