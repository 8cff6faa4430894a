/* The public block allocator: a TLSF that counts in blocks. Single blocks that were just freed wait on a stack instead
 * of merging, since any of them fits the next request for one block. */
#include <berth/blocks.h>

#include "offset/space.h"

/* A deeper stack absorbs longer bursts of frees, but hides more blocks from requests for runs until it is merged. */
#define STACK_DEPTH 256

/* The first `stacked` nodes of `stack` are free to the user, but used to the TLSF. */
struct berth_blocks {
    struct berth_tlsf runs;
    uint64_t block_size;
    uint32_t stacked;
    tlsf_id stack[STACK_DEPTH]; /* Each has a tag that no range has, so freeing it again is refused. */
};

berth_status berth_blocks_create(const berth_blocks_desc *desc, berth_blocks **space) {
    if (space)
        *space = NULL;
    if (!desc || !space)
        return BERTH_ERROR_INVALID_ARGUMENT;
    uint64_t size = multiply_saturated(desc->block_size, desc->block_count);
    berth_status status;
    berth_blocks *created =
        berth__space_allocate(desc->host_memory, desc->log, size == UINT64_MAX ? 0 : size, sizeof *created, &status);
    if (!created)
        return status;
    created->block_size = desc->block_size;
    status = berth__tlsf_init(&created->runs, desc->block_count, 0);
    if (status == BERTH_OK)
        *space = created;
    else
        berth_blocks_destroy(created);
    return status;
}

void berth_blocks_destroy(berth_blocks *space) {
    if (!space)
        return;
    berth__tlsf_core_finish(&space->runs.core, &space->runs.callbacks);
    berth__space_free(space, sizeof *space);
}

/* Frees the stacked blocks in the TLSF, where they merge with their neighbours. */
static void merge_stacked(berth_blocks *space) {
    while (space->stacked)
        tlsf_release(&space->runs.core, space->stack[--space->stacked]);
}

FORCE_INLINE berth_status take_run(berth_blocks *space, tlsf_id id, uint64_t count, berth_range *range) {
    range->id = tlsf_new_id(&space->runs, id);
    range->offset = tlsf_take(&space->runs.core, id, count, 1, space->runs.serial) * space->block_size;
    return BERTH_OK;
}

/* Handles bad arguments, large runs, a lack of spare nodes, and a fast search that found nothing. */
static NO_INLINE berth_status alloc_slow_path(berth_blocks *space, uint64_t count, berth_range *range) {
    if (range)
        *range = (berth_range){0};
    if (!space || !range)
        return REFUSE_NULL_IN(space ? &space->runs.callbacks : NULL, "berth_blocks_alloc", "range");
    const host_callbacks *callbacks = &space->runs.callbacks;
    merge_stacked(space);
    tlsf_id id = count ? berth__tlsf_core_find_any(&space->runs.core, count, 1) : TLSF_NONE;
    if (!id)
        return berth__space_refuse(callbacks, "block allocator", multiply_saturated(count, space->block_size),
                                   callbacks->log.write ? berth_blocks_stats(space) : (berth_space_stats){0});
    RETURN_IF_FAILED(tlsf_reserve(&space->runs.core, callbacks));
    return take_run(space, id, count, range);
}

berth_status berth_blocks_alloc(berth_blocks *space, uint64_t count, berth_range *range) {
    if (UNLIKELY(!space || !range || !tlsf_is_fast_path(count, 1) || space->runs.core.spare_count < 2))
        return alloc_slow_path(space, count, range);
    if (count == 1 && space->stacked) {
        tlsf_id id = space->stack[--space->stacked];
        tlsf_node *node = tlsf_at(space->runs.core.words, id);
        *range = (berth_range){node->offset * space->block_size, tlsf_new_id(&space->runs, id)};
        node->tag = space->runs.serial;
        return BERTH_OK;
    }
    tlsf_id id = tlsf_find(&space->runs.core, count, 1);
    return LIKELY(id) ? take_run(space, id, count, range) : alloc_slow_path(space, count, range);
}

berth_status berth_blocks_free(berth_blocks *space, berth_range range) {
    if (UNLIKELY(!space || !tlsf_is_live(&space->runs, range, space->block_size)))
        return berth__tlsf_refuse_range(space ? &space->runs : NULL, range);
    tlsf_node *node = tlsf_at(space->runs.core.words, (tlsf_id)range.id);
    if (node->size == 1 && space->stacked < STACK_DEPTH) {
        node->tag = ++space->runs.serial;
        space->stack[space->stacked++] = (tlsf_id)range.id;
    } else {
        tlsf_release(&space->runs.core, (tlsf_id)range.id);
    }
    return BERTH_OK;
}

berth_space_stats berth_blocks_stats(berth_blocks *space) {
    berth_space_stats stats = {0};
    if (!space)
        return stats;
    merge_stacked(space);
    berth__tlsf_core_stats(&space->runs.core, &stats);
    stats.size = space->runs.size * space->block_size;
    stats.used_bytes *= space->block_size;
    stats.free_bytes *= space->block_size;
    stats.largest_free_range *= space->block_size;
    return stats;
}
