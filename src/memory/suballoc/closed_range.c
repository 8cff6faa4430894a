/* Closing a block range to new allocations. Its free ranges, and those that are freed meanwhile, stay used in the
 * offset allocator as plugs. It has no `owner` then, so freeing needs no test for it on the usual path. */
#include "memory/suballoc/shard.h"

static tlsf_id first_node(const tlsf *space, tlsf_id node) {
    while (tlsf_at(space->words, node)->before != TLSF_EDGE)
        node = tlsf_at(space->words, node)->before;
    return node;
}

static void set_reason(pool_shard *shard, block_range *range, close_reason reason) {
    shard->emptying += (uint32_t)(reason == CLOSED_TO_EMPTY) - (range->closed_for == CLOSED_TO_EMPTY);
    range->closed_for = (uint8_t)reason;
}

void berth__range_close(pool_shard *shard, block_range *range, tlsf_id used_node, close_reason reason) {
    set_reason(shard, range, reason);
    if (!range->arena)
        return;
    tlsf *space = &range->arena->space;
    cache_drain(&range->arena->cache, space);
    range->first_node = first_node(space, used_node);
    for (tlsf_id node = range->first_node; node != TLSF_EDGE; node = tlsf_at(space->words, node)->after) {
        if (tlsf_is_free(tlsf_at(space->words, node))) {
            tlsf_take(space, node, tlsf_at(space->words, node)->size, 1, PLUG);
            range->plugs++;
        }
    }
    range->closed_in = range->arena;
    range->arena = NULL;
}

void berth__range_reopen(pool_shard *shard, block_range *range) {
    set_reason(shard, range, CLOSED_NOT);
    if (!range->closed_in)
        return;
    tlsf *space = &range->closed_in->space;
    for (tlsf_id node = range->first_node, next; node != TLSF_EDGE; node = next) {
        next = tlsf_at(space->words, node)->after;
        if (tlsf_at(space->words, node)->tag == PLUG)
            tlsf_give(space, node);
    }
    range->arena = range->closed_in;
    range->closed_in = NULL;
    range->plugs = 0;
}

void berth__range_free_closed(pool_shard *shard, block_range *range, tlsf_id token, uint64_t size) {
    range->closed_in->live_bytes -= size;
    if (range->live > 1) {
        tlsf_at(range->closed_in->space.words, token)->tag = PLUG;
        range->plugs++;
        return;
    }
    range->block->is_condemned = true;
    berth__range_reopen(shard, range);
    tlsf_give(&range->arena->space, token);
}

bool berth__shard_reopen_one(pool_shard *shard, const tlsf_arena *arena) {
    block_range *best = NULL;
    for (uint32_t number = 1; arena && shard->emptying && number < shard->range_capacity; number++) {
        block_range *each = &shard->ranges[number];
        if (each->closed_in == arena && each->closed_for == CLOSED_TO_EMPTY && (!best || each->size > best->size))
            best = each;
    }
    if (best)
        berth__range_reopen(shard, best);
    return best;
}
