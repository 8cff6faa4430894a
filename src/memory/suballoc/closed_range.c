/* Closing a span to new allocations. Its free ranges, and those that are freed meanwhile, stay used in the offset
 * allocator as plugs. It has no `owner` then, so freeing needs no test for it on the usual path. */
#include "memory/suballoc/shard.h"

static tlsf_id first_node(const tlsf *space, tlsf_id node) {
    while (tlsf_at(space->words, node)->before != TLSF_EDGE)
        node = tlsf_at(space->words, node)->before;
    return node;
}

static void set_reason(lane *self, span *where, closing reason) {
    self->emptying += (uint32_t)(reason == CLOSED_TO_EMPTY) - (where->closed_for == CLOSED_TO_EMPTY);
    where->closed_for = (uint8_t)reason;
}

void berth_span_close(lane *self, span *where, tlsf_id used_node, closing reason) {
    set_reason(self, where, reason);
    if (!where->owner)
        return;
    tlsf *space = &where->owner->space;
    recents_drain(&where->owner->kept, space);
    where->first_node = first_node(space, used_node);
    for (tlsf_id node = where->first_node; node != TLSF_EDGE; node = tlsf_at(space->words, node)->after) {
        if (tlsf_is_free(tlsf_at(space->words, node))) {
            tlsf_take(space, node, tlsf_at(space->words, node)->size, 1, PLUG);
            where->plugs++;
        }
    }
    where->closed_in = where->owner;
    where->owner = NULL;
}

void berth_span_reopen(lane *self, span *where) {
    set_reason(self, where, CLOSED_NOT);
    if (!where->closed_in)
        return;
    tlsf *space = &where->closed_in->space;
    for (tlsf_id node = where->first_node, next; node != TLSF_EDGE; node = next) {
        next = tlsf_at(space->words, node)->after;
        if (tlsf_at(space->words, node)->tag == PLUG)
            tlsf_give(space, node);
    }
    where->owner = where->closed_in;
    where->closed_in = NULL;
    where->plugs = 0;
}

void berth_span_free_closed(lane *self, span *where, tlsf_id token, uint64_t size) {
    where->closed_in->live_bytes -= size;
    if (where->live > 1) {
        tlsf_at(where->closed_in->space.words, token)->tag = PLUG;
        where->plugs++;
        return;
    }
    where->home->is_condemned = true;
    berth_span_reopen(self, where);
    tlsf_give(&where->owner->space, token);
}

bool berth_lane_reopen_one(lane *self, const arena *spans) {
    span *best = NULL;
    for (uint32_t number = 1; spans && self->emptying && number < self->span_capacity; number++) {
        span *each = &self->spans[number];
        if (each->closed_in == spans && each->closed_for == CLOSED_TO_EMPTY && (!best || each->size > best->size))
            best = each;
    }
    if (best)
        berth_span_reopen(self, best);
    return best;
}
