// Shades a spark as a round glow.
#version 450
#extension GL_GOOGLE_include_directive : require
#include "bindings.glsl"

layout(location = 0) in vec2 uv;
layout(location = 0) out vec4 color;

void main() {
    float glow = max(1 - dot(uv, uv), 0);
    color = vec4(9, 5, 1.5, glow * glow);
}
