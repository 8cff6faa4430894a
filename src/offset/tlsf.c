/* The public TLSF allocator: checks its arguments and handles, and calls tlsf_core.h. */
#include <berth/tlsf.h>

#include "offset/space.h"

berth_status berth__tlsf_init(berth_tlsf *space, uint64_t size, uint32_t expected_ranges) {
    /* At worst free ranges alternate with used ones, and a split needs two spare nodes. */
    RETURN_IF_FAILED(berth__tlsf_core_init(&space->core, &space->callbacks, UINT64_MAX, 2ULL * expected_ranges + 3));
    tlsf_add_block_range(&space->core, 0, size);
    space->serial = berth__salt(space);
    space->size = size;
    return BERTH_OK;
}

berth_status berth_tlsf_create(const berth_tlsf_desc *desc, berth_tlsf **space) {
    if (space)
        *space = NULL;
    if (!desc || !space)
        return BERTH_ERROR_INVALID_ARGUMENT;
    berth_status status;
    berth_tlsf *created = berth__space_allocate(desc->host_memory, desc->log, desc->size, sizeof *created, &status);
    if (created)
        status = berth__tlsf_init(created, desc->size, desc->expected_ranges);
    if (status == BERTH_OK)
        *space = created;
    else
        berth_tlsf_destroy(created);
    return status;
}

void berth_tlsf_destroy(berth_tlsf *space) {
    if (!space)
        return;
    berth__tlsf_core_finish(&space->core, &space->callbacks);
    berth__space_free(space, sizeof *space);
}

FORCE_INLINE berth_status take(berth_tlsf *space, tlsf_id id, uint64_t size, uint64_t alignment, berth_range *range) {
    space->alignments |= alignment;
    range->id = tlsf_new_id(space, id);
    range->offset = tlsf_take(&space->core, id, size, alignment, space->serial);
    return BERTH_OK;
}

/* Handles bad arguments, large or oddly aligned requests, a lack of spare nodes, and a fast search that found
 * nothing. */
static NO_INLINE berth_status alloc_slow_path(berth_tlsf *space, uint64_t size, uint64_t alignment,
                                              berth_range *range) {
    if (range)
        *range = (berth_range){0};
    if (!space || !range)
        return REFUSE_NULL_IN(space ? &space->callbacks : NULL, "berth_tlsf_alloc", "range");
    if (!size)
        return REFUSE(&space->callbacks, "a range needs a size above 0");
    alignment = max_u64(alignment, 1);
    tlsf_id id = berth__tlsf_core_find_any(&space->core, size, alignment);
    /* Slack ends at a multiple of its owner's alignment, so it only helps a request that needs less. */
    if (!id && space->core.slack_mask && (!is_power_of_two(alignment) || alignment <= space->alignments / 2)) {
        RETURN_IF_FAILED(berth__tlsf_core_end_slack(&space->core, &space->callbacks));
        id = berth__tlsf_core_find_any(&space->core, size, alignment);
    }
    if (!id)
        return FAIL(&space->callbacks, BERTH_ERROR_FULL,
                    "no free range holds %s at alignment %" PRIu64 " in a space of %s: free some, or grow it",
                    BYTES(size), alignment, BYTES(space->size));
    RETURN_IF_FAILED(tlsf_reserve(&space->core, &space->callbacks));
    return take(space, id, size, alignment, range);
}

berth_status berth_tlsf_alloc(berth_tlsf *space, uint64_t size, uint64_t alignment, berth_range *range) {
    if (UNLIKELY(!space || !range || !tlsf_is_fast_path(size, alignment) || space->core.spare_count < 2))
        return alloc_slow_path(space, size, alignment, range);
    tlsf_id id = tlsf_find(&space->core, size, alignment);
    return LIKELY(id) ? take(space, id, size, alignment, range) : alloc_slow_path(space, size, alignment, range);
}

berth_status berth__tlsf_refuse_range(const berth_tlsf *space, berth_range range) {
    if (!space)
        return BERTH_ERROR_INVALID_ARGUMENT;
    return FAIL(&space->callbacks, BERTH_ERROR_INVALID_HANDLE,
                "the range at offset %" PRIu64 " is not live here: it was freed, or is from another allocator",
                range.offset);
}

berth_status berth_tlsf_free(berth_tlsf *space, berth_range range) {
    if (UNLIKELY(!space || !tlsf_is_live(space, range, 1)))
        return berth__tlsf_refuse_range(space, range);
    tlsf_release(&space->core, (tlsf_id)range.id);
    return BERTH_OK;
}

uint64_t berth_tlsf_range_size(const berth_tlsf *space, berth_range range) {
    if (!space || !tlsf_is_live(space, range, 1))
        return 0;
    const tlsf_node *node = tlsf_at(space->core.words, (tlsf_id)range.id);
    return node->size - tlsf_slack(node);
}

berth_status berth_tlsf_resize(berth_tlsf *space, berth_range range, uint64_t size) {
    if (!space || !tlsf_is_live(space, range, 1))
        return berth__tlsf_refuse_range(space, range);
    if (!size)
        return REFUSE(&space->callbacks, "a range needs a size above 0: free it instead");
    uint64_t max_size = berth__tlsf_core_max_size(&space->core, (tlsf_id)range.id);
    if (size > max_size)
        return FAIL(&space->callbacks, BERTH_ERROR_FULL,
                    "the range at offset %" PRIu64 " can grow in place to %s, not to %s: allocate a new one",
                    range.offset, BYTES(max_size), BYTES(size));
    RETURN_IF_FAILED(tlsf_reserve(&space->core, &space->callbacks));
    berth__tlsf_core_resize(&space->core, (tlsf_id)range.id, size);
    return BERTH_OK;
}

berth_status berth_tlsf_grow(berth_tlsf *space, uint64_t size) {
    if (!space)
        return BERTH_ERROR_INVALID_ARGUMENT;
    if (size < space->size)
        return REFUSE(&space->callbacks, "a space of %s cannot shrink to %s", BYTES(space->size), BYTES(size));
    if (size == space->size)
        return BERTH_OK;
    RETURN_IF_FAILED(tlsf_reserve(&space->core, &space->callbacks));
    berth__tlsf_core_extend(&space->core, space->size, size - space->size);
    space->size = size;
    return BERTH_OK;
}

berth_space_stats berth_tlsf_stats(const berth_tlsf *space) {
    berth_space_stats stats = {0};
    if (space) {
        berth__tlsf_core_stats(&space->core, &stats);
        stats.size = space->size;
    }
    return stats;
}

bool berth_tlsf_validate(const berth_tlsf *space) {
    if (!space)
        return false;
    const uint32_t *words = space->core.words;
    const char *fault = berth__tlsf_core_validate(&space->core);
    if (!fault) {
        const tlsf_node *first = tlsf_at(words, tlsf_at(words, TLSF_EDGE)->after);
        const tlsf_node *last = tlsf_at(words, tlsf_at(words, TLSF_EDGE)->before);
        if (first->offset != 0 || last->offset + last->size != space->size)
            fault = "the ranges do not cover the space";
    }
    if (fault)
        berth__log_message(&space->callbacks, BERTH_SEVERITY_ERROR, "TLSF space is corrupt: %s", fault);
    return !fault;
}
