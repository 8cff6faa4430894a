/* A batch as command lists. The copy queue takes the uploads that nothing has to precede, so that they run beside the
 * frames in flight. The graphics queue takes the rest in their turn, and then gives each texture its resting state. */
#include "transfer/transfers.h"

typedef struct recording {
    berth_manager *gpu;
    batch *gathered;
    recorder *list;
    bool is_early;
} recording;

static const tracked *target_of(const recording *self, const operation *copy) {
    return &self->gathered->targets.items[copy->target];
}

static texel_detail *detail_of(const recording *self, const operation *copy) {
    return &self->gathered->details.items[copy->detail];
}

static uint32_t end_of_phase(const batch *gathered, uint32_t number) {
    return number + 1 < gathered->phases.count ? gathered->phases.items[number + 1].first : gathered->operations.count;
}

static berth_status say(const recording *self, const tracked *what, berth_subresources range, declaring how,
                        uint32_t use) {
    declaration said = {how, use, self->is_early ? USE_BESIDE_READERS : 0, range, BERTH_QUEUE_GRAPHICS};
    return berth__recorder_declare(self->gpu, self->list, what->id, what, &said);
}

static berth_status say_of_copy(const recording *self, const operation *copy, declaring how, uint32_t use) {
    const tracked *what = target_of(self, copy);
    const texel_box *box = what->shape ? &detail_of(self, copy)->box : &(texel_box){0};
    return say(self, what, (berth_subresources){box->mip, 1, box->layer, 1}, how, use);
}

static berth_status end_pass(const recording *self, declaring how) {
    return berth__recorder_end_pass(self->gpu, self->list, how);
}

static texel_copy texel_copy_of(const recording *self, const operation *copy, bool reads_back) {
    const tracked *what = target_of(self, copy);
    const texel_detail *detail = detail_of(self, copy);
    return (texel_copy){what->native, what->shape,        detail->box, detail->row_pitch,
                        copy->other,  copy->other_offset, !reads_back};
}

static berth_status pass_for_patch(const recording *self, const operation *copy, const tracked *scratch,
                                   uint32_t scratch_use) {
    RETURN_IF_FAILED(say(self, scratch, all_parts(scratch), DECLARE_USE, scratch_use));
    RETURN_IF_FAILED(say_of_copy(self, copy, DECLARE_USE, scratch_use ^ (BERTH_USE_COPY_FROM | BERTH_USE_COPY_TO)));
    return end_pass(self, DECLARE_USE);
}

static berth_status patch_through(const recording *self, const operation *copy, const tracked *scratch) {
    device *gpu = &self->gpu->device;
    texel_copy part = texel_copy_of(self, copy, false);
    texel_box box = whole_box(part.shape, part.box.mip, part.box.layer, part.box.plane);
    plane_layout all = box_layout(part.shape, &box);
    texel_copy whole = {part.texture, part.shape, box, staged_pitch(all), scratch->native, 0, false};
    RETURN_IF_FAILED(pass_for_patch(self, copy, scratch, BERTH_USE_COPY_TO));
    device_copy_texels(gpu, self->list->list, &whole);
    RETURN_IF_FAILED(pass_for_patch(self, copy, scratch, BERTH_USE_COPY_TO));
    for (uint64_t row = 0; row < part.box.height; row++) {
        byte_copy bytes = {part.offset + row * part.row_pitch,
                           (part.box.y + row) * whole.row_pitch + (uint64_t)part.box.x * all.block_bytes,
                           (uint64_t)part.box.width * all.block_bytes};
        device_copy_bytes(gpu, self->list->list, part.buffer, scratch->native, &bytes, 1);
    }
    RETURN_IF_FAILED(pass_for_patch(self, copy, scratch, BERTH_USE_COPY_FROM));
    whole.to_texture = true;
    device_copy_texels(gpu, self->list->list, &whole);
    return BERTH_OK;
}

