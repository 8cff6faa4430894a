#version 450
#extension GL_GOOGLE_include_directive : require
#include "bindings.glsl"
#include "surface.glsl"

// What landscape_color gives for this place.
vec4 ground_color() {
    return texture(GROUND, uv);
}

void main() {
    vec4 ground = ground_color();
    vec3 lit = ground.rgb * (ambient(normal) + SUNLIGHT * ground.a * sunlit());
    color = vec4(mix(lit, haze.rgb, haze.a), 1);
}
