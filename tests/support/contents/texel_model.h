/* Keeps a texture together with its expected texels. */
#ifndef BERTH_TESTS_TEXEL_MODEL_H
#define BERTH_TESTS_TEXEL_MODEL_H

#include "support/harness/test.h"

typedef struct texel_model {
    berth_texture texture;
    berth_texture_shape shape;
    uint8_t *bytes; /* laid out like berth_texture_desc.data */
    uint64_t size;
} texel_model;

/* Returns random bytes, which the caller frees. Every format but D24 keeps them unchanged: read as floats, they lie
 * from 0 to 1. */
uint8_t *random_bytes(uint64_t *seed, uint64_t size);

/* Creates a texture with random contents. Returns false if the device does not support the texture. */
bool texel_model_create_in(berth_manager *gpu, berth_texture_shape shape, berth_memory_desc memory, uint64_t *seed,
                           texel_model *model);

static inline bool texel_model_create(berth_manager *gpu, berth_texture_shape shape, uint64_t *seed,
                                      texel_model *model) {
    return texel_model_create_in(gpu, shape, (berth_memory_desc){0}, seed, model);
}

void texel_model_destroy(berth_manager *gpu, texel_model *model);

/* Returns a random region, which is often a whole mip. None of its extents is zero. */
berth_region texel_model_region(const texel_model *model, uint64_t *seed);
/* Copies a region's tightly packed bytes into or out of the model, and returns their count. If `packed` is null, it
 * only counts. */
uint64_t texel_model_move(texel_model *model, berth_region region, uint8_t *packed, bool into_model);
void texel_model_expect_all(berth_manager *gpu, texel_model *model);

#endif
