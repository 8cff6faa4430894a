#include "transfer/batch.h"

static bool meets_a_target(const batch *gathered, extent bytes) {
    for (uint32_t index = 0; index < gathered->extents.count; index++) {
        extent other = gathered->extents.items[index];
        if (other.block == bytes.block && ranges_meet(other.offset, other.size, bytes.offset, bytes.size))
            return true;
    }
    return false;
}

static berth_status add_target(berth_manager *gpu, transfer_module *transfers, const endpoint *end, object_type type) {
    batch *gathered = &transfers->gathered;
    tracked target;
    extent bytes = {0};
    RETURN_IF_FAILED(berth__tracked_find(gpu, end->own->id, type, &target));
    entry_ref ref = entry_at(&gpu->handles, (uint32_t)target.id);
    lock_acquire(&ref.page->shard->mutex);
    if (entry_has_memory(ref))
        bytes = (extent){entry_block(ref), entry_offset(ref), entry_size(ref.entry)};
    bool may_alias = is_placed_or_placed_over(ref) || target.id == load_u64(&ref.page->shard->pool_buffer);
    unlock_entry(ref);
    if (gathered->targets.count == MAX_TARGETS || (may_alias && meets_a_target(gathered, bytes)))
        RETURN_IF_FAILED(berth__batch_submit(gpu, transfers));
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &gathered->targets, 1));
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &gathered->extents, 1));
    end->root->last_native = transfers->open_batch;
    end->root->target = gathered->targets.count;
    ARRAY_PUSH(&gathered->targets) = target;
    ARRAY_PUSH(&gathered->extents) = bytes;
    if (target.shares_memory && bytes.block)
        transfers->last_placed = transfers->open_batch;
    if (!bytes.block)
        transfers->last_imported = transfers->open_batch;
    return BERTH_OK;
}

berth_status berth__batch_prepare(berth_manager *gpu, transfer_module *transfers, const endpoint *end, object_type type,
                                  bool reads_back, uint32_t count) {
    const host_callbacks *callbacks = callbacks_of(gpu);
    batch *gathered = &transfers->gathered;
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks, &gathered->operations, count));
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks, &gathered->details, type == OBJECT_TEXTURE ? count : 0));
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks, &gathered->phases, 1));
    if (end->root->last_native != transfers->open_batch)
        RETURN_IF_FAILED(add_target(gpu, transfers, end, type));
    if (!batch_is_prepared(transfers, end, reads_back, count))
        ARRAY_PUSH(&gathered->phases) = (phase){gathered->operations.count, reads_back};
    return BERTH_OK;
}

void berth__batch_add_texels(transfer_module *transfers, const endpoint *end, staged spot, texel_box box,
                             uint32_t row_pitch) {
    batch *gathered = &transfers->gathered;
    const tracked *texture = &gathered->targets.items[end->root->target];
    /* Depth and stencil may lie in the same bytes, and Direct3D 12 copies them only whole. */
    bool takes_all_rows = has_depth_or_stencil(texture->shape);
    note_copy(transfers, end, false);
    ARRAY_PUSH(&gathered->operations) = (operation){
        .start = (uint64_t)part_number(texture, box.mip, box.layer) << ROW_BITS | (takes_all_rows ? 0 : box.y),
        .size = takes_all_rows ? texture->shape->height : box.height,
        .other = spot.block->buffer.native,
        .other_offset = spot.offset,
        .target = end->root->target,
        .detail = gathered->details.count};
    ARRAY_PUSH(&gathered->details) = (texel_detail){box, row_pitch, 0};
}

void berth__batch_clear(batch *gathered) {
    gathered->targets.count = gathered->extents.count = 0;
    gathered->operations.count = gathered->details.count = gathered->phases.count = 0;
    gathered->staged_bytes = 0;
}

void berth__batch_finish(batch *gathered, const host_callbacks *callbacks) {
    ARRAY_FREE(callbacks, &gathered->targets);
    ARRAY_FREE(callbacks, &gathered->extents);
    ARRAY_FREE(callbacks, &gathered->operations);
    ARRAY_FREE(callbacks, &gathered->details);
    ARRAY_FREE(callbacks, &gathered->phases);
    ARRAY_FREE(callbacks, &gathered->keys);
    ARRAY_FREE(callbacks, &gathered->regions);
}
