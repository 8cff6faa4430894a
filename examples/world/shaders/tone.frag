// Maps the HDR picture to display colours.
#version 450
#extension GL_GOOGLE_include_directive : require
#include "bindings.glsl"

layout(location = 0) in vec2 uv;
layout(location = 0) out vec4 color;

// Applies bloom, a vignette, Narkowicz's fit of the ACES curve, and gamma.
void main() {
    vec3 light = texelFetch(INPUT_0, ivec2(gl_FragCoord.xy), 0).rgb + 0.25 * textureLod(INPUT_1, uv, 0).rgb;
    light *= 0.85 - 0.5 * dot(uv - 0.5, uv - 0.5);
    color = vec4(sqrt(light * (2.51 * light + 0.03) / (light * (2.43 * light + 0.59) + 0.14)), 1);
}
