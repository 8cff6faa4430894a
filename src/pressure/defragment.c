/* The engine's calls for defragmentation. */
#include "pressure/pressure.h"

#define USUAL_STEP_BYTES BERTH_MIB(32)
#define USUAL_STEP_MOVES 512

static bool has_work(const berth_manager *gpu, bool of_raw) {
    lane *holder = berth_lane_at(gpu, 0);
    for (uint32_t index = 1; holder; holder = berth_lane_at(gpu, index++))
        if (berth_lane_needs_compacting(gpu, holder, of_raw))
            return true;
    return false;
}

static berth_status take_step(berth_manager *gpu, berth_defragment_desc desc, berth_move *planned,
                              berth_defragment_result *result) {
    pressure *self;
    berth_ledger_shed(&gpu->books);
    if (!has_work(gpu, planned))
        return BERTH_OK;
    step limits = {.max_bytes = desc.max_bytes ? desc.max_bytes : USUAL_STEP_BYTES,
                   .max_size = desc.max_bytes ? desc.max_bytes : UINT64_MAX,
                   .max_moves = desc.max_moves ? desc.max_moves : USUAL_STEP_MOVES,
                   .planned = planned};
    RETURN_IF_FAILED(berth_pressure_enter(gpu, "defragment", &self));
    berth_status status = berth_compact(gpu, self, &limits);
    for (; planned && status != BERTH_OK && limits.done.moves; limits.done.moves--)
        berth_allocation_destroy(gpu, planned[limits.done.moves - 1].destination);
    if (result && (status == BERTH_OK || !planned))
        *result = limits.done;
    return berth_pressure_leave(gpu, self, status);
}

berth_status berth_defragment(berth_manager *gpu, const berth_defragment_desc *desc, berth_defragment_result *result) {
    if (result)
        *result = (berth_defragment_result){0};
    return gpu ? take_step(gpu, desc ? *desc : (berth_defragment_desc){0}, NULL, result) : BERTH_ERROR_INVALID_ARGUMENT;
}

berth_status berth_defragment_plan(berth_manager *gpu, const berth_defragment_desc *desc, berth_move *moves,
                                   berth_defragment_result *result) {
    if (result)
        *result = (berth_defragment_result){0};
    if (!gpu || !desc || !moves || !result)
        return REFUSE_NULL(gpu, "desc, moves or result");
    if (!desc->max_moves)
        return REFUSE(engine_of(gpu), "cannot plan moves: max_moves has to tell how many there is room for");
    return take_step(gpu, *desc, moves, result);
}

static berth_status commit_locked(berth_manager *gpu, record_ref ref, berth_move move) {
    record_ref heir;
    if (!mobility_of(ref) || mobility_of(ref)->heir != move.destination.id ||
        !records_find(&gpu->records, move.destination.id, &heir) || !berth_is_movable(ref))
        return REFUSE(
            engine_of(gpu),
            "cannot move %s: no such move is planned, or it has been mapped, written or pinned since; destroy "
            "the destination",
            LABEL_OF(ref));
    if (record_is_mapped(heir.entry) || (extras_of(heir) && extras_of(heir)->tenants))
        return REFUSE(engine_of(gpu), "cannot move %s: its destination is mapped, or has something placed over it",
                      LABEL_OF(ref));
    if ((extras_of(ref) || extras_of(heir)) &&
        !(berth_lane_extras(ref, engine_of(gpu)) && berth_lane_extras(heir, engine_of(gpu))))
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    berth_change_places(gpu, ref, heir);
    span_at(ref.page->owner, ref.entry->place)->last_copied = load_u64(&gpu->epoch);
    berth_ledger_count(&gpu->books, record_size(ref.entry), 0);
    return BERTH_OK;
}

berth_status berth_move_commit(berth_manager *gpu, berth_move move) {
    record_ref ref;
    RETURN_IF_FAILED(find_handle(gpu, move.destination.id, OBJECT_MEMORY, &ref));
    if (try_lock_handle(gpu, move.allocation.id, &ref)) {
        berth_status status = commit_locked(gpu, ref, move);
        unlock_record(ref);
        RETURN_IF_FAILED(status);
    }
    return berth_allocation_destroy(gpu, move.destination);
}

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
