/* Choosing what leaves video memory. On Vulkan each resource moves to host memory, and compaction then releases blocks.
 * Direct3D 12 evicts only whole heaps, so what is cold in a heap that is not is first gathered into a new one. */
#include "memory/move/residency.h"
#include "pressure/pressure.h"

/* So that one use does not bring back much. */
#define MAX_GATHERED BERTH_MIB(32)
#define MAX_EVICTION_BLOCK_SIZE BERTH_MIB(256)

/* How many of the sorted candidates it takes. */
static uint32_t count_needed(const pressure_module *pressure, const sort_key *order, uint64_t bytes, uint64_t *total) {
    uint32_t count = 0;
    for (*total = 0; count < pressure->planner.candidates.count && (*total < bytes || !(order[count].key >> KEY_SHIFT));
         count++)
        *total += pressure->planner.candidates.items[order[count].index].footprint;
    return count;
}

/* The block that a run of moves is gathered into. */
typedef struct gathering {
    uint32_t range;
    const tlsf_arena *ranges;
    uint64_t destination;
} gathering;

static berth_status gather_one(berth_manager *gpu, pressure_module *pressure, const move_candidate *candidate,
                               uint64_t rest, gathering *into, move_step *step) {
    const tlsf_arena *arena = berth__arena_to_gather_from(gpu, candidate);
    move_target to = {candidate->type, range_start(into->range), range_start(into->range + 1), .lowest = true};
    if (!arena)
        return BERTH_ERROR_UNSUPPORTED;
    berth_status status =
        arena == into->ranges ? berth__move_begin(gpu, pressure, candidate->id, to, step) : BERTH_ERROR_FULL;
    if (status != BERTH_ERROR_FULL)
        return status;
    berth__close_for_eviction(gpu, into->destination);
    *into = (gathering){0};
    to = (move_target){candidate->type, .new_block_size = min_u64(rest, MAX_GATHERED), .only_new = true};
    RETURN_IF_FAILED(berth__move_begin(gpu, pressure, candidate->id, to, step));
    uint64_t destination = pressure->copies.items[pressure->copies.count - 1].to;
    uint64_t place = entry_at(&gpu->handles, (uint32_t)destination).entry->place;
    *into = (gathering){(uint32_t)(place >> PLACE_OFFSET_BITS), arena, destination};
    return BERTH_OK;
}

static berth_status move_away(berth_manager *gpu, pressure_module *pressure, const sort_key *order, uint32_t count,
                              uint64_t total, uint64_t wanted, eviction *evicted) {
    move_step step = {.max_bytes = UINT64_MAX, .max_size = UINT64_MAX, .max_moves = UINT32_MAX};
    gathering into = {0};
    berth_status status = BERTH_OK;
    for (uint32_t index = 0; index < count && (status == BERTH_OK || is_skipped(status)); index++) {
        const move_candidate *candidate = &pressure->planner.candidates.items[order[index].index];
        bool is_requested = !(order[index].key >> KEY_SHIFT);
        uint64_t footprint = candidate->footprint;
        uint64_t rest = is_requested ? total : min_u64(total, subtract_or_zero(wanted, evicted->relief));
        move_target to = {candidate->type, .new_block_size = min_u64(rest, MAX_EVICTION_BLOCK_SIZE),
                          .within_budget = true};
        if (rest)
            status = evicts_heaps(gpu) ? gather_one(gpu, pressure, candidate, rest, &into, &step)
                                       : berth__move_begin(gpu, pressure, candidate->id, to, &step);
        evicted->relief += rest && status == BERTH_OK ? footprint : 0;
        total -= footprint;
    }
    berth__close_for_eviction(gpu, into.destination);
    status = berth__moves_finish(gpu, pressure, &step, is_skipped(status) ? BERTH_OK : status);
    evicted->bytes += step.done.bytes;
    pressure->planner.may_have_evicted |= step.done.bytes != 0;
    if (!evicts_heaps(gpu))
        berth__blocks_count(&gpu->blocks, 0, step.done.bytes);
    return status;
}

berth_status berth__evict_from(berth_manager *gpu, pressure_module *pressure, uint32_t heap, uint64_t bytes,
                               uint64_t least_age, eviction *evicted) {
    berth_status status = BERTH_OK;
    uint64_t total;
    *evicted = (eviction){0};
    RETURN_IF_FAILED(berth__list_for_residency(gpu, &pressure->planner, heap, true, least_age));
    const sort_key *order = berth__candidates_sort(&pressure->planner);
    uint32_t count = count_needed(pressure, order, bytes, &total);
    /* The coldest heaps go first. */
    for (uint32_t index = 0; evicts_heaps(gpu) && index <= count && status == BERTH_OK; index++) {
        uint64_t cutoff = index ? order[index - 1].key >> KEY_SHIFT : 0;
        if (index == count || (index && cutoff != order[index].key >> KEY_SHIFT))
            status = berth__evict_idle_blocks(gpu, &pressure->planner, heap, cutoff, bytes, &evicted->bytes);
    }
    evicted->relief = evicted->bytes;
    return status == BERTH_OK ? move_away(gpu, pressure, order, count, total, bytes, evicted) : status;
}
