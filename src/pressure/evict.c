/* Choosing what leaves video memory. On Vulkan each resource moves to host memory, and compaction then releases blocks.
 * Direct3D 12 evicts only whole heaps, so what is cold in a heap that is not is first gathered into a new one. */
#include "memory/move/residency.h"
#include "pressure/pressure.h"

/* So that one use does not bring back much. */
#define MOST_GATHERED BERTH_MIB(32)
#define MOST_BOUGHT_AS_REFUGE BERTH_MIB(256)

/* How many of the sorted candidates it takes. */
static uint32_t count_needed(const pressure *self, const sort_key *order, uint64_t bytes, uint64_t *total) {
    uint32_t count = 0;
    for (*total = 0; count < self->planner.candidates.count && (*total < bytes || !(order[count].key >> KEY_SHIFT));
         count++)
        *total += self->planner.candidates.items[order[count].index].footprint;
    return count;
}

/* The block that a run of moves is gathered into. */
typedef struct gathering {
    uint32_t span;
    const arena *spans;
    uint64_t heir;
} gathering;

static berth_status gather_one(berth_manager *gpu, pressure *self, const candidate *subject, uint64_t rest,
                               gathering *into, step *limits) {
    const arena *spans = berth_arena_to_gather_from(gpu, subject);
    destination to = {subject->type, span_start(into->span), span_start(into->span + 1), .lowest = true};
    if (!spans)
        return BERTH_ERROR_UNSUPPORTED;
    berth_status status =
        spans == into->spans ? berth_move_begin(gpu, self, subject->id, to, limits) : BERTH_ERROR_FULL;
    if (status != BERTH_ERROR_FULL)
        return status;
    berth_close_for_eviction(gpu, into->heir);
    *into = (gathering){0};
    to = (destination){subject->type, .buy = min_u64(rest, MOST_GATHERED), .only_new = true};
    RETURN_IF_FAILED(berth_move_begin(gpu, self, subject->id, to, limits));
    uint64_t heir = self->copies.items[self->copies.count - 1].to;
    uint64_t place = records_at(&gpu->records, (uint32_t)heir).entry->place;
    *into = (gathering){(uint32_t)(place >> PLACE_OFFSET_BITS), spans, heir};
    return BERTH_OK;
}

static berth_status move_away(berth_manager *gpu, pressure *self, const sort_key *order, uint32_t count, uint64_t total,
                              uint64_t wanted, eviction *evicted) {
    step limits = {.max_bytes = UINT64_MAX, .max_size = UINT64_MAX, .max_moves = UINT32_MAX};
    gathering into = {0};
    berth_status status = BERTH_OK;
    for (uint32_t index = 0; index < count && (status == BERTH_OK || is_skipped(status)); index++) {
        const candidate *subject = &self->planner.candidates.items[order[index].index];
        bool is_wished = !(order[index].key >> KEY_SHIFT);
        uint64_t footprint = subject->footprint;
        uint64_t rest = is_wished ? total : min_u64(total, subtract_or_zero(wanted, evicted->relief));
        destination to = {subject->type, .buy = min_u64(rest, MOST_BOUGHT_AS_REFUGE), .within_budget = true};
        if (rest)
            status = evicts_heaps(gpu) ? gather_one(gpu, self, subject, rest, &into, &limits)
                                       : berth_move_begin(gpu, self, subject->id, to, &limits);
        evicted->relief += rest && status == BERTH_OK ? footprint : 0;
        total -= footprint;
    }
    berth_close_for_eviction(gpu, into.heir);
    status = berth_moves_finish(gpu, self, &limits, is_skipped(status) ? BERTH_OK : status);
    evicted->bytes += limits.done.bytes;
    self->planner.has_any_away |= limits.done.bytes != 0;
    if (!evicts_heaps(gpu))
        berth_ledger_count(&gpu->books, 0, limits.done.bytes);
    return status;
}

berth_status berth_evict_from(berth_manager *gpu, pressure *self, uint32_t heap, uint64_t bytes, uint64_t least_age,
                              eviction *evicted) {
    berth_status status = BERTH_OK;
    uint64_t total;
    *evicted = (eviction){0};
    RETURN_IF_FAILED(berth_list_for_residency(gpu, &self->planner, heap, true, least_age));
    const sort_key *order = berth_candidates_sort(&self->planner);
    uint32_t count = count_needed(self, order, bytes, &total);
    /* The coldest heaps go first. */
    for (uint32_t index = 0; evicts_heaps(gpu) && index <= count && status == BERTH_OK; index++) {
        uint64_t cutoff = index ? order[index - 1].key >> KEY_SHIFT : 0;
        if (index == count || (index && cutoff != order[index].key >> KEY_SHIFT))
            status = berth_evict_idle_blocks(gpu, &self->planner, heap, cutoff, bytes, &evicted->bytes);
    }
    evicted->relief = evicted->bytes;
    return status == BERTH_OK ? move_away(gpu, self, order, count, total, bytes, evicted) : status;
}
