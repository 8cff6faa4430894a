// Computes the light of the sun and the sky, and the haze.
const vec3 SUNLIGHT = vec3(3.6, 2.7, 1.75);

vec3 sky_color(vec3 ray) {
    float toward = max(dot(ray, camera.sun), 0), low = 1 - clamp(ray.y, 0, 1);
    float glow = toward * toward * toward * toward;
    vec3 horizon = mix(vec3(0.50, 0.60, 0.78), vec3(1.1, 0.68, 0.32), glow);
    low *= low;
    return mix(vec3(0.04, 0.18, 0.48), horizon, low * low) + vec3(0.012, 0.007, 0.0025) * glow / (1.015 - toward);
}

vec3 ambient(vec3 normal) {
    return mix(vec3(0.26, 0.23, 0.17), vec3(0.36, 0.46, 0.66), 0.5 + 0.5 * normal.y);
}

// Returns the haze's colour, and its opacity in alpha. The haze becomes opaque before the terrain ends.
vec4 haze_at(vec3 position) {
    vec3 ray = position - camera.eye;
    float far = length(ray);
    return vec4(sky_color(ray / far), mix(1 - exp(-far * 0.0006), 1, smoothstep(380, 630, length(ray.xz))));
}
