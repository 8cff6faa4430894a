// Places the vertices of the sparks.
#version 450
#extension GL_GOOGLE_include_directive : require
#include "bindings.glsl"
#include "place.glsl"

layout(location = 0) out vec2 uv;

void main() {
    uv = in_uv;
    gl_Position = camera.world_to_clip * vec4(in_position, 1);
}
