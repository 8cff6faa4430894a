#include <string.h>

#include "memory/context/buffer_mapping.h"
#include "transfer/batch.h"

/* Less than this is not worth mapping a block for. */
#define WORTH_A_MAPPING BERTH_KIB(256)

#define FETCHED_AHEAD BERTH_KIB(1)

static bool can_write_in_place(const berth_manager *gpu, entry_ref ref, uint64_t size) {
    if (!entry_has_memory(ref))
        return false;
    const memory_block *block = entry_block(ref);
    uint32_t flags = info_of(gpu)->types[block->native.type].flags;
    /* A flush is of whole atoms, so it could put stale bytes over the GPU's beside a part. */
    bool is_whole = size == ((const buffer_entry *)ref.entry)->size && !(ref.entry->flags & ENTRY_PLACED);
    return (flags & BERTH_TYPE_HOST_VISIBLE) && (type_is_coherent(flags) || is_whole) &&
           (block->group == GROUP_HOST || load_pointer(&block->mapped) || size >= WORTH_A_MAPPING);
}

/* Whether a copy that is under way may write the same bytes through a placed resource, or through what this is placed
 * over. None writes a type that the GPU can only read. */
static bool may_meet_an_alias(const berth_manager *gpu, const transfer_module *transfers, const endpoint *end,
                              entry_ref ref) {
    uint64_t last = is_placed_or_placed_over(ref) ? last_batch_of(transfers)
                    : end->has_slices             ? transfers->last_placed
                                                  : 0;
    return last > transfers->completed && !(info_of(gpu)->gpu_read_only_types >> entry_block(ref)->native.type & 1);
}

static void forget_write(transfer_module *transfers, const write_in_progress *write) {
    write_in_progress **link = &transfers->writes;
    while (*link != write)
        link = &(*link)->next;
    *link = write->next;
}

/* BERTH_ERROR_UNSUPPORTED, with no message, if it is not mappable or not idle. Lets go of the lock. */
static berth_status write_in_place(berth_manager *gpu, transfer_module *transfers, const job *work) {
    endpoint end;
    entry_ref ref;
    RETURN_IF_FAILED(find_endpoint(gpu, work->id, &end));
    if (!is_idle(gpu, transfers, &end, work->flags, false) || borrowed_are_ahead(transfers, &end))
        return BERTH_ERROR_UNSUPPORTED;
    RETURN_IF_FAILED(lock_handle(gpu, work->id, OBJECT_BUFFER, &ref));
    memory_block *block = can_write_in_place(gpu, ref, work->size) && !may_meet_an_alias(gpu, transfers, &end, ref)
                              ? entry_block(ref)
                              : NULL;
    uint64_t offset = block ? entry_offset(ref) + ((const resource_entry *)ref.entry)->traits.skew + work->offset : 0;
    /* A block is mapped with no lock held, since that may be slow. A buffer's own mapping needs its shard's. */
    bool is_own = block && has_own_mapping(gpu, ref);
    berth_status status = is_own ? berth__entry_map(gpu, ref, entry_native(ref)) : BERTH_OK;
    uint8_t *bytes = is_own && status == BERTH_OK ? berth__entry_bytes(gpu, ref) + (offset - entry_offset(ref)) : NULL;
    unlock_entry(ref);
    if (!block)
        return BERTH_ERROR_UNSUPPORTED;
    write_in_progress write = {work->id, transfers->writes};
    transfers->writes = &write;
    transfers->copiers++;
    lock_release(&transfers->mutex);
    if (!is_own)
        status = berth__blocks_map(&gpu->blocks, block);
    if (status == BERTH_OK) {
        memcpy(is_own ? bytes : (uint8_t *)load_pointer(&block->mapped) + offset, work->data, (size_t)work->size);
        status = berth__blocks_sync(&gpu->blocks, block, offset, work->size, true);
        berth__blocks_unmap(&gpu->blocks, block);
    }
    lock_acquire(&transfers->mutex);
    transfers->copiers--;
    forget_write(transfers, &write);
    count_uploaded(gpu, status == BERTH_OK ? work->size : 0);
    return status == BERTH_OK ? status : FAIL_STEP(gpu, status, "write", LABEL_OF_HANDLE(gpu, work->id));
}

berth_status berth__upload_explain(berth_manager *gpu, const transfer_module *transfers, const job *work,
                                   berth_status status) {
    if (status == BERTH_ERROR_INVALID_HANDLE)
        return refuse_handle(gpu, work->id, work->type);
    if (status == BERTH_ERROR_FULL && (work->flags & BERTH_UPLOAD_OR_FAIL))
        return FAIL(callbacks_of(gpu), status,
                    "staging memory has no room for %s now: its %s are in use or too few; try again later, borrow, or "
                    "raise staging_size",
                    LABEL_OF_HANDLE(gpu, work->id), BYTES(transfers->uploading.bound));
    return status;
}

static berth_status stage_now(berth_manager *gpu, transfer_module *transfers, job *work) {
    bool may_block = !(work->flags & BERTH_UPLOAD_OR_FAIL);
    if (!may_block && !job_fits_staging(transfers, work))
        return BERTH_ERROR_FULL;
    RETURN_IF_FAILED(berth__borrowed_clear_way(gpu, transfers, work->id, may_block));
    while (!job_is_done(work)) {
        /* So that the GPU works on one piece while the next is staged. */
        if (work->done && transfers->gathered.staged_bytes >= piece_size(transfers) / 2)
            RETURN_IF_FAILED(berth__batch_submit(gpu, transfers));
        berth_status status = berth__stage_piece(gpu, transfers, work, may_block ? piece_size(transfers) : UINT64_MAX,
                                                 transfers->uploading.bound);
        RETURN_IF_FAILED(status == BERTH_ERROR_FULL && may_block
                             ? berth__transfers_await_room(gpu, transfers, BERTH_FOREVER)
                             : status);
    }
    return BERTH_OK;
}

