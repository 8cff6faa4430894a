// Transforms a mesh's vertices for the shadow map.
#version 450
#extension GL_GOOGLE_include_directive : require
#include "bindings.glsl"
#include "place.glsl"

void main() {
    gl_Position = camera.world_to_clip * vec4(place(instances[gl_InstanceIndex]), 1);
}
