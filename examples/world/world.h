/* Chooses what is shown: a flight down the river, or a model. */
#ifndef WORLD_WORLD_H
#define WORLD_WORLD_H

#include "birds.h"
#include "ground.h"
#include "model.h"
#include "terrain.h"

typedef struct world {
    model *model; /* if set, the terrain, the ground and the birds are null */
    ground *ground;
    terrain *terrain;
    birds *birds;
    scene *view;
} world;

/* Creates the world. `path` names a glTF file, or is null for the landscape. On failure there is nothing to destroy. */
bool world_create(world *self, berth_manager *gpu, berth_pool geometry, const char *path);
void world_destroy(world *self);

const scene *world_update(world *self, uint32_t frame);

#endif
