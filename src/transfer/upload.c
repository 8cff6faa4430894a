#include <string.h>

#include "memory/context/buffer_mapping.h"
#include "transfer/batch.h"

/* Less than this is not worth mapping a block for. */
#define WORTH_A_MAPPING BERTH_KIB(256)

#define FETCHED_AHEAD BERTH_KIB(1)

static bool can_write_in_place(const berth_manager *gpu, record_ref ref, uint64_t size) {
    if (!record_has_memory(ref))
        return false;
    const block *home = record_block(ref);
    uint32_t flags = info_of(gpu)->types[home->native.type].flags;
    /* A flush is of whole atoms, so it could put stale bytes over the GPU's beside a part. */
    bool is_whole = size == ((const buffer_record *)ref.entry)->size && !(ref.entry->flags & RECORD_TENANT);
    return (flags & BERTH_TYPE_HOST_VISIBLE) && (type_is_coherent(flags) || is_whole) &&
           (home->group == GROUP_HOST || load_pointer(&home->mapped) || size >= WORTH_A_MAPPING);
}

/* Whether a copy that is under way may write the same bytes through a placed resource, or through what this is placed
 * over. None writes a type that the GPU can only read. */
static bool may_meet_an_alias(const berth_manager *gpu, const transfers *self, const endpoint *end, record_ref ref) {
    uint64_t last = is_placed_or_placed_over(ref) ? last_batch_of(self) : end->has_slices ? self->last_placed : 0;
    return last > self->completed && !(info_of(gpu)->gpu_read_only_types >> record_block(ref)->native.type & 1);
}

static void forget_write(transfers *self, const write_in_progress *write) {
    write_in_progress **link = &self->writes;
    while (*link != write)
        link = &(*link)->next;
    *link = write->next;
}

/* BERTH_ERROR_UNSUPPORTED, with no message, if it is not mappable or not idle. Lets go of the lock. */
static berth_status write_in_place(berth_manager *gpu, transfers *self, const job *work) {
    endpoint end;
    record_ref ref;
    RETURN_IF_FAILED(find_endpoint(gpu, work->id, &end));
    if (!is_idle(gpu, self, &end, work->flags, false) || borrowed_are_ahead(self, &end))
        return BERTH_ERROR_UNSUPPORTED;
    RETURN_IF_FAILED(lock_handle(gpu, work->id, OBJECT_BUFFER, &ref));
    block *home =
        can_write_in_place(gpu, ref, work->size) && !may_meet_an_alias(gpu, self, &end, ref) ? record_block(ref) : NULL;
    uint64_t offset = home ? record_offset(ref) + ((const resource_record *)ref.entry)->traits.skew + work->offset : 0;
    /* A block is mapped with no lock held, since that may be slow. A buffer's own mapping needs its lane's. */
    bool is_own = home && has_own_mapping(gpu, ref);
    berth_status status = is_own ? berth_record_map(gpu, ref, record_native(ref)) : BERTH_OK;
    uint8_t *bytes = is_own && status == BERTH_OK ? berth_record_bytes(gpu, ref) + (offset - record_offset(ref)) : NULL;
    unlock_record(ref);
    if (!home)
        return BERTH_ERROR_UNSUPPORTED;
    write_in_progress write = {work->id, self->writes};
    self->writes = &write;
    self->copiers++;
    lock_release(&self->mutex);
    if (!is_own)
        status = berth_ledger_map(&gpu->books, home);
    if (status == BERTH_OK) {
        memcpy(is_own ? bytes : (uint8_t *)load_pointer(&home->mapped) + offset, work->data, (size_t)work->size);
        status = berth_ledger_sync(&gpu->books, home, offset, work->size, true);
        berth_ledger_unmap(&gpu->books, home);
    }
    lock_acquire(&self->mutex);
    self->copiers--;
    forget_write(self, &write);
    count_uploaded(gpu, status == BERTH_OK ? work->size : 0);
    return status == BERTH_OK ? status : FAIL_STEP(gpu, status, "write", LABEL_OF_HANDLE(gpu, work->id));
}

berth_status berth_upload_explain(berth_manager *gpu, const transfers *self, const job *work, berth_status status) {
    if (status == BERTH_ERROR_INVALID_HANDLE)
        return refuse_handle(gpu, work->id, work->type);
    if (status == BERTH_ERROR_FULL && (work->flags & BERTH_UPLOAD_OR_FAIL))
        return FAIL(engine_of(gpu), status,
                    "staging memory has no room for %s now: its %s are in use or too few; try again later, borrow, or "
                    "raise staging_size",
                    LABEL_OF_HANDLE(gpu, work->id), BYTES(self->uploading.bound));
    return status;
}

static berth_status stage_now(berth_manager *gpu, transfers *self, job *work) {
    bool may_block = !(work->flags & BERTH_UPLOAD_OR_FAIL);
    if (!may_block && !job_fits_staging(self, work))
        return BERTH_ERROR_FULL;
    RETURN_IF_FAILED(berth_borrowed_clear_way(gpu, self, work->id, may_block));
    while (!job_is_done(work)) {
        /* So that the GPU works on one piece while the next is staged. */
        if (work->done && self->gathered.staged_bytes >= piece_size(self) / 2)
            RETURN_IF_FAILED(berth_batch_submit(gpu, self));
        berth_status status =
            berth_stage_piece(gpu, self, work, may_block ? piece_size(self) : UINT64_MAX, self->uploading.bound);
        RETURN_IF_FAILED(status == BERTH_ERROR_FULL && may_block ? berth_transfers_await_room(gpu, self, BERTH_FOREVER)
                                                                 : status);
    }
    return BERTH_OK;
}

