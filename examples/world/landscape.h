/* Defines the land as functions of position: a river that runs in a ring between mountains. Lengths are in metres, and
 * the water is at height 0. */
#ifndef WORLD_LANDSCAPE_H
#define WORLD_LANDSCAPE_H

#include <cglm/struct.h>
#include <stdint.h>

/* The land is a square of this side in metres, centred on the origin. The camera never sees beyond it. */
#define LANDSCAPE_SIDE 2560

float landscape_height(float x, float z);
vec3s landscape_normal(float x, float z);
/* Returns a value around 0 that is higher where the ground is drier. */
float landscape_patches(float x, float z);
/* Returns the chance that a tree grows at this position. */
float landscape_forest(float x, float z);
/* Returns the point on the water that is `distance` metres down the river. */
vec3s landscape_river(float distance);

/* Returns the next random number, from 0 to 1, and advances `state`. */
float next_random(uint64_t *state);

#endif
