/* Computes the height, the forests and the river from Perlin noise. */
#include "landscape.h"

#include <stb/stb_perlin.h>

/* The river's ring has this radius in metres, which keeps all that the camera sees inside LANDSCAPE_SIDE. */
#define RING_RADIUS 560.0f

static float noise(float x, float z, float wavelength) {
    return stb_perlin_noise3(x / wavelength, wavelength + 0.37f, z / wavelength, 0, 0, 0);
}

static float river_radius(float angle) {
    return RING_RADIUS + 22 * sinf(angle * 9);
}

vec3s landscape_river(float distance) {
    float angle = distance / RING_RADIUS, radius = river_radius(angle);
    return (vec3s){{radius * cosf(angle), 0, radius * sinf(angle)}};
}

float landscape_height(float x, float z) {
    float from_river = fabsf(sqrtf(x * x + z * z) - river_radius(atan2f(z, x)));
    /* Each octave of ridges is strongest on the crests of the previous octave. */
    float ridges = 0, weight = 1, wavelength = 290;
    for (int octave = 0; octave < 6; octave++) {
        float ridge = 1 - fabsf(noise(x, z, wavelength)) * 1.5f;
        weight *= ridge * ridge;
        ridges += weight * wavelength;
        weight = fminf(weight * 1.7f, 1);
        wavelength *= 0.46f;
    }
    float banks = -6 + 15 * glm_smoothstep(5, 85, from_river) + 11 * noise(x, z, 70) + 2.5f * noise(x, z, 19);
    return banks + glm_smoothstep(30, 300, from_river) * (12 + 0.36f * ridges);
}

static vec3s normal_at(float x, float z, float height) {
    return glms_vec3_normalize((vec3s){{height - landscape_height(x + 1, z), 1, height - landscape_height(x, z + 1)}});
}

vec3s landscape_normal(float x, float z) {
    return normal_at(x, z, landscape_height(x, z));
}

float landscape_patches(float x, float z) {
    return noise(x, z, 37);
}

float landscape_forest(float x, float z) {
    float height = landscape_height(x, z);
    if (height < 1.5f || height > 75 || normal_at(x, z, height).y < 0.72f)
        return 0;
    return 0.04f + glm_smoothstep(-0.1f, 0.25f, noise(x, z, 83));
}

/* A hash in which every bit of the result depends on every bit of the value. */
static uint64_t scramble(uint64_t value) {
    value = (value ^ (value >> 32)) * 0x9E3779B97F4A7C15ULL;
    value = (value ^ (value >> 29)) * 0xD6E8FEB86659FD93ULL;
    return value ^ (value >> 32);
}

float next_random(uint64_t *state) {
    *state = scramble(*state + 1);
    return (float)(*state >> 40) / (1 << 24);
}
