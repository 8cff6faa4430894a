// Smooths the edges in the finished picture.
#version 450
#extension GL_GOOGLE_include_directive : require
#include "bindings.glsl"

layout(location = 0) in vec2 uv;
layout(location = 0) out vec4 color;

// Blurs along the edge that the brightness of the pixel's four corners shows, in the manner of FXAA.
void main() {
    vec2 a = camera.pixel * 0.5, b = vec2(a.x, -a.y);
    float falling = textureLod(INPUT_0, uv + a, 0).g - textureLod(INPUT_0, uv - a, 0).g;
    float rising = textureLod(INPUT_0, uv + b, 0).g - textureLod(INPUT_0, uv - b, 0).g;
    vec2 along = vec2(rising - falling, rising + falling);
    along *= 0.6 * camera.pixel / (length(along) + 0.04);
    color = vec4(0.5 * (textureLod(INPUT_0, uv + along, 0).rgb + textureLod(INPUT_0, uv - along, 0).rgb), 1);
}
