/* Growing a pool's buffer, with its contents. */
#include "memory/pool/named_pool.h"
#include "memory/pool/pool_exchange.h"
#include "transfer/batch.h"

/* The GPU may not be able to copy into it. The copier makes the GPU's writes to the old buffer visible first. */
static berth_status move_by_mapping(berth_manager *gpu, pool *subject, pool *larger) {
    byte_range from = berth_pool_bytes(gpu, subject);
    byte_range to = berth_pool_bytes(gpu, larger);
    RETURN_IF_FAILED(berth_transfers_drain(gpu, "grow a pool", true));
    berth_status status = berth_copier_bytes(gpu, &from, (traffic){.out = berth_pool_mapping(gpu, larger)});
    if (status == BERTH_OK)
        status = berth_ledger_sync(&gpu->books, to.home, to.block_offset, from.size, true);
    if (status != BERTH_OK)
        return FAIL_STEP(gpu, status, "copy", LABEL(OBJECT_BUFFER, subject->name));
    return berth_pool_exchange(gpu, subject, larger);
}

/* In a batch of its own and at once, or it would land on what is zeroed or filled in the new buffer meanwhile. */
static berth_status submit_move(berth_manager *gpu, transfers *self, pool *subject, const pool *larger) {
    byte_range from = berth_pool_bytes(gpu, subject);
    endpoint whole;
    /* A thread that is staging a borrowed upload has yet to choose its buffer, but the batch has chosen. */
    RETURN_IF_FAILED(berth_batch_submit(gpu, self));
    RETURN_IF_FAILED(find_endpoint(gpu, load_u64(&subject->first_lane.pool_buffer), &whole));
    activity before = *whole.root;
    RETURN_IF_FAILED(berth_batch_prepare(gpu, self, &whole, OBJECT_BUFFER, false, 1));
    self->gathered.targets.items[whole.root->target].native = larger->buffer.native;
    add_bytes(self, &whole, (operation){.size = from.size, .other = from.buffer});
    berth_status status = berth_batch_submit(gpu, self);
    if (status != BERTH_OK) {
        berth_batch_clear(&self->gathered);
        *whole.root = before;
    }
    return status;
}

static berth_status move_by_gpu(berth_manager *gpu, pool *subject, pool *larger) {
    transfers *self;
    RETURN_IF_FAILED(berth_transfers_enter(gpu, "grow a pool", &self));
    berth_status status = submit_move(gpu, self, subject, larger);
    berth_ticket moved = ticket_of(TICKET_OF_BATCH, last_batch_of(self));
    if (status == BERTH_OK)
        status = berth_pool_exchange(gpu, subject, larger);
    berth_transfers_leave(gpu, self);
    /* The CPU may write such memory at once. The pool has grown, so a wait that fails is only logged. */
    if (status == BERTH_OK && (info_of(gpu)->types[subject->buffer.type].flags & BERTH_TYPE_HOST_VISIBLE))
        berth_ticket_wait(gpu, moved, BERTH_FOREVER);
    return status;
}

berth_status berth_pool_grow(berth_manager *gpu, berth_pool handle, uint64_t size) {
    pool *subject;
    pool *larger;
    RETURN_IF_FAILED(find_pool(gpu, handle, &subject));
    if (berth_pool_is_listed(gpu, subject))
        return REFUSE(engine_of(gpu), "cannot grow pool \"%s\": a list would use its old buffer; submit that first",
                      subject->name);
    RETURN_IF_FAILED(berth_pool_make_larger(gpu, subject, size, &larger));
    berth_status status = (subject->intent ? move_by_mapping : move_by_gpu)(gpu, subject, larger);
    berth_own_pool_destroy(gpu, larger);
    return status;
}
