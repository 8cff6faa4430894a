/* Closes block ranges to new allocations, and reopens them. The free space of a closed block range stays allocated
 * in TLSF, as nodes with the tag CLOSED_NODE. Its `arena` is null meanwhile, so the fast path of freeing needs no
 * extra test. */
#include "memory/suballoc/shard.h"

static void set_reason(pool_shard *shard, block_range *range, close_reason reason) {
    assert(lock_is_held(&shard->mutex));
    shard->emptying += (uint32_t)(reason == CLOSED_TO_EMPTY) - (range->closed_for == CLOSED_TO_EMPTY);
    range->closed_for = (uint8_t)reason;
}

void berth__range_close(pool_shard *shard, block_range *range, tlsf_id used_node, close_reason reason) {
    set_reason(shard, range, reason);
    if (!range->arena)
        return;
    tlsf *space = &range->arena->space;
    cache_drain(&range->arena->cache, space);
    range->first_node = used_node;
    while (tlsf_at(space->words, range->first_node)->before != TLSF_EDGE)
        range->first_node = tlsf_at(space->words, range->first_node)->before;
    for (tlsf_id node = range->first_node; node != TLSF_EDGE; node = tlsf_at(space->words, node)->after) {
        if (tlsf_is_free(tlsf_at(space->words, node))) {
            tlsf_take(space, node, tlsf_at(space->words, node)->size, 1, CLOSED_NODE);
            range->closed_nodes++;
        }
    }
    range->closed_arena = range->arena;
    range->arena = NULL;
}

void berth__range_reopen(pool_shard *shard, block_range *range) {
    set_reason(shard, range, NOT_CLOSED);
    if (!range->closed_arena)
        return;
    tlsf *space = &range->closed_arena->space;
    for (tlsf_id node = range->first_node, next; node != TLSF_EDGE; node = next) {
        next = tlsf_at(space->words, node)->after;
        if (tlsf_at(space->words, node)->tag == CLOSED_NODE)
            tlsf_release(space, node);
    }
    range->arena = range->closed_arena;
    range->closed_arena = NULL;
    range->closed_nodes = 0;
}

void berth__range_free_closed(pool_shard *shard, block_range *range, tlsf_id token, uint64_t size) {
    assert(range->closed_arena && !range->arena);
    range->closed_arena->live_bytes -= size;
    if (range->live > 1) {
        tlsf_at(range->closed_arena->space.words, token)->tag = CLOSED_NODE;
        range->closed_nodes++;
        return;
    }
    range->block->was_emptied = true;
    berth__range_reopen(shard, range);
    tlsf_release(&range->arena->space, token);
}

bool berth__shard_reopen_one(pool_shard *shard, const tlsf_arena *arena) {
    block_range *best = NULL;
    for (uint32_t number = 1; arena && shard->emptying && number < shard->range_capacity; number++) {
        block_range *range = &shard->ranges[number];
        if (range->closed_arena == arena && range->closed_for == CLOSED_TO_EMPTY && (!best || range->size > best->size))
            best = range;
    }
    if (best)
        berth__range_reopen(shard, best);
    return best;
}
