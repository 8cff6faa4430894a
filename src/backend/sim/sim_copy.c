#include "backend/sim/sim.h"

#include <string.h>

#include "device/shape.h"

/* A texture's bytes depend on where it lies, so that moving one as bytes, or reading it through an alias, shows. */
static void copy_scrambled(const sim_resource *texture, uint64_t position, uint8_t *to, const uint8_t *from,
                           uint64_t size) {
    uint64_t key = scramble(texture->home->serial) + texture->offset;
    for (uint64_t done = 0; done < size;) {
        uint8_t mask = (uint8_t)(scramble(key + (position + done) / 256) | 1);
        for (uint64_t end = min_u64(size, done + 256 - (position + done) % 256); done < end; done++)
            to[done] = (from ? from[done] : 0) ^ mask;
    }
}

static berth_status check_direction(sim_backend *sim, const sim_resource *source, const sim_resource *target) {
    const berth_device_info *info = &sim->base.info;
    if (!source->home || !target->home)
        return VIOLATION(sim, "a copy uses a resource that has no memory");
    if ((info->gpu_write_only_types >> source->home->type | info->gpu_read_only_types >> target->home->type) & 1)
        return VIOLATION(sim, "a copy reads a READBACK heap or writes an UPLOAD heap");
    if ((info->types[source->home->type].flags | info->types[target->home->type].flags) & BERTH_TYPE_LAZY)
        return VIOLATION(sim, "a copy uses lazily allocated memory");
    return BERTH_OK;
}

static berth_status copy_bytes(sim_backend *sim, const staged_copy *copy, uint8_t *staged, uint64_t staged_size) {
    const sim_resource *buffer = pointer_of(copy->resource);
    if (!copy->size || copy->size > staged_size || !range_within(copy->offset, copy->size, buffer->size))
        return VIOLATION(sim, "a copy is empty or leaves its buffer");
    uint8_t *bytes = berth_sim_touch(buffer->home, buffer->offset + copy->offset, copy->size);
    if (!bytes)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    memcpy(copy->to_resource ? bytes : staged, copy->to_resource ? staged : bytes, (size_t)copy->size);
    return BERTH_OK;
}

static berth_status copy_texels(sim_backend *sim, const staged_copy *copy, uint8_t *staged, uint64_t staged_size) {
    const sim_resource *texture = pointer_of(copy->resource);
    const berth_texture_shape *shape = &texture->shape;
    const texture_part *part = &copy->part;
    plane_layout layout = shape_plane(shape, part->mip, part->plane);
    bool is_d3d12 = sim->base.info.api == BERTH_API_D3D12;
    if (shape->samples > 1 || part->mip >= shape->mips || part->layer >= shape->layers ||
        part->slice >= layout.slices || !range_within(part->first_row, part->row_count, layout.rows))
        return VIOLATION(sim, "a copy leaves its texture, or the texture is multisampled");
    if (part->row_pitch < layout.row_bytes || part->row_pitch % (is_d3d12 ? 256 : layout.block_bytes) ||
        (uint64_t)(part->row_count - 1) * part->row_pitch + layout.row_bytes > staged_size)
        return VIOLATION(sim, "a copy's row pitch is not allowed, or takes it out of its buffer");
    if (is_d3d12 && berth_format_get(shape->format)->has_depth && part->row_count != layout.rows)
        return VIOLATION(sim, "a copy takes part of a depth texture");
    uint64_t position = berth_sim_texel_offset(shape, part->mip, part->layer) +
                        (part->plane ? plane_size(shape_plane(shape, part->mip, 0)) : 0) +
                        ((uint64_t)part->slice * layout.rows + part->first_row) * layout.row_bytes;
    for (uint32_t row = 0; row < part->row_count; row++, position += layout.row_bytes, staged += part->row_pitch) {
        uint8_t *bytes = berth_sim_touch(texture->home, texture->offset + position, layout.row_bytes);
        if (!bytes)
            return BERTH_ERROR_OUT_OF_HOST_MEMORY;
        copy_scrambled(texture, position, copy->to_resource ? bytes : staged, copy->to_resource ? staged : bytes,
                       layout.row_bytes);
    }
    return BERTH_OK;
}

static berth_status run_copy(sim_backend *sim, const staged_copy *copy) {
    const sim_resource *staging = pointer_of(copy->staging);
    const sim_resource *resource = pointer_of(copy->resource);
    if (!resource)
        return BERTH_OK;
    RETURN_IF_FAILED(copy->to_resource ? check_direction(sim, staging, resource)
                                       : check_direction(sim, resource, staging));
    uint8_t *staged = berth_sim_touch(staging->home, staging->offset, staging->size);
    if (!staged)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    return copy->part.shape ? copy_texels(sim, copy, staged, staging->size)
                            : copy_bytes(sim, copy, staged, staging->size);
}

static void begin_submission(backend *self) {
    lock_queue(self, BERTH_QUEUE_GRAPHICS);
    lock_acquire(&sim_of(self)->mutex);
    berth_sim_run_until(sim_of(self), BERTH_QUEUE_GRAPHICS, UINT64_MAX);
}

static berth_status end_submission(backend *self, berth_status status) {
    lock_release(&sim_of(self)->mutex);
    unlock_queue(self, BERTH_QUEUE_GRAPHICS);
    return status;
}

berth_status berth_sim_copy(backend *self, const staged_copy *copy) {
    begin_submission(self);
    return end_submission(self, run_copy(sim_of(self), copy));
}

berth_status berth_sim_clear_target(backend *self, uint64_t native, const berth_texture_shape *shape) {
    const sim_resource *texture = pointer_of(native);
    uint64_t size = berth_sim_texel_offset(shape, 0, shape->layers);
    begin_submission(self);
    uint8_t *bytes = berth_sim_touch(texture->home, texture->offset, size);
    if (bytes)
        copy_scrambled(texture, 0, bytes, NULL, size);
    return end_submission(self, bytes ? BERTH_OK : BERTH_ERROR_OUT_OF_HOST_MEMORY);
}
