/* Copies an upload into staging memory, one segment at a time, and adds each segment to the open batch. */
#include <string.h>

#include "transfer/batch.h"

static plane_layout layout_of(const copy_request *request, texel_box box, uint32_t index) {
    box.plane += index;
    return box_layout(&request->shape, &box);
}

/* The offset of plane `index` from the start of the segment. */
static uint64_t plane_offset(const copy_request *request, texel_box box, uint32_t index) {
    return index ? round_up(staged_size(layout_of(request, box, 0)), FOOTPRINT_ALIGNMENT) : 0;
}

berth_status berth__stage_reserve(berth_manager *gpu, transfer_module *transfers, const copy_request *request,
                                  uint64_t max_size, uint64_t max_busy, upload_segment *segment) {
    assert(lock_is_held(&transfers->base.mutex) && !nothing_is_left(request));
    uint64_t alignment = BUFFER_STAGING_ALIGNMENT;
    if (request->type == OBJECT_BUFFER) {
        copy_target target;
        RETURN_IF_FAILED(find_target(gpu, request->id, &target));
        /* Contiguous uploads are packed, so that their copies merge. A pointer given to the engine must stay
         * aligned. */
        if (request->data && copy_before(transfers, &target, target.start + request->offset + request->done))
            alignment = 1;
        segment->size = min_u64(request->size - request->done, max_size);
    } else {
        segment->box = has_depth_or_stencil(&request->shape)
                           ? request->box
                           : next_piece(&request->shape, &request->box, request->done, max_size);
        alignment = staged_alignment(layout_of(request, segment->box, 0));
        segment->size = plane_offset(request, segment->box, request->planes - 1) +
                        staged_size(layout_of(request, segment->box, request->planes - 1));
    }
    berth_status status = berth__chunks_take(gpu, &transfers->uploading, transfers->completed, segment->size, alignment,
                                             max_busy, &segment->range);
    if (status == BERTH_ERROR_FULL && transfers->submitted.count) {
        RETURN_IF_FAILED(berth__transfers_retire(gpu, transfers, 0));
        status = berth__chunks_take(gpu, &transfers->uploading, transfers->completed, segment->size, alignment,
                                    max_busy, &segment->range);
    }
    if (status == BERTH_OK)
        segment->range.chunk->writers++;
    else if (status != BERTH_ERROR_FULL)
        (void)FAIL_STEP(gpu, status, "get staging memory for", LABEL_OF_HANDLE(gpu, request->id));
    return status;
}

berth_status berth__stage_commit(berth_manager *gpu, transfer_module *transfers, const copy_request *request,
                                 const upload_segment *segment) {
    assert(segment->range.chunk->writers);
    staging_chunk *chunk = segment->range.chunk;
    copy_target target;
    RETURN_IF_FAILED(find_target(gpu, request->id, &target));
    berth_status status =
        berth__blocks_sync(&gpu->blocks, chunk->buffer.block, segment->range.offset, segment->size, /*flush=*/true);
    if (status != BERTH_OK)
        return FAIL_STEP(gpu, status, "flush the upload of", LABEL_OF_HANDLE(gpu, request->id));
    RETURN_IF_FAILED(
        berth__batch_prepare(gpu, transfers, &target, request->type, false, at_least_one(request->planes)));
    if (request->type == OBJECT_BUFFER)
        add_bytes(transfers, &target,
                  (batch_copy){target.start + request->offset + request->done, segment->size, chunk->buffer.native,
                               segment->range.offset,
                               .is_idle = is_idle(gpu, transfers, &target, request->flags, /*for_copy_queue=*/true)});
    for (uint32_t index = 0; index < request->planes; index++) {
        texel_box box = segment->box;
        box.plane += index;
        berth__batch_add_texels(
            transfers, &target,
            (staging_range){chunk, segment->range.offset + plane_offset(request, segment->box, index)}, box,
            staged_pitch(layout_of(request, segment->box, index)));
    }
    target.root->takes_copies = true;
    note_staged(transfers, chunk, segment->size);
    return BERTH_OK;
}

/* Copies one plane's rows from the engine's data into staging memory, where their pitch may differ. */
static void copy_plane(const copy_request *request, const upload_segment *segment, uint32_t index) {
    plane_layout all = layout_of(request, request->box, index);
    uint64_t row_pitch = request->row_pitch ? request->row_pitch : all.row_bytes;
    uint64_t slice_pitch = request->slice_pitch ? request->slice_pitch : all.rows * row_pitch;
    const uint8_t *from = request->data + (index ? plane_size(layout_of(request, request->box, 0)) : 0);
    uint8_t *to = staged_bytes(segment->range) + plane_offset(request, segment->box, index);
    uint64_t rows = box_rows(&request->shape, &segment->box);
    uint32_t pitch = staged_pitch(all);
    if (pitch == all.row_bytes && row_pitch == pitch && slice_pitch == all.rows * row_pitch) {
        memcpy(to, from + request->done * pitch, (size_t)(rows * pitch));
        return;
    }
    for (uint64_t row = request->done; row < request->done + rows; row++, to += pitch)
        memcpy(to, from + row / all.rows * slice_pitch + row % all.rows * row_pitch, all.row_bytes);
}

berth_status berth__stage_segment(berth_manager *gpu, transfer_module *transfers, copy_request *request,
                                  uint64_t max_size, uint64_t max_busy) {
    upload_segment segment;
    RETURN_IF_FAILED(berth__stage_reserve(gpu, transfers, request, max_size, max_busy, &segment));
    bool unlocks = segment.size > SMALL_UPLOAD;
    if (unlocks) {
        transfers->copying_threads++;
        lock_release(&transfers->base.mutex);
    }
    if (request->type == OBJECT_BUFFER)
        memcpy(staged_bytes(segment.range), request->data + request->done, (size_t)segment.size);
    for (uint32_t index = 0; index < request->planes; index++)
        copy_plane(request, &segment, index);
    if (unlocks) {
        lock_acquire(&transfers->base.mutex);
        transfers->copying_threads--;
    }
    berth_status status = berth__stage_commit(gpu, transfers, request, &segment);
    segment.range.chunk->writers--;
    if (status == BERTH_OK)
        request->done += request->type == OBJECT_BUFFER ? segment.size : box_rows(&request->shape, &segment.box);
    return status;
}
