// As probe.glsl.
struct Probe {
    float2 uv;
    float step;
    uint map;
    float4 color;
    float wanted, level;
    uint resident, unused;
};

[[vk::binding(0)]] RWStructuredBuffer<Probe> probes;
[[vk::binding(1)]] ByteAddressBuffer maps;
[[vk::binding(2)]] Texture2D<float4> image;
[[vk::binding(3)]] SamplerState trilinear;
#define BERTH_STREAM_MAPS maps
#ifdef FEEDBACK
[[vk::binding(4)]] RWByteAddressBuffer feedback;
#define BERTH_STREAM_FEEDBACK feedback
#endif
#include "berth/shaders/stream.hlsl"

[numthreads(8, 1, 1)]
void main(uint3 thread : SV_DispatchThreadID) {
    Probe at = probes[thread.x];
    at.wanted = berthStreamWanted(at.map, float2(at.step, 0), float2(0, 0));
#ifdef FEEDBACK
    berthStreamRequest(at.map, at.uv, at.wanted);
#endif
    at.resident = berthStreamResident(at.map, at.uv);
    at.level = berthStreamLevel(at.map, at.uv, at.wanted);
    at.color = image.SampleLevel(trilinear, at.uv, at.level);
    probes[thread.x] = at;
}