/* Direct3D 12 copies depth only whole, so part of it is written into a copy of the whole. */
static berth_status patch(const recording *self, const operation *copy) {
    const texel_box *box = &detail_of(self, copy)->box;
    berth_buffer_desc desc = {.size = staged_size(shape_plane(target_of(self, copy)->shape, box->mip, box->plane)),
                              .name = "depth upload"};
    berth_buffer made;
    tracked scratch;
    RETURN_IF_FAILED(berth_buffer_create(self->gpu, &desc, &made));
    berth_status status = berth__tracked_find(self->gpu, made.id, OBJECT_BUFFER, &scratch);
    if (status == BERTH_OK)
        status = patch_through(self, copy, &scratch);
    berth_buffer_destroy(self->gpu, made);
    return status;
}

static berth_status record_texels(const recording *self, const operation *copy, bool reads_back) {
    texel_copy texels = texel_copy_of(self, copy, reads_back);
    if (info_of(self->gpu)->api == BERTH_API_D3D12 && has_depth_or_stencil(texels.shape) &&
        !box_is_whole(texels.shape, &texels.box))
        return patch(self, copy);
    device_copy_texels(&self->gpu->device, self->list->list, &texels);
    return BERTH_OK;
}

/* Records the run of copies between the same two buffers that starts at `first`, and returns its end. */
static const sort_key *record_bytes(const recording *self, const sort_key *first, const sort_key *end,
                                    bool reads_back) {
    const operation *all = self->gathered->operations.items;
    const operation *lead = &all[first->index];
    byte_copy *regions = self->gathered->regions.items;
    uint32_t count = 0;
    for (; first < end && all[first->index].target == lead->target && all[first->index].other == lead->other; first++) {
        const operation *copy = &all[first->index];
        regions[count++] = reads_back ? (byte_copy){copy->start, copy->other_offset, copy->size}
                                      : (byte_copy){copy->other_offset, copy->start, copy->size};
    }
    uint64_t native = target_of(self, lead)->native;
    device_copy_bytes(&self->gpu->device, self->list->list, reads_back ? native : lead->other,
                      reads_back ? lead->other : native, regions, count);
    return first;
}

static berth_status record_barrier_group(const recording *self, const sort_key *first, const sort_key *end,
                                         bool reads_back) {
    const operation *all = self->gathered->operations.items;
    for (const sort_key *next = first; next < end; next++) {
        if (next > first && next[-1].key == next->key && !target_of(self, &all[next->index])->shape)
            continue;
        RETURN_IF_FAILED(
            say_of_copy(self, &all[next->index], DECLARE_USE, reads_back ? BERTH_USE_COPY_FROM : BERTH_USE_COPY_TO));
    }
    RETURN_IF_FAILED(end_pass(self, DECLARE_USE));
    while (first < end) {
        if (target_of(self, &all[first->index])->shape)
            RETURN_IF_FAILED(record_texels(self, &all[first++->index], reads_back));
        else
            first = record_bytes(self, first, end, reads_back);
    }
    return BERTH_OK;
}

static berth_status record_phase(const recording *self, uint32_t number) {
    batch *gathered = self->gathered;
    const operation *all = gathered->operations.items;
    sort_key *keys = gathered->keys.items;
    uint32_t count = 0;
    for (uint32_t index = gathered->phases.items[number].first; index < end_of_phase(gathered, number); index++)
        if (all[index].size && all[index].is_early == self->is_early)
            keys[count++] = (sort_key){(uint64_t)all[index].barrier_group << 32 | all[index].target, index};
    keys = berth__sort_keys(keys, keys + count, count);
    for (uint32_t first = 0, end = 0; first < count; first = end) {
        while (end < count && keys[end].key >> 32 == keys[first].key >> 32)
            end++;
        RETURN_IF_FAILED(
            record_barrier_group(self, keys + first, keys + end, gathered->phases.items[number].reads_back));
    }
    return BERTH_OK;
}

/* Whether a new subresource has yet to get the layout that it is sampled in. Direct3D 12 samples it as it is. A zeroed
 * texture that shaders write may be in use in its GENERAL layout, and an imported one in any. */
