/* Keeps test buffers, slices and textures together with their expected contents. */
#ifndef BERTH_TESTS_STOCK_H
#define BERTH_TESTS_STOCK_H

#include "support/contents/texel_model.h"

/* A buffer or a texture, and its expected contents. A zeroed item holds nothing. */
typedef struct stocked {
    berth_buffer buffer;
    texel_model model; /* for a buffer, only `bytes` and `size` are used */
} stocked;

/* Creates a buffer with random contents. It is a slice if the pool has a buffer. */
stocked stock_buffer(berth_manager *gpu, uint64_t size, berth_memory_desc memory, uint64_t *seed);
/* Creates a texture with random contents. Returns a zeroed item if the device does not support the texture. */
stocked stock_texture(berth_manager *gpu, berth_texture_shape shape, berth_memory_desc memory, uint64_t *seed);

static inline berth_allocation stock_allocation(const stocked *item) {
    return (berth_allocation){item->buffer.id | item->model.texture.id};
}

/* Uploads random bytes to a random part of the item, and updates the expected contents. */
void stock_change(berth_manager *gpu, stocked *item, uint64_t *seed);
/* An item that is all zero is ignored, both when checking and when destroying. */
void stock_expect_intact(berth_manager *gpu, stocked *item);
void stock_destroy(berth_manager *gpu, stocked *item);

#endif
