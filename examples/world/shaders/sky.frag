// Shades the sky.
#version 450
#extension GL_GOOGLE_include_directive : require
#include "bindings.glsl"
#include "air.glsl"

layout(location = 0) in vec2 uv;
layout(location = 0) out vec4 color;

void main() {
    vec4 far = camera.clip_to_world * vec4(uv * 2 - 1, 1, 1);
    vec3 ray = normalize(far.xyz / far.w - camera.eye);
    float toward = dot(ray, camera.sun), near_sun = smoothstep(0.6, 1, toward);
    vec2 overhead = ray.xz / (max(ray.y, 0) + 0.12) * 0.13 + camera.time * 0.002;
    float thickness = textureLod(NOISE, overhead, 0).z + 0.2 * textureLod(NOISE, overhead * 5, 0).w - 0.1;
    vec3 rim = vec3(1.1, 0.95, 0.88) + vec3(0.9, 0.4, 0) * near_sun;
    vec3 cloud = mix(rim, vec3(0.5, 0.48, 0.58), smoothstep(0.55, 0.75, thickness));
    vec3 sky = mix(sky_color(ray), cloud, smoothstep(0.5, 0.64, thickness) * smoothstep(0.1, 0.3, ray.y));
    color = vec4(sky + SUNLIGHT * 12 * smoothstep(0.9996, 0.9998, toward), 1);
}
