// Transforms a mesh's vertices for the camera of the pass.
#version 450
#extension GL_GOOGLE_include_directive : require
#include "bindings.glsl"
#include "air.glsl"
#include "place.glsl"

layout(location = 0) out vec3 position;
layout(location = 1) out vec3 normal;
layout(location = 2) out vec2 uv;
layout(location = 3) out vec4 tint;
layout(location = 4) out vec4 haze;
layout(location = 5) out vec3 shadow_position;
layout(location = 6) flat out vec3 factors;

void main() {
    Instance self = instances[gl_InstanceIndex];
    position = place(self);
    position.y = max(position.y, camera.lowest);
    normal = turn(self.rotation, in_normal);
    uv = in_uv;
    tint = self.tint * vec4(in_color.rgb * in_color.rgb, 1);
    haze = haze_at(position);
    shadow_position = (camera.world_to_shadow * vec4(position + normal * camera.shadow_texel, 1)).xyz;
    factors = vec3(self.metallic, self.roughness, self.alpha_cutoff);
    gl_Position = camera.world_to_clip * vec4(position, 1);
}
