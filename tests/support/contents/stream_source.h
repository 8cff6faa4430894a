/* Provides a streamed texture whose texels are computed from their position. Its source can answer at once, answer
 * late, or fail. */
#ifndef BERTH_TESTS_STREAM_SOURCE_H
#define BERTH_TESTS_STREAM_SOURCE_H

#include "support/harness/test.h"
#include "support/hazards/hazards_tree.h"

typedef enum source_mood {
    SOURCE_ANSWERS,
    SOURCE_HOLDS, /* holds each request until source_release */
    SOURCE_FAILS,
} source_mood;

/* A streamer points to its source, so the source must not move. */
typedef struct stream_source {
    berth_manager *gpu;
    berth_streamer streamer;
    berth_streamed texture;
    berth_texture_shape shape;
    uint64_t salt;
    source_mood mood;
    uint32_t moody_below; /* `mood` applies only to mips below this number; other mips are answered at once */
    uint32_t requests;
    uint32_t last_mip;
    LIST(berth_streamer_request) held;
} stream_source;

/* Creates the streamed texture. `shape.mips` must be the actual number of mips. */
berth_status source_open(stream_source *source, berth_manager *gpu, berth_streamer streamer, berth_texture_shape shape,
                         berth_priority priority);
/* Answers the requests that the source has held back, the newest first. */
void source_release(stream_source *source);
void source_close(stream_source *source);

/* Writes the region's texels, tightly packed, and returns their size in bytes. `bytes` must have room for a tile. */
uint32_t source_texels(const stream_source *source, berth_region region, uint8_t *bytes);

berth_streamed_info source_info(const stream_source *source);
uint32_t source_resident_mip(const stream_source *source, uint32_t x, uint32_t y);
void source_want(const stream_source *source, berth_region region);

/* Checks the residency map at texel (x, y) of the top mip, and then the texels around that point in each resident
 * mip. */
void source_expect_right(const stream_source *source, uint32_t x, uint32_t y);

#endif