static bool awaits_first_layout(const berth_manager *gpu, const tracked *texture, shared_part part) {
    bool may_be_in_use = texture->is_imported ||
                         (part.uses == BERTH_USE_GENERAL && (texture->uses & (BERTH_USE_SHADER_WRITE | TARGET_USES)));
    return info_of(gpu)->api == BERTH_API_VULKAN && part.is_new && (texture->uses & BERTH_USE_SHADER_READ) &&
           !may_be_in_use;
}

/* A view covers subresources that no transfer has reached too, and all of them have to be in its layout. */
static berth_status rest_new_subresources(const recording *self, const tracked *texture) {
    for (uint32_t number = 0; number < part_count(texture); number++) {
        uint32_t mips = texture->shape->mips;
        shared_part last = berth__tracker_peek(self->gpu, texture, number);
        declaration said = {.use = BERTH_USE_SHADER_READ,
                            .flags = last.uses ? 0 : USE_WHILE_BLANK,
                            .range = {number % mips, 1, number / mips, 1}};
        if (awaits_first_layout(self->gpu, texture, last))
            RETURN_IF_FAILED(berth__recorder_declare(self->gpu, self->list, texture->id, texture, &said));
    }
    return BERTH_OK;
}

static berth_status rest_textures(const recording *self) {
    declaring how = self->is_early ? DECLARE_HAND_OVER : DECLARE_USE;
    for (uint32_t index = 0; self->gathered->details.count && index < self->gathered->operations.count; index++) {
        const operation *copy = &self->gathered->operations.items[index];
        if (target_of(self, copy)->shape && (copy->is_early || !self->is_early))
            RETURN_IF_FAILED(say_of_copy(self, copy, how, detail_of(self, copy)->resting_use));
    }
    for (uint32_t index = 0; !self->is_early && index < self->gathered->targets.count; index++)
        if (self->gathered->targets.items[index].shape)
            RETURN_IF_FAILED(rest_new_subresources(self, &self->gathered->targets.items[index]));
    return end_pass(self, how);
}

/* Berth cannot see every use, so a barrier of all memory stands on each side. Buffers need no other. */
static berth_status record_in_turn(const recording *self, bool has_copies) {
    batch *gathered = self->gathered;
    if (has_copies)
        device_full_barrier(&self->gpu->device, self->list->list, BERTH_QUEUE_GRAPHICS, false);
    for (uint32_t number = 0; has_copies && number < gathered->phases.count; number++)
        RETURN_IF_FAILED(record_phase(self, number));
    RETURN_IF_FAILED(rest_textures(self));
    device_full_barrier(&self->gpu->device, self->list->list, BERTH_QUEUE_GRAPHICS, true);
    berth__recorder_trust_buffers(self->list);
    return BERTH_OK;
}

static bool may_go_early(berth_manager *gpu, const recording *self, const operation *copy) {
    const tracked *what = target_of(self, copy);
    if (what->excluded_queues >> gpu->device.driver->serving[BERTH_QUEUE_COPY] & 1)
        return false;
    /* On Direct3D 12 two queues may not write one buffer at once, and a shader's writes cannot be seen. */
    if (!what->shape)
        return copy->is_idle && !what->has_owner &&
               !(info_of(gpu)->api == BERTH_API_D3D12 && (what->uses & BERTH_USE_SHADER_WRITE));
    /* Only a whole mip suits every copy queue's granularity. */
    const texel_box *box = &detail_of(self, copy)->box;
    return !what->shares_memory && shape_kind(what->shape) == BERTH_KIND_TEXTURE &&
           !has_depth_or_stencil(what->shape) && box_is_whole(what->shape, box) &&
           !berth__tracker_peek(gpu, what, part_number(what, box->mip, box->layer)).uses;
}

