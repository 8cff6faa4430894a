#include "transfer/move.h"

#include "transfer/batch.h"

/* A legacy Direct3D 12 buffer cannot be both ends of a copy, so a slice takes two. */
typedef enum copy_stage {
    STAGE_READ,
    STAGE_WRITE_SLICES,
    STAGE_REST_TEXTURES,
    STAGE_COUNT,
} copy_stage;

/* Each stage is gone through twice: for its barriers, and then for its commands. */
typedef struct copying {
    berth_manager *gpu;
    recorder *list;
    tracked scratch;
    uint64_t scratch_used;
    copy_stage stage;
    bool handles;
} copying;

typedef struct copy_side {
    tracked what;
    uint64_t start; /* of a buffer's bytes */
    uint64_t size;
} copy_side;

/* It was live when the copies were asked for, and its record lasts for as long as the transfers defer destruction. */
static void find_side(berth_manager *gpu, uint64_t id, copy_side *side) {
    entry_ref ref = entry_at(&gpu->handles, (uint32_t)id);
    lock_acquire(&ref.page->shard->mutex);
    *side = (copy_side){.what = berth__tracked_at(gpu, ref, id)};
    if (!side->what.shape) {
        side->start = buffer_offset((const buffer_entry *)ref.entry);
        side->size = ((const buffer_entry *)ref.entry)->size;
    }
    unlock_entry(ref);
}

static berth_status declare_both(const copying *self, const tracked *from, const tracked *to, declaration read,
                                 declaration written) {
    RETURN_IF_FAILED(berth__recorder_declare(self->gpu, self->list, from->id, from, &read));
    return berth__recorder_declare(self->gpu, self->list, to->id, to, &written);
}

static berth_status copy_buffer(copying *self, copy_side from, copy_side to) {
    bool is_slice = from.what.id == to.what.id;
    if (self->stage > (is_slice ? STAGE_WRITE_SLICES : STAGE_READ))
        return BERTH_OK;
    if (is_slice) {
        *(self->stage == STAGE_READ ? &to : &from) = (copy_side){self->scratch, self->scratch_used, from.size};
        self->scratch_used += from.size;
    }
    if (!self->handles)
        return declare_both(self, &from.what, &to.what,
                            (declaration){.use = BERTH_USE_COPY_FROM, .range = {0, 1, 0, 1}},
                            (declaration){.use = BERTH_USE_COPY_TO, .range = {0, 1, 0, 1}});
    device_copy_bytes(&self->gpu->device, self->list->list, from.what.native, to.what.native,
                      &(byte_copy){from.start, to.start, from.size}, 1);
    return BERTH_OK;
}

static berth_status copy_texture(const copying *self, const resource_copy *copy, const tracked *from,
                                 const tracked *to) {
    uint32_t mips = copy->mips ? copy->mips : from->shape->mips;
    bool rests = self->stage == STAGE_REST_TEXTURES;
    for (uint32_t index = 0; index < mips * from->shape->layers && self->stage != STAGE_WRITE_SLICES; index++) {
        part_copy part = {from->native,
                          to->native,
                          from->shape,
                          to->shape,
                          copy->from_mip + index % mips,
                          copy->to_mip + index % mips,
                          index / mips};
        uint32_t state = berth__tracker_peek(self->gpu, from, part_number(from, part.from_mip, part.layer)).uses;
        if (state && !self->handles)
            RETURN_IF_FAILED(declare_both(
                self, from, to,
                (declaration){.use = rests ? state : BERTH_USE_COPY_FROM, .range = {part.from_mip, 1, part.layer, 1}},
                (declaration){.use = rests ? state : BERTH_USE_COPY_TO, .range = {part.to_mip, 1, part.layer, 1}}));
        else if (state && !rests)
            device_copy_part(&self->gpu->device, self->list->list, &part);
    }
    return BERTH_OK;
}

static berth_status go_through(copying *self, const resource_copy *copies, uint32_t count) {
    self->scratch_used = 0;
    for (const resource_copy *copy = copies; copy < copies + count; copy++) {
        copy_side from;
        copy_side to;
        find_side(self->gpu, copy->from, &from);
        find_side(self->gpu, copy->to, &to);
        RETURN_IF_FAILED(from.what.shape ? copy_texture(self, copy, &from.what, &to.what)
                                         : copy_buffer(self, from, to));
    }
    return self->handles ? BERTH_OK : berth__recorder_end_pass(self->gpu, self->list, DECLARE_USE);
}

/* As in any batch, a barrier of all memory stands on each side. */
static berth_status record_copies(copying *self, const resource_copy *copies, uint32_t count) {
    device_full_barrier(&self->gpu->device, self->list->list, BERTH_QUEUE_GRAPHICS, false);
    for (uint32_t step = 0; step < 2 * STAGE_COUNT - 1; step++) {
        self->stage = (copy_stage)(step / 2);
        self->handles = step % 2;
        RETURN_IF_FAILED(go_through(self, copies, count));
    }
    device_full_barrier(&self->gpu->device, self->list->list, BERTH_QUEUE_GRAPHICS, true);
    berth__recorder_trust_buffers(self->list);
    return BERTH_OK;
}

static berth_status submit_copies(copying *self, const resource_copy *copies, uint32_t count, uint64_t *value) {
    berth_submission submission = {0};
    berth__follow_other_queues(self->gpu, &submission);
    RETURN_IF_FAILED(berth__own_recorder_open(self->gpu, BERTH_QUEUE_GRAPHICS, &self->list));
    RETURN_IF_FAILED(
        berth__own_recorder_submit(self->gpu, self->list, record_copies(self, copies, count), &submission));
    *value = frames_in(self->gpu)->transferred = submission.signal.value;
    return BERTH_OK;
}

/* So that later transfers of either handle follow the batch. Before it is submitted, this only makes their entries. */
static berth_status note_activity(berth_manager *gpu, transfer_module *transfers, const resource_copy *copies,
                                  uint32_t count, bool is_submitted) {
    for (uint32_t index = 0; index < 2 * count; index++) {
        endpoint end;
        /* Also for a handle that has been destroyed since, whose memory has to wait for the batch. */
        uint64_t id = index % 2 ? copies[index / 2].to : copies[index / 2].from;
        RETURN_IF_FAILED(endpoint_at(gpu, entry_at(&gpu->handles, (uint32_t)id), id, &end));
        if (is_submitted) {
            note_copy(transfers, &end, false);
            end.root->last_native = transfers->open_batch;
        }
    }
    return BERTH_OK;
}

berth_status berth__transfers_copy(berth_manager *gpu, transfer_module *transfers, const resource_copy *copies,
                                   uint32_t count, berth_buffer scratch) {
    copying work = {.gpu = gpu};
    uint64_t value = 0;
    RETURN_IF_FAILED(berth__batch_submit(gpu, transfers));
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &transfers->flights, 1));
    RETURN_IF_FAILED(note_activity(gpu, transfers, copies, count, false));
    if (scratch.id)
        RETURN_IF_FAILED(berth__tracked_find(gpu, scratch.id, OBJECT_BUFFER, &work.scratch));
    lock_acquire(&frames_in(gpu)->submitting);
    berth_status status = submit_copies(&work, copies, count, &value);
    lock_release(&frames_in(gpu)->submitting);
    RETURN_IF_FAILED(status);
    note_activity(gpu, transfers, copies, count, true);
    ARRAY_PUSH(&transfers->flights) = (flight){value, transfers->borrowed_staged};
    transfers->open_batch++;
    return BERTH_OK;
}
