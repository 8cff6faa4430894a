/* Chooses what leaves video memory. On Vulkan each resource moves to host memory, and compaction then releases
 * blocks. Direct3D 12 evicts only whole heaps. So there, idle resources that share a heap with busy ones are first
 * gathered into a new heap. */
#include "memory/move/eviction.h"
#include "pressure/pressure.h"

/* The largest heap to gather into. One use of any resource in it restores the whole heap, so it is kept small. */
#define MAX_GATHERED BERTH_MIB(32)
/* The largest block of host memory that an eviction allocates, unless one resource needs more. */
#define MAX_EVICTION_BLOCK_SIZE BERTH_MIB(256)

/* Returns the eviction key of a sorted candidate. It is 0 if the engine asked for the eviction. */
static uint64_t eviction_key_at(const move_planner *planner, uint32_t position) {
    return planner->sorted[position].key >> KEY_SHIFT;
}

/* Returns how many sorted candidates cover `bytes` and all requested evictions, and sets their total size. */
static uint32_t count_needed(const move_planner *planner, uint64_t bytes, uint64_t *total) {
    uint32_t count = 0;
    for (*total = 0; count < planner->candidates.count && (*total < bytes || !eviction_key_at(planner, count)); count++)
        *total += sorted_candidate(planner, count)->footprint;
    return count;
}

/* The block that a run of moves is gathered into. */
typedef struct gathering {
    uint32_t range;
    const tlsf_arena *arena;
    uint64_t destination; /* the handle of the first move's destination in it, or 0 */
} gathering;

/* Moves a candidate into the block being gathered. If it does not fit, closes that block and starts another. */
static berth_status gather_one(berth_manager *gpu, pressure_module *pressure, const move_candidate *candidate,
                               uint64_t remaining, gathering *into, move_step *step) {
    const tlsf_arena *arena = berth__arena_to_gather_from(gpu, candidate);
    move_target to = {candidate->type, range_start(into->range), range_start(into->range + 1), .lowest = true};
    if (!arena)
        return BERTH_ERROR_UNSUPPORTED;
    berth_status status =
        arena == into->arena ? berth__move_begin(gpu, pressure, candidate->id, to, step) : BERTH_ERROR_FULL;
    if (status != BERTH_ERROR_FULL)
        return status;
    berth__close_for_eviction(gpu, into->destination);
    *into = (gathering){0};
    to = (move_target){candidate->type, .new_block_size = min_u64(remaining, MAX_GATHERED), .only_new = true};
    RETURN_IF_FAILED(berth__move_begin(gpu, pressure, candidate->id, to, step));
    uint64_t destination = pressure->copies.items[pressure->copies.count - 1].to;
    uint64_t location = entry_at(&gpu->handles, (uint32_t)destination).entry->location;
    *into = (gathering){location_range(location), arena, destination};
    return BERTH_OK;
}

/* Moves the first `count` candidates, of `total` bytes, until the heap has gained `wanted` bytes. */
static berth_status move_candidates(berth_manager *gpu, pressure_module *pressure, uint32_t count, uint64_t total,
                                    uint64_t wanted, eviction *evicted) {
    move_step step = UNLIMITED_STEP;
    gathering into = {0};
    berth_status status = BERTH_OK;
    for (uint32_t index = 0; index < count && (status == BERTH_OK || is_skipped(status)); index++) {
        const move_candidate *candidate = sorted_candidate(&pressure->planner, index);
        bool is_requested = !eviction_key_at(&pressure->planner, index);

        uint64_t remaining = is_requested ? total : min_u64(total, subtract_or_zero(wanted, evicted->relief));
        move_target to = {candidate->type, .new_block_size = min_u64(remaining, MAX_EVICTION_BLOCK_SIZE),
                          .within_budget = true};
        if (remaining)
            status = evicts_heaps(gpu) ? gather_one(gpu, pressure, candidate, remaining, &into, &step)
                                       : berth__move_begin(gpu, pressure, candidate->id, to, &step);
        evicted->relief += remaining && status == BERTH_OK ? candidate->footprint : 0;
        total -= candidate->footprint;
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
                               uint64_t min_age, eviction *evicted) {
    berth_status status = BERTH_OK;
    uint64_t total;
    *evicted = (eviction){0};
    RETURN_IF_FAILED(berth__list_evictables(gpu, &pressure->planner, heap, true, min_age));

    uint32_t count = count_needed(&pressure->planner, bytes, &total);
    /* Raise the cutoff one key at a time, so that the heaps that have been idle longest are evicted first. */
    for (uint32_t index = 0; evicts_heaps(gpu) && index <= count && status == BERTH_OK; index++) {
        uint64_t cutoff = index ? eviction_key_at(&pressure->planner, index - 1) : 0;
        if (index == count || (index && cutoff != eviction_key_at(&pressure->planner, index)))
            status = berth__evict_idle_blocks(gpu, &pressure->planner, heap, cutoff, bytes, &evicted->bytes);
    }
    evicted->relief = evicted->bytes;
    return status == BERTH_OK ? move_candidates(gpu, pressure, count, total, bytes, evicted) : status;
}
