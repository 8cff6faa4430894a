/* Loads a glTF material through assimp. */
#ifndef WORLD_MATERIAL_H
#define WORLD_MATERIAL_H

#include <assimp/scene.h>

#include "image.h"
#include "scene.h"

typedef struct material {
    image images[MATERIAL_TEXTURES]; /* base colour, normals, and roughness with metalness; any may be zero */
    vec4s color;
    float metallic, roughness, alpha_cutoff;
    bool blended;
} material;

/* Loads a material. Its images are found relative to `path`, the glTF file. Destroy the material even after a
 * failure. */
bool material_load(berth_manager *gpu, const struct aiScene *file, uint32_t index, const char *path, material *made);
void material_destroy(berth_manager *gpu, const material *old);

#endif
