// Shades the river with its reflection.
#version 450
#extension GL_GOOGLE_include_directive : require
#include "bindings.glsl"
#include "surface.glsl"

void main() {
    vec2 ripple = texture(NOISE, position.xz * 0.07 + camera.time * 0.03).xy - 0.5;
    vec3 n = normalize(vec3(ripple.x, 3, ripple.y)), ray = normalize(position - camera.eye);
    vec2 screen = gl_FragCoord.xy * camera.pixel + ripple * vec2(0.02, 0.06);
    vec3 mirrored = min(textureLod(INPUT_1, vec2(screen.x, 1 - screen.y), 0).rgb, 3);
    float grazing = 1 + dot(ray, n), lit = sunlit();
    vec3 water = mix(vec3(0.008, 0.06, 0.075) * (1 + lit), mirrored, 0.1 + 0.85 * grazing * grazing * grazing);
    water += SUNLIGHT * lit * pow(max(dot(reflect(ray, n), camera.sun), 0), 700);
    vec4 air = haze_at(position);
    color = vec4(mix(water, air.rgb, air.a), 1);
}
