// Keeps only the brightest light, as the input of the bloom.
#version 450
#extension GL_GOOGLE_include_directive : require
#include "bindings.glsl"

layout(location = 0) in vec2 uv;
layout(location = 0) out vec4 color;

void main() {
    color = vec4(clamp(textureLod(INPUT_0, uv, 0).rgb - 0.9, 0, 40), 1);
}
