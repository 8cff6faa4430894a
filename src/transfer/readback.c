#include "transfer/batch.h"

/* Reading a texture in an undefined state would discard what the engine has drawn in it. */
static berth_status check_written(berth_manager *gpu, const transfer_module *transfers, const job *work,
                                  const endpoint *end) {
    tracked texture;
    RETURN_IF_FAILED(berth__tracked_find(gpu, work->id, OBJECT_TEXTURE, &texture));
    uint32_t part = part_number(&texture, work->box.mip, work->box.layer);
    const batch *gathered = &transfers->gathered;
    for (uint32_t index = gathered->operations.count; end->own->last == transfers->open_batch && index--;)
        if (gathered->operations.items[index].target == end->own->target &&
            gathered->operations.items[index].start >> ROW_BITS == part)
            return BERTH_OK;
    lock_acquire(&frames_in(gpu)->submitting);
    shared_part last = berth__tracker_peek(gpu, &texture, part);
    lock_release(&frames_in(gpu)->submitting);
    return last.uses && !last.is_blank
               ? BERTH_OK
               : REFUSE(callbacks_of(gpu),
                        "cannot read mip %u of layer %u of %s: no submitted work has written it, as far as Berth "
                        "knows; tell its state with berth_assume",
                        work->box.mip, work->box.layer, LABEL_OF_HANDLE(gpu, work->id));
}

/* Direct3D 12 copies depth only whole, and then the rows are picked out of that. */
static texel_box box_to_copy(const berth_manager *gpu, const job *work, uint32_t index) {
    texel_box box = work->box;
    box.plane += index;
    return info_of(gpu)->api == BERTH_API_D3D12 && has_depth_or_stencil(&work->shape)
               ? whole_box(&work->shape, box.mip, box.layer, box.plane)
               : box;
}

static delivery delivery_of_plane(const berth_manager *gpu, const job *work, uint32_t index) {
    texel_box box = box_to_copy(gpu, work, index);
    plane_layout copied = box_layout(&work->shape, &box);
    uint64_t skipped =
        (uint64_t)(work->box.y - box.y) * staged_pitch(copied) + (uint64_t)(work->box.x - box.x) * copied.block_bytes;
    box.width = work->box.width;
    return (delivery){.staged_size = staged_size(copied),
                      .skipped = skipped,
                      .rows = box_rows(&work->shape, &work->box),
                      .row_bytes = box_layout(&work->shape, &box).row_bytes,
                      .row_pitch = staged_pitch(copied)};
}

static berth_status read_back(berth_manager *gpu, transfer_module *transfers, const job *work, uint8_t *data) {
    endpoint end;
    RETURN_IF_FAILED(berth__borrowed_clear_way(gpu, transfers, work->id, true));
    RETURN_IF_FAILED(find_endpoint(gpu, work->id, &end));
    delivery planes[2] = {{.staged_size = work->size, .rows = 1, .row_bytes = work->size}};
    uint64_t alignment = BUFFER_STAGING_ALIGNMENT;
    if (work->type == OBJECT_TEXTURE) {
        RETURN_IF_FAILED(check_written(gpu, transfers, work, &end));
        alignment = staged_alignment(box_layout(&work->shape, &work->box));
        for (uint32_t index = 0; index < work->planes; index++)
            planes[index] = delivery_of_plane(gpu, work, index);
    }
    uint64_t second = work->planes > 1 ? round_up(planes[0].staged_size, FOOTPRINT_ALIGNMENT) : planes[0].staged_size;
    staged spot;
    berth_status status = berth__chunks_take(gpu, &transfers->reading, transfers->completed,
                                             second + planes[1].staged_size, alignment, UINT64_MAX, &spot);
    if (status != BERTH_OK)
        return FAIL_STEP(gpu, status, "get staging memory for", LABEL_OF_HANDLE(gpu, work->id));
    uint32_t count = at_least_one(work->planes);
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &transfers->deliveries, count));
    RETURN_IF_FAILED(berth__batch_prepare(gpu, transfers, &end, work->type, true, count));
    spot.block->last_batch = transfers->open_batch;
    for (uint32_t index = 0; index < count; index++, spot.offset += second) {
        delivery *next = &planes[index];
        if (work->type == OBJECT_BUFFER)
            add_bytes(transfers, &end,
                      (operation){end.start + work->offset, work->size, spot.block->buffer.native, spot.offset,
                                  .is_idle = false});
        else
            berth__batch_add_texels(transfers, &end, spot, box_to_copy(gpu, work, index), (uint32_t)next->row_pitch);
        next->batch = transfers->open_batch;
        next->from = spot;
        next->data = data;
        next->to = data + (index ? planes[0].rows * planes[0].row_bytes : 0);
        ARRAY_PUSH(&transfers->deliveries) = *next;
    }
    return BERTH_OK;
}

berth_status berth_readback(berth_manager *gpu, const berth_transfer_desc *desc, void *data, berth_ticket *ticket) {
    if (!ticket)
        return REFUSE_NULL(gpu, "ticket");
    *ticket = (berth_ticket){0};
    job work;
    transfer_module *transfers;
    RETURN_IF_FAILED(berth__job_check(gpu, desc, DATA_TO_READ_BACK, data, &work));
    if (job_is_done(&work))
        return BERTH_OK;
    if (berth__job_needs_mapping(gpu, &work, true)) {
        RETURN_IF_FAILED(berth__transfers_drain(gpu, "read a buffer", true));
        return berth_buffer_read(gpu, desc->buffer, work.offset, data, work.size);
    }
    RETURN_IF_FAILED(berth__transfers_enter(gpu, "read back", &transfers));
    berth_status status = read_back(gpu, transfers, &work, data);
    if (status == BERTH_OK)
        *ticket = ticket_of(TICKET_OF_BATCH, transfers->open_batch);
    berth__transfers_leave(gpu, transfers);
    return status == BERTH_ERROR_INVALID_HANDLE ? refuse_handle(gpu, work.id, work.type) : status;
}

berth_status berth_readback_cancel(berth_manager *gpu, const void *data) {
    if (!gpu)
        return BERTH_ERROR_INVALID_ARGUMENT;
    frame_module *frames = frames_in(gpu);
    transfer_module *transfers = transfers_in(gpu);
    if (caller_has_prepared(gpu))
        return REFUSE(callbacks_of(gpu), "cannot cancel a readback: this thread has prepared a submission");
    if (transfers) {
        lock_acquire(&transfers->mutex);
        for (uint32_t index = 0; index < transfers->deliveries.count; index++)
            if (transfers->deliveries.items[index].data == data)
                transfers->deliveries.items[index].rows = 0;
        lock_release(&transfers->mutex);
    }
    if (frames) {
        lock_acquire(&frames->readback.mutex);
        for (uint32_t index = 0; index < frames->deliveries.count; index++)
            if (frames->deliveries.items[index].to == data)
                frames->deliveries.items[index].size = 0;
        lock_release(&frames->readback.mutex);
    }
    return BERTH_OK;
}
