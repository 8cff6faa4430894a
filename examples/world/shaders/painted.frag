// Shades meshes that have vertex colours and no texture.
#version 450
#extension GL_GOOGLE_include_directive : require
#include "bindings.glsl"
#include "surface.glsl"

// Leaves and feathers let some sunlight through.
void main() {
    float facing = 0.2 + 0.8 * max(dot(normalize(normal), camera.sun), 0);
    vec3 lit = tint.rgb * (ambient(normal) + SUNLIGHT * facing * sunlit());
    vec4 air = haze_at(position);
    color = vec4(mix(lit, air.rgb, air.a), 1);
}
