/* An upload's way into staging memory, a piece at a time. */
#include <string.h>

#include "transfer/batch.h"

static plane_layout layout_of(const job *work, texel_box box, uint32_t index) {
    box.plane += index;
    return box_layout(&work->shape, &box);
}

/* From the start of the piece. */
static uint64_t plane_offset(const job *work, texel_box box, uint32_t index) {
    return index ? round_up(staged_size(layout_of(work, box, 0)), FOOTPRINT_ALIGNMENT) : 0;
}

berth_status berth__stage_reserve(berth_manager *gpu, transfer_module *transfers, const job *work, uint64_t most,
                                  uint64_t most_busy, piece *taken) {
    uint64_t alignment = BUFFER_STAGING_ALIGNMENT;
    if (work->type == OBJECT_BUFFER) {
        endpoint end;
        RETURN_IF_FAILED(find_endpoint(gpu, work->id, &end));
        /* Neighbours are packed so that they merge, but a pointer for the engine has to suit any type. */
        if (work->data && copy_before(transfers, &end, end.start + work->offset + work->done))
            alignment = 1;
        taken->size = min_u64(work->size - work->done, most);
    } else {
        taken->box =
            has_depth_or_stencil(&work->shape) ? work->box : next_piece(&work->shape, &work->box, work->done, most);
        alignment = staged_alignment(layout_of(work, taken->box, 0));
        taken->size = plane_offset(work, taken->box, work->planes - 1) +
                      staged_size(layout_of(work, taken->box, work->planes - 1));
    }
    berth_status status = berth__chunks_take(gpu, &transfers->uploading, transfers->completed, taken->size, alignment,
                                             most_busy, &taken->spot);
    if (status == BERTH_ERROR_FULL && transfers->flights.count) {
        RETURN_IF_FAILED(berth__transfers_retire(gpu, transfers, 0));
        status = berth__chunks_take(gpu, &transfers->uploading, transfers->completed, taken->size, alignment, most_busy,
                                    &taken->spot);
    }
    if (status == BERTH_OK)
        taken->spot.block->writers++;
    else if (status != BERTH_ERROR_FULL)
        (void)FAIL_STEP(gpu, status, "get staging memory for", LABEL_OF_HANDLE(gpu, work->id));
    return status;
}

berth_status berth__stage_commit(berth_manager *gpu, transfer_module *transfers, const job *work, const piece *taken) {
    chunk *home = taken->spot.block;
    endpoint end;
    RETURN_IF_FAILED(find_endpoint(gpu, work->id, &end));
    berth_status status = berth__blocks_sync(&gpu->blocks, home->buffer.block, taken->spot.offset, taken->size, true);
    if (status != BERTH_OK)
        return FAIL_STEP(gpu, status, "flush the upload of", LABEL_OF_HANDLE(gpu, work->id));
    RETURN_IF_FAILED(berth__batch_prepare(gpu, transfers, &end, work->type, false, at_least_one(work->planes)));
    if (work->type == OBJECT_BUFFER)
        add_bytes(transfers, &end,
                  (operation){end.start + work->offset + work->done, taken->size, home->buffer.native,
                              taken->spot.offset, .is_idle = is_idle(gpu, transfers, &end, work->flags, true)});
    for (uint32_t index = 0; index < work->planes; index++) {
        texel_box box = taken->box;
        box.plane += index;
        berth__batch_add_texels(transfers, &end,
                                (staged){home, taken->spot.offset + plane_offset(work, taken->box, index)}, box,
                                staged_pitch(layout_of(work, taken->box, index)));
    }
    end.root->takes_copies = true;
    note_staged(transfers, home, taken->size);
    return BERTH_OK;
}

static void copy_plane(const job *work, const piece *taken, uint32_t index) {
    plane_layout all = layout_of(work, work->box, index);
    uint64_t row_pitch = work->row_pitch ? work->row_pitch : all.row_bytes;
    uint64_t slice_pitch = work->slice_pitch ? work->slice_pitch : all.rows * row_pitch;
    const uint8_t *from = work->data + (index ? plane_size(layout_of(work, work->box, 0)) : 0);
    uint8_t *to = staged_bytes(taken->spot) + plane_offset(work, taken->box, index);
    uint64_t rows = box_rows(&work->shape, &taken->box);
    uint32_t pitch = staged_pitch(all);
    if (pitch == all.row_bytes && row_pitch == pitch && slice_pitch == all.rows * row_pitch) {
        memcpy(to, from + work->done * pitch, (size_t)(rows * pitch));
        return;
    }
    for (uint64_t row = work->done; row < work->done + rows; row++, to += pitch)
        memcpy(to, from + row / all.rows * slice_pitch + row % all.rows * row_pitch, all.row_bytes);
}

berth_status berth__stage_piece(berth_manager *gpu, transfer_module *transfers, job *work, uint64_t most,
                                uint64_t most_busy) {
    piece taken;
    RETURN_IF_FAILED(berth__stage_reserve(gpu, transfers, work, most, most_busy, &taken));
    bool lets_go = taken.size > SMALL_UPLOAD;
    if (lets_go) {
        transfers->copiers++;
        lock_release(&transfers->mutex);
    }
    if (work->type == OBJECT_BUFFER)
        memcpy(staged_bytes(taken.spot), work->data + work->done, (size_t)taken.size);
    for (uint32_t index = 0; index < work->planes; index++)
        copy_plane(work, &taken, index);
    if (lets_go) {
        lock_acquire(&transfers->mutex);
        transfers->copiers--;
    }
    berth_status status = berth__stage_commit(gpu, transfers, work, &taken);
    taken.spot.block->writers--;
    if (status == BERTH_OK)
        work->done += work->type == OBJECT_BUFFER ? taken.size : box_rows(&work->shape, &taken.box);
    return status;
}
