/* The ledger's part in Direct3D 12's residency. A block is evicted once and made resident once, so its count in the
 * runtime is only ever 0 or 1. */
#include "memory/block/block_manager.h"

static heap_account *account_of(ledger *books, const block *subject) {
    return &books->heaps[books->gpu->driver->info.types[subject->native.type].heap];
}

berth_status berth_ledger_evict(ledger *books, block *victim) {
    lock_acquire(&books->mutex);
    berth_status status = device_set_residency(books->gpu, &(const native_block *){&victim->native}, 1, false);
    if (status == BERTH_OK) {
        store_u32(&victim->is_evicted, true);
        account_of(books, victim)->evicted += victim->native.size;
        books->evicted_bytes += victim->native.size;
    }
    lock_release(&books->mutex);
    return status;
}

void berth_ledger_want(ledger *books, block *subject) {
    if (!load_u32(&subject->is_evicted))
        return;
    lock_acquire(&books->mutex);
    if (load_u32(&subject->is_evicted) && !subject->is_wanted) {
        subject->is_wanted = true;
        subject->next_idle = load_pointer(&books->wanted);
        store_pointer(&books->wanted, subject);
    }
    lock_release(&books->mutex);
}

void berth_ledger_forget_eviction(ledger *books, block *subject) {
    block *before = load_pointer(&books->wanted);
    if (before == subject)
        store_pointer(&books->wanted, subject->next_idle);
    for (; subject->is_wanted && before; before = before->next_idle)
        before->next_idle = before->next_idle == subject ? subject->next_idle : before->next_idle;
    account_of(books, subject)->evicted -= load_u32(&subject->is_evicted) ? subject->native.size : 0;
    subject->is_wanted = false;
    store_u32(&subject->is_evicted, false);
}

berth_status berth_ledger_bring_back(ledger *books) {
    berth_status status = BERTH_OK;
    uint64_t bytes = 0;
    lock_acquire(&books->mutex);
    for (const block *next; status == BERTH_OK && (next = load_pointer(&books->wanted));) {
        const native_block *natives[RESIDENT_AT_ONCE];
        uint32_t count = 0;
        for (; next && count < RESIDENT_AT_ONCE; next = next->next_idle) {
            natives[count++] = &next->native;
            bytes += next->native.size;
        }
        status = device_set_residency(books->gpu, natives, count, true);
        while (status == BERTH_OK && count--)
            berth_ledger_forget_eviction(books, load_pointer(&books->wanted));
    }
    lock_release(&books->mutex);
    if (status != BERTH_OK)
        return FAIL(&books->gpu->driver->engine, status,
                    "cannot make %s of evicted memory resident for the work that uses it: %s; free some, and try again",
                    BYTES(bytes), berth_status_text(status));
    return BERTH_OK;
}