/* The GPU cannot copy into it, so the CPU has to wait until nothing can be using it. */
static berth_status write_when_idle(berth_manager *gpu, const job *work) {
    if (work->flags & (BERTH_UPLOAD_BORROW | BERTH_UPLOAD_OR_FAIL))
        return FAIL(
            engine_of(gpu), BERTH_ERROR_UNSUPPORTED,
            "cannot write %s without blocking: the GPU cannot copy into it; promise BERTH_UPLOAD_IDLE, or map it",
            LABEL_OF_HANDLE(gpu, work->id));
    RETURN_IF_FAILED(berth_transfers_drain(gpu, "write a buffer", true));
    return berth_buffer_write(gpu, (berth_buffer){work->id}, work->offset, work->data, work->size);
}

static NO_INLINE berth_status upload_anyhow(berth_manager *gpu, const berth_transfer_desc *desc, const void *data,
                                            berth_ticket *ticket) {
    job work;
    transfers *self;
    RETURN_IF_FAILED(berth_job_check(gpu, desc, DATA_TO_UPLOAD, data, &work));
    RETURN_IF_FAILED(berth_transfers_enter(gpu, "upload", &self));
    berth_status status = job_is_done(&work)           ? BERTH_OK
                          : work.type == OBJECT_BUFFER ? write_in_place(gpu, self, &work)
                                                       : BERTH_ERROR_UNSUPPORTED;
    bool has_to_wait = status == BERTH_ERROR_UNSUPPORTED && berth_job_needs_mapping(gpu, &work, false);
    if (status == BERTH_ERROR_UNSUPPORTED && !has_to_wait) {
        bool borrows = work.flags & BERTH_UPLOAD_BORROW;
        status = borrows ? berth_borrowed_add(gpu, self, &work, ticket) : stage_now(gpu, self, &work);
        if (status == BERTH_OK && !borrows)
            *ticket = ticket_of(TICKET_OF_BATCH, self->open_batch);
    }
    status = berth_upload_explain(gpu, self, &work, status);
    berth_transfers_leave(gpu, self);
    return has_to_wait ? write_when_idle(gpu, &work) : status;
}

/* A few bytes of a buffer that the open batch already copies to, which staging memory has room for. */
FORCE_INLINE bool upload_quickly(berth_manager *gpu, transfers *self, const berth_transfer_desc *desc,
                                 const void *data) {
    record_ref ref;
    endpoint end;
    staged spot;
    if (!records_find(&gpu->records, desc->buffer.id, &ref) || ref.page->type != OBJECT_BUFFER ||
        !range_within(desc->offset, desc->size, ((const buffer_record *)ref.entry)->size) ||
        !ref.page->sides[SIDE_TRANSFERS] || endpoint_at(gpu, ref, desc->buffer.id, &end) != BERTH_OK ||
        !batch_is_prepared(self, &end, false, 1) || !end.root->takes_copies || borrowed_are_ahead(self, &end) ||
        !self->uploading.current || self->uploading.current->unit != 1)
        return false;
    uint64_t start = end.start + desc->offset;
    if (!take_from_current(&self->uploading, desc->size, copy_before(self, &end, start) ? 1 : BUFFER_STAGING_ALIGNMENT,
                           &spot))
        return false;
    memcpy(staged_bytes(spot), data, (size_t)desc->size);
    /* Letting go of the lock waits for these stores, so the lines of later uploads are fetched ahead. */
    for (uint64_t line = 0; line < min_u64(desc->size, FETCHED_AHEAD); line += 64)
        PREFETCH_TO_WRITE((uintptr_t)staged_bytes(spot) + FETCHED_AHEAD + line);
    add_bytes(self, &end,
              (operation){start, desc->size, spot.home->buffer.native, spot.offset,
                          .is_idle = is_idle(gpu, self, &end, desc->flags, true)});
    note_staged(self, spot.home, desc->size);
    return true;
}

berth_status berth_upload(berth_manager *gpu, const berth_transfer_desc *desc, const void *data, berth_ticket *ticket) {
    berth_ticket unwanted;
    ticket = ticket ? ticket : &unwanted;
    *ticket = (berth_ticket){0};
    if (!gpu)
        return BERTH_ERROR_INVALID_ARGUMENT;
    transfers *self = desc && data ? transfers_in(gpu) : NULL;
    if (LIKELY(self && desc->size - 1 < SMALL_UPLOAD && !desc->texture.id && !describes_texels(desc) &&
               !(desc->flags & ~(uint32_t)(BERTH_UPLOAD_IDLE | BERTH_UPLOAD_OR_FAIL)) &&
               !load_u64(&frames_in(gpu)->preparer) && !device_is_lost(&gpu->device))) {
        lock_acquire(&self->mutex);
        bool is_done = upload_quickly(gpu, self, desc, data);
        berth_ticket made = ticket_of(TICKET_OF_BATCH, self->open_batch);
        lock_release(&self->mutex);
        if (LIKELY(is_done)) {
            *ticket = made;
            return BERTH_OK;
        }
    }
    return upload_anyhow(gpu, desc, data, ticket);
}
