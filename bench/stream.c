/* Times a streamer's update on the simulated device, without the device's own copying. Sixteen textures are visible,
 * and a window slides over each, so that every update evicts and loads a few tiles. */
#include <stdlib.h>

#include "bench.h"

#define VISIBLE 16
/* A 64 KiB tile of BC7 is this many texels on a side. */
#define TILE_SIDE 256
/* The window is this many tiles on a side, and slides by one tile every UPDATES_PER_SLIDE updates. */
#define WINDOW_TILES 4
#define UPDATES_PER_SLIDE 8

typedef struct streaming {
    berth_manager *gpu;
    berth_streamer streamer;
    berth_streamed visible[VISIBLE];
    uint32_t updates;
    uint8_t tile[BERTH_TILE_SIZE];
} streaming;

static void load(void *user, const berth_streamer_request *request) {
    streaming *self = user;
    MUST(berth_streamer_answer(self->gpu, request, self->tile));
}

static berth_streamer_result update(streaming *self) {
    berth_streamer_result done;
    for (uint32_t index = 0; index < VISIBLE; index++) {
        uint32_t column = (self->updates + index) / UPDATES_PER_SLIDE % (64 - WINDOW_TILES);
        berth_region window = {
            .x = column * TILE_SIDE, .width = WINDOW_TILES * TILE_SIDE, .height = WINDOW_TILES * TILE_SIDE};
        MUST(berth_streamed_want(self->gpu, self->streamer, self->visible[index], window));
    }
    MUST(berth_streamer_update(self->gpu, self->streamer, &done));
    self->updates++;
    return done;
}

static void next_frame(const streaming *self) {
    MUST(berth_frame_end(self->gpu, NULL));
    MUST(berth_frame_begin(self->gpu, BERTH_FOREVER));
}

static void *open_streaming(const step *first, uint32_t live) {
    (void)first;
    streaming *self = allocate_or_exit(1, sizeof *self);
    berth_streamer_desc desc = {.size = live * BERTH_TILE_SIZE + BERTH_MIB(48),
                                .flags = BERTH_STREAMER_SHADER_FEEDBACK};
    berth_streamed_desc texture = {
        {.format = BERTH_FORMAT_BC7_UNORM, .width = 16384, .height = 16384}, .load = load, .user = self};
    MUST(berth_sim_create(&(berth_sim_desc){0}, &self->gpu));
    MUST(berth_streamer_create(self->gpu, &desc, &self->streamer));
    for (uint32_t index = 0; index < live; index++)
        MUST(berth_streamed_create(self->gpu, self->streamer, &texture, &self->visible[index % VISIBLE]));
    MUST(berth_frame_begin(self->gpu, BERTH_FOREVER));
    while (!update(self).evicted_bytes)
        next_frame(self);
    return self;
}

static void run_streaming(void *state, const step *steps, uint32_t count) {
    (void)steps;
    for (uint32_t index = 0; index < count; index++) {
        pause_clock();
        next_frame(state);
        resume_clock();
        berth_streamer_result done = update(state);
        MUST(done.short_bytes || done.failures);
    }
}

static void close_streaming(void *state) {
    berth_destroy(((streaming *)state)->gpu);
    free(state);
}

const contender our_stream_side = {"Berth", open_streaming, run_streaming, close_streaming};
