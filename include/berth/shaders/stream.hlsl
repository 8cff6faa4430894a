/* The HLSL side of <berth/stream.h>; stream_core.inc has the functions to call. Before including this file, define
 * BERTH_STREAM_MAPS as the ByteAddressBuffer of berth_streamer_info::maps. For feedback, define BERTH_STREAM_FEEDBACK
 * as the RWByteAddressBuffer of berth_streamer_info::feedback. A pixel shader that writes feedback should have
 * [earlydepthstencil]. */
#ifndef BERTH_STREAM_HLSL
#define BERTH_STREAM_HLSL

/* The language's vector of two floats. */
#define BERTH_FLOAT2 float2

/* The language's vector of two unsigned integers. */
#define BERTH_UINT2 uint2

/* Internal: reads a word of the residency maps. */
uint berthMapWord(uint index) {
    return BERTH_STREAM_MAPS.Load(index * 4u);
}

#ifdef BERTH_STREAM_FEEDBACK

/* Internal: reads a word of the feedback buffer. */
uint berthFeedbackWord(uint index) {
    return BERTH_STREAM_FEEDBACK.Load(index * 4u);
}

/* Internal: raises a word of the feedback buffer to at least `entry`, atomically, and returns its old value. */
uint berthFeedbackRaise(uint index, uint entry) {
    uint found;
    BERTH_STREAM_FEEDBACK.InterlockedMax(index * 4u, entry, found);
    return found;
}

#endif

#include "stream_core.inc"

#endif
