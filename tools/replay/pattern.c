/* Writes a unique pattern to an allocation, and reads it back to verify it. */
#include "replay/pattern.h"

#include <stdlib.h>
#include <string.h>

#include "base/number.h"
#include "cli/problem.h"

/* Buffers are written and checked in pieces of this size. Larger pieces take fewer calls but more host memory. */
#define PIECE_SIZE BERTH_MIB(1)

void pattern_make(uint64_t seed, uint64_t position, void *bytes, uint64_t size) {
    uint64_t key = scramble(seed + 1) + position;
    uint64_t done = 0;
    for (; done + 8 <= size; done += 8)
        memcpy((uint8_t *)bytes + done, &(uint64_t){scramble(key + done)}, 8);
    memcpy((uint8_t *)bytes + done, &(uint64_t){scramble(key + done)}, (size_t)(size - done));
}

/* Changes the texels to values that a depth format keeps: depth must lie from 0 to 1, and 24-bit depth drops its top
 * byte. */
static void make_valid_depth(const berth_texture_shape *shape, uint32_t mip, uint8_t *bytes) {
    const berth_format_info *format = berth_format_get(shape->format);
    bool is_float = shape->format == BERTH_FORMAT_D32_SFLOAT || shape->format == BERTH_FORMAT_D32_SFLOAT_S8_UINT;
    uint64_t texels = (uint64_t)at_least_one(shape->width >> mip) * at_least_one(shape->height >> mip);
    for (uint64_t texel = 0; format->has_depth && format->block_bytes == 4 && texel < texels; texel++)
        bytes[4 * texel + 3] = is_float ? 0x3E : 0;
}

/* A range of bytes, or a subresource. */
typedef struct piece {
    uint64_t position;
    uint64_t size;
    const berth_texture_shape *shape;
    uint32_t mip;
    uint32_t layer;
} piece;

static berth_status write_piece(berth_manager *gpu, const pattern *self, piece current, const void *bytes) {
    if (self->storage == PATTERN_IN_TEXTURE)
        return berth_texture_write(gpu, (berth_texture){self->handle}, current.mip, current.layer, bytes, current.size);
    if (self->storage == PATTERN_IN_BUFFER)
        return berth_buffer_write(gpu, (berth_buffer){self->handle}, current.position, bytes, current.size);
    return berth_allocation_write(gpu, (berth_allocation){self->handle}, current.position, bytes, current.size);
}

static berth_status read_piece(berth_manager *gpu, const pattern *self, piece current, void *bytes) {
    if (self->storage == PATTERN_IN_TEXTURE)
        return berth_texture_read(gpu, (berth_texture){self->handle}, current.mip, current.layer, bytes, current.size);
    if (self->storage == PATTERN_IN_BUFFER)
        return berth_buffer_read(gpu, (berth_buffer){self->handle}, current.position, bytes, current.size);
    return berth_allocation_read(gpu, (berth_allocation){self->handle}, current.position, bytes, current.size);
}

static berth_status visit_piece(berth_manager *gpu, const pattern *self, piece current, uint64_t *wrong_bytes) {
    uint8_t *expected = allocate_or_exit((size_t)current.size, wrong_bytes ? 2 : 1);
    uint8_t *found = expected + current.size;
    pattern_make(self->seed, current.position, expected, current.size);
    if (current.shape)
        make_valid_depth(current.shape, current.mip, expected);
    berth_status status =
        wrong_bytes ? read_piece(gpu, self, current, found) : write_piece(gpu, self, current, expected);
    if (wrong_bytes && status == BERTH_OK && memcmp(expected, found, (size_t)current.size) != 0) {
        if (current.shape && current.shape->format != BERTH_FORMAT_D32_SFLOAT &&
            current.shape->format != BERTH_FORMAT_D32_SFLOAT_S8_UINT)
            make_valid_depth(current.shape, current.mip, found);
        for (uint64_t index = 0; index < current.size; index++)
            *wrong_bytes += expected[index] != found[index];
    }
    free(expected);
    return status;
}

static berth_status visit(berth_manager *gpu, const pattern *self, uint64_t *wrong_bytes) {
    berth_status status = BERTH_OK;
    piece current = {0};
    if (self->storage != PATTERN_IN_TEXTURE) {
        for (; status == BERTH_OK && current.position < self->size; current.position += current.size) {
            current.size = min_u64(self->size - current.position, PIECE_SIZE);
            status = visit_piece(gpu, self, current, wrong_bytes);
        }
        return status;
    }
    berth_texture_shape shape;
    status = berth_texture_get(gpu, (berth_texture){self->handle}, &shape);
    current.shape = &shape;
    for (current.layer = 0; status == BERTH_OK && current.layer < shape.layers; current.layer++) {
        for (current.mip = 0; status == BERTH_OK && current.mip < shape.mips; current.mip++) {
            current.size = berth_texture_mip_size(&shape, current.mip);
            status = visit_piece(gpu, self, current, wrong_bytes);
            current.position += round_up(current.size, 8);
        }
    }
    return status;
}

berth_status pattern_write(berth_manager *gpu, const pattern *self) {
    return visit(gpu, self, NULL);
}

berth_status pattern_check(berth_manager *gpu, const pattern *self, uint64_t *wrong_bytes) {
    *wrong_bytes = 0;
    return visit(gpu, self, wrong_bytes);
}

berth_status pattern_destroy_storage(berth_manager *gpu, const pattern *self) {
    if (self->storage == PATTERN_IN_TEXTURE)
        return berth_texture_destroy(gpu, (berth_texture){self->handle});
    if (self->storage == PATTERN_IN_BUFFER)
        return berth_buffer_destroy(gpu, (berth_buffer){self->handle});
    return berth_allocation_destroy(gpu, (berth_allocation){self->handle});
}
