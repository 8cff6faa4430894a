/* The GLSL side of <berth/stream.h>; stream_core.inc has the functions to call. Before including this file, define
 * BERTH_STREAM_MAPS as the uint array of berth_streamer_info::maps. For feedback, define BERTH_STREAM_FEEDBACK as the
 * uint array of berth_streamer_info::feedback. A fragment shader that writes feedback needs fragmentStoresAndAtomics,
 * and should have early_fragment_tests. */
#ifndef BERTH_STREAM_GLSL
#define BERTH_STREAM_GLSL

/* The language's vector of two floats. */
#define BERTH_FLOAT2 vec2

/* The language's vector of two unsigned integers. */
#define BERTH_UINT2 uvec2

/* Internal: reads a word of the residency maps. */
uint berthMapWord(uint index) {
    return BERTH_STREAM_MAPS[index];
}

#ifdef BERTH_STREAM_FEEDBACK

/* Internal: reads a word of the feedback buffer. */
uint berthFeedbackWord(uint index) {
    return BERTH_STREAM_FEEDBACK[index];
}

/* Internal: raises a word of the feedback buffer to at least `entry`, atomically, and returns its old value. */
uint berthFeedbackRaise(uint index, uint entry) {
    return atomicMax(BERTH_STREAM_FEEDBACK[index], entry);
}

#endif

#include "stream_core.inc"

#endif
