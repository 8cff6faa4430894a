/* The shaders' half of <berth/stream.h>; stream_core.inc has the functions. First define BERTH_STREAM_MAPS as the array of
 * uint in berth_streamer_info::maps, and for feedback BERTH_STREAM_FEEDBACK as that in ::feedback. A fragment shader that
 * writes feedback needs fragmentStoresAndAtomics, and should have early_fragment_tests. */
#ifndef BERTH_STREAM_GLSL
#define BERTH_STREAM_GLSL

#define BERTH_FLOAT2 vec2
#define BERTH_UINT2 uvec2

uint berthMapWord(uint index) {
    return BERTH_STREAM_MAPS[index];
}

#ifdef BERTH_STREAM_FEEDBACK

uint berthFeedbackWord(uint index) {
    return BERTH_STREAM_FEEDBACK[index];
}

uint berthFeedbackRaise(uint index, uint entry) {
    return atomicMax(BERTH_STREAM_FEEDBACK[index], entry);
}

#endif

#include "stream_core.inc"

#endif
