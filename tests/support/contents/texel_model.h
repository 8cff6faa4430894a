/* A texture beside what it should hold. */
#ifndef BERTH_TESTS_TEXEL_MODEL_H
#define BERTH_TESTS_TEXEL_MODEL_H

#include "support/harness/test.h"

typedef struct texel_model {
    berth_texture texture;
    berth_texture_shape shape;
    uint8_t *bytes; /* as a description's data */
    uint64_t size;
} texel_model;

/* Values that survive in every format but D24: depth is a float from 0 to 1. Free it. */
uint8_t *random_bytes(uint64_t *seed, uint64_t size);

/* With random first contents. False if the device has no such texture. */
bool texel_model_create_in(berth_manager *gpu, berth_texture_shape shape, berth_memory_desc memory, uint64_t *seed,
                           texel_model *model);

static inline bool texel_model_create(berth_manager *gpu, berth_texture_shape shape, uint64_t *seed,
                                      texel_model *model) {
    return texel_model_create_in(gpu, shape, (berth_memory_desc){0}, seed, model);
}

void texel_model_destroy(berth_manager *gpu, texel_model *model);

/* Its extents are all given, and it is often a whole mip. */
berth_region texel_model_region(const texel_model *model, uint64_t *seed);
/* Moves a region's tightly packed bytes into the model or out of it, and counts them. `packed` may be null. */
uint64_t texel_model_move(texel_model *model, berth_region region, uint8_t *packed, bool into_model);
void texel_model_expect_all(berth_manager *gpu, texel_model *model);

#endif
