/* The public functions for defragmentation. */
#include "memory/move/compaction.h"
#include "pressure/pressure.h"

/* The default limits of one step. Higher limits finish in fewer frames, but put more copying in each. */
#define DEFAULT_STEP_BYTES BERTH_MIB(32)
#define DEFAULT_STEP_MOVES 512

static bool has_work(const berth_manager *gpu, bool of_raw) {
    for (pool_shard *shard = first_shard_of(gpu); shard; shard = next_shard(gpu, shard))
        if (berth__shard_needs_compacting(gpu, shard, of_raw))
            return true;
    return false;
}

/* Runs one step. `planned` receives the moves of raw allocations, or is null to move resources. */
static berth_status take_step(berth_manager *gpu, berth_defragment_desc desc, berth_move *planned,
                              berth_defragment_result *result) {
    pressure_module *pressure;
    berth__blocks_release_spare(&gpu->blocks);
    if (!has_work(gpu, planned))
        return BERTH_OK;
    move_step step = {.max_bytes = desc.max_bytes ? desc.max_bytes : DEFAULT_STEP_BYTES,
                      .max_size = desc.max_bytes ? desc.max_bytes : UINT64_MAX,
                      .max_moves = desc.max_moves ? desc.max_moves : DEFAULT_STEP_MOVES,
                      .planned = planned};
    RETURN_IF_FAILED(berth__pressure_enter(gpu, "defragment", &pressure));
    berth_status status = berth__compact(gpu, pressure, &step);
    /* A plan that fails leaves no destination behind. */
    for (; planned && status != BERTH_OK && step.done.moves; step.done.moves--)
        berth_allocation_destroy(gpu, planned[step.done.moves - 1].destination);
    if (result && (status == BERTH_OK || !planned))
        *result = step.done;
    return berth__pressure_leave(gpu, pressure, status);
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
        return REFUSE(callbacks_of(gpu), "cannot plan moves: max_moves has to tell how many there is room for");
    return take_step(gpu, *desc, moves, result);
}
