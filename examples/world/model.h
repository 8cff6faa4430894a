/* Shows a glTF file on a floor, with the camera circling it. */
#ifndef WORLD_MODEL_H
#define WORLD_MODEL_H

#include "scene.h"

typedef struct model model;

/* Loads the model. Returns null if the file, or one that it names, is missing or broken. */
model *model_load(berth_manager *gpu, berth_pool geometry, const char *path);
void model_destroy(model *self);

void model_update(const model *self, scene *view);

#endif
