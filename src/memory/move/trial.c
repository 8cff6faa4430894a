/* Trying a span's moves before any is made. Each allocation takes the range that its move would take, and then all are
 * given back. They go back in reverse order, which leaves each range first in its bin, so the moves find the same. */
#include "memory/alloc/sizing.h"
#include "pressure/pressure.h"

berth_status berth_moves_try(berth_manager *gpu, pressure *self, arena *spans, const sort_key *order, uint32_t count,
                             uint64_t *left_over) {
    berth_status status = BERTH_OK;
    uint32_t tried = 0;
    *left_over = 0;
    recents_drain(&spans->kept, &spans->space);
    for (; tried < count && (status = tlsf_reserve(&spans->space, engine_of(gpu))) == BERTH_OK; tried++) {
        candidate *subject = &self->candidates.items[order[tried].index];
        record_ref ref;
        subject->trial_node = TLSF_NONE;
        if (!records_find(&gpu->records, subject->id, &ref))
            continue;
        fit shape = berth_move_fit(gpu, ref, subject->type);
        subject->trial_node =
            berth_tlsf_core_find_within(&spans->space, shape.size, shape.alignment, 0, UINT64_MAX, false);
        if (subject->trial_node)
            tlsf_take(&spans->space, subject->trial_node, shape.size, shape.alignment, 0);
        else
            *left_over = round_up(*left_over, shape.alignment) + fit_footprint(shape);
    }
    while (tried--)
        if (self->candidates.items[order[tried].index].trial_node)
            tlsf_give(&spans->space, self->candidates.items[order[tried].index].trial_node);
    return status;
}
