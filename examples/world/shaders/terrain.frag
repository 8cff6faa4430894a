// Shades the terrain from the streamed texture, and writes the feedback for it.
#version 450
#extension GL_GOOGLE_include_directive : require
#include "bindings.glsl"
#include "surface.glsl"

// These buffers are not in the bindless set, because validation would then count every buffer in that set as written.
layout(set = 0, binding = 4) readonly buffer Maps { uint maps[]; };
layout(set = 0, binding = 5) buffer Feedback { uint feedback[]; };
#define BERTH_STREAM_MAPS maps
#define BERTH_STREAM_FEEDBACK feedback
#include "berth/shaders/stream.glsl"

// The early depth test keeps hidden fragments from requesting tiles.
layout(early_fragment_tests) in;

const float LANDSCAPE_SIDE = 2560;

// Returns red for mip 0, then orange, yellow, green, cyan, blue and violet; grey for the mips that are always resident.
vec3 mip_color(uint mip) {
    const vec3 colors[] = {{1, 0, 0}, {1, 0.2, 0}, {1, 0.9, 0}, {0, 0.7, 0}, {0, 0.7, 0.9}, {0, 0.04, 1}, {0.4, 0, 1}, vec3(0.3)};
    return colors[min(mip, 7)];
}

void main() {
    vec2 place = position.xz / LANDSCAPE_SIDE + 0.5;
    // The mip is rounded down, since ground is seen at a slant and the filter is not anisotropic.
    float wanted = floor(berthStreamWanted(camera.ground_map, dFdx(place), dFdy(place)) - 0.25);
    berthStreamRequest(camera.ground_map, place, wanted);
    vec4 ground = textureLod(GROUND, place, berthStreamLevel(camera.ground_map, place, wanted));
    vec3 lit = ground.rgb * texture(TREE_SHADE, uv).r * (ambient(normal) + SUNLIGHT * ground.a * sunlit());
    color = vec4(mix(lit, haze.rgb, haze.a), 1);
    if (camera.show_mips)
        color.rgb = mip_color(berthStreamResident(camera.ground_map, place)) * (0.3 + 0.5 * ground.a);
}
