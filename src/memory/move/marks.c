/* The engine's calls that mark one allocation as pinned, as used, or to be evicted or restored. */
#include "memory/move/residency.h"

berth_status berth_allocation_pin(berth_manager *gpu, berth_allocation allocation) {
    record_ref ref;
    RETURN_IF_FAILED(lock_handle(gpu, allocation.id, ANY_OBJECT, &ref));
    berth_note_use(gpu, ref, false);
    berth_status status = ledger_make_resident(&gpu->books);
    if (status == BERTH_OK) {
        change_pins(ref, 1);
        forbid_move(ref);
    }
    unlock_record(ref);
    return status;
}

berth_status berth_allocation_unpin(berth_manager *gpu, berth_allocation allocation) {
    record_ref ref;
    RETURN_IF_FAILED(lock_handle(gpu, allocation.id, ANY_OBJECT, &ref));
    berth_status status = BERTH_OK;
    if (mobility_of(ref) && !mobility_of(ref)->pins) {
        status = REFUSE(engine_of(gpu), "cannot unpin %s: each of its pins has been undone", LABEL_OF(ref));
    } else {
        /* Its uses were not marked while it was pinned. */
        berth_note_use(gpu, ref, false);
        change_pins(ref, -1);
    }
    unlock_record(ref);
    return status;
}

berth_status berth_mark_used(berth_manager *gpu, const berth_allocation *allocations, uint32_t count) {
    if (!gpu || (count && !allocations))
        return REFUSE_NULL(gpu, "allocations");
    for (uint32_t index = 0; index < count; index++) {
        record_ref ref;
        RETURN_IF_FAILED(lock_handle(gpu, allocations[index].id, ANY_OBJECT, &ref));
        berth_note_use(gpu, ref, true);
        unlock_record(ref);
    }
    return ledger_make_resident(&gpu->books);
}

static berth_status make_wish(berth_manager *gpu, berth_allocation allocation, residency_wish wanted) {
    record_ref ref;
    RETURN_IF_FAILED(lock_handle(gpu, allocation.id, ANY_OBJECT, &ref));
    mobility *entry = mobility_of(ref);
    berth_status status = BERTH_OK;
    if (!entry || !entry->is_evictable) {
        status = REFUSE(engine_of(gpu), "cannot %s %s: it is not device memory with BERTH_MEMORY_EVICTABLE",
                        wanted == WISH_AWAY ? "evict" : "restore", LABEL_OF(ref));
    } else if (wanted == WISH_AWAY && berth_refuge_type(gpu, ref) == BERTH_MAX_TYPES) {
        status = FAIL(engine_of(gpu), BERTH_ERROR_UNSUPPORTED,
                      "cannot evict %s: the device has nowhere to put it, or its pool is fixed", LABEL_OF(ref));
    } else {
        entry->wish = (uint8_t)wanted;
        ref.page->owner->has_news = true;
    }
    unlock_record(ref);
    return status;
}

berth_status berth_allocation_evict(berth_manager *gpu, berth_allocation allocation) {
    return make_wish(gpu, allocation, WISH_AWAY);
}

berth_status berth_allocation_restore(berth_manager *gpu, berth_allocation allocation) {
    return make_wish(gpu, allocation, WISH_BACK);
}