/* The GPU cannot copy into it, so the CPU has to wait until nothing can be using it. */
static berth_status write_when_idle(berth_manager *gpu, const job *work) {
    if (work->flags & (BERTH_UPLOAD_BORROW | BERTH_UPLOAD_OR_FAIL))
        return FAIL(
            callbacks_of(gpu), BERTH_ERROR_UNSUPPORTED,
            "cannot write %s without blocking: the GPU cannot copy into it; promise BERTH_UPLOAD_IDLE, or map it",
            LABEL_OF_HANDLE(gpu, work->id));
    RETURN_IF_FAILED(berth__transfers_drain(gpu, "write a buffer", true));
    return berth_buffer_write(gpu, (berth_buffer){work->id}, work->offset, work->data, work->size);
}

static NO_INLINE berth_status upload_slow_path(berth_manager *gpu, const berth_transfer_desc *desc, const void *data,
                                               berth_ticket *ticket) {
    job work;
    transfer_module *transfers;
    RETURN_IF_FAILED(berth__job_check(gpu, desc, DATA_TO_UPLOAD, data, &work));
    RETURN_IF_FAILED(berth__transfers_enter(gpu, "upload", &transfers));
    berth_status status = job_is_done(&work)           ? BERTH_OK
                          : work.type == OBJECT_BUFFER ? write_in_place(gpu, transfers, &work)
                                                       : BERTH_ERROR_UNSUPPORTED;
    bool has_to_wait = status == BERTH_ERROR_UNSUPPORTED && berth__job_needs_mapping(gpu, &work, false);
    if (status == BERTH_ERROR_UNSUPPORTED && !has_to_wait) {
        bool borrows = work.flags & BERTH_UPLOAD_BORROW;
        status = borrows ? berth__borrowed_add(gpu, transfers, &work, ticket) : stage_now(gpu, transfers, &work);
        if (status == BERTH_OK && !borrows)
            *ticket = ticket_of(TICKET_OF_BATCH, transfers->open_batch);
    }
    status = berth__upload_explain(gpu, transfers, &work, status);
    berth__transfers_leave(gpu, transfers);
    return has_to_wait ? write_when_idle(gpu, &work) : status;
}

/* A few bytes of a buffer that the open batch already copies to, which staging memory has room for. */
FORCE_INLINE bool upload_quickly(berth_manager *gpu, transfer_module *transfers, const berth_transfer_desc *desc,
                                 const void *data) {
    entry_ref ref;
    endpoint end;
    staged spot;
    if (!lookup_entry(&gpu->handles, desc->buffer.id, &ref) || ref.page->type != OBJECT_BUFFER ||
        !range_within(desc->offset, desc->size, ((const buffer_entry *)ref.entry)->size) ||
        !ref.page->sides[SIDE_TRANSFERS] || endpoint_at(gpu, ref, desc->buffer.id, &end) != BERTH_OK ||
        !batch_is_prepared(transfers, &end, false, 1) || !end.root->takes_copies ||
        borrowed_are_ahead(transfers, &end) || !transfers->uploading.current || transfers->uploading.current->unit != 1)
        return false;
    uint64_t start = end.start + desc->offset;
    if (!take_from_current(&transfers->uploading, desc->size,
                           copy_before(transfers, &end, start) ? 1 : BUFFER_STAGING_ALIGNMENT, &spot))
        return false;
    memcpy(staged_bytes(spot), data, (size_t)desc->size);
    /* Letting go of the lock waits for these stores, so the lines of later uploads are fetched ahead. */
    for (uint64_t line = 0; line < min_u64(desc->size, FETCHED_AHEAD); line += 64)
        PREFETCH_TO_WRITE((uintptr_t)staged_bytes(spot) + FETCHED_AHEAD + line);
    add_bytes(transfers, &end,
              (operation){start, desc->size, spot.block->buffer.native, spot.offset,
                          .is_idle = is_idle(gpu, transfers, &end, desc->flags, true)});
    note_staged(transfers, spot.block, desc->size);
    return true;
}

berth_status berth_upload(berth_manager *gpu, const berth_transfer_desc *desc, const void *data, berth_ticket *ticket) {
    berth_ticket unwanted;
    ticket = ticket ? ticket : &unwanted;
    *ticket = (berth_ticket){0};
    if (!gpu)
        return BERTH_ERROR_INVALID_ARGUMENT;
    transfer_module *transfers = desc && data ? transfers_in(gpu) : NULL;
    if (LIKELY(transfers && desc->size - 1 < SMALL_UPLOAD && !desc->texture.id && !describes_texels(desc) &&
               !(desc->flags & ~(uint32_t)(BERTH_UPLOAD_IDLE | BERTH_UPLOAD_OR_FAIL)) &&
               !load_u64(&frames_in(gpu)->preparer) && !device_is_lost(&gpu->device))) {
        lock_acquire(&transfers->mutex);
        bool is_done = upload_quickly(gpu, transfers, desc, data);
        berth_ticket made = ticket_of(TICKET_OF_BATCH, transfers->open_batch);
        lock_release(&transfers->mutex);
        if (LIKELY(is_done)) {
            *ticket = made;
            return BERTH_OK;
        }
    }
    return upload_slow_path(gpu, desc, data, ticket);
}
