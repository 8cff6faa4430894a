/* Writes a unique pattern to an allocation, and reads it back to verify it. */
#include "replay/pattern.h"

#include <stdlib.h>
#include <string.h>

#include "base/number.h"
#include "cli/problem.h"

#define PIECE_SIZE BERTH_MIB(1)

void pattern_make(uint64_t seed, uint64_t position, void *bytes, uint64_t size) {
    uint64_t key = scramble(seed + 1) + position;
    uint64_t done = 0;
    for (; done + 8 <= size; done += 8)
        memcpy((uint8_t *)bytes + done, &(uint64_t){scramble(key + done)}, 8);
    memcpy((uint8_t *)bytes + done, &(uint64_t){scramble(key + done)}, (size_t)(size - done));
}

/* Depth must lie from 0 to 1, and 24-bit depth drops its top byte. */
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

static berth_status write_piece(berth_manager *gpu, const pattern *subject, piece part, const void *bytes) {
    if (subject->holder == PATTERN_IN_TEXTURE)
        return berth_texture_write(gpu, (berth_texture){subject->handle}, part.mip, part.layer, bytes, part.size);
    if (subject->holder == PATTERN_IN_BUFFER)
        return berth_buffer_write(gpu, (berth_buffer){subject->handle}, part.position, bytes, part.size);
    return berth_allocation_write(gpu, (berth_allocation){subject->handle}, part.position, bytes, part.size);
}

static berth_status read_piece(berth_manager *gpu, const pattern *subject, piece part, void *bytes) {
    if (subject->holder == PATTERN_IN_TEXTURE)
        return berth_texture_read(gpu, (berth_texture){subject->handle}, part.mip, part.layer, bytes, part.size);
    if (subject->holder == PATTERN_IN_BUFFER)
        return berth_buffer_read(gpu, (berth_buffer){subject->handle}, part.position, bytes, part.size);
    return berth_allocation_read(gpu, (berth_allocation){subject->handle}, part.position, bytes, part.size);
}

static berth_status visit_piece(berth_manager *gpu, const pattern *subject, piece part, uint64_t *wrong_bytes) {
    uint8_t *expected = allocate_or_exit((size_t)part.size, wrong_bytes ? 2 : 1);
    uint8_t *found = expected + part.size;
    pattern_make(subject->seed, part.position, expected, part.size);
    if (part.shape)
        make_valid_depth(part.shape, part.mip, expected);
    berth_status status =
        wrong_bytes ? read_piece(gpu, subject, part, found) : write_piece(gpu, subject, part, expected);
    if (wrong_bytes && status == BERTH_OK && memcmp(expected, found, (size_t)part.size) != 0) {
        if (part.shape && part.shape->format != BERTH_FORMAT_D32_SFLOAT &&
            part.shape->format != BERTH_FORMAT_D32_SFLOAT_S8_UINT)
            make_valid_depth(part.shape, part.mip, found);
        for (uint64_t index = 0; index < part.size; index++)
            *wrong_bytes += expected[index] != found[index];
    }
    free(expected);
    return status;
}

static berth_status visit(berth_manager *gpu, const pattern *subject, uint64_t *wrong_bytes) {
    berth_status status = BERTH_OK;
    piece part = {0};
    if (subject->holder != PATTERN_IN_TEXTURE) {
        for (; status == BERTH_OK && part.position < subject->size; part.position += part.size) {
            part.size = min_u64(subject->size - part.position, PIECE_SIZE);
            status = visit_piece(gpu, subject, part, wrong_bytes);
        }
        return status;
    }
    berth_texture_shape shape;
    status = berth_texture_get(gpu, (berth_texture){subject->handle}, &shape);
    part.shape = &shape;
    for (part.layer = 0; status == BERTH_OK && part.layer < shape.layers; part.layer++) {
        for (part.mip = 0; status == BERTH_OK && part.mip < shape.mips; part.mip++) {
            part.size = berth_texture_mip_size(&shape, part.mip);
            status = visit_piece(gpu, subject, part, wrong_bytes);
            part.position += round_up(part.size, 8);
        }
    }
    return status;
}

berth_status pattern_write(berth_manager *gpu, const pattern *subject) {
    return visit(gpu, subject, NULL);
}

berth_status pattern_check(berth_manager *gpu, const pattern *subject, uint64_t *wrong_bytes) {
    *wrong_bytes = 0;
    return visit(gpu, subject, wrong_bytes);
}

berth_status pattern_destroy_holder(berth_manager *gpu, const pattern *subject) {
    if (subject->holder == PATTERN_IN_TEXTURE)
        return berth_texture_destroy(gpu, (berth_texture){subject->handle});
    if (subject->holder == PATTERN_IN_BUFFER)
        return berth_buffer_destroy(gpu, (berth_buffer){subject->handle});
    return berth_allocation_destroy(gpu, (berth_allocation){subject->handle});
}
