/* Buffers, slices and textures beside what each should hold. */
#ifndef BERTH_TESTS_STOCK_H
#define BERTH_TESTS_STOCK_H

#include "support/contents/texel_model.h"

/* All zero is none. */
typedef struct stocked {
    berth_buffer buffer;
    texel_model model; /* of a buffer, only the bytes and the size */
} stocked;

/* With random contents. It is a slice if the pool has a buffer. */
stocked stock_buffer(berth_manager *gpu, uint64_t size, berth_memory_desc memory, uint64_t *seed);
/* All zero if the device has no such texture. */
stocked stock_texture(berth_manager *gpu, berth_texture_shape shape, berth_memory_desc memory, uint64_t *seed);

static inline berth_allocation stock_allocation(const stocked *item) {
    return (berth_allocation){item->buffer.id | item->model.texture.id};
}

/* Uploads to a random part of it. */
void stock_change(berth_manager *gpu, stocked *item, uint64_t *seed);
/* An item that is all zero is ignored, both when checking and when destroying. */
void stock_expect_intact(berth_manager *gpu, stocked *item);
void stock_destroy(berth_manager *gpu, stocked *item);

#endif
