/* The land, as functions of position: a river that runs in a ring between mountains. In metres, with water at 0. */
#ifndef WORLD_LANDSCAPE_H
#define WORLD_LANDSCAPE_H

#include <cglm/struct.h>
#include <stdint.h>

/* All that the camera ever sees is within half of this from the origin. */
#define LANDSCAPE_SIDE 2560

float landscape_height(float x, float z);
vec3s landscape_normal(float x, float z);
/* Returns a value around 0 that is higher where the ground is drier. */
float landscape_patches(float x, float z);
/* The chance of a tree. */
float landscape_forest(float x, float z);
/* The place on the water that is so far down the river. */
vec3s landscape_river(float distance);

/* Returns the next random number, from 0 to 1, and advances `state`. */
float next_random(uint64_t *state);

#endif
