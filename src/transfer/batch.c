/* Adds targets and texture copies to the open batch. These are the functions of batch.h that are not inline. */
#include "transfer/batch.h"

static bool overlaps_a_target(const copy_batch *batch, target_memory bytes) {
    for (uint32_t index = 0; index < batch->memory.count; index++) {
        target_memory other = batch->memory.items[index];
        if (other.block == bytes.block && ranges_overlap(other.offset, other.size, bytes.offset, bytes.size))
            return true;
    }
    return false;
}

/* Adds a resource to the open batch. Submits the batch first if it is full, or has a target in the same memory. */
static berth_status add_target(berth_manager *gpu, transfer_module *transfers, const copy_target *target,
                               object_type type) {
    copy_batch *batch = &transfers->batch;
    tracked_resource resource;
    target_memory bytes = {0};
    RETURN_IF_FAILED(berth__tracked_find(gpu, target->own->id, type, &resource));
    entry_ref ref = entry_at(&gpu->handles, (uint32_t)resource.id);
    lock_acquire(&ref.page->shard->mutex);
    if (entry_has_memory(ref))
        bytes = (target_memory){entry_block(ref), entry_offset(ref), entry_size(ref.entry)};
    bool may_alias = is_placed_or_placed_over(ref) || resource.id == load_u64(&ref.page->shard->pool_buffer);
    unlock_entry(ref);
    if (batch->targets.count == MAX_TARGETS || (may_alias && overlaps_a_target(batch, bytes)))
        RETURN_IF_FAILED(berth__batch_submit(gpu, transfers));
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &batch->targets, 1));
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &batch->memory, 1));
    target->root->last_with_slices = transfers->open_batch;
    target->root->target_index = batch->targets.count;
    ARRAY_PUSH(&batch->targets) = resource;
    ARRAY_PUSH(&batch->memory) = bytes;
    if (resource.shares_memory && bytes.block)
        transfers->last_placed = transfers->open_batch;
    if (!bytes.block)
        transfers->last_imported = transfers->open_batch;
    return BERTH_OK;
}

berth_status berth__batch_prepare(berth_manager *gpu, transfer_module *transfers, const copy_target *target,
                                  object_type type, bool reads_back, uint32_t count) {
    assert(lock_is_held(&transfers->base.mutex) && count);
    const host_callbacks *callbacks = callbacks_of(gpu);
    copy_batch *batch = &transfers->batch;
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks, &batch->copies, count));
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks, &batch->details, type == OBJECT_TEXTURE ? count : 0));
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks, &batch->phases, 1));
    if (target->root->last_with_slices != transfers->open_batch)
        RETURN_IF_FAILED(add_target(gpu, transfers, target, type));
    if (!batch_is_prepared(transfers, target, reads_back, count))
        ARRAY_PUSH(&batch->phases) = (phase){batch->copies.count, reads_back};
    return BERTH_OK;
}

void berth__batch_add_texels(transfer_module *transfers, const copy_target *target, staging_range range, texel_box box,
                             uint32_t row_pitch) {
    copy_batch *batch = &transfers->batch;
    const tracked_resource *texture = &batch->targets.items[target->root->target_index];
    /* Depth and stencil may lie in the same bytes, and Direct3D 12 copies them only whole. */
    bool takes_all_rows = has_depth_or_stencil(texture->shape);
    note_copy(transfers, target, false);
    uint64_t start =
        (uint64_t)subresource_index(texture, box.mip, box.layer) << ROW_BITS | (takes_all_rows ? 0 : box.y);
    uint64_t rows = takes_all_rows ? texture->shape->height : box.height;
    ARRAY_PUSH(&batch->copies) = (batch_copy){start,
                                              rows,
                                              range.chunk->buffer.native,
                                              range.offset,
                                              target->root->target_index,
                                              .detail = batch->details.count};
    ARRAY_PUSH(&batch->details) = (texel_detail){box, row_pitch, 0};
}

void berth__batch_clear(copy_batch *batch) {
    batch->targets.count = batch->memory.count = 0;
    batch->copies.count = batch->details.count = batch->phases.count = 0;
    batch->staged_bytes = 0;
}
