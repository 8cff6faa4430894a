/* The land in square chunks, which are made, remade at other detail, and destroyed as the camera moves. */
#ifndef WORLD_TERRAIN_H
#define WORLD_TERRAIN_H

#include "scene.h"

typedef struct terrain terrain;

terrain *terrain_create(berth_manager *gpu, berth_pool geometry);
void terrain_destroy(terrain *self);

/* Follows the scene's camera, and adds the ground, the trees and the water to it. It needs the scene's `ground`. */
void terrain_update(terrain *self, scene *view);

#endif
