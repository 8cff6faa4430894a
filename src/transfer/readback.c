/* berth_readback: the GPU copies into staging memory, and Berth copies from there to the engine's memory when the batch
 * is complete. */
#include "transfer/batch.h"

/* Refuses to read a subresource that Berth has not seen written. A barrier from the undefined state would discard what
 * the engine has drawn in it. */
static berth_status check_written(berth_manager *gpu, const transfer_module *transfers, const copy_request *request,
                                  const copy_target *target) {
    tracked_resource texture;
    RETURN_IF_FAILED(berth__tracked_find(gpu, request->id, OBJECT_TEXTURE, &texture));
    uint32_t subresource = subresource_index(&texture, request->box.mip, request->box.layer);
    const copy_batch *batch = &transfers->batch;
    for (uint32_t index = batch->copies.count; target->own->last_batch == transfers->open_batch && index--;)
        if (batch->copies.items[index].target == target->own->target_index &&
            batch->copies.items[index].start >> ROW_BITS == subresource)
            return BERTH_OK;
    lock_acquire(&frames_in(gpu)->submit_lock);
    global_state last = berth__tracker_peek(gpu, &texture, subresource);
    lock_release(&frames_in(gpu)->submit_lock);
    if (last.uses && !last.is_blank)
        return BERTH_OK;
    return REFUSE(callbacks_of(gpu),
                  "cannot read mip %u of layer %u of %s: no submitted work has written it, as far as Berth "
                  "knows; tell its state with berth_assume",
                  request->box.mip, request->box.layer, LABEL_OF_HANDLE(gpu, request->id));
}

/* The box of plane `index` that the GPU copies. Direct3D 12 copies depth only whole, so the CPU picks the rows from
 * that. */
static texel_box box_to_copy(const berth_manager *gpu, const copy_request *request, uint32_t index) {
    texel_box box = request->box;
    box.plane += index;
    return info_of(gpu)->api == BERTH_API_D3D12 && has_depth_or_stencil(&request->shape)
               ? whole_box(&request->shape, box.mip, box.layer, box.plane)
               : box;
}

static pending_readback readback_of_plane(const berth_manager *gpu, const copy_request *request, uint32_t index) {
    texel_box box = box_to_copy(gpu, request, index);
    plane_layout copied = box_layout(&request->shape, &box);
    uint64_t skipped = (uint64_t)(request->box.y - box.y) * staged_pitch(copied) +
                       (uint64_t)(request->box.x - box.x) * copied.block_bytes;
    box.width = request->box.width;
    return (pending_readback){.staged_size = staged_size(copied),
                              skipped,
                              box_rows(&request->shape, &request->box),
                              box_layout(&request->shape, &box).row_bytes,
                              staged_pitch(copied)};
}

/* Allocates staging memory for a readback, and adds one copy for each plane to the open batch. */
static berth_status read_back(berth_manager *gpu, transfer_module *transfers, const copy_request *request,
                              uint8_t *data) {
    copy_target target;
    RETURN_IF_FAILED(berth__borrowed_flush(gpu, transfers, request->id, true));
    RETURN_IF_FAILED(find_target(gpu, request->id, &target));
    pending_readback planes[2] = {{.staged_size = request->size, .rows = 1, .row_bytes = request->size}};
    uint64_t alignment = BUFFER_STAGING_ALIGNMENT;
    if (request->type == OBJECT_TEXTURE) {
        RETURN_IF_FAILED(check_written(gpu, transfers, request, &target));
        alignment = staged_alignment(box_layout(&request->shape, &request->box));
        for (uint32_t index = 0; index < request->planes; index++)
            planes[index] = readback_of_plane(gpu, request, index);
    }
    uint64_t second_plane =
        request->planes > 1 ? round_up(planes[0].staged_size, FOOTPRINT_ALIGNMENT) : planes[0].staged_size;
    staging_range range;
    berth_status status = berth__chunks_take(gpu, &transfers->reading, transfers->completed,
                                             second_plane + planes[1].staged_size, alignment, UINT64_MAX, &range);
    if (status != BERTH_OK)
        return FAIL_STEP(gpu, status, "get staging memory for", LABEL_OF_HANDLE(gpu, request->id));
    uint32_t count = at_least_one(request->planes);
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &transfers->readbacks, count));
    RETURN_IF_FAILED(berth__batch_prepare(gpu, transfers, &target, request->type, true, count));
    range.chunk->last_batch = transfers->open_batch;
    for (uint32_t index = 0; index < count; index++, range.offset += second_plane) {
        pending_readback *next = &planes[index];
        if (request->type == OBJECT_BUFFER)
            add_bytes(transfers, &target,
                      (batch_copy){target.start + request->offset, request->size, range.chunk->buffer.native,
                                   range.offset, .is_idle = false});
        else
            berth__batch_add_texels(transfers, &target, range, box_to_copy(gpu, request, index),
                                    (uint32_t)next->row_pitch);
        next->batch = transfers->open_batch;
        next->from = range;
        next->data = data;
        next->to = data + (index ? planes[0].rows * planes[0].row_bytes : 0);
        ARRAY_PUSH(&transfers->readbacks) = *next;
    }
    return BERTH_OK;
}

berth_status berth_readback(berth_manager *gpu, const berth_transfer_desc *desc, void *data, berth_ticket *ticket) {
    if (!ticket)
        return REFUSE_NULL(gpu, "ticket");
    *ticket = (berth_ticket){0};
    copy_request request;
    transfer_module *transfers;
    RETURN_IF_FAILED(berth__request_check(gpu, desc, REQUEST_READBACK, data, &request));
    if (nothing_is_left(&request))
        return BERTH_OK;
    if (berth__needs_mapping(gpu, &request, true)) {
        RETURN_IF_FAILED(berth__transfers_drain(gpu, "read a buffer", true));
        return berth_buffer_read(gpu, desc->buffer, request.offset, data, request.size);
    }
    RETURN_IF_FAILED(berth__transfers_enter(gpu, "read back", &transfers));
    berth_status status = read_back(gpu, transfers, &request, data);
    if (status == BERTH_OK)
        *ticket = ticket_of(TICKET_OF_BATCH, transfers->open_batch);
    berth__transfers_leave(gpu, transfers);
    return status == BERTH_ERROR_INVALID_HANDLE ? refuse_handle(gpu, request.id, request.type) : status;
}

berth_status berth_readback_cancel(berth_manager *gpu, const void *data) {
    if (!gpu)
        return BERTH_ERROR_INVALID_ARGUMENT;
    frame_module *frames = frames_in(gpu);
    transfer_module *transfers = transfers_in(gpu);
    if (caller_has_prepared(gpu))
        return REFUSE(callbacks_of(gpu), "cannot cancel a readback: this thread has prepared a submission");
    if (transfers) {
        lock_acquire(&transfers->base.mutex);
        for (uint32_t index = 0; index < transfers->readbacks.count; index++)
            if (transfers->readbacks.items[index].data == data)
                transfers->readbacks.items[index].rows = 0;
        lock_release(&transfers->base.mutex);
    }
    if (frames) {
        lock_acquire(&frames->readback.mutex);
        for (uint32_t index = 0; index < frames->readbacks.count; index++)
            if (frames->readbacks.items[index].to == data)
                frames->readbacks.items[index].size = 0;
        lock_release(&frames->readback.mutex);
    }
    return BERTH_OK;
}