/* A state that the texture goes back to is one that a barrier can lead to, and that the engine may be relying on. */
static void find_resting_use(berth_manager *gpu, const tracked *texture, texel_detail *detail) {
    if (detail->resting_use)
        return;
    shared_part last = berth__tracker_peek(gpu, texture, part_number(texture, detail->box.mip, detail->box.layer));
    if (last.uses && last.uses != USE_PREINITIALIZED && !awaits_first_layout(gpu, texture, last))
        detail->resting_use = last.uses;
    else
        detail->resting_use = texture->uses & BERTH_USE_SHADER_READ ? BERTH_USE_SHADER_READ : BERTH_USE_GENERAL;
}

/* Counts the copies of each queue. */
static void plan(const recording *self, uint32_t counts[2]) {
    berth_manager *gpu = self->gpu;
    batch *gathered = self->gathered;
    /* The tracker orders the queues by handle, so it cannot part a placed resource from what it lies over. */
    bool uses_copy_queue = gpu->device.driver->serving[BERTH_QUEUE_COPY] != BERTH_QUEUE_GRAPHICS &&
                           transfers_in(gpu)->last_placed <= transfers_in(gpu)->completed;
    for (uint32_t number = 0; number < gathered->phases.count; number++) {
        phase run = gathered->phases.items[number];
        uint32_t end = end_of_phase(gathered, number);
        if (!run.reads_back)
            berth__batch_find_barrier_groups(gathered, run.first, end);
        for (operation *copy = gathered->operations.items + run.first; copy < gathered->operations.items + end;
             copy++) {
            if (target_of(self, copy)->shape)
                find_resting_use(gpu, target_of(self, copy), detail_of(self, copy));
            copy->is_early =
                uses_copy_queue && !number && !run.reads_back && !copy->barrier_group && may_go_early(gpu, self, copy);
            counts[copy->is_early] += copy->size != 0;
        }
    }
}

static berth_status submit_early(recording self, berth_ticket *ticket) {
    berth_submission submission = {0};
    self.is_early = true;
    RETURN_IF_FAILED(
        berth__own_recorder_open(self.gpu, self.gpu->device.driver->serving[BERTH_QUEUE_COPY], &self.list));
    berth_status status = record_phase(&self, 0);
    if (status == BERTH_OK)
        status = rest_textures(&self);
    RETURN_IF_FAILED(berth__own_recorder_submit(self.gpu, self.list, status, &submission));
    *ticket = submission.signal;
    return BERTH_OK;
}

void berth__follow_other_queues(const berth_manager *gpu, berth_submission *submission) {
    for (berth_queue queue = BERTH_QUEUE_COMPUTE; queue < BERTH_QUEUE_COUNT; queue++)
        berth__submission_add_wait(submission, (berth_ticket){load_u64(&frames_in(gpu)->timelines[queue].told), queue});
}

static berth_status submit_both(recording self, uint64_t *value) {
    frame_module *frames = frames_in(self.gpu);
    uint32_t counts[2] = {0};
    berth_submission submission = {0};
    berth_ticket early = {0};
    plan(&self, counts);
    if (counts[true])
        RETURN_IF_FAILED(submit_early(self, &early));
    berth__submission_add_wait(&submission, early);
    if (counts[false])
        berth__follow_other_queues(self.gpu, &submission);
    RETURN_IF_FAILED(berth__own_recorder_open(self.gpu, BERTH_QUEUE_GRAPHICS, &self.list));
    RETURN_IF_FAILED(
        berth__own_recorder_submit(self.gpu, self.list, record_in_turn(&self, counts[false]), &submission));
    *value = frames->transferred = submission.signal.value;
    return BERTH_OK;
}

berth_status berth__batch_record(berth_manager *gpu, batch *gathered, uint64_t *value) {
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &gathered->keys, 2ULL * gathered->operations.count));
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &gathered->regions, gathered->operations.count));
    lock_acquire(&frames_in(gpu)->submitting);
    berth_status status = submit_both((recording){gpu, gathered, NULL, false}, value);
    lock_release(&frames_in(gpu)->submitting);
    return status;
}
