// Declares what the fragment shaders of meshes share.
#include "air.glsl"

layout(location = 0) in vec3 position;
layout(location = 1) in vec3 normal;
layout(location = 2) in vec2 uv;
layout(location = 3) in vec4 tint;
layout(location = 4) in vec4 haze;
layout(location = 5) in vec3 shadow_position;
layout(location = 6) flat in vec3 factors; // metallic, roughness, alpha cutoff
layout(location = 0) out vec4 color;

// Returns how much sunlight arrives, from two filtered comparisons. Shadows fade out towards the edge of the map.
float sunlit() {
    vec3 at = vec3(shadow_position.xy * 0.5 + 0.5, shadow_position.z), step = vec3(0.0005, 0.0004, 0);
    float lit = 0.5 * (textureLod(SHADOW_MAP, at - step, 0) + textureLod(SHADOW_MAP, at + step, 0));
    vec3 edge = abs(shadow_position);
    return mix(lit, 1, smoothstep(0.85, 1, max(edge.x, max(edge.y, edge.z))));
}
