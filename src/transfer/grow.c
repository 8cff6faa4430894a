/* Growing a pool's buffer, with its contents. */
#include <string.h>

#include "memory/pool_exchange.h"
#include "transfer/batch.h"

static uint8_t *mapped_start(byte_range bytes) {
    return (uint8_t *)load_pointer(&bytes.home->mapped) + bytes.block_offset;
}

/* The engine may write through the new pointers at once, so this cannot be left to the GPU. */
static berth_status move_by_mapping(berth_manager *gpu, pool *subject, pool *larger) {
    byte_range from = berth_pool_bytes(gpu, subject);
    byte_range to = berth_pool_bytes(gpu, larger);
    RETURN_IF_FAILED(berth_transfers_drain(gpu, "grow a pool", true));
    berth_status status = berth_ledger_sync(&gpu->books, from.home, from.block_offset, from.size, false);
    if (status == BERTH_OK) {
        memcpy(mapped_start(to), mapped_start(from), (size_t)from.size);
        status = berth_ledger_sync(&gpu->books, to.home, to.block_offset, from.size, true);
    }
    if (status != BERTH_OK)
        return FAIL_STEP(gpu, status, "copy", LABEL(OBJECT_BUFFER, subject->name));
    berth_pool_exchange(gpu, subject, larger);
    return BERTH_OK;
}

static berth_status move_by_gpu(berth_manager *gpu, transfers *self, pool *subject, pool *larger) {
    byte_range from = berth_pool_bytes(gpu, subject);
    endpoint whole;
    /* A thread that is staging a borrowed upload has yet to choose its buffer, but the batch has chosen. */
    RETURN_IF_FAILED(berth_batch_submit(gpu, self));
    RETURN_IF_FAILED(find_endpoint(gpu, load_u64(&subject->first_lane.pool_buffer), &whole));
    RETURN_IF_FAILED(berth_batch_prepare(gpu, self, &whole, OBJECT_BUFFER, false, 1));
    berth_pool_exchange(gpu, subject, larger);
    self->gathered.targets.items[whole.root->target].native = subject->buffer.native;
    add_bytes(self, &whole, (operation){.size = from.size, .other = from.buffer});
    self->gathered.phases.items[0].is_closed = true;
    return BERTH_OK;
}

berth_status berth_pool_grow(berth_manager *gpu, berth_pool handle, uint64_t size) {
    pool *subject;
    pool *larger;
    transfers *self;
    RETURN_IF_FAILED(find_pool(gpu, handle, &subject));
    RETURN_IF_FAILED(berth_pool_make_larger(gpu, subject, size, &larger));
    berth_status status =
        subject->intent ? move_by_mapping(gpu, subject, larger) : berth_transfers_enter(gpu, "grow a pool", &self);
    if (status == BERTH_OK && !subject->intent) {
        status = move_by_gpu(gpu, self, subject, larger);
        berth_transfers_leave(gpu, self);
    }
    berth_pool_destroy(gpu, pool_handle(larger));
    return status;
}
