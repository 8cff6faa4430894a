/* A streamed texture whose every texel follows from its place, and a source that can answer late, fail or keep silent.
 */
#ifndef BERTH_TESTS_STREAM_SOURCE_H
#define BERTH_TESTS_STREAM_SOURCE_H

#include "support/hazards/hazards_tree.h"
#include "support/harness/test.h"

typedef enum source_mood {
    SOURCE_ANSWERS,
    SOURCE_HOLDS, /* until source_release */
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
    uint32_t moody_below; /* a mip; from it on, the source answers whatever its mood */
    uint32_t requests;
    uint32_t last_mip;
    LIST(berth_streamer_request) held;
} stream_source;

/* The shape has its count of mips. */
berth_status source_open(stream_source *source, berth_manager *gpu, berth_streamer streamer, berth_texture_shape shape,
                         berth_priority priority);
/* Answers the requests that the source has held back, the newest first. */
void source_release(stream_source *source);
void source_close(stream_source *source);

/* Tightly packed, and returns their count. `bytes` has room for a tile. */
uint32_t source_texels(const stream_source *source, berth_region region, uint8_t *bytes);

berth_streamed_info source_info(const stream_source *source);
uint32_t source_resident_mip(const stream_source *source, uint32_t x, uint32_t y);
void source_want(const stream_source *source, berth_region region);

/* Reads back the residency map, and around that texel of the top mip each mip that the map says shows. */
void source_expect_right(const stream_source *source, uint32_t x, uint32_t y);

#endif
