// Blurs the bloom into a smaller target.
#version 450
#extension GL_GOOGLE_include_directive : require
#include "bindings.glsl"
#include "blur.glsl"

layout(location = 0) in vec2 uv;
layout(location = 0) out vec4 color;

void main() {
    color = blur(uv, 0.5);
}
