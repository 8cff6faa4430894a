// Samples a streamed texture at each probe of vulkan_stream_test.c, and writes what it finds there.
#version 450
#extension GL_GOOGLE_include_directive : require

struct Probe {
    vec2 uv;
    float step; // of u, from one pixel to the next
    uint map;
    vec4 color;
    float wanted, level;
    uint resident, unused;
};

layout(binding = 0) buffer Probes { Probe probes[]; };
layout(binding = 1) readonly buffer Maps { uint maps[]; };
layout(binding = 2) uniform texture2D image;
layout(binding = 3) uniform sampler trilinear;
#define BERTH_STREAM_MAPS maps
#ifdef FEEDBACK
layout(binding = 4) buffer Feedback { uint feedback[]; };
#define BERTH_STREAM_FEEDBACK feedback
#endif
#include "berth/shaders/stream.glsl"

layout(local_size_x = 8) in;

void main() {
    Probe at = probes[gl_GlobalInvocationID.x];
    at.wanted = berthStreamWanted(at.map, vec2(at.step, 0), vec2(0));
#ifdef FEEDBACK
    berthStreamRequest(at.map, at.uv, at.wanted);
#endif
    at.resident = berthStreamResident(at.map, at.uv);
    at.level = berthStreamLevel(at.map, at.uv, at.wanted);
    at.color = textureLod(sampler2D(image, trilinear), at.uv, at.level);
    probes[gl_GlobalInvocationID.x] = at;
}
