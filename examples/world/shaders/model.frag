// Shades a glTF material.
#version 450
#extension GL_GOOGLE_include_directive : require
#include "bindings.glsl"
#include "surface.glsl"

// The tangents come from the slopes of the position and of uv on the screen. White stands for no normal map.
vec3 bumped(vec3 n) {
    vec3 map = texture(NORMALS, uv).xyz * 2 - 1;
    vec3 across = cross(dFdy(position), n), down = cross(n, dFdx(position));
    vec3 t = across * dFdx(uv).x + down * dFdy(uv).x, b = across * dFdx(uv).y + down * dFdy(uv).y;
    float scale = sign(dot(dFdx(position), across)) * inversesqrt(max(max(dot(t, t), dot(b, b)), 1e-30));
    return map.x + map.y > 1.9 ? n : normalize((t * map.x - b * map.y) * scale + n * map.z);
}

// The sun's light uses GGX. All other light comes from the sky's colour.
void main() {
    vec4 base = texture(BASE_COLOR, uv) * tint;
    vec2 both = texture(ROUGHNESS_METAL, uv).bg * factors.xy;
    float metal = both.x, rough = max(both.y, 0.1), a2 = rough * rough * rough * rough;
    vec3 n = bumped(normalize(gl_FrontFacing ? normal : -normal));
    if (base.a < factors.z)
        discard;
    vec3 v = normalize(camera.eye - position), h = normalize(v + camera.sun), mirrored = reflect(-v, n);
    float nh = max(dot(n, h), 0), vh = dot(v, h), d = nh * nh * (a2 - 1) + 1;
    vec3 f0 = mix(vec3(0.04), base.rgb, metal), diffuse = base.rgb * (1 - metal);
    vec3 shine = f0 * a2 / (4 * d * d * max(vh * vh, 0.1));
    vec3 around = mix(ambient(mirrored), sky_color(mirrored), (1 - rough) * smoothstep(-0.2, 0.1, mirrored.y));
    vec3 fresnel = mix(f0, vec3(1), (1 - rough) * pow(1 - clamp(dot(n, v), 0, 1), 5));
    vec3 sun = SUNLIGHT * max(dot(n, camera.sun), 0) * sunlit();
    color = vec4(diffuse * ambient(n) + fresnel * around + (diffuse + shine) * sun, base.a);
}
