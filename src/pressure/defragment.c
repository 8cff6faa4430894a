/* The engine's calls for defragmentation. */
#include "memory/move/compaction.h"
#include "pressure/pressure.h"

#define USUAL_STEP_BYTES BERTH_MIB(32)
#define USUAL_STEP_MOVES 512

static bool has_work(const berth_manager *gpu, bool of_raw) {
    for (lane *holder = first_lane_of(gpu); holder; holder = next_lane(gpu, holder))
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
