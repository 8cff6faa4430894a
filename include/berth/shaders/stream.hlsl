/* The shaders' half of <berth/stream.h>; stream_core.inc has the functions. First define BERTH_STREAM_MAPS as the
 * ByteAddressBuffer of berth_streamer_info::maps, and for feedback BERTH_STREAM_FEEDBACK as the RWByteAddressBuffer of
 * ::feedback. A pixel shader that writes feedback should have [earlydepthstencil]. */
#ifndef BERTH_STREAM_HLSL
#define BERTH_STREAM_HLSL

#define BERTH_FLOAT2 float2
#define BERTH_UINT2 uint2

uint berthMapWord(uint index) {
    return BERTH_STREAM_MAPS.Load(index * 4u);
}

#ifdef BERTH_STREAM_FEEDBACK

uint berthFeedbackWord(uint index) {
    return BERTH_STREAM_FEEDBACK.Load(index * 4u);
}

uint berthFeedbackRaise(uint index, uint entry) {
    uint found;
    BERTH_STREAM_FEEDBACK.InterlockedMax(index * 4u, entry, found);
    return found;
}

#endif

#include "stream_core.inc"

#endif
