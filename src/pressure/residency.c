/* The engine's calls for residency, and the order in which a heap gives way. */
#include "memory/move/residency.h"
#include "pressure/pressure.h"

#define MIN_URGENT_BYTES BERTH_MIB(64)
#define MAX_URGENT_MOVES 8192

/* In epochs. What is in use takes the place only of what has been idle for long. */
#define LONG_IDLE 60
#define BETWEEN_LOOKS 8

typedef struct updating {
    berth_manager *gpu;
    pressure_module *self;
    berth_residency_desc desc;
    berth_residency_result result;
    uint32_t heap;
} updating;

/* Compacts, and gives what the heap would still be over its budget by, plus the margin to make. */
static berth_status compact_heap(updating *work, uint64_t more_wanted, uint64_t *excess) {
    berth_budget before = berth__blocks_budget(&work->gpu->blocks, work->heap);
    move_step step = {.max_bytes = max_u64(MIN_URGENT_BYTES, subtract_or_zero(before.usage, before.budget) / 4),
                      .max_size = UINT64_MAX,
                      .max_moves = MAX_URGENT_MOVES,
                      .urgent_heaps = 1U << work->heap};
    berth_status status = berth__compact(work->gpu, work->self, &step);
    work->result.moved_bytes += step.done.bytes;
    uint64_t usage = subtract_or_zero(before.usage, step.coming[work->heap]) + more_wanted;
    uint64_t ceiling = more_wanted ? before.budget - before.budget / 32 : before.budget;
    *excess = usage > ceiling ? usage - (before.budget - before.budget / 16) : 0;
    return status;
}

/* Returns what the streamers promise, which they give at their next update. The callback may destroy pools. */
static uint64_t ask_to_drop(const updating *work, uint64_t bytes) {
    end_moving(work->gpu);
    uint64_t promised = berth__owned_relieve(work->gpu, work->heap, bytes);
    if (work->desc.drop && promised < bytes)
        CALL_ENGINE(work->desc.drop(work->desc.user, work->heap, bytes - promised));
    begin_moving(work->gpu);
    return promised;
}

static void report_shortage(updating *work, uint64_t excess, uint64_t relief) {
    berth_budget now = berth__blocks_budget(&work->gpu->blocks, work->heap);
    uint64_t lacking = subtract_or_zero(excess, relief + now.budget / 16);
    uint32_t bit = 1U << work->heap;
    work->result.short_bytes += lacking;
    if (lacking && !(work->self->short_heaps & bit))
        berth__log_message(
            callbacks_of(work->gpu), BERTH_SEVERITY_WARNING,
            "heap %u is %s over its budget of %s, and the rest is in use, is not evictable, or has nowhere to go: "
            "destroy some, or make more evictable",
            work->heap, BYTES(lacking), BYTES(now.budget));
    work->self->short_heaps |= lacking ? bit : 0;
}

static berth_status relieve_heap(updating *work) {
    uint64_t excess;
    eviction evicted;
    RETURN_IF_FAILED(compact_heap(work, 0, &excess));
    uint64_t promised = excess ? ask_to_drop(work, excess) : 0;
    if (promised < excess && work->desc.drop)
        RETURN_IF_FAILED(compact_heap(work, 0, &excess));
    excess = subtract_or_zero(excess, promised);
    RETURN_IF_FAILED(berth__evict_from(work->gpu, work->self, work->heap, excess, 0, &evicted));
    work->result.evicted_bytes += evicted.bytes;
    report_shortage(work, excess, evicted.relief);
    return BERTH_OK;
}

static berth_status restore_heap(updating *work, uint64_t *unmet) {
    uint64_t restored;
    berth_status status = berth__restore_to(work->gpu, work->self, work->heap, &restored, unmet);
    work->result.restored_bytes += restored;
    return status;
}

static berth_status settle_heap(updating *work) {
    uint64_t unmet;
    uint64_t excess = 0;
    eviction evicted;
    RETURN_IF_FAILED(restore_heap(work, &unmet));
    /* Empty blocks count as usage, and give way before any resource does. */
    if (unmet && berth__blocks_trim_heap(&work->gpu->blocks, work->heap))
        RETURN_IF_FAILED(restore_heap(work, &unmet));
    if (unmet)
        RETURN_IF_FAILED(compact_heap(work, unmet, &excess));
    RETURN_IF_FAILED(berth__evict_from(work->gpu, work->self, work->heap, excess, LONG_IDLE, &evicted));
    work->result.evicted_bytes += evicted.bytes;
    return BERTH_OK;
}

static berth_status update_heaps(updating *work) {
    berth_manager *gpu = work->gpu;
    pressure_module *pressure = work->self;
    uint64_t now = load_u64(&gpu->epoch);
    bool looks =
        berth__take_residency_changes(gpu) || (pressure->planner.may_have_evicted && now >= pressure->next_look);
    pressure->planner.may_have_evicted &= !looks;
    berth__blocks_release_over_budget(&gpu->blocks);
    for (work->heap = 0; work->heap < info_of(gpu)->heap_count; work->heap++) {
        berth_budget budget = berth__blocks_budget(&gpu->blocks, work->heap);
        if (!info_of(gpu)->heaps[work->heap].device_local)
            continue;
        if (budget.usage <= budget.budget)
            pressure->short_heaps &= ~(1U << work->heap);
        if (looks)
            RETURN_IF_FAILED(settle_heap(work));
        if (budget.usage > budget.budget)
            RETURN_IF_FAILED(relieve_heap(work));
    }
    if (looks)
        pressure->next_look = now + (work->result.restored_bytes ? 1 : BETWEEN_LOOKS);
    return BERTH_OK;
}

berth_status berth_residency_update(berth_manager *gpu, const berth_residency_desc *desc,
                                    berth_residency_result *result) {
    updating work = {.gpu = gpu, .desc = desc ? *desc : (berth_residency_desc){0}};
    if (result)
        *result = work.result;
    if (!gpu)
        return BERTH_ERROR_INVALID_ARGUMENT;
    if (!open_frame_number(gpu))
        return REFUSE(callbacks_of(gpu), "cannot update residency: no frame is open");
    RETURN_IF_FAILED(berth__pressure_enter(gpu, "update residency", &work.self));
    berth_status status = update_heaps(&work);
    if (status != BERTH_OK) {
        work.self->planner.may_have_evicted = true;
        work.self->next_look = 0;
    }
    if (result)
        *result = work.result;
    return berth__pressure_leave(gpu, work.self, status);
}
