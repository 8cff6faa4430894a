#include "transfer/batch.h"

static bool meets_a_target(const batch *gathered, extent bytes) {
    for (uint32_t index = 0; index < gathered->extents.count; index++) {
        extent other = gathered->extents.items[index];
        if (other.home == bytes.home && ranges_meet(other.offset, other.size, bytes.offset, bytes.size))
            return true;
    }
    return false;
}

static berth_status add_target(berth_manager *gpu, transfers *self, const endpoint *end, object_type type) {
    batch *gathered = &self->gathered;
    tracked target;
    extent bytes = {0};
    RETURN_IF_FAILED(berth_tracked_find(gpu, end->own->id, type, &target));
    record_ref ref = records_at(&gpu->records, (uint32_t)target.id);
    lock_acquire(&ref.page->owner->mutex);
    if (record_has_memory(ref))
        bytes = (extent){record_block(ref), record_offset(ref), record_size(ref.entry)};
    bool may_alias = is_placed_or_placed_over(ref) || target.id == load_u64(&ref.page->owner->pool_buffer);
    unlock_record(ref);
    if (gathered->targets.count == MOST_TARGETS || (may_alias && meets_a_target(gathered, bytes)))
        RETURN_IF_FAILED(berth_batch_submit(gpu, self));
    RETURN_IF_FAILED(ARRAY_RESERVE(engine_of(gpu), &gathered->targets, 1));
    RETURN_IF_FAILED(ARRAY_RESERVE(engine_of(gpu), &gathered->extents, 1));
    end->root->last_native = self->open_batch;
    end->root->target = gathered->targets.count;
    ARRAY_PUSH(&gathered->targets) = target;
    ARRAY_PUSH(&gathered->extents) = bytes;
    if (target.shares_memory && bytes.home)
        self->last_placed = self->open_batch;
    if (!bytes.home)
        self->last_imported = self->open_batch;
    return BERTH_OK;
}

berth_status berth_batch_prepare(berth_manager *gpu, transfers *self, const endpoint *end, object_type type,
                                 bool reads_back, uint32_t count) {
    const host *engine = engine_of(gpu);
    batch *gathered = &self->gathered;
    RETURN_IF_FAILED(ARRAY_RESERVE(engine, &gathered->operations, count));
    RETURN_IF_FAILED(ARRAY_RESERVE(engine, &gathered->details, type == OBJECT_TEXTURE ? count : 0));
    RETURN_IF_FAILED(ARRAY_RESERVE(engine, &gathered->phases, 1));
    if (end->root->last_native != self->open_batch)
        RETURN_IF_FAILED(add_target(gpu, self, end, type));
    if (!batch_is_prepared(self, end, reads_back, count))
        ARRAY_PUSH(&gathered->phases) = (phase){gathered->operations.count, reads_back};
    return BERTH_OK;
}

void berth_batch_add_texels(transfers *self, const endpoint *end, staged spot, texel_box box, uint32_t row_pitch) {
    batch *gathered = &self->gathered;
    const tracked *texture = &gathered->targets.items[end->root->target];
    /* Depth and stencil may lie in the same bytes, and Direct3D 12 copies them only whole. */
    bool takes_all_rows = has_depth_or_stencil(texture->shape);
    note_copy(self, end, false);
    ARRAY_PUSH(&gathered->operations) = (operation){
        .start = (uint64_t)part_number(texture, box.mip, box.layer) << ROW_BITS | (takes_all_rows ? 0 : box.y),
        .size = takes_all_rows ? texture->shape->height : box.height,
        .other = spot.home->buffer.native,
        .other_offset = spot.offset,
        .target = end->root->target,
        .detail = gathered->details.count};
    ARRAY_PUSH(&gathered->details) = (texel_detail){box, row_pitch, 0};
}

void berth_batch_clear(batch *gathered) {
    gathered->targets.count = gathered->extents.count = 0;
    gathered->operations.count = gathered->details.count = gathered->phases.count = 0;
    gathered->staged_bytes = 0;
}

void berth_batch_finish(batch *gathered, const host *engine) {
    ARRAY_FREE(engine, &gathered->targets);
    ARRAY_FREE(engine, &gathered->extents);
    ARRAY_FREE(engine, &gathered->operations);
    ARRAY_FREE(engine, &gathered->details);
    ARRAY_FREE(engine, &gathered->phases);
    ARRAY_FREE(engine, &gathered->keys);
    ARRAY_FREE(engine, &gathered->regions);
}
