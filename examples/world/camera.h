/* Declares the points of view that passes draw from. */
#ifndef WORLD_CAMERA_H
#define WORLD_CAMERA_H

#include "scene.h"

/* A larger map gives sharper shadows, but takes more memory and more time to draw. */
#define SHADOW_MAP_SIDE 1024

typedef enum camera_id {
    CAMERA_EYE,
    CAMERA_MIRROR, /* the eye reflected in the water, upside down to keep the triangles' winding */
    CAMERA_SUN,
} camera_id;

/* A pass's constants, as in shaders/bindings.glsl. */
typedef struct camera {
    mat4s world_to_clip;
    mat4s clip_to_world;
    mat4s world_to_shadow;
    vec3s eye;
    float time;
    vec3s sun;
    float lowest;       /* lower vertices are raised to this height, so that the mirror hides the river bed */
    vec2s pixel;        /* the size of one pixel of the target, in texture coordinates */
    float shadow_texel; /* in metres */
    uint32_t ground_map;
    uint32_t show_mips;
} camera;

camera camera_of(const scene *view, camera_id id, uint32_t width, uint32_t height);

/* Returns whether a sphere reaches into the frustum with these planes. */
bool frustum_holds(const vec4s planes[6], vec3s centre, float radius);

#endif
