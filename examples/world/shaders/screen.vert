// Covers the whole target, for the full-screen passes.
#version 450
#extension GL_GOOGLE_include_directive : require
#include "bindings.glsl"

layout(location = 0) out vec2 uv;

// Makes one triangle that covers the target, on the far plane.
void main() {
    uv = vec2(gl_VertexIndex & 1, gl_VertexIndex >> 1) * 2;
    gl_Position = vec4(uv * 2 - 1, 1, 1);
}
