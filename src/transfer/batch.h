/* Adding copies to the open batch. These need the transfers' lock, and are inline for the sake of small uploads. */
#ifndef BERTH_TRANSFER_BATCH_H
#define BERTH_TRANSFER_BATCH_H

#include "transfer/transfers.h"

/* Copied without letting go of the lock. */
#define SMALL_UPLOAD BERTH_KIB(16)
#define BUFFER_STAGING_ALIGNMENT 16

FORCE_INLINE activity *activity_of(berth_manager *gpu, entry_ref ref, uint64_t id) {
    activity *found = side_entry(callbacks_of(gpu), ref, SIDE_TRANSFERS, sizeof *found);
    if (found && found->id != id)
        *found = (activity){.id = id};
    return found;
}

FORCE_INLINE berth_status endpoint_at(berth_manager *gpu, entry_ref ref, uint64_t id, endpoint *found) {
    uint64_t root = root_of(ref, id);
    found->own = activity_of(gpu, ref, id);
    found->root = root == id ? found->own : activity_of(gpu, entry_at(&gpu->handles, (uint32_t)root), root);
    found->has_slices = id == load_u64(&ref.page->shard->pool_buffer);
    found->start = ref.page->type != OBJECT_BUFFER ? 0
                                                   : (root == id ? 0 : ref.entry->place & PLACE_OFFSET_MASK) +
                                                         ((const resource_entry *)ref.entry)->traits.skew;
    return found->own && found->root ? BERTH_OK : BERTH_ERROR_OUT_OF_HOST_MEMORY;
}

/* BERTH_ERROR_INVALID_HANDLE, with no message, if it has been destroyed. */
static inline berth_status find_endpoint(berth_manager *gpu, uint64_t id, endpoint *found) {
    entry_ref ref;
    return lookup_entry(&gpu->handles, id, &ref) ? endpoint_at(gpu, ref, id, found) : BERTH_ERROR_INVALID_HANDLE;
}

/* Needs its shard's lock. */
static inline bool is_placed_or_placed_over(entry_ref ref) {
    return ((ref.entry->flags & ENTRY_PLACED) && ref.entry->token != NO_ENTRY) ||
           (extras_of(ref) && extras_of(ref)->placed_count);
}

/* The last batch with a copy that may touch the endpoint's bytes; with `ordered`, one that needs the graphics queue. */
FORCE_INLINE uint64_t last_batch_on(const endpoint *end, bool ordered) {
    return end->has_slices ? end->own->last_native
           : ordered       ? max_u64(end->own->last_ordered, end->root->last_ordered)
                           : max_u64(end->own->last, end->root->last);
}

/* While a frame is open, and after berth_transfers_submit, the engine may have submitted what Berth was not told of. */
FORCE_INLINE bool is_engine_idle(const berth_manager *gpu, const transfer_module *transfers) {
    const frame_module *frames = frames_in(gpu);
    bool idle = !load_u64(&gpu->open_frame) && !load_u64(&frames->preparer) &&
                load_u64(&frames->timelines[BERTH_QUEUE_GRAPHICS].told) >= transfers->untold_before;
    for (const timeline *line = frames->timelines; idle && line < frames->timelines + BERTH_QUEUE_COUNT; line++)
        idle = load_u64(&line->told) <= load_u64(&line->reached);
    return idle;
}

/* Whether an upload need follow nothing: neither the engine's work, nor a copy of the sort that `ordered` says. */
FORCE_INLINE bool is_idle(const berth_manager *gpu, const transfer_module *transfers, const endpoint *end,
                          uint32_t flags, bool ordered) {
    return last_batch_on(end, ordered) <= transfers->completed &&
           ((flags & BERTH_UPLOAD_IDLE) || is_engine_idle(gpu, transfers));
}

FORCE_INLINE bool borrowed_are_ahead(const transfer_module *transfers, const endpoint *end) {
    return end->has_slices ? transfers->borrowed_staged < transfers->borrowed_count
                           : end->own->borrowed || end->root->borrowed;
}

FORCE_INLINE bool batch_is_prepared(const transfer_module *transfers, const endpoint *end, bool reads_back,
                                    uint32_t count) {
    const batch *gathered = &transfers->gathered;
    if (end->root->last_native != transfers->open_batch || !gathered->phases.count)
        return false;
    const phase *last = &gathered->phases.items[gathered->phases.count - 1];
    return last->reads_back == reads_back && gathered->operations.count + count <= gathered->operations.capacity;
}

/* Makes room for that many copies of the endpoint, in a phase of that direction. The caller then adds one at least. */
berth_status berth__batch_prepare(berth_manager *gpu, transfer_module *transfers, const endpoint *end, object_type type,
                                  bool reads_back, uint32_t count);

FORCE_INLINE void note_copy(transfer_module *transfers, const endpoint *end, bool idle) {
    end->own->last = transfers->open_batch;
    if (!idle)
        end->own->last_ordered = transfers->open_batch;
}

/* The last copy, if these bytes of a buffer follow on from it. */
FORCE_INLINE operation *copy_before(const transfer_module *transfers, const endpoint *end, uint64_t start) {
    const batch *gathered = &transfers->gathered;
    if (!gathered->phases.count ||
        gathered->operations.count == gathered->phases.items[gathered->phases.count - 1].first)
        return NULL;
    operation *last = &gathered->operations.items[gathered->operations.count - 1];
    return end->root->last_native == transfers->open_batch && last->target == end->root->target &&
                   last->start + last->size == start
               ? last
               : NULL;
}

FORCE_INLINE void add_bytes(transfer_module *transfers, const endpoint *end, operation copy) {
    operation *before = copy_before(transfers, end, copy.start);
    copy.target = end->root->target;
    note_copy(transfers, end, copy.is_idle);
    if (before && before->other == copy.other && before->other_offset + before->size == copy.other_offset &&
        before->is_idle == copy.is_idle)
        before->size += copy.size;
    else
        ARRAY_PUSH(&transfers->gathered.operations) = copy;
}

FORCE_INLINE void note_staged(transfer_module *transfers, chunk *home, uint64_t size) {
    home->last_batch = transfers->open_batch;
    transfers->gathered.staged_bytes += size;
    transfers->staged_this_frame += size;
}

void berth__batch_add_texels(transfer_module *transfers, const endpoint *end, staged spot, texel_box box,
                             uint32_t row_pitch);

#endif
