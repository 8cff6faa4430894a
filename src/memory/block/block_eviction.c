/* The block manager's part in Direct3D 12's residency. A block is evicted once and made resident once, so its count in
 * the runtime is only ever 0 or 1. */
#include "memory/block/block_manager.h"

static heap_account *account_of(block_manager *blocks, const memory_block *block) {
    return &blocks->heaps[blocks->gpu->driver->info.types[block->native.type].heap];
}

berth_status berth__blocks_evict(block_manager *blocks, memory_block *victim) {
    lock_acquire(&blocks->mutex);
    berth_status status = device_set_residency(blocks->gpu, &(const native_block *){&victim->native}, 1, false);
    if (status == BERTH_OK) {
        store_u32(&victim->is_evicted, true);
        account_of(blocks, victim)->evicted += victim->native.size;
        blocks->evicted_bytes += victim->native.size;
    }
    lock_release(&blocks->mutex);
    return status;
}

void berth__blocks_request_residency(block_manager *blocks, memory_block *block) {
    if (!load_u32(&block->is_evicted))
        return;
    lock_acquire(&blocks->mutex);
    if (load_u32(&block->is_evicted) && !block->is_wanted) {
        block->is_wanted = true;
        block->next_idle = load_pointer(&blocks->wanted);
        store_pointer(&blocks->wanted, block);
    }
    lock_release(&blocks->mutex);
}

void berth__blocks_forget_eviction(block_manager *blocks, memory_block *block) {
    memory_block *before = load_pointer(&blocks->wanted);
    if (before == block)
        store_pointer(&blocks->wanted, block->next_idle);
    for (; block->is_wanted && before; before = before->next_idle)
        before->next_idle = before->next_idle == block ? block->next_idle : before->next_idle;
    account_of(blocks, block)->evicted -= load_u32(&block->is_evicted) ? block->native.size : 0;
    block->is_wanted = false;
    store_u32(&block->is_evicted, false);
}

berth_status berth__blocks_restore_requested(block_manager *blocks) {
    berth_status status = BERTH_OK;
    uint64_t bytes = 0;
    lock_acquire(&blocks->mutex);
    for (const memory_block *next; status == BERTH_OK && (next = load_pointer(&blocks->wanted));) {
        const native_block *natives[RESIDENT_AT_ONCE];
        uint32_t count = 0;
        for (; next && count < RESIDENT_AT_ONCE; next = next->next_idle) {
            natives[count++] = &next->native;
            bytes += next->native.size;
        }
        status = device_set_residency(blocks->gpu, natives, count, true);
        while (status == BERTH_OK && count--)
            berth__blocks_forget_eviction(blocks, load_pointer(&blocks->wanted));
    }
    lock_release(&blocks->mutex);
    if (status != BERTH_OK)
        return FAIL(&blocks->gpu->driver->callbacks, status,
                    "cannot make %s of evicted memory resident for the work that uses it: %s; free some, and try again",
                    BYTES(bytes), berth_status_text(status));
    return BERTH_OK;
}
